//! What acknowledgement entries excuse.

use std::collections::HashMap;

use super::{
    chain::{ChainCheck, Context},
    examine::Examined,
    report::{Acknowledged, Problem, ProblemKind::MissingPart},
};
use crate::{
    Timestamp,
    fault::{Fault, FaultKey},
    merkle::Frontier,
};

/// An acknowledgement entry that is sound in itself.
#[derive(Clone, Debug)]
pub(super) struct Acknowledgement {
    faults: Vec<Fault>,
    entry: Acknowledged,
    /// For one that stood alone, the size of the tree that proved it.
    proved_in: Option<u64>,
}

impl ChainCheck {
    pub(super) fn acknowledgement(
        &mut self,
        entry: &Examined<'_>,
        seq: u64,
        faults: Vec<Fault>,
        proved_in: Option<u64>,
    ) {
        if entry.fault.is_none() {
            let [by, reason] = entry.said.as_deref().cloned().unwrap_or_default();
            let entry = Acknowledged {
                origin: self.origin.to_string(),
                seq,
                recorded: entry.recorded.unwrap_or(Timestamp::MIN),
                by,
                reason,
                newer_than_checkpoint: false,
            };
            self.acknowledgements.push(Acknowledgement { faults, entry, proved_in });
        }
    }

    /// Forgets one that a fault has left in doubt.
    pub(super) fn doubt_acknowledgement(&mut self, seq: u64) {
        self.acknowledgements.retain(|one| one.entry.seq != seq || one.proved_in.is_some());
    }

    /// Takes up the tree again from an acknowledgement, where damage has lost it. The entry's own
    /// link and its faults' digests then vouch for what lies before.
    ///
    /// The entry's leaf must go in at once: until then, the tree is only its word.
    pub(super) fn resume_tree(&mut self, tree: Frontier) {
        // A fault past the range is not reported, so nothing would tie the range to this entry.
        if self.has_unreported_fault || self.tree.is_some() && !self.tree_in_doubt {
            return;
        }
        if self.tree.as_ref() != Some(&tree) {
            self.give_up_claims_before(tree.size() + 1);
            self.history.break_run();
            self.doubtful_findings = Default::default();
        }
        (self.tree, self.tree_in_doubt) = (Some(tree), false);
    }

    /// Those that a checkpoint covers, and a trusted key if the caller gave any.
    pub(super) fn attested_acknowledgements(&mut self, context: &Context) -> Vec<Acknowledgement> {
        let mut found = std::mem::take(&mut self.acknowledgements);
        found.retain_mut(|Acknowledgement { entry, proved_in, .. }| {
            let is_anchored = self.is_anchored(entry.seq, *proved_in);
            entry.newer_than_checkpoint = !context.options.checkpoints.is_empty() && !is_anchored;
            let is_confirmed = match proved_in.and_then(|size| self.standalone.trees.get(&size)) {
                Some(tree) => tree.confirmed,
                None => entry.seq <= self.claims.confirmed_through,
            };
            is_confirmed && self.is_attested(context, entry.seq, *proved_in)
        });
        found
    }
}

/// The acknowledged faults of one verification, each with the entries that it may reach.
#[derive(Default)]
pub(super) struct Excuses(HashMap<FaultKey, Vec<(u64, u64, Acknowledged)>>);

impl Excuses {
    pub(super) fn add(&mut self, Acknowledgement { faults, entry, .. }: Acknowledgement) {
        for Fault { key, from, to } in faults {
            self.0.entry(key).or_default().push((from, to, entry.clone()));
        }
    }

    pub(super) fn find(&self, problem: &Problem) -> Option<Acknowledged> {
        let fault = Fault::of(problem).filter(|_| !self.0.is_empty())?;
        // A range, or a pruning, can start inside a run of missing parts.
        let may_start_later = fault.is(&[MissingPart]);
        let covers = |(from, to, _): &&(u64, u64, Acknowledged)| {
            (*from == fault.from || may_start_later && *from < fault.from) && fault.to <= *to
        };
        self.0.get(&fault.key)?.iter().find(covers).map(|(.., entry)| entry.clone())
    }
}
