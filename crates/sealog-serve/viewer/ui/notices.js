// The messages above the list: alarms about the whole log, and the progress of an export.

import { h } from "./dom.js";
import { icon } from "./icons.js";

/** @import { Child } from "./dom.js" */

const ICONS = /** @type {const} */ ({ info: "unchecked", warning: "warning", alarm: "failed" });

export class Notices {
  element = h("div", { class: "notices" });
  /** @type {Map<string, HTMLElement>} */
  #shown = new Map();

  /**
   * Replaces the notice of the same name.
   * @param {string} name
   * @param {keyof typeof ICONS} level
   * @param {string} heading
   * @param {Child} body
   * @param {Child} [action]
   */
  show(name, level, heading, body, action) {
    const words = h("p", {}, h("strong", {}, heading), " ", body);
    const notice = h(
      "div",
      { class: `notice notice-${level}`, role: level === "info" ? "status" : "alert" },
      icon(ICONS[level]),
      words,
      action,
    );
    const earlier = this.#shown.get(name);
    // A screen reader would read the same alert out again.
    if (earlier?.textContent === notice.textContent) return;
    if (earlier) earlier.replaceWith(notice);
    else this.element.append(notice);
    this.#shown.set(name, notice);
  }

  /** @param {string} name */
  remove(name) {
    this.#shown.get(name)?.remove();
    this.#shown.delete(name);
  }
}
