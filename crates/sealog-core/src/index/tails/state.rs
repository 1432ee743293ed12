//! How far the index of tails has got. Block 0 holds that in place of postings.

use std::ops::RangeInclusive;

use super::{Member, TAILS};
use crate::{
    Result,
    index::{Extent, Rows, Slots, place, slots_in},
};

/// Counts the rewritings of blocks. Work that read its entries before one must start again, or it
/// could bring back the postings of an erased part.
const EPOCH_SLOT: u8 = 0;
/// The numbers of the first and last block that count, and how often entries have been taken in.
const BLOCKS_SLOT: u8 = 1;
/// For each chain in the order of their keys, the step from the key before and its watermark.
const WATERMARKS_SLOT: u8 = 2;
/// The most blocks that a store's keys have room for.
const LAST_BLOCK: u64 = (1 << 32) - 4;

pub(in crate::index) struct State {
    stored: Slots,
    pub(in crate::index) blocks: RangeInclusive<u64>,
    /// In the order of their keys, each with its watermark.
    pub(in crate::index) chains: Vec<(Extent, u64)>,
}

impl State {
    pub(in crate::index) async fn read(rows: &mut dyn Rows) -> Result<Self> {
        let slots = slots_in(&[(TAILS, 0)], [EPOCH_SLOT, BLOCKS_SLOT, WATERMARKS_SLOT]);
        let stored = Slots::read(rows, slots).await?;
        let mut chains: Vec<_> = rows.extents().await?.into_iter().map(|one| (one, 0)).collect();
        chains.sort_unstable_by_key(|(extent, _)| extent.chain);

        let mut ends = numbers(stored.get((TAILS, 0), BLOCKS_SLOT));
        let first = ends.next().unwrap_or(1).clamp(1, LAST_BLOCK);
        let blocks = first..=ends.next().unwrap_or(0).clamp(first - 1, LAST_BLOCK);
        let mut watermarks = numbers(stored.get((TAILS, 0), WATERMARKS_SLOT));
        let (mut key, mut rest) = (0u64, chains.iter_mut().peekable());
        while let Some((step, watermark)) = watermarks.next().zip(watermarks.next()) {
            key = key.saturating_add(step);
            while let Some((extent, own)) = rest.next_if(|(extent, _)| extent.chain <= key) {
                *own = if extent.chain == key { watermark } else { 0 };
            }
        }
        drop((ends, watermarks));
        Ok(Self { stored, blocks, chains })
    }

    /// Whether the store has ever had this index.
    pub(super) fn exists(&self) -> bool {
        !self.stored.get((TAILS, 0), BLOCKS_SLOT).is_empty()
    }

    pub(super) fn position(&self, chain: u64) -> Option<usize> {
        self.chains.binary_search_by_key(&chain, |(extent, _)| extent.chain).ok()
    }

    pub(in crate::index) fn is_live(&self, (chain, seq): Member) -> bool {
        self.position(chain).is_some_and(|at| {
            let (extent, watermark) = &self.chains[at];
            extent.tail().contains(&seq) && seq <= *watermark
        })
    }

    /// Of each chain that has any, the entries of its tail that are in no block yet.
    pub(super) fn unindexed(&self) -> impl Iterator<Item = (u64, RangeInclusive<u64>)> {
        let beyond = self.chains.iter().map(|(extent, watermark)| {
            let (first, last) = extent.tail().into_inner();
            (extent.chain, first.max(watermark.saturating_add(1))..=last)
        });
        beyond.filter(|(_, seqs)| !seqs.is_empty())
    }

    /// The row that a rewriting of blocks expects, and the one that it stores.
    pub(super) fn epoch_rows(&self) -> [(u64, Vec<u8>); 2] {
        let stored = self.stored.get((TAILS, 0), EPOCH_SLOT);
        let next = numbers(stored).next().unwrap_or(0).wrapping_add(1);
        [stored.into(), encode([next])].map(|bytes| (place(0, EPOCH_SLOT), bytes))
    }

    /// The rows that adding blocks expects.
    pub(super) fn expected_rows(&self) -> [(u64, Vec<u8>); 2] {
        [EPOCH_SLOT, BLOCKS_SLOT]
            .map(|slot| (place(0, slot), self.stored.get((TAILS, 0), slot).into()))
    }

    /// The rows that state the blocks and the watermarks as they now are.
    pub(super) fn rows(&self) -> [(u64, Vec<u8>); 2] {
        let mut before = 0;
        let marked = self.chains.iter().filter(|(_, watermark)| *watermark > 0);
        let watermarks = marked.flat_map(|(extent, watermark)| {
            [extent.chain - std::mem::replace(&mut before, extent.chain), *watermark]
        });
        // Filling the last block changes neither number, but whoever has read it before must notice.
        let times = numbers(self.stored.get((TAILS, 0), BLOCKS_SLOT)).nth(2).unwrap_or(0);
        [
            (
                place(0, BLOCKS_SLOT),
                encode([*self.blocks.start(), *self.blocks.end(), times.wrapping_add(1)]),
            ),
            (place(0, WATERMARKS_SLOT), encode(watermarks)),
        ]
    }
}

/// Unsigned LEB128: seven bits in each byte, the lowest first, and the top bit if more follow.
fn encode(numbers: impl IntoIterator<Item = u64>) -> Vec<u8> {
    let mut bytes = Vec::new();
    for mut number in numbers {
        while number >= 0x80 {
            bytes.push(number as u8 | 0x80);
            number >>= 7;
        }
        bytes.push(number as u8);
    }
    bytes
}

fn numbers(bytes: &[u8]) -> impl Iterator<Item = u64> {
    let number =
        |bytes: &[u8]| bytes.iter().rfold(0, |high, byte| high << 7 | u64::from(byte & 0x7f));
    bytes.split_inclusive(|byte| *byte < 0x80).map(number)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Stored files depend on these bytes.
    #[test]
    fn numbers_are_leb128() {
        assert_eq!(encode([0, 127, 624_485]), [0, 0x7f, 0xe5, 0x8e, 0x26]);
        let edges = [0, 127, 128, 1 << 63, u64::MAX];
        assert!(numbers(&encode(edges)).eq(edges));
    }
}
