// A browser follows a link without the token, so the page fetches the target and saves it.

import * as api from "./api.js";
import { byId, html, say } from "./dom.js";
import { signedIn } from "./signin.js";

const KEPT = 60_000;

for (const link of document.querySelectorAll("a[data-guarded]")) {
  link.onclick = async (event) => {
    if (!signedIn()) return;
    event.preventDefault();
    try {
      const href = URL.createObjectURL(await api.blob(link.href));
      html("a", { href, download: link.dataset.guarded }).click();
      setTimeout(() => URL.revokeObjectURL(href), KEPT);
    } catch (error) {
      say(byId("editor-note"), error.message, "bad");
    }
  };
}
