//! Proves the entries that a search has found, for a client that checks them itself.
//!
//! Nothing here is checked first. The client must get whatever the store holds, so that it can name
//! the entry that was altered.

use std::{collections::BTreeMap, slice::from_ref};

use sealog_format::{
    export,
    field::Part,
    line::Line,
    ranges::RangeSet,
    system::{self, System},
};

use super::{Pages, evidence, tree};
use crate::{
    Checkpoint, Entry, Error, ErrorKind, Field, Handover, Hash, Origin, Result,
    store::{Chain, Filter, Log, Page, RawEntry, Snapshot, Store},
};

/// An entry on its way to a client.
#[derive(Debug)]
pub struct Found {
    origin: Origin,
    seq: u64,
    /// For each part, whether the entry was written with it and has lost it.
    lacks: [bool; 2],
    /// Its line of an export, which is a JSON object.
    pub line: String,
}

impl Found {
    /// If the data part has more than `most_bytes`, the line has only its size, under `omitted`.
    pub fn new(entry: &Entry, most_bytes: usize) -> Self {
        let lacks = [Field::ActorId, Field::Details].map(|field| entry.is_erased(field));
        let line = abridged(entry.as_line(), most_bytes).unwrap_or_else(|| entry.as_line().into());
        Self { origin: entry.origin().clone(), seq: entry.seq(), lacks, line }
    }
}

fn abridged(line: &str, most_bytes: usize) -> Option<String> {
    let parsed = (line.len() > most_bytes).then(|| Line::parse(line.as_bytes()))?;
    let Ok(Line::Entry(entry)) = parsed else { return None };
    let bytes = entry.parts[Part::Data as usize]?.len();
    let write = |raw: RawEntry<'_>| line_with(raw, [raw.actor, None]);
    let mut line = (bytes > most_bytes).then(|| entry.as_stored(write))??;
    add_member(&mut line, "omitted", &format!("{{\"data\":{bytes}}}"));
    Some(line)
}

/// An entry's line, with only these parts.
fn line_with<'a>(mut entry: RawEntry<'a>, parts: [Option<&'a [u8]>; 2]) -> String {
    [entry.actor, entry.data] = parts;
    let mut line = Vec::new();
    export::write_entry(&mut line, &entry, None);
    String::from_utf8_lossy(line.trim_ascii_end()).into()
}

fn add_member(object: &mut String, name: &str, json: &str) {
    object.pop();
    object.extend([",\"", name, "\":", json, "}"]);
}

/// What a client needs beside the proofs.
#[derive(Debug, Default)]
pub struct Support {
    /// Each change of key.
    pub handovers: Vec<Handover>,
    /// The lines of the entries that erased parts or ended a log. They have proofs but no parts, so
    /// they name nobody.
    pub evidence: Vec<String>,
}

/// Adds its proof to each line. An entry gets none if its chain is too damaged, or has just lost it.
pub async fn prove_found(store: &dyn Store, found: &mut [Found]) -> Result<Support> {
    let mut snapshot = view(store).await?;
    let logs = snapshot.logs().await?;
    let handovers = logs.iter().flat_map(Log::readable_handovers).collect();
    let mut support = Support { handovers, evidence: Vec::new() };
    let mut by_chain = BTreeMap::<_, Vec<_>>::new();
    found.iter_mut().for_each(|one| by_chain.entry(one.origin.clone()).or_default().push(one));
    let origins: Vec<_> = by_chain.keys().cloned().collect();
    for chain in snapshot.chains(Some(&origins)).await? {
        let mut own = by_chain.remove(&chain.origin).unwrap_or_default();
        own.retain(|one| chain.held().contains(&one.seq));
        let erasures = erasures(&mut *snapshot, &chain, &own).await?;
        support.evidence.extend(records(&mut *snapshot, &chain, &erasures).await?);
        let lines = own.into_iter().map(|one| (one.seq, &mut one.line));
        add_proofs(&mut *snapshot, &chain, lines.collect()).await?;
        support.evidence.extend(citations(&mut *snapshot, &logs, &chain.origin).await?);
    }
    support.evidence.sort_unstable();
    support.evidence.dedup();
    Ok(support)
}

/// A snapshot of the ring is a copy, which would cost more than the proofs.
async fn view(store: &dyn Store) -> Result<Box<dyn Snapshot>> {
    if store.in_memory().is_some() { store.latest().await } else { store.snapshot().await }
}

async fn add_proofs(
    snapshot: &mut dyn Snapshot,
    chain: &Chain,
    lines: Vec<(u64, &mut String)>,
) -> Result<()> {
    let Ok(head) = chain.checkpoint() else { return Ok(()) };
    let (seqs, lines): (Vec<_>, Vec<_>) =
        lines.into_iter().filter(|(seq, _)| (1..=head.size()).contains(seq)).unzip();
    let proofs = match tree::inclusions(snapshot, chain, &seqs, &head).await {
        Err(error) if error.kind() == ErrorKind::Damaged => return Ok(()),
        proofs => proofs?,
    };
    for (line, proof) in lines.into_iter().zip(proofs) {
        add_member(line, "proof", crate::Json::string(&proof.to_string()).as_str());
    }
    Ok(())
}

/// The lines of a chain's own entries, with their proofs and without their parts.
async fn records(snapshot: &mut dyn Snapshot, chain: &Chain, page: &Page) -> Result<Vec<String>> {
    let mut lines: Vec<_> = page.iter().map(|entry| line_with(entry, [None, None])).collect();
    add_proofs(snapshot, chain, page.iter().map(|one| one.seq).zip(&mut lines).collect()).await?;
    Ok(lines)
}

/// The chain's erase entries that name a part which one of these entries lacks.
async fn erasures(snapshot: &mut dyn Snapshot, chain: &Chain, own: &[&mut Found]) -> Result<Page> {
    let lacking = |part: usize| own.iter().filter(move |one| one.lacks[part]).map(|one| one.seq);
    let missing: [RangeSet; 2] = [0, 1].map(|part| lacking(part).map(|seq| (seq, seq)).collect());
    let mut erasures = Page::default();
    let Some(first) = lacking(0).chain(lacking(1)).min() else { return Ok(erasures) };
    let explains = |entry: &RawEntry<'_>| match evidence::said(entry) {
        Some(System::Erase(erased)) => {
            missing.iter().zip(&erased).any(|(missing, erased)| !missing.within(erased).is_empty())
        }
        _ => false,
    };
    let (actions, mut pages) =
        (Filter::of_actions(&[system::ERASE]), Pages::new(first..=chain.head.size()));
    while let Some(page) = pages.next(snapshot, chain, &actions).await? {
        page.iter().filter(explains).for_each(|entry| erasures.push(entry));
    }
    Ok(erasures)
}

/// If a chain's log has ended, what the tenant's chains in the other logs say of that.
async fn citations(snapshot: &mut dyn Snapshot, logs: &[Log], of: &Origin) -> Result<Vec<String>> {
    if !evidence::may_have_ended(logs, of.log()) {
        return Ok(Vec::new());
    }
    let others = logs.iter().filter(|log| log.name != of.log());
    let others: Vec<_> = others.map(|log| Origin::new(&log.name, &of.tenant())).collect();
    let mut lines = Vec::new();
    for chain in snapshot.chains(Some(&others)).await? {
        let (all, mut citing) =
            (evidence::citations(snapshot, &chain, chain.held()).await?, Page::default());
        // An acknowledgement's faults can name other tenants.
        let is_safe =
            |one: &RawEntry<'_>| !matches!(evidence::said(one), Some(System::Acknowledge(..)));
        all.iter().filter(is_safe).for_each(|entry| citing.push(entry));
        lines.extend(records(snapshot, &chain, &citing).await?);
    }
    Ok(lines)
}

/// The chain's present checkpoint, if it has entries.
pub async fn checkpoint_of(store: &dyn Store, origin: &Origin) -> Result<Option<Checkpoint>> {
    let chains = store.latest().await?.chains(Some(from_ref(origin))).await?;
    chains.first().map(Chain::checkpoint).transpose()
}

/// How the trees of two sizes of a chain are related.
#[derive(Debug)]
pub enum Growth {
    /// The proof that the larger tree extends the smaller one.
    Proof(Vec<Hash>),
    /// The hashes of the smaller tree are gone. This has the latest entry that records a pruning.
    Pruned(Support),
}

/// Proves that the chain's tree of size `to` extends its tree of size `from`, which is no larger.
///
/// # Errors
/// [`Forked`](ErrorKind::Forked) if the chain is shorter than `to`.
pub async fn prove_growth(
    store: &dyn Store,
    origin: &Origin,
    from: u64,
    to: u64,
) -> Result<Growth> {
    let mut snapshot = view(store).await?;
    let chain = snapshot.chains(Some(from_ref(origin))).await?.pop();
    let size = chain.as_ref().map_or(0, |chain| chain.head.size());
    if size < to {
        let message = format!("the chain has {size} entries, which is fewer than {to}");
        return Err(Error::new(ErrorKind::Forked, message));
    }
    match chain.filter(|_| 0 < from && from < to) {
        None => Ok(Growth::Proof(Vec::new())),
        Some(chain) if from >= chain.base.size() => {
            tree::consistency(&mut *snapshot, &chain, from, to).await.map(Growth::Proof)
        }
        Some(chain) => {
            let latest = evidence::latest_pruning(&mut *snapshot, &chain).await?;
            let mut evidence = records(&mut *snapshot, &chain, &latest).await?;
            let logs = snapshot.logs().await?;
            evidence.extend(citations(&mut *snapshot, &logs, origin).await?);
            let handovers = logs.iter().flat_map(Log::readable_handovers).collect();
            Ok(Growth::Pruned(Support { handovers, evidence }))
        }
    }
}
