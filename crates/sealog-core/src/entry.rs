//! An event in a chain, as a query returns it.

use std::{borrow::Cow, fmt};

use sealog_format::{entry::Fields, export, field::Part, json::scan};

use crate::{
    Category, Change, Classification, Cursor, Error, Field, Hash, Origin, Outcome, Result,
    Severity, Timestamp, change, filter::first_at, store::RawEntry, values::Values,
};

/// An event in a chain. It shows what is stored; only verifying shows that this is genuine.
#[derive(Clone)]
pub struct Entry {
    origin: Origin,
    seq: u64,
    hash: Hash,
    time: Timestamp,
    recorded: Timestamp,
    values: Values,
    truncated: Vec<String>,
    erased: [bool; 2],
    line: String,
    /// Whether it came from a query that is ordered by time, whose cursors have the time too.
    pub(crate) is_in_timeline: bool,
}

impl Entry {
    pub(crate) fn new(origin: &Origin, raw: &RawEntry<'_>, fields: &Fields<'_>) -> Result<Self> {
        let unreadable = || Error::damaged(format_args!("entry {} is unreadable", raw.seq));
        let mut line = Vec::with_capacity(
            raw.columns().iter().flatten().map(|c| c.len()).sum::<usize>() + 100,
        );
        export::write_entry(&mut line, raw, None);
        line.pop();
        let mut values = Values::with_capacity(line.len() / 2);
        values.set(Field::Tenant, &origin.tenant());
        for &field in Field::ALL {
            if let Some(value) = fields.get(field) {
                values.set(field, &value);
            }
        }
        let cut = Some(fields.record.truncated)
            .filter(|token| !token.is_empty())
            .and_then(scan::elements);
        Ok(Self {
            origin: origin.clone(),
            seq: raw.seq,
            hash: Hash::from_slice(raw.hash).ok_or_else(unreadable)?,
            time: fields.time(),
            recorded: fields.recorded(),
            values,
            truncated: cut.into_iter().flatten().filter_map(scan::text).map(Into::into).collect(),
            erased: [(Part::Actor, raw.actor), (Part::Data, raw.data)]
                .map(|(part, bytes)| fields.had(part) && bytes.is_none()),
            line: String::from_utf8(line).map_err(|_| unreadable())?,
            is_in_timeline: false,
        })
    }

    /// The chain that it is in.
    pub fn origin(&self) -> &Origin {
        &self.origin
    }

    /// Its number in the chain, from 1.
    pub fn seq(&self) -> u64 {
        self.seq
    }

    /// The hash that the next entry links to.
    pub fn hash(&self) -> Hash {
        self.hash
    }

    /// When the event happened.
    pub fn time(&self) -> Timestamp {
        self.time
    }

    /// When it was chained.
    pub fn recorded(&self) -> Timestamp {
        self.recorded
    }

    /// Any field's text, or a JSON field's canonical JSON.
    pub fn get(&self, field: Field) -> Option<&str> {
        self.values.get(field)
    }

    /// The first value at a path, such as `order.total`, in `details`, `old` or `new`: a string's
    /// text, or else its JSON.
    pub fn get_at(&self, field: Field, path: &str) -> Option<Cow<'_, str>> {
        first_at(self.get(field).filter(|_| field.is_json())?, path)
    }

    /// The id.
    pub fn id(&self) -> &str {
        self.get(Field::Id).unwrap_or_default()
    }

    /// The tenant.
    pub fn tenant(&self) -> &str {
        self.get(Field::Tenant).unwrap_or_default()
    }

    /// What was done.
    pub fn action(&self) -> &str {
        self.get(Field::Action).unwrap_or_default()
    }

    /// Who acted.
    pub fn actor(&self) -> Option<&str> {
        self.get(Field::ActorId)
    }

    /// How much the event matters.
    pub fn severity(&self) -> Severity {
        self.label(Field::Severity).unwrap_or(Severity::None)
    }

    /// The area that the event belongs to.
    pub fn category(&self) -> Option<Category> {
        self.label(Field::Category)
    }

    /// How the action ended.
    pub fn outcome(&self) -> Option<Outcome> {
        self.label(Field::Outcome)
    }

    /// How sensitive the resource is.
    pub fn classification(&self) -> Option<Classification> {
        self.label(Field::Classification)
    }

    fn label<T: std::str::FromStr>(&self, field: Field) -> Option<T> {
        self.get(field)?.parse().ok()
    }

    /// The names of the fields that were cut to fit or, in a best-effort event, left out.
    pub fn truncated(&self) -> &[String] {
        &self.truncated
    }

    /// Whether the entry was written with the part that holds this field, and that part is gone.
    pub fn is_erased(&self, field: Field) -> bool {
        field.part().is_some_and(|part| self.erased[part as usize])
    }

    /// What differs between `old` and `new`, by path. Objects are compared member by member, and
    /// lists whole.
    pub fn changes(&self) -> Vec<Change<'_>> {
        let mut changes = Vec::new();
        change::compare(String::new(), [Field::Old, Field::New].map(|f| self.get(f)), &mut changes);
        changes
    }

    /// The entry as a line of an export, without the newline. Unknown fields are kept.
    pub fn as_line(&self) -> &str {
        &self.line
    }

    /// The position from which its query goes on after this entry.
    pub fn cursor(&self) -> Cursor {
        let time = self.is_in_timeline.then_some(self.time);
        Cursor { time, origin: Some(self.origin.clone()), seq: self.seq }
    }
}

impl fmt::Debug for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Entry").field(&format_args!("{}", self.line)).finish()
    }
}
