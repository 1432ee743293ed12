// Builds elements. Every string that reaches the page goes through here, and only ever becomes text.

/** @typedef {Node | string | null | undefined | false} Child */
/** @typedef {Record<string, string | number | boolean | null | undefined | ((event: any) => unknown)>} Attributes */

// Characters that cannot be seen, or that reorder their neighbours, could make one name look like
// another. The two joiners are left alone, because emoji and several scripts need them.
const HIDDEN =
  /((?![\n\t])[\p{Cc}\p{Cs}\p{Bidi_Control}\u00ad\u200b\u2028\u2029\u2060-\u2064\ufeff\u{e0000}-\u{e007f}])/gu;

/** @param {string} character */
const codePoint = (character) => `U+${(character.codePointAt(0) ?? 0).toString(16).toUpperCase().padStart(4, "0")}`;

/** @param {Child} child @returns {(Node | string)[]} */
function nodes(child) {
  if (typeof child !== "string") return child ? [child] : [];
  return child
    .split(HIDDEN)
    .map((piece, at) => (at % 2 === 0 ? piece : h("span", { class: "escape" }, codePoint(piece))));
}

/**
 * Replaces an element's content.
 * @param {Element} element
 * @param {Child[]} children
 */
export function fill(element, ...children) {
  element.replaceChildren(...children.flatMap(nodes));
}

/**
 * Makes an element. A function under a name such as `onclick` becomes a listener.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value === true) element.setAttribute(name, "");
    else if (value || value === 0) element.setAttribute(name, String(value).replace(HIDDEN, codePoint));
  }
  if (children.length > 0) fill(element, ...children);
  return element;
}

/** @param {Attributes} attributes @param {Child[]} children */
export const button = (attributes, ...children) => h("button", { type: "button", ...attributes }, ...children);

/**
 * Any value as text. In an altered entry, a field can hold anything.
 * @param {unknown} value
 */
export const text = (value) => (typeof value === "string" ? value : (JSON.stringify(value) ?? ""));

/** @param {string} whole @param {number} length */
export const cut = (whole, length) =>
  whole.length > length ? `${whole.slice(0, length).replace(/\p{Cs}$/u, "")}…` : whole;

/** @param {string[]} headings @param {HTMLElement[]} rows @param {Attributes} attributes */
export function table(headings, rows, attributes = {}) {
  const head = h("thead", {}, h("tr", {}, ...headings.map((heading) => h("th", { scope: "col" }, heading))));
  return h("table", attributes, head, h("tbody", {}, ...rows));
}

/**
 * A button that opens a small panel below itself.
 * @param {string} name
 * @param {Child[]} label
 * @param {Child[]} content
 */
export function menu(name, label, ...content) {
  const summary = h("summary", { class: "button" }, ...label);
  const element = h("details", { class: `menu ${name}` }, summary, h("div", { class: "menu-panel" }, ...content));
  const closeIfOutside = (/** @type {Event} */ event) => {
    if (!event.composedPath().includes(element)) element.open = false;
  };
  element.addEventListener("toggle", () => {
    for (const type of ["pointerdown", "keyup"]) {
      if (element.open) document.addEventListener(type, closeIfOutside);
      else document.removeEventListener(type, closeIfOutside);
    }
  });
  const close = () => {
    element.open = false;
    summary.focus();
  };
  element.addEventListener("keydown", (event) => {
    if (event.key !== "Escape" || !element.open) return;
    event.stopPropagation();
    close();
  });
  return { element, close };
}
