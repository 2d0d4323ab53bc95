// What has happened in the cluster, the newest first.

import { byId, html, setChildren } from "./dom.js";
import { count, moment } from "./format.js";
import { chip, withNames } from "./names.js";

const TONES = { join: "good", up: "good", settled: "good", repair: "good", abort: "warn", down: "bad", evict: "bad", loss: "bad" };

/** @param {import("./api.js").ClusterEvent} event */
function draw({ time, kind, slave, text, count: times }) {
  const what = html("p", {}, ...(slave ? [chip(slave), " "] : []), withNames(text));
  if (times > 1) what.append(" ", html("b", {}, `×${count(times)}`));
  return html("li", { "data-kind": kind, "data-tone": TONES[kind] ?? "" }, html("time", { datetime: time }, moment(new Date(time))), what);
}

/** @param {import("./api.js").ClusterEvent[]} events */
export function showEvents(events) {
  setChildren(byId("events"), events.map(draw));
}
