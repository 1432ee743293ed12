// The list of a search, with its bar of counts above and its next page below.

import { hasStatus, pause } from "../data/api.js";
import { Feed } from "../data/feed.js";
import { TIME_ZONE, entries, number } from "../data/format.js";
import { button, fill, h } from "./dom.js";
import { icon } from "./icons.js";
import { List } from "./list.js";
import { describeError } from "./words.js";

/** @import { Item } from "../data/feed.js" */
/** @import { Place } from "../data/place.js" */
/** @import { Services } from "./app.js" */
/**
 * @typedef {object} TimelineEvents
 * @property {(item: Item) => void} onOpen
 * @property {(items: Item[]) => void} onVerdicts
 * @property {() => void} onGrowth New entries have joined the list.
 * @property {() => void} onReload
 * @property {() => void} onExplain
 * @property {() => boolean} isEntryOpen
 */

/** A list that follows the log is started again at this length, so that it can stay open for days. */
const MAX_FOLLOWED = 3000;
const COLUMN_CHARACTERS = {
  actor: { least: 14, most: 45 },
  action: { least: 18, most: 50 },
  about: { least: 30, most: 44 },
};

export class Timeline {
  list;
  element;
  /** @type {Feed | null} */
  #feed = null;
  #isLoading = false;
  #isFollowing = false;
  #services;
  #events;
  #total = h("h2", { class: "total" }, "Entries");
  #tally = h("div", { class: "tally" });
  #tallied = "";
  #news = button({ class: "news", hidden: true, onclick: () => this.#onNews() });
  #announcer = h("span", { class: "visually-hidden", role: "status" });
  #follow = button({ class: "quiet follow", "aria-pressed": "false", onclick: () => this.#toggleFollowing() });
  #order;
  #footer = h("div", { class: "list-footer" });
  #nearEnd = new IntersectionObserver((seen) => seen.some((one) => one.isIntersecting) && this.#loadMore(), {
    rootMargin: "600px",
  });

  /** @param {Services} services @param {TimelineEvents} events */
  constructor(services, events) {
    this.#services = services;
    this.#events = events;
    this.list = new List(events.onOpen);
    this.#order = button({
      class: "quiet order",
      onclick: () => services.go({ order: services.place().order === "newest" ? "oldest" : "newest" }),
    });
    const columns = [
      ["check", ""],
      ["time", "Time"],
      ["actor", "Actor"],
      ["action", "Action"],
      ["about", "Description"],
      ["tenant", "Tenant"],
    ];
    const head = h(
      "div",
      { class: "columns", "aria-hidden": "true" },
      ...columns.map(([name, label]) => h("span", { class: `cell-${name}` }, label)),
    );
    const zone = h("span", { class: "zone", title: "Times and dates are in this time zone." }, TIME_ZONE);
    const bar = h(
      "div",
      { class: "list-bar" },
      this.#total,
      this.#tally,
      zone,
      this.#follow,
      this.#order,
      this.#news,
      this.#announcer,
    );
    this.element = h(
      "section",
      { class: "timeline card", "aria-label": "Entries", "aria-busy": "true" },
      bar,
      head,
      this.list.element,
      this.#footer,
    );
    this.element.classList.toggle("one-tenant", services.hasOneTenant);
    this.list.element.addEventListener("pointerleave", () => this.#update([]));
  }

  get items() {
    return this.#feed?.items ?? [];
  }

  /**
   * Resolves when the first page is shown and checked. It throws only if the search is bad.
   * @param {Place} place
   * @param {AbortSignal} signal
   */
  async search(place, signal) {
    const feed = new Feed(this.#services.api, this.#services.verifier, place, signal, (changed) =>
      this.#update(changed),
    );
    [this.#feed, this.#isLoading] = [feed, true];
    this.element.setAttribute("aria-busy", "true");
    fill(this.#order, icon("order"), h("span", {}, place.order === "newest" ? "Newest first" : "Oldest first"));
    try {
      const { checked } = await feed.start();
      // Most checks end at once, and rows that change just after they appear look restless.
      await Promise.race([checked, pause(200)]);
      if (signal.aborted) return;
      this.list.show(feed.items);
      this.#fitColumns();
      this.#afterPage(feed);
      await checked;
    } catch (error) {
      if (signal.aborted) return;
      this.#isLoading = false;
      this.list.show([]);
      this.#update([]);
      this.#showError(hasStatus(error, 400) ? null : error, this.#events.onReload);
      if (hasStatus(error, 400)) throw error;
    } finally {
      if (!signal.aborted) this.element.setAttribute("aria-busy", "false");
    }
  }

  /** Some logs have long actions, and others long actors. The first page decides, so that later rows move nothing. */
  #fitColumns() {
    for (const [name, { least, most }] of Object.entries(COLUMN_CHARACTERS)) {
      const lengths = [...this.list.element.querySelectorAll(`.cell-${name}`)].map((cell) => cell.textContent.length);
      const usual = lengths.sort((one, other) => one - other)[Math.floor(lengths.length * 0.9)] ?? 0;
      this.element.style.setProperty(`--${name}`, `${Math.max(least, Math.min(usual, most))}fr`);
    }
  }

  /** @param {number | null} count How many entries the server says match. */
  showTotal(count) {
    fill(this.#total, count === null ? "Entries" : entries(count));
  }

  async #loadMore() {
    const feed = this.#feed;
    if (!feed?.hasMore || this.#isLoading) return;
    this.#isLoading = true;
    try {
      const { added } = await feed.nextPage();
      if (feed !== this.#feed) return;
      const hadFocus = this.#footer.matches(":focus-within");
      this.list.append(added);
      if (hadFocus) this.list.focus(added[0]);
      this.#afterPage(feed);
    } catch (error) {
      if (feed !== this.#feed) return;
      this.#isLoading = false;
      this.#showError(error, () => this.#loadMore());
    }
  }

  /** @param {Feed} feed */
  #afterPage(feed) {
    this.#isLoading = false;
    this.#drawFooter(feed);
    this.#update([]);
  }

  /** @param {Feed} feed */
  #drawFooter(feed) {
    this.#nearEnd.disconnect();
    if (feed.hasMore) {
      fill(this.#footer, button({ class: "button", onclick: () => this.#loadMore() }, "Show more entries"));
      this.#nearEnd.observe(this.#footer);
    } else if (feed.items.length > 0) fill(this.#footer, h("p", {}, "This is the end of the list."));
    else if (this.#services.place().q === "")
      fill(this.#footer, h("strong", {}, "There are no entries yet."), h("p", {}, "New entries will appear here."));
    else {
      const clear = button({ class: "button", onclick: () => this.#services.go({ q: "" }) }, "Clear the search");
      fill(
        this.#footer,
        h("strong", {}, "No entry matches this search."),
        h("p", {}, "A value after a key must match exactly, and letter case counts."),
        clear,
      );
    }
  }

  /** @param {unknown} error `null` if the search box shows it. @param {() => void} retry */
  #showError(error, retry) {
    this.#nearEnd.disconnect();
    if (error === null) fill(this.#footer, h("p", {}, "Correct the search to see entries."));
    else
      fill(
        this.#footer,
        h("p", { role: "alert" }, describeError(error)),
        button({ class: "button", onclick: retry }, "Try again"),
      );
  }

  /** @param {Item[]} changed */
  #update(changed) {
    const feed = this.#feed;
    if (!feed) return;
    for (const item of changed) this.list.redraw(item);
    const mayMove = feed.items.length === 0 || (this.#isFollowing && !this.#isReading());
    if (mayMove && feed.waiting.length > 0 && !this.#isLoading) this.#showWaiting(feed);
    this.#drawTally(feed.items);
    this.#drawStream(feed);
    this.#events.onVerdicts(feed.items);
  }

  /**
   * Redraws one item, whose entry was loaded in full.
   * @param {Item} item
   */
  refresh(item) {
    this.#update([item]);
  }

  #isReading() {
    return (
      this.#events.isEntryOpen() ||
      this.element.getBoundingClientRect().top < 0 ||
      this.list.element.matches(":hover, :focus-within")
    );
  }

  /** @param {Feed} feed */
  #showWaiting(feed) {
    if (feed.stream === "overflowed" || feed.items.length > MAX_FOLLOWED) return void this.#events.onReload();
    const fresh = feed.showWaiting();
    this.list.show(feed.items, fresh);
    this.#drawFooter(feed);
    this.#events.onGrowth();
    return fresh;
  }

  #onNews() {
    const fresh = this.#feed && this.#showWaiting(this.#feed);
    this.#update([]);
    this.list.focus(this.items.find((item) => fresh?.includes(item)));
  }

  #toggleFollowing() {
    this.#isFollowing = !this.#isFollowing;
    this.#follow.setAttribute("aria-pressed", String(this.#isFollowing));
    this.#update([]);
  }

  /** @param {Feed} feed */
  #drawStream({ waiting, stream }) {
    const news =
      stream === "overflowed"
        ? "Show many new entries"
        : `Show ${number(waiting.length)} new ${waiting.length === 1 ? "entry" : "entries"}`;
    const hasNews = waiting.length > 0;
    if (hasNews === this.#news.hidden) fill(this.#announcer, hasNews && "New entries have arrived.");
    this.#news.hidden = !hasNews;
    fill(this.#news, news);
    if (this.#follow.dataset.stream === stream) return;
    this.#follow.dataset.stream = stream;
    this.#follow.title =
      stream === "broken"
        ? "New entries are not arriving. The page will catch up when it can."
        : "Add new entries to the list as they arrive.";
    fill(this.#follow, h("span", { class: "dot" }), stream === "broken" ? "Offline" : "Follow");
  }

  /** @param {Item[]} items */
  #drawTally(items) {
    const counts = { verified: 0, failed: 0, unchecked: 0 };
    for (const { verdict } of items) counts[verdict.state]++;
    // Drawing the same buttons again would take the focus from them.
    if (this.#tallied === JSON.stringify(counts)) return;
    this.#tallied = JSON.stringify(counts);
    const chip = (
      /** @type {keyof typeof counts} */ state,
      /** @type {string} */ words,
      /** @type {() => void} */ onclick,
    ) =>
      counts[state] > 0 &&
      button({ class: "chip", "data-state": state, onclick }, icon(state), `${number(counts[state])} ${words}`);
    fill(
      this.#tally,
      chip("failed", "failed the check", () => this.#openNext("failed")),
      chip("verified", counts.verified === items.length ? "shown and verified" : "verified", this.#events.onExplain),
      chip("unchecked", "not checked", () => this.#openNext("unchecked")),
    );
  }

  /** @param {Item["verdict"]["state"]} state */
  #openNext(state) {
    const present = this.#events.isEntryOpen() ? this.list.neighbour(0) : undefined;
    const after = present ? this.items.indexOf(present) + 1 : 0;
    const item = [...this.items.slice(after), ...this.items].find(({ verdict }) => verdict.state === state);
    if (item) this.#events.onOpen(item);
  }
}
