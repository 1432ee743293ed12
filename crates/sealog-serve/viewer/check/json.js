// Cuts a JSON object or array into the exact text of its values.
//
// A hash covers bytes, and parsing JSON and writing it again can change them. So the viewer cuts
// each record and part out of the response, hashes that text, and shows what that same text says.
// Only the outer level is checked here. `JSON.parse` checks each value when it is read.

/**
 * The position after the string that starts at `start`.
 * @param {string} text
 * @param {number} start
 */
function endOfString(text, start) {
  for (let quote = text.indexOf('"', start + 1); quote >= 0; quote = text.indexOf('"', quote + 1)) {
    let backslashes = 0;
    while (text[quote - 1 - backslashes] === "\\") backslashes++;
    if (backslashes % 2 === 0) return quote + 1;
  }
  throw new SyntaxError("A JSON string does not end.");
}

/**
 * Drops the white space that JSON allows, and no other.
 * @param {string} text
 */
function trim(text) {
  let [start, end] = [0, text.length];
  while (start < end && " \t\r\n".includes(text[start])) start++;
  while (start < end && " \t\r\n".includes(text[end - 1])) end--;
  return text.slice(start, end);
}

/**
 * What stands between the commas of the outer level.
 * @param {string} json
 * @param {"{}" | "[]"} brackets
 */
function split(json, brackets) {
  const text = trim(json);
  if (text[0] !== brackets[0] || text.at(-1) !== brackets[1]) throw new SyntaxError(`Expected JSON in ${brackets}.`);
  const pieces = [];
  let [start, depth] = [1, 0];
  for (let at = 1; at < text.length - 1 && depth >= 0; at++) {
    const character = text[at];
    if (character === '"') at = endOfString(text, at) - 1;
    else if (character === "{" || character === "[") depth++;
    else if (character === "}" || character === "]") depth--;
    else if (character === "," && depth === 0) {
      pieces.push(trim(text.slice(start, at)));
      start = at + 1;
    }
  }
  if (depth !== 0) throw new SyntaxError("The brackets of the JSON do not match.");
  const last = trim(text.slice(start, -1));
  return pieces.length === 0 && last === "" ? [] : [...pieces, last];
}

/**
 * The text of each element of an array.
 * @param {string} json
 */
export const elements = (json) => split(json, "[]");

/**
 * The text of each member of an object, by name. A repeated name is an error, because two readers
 * could take different values for it.
 * @param {string} json
 */
export function members(json) {
  /** @type {Map<string, string>} */
  const found = new Map();
  for (const piece of split(json, "{}")) {
    const end = endOfString(piece, 0);
    const [name, rest] = [JSON.parse(piece.slice(0, end)), trim(piece.slice(end))];
    if (typeof name !== "string" || rest[0] !== ":") throw new SyntaxError("A JSON member has no name.");
    if (found.has(name)) throw new SyntaxError("A JSON object has the same member twice.");
    found.set(name, trim(rest.slice(1)));
  }
  return found;
}

/** @param {unknown} value @returns {value is Record<string, unknown>} */
export const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);
