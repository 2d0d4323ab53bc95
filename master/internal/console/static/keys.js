// Browsing the keys under a prefix, page by page.

import * as api from "./api.js";
import { fromText, spell } from "./bytes.js";
import { byId, html, say } from "./dom.js";
import { openKey, writes } from "./editor.js";
import { moment } from "./format.js";
import { withNames } from "./names.js";

const PAGE = 10;
const START = new Uint8Array();

const note = byId("keys-note");

/** What is shown. The trail has the key after which each page so far begins. */
let shown = { prefix: START, trail: [START], next: null };
let asked = 0;
let failed = false;

function draw({ key, expires }) {
  const button = html("button", {}, html("code", {}, spell(key)));
  if (expires) button.append(html("small", {}, `expires ${moment(expires)}`));
  button.onclick = () => openKey(key);
  return html("li", {}, button);
}

async function turnTo(prefix, trail) {
  const turn = ++asked;
  const page = await api.list(prefix, trail.at(-1), PAGE).catch((error) => error);
  if (turn !== asked) return;
  failed = page instanceof Error;
  if (failed) return say(note, withNames(page.message), "bad");
  shown = { prefix, trail, next: page.next };
  byId("keys").replaceChildren(...page.keys.map(draw));
  byId("previous").disabled = trail.length === 1;
  byId("next").disabled = !page.next;
  say(note, page.keys.length ? `Page ${trail.length}` : trail.length > 1 ? "No more keys." : prefix.length ? "No key begins so." : "No keys yet.");
}

const refresh = () => turnTo(shown.prefix, shown.trail);

/** Lists again if the last attempt failed. A listing costs every slave work, so it is not polled. */
export function recoverKeys() {
  if (failed) refresh();
}

byId("browse").onsubmit = (event) => {
  event.preventDefault();
  turnTo(fromText(byId("prefix").value), [START]);
};
byId("previous").onclick = () => turnTo(shown.prefix, shown.trail.slice(0, -1));
byId("next").onclick = () => turnTo(shown.prefix, [...shown.trail, shown.next]);
writes.addEventListener("change", refresh);
refresh();
