// Saves the entries that match the search. The file is saved only once all of it has arrived.

import { ApiError } from "../data/api.js";
import { TIME_ZONE, localInstant, size } from "../data/format.js";
import { button, h, menu } from "./dom.js";
import { icon } from "./icons.js";
import { describeError } from "./words.js";

/** @import { Services } from "./app.js" */
/** @typedef {"csv" | "ndjson"} Format */

/** @param {Blob} content @param {string} name */
function save(content, name) {
  const href = URL.createObjectURL(content);
  h("a", { href, download: name }).click();
  // The browser reads the content some time after the click.
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/**
 * A broken connection makes this throw, so a part of a file never passes for the whole.
 * @param {Response} response
 * @param {(bytes: number) => void} onProgress
 */
function readWhole(response, onProgress) {
  let bytes = 0;
  const counter = new TransformStream({
    transform(chunk, output) {
      onProgress((bytes += chunk.length));
      output.enqueue(chunk);
    },
  });
  return new Response(response.body?.pipeThrough(counter)).blob();
}

/** @param {Services} services @param {Format} format @param {AbortController} running */
async function download({ api, place, notices, signal }, format, running) {
  const progress = h("span", { "aria-hidden": "true" });
  const cancel = button({ class: "button", onclick: () => running.abort() }, "Cancel");
  notices.show("export", "info", "The export is running.", progress, cancel);
  try {
    const parameters = { q: place().q, format, timezone: TIME_ZONE, bom: format === "csv" || null };
    const response = await api.get("export", parameters, AbortSignal.any([signal, running.signal]));
    const content = await readWhole(response, (bytes) => (progress.textContent = `${size(bytes)} so far.`));
    save(content, `audit-log-${localInstant(Date.now()).slice(0, 10)}.${format}`);
    notices.remove("export");
  } catch (error) {
    const cause =
      error instanceof ApiError ? describeError(error) : "The connection broke before the file was complete.";
    const dismiss = button({ class: "button", onclick: () => notices.remove("export") }, "Dismiss");
    if (running.signal.aborted) notices.remove("export");
    else notices.show("export", "warning", "The export failed, and nothing was saved.", cause, dismiss);
  }
}

/** @param {Services} services */
export function exportMenu(services) {
  const choice = (/** @type {Format} */ format, /** @type {string} */ name, /** @type {string} */ hint) => {
    const onclick = async () => {
      close();
      choices.forEach((one) => (one.disabled = true));
      await download(services, format, new AbortController());
      choices.forEach((one) => (one.disabled = false));
    };
    return button({ class: "menu-item", onclick }, name, h("small", {}, hint));
  };
  const choices = [
    choice("csv", "Spreadsheet (CSV)", "It opens in Excel, and holds no proofs."),
    choice("ndjson", "Verifiable file (NDJSON)", "An auditor can check it with sealog verify."),
  ];
  const note = h("p", {}, "The file holds every entry that matches the search, also those further down the list.");
  const { element, close } = menu("export", [icon("download"), h("span", {}, "Export")], ...choices, note);
  return element;
}
