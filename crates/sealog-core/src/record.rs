//! Reads records and parts in place.

use std::borrow::Cow;

use crate::{
    Error, ErrorKind, Field, Hash, Result, Timestamp,
    field::{FIELD_COUNT, Part},
    json::scan::{self, Scanner, Syntax},
    store::RawEntry,
};

/// The format version that this release writes and fully understands.
pub(crate) const VERSION: u64 = 1;

/// The tokens of a record's members; empty where one is absent.
#[derive(Debug, Default)]
pub(crate) struct Record<'a> {
    pub(crate) v: &'a str,
    pub(crate) origin: &'a str,
    pub(crate) seq: &'a str,
    pub(crate) prev: &'a str,
    pub(crate) time: &'a str,
    pub(crate) recorded: &'a str,
    pub(crate) part_hashes: [&'a str; 2],
    pub(crate) key: &'a str,
    pub(crate) truncated: &'a str,
    pub(crate) system: &'a str,
    /// By [`Field`]; the record's own fields come first there.
    pub(crate) fields: [&'a str; Field::ActorId as usize],
}

impl<'a> Record<'a> {
    pub(crate) fn parse(bytes: &'a [u8]) -> Option<Self> {
        let mut scanner = Scanner::new(str::from_utf8(bytes).ok()?);
        let mut record = Self::default();
        record.scan(&mut scanner).and_then(|()| scanner.end()).ok()?;
        Some(record)
    }

    pub(crate) fn scan(&mut self, scanner: &mut Scanner<'a>) -> Result<(), Syntax> {
        scanner.object(|key, scanner| scan::fill(self.slot(&key), &key, scanner))
    }

    #[inline]
    fn slot(&mut self, key: &str) -> Option<&mut &'a str> {
        Some(match key {
            "v" => &mut self.v,
            "origin" => &mut self.origin,
            "seq" => &mut self.seq,
            "prev" => &mut self.prev,
            "time" => &mut self.time,
            "recorded" => &mut self.recorded,
            "actor_hash" => &mut self.part_hashes[Part::Actor as usize],
            "data_hash" => &mut self.part_hashes[Part::Data as usize],
            "key" => &mut self.key,
            "truncated" => &mut self.truncated,
            "system" => &mut self.system,
            "id" => &mut self.fields[Field::Id as usize],
            "action" => &mut self.fields[Field::Action as usize],
            "severity" => &mut self.fields[Field::Severity as usize],
            "category" => &mut self.fields[Field::Category as usize],
            "outcome" => &mut self.fields[Field::Outcome as usize],
            "classification" => &mut self.fields[Field::Classification as usize],
            "source" => &mut self.fields[Field::Source as usize],
            "resource_type" => &mut self.fields[Field::ResourceType as usize],
            _ => return None,
        })
    }

    pub(crate) fn text(&self, field: Field) -> Option<Cow<'a, str>> {
        scan::text(self.fields.get(field as usize)?)
    }

    /// The version, if it is one that this release does not know.
    pub(crate) fn newer_version(&self) -> Option<u64> {
        scan::integer(self.v).filter(|version| *version > VERSION)
    }
}

#[inline]
fn contents(token: &str) -> Option<&str> {
    token.strip_prefix('"')?.strip_suffix('"')
}

#[inline]
pub(crate) fn hash(token: &str) -> Option<Hash> {
    Hash::from_hex(contents(token)?).or_else(|| Hash::from_hex(&scan::text(token)?))
}

pub(crate) fn hashes(token: &str) -> Option<Vec<Hash>> {
    scan::elements_as(token, hash)
}

#[inline]
pub(crate) fn timestamp(token: &str) -> Option<Timestamp> {
    Timestamp::from_canonical(contents(token)?)
        .or_else(|| Timestamp::from_canonical(&scan::text(token)?))
}

/// A stored entry's fields, read in place.
#[derive(Debug)]
pub struct Fields<'a> {
    pub(crate) record: Record<'a>,
    parts: [&'a str; FIELD_COUNT - Field::ActorId as usize],
    time: Timestamp,
    recorded: Timestamp,
}

impl<'a> Fields<'a> {
    pub(crate) fn read(entry: &RawEntry<'a>) -> Result<Self> {
        Self::parse(entry).ok_or_else(|| {
            let seq = entry.seq;
            match Record::parse(entry.record).and_then(|record| record.newer_version()) {
                Some(version) => Error::new(
                    ErrorKind::Unsupported,
                    format!("entry {seq} is in format {version}; upgrade Sealog to read it"),
                ),
                None => Error::damaged(format_args!("entry {seq} is unreadable")),
            }
        })
    }

    fn parse(entry: &RawEntry<'a>) -> Option<Self> {
        let record = Record::parse(entry.record)?;
        let (time, recorded) = (timestamp(record.time)?, timestamp(record.recorded)?);
        let mut parts = [""; _];
        for (part, bytes) in Part::BOTH.into_iter().zip([entry.actor, entry.data]) {
            let Some(bytes) = bytes else { continue };
            let mut scanner = Scanner::new(str::from_utf8(bytes).ok()?);
            let read = scanner.object(|key, scanner| {
                let field = part.members().iter().find(|(name, _)| *name == key).and_then(|m| m.1);
                let slot = field.map(|field| &mut parts[field as usize - Field::ActorId as usize]);
                scan::fill(slot, &key, scanner)
            });
            read.and_then(|()| scanner.end()).ok()?;
        }
        Some(Self { record, parts, time, recorded })
    }

    /// A field's text, or a JSON field's canonical JSON. The tenant is in the chain's origin.
    pub fn get(&self, field: Field) -> Option<Cow<'a, str>> {
        let Some(index) = (field as usize).checked_sub(Field::ActorId as usize) else {
            return self.record.text(field);
        };
        let token = self.parts[index];
        if field.is_json() {
            (!token.is_empty()).then_some(token.into())
        } else {
            scan::text(token)
        }
    }

    /// When the event happened.
    pub fn time(&self) -> Timestamp {
        self.time
    }

    /// When it was chained.
    pub fn recorded(&self) -> Timestamp {
        self.recorded
    }

    /// Whether the entry was written with this part.
    pub(crate) fn had(&self, part: Part) -> bool {
        !self.record.part_hashes[part as usize].is_empty()
    }
}
