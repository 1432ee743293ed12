// The sentences that explain verdicts, alarms and errors.

import { splitOrigin } from "../check/note.js";
import { ApiError } from "../data/api.js";
import { entries } from "../data/format.js";

/** @import { Doubt, Fault, Verdict } from "../check/verdict.js" */
/** @import { Alarm, KeySource } from "../data/verifier.js" */

// "Failed" alone would read as the outcome of the event.
export const STATES = { verified: "Verified", failed: "Failed the check", unchecked: "Not checked" };

/**
 * A few words for the list, and the whole explanation.
 * @type {Record<Fault, [string, string]>}
 */
export const FAULTS = {
  unreadable: ["Unreadable", "The server sent something that is not a well-formed entry."],
  "record-altered": [
    "Altered",
    "This entry was changed after it was written. Its action, time or another basic field is not what the log recorded.",
  ],
  "actor-altered": [
    "Altered",
    "This entry was changed after it was written. What it says about the actor is not what the log recorded.",
  ],
  "data-altered": [
    "Altered",
    "This entry was changed after it was written. Its resource, summary or details are not what the log recorded.",
  ],
  "bad-entry-signature": ["Bad signature", "This entry's own signature is missing or is not genuine."],
  "bad-proof": [
    "Bad proof",
    "The proof that came with this entry does not place it in the log. The entry, its proof or the log's checkpoint was changed.",
  ],
  "bad-signature": [
    "Bad signature",
    "The log's signature is not genuine. Someone who does not have the log's key may have rewritten the log.",
  ],
  "bad-handover": [
    "Bad key change",
    "A change of the log's key is not genuine, or one key handed over to two keys. A key may have been stolen.",
  ],
  rollback: [
    "Rolled back",
    "The log has fewer entries than this browser saw earlier. Entries were removed, or an older copy was put back.",
  ],
  fork: [
    "Rewritten",
    "The log does not continue from what this browser saw earlier. Its history may have been rewritten.",
  ],
  "ended-log-changed": [
    "Rewritten",
    "This entry is in a log that has ended, and that log is no longer as it was when it ended.",
  ],
  "part-missing": ["Part removed", "A part of this entry is gone, and the log has no valid record of its erasure."],
};

/** @type {Record<Doubt, string>} */
export const DOUBTS = {
  pending: "The check is still running.",
  insecure:
    "This page was loaded over plain HTTP, where browsers do not allow the checks. Open it over HTTPS or on localhost.",
  "old-browser": "This browser cannot check Ed25519 signatures. Open the page in a newer browser.",
  "no-proof":
    "The server sent no proof. The store may be damaged, or entries may have just been pruned. Search again to repeat the check.",
  unsigned:
    "This log is not signed. The entries agree with the log's checkpoint, but whoever can write to its database could have rewritten both.",
  "no-key": "This log is signed, but this page has no key to check the signature with. Pin the log's public key.",
  "signature-missing":
    "This page expects the log's signature, and the server sent none. Someone may have rewritten the log.",
  "other-key":
    "The log is signed with a key that this page does not trust. Someone may have replaced the log, or its owner may have started again with a new key.",
  "retired-key": "The only signature is by a key that the log has since retired, and such a key may have been stolen.",
  gap: "The server no longer has the entries that would tie the log to what this browser saw earlier, and no signed entry explains that.",
  unanswered:
    "The server did not prove that the log continues from what this browser saw earlier. Search again to repeat the check.",
  "newer-format": "A newer release of Sealog wrote this entry, and this page cannot check all of it.",
  "erasure-unproven": "A part of this entry is gone, and the entry that records its erasure could not be verified.",
  omitted: "This entry is large, so its details are loaded and checked when you open it.",
};

/** @type {Record<KeySource, string>} */
export const KEY_SOURCES = {
  reader: "You pinned the key in this browser.",
  host: "The key is pinned by the site that shows this page.",
  "first-visit": "The key is remembered from this browser's first visit, when the server itself named it.",
  none: "This page has no key for the log.",
};

/** @param {Verdict} verdict */
export function explain(verdict) {
  if (verdict.state === "verified") return "Your browser checked that this text is exactly what the log signed.";
  return verdict.state === "failed" ? FAULTS[verdict.reason][1] : DOUBTS[verdict.reason];
}

/**
 * A heading and its explanation.
 * @param {Alarm} alarm
 * @returns {[string, string]}
 */
export function describeAlarm({ kind, kept }) {
  const { log, tenant } = splitOrigin(kept.origin);
  const saw = `This browser saw ${entries(kept.size)} for ${tenant}`;
  const report = "Tell the person who is responsible for this log.";
  if (kind === "rollback") return ["The log was rolled back.", `${saw}, and the server now has fewer. ${report}`];
  if (kind === "fork")
    return ["The log's history has changed.", `${saw}, and the log no longer starts with them. ${report}`];
  if (kind === "gap")
    return [
      "The log cannot be compared with your last visit.",
      `${saw}. The server has dropped them, and no signed entry explains that.`,
    ];
  return [
    "This address used to serve another log.",
    `${saw} in the log ${log}, and the server no longer has them all.`,
  ];
}

/** @param {unknown} error */
export function describeError(error) {
  if (error instanceof SyntaxError) return "The server's answer could not be read.";
  if (!(error instanceof ApiError)) return "The server could not be reached.";
  if (error.status === 401)
    return "You are not signed in, or your link has expired. Sign in again, or ask for a new link.";
  return error.message.replace(/^./, (first) => first.toUpperCase()).replace(/[^.]$/, "$&.");
}
