// What the log's own entries say about other entries.
//
// These functions only read. The caller must first verify the entry that makes the statement.

import { isObject } from "./json.js";
import { parseCheckpoint, splitOrigin } from "./note.js";

/** @import { Entry, PartName } from "./entry.js" */

/**
 * No event can have a `sealog.` action or a `system` member.
 * @param {Entry} entry
 * @param {string} action
 */
function statement(entry, action) {
  const { fields } = entry.record;
  return fields.action === action && isObject(fields.system) ? fields.system : null;
}

/**
 * An entry speaks of its own chain, or of the same tenant's chain in the ended log that it names.
 * @param {Entry} entry
 * @param {string} action
 * @param {string} origin
 */
function statementAbout(entry, action, origin) {
  const [said, { log, tenant }] = [statement(entry, action), splitOrigin(origin)];
  return said && entry.tenant === tenant && (said.log ?? entry.log) === log ? said : null;
}

/**
 * Whether `erasure` says that this part of `entry` was erased.
 * @param {Entry} erasure
 * @param {Entry} entry
 * @param {PartName} part
 */
export function erases(erasure, entry, part) {
  const ranges = statementAbout(erasure, "sealog.erase", entry.origin)?.[part];
  const isLater = erasure.origin !== entry.origin || erasure.seq > entry.seq;
  return isLater && Array.isArray(ranges) && ranges.some((range) => range?.[0] <= entry.seq && entry.seq <= range?.[1]);
}

/**
 * The last entry of the chain that `pruning` says was removed, or 0.
 * @param {Entry} pruning
 * @param {string} origin
 */
export function prunedThrough(pruning, origin) {
  const through = statementAbout(pruning, "sealog.prune", origin)?.through;
  return typeof through === "number" ? through : 0;
}

/**
 * The checkpoint at which `successor` says that the chain has ended, if it says so.
 * @param {Entry} successor
 * @param {string} origin
 */
export function citedHead(successor, origin) {
  const note = successor.origin === origin ? null : statementAbout(successor, "sealog.successor", origin)?.head;
  const head = typeof note === "string" ? parseCheckpoint(note) : null;
  return head?.origin === origin ? head : null;
}
