//! Reads the times in a search.

use std::ops::RangeInclusive;

use sealog_format::error::quoted;
use time::{Date, Month};

use crate::{
    TimeZone, Timestamp,
    zone::{DAY, HOUR, SECOND},
};

/// A time as it was written, in Unix microseconds.
pub(super) struct When {
    /// What it stands for alone: the day of a date, or the minute of `09:30`.
    pub(super) period: RangeInclusive<i64>,
    /// What a comparison takes as its end. That is the end of a date, but a time of day itself.
    pub(super) last: i64,
}

pub(super) fn parse(text: &str, zone: &TimeZone, now: Timestamp) -> Result<When, String> {
    let now = now.unix_micros();
    let read = relative(&text.to_ascii_lowercase(), zone, now).or_else(|| absolute(text, zone));
    read.ok_or_else(|| {
        format!(
            "{} is not a date (2026-03-01), a time (2026-03-01T09:00:00Z) or a span back from now \
             (30min, 12h, 7d, 2w)",
            quoted(text)
        )
    })
}

fn days(first: i64, count: i64, zone: &TimeZone) -> When {
    let last = zone.instant_of((first + count) * DAY) - 1;
    When { period: zone.instant_of(first * DAY)..=last, last }
}

fn relative(text: &str, zone: &TimeZone, now: i64) -> Option<When> {
    let today = now.saturating_add(zone.offset_at(now)).div_euclid(DAY);
    let (count, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit())?);
    let unit = match unit {
        "today" if count.is_empty() => return Some(days(today, 1, zone)),
        "yesterday" if count.is_empty() => return Some(days(today - 1, 1, zone)),
        "s" => SECOND,
        "min" => 60 * SECOND,
        "h" => HOUR,
        "d" => DAY,
        "w" => 7 * DAY,
        _ => return None,
    };
    let start = now.checked_sub(count.parse::<i64>().ok()?.checked_mul(unit)?)?;
    Some(When { period: start..=now, last: start })
}

fn digits(text: &str, count: usize) -> Option<i64> {
    (text.len() == count && text.bytes().all(|c| c.is_ascii_digit())).then(|| text.parse().ok())?
}

fn absolute(text: &str, zone: &TimeZone) -> Option<When> {
    let Some((date, clock)) = text.split_once(['T', 't', ' ']) else {
        return calendar(text).map(|(first, count)| days(first, count, zone));
    };
    let (day, 1) = calendar(date)? else { return None };
    let (clock, offset) = clock.split_at(clock.find(['Z', 'z', '+', '-']).unwrap_or(clock.len()));
    let (since_midnight, length) = time_of_day(clock)?;
    let local = day * DAY + since_midnight;
    let start = match offset.split_at_checked(1) {
        None => zone.instant_of(local),
        Some(("Z" | "z", "")) => local,
        Some((sign @ ("+" | "-"), amount)) => {
            let (hours, minutes) = amount.split_at_checked(2)?;
            let minutes = if minutes.is_empty() { "00" } else { minutes.trim_start_matches(':') };
            let (amount, _) = time_of_day(&format!("{hours}:{minutes}"))?;
            if sign == "+" { local - amount } else { local + amount }
        }
        _ => return None,
    };
    Some(When { period: start..=start + length - 1, last: start })
}

/// The first day of a year, a month or a date, counted from 1970, and how many days it has.
fn calendar(text: &str) -> Option<(i64, i64)> {
    let mut parts = text.split('-');
    let year = digits(parts.next()?, 4)? as i32;
    let rest: Vec<_> = parts.map(|part| digits(part, 2).map(|n| n as u8)).collect::<Option<_>>()?;
    let month = Month::try_from(rest.first().copied().unwrap_or(1)).ok()?;
    let first = Date::from_calendar_date(year, month, rest.get(1).copied().unwrap_or(1)).ok()?;
    let count = match rest.len() {
        0 => time::util::days_in_year(year),
        1 => month.length(year).into(),
        2 => 1,
        _ => return None,
    };
    Some((first.midnight().as_utc().unix_timestamp() / 86_400, count.into()))
}

/// The microseconds since midnight, and how many the last unit that is given has.
fn time_of_day(text: &str) -> Option<(i64, i64)> {
    let (whole, fraction) = text.split_once('.').map_or((text, None), |(a, b)| (a, Some(b)));
    let (mut micros, mut length) = (0, 60 * HOUR);
    for (index, part) in whole.split(':').enumerate() {
        let limit = *[24, 60, 60].get(index)?;
        length /= 60;
        micros += digits(part, 2).filter(|number| *number < limit)? * length;
    }
    if let Some(fraction) = fraction {
        digits(fraction, fraction.len().clamp(1, 9)).filter(|_| length == SECOND)?;
        for digit in fraction.bytes().take(6) {
            length /= 10;
            micros += i64::from(digit - b'0') * length;
        }
    }
    Some((micros, length))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_stands_for_its_period() {
        let (zone, now) = (TimeZone::fixed(3600), "2026-03-10T23:30:00Z".parse().unwrap());
        let period = |text| {
            let period = parse(text, &zone, now).unwrap().period;
            let ends = [*period.start(), period.end() + 1].map(Timestamp::from_unix_micros);
            ends.map(|end| end.to_string().replace(".000000", "")).join(" ")
        };
        for (text, expected) in [
            ("2024", "2023-12-31T23:00:00Z 2024-12-31T23:00:00Z"),
            ("2024-02", "2024-01-31T23:00:00Z 2024-02-29T23:00:00Z"),
            ("2026-03-01", "2026-02-28T23:00:00Z 2026-03-01T23:00:00Z"),
            ("2026-03-01T09", "2026-03-01T08:00:00Z 2026-03-01T09:00:00Z"),
            ("2026-03-01 09:30Z", "2026-03-01T09:30:00Z 2026-03-01T09:31:00Z"),
            ("2026-03-01T09:30:05-0530", "2026-03-01T15:00:05Z 2026-03-01T15:00:06Z"),
            ("2026-03-01T09:30:05.5+02", "2026-03-01T07:30:05.500000Z 2026-03-01T07:30:05.600000Z"),
            ("today", "2026-03-10T23:00:00Z 2026-03-11T23:00:00Z"),
            ("2d", "2026-03-08T23:30:00Z 2026-03-10T23:30:00.000001Z"),
        ] {
            assert_eq!(period(text), expected, "{text}");
        }
        let bad = ["", "26", "2026-3-1", "2026-02-30", "2026-03T09", "2026-03-01T24", "5m", "d"];
        for text in bad.into_iter().chain(["2026-03-01T09.5", "2026-03-01T09+é", "9999999999999w"])
        {
            assert!(parse(text, &zone, now).is_err(), "{text}");
        }
    }
}
