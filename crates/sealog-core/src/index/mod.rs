//! The search index that the database stores share.
//!
//! Each chain has an index of its complete blocks. The rest of a chain is its *tail*. A search in
//! one chain reads the tail whole, and a search across all chains uses the index of [`tails`].

mod backfill;
pub(crate) mod column;
mod dictionary;
pub(crate) mod directory;
mod indexer;
pub(crate) mod offsets;
pub(crate) mod plan;
mod postings;
mod removal;
mod search;
pub(crate) mod tails;
mod term;

use std::ops::RangeInclusive;

pub use self::{
    backfill::{backfill, rows_to_add},
    indexer::{Completed, Indexer, OpenBlocks},
    removal::{without_oldest, without_parts},
    search::read_indexed,
};
pub(crate) use self::{dictionary::has_dictionary, postings::block_of};
use crate::{
    Result,
    store::indexed::{Extent, Indexed, Rows, Slots},
};

/// A block of the index: its chain's key, and its number.
pub(crate) type BlockId = (u64, u64);

impl Slots {
    async fn read(
        rows: &mut dyn Rows,
        wanted: impl IntoIterator<Item = (BlockId, u8)>,
    ) -> Result<Self> {
        let row = |((chain, block), slot)| (chain, place(block, slot));
        let wanted: Vec<_> = wanted.into_iter().map(row).collect();
        if wanted.is_empty() { Ok(Self::default()) } else { rows.slots(&wanted).await }
    }

    fn get(&self, (chain, block): BlockId, slot: u8) -> &[u8] {
        self.row(chain, place(block, slot))
    }
}

/// Each of these slots of each of these blocks.
fn slots_in(blocks: &[BlockId], slots: impl IntoIterator<Item = u8>) -> Vec<(BlockId, u8)> {
    let slots: Vec<_> = slots.into_iter().collect();
    blocks.iter().flat_map(|block| slots.iter().map(|slot| (*block, *slot))).collect()
}

fn place(block: u64, slot: u8) -> u64 {
    block << 8 | u64::from(slot)
}

/// The last entry that the complete blocks of a chain of this size cover.
fn indexed_through(size: u64) -> u64 {
    size.min(1 << 62) / postings::BLOCK_ENTRIES * postings::BLOCK_ENTRIES
}

/// Narrows blocks to the first and last that have an index. A forged head may claim a billion.
async fn indexed_among(
    rows: &mut dyn Rows,
    chain: u64,
    blocks: RangeInclusive<u64>,
) -> Result<RangeInclusive<u64>> {
    if blocks.is_empty() {
        return Ok(blocks);
    }
    let places = place(*blocks.start(), 0)..=place(*blocks.end(), u8::MAX);
    let used = rows.used_places(chain, places).await?;
    let (first, last) = used.map_or((1, 0), |used| (used.start() >> 8, used.end() >> 8));
    Ok(first.max(*blocks.start())..=last.min(*blocks.end()))
}

/// Takes up to so many from the start of a range of blocks, and skips a long stretch without rows.
async fn next_blocks(
    rows: &mut dyn Rows,
    chain: u64,
    blocks: &mut RangeInclusive<u64>,
    most: usize,
) -> Result<Vec<BlockId>> {
    if blocks.clone().nth(most).is_some() {
        *blocks = indexed_among(rows, chain, blocks.clone()).await?;
    }
    Ok(blocks.by_ref().take(most).map(|block| (chain, block)).collect())
}
