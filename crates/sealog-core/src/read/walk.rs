//! Lists the chains of a search across all tenants, a few at a time.
//!
//! A common value is found in the first few chains, so the search starts chain by chain. Once that
//! gives few matches for what it reads, the index narrows all the remaining chains at once.

use std::{collections::HashMap, ops::RangeInclusive};

use super::log_names;
use crate::{
    Origin, Query, Result,
    index::tails::{FEWEST_CHAINS, narrow},
    store::{Chain, indexed::Indexed},
};

/// The most chains that are listed at once.
const MOST_CHAINS: usize = 1024;
/// Reading chain by chain goes on while one in so many entries matches.
const READS_FOR_A_MATCH: u64 = 16;

/// If one chain in so many has candidates, the chains are still listed in order, a few at a time. The
/// search may then end before most of them.
const CHAINS_FOR_A_CANDIDATE: u64 = 8;

/// A chain, and the rising ranges of it that may match.
pub(super) type Listed = (Chain, Vec<RangeInclusive<u64>>);

type Ranges = HashMap<u64, Vec<RangeInclusive<u64>>>;

pub(super) struct Walk {
    /// The last chain that has been listed.
    last: Origin,
    stride: usize,
    may_narrow: bool,
    /// Once the index has narrowed the search, all that may match, by the chains' keys.
    ranges: Option<Ranges>,
    /// What the search has read so far, in entries, and how many of those have matched.
    pub(super) cost: u64,
    pub(super) matches: u64,
}

impl Walk {
    /// Lists the first chains from this one on, and gives the walk over the rest, if there are any.
    pub(super) async fn start(
        store: &dyn Indexed,
        query: &Query,
        first: Option<&Origin>,
    ) -> Result<(Vec<Chain>, Option<Self>)> {
        let mut rows = store.latest_rows().await?;
        if query.scope.log.is_some() {
            log_names(&mut *rows, &query.scope).await?;
        }
        let (mut chains, mut walk) =
            (rows.chains_from(first, query.descending, FEWEST_CHAINS).await?, None);
        if chains.len() == FEWEST_CHAINS {
            chains.truncate(1);
            let (last, may_narrow) = (chains[0].origin.clone(), query.filter.can_be_searched());
            walk = Some(Self { last, stride: 2, may_narrow, ranges: None, cost: 0, matches: 0 });
        }
        chains.retain(|chain| query.covers(&chain.origin));
        Ok((chains, walk))
    }

    /// Lists the next chains in the query's order, and gives the walk back unless they are the last.
    pub(super) async fn next(
        mut self,
        store: &dyn Indexed,
        query: &Query,
    ) -> Result<(Vec<Listed>, Option<Self>)> {
        if self.may_narrow && self.cost > self.matches * READS_FOR_A_MATCH {
            self.may_narrow = false;
            if let Some(listed) = self.narrow(store, query).await? {
                return Ok((listed, None));
            }
        }
        let (mut rows, limit) = (store.latest_rows().await?, self.stride + 1);
        let mut chains = rows.chains_from(Some(&self.last), query.descending, limit).await?;
        let is_full = chains.len() == limit;
        chains.retain(|chain| self.is_ahead(chain, query));
        // Text comes first in the database's order, so an origin that a tamperer has made something
        // else ends the walk. Verifying reports it.
        let last = chains.last().filter(|_| is_full).map(|chain| chain.origin.clone());
        chains.retain(|chain| query.covers(&chain.origin));
        let stride = (self.stride * 4).min(MOST_CHAINS);
        let listed = self.with_ranges(chains);
        Ok((listed, last.map(|last| Self { last, stride, ..self })))
    }

    fn with_ranges(&mut self, chains: Vec<Chain>) -> Vec<Listed> {
        let listed = |chain: Chain| match &mut self.ranges {
            Some(ranges) => ranges.remove(&chain.key).map(|seqs| (chain, seqs)),
            None => Some((chain, vec![1..=u64::MAX])),
        };
        chains.into_iter().filter_map(listed).collect()
    }

    /// Asks the index. If few chains have candidates, it lists those, which ends the walk.
    async fn narrow(&mut self, store: &dyn Indexed, query: &Query) -> Result<Option<Vec<Listed>>> {
        let mut rows = store.snapshot_rows().await?;
        let Some(found) = narrow(&mut *rows, &query.filter).await? else { return Ok(None) };
        // Keys count up from 1, so the highest tells about how many chains there are.
        let (ranges, highest) =
            (self.ranges.insert(Ranges::new()), found.last().map_or(0, |one| one.0));
        found.into_iter().for_each(|(chain, seqs)| ranges.entry(chain).or_default().push(seqs));
        if ranges.len() > MOST_CHAINS / 4 && ranges.len() as u64 * CHAINS_FOR_A_CANDIDATE >= highest
        {
            self.stride = MOST_CHAINS / 4;
            return Ok(None);
        }
        let mut chains = rows.chains_with_keys(&Vec::from_iter(ranges.keys().copied())).await?;
        chains.retain(|chain| self.is_ahead(chain, query) && query.covers(&chain.origin));
        chains.sort_by(|a, b| a.origin.cmp(&b.origin));
        if query.descending {
            chains.reverse();
        }
        Ok(Some(self.with_ranges(chains)))
    }

    fn is_ahead(&self, chain: &Chain, query: &Query) -> bool {
        if query.descending { chain.origin < self.last } else { chain.origin > self.last }
    }
}
