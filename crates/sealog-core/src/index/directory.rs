//! Says, for the entries of many chains at once, which block of the index covers each.

use std::ops::RangeInclusive;

use super::{
    BlockId, Extent, Rows, Slots, indexed_through, next_blocks,
    offsets::Offsets,
    postings::{self, SPAN_SLOT, block_of, offset_of},
    slots_in,
    tails::{Member, State, TAILS, member_at, member_slots},
};
use crate::{Result, filter::condition::overlap};

/// How many blocks are listed at once.
const STRIDE: usize = 1024;

/// Some entries of one chain: its key, and their numbers.
pub(crate) type Run = (u64, RangeInclusive<u64>);
/// A block, and a range that holds the times of its entries.
pub(crate) type Spanned = (BlockId, RangeInclusive<i64>);

/// Gives the numbers that are wanted of the chain with this key.
pub(crate) type Choose<'a> = dyn Fn(u64) -> Option<RangeInclusive<u64>> + Sync + 'a;

/// Each entry that is asked for is in exactly one block, or in none. The rows must be a snapshot.
pub(crate) struct Directory {
    /// In the order of their keys.
    asked: Vec<Run>,
    /// Those of them that their chains' own blocks cover.
    indexed: Vec<Run>,
    /// Those that no block covers.
    pub(crate) unindexed: Vec<Run>,
    /// The state of the index of tails, if that is used.
    tails: Option<State>,
}

/// The entries that a block has at some offsets.
pub(crate) struct Members {
    pub(crate) block: BlockId,
    pub(crate) offsets: Offsets,
    /// By offset, in a block of the index of tails.
    listed: Vec<Member>,
}

impl Members {
    /// The chain's key and the entry's number.
    pub(crate) fn at(&self, offset: usize) -> Member {
        let (chain, block) = self.block;
        let own = || (chain, postings::seqs_of(block).start() + offset as u64);
        self.listed.get(offset).copied().unwrap_or_else(own)
    }

    /// The one chain of all its entries, unless it is a block of tails.
    pub(crate) fn chain(&self) -> Option<u64> {
        Some(self.block.0).filter(|chain| *chain != TAILS)
    }
}

pub(crate) fn seqs_in(runs: &[Run], chain: u64) -> Option<&RangeInclusive<u64>> {
    runs.binary_search_by_key(&chain, |(key, _)| *key).ok().map(|at| &runs[at].1)
}

impl Directory {
    /// For the chosen entries of some chains. It leaves the index of tails alone.
    pub(crate) fn of(mut extents: Vec<Extent>, choose: &Choose<'_>) -> Self {
        extents.sort_unstable_by_key(|extent| extent.chain);
        Self::new(extents.into_iter().map(|extent| (extent, 0)), choose)
    }

    /// For the chosen entries of all chains.
    pub(crate) async fn across(rows: &mut dyn Rows, choose: &Choose<'_>) -> Result<Self> {
        let state = State::read(rows).await?;
        let directory = Self::new(state.chains.iter().copied(), choose);
        Ok(Self { tails: Some(state), ..directory })
    }

    /// Takes the chains in the order of their keys, each with its watermark in the index of tails.
    fn new(chains: impl Iterator<Item = (Extent, u64)>, choose: &Choose<'_>) -> Self {
        let mut lists = <[Vec<Run>; 3]>::default();
        for (extent, watermark) in chains {
            let Some(chosen) = choose(extent.chain) else { continue };
            let asked = overlap(chosen, extent.base.saturating_add(1)..=extent.size);
            let beyond = watermark.saturating_add(1)..=u64::MAX;
            let parts =
                [1..=u64::MAX, 1..=indexed_through(extent.size), overlap(extent.tail(), beyond)];
            for (list, part) in lists.iter_mut().zip(parts) {
                let seqs = overlap(part, asked.clone());
                list.extend((!seqs.is_empty()).then_some((extent.chain, seqs)));
            }
        }
        let [asked, indexed, unindexed] = lists;
        Self { asked, indexed, unindexed, tails: None }
    }

    /// All the entries, in the order of their chains' keys.
    pub(crate) fn asked(&self) -> &[Run] {
        &self.asked
    }

    /// The blocks that cover any of the entries.
    pub(crate) async fn blocks(&self, rows: &mut dyn Rows) -> Result<Vec<Spanned>> {
        let own = |(chain, seqs): &Run| (*chain, block_of(*seqs.start())..=block_of(*seqs.end()));
        let shared = self.tails.iter().map(|state| (TAILS, state.blocks.clone()));
        let all: Vec<_> = self.indexed.iter().map(own).chain(shared).collect();
        let (mut found, mut next, last) = (Vec::new(), Vec::new(), all.len().saturating_sub(1));
        for (index, (chain, mut left)) in all.into_iter().enumerate() {
            loop {
                next.extend(next_blocks(rows, chain, &mut left, STRIDE).await?);
                if next.len() >= STRIDE || index == last {
                    let slots = Slots::read(rows, slots_in(&next, [SPAN_SLOT])).await?;
                    let span = |block| Some((block, postings::span(slots.get(block, SPAN_SLOT))?));
                    found.extend(next.drain(..).filter_map(span));
                }
                if left.is_empty() {
                    break;
                }
            }
        }
        Ok(found)
    }

    /// For each block, those entries at the given offsets that are asked for and that it covers.
    pub(crate) async fn members(
        &self,
        rows: &mut dyn Rows,
        wanted: &[(BlockId, Offsets)],
    ) -> Result<Vec<Members>> {
        let of_tails = wanted.iter().filter(|((chain, _), _)| *chain == TAILS);
        let lists =
            of_tails.flat_map(|(block, offsets)| member_slots(*offsets).map(|s| (*block, s)));
        let lists = Slots::read(rows, lists.collect::<Vec<_>>()).await?;
        let is_asked = |(chain, seq)| {
            seqs_in(&self.asked, chain).is_some_and(|seqs| seqs.contains(&seq))
                && self.tails.as_ref().is_some_and(|state| state.is_live((chain, seq)))
        };
        let members = |&(block, offsets): &(BlockId, Offsets)| {
            if block.0 != TAILS {
                let asked = seqs_in(&self.indexed, block.0).cloned();
                let asked = asked.map(|seqs| overlap(seqs, postings::seqs_of(block.1)));
                let asked = asked.filter(|seqs| !seqs.is_empty()).map_or(Offsets::NONE, |seqs| {
                    Offsets::between(offset_of(*seqs.start())..offset_of(*seqs.end()) + 1)
                });
                return Members { block, offsets: offsets & asked, listed: Vec::new() };
            }
            let mut listed = vec![(0, 0); offsets.iter().last().map_or(0, |last| last + 1)];
            let live = offsets.iter().filter(|offset| {
                listed[*offset] = member_at(&lists, block, *offset).unwrap_or_default();
                is_asked(listed[*offset])
            });
            Members { block, offsets: live.collect(), listed }
        };
        Ok(wanted.iter().map(members).collect())
    }
}
