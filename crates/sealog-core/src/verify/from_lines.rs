//! Verifies the lines of one or more exports as one log.

use std::{fmt, sync::Arc};

use super::{
    archives::FoundArchive,
    chain::{Loose, Source},
    examine::Examined,
    history::Scratch,
    line::{self, Line, OtherLine},
    options::Verify,
    report::{ProblemKind, Report},
    run::Run,
};
use crate::{Error, Origin, Result, Verifier};

/// How many damaged lines may wait for a gap to claim them.
const LOOSE_LINES: usize = 1000;

/// Where a line was read.
#[derive(Clone, Copy, Debug)]
pub struct LinePlace<'a> {
    /// The file's name.
    pub file: &'a str,
    /// The line's number, from 1.
    pub line: u64,
    /// Whether the file ends in this line, with no newline.
    pub unterminated: bool,
}

impl fmt::Display for LinePlace<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} line {}", self.file.replace(char::is_control, "?"), self.line)
    }
}

/// Checks what needs no other line. Any number of threads can share it.
#[derive(Clone)]
pub struct LineReader(Vec<Arc<dyn Verifier>>);

/// A line that has been checked on its own.
#[derive(Debug)]
pub struct ReadLine<'a>(Line<'a>);

impl LineReader {
    /// Parses and hashes a line.
    pub fn read<'a>(&self, line: &'a [u8]) -> ReadLine<'a> {
        ReadLine(line::read(line, &self.0))
    }
}

/// Takes lines in order, and gives the report.
pub struct LineVerifier {
    run: Run,
    understood_any: bool,
    first_foreign: Option<String>,
}

impl LineVerifier {
    /// Starts a verification.
    pub fn new(options: Verify, scratch: Box<dyn Scratch>) -> Result<Self> {
        let run = Run::new(options, Source::Files, Some(scratch))?;
        Ok(Self { run, understood_any: false, first_foreign: None })
    }

    /// A reader with the keys that are known by now.
    pub fn reader(&self) -> LineReader {
        LineReader(self.run.context.keyring.keys().into())
    }

    /// Whether the lines must be sorted by [`sort_key`](super::sort_key) first.
    pub fn needs_sorting(&self) -> bool {
        self.run.context.options.unordered
    }

    /// Takes the next line.
    pub fn take(&mut self, line: ReadLine<'_>, place: LinePlace<'_>) -> Result<()> {
        let other = match line.0 {
            Line::Entry(entry) => return self.entry(entry, place),
            Line::Other(other) => *other,
        };
        let is_foreign = matches!(other, OtherLine::Unknown | OtherLine::Unreadable { .. });
        self.understood_any |= !is_foreign;
        match other {
            OtherLine::Alone(entry, proof) => {
                // Its proof says where it belongs, even if its record was altered.
                let proved = proof.as_ref().map(|proof| {
                    (proof.checkpoint.origin().clone(), proof.index.saturating_add(1))
                });
                let stated = entry.origin.as_deref().map(Origin::from).zip(entry.seq);
                match if entry.is_sound() { stated } else { proved } {
                    None => self.set_aside(entry, place),
                    Some((origin, seq)) => {
                        if let Some((chain, context)) = self.run.chain(origin.as_str()) {
                            chain.standalone_entry(context, entry, seq, proof)?;
                        }
                    }
                }
            }
            OtherLine::Base(origin, tree, hash) => {
                if let Some((chain, context)) = self.run.chain(origin.as_str())
                    && let Some(after_gap) = chain.base(context, tree, hash)?
                {
                    self.run.go_on_with(after_gap);
                }
            }
            OtherLine::Checkpoint(checkpoint, proof) => {
                if let Some((chain, context)) = self.run.chain(checkpoint.origin().as_str()) {
                    chain.checkpoint(context, &checkpoint, proof.as_deref())?;
                }
            }
            OtherLine::Handover(handover) => self.run.context.keyring.learn(&handover),
            OtherLine::Unknown => {
                self.first_foreign
                    .get_or_insert_with(|| format!("{place} holds no entry and no checkpoint"));
                let message = format!("{place} is of a kind that this release does not know");
                self.run.findings.add(ProblemKind::NewerFormat, None, None, None, message);
            }
            OtherLine::Unreadable { ends_early: true, .. } if place.unterminated => {
                let message = format!("{place} breaks off: the file was cut short");
                self.run.findings.add(ProblemKind::Incomplete, None, None, None, message);
            }
            OtherLine::Unreadable { why, .. } => {
                self.first_foreign.get_or_insert_with(|| format!("{place} is unreadable: {why}"));
                let mut entry = Examined::default();
                entry.discredit(ProblemKind::Malformed, format!("is unreadable: {why}"));
                self.set_aside(entry, place);
            }
        }
        Ok(())
    }

    fn entry(&mut self, mut entry: Examined<'_>, place: LinePlace<'_>) -> Result<()> {
        self.understood_any = true;
        let (origin, seq) = (entry.origin.take().unwrap_or_default(), entry.seq.unwrap_or(0));
        // A damaged entry is believed only if it says that it is the very next one.
        if entry.is_sound() || self.run.last_of(&origin).is_some_and(|last| last + 1 == seq) {
            if let Some((chain, context)) = self.run.chain(&origin) {
                chain.entry(context, entry, seq, &[])?;
            }
        } else if origin.is_empty()
            || self.run.context.options.scope.covers(&Origin::from(&*origin))
        {
            self.set_aside(entry, place);
        }
        Ok(())
    }

    fn set_aside(&mut self, entry: Examined<'_>, place: LinePlace<'_>) {
        let fault = entry.fault.unwrap_or((ProblemKind::Malformed, "is unreadable".into()));
        let id = entry.id.map(|id| id[..id.floor_char_boundary(1024)].to_owned());
        self.run.context.loose.push_back(Loose {
            place: place.to_string(),
            seq: entry.seq,
            id,
            hashes: entry.hashes,
            found: entry.found,
            fault,
        });
        self.run.report_loose(LOOSE_LINES);
    }

    /// Holds the archives that the lines came from against those that their chains record.
    pub fn check_archives(&mut self, found: &[FoundArchive]) {
        self.run.check_archives(found);
    }

    /// Gives the report, or an error if the lines were not an export at all.
    pub fn finish(self) -> Result<Report> {
        match self.first_foreign {
            Some(why) if !self.understood_any => {
                Err(Error::invalid(format!("this is not a Sealog export: {why}")))
            }
            _ => self.run.finish(),
        }
    }
}

impl fmt::Debug for LineReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LineReader").finish_non_exhaustive()
    }
}

impl fmt::Debug for LineVerifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LineVerifier").finish_non_exhaustive()
    }
}
