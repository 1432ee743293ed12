//! The search index of one block of entries, as pure functions. Its bytes are part of each schema.
//!
//! An ordinary index on a random value dirties a page for every row, which is what makes audit
//! tables slow. This one is written once, when a block is complete, and is a function of the
//! block's entries alone, so verifying can compute it again and compare.
//!
//! A block has the postings of each field's [`term`]s, [`dictionary`] rows, and two slots with the
//! entries' times. Schema 2 added the dictionaries and the postings of addresses. A block has all of
//! those or none, and a search that needs them reads the entries of a block that has none.

use std::{
    collections::BTreeSet,
    ops::{Range, RangeInclusive},
};

use sealog_format::field::Part;

use super::{
    dictionary,
    offsets::Offsets,
    term::{self, FIELDS, OFFSET_BITS, Term, offset_in, postings},
};
use crate::{Field, filter::address, store::RawEntry};

pub(crate) const BLOCK_ENTRIES: u64 = 1 << OFFSET_BITS;

/// The slots that hold postings.
pub(super) const POSTING_SLOTS: Range<u8> = 0..FIELDS.len() as u8 * 8;
/// The slots that schema 1 lacks: those of addresses, and the dictionaries.
pub(super) const ADDED_SLOTS: Range<u8> = 96..107;
/// The earliest and latest time in the block, and each entry's time: little-endian microseconds.
pub(super) const SPAN_SLOT: u8 = 254;
pub(super) const TIMES_SLOT: u8 = 255;

pub(super) fn all_slots() -> impl Iterator<Item = u8> {
    (0..ADDED_SLOTS.end).chain([SPAN_SLOT, TIMES_SLOT])
}

/// The part that holds the field of a slot with postings.
pub(super) fn part_of(slot: u8) -> Option<Part> {
    FIELDS.get(usize::from(slot / 8))?.part()
}

/// The slots of the fields in a part.
pub(super) fn slots_of(part: Part) -> impl Iterator<Item = u8> {
    POSTING_SLOTS.filter(move |slot| part_of(*slot) == Some(part))
}

/// A slot with only the postings of these offsets.
pub(super) fn retained(slot: &[u8], kept: Offsets) -> Vec<u8> {
    let kept = postings(slot).filter(|posting| kept.contains(offset_in(*posting)));
    kept.flat_map(u32::to_le_bytes).collect()
}

pub(crate) fn block_of(seq: u64) -> u64 {
    seq.saturating_sub(1) / BLOCK_ENTRIES
}

pub(super) fn seqs_of(block: u64) -> RangeInclusive<u64> {
    block * BLOCK_ENTRIES + 1..=(block + 1) * BLOCK_ENTRIES
}

pub(super) fn offset_of(seq: u64) -> usize {
    (seq.saturating_sub(1) % BLOCK_ENTRIES) as usize
}

/// Each offset that has a time, with that time.
pub(super) fn times(slot: &[u8]) -> impl Iterator<Item = (usize, i64)> {
    let times = slot.as_chunks().0.iter().copied().map(i64::from_le_bytes);
    times.take(BLOCK_ENTRIES as usize).enumerate()
}

pub(super) fn span(slot: &[u8]) -> Option<RangeInclusive<i64>> {
    let mut ends = times(slot);
    Some(ends.next()?.1..=ends.next()?.1)
}

/// The index of some or all of a block's entries, which are added in order.
#[derive(Debug)]
pub(super) struct Block {
    slots: Vec<Vec<u32>>,
    /// For each of the stored dictionaries.
    values: [BTreeSet<Box<str>>; 3],
    /// By offset; `None` for an entry that was not added.
    times: Vec<Option<i64>>,
}

impl Block {
    pub(super) fn new() -> Self {
        let (slots, times) = (vec![Vec::new(); POSTING_SLOTS.len()], vec![None; 1 << OFFSET_BITS]);
        Self { slots, values: Default::default(), times }
    }

    pub(super) fn add(&mut self, entry: &RawEntry<'_>) {
        self.add_at(offset_of(entry.seq), entry);
    }

    /// An unreadable entry is left out; verifying reports it for itself.
    pub(super) fn add_at(&mut self, offset: usize, entry: &RawEntry<'_>) {
        let Ok(fields) = entry.fields() else { return };
        self.times[offset] = Some(fields.time().unix_micros());
        for (first_slot, field) in POSTING_SLOTS.step_by(8).zip(FIELDS) {
            let Some(value) = fields.get(field) else { continue };
            let term = match field {
                Field::Ip => address::parse(&value).map(Term::of_address),
                _ => Some(Term::new(first_slot, &value)),
            };
            let Some(term) = term else { continue };
            self.slots[usize::from(term.slot)].push(term.posting(offset));
            let stored = dictionary::STORED.iter().position(|(stored, _)| *stored == field);
            if let Some(at) = stored.filter(|at| !self.values[*at].contains(&*value)) {
                self.values[at].insert(value.into());
            }
        }
    }

    fn added(&self) -> Offsets {
        self.times.iter().enumerate().filter(|(_, time)| time.is_some()).map(|one| one.0).collect()
    }

    /// The rows to store.
    pub(super) fn encode(&self) -> Vec<(u8, Vec<u8>)> {
        let used = (0..).zip(&self.slots).filter(|(_, postings)| !postings.is_empty());
        let mut rows: Vec<_> = used
            .map(|(slot, postings)| (slot, postings.iter().flat_map(|p| p.to_le_bytes()).collect()))
            .collect();
        let known = || self.times.iter().flatten();
        if let Some((earliest, latest)) = known().min().zip(known().max()) {
            for ((_, slot), values) in dictionary::STORED.into_iter().zip(&self.values) {
                rows.push((slot, dictionary::encode(values.iter().map(|value| &**value))));
            }
            rows.push((SPAN_SLOT, [earliest.to_le_bytes(), latest.to_le_bytes()].concat()));
            let times = self.times.iter().flat_map(|time| time.unwrap_or(*earliest).to_le_bytes());
            rows.push((TIMES_SLOT, times.collect()));
        }
        rows
    }

    /// The offsets of the added entries that the stored slots get wrong.
    pub(super) fn differences<'a>(&self, stored: impl Fn(u8) -> &'a [u8]) -> Vec<usize> {
        self.compare(stored, true)
    }

    /// The same, but a part's field may have postings too many. Those only cost a read.
    pub(super) fn harmful_differences<'a>(&self, stored: impl Fn(u8) -> &'a [u8]) -> Vec<usize> {
        self.compare(stored, false)
    }

    fn compare<'a>(&self, stored: impl Fn(u8) -> &'a [u8], is_strict: bool) -> Vec<usize> {
        let has_added_slots = ADDED_SLOTS.into_iter().any(|slot| !stored(slot).is_empty());
        let (mut wrong, added) = (Vec::new(), self.added());
        for (slot, expected) in (0..).zip(&self.slots) {
            let found = || postings(stored(slot)).filter(|p| added.contains(offset_in(*p)));
            let is_due = has_added_slots || !ADDED_SLOTS.contains(&slot);
            if is_due && !found().eq(expected.iter().copied()) {
                let [mut found, mut expected] = [found().collect(), expected.clone()];
                found.sort_unstable();
                expected.sort_unstable();
                let missing: Vec<_> =
                    expected.iter().filter(|p| found.binary_search(p).is_err()).collect();
                // A count or a negation believes an extra posting of the record's fields. In a part's,
                // an altered posting is both missing and extra, and the missing one names the entry.
                let with_extras = part_of(slot).is_none() || is_strict && missing.is_empty();
                let extra =
                    found.iter().filter(|p| with_extras && expected.binary_search(p).is_err());
                wrong.extend(missing.iter().copied().chain(extra).map(|p| offset_in(*p)));
            }
        }
        if has_added_slots {
            self.compare_dictionaries(&stored, added, &mut wrong);
        }
        let (span, mut stored_times) = (span(stored(SPAN_SLOT)), times(stored(TIMES_SLOT)));
        for (offset, time) in self.times.iter().enumerate() {
            let stored_time = stored_times.next().map(|(_, time)| time);
            if time.is_some_and(|time| {
                stored_time != Some(time) || !span.as_ref().is_some_and(|span| span.contains(&time))
            }) {
                wrong.push(offset);
            }
        }
        wrong
    }

    /// Adds the offsets of each value that its dictionary lacks. Any other fault of a dictionary hides
    /// nothing, and is laid to the first entry unless an altered entry may explain it.
    fn compare_dictionaries<'a>(
        &self,
        stored: &impl Fn(u8) -> &'a [u8],
        added: Offsets,
        wrong: &mut Vec<usize>,
    ) {
        for ((field, slot), expected) in dictionary::STORED.into_iter().zip(&self.values) {
            let found = dictionary::decode(stored(slot));
            let listed = found.as_deref().unwrap_or_default();
            let lacking = expected.iter().filter(|value| listed.binary_search(&&***value).is_err());
            for term in lacking.map(|value| Term::new(term::slots_of(field).start, value)) {
                wrong.extend((term.offsets(stored(term.slot)) & added).iter());
            }
            let has_extras = added == Offsets::ALL && listed.len() > expected.len();
            if wrong.is_empty() && (found.is_none() || has_extras) {
                wrong.extend(added.iter().next());
            }
        }
    }
}
