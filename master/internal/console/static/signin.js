// The token of a secured cluster. It lasts as long as the tab, and is no cookie, so the browser
// never sends it on another page's behalf.

import { byId, setText } from "./dom.js";

const STORED = "tandem-token";
const dialog = byId("sign-in");

/** @type {PromiseWithResolvers<void> | null} */
let asking = null;

function bearer() {
  const token = sessionStorage.getItem(STORED);
  return token ? `Bearer ${token}` : undefined;
}

export const signedIn = () => bearer() !== undefined;

/** Returns a request's header, once the page is not waiting for a token. */
export async function authorization() {
  await asking?.promise;
  return signedIn() ? { Authorization: bearer() } : {};
}

/**
 * Asks for a token, unless another has been given since the refused request left.
 * @param {string | undefined} refused its header
 */
export function signIn(refused) {
  if (asking || refused !== bearer()) return;
  asking = Promise.withResolvers();
  sessionStorage.removeItem(STORED);
  byId("sign-out").hidden = true;
  setText(byId("sign-in-note"), refused ? "That token is unknown, or has been revoked." : "This cluster is secured. Give a token from its tokens file.");
  dialog.showModal();
}

byId("sign-in-form").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem(STORED, byId("token").value.trim());
  byId("token").value = "";
  byId("sign-out").hidden = false;
  asking.resolve();
  asking = null;
  dialog.close();
};

// Nothing works without a token, so Escape does not dismiss the question.
dialog.onclose = () => asking && !dialog.open && dialog.showModal();

byId("sign-out").hidden = !signedIn();
byId("sign-out").onclick = () => {
  sessionStorage.removeItem(STORED);
  location.reload(); // which also forgets what the page has shown
};
