// The frame around the views: the header, the notices, and where the reader is.

import { Memory } from "../data/memory.js";
import { readPlace, writePlace } from "../data/place.js";
import { Verifier } from "../data/verifier.js";
import { button, cut, h } from "./dom.js";
import { EntriesView } from "./entries-view.js";
import { icon } from "./icons.js";
import { Notices } from "./notices.js";
import { drawStatus } from "./status-view.js";
import { openTrustDialog } from "./trust-dialog.js";
import { describeAlarm } from "./words.js";

/** @import { Entry } from "../check/entry.js" */
/** @import { Api, Session } from "../data/api.js" */
/** @import { Place, Position } from "../data/place.js" */
/** @import { Alarm } from "../data/verifier.js" */
/**
 * @typedef {object} Setup
 * @property {Api} api
 * @property {Session} session
 * @property {URL} base
 * @property {string[]} keys The keys that the host page pins.
 * @property {boolean} isStandalone Whether the viewer has the page to itself, with its URL and its keyboard.
 * @property {() => void} restart
 * @property {() => void} toggleTheme
 * @property {AbortSignal} signal Ends all that the viewer is doing.
 */
/**
 * What every part of the page may use.
 * @typedef {Setup & {
 *   verifier: Verifier, notices: Notices, hasOneTenant: boolean, explain: () => void,
 *   place: () => Place, go: (change: Partial<Place>) => void,
 *   positionOf: (entry: Entry) => Position, isAt: (entry: Entry, position: Position) => boolean,
 * }} Services
 */

const KEY_LABELS = {
  reader: "Key pinned by you",
  host: "Key pinned by this site",
  "first-visit": "Key from first visit",
  none: "No key",
};
/** Beyond this, more alarms would only push the list off the screen. */
const MAX_ALARMS = 3;

export class App {
  #services;
  #place;
  #entries;
  #status = h("div", { class: "status-view" });
  #statusLoad = new AbortController();
  #tabs;
  /** @type {Set<string>} */
  #alarms = new Set();

  /** @param {Setup} setup */
  constructor(setup) {
    const { api, base, session, keys, isStandalone, signal } = setup;
    this.#place = readPlace(isStandalone ? location.hash : "");
    /** @type {Services} */
    const services = {
      ...setup,
      verifier: new Verifier(api, new Memory(base), session, keys, (alarm) => this.#raise(alarm)),
      notices: new Notices(),
      hasOneTenant: session.tenants !== "*" && session.tenants.length === 1,
      explain: () => openTrustDialog(this.element, services),
      place: () => this.#place,
      go: (change) => this.#go(change),
      positionOf: ({ tenant, seq, log }) => ({ tenant, seq, log: log === session.log ? null : log }),
      isAt: (entry, { tenant, seq, log }) =>
        entry.seq === seq && entry.tenant === tenant && entry.log === (log ?? session.log),
    };
    this.#services = services;
    this.#entries = new EntriesView(services);
    const tab = (/** @type {Place["view"]} */ view, /** @type {string} */ name) =>
      button({ "data-view": view, onclick: () => this.#go({ view, entry: null }) }, name);
    // A reader who may see only some of a tenant's entries is not given the status.
    this.#tabs = session.narrowed ? [] : [tab("entries", "Entries"), tab("status", "Status")];
    const main = h(
      isStandalone ? "main" : "div",
      { class: "main" },
      services.notices.element,
      this.#entries.element,
      this.#status,
    );
    /** @type {HTMLElement} */
    this.element = h("div", { class: "app" }, this.#header(), main);
    const keyboard = isStandalone ? document : this.element;
    keyboard.addEventListener("keydown", (event) => event instanceof KeyboardEvent && this.#onKey(event), { signal });
    if (isStandalone) window.addEventListener("popstate", () => this.show(readPlace(location.hash)), { signal });
  }

  #header() {
    const { session, verifier, explain, isStandalone, toggleTheme } = this.#services;
    const name = session.tenants === "*" ? "All tenants" : session.tenants.join(", ");
    const trust = button(
      { class: "quiet trust-button", title: "How entries are checked", onclick: explain },
      icon("key"),
      h("span", {}, KEY_LABELS[verifier.keySource]),
    );
    return h(
      isStandalone ? "header" : "div",
      { class: "top" },
      h(
        "div",
        { class: "brand" },
        icon("verified"),
        h(isStandalone ? "h1" : "h2", {}, "Audit log"),
        h("bdi", { title: session.log }, cut(name, 200)),
      ),
      this.#tabs.length > 0 && h("nav", { "aria-label": "Audit log views" }, ...this.#tabs),
      trust,
      isStandalone &&
        button(
          {
            class: "icon-button",
            "aria-label": "Switch between light and dark",
            title: "Light or dark",
            onclick: toggleTheme,
          },
          icon("theme"),
        ),
    );
  }

  /** @param {Partial<Place>} change */
  #go(change) {
    const [before, place] = [this.#place, { ...this.#place, ...change }];
    if (this.#services.isStandalone && writePlace(place) !== writePlace(before)) {
      // Stepping through entries would otherwise fill the history.
      const isStep = before.entry && place.entry && place.q === before.q;
      history[isStep ? "replaceState" : "pushState"](null, "", location.pathname + location.search + writePlace(place));
    }
    this.show(place);
  }

  /**
   * Call it once the element is in the page.
   * @param {Place} place
   */
  show(place = this.#place) {
    const isStatus = place.view === "status" && this.#tabs.length > 0;
    this.#place = isStatus ? { ...place, entry: null } : place;
    for (const tab of this.#tabs) tab.setAttribute("aria-current", tab.dataset.view === place.view ? "page" : "false");
    [this.#entries.element.hidden, this.#status.hidden] = [isStatus, !isStatus];
    this.#entries.show(this.#place);
    this.#statusLoad.abort();
    this.#statusLoad = new AbortController();
    if (isStatus) drawStatus(this.#status, this.#services, this.#statusLoad.signal);
  }

  /**
   * An alarm stays, even if later answers look sound again.
   * @param {Alarm} alarm
   */
  #raise(alarm) {
    const { notices, explain } = this.#services;
    const level = alarm.kind === "rollback" || alarm.kind === "fork" ? "alarm" : "warning";
    const name = `${level} ${alarm.kept.origin}`;
    const others = [...this.#alarms.add(name)].filter((one) => one.startsWith(level));
    if (others.indexOf(name) < MAX_ALARMS)
      notices.show(
        name,
        level,
        ...describeAlarm(alarm),
        button({ class: "button", onclick: explain }, "About the checks"),
      );
    else
      notices.show(
        level,
        level,
        "More tenants are affected.",
        `The same kind of problem was found for ${others.length - MAX_ALARMS} more.`,
      );
  }

  /** @param {KeyboardEvent} event */
  #onKey(event) {
    const [target] = event.composedPath();
    const isBusy = target instanceof HTMLInputElement || this.element.querySelector(".trust") !== null;
    if (isBusy || event.defaultPrevented || event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key === "/") this.#entries.searchBox.focus();
    else if (event.key === "Escape" && this.#place.entry) this.#go({ entry: null });
    else if ((event.key === "j" || event.key === "k") && !this.#place.entry) this.#entries.timeline.list.focus();
    else return;
    event.preventDefault();
  }
}
