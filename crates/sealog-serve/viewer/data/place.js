// Where the reader is in the viewer, and how a URL's fragment writes that.

/**
 * @typedef {{ tenant: string, seq: number, log: string | null }} Position `log` is `null` for the log that is
 *   being written.
 */
/** @typedef {{ view: "entries" | "status", q: string, order: "newest" | "oldest", entry: Position | null }} Place */

/** @param {string} fragment @returns {Place} */
export function readPlace(fragment) {
  const given = new URLSearchParams(fragment.replace(/^#/, ""));
  const [tenant, seq] = [given.get("tenant"), Number(given.get("entry"))];
  return {
    view: given.get("view") === "status" ? "status" : "entries",
    q: given.get("q") ?? "",
    order: given.get("order") === "oldest" ? "oldest" : "newest",
    entry: tenant && Number.isSafeInteger(seq) && seq > 0 ? { tenant, seq, log: given.get("log") } : null,
  };
}

/**
 * Leaves out what is as usual.
 * @param {Place} place
 */
export function writePlace({ view, q, order, entry }) {
  const all = {
    view: view === "status" && view,
    q,
    order: order === "oldest" && order,
    tenant: entry?.tenant,
    entry: entry?.seq,
    log: entry?.log,
  };
  const text = new URLSearchParams(
    Object.entries(all).flatMap(([name, value]) => (value ? [[name, String(value)]] : [])),
  ).toString();
  return text && `#${text.replaceAll("%3A", ":")}`;
}
