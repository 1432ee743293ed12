//! The values that one field may have.

use std::{borrow::Cow, fmt, ops::RangeInclusive};

use sealog_format::{entry::Fields, json::scan};

use super::{
    address::{self, Network},
    json,
    number::Number,
};
use crate::{Category, Classification, Field, Origin, Outcome, Severity};

/// An entry meets it if the field has any of these values.
#[derive(Clone, Debug)]
pub(crate) struct Choice {
    pub(crate) field: Field,
    /// Where to look inside a JSON field. Without a path, the field's whole text is compared.
    pub(crate) path: Option<String>,
    pub(crate) values: Vec<String>,
    pub(crate) prefixes: Vec<String>,
    pub(crate) networks: Vec<Network>,
    pub(crate) numbers: Vec<RangeInclusive<Number>>,
}

/// A field's text. Unlike [`Fields::get`], it knows the tenant.
pub(super) fn text_of<'a>(fields: &Fields<'a>, field: Field) -> Option<Cow<'a, str>> {
    if field != Field::Tenant {
        return fields.get(field);
    }
    Some(match scan::text(fields.record.origin)? {
        Cow::Borrowed(origin) if !origin.contains('%') => origin.rsplit('/').next()?.into(),
        origin => Origin::from(&*origin).tenant().into_owned().into(),
    })
}

impl Choice {
    /// Nothing meets it yet.
    pub(crate) fn new(field: Field) -> Self {
        let (path, values, prefixes, networks, numbers) = Default::default();
        Self { field, path, values, prefixes, networks, numbers }
    }

    pub(crate) fn of(field: Field, values: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let values = values.into_iter().map(|value| value.as_ref().into()).collect();
        Self { values, ..Self::new(field) }
    }

    pub(super) fn has_subject_of(&self, other: &Self) -> bool {
        (self.field, &self.path) == (other.field, &other.path)
    }

    pub(super) fn extend(&mut self, other: Self) {
        self.values.extend(other.values);
        self.prefixes.extend(other.prefixes);
        self.networks.extend(other.networks);
        self.numbers.extend(other.numbers);
    }

    /// The field and its values, if it has only exact ones.
    pub(crate) fn exact(&self) -> Option<(Field, &[String])> {
        let is_exact = self.path.is_none() && self.prefixes.is_empty() && self.networks.is_empty();
        is_exact.then_some((self.field, &self.values))
    }

    pub(crate) fn accepts(&self, text: &str) -> bool {
        let is_in_network = |address| self.networks.iter().any(|network| network.contains(address));
        self.values.iter().any(|value| value == text)
            || self.prefixes.iter().any(|prefix| text.starts_with(prefix))
            || !self.networks.is_empty() && address::parse(text).is_some_and(is_in_network)
    }

    pub(super) fn matches(&self, fields: &Fields<'_>) -> bool {
        text_of(fields, self.field).is_some_and(|text| match &self.path {
            Some(path) => json::any_at(&text, path, &mut |token| self.accepts_json(token)),
            None => self.accepts(&text),
        })
    }

    fn accepts_json(&self, token: &str) -> bool {
        let string = scan::text(token);
        let text = string.as_deref().unwrap_or(token);
        // A file of cells has its numbers as text, so comparisons take those too.
        let is_chosen_number = |number: Number| {
            self.numbers.iter().any(|range| range.contains(&number))
                || string.is_none()
                    && self.values.iter().any(|one| Number::parse(one) == Some(number))
        };
        self.accepts(text) || Number::parse(text).is_some_and(is_chosen_number)
    }
}

/// The values of a field that has a fixed set of them, in their order.
pub(crate) fn labels(field: Field) -> Option<Vec<&'static str>> {
    Some(match field {
        Field::Severity => Severity::ALL.iter().map(|one| one.as_str()).collect(),
        Field::Category => Category::ALL.iter().map(|one| one.as_str()).collect(),
        Field::Outcome => Outcome::ALL.iter().map(|one| one.as_str()).collect(),
        Field::Classification => Classification::ALL.iter().map(|one| one.as_str()).collect(),
        _ => return None,
    })
}

impl fmt::Display for Choice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let values = self.values.iter().map(|value| format!("\"{value}\""));
        let prefixes = self.prefixes.iter().map(|prefix| format!("\"{prefix}\"*"));
        let networks = self.networks.iter().map(Network::to_string);
        let numbers =
            self.numbers.iter().map(|range| format!("{}..{}", range.start(), range.end()));
        let all: Vec<_> = values.chain(prefixes).chain(networks).chain(numbers).collect();
        write!(f, "{}", self.field)?;
        self.path
            .iter()
            .filter(|path| !path.is_empty())
            .try_for_each(|path| write!(f, ".{path}"))?;
        write!(f, ":{}", all.join(","))
    }
}
