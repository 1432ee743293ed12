// The checking code against published vectors, and against the vectors of Sealog's format.

import assert from "node:assert/strict";
import { test } from "node:test";
import { fromBase64, fromHex, toHex } from "../../viewer/check/bytes.js";
import { readEntry } from "../../viewer/check/entry.js";
import { buildKeyring } from "../../viewer/check/keyring.js";
import { leafHash, provesConsistency, provesInclusion } from "../../viewer/check/merkle.js";
import { parseCheckpoint, parseKey, signatureOf } from "../../viewer/check/note.js";
import { judge } from "../../viewer/check/verdict.js";
import { needsShared, readShared } from "./support/shared.js";
import { path, proofText, withProof } from "./support/signing.js";

const vector = (name) => readShared(`vectors/${name}`);
const lines = (name) => vector(name).trimEnd().split("\n");
const hash = (text) => fromBase64(text ?? "") ?? new Uint8Array();

/** An export's entries, each with a proof against its checkpoint, as a server would send them. */
function served(name) {
  const all = lines(`format-v1/${name}.ndjson`);
  const { checkpoint } = JSON.parse(all.at(-1));
  const entries = all.filter((line) => "record" in JSON.parse(line));
  // The pruned chain began like the signed one, which has the hashes that it lacks.
  const dropped = lines("format-v1/signed.ndjson").slice(0, JSON.parse(entries[0]).record.seq - 1);
  const leaves = [...dropped, ...entries].map((line) => Buffer.from(JSON.parse(line).hash, "hex"));
  return entries.map((line, at) =>
    withProof(line, proofText(dropped.length + at, path(leaves, dropped.length + at), checkpoint)),
  );
}

async function verdicts(entries, { evidence = [], keys = [vector("format-v1/log.vkey").trim()] } = {}) {
  const found = await judge(
    entries.map(readEntry),
    evidence.map(readEntry),
    await buildKeyring(keys, []),
    async () => ({ relation: "first", kept: null }),
  );
  return found.map(({ state, reason }) => reason ?? state);
}

test("inclusion proofs get the published verdicts", needsShared, async () => {
  const cases = lines("merkle/inclusion.jsonl").map((line) => JSON.parse(line));
  assert.ok(cases.length > 90);
  for (const one of cases) {
    const holds = await provesInclusion((one.proof ?? []).map(hash), one.leafIdx, hash(one.leafHash), {
      size: one.treeSize,
      root: hash(one.root),
    });
    assert.equal(holds, !one.wantErr, one.file);
  }
});

test("consistency proofs get the published verdicts", needsShared, async () => {
  // This one case has placeholders of 12 bytes where the roots belong.
  const cases = lines("merkle/consistency.jsonl")
    .map((line) => JSON.parse(line))
    .filter(({ file }) => !file.endsWith("sizes-are-equal-one-and-proof-is-empty.json"));
  assert.ok(cases.length > 90);
  for (const one of cases) {
    const holds = await provesConsistency(
      (one.proof ?? []).map(hash),
      { size: one.size1, root: hash(one.root1) },
      { size: one.size2, root: hash(one.root2) },
    );
    assert.equal(holds, !one.wantErr, one.file);
  }
});

test("each leaf of RFC 6962's trees leads to the published root", needsShared, async () => {
  const { leaves_hex: inputs, root_hex_by_tree_size: roots } = JSON.parse(vector("merkle/rfc6962-roots.json"));
  const leaves = await Promise.all(inputs.map((input) => leafHash(fromHex(input))));
  assert.equal(toHex(leaves[0]), roots[1]);
  for (let size = 1; size <= leaves.length; size++) {
    for (let index = 0; index < size; index++) {
      assert.ok(
        await provesInclusion(path(leaves.slice(0, size), index), index, leaves[index], {
          size,
          root: fromHex(roots[size]),
        }),
        `${index} of ${size}`,
      );
    }
  }
});

test("checkpoints of the Go checksum database verify, and fail once altered", needsShared, async () => {
  const key = await parseKey(vector("notes/log.vkey").trim());
  for (const size of [1514086, 6476701, 31700353, 35225469]) {
    const text = vector(`notes/checkpoint.${size}`);
    const checkpoint = parseCheckpoint(text);
    assert.deepEqual([checkpoint.origin, checkpoint.size], ["go.sum database tree", size]);
    assert.equal(await signatureOf(checkpoint.note, key), "genuine");
    assert.equal(await signatureOf(parseCheckpoint(text.replace(size, size + 1)).note, key), "forged");
    assert.equal(await signatureOf(checkpoint.note, await parseKey(vector("format-v1/log.vkey").trim())), "absent");
  }
});

test("signed, pruned and singly signed entries of format 1 are verified", needsShared, async () => {
  assert.deepEqual(await verdicts(served("signed")), Array(5).fill("verified"));
  assert.deepEqual(await verdicts(served("signed-entries")), Array(5).fill("verified"));
  assert.deepEqual(await verdicts(served("pruned")), Array(3).fill("verified"));
});

test("the published proof of format 1 verifies entry 3 and no other", needsShared, async () => {
  const proof = vector("format-v1/signed-3.tlog-proof");
  const entries = lines("format-v1/signed.ndjson")
    .slice(0, 5)
    .map((line) => withProof(line, proof));
  assert.deepEqual(await verdicts(entries), ["bad-proof", "bad-proof", "verified", "bad-proof", "bad-proof"]);
  assert.ok(proof.endsWith(vector("format-v1/signed.checkpoint")));
});

test("erased entries are verified only with the entry that erased them", needsShared, async () => {
  const entries = served("erased");
  assert.deepEqual(await verdicts(entries, { evidence: entries.slice(-1) }), Array(6).fill("verified"));
  assert.deepEqual(await verdicts(entries), [
    "verified",
    "part-missing",
    "part-missing",
    "verified",
    "part-missing",
    "verified",
  ]);
});

test("unsigned entries are never verified", needsShared, async () => {
  assert.deepEqual(await verdicts(served("unsigned"), { keys: [] }), Array(5).fill("unsigned"));
  assert.deepEqual(await verdicts(served("unsigned")), Array(5).fill("signature-missing"));
});

test("no change to one character of an entry's line leaves it verified", needsShared, async () => {
  const line = served("signed-entries")[2];
  const changed = [...line].map((_, at, all) =>
    all.with(at, String.fromCodePoint(all[at].codePointAt(0) ^ 1)).join(""),
  );
  const found = await verdicts(changed);
  assert.ok(changed.length > 1000);
  assert.deepEqual(
    changed.filter((_, at) => found[at] === "verified"),
    [],
  );
});
