// Writes and edits the text of a search. The server alone decides what a search means.

/**
 * The keys, each with a hint and with its values if they are fixed.
 * @type {Record<string, [string, string[]?]>}
 */
export const KEYS = {
  actor: ["Who acted"],
  action: ["What was done. A * at the end matches a prefix"],
  outcome: ["How it ended", ["success", "failure", "denied", "error", "pending"]],
  time: ["When it happened", ["today", "yesterday", "24h", "7d", "30d"]],
  resource_id: ["The thing that was acted on"],
  resource_type: ["The kind of thing that was acted on"],
  ip: ["The actor's address, or a range of addresses"],
  severity: ["How serious it was", [">=high", "none", "low", "medium", "high", "critical"]],
  tenant: ["Whose log it is in"],
  session: ["The actor's session"],
  correlation_id: ["One request or job"],
  subject: ["The person whom it concerns"],
  category: [
    "The kind of event",
    [
      "authentication",
      "authorization",
      "data_access",
      "data_modification",
      "configuration_change",
      "security",
      "compliance",
      "administrative",
      "integration",
      "system",
    ],
  ],
  classification: ["How confidential it is", ["public", "internal", "confidential", "restricted"]],
  source: ["The component that raised it"],
  "actor.name": ["The actor's name"],
  "actor.type": ["The kind of actor"],
  user_agent: ["The actor's software"],
  on_behalf_of: ["Whom the actor acted for"],
  summary: ["The exact summary"],
  reason: ["The exact reason"],
  recorded: ["When it was written to the log"],
  id: ["The event's id"],
  "details.": ["A value in the details, as in details.total:>100"],
  "old.": ["A value before a change, as in old.role:admin"],
  "new.": ["A value after a change, as in new.role:admin"],
};

const TERM = /(?:[^\s"]|"(?:[^"\\]|\\.)*"?)+/gs;

/** @param {string} search @returns {string[]} */
export const terms = (search) => search.match(TERM) ?? [];

/** @param {string} text */
const quote = (text) => `"${text.replace(/["\\]/g, "\\$&")}"`;

/**
 * The term that matches exactly this value.
 * @param {string} key
 * @param {string} value
 */
export function term(key, value) {
  // An address in quotes would match only that one spelling.
  const isAddress = key === "ip" && /^(?:\d{1,3}(?:\.\d{1,3}){3}|[\da-f]*(?::[\da-f]*){2,7})$/i.test(value);
  const isPlain = key !== "ip" && /^[\w@+-]+(?:[./][\w@+-]+)*$/.test(value);
  return `${key}:${isAddress || isPlain ? value : quote(value)}`;
}

/**
 * The key for a value inside `details`, `old` or `new`.
 * @param {string[]} path
 */
export const pathKey = (path) => path.map((step) => (/^[\w-]+$/.test(step) ? step : quote(step))).join(".");

/**
 * Adds a term in place of its opposite, or removes the term if it is there.
 * @param {string} search
 * @param {string} added
 */
export function toggleTerm(search, added) {
  const opposite = added.startsWith("-") ? added.slice(1) : `-${added}`;
  const others = terms(search).filter((one) => one !== added && one !== opposite);
  return (terms(search).includes(added) ? others : [...others, added]).join(" ");
}

/** @param {string} search */
export const timeOf = (search) =>
  terms(search)
    .filter((one) => one.startsWith("time:"))
    .join(" ");

/**
 * Replaces the time range.
 * @param {string} search
 * @param {string} time Terms, or nothing for all time.
 */
export const withTime = (search, time) =>
  [...terms(search).filter((one) => !one.startsWith("time:")), ...terms(time)].join(" ");

/**
 * Both days are included, and either may be empty.
 * @param {string} first
 * @param {string} last
 */
export function dayRange(first, last) {
  if (first && last) return first === last ? `time:${first}` : `time:${[first, last].sort().join("..")}`;
  return (first && `time:>=${first}`) || (last && `time:<=${last}`);
}

/**
 * What the term at the caret could become. Each choice replaces the text from `start` to `end`.
 * @param {string} search
 * @param {number} caret
 * @param {Map<string, string[]>} seen Values that are known to occur.
 */
export function completions(search, caret, seen) {
  const at = [...search.matchAll(TERM)].find(({ index, 0: text }) => index < caret && caret <= index + text.length);
  const start = at ? at.index + (at[0].startsWith("-") ? 1 : 0) : caret;
  const typed = search.slice(start, caret);
  const [key] = typed.split(":");
  const choices = typed.includes(":") ? valueChoices(key, seen) : keyChoices();
  const fits = (/** @type {string} */ text) =>
    text.replace('"', "").toLowerCase().startsWith(typed.replace('"', "").toLowerCase());
  return {
    start,
    end: at ? at.index + at[0].length : caret,
    choices: choices.filter(({ text }) => fits(text) && text.trim() !== typed),
  };
}

const keyChoices = () =>
  Object.entries(KEYS).map(([key, [hint]]) => ({ text: key.endsWith(".") ? key : `${key}:`, hint }));

/** @param {string} key @param {Map<string, string[]>} seen */
function valueChoices(key, seen) {
  const fixed = Object.hasOwn(KEYS, key) ? KEYS[key][1]?.map((value) => `${key}:${value}`) : undefined;
  return (fixed ?? seen.get(key)?.map((value) => term(key, value)) ?? []).map((text) => ({
    text: `${text} `,
    hint: "",
  }));
}
