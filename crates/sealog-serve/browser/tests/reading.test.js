// Searching, opening entries, the status, exports, the keyboard, and accessibility.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { after, before, test } from "node:test";
import axe from "axe-core";
import { Log, events } from "./support/log.js";
import { addHostPage, becomes, newProxy, range, says, useBrowser } from "./support/viewer.js";

const open = useBrowser();
let log, server, token;

const CHANGE = {
  action: "user.update",
  time: "2026-03-20T12:00:00Z",
  actor: { id: "admin 1", session: "s-1", ip: "203.0.113.9" },
  outcome: "denied",
  severity: "high",
  resource_type: "user",
  resource_id: "42",
  correlation_id: "request-1",
  details: { "first name": 'A "b"', "a.b": "1..5", items: [{ total: 95.5 }] },
  old: { role: "viewer", plan: "team", limit: 1, phone: "555" },
  new: { role: "admin", plan: "team", limit: "1", tags: ["x"] },
};

before(async () => {
  log = await Log.create();
  const daily = range(1, 10).flatMap((day) =>
    events(1, { first: day, start: `2026-03-${String(day).padStart(2, "0")}T09:00:00Z`, outcome: "success" }),
  );
  await log.append([
    ...daily,
    CHANGE,
    { action: "user.view", time: "2026-03-20T13:00:00Z", actor: { id: "admin 1", session: "s-1" } },
  ]);
  await log.run("publish", "--to", "published");
  await log.run("verify", "--record");
  await log.run("forward", "--to", "file:copy.ndjson");
  await log.write(
    "hold",
    "place",
    "--tenant",
    "acme",
    "--from",
    "2",
    "--to",
    "5",
    "--by",
    "legal",
    "--reason",
    "Inquiry 12",
  );
  [server, token] = [await log.serve([log.publicKey]), await log.token()];
});
after(() => log.close());

async function visit(t, fragment = "", options = {}) {
  const proxy = await newProxy(t, server);
  const viewer = await open(t, `${proxy.url}#token=${token}${fragment}`, options);
  await viewer.settled();
  return { proxy, viewer, page: viewer.page };
}

test("the token leaves the address bar, travels only in a header, and survives a reload", async (t) => {
  const { proxy, viewer, page } = await visit(t, "&q=actor:user-1");
  assert.equal(page.url(), `${proxy.url}#q=actor%3Auser-1`);
  await viewer.reload();
  assert.deepEqual(await viewer.seqs(), [10, 7, 4, 1]);
  for (const { url, headers } of proxy.requests)
    assert.deepEqual([url.href.includes(token), headers.authorization], [false, `Bearer ${token}`]);
});

test("a search narrows the list and its counts, and the browser's history keeps it", async (t) => {
  const { proxy, viewer, page } = await visit(t);
  proxy.requests.length = 0;
  await viewer.search("action:user.*");
  assert.deepEqual([await viewer.seqs(), await page.locator(".total").textContent()], [[12, 11], "2 entries"]);
  assert.deepEqual([...new Set(proxy.requests.map(({ url }) => url.searchParams.get("q")))], ["action:user.*"]);
  await viewer.button("Newest first").click();
  await becomes(() => viewer.seqs(), [11, 12]);
  await page.goBack();
  await page.goBack();
  await becomes(() => viewer.seqs(), range(13, 1));
  assert.equal(await viewer.searchBox.inputValue(), "");
});

test("a bad search says what is wrong, and an empty result offers a way back", async (t) => {
  const { viewer, page } = await visit(t);
  await viewer.search("refund colour:red");
  await says(page.locator("#search-error"), /column 8/i);
  assert.equal(await viewer.rows.count(), 0);
  await viewer.search("refund");
  await says(page.locator(".list-footer"), /No entry matches/);
  assert.equal(await page.locator("#search-error").textContent(), "");
  await viewer.button("Clear the search").click();
  await viewer.shows({ verified: 13 });
});

test("the search box completes keys, fixed values, and values that it has seen", async (t) => {
  const { viewer, page } = await visit(t);
  for (const step of ["/", "o", "u", "Tab", "d", "ArrowDown", "Enter"]) await page.keyboard.press(step);
  await becomes(() => viewer.seqs(), [11]);
  assert.equal(await viewer.searchBox.inputValue(), "outcome:denied");
  await viewer.searchBox.fill("-actor:ad");
  await page.getByRole("option", { name: 'actor:"admin 1"' }).click();
  await becomes(() => viewer.seqs(), [13, ...range(10, 1)]);
});

test("top values narrow the search, and can be left out", async (t) => {
  const { viewer, page } = await visit(t);
  await page.locator(".facet", { hasText: "admin 1" }).click();
  await becomes(() => viewer.seqs(), [12, 11]);
  await viewer.settled();
  await viewer.button("Leave out user.view").click();
  await becomes(() => viewer.seqs(), [11]);
  assert.equal(await viewer.searchBox.inputValue(), 'actor:"admin 1" -action:user.view');
});

test("the histogram picks days with the mouse, and hours with the keyboard", async (t) => {
  const { viewer, page } = await visit(t, "&q=action:order.create");
  await page.locator(".bar").nth(2).hover();
  await page.mouse.down();
  await page.locator(".bar").nth(4).hover();
  await page.mouse.up();
  await becomes(() => viewer.seqs(), [5, 4, 3]);
  assert.equal(await viewer.searchBox.inputValue(), "action:order.create time:2026-03-03..2026-03-05");
  await says(page.locator(".caption"), /per hour/);
  for (const key of ["End", "Shift+ArrowLeft", "Enter"]) await page.getByRole("slider").press(key);
  await becomes(() => viewer.seqs(), [5]);
  assert.equal(
    await viewer.searchBox.inputValue(),
    "action:order.create time:>=2026-03-05T08:00Z time:<2026-03-05T10:00Z",
  );
});

test("an entry shows its fields and changes, has a link of its own, and leads to related entries", async (t) => {
  const { viewer, page } = await visit(t);
  await viewer.row(11).click();
  await viewer.reload();
  await says(viewer.panel, /user\.update.*Verified.*203\.0\.113\.9.*items\.0\.total95\.5/s);
  const changed = await page
    .locator(".diff")
    .first()
    .locator("tbody tr")
    .evaluateAll((rows) => rows.map((row) => [...row.cells].map((cell) => cell.textContent)));
  assert.deepEqual(changed, [
    ["limit", "1", '"1"'],
    ["phone", '"555"', "not set"],
    ["role", "viewer", "admin"],
    ["tags.0", "not set", "x"],
  ]);
  for (const [name, seqs] of [
    ["Same actor", [12, 11]],
    ["Same resource", [11]],
    ["Same session", [12, 11]],
    ["Same request", [11]],
  ]) {
    await viewer.button(name).click();
    await viewer.settled();
    assert.deepEqual(await viewer.seqs(), seqs, name);
    await viewer.row(11).click();
  }
});

test("each value of an entry can be added to the search, and then finds that entry", async (t) => {
  const { viewer } = await visit(t);
  await viewer.row(11).click();
  const names = await viewer.button(/^Search for /).evaluateAll((buttons) => buttons.map((one) => one.ariaLabel));
  assert.ok(names.length >= 12);
  await viewer.button(names[0]).click();
  await becomes(() => viewer.seqs(), [12, 11]);
  await viewer.search(names.map((name) => name.replace("Search for ", "")).join(" "));
  assert.deepEqual(await viewer.seqs(), [11]);
});

test("the keyboard moves through the list, opens an entry, and comes back to it", async (t) => {
  const { viewer, page } = await visit(t);
  for (const key of ["j", "ArrowDown", "ArrowDown", "Enter"]) await page.keyboard.press(key);
  await says(viewer.panel, /Entry 11 of/);
  await page.keyboard.press("j");
  await says(viewer.panel, /Entry 10 of/);
  await page.keyboard.press("Escape");
  await viewer.panel.waitFor({ state: "hidden" });
  assert.equal(await page.locator(".row:focus").getAttribute("data-seq"), "10");
});

test("the status shows the chain, its checkpoint and verification, the hold, and the destination's lag", async (t) => {
  const { viewer, page } = await visit(t);
  await viewer.button("Status").click();
  await page.reload();
  await says(
    page.locator(".status-view"),
    /acme13.*Published up to entry 12.*Valid up to entry 12.*Entries 2 to 5.*Inquiry 12.*1 entry behind/s,
  );
});

test("an export holds exactly the entries of the search, and verifies", async (t) => {
  const { viewer } = await visit(t, "&q=actor:user-1");
  const file = join(log.folder, "export.ndjson");
  await (await viewer.export(/Verifiable file/)).saveAs(file);
  const seqs = readFileSync(file, "utf8")
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line).record.seq);
  assert.deepEqual(
    seqs.sort((one, other) => other - one),
    await viewer.seqs(),
  );
  assert.equal(
    JSON.parse(await log.run("verify", file, "--partial", "--key", log.publicKey, "--json")).verdict,
    "valid",
  );
  const sheet = readFileSync(await (await viewer.export(/Spreadsheet/)).path(), "utf8");
  assert.deepEqual(
    [sheet[0], sheet.match(/Order \d+/g).sort()],
    ["\ufeff", ["Order 1", "Order 10", "Order 4", "Order 7"]],
  );
});

test("an export that breaks midway saves nothing", async (t) => {
  const { proxy, viewer, page } = await visit(t);
  let [downloads, halfway] = [0, null];
  page.on("download", () => downloads++);
  proxy.answer.export = async (response, ask) => (halfway = response).write((await text(await ask())).slice(0, 2000));
  await page.locator(".export summary").click();
  await viewer.button(/Verifiable file/).click();
  await says(viewer.notices, /kB so far/);
  halfway.destroy();
  await says(viewer.notices, /export failed, and nothing was saved/);
  assert.equal(downloads, 0);
});

test("a busy server is asked again, and a failed request can be repeated", async (t) => {
  const { proxy, viewer, page } = await visit(t);
  const statuses = [503, 500];
  proxy.answer.entries = (response) =>
    response.writeHead(statuses.shift(), { "retry-after": "1" }).end('{"detail":"the store is closed"}');
  await viewer.search("actor:user-1");
  await says(page.getByRole("alert"), /The store is closed\./);
  assert.deepEqual(statuses, []);
  delete proxy.answer.entries;
  await viewer.button("Try again").click();
  await viewer.shows({ verified: 4 });
});

test("in a host's page, the component uses the host's cookies and leaves its address alone", async (t) => {
  const proxy = await newProxy(t, server);
  const url = addHostPage(proxy, log.publicKey);
  proxy.login = ({ cookie, authorization }) =>
    cookie === "login=yes" && !authorization ? { authorization: `Bearer ${token}` } : {};
  const viewer = await open(t, url);
  await says(viewer.page.getByRole("alert"), /not signed in/);
  await viewer.page.context().addCookies([{ name: "login", value: "yes", url }]);
  await viewer.button("Try again").click();
  await viewer.shows({ verified: 13 });
  await viewer.search("actor:user-1");
  assert.deepEqual([viewer.page.url(), await viewer.seqs()], [url, [10, 7, 4, 1]]);
});

test("a browser that refuses storage still checks entries", async (t) => {
  const refuse = () =>
    ["localStorage", "sessionStorage"].forEach((name) =>
      Object.defineProperty(window, name, {
        get: () => {
          throw new DOMException("", "SecurityError");
        },
      }),
    );
  const { viewer } = await visit(t, "", { prepare: (page) => page.addInitScript(refuse) });
  await viewer.shows({ verified: 13 });
});

test("the reader's choice of light or dark lasts", async (t) => {
  const { viewer, page } = await visit(t, "", { colorScheme: "light" });
  const isDark = () =>
    page.locator(".timeline").evaluate((card) => parseInt(getComputedStyle(card).backgroundColor.slice(4)) < 128);
  assert.equal(await isDark(), false);
  await viewer.button("Switch between light and dark").click();
  await viewer.reload();
  assert.equal(await isDark(), true);
});

const DESKTOP = { width: 1400, height: 900 };
const PHONE = { width: 360, height: 740 };

for (const [colorScheme, viewport] of [
  ["light", DESKTOP],
  ["dark", DESKTOP],
  ["light", PHONE],
]) {
  test(`axe finds nothing, and nothing is too wide, in ${colorScheme} at ${viewport.width} pixels`, async (t) => {
    const { proxy, viewer, page } = await visit(t, "", { colorScheme, viewport });
    proxy.rewrite.entries = (body) => body.replace("Order 9", "Order 8");
    await viewer.search("");
    await viewer.shows({ verified: 12, "failed: data-altered": 1 });
    await page.evaluate(axe.source);
    // Preloading would have axe copy the style sheets inline, which the page's policy forbids.
    const inspect = async (state) => {
      const { violations } = await page.evaluate(() =>
        window.axe.run({ preload: false, rules: { "target-size": { enabled: true } } }),
      );
      assert.deepEqual(
        violations.flatMap(({ id, nodes }) => nodes.map((node) => `${id}: ${node.html} ${node.failureSummary}`)),
        [],
        state,
      );
      assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), state);
    };
    await inspect("the list");
    await viewer.searchBox.fill("a");
    await inspect("completions");
    await viewer.searchBox.press("Escape");
    await page.locator(".range summary").click();
    await inspect("the time range");
    await page.keyboard.press("Escape");
    await viewer.row(11).click();
    assert.equal(await viewer.panel.evaluate((panel) => panel.matches(":modal")), viewport === PHONE);
    await inspect("an entry");
    await viewer.button("Close the entry").click();
    await page.locator(".trust-button").click();
    await inspect("the explanation");
    await viewer.button("Close").click();
    await viewer.button("Status").click();
    await page.getByRole("heading", { name: "Chains" }).waitFor();
    await inspect("the status");
  });
}
