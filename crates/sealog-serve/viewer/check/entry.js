// Reads one entry, and ties its text to a checkpoint.
//
//   part text --hash--> record text --hash--> leaf --proof--> the checkpoint's root
//
// An `Entry` holds each text beside the value that was parsed from it. The page shows those values
// and nothing else, so what is shown is what was hashed.

import { concat, sha256, toHex, utf8 } from "./bytes.js";
import { isObject, members } from "./json.js";
import { leafHash, provesInclusion } from "./merkle.js";
import { parseInclusion, splitOrigin, splitSignature, verifies } from "./note.js";

/** @import { Bytes } from "./bytes.js" */
/** @import { Keyring } from "./keyring.js" */
/** @import { Checkpoint } from "./note.js" */
/** @typedef {"actor" | "data"} PartName */
/** @typedef {{ text: string, fields: Record<string, unknown> }} Piece */
/**
 * @typedef {object} Entry
 * @property {string} line All that the server sent for it.
 * @property {boolean} isReadable
 * @property {Piece} record
 * @property {Piece | null} actor
 * @property {Piece | null} data
 * @property {string} origin From the record, like `log`, `tenant` and `seq`.
 * @property {string} log
 * @property {string} tenant
 * @property {number} seq
 * @property {unknown} hash The hash that the server states.
 * @property {unknown} sig
 * @property {unknown} proof
 * @property {number | null} omittedBytes The size of a data part that the server has held back.
 */
/**
 * @typedef {"unreadable" | "record-altered" | "actor-altered" | "data-altered" | "bad-entry-signature"
 *   | "bad-proof"} EntryFault
 */

/** @type {PartName[]} */
export const PARTS = ["actor", "data"];

/** @param {string | undefined} text @returns {Piece | null} */
function readPiece(text) {
  if (text === undefined || text === "null") return null;
  const fields = JSON.parse(text);
  if (!isObject(fields)) throw new SyntaxError("A record or part is not an object.");
  return { text, fields };
}

/** @param {string} line @returns {Entry} */
function readMembers(line) {
  const texts = members(line);
  const [record, actor, data] = ["record", ...PARTS].map((name) => readPiece(texts.get(name)));
  const [hash, sig, proof, omitted] = ["hash", "sig", "proof", "omitted"].map((name) =>
    JSON.parse(texts.get(name) ?? "null"),
  );
  const { origin, seq } = record?.fields ?? {};
  if (!record || typeof origin !== "string" || typeof seq !== "number")
    throw new SyntaxError("An entry has no position.");
  const omittedBytes = !data && typeof omitted?.data === "number" ? omitted.data : null;
  return {
    line,
    isReadable: true,
    record,
    actor,
    data,
    origin,
    ...splitOrigin(origin),
    seq,
    hash,
    sig,
    proof,
    omittedBytes,
  };
}

/**
 * Reads a line of an export. A line that cannot be read becomes an empty entry, which fails.
 * @param {string} line
 * @returns {Entry}
 */
export function readEntry(line) {
  try {
    return readMembers(line);
  } catch {
    return { ...readMembers('{"record":{"origin":"","seq":0}}'), line, isReadable: false };
  }
}

/**
 * The parts that the entry was written with, and has come without.
 * @param {Entry} entry
 */
export const absentParts = (entry) => PARTS.filter((part) => `${part}_hash` in entry.record.fields && !entry[part]);

/**
 * Whether the entry's own signature is as its record says, as far as the known keys can tell.
 * @param {Entry} entry
 * @param {Bytes} hash
 * @param {Keyring} keyring
 */
async function hasSoundSignature(entry, hash, keyring) {
  const { key: id } = entry.record.fields;
  if (id === undefined && entry.sig === null) return true;
  const signature = typeof entry.sig === "string" ? splitSignature(entry.sig) : null;
  if (!signature || signature.id !== id) return false;
  const keys = [...keyring.current, ...keyring.retired].filter((key) => key.id === id);
  const message = concat(utf8("sealog-entry-v1\0"), hash);
  return (
    keys.length === 0 || (await Promise.all(keys.map((key) => verifies(key, message, signature.bytes)))).includes(true)
  );
}

/** @param {Entry} entry @param {Bytes} hash @param {Keyring} keyring @returns {Promise<EntryFault | null>} */
async function findAlteration(entry, hash, keyring) {
  if (toHex(hash) !== entry.hash) return "record-altered";
  // A later format may hash its parts and sign its entries in another way.
  if (entry.record.fields.v !== 1) return null;
  for (const part of PARTS) {
    const piece = entry[part];
    if (piece && toHex(await sha256([2], utf8(piece.text))) !== entry.record.fields[`${part}_hash`])
      return `${part}-altered`;
  }
  return (await hasSoundSignature(entry, hash, keyring)) ? null : "bad-entry-signature";
}

/**
 * Gives the checkpoint that includes the entry's text, or the fault that it found, or neither if the
 * entry has no proof. Whether that checkpoint can be trusted is for the caller to find out.
 * @param {Entry} entry
 * @param {Keyring} keyring
 * @returns {Promise<{ fault?: EntryFault, checkpoint?: Checkpoint }>}
 */
export async function checkInclusion(entry, keyring) {
  if (!entry.isReadable) return { fault: "unreadable" };
  const hash = await leafHash(utf8(entry.record.text));
  const fault = await findAlteration(entry, hash, keyring);
  if (fault) return { fault };
  if (entry.proof === null) return {};
  const proof = typeof entry.proof === "string" ? parseInclusion(entry.proof) : null;
  if (!proof || proof.checkpoint.origin !== entry.origin || proof.index !== entry.seq - 1)
    return { fault: "bad-proof" };
  const { hashes, index, checkpoint } = proof;
  return (await provesInclusion(hashes, index, hash, checkpoint)) ? { checkpoint } : { fault: "bad-proof" };
}
