// One line of the list.

import { absentParts } from "../check/entry.js";
import { clock, size } from "../data/format.js";
import { cut, fill, h, text } from "./dom.js";
import { icon } from "./icons.js";
import { meaningOf } from "./own-entries.js";
import { FAULTS, STATES, explain } from "./words.js";

/** @import { PartName } from "../check/entry.js" */
/** @import { Item } from "../data/feed.js" */

/** @param {unknown} value */
const short = (value) => cut(text(value), 200);

/**
 * What to show in place of a part that is not there.
 * @param {Item} item
 * @param {PartName} part
 */
function absence({ entry, verdict }, part) {
  if (!absentParts(entry).includes(part)) return null;
  const what = part === "actor" ? "Actor" : "Details";
  if (part === "data" && entry.omittedBytes !== null)
    return h("i", {}, `Open to load ${size(entry.omittedBytes)} of details`);
  return h("i", {}, verdict.erasedBy?.[part] ? `${what} erased` : `${what} not present`);
}

/** @param {Item} item */
function description(item) {
  const { record, data } = item.entry;
  const resource = [record.fields.resource_type, data?.fields.resource_id]
    .filter((one) => one !== undefined)
    .map(short)
    .join(" ");
  const said = meaningOf(item.entry)?.[0] ?? short(data?.fields.summary ?? data?.fields.reason);
  return [resource && h("bdi", { class: "resource" }, resource), said && h("bdi", {}, said), absence(item, "data")];
}

/**
 * Only what deserves a second look gets a badge.
 * @param {Item} item
 */
function badges({ entry, verdict }) {
  const { outcome, severity } = entry.record.fields;
  return [
    verdict.state === "failed" && h("span", { class: "badge badge-failed" }, FAULTS[verdict.reason][0]),
    (severity === "high" || severity === "critical") && h("span", { class: "badge" }, severity),
    outcome !== undefined &&
      outcome !== "success" &&
      h("span", { class: outcome === "pending" ? "badge" : "badge badge-warning" }, short(outcome)),
  ];
}

/** @param {HTMLElement} row @param {Item} item */
export function drawRow(row, item) {
  const { entry, verdict } = item;
  const actor = entry.actor?.fields;
  const state = STATES[verdict.state];
  row.dataset.state = verdict.state;
  row.dataset.reason = "reason" in verdict ? verdict.reason : "";
  row.dataset.seq = String(entry.seq);
  fill(
    row,
    h(
      "span",
      { class: "cell-check", role: "img", "aria-label": state, title: `${state}. ${explain(verdict)}` },
      icon(verdict.state),
    ),
    h("span", { class: "cell-time" }, clock(entry.record.fields.time)),
    h(
      "span",
      { class: "cell-actor" },
      absence(item, "actor") ?? h("bdi", {}, short(actor?.id ?? actor?.name ?? actor?.ip)),
    ),
    h("span", { class: "cell-action" }, h("bdi", {}, short(entry.record.fields.action))),
    h(
      "span",
      { class: "cell-about" },
      h("span", { class: "about" }, ...description(item)),
      h("span", { class: "badges" }, ...badges(item)),
    ),
    h("span", { class: "cell-tenant" }, h("bdi", {}, short(entry.tenant))),
  );
}
