//! Runs a query against a store, a page at a time, holding nothing open in between.

use std::{
    cmp::Ordering,
    collections::{HashMap, VecDeque},
    fmt,
    ops::RangeInclusive,
    sync::Arc,
};

use sealog_format::{entry::Fields, error::quoted};

use super::{
    Pages,
    acknowledged::may_skip,
    length,
    scattered::{self, SHORT_RANGE},
    tally,
    timeline::Timeline,
    walk::Walk,
};
use crate::{
    Entry, Error, Origin, Query, Result,
    query::Order,
    store::{Chain, Page, RawEntry, Store},
};

const PAGE_ENTRIES: u64 = 1024;
/// About how many entries could be read in the time that it takes to start a read.
const COST_OF_A_READ: u64 = 32;

/// A query in progress.
pub struct Search {
    store: Arc<dyn Store>,
    /// Its `skip` and `limit` count down.
    query: Query,
    /// What is left to read of the chains that have been listed.
    remaining: VecDeque<(Arc<Chain>, Pages)>,
    /// The chains that have not been listed yet.
    walk: Option<Walk>,
    /// The size of each chain when it was last listed, once the search has started.
    listed: Option<HashMap<Origin, u64>>,
    follows: bool,
    /// How many entries to read next at least. It grows, since few of them may match.
    stride: u64,
    /// The rounds of a query that is ordered by time, once it has started.
    timeline: Option<Timeline>,
}

impl Search {
    /// Prepares the query; nothing is read yet.
    pub fn new(store: Arc<dyn Store>, query: Query) -> Self {
        let (remaining, walk, listed, timeline) = Default::default();
        Self { store, query, remaining, walk, listed, follows: false, stride: 1, timeline }
    }

    /// Whether the query's limit has been reached.
    pub fn is_full(&self) -> bool {
        self.query.limit == Some(0)
    }

    /// Says that [`catch_up`](Self::catch_up) will be called, which not every query allows.
    pub fn will_follow(&mut self) -> Result<()> {
        self.follows = true;
        if self.query.descending || self.query.order == Some(Order::Newest) {
            return Err(Error::invalid("a query cannot both follow new entries and run backwards"));
        }
        Ok(())
    }

    /// Follows an unordered query from these sizes of its chains. Other chains are read whole.
    pub fn following(store: Arc<dyn Store>, query: Query, sizes: HashMap<Origin, u64>) -> Self {
        Self { listed: Some(sizes), follows: true, ..Self::new(store, query) }
    }

    /// How far each chain reached at the last [`catch_up`](Self::catch_up).
    pub fn listed(&self) -> impl Iterator<Item = (&Origin, u64)> {
        self.listed.iter().flatten().map(|(origin, size)| (origin, *size))
    }

    /// Takes on whatever was appended since the last call.
    pub async fn catch_up(&mut self) -> Result<()> {
        self.query.fault.clone().map_or(Ok(()), Err)?;
        let is_first = self.listed.is_none();
        self.listed.get_or_insert_default();
        let (query, store) = (&self.query, self.store.clone());
        let cursor = query.after.as_ref().and_then(|cursor| cursor.origin.as_ref());
        if query.after.as_ref().is_some_and(|cursor| cursor.time.is_some()) {
            return Err(Error::invalid("the cursor is from a query that was ordered by time"));
        }
        let walks = !self.follows && query.listed_scope().tenants.is_empty();
        let mut chains;
        if let Some(store) = store.indexed().filter(|_| walks) {
            (chains, self.walk) = Walk::start(store, query, cursor).await?;
        } else {
            chains = super::chains_of(&mut *store.latest().await?, query).await?;
            if query.descending {
                chains.reverse();
            }
        }
        if let Some(origin) = cursor.filter(|_| is_first) {
            if chains.iter().all(|chain| chain.origin != *origin) {
                let origin = quoted(origin.as_str());
                return Err(Error::invalid(format!(
                    "the cursor is in {origin}, which is no chain of this query"
                )));
            } else if self.follows && chains.len() > 1 {
                return Err(Error::invalid(
                    "a cursor marks a place in one chain, so following from it needs that tenant \
                     alone",
                ));
            }
        }
        chains.into_iter().for_each(|chain| self.queue(chain, vec![1..=u64::MAX]));
        // Every chain has now been listed, so any other is new and lies beyond the cursor.
        self.query.after.take_if(|_| self.follows);
        Ok(())
    }

    /// Adds to what is left to read those parts of a chain's rising ranges that the query asks for.
    fn queue(&mut self, chain: Chain, mut ranges: Vec<RangeInclusive<u64>>) {
        let (mut seqs, descending) = (self.query.seqs, self.query.descending);
        let listed = self.listed.get_or_insert_default();
        let after = self.query.after.as_ref().filter(|_| !listed.contains_key(&chain.origin));
        let seen = listed.entry(chain.origin.clone()).or_default();
        seqs.from = seqs.from.max(seen.saturating_add(1));
        *seen = chain.head.size().max(*seen);
        let passed = if descending { Ordering::Greater } else { Ordering::Less };
        match after.map(|cursor| (cursor.origin.as_ref(), cursor.seq)) {
            Some((Some(origin), _)) if chain.origin.cmp(origin) == passed => return,
            Some((Some(origin), _)) if chain.origin != *origin => {}
            Some((_, seq)) if descending => seqs.to = seqs.to.min(seq.saturating_sub(1)),
            Some((_, seq)) => {
                seqs.from = seqs.from.max(seq.saturating_add(1));
                *seen = seq.max(*seen);
            }
            None => {}
        }
        if descending {
            ranges.reverse();
        }
        let ((first, last), chain) = (chain.retained(seqs).into_inner(), Arc::new(chain));
        let asked = ranges.iter().map(|seqs| first.max(*seqs.start())..=last.min(*seqs.end()));
        let pages = |seqs| (chain.clone(), Pages { descending, ..Pages::new(seqs) });
        self.remaining.extend(asked.filter(|seqs| !seqs.is_empty()).map(pages));
    }

    /// Lists further chains once those that were listed have been read. Says no at the end.
    async fn has_more(&mut self) -> Result<bool> {
        if self.listed.is_none() {
            self.catch_up().await?;
        }
        let store = self.store.clone();
        while self.remaining.is_empty()
            && !self.is_full()
            && let Some((store, walk)) = store.indexed().zip(self.walk.take())
        {
            let listed;
            (listed, self.walk) = walk.next(store, &self.query).await?;
            listed.into_iter().for_each(|(chain, ranges)| self.queue(chain, ranges));
        }
        Ok(!self.remaining.is_empty() && !self.is_full())
    }

    /// The next entries, or `None` at the end. They can be none at all while the search goes on.
    pub async fn next_page(&mut self) -> Result<Option<Vec<Entry>>> {
        if let Some(order) = self.query.order {
            return self.next_round(order).await;
        }
        let mut entries = Vec::new();
        let more = self
            .step(|origin, raw, fields| Entry::new(origin, raw, fields).map(|e| entries.push(e)))
            .await?;
        Ok(more.then_some(entries))
    }

    async fn next_round(&mut self, order: Order) -> Result<Option<Vec<Entry>>> {
        self.query.fault.clone().map_or(Ok(()), Err)?;
        let mut timeline =
            self.timeline.take().map_or_else(|| Timeline::new(order, &self.query), Ok)?;
        if self.follows && self.listed.is_none() {
            let chains = super::chains_of(&mut *self.store.latest().await?, &self.query).await?;
            let mut within: Vec<_> = chains.iter().map(|chain| (chain.key, chain.held())).collect();
            within.sort_unstable_by_key(|(key, _)| *key);
            timeline.within = Some(within);
            self.listed =
                Some(chains.into_iter().map(|one| (one.origin, one.head.size())).collect());
        }
        let round =
            if self.is_full() { None } else { timeline.next(&*self.store, &self.query).await? };
        let Query { skip, limit, order, after, .. } = &mut self.query;
        let Some(mut entries) = round else {
            // Entries that are appended from here on come as they arrive.
            (*order, *after) =
                (order.filter(|_| !self.follows), after.take().filter(|_| !self.follows));
            self.timeline = Some(timeline);
            return Ok(None);
        };
        *skip -= entries.drain(..(*skip).min(entries.len() as u64) as usize).count() as u64;
        entries.truncate(limit.unwrap_or(u64::MAX).min(entries.len() as u64) as usize);
        *limit = limit.map(|left| left - entries.len() as u64);
        self.timeline = Some(timeline);
        Ok(Some(entries))
    }

    /// How many entries the query gives.
    pub async fn count(mut self) -> Result<u64> {
        let mut count = 0;
        if self.query.after.is_some() && self.query.order.is_some() {
            while let Some(entries) = self.next_page().await? {
                count += entries.len() as u64;
            }
            return Ok(count);
        }
        if !self.query.filter.is_empty() && self.query.after.is_none() && self.query.limit.is_none()
        {
            return Ok(tally::count(&*self.store, &self.query)
                .await?
                .saturating_sub(self.query.skip));
        }
        if self.query.filter.is_empty() {
            while self.has_more().await? {
                let lengths = self.remaining.drain(..).map(|(_, pages)| length(&pages.seqs));
                count = lengths.fold(count, u64::saturating_add);
            }
            return Ok(count
                .saturating_sub(self.query.skip)
                .min(self.query.limit.unwrap_or(u64::MAX)));
        }
        let mut tally = |_: &Origin, _: &RawEntry<'_>, _: &Fields<'_>| {
            count += 1;
            Ok(())
        };
        while self.step(&mut tally).await? {}
        Ok(count)
    }

    async fn step(
        &mut self,
        mut take: impl FnMut(&Origin, &RawEntry<'_>, &Fields<'_>) -> Result<()>,
    ) -> Result<bool> {
        if !self.has_more().await? {
            return Ok(false);
        }
        self.skip_unread();
        let (page, chains) = self.read().await?;
        let (Query { filter, skip, limit, .. }, mut matches) = (&mut self.query, 0);
        for (raw, chain) in page.iter().zip(chains.iter().cycle()) {
            if *limit == Some(0) {
                break;
            } else if filter.rules_out(&raw) {
                continue;
            }
            let named =
                |error: Error| Error::new(error.kind(), format!("{}: {error}", chain.origin));
            let fields = raw.fields();
            if fields.is_err() && may_skip(&mut *self.store.latest().await?, chain, &raw).await? {
                continue;
            }
            let fields = fields.map_err(named)?;
            if !filter.matches(&fields) {
                continue;
            }
            matches += 1;
            if *skip > 0 {
                *skip -= 1;
                continue;
            }
            take(&chain.origin, &raw, &fields).map_err(named)?;
            *limit = limit.map(|left| left - 1);
        }
        if let Some(walk) = &mut self.walk {
            walk.cost += COST_OF_A_READ + page.len() as u64;
            walk.matches += matches;
        }
        Ok(true)
    }

    /// Numbers have no gaps, so without a filter skipping needs no reading.
    fn skip_unread(&mut self) {
        while self.query.filter.is_empty()
            && self.query.skip > 0
            && let Some((_, pages)) = self.remaining.front_mut()
        {
            let skipped = length(&pages.seqs).min(self.query.skip);
            pages.pass(skipped);
            self.query.skip -= skipped;
            self.remaining.pop_front_if(|(_, pages)| pages.seqs.is_empty());
        }
    }

    /// The next entries that may match, with the chain of each, or with the one chain of them all.
    async fn read(&mut self) -> Result<(Page, Vec<Arc<Chain>>)> {
        let (Query { filter, skip, limit, .. }, store) = (&self.query, self.store.clone());
        let wanted = limit.unwrap_or(u64::MAX).saturating_add(*skip);
        let wanted = wanted.max(self.stride).min(PAGE_ENTRIES);
        self.stride = (self.stride * 2).min(PAGE_ENTRIES);
        if let Some(store) = store.indexed().filter(|_| scattered::is_scattered(&self.remaining)) {
            let (mut rows, most) = (store.latest_rows().await?, wanted.max(SHORT_RANGE) as usize);
            return scattered::read(&mut *rows, &mut self.remaining, |chain| chain.key, most).await;
        }
        let Some((chain, pages)) = self.remaining.front_mut() else {
            return Ok(Default::default());
        };
        pages.limit = wanted as usize;
        let (page, chain) =
            (pages.next(&mut *store.latest().await?, chain, filter).await?, chain.clone());
        self.remaining.pop_front_if(|(_, pages)| page.is_none() || pages.seqs.is_empty());
        Ok((page.unwrap_or_default(), vec![chain]))
    }
}

impl fmt::Debug for Search {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Search").field("query", &self.query).finish_non_exhaustive()
    }
}
