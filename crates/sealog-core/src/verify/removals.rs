//! What prune and erase entries excuse.

use super::{
    chain::{ChainCheck, Context, Source},
    examine::Examined,
    report::{Erased, ProblemKind::*, Pruned},
    words::entries,
};
use crate::{Hash, field::Part, merkle::Frontier, system::System};

/// A prune or erase entry.
#[derive(Clone, Debug)]
pub(super) struct Removal {
    pub(super) seq: u64,
    what: System,
    /// For one that stood alone, the size of the tree that proved it.
    pub(super) proved_in: Option<u64>,
}

impl ChainCheck {
    /// Takes what one of the log's own entries says.
    pub(super) fn system_entry(
        &mut self,
        context: &mut Context,
        entry: &mut Examined<'_>,
        seq: u64,
        proved_in: Option<u64>,
    ) {
        match entry.system.take().map(|system| *system) {
            Some(what @ (System::Prune(..) | System::Erase(_) | System::Newer)) => {
                self.removals.push(Removal { seq, what, proved_in })
            }
            Some(System::Key(handover)) => {
                context.keyring.learn(&handover);
                if context.source != Source::Files
                    && !context.stored_notes.contains(handover.as_str())
                {
                    let message =
                        format!("entry {seq} changes the key, but the store has lost that note");
                    self.chain_problem(BadHandover, Some(seq), message).pinned(seq, &[]);
                }
            }
            Some(System::Successor(log, head)) => context.cited.push((log, head)),
            Some(System::Acknowledge(faults, _)) => {
                self.acknowledgement(entry, seq, faults, proved_in)
            }
            Some(System::Archive(archived)) => self.archived.push(archived),
            Some(System::Other) | None => {}
        }
    }

    /// Whether a checkpoint that the caller gave covers one of the log's own entries.
    pub(super) fn is_anchored(&self, seq: u64, proved_in: Option<u64>) -> bool {
        match proved_in.and_then(|size| self.standalone.trees.get(&size)) {
            Some(tree) if self.start.is_some() => {
                tree.confirmed && Some(seq) <= self.claims.anchor_checked
            }
            Some(_) => self.claims.anchored_through > 0,
            None => seq <= self.claims.anchored_through,
        }
    }

    /// Whether one of the log's own entries is as well attested as the caller requires.
    pub(super) fn is_attested(&self, context: &Context, seq: u64, proved_in: Option<u64>) -> bool {
        let signed = match proved_in {
            Some(size) => self.is_signed_tree(context, size),
            None => seq <= self.claims.signed_through,
        };
        let evades_anchor =
            Some(seq) <= self.claims.anchor_checked && !self.is_anchored(seq, proved_in);
        (signed || context.options.keys.is_empty()) && !evades_anchor
    }

    /// A removal excuses nothing unless it is attested itself.
    pub(super) fn drop_unattested_removals(&mut self, context: &Context) {
        let is_attested = |Removal { seq, proved_in, .. }: &&Removal| {
            // One in the range is reported for itself, and one problem is enough.
            proved_in.is_none() && self.seqs.contains(*seq)
                || self.is_attested(context, *seq, *proved_in)
        };
        self.removals = self.removals.iter().filter(is_attested).cloned().collect();
    }

    fn latest_prune(&self) -> Option<(&Removal, &Frontier, Hash)> {
        let prunes = self.removals.iter().filter_map(|removal| match &removal.what {
            System::Prune(tree, hash) => Some((removal, tree, *hash)),
            _ => None,
        });
        prunes.max_by_key(|(removal, ..)| removal.seq)
    }

    /// Whether one of the log's own entries after `seq` is in a newer format. If so, what is gone up
    /// to there can be neither accepted nor called tampering, which this reports.
    fn defers_to_newer(&mut self, seq: u64) -> bool {
        let is_newer = |removal: &&Removal| matches!(removal.what, System::Newer);
        let newer = self.removals.iter().filter(is_newer).map(|removal| removal.seq);
        let Some(newer) = newer.max().filter(|newer| *newer > seq) else { return false };
        let message =
            format!("entry {newer} may explain what is gone, but is in a newer format; upgrade");
        self.chain_problem(NewerFormat, Some(seq), message);
        true
    }

    /// Checks the lower edge, and tells whether entries before it were left out unexplained.
    pub(super) fn check_start(&mut self, context: &Context) -> bool {
        let Some(start) = self.start.as_ref().filter(|_| context.source != Source::Ring) else {
            return false;
        };
        let (size, first, pruned) = (start.size, start.size + 1, self.latest_prune());
        let edge = [start.edge.as_ref().map(|(tree, _)| tree.root())];
        let through = pruned.map_or(0, |(_, tree, _)| tree.size());
        let contradicted = pruned.filter(|(_, tree, hash)| match &start.edge {
            Some(edge) if through == size => (*tree, *hash) != (&edge.0, edge.1),
            // A file or a mirror may hold entries that were pruned later; their source may not.
            _ => through > size && context.source == Source::Store && !self.is_copy,
        });
        if let Some((Removal { seq, .. }, ..)) = contradicted {
            let message =
                format!("the chain does not start where entry {seq} records that it was pruned");
            self.chain_problem(EdgeMismatch, Some(first), message).pinned(first, &edge);
            return false;
        }
        if size < self.seqs.from || through >= size && start.edge.is_some() {
            return false;
        }
        if context.source == Source::Store {
            if self.defers_to_newer(size) {
                return false;
            }
            let message =
                format!("no prune entry explains the removal of {}", entries(through + 1, size));
            self.chain_problem(EdgeMismatch, Some(through + 1), message).pinned(size, &edge);
        } else if !self.follows_a_gap {
            let what =
                format!("the entries start at {first}, and nothing accounts for the earlier ones");
            self.incomplete(context, Some(first), what);
        }
        context.source == Source::Files
    }

    /// Checks that erasures explain the missing parts, and tells whether files leave any out.
    pub(super) fn check_parts(&mut self, context: &Context) -> bool {
        let mut left_out = false;
        for part in Part::BOTH {
            let mut missing = std::mem::take(&mut self.missing_parts[part as usize]);
            for removal in &self.removals {
                if let System::Erase(erased) = &removal.what {
                    erased[part as usize].iter().for_each(|(from, to)| missing.remove(from, to));
                }
            }
            for (from, to) in missing.iter() {
                let (name, which) = (part.name(), entries(from, to));
                let what =
                    format!("the {name} part of {which} is gone, and no erasure entry explains it");
                left_out |= context.source == Source::Files;
                let kind = match context.source {
                    Source::Files if context.options.partial => continue,
                    Source::Files => PartLeftOut,
                    _ if self.defers_to_newer(to) => continue,
                    Source::Store | Source::Ring => MissingPart,
                };
                let found = [Some(Hash::of_fault(name.as_bytes()))];
                self.chain_problem(kind, Some(from), what).pinned(to, &found);
            }
        }
        left_out
    }

    pub(super) fn list_removals(&self, context: &Context) -> (Option<Pruned>, Vec<Erased>) {
        let newer = |removal: &Removal| {
            !context.options.checkpoints.is_empty()
                && !self.is_anchored(removal.seq, removal.proved_in)
        };
        let pruned = self.latest_prune().map(|(removal, tree, _)| Pruned {
            seq: removal.seq,
            through: tree.size(),
            newer_than_checkpoint: newer(removal),
        });
        let erased = self.removals.iter().filter_map(|removal| match &removal.what {
            System::Erase([actor, data]) => Some(Erased {
                seq: removal.seq,
                actor: actor.iter().collect(),
                data: data.iter().collect(),
                newer_than_checkpoint: newer(removal),
            }),
            _ => None,
        });
        let mut erased: Vec<_> = erased.collect();
        erased.sort_by_key(|erased| (erased.seq, erased.newer_than_checkpoint));
        erased.dedup_by(|a, b| (a.seq, &a.actor, &a.data) == (b.seq, &b.actor, &b.data));
        (pruned, erased)
    }
}
