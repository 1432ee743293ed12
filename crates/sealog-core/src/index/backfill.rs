//! Gives the blocks that schema 1 has written the rows that schema 2 added.
//!
//! Searches are right without those rows, but read more. No row is changed, so this mends nothing
//! that a tamperer has done.

use sealog_verify::is_sound;

use super::{
    Completed, Indexed, Rows, Slots, block_of, dictionary, indexed_through, next_blocks, place,
    postings::{self, ADDED_SLOTS, Block, SPAN_SLOT},
    slots_in,
};
use crate::{Result, filter::condition::overlap, store::Chain};

/// How many blocks are looked at together.
const STRIDE: usize = 1024;
/// How many get their rows in one transaction, during which appends wait.
const STEP_BLOCKS: usize = 16;

/// Goes through every chain. It can be stopped at any time, and run again.
pub async fn backfill(store: &dyn Indexed) -> Result<()> {
    if !store.has_tails().await? {
        return Ok(());
    }
    let extents = store.latest_rows().await?.extents().await?;
    for extent in extents.into_iter().filter(|one| one.base < indexed_through(one.size)) {
        let mut left = block_of(extent.base + 1)..=block_of(indexed_through(extent.size));
        while !left.is_empty() {
            let (mut rows, (_, sign)) = (store.latest_rows().await?, dictionary::STORED[0]);
            let blocks = next_blocks(&mut *rows, extent.chain, &mut left, STRIDE).await?;
            let slots = Slots::read(&mut *rows, slots_in(&blocks, [sign, SPAN_SLOT])).await?;
            let has = |block, slot| !slots.get(block, slot).is_empty();
            let older = blocks.into_iter().filter(|one| has(*one, SPAN_SLOT) && !has(*one, sign));
            let older: Vec<_> = older.map(|(_, number)| number).collect();
            let Some(chain) = rows.chains_with_keys(&[extent.chain]).await?.pop() else { break };
            drop(rows);
            for numbers in older.chunks(STEP_BLOCKS) {
                store.add_to_blocks(&chain.origin, numbers).await?;
            }
        }
    }
    Ok(())
}

/// The rows that these blocks lack. The chain must be locked, or an erasure could come in between.
pub async fn rows_to_add(rows: &mut dyn Rows, chain: &Chain, blocks: &[u64]) -> Result<Completed> {
    let mut added = Vec::new();
    for &number in blocks {
        let id = (chain.key, number);
        let stored = Slots::read(rows, slots_in(&[id], ADDED_SLOTS)).await?;
        let mut is_due = ADDED_SLOTS.into_iter().all(|slot| stored.get(id, slot).is_empty());
        let (mut block, mut left) =
            (Block::new(), overlap(postings::seqs_of(number), chain.held()));
        while is_due && !left.is_empty() {
            let page = rows.in_range(chain.key, &left, false, STRIDE).await?;
            // If a damaged entry is put right later, its block's rows must not be wrong then.
            is_due = !page.is_empty()
                && page.iter().all(|entry| left.next() == Some(entry.seq) && is_sound(&entry));
            page.iter().for_each(|entry| block.add(&entry));
        }
        let new = block.encode().into_iter().filter(|row| is_due && ADDED_SLOTS.contains(&row.0));
        added.extend(new.map(|(slot, bytes)| (chain.key, place(number, slot), bytes)));
    }
    Ok(added)
}
