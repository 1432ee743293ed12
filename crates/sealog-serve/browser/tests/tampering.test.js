// A proxy between the page and a sound log changes one thing at a time, and the page must flag each.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { PLAIN_HOST } from "./support/chromium.js";
import { Log, events } from "./support/log.js";
import { chain, newKey, sha256, signNote } from "./support/signing.js";
import { becomes, newLog, newProxy, says, serve, useBrowser } from "./support/viewer.js";

const open = useBrowser();
let log, token, present, backup, rewritten;

before(async () => {
  log = await Log.create();
  token = await log.token();
  await log.append(events(5));
  await log.run("backup", "--out", "backup.db");
  await log.run("backup", "--out", "rewritten.db");
  await log.append(events(3, { first: 6 }));
  present = await log.serve([log.publicKey]);
  log.store = "backup.db";
  backup = await log.serve([log.publicKey]);
  log.store = "rewritten.db";
  await log.append(events(6, { first: 6, action: "order.cancel" }));
  rewritten = await log.serve([log.publicKey]);
});
after(() => log.close());

async function openThrough(t, rewrite = {}) {
  const proxy = await newProxy(t, present);
  proxy.rewrite = rewrite;
  return { proxy, viewer: await open(t, `${proxy.url}#token=${token}`) };
}

/** Changes entries of a list. These entries are plain enough to keep their bytes when they are written again. */
const editing = (edit) => (text) => {
  const body = JSON.parse(text);
  body.entries.forEach((entry) => edit(entry, entry.record.seq));
  return JSON.stringify(body);
};
const onEntry = (wanted, edit) => editing((entry, seq) => seq === wanted && edit(entry));
const flip = (base64, at) => base64.slice(0, at) + (base64[at] === "A" ? "B" : "A") + base64.slice(at + 1);
const onProofLine = (index, edit) => (entry) =>
  (entry.proof = entry.proof
    .split("\n")
    .map((line, at, all) => (at === (index + all.length) % all.length ? edit(line) : line))
    .join("\n"));

function alterAndRehash(entry) {
  entry.data.summary = "Order 99";
  entry.record.data_hash = sha256([2], JSON.stringify(entry.data)).toString("hex");
  entry.hash = sha256([0], JSON.stringify(entry.record)).toString("hex");
}

const ONE_ENTRY = [
  ["an altered action", "record-altered", (entry) => (entry.record.action = "order.view")],
  ["an altered actor", "actor-altered", (entry) => (entry.actor.id = "someone")],
  ["an altered summary", "data-altered", (entry) => (entry.data.summary = "Order 99")],
  ["an altered summary with every hash made to fit", "bad-proof", alterAndRehash],
  ["an altered proof", "bad-proof", onProofLine(2, (line) => flip(line, 5))],
  ["a dropped actor", "part-missing", (entry) => delete entry.actor],
  ["a dropped data part", "part-missing", (entry) => delete entry.data],
];

const EVERY_ENTRY = [
  ["an altered root in the checkpoint", "failed: bad-proof", onProofLine(-4, (line) => flip(line, 5))],
  [
    "an altered signature on the checkpoint",
    "failed: bad-signature",
    onProofLine(-2, (line) => flip(line, line.length - 20)),
  ],
  [
    "a checkpoint without its signature",
    "unchecked: signature-missing",
    (entry) => (entry.proof = entry.proof.replace(/\n— .*\n$/, "")),
  ],
  ["a missing proof", "unchecked: no-proof", (entry) => delete entry.proof],
];

test("a proxy alters the text, the proof and the checkpoint in turn", async (t) => {
  const { proxy, viewer } = await openThrough(t);
  // The same proxy with no change comes first each time, so no verdict can be left from the case before.
  const flags = async (rewrite, verdicts) => {
    for (const [entries, expected] of [
      [editing(() => {}), { verified: 8 }],
      [rewrite, verdicts],
    ]) {
      proxy.rewrite = { entries };
      await viewer.searchBox.press("Enter");
      await viewer.shows(expected);
    }
  };
  for (const [what, reason, edit] of ONE_ENTRY) {
    await t.test(`${what} fails that entry and no other`, async () => {
      await flags(onEntry(4, edit), { verified: 7, [`failed: ${reason}`]: 1 });
      assert.equal(await viewer.row(4).getByRole("img").getAttribute("aria-label"), "Failed the check");
    });
  }
  await viewer.button("1 failed the check").click();
  await says(viewer.panel, /Entry 4 of.*Failed.*Do not rely/s);
  await viewer.button("Close the entry").click();
  for (const [what, verdict, edit] of EVERY_ENTRY) {
    await t.test(`${what} leaves no entry verified`, () => flags(editing(edit), { [verdict]: 8 }));
  }
  await says(viewer.notices, /The server sent no proof/);
});

test("a made-up log under another key is not believed, and is not remembered", async (t) => {
  const forge = (text) =>
    `{"entries":[${chain(JSON.parse(text).entries[0].record.origin, Array(20).fill({}), newKey()).lines}],"next":null}`;
  const { proxy, viewer } = await openThrough(t, { entries: forge });
  await viewer.shows({ "unchecked: other-key": 20 });
  await says(viewer.notices, /key that this page does not trust/);
  proxy.rewrite = {};
  await viewer.reload();
  await viewer.shows({ verified: 8 });
  assert.equal(await viewer.notices.count(), 0);
});

test("a made-up handover fails", async (t) => {
  const thief = newKey();
  const note = signNote(`sealog-handover-v1\nlog\n${log.publicKey}\n${thief.text}\n`, thief);
  const { viewer } = await openThrough(t, {
    entries: (text) => JSON.stringify({ ...JSON.parse(text), handovers: [note] }),
  });
  await viewer.shows({ "failed: bad-handover": 8 });
});

test("a part that is dropped and called too large fails when it is opened", async (t) => {
  const drop = (entry) => delete entry.data && (entry.omitted = { data: 5e6 });
  const dropFromOne = (text) => text.replace(/,?"data":\{[^}]*\}/, "").replace("{,", "{");
  const { viewer } = await openThrough(t, { entries: onEntry(4, drop), entry: dropFromOne });
  await viewer.shows({ verified: 7, "unchecked: omitted": 1 });
  await viewer.row(4).click();
  await viewer.shows({ verified: 7, "failed: part-missing": 1 });
});

test("a genuine entry cannot stand in for the one that a link names", async (t) => {
  const proxy = await newProxy(t, present);
  const other = await (
    await fetch(`${present}v1/entry?tenant=acme&seq=5&proofs=true`, { headers: { authorization: `Bearer ${token}` } })
  ).text();
  proxy.rewrite.entry = () => other;
  const viewer = await open(t, `${proxy.url}#token=${token}&tenant=acme&entry=4`);
  await says(viewer.panel, /sent a different entry/);
});

test("a rollback is flagged on the next visit, until the reader starts afresh", async (t) => {
  const { proxy, viewer } = await openThrough(t);
  await viewer.shows({ verified: 8 });
  proxy.upstream = backup;
  for (let visit = 0; visit < 2; visit++) {
    await viewer.reload();
    await viewer.shows({ "failed: rollback": 5 });
    await says(viewer.notices, /rolled back.*saw 8 entries for acme/);
  }
  for (const name of ["About the checks", "Forget what this browser has seen", "Forget it all"])
    await viewer.button(name).click();
  await viewer.shows({ verified: 5 });
  assert.equal(await viewer.notices.count(), 0);
});

test("a rollback is flagged when the list comes back empty", async (t) => {
  const { proxy, viewer } = await openThrough(t);
  await viewer.shows({ verified: 8 });
  proxy.upstream = backup;
  await viewer.search('"Order 7"');
  await says(viewer.notices, /rolled back/);
  assert.equal(await viewer.rows.count(), 0);
});

test("a response that was overtaken by a newer one raises no alarm", async (t) => {
  const stale = await (
    await fetch(`${backup}v1/entries?proofs=true`, { headers: { authorization: `Bearer ${token}` } })
  ).text();
  const { proxy, viewer } = await openThrough(t);
  await viewer.shows({ verified: 8 });
  proxy.rewrite.entries = () => stale;
  await viewer.reload();
  await viewer.shows({ verified: 5 });
  assert.equal(await viewer.notices.count(), 0);
});

test("a longer history that the key's holder rewrote is flagged", async (t) => {
  const { proxy, viewer } = await openThrough(t);
  await viewer.shows({ verified: 8 });
  proxy.upstream = rewritten;
  await viewer.reload();
  await viewer.shows({ "failed: fork": 11 });
  await says(viewer.notices, /history has changed/);
});

test("a server that claims pruning, or is silent, does not get a rewritten history verified", async (t) => {
  const { proxy, viewer } = await openThrough(t);
  await viewer.shows({ verified: 8 });
  proxy.upstream = rewritten;
  for (const [status, verdict] of [
    [410, "unchecked: gap"],
    [500, "unchecked: unanswered"],
  ]) {
    proxy.answer.consistency = (response) => response.writeHead(status).end('{"detail":"gone","evidence":[]}');
    await viewer.reload();
    await viewer.shows({ [verdict]: 11 });
  }
});

test("the key of the first visit is labelled so, and another log at that address is not believed", async (t) => {
  const [first, second] = [await newLog(t), await newLog(t)];
  await Promise.all([first.append(events(2)), second.append(events(3))]);
  const serveSigning = (one) => one.listen("serve", "--signing-key", one.signingKey);
  const [firstLink, secondLink] = [await serveSigning(first), await serveSigning(second)];
  const proxy = await newProxy(t, firstLink);
  const viewer = await open(t, proxy.url + new URL(firstLink).hash);
  await viewer.shows({ verified: 2 });
  await viewer.button("Key from first visit").waitFor();

  proxy.upstream = secondLink;
  await viewer.page.goto(proxy.url + new URL(secondLink).hash);
  await viewer.shows({ "unchecked: other-key": 3 });
  await says(viewer.notices, /used to serve another log/);
});

test("a key that the reader pins outranks the page's", async (t) => {
  const { viewer } = await openThrough(t);
  await viewer.shows({ verified: 8 });
  await viewer.button("Key pinned by this site").click();
  const field = viewer.page.getByLabel(/pin it here/);
  await field.fill("not a key");
  await field.press("Enter");
  await says(viewer.page.getByRole("alert"), /not an Ed25519 public key/);
  await field.fill(newKey().text);
  await field.press("Enter");
  await viewer.shows({ "unchecked: other-key": 8 });
  await viewer.button("Key pinned by you").click();
  await viewer.button("Remove my key").click();
  await viewer.shows({ verified: 8 });
});

test("an unsigned log is not checked, and says why", async (t) => {
  const unsigned = await newLog(t, { signed: false });
  await unsigned.append(events(3));
  const { proxy, link } = await serve(t, unsigned);
  const viewer = await open(t, link);
  await viewer.shows({ "unchecked: unsigned": 3 });
  await says(viewer.notices, /This log is not signed/);
  proxy.rewrite.entries = (text) => text.replace("Order 2", "Order 9");
  await viewer.reload();
  await viewer.shows({ "unchecked: unsigned": 2, "failed: data-altered": 1 });
});

test("plain HTTP away from localhost is not checked, and says why", async (t) => {
  const proxy = await newProxy(t, present);
  const viewer = await open(t, `${proxy.url.replace("127.0.0.1", PLAIN_HOST)}#token=${token}`);
  await viewer.shows({ "unchecked: insecure": 8 });
  await says(viewer.notices, /plain HTTP/);
  assert.equal(await viewer.page.evaluate(() => typeof crypto.subtle), "undefined");
});

test("a browser without Ed25519 checks nothing, and says why", async (t) => {
  const proxy = await newProxy(t, present);
  const refuse = () => (crypto.subtle.importKey = () => Promise.reject(new DOMException("", "NotSupportedError")));
  const viewer = await open(t, `${proxy.url}#token=${token}`, { prepare: (page) => page.addInitScript(refuse) });
  await viewer.shows({ "unchecked: old-browser": 8 });
});

test("rows are not verified while their check is running", async (t) => {
  const proxy = await newProxy(t, backup);
  const viewer = await open(t, `${proxy.url}#token=${token}`);
  await viewer.shows({ verified: 5 });
  proxy.upstream = present;
  proxy.answer.consistency = () => {};
  await viewer.page.reload();
  await viewer.shows({ "unchecked: pending": 8 });
});

test("the demo has one altered entry, in the tenant globex", async (t) => {
  const link = await (await newLog(t, { signed: false })).listen("demo", "--serve");
  const viewer = await open(t, (await newProxy(t, link)).url + new URL(link).hash);
  await viewer.shows({ verified: 99, "failed: data-altered": 1 });
  await becomes(() => viewer.page.locator('.row[data-state="failed"] .cell-tenant').textContent(), "globex");
});
