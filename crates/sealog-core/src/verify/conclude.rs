//! What a chain leaves unproven or unexplained once all of it has been seen.

use std::io;

use super::{
    chain::{ChainCheck, Context, Removal, Source},
    findings::Findings,
    report::{Assurance, ChainReport, Erased, ProblemKind::*, Pruned},
    words::entries,
};
use crate::{error::quoted, field::Part, system::System};

const PARTIAL_HINT: &str = "verify that range, or as partial, if that is intended";

impl ChainCheck {
    /// Gives the chain's report, its problems, and whether a given checkpoint could be checked.
    pub(super) fn conclude(
        mut self,
        context: &mut Context,
    ) -> io::Result<(ChainReport, Findings, bool)> {
        self.settle(context, None)?;
        let is_linked = self.start.is_some();
        let tally = if is_linked { self.linked } else { self.alone };
        let mut partial = self.skipped;
        if is_linked {
            self.require_signature(context);
            self.removals = std::mem::take(&mut self.removals)
                .into_iter()
                .filter(|r| self.counts(context, r))
                .collect();
            partial |=
                self.check_start(context) | self.check_end(context) | self.check_parts(context);
        }
        if !is_linked || self.alone_events > 0 {
            partial = true;
            self.check_alone(context, is_linked);
        }
        self.check_anchors(context, is_linked);

        let reach =
            |through: u64| Some(through.min(tally.last)).filter(|seq| *seq >= tally.first.max(1));
        let signed_through = reach(self.claims.signed_through);
        // A checkpoint just before the range is what verifying onward builds on.
        let just_before =
            Some(self.claims.anchored_through).filter(|seq| *seq > 0 && seq + 1 == self.seqs.from);
        let anchored_through = reach(self.claims.anchored_through).or(just_before);
        let (assurance, assurance_through) = match (anchored_through, signed_through) {
            (Some(seq), _) => (Assurance::Anchored, seq),
            (None, Some(seq)) => (Assurance::Signed, seq),
            (None, None) => (Assurance::Chain, tally.last),
        };
        let (pruned, erased) = self.list_removals(context);
        let report = ChainReport {
            tenant: self.origin.tenant().into(),
            origin: self.origin.to_string(),
            from: tally.first,
            to: tally.last,
            entries: tally.count + if is_linked { self.alone_events } else { 0 },
            corrupted: self.corrupted(),
            assurance,
            assurance_through,
            signed_through,
            anchored_through,
            partial,
            pruned,
            erased,
        };
        self.entry_findings.absorb(self.chain_findings);
        Ok((report, self.entry_findings, self.claims.anchor_checked.is_some()))
    }

    /// Reports that the files lack something, unless the caller accepts that.
    fn incomplete(&mut self, context: &Context, seq: Option<u64>, what: String) {
        if !context.options.partial {
            self.chain_problem(Incomplete, seq, format!("{what}; {PARTIAL_HINT}"));
        }
    }

    /// Closes the entries so far, because a base line goes on after entry `size`.
    pub(super) fn skip_to(&mut self, context: &Context, size: u64) {
        self.require_signature(context);
        let from = self.last + 1;
        if size >= self.seqs.from && from <= self.seqs.to {
            self.incomplete(
                context,
                Some(from),
                format!("the files do not hold {}", entries(from, size)),
            );
        }
        // Entries in the range that no later checkpoint can reach.
        self.skipped |= self.linked.count > 0;
    }

    fn require_signature(&mut self, context: &Context) {
        if context.options.partial && context.source == Source::Files {
            // A copy that is cut short may have only its entries' own signatures.
            self.claims.signed_through =
                self.claims.signed_through.max(self.claims.last_signed_entry);
        }
        let from = self.linked.first.max(self.claims.signed_through + 1);
        if self.linked.count > 0 && from <= self.linked.last {
            self.unsigned(context, from, self.linked.last);
        }
    }

    fn unsigned(&mut self, context: &Context, from: u64, to: u64) {
        // After a fault that is no news; the assurance shows what the signature still covers.
        if context.options.keys.is_empty() || self.corrupted() > 0 {
            return;
        }
        let uncovered = format!("no signature of a key that you gave covers {}", entries(from, to));
        match self.claims.other_key.take() {
            Some(other) => {
                let message = format!(
                    "{uncovered}; the checkpoint names the key {}, which proves nothing",
                    quoted(&other)
                );
                self.chain_problem(OtherKey, Some(from), message);
            }
            None => self.chain_problem(Unsigned, Some(from), uncovered),
        }
    }

    /// A removal excuses nothing unless it is itself as well attested as the caller requires.
    fn counts(&self, context: &Context, removal: &Removal) -> bool {
        let signed = removal
            .proved_by
            .map_or(removal.seq <= self.claims.signed_through, |(_, signed)| signed);
        // Where the signature is missing the verdict says so already, and one problem is enough.
        signed
            || context.options.keys.is_empty()
            || self.seqs.contains(removal.seq) && removal.proved_by.is_none()
    }

    fn latest_prune(&self) -> Option<&Removal> {
        self.removals
            .iter()
            .filter(|removal| matches!(removal.what, System::Prune(..)))
            .max_by_key(|removal| removal.seq)
    }

    /// Checks the lower edge, and tells whether entries before it were left out unexplained.
    fn check_start(&mut self, context: &Context) -> bool {
        let Some(start) = self.start.as_ref().filter(|_| context.source != Source::Ring) else {
            return false;
        };
        let (size, first) = (start.size, start.size + 1);
        let pruned = self.latest_prune().and_then(|removal| match &removal.what {
            System::Prune(tree, hash) => Some((removal.seq, tree, *hash)),
            _ => None,
        });
        let through = pruned.map_or(0, |(_, tree, _)| tree.size());
        let contradicted = match (pruned, &start.edge) {
            (Some((seq, tree, hash)), Some(edge)) if through == size => {
                Some(seq).filter(|_| (tree, hash) != (&edge.0, edge.1))
            }
            // A file may hold entries that were pruned later; a store may not.
            (Some((seq, ..)), _) if through > size && context.source == Source::Store => Some(seq),
            _ => None,
        };
        let has_edge = start.edge.is_some();
        if let Some(seq) = contradicted {
            let message =
                format!("the chain does not start where entry {seq} records that it was pruned");
            self.chain_problem(EdgeMismatch, Some(first), message);
        } else if size == 0 || size < self.seqs.from || through >= size && has_edge {
        } else if context.source == Source::Store {
            let message =
                format!("no prune entry explains the removal of {}", entries(through + 1, size));
            self.chain_problem(EdgeMismatch, Some(through + 1), message);
        } else {
            self.incomplete(
                context,
                Some(first),
                format!("the entries start at {first}, and nothing accounts for the earlier ones"),
            );
            return true;
        }
        false
    }

    /// Checks that files end with a checkpoint, and tells whether they stop short of it.
    fn check_end(&mut self, context: &Context) -> bool {
        let (last, closing) = (self.last, self.claims.closing.unwrap_or(0));
        if context.source != Source::Files {
            false
        } else if closing < last.min(self.seqs.to) {
            let message = format!(
                "no checkpoint follows entry {last}, so later entries may have been cut off"
            );
            self.chain_problem(NoCheckpoint, Some(last), message);
            false
        } else if closing > last && self.seqs.to > last {
            self.incomplete(
                context,
                Some(last + 1),
                format!("the entries stop at {last}, but their checkpoint states {closing}"),
            );
            true
        } else {
            false
        }
    }

    /// Checks that erasures explain the missing parts, and tells whether files leave any out.
    fn check_parts(&mut self, context: &Context) -> bool {
        let mut left_out = false;
        for part in Part::BOTH {
            let mut missing = std::mem::take(&mut self.missing_parts[part as usize]);
            for removal in &self.removals {
                if let System::Erase(erased) = &removal.what {
                    erased[part as usize].iter().for_each(|(from, to)| missing.remove(from, to));
                }
            }
            for (from, to) in missing.iter() {
                let what = format!(
                    "the {} part of {} is gone, and no erasure entry explains it",
                    part.name(),
                    entries(from, to)
                );
                left_out |= context.source == Source::Files;
                match context.source {
                    Source::Files if context.options.partial => {}
                    Source::Files => self.chain_problem(PartLeftOut, Some(from), what),
                    Source::Store | Source::Ring => {
                        self.chain_problem(MissingPart, Some(from), what)
                    }
                }
            }
        }
        left_out
    }

    /// Concludes on entries that came with their own proofs, or on a checkpoint that came alone.
    fn check_alone(&mut self, context: &Context, is_linked: bool) {
        let (tally, closing) = (self.alone, self.claims.closing.unwrap_or(0));
        if tally.count == 0 {
            if closing >= self.seqs.from && context.source == Source::Files && self.corrupted() == 0
            {
                self.incomplete(
                    context,
                    None,
                    format!("a checkpoint states {closing} entries, but none of them is here"),
                );
            }
            return;
        }
        if !context.options.partial {
            let message = "these entries stand alone, so nothing shows that none was left out; verify as partial if that is intended";
            self.chain_problem(Incomplete, Some(tally.first), message.into());
        }
        let claims = &mut self.claims;
        let anchored = |size: &u64| claims.open.get(size).is_some_and(|claim| claim.anchor);
        if !is_linked {
            claims.anchor_checked = claims.proof_trees.keys().copied().filter(anchored).max();
            let all_anchored =
                claims.anchor_checked.is_some() && claims.proof_trees.keys().all(anchored);
            if all_anchored && self.chain_findings.corrupted == 0 {
                claims.anchored_through = tally.last;
            }
        }
        if claims.proof_trees.is_empty() || !claims.proof_trees.values().all(|tree| tree.signed) {
            self.unsigned(context, tally.first, tally.last);
        } else if !is_linked {
            claims.signed_through = tally.last;
        }
    }

    fn check_anchors(&mut self, context: &Context, is_linked: bool) {
        let open = self.claims.open.iter().rev().find(|(_, claim)| claim.anchor);
        let Some(&size) = open.map(|(size, _)| size) else { return };
        let known = self.claims.confirmed.map_or(0, |(size, _)| size).max(self.last);
        let may_be_less = context.source == Source::Files
            && (context.options.partial
                || self.seqs.to <= self.last
                || !is_linked && self.alone.count > 0);
        if size > known && !may_be_less {
            let message = format!(
                "the chain ends at entry {known}, but the checkpoint that you gave shows that it had {size}: the rest was cut off, or an old copy was put back"
            );
            self.chain_problem(ChainShorter, Some(known + 1), message);
        } else if self.claims.anchor_checked.is_none() && self.corrupted() == 0 {
            let message = format!(
                "the checkpoint that you gave, at entry {size}, lies outside the entries that are here and cannot be checked"
            );
            self.chain_problem(UncheckableCheckpoint, None, message);
        }
    }

    fn list_removals(&self, context: &Context) -> (Option<Pruned>, Vec<Erased>) {
        let newer = |removal: &Removal| {
            let in_this_tree = removal.proved_by.is_none_or(|(tree, _)| {
                Some(tree) == self.claims.confirmed
                    || self.start.is_none() && Some(tree.0) == self.claims.anchor_checked
            });
            let covered = in_this_tree && Some(removal.seq) <= self.claims.anchor_checked;
            !context.options.checkpoints.is_empty() && !covered
        };
        let pruned = self.latest_prune().and_then(|removal| match &removal.what {
            System::Prune(tree, _) => Some(Pruned {
                seq: removal.seq,
                through: tree.size(),
                newer_than_checkpoint: newer(removal),
            }),
            _ => None,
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
        erased.dedup_by_key(|erased| erased.seq);
        (pruned, erased)
    }
}
