// Says in plain words what the log's own entries mean.

import { isObject } from "../check/json.js";
import { entries, number } from "../data/format.js";
import { text } from "./dom.js";

/** @import { Entry } from "../check/entry.js" */
/** @typedef {Record<string, unknown>} Said */

/**
 * How many entries lost a part. An entry that lost both parts counts once.
 * @param {Said} said
 */
function countErased({ actor, data }) {
  const ranges = [actor, data]
    .flat()
    .filter(Array.isArray)
    .sort((one, other) => one[0] - other[0]);
  let [count, end] = [0, 0];
  for (const [from, to] of ranges) {
    count += Math.max(0, to - Math.max(from - 1, end));
    end = Math.max(end, to);
  }
  return count;
}

/**
 * What happened, and what that means.
 * @type {Record<string, (said: Said) => [string, string]>}
 */
const MEANINGS = {
  "sealog.erase": (said) => [
    `Personal data was erased from ${entries(countErased(said))}.`,
    "Those entries keep their action and time, and can still be verified.",
  ],
  "sealog.prune": ({ through }) => [
    `The oldest entries, up to number ${number(through)}, were pruned.`,
    "Pruning removes old entries on purpose, usually under a retention policy. The later entries can still be verified.",
  ],
  "sealog.key": () => [
    "The log changed to a new signing key.",
    "The old key and the new key both signed the change. The old key no longer counts.",
  ],
  "sealog.sign": () => [
    "The log is signed from here on.",
    "The signature covers the earlier entries as they were at this moment.",
  ],
  "sealog.hold": () => [
    "A legal hold was placed.",
    "The entries that it covers cannot be pruned or erased until it is released.",
  ],
  "sealog.release": ({ hold }) => [
    `The legal hold of entry ${number(hold)} was released.`,
    "That hold no longer keeps entries from being pruned or erased.",
  ],
  "sealog.archive": ({ from, to }) => [
    `Entries ${number(from)} to ${number(to)} were copied to an archive.`,
    "This entry lets an auditor check that the archive is genuine.",
  ],
  "sealog.expire": ({ through }) => [
    `The archives up to entry ${number(through)} were deleted.`,
    "Archives are deleted on purpose when they need not be kept any longer.",
  ],
  "sealog.acknowledge": () => [
    "Someone looked into damage in the log, and recorded that.",
    "Nothing was repaired, so a damaged entry still fails its check.",
  ],
  "sealog.successor": ({ log }) => [
    `This log takes over from ${text(log)}.`,
    "The earlier log has ended, for example after a backup was restored. Its entries can still be read and verified.",
  ],
};

/**
 * `null` for an ordinary event.
 * @param {Entry} entry
 * @returns {[string, string] | null}
 */
export function meaningOf(entry) {
  const { action, system } = entry.record.fields;
  if (typeof action !== "string" || !isObject(system) || !Object.hasOwn(MEANINGS, action)) return null;
  const [what, meaning] = MEANINGS[action](system);
  const isOfEndedLog = system.log !== undefined && action !== "sealog.successor";
  return [what, isOfEndedLog ? `This concerns the ended log ${text(system.log)}. ${meaning}` : meaning];
}
