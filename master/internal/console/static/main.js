// Keeps the panels up to date.

import * as api from "./api.js";
import { interruptCharts, showCharts } from "./charts.js";
import { showEvents } from "./events.js";
import { recoverKeys } from "./keys.js";
import "./links.js";
import { learn } from "./names.js";
import { poll } from "./poll.js";
import { showRing } from "./ring.js";
import { showSlaves } from "./slaves.js";
import { showLost, showSummary } from "./summary.js";

/** @param {[api.Status, api.ClusterEvent[]]} answers */
function showCluster([status, events]) {
  const recovered = status.health === "ok" && document.body.dataset.health !== "ok";
  learn(status.slaves);
  showSummary(status);
  showRing(status);
  showSlaves(status.slaves);
  showEvents(events);
  if (recovered) recoverKeys();
}

poll(() => Promise.all([api.status(), api.events()]), showCluster, showLost);
poll(api.metrics, showCharts, interruptCharts);
