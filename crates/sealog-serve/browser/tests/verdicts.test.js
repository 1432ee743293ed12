// The rules for keys, history and the log's own entries, on chains that a dishonest server could make up.

import assert from "node:assert/strict";
import { test } from "node:test";
import { readEntry } from "../../viewer/check/entry.js";
import { compare } from "../../viewer/check/history.js";
import { elements, members } from "../../viewer/check/json.js";
import { buildKeyring } from "../../viewer/check/keyring.js";
import { parseCheckpoint } from "../../viewer/check/note.js";
import { judge } from "../../viewer/check/verdict.js";
import { chain, consistency, handover, newKey } from "./support/signing.js";

const [first, second, third, thief] = Array.from({ length: 4 }, () => newKey());
const plain = (count) => Array(count).fill({});
const LACKS_ACTOR = { actor_hash: "00".repeat(32) };

async function verdict(
  line,
  { keys = [first], notes = [], evidence = [], recall = async () => ({ relation: "first", kept: null }) } = {},
) {
  const keyring = await buildKeyring(
    keys.map((key) => key.text),
    notes,
  );
  const [{ state, reason }] = await judge([readEntry(line)], evidence.map(readEntry), keyring, recall);
  return reason ?? state;
}

const signedBy = (...keys) => chain("log/acme", plain(3), ...keys).lines[0];

test("values are cut out of JSON with their exact text", () => {
  assert.deepEqual(
    [...members(' { "a\\u0062" : [1, {"x":"]},\\""}] , "c":1.0e0,"d":"\\\\" } ')],
    [
      ["ab", '[1, {"x":"]},\\""}]'],
      ["c", "1.0e0"],
      ["d", '"\\\\"'],
    ],
  );
  assert.deepEqual([elements("[ ]"), elements('[{},"a,b"]')], [[], ["{}", '"a,b"']]);
  for (const bad of ['{"a":1,"\\u0061":2}', '{"a":1},{"b":2}', '{"a":"1}', '{"a" 1}', '{"a":1,}', "[]", ""])
    assert.throws(() => members(bad), SyntaxError, bad);
});

test("a line with a second record, or a part that its record lacks, fails", async () => {
  assert.equal(await verdict(signedBy(first)), "verified");
  assert.equal(await verdict(signedBy(first).replace("{", '{"record":{"action":"other"},')), "unreadable");
  assert.equal(await verdict(signedBy(first).replace("{", '{"actor":{"id":"someone"},')), "actor-altered");
});

test("a proof from another chain does not count", async () => {
  const [line] = chain("log/birch", [{ origin: "log/acme" }], first).lines;
  assert.equal(await verdict(line), "bad-proof");
});

test("a record that stands at another place than its number fails", async () => {
  assert.equal(await verdict(chain("log/acme", [{ seq: 2 }, {}], first).lines[0]), "bad-proof");
});

test("a forged signature fails beside a genuine one, and a stranger's is ignored", async () => {
  assert.equal(await verdict(signedBy(first, { line: () => first.line("other text") })), "bad-signature");
  assert.equal(await verdict(signedBy(thief, first)), "verified");
});

test("an erasure cannot excuse a later entry, and a successor speaks only for its own tenant", async () => {
  const { lines } = chain("log/acme", [{ action: "sealog.erase", system: { actor: [[1, 9]] } }, LACKS_ACTOR], first);
  assert.equal(await verdict(lines[1], { evidence: [lines[0]] }), "part-missing");
  const ended = chain("log/acme", plain(1), first);
  const citing = [{ action: "sealog.successor", system: { log: "log", head: ended.checkpoint } }];
  const citedIn = (origin) =>
    verdict(ended.lines[0], { notes: [handover(first, second)], evidence: chain(origin, citing, second).lines });
  assert.deepEqual([await citedIn("next/acme"), await citedIn("next/birch")], ["verified", "retired-key"]);
});

test("an entry without a proof, or in a newer format, is not checked", async () => {
  assert.equal(await verdict(signedBy(first).replace(/,"proof".*/, "}")), "no-proof");
  assert.equal(await verdict(chain("log/acme", [{ v: 2 }], first).lines[0]), "newer-format");
});

test("handovers are followed in any order, and retire the earlier keys", async () => {
  const notes = [handover(second, third), handover(first, second)];
  assert.equal(await verdict(signedBy(third), { notes }), "verified");
  assert.equal(await verdict(signedBy(third)), "other-key");
  assert.equal(await verdict(signedBy(first), { notes }), "retired-key");
  assert.equal(await verdict(signedBy(second), { notes }), "retired-key");
});

test("a handover needs both signatures, and a key may hand over only once", async () => {
  for (const signers of [[thief], [first]]) {
    assert.equal(await verdict(signedBy(thief), { notes: [handover(first, thief, signers)] }), "bad-handover");
  }
  assert.equal(
    await verdict(signedBy(second), { notes: [handover(first, second), handover(first, thief)] }),
    "bad-handover",
  );
});

test("a reader who pins only the new key does not follow the old key's thief", async () => {
  const options = { keys: [second], notes: [handover(first, second), handover(first, thief)] };
  assert.equal(await verdict(signedBy(second), options), "verified");
  assert.equal(await verdict(signedBy(thief), options), "other-key");
});

test("a pinned key that cannot be read trusts nothing", async () => {
  assert.equal(await verdict(signedBy(first), { keys: [{ text: first.text.slice(0, -2) }] }), "other-key");
});

test("a retired key counts under a kept checkpoint of the present key, and under no other", async () => {
  const under = (key) => ({
    notes: [handover(first, second)],
    recall: async () => ({
      relation: "consistent",
      kept: parseCheckpoint(chain("log/acme", plain(4), key).checkpoint),
    }),
  });
  assert.equal(await verdict(signedBy(first), under(second)), "verified");
  assert.equal(await verdict(signedBy(first), under(first)), "retired-key");
});

test("only a checkpoint that a trusted key signed may be kept", async () => {
  const kept = [];
  const recall = async (_, mayKeep) => kept.push(mayKeep) && { relation: "first", kept: null };
  for (const keys of [[first], [thief], []]) await verdict(signedBy(...keys), { recall });
  assert.deepEqual(kept, [true, false, false]);
});

test("an erasure excuses only the part, entry and chain that it names", async () => {
  const judged = (system, { origin = "log/acme", key = first } = {}) => {
    const records = [LACKS_ACTOR, { action: "sealog.erase", system }];
    return verdict(chain("log/acme", records, first).lines[0], { evidence: [chain(origin, records, key).lines[1]] });
  };
  assert.equal(await judged({ actor: [[1, 1]] }), "verified");
  assert.equal(await judged({ data: [[1, 1]] }), "part-missing");
  assert.equal(await judged({ actor: [[2, 9]] }), "part-missing");
  assert.equal(await judged({ actor: [[1, 1]] }, { origin: "log/birch" }), "part-missing");
  assert.equal(await judged({ actor: [[1, 1]], log: "log" }, { origin: "other/acme" }), "part-missing");
  assert.equal(await judged({ actor: [[1, 1]] }, { key: thief }), "erasure-unproven");
});

test("a successor vouches for an ended log's retired key, at the head that it cites", async () => {
  const successor = (of, log, key, origin) =>
    chain(origin, [{ action: "sealog.successor", system: { log, head: of.checkpoint } }], key);
  const oldest = chain("one/acme", plain(2), first);
  const middle = successor(oldest, "one", second, "two/acme");
  const evidence = [...middle.lines, ...successor(middle, "two", third, "three/acme").lines];
  const notes = [handover(first, second), handover(second, third)];
  assert.equal(await verdict(oldest.lines[0], { notes, evidence }), "verified");
  assert.equal(await verdict(oldest.lines[0], { notes, evidence: middle.lines }), "retired-key");
  assert.equal(await verdict(chain("one/acme", plain(3), first).lines[0], { notes, evidence }), "ended-log-changed");
  const forged = chain("one/acme", plain(2), thief);
  assert.equal(
    await verdict(forged.lines[0], { evidence: successor(forged, "one", first, "two/acme").lines }),
    "other-key",
  );
});

const sized = (size, fields = {}) => chain("log/acme", Array(size).fill(fields), first);

/** Compares with a server that holds `present`, unless some of its answers are replaced. */
async function relation(kept, shown, present, answers = {}) {
  const source = {
    checkpoint: async () => present?.checkpoint ?? null,
    consistency: async (_, from, to) =>
      to > present.leaves.length ? { shorter: true } : { hashes: consistency(present.leaves.slice(0, to), from) },
    ...answers,
  };
  return compare(
    parseCheckpoint(kept.checkpoint),
    shown && parseCheckpoint(shown.checkpoint),
    source,
    await buildKeyring([first.text], []),
  );
}

test("a chain extends each of its earlier sizes, and no other history", async () => {
  for (let later = 1; later <= 12; later++) {
    for (let earlier = 1; earlier <= later; earlier++) {
      assert.equal(await relation(sized(earlier), sized(later), sized(later)), "consistent");
      assert.equal(await relation(sized(earlier, { action: "other" }), sized(later), sized(later)), "fork");
    }
  }
});

test("a smaller checkpoint is a rollback only if it still stands", async () => {
  assert.equal(await relation(sized(5), sized(3), sized(6)), "consistent");
  assert.equal(await relation(sized(5), sized(3, { action: "other" }), sized(6)), "fork");
  assert.equal(await relation(sized(5), sized(3), sized(3)), "rollback");
  assert.equal(await relation(sized(5), null, sized(4)), "rollback");
  assert.equal(await relation(sized(5), null, null), "rollback");
});

test("a server that gives no proof is not believed", async () => {
  assert.equal(
    await relation(sized(3), sized(5), sized(5), { consistency: () => Promise.reject(new Error("offline")) }),
    "unanswered",
  );
});

test("pruning excuses a missing proof only with a signed entry that reaches far enough", async () => {
  const claimed = (through, key) => {
    const present = chain("log/acme", [...plain(6), { action: "sealog.prune", system: { through } }], key);
    return relation(sized(3), present, present, {
      consistency: async () => ({ pruned: [readEntry(present.lines[6])] }),
    });
  };
  assert.deepEqual(
    [await claimed(4, first), await claimed(3, first), await claimed(4, thief)],
    ["pruned", "gap", "gap"],
  );
});
