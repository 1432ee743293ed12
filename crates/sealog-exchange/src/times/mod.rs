//! Reads times as people and programs write them, and guesses nothing.

mod shapes;

use anyhow::{Result, anyhow, bail};
use jiff::{
    Span,
    civil::DateTime,
    fmt::{rfc2822, strtime, temporal::DateTimeParser, temporal::Pieces},
    tz::{Offset, TimeZone},
};
use sealog::{Json, Timestamp};

pub use self::shapes::{is_date_alone, is_time_of_day, looks_like_time, looks_like_unix};
use crate::text::quoted;

/// The values of `--time-format` that name a unit of Unix time, with the nanoseconds in each.
const UNIX_FORMATS: [(&str, i128); 4] =
    [("unix", 1_000_000_000), ("unix-ms", 1_000_000), ("unix-us", 1000), ("unix-ns", 1)];

pub fn zone(name: &str) -> Result<TimeZone> {
    match name {
        "local" => Ok(TimeZone::try_system()?),
        "Z" | "z" => Ok(TimeZone::UTC),
        _ => DateTimeParser::new()
            .parse_time_zone(name)
            .map_err(|_| anyhow!("not a time zone; try UTC, Europe/Amsterdam, +01:00 or local")),
    }
}

/// The zone as the library takes it.
pub fn rules(zone: TimeZone) -> sealog::TimeZone {
    sealog::TimeZone::from_fn(move |at| {
        let instant = jiff::Timestamp::from_microsecond(at.unix_micros());
        instant.map_or(0, |instant| zone.to_offset(instant).seconds())
    })
}

/// A `--time-format`. In `%d/%m/%Y %H:%m`, the minutes would silently become the month.
pub fn layout(format: &str) -> Result<String> {
    let mut seen = Vec::new();
    for directive in format
        .replace("%%", "")
        .split('%')
        .skip(1)
        .filter_map(|rest| rest.chars().find(char::is_ascii_alphabetic))
    {
        if seen.contains(&directive) && !matches!(directive, 'n' | 't') {
            bail!("%{directive} occurs twice; %m is the month and %M the minute");
        }
        seen.push(directive);
    }
    if seen.is_empty() && unix_unit(format).is_none() {
        bail!("expected a strftime layout, such as '%d/%m/%Y %H:%M'");
    }
    Ok(format.into())
}

/// A `--since` or `--until`: a time, a date, or a span back from now.
pub fn bound(text: &str, zone: &TimeZone) -> Result<Timestamp> {
    if text
        .trim()
        .strip_suffix(['m', 'M'])
        .is_some_and(|number| number.trim().parse::<f64>().is_ok())
    {
        bail!("write mo for months, or min for minutes");
    } else if let Ok(span) = text.parse::<Span>() {
        return Ok(convert(
            jiff::Timestamp::now()
                .to_zoned_datetime(zone.clone())
                .checked_sub(span.abs())?
                .timestamp(),
        ));
    }
    TimeReader { zone: Some(zone.clone()), format: None }.text(text).map_err(|_| {
        anyhow!(
            "{} is not a date (2026-03-01), a time (2026-03-01T09:00:00Z) or a span (7d)",
            quoted(text)
        )
    })
}

/// The usual form, such as `2026-03-01T09:00:00.5Z`, which needs no tidying.
fn exact(text: &str) -> Option<Timestamp> {
    let is_utc = text.ends_with('Z') && text.as_bytes().get(10) == Some(&b'T');
    is_utc.then(|| text.parse().ok().map(convert))?
}

#[derive(Clone, Default)]
pub struct TimeReader {
    pub zone: Option<TimeZone>,
    pub format: Option<String>,
}

impl TimeReader {
    pub fn json(&self, value: &Json) -> Result<Timestamp> {
        match value.as_str().starts_with('"') {
            true => self.text(&value.to_text()),
            false => self.number(value.as_str()),
        }
    }

    /// A time that was a JSON number.
    fn number(&self, literal: &str) -> Result<Timestamp> {
        let is_packed_date = [8, 12, 14].contains(&literal.len()) && starts_with_a_date(literal);
        match unix(literal).filter(|_| self.format.is_none() && !is_packed_date) {
            Some(time) => Ok(time),
            None => self.text(literal),
        }
    }

    pub fn text(&self, text: &str) -> Result<Timestamp> {
        let text = text.trim();
        let Some(format) = &self.format else { return self.standard(text) };
        if let Some(unit) = unix_unit(format) {
            let unfit =
                || anyhow!("time {} is not a number in --time-format {format}", quoted(text));
            return in_unit(text, unit).ok_or_else(unfit);
        }
        // The parser reads no abbreviation, so the one in the text becomes a part of the layout.
        let abbreviation = abbreviation(text).filter(|found| !format.contains(found));
        let layout = abbreviation.map(|found| match format.contains("%Z") {
            true => format.replace("%Z", found),
            false => format!("{format} {found}"),
        });
        match strtime::parse(layout.as_ref().unwrap_or(format), text) {
            Ok(parsed) => self.formatted(text, parsed, abbreviation),
            Err(cause) => match strtime::parse(format, text) {
                Ok(parsed) => self.formatted(text, parsed, None),
                Err(_) if text.contains('-') => {
                    self.standard(text).map_err(|_| mismatch(text, &cause))
                }
                Err(_) => Err(mismatch(text, &cause)),
            },
        }
    }

    fn formatted(
        &self,
        text: &str,
        parsed: strtime::BrokenDownTime,
        abbreviation: Option<&str>,
    ) -> Result<Timestamp> {
        if let Ok(instant) = parsed
            .to_timestamp()
            .or_else(|_| parsed.to_zoned_datetime().map(|zoned| zoned.timestamp()))
        {
            return Ok(convert(instant));
        }
        let civil = parsed.to_datetime().map_err(|cause| mismatch(text, &cause))?;
        if civil.year() < 100 {
            bail!("time {} has a two-digit year; use %y in --time-format", quoted(text));
        }
        if let Some(abbreviation) = abbreviation {
            return self.place_by_name(text, civil, abbreviation);
        }
        let says_utc = self
            .format
            .as_ref()
            .is_some_and(|format| ["Z", "UTC", "GMT"].iter().any(|mark| format.ends_with(mark)));
        self.place(text, civil, says_utc.then_some(Offset::UTC))
    }

    fn standard(&self, text: &str) -> Result<Timestamp> {
        if let Some(time) = exact(text) {
            return Ok(time);
        }
        let shown = quoted(text);
        // .NET's older JSON, whose milliseconds are in UTC whatever offset follows them.
        if let Some(inner) = text.strip_prefix("/Date(").and_then(|rest| rest.strip_suffix(")/"))
            && let Some(time) = in_unit(inner.split(['+', '-']).next().unwrap_or(inner), 1_000_000)
        {
            return Ok(time);
        }
        let digits = text.split('.').next().unwrap_or_default();
        if !digits.is_empty()
            && text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.')
            && text.matches('.').count() < 2
        {
            let could_be_a_date = digits.len() < 9
                || [12, 14].contains(&digits.len()) && ["19", "20"].contains(&&digits[..2]);
            return unix(text).filter(|_| !could_be_a_date).ok_or_else(|| {
                anyhow!(
                    "time {shown} is not clearly Unix time; pass --time-format with a layout such \
                     as %Y%m%d, or with its unit: unix, unix-ms, unix-us or unix-ns"
                )
            });
        }
        if let Ok(pieces) = Pieces::parse(&tidy(text)) {
            let civil = pieces.date().to_datetime(pieces.time().unwrap_or_default());
            return self.place(text, civil, pieces.to_numeric_offset());
        }
        if let Some((time, name)) =
            text.rsplit_once(' ').filter(|(_, name)| abbreviation(name).is_some())
        {
            if let Ok(pieces) = Pieces::parse(&tidy(time)) {
                let civil = pieces.date().to_datetime(pieces.time().unwrap_or_default());
                return match pieces.to_numeric_offset() {
                    None => self.place_by_name(text, civil, name),
                    offset => self.place(text, civil, offset),
                };
            } else if !["GMT", "UT", "UTC"].contains(&name)
                && let Ok(zoned) = rfc2822::parse(&format!("{time} +0000"))
            {
                return self.place_by_name(text, zoned.datetime(), name);
            }
        }
        // The parser takes a zone name that it does not know, such as CET, for UTC.
        let has_offset = text.rsplit(' ').next().is_some_and(|zone| {
            zone.starts_with(['+', '-']) || ["GMT", "UT", "UTC"].contains(&zone)
        });
        if has_offset && let Ok(zoned) = rfc2822::parse(text) {
            return Ok(convert(zoned.timestamp()));
        }
        let layout = shapes::likely_layout(text);
        let lacks_zone = self.zone.is_none() && !layout.contains(['z', 'Z']);
        let flags = format!(
            "--time-format, such as '{layout}'{}",
            if lacks_zone { ", with --timezone" } else { "" }
        );
        let mut numbers =
            text.split(['/', '.', '-']).map_while(|number| number.parse::<u16>().ok());
        match (numbers.next(), numbers.next()) {
            (Some(first @ 1..=12), Some(second @ 1..=12)) if first != second => {
                let month = |number: u16| {
                    jiff::civil::date(2000, number as i8, 1).strftime("%B").to_string()
                };
                bail!("time {shown} could be {} or {}; pass {flags}", month(first), month(second),)
            }
            _ => bail!(
                "time {shown} is not a valid RFC 3339 or Unix time; if it has another layout, \
                 pass {flags}"
            ),
        }
    }

    /// An abbreviation such as CST means different things in different countries, so it is looked up
    /// in the user's zone. It settles which of the two it is in the hour that a clock change repeats.
    fn place_by_name(&self, text: &str, civil: DateTime, name: &str) -> Result<Timestamp> {
        if ["UTC", "GMT", "UT"].contains(&name) {
            return self.place(text, civil, Some(Offset::UTC));
        }
        let in_use = |zone: &TimeZone| {
            let instant = || zone.to_ambiguous_timestamp(civil);
            let both = [instant().earlier().ok()?, instant().later().ok()?];
            // Some programs write the winter's abbreviation all year, with the winter's time.
            let changes = zone.preceding(both[0]).take(2).chain(zone.following(both[0]).take(2));
            let mut near = both.into_iter().chain(changes.map(|change| change.timestamp()));
            near.find(|at| zone.to_offset_info(*at).abbreviation() == name)
                .map(|at| zone.to_offset(at))
        };
        match self.zone.as_ref().and_then(in_use) {
            None => bail!(
                "time {} has the abbreviation {name}; pass the --timezone that uses it, such as \
                 Europe/Paris for CET or America/New_York for EST",
                quoted(text)
            ),
            offset => self.place(text, civil, offset),
        }
    }

    fn place(&self, text: &str, civil: DateTime, offset: Option<Offset>) -> Result<Timestamp> {
        let Some(zone) = offset.map(TimeZone::fixed).or_else(|| self.zone.clone()) else {
            bail!(
                "time {} has no zone; pass --timezone, such as UTC or Europe/Amsterdam",
                quoted(text)
            );
        };
        let instant = zone.to_ambiguous_timestamp(civil);
        if instant.is_ambiguous() {
            bail!(
                "time {} is skipped or repeated by a clock change in that --timezone; give it an \
                 offset",
                quoted(text)
            );
        }
        Ok(convert(
            instant.unambiguous().map_err(|_| anyhow!("time {} is out of range", quoted(text)))?,
        ))
    }
}

fn mismatch(text: &str, cause: &jiff::Error) -> anyhow::Error {
    anyhow!("time {} does not fit --time-format: {cause}", quoted(text))
}

/// Joins a zone that stands apart, as in `09:00:00 UTC` or `09:00:00 +0100`, to its time.
fn tidy(text: &str) -> String {
    match text.rsplit_once(' ') {
        Some((time, "UTC" | "GMT" | "Z")) if !time.contains(" +") => format!("{time}Z"),
        Some((time, "UTC")) => tidy(time),
        Some((time, offset)) if offset.starts_with(['+', '-']) => format!("{time}{offset}"),
        _ => text.into(),
    }
}

/// The word in capitals that names a zone, such as CET.
fn abbreviation(text: &str) -> Option<&str> {
    let is_name = |word: &&str| {
        (2..=5).contains(&word.len())
            && word.bytes().all(|byte| byte.is_ascii_uppercase())
            && !["AM", "PM"].contains(word)
            && !shapes::is_month_or_day(word)
    };
    text.split(' ').rfind(is_name)
}

fn starts_with_a_date(digits: &str) -> bool {
    digits.bytes().all(|byte| byte.is_ascii_digit())
        && digits.get(..8).is_some_and(|date| {
            ["19", "20"].contains(&&date[..2]) && date.parse::<jiff::civil::Date>().is_ok()
        })
}

fn unix_unit(format: &str) -> Option<i128> {
    UNIX_FORMATS.iter().find(|(name, _)| *name == format).map(|(_, unit)| *unit)
}

/// A Unix time whose size shows its unit. Microseconds and nanoseconds must fall between 2001 and
/// 2100, which keeps out the counts of Windows, .NET and WebKit from their earlier epochs.
fn unix(literal: &str) -> Option<Timestamp> {
    let whole = literal.split('.').next()?;
    let unit = match whole.parse::<i128>().ok()?.unsigned_abs() {
        ..100_000_000_000 => "unix",
        100_000_000_000..100_000_000_000_000 => "unix-ms",
        _ if starts_with_a_date(whole) && whole.starts_with("20") => return None,
        1_000_000_000_000_000..4_100_000_000_000_000 => "unix-us",
        1_000_000_000_000_000_000..4_100_000_000_000_000_000 => "unix-ns",
        _ => return None,
    };
    in_unit(literal, unix_unit(unit)?)
}

fn in_unit(literal: &str, nanos: i128) -> Option<Timestamp> {
    let (whole, fraction) = literal.split_once('.').unwrap_or((literal, ""));
    whole.parse::<i64>().ok()?;
    let billionths: i128 = format!("{whole}{fraction:0<9.9}").parse().ok()?;
    let micros = billionths.checked_mul(nanos)?.div_euclid(1_000_000_000_000);
    Some(Timestamp::from_unix_micros(micros.try_into().ok()?))
}

fn convert(instant: jiff::Timestamp) -> Timestamp {
    Timestamp::from_unix_micros(instant.as_nanosecond().div_euclid(1000) as i64)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str, zone_name: Option<&str>, format: Option<&str>) -> String {
        let reader = TimeReader {
            zone: zone_name.map(|name| zone(name).unwrap()),
            format: format.map(Into::into),
        };
        reader.text(text).map_or_else(|error| error.to_string(), |time| time.to_string())
    }

    #[test]
    fn every_spelling_gives_the_same_instant() {
        for (text, zone, format) in [
            ("2026-04-03T09:00:00Z", None, None),
            (" 2026-04-03 11:00:00.000000999+02:00 ", None, None),
            ("2026-04-03t09:00:00,0z", None, None),
            ("2026-04-03 04:00:00 -0500", Some("Asia/Tokyo"), None),
            ("2026-04-03 09:00:00 +0000 UTC", None, None),
            ("2026-04-03 09:00 UTC", None, None),
            ("Fri, 03 Apr 2026 09:00:00 GMT", None, None),
            ("1775206800", None, None),
            ("1775206800.0000009", None, None),
            ("1775206800000", None, None),
            ("1775206800000000", None, None),
            ("/Date(1775206800000+0200)/", None, None),
            ("1775206800000000999", None, None),
            ("1775206800000000", None, Some("unix-us")),
            ("2026-04-03 11:00:00", Some("Europe/Amsterdam"), None),
            ("2026-04-03 11:00:00.000 CEST", Some("Europe/Amsterdam"), None),
            ("2026-04-03 10:00:00 CET", Some("Europe/Amsterdam"), None),
            ("2026-04-03 17:00:00 CST", Some("Asia/Shanghai"), None),
            ("2026-04-03 11:00:00 +0200 CEST", None, None),
            ("2026-04-03 11:00:00.0000000 +02:00", None, None),
            ("Fri, 03 Apr 2026 05:00:00 EDT", Some("America/New_York"), None),
            ("Fri Apr  3 11:00:00 CEST 2026", Some("Europe/Paris"), Some("%a %b %e %T %Z %Y")),
            ("03/04/2026 09:00 UTC", None, Some("%d/%m/%Y %H:%M")),
            ("2026-04-03", Some("-09:00"), None),
            ("03/04/2026 09:00", Some("UTC"), Some("%d/%m/%Y %H:%M")),
            ("4/3/26 9:00 AM Z", Some("Asia/Tokyo"), Some("%m/%d/%y %I:%M %p Z")),
            ("2026-04-03T09:00:00Z", None, Some("%d/%m/%Y")),
        ] {
            assert_eq!(read(text, zone, format), "2026-04-03T09:00:00.000000Z", "{text}");
        }
        assert_eq!(TimeReader::default().number("-1.5").unwrap().unix_micros(), -1_500_000);
    }

    #[test]
    fn number_that_spells_a_date_is_no_unix_time() {
        for number in ["20260304", "202603041200", "20260304120000"] {
            let error = TimeReader::default().number(number).unwrap_err();
            assert!(error.to_string().contains("not clearly Unix"), "{error}");
        }
        assert!(TimeReader::default().number("20269999").is_ok());
    }

    #[test]
    fn ambiguous_times_name_what_is_missing() {
        for (text, zone, format, cause) in [
            ("2026-04-03 09:00:00", None, None, "pass --timezone"),
            ("03/04/2026", None, None, "could be March or April; pass --time-format"),
            ("25.04.2026", Some("UTC"), None, "pass --time-format"),
            ("Sun, 01 Mar 2026 10:00:00 CET", Some("UTC"), None, "the --timezone that uses it"),
            ("2026-03-01 10:00:00 IST", None, None, "the --timezone that uses it"),
            ("20260403", Some("UTC"), None, "not clearly Unix"),
            ("202604030900", Some("UTC"), None, "not clearly Unix"),
            ("46115.375", Some("UTC"), None, "not clearly Unix"),
            ("2026040309000012", None, None, "not clearly Unix"),
            ("134196804000000000", None, None, "not clearly Unix"),
            ("639108036000000000", None, None, "not clearly Unix"),
            ("2026-02-30T09:00:00Z", None, None, "not a valid"),
            ("2026-10-25 02:30:00", Some("Europe/Amsterdam"), None, "clock change"),
            ("03/04/26", Some("UTC"), Some("%d/%m/%Y"), "two-digit year"),
            ("03/14/2026", Some("UTC"), Some("%d/%m/%Y"), "does not fit --time-format"),
        ] {
            assert!(read(text, zone, format).contains(cause), "{}", read(text, zone, format));
        }
    }
}
