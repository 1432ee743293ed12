//! One thing that an entry must meet, which may be made of others.

use std::{fmt, ops::RangeInclusive};

use sealog_format::entry::Fields;

use super::{choice::Choice, words::Words};
use crate::{
    Field, Timestamp,
    person::{Certainty, Person},
};

pub(crate) const ALL_TIME: RangeInclusive<i64> = i64::MIN..=i64::MAX;

pub(crate) fn overlap<T: Ord + Copy>(
    a: RangeInclusive<T>,
    b: RangeInclusive<T>,
) -> RangeInclusive<T> {
    *a.start().max(b.start())..=*a.end().min(b.end())
}

#[derive(Clone, Debug)]
pub(crate) enum Condition {
    Choice(Choice),
    /// When the event happened, in Unix microseconds.
    Time(RangeInclusive<i64>),
    /// When the entry was chained.
    Recorded(RangeInclusive<i64>),
    Words(Words),
    Person(Person, Certainty),
    All(Vec<Self>),
    Any(Vec<Self>),
    Not(Box<Self>),
}

impl Condition {
    pub(crate) fn all(conditions: Vec<Self>) -> Self {
        <[Self; 1]>::try_from(conditions).map_or_else(Self::All, |[only]| only)
    }

    /// Choices of one field become one, which a store can search by.
    pub(crate) fn any(conditions: impl IntoIterator<Item = Self>) -> Self {
        let mut merged = Vec::<Self>::new();
        for condition in conditions {
            match (merged.last_mut(), condition) {
                (Some(Self::Choice(last)), Self::Choice(next)) if last.has_subject_of(&next) => {
                    last.extend(next);
                }
                (_, other) => merged.push(other),
            }
        }
        <[Self; 1]>::try_from(merged).map_or_else(Self::Any, |[only]| only)
    }

    pub(crate) fn negated(self) -> Self {
        Self::Not(Box::new(self))
    }

    pub(crate) fn as_choice(&self) -> Option<&Choice> {
        if let Self::Choice(choice) = self { Some(choice) } else { None }
    }

    pub(crate) fn matches(&self, fields: &Fields<'_>) -> bool {
        match self {
            Self::Choice(choice) => choice.matches(fields),
            Self::Time(times) => times.contains(&fields.time().unix_micros()),
            Self::Recorded(times) => times.contains(&fields.recorded().unix_micros()),
            Self::Words(words) => words.are_in(fields),
            Self::Person(person, least) => person.is_in(fields, *least),
            Self::All(all) => all.iter().all(|one| one.matches(fields)),
            Self::Any(any) => any.iter().any(|one| one.matches(fields)),
            Self::Not(other) => !other.matches(fields),
        }
    }

    /// Whether a tenant meets it. `None` if it is about anything but the tenant.
    pub(crate) fn allows_tenant(&self, tenant: &str) -> Option<bool> {
        let allows = |one: &Self| one.allows_tenant(tenant);
        match self {
            Self::Choice(choice) => (choice.field == Field::Tenant).then(|| choice.accepts(tenant)),
            Self::All(all) => all.iter().try_fold(true, |so_far, one| Some(allows(one)? && so_far)),
            Self::Any(any) => {
                any.iter().try_fold(false, |so_far, one| Some(allows(one)? || so_far))
            }
            Self::Not(other) => other.allows_tenant(tenant).map(|allows| !allows),
            _ => None,
        }
    }

    /// A range that holds the time of every entry that meets it.
    pub(super) fn times(&self) -> RangeInclusive<i64> {
        let hull = |a: RangeInclusive<i64>, b: RangeInclusive<i64>| {
            *a.start().min(b.start())..=*a.end().max(b.end())
        };
        match self {
            Self::Time(times) => times.clone(),
            Self::All(all) => all.iter().map(Self::times).fold(ALL_TIME, overlap),
            Self::Any(any) => any.iter().map(Self::times).reduce(hull).unwrap_or(ALL_TIME),
            _ => ALL_TIME,
        }
    }
}

/// For the record of who searched for what. It looks like a search, but is not one.
impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let range = |times: &RangeInclusive<i64>| {
            let [first, last] = [times.start(), times.end()].map(|end| match *end {
                i64::MIN | i64::MAX => "*".into(),
                micros => Timestamp::from_unix_micros(micros).to_string(),
            });
            format!("{first}..{last}")
        };
        let list = |all: &[Self], word| Vec::from_iter(all.iter().map(Self::to_string)).join(word);
        match self {
            Self::Choice(choice) => choice.fmt(f),
            Self::Time(times) => write!(f, "time:{}", range(times)),
            Self::Recorded(times) => write!(f, "recorded:{}", range(times)),
            Self::Words(words) => write!(f, "\"{}\"", words.typed),
            Self::Person(..) => f.write_str("a person"),
            Self::All(all) => write!(f, "({})", list(all, " and ")),
            Self::Any(any) => write!(f, "({})", list(any, " or ")),
            Self::Not(other) => write!(f, "not {other}"),
        }
    }
}
