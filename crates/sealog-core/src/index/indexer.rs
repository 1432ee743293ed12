//! Writes the search index as blocks become complete.

use std::{
    collections::VecDeque,
    sync::{Mutex, PoisonError},
};

use super::{
    Rows, place,
    postings::{self, ADDED_SLOTS, BLOCK_ENTRIES, Block},
};
use crate::{
    Result,
    store::{Extension, Head, RawEntry},
};

/// How many busy chains keep their incomplete block in memory, at about 80 KiB each.
const KEPT_BLOCKS: usize = 64;

/// Incomplete blocks, so that completing one need not read its entries back. Each holds only for
/// the head that it was kept with, which makes another writer's commit or a rollback harmless.
#[derive(Debug, Default)]
pub struct OpenBlocks(Mutex<VecDeque<(u64, Head, Block)>>);

impl OpenBlocks {
    fn take(&self, chain: u64, head: &Head) -> Option<Block> {
        let mut kept = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let index = kept.iter().rposition(|(other, ..)| *other == chain)?;
        kept.remove(index).filter(|(_, kept, _)| kept.same_tree(head)).map(|(.., block)| block)
    }

    fn keep(&self, chain: u64, head: Head, block: Block) {
        let mut kept = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if kept.len() == KEPT_BLOCKS {
            kept.pop_front();
        }
        kept.push_back((chain, head, block));
    }
}

/// Indexes the entries of one extension, which are added in order.
#[derive(Debug)]
pub struct Indexer<'a> {
    /// The chain's key.
    pub chain: u64,
    /// What is being indexed.
    pub extension: &'a Extension,
    /// `None` where the extension completes no block, and none was kept.
    block: Option<Block>,
    /// Whether the store has schema 1. The release that wrote it may still erase there, and would
    /// leave the rows that it does not know.
    pub is_in_first_schema: bool,
}

/// Rows of the index that are ready to be stored: chain, place and postings.
pub type Completed = Vec<(u64, u64, Vec<u8>)>;

impl<'a> Indexer<'a> {
    /// Reads back the start of the block, if it is about to be complete and was not kept.
    pub async fn start(
        rows: &mut dyn Rows,
        open: &OpenBlocks,
        chain: u64,
        extension: &'a Extension,
    ) -> Result<Self> {
        let before = extension.base().map_or(extension.previous().size(), |base| base.size());
        // What was kept still has the values that this commit removes.
        let mut block = open.take(chain, extension.previous()).filter(|_| !extension.removes);
        if block.is_none() && before / BLOCK_ENTRIES < extension.head().size() / BLOCK_ENTRIES {
            let (block, mut next) =
                (block.insert(Block::new()), before - before % BLOCK_ENTRIES + 1);
            while next <= before {
                let page =
                    rows.in_range(chain, &(next..=before), false, BLOCK_ENTRIES as usize).await?;
                page.iter().for_each(|entry| block.add(&entry));
                next = page.iter().next_back().map_or(before, |entry| entry.seq.max(next)) + 1;
            }
        }
        Ok(Self { chain, extension, block, is_in_first_schema: false })
    }

    /// Adds the next entry.
    pub fn add(&mut self, entry: &RawEntry<'_>, completed: &mut Completed) {
        let Some(block) = &mut self.block else { return };
        block.add(entry);
        if entry.seq.is_multiple_of(BLOCK_ENTRIES) {
            let (number, mut rows) =
                (postings::block_of(entry.seq), std::mem::replace(block, Block::new()).encode());
            rows.retain(|(slot, _)| !(self.is_in_first_schema && ADDED_SLOTS.contains(slot)));
            completed.extend(
                rows.into_iter().map(|(slot, bytes)| (self.chain, place(number, slot), bytes)),
            );
        }
    }

    /// Keeps the incomplete block, once the extension is stored.
    pub fn finish(self, open: &OpenBlocks) {
        if let Some(block) = self.block {
            open.keep(self.chain, self.extension.head().clone(), block);
        }
    }
}
