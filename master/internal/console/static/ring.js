// The ring as a circle, with hash 0 at the top, and one key's place on it.

import * as api from "./api.js";
import { spell } from "./bytes.js";
import { byId, html, setChildren, setText, svg } from "./dom.js";
import { percent, plural } from "./format.js";
import { chip, hueOf, nameOf } from "./names.js";

const RADIUS = 160;
const MAX_LABEL = 12;
// Labels nearer than this part of a turn would overlap.
const LABEL_ROOM = 0.04;

const [arcs, spokes, nodes, middle] = ["arcs", "spokes", "nodes", "middle"].map((name) => svg("g", { class: name }));
byId("ring").append(svg("circle", { class: "track", r: RADIUS }), spokes, arcs, middle, nodes);

/** @type {api.Status | null} */
let status = null;
/** @type {{key: Uint8Array, place?: api.Place} | null} */
let marked = null;

/** Returns how far round the ring a 64-bit position is, from 0 to 1. */
const turnOf = (position) => Number(BigInt(position) >> 32n) / 2 ** 32;

const point = (turn, radius = RADIUS) => [Math.sin(2 * Math.PI * turn), -Math.cos(2 * Math.PI * turn)].map((v) => +(v * radius).toFixed(2));

/** Draws in two halves, since a single SVG arc cannot be a whole circle. */
function arcPath(start, length, radius = RADIUS) {
  const to = (turn) => `A${radius},${radius} 0 0 1 ${point(turn, radius)}`;
  return `M${point(start, radius)}${to(start + length / 2)}${to(start + length)}`;
}

/** @type {(slave: api.Slave) => number} */
export const copied = ({ copy }) => (copy.total ? copy.compared / copy.total : 0);

/** Draws the hashes of which a slave is the primary, thicker the more records it holds. */
function drawArc(slave, i, slaves) {
  const start = turnOf(slaves.at(i - 1).position);
  const length = slaves.length === 1 ? 1 : (turnOf(slave.position) - start + 1) % 1;
  const load = slave.keys / Math.max(1, ...slaves.map(({ keys }) => keys));
  const group = svg("g", { class: `${hueOf(slave.id)} ${slave.state}` });
  group.append(svg("path", { class: "arc", d: arcPath(start, length), "stroke-width": Math.round(7 + 11 * load) }));
  if (slave.state === "catching-up") group.append(svg("path", { class: "copied", d: arcPath(start, length * copied(slave), RADIUS - 18) }));
  return group;
}

function caption(slave) {
  if (slave.state === "catching-up") return `copying ${percent(copied(slave))}`;
  return slave.state === "ready" ? plural(slave.keys, "key") : slave.state;
}

function drawNodes(slaves, replicas) {
  let labelled = -1;
  return slaves.map((slave) => {
    const turn = turnOf(slave.position);
    const [cx, cy] = point(turn);
    const rank = replicas.indexOf(slave.id);
    const name = nameOf(slave.id);
    const node = svg("g", { class: `node ${hueOf(slave.id)} ${slave.state}${rank < 0 ? "" : " replica"}`, "data-id": slave.id },
      svg("title", {}, `${name}: ${caption(slave)}`),
      svg("circle", { cx, cy, r: 13 }),
      svg("text", { class: "rank", x: cx, y: cy }, slave.state === "down" ? "×" : rank < 0 ? "" : String(rank + 1)));
    if (turn - labelled < LABEL_ROOM) return node;
    labelled = turn;
    const [x, y] = point(turn, RADIUS + 24 + 12 * (cy / RADIUS) ** 2);
    const anchor = Math.abs(cx) < 30 ? "middle" : cx > 0 ? "start" : "end";
    node.append(
      svg("text", { class: "name", x, y: y - 3, "text-anchor": anchor }, name.length > MAX_LABEL ? `${name.slice(0, MAX_LABEL - 1)}…` : name),
      svg("text", { class: "caption", x, y: y + 13, "text-anchor": anchor }, caption(slave)));
    return node;
  });
}

function drawPlace({ hash, replicas }, slaves) {
  const turn = turnOf(hash);
  const from = point(turn, RADIUS - 34);
  const lines = slaves.filter(({ id }) => replicas.includes(id)).map(({ id, position }) => {
    const end = turnOf(position);
    const apart = ((end - turn + 1.5) % 1) - 0.5;
    return svg("path", { class: `spoke ${hueOf(id)}`, d: `M${from}Q${point(turn + apart / 2, RADIUS - 56)} ${point(end)}` });
  });
  return [...lines, svg("path", { class: "pin", d: `M0,${12 - RADIUS}l7,24l-7,-5l-7,5z`, transform: `rotate(${360 * turn})` })];
}

function describePlace() {
  if (!marked?.place) return ["Look up or save a key to see where it lives."];
  const { hash, replicas } = marked.place;
  const key = html("code", { title: `hash ${hash}` }, spell(marked.key));
  return replicas.length ? [key, "belongs on", ...replicas.map(chip)] : [key, "has no replicas yet"];
}

function draw() {
  if (!status) return;
  const { slaves } = status;
  const place = marked?.place;
  setText(byId("ring-policy"), `${plural(status.replicas, "replica")}, ${status.placement} placement`);
  setChildren(arcs, slaves.map(drawArc));
  setChildren(spokes, place ? drawPlace(place, slaves) : []);
  setChildren(nodes, drawNodes(slaves, place?.replicas ?? []));
  setChildren(middle, [
    svg("text", { class: "figure", y: 6 }, String(slaves.length)),
    svg("text", { class: "caption", y: 28 }, slaves.length === 1 ? "slave" : "slaves"),
  ]);
  setChildren(byId("place"), describePlace().map((part) => (part instanceof Node ? part : html("span", {}, part))));
}

async function relocate() {
  const mark = marked;
  if (mark) mark.place = await api.locate(mark.key).catch(() => undefined);
  draw();
}

/** @param {api.Status} latest */
export function showRing(latest) {
  const moved = latest.epoch !== status?.epoch;
  status = latest;
  draw();
  if (moved || !marked?.place) relocate();
}

/**
 * Shows where a key lives, and follows it as the ring changes.
 * @param {Uint8Array} key
 */
export function markKey(key) {
  marked = { key };
  relocate();
}
