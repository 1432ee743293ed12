// The search box, which completes keys and values.

import { completions } from "../data/search.js";
import { button, cut, fill, h } from "./dom.js";
import { icon } from "./icons.js";

const MAX_CHOICES = 9;

export class SearchBox {
  #onSearch;
  #seen;
  /** @type {ReturnType<typeof completions> | null} */
  #offer = null;
  #active = -1;
  #input = h("input", {
    type: "text",
    role: "combobox",
    placeholder: "Search, or try outcome:denied",
    autocomplete: "off",
    autocapitalize: "off",
    spellcheck: "false",
    enterkeyhint: "search",
    "aria-label": "Search",
    "aria-autocomplete": "list",
    "aria-expanded": "false",
    "aria-controls": "choices",
    "aria-describedby": "search-error",
    oninput: () => this.#suggest(),
    onclick: () => this.#suggest(),
    onblur: () => this.#setOffer(null),
    onkeydown: (event) => this.#onKey(event),
  });
  #choices = h("ul", { id: "choices", role: "listbox", "aria-label": "Completions" });
  // Pressing on the panel must not take the focus from the box.
  #panel = h(
    "div",
    { class: "menu-panel choices", hidden: true, onmousedown: (event) => event.preventDefault() },
    this.#choices,
    h(
      "p",
      {},
      "A word matches anywhere in an entry. Put - before a term to leave it out, and quotes around a value with spaces.",
    ),
  );
  #clear = button(
    { class: "icon-button", "aria-label": "Clear the search box", onclick: () => this.#submit("") },
    icon("close"),
  );
  error = h("p", { class: "search-error", id: "search-error", role: "alert" });
  element = h(
    "div",
    { class: "search", role: "search" },
    icon("search"),
    this.#input,
    h("kbd", { "aria-hidden": "true" }, "/"),
    this.#clear,
    this.#panel,
  );

  /** @param {(q: string) => void} onSearch @param {Map<string, string[]>} seen Values that are known to occur. */
  constructor(onSearch, seen) {
    this.#onSearch = onSearch;
    this.#seen = seen;
  }

  /** @param {string} q */
  show(q) {
    this.#input.value = q;
    this.showError("");
  }

  /** @param {string} message */
  showError(message) {
    fill(this.error, message);
    this.#input.setAttribute("aria-invalid", String(message !== ""));
  }

  focus() {
    this.#input.focus();
  }

  /** @param {string} q */
  #submit(q) {
    this.#setOffer(null);
    this.#input.focus();
    this.#onSearch(q.trim());
  }

  #suggest() {
    const offer = completions(this.#input.value, this.#input.selectionStart ?? 0, this.#seen);
    this.#setOffer(offer.choices.length > 0 ? { ...offer, choices: offer.choices.slice(0, MAX_CHOICES) } : null);
  }

  /** @param {ReturnType<typeof completions> | null} offer @param {number} active */
  #setOffer(offer, active = -1) {
    [this.#offer, this.#active] = [offer, active];
    const options = (offer?.choices ?? []).map(({ text, hint }, at) => {
      const attributes = {
        id: `choice-${at}`,
        role: "option",
        "aria-selected": String(at === active),
        onclick: () => this.#accept(at),
      };
      return h("li", attributes, h("code", {}, cut(text, 100)), h("span", {}, hint));
    });
    fill(this.#choices, ...options);
    this.#panel.hidden = !offer;
    this.#input.setAttribute("aria-expanded", String(Boolean(offer)));
    if (active < 0) this.#input.removeAttribute("aria-activedescendant");
    else this.#input.setAttribute("aria-activedescendant", `choice-${active}`);
  }

  /**
   * A key leads on to its values. A value completes the term, so the search is run.
   * @param {number} at
   */
  #accept(at) {
    if (!this.#offer) return;
    const { start, end, choices } = this.#offer;
    this.#input.setRangeText(choices[at].text, start, end, "end");
    if (choices[at].text.endsWith(" ")) this.#submit(this.#input.value);
    else this.#suggest();
  }

  /** @param {KeyboardEvent} event */
  #onKey(event) {
    const [offer, { key }] = [this.#offer, event];
    if (event.isComposing) return;
    const isMidTerm = offer !== null && offer.end > offer.start;
    if ((key === "Enter" && this.#active >= 0) || (key === "Tab" && isMidTerm && !event.shiftKey))
      this.#accept(Math.max(this.#active, 0));
    else if (key === "Enter") this.#submit(this.#input.value);
    else if (key === "ArrowDown" && !offer) this.#suggest();
    else if (key === "ArrowDown" && offer) this.#setOffer(offer, (this.#active + 1) % offer.choices.length);
    else if (key === "ArrowUp" && offer)
      this.#setOffer(offer, (this.#active > 0 ? this.#active : offer.choices.length) - 1);
    else if (key === "Escape" && offer) this.#setOffer(null);
    else return;
    event.preventDefault();
    event.stopPropagation();
  }
}
