//! What entries are counted by, and the result.

use std::str::FromStr;

use crate::{
    Error, Field, Result, TimeZone, Timestamp,
    syntax::keys::{self, Key},
    zone::{DAY, HOUR, SECOND},
};

/// How to divide entries into groups that are counted.
///
/// It parses from a key of a [search](crate::Query::search), or from `day` or `hour`.
///
/// ```
/// # use sealog_core::{CountBy, Field, TimeZone};
/// let actors = CountBy::from(Field::ActorId);
/// let countries: CountBy = "details.geo.country".parse()?;
/// let local_days = CountBy::day().in_zone(TimeZone::fixed(3600));
/// # Ok::<(), sealog_core::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct CountBy(pub(crate) Grouping);

#[derive(Clone, Debug)]
pub(crate) enum Grouping {
    Field(Field),
    Path(Field, String),
    Time(Periods),
}

impl CountBy {
    /// By the day on which the event happened, as `2026-03-01`.
    pub fn day() -> Self {
        Self(Grouping::Time(Periods { length: DAY, zone: TimeZone::UTC }))
    }

    /// By the hour in which the event happened, as `2026-03-01T09:00:00Z`.
    pub fn hour() -> Self {
        Self(Grouping::Time(Periods { length: HOUR, zone: TimeZone::UTC }))
    }

    /// By the value at a path in `details`, `old` or `new`. Of several values there, the first counts.
    pub fn path(field: Field, path: impl Into<String>) -> Self {
        Self(Grouping::Path(field, path.into()))
    }

    /// Divides days and hours as this zone does. The default is UTC.
    pub fn in_zone(mut self, zone: TimeZone) -> Self {
        if let Grouping::Time(periods) = &mut self.0 {
            periods.zone = zone;
        }
        self
    }
}

impl From<Field> for CountBy {
    fn from(field: Field) -> Self {
        Self(Grouping::Field(field))
    }
}

impl FromStr for CountBy {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match Key::named(name) {
            _ if name.eq_ignore_ascii_case("day") => Ok(Self::day()),
            _ if name.eq_ignore_ascii_case("hour") => Ok(Self::hour()),
            Some(Key::Field(field)) => Ok(field.into()),
            Some(Key::Path(field, path)) => Ok(Self::path(field, path)),
            Some(Key::Time | Key::Recorded) => {
                Err(Error::invalid("entries are counted by day or by hour, not by exact time"))
            }
            None => Err(Error::invalid(keys::unknown(name, &["day", "hour"]))),
        }
    }
}

/// How many entries have one value.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Count {
    /// The value. It is `None` for the entries that have none, or whose part was erased.
    pub value: Option<String>,
    /// How many entries have it.
    pub count: u64,
}

/// Days or hours.
#[derive(Clone, Debug)]
pub(crate) struct Periods {
    length: i64,
    zone: TimeZone,
}

/// A period's start, and the offset that its name has. An hour that clocks repeat is two periods.
pub(crate) type Period = (i64, i64);

impl Periods {
    pub(crate) fn of(&self, micros: i64) -> Period {
        let offset = self.zone.offset_at(micros);
        let local =
            micros.saturating_add(offset).div_euclid(self.length).saturating_mul(self.length);
        if self.length == DAY { (local, 0) } else { (local.saturating_sub(offset), offset) }
    }

    /// The period that holds every time between these two, if one does.
    pub(crate) fn around(&self, first: i64, last: i64) -> Option<Period> {
        let has_one_offset = self.zone.offset_at(first) == self.zone.offset_at(last);
        Some(self.of(first)).filter(|period| has_one_offset && *period == self.of(last))
    }

    pub(crate) fn name(&self, (start, offset): Period) -> String {
        let mut name = Timestamp::from_unix_micros(start.saturating_add(offset)).to_string();
        name.truncate(if self.length == DAY { 10 } else { 19 });
        let (sign, minutes) = (if offset < 0 { '-' } else { '+' }, offset.abs() / (60 * SECOND));
        match offset {
            _ if self.length == DAY => name,
            0 => name + "Z",
            _ => format!("{name}{sign}{:02}:{:02}", minutes / 60, minutes % 60),
        }
    }
}
