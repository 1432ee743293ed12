// Turns the server's counts by day or hour into a histogram's bars, the empty ones included.

import { calendarDay, calendarMonth, localInstant, shortDayAndMinute } from "./format.js";
import { dayRange } from "./search.js";

/** @import { Group } from "./api.js" */
/** @typedef {{ start: number, end: number, count: number, label: string }} Bucket `end` is the next bucket's start. */
/** @typedef {{ unit: string, buckets: Bucket[], range: (first: Bucket, last: Bucket) => string }} Bars */
/**
 * @typedef {{ name: string, days: number, floor: (time: number) => number, next: (time: number) => number,
 *   label: (time: number) => string }} Unit
 */

const HOUR = 3_600_000;
const DAY = 24 * HOUR;
const MAX_BARS = 130;
const MIN_BARS = 24;

/** @param {string} name @param {number} months @param {Unit["label"]} label @returns {Unit} */
function monthly(name, months, label) {
  const step = (/** @type {number} */ time, /** @type {number} */ by) => {
    const date = new Date(time);
    const month = Math.floor((date.getUTCFullYear() * 12 + date.getUTCMonth()) / months) * months + by;
    return date.setUTCFullYear(Math.floor(month / 12), month % 12, 1);
  };
  return { name, days: months * 30.5, floor: (time) => step(time, 0), next: (time) => step(time, months), label };
}

/** @param {number} time */
const year = (time) => String(new Date(time).getUTCFullYear());

// Days are the reader's calendar dates. They are counted as if in UTC, where every day is as long as the next.
/** @type {Unit[]} */
const CALENDAR = [
  { name: "day", days: 1, floor: (time) => time, next: (time) => time + DAY, label: calendarDay },
  {
    name: "week",
    days: 7,
    floor: (time) => time - ((new Date(time).getUTCDay() + 6) % 7) * DAY,
    next: (time) => time + 7 * DAY,
    label: calendarDay,
  },
  monthly("month", 1, calendarMonth),
  monthly("quarter", 3, calendarMonth),
  monthly("year", 12, year),
  monthly("century", 1200, year),
];

/** @param {Group[]} groups */
function readPoints(groups) {
  const points = groups.map(({ value, count }) => ({ time: Date.parse(value ?? ""), count }));
  return points.filter(({ time }) => Number.isFinite(time)).sort((one, other) => one.time - other.time);
}

/** @param {Group[]} groups */
function spanInDays(groups) {
  const points = readPoints(groups);
  return points.length === 0 ? 0 : (points[points.length - 1].time - points[0].time) / DAY + 1;
}

/** @param {ReturnType<typeof readPoints>} points @param {number} first @param {Pick<Unit, "next" | "label">} unit */
function fill(points, first, unit) {
  /** @type {Bucket[]} */
  const buckets = [];
  for (let [start, at] = [first, 0]; at < points.length && buckets.length < 2 * MAX_BARS; start = unit.next(start)) {
    const bucket = { start, end: unit.next(start), count: 0, label: unit.label(start) };
    while (at < points.length && points[at].time < bucket.end) bucket.count += points[at++].count;
    buckets.push(bucket);
  }
  return buckets;
}

/**
 * Whether counts by day span so few days that hours would say more.
 * @param {Group[]} days
 */
export const needsHours = (days) => days.length > 0 && spanInDays(days) <= 5;

/** @param {Group[]} days @returns {Bars} */
export function barsOfDays(days) {
  const [points, span] = [readPoints(days), spanInDays(days)];
  const unit = CALENDAR.find((one) => span / one.days <= MAX_BARS) ?? CALENDAR[CALENDAR.length - 1];
  const date = (/** @type {number} */ time) => new Date(time).toISOString().slice(0, 10);
  return {
    unit: unit.name,
    buckets: points.length > 0 ? fill(points, unit.floor(points[0].time), unit) : [],
    range: (first, last) => dayRange(date(first.start), date(last.end - DAY)),
  };
}

/** @param {Group[]} hours @returns {Bars} */
export function barsOfHours(hours) {
  const points = readPoints(hours);
  // One hour alone would be drawn as a wall, so empty hours lead up to it.
  const first =
    points.length > 0 ? Math.min(points[0].time, points[points.length - 1].time - (MIN_BARS - 1) * HOUR) : 0;
  return {
    unit: "hour",
    buckets: fill(points, first, { next: (time) => time + HOUR, label: shortDayAndMinute }),
    range: (from, last) => `time:>=${localInstant(from.start)} time:<${localInstant(last.end)}`,
  };
}
