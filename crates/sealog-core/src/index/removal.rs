//! Takes removed values out of the search index, which would otherwise keep bits of their hashes.

use std::collections::BTreeMap;

use sealog_format::field::Part;

use super::{
    BlockId, Completed, Rows, Slots, dictionary,
    offsets::Offsets,
    place,
    postings::{self, BLOCK_ENTRIES},
    slots_in,
};
use crate::{Result, store::Erasure};

/// The rows to store once these parts are gone.
pub async fn without_parts(
    rows: &mut dyn Rows,
    chain: u64,
    erasure: &Erasure,
) -> Result<Completed> {
    let mut changed = Vec::new();
    for (part, seqs) in Part::BOTH.into_iter().zip([&erasure.actor, &erasure.data]) {
        let mut gone = BTreeMap::<BlockId, Offsets>::new();
        for seq in seqs {
            let offsets = gone.entry((chain, postings::block_of(*seq))).or_default();
            *offsets = *offsets | Offsets::from_iter([postings::offset_of(*seq)]);
        }
        let wanted = slots_in(&Vec::from_iter(gone.keys().copied()), postings::slots_of(part));
        let stored = Slots::read(rows, wanted).await?;
        for (block, gone) in gone {
            changed.extend(shortened(&stored, block, without(&stored, block, part, gone)));
        }
    }
    Ok(changed)
}

/// The same once the entries up to `through` are gone, and the place before which all rows go.
pub async fn without_oldest(
    rows: &mut dyn Rows,
    chain: u64,
    through: u64,
) -> Result<(Completed, u64)> {
    let block = (chain, through / BLOCK_ENTRIES);
    let gone = Offsets::between(0..(through % BLOCK_ENTRIES) as usize);
    let stored = Slots::read(rows, slots_in(&[block], 0..postings::ADDED_SLOTS.end)).await?;
    let mut after = dictionary::retained(|slot| stored.get(block, slot), !gone);
    after.extend(Part::BOTH.into_iter().flat_map(|part| without(&stored, block, part, gone)));
    Ok((shortened(&stored, block, after), place(block.1, 0)))
}

fn without(stored: &Slots, block: BlockId, part: Part, gone: Offsets) -> Vec<(u8, Vec<u8>)> {
    let retained = |slot| (slot, postings::retained(stored.get(block, slot), !gone));
    postings::slots_of(part).map(retained).collect()
}

/// Those of a block's new rows that have lost something.
fn shortened(stored: &Slots, block: BlockId, after: Vec<(u8, Vec<u8>)>) -> Completed {
    let after = after.into_iter().filter(|(slot, new)| new.len() < stored.get(block, *slot).len());
    after.map(|(slot, bytes)| (block.0, place(block.1, slot), bytes)).collect()
}
