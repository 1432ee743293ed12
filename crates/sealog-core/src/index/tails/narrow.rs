//! Finds, in all chains at once, the entries that a search needs to read.

use std::ops::RangeInclusive;

use super::{TAILS, member_at, member_slots, state::State};
use crate::{
    Field, Result,
    index::next_blocks,
    index::{Rows, Slots, block_of, indexed_through, plan::Plan, postings},
    store::Filter,
};

/// How many blocks are searched at once.
const STRIDE: usize = 1024;
/// A chain with more complete blocks is searched on its own, and only if its turn comes.
const MOST_BLOCKS: u64 = 64;
/// With more candidates than this, they lie close enough for reading chain by chain.
const MOST_CANDIDATES: usize = 1 << 18;

/// Ranges of entries by their chains' keys, in order, outside of which nothing matches. Gives `None`
/// if the index cannot narrow this search. The rows must be a snapshot.
pub(crate) async fn narrow(
    rows: &mut dyn Rows,
    filter: &Filter,
) -> Result<Option<Vec<(u64, RangeInclusive<u64>)>>> {
    let one = |(chain, seq)| (chain, seq..=seq);
    let mut found: Vec<_>;
    if let Some((_, ids)) = filter.conditions().find(|(field, _)| *field == Field::Id) {
        let ids: Vec<_> = ids.iter().map(String::as_str).collect();
        let chains: Vec<_> = rows.extents().await?.iter().map(|extent| extent.chain).collect();
        found = rows.with_ids(&chains, &ids).await?.into_iter().map(one).collect();
    } else {
        let plan = Plan::new(filter);
        if !plan.narrows() {
            return Ok(None);
        }
        let (state, mut complete) = (State::read(rows).await?, Vec::new());
        found = state.unindexed().collect();
        for (extent, _) in &state.chains {
            let seqs = extent.base.saturating_add(1)..=indexed_through(extent.size);
            let blocks = block_of(*seqs.start())..=block_of(*seqs.end());
            if !seqs.is_empty() && blocks.end() - blocks.start() >= MOST_BLOCKS {
                found.push((extent.chain, seqs));
            } else if !seqs.is_empty() {
                complete.extend(blocks.map(|block| (extent.chain, block)));
            }
        }
        for blocks in complete.chunks(STRIDE) {
            for ((chain, block), offsets) in plan.candidates(rows, blocks).await? {
                let first = *postings::seqs_of(block).start();
                found.extend(offsets.iter().map(|offset| one((chain, first + offset as u64))));
            }
            if found.len() > MOST_CANDIDATES {
                return Ok(None);
            }
        }
        let mut left = state.blocks.clone();
        while !left.is_empty() {
            let blocks = next_blocks(rows, TAILS, &mut left, STRIDE).await?;
            let candidates = plan.candidates(rows, &blocks).await?;
            let lists = |(block, offsets)| member_slots(offsets).map(move |slot| (block, slot));
            let wanted: Vec<_> = candidates.iter().copied().flat_map(lists).collect();
            let slots = Slots::read(rows, wanted).await?;
            for (block, offsets) in candidates {
                let members = offsets.iter().filter_map(|offset| member_at(&slots, block, offset));
                found.extend(members.filter(|member| state.is_live(*member)).map(one));
            }
            if found.len() > MOST_CANDIDATES {
                return Ok(None);
            }
        }
    }
    found.sort_unstable_by_key(|(chain, seqs)| (*chain, *seqs.start()));
    found.dedup();
    Ok(Some(found))
}
