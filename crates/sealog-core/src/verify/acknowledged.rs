//! What acknowledgement entries excuse.

use std::collections::HashMap;

use super::{
    chain::{ChainCheck, Context},
    examine::Examined,
    keyring::Keyring,
    report::{Acknowledged, Problem},
};
use crate::{
    Origin, Timestamp,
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
    pub(super) fn resume_tree(&mut self, tree: Frontier) {
        // A fault past the range is not reported, so nothing would tie the range to this entry.
        if self.has_unreported_fault || self.tree.is_some() && !self.tree_in_doubt {
            return;
        }
        if self.tree.as_ref() != Some(&tree) {
            self.give_up_claims_before(tree.size() + 1);
            self.history.break_run();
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

/// The acknowledged faults of one verification, each with the last entry that it may reach.
#[derive(Default)]
pub(super) struct Excuses(HashMap<FaultKey, Vec<(u64, Acknowledged)>>);

impl Excuses {
    pub(super) fn add(&mut self, keyring: &Keyring, acknowledgement: Acknowledgement) {
        let Acknowledgement { faults, entry, .. } = acknowledgement;
        let own = Origin::from(entry.origin.as_str());
        for fault in faults {
            if fault.origin().is_none_or(|origin| keyring.speaks_for(own.log(), origin.log())) {
                self.0.entry(fault.key).or_default().push((fault.to, entry.clone()));
            }
        }
    }

    pub(super) fn find(&self, problem: &Problem) -> Option<Acknowledged> {
        let fault = Fault::of(problem).filter(|_| !self.0.is_empty())?;
        let covering = self.0.get(&fault.key)?.iter().find(|(to, _)| fault.to <= *to);
        covering.map(|(_, entry)| entry.clone())
    }
}
