// The master's HTTP routes. IDs, hashes and versions have 64 bits, so they stay strings.

import { fromBase64, fromText, percentEncode } from "./bytes.js";
import { authorization, signIn } from "./signin.js";

/**
 * @typedef {object} Slave
 * @property {string} id
 * @property {string} [name]
 * @property {string} addr
 * @property {"ready" | "catching-up" | "leaving" | "down"} state
 * @property {string} position
 * @property {number} share
 * @property {number} keys
 * @property {number} used_bytes
 * @property {{compared: number, total: number}} copy
 *
 * @typedef {object} Master
 * @property {string} name
 * @property {"leader" | "standby" | "joining" | "foreign" | "down"} state
 * @property {string} [addr] for clients
 * @property {string} peer for the other masters
 *
 * @typedef {object} Status
 * @property {"ok" | "degraded" | "unavailable"} health
 * @property {string} [reason]
 * @property {number} epoch
 * @property {number} term
 * @property {number} replicas
 * @property {string} placement
 * @property {Slave[]} slaves in ring order
 * @property {Master[]} [masters] absent for a master that is alone
 *
 * @typedef {{time: string, kind: string, slave?: string, text: string, count: number}} ClusterEvent
 * @typedef {{hash: string, replicas: string[]}} Place
 * @typedef {{value: Uint8Array, version: string, expires: Date | null}} Stored
 * @typedef {{keys: {key: Uint8Array, expires: Date | null}[], next: Uint8Array | null}} Page
 */

const POLL_TIMEOUT = 5_000;
const TIMEOUT = 30_000;

/** A request that did not succeed. Its status is 0 if no answer came. */
export class Failure extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

async function request(url, { timeout = TIMEOUT, ...options } = {}) {
  const headers = { ...options.headers, ...(await authorization()) };
  let response;
  try {
    response = await fetch(url, { cache: "no-store", signal: AbortSignal.timeout(timeout), ...options, headers });
  } catch {
    throw new Failure(0, options.method ? "outcome unknown: the master did not answer" : "the master does not answer");
  }
  if (response.ok) return response;
  if (response.status === 401) {
    signIn(headers.Authorization);
    return request(url, { timeout, ...options }); // a refused request has changed nothing
  }
  const body = await response.json().catch(() => ({}));
  throw new Failure(response.status, body.error ?? `HTTP status ${response.status}`);
}

/** @type {(url: string) => Promise<Blob>} */
export const blob = async (url) => (await request(url)).blob();

const look = (url) => request(url, { timeout: POLL_TIMEOUT });

/** @returns {Promise<Status>} */
export const status = async () => (await look("/v1/status")).json();

/** @returns {Promise<ClusterEvent[]>} */
export const events = async () => (await look("/v1/events")).json();

/** @returns {Promise<string>} */
export const metrics = async () => (await look("/metrics")).text();

/** @type {(key: Uint8Array) => Promise<Place>} */
export const locate = async (key) => (await look(`/v1/locate?key=${percentEncode(key)}`)).json();

/** @type {(slave: string, action: "ignore-next" | "leave") => Promise<Response>} */
export const command = (slave, action) => request(`/v1/slaves/${slave}/${action}`, { method: "POST" });

/**
 * A browser drops a segment "." or "..", however it is escaped. With the slash before it
 * escaped it is no segment, and the master decodes the same path.
 * @param {Uint8Array} key
 */
export function keyURL(key) {
  const name = percentEncode(key);
  return `/v1/kv${name === "." || name === ".." ? "%2F" : "/"}${name}`;
}

const versionOf = (response) => response.headers.get("ETag").replace(/\D/g, "");
const condition = (version) => (version === null ? { "If-None-Match": "*" } : { "If-Match": `"${version}"` });
const dateOf = (time) => (time ? new Date(time) : null);

/**
 * @param {Uint8Array} key
 * @returns {Promise<Stored | null>}
 */
export async function get(key) {
  try {
    const response = await request(keyURL(key));
    const value = new Uint8Array(await response.arrayBuffer());
    return { value, version: versionOf(response), expires: dateOf(response.headers.get("Tandem-Expires")) };
  } catch (error) {
    if (error.status === 404) return null;
    throw error;
  }
}

/**
 * @param {Uint8Array} key
 * @param {Uint8Array} value
 * @param {string | null} version what the key must have; null if it must be absent
 * @param {string} ttl empty keeps the expiry
 * @returns {Promise<string>} the new version
 */
export async function put(key, value, version, ttl) {
  const query = new URLSearchParams(ttl ? { ttl } : { keep_ttl: "true" });
  return versionOf(await request(`${keyURL(key)}?${query}`, { method: "PUT", body: value, headers: condition(version) }));
}

/** @type {(key: Uint8Array, version: string) => Promise<Response>} */
export const remove = (key, version) => request(keyURL(key), { method: "DELETE", headers: condition(version) });

/**
 * @param {Uint8Array} prefix
 * @param {Uint8Array} after
 * @param {number} limit
 * @returns {Promise<Page>}
 */
export async function list(prefix, after, limit) {
  const response = await request(`/v1/kv?keys_only=true&limit=${limit}&prefix=${percentEncode(prefix)}&after=${percentEncode(after)}`);
  const page = await response.json();
  const either = (text, base64) => (base64 ? fromBase64(base64) : text ? fromText(text) : null);
  return {
    keys: page.items.map((item) => ({ key: either(item.key, item.key_base64), expires: dateOf(item.expires) })),
    next: either(page.next, page.next_base64),
  };
}
