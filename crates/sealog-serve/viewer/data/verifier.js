// Joins the checks in check/ to the server and to this browser's memory.

import { canHash } from "../check/bytes.js";
import { compare } from "../check/history.js";
import { buildKeyring, signerOf } from "../check/keyring.js";
import { splitOrigin } from "../check/note.js";
import { judge, unchecked } from "../check/verdict.js";

/** @import { Relation } from "../check/history.js" */
/** @import { Keyring } from "../check/keyring.js" */
/** @import { Checkpoint } from "../check/note.js" */
/** @import { History, Verdict } from "../check/verdict.js" */
/** @import { Api, Batch, Session } from "./api.js" */
/** @import { Memory } from "./memory.js" */
/** @typedef {"reader" | "host" | "first-visit" | "none"} KeySource */
/** @typedef {{ kind: "rollback" | "fork" | "gap" | "replaced", kept: Checkpoint }} Alarm */

/** How many remembered chains are asked after when none of their entries is on the page. */
const MAX_AUDITED_CHAINS = 50;
/** How long a chain is then left alone, unless a list comes back empty. */
const AUDIT_PAUSE = 60_000;

/**
 * The reader's own key comes first, since the host page may come from the server that is being checked.
 * @param {Memory} memory
 * @param {string[]} hostKeys
 * @param {Session} session
 * @returns {[KeySource, string[]]}
 */
function chooseKeys(memory, hostKeys, session) {
  if (memory.list("pinned-keys").length > 0) return ["reader", memory.list("pinned-keys")];
  if (hostKeys.length > 0) return ["host", hostKeys];
  if (memory.list("first-keys").length === 0) memory.setList("first-keys", session.keys);
  const first = memory.list("first-keys");
  return [first.length > 0 ? "first-visit" : "none", first];
}

export class Verifier {
  #api;
  #session;
  #onAlarm;
  /** @type {{ notes: string, keyring: Promise<Keyring> } | null} */
  #latest = null;
  /**
   * Each chain's comparisons take turns, so that none works from a stale checkpoint.
   * @type {Map<string, Promise<unknown>>}
   */
  #turns = new Map();
  /**
   * When each chain was last asked after.
   * @type {Map<string, number>}
   */
  #audited = new Map();

  /**
   * @param {Api} api
   * @param {Memory} memory
   * @param {Session} session
   * @param {string[]} hostKeys
   * @param {(alarm: Alarm) => void} onAlarm
   */
  constructor(api, memory, session, hostKeys, onAlarm) {
    this.#api = api;
    this.#session = session;
    this.#onAlarm = onAlarm;
    this.memory = memory;
    const [source, keys] = chooseKeys(memory, hostKeys, session);
    this.keySource = source;
    this.keys = keys;
  }

  /**
   * Handovers are remembered, so that a server cannot bring a retired key back by hiding one.
   * @param {string[]} handovers
   */
  async #keyring(handovers) {
    const remembered = this.memory.list("handovers");
    const all = [...new Set([...remembered, ...handovers])];
    const notes = JSON.stringify(all);
    if (this.#latest?.notes !== notes) this.#latest = { notes, keyring: buildKeyring(this.keys, all) };
    const keyring = await this.#latest.keyring;
    const learnt = keyring.handovers.filter((note) => !remembered.includes(note));
    if (learnt.length > 0)
      this.memory.setList("handovers", [...new Set([...this.memory.list("handovers"), ...learnt])]);
    return keyring;
  }

  /** @param {Relation} relation @param {Checkpoint} kept */
  #report(relation, kept) {
    if (relation === "rollback" || relation === "fork" || relation === "gap") this.#onAlarm({ kind: relation, kept });
  }

  /** @param {Checkpoint} checkpoint @param {boolean} mayKeep @param {Keyring} keyring @returns {Promise<History>} */
  #recall(checkpoint, mayKeep, keyring) {
    const turn = Promise.allSettled([this.#turns.get(checkpoint.origin)]).then(async () => {
      const kept = this.memory.checkpoint(checkpoint.origin);
      const relation = kept ? await compare(kept, checkpoint, this.#api, keyring) : "first";
      if (kept) this.#report(relation, kept);
      if (mayKeep && ["first", "consistent", "pruned"].includes(relation)) this.memory.keep(checkpoint);
      return { relation, kept };
    });
    this.#turns.set(checkpoint.origin, turn);
    return turn;
  }

  /**
   * Gives a verdict for each entry.
   * @param {Batch} batch
   * @returns {Promise<Verdict[]>}
   */
  async check({ entries, evidence, handovers }) {
    if (!canHash()) return entries.map(() => unchecked("insecure"));
    try {
      const keyring = await this.#keyring(handovers);
      return await judge(entries, evidence, keyring, (checkpoint, mayKeep) =>
        this.#recall(checkpoint, mayKeep, keyring),
      );
    } catch (error) {
      if (error instanceof DOMException) return entries.map(() => unchecked("old-browser"));
      throw error;
    }
  }

  /** The remembered chains that this reader may see. Someone else may have used the same browser. */
  rememberedOrigins() {
    const { tenants } = this.#session;
    return this.memory.origins().filter((origin) => tenants === "*" || tenants.includes(splitOrigin(origin).tenant));
  }

  /**
   * Asks after the remembered chains that a list has no entry of. A chain that was rolled back or
   * removed may show in no other way.
   * @param {Batch} shown
   * @param {AbortSignal} signal
   */
  async audit(shown, signal) {
    const keyring = canHash() ? await this.#keyring(shown.handovers).catch(() => null) : null;
    const proven = new Set(shown.entries.filter(({ proof }) => proof !== null).map(({ origin }) => origin));
    for (const origin of this.rememberedOrigins()
      .filter((one) => !proven.has(one))
      .slice(0, MAX_AUDITED_CHAINS)) {
      const kept = this.memory.checkpoint(origin);
      const isDue = shown.entries.length === 0 || Date.now() - (this.#audited.get(origin) ?? 0) > AUDIT_PAUSE;
      if (!kept || !keyring || !isDue || signal.aborted) continue;
      this.#audited.set(origin, Date.now());
      await this.#auditChain(kept, keyring);
    }
  }

  /** @param {Checkpoint} kept @param {Keyring} keyring */
  async #auditChain(kept, keyring) {
    const isOtherLog = splitOrigin(kept.origin).log !== this.#session.log;
    // Another name under another pinned key is simply another log at the same address.
    if (isOtherLog && keyring.expectsSignature && !(await signerOf(kept.note, keyring)).key) return;
    const relation = await compare(kept, null, this.#api, keyring);
    if (isOtherLog && relation === "rollback") this.#onAlarm({ kind: "replaced", kept });
    else this.#report(relation, kept);
  }
}
