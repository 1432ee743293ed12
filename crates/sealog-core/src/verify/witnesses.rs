//! Requires a quorum of witnesses to have cosigned a chain.

use std::collections::BTreeMap;

use super::{
    chain::{ChainCheck, Context},
    claims::Claim,
    options::Verify,
    report::{
        ProblemKind::{BadSignature, Unwitnessed},
        Witnessed,
    },
};
use crate::{Checkpoint, Hash, Timestamp, cosignature::cosigned, note::Signed};

/// For each witness that was named, how far it vouches and as of when.
type Vouching = Vec<Option<(u64, Timestamp)>>;

#[derive(Clone, Debug, Default)]
pub(super) struct Witnessing {
    /// By tree, when each witness cosigned it.
    trees: BTreeMap<(u64, Hash), Vec<Option<Timestamp>>>,
    confirmed: Vouching,
}

impl Witnessing {
    /// The cosignatures of these claims, held against no entries yet.
    pub(super) fn pass_on(&mut self, claims: &BTreeMap<u64, Claim>) -> Self {
        let trees =
            claims.iter().filter_map(|(size, claim)| self.trees.remove_entry(&(*size, claim.root)));
        Self { trees: trees.collect(), confirmed: Vec::new() }
    }

    pub(super) fn has(&self, tree: (u64, Hash)) -> bool {
        self.trees.contains_key(&tree)
    }

    /// Notes that the entries as far as `reach` are part of a tree.
    pub(super) fn confirm(&mut self, tree: (u64, Hash), reach: u64) {
        let Some(times) = self.trees.get(&tree) else { return };
        self.confirmed.resize(times.len(), None);
        for (best, time) in self.confirmed.iter_mut().zip(times) {
            *best = time.map(|time| (reach, time)).max(*best);
        }
    }

    /// What holds for entries that each rest on one of these trees: what holds for all of them.
    pub(super) fn confirm_each(&mut self, trees: impl Iterator<Item = (u64, Hash)>, reach: u64) {
        let times = trees.map(|tree| self.trees.get(&tree).cloned().unwrap_or_default());
        let oldest = times.reduce(|a, b| a.into_iter().zip(b).map(|(a, b)| a.min(b)).collect());
        let vouching = |time: Option<Timestamp>| Some((reach, time?));
        self.confirmed = oldest.into_iter().flatten().map(vouching).collect();
    }

    fn quorum(&self, options: &Verify) -> Option<Witnessed> {
        let (needed, vouching) = (options.needed_witnesses(), || self.confirmed.iter().flatten());
        let through = nth_largest(vouching().map(|(reach, _)| *reach), needed)?;
        let times = vouching().filter(|(reach, _)| *reach >= through).map(|(_, time)| *time);
        let time = nth_largest(times, needed)?;
        let agrees = |vouched: &Option<(u64, Timestamp)>| {
            vouched.is_some_and(|(reach, at)| reach >= through && at >= time)
        };
        let named = options.witnesses.iter().zip(&self.confirmed).filter(|(_, v)| agrees(v));
        let witnesses = named.map(|(key, _)| key.name().into()).collect();
        Some(Witnessed { through, time, witnesses })
    }
}

fn nth_largest<T: Ord>(values: impl Iterator<Item = T>, n: usize) -> Option<T> {
    let mut values: Vec<_> = values.collect();
    values.sort_unstable();
    values.into_iter().nth_back(n.checked_sub(1)?)
}

impl ChainCheck {
    pub(super) fn note_cosignatures(&mut self, options: &Verify, checkpoint: &Checkpoint) {
        for (index, witness) in options.witnesses.iter().enumerate() {
            match cosigned(checkpoint, &**witness) {
                (Signed::Truly, time) if options.witnessed_since.is_none_or(|t| time >= t) => {
                    let none = || vec![None; options.witnesses.len()];
                    let times = self.witnessing.trees.entry(checkpoint.tree()).or_insert_with(none);
                    times[index] = times[index].max(Some(time));
                }
                (Signed::Falsely, _) => {
                    let (size, name) = (checkpoint.size(), witness.name());
                    let message = format!(
                        "the cosignature of {name} on the checkpoint at entry {size} is not genuine"
                    );
                    self.chain_problem(BadSignature, Some(size), message)
                        .pinned(size, &[Some(checkpoint.root())]);
                }
                _ => {}
            }
        }
    }

    /// Entries after the last cosigned checkpoint are no problem: a live log always has some.
    pub(super) fn require_witnesses(&mut self, context: &Context) -> Option<Witnessed> {
        let options = &context.options;
        let witnessed = self.witnessing.quorum(options).filter(|witnessed| witnessed.through > 0);
        // No witness cosigns an ended log again, and its successor cites where it ends.
        let has_ended = context.ended.contains(self.origin.log());
        if witnessed.is_none() && !options.witnesses.is_empty() && !has_ended {
            let found = self.witnessing.confirmed.iter().flatten().count();
            let since = options.witnessed_since.map(|time| format!(" since {time}"));
            let message = format!(
                "{found} of the witnesses that you named cosigned a checkpoint of these entries{}, \
                 and {} must have{}",
                since.unwrap_or_default(),
                options.needed_witnesses(),
                if self.start.is_none() {
                    "; --witnessed proves against one that they did"
                } else {
                    ""
                }
            );
            self.unproven(Unwitnessed, None, message);
        }
        witnessed
    }
}
