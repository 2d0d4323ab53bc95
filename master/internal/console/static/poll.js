// Asking again and again, without becoming the load.

const SHORTEST = 1_000;
const LONGEST = 5_000;
const RESTS_PER_ANSWER = 20;

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

async function visible() {
  while (document.hidden) await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
}

/**
 * Calls ask for as long as the page lives, but not while it is hidden. A slow answer means a
 * busy cluster, so the rest that follows grows with it.
 * @template T
 * @param {() => Promise<T>} ask
 * @param {(answer: T) => void} show
 * @param {(error: Error) => void} [fail]
 */
export async function poll(ask, show, fail = () => {}) {
  for (;;) {
    await visible();
    const began = performance.now();
    let took;
    await ask()
      .finally(() => (took = performance.now() - began))
      .then(show, fail)
      .catch(reportError);
    await sleep(Math.min(Math.max(SHORTEST, RESTS_PER_ANSWER * took), LONGEST));
  }
}
