//! All that is known of one chain while it is being verified.

use std::collections::{BTreeSet, HashSet, VecDeque};

use super::{
    acknowledged::Acknowledgement,
    claims::Claims,
    dates::Dates,
    examine::{Examined, Fault},
    findings::{Added, Findings},
    history::{History, Scratch},
    keyring::Keyring,
    links::Unsettled,
    options::Verify,
    removals::Removal,
    report::ProblemKind,
    standalone::Standalone,
    witnesses::Witnessing,
};
use crate::{
    Checkpoint, Hash, Origin, Timestamp, merkle::Frontier, query::Seqs, ranges::RangeSet,
    system::Archived,
};

/// What all chains of one verification share.
pub(super) struct Context {
    pub(super) options: Verify,
    pub(super) keyring: Keyring,
    pub(super) source: Source,
    /// Where hashes are kept; a store delivers nothing twice and needs none.
    pub(super) scratch: Option<Box<dyn Scratch>>,
    /// Damaged lines that cannot be trusted to say where they belong. The next gap claims them.
    pub(super) loose: VecDeque<Loose>,
    /// How often base lines have skipped entries.
    pub(super) gaps: u32,
    /// The handover notes that a store keeps.
    pub(super) stored_notes: HashSet<String>,
    /// What successor entries say: the log that has ended, and a chain's last head there.
    pub(super) cited: Vec<(String, Option<Checkpoint>)>,
    /// Those logs, once all chains have been read.
    pub(super) ended: BTreeSet<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Source {
    Files,
    Store,
    /// A store that drops its oldest entries by design.
    Ring,
}

#[derive(Debug)]
pub(super) struct Loose {
    /// The file and line.
    pub(super) place: String,
    /// The number and id that it shows.
    pub(super) seq: Option<u64>,
    pub(super) id: Option<String>,
    pub(super) hashes: [Option<Hash>; 2],
    pub(super) found: Option<Hash>,
    pub(super) fault: Fault,
}

/// Where a chain's entries begin.
#[derive(Debug)]
pub(super) struct Start {
    pub(super) size: u64,
    /// The tree and last hash there, if they were given.
    pub(super) edge: Option<(Frontier, Hash)>,
}

/// A count of entries, with the first and last.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tally {
    pub(super) count: u64,
    pub(super) first: u64,
    pub(super) last: u64,
}

impl Tally {
    pub(super) fn add(&mut self, seq: u64) {
        self.first = if self.count == 0 { seq } else { self.first.min(seq) };
        self.last = self.last.max(seq);
        self.count += 1;
    }
}

#[derive(Debug)]
pub(super) struct ChainCheck {
    pub(super) origin: Origin,
    /// The range that was asked for, and what dates have narrowed it to as entries passed.
    asked: Seqs,
    pub(super) seqs: Seqs,
    pub(super) start: Option<Start>,
    /// The number of the latest entry placed.
    pub(super) last: u64,
    /// The number of the latest entry read, which is lower while entries are delivered again.
    pub(super) last_read: u64,
    /// The latest entry placed, until the next one or a checkpoint shows which hash it really had.
    pub(super) unsettled: Option<Unsettled>,
    pub(super) last_hash: Option<Hash>,
    pub(super) last_recorded: Option<Timestamp>,
    /// The tree over the settled entries; lost where several are missing.
    pub(super) tree: Option<Frontier>,
    /// Whether a fault has left a leaf in doubt, so that later roots may differ for that reason.
    pub(super) tree_in_doubt: bool,
    /// The stored tree hashes of the unsettled entry.
    pub(super) stored_tree: Vec<u8>,
    pub(super) history: History,
    /// Entries already reported missing.
    pub(super) gaps: RangeSet,
    /// Whether any link has failed, so that a later entry's own signature cannot reach back.
    pub(super) has_broken_link: bool,
    /// Where a base line skips entries, each side of the gap is verified as a chain of its own.
    pub(super) follows_a_gap: bool,
    pub(super) precedes_a_gap: bool,
    pub(super) claims: Claims,
    pub(super) witnessing: Witnessing,
    pub(super) dates: Dates,
    /// The linked entries in the range.
    pub(super) linked: Tally,
    pub(super) standalone: Standalone,
    pub(super) missing_parts: [RangeSet; 2],
    pub(super) removals: Vec<Removal>,
    /// How many of those came with the linked entries. Later ones come with what follows a gap.
    pub(super) own_removals: usize,
    pub(super) archived: Vec<Archived>,
    pub(super) acknowledgements: Vec<Acknowledgement>,
    /// Problems of single entries, which a later start of the range makes irrelevant.
    pub(super) entry_findings: Findings,
    pub(super) chain_findings: Findings,
    /// Stored tree hashes that differ from a tree in doubt. They count if it proves right.
    pub(super) doubtful_findings: Findings,
    /// Whether a mirror has it, and whether that is still on its way to a genuine checkpoint.
    pub(super) is_copy: bool,
    pub(super) is_unfinished: bool,
    /// Whether the store was too damaged to read to the end.
    pub(super) is_unreadable: bool,
    /// The entry that was last found tampered with, so that each is reported once.
    pub(super) last_fault: Option<u64>,
    /// Whether an entry after the range has a fault.
    pub(super) has_unreported_fault: bool,
}

impl ChainCheck {
    pub(super) fn new(origin: Origin, seqs: Seqs) -> Self {
        Self {
            origin,
            asked: seqs,
            seqs,
            start: None,
            last: 0,
            last_read: 0,
            unsettled: None,
            last_hash: None,
            last_recorded: None,
            tree: None,
            tree_in_doubt: false,
            stored_tree: Vec::new(),
            history: History::default(),
            gaps: RangeSet::default(),
            has_broken_link: false,
            follows_a_gap: false,
            precedes_a_gap: false,
            dates: Dates::default(),
            claims: Claims::default(),
            linked: Tally::default(),
            standalone: Standalone::default(),
            missing_parts: Default::default(),
            removals: Vec::new(),
            entry_findings: Findings::default(),
            chain_findings: Findings::default(),
            last_fault: None,
            has_unreported_fault: false,
            witnessing: Witnessing::default(),
            own_removals: 0,
            doubtful_findings: Findings::default(),
            is_copy: false,
            is_unfinished: false,
            is_unreadable: false,
            archived: Vec::new(),
            acknowledgements: Vec::new(),
        }
    }

    /// Ends this chain before a gap, and gives the one that goes on after entry `size`.
    pub(super) fn split(&mut self, context: &Context, size: u64) -> Self {
        let from = self.last + 1;
        if size >= self.seqs.from && from <= self.seqs.to {
            let what = format!("the files do not hold {}", super::words::entries(from, size));
            self.incomplete(context, Some(from), what);
        }
        self.precedes_a_gap = true;
        let mut next = Self { follows_a_gap: true, ..Self::new(self.origin.clone(), self.asked) };
        // Moved rather than copied, or many gaps would take memory by their square.
        next.claims.open = self.claims.pass_on(size);
        next.witnessing = self.witnessing.pass_on(&next.claims.open);
        next.removals = self.removals.split_off(self.own_removals.min(self.removals.len()));
        for size in next.removals.iter().filter_map(|removal| removal.proved_in) {
            let tree = self.standalone.trees.get(&size).map(|tree| tree.unconfirmed());
            next.standalone.trees.extend(tree.map(|tree| (size, tree)));
        }
        next
    }

    /// Reports a problem of the entries `from` to `to`, if they are in the range or next to it.
    pub(super) fn entry_problem(
        &mut self,
        kind: ProblemKind,
        (from, to): (u64, u64),
        id: Option<&str>,
        message: String,
    ) -> Added<'_> {
        let is_after = from.saturating_sub(1) > self.seqs.to;
        self.has_unreported_fault |= is_after;
        if is_after || to.saturating_add(1) < self.seqs.from {
            return Added::NONE;
        }
        let is_again = self.last_fault == Some(from) || self.gaps.overlaps(from, from);
        self.last_fault = Some(from).filter(|_| kind.is_tampering()).or(self.last_fault);
        let findings = &mut self.entry_findings;
        let findings =
            if is_again && findings.corrupted > 0 { findings.following() } else { findings };
        findings.add(kind, Some(&self.origin), Some(from), id, message)
    }

    pub(super) fn report_own_fault(&mut self, entry: &Examined<'_>, seq: u64) {
        if let Some((kind, what)) = &entry.fault {
            // With the hash before it, since a damaged entry no longer vouches for that.
            let found = [entry.found.or(entry.hashes[1]), self.last_hash];
            let message = format!("entry {seq} {what}");
            let added = self.entry_problem(*kind, (seq, seq), entry.id.as_deref(), message);
            if kind.is_tampering() {
                added.pinned(seq, &found);
            }
        }
    }

    pub(super) fn chain_problem(
        &mut self,
        kind: ProblemKind,
        seq: Option<u64>,
        message: String,
    ) -> Added<'_> {
        self.chain_findings.add(kind, Some(&self.origin), seq, None, message)
    }

    /// Reports missing evidence. After a fault that is no news, until the fault is acknowledged.
    pub(super) fn unproven(
        &mut self,
        kind: ProblemKind,
        seq: Option<u64>,
        message: String,
    ) -> Added<'_> {
        match self.corrupted() {
            0 => self.chain_problem(kind, seq, message),
            _ => self.chain_findings.following().add(kind, Some(&self.origin), seq, None, message),
        }
    }

    pub(super) fn corrupted(&self) -> u64 {
        self.entry_findings.corrupted + self.chain_findings.corrupted
    }
}
