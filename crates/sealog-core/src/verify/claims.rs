//! Holds a chain's tree against every checkpoint that states it.

use std::{collections::BTreeMap, io};

use super::{
    chain::{ChainCheck, Context},
    keyring::KeyNumber,
    report::ProblemKind::{BadProof, BadSignature, CheckpointMismatch, UncheckableCheckpoint},
    words::entries,
};
use crate::{Checkpoint, ConsistencyProof, Hash, merkle, note::Signed};

/// A root that checkpoints state for one size.
#[derive(Clone, Copy, Debug)]
pub(super) struct Claim {
    pub(super) root: Hash,
    /// A trusted key that signed it, which may since have been retired.
    pub(super) signer: Option<KeyNumber>,
    /// The caller gave it.
    pub(super) anchor: bool,
    /// The earlier entries have been held against it, through a proof.
    pub(super) checked: bool,
}

#[derive(Debug, Default)]
pub(super) struct Claims {
    /// By size, those that entries may yet have to match.
    pub(super) open: BTreeMap<u64, Claim>,
    /// The size of the largest checkpoint that came with the entries.
    pub(super) closing: Option<u64>,
    /// Its size and root, unless it is only a proof's.
    pub(super) last_checkpoint: Option<(u64, Hash)>,
    /// The largest tree that the entries are known to be part of.
    pub(super) confirmed: Option<(u64, Hash)>,
    /// The last entry that any checkpoint, a signed one, and a given one confirms.
    pub(super) confirmed_through: u64,
    pub(super) signed_through: u64,
    pub(super) anchored_through: u64,
    /// The last entry that each key's checkpoints confirm. Which keys count is known at the end.
    pub(super) signed_by: BTreeMap<KeyNumber, u64>,
    /// For each key, the last entry whose own signature reaches back to the start.
    pub(super) last_signed_entry: BTreeMap<KeyNumber, u64>,
    /// The largest given checkpoint that damage keeps from being checked.
    pub(super) lost_anchor: Option<(u64, Hash)>,
    /// For a consistency proof that holds, the size that it leads to.
    pub(super) extended_to: Option<u64>,
    /// The size of the largest given checkpoint that could be held against the entries.
    pub(super) anchor_checked: Option<u64>,
    /// A key that was not given, and signed a checkpoint.
    pub(super) other_key: Option<String>,
    /// Whether a mismatch was put down to a fault of an entry.
    pub(super) has_unreported_mismatch: bool,
    last_mismatch: Option<u64>,
}

impl Claims {
    /// Gives up the given checkpoints from a size on, but for the largest, which both sides need.
    pub(super) fn pass_on(&mut self, size: u64) -> BTreeMap<u64, Claim> {
        let mut later = self.open.split_off(&size);
        later.retain(|_, claim| claim.anchor);
        self.open.extend(later.last_key_value());
        later.values_mut().for_each(|claim| claim.checked = false);
        later
    }
}

impl ChainCheck {
    /// Checks a checkpoint's signatures, and gives a trusted key that has signed it.
    pub(super) fn signer_of(
        &mut self,
        context: &Context,
        checkpoint: &Checkpoint,
    ) -> Option<KeyNumber> {
        self.note_cosignatures(&context.options, checkpoint);
        let (note, keyring) = (checkpoint.note(), &context.keyring);
        let verdicts: Vec<_> = keyring.keys().iter().map(|key| note.signed(&**key)).collect();
        if verdicts.contains(&Signed::Falsely) {
            let size = checkpoint.size();
            let message = format!("the signature on the checkpoint at entry {size} is not genuine");
            self.chain_problem(BadSignature, Some(size), message)
                .pinned(size, &[Some(checkpoint.root())]);
            return None;
        }
        let signed = (0..verdicts.len()).filter(|key| verdicts[*key] == Signed::Truly);
        let signer = signed.max_by_key(|key| keyring.counts(*key));
        if let (None, Some(signature)) = (signer, note.signatures.first()) {
            self.claims.other_key = Some(signature.key_label());
        }
        signer
    }

    fn claim(&mut self, context: &Context, size: u64, claim: Claim) {
        let known = self.claims.open.entry(size).or_insert(claim);
        if known.root == claim.root {
            let counts = |key: &KeyNumber| (context.keyring.counts(*key), *key);
            known.signer = known.signer.into_iter().chain(claim.signer).max_by_key(counts);
            known.anchor |= claim.anchor;
        } else {
            let found = [Some(known.root), Some(claim.root)];
            let message = format!(
                "two checkpoints disagree on {}: the history was rewritten",
                entries(1, size)
            );
            self.mismatch(size, message, &found);
        }
    }

    fn mismatch(&mut self, size: u64, message: String, found: &[Option<Hash>]) {
        let findings = match self.claims.last_mismatch.replace(size) == Some(size) {
            true => self.chain_findings.following(),
            false => &mut self.chain_findings,
        };
        findings
            .add(CheckpointMismatch, Some(&self.origin), Some(size), None, message)
            .pinned(size, found);
    }

    /// Takes a checkpoint that the caller kept. These come before anything else.
    pub(super) fn anchor(&mut self, context: &Context, checkpoint: &Checkpoint) {
        let (signer, (size, root)) = (self.signer_of(context, checkpoint), checkpoint.tree());
        self.claim(context, size, Claim { root, signer, anchor: true, checked: false });
    }

    /// Takes a proof from a given checkpoint to a later one, in place of any entries.
    pub(super) fn extension(&mut self, context: &Context, proof: &ConsistencyProof) {
        let (old, (size, root)) = (proof.old_size, proof.checkpoint.tree());
        let signer = self.signer_of(context, &proof.checkpoint);
        self.claim(context, size, Claim { root, signer, anchor: false, checked: false });
        let kept = self.claims.open.get(&old).map(|claim| claim.root);
        if kept.is_some_and(|root| proof.starts_from(root)) {
            if let Some(other) = self.claims.open.keys().rfind(|at| **at > old && **at != size) {
                let message = format!(
                    "the proof starts at entry {old}, and says nothing of the checkpoint that you \
                     gave at entry {other}"
                );
                self.chain_problem(UncheckableCheckpoint, None, message);
            }
            self.claims.open.retain(|other, _| *other == size);
            self.resolve(size, size, |claimed| claimed == root);
            self.claims.anchored_through = self.claims.anchored_through.max(old);
            self.claims.extended_to = Some(size);
        } else {
            let message = format!(
                "the proof does not show that the checkpoint at entry {size} goes on from the one \
                 that you gave, at entry {old}"
            );
            self.chain_problem(BadProof, Some(size), message);
        }
    }

    /// Drops the claims that a lost tree can never be held against.
    pub(super) fn give_up_claims_before(&mut self, size: u64) {
        let later = self.claims.open.split_off(&size);
        let lost = std::mem::replace(&mut self.claims.open, later).into_iter().rev();
        let anchor = lost.filter(|(_, claim)| claim.anchor).map(|(size, claim)| (size, claim.root));
        self.claims.lost_anchor = anchor.max().max(self.claims.lost_anchor);
    }

    /// Takes a checkpoint that came with the entries, and the proof from them to it.
    pub(super) fn checkpoint(
        &mut self,
        context: &mut Context,
        checkpoint: &Checkpoint,
        proof: Option<&[Hash]>,
    ) -> io::Result<()> {
        let size = checkpoint.size();
        let signer = self.signer_of(context, checkpoint);
        self.claims.closing = self.claims.closing.max(Some(size));
        self.claims.last_checkpoint = self.claims.last_checkpoint.max(Some(checkpoint.tree()));
        if size > self.last && !context.loose.is_empty() {
            self.begin_before(size.min(context.loose.len() as u64 + 1), context);
            self.claim_loose(context, size)?;
        }
        self.claim_from_source(context, checkpoint, signer)?;
        if size > self.last {
            self.settle(context, None)?;
        }
        if size > self.last
            && let Some(proof) = proof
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

    /// Takes a checkpoint of the store or files, and holds it against the entries that it covers.
    pub(super) fn claim_from_source(
        &mut self,
        context: &mut Context,
        checkpoint: &Checkpoint,
        signer: Option<KeyNumber>,
    ) -> io::Result<()> {
        let (size, root) = checkpoint.tree();
        self.claim(context, size, Claim { root, signer, anchor: false, checked: false });
        if size == self.last {
            self.settle(context, None)?;
        }
        if size <= self.last
            && let Some(tree) = self.tree_at(context, size)?
        {
            self.resolve(size, size, |root| root == tree.root());
        }
        Ok(())
    }

    /// The sizes of the given or cosigned checkpoints in a range that are still to be checked.
    pub(super) fn outside_claims(&self, sizes: std::ops::RangeInclusive<u64>) -> Vec<u64> {
        let matters = |(size, claim): &(&u64, &Claim)| {
            claim.anchor || self.witnessing.has((**size, claim.root))
        };
        self.claims.open.range(sizes).filter(matters).map(|(size, _)| *size).collect()
    }

    /// Holds a checkpoint outside the range that was read against the confirmed head.
    pub(super) fn bridge(&mut self, size: u64, proof: &[Hash], head: (u64, Hash)) {
        self.resolve(size, size.min(self.last), |root| {
            merkle::proves_consistency(proof, (size, root), head)
        });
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

    /// Holds the entries as far as `reach` against the claim for `size`.
    fn resolve(&mut self, size: u64, reach: u64, holds: impl FnOnce(Hash) -> bool) {
        let Some(claim) = self.claims.open.remove(&size) else { return };
        let claims = &mut self.claims;
        if claim.anchor {
            claims.anchor_checked = claims.anchor_checked.max(Some(size));
        }
        if holds(claim.root) {
            claims.confirmed = claims.confirmed.max(Some((size, claim.root)));
            claims.confirmed_through = claims.confirmed_through.max(reach);
            if claim.anchor {
                claims.anchored_through = claims.anchored_through.max(reach);
            }
            if let Some(signer) = claim.signer {
                let through = claims.signed_by.entry(signer).or_default();
                *through = reach.max(*through);
            }
            self.witnessing.confirm((size, claim.root), reach);
            if self.doubtful_findings.count > 0 && reach == self.last {
                self.entry_findings.following().absorb(std::mem::take(&mut self.doubtful_findings));
            }
            if let Some(tree) = self.standalone.trees.get_mut(&size) {
                tree.confirmed |= tree.root == claim.root;
            }
            // Any entries that follow, up to its size, must match it too.
            claims.open.extend((reach < size).then_some((size, Claim { checked: true, ..claim })));
        } else if self.is_explained_by_a_fault() {
            let lost = claim.anchor.then_some((size, claim.root));
            self.claims.lost_anchor = self.claims.lost_anchor.max(lost);
        } else {
            let whose =
                if claim.anchor { "the checkpoint that you gave" } else { "their checkpoint" };
            let message = format!(
                "the entries up to {size} do not match {whose}: one or more of them were \
                 rewritten or replaced"
            );
            self.mismatch(size, message, &[Some(claim.root)]);
        }
    }
}
