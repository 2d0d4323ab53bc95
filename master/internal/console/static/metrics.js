// Turning two scrapes of the master's counters into rates.

/**
 * @typedef {object} Scrape the counters, summed over the doors
 * @property {number} time in milliseconds
 * @property {Record<"reads" | "writes" | "failures" | "hits" | "misses", number>} totals
 * @property {Map<number, number>} buckets how many requests took at most so many seconds
 *
 * @typedef {Record<"reads" | "writes" | "failures" | "p50" | "p99" | "hits", number>} Rates NaN where there is nothing to measure
 */

const SAMPLE = /^tandem_(\w+)(?:\{(.*)\})? (\S+)$/gm;

/**
 * @param {string} text in Prometheus's format
 * @param {number} time
 * @returns {Scrape}
 */
export function parse(text, time) {
  const totals = { reads: 0, writes: 0, failures: 0, hits: 0, misses: 0 };
  const buckets = new Map();
  for (const [, name, labels = "", number] of text.matchAll(SAMPLE)) {
    const label = Object.fromEntries(Array.from(labels.matchAll(/(\w+)="([^"]*)"/g), (match) => match.slice(1)));
    const value = Number(number);
    if (name === "requests_total") {
      const failed = label.outcome === "failed" || label.outcome === "unknown";
      totals[failed ? "failures" : label.op === "write" ? "writes" : "reads"] += value;
    } else if (name === "request_duration_seconds_bucket") {
      const bound = label.le === "+Inf" ? Infinity : Number(label.le);
      buckets.set(bound, (buckets.get(bound) ?? 0) + value);
    } else if (name === "cache_hits_total") {
      totals.hits += value;
    } else if (name === "cache_misses_total") {
      totals.misses += value;
    }
  }
  return { time, totals, buckets };
}

/** Interpolates within a bucket, as Prometheus does. */
function quantile(q, buckets) {
  const rank = q * (buckets.at(-1)?.[1] ?? 0);
  if (rank === 0) return NaN;
  const i = buckets.findIndex(([, within]) => within >= rank);
  const [[low, below], [high, within]] = [buckets[i - 1] ?? [0, 0], buckets[i]];
  return high === Infinity ? low : low + ((high - low) * (rank - below)) / (within - below);
}

/**
 * @param {Scrape} before
 * @param {Scrape} after
 * @returns {Rates | null} null if the counters have begun again
 */
export function between(before, after) {
  const more = Object.fromEntries(Object.entries(after.totals).map(([name, total]) => [name, total - before.totals[name]]));
  const buckets = Array.from(after.buckets, ([bound, total]) => [bound, total - (before.buckets.get(bound) ?? 0)]);
  if (Object.values(more).some((n) => n < 0) || buckets.some(([, n]) => n < 0)) return null;
  const seconds = (after.time - before.time) / 1000;
  return {
    reads: more.reads / seconds,
    writes: more.writes / seconds,
    failures: more.failures / seconds,
    p50: quantile(0.5, buckets),
    p99: quantile(0.99, buckets),
    hits: more.hits / (more.hits + more.misses),
  };
}
