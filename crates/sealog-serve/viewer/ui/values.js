// Shows an entry's values. Anything long is shown in steps, so that a huge entry opens as fast as a small one.

import { number } from "../data/format.js";
import { differs, leaves, pairs } from "../data/paths.js";
import { pathKey, term } from "../data/search.js";
import { button, cut, fill, h, table, text } from "./dom.js";
import { icon } from "./icons.js";

/** @import { Child } from "./dom.js" */
/** @typedef {(term: string) => void} OnFilter */

const FIRST_CHARACTERS = 2000;
const ROWS_AT_ONCE = 100;
/** A longer value would not fit in a search. */
const MAX_SEARCHED = 1000;

/** @param {string} whole */
export function longText(whole) {
  const element = h("bdi");
  const draw = (/** @type {number} */ length) => {
    const more = button(
      { class: "link", onclick: () => draw(length * 10) },
      `Show more of these ${number(whole.length)} characters`,
    );
    fill(element, cut(whole, length), whole.length > length && more);
  };
  draw(FIRST_CHARACTERS);
  return element;
}

/**
 * A path that can wrap after each dot.
 * @param {string[]} path
 * @param {string} whole What to call the empty path.
 */
function pathText(path, whole) {
  const key = pathKey(path) || whole;
  return key.length > 200 ? longText(key) : h("bdi", {}, ...key.split(/(?<=\.)/).flatMap((step) => [step, h("wbr")]));
}

/**
 * Text that could be taken for another kind of value is quoted, so that `"1"` and `1` differ.
 * @param {unknown} value
 */
function jsonValue(value) {
  const isMistakable =
    typeof value === "string" && /^(?:$|\s|["[{]|(?:true|false|null|-?\d[\d.e+-]*)$)|\s$/.test(value);
  return h(
    "span",
    { class: typeof value === "string" ? null : "literal" },
    longText(isMistakable ? `"${value}"` : text(value)),
  );
}

/**
 * A name with its value, and a button that adds the value to the search.
 * @param {Child} name
 * @param {Child} shown
 * @param {{ key: string, value: unknown, onFilter: OnFilter }} [filter]
 */
export function field(name, shown, filter) {
  const value = filter && (typeof filter.value !== "object" || filter.value === null) ? text(filter.value) : "";
  const added =
    filter && value !== "" && value.length + filter.key.length <= MAX_SEARCHED ? term(filter.key, value) : null;
  const add =
    added &&
    button(
      {
        class: "icon-button",
        "aria-label": `Search for ${cut(added, 80)}`,
        title: "Add to the search",
        onclick: () => filter?.onFilter(added),
      },
      icon("filter"),
    );
  return h("div", { class: "field" }, h("dt", {}, name), h("dd", {}, h("span", { class: "value" }, shown), add));
}

/**
 * Adds rows to a parent in steps. Gives the button that takes the next step.
 * @param {Element} parent
 * @param {Iterator<HTMLElement>} rows
 */
function inSteps(parent, rows) {
  let next = rows.next();
  const step = () => {
    for (let count = 0; count < ROWS_AT_ONCE && !next.done; count++, next = rows.next()) parent.append(next.value);
    more.hidden = Boolean(next.done);
  };
  const more = button({ class: "link", onclick: step }, "Show more values");
  step();
  return more;
}

/**
 * Each value under its path.
 * @param {string} name
 * @param {unknown} value
 * @param {OnFilter} [onFilter]
 */
export function valueList(name, value, onFilter) {
  function* rows() {
    for (const leaf of leaves(value)) {
      const filter = onFilter && { key: pathKey([name, ...leaf.path]), value: leaf.value, onFilter };
      yield field(pathText(leaf.path, name), jsonValue(leaf.value), filter);
    }
  }
  const list = h("dl", { class: "paths" });
  return h("div", {}, list, inSteps(list, rows()));
}

/**
 * @param {unknown} before
 * @param {unknown} after
 * @param {boolean} isChanged Whether to list what differs, or what is the same.
 */
function pairTable(before, after, isChanged) {
  const side = (/** @type {unknown} */ value, /** @type {"del" | "ins"} */ tag) =>
    h("td", {}, value === undefined ? h("i", {}, "not set") : h(isChanged ? tag : "span", {}, jsonValue(value)));
  function* rows() {
    for (const pair of pairs(before, after)) {
      if (differs(pair) !== isChanged) continue;
      yield h(
        "tr",
        {},
        h("th", { scope: "row" }, pathText(pair.path, "value")),
        side(pair.before, "del"),
        side(pair.after, "ins"),
      );
    }
  }
  const element = table(["Field", "Before", "After"], [], { class: "diff" });
  const more = inSteps(element.tBodies[0], rows());
  return element.tBodies[0].rows.length > 0 ? h("div", {}, element, more) : null;
}

/**
 * What differs between `old` and `new`, with the rest folded away.
 * @param {unknown} before
 * @param {unknown} after
 */
export function changes(before, after) {
  const same = pairTable(before, after, false);
  return [
    pairTable(before, after, true) ?? h("p", {}, "Nothing changed."),
    same && h("details", {}, h("summary", {}, "Unchanged values"), same),
  ];
}
