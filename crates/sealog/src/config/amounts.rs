//! Spans of time and sizes, as people write them.

use std::{str::FromStr, time::Duration};

use sealog_core::{Error, Result};
use serde::Deserialize;

use super::invalid;

/// A number and its unit: `ms`, `s`, `min`, `h`, `d`, `w`, `mo` or `y`.
///
/// A month is 31 days and years have their leap days, so nothing is kept for less than was asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Span(pub Duration);

/// A number of bytes, written with its unit, such as `500MB` or `10GiB`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Size(pub u64);

fn split(text: &str) -> Option<(f64, String)> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic)?);
    Some((number.trim().parse().ok().filter(|number| *number >= 0.0)?, unit.trim().to_lowercase()))
}

impl FromStr for Span {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let not_a_span = || invalid("not a span, such as 36h, 90d, 18mo or 7y");
        let (number, unit) = split(text).ok_or_else(not_a_span)?;
        let seconds = match &*unit {
            "ms" => number / 1000.0,
            "s" | "sec" | "second" | "seconds" => number,
            "min" | "minute" | "minutes" => number * 60.0,
            "h" | "hour" | "hours" => number * 3600.0,
            "d" | "day" | "days" => number * 86_400.0,
            "w" | "week" | "weeks" => number * 7.0 * 86_400.0,
            "mo" | "month" | "months" => number * 31.0 * 86_400.0,
            "y" | "year" | "years" => (number * 365.25).ceil() * 86_400.0,
            // One letter between half a year and six minutes is too little, where data is destroyed.
            "m" => return Err(invalid("write mo for months, or min for minutes")),
            _ => return Err(not_a_span()),
        };
        Duration::try_from_secs_f64(seconds).map(Self).map_err(|_| not_a_span())
    }
}

impl FromStr for Size {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let bytes = split(text).and_then(|(number, unit)| {
            let is_unit = |prefix: &&str| {
                unit.strip_prefix(prefix).is_some_and(|rest| ["", "b", "ib"].contains(&rest))
            };
            let power = ["b", "k", "m", "g", "t"].iter().position(is_unit)?;
            let base: f64 = if unit.len() == 2 { 1000.0 } else { 1024.0 };
            Some((number * base.powi(power as i32)) as u64).filter(|bytes| *bytes > 0)
        });
        bytes.map(Self).ok_or_else(|| invalid("not a size, such as 500MB or 10GiB"))
    }
}

impl TryFrom<String> for Span {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl TryFrom<String> for Size {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}
