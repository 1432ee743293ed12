//! C2SP checkpoints, and the `tlog-proof` text that carries one.

use std::{fmt, str::FromStr, sync::Arc};

use crate::{
    Error, Hash, Origin, Result, Signer, Verifier,
    note::{Note, Signed},
};

/// A statement of a chain's size and Merkle root, signed if the log is.
///
/// Kept outside the store, it later shows that nothing up to that size was removed or rewritten.
/// It prints as its note, and parses from one as an editor or shell may have saved it.
#[derive(Clone, PartialEq, Eq)]
pub struct Checkpoint(Arc<Inner>);

#[derive(PartialEq, Eq)]
struct Inner {
    whole: String,
    note: Note,
    origin: Origin,
    size: u64,
    root: Hash,
}

impl Checkpoint {
    pub(crate) fn write(
        origin: &Origin,
        size: u64,
        root: Hash,
        signer: Option<&dyn Signer>,
    ) -> Result<String> {
        let text = format!("{origin}\n{size}\n{}\n", root.to_base64());
        signer.map_or_else(|| Ok(text.clone()), |signer| Note::sign(&text, signer))
    }

    /// Reads a note byte for byte.
    pub(crate) fn parse_exact(whole: &str) -> Result<Self, &'static str> {
        let note = Note::parse(whole)?;
        let mut lines = note.text.lines();
        let origin = lines.next().unwrap_or_default().into();
        let size = lines.next().and_then(decimal).ok_or("its second line is not a size")?;
        let root =
            lines.next().and_then(Hash::from_base64).ok_or("its third line is not a hash")?;
        if note.text.lines().any(str::is_empty) {
            return Err("it has an empty line");
        }
        Ok(Self(Arc::new(Inner { whole: whole.into(), note, origin, size, root })))
    }

    /// The chain that it speaks of.
    pub fn origin(&self) -> &Origin {
        &self.0.origin
    }

    /// How many entries the chain had.
    pub fn size(&self) -> u64 {
        self.0.size
    }

    /// The Merkle root over those entries.
    pub fn root(&self) -> Hash {
        self.0.root
    }

    /// The whole note, signatures included.
    pub fn as_str(&self) -> &str {
        &self.0.whole
    }

    /// Whether it carries a good signature by `key`, and no bad one.
    pub fn is_signed_by(&self, key: &dyn Verifier) -> bool {
        self.0.note.signed(key) == Signed::Truly
    }

    pub(crate) fn note(&self) -> &Note {
        &self.0.note
    }

    pub(crate) fn tree(&self) -> (u64, Hash) {
        (self.0.size, self.0.root)
    }
}

impl FromStr for Checkpoint {
    type Err = Error;

    fn from_str(saved: &str) -> Result<Self> {
        let saved = saved.trim_start_matches('\u{feff}').trim().replace("\r\n", "\n");
        if saved.is_empty() {
            return Err(Error::invalid("not a checkpoint: it is empty"));
        }
        let note: String =
            saved.split(['\r', '\n']).flat_map(|line| [line.trim_end(), "\n"]).collect();
        Self::parse_exact(&note).map_err(|why| Error::invalid(format!("not a checkpoint: {why}")))
    }
}

impl fmt::Display for Checkpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl fmt::Debug for Checkpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Checkpoint").field(&self.as_str()).finish()
    }
}

fn decimal(text: &str) -> Option<u64> {
    text.parse().ok().filter(|value: &u64| value.to_string() == text)
}

const PROOF_HEADER: &str = "c2sp.org/tlog-proof@v1";

/// An inclusion proof with the checkpoint that it leads to.
#[derive(Debug)]
pub(crate) struct InclusionProof {
    pub(crate) index: u64,
    pub(crate) hashes: Vec<Hash>,
    pub(crate) checkpoint: Checkpoint,
}

impl InclusionProof {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let (proof, checkpoint) = text.split_once("\n\n")?;
        let mut lines = proof.split('\n').peekable();
        lines.next_if_eq(&PROOF_HEADER)?;
        lines.next_if(|line| line.starts_with("extra "));
        Some(Self {
            index: decimal(lines.next()?.strip_prefix("index ")?)?,
            hashes: lines.map(Hash::from_base64).collect::<Option<_>>()?,
            checkpoint: Checkpoint::parse_exact(checkpoint).ok()?,
        })
    }
}

impl fmt::Display for InclusionProof {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{PROOF_HEADER}\nindex {}", self.index)?;
        self.hashes.iter().try_for_each(|hash| writeln!(f, "{}", hash.to_base64()))?;
        write!(f, "\n{}", self.checkpoint)
    }
}
