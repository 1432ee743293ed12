// Keys, trees and notes made with Node's own crypto, apart from the code under test.

import { createHash, generateKeyPairSync, sign } from "node:crypto";

export const sha256 = (...pieces) =>
  createHash("sha256")
    .update(Buffer.concat(pieces.map((piece) => Buffer.from(piece))))
    .digest();

export function newKey(name = "example.test/audit") {
  const { publicKey, privateKey } = generateKeyPairSync("ed25519");
  const bytes = Buffer.concat([Buffer.of(1), Buffer.from(publicKey.export({ format: "jwk" }).x, "base64url")]);
  const id = sha256(`${name}\n`, bytes).subarray(0, 4);
  const line = (text) =>
    `— ${name} ${Buffer.concat([id, sign(null, Buffer.from(text), privateKey)]).toString("base64")}\n`;
  return { text: `${name}+${id.toString("hex")}+${bytes.toString("base64")}`, line };
}

export const signNote = (text, ...keys) =>
  keys.length === 0 ? text : `${text}\n${keys.map((key) => key.line(text)).join("")}`;

export const handover = (from, to, signers = [from, to]) =>
  signNote(`sealog-handover-v1\nlog\n${from.text}\n${to.text}\n`, ...signers);

/** The size of the left subtree: the largest power of two below `size`. */
const half = (size) => 2 ** Math.ceil(Math.log2(size) - 1);

export const root = (leaves) =>
  leaves.length === 1
    ? leaves[0]
    : sha256([1], root(leaves.slice(0, half(leaves.length))), root(leaves.slice(half(leaves.length))));

/** RFC 6962's PATH. */
export function path(leaves, index) {
  if (leaves.length === 1) return [];
  const [left, right] = [leaves.slice(0, half(leaves.length)), leaves.slice(half(leaves.length))];
  return index < left.length ? [...path(left, index), root(right)] : [...path(right, index - left.length), root(left)];
}

/** RFC 6962's SUBPROOF. */
export function consistency(leaves, size, isWhole = true) {
  if (size === leaves.length) return isWhole ? [] : [root(leaves)];
  const [left, right] = [leaves.slice(0, half(leaves.length)), leaves.slice(half(leaves.length))];
  return size <= left.length
    ? [...consistency(left, size, isWhole), root(right)]
    : [...consistency(right, size - left.length, false), root(left)];
}

export const proofText = (index, hashes, checkpoint) =>
  `c2sp.org/tlog-proof@v1\nindex ${index}\n${hashes.map((hash) => `${hash.toString("base64")}\n`).join("")}\n${checkpoint}`;

/** Adds a proof to the text of an entry's line, and leaves its other bytes alone. */
export const withProof = (line, proof) => `${line.slice(0, -1)},"proof":${JSON.stringify(proof)}}`;

/** A chain of records with these fields, signed by these keys. Each line has its proof. */
export function chain(origin, records, ...keys) {
  const texts = records.map((fields, at) => JSON.stringify({ v: 1, origin, seq: at + 1, action: "login", ...fields }));
  const leaves = texts.map((text) => sha256([0], text));
  const checkpoint = signNote(`${origin}\n${leaves.length}\n${root(leaves).toString("base64")}\n`, ...keys);
  const lines = texts.map((text, at) =>
    withProof(`{"record":${text},"hash":"${leaves[at].toString("hex")}"}`, proofText(at, path(leaves, at), checkpoint)),
  );
  return { leaves, checkpoint, lines };
}
