// The main view: the search, its histogram and top values, the list, and the open entry.

import { pause } from "../data/api.js";
import { button, h } from "./dom.js";
import { EntryPanel } from "./entry-panel.js";
import { exportMenu } from "./export-menu.js";
import { Facets } from "./facets.js";
import { Histogram } from "./histogram.js";
import { icon } from "./icons.js";
import { RangeMenu } from "./range-menu.js";
import { SearchBox } from "./search-box.js";
import { Timeline } from "./timeline.js";
import { DOUBTS, describeError } from "./words.js";

/** @import { Doubt } from "../check/verdict.js" */
/** @import { Item } from "../data/feed.js" */
/** @import { Place } from "../data/place.js" */
/** @import { Services } from "./app.js" */

/**
 * The reasons that concern a whole log, and so are said once above the list.
 * @type {[Doubt, "warning" | "info"][]}
 */
const GENERAL_DOUBTS = [
  ["other-key", "warning"],
  ["signature-missing", "warning"],
  ["retired-key", "warning"],
  ["no-proof", "warning"],
  ["unanswered", "warning"],
  ["insecure", "info"],
  ["old-browser", "info"],
  ["no-key", "info"],
  ["unsigned", "info"],
];
const MIN_RECOUNT_PAUSE = 3000;

export class EntriesView {
  #services;
  #running = new AbortController();
  /** @type {Place | null} */
  #place = null;
  /**
   * The row that was clicked. An altered entry's own position may be wrong, or the same as another's.
   * @type {Item | undefined}
   */
  #chosen;
  /** @type {"idle" | "counting" | "stale"} */
  #counts = "idle";
  #histogram;
  #facets;
  #range;
  #panel;

  /** @param {Services} services */
  constructor(services) {
    this.#services = services;
    this.#histogram = new Histogram(services);
    this.#facets = new Facets(services);
    this.#range = new RangeMenu(services);
    this.searchBox = new SearchBox(
      (q) => (q === services.place().q ? this.#search(services.place()) : services.go({ q })),
      this.#facets.seen,
    );
    this.timeline = new Timeline(services, {
      onOpen: (item) => this.#open(item),
      onVerdicts: (items) => this.#onVerdicts(items),
      onGrowth: () => this.#recount(),
      onReload: () => this.#search(services.place()),
      onExplain: services.explain,
      isEntryOpen: () => services.place().entry !== null,
    });
    this.#panel = new EntryPanel(
      services,
      (step) => this.#open(this.timeline.list.neighbour(step)),
      (item) => this.timeline.refresh(item),
    );
    const onclick = () => toggle.setAttribute("aria-expanded", String(this.element.classList.toggle("shows-facets")));
    /** @type {HTMLElement} */
    const toggle = button(
      { class: "button facets-toggle", "aria-expanded": "false", "aria-controls": "facets", onclick },
      icon("filter"),
      "Filters",
    );
    const toolbar = h(
      "div",
      { class: "toolbar" },
      this.searchBox.element,
      this.#range.element,
      toggle,
      exportMenu(services),
    );
    const columns = h("div", { class: "workspace" }, this.#facets.element, this.timeline.element, this.#panel.element);
    /** @type {HTMLElement} */
    this.element = h("div", { class: "entries-view" }, toolbar, this.searchBox.error, this.#histogram.element, columns);
    window.addEventListener("resize", () => this.#panel.element.open && this.#panel.fit(), { signal: services.signal });
  }

  /** @param {Place} place */
  show(place) {
    const before = this.#place;
    this.#place = place;
    if (place.q !== before?.q || place.order !== before.order) this.#search(place);
    if (JSON.stringify(place.entry) !== JSON.stringify(before?.entry ?? null) || this.#chosen) this.#showEntry(place);
  }

  /** @param {Item | undefined} item */
  #open(item) {
    this.#chosen = item;
    if (item) this.#services.go({ entry: this.#services.positionOf(item.entry) });
  }

  /** @param {Place} place */
  #findOpen({ entry: position }) {
    return position ? this.timeline.items.find(({ entry }) => this.#services.isAt(entry, position)) : undefined;
  }

  /** @param {Place} place */
  #showEntry(place) {
    const item = this.#chosen ?? this.#findOpen(place);
    const hadFocus = this.#panel.element.matches(":focus-within");
    this.#chosen = undefined;
    this.element.classList.toggle("has-entry", place.entry !== null);
    if (place.entry) this.#panel.open(place.entry, item);
    else this.#panel.close();
    this.timeline.list.markOpen(item);
    if (!place.entry && hadFocus) this.timeline.list.focus();
  }

  /** @param {Place} place */
  async #search(place) {
    this.#running.abort();
    this.#running = new AbortController();
    const signal = AbortSignal.any([this.#services.signal, this.#running.signal]);
    this.searchBox.show(place.q);
    this.#range.show(place.q);
    this.#facets.expire();
    this.timeline.showTotal(null);
    const listed = this.timeline.search(place, signal).catch((error) => this.searchBox.showError(describeError(error)));
    await Promise.all([listed, this.#count(place.q, signal)]);
    if (signal.aborted) return;
    performance.mark("sealog-viewer:ready");
    if (this.#place?.entry) this.timeline.list.markOpen(this.#findOpen(this.#place));
    await this.#facets.load(place.q, signal);
  }

  /** @param {string} q @param {AbortSignal} signal */
  async #count(q, signal) {
    const total = await this.#histogram.load(q, signal);
    if (!signal.aborted) this.timeline.showTotal(total);
  }

  /**
   * Counts again after new entries. It rests ten times as long as it counts, so that an open page cannot burden
   * a large log.
   */
  async #recount() {
    const wasIdle = this.#counts === "idle";
    this.#counts = "stale";
    if (!wasIdle) return;
    while (this.#counts === "stale" && !this.#services.signal.aborted) {
      this.#counts = "counting";
      const [{ q }, signal, began] = [this.#services.place(), this.#running.signal, performance.now()];
      await this.#count(q, signal);
      await this.#facets.load(q, signal);
      await pause(Math.max(MIN_RECOUNT_PAUSE, 10 * (performance.now() - began)), signal);
    }
    this.#counts = "idle";
  }

  /** @param {Item[]} items */
  #onVerdicts(items) {
    const { notices, explain } = this.#services;
    this.#panel.refresh();
    const reasons = new Set(items.map(({ verdict }) => verdict.state === "unchecked" && verdict.reason));
    const [reason, level] = GENERAL_DOUBTS.find(([one]) => reasons.has(one)) ?? [];
    if (reason && level)
      notices.show(
        "doubt",
        level,
        items.some(({ verdict }) => verdict.state === "verified")
          ? "Some entries cannot be verified."
          : "Entries cannot be verified.",
        DOUBTS[reason],
        button({ class: "button", onclick: explain }, "About the checks"),
      );
    else if (items.length > 0 && !reasons.has("pending")) notices.remove("doubt");
  }
}
