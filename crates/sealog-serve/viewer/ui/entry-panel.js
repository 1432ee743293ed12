// The panel that shows one entry: beside the list if there is room, and otherwise over it.

import { hasStatus } from "../data/api.js";
import { number } from "../data/format.js";
import { button, cut, fill, h, text } from "./dom.js";
import { entryBody } from "./entry-body.js";
import { icon } from "./icons.js";
import { describeError } from "./words.js";

/** @import { Item } from "../data/feed.js" */
/** @import { Position } from "../data/place.js" */
/** @import { Services } from "./app.js" */

export class EntryPanel {
  #services;
  #onLoaded;
  #loading = new AbortController();
  /** @type {{ item: Item, verdict: Item["verdict"] } | null} */
  #drawn = null;
  #title = h("h2", { id: "entry-title", tabindex: -1, autofocus: true });
  #subtitle = h("p");
  #body = h("div", { class: "panel-body" });
  element;

  /** @param {Services} services @param {(step: number) => void} onStep @param {(item: Item) => void} onLoaded */
  constructor(services, onStep, onLoaded) {
    this.#services = services;
    this.#onLoaded = onLoaded;
    const close = () => services.go({ entry: null });
    const tool = (
      /** @type {"up" | "down" | "close"} */ name,
      /** @type {string} */ label,
      /** @type {() => void} */ onclick,
    ) => button({ class: "icon-button", "aria-label": label, title: label, onclick }, icon(name));
    const tools = [
      tool("up", "Previous entry", () => onStep(-1)),
      tool("down", "Next entry", () => onStep(1)),
      tool("close", "Close the entry", close),
    ];
    const onkeydown = (/** @type {KeyboardEvent} */ { key, ctrlKey, metaKey }) =>
      (key === "j" || key === "k") && !ctrlKey && !metaKey && onStep(key === "j" ? 1 : -1);
    const header = h("div", { class: "panel-head" }, h("div", {}, this.#title, this.#subtitle), ...tools);
    this.element = h(
      "dialog",
      { class: "entry card", "aria-labelledby": "entry-title", oncancel: close, onkeydown },
      header,
      this.#body,
    );
  }

  /** @param {Position} position @param {Item | undefined} item The entry, if the list has it. */
  open(position, item) {
    this.#loading.abort();
    this.#loading = new AbortController();
    if (item) this.#draw(item);
    else this.#showMessage(position, "The entry is loading.");
    if (!item || item.entry.omittedBytes !== null) this.#load(position, item, this.#loading.signal);
    this.element.scrollTop = 0;
    this.fit();
  }

  /** Opens the panel in the way that suits the width. The style sheet decides which that is. */
  fit() {
    const isOver = getComputedStyle(this.element).getPropertyValue("--covers-list").trim() === "1";
    if (this.element.open && this.element.matches(":modal") === isOver) return;
    this.element.close();
    if (isOver) return this.element.showModal();
    // Showing the panel would scroll to its title, and so move the list.
    this.element.open = true;
    this.#title.focus({ preventScroll: true });
  }

  close() {
    this.#loading.abort();
    this.#drawn = null;
    this.element.close();
  }

  /** Draws the entry again if its verdict has come since. */
  refresh() {
    if (this.#drawn && this.#drawn.verdict !== this.#drawn.item.verdict) this.#draw(this.#drawn.item);
  }

  /** @param {Item} item */
  #draw(item) {
    const { record, seq, tenant } = item.entry;
    this.#drawn = { item, verdict: item.verdict };
    this.#fill(
      cut(text(record.fields.action), 300) || "Unreadable entry",
      { seq, tenant },
      entryBody(item, this.#services),
    );
  }

  /** @param {Position} position @param {string} message */
  #showMessage(position, message) {
    this.#drawn = null;
    this.#fill("Entry", position, [h("p", { role: "status" }, message)]);
  }

  /**
   * @param {string} title
   * @param {Pick<Position, "seq" | "tenant">} position
   * @param {import("./dom.js").Child[]} body
   */
  #fill(title, { seq, tenant }, body) {
    const hadFocus = this.#body.matches(":focus-within");
    fill(this.#title, h("bdi", {}, title));
    fill(this.#subtitle, `Entry ${number(seq)} of the tenant `, h("bdi", {}, cut(tenant, 300)));
    fill(this.#body, ...body);
    if (hadFocus) this.#title.focus({ preventScroll: true });
  }

  /** @param {Position} position @param {Item | undefined} listed @param {AbortSignal} signal */
  async #load(position, listed, signal) {
    const { api, verifier, isAt } = this.#services;
    try {
      const batch = await api.batch("entry", position, signal);
      const [[entry], [verdict]] = [batch.entries, await verifier.check(batch)];
      if (signal.aborted) return;
      // A genuine entry must not be able to stand in for another.
      const isAsked = entry && isAt(entry, position) && (!listed || listed.entry.record.text === entry.record.text);
      if (!isAsked)
        return this.#showMessage(position, "The server sent a different entry from the one that was asked for.");
      const item = Object.assign(listed ?? {}, { entry, verdict });
      this.#draw(item);
      this.#onLoaded(item);
    } catch (error) {
      const isAbsent = hasStatus(error, 404);
      if (!signal.aborted)
        this.#showMessage(
          position,
          isAbsent
            ? "There is no such entry among those that you may see. It may have been pruned."
            : describeError(error),
        );
    }
  }
}
