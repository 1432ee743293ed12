// Decides whether an entry is verified, has failed, or could not be checked. Start reading here.
//
// An entry is verified only if all of this holds:
//
//   1. Its text hashes to a leaf that a checkpoint includes (entry.js, merkle.js).
//   2. A key that counts has signed that checkpoint (note.js, keyring.js).
//   3. That checkpoint agrees with the one that was kept (history.js).
//   4. Each of its parts is there, or a verified entry says that it was erased (statements.js).
//
// It fails if something contradicts. If evidence is merely missing, it is not checked.

import { absentParts, checkInclusion } from "./entry.js";
import { signerOf } from "./keyring.js";
import { sameTree } from "./note.js";
import { citedHead, erases } from "./statements.js";

/** @import { Entry, EntryFault, PartName } from "./entry.js" */
/** @import { Relation } from "./history.js" */
/** @import { Keyring, Signer } from "./keyring.js" */
/** @import { Checkpoint, Key } from "./note.js" */
/**
 * @typedef {EntryFault | "bad-signature" | "bad-handover" | "rollback" | "fork" | "ended-log-changed"
 *   | "part-missing"} Fault
 */
/**
 * @typedef {"pending" | "insecure" | "old-browser" | "no-proof" | "unsigned" | "no-key" | "signature-missing"
 *   | "other-key"
 *   | "retired-key" | "gap" | "unanswered" | "newer-format" | "erasure-unproven" | "omitted"} Doubt
 */
/** @typedef {{ state: "verified", checkpoint: Checkpoint, key: Key, history: History }} Verified */
/** @typedef {Verified | { state: "failed", reason: Fault } | { state: "unchecked", reason: Doubt }} Finding */
/** @typedef {Finding & { erasedBy?: Partial<Record<PartName, Entry>> }} Verdict */
/** @typedef {{ relation: Relation, kept: Checkpoint | null }} History */
/**
 * @typedef {(checkpoint: Checkpoint, mayKeep: boolean) => Promise<History>} Recall Compares a checkpoint with
 *   the kept one.
 */
/** @typedef {{ signer: Signer, history: History, isCovered: boolean }} Standing */
/** @typedef {{ keyring: Keyring, standing: (checkpoint: Checkpoint) => Promise<Standing> }} Context */

/** @param {Fault} reason @returns {Finding} */
export const failed = (reason) => ({ state: "failed", reason });

/** @param {Doubt} reason @returns {Finding} */
export const unchecked = (reason) => ({ state: "unchecked", reason });

/** @param {Checkpoint} checkpoint @param {Keyring} keyring @param {Recall} recall @returns {Promise<Standing>} */
async function findStanding(checkpoint, keyring, recall) {
  const signer = await signerOf(checkpoint.note, keyring);
  // A checkpoint that anyone could have made must not replace the kept one: the real log would then fail.
  const mayKeep = !keyring.fault && (signer.kind === "current" || !keyring.expectsSignature);
  const history = await recall(checkpoint, mayKeep);
  const { relation, kept } = history;
  const isWithinKept = kept !== null && relation === "consistent" && checkpoint.size <= kept.size;
  return { signer, history, isCovered: isWithinKept && (await signerOf(kept.note, keyring)).kind === "current" };
}

/**
 * Steps 2 and 3.
 * @param {Checkpoint} checkpoint
 * @param {Entry[]} trusted
 * @param {Context} context
 * @returns {Promise<Finding>}
 */
async function judgeCheckpoint(checkpoint, trusted, { keyring, standing }) {
  const { signer, history, isCovered } = await standing(checkpoint);
  const heads = trusted.map((entry) => citedHead(entry, checkpoint.origin)).filter((head) => head !== null);
  const { relation } = history;
  if (signer.kind === "forged") return failed("bad-signature");
  if (keyring.fault) return failed(keyring.fault);
  if (relation === "rollback" || relation === "fork") return failed(relation);
  if (!heads.every((head) => sameTree(head, checkpoint))) return failed("ended-log-changed");

  if (!keyring.expectsSignature) return unchecked(signer.kind === "none" ? "unsigned" : "no-key");
  if (!signer.key) return unchecked(signer.kind === "none" ? "signature-missing" : "other-key");
  // A retired key may be in a thief's hands, so a key that counts must vouch for what it signed.
  if (signer.kind === "retired" && heads.length === 0 && !isCovered) return unchecked("retired-key");
  if (relation === "gap" || relation === "unanswered") return unchecked(relation);
  return { state: "verified", checkpoint, key: signer.key, history };
}

/**
 * Steps 1 to 3.
 * @param {Entry} entry
 * @param {Entry[]} trusted
 * @param {Context} context
 * @returns {Promise<Finding>}
 */
async function judgeRecord(entry, trusted, context) {
  const { fault, checkpoint } = await checkInclusion(entry, context.keyring);
  if (fault) return failed(fault);
  if (!checkpoint) return unchecked("no-proof");
  const finding = await judgeCheckpoint(checkpoint, trusted, context);
  return finding.state !== "failed" && entry.record.fields.v !== 1 ? unchecked("newer-format") : finding;
}

/**
 * Sorts out the entries that came to explain others. A verified successor entry can vouch for an
 * earlier log that has a successor entry of its own, so this repeats until nothing more is verified.
 * @param {Entry[]} evidence
 * @param {Context} context
 */
async function judgeEvidence(evidence, context) {
  /** @type {Entry[]} */
  let trusted = [];
  for (;;) {
    const findings = await Promise.all(evidence.map((entry) => judgeRecord(entry, trusted, context)));
    const verified = evidence.filter((_, at) => findings[at].state === "verified");
    if (verified.length <= trusted.length) {
      return { trusted: verified, unproven: evidence.filter((_, at) => findings[at].state === "unchecked") };
    }
    trusted = verified;
  }
}

/**
 * Another log's word on an erasure counts only if the entry's own log has ended.
 * @param {Entry} entry
 * @param {PartName} part
 * @param {Entry[]} evidence
 */
function findErasure(entry, part, evidence) {
  const hasEnded = evidence.some((one) => citedHead(one, entry.origin));
  return evidence.find((one) => erases(one, entry, part) && (one.origin === entry.origin || hasEnded));
}

/**
 * Steps 1 to 4.
 * @param {Entry} entry
 * @param {{ trusted: Entry[], unproven: Entry[] }} evidence
 * @param {Context} context
 * @returns {Promise<Verdict>}
 */
async function judgeEntry(entry, { trusted, unproven }, context) {
  let finding = await judgeRecord(entry, trusted, context);
  if (finding.state === "failed") return finding;
  /** @type {Verdict["erasedBy"]} */
  const erasedBy = {};
  for (const part of absentParts(entry)) {
    const isOmitted = part === "data" && entry.omittedBytes !== null;
    const proven = findErasure(entry, part, trusted);
    erasedBy[part] = proven ?? findErasure(entry, part, [...trusted, ...unproven]);
    // The server sends no explanation for an entry that it could not prove.
    if (!erasedBy[part] && !isOmitted && entry.proof !== null && entry.record.fields.v === 1)
      return failed("part-missing");
    if (!proven && finding.state === "verified") finding = unchecked(isOmitted ? "omitted" : "erasure-unproven");
  }
  return { ...finding, erasedBy };
}

/**
 * Gives a verdict for each of the entries of one response.
 * @param {Entry[]} entries
 * @param {Entry[]} evidence The log's own entries that came with them.
 * @param {Keyring} keyring
 * @param {Recall} recall
 */
export async function judge(entries, evidence, keyring, recall) {
  /** @type {Map<string, Promise<Standing>>} */
  const standings = new Map();
  /**
   * The entries of a chain share a checkpoint, which is checked once.
   * @param {Checkpoint} checkpoint
   */
  const standing = (checkpoint) => {
    const found = standings.get(checkpoint.whole) ?? findStanding(checkpoint, keyring, recall);
    standings.set(checkpoint.whole, found);
    return found;
  };
  const context = { keyring, standing };
  const explanations = await judgeEvidence(evidence, context);
  return Promise.all(entries.map((entry) => judgeEntry(entry, explanations, context)));
}
