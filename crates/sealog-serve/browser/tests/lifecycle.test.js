// What a log may rightly go through must never look like tampering, also to a browser that saw it before.

import assert from "node:assert/strict";
import { test } from "node:test";
import { needsShared, sharedPath } from "./support/shared.js";
import { events } from "./support/log.js";
import { becomes, newLog, says, serve, useBrowser } from "./support/viewer.js";

const open = useBrowser();

/** A log of six entries, which the browser has seen. Unless the page is live, it sees no more until it is reloaded. */
async function visited(t, { flags = [], isLive = false } = {}) {
  const log = await newLog(t);
  await log.append(events(6), ...flags);
  const { proxy, link } = await serve(t, log);
  if (!isLive) proxy.answer.stream = (response) => response.writeHead(403).end();
  const viewer = await open(t, link);
  await viewer.shows({ verified: 6 });
  return { log, proxy, viewer };
}

async function staysCalm(viewer, verified) {
  await viewer.reload();
  await viewer.shows({ verified });
  assert.equal(await viewer.notices.count(), 0);
}

test("erased entries are verified and explained, but not without the entry that erased them", async (t) => {
  const { log, proxy, viewer } = await visited(t);
  await log.write("erase", "--subject", "user-1", "--yes");
  await staysCalm(viewer, 7);
  await says(viewer.row(4), /Actor erased/);
  await viewer.row(4).click();
  await says(viewer.panel, /Verified.*The actor was erased on .*, as entry 7 records/s);
  await viewer.button("entry 7").click();
  await says(viewer.panel, /Personal data was erased from 2 entries/);

  proxy.rewrite.entries = (text) => JSON.stringify({ ...JSON.parse(text), evidence: [] });
  await viewer.reload();
  await viewer.shows({ verified: 5, "failed: part-missing": 2 });
});

test("a log that was pruned beyond the remembered checkpoint is verified and explained", async (t) => {
  const { log, viewer } = await visited(t);
  await log.append(events(4, { first: 7 }));
  await log.write("prune", "--tenant", "acme", "--through", "8", "--yes");
  await staysCalm(viewer, 3);
  await says(viewer.row(11), /up to number 8, were pruned/);
  await viewer.row(9).click();
  await says(viewer.panel, /saw earlier have since been pruned/);
  await viewer.page.evaluate(() => (location.hash = "tenant=acme&entry=2"));
  await says(viewer.panel, /may have been pruned/);
  await viewer.button("Status").click();
  await says(viewer.page.locator(".status-view"), /The first 8 entries were pruned/);
});

test("a log that was pruned within the remembered checkpoint is still compared with it", async (t) => {
  const { log, viewer } = await visited(t);
  await log.write("prune", "--tenant", "acme", "--through", "5", "--yes");
  await staysCalm(viewer, 2);
  await viewer.row(6).click();
  await says(viewer.panel, /continues from the 6 entries/);
});

test("entries before and after two key changes are verified with the first key or the last", async (t) => {
  const { log, viewer } = await visited(t, { flags: ["--sign-entries"], isLive: true });
  await viewer.isLive();
  await log.rotateKey("second.key");
  const lastKey = await log.rotateKey("third.key");
  await log.append(events(2, { first: 7 }), "--sign-entries");
  await viewer.button("Show 4 new entries").click();
  await viewer.shows({ verified: 10 });
  await staysCalm(viewer, 10);
  await says(viewer.row(7), /changed to a new signing key/);
  const other = await open(t, (await serve(t, log, { keys: [lastKey] })).link);
  await other.shows({ verified: 10 });
});

test("a retired key stays retired when the server hides the handover", async (t) => {
  const log = await newLog(t);
  await log.append(events(3));
  await log.append(events(2, { tenant: "birch" }));
  await log.run("backup", "--out", "stolen.db");
  await log.rotateKey("second.key");
  const { proxy, link } = await serve(t, log, { tenants: ["acme", "birch"] });
  const viewer = await open(t, `${link}&q=tenant:acme`);
  await viewer.shows({ verified: 4 });
  log.store = "stolen.db";
  proxy.upstream = await log.serve([log.publicKey]);
  await viewer.search("tenant:birch");
  await viewer.shows({ "unchecked: retired-key": 2 });
});

test("an ended log is verified after its key is retired and its successor erases from it", async (t) => {
  const { log, proxy, viewer } = await visited(t);
  await log.write(
    "acknowledge",
    "--by",
    "operator",
    "--reason",
    "restored a backup",
    "--successor",
    "example.test/second",
  );
  await log.rotateKey("second.key");
  await log.write("erase", "--subject", "user-1", "--yes");
  proxy.upstream = await log.serve([log.publicKey]);
  await staysCalm(viewer, Number(await log.run("count")));
  await says(viewer.rows, /This log takes over from sealog\//);
  await viewer.rows.filter({ hasText: "Actor erased" }).first().click();
  await says(viewer.panel, /Verified.*The actor was erased.*not the log that is being written now/s);
  await viewer.reload();
  await says(viewer.panel, /Verified.*The actor was erased/s);
});

test("a tenant whose name needs escaping is verified and compared", async (t) => {
  const [log, tenant] = [await newLog(t), "Müller & Söhne/eu+1 100%"];
  await log.append(events(2, { tenant }));
  const viewer = await open(t, (await serve(t, log, { tenants: [tenant] })).link);
  await viewer.shows({ verified: 2 });
  await log.append(events(1, { tenant, first: 3 }));
  await staysCalm(viewer, 3);
});

test("real CloudTrail and Kubernetes trails are verified", needsShared, async (t) => {
  const log = await newLog(t);
  await log.write("append", sharedPath("data/cloudtrail/events.json.gz"), "--preset", "cloudtrail", "--tenant", "aws");
  await log.write(
    "append",
    sharedPath("data/kubernetes/events.jsonl"),
    "--preset",
    "kubernetes",
    "--tenant",
    "cluster",
  );
  const viewer = await open(t, (await serve(t, log, { tenants: "*" })).link);
  await viewer.shows({ verified: 39 });
  await viewer.page.locator(".facet", { hasText: "denied" }).click();
  await viewer.shows({ verified: 11 });
  await becomes(() => viewer.page.locator(".total").textContent(), "11 entries");
});
