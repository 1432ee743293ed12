//! Entries that carry their own proofs: a filtered export, or the removals that explain a range.

use std::{collections::BTreeMap, io};

use super::{
    chain::{ChainCheck, Context, Tally},
    examine::Examined,
    keyring::KeyNumber,
    report::ProblemKind::{BadProof, Incomplete, LinkBreak, UncheckableCheckpoint, Unwitnessed},
};
use crate::{Checkpoint, Hash, InclusionProof, merkle, system::System};

#[derive(Debug, Default)]
pub(super) struct Standalone {
    /// Those in the range, and how many of them are not there to explain others.
    pub(super) tally: Tally,
    pub(super) events: u64,
    /// By size, the trees that they were proved against.
    pub(super) trees: BTreeMap<u64, ProofTree>,
    /// Nearly all proofs lead to the same checkpoint, whose signature is checked once.
    last_checkpoint: Option<Checkpoint>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct ProofTree {
    pub(super) root: Hash,
    /// A trusted key that signed it.
    signer: Option<KeyNumber>,
    /// Whether the chain's linked entries were shown to be part of it.
    pub(super) confirmed: bool,
}

impl ProofTree {
    pub(super) fn unconfirmed(self) -> Self {
        Self { confirmed: false, ..self }
    }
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
        entry.check_later_signature(context.keyring.keys());
        self.report_own_fault(&entry, seq);
        if self.seqs.contains(seq) {
            let is_removal = matches!(
                entry.system.as_deref(),
                Some(System::Prune(..) | System::Erase(_) | System::Acknowledge(..))
            );
            self.standalone.tally.add(seq);
            self.standalone.events += u64::from(!is_removal);
        }
        let Some(checkpoint) = checkpoint else { return Ok(()) };

        let (size, root) = checkpoint.tree();
        self.system_entry(context, &mut entry, seq, Some(size));
        if self.standalone.last_checkpoint.as_ref() != Some(&checkpoint) {
            let signer = self.signer_of(context, &checkpoint);
            let confirmed = self.claims.confirmed == Some((size, root));
            let tree =
                self.standalone.trees.entry(size).or_insert(ProofTree { root, signer, confirmed });
            tree.signer = tree.signer.filter(|_| signer.is_some() && tree.root == root);
            self.claim_from_source(context, &checkpoint, signer)?;
            self.standalone.last_checkpoint = Some(checkpoint);
        }
        Ok(())
    }

    fn is_anchor(&self, size: u64) -> bool {
        self.claims.open.get(&size).is_some_and(|claim| claim.anchor)
    }

    /// Whether a key vouches for the tree that entries were proved against.
    pub(super) fn is_signed_tree(&self, context: &Context, size: u64) -> bool {
        self.standalone.trees.get(&size).is_some_and(|tree| {
            // A checkpoint that the caller kept is not one that a retired key has made since.
            tree.signer.is_some_and(|key| context.keyring.counts(key) || self.is_anchor(size))
                || tree.confirmed && size <= self.claims.signed_through
        })
    }

    /// Concludes on them, and tells whether they stand in for entries of the chain.
    pub(super) fn check_standalone(&mut self, context: &Context) -> bool {
        let Standalone { tally, events, .. } = self.standalone;
        let (trees, is_linked) = (self.standalone.trees.clone(), self.start.is_some());
        let unsigned = trees.iter().find(|(size, _)| !self.is_signed_tree(context, **size));
        let is_selection = if is_linked { events > 0 } else { tally.count > 0 };
        if is_selection && !context.options.partial {
            let message = "these entries stand alone, so nothing shows that none was left out; \
                use --partial if that is intended";
            self.chain_problem(Incomplete, Some(tally.first), message.into());
        }
        if !is_linked && !trees.is_empty() {
            self.claims.anchor_checked = trees.keys().copied().filter(|s| self.is_anchor(*s)).max();
            if trees.keys().all(|size| self.is_anchor(*size)) && self.chain_findings.corrupted == 0
            {
                self.claims.anchored_through = tally.last;
            }
            if unsigned.is_none() {
                self.claims.signed_through = tally.last;
            }
            self.witnessing.confirm_each(trees.iter().map(|(size, t)| (*size, t.root)), tally.last);
        }
        if let Some((_, tree)) = unsigned.filter(|_| tally.count > 0) {
            self.unsigned(context, (tally.first, tally.last), tree.signer);
        }
        let is_untied = is_linked && tally.count > 0 && trees.values().any(|tree| !tree.confirmed);
        if is_untied && !context.options.witnesses.is_empty() {
            let message = "nothing ties the entries that stand alone to what the witnesses saw";
            self.unproven(Unwitnessed, Some(tally.first), message.into());
        }
        let escapes_anchor = match is_linked {
            true => trees.values().any(|tree| !tree.confirmed),
            false => self.claims.anchored_through < tally.last,
        };
        if tally.count > 0 && escapes_anchor && self.claims.anchor_checked.is_some() {
            let message = "some entries are proved only against another checkpoint than the one \
                that you gave";
            self.unproven(UncheckableCheckpoint, Some(tally.first), message.into());
        }
        is_selection
    }
}
