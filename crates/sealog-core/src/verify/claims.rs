//! Holds a chain's tree against every checkpoint that states it.

use std::{collections::BTreeMap, io};

use super::{
    chain::{ChainCheck, Context},
    options::Verify,
    report::ProblemKind::{BadSignature, CheckpointMismatch},
    words::entries,
};
use crate::{Checkpoint, Hash, merkle, note::Signed};

/// A root that checkpoints state for one size.
#[derive(Clone, Copy, Debug)]
pub(super) struct Claim {
    pub(super) root: Hash,
    /// A given key has signed it.
    pub(super) signed: bool,
    /// The caller gave it.
    pub(super) anchor: bool,
    /// The earlier entries have been held against it, through a proof.
    pub(super) checked: bool,
}

impl Claim {
    pub(super) fn unchecked(self) -> Self {
        Self { checked: false, ..self }
    }
}

#[derive(Debug, Default)]
pub(super) struct Claims {
    /// By size, those that entries may yet have to match.
    pub(super) open: BTreeMap<u64, Claim>,
    /// The size of the largest checkpoint that came with the entries.
    pub(super) closing: Option<u64>,
    /// The largest tree that the entries are known to be part of.
    pub(super) confirmed: Option<(u64, Hash)>,
    /// The last entry that any checkpoint, a signed one, and a given one confirms.
    pub(super) confirmed_through: u64,
    pub(super) signed_through: u64,
    pub(super) anchored_through: u64,
    /// The last entry whose own signature reaches back to the start.
    pub(super) last_signed_entry: u64,
    /// The size of the largest given checkpoint that could be held against the entries.
    pub(super) anchor_checked: Option<u64>,
    /// A key that was not given, and signed a checkpoint.
    pub(super) other_key: Option<String>,
    /// Whether a mismatch was put down to a fault of an entry.
    pub(super) has_unreported_mismatch: bool,
    last_mismatch: Option<u64>,
}

impl ChainCheck {
    /// Checks a checkpoint's signatures, and tells whether a given key has signed it.
    pub(super) fn is_signed(&mut self, options: &Verify, checkpoint: &Checkpoint) -> bool {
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
        self.claim(
            checkpoint.size(),
            Claim { root: checkpoint.root(), signed, anchor: true, checked: false },
        );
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
        if size > self.last && !context.loose.is_empty() {
            self.begin_before(size.min(context.loose.len() as u64 + 1), context);
            self.claim_loose(context, size)?;
        }
        self.claim_from_source(context, checkpoint, signed)?;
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
        signed: bool,
    ) -> io::Result<()> {
        let (size, root) = checkpoint.tree();
        self.claim(size, Claim { root, signed, anchor: false, checked: false });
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

    /// Holds the entries as far as `reach` against the claim for `size`.
    fn resolve(&mut self, size: u64, reach: u64, holds: impl FnOnce(Hash) -> bool) {
        let Some(claim) = self.claims.open.remove(&size) else { return };
        let claims = &mut self.claims;
        if claim.anchor {
            claims.anchor_checked = claims.anchor_checked.max(Some(size));
        }
        if holds(claim.root) {
            claims.confirmed = claims.confirmed.max(Some((size, claim.root)));
            for (applies, through) in [
                (true, &mut claims.confirmed_through),
                (claim.signed, &mut claims.signed_through),
                (claim.anchor, &mut claims.anchored_through),
            ] {
                *through = if applies { reach.max(*through) } else { *through };
            }
            if let Some(tree) = self.standalone.trees.get_mut(&size) {
                tree.confirmed |= tree.root == claim.root;
            }
            // Any entries that follow, up to its size, must match it too.
            claims.open.extend((reach < size).then_some((size, Claim { checked: true, ..claim })));
        } else if !self.is_explained_by_a_fault()
            && self.claims.last_mismatch.replace(size) != Some(size)
        {
            let whose =
                if claim.anchor { "the checkpoint that you gave" } else { "their checkpoint" };
            let message = format!(
                "the entries up to {size} do not match {whose}: one or more of them were \
                 rewritten or replaced"
            );
            self.chain_problem(CheckpointMismatch, Some(size), message);
        }
    }
}
