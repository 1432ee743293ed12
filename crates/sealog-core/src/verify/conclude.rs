//! What a chain leaves unproven once all of it has been seen.

use std::io;

use super::{
    acknowledged::Acknowledgement,
    chain::{ChainCheck, Context, Source},
    findings::{Added, Findings},
    keyring::KeyNumber,
    report::{Assurance, ChainReport, ProblemKind::*},
    words::entries,
};
use crate::error::quoted;

pub(super) struct Concluded {
    pub(super) report: ChainReport,
    pub(super) findings: Findings,
    pub(super) acknowledgements: Vec<Acknowledgement>,
}

impl ChainCheck {
    pub(super) fn conclude(mut self, context: &mut Context) -> io::Result<Concluded> {
        self.settle(context, None)?;
        let is_linked = self.start.is_some();
        let mut partial = self.follows_a_gap || self.precedes_a_gap;
        self.require_signature(context);
        if self.is_unfinished {
            // The entries that explain its lower edge and its missing parts may be yet to come.
            let message = "this mirror has not caught up with a checkpoint of its source yet";
            self.chain_problem(Incomplete, Some(self.last), message.into());
        } else if is_linked {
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
        let extended_to = self.claims.extended_to;
        let says_any = tally.count + self.standalone.events > 0 || extended_to.is_some();
        let witnessed = says_any.then(|| self.require_witnesses(context)).flatten();
        let reach = |through: u64| {
            Some(through.min(extended_to.unwrap_or(tally.last)))
                .filter(|seq| *seq >= tally.first.max(1))
        };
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
            witnessed,
            extended_to,
            partial,
            pruned,
            erased,
        };
        let acknowledgements = self.attested_acknowledgements(context);
        self.entry_findings.absorb(self.chain_findings);
        Ok(Concluded { report, findings: self.entry_findings, acknowledgements })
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
        self.linked.last.max(self.dates.relied_on).max(self.claims.extended_to.unwrap_or(0))
    }

    fn require_signature(&mut self, context: &Context) {
        // A copy that is cut short may have only its entries' own signatures.
        let own_count = context.options.partial && context.source == Source::Files;
        let own = self.claims.last_signed_entry.iter().filter(|_| own_count);
        let (counting, retired): (Vec<_>, Vec<_>) = self
            .claims
            .signed_by
            .iter()
            .chain(own)
            .partition(|(key, _)| context.keyring.counts(**key));
        let signed_through = counting.into_iter().map(|(_, seq)| *seq).max().unwrap_or(0);
        let relied_on = self.relied_on();
        let retired = retired.into_iter().find(|(_, seq)| **seq >= relied_on).map(|(key, _)| *key);
        self.claims.signed_through = signed_through;
        if relied_on > signed_through {
            let (from, found) = (self.linked.first.max(signed_through + 1), [self.last_hash]);
            self.unsigned(context, (from, relied_on), retired).pinned(relied_on, &found);
        }
    }

    pub(super) fn unsigned(
        &mut self,
        context: &Context,
        (from, to): (u64, u64),
        retired: Option<KeyNumber>,
    ) -> Added<'_> {
        let uncovered = format!("no signature of a key that you gave covers {}", entries(from, to));
        let (kind, message) = match (retired, self.claims.other_key.take()) {
            _ if context.options.keys.is_empty() => return Added::NONE,
            (Some(key), _) => {
                let (which, key) = (entries(from, to), context.keyring.label(key));
                let message = format!(
                    "only the key {key} covers {which}, and it no longer counts: it has handed \
                     the log over to another"
                );
                (RetiredKey, message)
            }
            (None, Some(other)) => {
                let other = quoted(&other);
                let message = format!(
                    "{uncovered}; the checkpoint names the key {other}, which proves nothing"
                );
                (OtherKey, message)
            }
            (None, None) => (Unsigned, uncovered),
        };
        self.unproven(kind, Some(from), message)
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
        if self.tree.is_none() && self.entry_findings.corrupted > 0 {
            self.give_up_claims_before(self.last.saturating_add(1));
        }
        if let Some((size, root)) = self.claims.lost_anchor {
            let message = format!(
                "the damage keeps the entries from being held against the checkpoint that you \
                 gave, at entry {size}"
            );
            self.unproven(UncheckableCheckpoint, Some(size), message).pinned(size, &[Some(root)]);
        }
        let claims = &self.claims;
        let unchecked = claims
            .open
            .iter()
            .rev()
            .find(|(_, claim)| claim.anchor && !claim.checked)
            .map(|(size, _)| *size);
        let known = claims.confirmed.map_or(0, |(size, _)| size).max(self.last);
        let start = self.start.as_ref().map(|start| start.size);
        let is_selection = self.start.is_none() && self.standalone.tally.count > 0;
        let may_be_less = self.is_unreadable
            || context.source == Source::Files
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
                let found = [claims.confirmed.map(|(_, root)| root), self.last_hash];
                return self
                    .chain_problem(ChainShorter, Some(known + 1), message)
                    .pinned(size, &found);
            }
            // The lower edge is checked against its prune entry, which is all that is left.
            (Some(size), None) if context.options.keeps_heads && Some(size) < start => return,
            (Some(size), None) if !self.precedes_a_gap || self.relied_on() > 0 => {
                format!(
                    "the checkpoint that you gave, at entry {size}, lies outside the entries that \
                     are here and cannot be checked"
                )
            }
            // A proof may tie only the first of them to it.
            _ if let Some(size) = unchecked.max(claims.anchor_checked)
                && claims.anchored_through < size.min(self.relied_on()) =>
            {
                let loose = entries(claims.anchored_through + 1, size.min(self.relied_on()));
                format!("nothing ties {loose} to the checkpoint that you gave, at entry {size}")
            }
            _ => return,
        };
        if self.claims.lost_anchor.is_none() {
            let hint = match context.source {
                Source::Files => "; export or prove with --checkpoint to lead to that one",
                _ => "",
            };
            self.unproven(UncheckableCheckpoint, None, message + hint);
        }
    }
}
