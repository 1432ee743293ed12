//! The entries of a query in no order, for work that covers all of its chains at once.
//!
//! In a store that keeps the index, most entries are in *blocks*, which can rule them out or count
//! them unread. The rest are *loose*, and must be read. In any other store, all entries are loose.

use std::collections::{HashMap, VecDeque};

use sealog_format::entry::Fields;

use super::{Pages, acknowledged::may_skip, chains_of, scattered};
use crate::{
    Error, Field, Origin, Query, Result,
    filter::condition::overlap,
    index::directory::{Directory, Run, Spanned, seqs_in},
    store::{
        Chain, Filter, Page, RawEntry, Snapshot, Store,
        indexed::{Extent, Rows},
    },
};

const PAGE_ENTRIES: usize = 1024;

/// What is left to read, each range with its chain's key.
pub(super) type Queue = VecDeque<(u64, Pages)>;

/// Joins neighbouring runs, which are cheaper to read as one.
pub(super) fn queue_of(runs: impl IntoIterator<Item = Run>, descending: bool) -> Queue {
    let mut queue = Queue::new();
    for (chain, seqs) in runs {
        match queue.back_mut().filter(|(last, _)| *last == chain) {
            Some((_, last)) if last.seqs.end().checked_add(1) == Some(*seqs.start()) => {
                last.seqs = *last.seqs.start()..=*seqs.end();
            }
            Some((_, last)) if seqs.end().checked_add(1) == Some(*last.seqs.start()) => {
                last.seqs = *seqs.start()..=*last.seqs.end();
            }
            _ => queue.push_back((chain, Pages { descending, ..Pages::new(seqs) })),
        }
    }
    queue
}

/// Entries that have been read, with the key of each one's chain.
pub(super) struct Batch(Page, Vec<u64>);

/// An entry that matches.
pub(super) struct Match<'a> {
    pub(super) chain: u64,
    pub(super) raw: RawEntry<'a>,
    pub(super) fields: Fields<'a>,
}

pub(super) struct Scan<'a> {
    store: &'a dyn Store,
    /// One snapshot, if the store keeps the index.
    rows: Option<Box<dyn Rows>>,
    /// Chains by their keys. With thousands of them, most are never needed.
    chains: HashMap<u64, Chain>,
    directory: Directory,
    pub(super) loose: Vec<Run>,
    pub(super) blocks: Vec<Spanned>,
    /// Whether an unreadable entry is no error, even if nobody has acknowledged it.
    pub(super) passes_over_unreadable: bool,
}

impl<'a> Scan<'a> {
    /// With `within`, it covers no other entries. Those runs are in the order of their keys.
    pub(super) async fn open(
        store: &'a dyn Store,
        query: &Query,
        within: Option<&[Run]>,
    ) -> Result<Self> {
        query.fault.clone().map_or(Ok(()), Err)?;
        let mut rows = match store.indexed() {
            Some(store) => Some(store.snapshot_rows().await?),
            None => None,
        };
        let is_across = query.listed_scope().tenants.is_empty();
        let is_everything =
            is_across && query.scope.log.is_none() && !query.has_tenant_conditions();
        let listed = match rows.as_deref_mut() {
            Some(_) if is_everything => None,
            Some(rows) => Some(chains_of(rows, query).await?),
            None => Some(chains_of(&mut *store.latest().await?, query).await?),
        };
        let takes_all = listed.is_none();
        let chains: HashMap<_, _> =
            listed.into_iter().flatten().map(|one| (one.key, one)).collect();
        let choose = |chain| {
            let seqs = query.seqs.from..=query.seqs.to;
            let seqs = (takes_all || chains.contains_key(&chain)).then_some(seqs)?;
            within.map_or(Some(seqs.clone()), |runs| {
                Some(overlap(seqs_in(runs, chain)?.clone(), seqs))
            })
        };
        let extent =
            |one: &Chain| Extent { chain: one.key, base: one.base.size(), size: one.head.size() };
        let directory = match rows.as_deref_mut().filter(|_| is_across) {
            Some(rows) => Directory::across(rows, &choose).await?,
            None => Directory::of(chains.values().map(extent).collect(), &choose),
        };
        let (asked, times) = (directory.asked(), query.filter.times());
        let ids = query.filter.conditions().find(|(field, _)| *field == Field::Id);
        let (loose, mut blocks) = match (rows.as_deref_mut(), ids) {
            (None, _) => (asked.into(), Vec::new()),
            (Some(rows), Some((_, ids))) => (with_ids(rows, asked, ids).await?, Vec::new()),
            (Some(rows), None) => (directory.unindexed.clone(), directory.blocks(rows).await?),
        };
        blocks
            .retain(|(_, span)| times.clone().is_none_or(|t| !overlap(t, span.clone()).is_empty()));
        Ok(Self { store, rows, chains, directory, loose, blocks, passes_over_unreadable: false })
    }

    /// All that it covers, in the order of the chains' keys.
    pub(super) fn asked(&self) -> &[Run] {
        self.directory.asked()
    }

    /// `None` if the store keeps no index, and so has no blocks.
    pub(super) fn index(&mut self) -> Option<(&mut dyn Rows, &Directory)> {
        Some((&mut **self.rows.as_mut()?, &self.directory))
    }

    /// Makes these chains' origins known.
    pub(super) async fn list(&mut self, mut keys: Vec<u64>) -> Result<()> {
        keys.retain(|key| !self.chains.contains_key(key));
        keys.sort_unstable();
        keys.dedup();
        if let Some(rows) = self.rows.as_mut().filter(|_| !keys.is_empty()) {
            self.chains.extend(rows.chains_with_keys(&keys).await?.into_iter().map(|c| (c.key, c)));
        }
        Ok(())
    }

    /// The origin of a chain that has been listed.
    pub(super) fn origin(&self, key: u64) -> Result<&Origin> {
        listed(&self.chains, key).map(|chain| &chain.origin)
    }

    /// The next entries of the queue. A store without our index may leave out what the filter does.
    pub(super) async fn read(&mut self, queue: &mut Queue, filter: &Filter) -> Result<Batch> {
        if let Some(rows) = self.rows.as_deref_mut().filter(|_| scattered::is_scattered(queue)) {
            let (page, chains) = scattered::read(rows, queue, |key| *key, PAGE_ENTRIES).await?;
            return Ok(Batch(page, chains));
        }
        let Some((key, pages)) = queue.front_mut() else {
            return Ok(Batch(Page::default(), Vec::new()));
        };
        self.list(vec![*key]).await?;
        let (chain, key) = (listed(&self.chains, *key)?, *key);
        let page = match self.rows.as_deref_mut() {
            Some(rows) => pages.next(rows, chain, Filter::NONE).await?,
            None => pages.next(&mut *self.store.latest().await?, chain, filter).await?,
        };
        queue.pop_front_if(|(_, pages)| page.is_none() || pages.seqs.is_empty());
        Ok(Batch(page.unwrap_or_default(), vec![key]))
    }

    /// Fails at an unreadable entry, unless its damage is acknowledged.
    pub(super) async fn matches<'b>(
        &mut self,
        Batch(page, chains): &'b Batch,
        filter: &Filter,
    ) -> Result<Vec<Match<'b>>> {
        let mut matches = Vec::new();
        let entries = page.iter().zip(chains.iter().cycle());
        for (raw, &chain) in entries.filter(|(raw, _)| !filter.rules_out(raw)) {
            match raw.fields() {
                Ok(fields) if filter.matches(&fields) => matches.push(Match { chain, raw, fields }),
                Err(error) if !self.passes_over_unreadable => {
                    self.skip_or_fail(chain, &raw, error).await?
                }
                _ => {}
            }
        }
        Ok(matches)
    }

    async fn skip_or_fail(&mut self, key: u64, entry: &RawEntry<'_>, error: Error) -> Result<()> {
        self.list(vec![key]).await?;
        let (chain, mut latest);
        chain = listed(&self.chains, key)?;
        let snapshot: &mut dyn Snapshot = match self.rows.as_deref_mut() {
            Some(rows) => rows,
            None => {
                latest = self.store.latest().await?;
                &mut *latest
            }
        };
        match may_skip(snapshot, chain, entry).await? {
            true => Ok(()),
            false => Err(Error::new(error.kind(), format!("{}: {error}", chain.origin))),
        }
    }
}

fn listed(chains: &HashMap<u64, Chain>, key: u64) -> Result<&Chain> {
    chains.get(&key).ok_or_else(|| Error::damaged(format_args!("chain number {key} is unreadable")))
}

async fn with_ids(rows: &mut dyn Rows, asked: &[Run], ids: &[String]) -> Result<Vec<Run>> {
    let chains: Vec<_> = asked.iter().map(|(chain, _)| *chain).collect();
    let mut found = rows.with_ids(&chains, &Vec::from_iter(ids.iter().map(String::as_str))).await?;
    found.retain(|(chain, seq)| seqs_in(asked, *chain).is_some_and(|seqs| seqs.contains(seq)));
    found.sort_unstable();
    found.dedup();
    Ok(found.into_iter().map(|(chain, seq)| (chain, seq..=seq)).collect())
}
