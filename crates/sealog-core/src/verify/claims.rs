//! Holds a chain's tree against every checkpoint that states it.

use std::{collections::BTreeMap, io};

use super::{
    chain::{ChainCheck, Context},
    examine::Examined,
    options::Verify,
    report::ProblemKind::{BadProof, BadSignature, CheckpointMismatch},
    words::entries,
};
use crate::{Checkpoint, Hash, checkpoint::InclusionProof, merkle, note::Signed, system::System};

/// A root that checkpoints state for one size.
#[derive(Clone, Copy, Debug)]
pub(super) struct Claim {
    pub(super) root: Hash,
    /// A given key has signed it.
    pub(super) signed: bool,
    /// The caller gave it.
    pub(super) anchor: bool,
}

#[derive(Debug, Default)]
pub(super) struct Claims {
    /// By size, those not yet held against the entries.
    pub(super) open: BTreeMap<u64, Claim>,
    /// The size of the largest checkpoint that came with the entries.
    pub(super) closing: Option<u64>,
    /// The largest tree that the entries are known to be part of.
    pub(super) confirmed: Option<(u64, Hash)>,
    pub(super) signed_through: u64,
    pub(super) anchored_through: u64,
    pub(super) last_signed_entry: u64,
    /// The size of the largest given checkpoint that could be held against the entries.
    pub(super) anchor_checked: Option<u64>,
    /// A key that was not given, and signed a checkpoint.
    pub(super) other_key: Option<String>,
    /// By size, the trees that stand-alone entries were proved against.
    pub(super) proof_trees: BTreeMap<u64, Claim>,
    last_proof: Option<(Checkpoint, bool)>,
    last_mismatch: Option<u64>,
}

impl ChainCheck {
    /// Checks a checkpoint's signatures, and tells whether a given key has signed it.
    fn is_signed(&mut self, options: &Verify, checkpoint: &Checkpoint) -> bool {
        let note = checkpoint.note();
        let verdicts: Vec<_> = options.keys.iter().map(|key| note.signed(&**key)).collect();
        if verdicts.contains(&Signed::Falsely) {
            let size = checkpoint.size();
            let message = format!("the signature on the checkpoint at entry {size} is not genuine");
            self.chain_problem(BadSignature, Some(size), message);
            return false;
        }
        let signed = verdicts.contains(&Signed::Truly);
        if !signed && let Some(signature) = note.signatures.first() {
            self.claims.other_key = Some(signature.key_label());
        }
        signed
    }

    fn claim(&mut self, size: u64, claim: Claim) {
        let known = self.claims.open.entry(size).or_insert(claim);
        if known.root == claim.root {
            known.signed |= claim.signed;
            known.anchor |= claim.anchor;
        } else if self.claims.last_mismatch.replace(size) != Some(size) {
            let message = format!(
                "two checkpoints disagree on {}: the history was rewritten",
                entries(1, size)
            );
            self.chain_problem(CheckpointMismatch, Some(size), message);
        }
    }

    /// Takes a checkpoint that the caller kept. These come before anything else.
    pub(super) fn anchor(&mut self, options: &Verify, checkpoint: &Checkpoint) {
        let signed = self.is_signed(options, checkpoint);
        self.claim(checkpoint.size(), Claim { root: checkpoint.root(), signed, anchor: true });
    }

    /// Takes a checkpoint that came with the entries, and the proof from them to it.
    pub(super) fn checkpoint(
        &mut self,
        context: &mut Context,
        checkpoint: &Checkpoint,
        proof: Option<&[Hash]>,
    ) -> io::Result<()> {
        let size = checkpoint.size();
        let signed = self.is_signed(&context.options, checkpoint);
        self.claims.closing = self.claims.closing.max(Some(size));
        self.claim(size, Claim { root: checkpoint.root(), signed, anchor: false });
        if size > self.last && !context.loose.is_empty() {
            self.begin_before(size.min(context.loose.len() as u64 + 1), context);
            self.claim_loose(context, size)?;
        }
        if size >= self.last {
            self.settle(context, None)?;
        }
        if size <= self.last {
            if let Some(tree) = self.tree_at(context, size)? {
                self.resolve(size, size, |root| root == tree.root());
            }
        } else if let Some(proof) = proof
            && let Some(tree) = self.tree_at(context, self.last_read)?
        {
            let own = (tree.size(), tree.root());
            let holds = |root| merkle::proves_consistency(proof, own, (size, root));
            // Sorting may have parted the proof from the entries that it starts from.
            if !context.options.unordered || holds(checkpoint.root()) {
                self.resolve(size, own.0, holds);
            }
        }
        Ok(())
    }

    /// Holds a given checkpoint outside the range that was read against the confirmed head.
    pub(super) fn bridge(&mut self, size: u64, proof: &[Hash]) {
        if let Some(head) = self.claims.confirmed {
            self.resolve(size, size.min(self.last), |root| {
                merkle::proves_consistency(proof, (size, root), head)
            });
        }
    }

    /// Holds the tree against any claim for its present size.
    pub(super) fn resolve_due(&mut self) {
        if let Some(tree) =
            self.tree.as_ref().filter(|tree| self.claims.open.contains_key(&tree.size()))
        {
            let (size, own) = (tree.size(), tree.root());
            self.resolve(size, size, |root| root == own);
        }
    }

    pub(super) fn completes_a_claim(&self, leaf: Hash) -> bool {
        let claim = self.claims.open.get(&self.last);
        claim
            .zip(self.tree.as_ref())
            .is_some_and(|(claim, tree)| tree.with(leaf).root() == claim.root)
    }

    /// Settles the claim for `size`, which covers the entries as far as `reach` if it holds.
    fn resolve(&mut self, size: u64, reach: u64, holds: impl FnOnce(Hash) -> bool) {
        let Some(claim) = self.claims.open.remove(&size) else { return };
        let (explained, claims) = (self.is_explained_doubt(), &mut self.claims);
        if claim.anchor {
            claims.anchor_checked = claims.anchor_checked.max(Some(size));
        }
        if holds(claim.root) {
            claims.confirmed = claims.confirmed.max(Some((size, claim.root)));
            if claim.signed {
                claims.signed_through = claims.signed_through.max(reach);
            }
            if claim.anchor && !self.skipped {
                claims.anchored_through = claims.anchored_through.max(reach);
            }
        } else if !explained && claims.last_mismatch.replace(size) != Some(size) {
            let whose =
                if claim.anchor { "the checkpoint that you gave" } else { "their checkpoint" };
            let message = format!(
                "the entries up to {size} do not match {whose}: one or more of them were rewritten or replaced"
            );
            self.chain_problem(CheckpointMismatch, Some(size), message);
        }
    }

    /// Takes an entry that carries its own proof.
    pub(super) fn alone(
        &mut self,
        context: &Context,
        mut entry: Examined<'_>,
        seq: u64,
        proof: Option<InclusionProof>,
    ) {
        let proves = |proof: &InclusionProof| {
            let (size, root) = proof.checkpoint.tree();
            let leaf = entry.hashes[1].unwrap_or(Hash::ZERO);
            *proof.checkpoint.origin() == self.origin
                && proof.index == seq - 1
                && merkle::proves_inclusion(&proof.hashes, proof.index, leaf, size, root)
        };
        let checkpoint =
            proof.filter(proves).map(|proof| proof.checkpoint).filter(|_| entry.is_sound());
        if checkpoint.is_none() {
            entry.fail(BadProof, "is not the entry that its proof is for");
        }
        self.report_own_fault(&entry, seq);
        if self.seqs.contains(seq) {
            self.alone.add(seq);
            let is_removal =
                matches!(entry.system.as_deref(), Some(System::Prune(..) | System::Erase(_)));
            self.alone_events += u64::from(!is_removal);
        }
        let Some(checkpoint) = checkpoint else { return };

        let (size, root) = checkpoint.tree();
        let signed = match &self.claims.last_proof {
            Some((last, signed)) if *last == checkpoint => *signed,
            _ => self.is_signed(&context.options, &checkpoint),
        };
        self.claims.last_proof = Some((checkpoint, signed));
        let claim = Claim { root, signed, anchor: false };
        self.claims.proof_trees.entry(size).or_insert(claim).signed &= signed;
        self.claim(size, claim);
        if let Some(system) = entry.system {
            self.system_entry(context, seq, *system, Some(((size, root), signed)));
        }
    }
}
