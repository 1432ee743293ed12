//! What an entry must be like to match a query.

pub(crate) mod address;
pub(crate) mod choice;
pub(crate) mod condition;
mod json;
pub(crate) mod number;
pub(crate) mod words;

use std::ops::RangeInclusive;

use sealog_format::{RawEntry, entry::Fields};

pub(crate) use self::json::first_at;
use self::{
    choice::Choice,
    condition::{ALL_TIME, Condition},
};
use crate::{
    Field, Timestamp,
    person::{Certainty, Person},
};

/// The conditions of a query, for a store that can search.
///
/// A store sees only the conditions that it can use: exact values, and a range of times. Each entry
/// that it returns is then compared with the whole query.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    /// One for each field that the builder's methods have named. A further call adds a value.
    pub(crate) choices: Vec<Choice>,
    pub(crate) since: Option<Timestamp>,
    pub(crate) until: Option<Timestamp>,
    /// Each must hold, and nothing that is added later widens one.
    pub(crate) required: Vec<Condition>,
    /// A person's names.
    pub(crate) names: Vec<String>,
    pub(crate) person: Option<Person>,
    pub(crate) with_near_misses: bool,
}

impl Filter {
    pub(crate) const NONE: &'static Self = &Self {
        choices: Vec::new(),
        since: None,
        until: None,
        required: Vec::new(),
        names: Vec::new(),
        person: None,
        with_near_misses: false,
    };

    /// Matches entries with any of these actions.
    pub(crate) fn of_actions(actions: &[&str]) -> Self {
        Self { choices: vec![Choice::of(Field::Action, actions)], ..Self::default() }
    }

    /// Adds to what the choice's field may be.
    pub(crate) fn add(&mut self, choice: Choice) {
        match self.choices.iter_mut().find(|other| other.has_subject_of(&choice)) {
            Some(other) => other.extend(choice),
            None => self.choices.push(choice),
        }
    }

    /// The same, for events at these times only.
    pub(crate) fn within(&self, times: RangeInclusive<i64>) -> Self {
        let mut narrowed = self.clone();
        narrowed.required.extend((times != ALL_TIME).then_some(Condition::Time(times)));
        narrowed
    }

    /// Each of these fields must have one of its values. A field can occur more than once.
    pub fn conditions(&self) -> impl Iterator<Item = (Field, &[String])> {
        let required = self.required.iter().filter_map(Condition::as_choice);
        self.choices.iter().chain(required).filter_map(Choice::exact)
    }

    /// The first and last Unix microsecond that an entry's `time` may have, if that is limited.
    pub fn times(&self) -> Option<RangeInclusive<i64>> {
        let all = self.required.iter().map(Condition::times).chain(self.bounds());
        all.filter(|times| *times != ALL_TIME).reduce(condition::overlap)
    }

    fn bounds(&self) -> Option<RangeInclusive<i64>> {
        self.since.or(self.until)?;
        let first = self.since.map_or(i64::MIN, Timestamp::unix_micros);
        Some(first..=self.until.map_or(i64::MAX, |until| until.unix_micros().saturating_sub(1)))
    }

    /// Whether every entry matches.
    pub fn is_empty(&self) -> bool {
        self.person.is_none() && !self.can_be_searched()
    }

    pub(crate) fn can_be_searched(&self) -> bool {
        !self.choices.is_empty() || !self.required.is_empty() || self.bounds().is_some()
    }

    fn certainty(&self) -> Certainty {
        if self.with_near_misses { Certainty::NearMiss } else { Certainty::Sure }
    }

    /// All that must hold, as a list.
    pub(crate) fn to_conditions(&self) -> Vec<Condition> {
        let person = self.person.clone().map(|person| Condition::Person(person, self.certainty()));
        let choices = self.choices.iter().cloned().map(Condition::Choice);
        let bounds = self.bounds().map(Condition::Time);
        choices.chain(bounds).chain(self.required.iter().cloned()).chain(person).collect()
    }

    /// Whether an entry can be passed over without being read.
    pub(crate) fn rules_out(&self, entry: &RawEntry<'_>) -> bool {
        self.required
            .iter()
            .any(|one| matches!(one, Condition::Words(words) if words.are_missing_from(entry)))
    }

    /// An unreadable entry matches only the empty filter.
    pub(crate) fn matches_stored(&self, entry: &RawEntry<'_>) -> bool {
        self.is_empty() || entry.fields().is_ok_and(|fields| self.matches(&fields))
    }

    pub(crate) fn matches(&self, fields: &Fields<'_>) -> bool {
        self.bounds().is_none_or(|times| times.contains(&fields.time().unix_micros()))
            && self.choices.iter().all(|choice| choice.matches(fields))
            && self.required.iter().all(|condition| condition.matches(fields))
            && self.person.as_ref().is_none_or(|person| person.is_in(fields, self.certainty()))
    }
}
