// Entries over time. Dragging across the bars, or Shift with the arrow keys, picks a time range.

import { barsOfDays, barsOfHours, needsHours } from "../data/buckets.js";
import { TIME_ZONE, entries, number } from "../data/format.js";
import { withTime } from "../data/search.js";
import { fill, h } from "./dom.js";

/** @import { Bars } from "../data/buckets.js" */
/** @import { Services } from "./app.js" */

const TICKS = 6;
/** @type {Record<string, number>} */
const STEPS = { ArrowLeft: -1, ArrowRight: 1, ArrowDown: -1, ArrowUp: 1, Home: -Infinity, End: Infinity };

export class Histogram {
  #services;
  /** @type {Bars} */
  #bars = barsOfDays([]);
  /**
   * The bar under the pointer or the keyboard's cursor, and the bar where the selection began.
   * @type {number | null}
   */
  #at = null;
  /** @type {number | null} */
  #anchor = null;
  #caption = h("span", { class: "caption" });
  #reading = h("span", { class: "reading" });
  #axis = h("div", { class: "axis", "aria-hidden": "true" });
  /** @type {HTMLElement} */
  #plot = h("div", {
    class: "plot",
    role: "slider",
    tabindex: 0,
    "aria-label": "Time range. Hold Shift to select several bars, and press Enter to search them.",
    "aria-valuemin": 0,
    "aria-valuenow": 0,
    onpointerdown: (event) => this.#onPointerDown(event),
    onpointermove: (event) => this.#select(this.#barAt(event), this.#anchor),
    onpointerup: () => this.#anchor !== null && this.#pick(),
    onpointerleave: () => this.#select(null, null),
    onpointercancel: () => this.#select(null, null),
    onblur: () => this.#select(null, null),
    onkeydown: (event) => this.#onKey(event),
  });
  element = h(
    "section",
    { class: "histogram card", "aria-label": "Entries over time" },
    h("header", {}, this.#caption, this.#reading),
    this.#plot,
    this.#axis,
  );

  /** @param {Services} services */
  constructor(services) {
    this.#services = services;
  }

  /**
   * Gives the number of matching entries, or `null` if they could not be counted.
   * @param {string} q
   * @param {AbortSignal} signal
   */
  async load(q, signal) {
    const count = (/** @type {string} */ by) => this.#services.api.count({ q, by, timezone: TIME_ZONE }, signal);
    this.element.setAttribute("aria-busy", "true");
    try {
      const days = await count("day");
      const bars = needsHours(days.groups) ? barsOfHours((await count("hour")).groups) : barsOfDays(days.groups);
      const isCut = days.groups.reduce((sum, group) => sum + group.count, 0) < days.count;
      this.#draw(
        bars,
        days.count === 0
          ? "There is nothing to chart."
          : `Entries per ${bars.unit}${isCut ? ", for the earliest days only" : ""}`,
      );
      return days.count;
    } catch {
      if (!signal.aborted) this.#draw(barsOfDays([]), "The entries could not be counted.");
      return null;
    }
  }

  /** @param {Bars} bars @param {string} caption */
  #draw(bars, caption) {
    const { buckets } = (this.#bars = bars);
    const most = Math.max(1, ...buckets.map(({ count }) => count));
    const columns = buckets.map(({ count }) => {
      const column = h("div", { class: count > 0 ? "bar" : "bar bar-empty" });
      column.style.setProperty("--share", String(count / most));
      return column;
    });
    const every = Math.ceil(buckets.length / TICKS);
    const ticks = buckets
      .filter((_, at) => at % every === 0)
      .map(({ label }, at) => {
        const width = Math.min(every, buckets.length - at * every);
        const tick = h("span", {}, width > every / 2 && label);
        tick.style.setProperty("--bars", String(width));
        return tick;
      });
    fill(this.#plot, ...columns);
    fill(this.#axis, ...ticks);
    fill(this.#caption, caption, buckets.length > 0 && h("span", {}, `up to ${number(most)}`));
    this.#plot.setAttribute("aria-valuemax", String(Math.max(0, buckets.length - 1)));
    this.element.setAttribute("aria-busy", "false");
    this.#select(null, null);
  }

  /** @param {number} index */
  #clamp(index) {
    return this.#bars.buckets.length === 0 ? null : Math.max(0, Math.min(index, this.#bars.buckets.length - 1));
  }

  /** @param {PointerEvent} event */
  #barAt(event) {
    const { left, width } = this.#plot.getBoundingClientRect();
    return this.#clamp(Math.floor(((event.clientX - left) / width) * this.#bars.buckets.length));
  }

  /** The indexes of the selection's first bar and of the bar after its last. */
  #span() {
    const ends = this.#at === null ? null : [this.#at, this.#anchor ?? this.#at];
    return ends ? [Math.min(...ends), Math.max(...ends) + 1] : [0, 0];
  }

  /** @param {number | null} at @param {number | null} anchor */
  #select(at, anchor) {
    [this.#at, this.#anchor] = [at, anchor];
    const [start, end] = this.#span();
    [...this.#plot.children].forEach((bar, index) => bar.classList.toggle("selected", start <= index && index < end));
    const chosen = this.#bars.buckets.slice(start, end);
    const labels = [...new Set([chosen[0]?.label, chosen.at(-1)?.label])].join(" to ");
    const reading = `${this.#bars.unit === "week" ? `Week${chosen.length > 1 ? "s" : ""} of ` : ""}${labels}: ${entries(chosen.reduce((sum, { count }) => sum + count, 0))}`;
    fill(
      this.#reading,
      at === null ? this.#bars.buckets.length > 0 && "Drag to pick a time range" : h("b", {}, reading),
    );
    this.#plot.setAttribute("aria-valuenow", String(at ?? 0));
    this.#plot.setAttribute("aria-valuetext", at === null ? "No bar is selected" : reading);
  }

  #pick() {
    const chosen = this.#bars.buckets.slice(...this.#span());
    this.#select(null, null);
    if (chosen.length > 0)
      this.#services.go({
        q: withTime(this.#services.place().q, this.#bars.range(chosen[0], chosen[chosen.length - 1])),
      });
  }

  /** @param {PointerEvent} event */
  #onPointerDown(event) {
    if (event.button !== 0) return;
    this.#plot.setPointerCapture(event.pointerId);
    this.#select(this.#barAt(event), this.#barAt(event));
  }

  /** @param {KeyboardEvent} event */
  #onKey(event) {
    const step = STEPS[event.key];
    if (event.key === "Enter") this.#pick();
    else if (event.key === "Escape") this.#select(null, null);
    else if (step) {
      event.preventDefault();
      const from = this.#at ?? (step < 0 ? this.#bars.buckets.length : -1);
      this.#select(this.#clamp(from + step), event.shiftKey ? (this.#anchor ?? this.#at) : null);
    }
  }
}
