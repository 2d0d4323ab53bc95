// The last few minutes of throughput, latency and cache hits.

import { byId, html, setChildren, setText, svg } from "./dom.js";
import { duration, percent, rate } from "./format.js";
import { between, parse } from "./metrics.js";

// The time axis grows from the one span to the other, in milliseconds.
const FIRST_SPAN = 30_000;
const FULL_SPAN = 300_000;
// Scrapes further apart than this were interrupted, and leave a gap.
const MAX_STEP = 12_000;
const WIDTH = 300;
const HEIGHT = 100;

/** @typedef {{time: number} & Partial<import("./metrics.js").Rates>} Point */

/** @type {Point[]} */
let history = [];
/** @type {import("./metrics.js").Scrape | null} */
let last = null;

/** Returns the least of 1, 2, 5, 10, 20… that is not below n. */
function roundUp(n) {
  const power = 10 ** Math.floor(Math.log10(n));
  return power * ([1, 2, 5].find((step) => step * power >= n) ?? 10);
}

/** @typedef {{format: (value: number) => string, leastTop: number, height: (value: number, top: number) => number, note?: string}} Scale */

const linear = (value, top) => value / top;

// One stalled request would flatten a linear chart of latency for minutes.
const FASTEST = 10e-6;
const logarithmic = (value, top) => Math.max(0, Math.log(value / FASTEST) / Math.log(top / FASTEST));

/** Returns a series' unbroken runs of [x, y]. */
function runsOf(name, span, height) {
  const now = history.at(-1).time;
  const runs = [[]];
  for (const { time, [name]: value } of history) {
    if (Number.isFinite(value)) runs.at(-1).push([WIDTH * (1 - (now - time) / span), HEIGHT * (1 - height(value))].map((v) => v.toFixed(1)));
    else runs.push([]);
  }
  return runs.filter((run) => run.length > 0);
}

function drawSeries({ name, hue }, span, height) {
  // Lines that never leave zero would only hide each other.
  const runs = history.some((point) => point[name] > 0) ? runsOf(name, span, height) : [];
  // The first point is drawn twice, so that a run of one shows as a dot.
  const line = (run) => `M${run[0]}L${run.join(" ")}`;
  return svg("g", { class: hue },
    svg("path", { class: "area", d: runs.map((run) => `${line(run)}V${HEIGHT}H${run[0][0]}z`).join("") }),
    svg("path", { class: "line", d: runs.map(line).join("") }));
}

/**
 * Fills a panel, and returns what redraws it.
 * @param {string} id
 * @param {Scale} scale
 * @param {{name: keyof import("./metrics.js").Rates, label: string, hue: string}[]} series
 * @returns {(span: number) => void}
 */
function chart(id, { format, leastTop, height, note = "" }, series) {
  const legend = html("dl");
  const plot = svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": "true" });
  const [scale, since] = [html("small"), html("small")];
  byId(id).append(legend, scale, plot, html("div", { class: "axis" }, since, html("small", {}, "now")));
  return (span) => {
    const top = roundUp(Math.max(leastTop, ...series.flatMap(({ name }) => history.map((point) => point[name] || 0))));
    setChildren(legend, series.map(({ name, label, hue }) => {
      const value = history.at(-1)[name];
      return html("div", { class: hue }, html("dt", { class: "chip" }, label), html("dd", {}, Number.isFinite(value) ? format(value) : "–"));
    }));
    setText(scale, format(top) + note);
    setText(since, span < 120_000 ? `${Math.round(span / 1000)} s ago` : `${Math.round(span / 60_000)} min ago`);
    plot.replaceChildren(
      svg("path", { class: "grid", d: [0, HEIGHT / 2, HEIGHT].map((y) => `M0,${y}H${WIDTH}`).join("") }),
      ...series.map((one) => drawSeries(one, span, (value) => height(value, top))).reverse());
  };
}

const charts = [
  chart("throughput", { format: rate, leastTop: 10, height: linear }, [
    { name: "reads", label: "reads", hue: "hue-0" },
    { name: "writes", label: "writes", hue: "hue-1" },
    { name: "failures", label: "failed", hue: "hue-bad" },
  ]),
  chart("latency", { format: duration, leastTop: 0.001, height: logarithmic, note: ", log scale" }, [
    { name: "p50", label: "median", hue: "hue-0" },
    { name: "p99", label: "p99", hue: "hue-2" },
  ]),
  chart("cache", { format: percent, leastTop: 1, height: linear }, [{ name: "hits", label: "of reads", hue: "hue-1" }]),
];

/** @param {string} text what /metrics has just answered */
export function showCharts(text) {
  const scrape = parse(text, performance.now());
  const rates = last && scrape.time - last.time < MAX_STEP ? between(last, scrape) : null;
  last = scrape;
  history = [...history.filter(({ time }) => scrape.time - time <= FULL_SPAN), { time: scrape.time, ...rates }];
  for (const draw of charts) draw(Math.max(FIRST_SPAN, scrape.time - history[0].time));
}

/** Leaves a gap, since the next scrape may be of another process. */
export function interruptCharts() {
  last = null;
}
