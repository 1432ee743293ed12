//! The time zone in which a search reads dates, and in which a count divides days.

use std::{fmt, sync::Arc};

use crate::Timestamp;

pub(crate) const SECOND: i64 = 1_000_000;
pub(crate) const HOUR: i64 = 3600 * SECOND;
pub(crate) const DAY: i64 = 24 * HOUR;

/// How far local time is ahead of UTC at each instant. The default is UTC.
///
/// Sealog has no database of zones. For a zone with daylight saving time, give
/// [`from_fn`](Self::from_fn) a function from a crate that has one, such as `jiff` or `chrono-tz`.
///
/// ```
/// # use sealog_core::{Query, TimeZone};
/// let tokyo = TimeZone::fixed(9 * 3600);
/// let query = Query::new().search_in("time:2026-03-01", &tokyo)?;
/// # Ok::<(), sealog_core::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct TimeZone(Option<Arc<dyn Fn(Timestamp) -> i32 + Send + Sync>>);

impl TimeZone {
    /// Coordinated Universal Time.
    pub const UTC: Self = Self(None);

    /// A zone that is always so many seconds ahead of UTC.
    pub fn fixed(seconds: i32) -> Self {
        Self::from_fn(move |_| seconds)
    }

    /// A zone from a function that tells how many seconds it is ahead of UTC at an instant.
    pub fn from_fn(offset: impl Fn(Timestamp) -> i32 + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(offset)))
    }

    /// The offset at a Unix microsecond, in microseconds.
    pub(crate) fn offset_at(&self, micros: i64) -> i64 {
        let at = Timestamp::from_unix_micros(micros).clamp(Timestamp::MIN, Timestamp::MAX);
        self.0.as_ref().map_or(0, |offset| i64::from(offset(at)) * SECOND)
    }

    /// The instant at which the zone's clocks show this time. If they show it twice, that is the
    /// first time. If they skip it, it is read with the offset from before the change.
    pub(crate) fn instant_of(&self, local: i64) -> i64 {
        let around = [local - DAY, local + DAY].map(|near| self.offset_at(near));
        let fitting = around.into_iter().find(|offset| self.offset_at(local - offset) == *offset);
        local - fitting.unwrap_or(around[0])
    }
}

impl fmt::Debug for TimeZone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TimeZone").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clocks_that_change_give_one_instant() {
        // Summer time lasts from 01:00 UTC on day 10 until 01:00 UTC on day 20.
        let summer = 10 * DAY + HOUR..20 * DAY + HOUR;
        let zone =
            TimeZone::from_fn(move |at| 3600 * i32::from(summer.contains(&at.unix_micros())));
        for (local, instant) in [
            (10 * DAY, 10 * DAY),
            (10 * DAY + HOUR, 10 * DAY + HOUR),
            (11 * DAY, 11 * DAY - HOUR),
            (20 * DAY + HOUR, 20 * DAY),
            (20 * DAY + 2 * HOUR, 20 * DAY + 2 * HOUR),
        ] {
            assert_eq!(zone.instant_of(local), instant);
        }
    }
}
