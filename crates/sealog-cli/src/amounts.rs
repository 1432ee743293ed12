//! Spans of time and sizes, as people write them.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use jiff::{Span, tz::TimeZone};

/// Such as `90d`, `7y` or `36h`. Months and years count back from now.
pub fn span(text: &str) -> Result<Duration> {
    let span: Span =
        text.parse().map_err(|_| anyhow!("not a span, such as 36h, 90d, 18mo or 7y"))?;
    // One letter between half a year and six minutes is too little, where data is destroyed.
    if text.trim_end().ends_with(['m', 'M']) {
        bail!("write mo for months, or min for minutes");
    } else if span.is_negative() {
        bail!("a span cannot be negative");
    }
    let now = jiff::Timestamp::now().to_zoned_datetime(TimeZone::UTC);
    Ok(now.timestamp().duration_since(now.checked_sub(span)?.timestamp()).unsigned_abs())
}

/// Such as `10GiB` or `500MB`. It needs its unit.
pub fn size(text: &str) -> Result<u64> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.trim().to_lowercase();
    let power = ["b", "k", "m", "g", "t"].iter().position(|prefix| {
        unit.strip_prefix(prefix).is_some_and(|rest| ["", "b", "ib"].contains(&rest))
    });
    let number = number.trim().parse::<f64>().ok().filter(|number| *number > 0.0);
    let (number, power) = number.zip(power).context("not a size, such as 500MB or 10GiB")?;
    let base: f64 = if unit.len() == 2 { 1000.0 } else { 1024.0 };
    Ok((number * base.powi(power as i32)) as u64)
}

pub fn bytes(bytes: u64) -> String {
    indicatif::HumanBytes(bytes).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amounts_are_read_exactly_or_refused() {
        for (text, bytes) in [("10GiB", 10 << 30), ("1.5 mb", 1_500_000), ("2k", 2048), ("7B", 7)] {
            assert_eq!(size(text).unwrap(), bytes);
        }
        assert!(["10", "GiB", "0B", "-1MB", "1,5GB", "1PB"].iter().all(|text| size(text).is_err()));
        assert_eq!(span("90d").unwrap(), Duration::from_hours(90 * 24));
        assert_eq!(span("0s").unwrap(), Duration::ZERO);
        assert!(span("6mo").unwrap() > Duration::from_hours(180 * 24));
        assert!(["6m", "90", "-1d", "1 day ago", "soon"].iter().all(|text| span(text).is_err()));
    }
}
