//! Decides which other entries must travel with a selection, so that the selection verifies.
//!
//! Verifying a store, exporting, archiving and forwarding all ask here.
//!
//! | The selection | Needs |
//! |---|---|
//! | Lacks parts | The erase entries that name those parts |
//! | Is a run that starts at the lower edge | The latest prune entry |
//! | Has a fault | The entries that acknowledge the fault |
//! | Is of an ended log | The later logs' *citations*: their successor entries, and what they acknowledge, remove or archive of other chains |

use std::ops::RangeInclusive;

use sealog_format::{
    entry::Fields,
    export,
    fault::Fault,
    field::Part,
    line::Line,
    ranges::RangeSet,
    system::{self, System},
};
use sealog_verify::{Scope, is_sound};

use super::{Pages, acknowledged, tree};
use crate::{
    Field, Hash, Origin,
    ProblemKind::{MissingPart, OtherKey, RetiredKey, SearchMismatch, UnerasedPart, Unsigned},
    Result,
    store::{Chain, Filter, Log, Page, RawEntry, Snapshot},
};

/// What is read of one chain, and for whom.
pub(crate) struct Selection<'a> {
    pub(crate) seqs: RangeInclusive<u64>,
    pub(crate) filter: &'a Filter,
    /// Whether the chain's citations are needed too.
    pub(crate) with_citations: bool,
    /// Whether the store itself is verified. It must also lack every part that was erased.
    pub(crate) is_store: bool,
}

impl Selection<'_> {
    /// No entries, but the chain's citations.
    pub(crate) const CITATIONS: Self = Self {
        seqs: RangeInclusive::new(1, 0),
        filter: Filter::NONE,
        with_citations: true,
        is_store: true,
    };
}

/// What a selection needs.
#[derive(Default)]
pub(crate) struct Evidence {
    /// The entries that the selection does not hold itself, oldest first.
    pub(crate) entries: Page,
    /// The acknowledged faults in or next to a run.
    pub(crate) faults: Vec<Fault>,
}

/// Whether a log may have ended. A mirror writes none of its logs, so it cannot tell.
pub(crate) fn may_have_ended(logs: &[Log], name: &str) -> bool {
    logs.len() > 1 && !logs.iter().any(|log| log.is_written && log.name == name)
}

/// Whether any of the chains in scope may be cited by another log.
pub(crate) fn needs_citations(logs: &[Log], scope: &Scope) -> bool {
    logs.len() > 1 && scope.log.as_ref().is_none_or(|log| may_have_ended(logs, log))
}

/// What one of the log's own entries says. An unreadable entry says nothing.
pub(crate) fn said(entry: &RawEntry<'_>) -> Option<System> {
    let fields = entry.fields().ok().filter(|fields| !fields.record.system.is_empty())?;
    System::parse(&fields.get(Field::Action)?, fields.record.system, entry.seq)
}

/// The actions of the entries that can be citations.
const CITING: [&str; 6] = [
    system::SUCCESSOR,
    system::ACKNOWLEDGE,
    system::PRUNE,
    system::ERASE,
    system::ARCHIVE,
    system::EXPIRE,
];

fn is_citation(said: &System, holder: &Origin) -> bool {
    match said {
        System::Acknowledge(faults, _) => faults.iter().any(|f| f.key.origin != holder.as_str()),
        _ => matches!(said, System::Successor(_) | System::OfEndedLog(..)),
    }
}

/// The citations among some of a chain's entries.
pub(crate) async fn citations(
    snapshot: &mut dyn Snapshot,
    chain: &Chain,
    seqs: RangeInclusive<u64>,
) -> Result<Page> {
    let actions = Filter::of_actions(&CITING);
    let (mut found, mut pages) = (Page::default(), Pages::new(seqs));
    while let Some(page) = pages.next(snapshot, chain, &actions).await? {
        for entry in page.iter().filter(|entry| actions.matches_stored(entry)) {
            if said(&entry).is_some_and(|said| is_citation(&said, &chain.origin)) {
                found.push(entry);
            }
        }
    }
    Ok(found)
}

/// Finds what a selection needs in its own chain.
pub(crate) async fn gather(
    snapshot: &mut dyn Snapshot,
    chain: &Chain,
    selection: &Selection<'_>,
) -> Result<Evidence> {
    let Selection { seqs, filter, with_citations, is_store } = selection;
    let (from, to, is_run) = (*seqs.start(), *seqs.end(), filter.is_empty());
    let is_selected =
        |entry: &RawEntry<'_>| seqs.contains(&entry.seq) && filter.matches_stored(entry);
    // Whoever writes lines must know of the faults that the run itself acknowledges.
    let first = if is_run && *is_store { to.saturating_add(1) } else { from };
    let first = first.max(*chain.held().start());
    let mut evidence = Evidence::default();
    if *with_citations {
        let earlier = citations(snapshot, chain, *chain.held().start()..=first - 1).await?;
        earlier.iter().filter(|one| !is_selected(one)).for_each(|one| evidence.entries.push(one));
    }

    let is_at_lower_edge = is_run && chain.base.size() > 0 && from - 1 == chain.base.size();
    let actions = [
        (system::ERASE, !seqs.is_empty()),
        (system::ACKNOWLEDGE, is_run || !seqs.is_empty()),
        (system::PRUNE, is_at_lower_edge),
    ];
    let actions: Vec<_> = match with_citations {
        true => CITING.into(),
        false => actions.iter().filter(|one| one.1).map(|one| one.0).collect(),
    };
    if actions.is_empty() {
        return Ok(evidence);
    }
    let actions = Filter::of_actions(&actions);
    let (mut later, mut missing, mut has_prune) = (Page::default(), None, false);
    let mut pages = Pages { descending: true, ..Pages::new(first..=chain.head.size()) };
    while let Some(page) = pages.next(snapshot, chain, &actions).await? {
        for entry in page.iter().filter(|entry| actions.matches_stored(entry)) {
            let Some(said) = said(&entry) else { continue };
            let is_cited = *with_citations && is_citation(&said, &chain.origin);
            let explains = match said {
                System::Prune(..) => is_at_lower_edge && !std::mem::replace(&mut has_prune, true),
                System::Erase(_) if seqs.is_empty() || is_selected(&entry) => false,
                System::Erase(erased) if *is_store => {
                    erased.iter().any(|part| part.overlaps(from, to))
                }
                System::Erase(erased) => {
                    if missing.is_none() {
                        missing = Some(missing_parts(snapshot, chain, seqs, filter).await?);
                    }
                    let mut pairs = missing.iter().flatten().zip(&erased);
                    pairs.any(|(missing, erased)| !missing.within(erased).is_empty())
                }
                System::Acknowledge(faults, _) if is_run && to > 0 => {
                    let known = evidence.faults.len();
                    let near =
                        faults.into_iter().filter(|fault| touches(fault, &chain.origin, seqs));
                    evidence.faults.extend(near);
                    evidence.faults.len() > known
                }
                System::Acknowledge(faults, _) if !is_run => {
                    acknowledged::concern(snapshot, chain, &faults, seqs, filter).await?
                }
                _ => false,
            };
            if (explains || is_cited) && !is_selected(&entry) {
                later.push(entry);
            }
        }
    }
    later.iter().rev().for_each(|entry| evidence.entries.push(entry));
    Ok(evidence)
}

/// What a mirror needs before it takes a run that has faults, or that a retired key has signed.
/// The chain's other evidence reaches it in due course, as linked entries.
#[derive(Default)]
pub(crate) struct Vouchers {
    /// The acknowledged faults, each with the entry at which the tree is known again.
    pub(crate) faults: Vec<(Fault, u64)>,
    /// The chain's own entries that acknowledge them.
    pub(crate) acknowledgements: Page,
    /// If its log has ended, the tenant's other chains with their citations.
    pub(crate) citations: Vec<(Chain, Page)>,
}

impl Vouchers {
    pub(crate) async fn read(
        snapshot: &mut dyn Snapshot,
        logs: &[Log],
        chain: &Chain,
        seqs: RangeInclusive<u64>,
    ) -> Result<Self> {
        let (mut vouchers, origin) = (Self::default(), &chain.origin);
        if may_have_ended(logs, origin.log()) {
            let others = logs.iter().filter(|log| log.name != origin.log());
            let others: Vec<_> =
                others.map(|log| Origin::new(&log.name, &origin.tenant())).collect();
            let mut is_cited = false;
            for other in snapshot.chains(Some(&others)).await? {
                let citations = citations(snapshot, &other, other.held()).await?;
                for said in citations.iter().filter_map(|entry| said(&entry)) {
                    match said {
                        System::Successor(succession) => is_cited |= succession.log == origin.log(),
                        System::Acknowledge(faults, _) => {
                            let near =
                                faults.into_iter().filter(|fault| touches(fault, origin, &seqs));
                            vouchers.faults.extend(near.map(|fault| (fault, chain.head.size())));
                        }
                        _ => {}
                    }
                }
                vouchers.citations.push((other, citations));
            }
            vouchers.citations.retain(|_| is_cited);
        }
        let actions = Filter::of_actions(&[system::ACKNOWLEDGE]);
        let mut pages = Pages::new(*seqs.start()..=chain.head.size());
        while let Some(page) = pages.next(snapshot, chain, &actions).await? {
            for entry in page.iter() {
                let Some(System::Acknowledge(mut faults, _)) = said(&entry) else { continue };
                faults.retain(|fault| touches(fault, origin, &seqs));
                if !faults.is_empty() {
                    vouchers.acknowledgements.push(entry);
                }
                vouchers.faults.extend(faults.into_iter().map(|fault| (fault, entry.seq)));
            }
        }
        vouchers.faults.sort_by_key(|(fault, _)| fault.from);
        Ok(vouchers)
    }

    /// How far a run that reaches entry `last` must go on for its tree to be known.
    ///
    /// The next entry's link gives the hash of one damaged entry. After several, only the
    /// acknowledgement states the tree.
    pub(crate) fn whole_through(&self, last: u64) -> u64 {
        let keeps_hashes =
            [MissingPart, UnerasedPart, SearchMismatch, Unsigned, OtherKey, RetiredKey];
        let breaks = self.faults.iter().filter(|(fault, _)| {
            fault.from > 0 && !keeps_hashes.iter().any(|kind| kind.name() == fault.key.kind)
        });
        let (mut last, mut previous) = (last, None);
        for (fault, known_at) in breaks {
            if fault.from <= last {
                let is_single = fault.from >= fault.to && previous != Some(fault.from - 1);
                last = last.max(if is_single { fault.from.saturating_add(1) } else { *known_at });
            }
            previous = Some(fault.to);
        }
        last
    }
}

/// Whether a fault concerns these entries, their neighbours, or their whole chain.
fn touches(fault: &Fault, origin: &Origin, seqs: &RangeInclusive<u64>) -> bool {
    let is_near =
        fault.from <= seqs.end().saturating_add(1) && fault.to.saturating_add(1) >= *seqs.start();
    fault.key.origin == origin.as_str() && (fault.from == 0 || is_near)
}

/// Writes an entry that may have an acknowledged fault.
///
/// The acknowledgement holds only for the very bytes that the store has, and an ordinary line cannot
/// carry a record that is unreadable, or that names another position than its own.
pub(crate) fn write_as_stored(out: &mut Vec<u8>, origin: &Origin, entry: &RawEntry<'_>) {
    let start = out.len();
    export::write_entry(out, entry, None);
    let text = &out[start..out.len() - 1];
    let is_carried = |read: RawEntry<'_>| {
        let has_same_bytes = read.seq == entry.seq && read.columns()[1..6] == entry.columns()[1..6];
        has_same_bytes && (read.id == entry.id || is_sound(entry))
    };
    let fits = memchr::memchr2(b'\n', b'\r', text).is_none()
        && matches!(Line::parse(text), Ok(Line::Entry(line))
            if line.origin().as_deref() == Some(origin.as_str()) && line.as_stored(is_carried) == Some(true));
    if !fits {
        out.truncate(start);
        export::write_damaged(out, origin, entry);
    }
}

async fn missing_parts(
    snapshot: &mut dyn Snapshot,
    chain: &Chain,
    seqs: &RangeInclusive<u64>,
    filter: &Filter,
) -> Result<[RangeSet; 2]> {
    let mut missing = <[RangeSet; 2]>::default();
    let mut note = |entry: RawEntry<'_>, fields: Fields<'_>| {
        for (part, bytes) in Part::BOTH.into_iter().zip([entry.actor, entry.data]) {
            if bytes.is_none() && fields.had(part) {
                missing[part as usize].insert(entry.seq, entry.seq);
            }
        }
    };
    let mut pages = Pages::new(seqs.clone());
    while let Some(page) = pages.next(snapshot, chain, filter).await? {
        for entry in page.iter() {
            if let Some(fields) = entry.fields().ok().filter(|fields| filter.matches(fields)) {
                note(entry, fields);
            }
        }
    }
    Ok(missing)
}

/// The chain's latest entry that records a pruning of it, if it has one.
pub(crate) async fn latest_pruning(snapshot: &mut dyn Snapshot, chain: &Chain) -> Result<Page> {
    let (prunes, mut latest) = (Filter::of_actions(&[system::PRUNE]), Page::default());
    let mut pages = Pages { descending: true, limit: 16, ..Pages::new(chain.held()) };
    while latest.is_empty()
        && let Some(page) = pages.next(snapshot, chain, &prunes).await?
    {
        let pruning = page.iter().find(|entry| matches!(said(entry), Some(System::Prune(..))));
        pruning.into_iter().for_each(|entry| latest.push(entry));
    }
    Ok(latest)
}

/// Whether an entry that the head vouches for records that the chain was pruned this far.
pub(crate) async fn is_pruned_through(
    snapshot: &mut dyn Snapshot,
    chain: &Chain,
    seq: u64,
) -> Result<bool> {
    let Ok(head) = chain.checkpoint() else { return Ok(false) };
    let latest = latest_pruning(snapshot, chain).await?;
    let Some(entry) = latest.get(0) else { return Ok(false) };
    let proofs = tree::inclusions(snapshot, chain, &[entry.seq], &head).await?;
    let hash = Hash::of_record(entry.record);
    Ok(matches!(said(&entry), Some(System::Prune(removed, _)) if removed.size() >= seq)
        && proofs.iter().all(|proof| proof.includes(hash)))
}
