//! Narrows a verification to a range of dates.
//!
//! The entries themselves say where such a range starts and ends, and a forger can make them say
//! anything. So what they exclude is only set aside, until they have been shown genuine.

use super::{chain::ChainCheck, findings::Findings, options::Verify};
use crate::Timestamp;

#[derive(Debug, Default)]
pub(super) struct Dates {
    /// The latest entry whose time has moved an end of the range; 0 if none has.
    pub(super) relied_on: u64,
    /// The problems of entries that seem to be before the range.
    set_aside: Findings,
}

impl ChainCheck {
    pub(super) fn narrow_to_dates(&mut self, options: &Verify, seq: u64, recorded: Timestamp) {
        if !self.seqs.contains(seq) {
            return;
        }
        if options.since.is_some_and(|since| recorded < since) {
            (self.seqs.from, self.dates.relied_on) = (seq + 1, seq);
            (self.linked, self.missing_parts, self.last_fault) = Default::default();
            self.dates.set_aside.absorb(std::mem::take(&mut self.entry_findings));
        } else if options.until.is_some_and(|until| recorded >= until) {
            (self.seqs.to, self.dates.relied_on) = (seq - 1, seq);
        }
    }

    /// Brings back what was set aside, unless nothing at all casts doubt on the range's ends.
    pub(super) fn settle_dates(&mut self) {
        let in_doubt = self.entry_findings.count + self.chain_findings.count > 0
            || self.claims.has_unreported_mismatch
            || self.claims.confirmed_through < self.dates.relied_on;
        if in_doubt {
            let later = std::mem::replace(
                &mut self.entry_findings,
                std::mem::take(&mut self.dates.set_aside),
            );
            self.entry_findings.absorb(later);
        }
    }
}
