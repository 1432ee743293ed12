// Explains the checks, and lets the reader pin a key or clear what the browser remembers.

import { canHash } from "../check/bytes.js";
import { parseKey } from "../check/note.js";
import { number } from "../data/format.js";
import { button, fill, h } from "./dom.js";
import { icon } from "./icons.js";
import { KEY_SOURCES, STATES } from "./words.js";

/** @import { Services } from "./app.js" */

const MEANINGS = /** @type {const} */ ([
  [
    "verified",
    "The text on your screen is exactly what the log signed, and the log continues from what this browser saw earlier.",
  ],
  ["failed", "Something was changed or removed after it was written. Do not rely on the entry."],
  ["unchecked", "Some evidence is missing, so the entry may or may not be genuine. Open it to see why."],
]);

const LIMITS = [
  "That a list is complete. The server could leave an entry out, and the counts and the chart are its own word.",
  "That an event was true when it was written, or that every event was written.",
  "That the log was not rolled back, or rewritten by the holder of its key, before this browser saw it.",
  "That this page's own code is honest, if it comes from the same server as the log.",
];

/** @param {Services} services */
function keySection({ verifier, restart }) {
  const error = h("p", { class: "search-error", role: "alert" });
  const input = h("input", {
    type: "text",
    id: "pinned-key",
    placeholder: "name+1a2b3c4d+AbC…",
    autocomplete: "off",
    spellcheck: "false",
  });
  const pin = (/** @type {string[]} */ keys) => {
    verifier.memory.setList("pinned-keys", keys);
    restart();
  };
  const onPin = async () => {
    const keys = input.value.trim().split(/\s+/);
    const parsed = await Promise.all(keys.map((key) => parseKey(key).catch(() => null)));
    if (parsed.includes(null))
      fill(error, "That is not an Ed25519 public key. Paste the line that sealog public-key prints.");
    else pin(keys);
  };
  input.addEventListener("keydown", ({ key }) => key === "Enter" && onPin());
  const form = [
    h(
      "label",
      { for: "pinned-key" },
      "For the strongest check, get the public key from the log's owner by another route, and pin it here.",
    ),
    h("div", { class: "pin" }, input, button({ class: "button", onclick: onPin }, "Pin the key")),
    error,
  ];
  return [
    h("h3", {}, "The log's key"),
    h("p", {}, KEY_SOURCES[verifier.keySource]),
    ...verifier.keys.map((key) => h("code", { class: "key" }, key)),
    ...(verifier.keySource === "reader"
      ? [button({ class: "button", onclick: () => pin([]) }, "Remove my key")]
      : canHash()
        ? form
        : []),
  ];
}

/** @param {Services} services */
function memorySection({ verifier, restart }) {
  const count = verifier.rememberedOrigins().length;
  const forget = () => {
    verifier.memory.forget();
    restart();
  };
  const actions = h("div", { class: "pin" });
  const confirm = () => {
    const keep = button({ class: "button", onclick: offer }, "Keep it");
    fill(
      actions,
      h("p", {}, "This discards your evidence of any earlier rollback."),
      button({ class: "button", onclick: forget }, "Forget it all"),
      keep,
    );
    keep.focus();
  };
  const offer = () => fill(actions, button({ class: "button", onclick: confirm }, "Forget what this browser has seen"));
  offer();
  const remembered = `This browser remembers how far the log had got for ${number(count)} ${count === 1 ? "tenant" : "tenants"}, so it notices if the log is rolled back or rewritten.`;
  return [
    h("h3", {}, "What this browser remembers"),
    h(
      "p",
      {},
      count > 0 ? remembered : "This browser remembers no entries of this log yet.",
      !verifier.memory.isLasting && " It refuses to store anything, so that lasts only until you close the page.",
    ),
    h("p", {}, "Start afresh only if you know why the log changed, for example because its owner replaced it."),
    actions,
  ];
}

/** @param {HTMLElement} parent @param {Services} services */
export function openTrustDialog(parent, services) {
  const close = button({ class: "icon-button", "aria-label": "Close", onclick: () => dialog.close() }, icon("close"));
  const legend = MEANINGS.map(([state, meaning]) =>
    h(
      "div",
      { class: "verdict", "data-state": state },
      icon(state),
      h("p", {}, h("strong", {}, STATES[state]), meaning),
    ),
  );
  const body = h(
    "div",
    { class: "panel-body" },
    h(
      "p",
      {},
      "The log signs a fingerprint of all its entries, called a checkpoint. Your browser works out the fingerprint of each entry that it shows, and checks that against the signature. It does not take the server's word.",
    ),
    ...legend,
    h("h3", {}, "What the checks cannot show"),
    h("ul", { class: "limits" }, ...LIMITS.map((limit) => h("li", {}, limit))),
    h(
      "p",
      {},
      "For a full audit, export the whole log and run ",
      h("code", {}, "sealog verify"),
      " on your own computer, with a published checkpoint.",
    ),
    ...keySection(services),
    ...memorySection(services),
  );
  const header = h(
    "div",
    { class: "panel-head" },
    h("h2", { id: "trust-title", tabindex: -1, autofocus: true }, "How entries are checked"),
    close,
  );
  const onclick = (/** @type {Event} */ { target }) => target === dialog && dialog.close();
  /** @type {HTMLDialogElement} */
  const dialog = h(
    "dialog",
    { class: "trust card", "aria-labelledby": "trust-title", onclick, onclose: () => dialog.remove() },
    header,
    body,
  );
  parent.append(dialog);
  dialog.showModal();
}
