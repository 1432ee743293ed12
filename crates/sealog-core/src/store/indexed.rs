//! What the built-in database stores offer to the search index that they share. It is not public API.

use std::{
    collections::HashMap,
    ops::{Range, RangeInclusive},
};

use super::{Chain, Page, Snapshot, async_trait};
use crate::{Origin, Result};

/// A store that keeps the search index.
#[async_trait]
pub trait Indexed: Send + Sync {
    /// As [`Store::snapshot`](super::Store::snapshot).
    async fn snapshot_rows(&self) -> Result<Box<dyn Rows>>;

    /// As [`Store::latest`](super::Store::latest).
    async fn latest_rows(&self) -> Result<Box<dyn Rows>>;

    /// Whether the store's schema has the index of tails. It may gain that while it is open.
    async fn has_tails(&self) -> Result<bool>;

    /// Stores rows of the index of tails by their places, if the `expected` rows have those bytes.
    /// Tells whether they had. In both lists, no bytes stand for no row.
    async fn replace_tail_rows(
        &self,
        expected: &[(u64, Vec<u8>)],
        rows: &[(u64, Vec<u8>)],
    ) -> Result<bool>;

    /// Locks a chain, and stores what `rows_to_add` gives for these blocks of it.
    async fn add_to_blocks(&self, origin: &Origin, blocks: &[u64]) -> Result<()>;
}

/// The reads that the index needs from a database. A chain is named by its key, and a row of the
/// index by its chain and its *place*, which is `block << 8 | slot`.
#[async_trait]
pub trait Rows: Snapshot {
    /// The edges of every chain, in any order.
    async fn extents(&mut self) -> Result<Vec<Extent>>;

    /// The chains with these keys, in any order.
    async fn chains_with_keys(&mut self, keys: &[u64]) -> Result<Vec<Chain>>;

    /// The first chains in the order of their origins, or in the reverse, from this origin on.
    async fn chains_from(
        &mut self,
        first: Option<&Origin>,
        descending: bool,
        limit: usize,
    ) -> Result<Vec<Chain>>;

    /// The first entries of a range, in either direction, as many as fit in a page.
    async fn in_range(
        &mut self,
        chain: u64,
        seqs: &RangeInclusive<u64>,
        descending: bool,
        limit: usize,
    ) -> Result<Page>;

    /// The first of the entries with these chains and numbers, in that order, as many as fit in a
    /// page. Each comes with its position in the list.
    async fn among(&mut self, wanted: &[(u64, u64)]) -> Result<(Page, Vec<usize>)>;

    /// The chain and number of each entry of these chains that has one of these ids.
    async fn with_ids(&mut self, chains: &[u64], ids: &[&str]) -> Result<Vec<(u64, u64)>>;

    /// The numbers of the entries in a range that may have one of these actions, all of which are the
    /// log's own. `None` if the store has no index of those.
    async fn with_own_actions(
        &mut self,
        chain: u64,
        seqs: &RangeInclusive<u64>,
        actions: &[String],
    ) -> Result<Option<Vec<u64>>> {
        let _ = (chain, seqs, actions);
        Ok(None)
    }

    /// The rows of the index with these chains and places.
    async fn slots(&mut self, wanted: &[(u64, u64)]) -> Result<Slots>;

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

/// The edges of a chain.
#[derive(Clone, Copy, Debug)]
pub struct Extent {
    /// The chain's key.
    pub chain: u64,
    /// The number of the last entry that was pruned.
    pub base: u64,
    /// The number of the last entry.
    pub size: u64,
}

/// Rows of the index, by chain and place.
#[derive(Debug, Default)]
pub struct Slots {
    bytes: Vec<u8>,
    spans: HashMap<(u64, u64), Range<usize>>,
}

impl Slots {
    /// Adds a row.
    pub fn insert(&mut self, chain: u64, place: u64, postings: &[u8]) {
        self.spans.insert((chain, place), self.bytes.len()..self.bytes.len() + postings.len());
        self.bytes.extend_from_slice(postings);
    }

    pub(crate) fn row(&self, chain: u64, place: u64) -> &[u8] {
        self.spans.get(&(chain, place)).map_or(&[], |span| &self.bytes[span.clone()])
    }
}
