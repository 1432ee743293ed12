//! Concludes chains a batch at a time, so that thousands of tenants take little memory.
//!
//! What is said of one chain can depend on another that is read much later. So batches are only a
//! shortcut to a valid verdict, for chains that are independent:
//!
//! - Each batch is valid, with no problem at all, not even an acknowledged one.
//! - No chain is in two batches.
//! - No entry speaks of another log, and there are no archives.
//! - No key changes after the first batch.
//!
//! Otherwise there is no verdict, and the caller must verify again without batches.

use std::collections::HashSet;

use sealog_format::{Error, ErrorKind, Origin, Result, system::System};

use super::Verification;
use crate::{
    read::chain::Chain,
    report::Report,
    verdict::{self, Evidence, SourceRead},
};

/// How many chains are kept at once, at about 4 KiB each.
const BATCH_CHAINS: usize = 1024;

#[derive(Default)]
pub(super) struct Batches {
    /// The report on all the batches so far.
    report: Option<Report>,
    origins: HashSet<Origin>,
    /// How many handovers were known when the first batch ended.
    handovers: usize,
    has_failed: bool,
}

fn speaks_of_another_log(chain: &Chain) -> bool {
    chain.own().any(|own| matches!(own.system, System::Successor(_) | System::OfEndedLog(..)))
}

impl Batches {
    /// Whether any chain has been concluded, or has failed to be.
    pub(super) fn are_used(&self) -> bool {
        self.has_failed || self.report.is_some()
    }

    /// Concludes some chains, and adds them to the report.
    fn add(&mut self, mut evidence: Evidence<'_>) -> Result<()> {
        evidence.chains.iter_mut().try_for_each(|chain| chain.close_run(evidence.context))?;
        let handovers = evidence.context.keyring.handovers_seen();
        let known = *self.report.as_ref().map_or(&handovers, |_| &self.handovers);
        let is_independent = known == handovers
            && evidence.archives.locations.is_empty()
            && !evidence.chains.iter().any(speaks_of_another_log)
            && evidence.chains.iter().all(|chain| self.origins.insert(chain.origin.clone()));
        let mut batch = verdict::conclude(evidence)?;
        self.has_failed |= !(is_independent && batch.is_valid() && batch.problem_count == 0);
        if let Some(mut before) = self.report.take() {
            before.chains.append(&mut batch.chains);
            before.recorded_later.append(&mut batch.recorded_later);
            before.key_changes.append(&mut batch.key_changes);
            let Report { chains, recorded_later, key_changes, entries, assurance, .. } = before;
            let (entries, assurance) = (entries + batch.entries, assurance.min(batch.assurance));
            batch = Report { chains, recorded_later, key_changes, entries, assurance, ..batch };
        }
        (self.report, self.handovers) = (Some(batch), known);
        Ok(())
    }

    /// Takes the last chains, with all that belongs to no chain.
    pub(super) fn finish(mut self, evidence: Evidence<'_>) -> Result<Report> {
        self.add(evidence)?;
        let mut report = self.report.filter(|_| !self.has_failed).ok_or_else(|| {
            Error::new(ErrorKind::Unsupported, "these chains must be verified all at once")
        })?;
        report.chains.sort_unstable_by(|a, b| (&a.origin, a.from).cmp(&(&b.origin, b.from)));
        report.recorded_later.sort_by(|a, b| a.origin.cmp(&b.origin));
        Ok(report)
    }
}

impl Verification {
    /// Lets it conclude chains in batches. Only a caller that can read its source again may ask for
    /// this: if [`has_batches`](Self::has_batches) and finishing fails, it must start again without.
    #[must_use]
    pub fn in_batches(mut self) -> Self {
        // What files may lack is decided for all of them together.
        self.batches = (!self.context.options.partial).then(Batches::default);
        self
    }

    /// Whether any batch has been concluded.
    pub fn has_batches(&self) -> bool {
        self.batches.as_ref().is_some_and(Batches::are_used)
    }

    /// Whether finishing will fail for the sake of a batch, so that reading on is of no use.
    pub fn has_failed_batch(&self) -> bool {
        self.batches.as_ref().is_some_and(|batches| batches.has_failed)
    }

    /// Called before another chain starts.
    pub(super) fn conclude_batch_if_full(&mut self) {
        let is_full = self.chains.len() >= BATCH_CHAINS;
        let Some(batches) = self.batches.as_mut().filter(|_| is_full) else { return };
        let (chains, store) = (std::mem::take(&mut self.chains), self.store.facts());
        self.indexes.retain(|_, index| index.is_none());
        self.logs.extend(chains.iter().filter(|_| store.is_none()).map(|c| c.origin.log().into()));
        let evidence = Evidence {
            context: &mut self.context,
            chains,
            logs: self.logs.clone(),
            store,
            archives: Default::default(),
            // The last batch answers for the source.
            source: SourceRead::conclude(Default::default()),
        };
        let is_added = batches.add(evidence).is_ok();
        batches.has_failed |= !is_added;
    }
}
