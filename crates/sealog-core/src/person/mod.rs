//! Finds a person in an entry. Erasure, holds and access requests all ask here.

mod decode;
mod label;
mod name;

use sealog_format::{
    RawEntry,
    entry::Fields,
    field::Part,
    json::scan::{self, Scanner, Syntax},
};

use self::name::{Name, Setting};
use crate::{Field, Result};

/// How sure it is that a text names the person.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Certainty {
    /// It may be the person, or someone or something else.
    NearMiss,
    Sure,
}

/// The surest mention of a person in a part.
#[derive(Clone, Debug)]
pub(crate) struct Found {
    pub(crate) certainty: Certainty,
    /// The field, with the path inside it if it is JSON.
    pub(crate) field: String,
    /// The name with the text around it, decoded.
    pub(crate) excerpt: String,
}

/// The names that one person goes by.
#[derive(Clone, Debug, Default)]
pub(crate) struct Person(Vec<Name>);

impl Person {
    pub(crate) fn new(names: &[String]) -> Result<Self> {
        names.iter().map(|name| Name::new(name)).collect::<Result<_>>().map(Self)
    }

    /// Whether any text may name the person, even as a near miss.
    pub(crate) fn may_be_in(&self, text: &str) -> bool {
        self.0.iter().any(|name| name.find(text, Setting::TEXT).is_some())
    }

    /// Whether it is clear without parsing an entry that nothing in it names the person.
    pub(crate) fn rules_out(&self, entry: &RawEntry<'_>) -> bool {
        let is_absent = |json: &[u8]| {
            let is_plain = |so_far, byte: &u8| so_far & byte.is_ascii() & !decode::is_mark(*byte);
            json.iter().fold(true, is_plain)
                && String::from_utf8(json.to_ascii_lowercase())
                    .is_ok_and(|json| self.0.iter().all(|name| name.is_absent_from(&json)))
        };
        [entry.actor, entry.data, Some(entry.record)].into_iter().flatten().all(is_absent)
    }

    /// Whether either part names the person, with at least this certainty.
    pub(crate) fn is_in(&self, fields: &Fields<'_>, least: Certainty) -> bool {
        let mut found = Part::BOTH.into_iter().filter_map(|part| self.find(fields, part));
        found.any(|found| found.certainty >= least)
    }

    pub(crate) fn find(&self, fields: &Fields<'_>, part: Part) -> Option<Found> {
        self.find_in(fields, part.members().iter().filter_map(|(_, field)| *field))
    }

    /// Whether a field that can never be erased names the person. A near miss counts only for an
    /// e-mail address, since an action such as `admin.login` does not name the user `admin`.
    pub(crate) fn is_in_record(&self, fields: &Fields<'_>) -> bool {
        let texts = [Field::Id, Field::Action, Field::Source, Field::ResourceType];
        let found = self.find_in(fields, texts);
        found.is_some_and(|found| found.certainty == Certainty::Sure || found.excerpt.contains('@'))
    }

    fn find_in(
        &self,
        fields: &Fields<'_>,
        among: impl IntoIterator<Item = Field>,
    ) -> Option<Found> {
        let mut search = Search { person: self, path: String::new(), best: None };
        for field in among {
            let Some(value) = fields.get(field).filter(|_| !search.is_done()) else { continue };
            field.name().clone_into(&mut search.path);
            if field.is_json() {
                // A stored part has been scanned once already, so it cannot fail here.
                let _ = search.json(&mut Scanner::new(&value));
                continue;
            }
            let kind = (field == Field::ResourceId).then(|| fields.get(Field::ResourceType));
            let label = match field {
                Field::ActorId | Field::ActorName | Field::Subject | Field::OnBehalfOf => "user",
                _ => kind.as_ref().and_then(Option::as_deref).unwrap_or_default(),
            };
            // A subject may also be a path or a document that refers to the person.
            let is_plain = || !value.contains(['/', '"', '%', '\\', '&']);
            let is_id = field == Field::ActorId
                || matches!(field, Field::Subject | Field::OnBehalfOf) && is_plain();
            let is_kind = field == Field::ActorType;
            search.text(&value, Setting { label, separator: "/", is_id, is_kind });
        }
        search.best
    }
}

struct Search<'a> {
    person: &'a Person,
    path: String,
    best: Option<Found>,
}

impl Search<'_> {
    fn is_done(&self) -> bool {
        self.best.as_ref().is_some_and(|best| best.certainty == Certainty::Sure)
    }

    fn text(&mut self, text: &str, setting: Setting<'_>) {
        keep_best(&mut self.best, self.person, &self.path, text, setting);
    }

    /// Searches a key or a value, which the path leading to it labels.
    fn json_text(&mut self, text: &str, separator: &str) {
        let setting = Setting { label: &self.path, separator, ..Setting::TEXT };
        keep_best(&mut self.best, self.person, &self.path, text, setting);
    }

    fn json(&mut self, scanner: &mut Scanner<'_>) -> Result<(), Syntax> {
        let length = self.path.len();
        match scanner.peek() {
            Some(b'{') => scanner.object(|key, scanner| {
                self.json_text(&key, "/");
                self.path.extend([".", &key[..key.floor_char_boundary(128)]]);
                self.json(scanner).map(|()| self.path.truncate(length))
            }),
            Some(b'[') => {
                self.path.push_str("[]");
                scanner.array(|scanner| self.json(scanner)).map(|()| self.path.truncate(length))
            }
            _ => {
                match scanner.value()? {
                    "true" | "false" | "null" => {}
                    token => self.json_text(&scan::text(token).unwrap_or(token.into()), ":"),
                }
                Ok(())
            }
        }
    }
}

fn keep_best(best: &mut Option<Found>, person: &Person, path: &str, text: &str, at: Setting<'_>) {
    for name in &person.0 {
        let known = best.as_ref().map(|best| best.certainty);
        if known < Some(Certainty::Sure)
            && let Some((certainty, excerpt)) = name.find(text, at)
            && Some(certainty) > known
        {
            *best = Some(Found { certainty, field: path.into(), excerpt });
        }
    }
}
