// The ways in which viewers of audit logs are known to go wrong.

import assert from "node:assert/strict";
import { createHmac } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { events } from "./support/log.js";
import { addHostPage, becomes, eventually, newLog, range, says, serve, useBrowser } from "./support/viewer.js";

const open = useBrowser();

/** Every text and attribute in the component, whether or not it is visible. */
const markup = (viewer) => viewer.page.locator("sealog-viewer").evaluate((element) => element.shadowRoot.getHTML());

/** A token as a backend would make one, with claims that the command does not write. */
function customToken(log, claims) {
  const body = [
    { alg: "HS256", typ: "JWT" },
    { aud: "sealog", sub: "reader", exp: Math.floor(Date.now() / 1000) + 3600, scope: "read", ...claims },
  ];
  const signed = body.map((piece) => Buffer.from(JSON.stringify(piece)).toString("base64url")).join(".");
  return `${signed}.${createHmac("sha256", readFileSync(join(log.folder, "token.key")))
    .update(signed)
    .digest("base64url")}`;
}

test("markup, script addresses and direction overrides stay text, in values and in keys", async (t) => {
  const [tag, address, override] = [
    '<img src=x onerror="window.ran=1">',
    "javascript:window.ran=1",
    "invoice\u202egpj.exe",
  ];
  const nasty = `${tag}${address}${override}`;
  const nested = { [nasty]: nasty, link: address, ["__proto__"]: { hidden: "own key" } };
  const named = [
    "action",
    "tenant",
    "id",
    "source",
    "resource_type",
    "resource_id",
    "subject",
    "on_behalf_of",
    "correlation_id",
    "summary",
    "reason",
  ];
  const actor = Object.fromEntries(["id", "name", "type", "ip", "user_agent", "session"].map((name) => [name, nasty]));
  const log = await newLog(t);
  await log.append(
    [
      {
        ...Object.fromEntries(named.map((name) => [name, nasty])),
        actor,
        details: nested,
        old: { [nasty]: 1 },
        new: nested,
      },
    ],
    "--no-redact",
  );
  await log.write("hold", "place", "--tenant", nasty, "--subject", nasty, "--by", nasty, "--reason", nasty);
  const { proxy } = await serve(t, log);
  // A host's page may have no security policy, so the component must be safe by itself.
  const prepare = (page) => page.exposeFunction("fetchToken", () => log.token({ tenants: "*" }));
  const viewer = await open(t, addHostPage(proxy, log.publicKey), { prepare });
  const isInert = async () => {
    assert.equal(await viewer.page.locator("sealog-viewer :is(img, a, script, iframe)").count(), 0);
    assert.ok(!(await markup(viewer)).includes("\u202e"));
    assert.equal(await viewer.page.evaluate(() => window.ran), undefined);
  };
  await viewer.shows({ verified: 2 });
  await viewer.settled();
  await viewer.row(1).click();
  const shown = `${tag}${address}invoiceU+202Egpj.exe`;
  assert.equal(await viewer.row(1).locator(".cell-action").textContent(), shown);
  await says(viewer.panel.locator(".paths dt"), /<img src=x.*U\+202E/);
  await says(viewer.panel.locator(".paths"), /__proto__\.hiddenown key/);
  await viewer.searchBox.fill("actor:");
  await says(viewer.page.getByRole("option"), /<img/);
  await isInert();
  await viewer.searchBox.press("Escape");
  await viewer.button("Same request").click();
  await becomes(() => viewer.seqs(), [1]);
  await viewer.button("Status").click();
  await says(viewer.page.locator(".status-view"), /Entries that name <img/);
  await isInert();
});

test("a reader sees nothing of another tenant, even in a browser that has shown it", async (t) => {
  const log = await newLog(t);
  await log.append([...events(2), ...events(3, { tenant: "birch", action: "birch.only", actor: "birch-user" })]);
  const { proxy, link } = await serve(t, log, { tenants: "*" });
  const viewer = await open(t, link);
  await viewer.shows({ verified: 5 });
  assert.match(await markup(viewer), /birch/);

  await viewer.page.goto(`${proxy.url}#token=${await log.token()}`);
  await viewer.shows({ verified: 2 });
  proxy.requests.length = 0;
  await viewer.reload();
  await viewer.isLive();
  await log.append([...events(1, { first: 9, tenant: "birch" }), ...events(1, { first: 3 })]);
  await viewer.button("Show 1 new entry").click();
  const exported = readFileSync(await (await viewer.export(/Verifiable file/)).path(), "utf8");
  await viewer.button("Status").click();
  await says(viewer.page.locator(".status-view"), /acme/);
  await viewer.page.locator(".trust-button").click();
  assert.doesNotMatch([await markup(viewer), exported, ...proxy.requests.map(({ url }) => url)].join(), /birch/);

  await viewer.page.goto(`${proxy.url}#q=tenant:birch&tenant=birch&entry=1`);
  await viewer.reload();
  await eventually(async () => assert.doesNotMatch(await viewer.panel.textContent(), /loading/));
  assert.equal(await viewer.rows.count(), 0);
  assert.doesNotMatch(await markup(viewer), /birch\.only|birch-user/);
});

test("a token with no tenant shows nothing, and a narrowed one only its own entries", async (t) => {
  const log = await newLog(t);
  await log.append(events(6));
  await log.write("erase", "--subject", "Order 4", "--yes");
  const { proxy } = await serve(t, log);
  const viewer = await open(t, `${proxy.url}#token=${customToken(log, {})}`);
  await says(viewer.page.getByRole("alert"), /does not include any tenant/);
  assert.doesNotMatch(await markup(viewer), /acme/);
  await viewer.page.goto(`${proxy.url}#token=${customToken(log, { tenants: ["acme"], actors: ["user-1"] })}`);
  await viewer.shows({ verified: 2 });
  assert.deepEqual([await viewer.seqs(), await viewer.button("Status").count()], [[4, 1], 0]);
  await log.append(events(3, { first: 7 }));
  await viewer.reload();
  await viewer.shows({ verified: 3 });
});

test("pages are full under a filter, and go on past 10,000 entries to the end", async (t) => {
  const log = await newLog(t);
  await log.append(events(10_050));
  const viewer = await open(t, `${(await serve(t, log)).link}&q=actor:user-0`);
  await viewer.settled();
  assert.deepEqual(
    await viewer.seqs(),
    range(3350, 3251).map((third) => third * 3),
  );

  await viewer.search("");
  const footer = await viewer.page.locator(".list-footer").elementHandle();
  const scrollToEnd = (element) => (element.scrollIntoView(), element.textContent);
  for (let said = ""; !said.includes("end of the list");) {
    const height = await footer.evaluate((element) => element.offsetTop);
    said = await eventually(async () => {
      const now = await footer.evaluate(scrollToEnd);
      assert.ok(now.includes("end of the list") || (await footer.evaluate((element) => element.offsetTop)) > height);
      return now;
    });
  }
  await says(viewer.page.locator(".tally"), /10,050 shown and verified/);
  const seqs = await footer.evaluate((element) =>
    [...element.getRootNode().querySelectorAll(".row")].map((row) => Number(row.dataset.seq)),
  );
  assert.deepEqual(seqs, range(10_050, 1));
});

test("picked days are the reader's own, and include all of the last day", async (t) => {
  const log = await newLog(t);
  // In Los Angeles, the clocks go forward on 8 March 2026.
  const times = ["06T23:59:59-08:00", "07T00:00:00-08:00", "08T23:59:59.999-07:00", "09T00:00:00-07:00"];
  await log.append(times.map((time) => ({ action: "login", time: `2026-03-${time}` })));
  const viewer = await open(t, (await serve(t, log)).link, { timezoneId: "America/Los_Angeles" });
  await viewer.page.locator(".range summary").click();
  await viewer.page.getByLabel("First day").fill("2026-03-07");
  await viewer.page.getByLabel("Last day").fill("2026-03-08");
  await viewer.button("Show these days").click();
  await becomes(() => viewer.seqs(), [3, 2]);
  await says(viewer.page.locator(".range summary"), /7 Mar 2026 to 8 Mar 2026/);
  await says(
    viewer.page.locator(".timeline"),
    /2 entries.*America\/Los_Angeles.*Sunday,? 8 March 202623:59:59.*Saturday,? 7 March 202600:00:00/s,
  );
  const exported = readFileSync(await (await viewer.export(/Verifiable file/)).path(), "utf8");
  assert.deepEqual(exported.match(/"seq":\d/g), ['"seq":2', '"seq":3']);
});

test("an entry of several megabytes stays out of the list, and is loaded and checked when it is opened", async (t) => {
  const log = await newLog(t);
  const details = { body: "long text ".repeat(400_000), rows: range(1, 50_000) };
  await log.append([...events(2), { action: "report.upload", details }], "--max-event-size", "8MiB");
  const { proxy, link } = await serve(t, log);
  const sizes = [];
  proxy.rewrite.entries = (body) => sizes.push(body.length) && body;
  const viewer = await open(t, link);
  await viewer.shows({ verified: 2, "unchecked: omitted": 1 });
  assert.ok(Math.max(...sizes) < 10_000 && proxy.asked("entry").length === 0);
  await says(viewer.row(3), /Open to load 4\.3 MB/);
  await viewer.row(3).click();
  await viewer.shows({ verified: 3 });
  await says(viewer.panel, /Verified.*long text/s);
  assert.ok((await viewer.panel.textContent()).length < 20_000);
  await viewer.button("Show more values").click();
  assert.equal(await viewer.panel.locator(".paths .field").count(), 200);
});

test("among hundreds of tenants, each row is checked against its own chain, and the status finds any tenant", async (t) => {
  const log = await newLog(t);
  await log.append(range(1, 250).flatMap((first) => events(1, { first, tenant: `tenant-${first}` })));
  const viewer = await open(t, (await serve(t, log, { tenants: "*" })).link);
  await viewer.shows({ verified: 100 });
  await viewer.button("Status").click();
  await becomes(() => viewer.page.locator(".figures tbody tr").count(), 100);
  await viewer.page.getByLabel("Find a tenant").fill("-99");
  await viewer.button("tenant-99").click();
  await viewer.shows({ verified: 1 });
});
