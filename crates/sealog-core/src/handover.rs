//! The notes that pass a log on: to a new key, or to a successor log.

use std::{fmt, str::FromStr, sync::Arc};

use crate::{
    Error, Result, Signer,
    note::{self, Note},
    store::Log,
};

const KEY_HEADER: &str = "sealog-handover-v1";
const LOG_HEADER: &str = "sealog-successor-v1";
/// Room for two post-quantum keys and their signatures.
const MAX_BYTES: usize = 64 << 10;
/// Ends each note in a store's text of them. No note can hold it.
const END: char = '\x0c';

/// A signed statement that a log goes on under a new key, or as a successor log.
///
/// Stores and exports carry these, so an auditor who trusts the first key can follow. It prints as
/// its note, and parses from one.
#[derive(Clone, PartialEq, Eq)]
pub struct Handover(Arc<(String, Note, Step)>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    /// `old` and `new` are verifier keys.
    Key {
        log: String,
        old: String,
        new: String,
    },
    Log {
        old: String,
        new: String,
    },
}

impl Handover {
    pub(crate) fn of_key(log: &str, old: &dyn Signer, new: &dyn Signer) -> Result<Self> {
        let [from, to] = [old, new].map(|signer| signer.verifier().verifier_key());
        Self::written(&format!("{KEY_HEADER}\n{log}\n{from}\n{to}\n"), &[old, new])
    }

    pub(crate) fn of_log(old: &str, new: &str, signer: Option<&dyn Signer>) -> Result<Self> {
        Self::written(&format!("{LOG_HEADER}\n{old}\n{new}\n"), signer.as_slice())
    }

    fn written(text: &str, signers: &[&dyn Signer]) -> Result<Self> {
        Self::parse_exact(&Note::sign(text, signers)?)
            .map_err(|why| Error::invalid(format!("these keys make no handover note: {why}")))
    }

    pub(crate) fn parse_exact(whole: &str) -> Result<Self, &'static str> {
        if whole.len() > MAX_BYTES {
            return Err("it is over 64 KiB");
        }
        let note = Note::parse(whole)?;
        let step = match *note.text.lines().collect::<Vec<_>>() {
            [KEY_HEADER, log, old, new] if old != new => {
                Step::Key { log: log.into(), old: old.into(), new: new.into() }
            }
            [LOG_HEADER, old, new] if old != new => Step::Log { old: old.into(), new: new.into() },
            _ => return Err("its text is not that of a handover"),
        };
        Ok(Self(Arc::new((whole.into(), note, step))))
    }

    /// The notes that a store keeps for a log, oldest first.
    pub(crate) fn stored(log: &Log) -> impl Iterator<Item = Result<Self, &'static str>> {
        log.handovers.split_terminator(END).map(Self::parse_exact)
    }

    /// The text that a store adds to the log's.
    pub(crate) fn to_stored(&self) -> String {
        format!("{self}{END}")
    }

    /// The log that goes on.
    pub fn log(&self) -> &str {
        match self.step() {
            Step::Key { log, .. } | Step::Log { new: log, .. } => log,
        }
    }

    /// The whole note, signatures included.
    pub fn as_str(&self) -> &str {
        &self.0.0
    }

    pub(crate) fn note(&self) -> &Note {
        &self.0.1
    }

    pub(crate) fn step(&self) -> &Step {
        &self.0.2
    }

    /// The old and the new verifier key, if it changes the key.
    pub(crate) fn keys(&self) -> Option<(&str, &str)> {
        match self.step() {
            Step::Key { old, new, .. } => Some((old, new)),
            Step::Log { .. } => None,
        }
    }
}

/// A verifier key's name and id, which is how messages call it.
pub(crate) fn key_label(verifier_key: &str) -> &str {
    verifier_key.match_indices('+').nth(1).map_or(verifier_key, |(end, _)| &verifier_key[..end])
}

impl FromStr for Handover {
    type Err = Error;

    fn from_str(saved: &str) -> Result<Self> {
        Self::parse_exact(&note::as_written(saved))
            .map_err(|why| Error::invalid(format!("not a handover: {why}")))
    }
}

impl fmt::Display for Handover {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl fmt::Debug for Handover {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Handover").field(&self.as_str()).finish()
    }
}
