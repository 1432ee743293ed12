//! A report in words that need no cryptography.

use std::fmt::{self, Display, Formatter};

use super::report::{Assurance, ChainReport, Problem, Report, Verdict};
use crate::error::quoted;

const CHAINS_SHOWN: usize = 20;

pub(super) fn entries(from: u64, to: u64) -> String {
    if from == to { format!("entry {from}") } else { format!("entries {from} to {to}") }
}

fn counted(count: u64, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}

impl Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let checked = counted(self.entries, "entry", "entries");
        match self.verdict {
            Verdict::Valid => write!(f, "VALID: {checked} checked, and nothing is wrong.")?,
            Verdict::Tampered => {
                let faults = counted(self.corrupted, "fault", "faults");
                write!(f, "TAMPERED: {checked} checked, {faults} found.")?;
            }
            Verdict::Unproven => {
                write!(
                    f,
                    "UNPROVEN: {checked} checked. Nothing contradicts, but evidence is missing."
                )?;
            }
            Verdict::Empty => write!(f, "EMPTY: there was nothing to check.")?,
        }
        if !self.problems.is_empty() {
            f.write_str("\n\nWhat is wrong:")?;
            self.problems.iter().try_for_each(|problem| write!(f, "\n  - {problem}"))?;
            if let more @ 1.. = self.problem_count.saturating_sub(self.problems.len() as u64) {
                write!(f, "\n  and {more} more.")?;
            }
        }
        if !self.chains.is_empty() {
            f.write_str(if self.is_valid() { "\n\nWhat holds:" } else { "\n\nWhat still holds:" })?;
            // The weakest come first, so that they are never among those left out.
            let mut chains: Vec<_> = self.chains.iter().collect();
            chains.sort_by_key(|chain| (chain.corrupted == 0, chain.assurance));
            chains.iter().take(CHAINS_SHOWN).try_for_each(|chain| write!(f, "\n{chain}"))?;
            if let more @ 1.. = chains.len().saturating_sub(CHAINS_SHOWN) {
                write!(f, "\n  and {more} more chains, which the JSON report lists.")?;
            }
        }
        Ok(())
    }
}

impl Display for Problem {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if let Some(tenant) = &self.tenant {
            write!(f, "tenant {}: ", quoted(tenant))?;
        }
        f.write_str(&self.message)?;
        self.id.iter().try_for_each(|id| write!(f, " (id {})", quoted(id)))
    }
}

impl Display for ChainReport {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "  tenant {} ({}): ", quoted(&self.tenant), self.origin.escape_debug())?;
        if self.entries == 0 {
            f.write_str("no entries to check")?;
        } else if self.entries <= self.to - self.from {
            write!(f, "{} of {}", self.entries, entries(self.from, self.to))?;
        } else {
            f.write_str(&entries(self.from, self.to))?;
        }
        let apart = if self.corrupted > 0 { "apart from the faults above, " } else { "" };
        if let Some(seq) = self.anchored_through.filter(|seq| self.entries == 0 || *seq < self.from)
        {
            write!(
                f,
                "\n    anchored at entry {seq}: the chain goes on from the checkpoint that you \
                 kept. The entries before that one were not checked."
            )?;
        } else if let Some(seq) = self.anchored_through {
            write!(
                f,
                "\n    anchored through entry {seq}: {apart}these match the checkpoint that you \
                 kept, so nobody has rewritten them or rolled them back, not even the key's \
                 holder."
            )?;
        }
        if let Some(seq) = self.signed_through.filter(|seq| Some(*seq) > self.anchored_through) {
            write!(
                f,
                "\n    signed through entry {seq}: {apart}these are as the key's holder wrote \
                 them. Only a checkpoint kept elsewhere can show that no later ones were cut off."
            )?;
        }
        if self.assurance == Assurance::Chain && self.corrupted > 0 {
            f.write_str(
                "\n    nothing vouches for the other entries: no key or checkpoint of yours \
                 confirms them.",
            )?;
        } else if self.assurance == Assurance::Chain {
            f.write_str(
                "\n    chain only: these agree with each other, but whoever can write the log \
                 could have rewritten all of them. The log's public key or a checkpoint rules \
                 that out.",
            )?;
        }
        let vouched = self.signed_through.max(self.anchored_through);
        if let Some(seq) = vouched.filter(|seq| *seq < self.to) {
            let rest = entries(seq + 1, self.to);
            write!(
                f,
                "\n    nothing of yours vouches for {rest}: whoever can write the log could have \
                 written that."
            )?;
        }
        if self.partial {
            f.write_str("\n    partial: this says nothing of what was left out.")?;
        }
        let newer = |newer| {
            if newer {
                " That is newer than your checkpoint, so ask who authorised it."
            } else {
                ""
            }
        };
        if let Some(pruned) = &self.pruned {
            let (removed, seq) = (entries(1, pruned.through), pruned.seq);
            write!(
                f,
                "\n    pruned: {removed}, as entry {seq} records.{}",
                newer(pruned.newer_than_checkpoint)
            )?;
        }
        for erased in &self.erased {
            let count = |ranges: &[(u64, u64)]| ranges.iter().map(|(from, to)| to - from + 1).sum();
            write!(
                f,
                "\n    erased: {} and {}, as entry {} records.{}",
                counted(count(&erased.actor), "actor part", "actor parts"),
                counted(count(&erased.data), "data part", "data parts"),
                erased.seq,
                newer(erased.newer_than_checkpoint)
            )?;
        }
        Ok(())
    }
}
