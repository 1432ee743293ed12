// The entries of one search: its pages, the new entries that wait to be shown, and their verdicts.

import { unchecked } from "../check/verdict.js";
import { hasStatus, pause } from "./api.js";
import { TIME_ZONE } from "./format.js";
import { follow } from "./stream.js";

/** @import { Entry } from "../check/entry.js" */
/** @import { Verdict } from "../check/verdict.js" */
/** @import { Api, Batch } from "./api.js" */
/** @import { Place } from "./place.js" */
/** @import { Verifier } from "./verifier.js" */
/** @typedef {{ entry: Entry, verdict: Verdict }} Item */

const FIRST_PAGE = 100;
const LARGEST_PAGE = 500;
/** A larger data part is fetched only when its entry is opened. */
const MAX_ENTRY_BYTES = 32_768;
/** Beyond this, it is quicker to start again than to catch up. */
const MAX_WAITING = 1000;

/**
 * The server's order: by time, then by origin and number.
 * @param {Item} one
 * @param {Item} other
 */
function oldestFirst({ entry: one }, { entry: other }) {
  const [first, second] = [one, other].map(({ record, origin }) => `${record.fields.time} ${origin}`);
  return first === second ? one.seq - other.seq : first < second ? -1 : 1;
}

export class Feed {
  /** @type {Item[]} */
  items = [];
  /**
   * New entries, which are kept apart so that the list does not move under the reader.
   * @type {Item[]}
   */
  waiting = [];
  /** @type {"connecting" | "live" | "broken" | "overflowed"} */
  stream = "connecting";
  hasMore = true;

  #api;
  #verifier;
  #order;
  #parameters;
  #signal;
  #onChange;
  /** @type {string | null} */
  #cursor = null;
  /**
   * The record of each item, since an entry can come in a page and in the stream.
   * @type {Set<string>}
   */
  #known = new Set();
  /**
   * Settles when no page is on its way.
   * @type {Promise<unknown>}
   */
  #paging = Promise.resolve();
  #hasAskedForPage = false;

  /**
   * @param {Api} api
   * @param {Verifier} verifier
   * @param {Place} place
   * @param {AbortSignal} signal
   * @param {(changed: Item[]) => void} onChange Is told of new verdicts, of waiting entries, and of the stream's state.
   */
  constructor(api, verifier, { q, order }, signal, onChange) {
    this.#api = api;
    this.#verifier = verifier;
    this.#order = order;
    this.#parameters = { q, timezone: TIME_ZONE, max_entry_bytes: MAX_ENTRY_BYTES };
    this.#signal = signal;
    this.#onChange = onChange;
  }

  /** Opens the stream before the first page, so that no entry falls between the two. */
  start() {
    return this.nextPage(Promise.race([this.#openStream(), pause(document.hidden ? 0 : 1000)]));
  }

  /**
   * Gives the items that the page adds, and a promise of their verdicts.
   * @param {Promise<void>} after
   */
  nextPage(after = Promise.resolve()) {
    const page = after.then(() => this.#readPage());
    this.#paging = Promise.allSettled([page]);
    return page;
  }

  async #readPage() {
    const isFirst = this.#cursor === null;
    const limit = Math.min(Math.max(FIRST_PAGE, this.items.length), LARGEST_PAGE);
    this.#hasAskedForPage = true;
    const batch = await this.#api.batch(
      "entries",
      { ...this.#parameters, order: this.#order, limit, cursor: this.#cursor },
      this.#signal,
    );
    [this.#cursor, this.hasMore] = [batch.next, batch.next !== null];
    const { added, checked } = this.#take(batch);
    this.items.push(...added);
    if (isFirst) checked.then(() => this.#verifier.audit(batch, this.#signal));
    return { added, checked };
  }

  /** @param {Batch} batch */
  #take(batch) {
    const isNew = (/** @type {Entry} */ { isReadable, record }) =>
      !isReadable || this.#known.size < this.#known.add(record.text).size;
    /** @type {Item[]} */
    const added = batch.entries.filter(isNew).map((entry) => ({ entry, verdict: unchecked("pending") }));
    const checked = this.#verifier.check({ ...batch, entries: added.map(({ entry }) => entry) }).then((verdicts) => {
      added.forEach((item, at) => (item.verdict = verdicts[at]));
      this.#tell(added);
    });
    return { added, checked };
  }

  /** @param {Item[]} changed */
  #tell(changed) {
    if (!this.#signal.aborted) this.#onChange(changed);
  }

  /** @param {Item} one @param {Item} other */
  #compare = (one, other) => (this.#order === "oldest" ? oldestFirst(one, other) : oldestFirst(other, one));

  /**
   * Resolves when the stream is ready or has failed.
   * @returns {Promise<void>}
   */
  #openStream() {
    const overflow = new AbortController();
    return new Promise((resolve) => {
      const become = (/** @type {Feed["stream"]} */ state) => {
        this.stream = state;
        this.#tell([]);
        resolve();
      };
      const onReady = (/** @type {boolean} */ isResumed) => {
        if (this.#hasAskedForPage && !isResumed) this.#catchUp().catch(() => become("broken"));
        become("live");
      };
      const onEntries = async (/** @type {Batch} */ batch) => {
        await this.#hold(batch);
        if (this.waiting.length < MAX_WAITING) return;
        overflow.abort();
        become("overflowed");
      };
      const onBreak = (/** @type {unknown} */ error) => become(hasStatus(error, 400) ? "connecting" : "broken");
      follow(
        this.#api,
        this.#parameters,
        { onReady, onEntries, onBreak },
        AbortSignal.any([this.#signal, overflow.signal]),
      );
    });
  }

  /** The stream began after the first page was read, so the newest entries are read again. */
  async #catchUp() {
    const batch = await this.#api.batch(
      "entries",
      { ...this.#parameters, order: "newest", limit: FIRST_PAGE },
      this.#signal,
    );
    await this.#hold(batch);
    const isAllNew = batch.next !== null && this.waiting.length >= batch.entries.length;
    if (isAllNew) this.stream = "overflowed";
    this.#tell([]);
  }

  /**
   * An entry whose place is beyond the last page is left for a later page to bring.
   * @param {Batch} batch
   */
  async #hold(batch) {
    await this.#paging;
    const last = this.hasMore ? this.items.at(-1) : undefined;
    const isWithin = (/** @type {Entry} */ entry) => !last || this.#compare({ ...last, entry }, last) < 0;
    const { added, checked } = this.#take({ ...batch, entries: batch.entries.filter(isWithin) });
    await checked;
    this.waiting.push(...added);
    this.#tell([]);
  }

  /** Moves the waiting entries to their places in the list, and gives them. */
  showWaiting() {
    const shown = this.waiting.splice(0);
    this.items = [...shown, ...this.items].sort(this.#compare);
    return shown;
  }
}
