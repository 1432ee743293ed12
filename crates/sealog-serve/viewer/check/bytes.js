// Bytes, their spellings, and SHA-256.
//
// The decoders are strict, so that a value has one spelling. They give `null` for any other text.

/** @typedef {Uint8Array<ArrayBuffer>} Bytes */

const encoder = new TextEncoder();

/** Browsers offer WebCrypto only on HTTPS and on localhost. */
export const canHash = () => Boolean(globalThis.crypto?.subtle);

/** @param {string} text */
export const utf8 = (text) => encoder.encode(text);

/** @param {ArrayLike<number>[]} pieces */
export function concat(...pieces) {
  const all = new Uint8Array(pieces.reduce((length, piece) => length + piece.length, 0));
  let offset = 0;
  for (const piece of pieces) {
    all.set(piece, offset);
    offset += piece.length;
  }
  return all;
}

/** @param {ArrayLike<number>[]} pieces */
export async function sha256(...pieces) {
  return new Uint8Array(await crypto.subtle.digest("SHA-256", concat(...pieces)));
}

/** @param {Bytes} one @param {Bytes} other */
export const equal = (one, other) => one.length === other.length && one.every((byte, at) => byte === other[at]);

/** @param {Bytes} bytes */
export const toHex = (bytes) => Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");

/** @param {unknown} text @returns {Bytes | null} */
export function fromHex(text) {
  if (typeof text !== "string" || !/^(?:[0-9a-f]{2})*$/.test(text)) return null;
  return Uint8Array.from(text.match(/../g) ?? [], (pair) => parseInt(pair, 16));
}

/** @param {string} text @returns {Bytes | null} */
export function fromBase64(text) {
  let binary;
  try {
    binary = atob(text);
  } catch {
    return null;
  }
  // `atob` forgives spaces, missing padding and stray bits.
  if (btoa(binary) !== text) return null;
  const bytes = new Uint8Array(binary.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at);
  return bytes;
}
