//! Entries that carry their own proofs: a filtered export, or the removals that explain a range.

use std::{collections::BTreeMap, io};

use super::{
    chain::{ChainCheck, Context, Tally},
    examine::Examined,
    report::ProblemKind::{BadProof, Incomplete, LinkBreak, UncheckableCheckpoint},
};
use crate::{Checkpoint, Hash, checkpoint::InclusionProof, merkle, system::System};

#[derive(Debug, Default)]
pub(super) struct Standalone {
    /// Those in the range, and how many of them are not removals.
    pub(super) tally: Tally,
    pub(super) events: u64,
    /// By size, the trees that they were proved against.
    pub(super) trees: BTreeMap<u64, ProofTree>,
    /// Nearly all proofs lead to the same checkpoint, whose signature is checked once.
    last_checkpoint: Option<(Checkpoint, bool)>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct ProofTree {
    pub(super) root: Hash,
    /// Whether a given key signed it.
    pub(super) signed: bool,
    /// Whether the chain's linked entries were shown to be part of it.
    pub(super) confirmed: bool,
}

impl ChainCheck {
    pub(super) fn standalone_entry(
        &mut self,
        context: &mut Context,
        mut entry: Examined<'_>,
        seq: u64,
        proof: Option<InclusionProof>,
    ) -> io::Result<()> {
        let leaf = entry.hashes[1].unwrap_or(Hash::ZERO);
        let proves = |proof: &InclusionProof| {
            let (size, root) = proof.checkpoint.tree();
            *proof.checkpoint.origin() == self.origin
                && proof.index == seq - 1
                && merkle::proves_inclusion(&proof.hashes, proof.index, leaf, size, root)
        };
        let checkpoint =
            proof.filter(proves).map(|proof| proof.checkpoint).filter(|_| entry.is_sound());
        if checkpoint.is_none() {
            entry.fail(BadProof, "is not the entry that its proof is for");
        } else if self.leaf_at(context, seq)?.is_some_and(|linked| linked != leaf) {
            entry.fail(LinkBreak, "is here twice, with different contents: one was inserted");
        }
        self.report_own_fault(&entry, seq);
        if self.seqs.contains(seq) {
            let is_removal =
                matches!(entry.system.as_deref(), Some(System::Prune(..) | System::Erase(_)));
            self.standalone.tally.add(seq);
            self.standalone.events += u64::from(!is_removal);
        }
        let Some(checkpoint) = checkpoint else { return Ok(()) };

        let (size, root) = checkpoint.tree();
        let signed = match &self.standalone.last_checkpoint {
            Some((last, signed)) if *last == checkpoint => *signed,
            _ => {
                let signed = self.is_signed(&context.options, &checkpoint);
                let confirmed = self.claims.confirmed == Some((size, root));
                let tree = self.standalone.trees.entry(size).or_insert(ProofTree {
                    root,
                    signed,
                    confirmed,
                });
                tree.signed &= signed && tree.root == root;
                self.claim_from_source(context, &checkpoint, signed)?;
                signed
            }
        };
        self.standalone.last_checkpoint = Some((checkpoint, signed));
        if let Some(system) = entry.system {
            self.system_entry(context, seq, *system, Some(size));
        }
        Ok(())
    }

    /// Concludes on them, and tells whether they stand in for entries of the chain.
    pub(super) fn check_standalone(&mut self, context: &Context) -> bool {
        let Standalone { tally, events, .. } = self.standalone;
        let (trees, is_linked) = (std::mem::take(&mut self.standalone.trees), self.start.is_some());
        let is_selection = if is_linked { events > 0 } else { tally.count > 0 };
        if is_selection && !context.options.partial {
            let message = "these entries stand alone, so nothing shows that none was left out; \
                use --partial if that is intended";
            self.chain_problem(Incomplete, Some(tally.first), message.into());
        }
        if !is_linked {
            let is_anchor =
                |size: &u64| self.claims.open.get(size).is_some_and(|claim| claim.anchor);
            self.claims.anchor_checked = trees.keys().copied().filter(is_anchor).max();
            if self.claims.anchor_checked.is_some()
                && trees.keys().all(is_anchor)
                && self.chain_findings.corrupted == 0
            {
                self.claims.anchored_through = tally.last;
            }
            if !trees.is_empty() && trees.values().all(|tree| tree.signed) {
                self.claims.signed_through = tally.last;
            }
        }
        if tally.count > 0 && trees.values().any(|tree| !tree.signed) {
            self.unsigned(context, tally.first, tally.last);
        }
        let escapes_anchor = match is_linked {
            true => trees.values().any(|tree| !tree.confirmed),
            false => self.claims.anchored_through < tally.last,
        };
        if tally.count > 0
            && escapes_anchor
            && self.claims.anchor_checked.is_some()
            && self.corrupted() == 0
        {
            let message = "some entries are proved only against another checkpoint than the one \
                that you gave";
            self.chain_problem(UncheckableCheckpoint, Some(tally.first), message.into());
        }
        self.standalone.trees = trees;
        is_selection
    }
}
