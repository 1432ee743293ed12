//! The search index that the database stores share.
//!
//! Only complete blocks of a chain are indexed. A search reads the rest, its *tail*, whole.

mod indexer;
mod postings;
mod removal;
mod search;

use std::{
    collections::HashMap,
    ops::{Range, RangeInclusive},
};

pub(crate) use self::postings::block_of;
pub use self::{
    indexer::{Completed, Indexer, OpenBlocks},
    removal::{without_oldest, without_parts},
    search::read_indexed,
};
use crate::{
    Result,
    store::{Page, async_trait},
};

/// The reads that the index needs from a database. A chain is named by its key, and a row of the
/// index by its *place*, which is `block << 8 | slot`.
#[async_trait]
pub trait Rows: Send {
    /// The first entries of a range, in either direction, as many as fit in a page.
    async fn in_range(
        &mut self,
        chain: u64,
        seqs: &RangeInclusive<u64>,
        descending: bool,
        limit: usize,
    ) -> Result<Page>;

    /// The first of the entries with these numbers, in that order, as many as fit in a page.
    async fn among(&mut self, chain: u64, seqs: &[u64]) -> Result<Page>;

    /// The numbers of the entries with these ids.
    async fn seqs_of(&mut self, chain: u64, ids: &[&str]) -> Result<Vec<u64>>;

    /// The rows of the index at these places.
    async fn slots(&mut self, chain: u64, places: &[u64]) -> Result<Slots>;

    /// A range that holds every one of these places that has a row, and little else.
    async fn used_places(
        &mut self,
        chain: u64,
        places: RangeInclusive<u64>,
    ) -> Result<Option<RangeInclusive<u64>>>;

    /// The entries of a range that disagree with some other copy of the database's, with its name.
    async fn altered_copies(
        &mut self,
        chain: u64,
        seqs: &RangeInclusive<u64>,
    ) -> Result<Vec<(u64, &'static str)>>;
}

/// Rows of the index, by place.
#[derive(Debug, Default)]
pub struct Slots {
    bytes: Vec<u8>,
    spans: HashMap<u64, Range<usize>>,
}

impl Slots {
    /// Adds a row.
    pub fn insert(&mut self, place: u64, postings: &[u8]) {
        self.spans.insert(place, self.bytes.len()..self.bytes.len() + postings.len());
        self.bytes.extend_from_slice(postings);
    }

    fn get(&self, block: u64, slot: u8) -> &[u8] {
        self.spans.get(&place(block, slot)).map_or(&[], |span| &self.bytes[span.clone()])
    }
}

fn place(block: u64, slot: u8) -> u64 {
    block << 8 | u64::from(slot)
}
