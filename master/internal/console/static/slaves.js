// The list of slaves, and what can be asked of each.

import * as api from "./api.js";
import { byId, confirmed, html, say, setChildren, setText } from "./dom.js";
import { count, percent, plural, size } from "./format.js";
import { chip, hueOf, nameOf, withNames } from "./names.js";
import { copied } from "./ring.js";

const TONES = { ready: "good", "catching-up": "warn", leaving: "warn", down: "bad" };

const list = byId("slaves");
const note = byId("slaves-note");

/**
 * Rows are updated in place, so that a button keeps the focus.
 * @type {Map<string, {element: HTMLElement, update: (slave: api.Slave) => void}>}
 */
const rows = new Map();

async function command(id, action, done) {
  try {
    await api.command(id, action);
    say(note, done, "good");
  } catch (error) {
    say(note, withNames(error.message), "bad");
  }
}

async function leave(id) {
  const name = nameOf(id);
  const text = `Slave ${id} hands its data to the others, and then exits. It joins again if you start it again.`;
  if (await confirmed({ title: `Have ${name} leave the ring?`, text, action: "Leave" })) {
    await command(id, "leave", `Asked ${name} to leave.`);
  }
}

function describeLoad(slave) {
  if (slave.state === "down") return "no answer";
  if (slave.state === "catching-up") return `copying: ${count(slave.copy.compared)} of about ${count(slave.copy.total)}`;
  return `${plural(slave.keys, "key")} · ${size(slave.used_bytes)} · ${percent(slave.share)} of the ring`;
}

function newRow(id) {
  const who = html("div", { class: "who" });
  const state = html("span", { class: "badge" });
  const load = html("small");
  const bar = html("progress", { "aria-hidden": "true" });
  const ignore = html("button", { class: "small ignore", title: "Vote to abort the next write, once", "aria-label": `Ignore next: ${nameOf(id)}` }, "Ignore next");
  const go = html("button", { class: "small danger leave", "aria-label": `Leave: ${nameOf(id)}` }, "Leave");
  ignore.onclick = () => command(id, "ignore-next", `${nameOf(id)} will vote to abort its next write.`);
  go.onclick = () => leave(id);
  return {
    element: html("li", { class: hueOf(id), "data-id": id }, who, state, html("div", { class: "load" }, load, bar), html("div", { class: "row" }, ignore, go)),
    update(slave) {
      setChildren(who, [chip(id), html("small", {}, slave.addr)]);
      setText(state, slave.state);
      setText(load, describeLoad(slave));
      state.dataset.tone = TONES[slave.state];
      bar.value = slave.state === "catching-up" ? copied(slave) : slave.share;
      ignore.disabled = slave.state === "down";
      go.disabled = slave.state === "leaving";
    },
  };
}

/** @param {api.Slave[]} slaves */
export function showSlaves(slaves) {
  for (const [id, { element }] of rows) {
    if (slaves.some((slave) => slave.id === id)) continue;
    element.remove();
    rows.delete(id);
  }
  slaves.forEach((slave, i) => {
    if (!rows.has(slave.id)) rows.set(slave.id, newRow(slave.id));
    const { element, update } = rows.get(slave.id);
    update(slave);
    if (list.children[i] !== element) list.insertBefore(element, list.children[i] ?? null);
  });
}
