// The most frequent values among the matching entries. A click narrows the search to a value.

import { TIME_ZONE, number } from "../data/format.js";
import { term, terms, toggleTerm } from "../data/search.js";
import { button, cut, fill, h } from "./dom.js";
import { icon } from "./icons.js";

/** @import { Services } from "./app.js" */

const SHOWN = 6;
/** More are fetched than shown, for the search box to complete. */
const FETCHED = 50;
const TITLES = { tenant: "Tenants", outcome: "Outcomes", action: "Top actions", actor: "Top actors" };

export class Facets {
  /**
   * The values that have been seen for each key.
   * @type {Map<string, string[]>}
   */
  seen = new Map();
  element = h("aside", { class: "facets", id: "facets", "aria-label": "Most frequent values" });
  #services;
  /** @type {Map<string, HTMLElement>} */
  #lists = new Map();

  /** @param {Services} services */
  constructor(services) {
    this.#services = services;
    for (const [key, title] of Object.entries(TITLES).filter(([name]) => name !== "tenant" || !services.hasOneTenant)) {
      const list = h("ul");
      this.#lists.set(key, list);
      this.element.append(h("section", { "data-key": key }, h("h2", {}, title), list));
    }
  }

  /** Marks the counts as out of date. */
  expire() {
    for (const list of this.#lists.values()) list.setAttribute("aria-busy", "true");
  }

  /**
   * One count at a time, and the actors last, since counting those reads every match.
   * @param {string} q
   * @param {AbortSignal} signal
   */
  async load(q, signal) {
    for (const [key, list] of this.#lists) {
      const answer = await this.#services.api
        .count({ q, by: key, limit: FETCHED, timezone: TIME_ZONE }, signal)
        .catch(() => null);
      if (signal.aborted) return;
      const groups = (answer?.groups ?? []).flatMap(({ value, count }) => (value === null ? [] : [{ value, count }]));
      this.seen.set(
        key,
        [...new Set([...groups.map(({ value }) => value), ...(this.seen.get(key) ?? [])])].slice(0, 4 * FETCHED),
      );
      const rows = groups.slice(0, SHOWN).map((group) => this.#row(q, key, group, answer?.count ?? 1));
      const hadFocus = list.matches(":focus-within");
      fill(list, ...rows, !answer && h("li", { class: "none" }, "Not counted"));
      if (hadFocus) list.querySelector("button")?.focus();
      list.setAttribute("aria-busy", "false");
    }
  }

  /** @param {string} q @param {string} key @param {{ value: string, count: number }} group @param {number} total */
  #row(q, key, { value, count }, total) {
    const [only, label] = [term(key, value), cut(value, 200)];
    const toggle = (/** @type {string} */ added) => () =>
      this.#services.go({ q: toggleTerm(this.#services.place().q, added) });
    const choose = button(
      { class: "facet", title: label, "aria-pressed": String(terms(q).includes(only)), onclick: toggle(only) },
      h("bdi", {}, label),
      h("span", { class: "count" }, number(count)),
    );
    choose.style.setProperty("--share", String(count / total));
    const exclude = button(
      { class: "icon-button", "aria-label": `Leave out ${label}`, title: "Leave out", onclick: toggle(`-${only}`) },
      icon("minus"),
    );
    return h("li", {}, choose, exclude);
  }
}
