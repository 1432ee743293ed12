//! Reading from any store: pages, tree hashes, searches and exports.

pub(crate) mod acknowledged;
pub(crate) mod evidence;
pub(crate) mod exporter;
pub(crate) mod found;
pub(crate) mod lines;
mod mend;
pub(crate) mod prove;
pub(crate) mod recorded;
mod scan;
mod scattered;
pub(crate) mod search;
pub(crate) mod sizes;
pub(crate) mod tally;
mod timeline;
pub(crate) mod tree;
pub(crate) mod visit;
mod walk;
pub(crate) mod witnessed;

use std::ops::RangeInclusive;

use sealog_format::error::quoted;
use sealog_verify::Scope;

use crate::{
    Error, Handover, Origin, Query, Result,
    store::{Chain, Filter, Log, Page, Read, Snapshot},
};

/// The chains in scope, in the order of their origins.
pub(crate) async fn chains(snapshot: &mut dyn Snapshot, scope: &Scope) -> Result<Vec<Chain>> {
    let mut origins = None;
    if scope.log.is_some() || !scope.tenants.is_empty() {
        let logs = log_names(snapshot, scope).await?;
        let of_log = |log| scope.tenants.iter().map(move |tenant| Origin::new(log, tenant));
        let named: Vec<_> = logs.iter().map(String::as_str).flat_map(of_log).collect();
        origins = Some(named).filter(|_| !scope.tenants.is_empty());
    }
    let mut chains = snapshot.chains(origins.as_deref()).await?;
    chains.retain(|chain| scope.covers(&chain.origin));
    chains.sort_by(|a, b| a.origin.cmp(&b.origin));
    chains.dedup_by_key(|chain| chain.key);
    Ok(chains)
}

/// The chains that a query covers, in the order of their origins.
async fn chains_of(snapshot: &mut dyn Snapshot, query: &Query) -> Result<Vec<Chain>> {
    let mut chains = chains(snapshot, &query.listed_scope()).await?;
    chains.retain(|chain| query.covers(&chain.origin));
    Ok(chains)
}

/// The names of the store's logs, if the log that the scope names is among them.
async fn log_names(snapshot: &mut dyn Snapshot, scope: &Scope) -> Result<Vec<String>> {
    let logs: Vec<_> = snapshot.logs().await?.into_iter().map(|log| log.name).collect();
    match scope.log.as_ref().filter(|log| !logs.contains(log)) {
        Some(log) => Err(Error::invalid(format!(
            "the store has no log named {}; it has {logs:?}",
            quoted(log)
        ))),
        None => Ok(logs),
    }
}

/// The readable handover notes of every log.
pub async fn handovers(snapshot: &mut dyn Snapshot) -> Result<Vec<Handover>> {
    Ok(snapshot.logs().await?.iter().flat_map(Log::readable_handovers).collect())
}

/// Walks a range of one chain page by page.
#[derive(Debug)]
pub(crate) struct Pages {
    pub(crate) seqs: RangeInclusive<u64>,
    pub(crate) descending: bool,
    pub(crate) limit: usize,
    pub(crate) check_search: bool,
}

impl Pages {
    pub(crate) fn new(seqs: RangeInclusive<u64>) -> Self {
        Self { seqs, descending: false, limit: 1024, check_search: false }
    }

    /// Passes over the next entries, of which it must have so many.
    fn pass(&mut self, count: u64) {
        let (from, to) = self.seqs.clone().into_inner();
        self.seqs = match self.descending {
            true => from..=to.saturating_sub(count),
            false => from.saturating_add(count)..=to.min(u64::MAX - 1),
        };
    }

    pub(crate) async fn next(
        &mut self,
        snapshot: &mut dyn Snapshot,
        chain: &Chain,
        filter: &Filter,
    ) -> Result<Option<Page>> {
        if self.seqs.is_empty() {
            return Ok(None);
        }
        let Self { descending, limit, check_search, .. } = *self;
        let filter = if filter.can_be_searched() { filter } else { Filter::NONE };
        let read = Read { seqs: self.seqs.clone(), descending, limit, filter, check_search };
        let page = snapshot.read(chain, &read).await?;
        let Some(last) = page.iter().next_back().map(|entry| entry.seq) else { return Ok(None) };
        // Without this, a corrupt store could keep a reader going round for ever.
        if !self.seqs.contains(&last) {
            return Err(Error::damaged(format_args!(
                "the store returned entry {last} out of order"
            )));
        }
        self.seqs = match descending {
            true => (*self.seqs.start()).max(1)..=last.saturating_sub(1),
            false => last.saturating_add(1)..=(*self.seqs.end()).min(u64::MAX - 1),
        };
        Ok(Some(page))
    }
}

pub(crate) fn length(seqs: &RangeInclusive<u64>) -> u64 {
    seqs.end().saturating_add(1).saturating_sub(*seqs.start())
}
