// Public keys, signed notes, checkpoints and inclusion proofs, as the C2SP specifications write them.
//
// Each parser gives `null` for text that is not exactly in its form. Parsing checks no signature.

import { equal, fromBase64, sha256, toHex, utf8 } from "./bytes.js";

/** @import { Bytes } from "./bytes.js" */
/** @typedef {{ text: string, name: string, id: string, material: CryptoKey }} Key */
/** @typedef {{ name: string, id: string, bytes: Bytes }} Signature */
/** @typedef {{ text: string, signatures: Signature[] }} Note */
/** @typedef {{ whole: string, note: Note, origin: string, size: number, root: Bytes }} Checkpoint */

const ED25519 = 1;
const MAX_SIGNATURES = 100;

/**
 * Reads `<name>+<id>+<base64>`. It throws if the browser has no Ed25519.
 * @param {string} text
 * @returns {Promise<Key | null>}
 */
export async function parseKey(text) {
  const [, name, id, encoded] = /^([^\s+]+)\+([0-9a-f]{8})\+(\S+)$/.exec(text) ?? [];
  const bytes = encoded ? fromBase64(encoded) : null;
  if (bytes?.length !== 33 || bytes[0] !== ED25519) return null;
  if (toHex((await sha256(utf8(`${name}\n`), bytes)).slice(0, 4)) !== id) return null;
  return {
    text,
    name,
    id,
    material: await crypto.subtle.importKey("raw", bytes.slice(1), "Ed25519", false, ["verify"]),
  };
}

/** @param {Key} key @param {Bytes} message @param {Bytes} signature */
export async function verifies(key, message, signature) {
  return signature.length === 64 && crypto.subtle.verify("Ed25519", key.material, signature, message);
}

/**
 * A signature starts with the four bytes of its key's id.
 * @param {string} encoded
 */
export function splitSignature(encoded) {
  const bytes = fromBase64(encoded);
  return bytes && bytes.length > 4 ? { id: toHex(bytes.slice(0, 4)), bytes: bytes.slice(4) } : null;
}

/** @param {string} line @returns {Signature | null} */
function parseSignature(line) {
  const [, name, encoded] = /^— ([^\s+]+) (\S+)$/.exec(line) ?? [];
  const signature = encoded ? splitSignature(encoded) : null;
  return signature && { name, ...signature };
}

/**
 * The note of an unsigned log is its text alone.
 * @param {string} whole
 * @returns {Note | null}
 */
export function parseNote(whole) {
  if (!whole.endsWith("\n") || /[^\n -\uffff]/.test(whole)) return null;
  const blank = whole.lastIndexOf("\n\n");
  if (blank < 0) return { text: whole, signatures: [] };
  const signatures = whole
    .slice(blank + 2, -1)
    .split("\n")
    .map(parseSignature);
  if (signatures.length > MAX_SIGNATURES || !signatures.every((signature) => signature !== null)) return null;
  return { text: whole.slice(0, blank + 1), signatures };
}

/**
 * Checks every signature that claims to be this key's. Others, such as a witness's, are ignored.
 * @param {Note} note
 * @param {Key} key
 * @returns {Promise<"genuine" | "forged" | "absent">}
 */
export async function signatureOf(note, key) {
  const claims = note.signatures.filter(({ name, id }) => name === key.name && id === key.id);
  for (const { bytes } of claims) {
    if (!(await verifies(key, utf8(note.text), bytes))) return "forged";
  }
  return claims.length > 0 ? "genuine" : "absent";
}

/** @param {string} text */
const decimal = (text) => (/^(?:0|[1-9]\d*)$/.test(text) && Number.isSafeInteger(Number(text)) ? Number(text) : null);

/**
 * A checkpoint states a chain's name, size and root.
 * @param {string} whole
 * @returns {Checkpoint | null}
 */
export function parseCheckpoint(whole) {
  const note = parseNote(whole);
  const lines = note?.text.slice(0, -1).split("\n") ?? [];
  if (!note || lines.length < 3 || lines.includes("")) return null;
  const [origin, size, root] = [lines[0], decimal(lines[1]), fromBase64(lines[2])];
  return size !== null && root?.length === 32 ? { whole, note, origin, size, root } : null;
}

/** @param {Checkpoint} one @param {Checkpoint} other */
export const sameTree = (one, other) =>
  one.origin === other.origin && one.size === other.size && equal(one.root, other.root);

/**
 * Reads a `tlog-proof`. Its `extra` line is not used, since the entry has its own record.
 * @param {string} text
 */
export function parseInclusion(text) {
  const [, position, path, note] =
    /^c2sp\.org\/tlog-proof@v1\n(?:extra \S*\n)?index (\d+)\n((?:\S+\n){0,63})\n(.*)$/s.exec(text) ?? [];
  if (!note) return null;
  const [index, checkpoint] = [decimal(position), parseCheckpoint(note)];
  const hashes = path.split("\n").slice(0, -1).map(fromBase64);
  return index !== null && checkpoint && hashes.every((hash) => hash !== null) ? { index, hashes, checkpoint } : null;
}

/**
 * An origin is `<log>/<tenant>`, with the tenant percent-encoded.
 * @param {string} origin
 */
export function splitOrigin(origin) {
  const slash = origin.lastIndexOf("/");
  const [log, tenant] = [origin.slice(0, Math.max(slash, 0)), origin.slice(slash + 1)];
  try {
    return { log, tenant: decodeURIComponent(tenant) };
  } catch {
    return { log, tenant };
  }
}
