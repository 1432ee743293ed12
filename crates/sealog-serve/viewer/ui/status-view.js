// How the log stands: its chains, its legal holds and its destinations.

import { dayAndMinute, entries, number } from "../data/format.js";
import { term } from "../data/search.js";
import { button, fill, h, table } from "./dom.js";
import { describeError } from "./words.js";

/** @import { Services } from "./app.js" */
/** @import { Child } from "./dom.js" */
/** @typedef {{ name: string, through: number, time: string | null }} Progress */
/**
 * @typedef {{ tenant: string, size: number, oldest: number, oldest_recorded: string | null,
 *   published: Progress[], witnessed: Progress[],
 *   archived: Progress[], verified: { time: string, through: number, verdict: string } | null }} Chain
 */
/**
 * @typedef {{ placed: string, tenant: string | null, names: string[], from: number | null, to: number | null,
 *   by: string | null, reason: string | null }} Hold
 */
/**
 * @typedef {{ name: string, lag: number, failures: number, last_success: string | null, last_error: string | null,
 *   undelivered: { from: number, to: number }[], missed: number }} Destination
 */

const CHAINS_AT_ONCE = 100;
/** @type {Record<string, [string, string]>} */
const VERDICTS = {
  valid: ["Valid", "good"],
  tampered: ["Tampered", "failed"],
  unproven: ["Unproven", "warning"],
  empty: ["Empty", "plain"],
};

/** @param {string} words */
const note = (words) => h("small", {}, words);
/** @param {string} words @param {string} tone */
const badge = (words, tone) => h("span", { class: `badge badge-${tone}` }, words);
/** @param {Child[][]} cells */
const row = (...cells) =>
  h("tr", {}, ...cells.map((cell, at) => (at === 0 ? h("th", { scope: "row" }, ...cell) : h("td", {}, ...cell))));

/** @param {string} title @param {string} intro @param {Child[]} content */
const card = (title, intro, ...content) =>
  h("section", { class: "card" }, h("header", {}, h("h2", {}, title), h("p", {}, intro)), ...content);

/**
 * On a phone the cells are stacked, each under its own heading.
 * @param {string} label
 * @param {string[]} headings
 * @param {HTMLElement[]} rows
 */
function figures(label, headings, rows) {
  for (const { children } of rows) [...children].forEach((cell, at) => cell.setAttribute("data-heading", headings[at]));
  return table(headings, rows, { class: "figures", "aria-label": label });
}

/** @param {Progress[]} places @param {string} verb */
const progress = (places, verb) =>
  places.map(({ name, through, time }) =>
    h(
      "div",
      {},
      `${verb} up to entry ${number(through)}`,
      note([time && dayAndMinute(time), name].filter(Boolean).join(", ")),
    ),
  );

/** @param {Chain} chain @param {Services} services */
function chainRow({ tenant, size, oldest, oldest_recorded: since, published, witnessed, archived, verified }, { go }) {
  const copies = [...progress(published, "Published"), ...progress(witnessed, "Witnessed")];
  const [verdict, tone] = VERDICTS[verified?.verdict ?? ""] ?? ["Unknown", "plain"];
  return row(
    [
      button(
        { class: "link", onclick: () => go({ view: "entries", q: term("tenant", tenant) }) },
        h("bdi", {}, tenant),
      ),
    ],
    [
      number(size),
      oldest > 1 && note(`The first ${entries(oldest - 1)} ${oldest === 2 ? "was" : "were"} pruned.`),
      ...progress(archived, "Archived"),
    ],
    [since && dayAndMinute(since)],
    copies.length > 0 ? copies : [h("i", {}, "Never")],
    verified
      ? [badge(verdict, tone), ` up to entry ${number(verified.through)}`, note(dayAndMinute(verified.time))]
      : [h("i", {}, "None recorded")],
  );
}

/** @param {Chain[]} chains @param {Services} services */
function chainsCard(chains, services) {
  const results = h("div");
  const filter = h("input", {
    type: "search",
    "aria-label": "Find a tenant",
    placeholder: "Find a tenant",
    oninput: () => draw(CHAINS_AT_ONCE),
  });
  const draw = (/** @type {number} */ limit) => {
    const found = chains.filter(({ tenant }) => tenant.toLowerCase().includes(filter.value.toLowerCase()));
    // Among thousands of chains, a tampered one must not be on a later page.
    found.sort(
      (one, other) => Number(other.verified?.verdict === "tampered") - Number(one.verified?.verdict === "tampered"),
    );
    const headings = ["Tenant", "Entries", "Kept since", "Last published checkpoint", "Last verification"];
    const more = button(
      { class: "button", onclick: () => draw(limit * 2) },
      `Show more of these ${number(found.length)} tenants`,
    );
    fill(
      results,
      figures(
        "Chains",
        headings,
        found.slice(0, limit).map((chain) => chainRow(chain, services)),
      ),
      found.length > limit && more,
    );
  };
  draw(CHAINS_AT_ONCE);
  const intro =
    "Each tenant has its own chain of entries. A checkpoint that is published elsewhere lets an auditor show that the chain was not rewritten up to that entry.";
  return card("Chains", intro, chains.length > 10 && filter, results);
}

/** @param {Hold} hold */
function holdRow({ placed, tenant, names, from, to, by, reason }) {
  const range =
    from !== null && (to === null ? `Entries from ${number(from)} on` : `Entries ${number(from)} to ${number(to)}`);
  const covers = names.length > 0 ? `Entries that name ${names.join(" or ")}` : range || "All entries";
  return row([covers], [tenant ?? "All tenants"], [dayAndMinute(placed), by && note(`by ${by}`)], [reason]);
}

/** @param {Destination} destination */
function destinationRow({ name, lag, failures, last_success: success, last_error: error, undelivered, missed }) {
  const refused = undelivered.reduce((sum, { from, to }) => sum + to - from + 1, 0);
  const problems = [
    failures > 0 && `Failed attempts in a row: ${number(failures)}.`,
    refused > 0 && `It refused ${entries(refused)}.`,
    missed > 0 && `It missed ${entries(missed)} that left the store first.`,
  ].filter(Boolean);
  return row(
    [name],
    [lag === 0 ? badge("Up to date", "good") : badge(`${entries(lag)} behind`, failures > 0 ? "warning" : "plain")],
    [success ? dayAndMinute(success) : h("i", {}, "Never")],
    [problems.join(" ") || h("i", {}, "None"), error && note(error)],
  );
}

/** @param {HTMLElement} element @param {Services} services @param {AbortSignal} signal */
export async function drawStatus(element, services, signal) {
  fill(element, h("p", { role: "status" }, "The status is loading."));
  try {
    /** @type {{ chains: Chain[], holds: Hold[], destinations: Destination[] }} */
    const { chains, holds, destinations } = await services.api.json("status", {}, signal);
    const held =
      holds.length > 0 && figures("Legal holds", ["Covers", "Tenant", "Placed", "Reason"], holds.map(holdRow));
    const sent =
      destinations.length > 0 &&
      figures(
        "Destinations",
        ["Destination", "Delivery", "Last delivery", "Problems"],
        destinations.map(destinationRow),
      );
    fill(
      element,
      chainsCard(chains, services),
      card("Legal holds", held ? "Entries under a hold cannot be pruned or erased." : "There is no legal hold.", held),
      card(
        "Destinations",
        sent ? "Entries are also forwarded to these systems." : "Entries are not forwarded to any other system.",
        sent,
      ),
      h(
        "p",
        {},
        `This is the server's own account of the log ${services.session.log}. Your browser checks entries, but it cannot check these figures.`,
      ),
    );
  } catch (error) {
    if (!signal.aborted) fill(element, h("p", { role: "alert" }, describeError(error)));
  }
}
