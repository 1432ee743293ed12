//! Turns a snapshot into the lines of an export.

use std::collections::HashMap;

use super::{Pages, evidence, length, prove, tree, witnessed::Cosigned};
use crate::{
    Checkpoint, Error, Query, Result, export,
    handover::key_label,
    progress::Progress,
    store::{Chain, Head, RawEntry, Snapshot, Store, async_trait},
};

/// What to export: by default, everything.
///
/// Whole chains and ranges of numbers verify as chains. A query with filters gives entries that
/// each carry their own proof, which shows them genuine but not that the selection is complete.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Export {
    pub(crate) query: Query,
    as_of: Vec<Checkpoint>,
    progress: Progress,
}

impl Export {
    /// Every entry of every tenant.
    pub fn new() -> Self {
        Self::default()
    }

    /// Exports the chain as it was at this checkpoint, so that whoever holds it can tie every entry
    /// to it. Of several for one chain the largest counts, and chains that have none are left out.
    pub fn as_of(mut self, checkpoint: Checkpoint) -> Self {
        self.as_of.push(checkpoint);
        self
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
    export_snapshot(store.snapshot().await?, export, sink).await
}

pub(crate) async fn export_snapshot(
    mut snapshot: Box<dyn Snapshot>,
    export: Export,
    sink: &mut dyn Sink,
) -> Result<u64> {
    let query = &export.query;
    query.fault.clone().map_or(Ok(()), Err)?;
    if query.descending || query.skip > 0 || query.limit.is_some() || query.after.is_some() {
        return Err(Error::invalid("an export cannot be paged or reversed; give a range instead"));
    }
    let mut chains = super::chains(&mut *snapshot, &query.scope).await?;
    if !export.as_of.is_empty() {
        chains = as_of(&mut *snapshot, chains, &export.as_of).await?;
    }
    let lengths = chains.iter().map(|chain| length(&query.seqs.within(chain)));
    let total = lengths.fold(0, u64::saturating_add);
    let cosigned = Cosigned::read(&mut *snapshot, &chains).await?;
    let mut exporter = Exporter {
        snapshot,
        export: &export,
        cosigned,
        sink,
        out: Vec::new(),
        entries: 0,
        passed: 0,
        total,
    };
    exporter.handovers(&chains).await?;
    for chain in &chains {
        exporter.chain(chain).await?;
    }
    exporter.flush().await?;
    Ok(exporter.entries)
}

/// The chains that have one of these checkpoints, each with the largest as its head.
async fn as_of(
    snapshot: &mut dyn Snapshot,
    chains: Vec<Chain>,
    checkpoints: &[Checkpoint],
) -> Result<Vec<Chain>> {
    let mut rising: Vec<_> = checkpoints.iter().collect();
    rising.sort_by_key(|checkpoint| (checkpoint.size(), checkpoint.as_str().len()));
    let largest: HashMap<_, _> = rising.into_iter().map(|given| (given.origin(), given)).collect();
    let mut earlier = Vec::new();
    for chain in chains {
        if let Some(checkpoint) = largest.get(&chain.origin) {
            prove::check_held(snapshot, &chain, checkpoint).await?;
            let head = Head::new(checkpoint.size(), Vec::new(), checkpoint.as_str());
            earlier.push(Chain { head, ..chain });
        }
    }
    if earlier.is_empty() {
        return Err(Error::invalid("none of the checkpoints is for a chain of this export"));
    }
    Ok(earlier)
}

struct Exporter<'a> {
    snapshot: Box<dyn Snapshot>,
    export: &'a Export,
    cosigned: Cosigned,
    sink: &'a mut dyn Sink,
    out: Vec<u8>,
    entries: u64,
    passed: u64,
    total: u64,
}

impl Exporter<'_> {
    async fn handovers(&mut self, chains: &[Chain]) -> Result<()> {
        // An export as of an earlier checkpoint must not retire the key that signed that.
        let earlier = chains.iter().filter(|_| !self.export.as_of.is_empty());
        let signers: Vec<_> = earlier.filter_map(|chain| chain.checkpoint().ok()).collect();
        let has_signed = |key: &str| {
            let mut signatures = signers.iter().flat_map(|head| &head.note().signatures);
            signatures.any(|signature| signature.key_label() == key_label(key))
        };
        for handover in super::handovers(&mut *self.snapshot).await? {
            if !has_signed(handover.old_key()) {
                export::write_handover(&mut self.out, &handover);
            }
        }
        Ok(())
    }

    async fn chain(&mut self, chain: &Chain) -> Result<()> {
        let Query { filter, seqs, .. } = &self.export.query;
        let seqs = seqs.within(chain);
        // A chain that ends before the range still shows its checkpoint, or it would seem gone.
        let (from, to) = (*seqs.start().min(&chain.head.size().saturating_add(1)), *seqs.end());
        if seqs.is_empty() && (!filter.is_empty() || to < chain.head.size()) {
            return Ok(());
        }
        let evidence = evidence::explaining(&mut *self.snapshot, chain, &seqs, filter).await?;
        let cosigned = self.cosigned.take(&mut *self.snapshot, chain).await?;
        self.with_proofs(chain, &cosigned, evidence.iter().rev().collect()).await?;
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
                self.with_proofs(chain, &cosigned, matches).await?;
            }
            self.flush().await?;
            self.export
                .progress
                .report(self.passed.saturating_add(*pages.seqs.start() - from), self.total);
        }
        self.passed = self.passed.saturating_add(length(&seqs));
        if filter.is_empty() {
            for checkpoint in cosigned.iter().filter(|cosigned| cosigned.size() >= from - 1) {
                self.checkpoint(chain, checkpoint.as_str(), to, checkpoint.size()).await?;
            }
            let head = chain.head.checkpoint(&chain.origin)?;
            self.checkpoint(chain, &head, to, chain.head.size()).await?;
        }
        Ok(())
    }

    /// Writes a checkpoint of `size` after the entries up to `to`.
    async fn checkpoint(&mut self, chain: &Chain, note: &str, to: u64, size: u64) -> Result<()> {
        let proof = match to < size {
            true => Some(tree::consistency(&mut *self.snapshot, chain, to, size).await?),
            false => None,
        };
        export::write_checkpoint(&mut self.out, note, proof.as_deref());
        Ok(())
    }

    async fn with_proofs(
        &mut self,
        chain: &Chain,
        cosigned: &[Checkpoint],
        entries: Vec<RawEntry<'_>>,
    ) -> Result<()> {
        if entries.is_empty() {
            return Ok(());
        }
        let head = cosigned.iter().fold(chain.checkpoint()?, |head, copy| head.merged(copy));
        let seqs: Vec<_> = entries.iter().map(|entry| entry.seq).collect();
        let proofs = tree::inclusions(&mut *self.snapshot, chain, &seqs, &head).await?;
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
