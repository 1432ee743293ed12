//! What a chain leaves unproven once all of it has been seen.

use std::io;

use super::{
    chain::{ChainCheck, Context, Source},
    findings::Findings,
    report::{Assurance, ChainReport, ProblemKind::*},
    words::entries,
};
use crate::error::quoted;

impl ChainCheck {
    /// Gives the chain's report, its problems, and whether a given checkpoint could be checked.
    pub(super) fn conclude(
        mut self,
        context: &mut Context,
    ) -> io::Result<(ChainReport, Findings, bool)> {
        self.settle(context, None)?;
        let is_linked = self.start.is_some();
        let mut partial = self.follows_a_gap || self.precedes_a_gap;
        if is_linked {
            self.require_signature(context);
            self.drop_unattested_removals(context);
            partial |=
                self.check_start(context) | self.check_end(context) | self.check_parts(context);
        } else if let Some(closing) = self.claims.closing.filter(|size| *size >= self.seqs.from)
            && self.standalone.tally.count + self.corrupted() == 0
        {
            let what = format!("a checkpoint states {closing} entries, but none of them is here");
            self.incomplete(context, None, what);
        }
        partial |= self.check_standalone(context);
        self.check_anchors(context);
        self.settle_dates();

        let tally = if is_linked { self.linked } else { self.standalone.tally };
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
            entries: tally.count + if is_linked { self.standalone.events } else { 0 },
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
    pub(super) fn incomplete(&mut self, context: &Context, seq: Option<u64>, what: String) {
        if !context.options.partial {
            let hint =
                "if that is intended, ask for the range with --from and --to, or use --partial";
            self.chain_problem(Incomplete, seq, format!("{what}; {hint}"));
        }
    }

    /// The last linked entry that the verdict rests on.
    fn relied_on(&self) -> u64 {
        self.linked.last.max(self.dates.relied_on)
    }

    fn require_signature(&mut self, context: &Context) {
        if context.options.partial && context.source == Source::Files {
            // A copy that is cut short may have only its entries' own signatures.
            self.claims.signed_through =
                self.claims.signed_through.max(self.claims.last_signed_entry);
        }
        let relied_on = self.relied_on();
        if relied_on > self.claims.signed_through {
            self.unsigned(
                context,
                self.linked.first.max(self.claims.signed_through + 1),
                relied_on,
            );
        }
    }

    pub(super) fn unsigned(&mut self, context: &Context, from: u64, to: u64) {
        // After a fault that is no news; the assurance shows what the signature still covers.
        if context.options.keys.is_empty() || self.corrupted() > 0 {
            return;
        }
        let uncovered = format!("no signature of a key that you gave covers {}", entries(from, to));
        match self.claims.other_key.take() {
            Some(other) => {
                let other = quoted(&other);
                let message = format!(
                    "{uncovered}; the checkpoint names the key {other}, which proves nothing"
                );
                self.chain_problem(OtherKey, Some(from), message);
            }
            None => self.chain_problem(Unsigned, Some(from), uncovered),
        }
    }

    /// Checks that files end with a checkpoint, and tells whether they stop short of it.
    fn check_end(&mut self, context: &Context) -> bool {
        let (last, closing) = (self.last, self.claims.closing.unwrap_or(0));
        if context.source != Source::Files || self.precedes_a_gap && self.relied_on() == 0 {
            return false;
        }
        if closing < last.min(self.seqs.to).max(self.dates.relied_on) {
            let message = format!(
                "no checkpoint follows entry {last}, so later entries may have been cut off"
            );
            self.chain_problem(NoCheckpoint, Some(last), message);
            return false;
        }
        // A date ends the range only on the word of an entry, which a checkpoint must confirm.
        let is_asked =
            self.seqs.to <= last && self.dates.relied_on <= self.claims.confirmed_through;
        let stops_short = closing > last && !is_asked;
        if stops_short && !self.precedes_a_gap {
            let what = format!("the entries stop at {last}, but their checkpoint states {closing}");
            self.incomplete(context, Some(last + 1), what);
        }
        stops_short
    }

    fn check_anchors(&mut self, context: &Context) {
        let claims = &self.claims;
        let unchecked = claims
            .open
            .iter()
            .rev()
            .find(|(_, claim)| claim.anchor && !claim.checked)
            .map(|(size, _)| *size);
        let known = claims.confirmed.map_or(0, |(size, _)| size).max(self.last);
        let is_selection = self.start.is_none() && self.standalone.tally.count > 0;
        let may_be_less = context.source == Source::Files
            && (context.options.partial
                || self.seqs.to <= self.last
                || self.precedes_a_gap
                || is_selection);
        let message = match (unchecked, claims.anchor_checked) {
            (Some(size), _) if size > known && !may_be_less => {
                let message = format!(
                    "the chain ends at entry {known}, but the checkpoint that you gave shows that \
                     it had {size}: the rest was cut off, or an old copy was put back"
                );
                return self.chain_problem(ChainShorter, Some(known + 1), message);
            }
            (Some(size), None) if !self.precedes_a_gap || self.relied_on() > 0 => {
                format!(
                    "the checkpoint that you gave, at entry {size}, lies outside the entries that \
                     are here and cannot be checked"
                )
            }
            // A proof may tie only the first of them to it.
            (_, Some(size)) if claims.anchored_through < size.min(self.relied_on()) => {
                let loose = entries(claims.anchored_through + 1, size.min(self.relied_on()));
                format!("nothing ties {loose} to the checkpoint that you gave, at entry {size}")
            }
            _ => return,
        };
        if self.corrupted() == 0 {
            self.chain_problem(UncheckableCheckpoint, None, message);
        }
    }
}
