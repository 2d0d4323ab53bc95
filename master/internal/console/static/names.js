// What a slave is called, and its colour, the same all over the page.

import { html } from "./dom.js";

const COLOURS = 8;
const DIGITS = 6;

/** @type {Map<string, {name?: string, colour: number}>} */
const known = new Map();

/**
 * Remembers the slaves, so that one keeps its name and colour after it has gone.
 * @param {import("./api.js").Slave[]} slaves
 */
export function learn(slaves) {
  for (const { id, name } of slaves) known.set(id, { name, colour: known.get(id)?.colour ?? known.size % COLOURS });
}

/** @type {(id: string) => string} */
export const nameOf = (id) => known.get(id)?.name ?? (id.length > DIGITS + 1 ? `${id.slice(0, DIGITS)}…` : id);

/**
 * Rewrites a message of the master's, which gives slaves by their IDs.
 * @type {(message: string) => string}
 */
export const withNames = (message) =>
  message.replace(/@(\d+):=/g, "slave $1: ").replace(/\bslave (\d+)/g, (_, id) => `slave ${nameOf(id)}`);

/**
 * Returns the class that sets --hue.
 * @type {(id: string) => string}
 */
export const hueOf = (id) => `hue-${known.get(id)?.colour ?? "none"}`;

/** @type {(id: string) => HTMLElement} */
export const chip = (id) => html("span", { class: `chip ${hueOf(id)}`, title: `slave ${id}`, "data-id": id }, nameOf(id));
