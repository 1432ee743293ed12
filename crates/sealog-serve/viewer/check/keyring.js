// The keys that count: those that the viewer was given, and those that they handed over to.
//
// A handover is a note that both keys have signed. It retires the old key, whichever log it names,
// because a thief of that key could choose the name.

import { parseKey, parseNote, signatureOf } from "./note.js";

/** @import { Key, Note } from "./note.js" */
/** @typedef {{ whole: string, note: Note, from: string, to: string }} Handover */
/**
 * @typedef {object} Keyring
 * @property {boolean} expectsSignature Whether any key was given, even one that cannot be read.
 * @property {Key[]} current The keys whose signature is enough.
 * @property {Key[]} retired The keys that the log once had.
 * @property {string[]} handovers The genuine notes that lead from one of these keys to another.
 * @property {"bad-handover" | null} fault
 */
/**
 * @typedef {{ kind: "current" | "retired", key: Key } | { kind: "forged" | "other" | "none", key?: undefined }}
 *   Signer
 */

/** @param {string} whole @returns {Handover[]} */
function parseHandover(whole) {
  const note = parseNote(whole);
  const [, from, to] = /^sealog-handover-v1\n[^\n]*\n([^\n]+)\n([^\n]+)\n$/.exec(note?.text ?? "") ?? [];
  return note && from !== to ? [{ whole, note, from, to }] : [];
}

/** @param {Handover} handover @param {Key | null} key */
const hasSigned = async (handover, key) => key !== null && (await signatureOf(handover.note, key)) === "genuine";

/**
 * Adds each key that a trusted key has handed over to. A map's iterator also visits what is added
 * on the way, so the notes may come in any order.
 * @param {Map<string, Key>} keys
 * @param {Handover[]} handovers
 */
async function followForwards(keys, handovers) {
  /** @type {Map<string, Handover>} */
  const followed = new Map();
  let isSound = true;
  for (const key of keys.values()) {
    for (const handover of handovers.filter(({ from }) => from === key.text)) {
      const next = await parseKey(handover.to);
      // A key of another algorithm cannot be read here. It still retires the key before it.
      const isGenuine = (await hasSigned(handover, key)) && (!next || (await hasSigned(handover, next)));
      const isSecondHeir = (followed.get(key.text) ?? handover).to !== handover.to;
      if (!isGenuine || isSecondHeir) isSound = false;
      else {
        followed.set(key.text, handover);
        if (next) keys.set(next.text, next);
      }
    }
  }
  return { followed, isSound };
}

/**
 * Adds each key that handed over to a known key. Such a key leads nowhere else: someone who is given
 * only the new key must not follow the old key's thief.
 * @param {Map<string, Key>} keys
 * @param {Handover[]} handovers
 */
async function followBackwards(keys, handovers) {
  const followed = [];
  for (const key of keys.values()) {
    for (const handover of handovers.filter(({ to }) => to === key.text)) {
      const old = keys.has(handover.from) ? null : await parseKey(handover.from);
      if (old && (await hasSigned(handover, key)) && (await hasSigned(handover, old))) {
        keys.set(old.text, old);
        followed.push(handover);
      }
    }
  }
  return followed;
}

/**
 * @param {string[]} given The public keys that are trusted from the start.
 * @param {string[]} notes Handovers from anywhere. A note changes nothing unless a known key signed it.
 * @returns {Promise<Keyring>}
 */
export async function buildKeyring(given, notes) {
  const readable = (await Promise.all(given.map(parseKey))).filter((key) => key !== null);
  const keys = new Map(readable.map((key) => [key.text, key]));
  const handovers = notes.flatMap(parseHandover);
  const { followed, isSound } = await followForwards(keys, handovers);
  const current = [...keys.values()].filter((key) => !followed.has(key.text));
  const earlier = await followBackwards(keys, handovers);
  return {
    expectsSignature: given.length > 0,
    current,
    retired: [...keys.values()].filter((key) => !current.includes(key)),
    handovers: [...earlier, ...followed.values()].map(({ whole }) => whole),
    fault: isSound ? null : "bad-handover",
  };
}

/**
 * Who has signed a note. One forged signature outweighs any genuine one.
 * @param {Note} note
 * @param {Keyring} keyring
 * @returns {Promise<Signer>}
 */
export async function signerOf(note, keyring) {
  const keys = [...keyring.current, ...keyring.retired];
  const signatures = await Promise.all(keys.map((key) => signatureOf(note, key)));
  if (signatures.includes("forged")) return { kind: "forged" };
  const key = keys[signatures.indexOf("genuine")];
  if (key) return { kind: keyring.current.includes(key) ? "current" : "retired", key };
  return { kind: note.signatures.length > 0 ? "other" : "none" };
}
