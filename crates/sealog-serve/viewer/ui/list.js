// The rows, under a heading for each day. The list is one tab stop, and the arrow keys move within it.

import { longDay } from "../data/format.js";
import { button, h } from "./dom.js";
import { drawRow } from "./row.js";

/** @import { Item } from "../data/feed.js" */

/** @type {Record<string, number>} */
const STEPS = { ArrowDown: 1, j: 1, ArrowUp: -1, k: -1, PageDown: 10, PageUp: -10, End: Infinity, Home: -Infinity };
/** Rows are laid out in groups, and the browser skips the groups that are out of sight. */
const GROUP_SIZE = 100;

export class List {
  element = h("div", { class: "list", onkeydown: (event) => this.#onKey(event) });
  /** @type {Map<Item, HTMLElement>} */
  #rows = new Map();
  /** @type {Item[]} */
  #items = [];
  /** @type {Item | undefined} */
  #tabStop;
  /** @type {Item | undefined} */
  #open;
  #day = "";
  /** @type {HTMLElement | null} */
  #group = null;
  #onOpen;

  /** @param {(item: Item) => void} onOpen */
  constructor(onOpen) {
    this.#onOpen = onOpen;
  }

  /**
   * Shows these items and no others.
   * @param {Item[]} items
   * @param {Item[]} fresh Those to highlight for a moment.
   */
  show(items, fresh = []) {
    const earlier = this.#rows;
    [this.#rows, this.#items, this.#day] = [new Map(), [], ""];
    this.element.replaceChildren();
    this.append(items, earlier);
    for (const item of fresh) {
      const row = this.#rows.get(item);
      row?.classList.add("fresh");
      row?.addEventListener("animationend", () => row.classList.remove("fresh"));
    }
  }

  /** @param {Item[]} items @param {Map<Item, HTMLElement>} [earlier] Rows that can be used again. */
  append(items, earlier) {
    for (const item of items) {
      const row = earlier?.get(item) ?? this.#makeRow(item);
      const group = this.#groupFor(longDay(item.entry.record.fields.time));
      group.append(h("li", {}, row));
      group.style.setProperty("--rows", String(group.childElementCount));
      this.#rows.set(item, row);
      this.#items.push(item);
    }
    if (!this.#tabStop || !this.#rows.has(this.#tabStop)) this.#setTabStop(this.#items[0]);
  }

  /** @param {string} day */
  #groupFor(day) {
    if (day !== this.#day) this.element.append(h("h3", { class: "day" }, day));
    if (day !== this.#day || !this.#group || this.#group.childElementCount >= GROUP_SIZE) {
      this.#group = this.element.appendChild(h("ul"));
    }
    this.#day = day;
    return this.#group;
  }

  /** @param {Item} item */
  #makeRow(item) {
    const row = button({
      class: "row",
      tabindex: -1,
      onclick: () => this.#onOpen(item),
      onfocus: () => this.#setTabStop(item),
    });
    drawRow(row, item);
    return row;
  }

  /** @param {Item} item */
  redraw(item) {
    const row = this.#rows.get(item);
    if (row) drawRow(row, item);
  }

  /** @param {Item | undefined} item */
  #rowOf(item) {
    return item && this.#rows.get(item);
  }

  /** @param {Item | undefined} item */
  #setTabStop(item) {
    this.#rowOf(this.#tabStop)?.setAttribute("tabindex", "-1");
    this.#rowOf(item)?.setAttribute("tabindex", "0");
    this.#tabStop = item;
  }

  /** @param {Item | undefined} item */
  markOpen(item) {
    this.#rowOf(this.#open)?.removeAttribute("aria-current");
    this.#open = item;
    const row = this.#rowOf(item);
    if (!row) return;
    row.setAttribute("aria-current", "true");
    row.scrollIntoView({ block: "nearest" });
    this.#setTabStop(item);
  }

  /** @param {Item} [item] By default, the row that last had the focus. */
  focus(item = this.#tabStop) {
    this.#rowOf(item)?.focus();
  }

  /**
   * The item so many rows from the present one, or the first or last.
   * @param {number} step
   */
  neighbour(step) {
    const at = this.#tabStop ? this.#items.indexOf(this.#tabStop) : 0;
    return this.#items.at(Math.max(0, Math.min(at + step, this.#items.length - 1)));
  }

  /** @param {KeyboardEvent} event */
  #onKey(event) {
    const step = STEPS[event.key];
    const item = step && !event.ctrlKey && !event.metaKey && !event.altKey ? this.neighbour(step) : undefined;
    if (!item) return;
    event.preventDefault();
    this.#rowOf(item)?.focus();
    if (this.#open) this.#onOpen(item);
  }
}
