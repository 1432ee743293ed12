// The histogram's bars, and the terms that the page writes into a search.

import assert from "node:assert/strict";
import { test } from "node:test";
import { barsOfDays, barsOfHours } from "../../viewer/data/buckets.js";
import { toggleTerm, withTime } from "../../viewer/data/search.js";

const groups = (...values) => values.map((value) => ({ value, count: 2 }));

test("bars grow with the span, lose no entry, and stand for whole days", () => {
  const cases = [
    ["2026-03-20", "day", "time:2026-03-04"],
    ["2026-12-31", "week", "time:2026-03-02..2026-03-08"],
    ["2031-01-01", "month", "time:2026-03-01..2026-03-31"],
    ["2050-01-01", "quarter", "time:2026-01-01..2026-03-31"],
    ["2120-01-01", "year", "time:2026-01-01..2026-12-31"],
    ["9999-12-31", "century", "time:2000-01-01..2099-12-31"],
  ];
  for (const [last, expectedUnit, firstRange] of cases) {
    const { unit, buckets, range } = barsOfDays(groups("2026-03-04", last));
    assert.deepEqual(
      [unit, range(buckets[0], buckets[0]), buckets[0].count, buckets.at(-1).count],
      [expectedUnit, firstRange, 2, 2],
    );
  }
});

test("the hour that the clocks repeat has two bars", () => {
  process.env.TZ = "Europe/Amsterdam";
  const { buckets, range } = barsOfHours(groups("2026-10-25T02:00:00+02:00", "2026-10-25T02:00:00+01:00"));
  assert.deepEqual(
    buckets.slice(-3).map(({ count }) => count),
    [0, 2, 2],
  );
  assert.equal(range(buckets.at(-2), buckets.at(-2)), "time:>=2026-10-25T02:00+02:00 time:<2026-10-25T02:00+01:00");
});

test("editing a search leaves quoted text alone", () => {
  assert.equal(
    withTime('summary:"a \\" time:7d" time:>=2020 time:<2021', "time:today"),
    'summary:"a \\" time:7d" time:today',
  );
  assert.equal(toggleTerm('"actor:a b" actor:a', "actor:a"), '"actor:a b"');
  assert.equal(toggleTerm("actor:a refund", "-actor:a"), "refund -actor:a");
});
