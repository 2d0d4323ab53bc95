// The header: health at a glance, and whether the master still answers.

import { byId, html, setChildren, setText } from "./dom.js";
import { moment, size } from "./format.js";
import { withNames } from "./names.js";

const VERDICTS = {
  ok: { word: "Healthy", tone: "good" },
  degraded: { word: "Degraded", tone: "warn" },
  unavailable: { word: "Unavailable", tone: "bad" },
  lost: { word: "Disconnected", tone: "" },
};

/** @type {Date | null} */
let heard = null;

function judge(health, reason) {
  const { word, tone } = VERDICTS[health];
  setText(byId("health"), word);
  setText(byId("reason"), withNames(reason));
  byId("health").dataset.tone = tone;
  byId("lost").hidden = health !== "lost";
  document.body.dataset.health = health;
  document.title = health === "ok" ? "Tandem" : `${word} · Tandem`;
}

/** @param {import("./api.js").Status} status */
export function showSummary(status) {
  heard = new Date();
  judge(status.health, status.reason ?? "every range has all its replicas");
  const up = status.slaves.filter((slave) => slave.state !== "down").length;
  const facts = {
    ...(status.masters && { Masters: status.masters.map((master) => `${master.name} ${master.state}`).join(", ") }),
    "Slaves up": `${up} of ${status.slaves.length}`,
    "All copies": size(status.slaves.reduce((sum, slave) => sum + slave.used_bytes, 0)),
    Epoch: String(status.epoch),
    Term: String(status.term),
  };
  setChildren(byId("facts"), Object.entries(facts).map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value))));
}

/** @param {Error} error */
export function showLost(error) {
  judge("lost", error.message);
  setText(byId("lost"), `Lost the master, and trying again.${heard ? ` This is the cluster as it was at ${moment(heard)}.` : ""}`);
}
