// Requires each checkpoint of a chain to extend the one that was seen before it.
//
// A signature shows who wrote a checkpoint. It does not show that the log was not put back to an
// earlier state, or rewritten by the key's holder. Only a checkpoint that the reader kept shows that.

import { checkInclusion } from "./entry.js";
import { signerOf } from "./keyring.js";
import { provesConsistency } from "./merkle.js";
import { parseCheckpoint, sameTree } from "./note.js";
import { prunedThrough } from "./statements.js";

/** @import { Bytes } from "./bytes.js" */
/** @import { Entry } from "./entry.js" */
/** @import { Keyring } from "./keyring.js" */
/** @import { Checkpoint } from "./note.js" */
/**
 * The server, none of whose answers is believed without a check. Either function may throw.
 * @typedef {object} Source
 * @property {(origin: string) => Promise<string | null>} checkpoint The present checkpoint, if the chain exists.
 * @property {(origin: string, from: number, to: number) => Promise<Growth>} consistency
 */
/** @typedef {{ hashes: Bytes[] } | { pruned: Entry[] } | { shorter: true }} Growth */
/**
 * `first`: there was nothing to compare with. `consistent`: one checkpoint extends the other.
 * `pruned`: they cannot be compared, and a signed entry says why. `gap`: likewise, but nothing says
 * why. `unanswered`: the server gave no proof. `rollback` and `fork` show tampering.
 * @typedef {"first" | "consistent" | "pruned" | "gap" | "unanswered" | "rollback" | "fork"} Relation
 */

/** @param {Entry[]} evidence @param {Checkpoint} earlier @param {Keyring} keyring */
async function explainsGap(evidence, earlier, keyring) {
  for (const entry of evidence.filter((one) => prunedThrough(one, earlier.origin) > earlier.size)) {
    const { checkpoint } = await checkInclusion(entry, keyring);
    if (checkpoint && (!keyring.expectsSignature || (await signerOf(checkpoint.note, keyring)).kind === "current"))
      return true;
  }
  return false;
}

/**
 * @param {Checkpoint} earlier
 * @param {Checkpoint} later
 * @param {Source} source
 * @param {Keyring} keyring
 * @returns {Promise<Relation>}
 */
async function checkGrowth(earlier, later, source, keyring) {
  if (earlier.size === later.size) return sameTree(earlier, later) ? "consistent" : "fork";
  const growth = await source.consistency(earlier.origin, earlier.size, later.size);
  if ("shorter" in growth) return "rollback";
  if ("pruned" in growth) return (await explainsGap(growth.pruned, earlier, keyring)) ? "pruned" : "gap";
  return (await provesConsistency(growth.hashes, earlier, later)) ? "consistent" : "fork";
}

/** @param {Checkpoint} kept @param {Source} source @param {Keyring} keyring @returns {Promise<Relation>} */
async function checkPresent(kept, source, keyring) {
  const note = await source.checkpoint(kept.origin);
  if (note === null) return "rollback";
  const present = parseCheckpoint(note);
  if (present?.origin !== kept.origin) return "unanswered";
  return present.size < kept.size ? "rollback" : checkGrowth(kept, present, source, keyring);
}

/**
 * How a chain stands to the checkpoint that was kept.
 * @param {Checkpoint} kept
 * @param {Checkpoint | null} shown A checkpoint that came with entries, or `null` to ask for the present one.
 * @param {Source} source
 * @param {Keyring} keyring
 * @returns {Promise<Relation>}
 */
export async function compare(kept, shown, source, keyring) {
  try {
    if (shown && shown.size >= kept.size) return await checkGrowth(kept, shown, source, keyring);
    // Responses can overtake each other, so a smaller checkpoint is no rollback unless it still stands.
    const present = await checkPresent(kept, source, keyring);
    if (!shown || (present !== "consistent" && present !== "pruned")) return present;
    return await checkGrowth(shown, kept, source, keyring);
  } catch {
    return "unanswered";
  }
}
