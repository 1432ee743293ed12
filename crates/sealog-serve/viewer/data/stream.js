// Follows new entries. `EventSource` cannot send a token, so this reads server-sent events itself.

import { readEntry } from "../check/entry.js";
import { hasStatus, pause, readBatch } from "./api.js";

/** @import { Api, Batch, Parameters } from "./api.js" */
/** @typedef {{ event?: string, data?: string, id?: string }} ServerEvent */
/**
 * @typedef {object} Listener
 * @property {(isResumed: boolean) => void} onReady Nothing that is appended from now on will be missed.
 * @property {(batch: Batch) => Promise<void>} onEntries The stream waits for it.
 * @property {(error: unknown) => void} onBreak
 */

/** @param {string} block @returns {ServerEvent} */
function parseEvent(block) {
  /** @type {ServerEvent} */
  const parsed = {};
  for (const line of block.split(/\r?\n/)) {
    const [, field, value] = /^(event|data|id): ?(.*)$/s.exec(line) ?? [];
    if (field === "data") parsed.data = parsed.data === undefined ? value : `${parsed.data}\n${value}`;
    else if (field === "event" || field === "id") parsed[field] = value;
  }
  return parsed;
}

/**
 * Gives the whole events of each chunk together, so that they can be checked together.
 * @param {Response} response
 */
async function* readEvents(response) {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk = await reader?.read(); chunk?.value !== undefined; chunk = await reader?.read()) {
    const blocks = (rest + chunk.value).split(/\r?\n\r?\n/);
    rest = blocks.pop() ?? "";
    yield blocks.map(parseEvent);
  }
}

/** @param {AbortSignal} signal @returns {Promise<void>} */
const visibilityChange = (signal) =>
  new Promise((resolve) => document.addEventListener("visibilitychange", () => resolve(), { once: true, signal }));

/**
 * Reads one connection to its end.
 * @param {Response} response
 * @param {{ id?: string, failures: number }} position
 * @param {Listener} listener
 */
async function readConnection(response, position, listener) {
  const isResumed = position.id !== undefined;
  let batch = readBatch("{}");
  const deliver = async () => {
    if (batch.entries.length > 0) await listener.onEntries(batch);
    batch = { ...batch, entries: [] };
  };
  for await (const events of readEvents(response)) {
    for (const { event = "message", data, id } of events) {
      if (event === "ready") {
        position.failures = 0;
        listener.onReady(isResumed);
      } else if (event === "evidence" && data) {
        await deliver();
        batch = readBatch(data);
      } else if (event === "message" && data) batch.entries.push(readEntry(data));
      position.id = id ?? position.id;
    }
    await deliver();
  }
}

/**
 * Goes on until the signal is aborted or the server refuses. A hidden tab gives up its connection,
 * because browsers allow only six to a server, and catches up when it is shown again.
 * @param {Api} api
 * @param {Parameters} parameters
 * @param {Listener} listener
 * @param {AbortSignal} signal
 */
export async function follow(api, parameters, listener, signal) {
  /** @type {{ id?: string, failures: number }} */
  const position = { failures: 0 };
  while (!signal.aborted) {
    if (document.hidden) await visibilityChange(signal);
    const connection = new AbortController();
    const either = AbortSignal.any([signal, connection.signal]);
    visibilityChange(either).then(() => connection.abort());
    try {
      /** @type {Record<string, string>} */
      const headers = position.id === undefined ? {} : { "Last-Event-ID": position.id };
      await readConnection(
        await api.get("stream", { ...parameters, proofs: true }, either, headers),
        position,
        listener,
      );
    } catch (error) {
      if (!either.aborted) listener.onBreak(error);
      if (hasStatus(error, 401, 403) || (hasStatus(error, 400) && position.id === undefined)) return;
      // A position that the server or a proxy will not take is given up.
      if (hasStatus(error, 400, 431)) position.id = undefined;
    } finally {
      connection.abort();
    }
    await pause(Math.min(250 * 2 ** position.failures++, 15_000), signal);
  }
}
