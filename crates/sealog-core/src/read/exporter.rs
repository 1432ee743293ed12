//! Turns a snapshot into the lines of an export.

use std::{collections::HashMap, ops::RangeInclusive};

use sealog_format::{
    export, fault::Fault, handover::key_label, merkle::Frontier, ranges::RangeSet,
};
use sealog_verify::{Progress, Scope};

use super::{
    Pages,
    acknowledged::may_skip,
    evidence::{self, Evidence, Selection},
    length, prove, tree,
    witnessed::Cosigned,
};
use crate::{
    Checkpoint, Error, ErrorKind, Handover, Hash, Origin, Query, Result,
    store::{Chain, Filter, Head, Log, RawEntry, Snapshot, Store, async_trait},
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
    /// An archive outlives the keys and trees of other chains, so it carries none of their entries.
    pub(crate) is_archive: bool,
    /// What a reader may see. Evidence that is outside of it stays out of the export.
    pub(crate) visible: Filter,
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
    if query.is_paged() {
        return Err(Error::invalid("an export cannot be paged or reversed; give a range instead"));
    }
    let logs = snapshot.logs().await?;
    let chains = super::chains_of(&mut *snapshot, query).await?;
    let CutOff { exported, stored } = cut_off(&mut *snapshot, chains, &export.as_of, &logs).await?;
    let lengths = exported.iter().map(|chain| length(&chain.retained(query.seqs)));
    let total = lengths.fold(0, u64::saturating_add);
    let cosigned = Cosigned::read(&mut *snapshot, &exported).await?;
    let mut exporter = Exporter {
        snapshot,
        export: &export,
        with_citations: !export.is_archive && evidence::needs_citations(&logs, &query.scope),
        handovers: logs.iter().flat_map(Log::readable_handovers).collect(),
        logs,
        cosigned,
        sink,
        out: Vec::new(),
        entries: 0,
        passed: 0,
        total,
    };
    for note in &exporter.handovers {
        // An ended log's head may be signed by a key that has been retired since. Only the
        // successor's citation vouches for that head, and an archive has none. So the archive is
        // written as it would have been before that handover.
        let is_later = |chain: &Chain| chain.checkpoint().is_ok_and(|head| retires(note, &head));
        if !(export.is_archive && exported.iter().any(is_later)) {
            export::write_handover(&mut exporter.out, note);
        }
    }
    for chain in &exported {
        exporter.chain(stored.get(&chain.origin).unwrap_or(chain), chain).await?;
    }
    if exporter.with_citations {
        exporter.other_citations(&exported).await?;
    }
    exporter.flush().await?;
    Ok(exporter.entries)
}

/// Whether a handover retires a key that has signed the checkpoint.
fn retires(note: &Handover, checkpoint: &Checkpoint) -> bool {
    let retired = key_label(note.old_key());
    checkpoint.note().signatures.iter().any(|signature| signature.key_label() == retired)
}

struct CutOff {
    /// Each chain as far as it is exported.
    exported: Vec<Chain>,
    /// As the store has them, those chains that end at a checkpoint instead.
    stored: HashMap<Origin, Chain>,
}

fn as_of(chain: &Chain, checkpoint: &Checkpoint) -> Chain {
    Chain { head: Head::new(checkpoint.size(), Vec::new(), checkpoint.as_str()), ..chain.clone() }
}

/// With checkpoints, the chains that have one, each with the largest as its head.
async fn cut_off(
    snapshot: &mut dyn Snapshot,
    chains: Vec<Chain>,
    checkpoints: &[Checkpoint],
    logs: &[Log],
) -> Result<CutOff> {
    if checkpoints.is_empty() {
        return Ok(CutOff { exported: chains, stored: HashMap::new() });
    }
    let mut rising: Vec<_> = checkpoints.iter().collect();
    rising.sort_by_key(|checkpoint| (checkpoint.size(), checkpoint.as_str().len()));
    let largest: HashMap<_, _> = rising.into_iter().map(|given| (given.origin(), given)).collect();
    let (mut exported, mut stored) = (Vec::new(), HashMap::new());
    for chain in chains {
        let Some(checkpoint) = largest.get(&chain.origin) else { continue };
        match prove::check_held(snapshot, &chain, checkpoint).await {
            Ok(()) => {
                exported.push(as_of(&chain, checkpoint));
                stored.insert(chain.origin.clone(), chain);
            }
            // Its successor explains the difference, and cites the head where it ended.
            Err(error)
                if matches!(error.kind(), ErrorKind::Forked | ErrorKind::Pruned)
                    && evidence::may_have_ended(logs, chain.origin.log()) =>
            {
                exported.push(chain);
            }
            Err(error) => return Err(error),
        }
    }
    if exported.is_empty() {
        return Err(Error::invalid("none of the checkpoints is for a chain of this export"));
    }
    Ok(CutOff { exported, stored })
}

struct Exporter<'a> {
    snapshot: Box<dyn Snapshot>,
    export: &'a Export,
    logs: Vec<Log>,
    handovers: Vec<Handover>,
    with_citations: bool,
    cosigned: Cosigned,
    sink: &'a mut dyn Sink,
    out: Vec<u8>,
    entries: u64,
    passed: u64,
    total: u64,
}

impl Exporter<'_> {
    async fn chain(&mut self, stored: &Chain, chain: &Chain) -> Result<()> {
        let (Query { filter, seqs, .. }, size) = (&self.export.query, chain.head.size());
        let mut seqs = chain.retained(*seqs);
        if filter.is_empty() && !seqs.is_empty() {
            seqs = *seqs.start()..=tree::run_end(&mut *self.snapshot, chain, *seqs.end()).await?;
        }
        // A chain that ends before the range still shows its checkpoint, or it would seem gone.
        if seqs.is_empty() && (!filter.is_empty() || *seqs.end() < size) {
            let has_lines = self.citations(stored).await?;
            return if has_lines { self.tie(stored, chain).await } else { Ok(()) };
        }
        let with_citations = self.with_citations;
        let selection = Selection { seqs, filter, with_citations, is_store: false };
        let Evidence { entries, faults } =
            evidence::gather(&mut *self.snapshot, stored, &selection).await?;
        let cosigned = self.cosigned.take(&mut *self.snapshot, chain).await?;
        let (covered, later): (Vec<_>, Vec<_>) =
            entries.iter().partition(|entry| entry.seq <= size);
        self.with_proofs(chain, &cosigned, &covered).await?;
        self.with_proofs(stored, &[], &later).await?;

        let before = self.entries;
        match filter.is_empty() {
            true => self.linked(chain, selection.seqs, &cosigned, &faults).await?,
            false => self.selected(chain, selection.seqs, &cosigned).await?,
        }
        let has_lines = filter.is_empty() || self.entries > before || !entries.is_empty();
        // The present head vouches for later entries, and for what a retired key has signed.
        let is_cut_off = size < stored.head.size() && has_lines;
        if is_cut_off && (!later.is_empty() || self.has_retired_signer(&chain.checkpoint()?)) {
            self.tie(stored, chain).await?;
        }
        Ok(())
    }

    /// Proves that the stored head extends the exported one, if that is an earlier one.
    async fn tie(&mut self, stored: &Chain, exported: &Chain) -> Result<()> {
        let size = exported.head.size();
        if size < stored.head.size() {
            let (head, earlier) = (stored.checkpoint()?, exported.checkpoint()?);
            let proof = tree::consistency(&mut *self.snapshot, stored, size, head.size()).await?;
            export::write_extension(&mut self.out, &head, earlier.tree(), &proof);
        }
        Ok(())
    }

    fn has_retired_signer(&self, checkpoint: &Checkpoint) -> bool {
        self.handovers.iter().any(|note| retires(note, checkpoint))
    }

    /// Writes a run of entries, with the base line before it and the checkpoints after it.
    async fn linked(
        &mut self,
        chain: &Chain,
        seqs: RangeInclusive<u64>,
        cosigned: &[Checkpoint],
        faults: &[Fault],
    ) -> Result<()> {
        let (origin, size) = (&chain.origin, chain.head.size());
        let (from, to) = (*seqs.start().min(&size.saturating_add(1)), *seqs.end());
        if from > 1 {
            let (tree, hash) = tree::edge(&mut *self.snapshot, chain, from - 1).await?;
            export::write_base(&mut self.out, origin, &tree, hash);
        }
        // The successor of an ended log has acknowledged whatever was wrong in it.
        let faulty = match evidence::may_have_ended(&self.logs, origin.log()) {
            true => RangeSet::of(1, size),
            false => faults.iter().map(|fault| (fault.from, fault.to.max(fault.from))).collect(),
        };
        let (mut pages, mut has_base) = (Pages::new(seqs.clone()), from > 1);
        while let Some(page) = pages.next(&mut *self.snapshot, chain, Filter::NONE).await? {
            // Without a base line, a chain that has lost its first entry would look like a range.
            if !std::mem::replace(&mut has_base, true) && page.get(0).is_some_and(|one| one.seq > 1)
            {
                export::write_base(&mut self.out, origin, &Frontier::default(), Hash::ZERO);
            }
            for entry in page.iter() {
                match faulty.overlaps(entry.seq, entry.seq) {
                    true => evidence::write_as_stored(&mut self.out, origin, &entry),
                    false => export::write_entry(&mut self.out, &entry, None),
                }
            }
            self.passed_page(page.len(), *pages.seqs.start() - from).await?;
        }
        self.passed = self.passed.saturating_add(length(&seqs));
        for checkpoint in cosigned.iter().filter(|cosigned| cosigned.size() >= from - 1) {
            self.checkpoint(chain, checkpoint.as_str(), to, checkpoint.size()).await?;
        }
        self.checkpoint(chain, &chain.head.checkpoint(origin)?, to, size).await
    }

    /// Writes the entries that match, each with its proof.
    async fn selected(
        &mut self,
        chain: &Chain,
        seqs: RangeInclusive<u64>,
        cosigned: &[Checkpoint],
    ) -> Result<()> {
        let (filter, mut pages) = (&self.export.query.filter, Pages::new(seqs.clone()));
        while let Some(page) = pages.next(&mut *self.snapshot, chain, filter).await? {
            let mut matches = Vec::new();
            for entry in page.iter().filter(|entry| !filter.rules_out(entry)) {
                let fields = entry.fields();
                if fields.is_ok() || !may_skip(&mut *self.snapshot, chain, &entry).await? {
                    matches.extend(filter.matches(&fields?).then_some(entry));
                }
            }
            self.with_proofs(chain, cosigned, &matches).await?;
            self.passed_page(matches.len(), pages.seqs.start() - seqs.start()).await?;
        }
        self.passed = self.passed.saturating_add(length(&seqs));
        Ok(())
    }

    async fn passed_page(&mut self, written: usize, passed_in_chain: u64) -> Result<()> {
        self.entries += written as u64;
        self.flush().await?;
        self.export.progress.report(self.passed.saturating_add(passed_in_chain), self.total);
        Ok(())
    }

    /// Writes the citations of those of the tenants' chains that are not exported.
    async fn other_citations(&mut self, exported: &[Chain]) -> Result<()> {
        let in_any_log = Scope { log: None, ..self.export.query.listed_scope() };
        for chain in super::chains(&mut *self.snapshot, &in_any_log).await? {
            let is_exported =
                exported.binary_search_by(|one| one.origin.cmp(&chain.origin)).is_ok();
            if !is_exported && self.export.query.covers_tenant(&chain.origin) {
                self.citations(&chain).await?;
            }
        }
        Ok(())
    }

    /// Writes a chain's citations, and tells whether it has any.
    async fn citations(&mut self, chain: &Chain) -> Result<bool> {
        if !self.with_citations {
            return Ok(false);
        }
        let found = evidence::citations(&mut *self.snapshot, chain, chain.held()).await?;
        self.with_proofs(chain, &[], &found.iter().collect::<Vec<_>>()).await?;
        if found.is_empty() {
            return Ok(false);
        }
        // The witnesses vouch for an ended log through its successor.
        let mut cosigned = Cosigned::read(&mut *self.snapshot, std::slice::from_ref(chain)).await?;
        for checkpoint in cosigned.take(&mut *self.snapshot, chain).await? {
            export::write_extension(&mut self.out, &checkpoint, checkpoint.tree(), &[]);
            self.tie(chain, &as_of(chain, &checkpoint)).await?;
        }
        Ok(true)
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
        entries: &[RawEntry<'_>],
    ) -> Result<()> {
        let is_visible = |entry: &&RawEntry<'_>| self.export.visible.matches_stored(entry);
        let entries: Vec<_> = entries.iter().filter(is_visible).collect();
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
