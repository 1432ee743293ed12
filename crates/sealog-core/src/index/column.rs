//! Reads from the index which value or time each entry of some blocks has.

use super::{
    BlockId, Rows, Slots, dictionary,
    offsets::Offsets,
    postings::{self, TIMES_SLOT},
    slots_in,
    term::{self, Term},
};
use crate::{Field, Result};

/// The values of a field that has a dictionary.
pub(crate) struct Values(Field, Slots);

impl Values {
    pub(crate) async fn read(
        rows: &mut dyn Rows,
        field: Field,
        blocks: &[BlockId],
    ) -> Result<Self> {
        let slots = term::slots_of(field).chain(dictionary::slot_of(field));
        Ok(Self(field, Slots::read(rows, slots_in(blocks, slots)).await?))
    }

    /// Each value with the entries that have it, and then the entries that have none. An entry is
    /// left out if the index cannot tell its value.
    pub(crate) fn of(&self, block: BlockId) -> Vec<(Option<&str>, Offsets)> {
        let (field, slot) = (self.0, |slot| self.1.get(block, slot));
        let offsets = |term: Term| term.offsets(slot(term.slot));
        let (mut seen, mut shared, mut values) = (Offsets::NONE, Offsets::NONE, Vec::new());
        for value in dictionary::of_block(field, slot).unwrap_or_default() {
            let own = offsets(Term::new(term::slots_of(field).start, value));
            (seen, shared) = (seen | own, shared | seen & own);
            values.push((Some(value), own));
        }
        values.iter_mut().for_each(|(_, own)| *own = *own & !shared);
        if seen != Offsets::ALL {
            values.push((
                None,
                Term::any(field).fold(Offsets::ALL, |none, any| none & !offsets(any)),
            ));
        }
        values
    }
}

pub(crate) struct Times(Slots);

impl Times {
    pub(crate) async fn read(rows: &mut dyn Rows, blocks: &[BlockId]) -> Result<Self> {
        Slots::read(rows, slots_in(blocks, [TIMES_SLOT])).await.map(Self)
    }

    /// Each offset with its entry's time.
    pub(crate) fn of(&self, block: BlockId) -> impl Iterator<Item = (usize, i64)> {
        postings::times(self.0.get(block, TIMES_SLOT))
    }
}
