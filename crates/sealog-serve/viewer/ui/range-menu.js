// Picks a time range. The range is only ever a term of the search, so there is one thing to share.

import { TIME_ZONE, calendarDay } from "../data/format.js";
import { dayRange, timeOf, withTime } from "../data/search.js";
import { button, fill, h, menu } from "./dom.js";
import { icon } from "./icons.js";

/** @import { Services } from "./app.js" */

const PRESETS = new Map([
  ["", "All time"],
  ["time:1h", "Last hour"],
  ["time:today", "Today"],
  ["time:24h", "Last 24 hours"],
  ["time:7d", "Last 7 days"],
  ["time:30d", "Last 30 days"],
]);

export class RangeMenu {
  #label = h("span");
  #first = h("input", { type: "date", max: "9999-12-31" });
  #last = h("input", { type: "date", max: "9999-12-31" });

  /** @param {Services} services */
  constructor(services) {
    const choose = (/** @type {string} */ time) => {
      close();
      services.go({ q: withTime(services.place().q, time) });
    };
    const days = h(
      "div",
      { class: "days" },
      h("label", {}, "First day", this.#first),
      h("label", {}, "Last day", this.#last),
      h("p", {}, `Both days are included, in the time zone ${TIME_ZONE}.`),
      button(
        { class: "button primary", onclick: () => choose(dayRange(this.#first.value, this.#last.value)) },
        "Show these days",
      ),
    );
    const presets = [...PRESETS].map(([time, name]) =>
      button({ class: "menu-item", onclick: () => choose(time) }, name),
    );
    const { element, close } = menu("range", [icon("calendar"), this.#label], ...presets, days);
    this.element = element;
  }

  /** @param {string} q */
  show(q) {
    const time = timeOf(q);
    const [, first = "", last = first] = /^time:(\d{4}-\d\d-\d\d)(?:\.\.(\d{4}-\d\d-\d\d))?$/.exec(time) ?? [];
    [this.#first.value, this.#last.value] = [first, last];
    fill(
      this.#label,
      PRESETS.get(time) ?? (first ? [...new Set([first, last])].map(calendarDay).join(" to ") : "Custom range"),
    );
  }
}
