//! How entries describe a table, so that the table can be checked against them.
//!
//! A plain replay would need every value, and masks, redaction, the size limit, erasure and pruning
//! all take values away. So each entry carries what a check needs beside its values:
//!
//! - A change takes one version of a row out of the table, puts one in, or both. The entry's data part
//!   has a salted digest of each version, made before anything is redacted or cut. What was put in and
//!   not taken out must be what the table holds. That sum does not depend on the order of the entries,
//!   which may be in different chains.
//! - An erasure removes the digests with the data part. The entry's id stays, and has a short salted
//!   tag of the row's key. So an erasure leaves only that row unproven.
//! - The id also numbers the entries of a baseline without gaps, which shows what pruning has removed.
//!
//! The salt stays in the database, so no copy of the log can be used to guess a hidden value. The next
//! baseline replaces the salt, and nobody can test a guess against the earlier digests from then on.

use std::fmt;

use sealog_core::{Json, Result, Timestamp};
use sha2::{Digest, Sha256};

use crate::{
    cell::{Cell, from_hex, hex},
    definition::{Column, Definition, Treatment},
};

pub(crate) type BaselineId = [u8; 8];
pub(crate) type Tag = [u8; 4];
pub(crate) type ValueDigest = [u8; 16];

/// What fits in an id.
const MOST_ROWS: u64 = 1 << 40;

/// What happened to a table.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Operation {
    /// The row was there when tracking began.
    Baseline,
    Insert,
    Update,
    Delete,
    Truncate,
}

impl Operation {
    const ALL: [Self; 5] =
        [Self::Baseline, Self::Insert, Self::Update, Self::Delete, Self::Truncate];

    pub(crate) fn name(self) -> &'static str {
        ["baseline", "insert", "update", "delete", "truncate"][self as usize]
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|operation| operation.name().eq_ignore_ascii_case(name))
    }

    /// Whether it has an old row, and whether it has a new one.
    pub(crate) fn sides(self) -> [bool; 2] {
        let has_new = matches!(self, Self::Baseline | Self::Insert | Self::Update);
        [matches!(self, Self::Update | Self::Delete), has_new]
    }
}

/// One version of a row.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RowDigest {
    /// The digest of its key is these two together.
    pub(crate) tag: Tag,
    pub(crate) key: [u8; 8],
    pub(crate) values: ValueDigest,
}

impl RowDigest {
    pub(crate) fn to_json(self) -> Json {
        Json::string(&(hex(&self.key) + &hex(&self.values)))
    }

    pub(crate) fn parse(tag: Tag, text: &str) -> Option<Self> {
        let (key, values) = text.split_at_checked(16)?;
        Some(Self { tag, key: from_hex(key)?, values: from_hex(values)? })
    }
}

/// What an entry's id says. It is one unbroken word, so that no part of it looks like a person's id.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stamp {
    pub(crate) operation: Operation,
    pub(crate) baseline: BaselineId,
    /// From 1, in the order of draining. For any one row, that is the order of its statements.
    pub(crate) number: u64,
    /// The latest time of any entry before it, in microseconds.
    pub(crate) latest_before: i64,
    /// How many rows the table has after it.
    pub(crate) rows: u64,
    /// The tags of the old and the new row.
    pub(crate) tags: [Tag; 2],
}

impl fmt::Display for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { number, latest_before, rows, .. } = self;
        let (letter, baseline) = (&self.operation.name()[..1], hex(&self.baseline));
        let tags = hex(self.tags.as_flattened());
        write!(f, "{letter}{baseline}{number:012x}{latest_before:015x}{rows:010x}{tags}")
    }
}

impl Stamp {
    /// Reads the start of an id. What follows only makes the id unique.
    pub(crate) fn parse(id: &str) -> Option<Self> {
        let number = |from, to| u64::from_str_radix(id.get(from..to)?, 16).ok();
        let letter = id.get(..1)?;
        Some(Self {
            operation: Operation::ALL.into_iter().find(|one| one.name().starts_with(letter))?,
            baseline: from_hex(id.get(1..17)?)?,
            number: number(17, 29)?,
            latest_before: number(29, 44)? as i64,
            rows: number(44, 54)?,
            tags: [from_hex(id.get(54..62)?)?, from_hex(id.get(62..70)?)?],
        })
    }
}

/// A table's present baseline, as far as the drain has come. It is a row of `sealog_baselines`.
#[derive(Clone, Debug)]
pub(crate) struct BaselineState {
    /// It covers the salt and the definition, so the log vouches for both.
    pub(crate) id: BaselineId,
    pub(crate) salt: String,
    pub(crate) definition_text: String,
    pub(crate) definition: Definition,
    /// The places of the key's columns among the recorded ones.
    pub(crate) key: Vec<usize>,
    pub(crate) entries: u64,
    pub(crate) rows: u64,
    pub(crate) latest: i64,
}

impl BaselineState {
    pub(crate) fn new(definition_text: String, salt: String) -> Result<Self> {
        let definition = Definition::parse(&definition_text)?;
        let key = definition.key.iter().filter_map(|name| definition.index_of(name)).collect();
        let id = digest(&salt, b'b', [&Cell::text(&*definition_text)]);
        Ok(Self { id, salt, definition_text, definition, key, entries: 0, rows: 0, latest: 0 })
    }

    /// SQLite's triggers have no hash function, and may not copy a masked value. So the drain reads
    /// that value from the table, and such a column has a digest of its own.
    pub(crate) fn is_digested_late(&self, column: &Column) -> bool {
        column.treatment == Treatment::Masked && self.definition.table.schema.is_none()
    }

    pub(crate) fn digest_row(&self, cells: &[Cell]) -> RowDigest {
        let key: [u8; 12] =
            digest(&self.salt, b'k', self.key.iter().filter_map(|at| cells.get(*at)));
        let values = self.definition.recorded().zip(cells);
        let values = values.filter(|(column, _)| !self.is_digested_late(column));
        RowDigest {
            tag: std::array::from_fn(|index| key[index]),
            key: std::array::from_fn(|index| key[4 + index]),
            values: digest(&self.salt, b'r', values.map(|(_, cell)| cell)),
        }
    }

    /// The row and the column go into it, so that it does not show where two values are equal.
    pub(crate) fn digest_value(&self, row: &RowDigest, column: usize, cell: &Cell) -> ValueDigest {
        let place = Cell::text(format!("{}{column}", hex(&row.key)));
        digest(&self.salt, b'v', [&place, cell])
    }

    /// Counts one more entry.
    pub(crate) fn stamp(&mut self, operation: Operation, tags: [Tag; 2], time: Timestamp) -> Stamp {
        let (latest_before, [has_old, has_new]) = (self.latest, operation.sides());
        self.entries = self.entries.saturating_add(1);
        self.latest = latest_before.max(time.min(Timestamp::MAX).unix_micros());
        self.rows = match operation {
            Operation::Truncate => 0,
            // An application's trigger can have a row's deletion recorded before its insertion.
            _ => self.rows.wrapping_add(has_new.into()).wrapping_sub(has_old.into()) % MOST_ROWS,
        };
        let Self { id: baseline, entries: number, rows, .. } = *self;
        Stamp { operation, baseline, number, latest_before, rows, tags }
    }
}

fn digest<'a, const N: usize>(
    salt: &str,
    purpose: u8,
    cells: impl IntoIterator<Item = &'a Cell>,
) -> [u8; N] {
    let mut digest = Sha256::new().chain_update(salt).chain_update([0, purpose]);
    cells.into_iter().for_each(|cell| cell.digest_into(&mut digest));
    let whole = digest.finalize();
    std::array::from_fn(|index| whole[index])
}
