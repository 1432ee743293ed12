// Prints the median time, in milliseconds, from opening the viewer until its first page, its
// histogram and its checks are done.
//
//   node measure.js 'http://127.0.0.1:7381/#token=…' [LOADS]
//
// Each load has a fresh profile, so nothing is cached. One load before them is not counted.

import { launch } from "./tests/support/chromium.js";

const [url, given = "9"] = process.argv.slice(2);
const loads = Number(given);
if (!url || !Number.isInteger(loads) || loads < 1) {
  console.error("Usage: node measure.js URL [LOADS]");
  process.exit(2);
}

async function measure(browser) {
  const context = await browser.newContext({ viewport: { width: 1440, height: 900 } });
  const page = await context.newPage();
  await page.goto(url);
  const readyAt = () => performance.getEntriesByName("sealog-viewer:ready")[0]?.startTime;
  const milliseconds = await (
    await page.waitForFunction(readyAt, null, { polling: 100, timeout: 120_000 })
  ).jsonValue();
  // A page that failed quickly must not pass for a fast one.
  const [rows, verified, bars] = await Promise.all(
    [".row", '.row[data-state="verified"]', ".bar"].map((selector) => page.locator(selector).count()),
  );
  if (verified === 0 || bars === 0)
    throw new Error(
      `The page has ${rows} rows, ${verified} of them verified, and ${bars} bars. Serve a signed log with --key.`,
    );
  // The counts of top values would otherwise still occupy the server during the next load.
  await page.locator('[aria-busy="true"]').first().waitFor({ state: "detached", timeout: 120_000 });
  await context.close();
  console.error(`${milliseconds.toFixed(0)} ms, ${verified} of ${rows} rows verified`);
  return milliseconds;
}

const browser = await launch();
try {
  await measure(browser);
  const times = [];
  while (times.length < loads) times.push(await measure(browser));
  times.sort((one, other) => one - other);
  console.log(((times[Math.floor((loads - 1) / 2)] + times[Math.floor(loads / 2)]) / 2).toFixed(0));
} finally {
  await browser.close();
}
