//! Gathers what the entries of one table's baseline say, in whatever order they come.

use std::{collections::BTreeMap, io};

use sealog_core::{Field, Json, store::Fields};

use super::{
    facts::{Claim, Fact, Facts},
    judge::Horizon,
};
use crate::{
    baseline::{BaselineState, Operation, RowDigest, Stamp, ValueDigest},
    cell::from_hex,
    change::{Change, key_text},
};

/// Only the last gap matters, so the earliest are forgotten beyond so many.
const MOST_GAPS: usize = 4096;

/// What one entry, or one waiting change, says of rows.
pub(super) struct Said {
    stamp: Stamp,
    time: i64,
    digests: [Option<RowDigest>; 2],
    columns: Vec<(usize, Claim, ValueDigest)>,
    name: Option<String>,
}

impl Said {
    pub(super) fn of_entry(state: &BaselineState, stamp: Stamp, fields: &Fields<'_>) -> Self {
        let member = |members: &[(String, Json)], wanted: &str| {
            members.iter().find(|(name, _)| name == wanted).map(|(_, value)| value.clone())
        };
        let details =
            fields.get(Field::Details).and_then(|text| text.parse::<Json>().ok()?.members());
        let digests =
            details.and_then(|all| member(&all, "digests")?.members()).unwrap_or_default();
        let row = |side: usize| {
            RowDigest::parse(stamp.tags[side], &member(&digests, ["old", "new"][side])?.to_text())
        };
        let masked = member(&digests, "masked").and_then(|masked| masked.members());
        let columns = masked.into_iter().flatten().filter_map(|(name, digest)| {
            let value = from_hex(&digest.to_text());
            let claim = if value.is_some() { Claim::Replaced } else { Claim::Unread };
            Some((state.definition.index_of(&name)?, claim, value.unwrap_or_default()))
        });
        let (time, name) =
            (fields.time().unix_micros(), fields.get(Field::ResourceId).map(Into::into));
        Self { stamp, time, digests: [0, 1].map(row), columns: columns.collect(), name }
    }

    pub(super) fn of_waiting(state: &BaselineState, change: &Change<'_>, time: i64) -> Self {
        let columns =
            change.late.iter().map(|(at, _)| (*at, Claim::Waiting, ValueDigest::default()));
        let (&Change { stamp, digests, .. }, name) = (change, key_text(state, change.cells()));
        Self { stamp, time, digests, columns: columns.collect(), name: Some(name) }
    }
}

/// The numbers that have been seen, as one bit for each.
#[derive(Default)]
struct Numbers(BTreeMap<u64, [u64; 64]>);

impl Numbers {
    fn insert(&mut self, number: u64) {
        self.0.entry(number >> 12).or_insert([0; 64])[(number >> 6 & 63) as usize] |=
            1 << (number & 63);
    }

    fn contains(&self, number: u64) -> bool {
        let word = self.0.get(&(number >> 12)).map(|block| block[(number >> 6 & 63) as usize]);
        word.is_some_and(|word| word >> (number & 63) & 1 == 1)
    }
}

#[derive(Default)]
pub(super) struct History {
    /// The table's number among the facts.
    pub(super) table: u32,
    seen: Numbers,
    truncated: u64,
    /// The number of the newest entry in the log, and how many rows that leaves.
    pub(super) newest: (u64, u64),
    /// For each entry that follows a gap in the numbers, the latest time of any entry before it.
    latest_before: BTreeMap<u64, i64>,
}

impl History {
    pub(super) fn new(table: u32) -> Self {
        Self { table, ..Self::default() }
    }

    pub(super) fn add_entry(&mut self, said: &Said, facts: &mut Facts) -> io::Result<()> {
        let Stamp { number, rows, latest_before, .. } = said.stamp;
        self.newest = self.newest.max((number, rows));
        // Chains are read one after another, so most gaps close again.
        self.latest_before.remove(&number.saturating_add(1));
        if !self.seen.contains(number.saturating_sub(1)) {
            self.latest_before.insert(number, latest_before);
        }
        if self.latest_before.len() > MOST_GAPS {
            self.latest_before.pop_first();
        }
        self.seen.insert(number);
        self.add(said, facts)
    }

    pub(super) fn add(&mut self, said: &Said, facts: &mut Facts) -> io::Result<()> {
        let Said { stamp, time, digests: [old, new], .. } = *said;
        if stamp.operation == Operation::Truncate {
            self.truncated = self.truncated.max(stamp.number);
        }
        let keeps_key =
            old.zip(new).is_some_and(|(old, new)| (old.tag, old.key) == (new.tag, new.key));
        let claims = [Claim::Left, if keeps_key { Claim::Replaced } else { Claim::Arrived }];
        let sides = stamp.operation.sides();
        for side in (0..2).filter(|side| sides[*side]) {
            // An entry names the row by its new key, if it has a new row.
            let name = said.name.as_deref().filter(|_| side == 1 || !sides[1]);
            let fact = match &said.digests[side] {
                Some(row) => Fact::of_row(self.table, row, name),
                None => Fact { table: self.table, tag: stamp.tags[side], ..Fact::default() },
            };
            let fact = Fact { number: stamp.number, time, claim: claims[side], ..fact };
            for (index, claim, value) in said.columns.iter().filter(|_| side == 1) {
                facts.push(fact.of_column(*index, *claim, *value))?;
            }
            facts.push(fact)?;
        }
        Ok(())
    }

    /// Finds the last entry that the log lacks, of those that the drain says that it has written.
    pub(super) fn horizon(&self, state: &BaselineState) -> Horizon {
        let after = self.truncated.saturating_add(1);
        let lost = (after..=state.entries).rev().find(|at| !self.seen.contains(*at));
        // Times only rise, so any later entry's bound holds too.
        let time = |lost| self.latest_before.range(lost..).next().map_or(state.latest, |(_, t)| *t);
        Horizon { truncated: self.truncated, lost: lost.map(|lost| (lost, time(lost))) }
    }
}
