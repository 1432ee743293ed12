// Drives the viewer as a reader would.

import assert from "node:assert/strict";
import { after, before } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { launch } from "./chromium.js";
import { Log } from "./log.js";
import { Proxy } from "./proxy.js";

/** Generous, because only a failing test waits this long. */
const DEADLINE = 90_000;

/** Repeats an assertion until it holds. */
export async function eventually(check) {
  for (const end = Date.now() + DEADLINE; ; await sleep(50)) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > end) throw error;
    }
  }
}

export const becomes = (read, expected) => eventually(async () => assert.deepEqual(await read(), expected));
export const says = (locator, pattern) =>
  eventually(async () => assert.match((await locator.allTextContents()).join("\n"), pattern));

export class Viewer {
  constructor(page) {
    this.page = page;
    this.rows = page.locator(".row");
    this.panel = page.locator(".entry");
    this.notices = page.locator(".notice");
    this.searchBox = page.getByRole("combobox", { name: "Search" });
  }

  button(name) {
    return this.page.getByRole("button", { name, exact: typeof name === "string" });
  }

  row(seq) {
    return this.page.locator(`.row[data-seq="${seq}"]`);
  }

  seqs() {
    return this.rows.evaluateAll((rows) => rows.map((row) => Number(row.dataset.seq)));
  }

  /** How many rows have each verdict, as in `{ verified: 4, "failed: bad-proof": 1 }`. */
  verdicts() {
    return this.rows.evaluateAll((rows) => {
      const counts = {};
      for (const { dataset } of rows) {
        const name = dataset.reason ? `${dataset.state}: ${dataset.reason}` : dataset.state;
        counts[name] = (counts[name] ?? 0) + 1;
      }
      return counts;
    });
  }

  shows(verdicts) {
    return becomes(() => this.verdicts(), verdicts);
  }

  /** Waits until the first page, its checks and every count are there. */
  async settled() {
    await this.page.locator(".timeline").waitFor({ state: "attached" });
    await becomes(() => this.page.locator('[aria-busy="true"]').count(), 0);
  }

  async search(text) {
    await this.searchBox.fill(text);
    await this.searchBox.press("Enter");
    await this.settled();
  }

  async reload() {
    await this.page.reload();
    await this.settled();
  }

  isLive() {
    return this.page.locator('.follow[data-stream="live"]').waitFor();
  }

  /** Starts an export, and gives the download. */
  async export(name) {
    await this.page.locator(".export summary").click();
    const [download] = await Promise.all([this.page.waitForEvent("download"), this.button(name).click()]);
    return download;
  }
}

/** Gives a test file its Chromium, and a function that opens a page in a fresh profile. */
export function useBrowser() {
  let browser;
  before(async () => (browser = await launch()));
  after(() => browser?.close());
  return async (test, url, { prepare, ...options } = {}) => {
    const context = await browser.newContext({
      viewport: { width: 1400, height: 900 },
      locale: "en-GB",
      timezoneId: "UTC",
      reducedMotion: "reduce",
      ...options,
    });
    const problems = [];
    context.setDefaultTimeout(DEADLINE);
    context.on("weberror", (thrown) => problems.push(thrown.error().stack));
    context.on(
      "console",
      (message) => /Content.Security.Policy|Trusted/i.test(message.text()) && problems.push(message.text()),
    );
    context.on(
      "request",
      (request) => new URL(request.url()).origin !== new URL(url).origin && problems.push(request.url()),
    );
    test.after(async () => {
      await context.close();
      assert.deepEqual(problems, [], "The page must not throw, break its security policy, or ask another origin.");
    });
    const page = await context.newPage();
    await prepare?.(page);
    await page.goto(url);
    return new Viewer(page);
  };
}

/** A log that lasts as long as the test. */
export async function newLog(test, options) {
  const log = await Log.create(options);
  test.after(() => log.close());
  return log;
}

/** A proxy that lasts as long as the test. */
export async function newProxy(test, upstream) {
  const proxy = await Proxy.start(upstream);
  test.after(() => proxy.close());
  return proxy;
}

/**
 * Serves a log with its key pinned, behind a proxy. `link` opens it for the tenant `acme`, unless other tenants
 * are given.
 */
export async function serve(test, log, { keys = log.publicKey ? [log.publicKey] : [], tenants } = {}) {
  const proxy = await newProxy(test, await log.serve(keys));
  return { proxy, link: `${proxy.url}#token=${await log.token({ tenants })}` };
}

/**
 * A host application's page with the component in it. Its callback asks `window.fetchToken`, if a test provides
 * that.
 */
export function addHostPage(proxy, keys) {
  proxy.files["/host.html"] = `<!doctype html><html lang="en"><title>Host</title><main><h1>Host</h1>
    <sealog-viewer keys="${keys}"></sealog-viewer></main>
    <script>if (window.fetchToken) document.querySelector("sealog-viewer").getToken = () => window.fetchToken();</script>
    <script type="module" src="${proxy.url}viewer/sealog-viewer.js"></script>`;
  return new URL("/host.html", proxy.url).href;
}

/** The whole numbers from `first` to `last`, in either direction. */
export const range = (first, last) =>
  Array.from({ length: Math.abs(last - first) + 1 }, (_, at) => first + at * Math.sign(last - first));
