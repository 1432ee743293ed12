//! Turns a snapshot into the lines of an export.

use super::{Pages, evidence, length, tree};
use crate::{
    Error, Query, Result, export,
    progress::Progress,
    store::{Chain, RawEntry, Snapshot, Store, async_trait},
};

/// What to export: by default, everything.
///
/// Whole chains and ranges of numbers verify as chains. A query with filters gives entries that
/// each carry their own proof, which shows them genuine but not that the selection is complete.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Export {
    pub(crate) query: Query,
    progress: Progress,
}

impl Export {
    /// Every entry of every tenant.
    pub fn new() -> Self {
        Self::default()
    }

    /// Calls back now and then with how many entries have been passed, and the total.
    pub fn on_progress(mut self, callback: impl Fn(u64, u64) + Send + Sync + 'static) -> Self {
        self.progress = Progress::new(callback);
        self
    }
}

/// The query's tenants, log, range and filters. Paging and ordering are refused on export.
impl From<Query> for Export {
    fn from(query: Query) -> Self {
        Self { query, ..Self::default() }
    }
}

/// Where an export's lines go.
#[async_trait]
pub trait Sink: Send {
    /// Takes one or more whole lines.
    async fn write(&mut self, lines: &[u8]) -> Result<()>;
}

/// Writes the export from one snapshot, and gives the number of entries selected.
pub async fn export(store: &dyn Store, export: Export, sink: &mut dyn Sink) -> Result<u64> {
    let query = &export.query;
    query.fault.clone().map_or(Ok(()), Err)?;
    if query.descending || query.skip > 0 || query.limit.is_some() || query.after.is_some() {
        return Err(Error::invalid("an export cannot be paged or reversed; give a range instead"));
    }
    let mut snapshot = store.snapshot().await?;
    let chains = super::chains(&mut *snapshot, &query.scope).await?;
    let lengths = chains.iter().map(|chain| length(&query.seqs.within(chain)));
    let total = lengths.fold(0, u64::saturating_add);
    let mut exporter =
        Exporter { snapshot, export: &export, sink, out: Vec::new(), entries: 0, passed: 0, total };
    for chain in &chains {
        exporter.chain(chain).await?;
    }
    exporter.flush().await?;
    Ok(exporter.entries)
}

struct Exporter<'a> {
    snapshot: Box<dyn Snapshot>,
    export: &'a Export,
    sink: &'a mut dyn Sink,
    out: Vec<u8>,
    entries: u64,
    passed: u64,
    total: u64,
}

impl Exporter<'_> {
    async fn chain(&mut self, chain: &Chain) -> Result<()> {
        let Query { filter, seqs, .. } = &self.export.query;
        let seqs = seqs.within(chain);
        // A chain that ends before the range still shows its checkpoint, or it would seem gone.
        let (from, to) = (*seqs.start().min(&chain.head.size().saturating_add(1)), *seqs.end());
        if seqs.is_empty() && (!filter.is_empty() || to < chain.head.size()) {
            return Ok(());
        }
        let evidence = evidence::explaining(&mut *self.snapshot, chain, &seqs, filter).await?;
        self.with_proofs(chain, evidence.iter().rev().collect()).await?;
        if filter.is_empty() && from > 1 {
            let (tree, hash) = tree::edge(&mut *self.snapshot, chain, from - 1).await?;
            export::write_base(&mut self.out, &chain.origin, &tree, hash);
        }
        let mut pages = Pages::new(seqs.clone());
        while let Some(page) = pages.next(&mut *self.snapshot, chain, filter).await? {
            if filter.is_empty() {
                page.iter().for_each(|entry| export::write_entry(&mut self.out, &entry, None));
                self.entries += page.len() as u64;
            } else {
                let mut matches = Vec::new();
                for entry in page.iter() {
                    matches.extend(filter.matches(&entry.fields()?).then_some(entry));
                }
                self.entries += matches.len() as u64;
                self.with_proofs(chain, matches).await?;
            }
            self.flush().await?;
            self.export
                .progress
                .report(self.passed.saturating_add(*pages.seqs.start() - from), self.total);
        }
        self.passed = self.passed.saturating_add(length(&seqs));
        if filter.is_empty() {
            let size = chain.head.size();
            let proof = tree::consistency(&mut *self.snapshot, chain, to, size).await?;
            let note = chain.head.checkpoint(&chain.origin)?;
            export::write_checkpoint(&mut self.out, &note, (to < size).then_some(&proof));
        }
        Ok(())
    }

    async fn with_proofs(&mut self, chain: &Chain, entries: Vec<RawEntry<'_>>) -> Result<()> {
        if entries.is_empty() {
            return Ok(());
        }
        let seqs: Vec<_> = entries.iter().map(|entry| entry.seq).collect();
        let proofs =
            tree::inclusions(&mut *self.snapshot, chain, &seqs, &chain.checkpoint()?).await?;
        for (entry, proof) in entries.iter().zip(proofs) {
            export::write_entry(&mut self.out, entry, Some(&proof.to_string()));
        }
        Ok(())
    }

    async fn flush(&mut self) -> Result<()> {
        self.sink.write(&self.out).await?;
        self.out.clear();
        Ok(())
    }
}
