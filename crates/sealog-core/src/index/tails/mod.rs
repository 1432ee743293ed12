//! The index of the chains' tails, which lets one search cover thousands of small tenants.
//!
//! Its blocks are like those of a chain, and are stored as those of chain 0. Each also lists its
//! *members*: the chain and number of the entry at each offset. A block is written some time after
//! its entries, and the last block is written again until it is full. A chain's *watermark* says how
//! far it has been taken in, and a search reads whatever lies beyond that.
//!
//! A member is *live* while its entry is in its chain's tail. It dies when the entry is pruned, or
//! when its chain completes a block, whose own index then takes over.
//!
//! Only a search that names no tenant reads this index, and only a verification that names no
//! tenant checks it. Nothing that decides on a removal relies on it.

mod check;
mod clean;
mod extend;
mod narrow;
mod state;

use std::ops::RangeInclusive;

pub(super) use self::state::State;
pub(crate) use self::{
    check::{check_tails, reset_if_at_fault},
    narrow::narrow,
};
pub use self::{
    clean::{clean_tails, scrub_tails},
    extend::{Backlog, FEWEST_TO_INDEX, catch_up_tails, extend_tails, index_all_tails},
};
use super::{
    BlockId, Extent, Rows, Slots, indexed_through, offsets::Offsets, postings::BLOCK_ENTRIES,
};
use crate::{Result, store::RawEntry};

/// The key under which the index is stored. No chain has it.
pub(super) const TAILS: u64 = 0;
/// With fewer chains, reading each tail costs about what the index would.
pub(crate) const FEWEST_CHAINS: usize = 8;
/// How many blocks one transaction writes, or one step reads whole.
const STEP_BLOCKS: usize = 8;

/// The slots that list a block's members, in order. A search reads only those that it needs.
const MEMBER_SLOTS: RangeInclusive<u8> = 224..=239;
const SLOT_MEMBERS: usize = BLOCK_ENTRIES as usize / 16;
/// A chain's key and an entry's number, each a little-endian `u64`. Zeros stand for no member.
const MEMBER_BYTES: usize = 16;

/// A chain's key, and the number of one of its entries.
pub(crate) type Member = (u64, u64);

/// The slots that list the members at these offsets.
pub(super) fn member_slots(offsets: Offsets) -> impl Iterator<Item = u8> {
    let has_any =
        move |first| !(offsets & Offsets::between(first..first + SLOT_MEMBERS)).is_empty();
    (0..BLOCK_ENTRIES as usize)
        .step_by(SLOT_MEMBERS)
        .filter(move |first| has_any(*first))
        .map(member_slot)
}

fn member_slot(offset: usize) -> u8 {
    MEMBER_SLOTS.start() + (offset / SLOT_MEMBERS) as u8
}

pub(super) fn member_at(slots: &Slots, block: BlockId, offset: usize) -> Option<Member> {
    let (members, _) = slots.get(block, member_slot(offset)).as_chunks::<MEMBER_BYTES>();
    let bits = u128::from_le_bytes(*members.get(offset % SLOT_MEMBERS)?);
    Some((bits as u64, (bits >> 64) as u64)).filter(|(_, seq)| *seq != 0)
}

/// A block's members, each with its offset.
fn members(slots: &Slots, block: BlockId) -> Vec<(usize, Member)> {
    let member = |offset| Some((offset, member_at(slots, block, offset)?));
    (0..BLOCK_ENTRIES as usize).filter_map(member).collect()
}

/// The slots that list these members.
fn encode_members(members: &[(usize, Member)]) -> Vec<(u8, Vec<u8>)> {
    let mut slots: Vec<_> = MEMBER_SLOTS.map(|slot| (slot, Vec::new())).collect();
    for (offset, (chain, seq)) in members {
        let (_, bytes) = &mut slots[offset / SLOT_MEMBERS];
        bytes.resize(offset % SLOT_MEMBERS * MEMBER_BYTES, 0);
        bytes.extend(chain.to_le_bytes().into_iter().chain(seq.to_le_bytes()));
    }
    slots
}

impl Extent {
    /// The entries that the chain holds beyond its complete blocks.
    pub(super) fn tail(&self) -> RangeInclusive<u64> {
        let size = self.size.min(1 << 62);
        indexed_through(size).max(self.base.min(size)) + 1..=size
    }
}

/// Reads the entries of these members, and gives each that is there with its offset.
async fn read_members(
    rows: &mut dyn Rows,
    mut members: &[(usize, Member)],
    mut take: impl FnMut(usize, &RawEntry<'_>),
) -> Result<()> {
    while !members.is_empty() {
        let wanted: Vec<_> = members.iter().map(|(_, member)| *member).collect();
        let (page, positions) = rows.among(&wanted).await?;
        for (entry, (offset, _)) in
            page.iter().zip(positions.iter().flat_map(|at| members.get(*at)))
        {
            take(*offset, &entry);
        }
        members = positions.last().and_then(|last| members.get(last + 1..)).unwrap_or_default();
    }
    Ok(())
}
