// Everything that one entry says, and how its check went.

import { PARTS, absentParts } from "../check/entry.js";
import { dayAndMinute, entries, exactTime, number } from "../data/format.js";
import { term, toggleTerm } from "../data/search.js";
import { button, h, text } from "./dom.js";
import { icon } from "./icons.js";
import { meaningOf } from "./own-entries.js";
import { changes, field, longText, valueList } from "./values.js";
import { KEY_SOURCES, STATES, explain } from "./words.js";

/** @import { Entry } from "../check/entry.js" */
/** @import { Verified } from "../check/verdict.js" */
/** @import { Item } from "../data/feed.js" */
/** @import { Services } from "./app.js" */
/** @import { Child } from "./dom.js" */
/** @import { OnFilter } from "./values.js" */
/** @typedef {"record" | "actor" | "data"} PieceName */

/**
 * Where each field is, its label, and its search key if that is not its name.
 * @type {[PieceName, string, string, string?][]}
 */
const FIELDS = [
  ["data", "summary", "Summary"],
  ["actor", "id", "Actor", "actor"],
  ["actor", "name", "Actor's name", "actor.name"],
  ["actor", "type", "Kind of actor", "actor.type"],
  ["data", "on_behalf_of", "On behalf of"],
  ["record", "resource_type", "Kind of resource"],
  ["data", "resource_id", "Resource"],
  ["data", "subject", "Subject"],
  ["record", "outcome", "Outcome"],
  ["data", "reason", "Reason"],
  ["actor", "ip", "Address"],
  ["actor", "user_agent", "User agent"],
  ["actor", "session", "Session"],
  ["data", "correlation_id", "Request"],
  ["record", "severity", "Severity"],
  ["record", "category", "Category"],
  ["record", "classification", "Classification"],
  ["record", "source", "Source"],
  ["record", "id", "Event id"],
];

/**
 * The fields that have a place of their own. Any other is one that this page does not know, and is listed by its
 * name.
 */
const SHOWN_ELSEWHERE = {
  record: [
    "v",
    "origin",
    "seq",
    "prev",
    "time",
    "recorded",
    "action",
    "actor_hash",
    "data_hash",
    "key",
    "truncated",
    "system",
  ],
  actor: ["salt"],
  data: ["salt", "details", "old", "new"],
};

/** @param {string} title @param {Child[]} content */
const section = (title, ...content) => h("section", {}, h("h3", {}, title), ...content);

/** @param {Entry} entry @param {OnFilter} onFilter */
function fieldList(entry, onFilter) {
  const known = FIELDS.map(([piece, name, label, key = name]) => {
    const value = entry[piece]?.fields[name];
    return value !== undefined && field(label, longText(text(value)), { key, value, onFilter });
  });
  const unknown = /** @type {PieceName[]} */ (["record", ...PARTS]).flatMap((piece) =>
    Object.entries(entry[piece]?.fields ?? {})
      .filter(
        ([name]) =>
          !SHOWN_ELSEWHERE[piece].includes(name) && !FIELDS.some((one) => one[0] === piece && one[1] === name),
      )
      .map(([name, value]) => field(longText(`${piece}.${name}`), longText(text(value)))),
  );
  const { time, recorded } = entry.record.fields;
  const tenant = field("Tenant", longText(entry.tenant), { key: "tenant", value: entry.tenant, onFilter });
  return h(
    "dl",
    {},
    field("Time", exactTime(time)),
    ...known,
    tenant,
    field("Recorded", exactTime(recorded)),
    ...unknown,
  );
}

/**
 * These start a new search, since the point is to see what else happened.
 * @param {Entry} entry
 * @param {Services} services
 */
function related({ record, actor, data, tenant }, { go, hasOneTenant }) {
  const type = record.fields.resource_type;
  /** @type {[string, string, unknown, string?][]} */
  const links = [
    ["Same actor", "actor", actor?.fields.id],
    [
      "Same resource",
      "resource_id",
      data?.fields.resource_id,
      typeof type === "string" ? term("resource_type", type) : "",
    ],
    ["Same session", "session", actor?.fields.session],
    ["Same request", "correlation_id", data?.fields.correlation_id],
  ];
  const buttons = links.flatMap(([label, key, value, also]) => {
    if (typeof value !== "string") return [];
    // Two tenants may use the same id for different things.
    const q = [!hasOneTenant && term("tenant", tenant), also, term(key, value)].filter(Boolean).join(" ");
    return [button({ class: "button", onclick: () => go({ q, entry: null }) }, label)];
  });
  return buttons.length > 0 && h("div", { class: "related" }, ...buttons);
}

/**
 * What was erased or cut, and what one of the log's own entries means.
 * @param {Item} item
 * @param {Services} services
 */
function remarks({ entry, verdict }, services) {
  const erased = absentParts(entry).map((part) => {
    const erasure = verdict.erasedBy?.[part];
    if (!erasure) return null;
    const what = part === "actor" ? "The actor was" : "The resource, summary and details were";
    const open = button(
      { class: "link", onclick: () => services.go({ entry: services.positionOf(erasure) }) },
      `entry ${number(erasure.seq)}`,
    );
    return h(
      "p",
      {},
      `${what} erased on ${dayAndMinute(erasure.record.fields.time)}, as `,
      open,
      " records. Erasure removes personal data and keeps the rest of the entry.",
    );
  });
  const { truncated } = entry.record.fields;
  const meaning = meaningOf(entry);
  const all = [
    meaning && h("p", {}, h("strong", {}, meaning[0]), ` ${meaning[1]} The log wrote this entry itself.`),
    ...erased,
    truncated !== undefined &&
      h(
        "p",
        {},
        `These fields were too long, and were cut before the entry was written: ${[truncated].flat().map(text).join(", ")}.`,
      ),
    entry.isReadable &&
      entry.log !== services.session.log &&
      h("p", {}, `This entry is in the log ${entry.log}, which is not the log that is being written now.`),
  ];
  return all.some(Boolean) && h("div", { class: "remarks" }, ...all);
}

/** @param {Verified} verdict */
function historyWords({ history: { relation, kept } }) {
  if (relation === "pruned")
    return "The entries that this browser saw earlier have since been pruned, as a signed entry records. The comparison starts again from here.";
  if (!kept)
    return "This browser had not seen this log before. From now on, it will notice if the log is rolled back or rewritten.";
  return `The log continues from the ${entries(kept.size)} that this browser saw earlier.`;
}

/** @param {Item} item @param {Services} services */
function proof({ entry, verdict }, { verifier }) {
  const steps = verdict.state === "verified" && [
    `The text has the fingerprint that the log holds for entry ${number(entry.seq)} of ${number(verdict.checkpoint.size)}.`,
    `The key ${verdict.key.name} (${verdict.key.id}) signed the log. ${KEY_SOURCES[verifier.keySource]}`,
    historyWords(verdict),
  ];
  const exact = (/** @type {string} */ label, /** @type {unknown} */ value) =>
    typeof value === "string" && field(label, longText(value));
  const texts = [
    exact("Record", entry.record.text),
    exact("Actor part", entry.actor?.text),
    exact("Data part", entry.data?.text),
  ];
  const rest = [exact("Stated hash", entry.hash), exact("Signature", entry.sig), exact("Proof", entry.proof)];
  return [
    steps && section("How it was verified", h("ol", { class: "steps" }, ...steps.map((step) => h("li", {}, step)))),
    h(
      "details",
      {},
      h("summary", {}, "Exact text and proof"),
      h("dl", { class: "exact" }, ...(entry.isReadable ? [...texts, ...rest] : [exact("Received", entry.line)])),
    ),
  ];
}

/** @param {Item} item @param {Services} services */
export function entryBody(item, services) {
  const { entry, verdict } = item;
  const { details, old, new: next } = entry.data?.fields ?? {};
  const { system } = entry.record.fields;
  const onFilter = (/** @type {string} */ added) =>
    services.go({ q: toggleTerm(services.place().q, added), entry: null });
  const advice =
    verdict.state === "failed" && " Do not rely on what it says, and tell the person who is responsible for this log.";
  return [
    h(
      "div",
      { class: "verdict", "data-state": verdict.state },
      icon(verdict.state),
      h("p", {}, h("strong", {}, STATES[verdict.state]), explain(verdict), advice),
    ),
    remarks(item, services),
    related(entry, services),
    (old !== undefined || next !== undefined) && section("Changes", ...changes(old, next)),
    section("Event", fieldList(entry, onFilter)),
    details !== undefined && section("Details", valueList("details", details, onFilter)),
    system !== undefined && section("What the log recorded", valueList("system", system)),
    ...proof(item, services),
  ];
}
