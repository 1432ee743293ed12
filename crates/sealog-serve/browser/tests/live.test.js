// New entries, broken connections, and tokens that expire while the page is open.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { text } from "node:stream/consumers";
import { test } from "node:test";
import { events } from "./support/log.js";
import { relay } from "./support/proxy.js";
import { addHostPage, becomes, eventually, newLog, range, says, serve, useBrowser } from "./support/viewer.js";

const open = useBrowser();

async function served(t, count) {
  const log = await newLog(t);
  await log.append(events(count));
  return { log, ...(await serve(t, log)) };
}

async function watching(t, count, fragment = "") {
  const { log, proxy, link } = await served(t, count);
  const viewer = await open(t, link + fragment);
  await viewer.settled();
  await viewer.isLive();
  return { log, proxy, viewer };
}

const isRefused = async (proxy, token) =>
  (await fetch(`${proxy.upstream}v1/session`, { headers: { authorization: `Bearer ${token}` } })).status === 401;

test("new entries wait for the reader, and the list does not move", async (t) => {
  const { log, viewer } = await watching(t, 60);
  const placed = async () => [await viewer.row(30).boundingBox(), await viewer.page.evaluate(() => scrollY)];
  await viewer.row(30).scrollIntoViewIfNeeded();
  const before = await placed();
  await log.append(events(3, { first: 61 }));
  await viewer.button("Show 3 new entries").waitFor();
  assert.deepEqual([await placed(), await viewer.seqs()], [before, range(60, 1)]);
  await viewer.button("Show 3 new entries").click();
  await viewer.shows({ verified: 63 });
  assert.deepEqual(await viewer.seqs(), range(63, 1));
  await says(viewer.page.locator(".total"), /^63 entries/);
});

test("following adds the entries that match, but not while one is open", async (t) => {
  const { log, viewer } = await watching(t, 3, "&q=action:order.create");
  await viewer.button("Follow").click();
  await log.append([{ action: "other" }, ...events(1, { first: 5 })]);
  await becomes(() => viewer.seqs(), [5, 3, 2, 1]);
  await viewer.row(2).click();
  await log.append(events(1, { first: 6 }));
  await viewer.button("Show 1 new entry").waitFor();
  assert.deepEqual(await viewer.seqs(), [5, 3, 2, 1]);
});

test("an empty list fills by itself, and a late entry goes to its place in time", async (t) => {
  const { log, viewer } = await watching(t, 1, "&q=action:late");
  await log.append([...events(1, { first: 10, action: "late" }), ...events(1, { first: 30, action: "late" })]);
  await eventually(async () => assert.ok((await viewer.seqs()).includes(2)));
  await log.append(events(1, { first: 20, action: "late" }));
  await eventually(async () => {
    if (await viewer.button(/new entr/).isVisible()) await viewer.button(/new entr/).click();
    assert.deepEqual(await viewer.seqs(), [3, 4, 2]);
  });
});

test("an entry that is altered in the stream fails", async (t) => {
  const { log, proxy, link } = await served(t, 2);
  proxy.answer.stream = async (response, ask) => {
    let held = "";
    for await (const chunk of (await ask()).setEncoding("utf8")) {
      held += chunk;
      if (!held.endsWith("\n\n")) continue;
      response.write(held.replace("Order 3", "Order 0"));
      held = "";
    }
  };
  const viewer = await open(t, link);
  await viewer.settled();
  await viewer.isLive();
  await log.append(events(1, { first: 3 }));
  await viewer.button("Show 1 new entry").click();
  await viewer.shows({ verified: 2, "failed: data-altered": 1 });
});

test("a broken stream resumes where it was", async (t) => {
  const { log, proxy, viewer } = await watching(t, 2);
  proxy.answer.stream = (response) => response.destroy();
  proxy.breakConnections();
  await viewer.button("Offline").waitFor();
  await log.append(events(2, { first: 3 }));
  delete proxy.answer.stream;
  await viewer.button("Show 2 new entries").click();
  await viewer.shows({ verified: 4 });
  assert.ok(proxy.asked("stream").at(-1).headers["last-event-id"]);
});

test("a hidden tab gives up its connection, and catches up when it is shown", async (t) => {
  const { log, proxy, link } = await served(t, 2);
  let streams = 0;
  proxy.answer.stream = async (response, ask) => {
    streams++;
    response.on("close", () => streams--);
    await relay(await ask(), response);
  };
  const viewer = await open(t, link);
  await viewer.shows({ verified: 2 });
  await viewer.isLive();
  const setHidden = (value) => {
    Object.defineProperty(document, "hidden", { value, configurable: true });
    document.dispatchEvent(new Event("visibilitychange"));
  };
  await viewer.page.evaluate(setHidden, true);
  await becomes(() => streams, 0);
  await log.append(events(1, { first: 3 }));
  await viewer.page.evaluate(setHidden, false);
  await viewer.button("Show 1 new entry").waitFor();
});

test("a stream that starts late misses nothing", async (t) => {
  const { log, proxy, link } = await served(t, 2);
  let start;
  const started = new Promise((resolve) => (start = resolve));
  proxy.answer.stream = (response, ask) => started.then(async () => relay(await ask(), response));
  const viewer = await open(t, link);
  await viewer.shows({ verified: 2 });
  await log.append(events(1, { first: 3 }));
  start();
  await viewer.button("Show 1 new entry").click();
  await viewer.shows({ verified: 3 });
});

test("a flood of new entries starts the list again", async (t) => {
  const { log, viewer } = await watching(t, 2);
  await log.append(events(1100, { first: 3 }));
  await viewer.button("Show many new entries").click();
  await becomes(() => viewer.seqs(), range(1102, 1003));
});

test("an expired token is replaced through the host's callback, and a started export finishes", async (t) => {
  const { log, proxy } = await served(t, 3);
  const tokens = [];
  // Each token lasts twice as long as the one before, so that a slow machine gets through too.
  let seconds = 2;
  const fetchToken = async () => tokens[tokens.push(await log.token({ ttl: `${(seconds *= 2)}s` })) - 1];
  // The server's whole answer is held back, but for its start, until the token that asked for it has expired.
  proxy.answer.export = async (response, ask) => {
    const answer = await ask();
    if (answer.statusCode !== 200) return relay(answer, response);
    const [body, token] = [
      await text(answer),
      proxy.asked("export").at(-1).headers.authorization.slice("Bearer ".length),
    ];
    response.write(body.slice(0, 100));
    seconds = 3600;
    await becomes(() => isRefused(proxy, token), true);
    return response.end(body.slice(100));
  };
  const viewer = await open(t, addHostPage(proxy, log.publicKey), {
    prepare: (page) => page.exposeFunction("fetchToken", fetchToken),
  });
  await viewer.shows({ verified: 3 });
  const download = await viewer.export(/Verifiable file/);
  assert.equal(readFileSync(await download.path(), "utf8").match(/Order \d/g).length, 3);

  await log.append(events(1, { first: 4 }));
  await viewer.button("Show 1 new entry").click();
  await viewer.search("actor:user-1");
  await viewer.shows({ verified: 2 });
  assert.ok(tokens.length >= 2 && (await isRefused(proxy, tokens[0])));
});

test("an expired link says so, and a new link works in the same tab", async (t) => {
  const { log, proxy, link } = await served(t, 2);
  const token = await log.token({ ttl: "1s" });
  await becomes(() => isRefused(proxy, token), true);
  const viewer = await open(t, `${proxy.url}#token=${token}`);
  await says(viewer.page.getByRole("alert"), /link has expired/);
  await viewer.page.goto(link);
  await viewer.shows({ verified: 2 });
});
