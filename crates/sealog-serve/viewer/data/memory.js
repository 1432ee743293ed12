// What this browser remembers of one server: keys, handovers, and each chain's last checkpoint.
//
// It is filed under the server's address and not the log's name. Otherwise a server could escape
// its past by giving another name.

import { parseCheckpoint } from "../check/note.js";

/** @import { Checkpoint } from "../check/note.js" */
/** @typedef {"pinned-keys" | "first-keys" | "handovers"} ListName */

const CHAIN = "chain ";

export class Memory {
  #prefix;
  /**
   * What the browser refused to store, which lasts until the page closes.
   * @type {Map<string, string>}
   */
  #unsaved = new Map();

  /** @param {URL} base */
  constructor(base) {
    this.#prefix = `sealog ${base.href} `;
  }

  get isLasting() {
    return this.#unsaved.size === 0;
  }

  /** @param {string} name @returns {string[]} */
  #read(name) {
    try {
      const value = JSON.parse(this.#unsaved.get(name) ?? localStorage.getItem(this.#prefix + name) ?? "[]");
      return Array.isArray(value) ? value.map(String) : [];
    } catch {
      return [];
    }
  }

  /** @param {string} name @param {string[]} values */
  #write(name, values) {
    try {
      localStorage.setItem(this.#prefix + name, JSON.stringify(values));
      this.#unsaved.delete(name);
    } catch {
      this.#unsaved.set(name, JSON.stringify(values));
    }
  }

  #storedNames() {
    try {
      const own = Object.keys(localStorage).filter((name) => name.startsWith(this.#prefix));
      return own.map((name) => name.slice(this.#prefix.length));
    } catch {
      return [];
    }
  }

  /** @param {ListName} name */
  list(name) {
    return this.#read(name);
  }

  /** @param {ListName} name @param {string[]} values */
  setList(name, values) {
    this.#write(name, values);
  }

  /** @param {string} origin */
  checkpoint(origin) {
    return parseCheckpoint(this.#read(CHAIN + origin)[0] ?? "");
  }

  /** @param {Checkpoint} checkpoint */
  keep(checkpoint) {
    // Another tab may have got further meanwhile.
    if (checkpoint.size < (this.checkpoint(checkpoint.origin)?.size ?? 0)) return;
    this.#write(CHAIN + checkpoint.origin, [checkpoint.whole, String(Date.now())]);
  }

  /** The origins of the remembered chains, the most recently seen first. */
  origins() {
    const names = [...new Set([...this.#storedNames(), ...this.#unsaved.keys()])].filter((name) =>
      name.startsWith(CHAIN),
    );
    const seen = names.map((name) => ({ origin: name.slice(CHAIN.length), time: Number(this.#read(name)[1]) }));
    return seen.sort((one, other) => other.time - one.time).map(({ origin }) => origin);
  }

  /** Forgets all but the key that the reader pinned. */
  forget() {
    const isLearnt = (/** @type {string} */ name) => name !== "pinned-keys";
    for (const name of this.#storedNames().filter(isLearnt)) localStorage.removeItem(this.#prefix + name);
    for (const name of [...this.#unsaved.keys()].filter(isLearnt)) this.#unsaved.delete(name);
  }
}
