//! Reads one snapshot of a store into the verifier, which decides everything.

use std::ops::RangeInclusive;

use sealog_verify::{Scope, StoredChain, StoredHead, StoredLog, Verification};

use crate::{
    DEFAULT_TENANT, Error, ErrorKind, Report, Result, Timestamp, Verify,
    clock::Stopwatch,
    index::tails::check_tails,
    read::{
        self, Pages,
        evidence::{self, Selection},
        length, recorded, tree,
        witnessed::Cosigned,
    },
    read_ahead::ReadAhead,
    store::{Chain, Filter, Log, Snapshot, Store, Stray},
};

/// Verifies what the store holds now, while writers go on.
pub async fn verify_store(store: &dyn Store, options: Verify) -> Result<Report> {
    match store.snapshot().await {
        Ok(mut snapshot) => verify_snapshot(store, &mut *snapshot, options).await,
        Err(error) => {
            let verification = Verification::new(options, None)?;
            Stopwatch::start().stamp(verification.finish_store(Err(damage(error)?)))
        }
    }
}

/// Verifies one snapshot of the store.
pub async fn verify_snapshot(
    store: &dyn Store,
    snapshot: &mut dyn Snapshot,
    options: Verify,
) -> Result<Report> {
    let (stopwatch, new) = (Stopwatch::start(), || Verification::new(options.clone(), None));
    let kind = Kind { is_ring: store.in_memory().is_some(), follows_archives: false };
    let mut verification = new()?.in_batches();
    let read = read_store(&mut verification, snapshot, kind).await;
    let has_batches = verification.has_batches();
    stopwatch.stamp(match conclude(verification, read) {
        Err(_) if has_batches => finish(new()?, snapshot, kind).await,
        report => report,
    })
}

/// Ends a verification that has read the archives with the store that follows them.
pub async fn verify_after_archives(
    verification: Verification,
    snapshot: &mut dyn Snapshot,
) -> Result<Report> {
    finish(verification, snapshot, Kind { is_ring: false, follows_archives: true }).await
}

#[derive(Clone, Copy)]
struct Kind {
    is_ring: bool,
    /// The archives' records lie after the range, so the reading then goes on to the head.
    follows_archives: bool,
}

async fn finish(
    mut verification: Verification,
    snapshot: &mut dyn Snapshot,
    kind: Kind,
) -> Result<Report> {
    let read = read_store(&mut verification, snapshot, kind).await;
    conclude(verification, read)
}

fn conclude(verification: Verification, read: Result<Vec<(String, String)>>) -> Result<Report> {
    match read {
        Ok(strays) => verification.finish_store(Ok(strays)),
        Err(error) => verification.finish_store(Err(damage(error)?)),
    }
}

/// What is damaged, if that is what the error says.
fn damage(error: Error) -> Result<String> {
    if error.kind() != ErrorKind::Damaged {
        return Err(error);
    }
    Ok(error.what_failed().replace(char::is_control, "?"))
}

fn listed(log: &Log) -> StoredLog<'_> {
    let Log { name, is_written, is_copy, handovers, .. } = log;
    StoredLog { name, is_written: *is_written, is_copy: *is_copy, handovers }
}

/// Gives the key and the words of each thing that is wrong outside the chains.
async fn read_store(
    verification: &mut Verification,
    snapshot: &mut dyn Snapshot,
    kind: Kind,
) -> Result<Vec<(String, String)>> {
    let options = verification.options().clone();
    let (logs, scope) = (snapshot.logs().await?, options.reading().scope);
    let mut chains = read::chains(snapshot, scope).await?;
    let origins = chains.iter().map(|chain| &chain.origin);
    let state = (kind.is_ring, snapshot.is_standby().await?);
    verification.open_store(&logs.iter().map(listed).collect::<Vec<_>>(), origins, state);
    let strays = match scope.tenants.is_empty() {
        true => all_strays(snapshot).await,
        false => snapshot.strays_affecting(&chains).await,
    };
    // The default tenant's chain acknowledges what belongs to no chain.
    let has_store_faults =
        verification.has_store_findings() || !strays.as_ref().is_ok_and(Vec::is_empty);
    let is_unlisted = |chain: &Chain| logs.iter().all(|log| log.name != chain.origin.log());
    let with_citations = has_store_faults
        || evidence::needs_citations(&logs, scope)
        || chains.iter().any(is_unlisted);

    let total = chains.iter().map(|chain| length(&chain.retained(options.reading().seqs)));
    let mut progress = (0, total.fold(0, u64::saturating_add));
    let others = match with_citations {
        true => citing_chains(snapshot, scope, has_store_faults).await?,
        false => Vec::new(),
    };
    chains.extend(others);
    let mut cosigned = match options.reading().has_witnesses || logs.len() > 1 {
        true => Cosigned::read(snapshot, &chains).await?,
        false => Cosigned::default(),
    };
    for mut chain in chains {
        if verification.has_failed_batch() {
            break;
        }
        let Chain { origin, head, .. } = &chain;
        let note = head.checkpoint(origin)?;
        let head = StoredHead {
            size: head.size(),
            frontier: head.frontier(),
            tree: head.tree(),
            note: &note,
        };
        let Some(target) = verification.open_chain(origin, &head) else { continue };
        chain.head.size = target.size();
        let mut reader = ChainReader {
            snapshot,
            chain: &chain,
            target,
            options: &options,
            progress: &mut progress,
        };
        let read = async {
            for checkpoint in cosigned.take(reader.snapshot, &chain).await? {
                reader.target.other_checkpoint(&checkpoint)?;
            }
            match scope.covers(&chain.origin) {
                true => reader.read(kind, with_citations).await,
                false => reader.read_citations().await,
            }
        };
        if let Err(error) = read.await {
            reader.target.unreadable(damage(error)?);
        }
    }
    Ok(strays?.into_iter().map(|stray| (stray.key, stray.message)).collect())
}

async fn all_strays(snapshot: &mut dyn Snapshot) -> Result<Vec<Stray>> {
    let mut strays = snapshot.strays().await?;
    let Some(rows) = snapshot.as_rows() else { return Ok(strays) };
    match check_tails(rows).await {
        Ok(stray) => strays.extend(stray),
        // An altered table can make that fail, and is the better explanation.
        Err(error) if !strays.is_empty() && error.kind() == ErrorKind::Damaged => {}
        Err(error) => return Err(error),
    }
    Ok(strays)
}

/// The chains outside the scope that may speak of those in it, or of the store.
async fn citing_chains(
    snapshot: &mut dyn Snapshot,
    scope: &Scope,
    of_store: bool,
) -> Result<Vec<Chain>> {
    let mut wider = Scope { log: None, tenants: scope.tenants.clone() };
    if wider.tenants.is_empty() && scope.log.is_none() {
        return Ok(Vec::new());
    }
    wider.tenants.extend((of_store && !scope.tenants.is_empty()).then(|| DEFAULT_TENANT.into()));
    let mut chains = read::chains(snapshot, &wider).await?;
    chains.retain(|chain| !scope.covers(&chain.origin));
    Ok(chains)
}

struct ChainReader<'a> {
    snapshot: &'a mut dyn Snapshot,
    chain: &'a Chain,
    target: StoredChain<'a>,
    options: &'a Verify,
    /// The entries that are done, and the total.
    progress: &'a mut (u64, u64),
}

impl ChainReader<'_> {
    async fn read(&mut self, kind: Kind, with_citations: bool) -> Result<()> {
        let (chain, size) = (self.chain, self.chain.head.size());
        let seqs = self.range_to_read(kind).await?;
        let (first, last) = (*seqs.start(), *seqs.end());
        self.evidence(&Selection { seqs, filter: Filter::NONE, with_citations, is_store: true })
            .await?;

        let (tree, hash) = tree::edge(self.snapshot, chain, first - 1).await?;
        self.target.base(tree, hash)?;
        self.entries(first..=if last >= size { u64::MAX } else { last }).await?;
        self.target.end_entries(last)?;
        // Damage outside the range must not change the verdict.
        if let Ok(Some(seq)) = self.event_in_range(last).await {
            self.target.event_in_range(seq);
        }
        if self.target.checkpoint().is_some() {
            self.target.head(&tree::consistency(self.snapshot, chain, last, size).await?)?;
        }
        self.tie_checkpoints().await
    }

    async fn read_citations(&mut self) -> Result<()> {
        self.evidence(&Selection::CITATIONS).await?;
        self.tie_checkpoints().await
    }

    async fn evidence(&mut self, selection: &Selection<'_>) -> Result<()> {
        let Some(head) = self.target.checkpoint().cloned() else { return Ok(()) };
        let found = evidence::gather(self.snapshot, self.chain, selection).await?.entries;
        let seqs: Vec<_> = found.iter().map(|entry| entry.seq).collect();
        let proofs = tree::inclusions(self.snapshot, self.chain, &seqs, &head).await?;
        found.iter().zip(proofs).try_for_each(|(entry, proof)| self.target.alone(&entry, proof))
    }

    /// Proves the head against the checkpoints that the entries did not pass.
    async fn tie_checkpoints(&mut self) -> Result<()> {
        let size = self.chain.head.size();
        for old in self.target.outside_trees(self.chain.base.size()) {
            self.target.tie(old, &tree::consistency(self.snapshot, self.chain, old.0, size).await?);
        }
        Ok(())
    }

    /// The range that was asked for, with its neighbours, as far as the chain holds it.
    async fn range_to_read(&mut self, kind: Kind) -> Result<RangeInclusive<u64>> {
        let (held, asked, reading) =
            (self.chain.held(), self.target.asked(), self.options.reading());
        let (oldest, size) = (*held.start(), *held.end());
        let (mut first, mut last) = (asked.from - 1, asked.to.saturating_add(1));
        if let Some(since) = reading.since {
            first = first.max(self.first_recorded(since, held.clone(), true).await? - 1);
        }
        if kind.follows_archives {
            last = size;
        } else if let Some(until) = reading.until {
            last = last.min(self.first_recorded(until, held, false).await?);
        }
        let first = first.min(size).max(oldest);
        Ok(first..=tree::run_end(self.snapshot, self.chain, last.max(first).min(size)).await?)
    }

    /// The first entry recorded at or after `time`. An unreadable one counts as `assume_later`,
    /// which widens the range; the neighbours that this finds are verified with it.
    async fn first_recorded(
        &mut self,
        time: Timestamp,
        seqs: RangeInclusive<u64>,
        assume_later: bool,
    ) -> Result<u64> {
        recorded::first_since(self.snapshot, self.chain, time, seqs, assume_later).await
    }

    /// Searches the entries after `last`, which are not read, for an event inside the range of dates.
    async fn event_in_range(&mut self, last: u64) -> Result<Option<u64>> {
        let (reading, mut filter) = (self.options.reading(), Filter::default());
        let Some(until) = reading.until else { return Ok(None) };
        (filter.since, filter.until) = (reading.since, Some(until));
        let seqs = last.saturating_add(1)..=self.chain.head.size().min(reading.seqs.to);
        let mut pages = Pages::new(seqs);
        while let Some(page) = pages.next(self.snapshot, self.chain, &filter).await? {
            if let Some(entry) = page.iter().find(|entry| filter.matches_stored(entry)) {
                return Ok(Some(entry.seq));
            }
        }
        Ok(None)
    }

    async fn entries(&mut self, seqs: RangeInclusive<u64>) -> Result<()> {
        let (mut pages, chain) = (Pages { check_search: true, ..Pages::new(seqs) }, self.chain);
        let mut next = pages.next(self.snapshot, chain, Filter::NONE).await?;
        while let Some(page) = next {
            let mut ahead = ReadAhead::new(pages.next(self.snapshot, chain, Filter::NONE));
            for (index, entry) in page.iter().enumerate() {
                if index % 16 == 0 {
                    ahead.nudge().await;
                }
                self.target.entry(&entry, page.mismatch(entry.seq))?;
            }
            self.progress.0 += page.len() as u64;
            self.options.reading().progress.report(self.progress.0, self.progress.1);
            next = ahead.finish().await?;
        }
        Ok(())
    }
}
