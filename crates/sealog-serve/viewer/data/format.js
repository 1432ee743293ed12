// Times and numbers as the reader's browser writes them.

export const TIME_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;

/** @param {Intl.DateTimeFormatOptions} options */
function formatter(options) {
  const format = new Intl.DateTimeFormat(undefined, { hourCycle: "h23", ...options });
  return (/** @type {unknown} */ time) => {
    const instant = typeof time === "string" ? Date.parse(time) : time;
    return typeof instant === "number" && Number.isFinite(instant) ? format.format(instant) : "No valid time";
  };
}

/** @type {Intl.DateTimeFormatOptions} */
const DATE = { year: "numeric", month: "short", day: "numeric" };
/** @type {Intl.DateTimeFormatOptions} */
const MINUTE = { hour: "2-digit", minute: "2-digit" };

export const clock = formatter({ ...MINUTE, second: "2-digit" });
export const longDay = formatter({ weekday: "long", year: "numeric", month: "long", day: "numeric" });
export const dayAndMinute = formatter({ ...DATE, ...MINUTE });
export const shortDayAndMinute = formatter({ month: "short", day: "numeric", ...MINUTE });
export const exactTime = formatter({
  ...DATE,
  ...MINUTE,
  second: "2-digit",
  fractionalSecondDigits: 3,
  timeZoneName: "short",
});

// A calendar date such as 2026-03-01 is parsed as midnight in UTC. Written in any other zone, it could
// become the day before.
export const calendarDay = formatter({ ...DATE, timeZone: "UTC" });
export const calendarMonth = formatter({ year: "numeric", month: "short", timeZone: "UTC" });

/**
 * An instant as local time with its offset, which stays exact when the clocks go back.
 * @param {number} instant
 */
export function localInstant(instant) {
  const offset = -new Date(instant).getTimezoneOffset();
  const minute = (/** @type {number} */ time) => new Date(time).toISOString().slice(0, 16);
  const zone = offset === 0 ? "Z" : (offset < 0 ? "-" : "+") + minute(Math.abs(offset) * 60_000).slice(11);
  return minute(instant + offset * 60_000) + zone;
}

/** @param {unknown} value */
export const number = (value) => Number(value).toLocaleString();

/** @param {number} count */
export const entries = (count) => `${number(count)} ${count === 1 ? "entry" : "entries"}`;

/** @param {number} bytes */
export const size = (bytes) =>
  bytes < 1e6 ? `${number(Math.ceil(bytes / 1e3))} kB` : `${number((bytes / 1e6).toFixed(1))} MB`;
