//! Holds the archives that were found against those that the chains record.

use super::{
    report::ProblemKind::{ArchiveAltered, ArchiveMissing},
    run::Run,
    words::entries,
};
use crate::{
    Manifest, Origin,
    error::quoted,
    lifecycle::manifest::sha256,
    note::{Note, Signed},
    ranges::RangeSet,
    system::Archived,
};

/// A manifest in an archives' place, and what became of its file.
#[derive(Clone, Debug)]
pub struct FoundArchive {
    /// The file's name below that place.
    pub file: String,
    /// `None` if it is unreadable.
    pub manifest: Option<Manifest>,
    /// Whether the file has the manifest's digest; `None` if it is not there.
    pub is_intact: Option<bool>,
}

impl Run {
    pub(super) fn check_archives(&mut self, found: &[FoundArchive]) {
        let recorded: Vec<(Origin, Archived)> = self.take_archived();
        let keys = self.context.keyring.keys().to_vec();
        let is_forged = |manifest: &Manifest| {
            let note = Note::parse(manifest.as_str());
            note.is_ok_and(|note| keys.iter().any(|key| note.signed(&**key) == Signed::Falsely))
        };
        let mut present = std::collections::HashMap::<&Origin, RangeSet>::new();
        for FoundArchive { file, manifest, is_intact } in found {
            let mut records = recorded.iter().filter(|(_, record)| record.file == *file).peekable();
            let is_unrecorded = |manifest: &Manifest| {
                let digest = sha256(manifest.as_str().as_bytes());
                records.peek().is_some() && records.all(|(_, record)| record.manifest != digest)
            };
            let (kind, what) = match (manifest, is_intact) {
                (None, _) => (ArchiveAltered, "has a manifest that is unreadable"),
                (Some(manifest), _) if is_forged(manifest) || { is_unrecorded }(manifest) => {
                    (ArchiveAltered, "has a manifest that was altered")
                }
                (_, None) => (ArchiveMissing, "is missing"),
                (_, Some(false)) => (ArchiveAltered, "was altered: it does not match its manifest"),
                (Some(manifest), Some(true)) => {
                    present.entry(&manifest.origin).or_default().insert(manifest.from, manifest.to);
                    continue;
                }
            };
            let (origin, seq) =
                (manifest.as_ref().map(|m| &m.origin), manifest.as_ref().map(|m| m.from));
            self.findings.add(
                kind,
                origin,
                seq,
                None,
                format!("the archive {} {what}", shown(file)),
            );
        }
        let options = self.context.options.clone();
        for (origin, Archived { from, to, until, file, .. }) in &recorded {
            let is_asked = *to >= options.seqs.from
                && *from <= options.seqs.to
                && options.since.is_none_or(|since| *until >= since);
            // It may have gone to another place, while these entries are here in other files.
            let is_here = present.get(origin).is_some_and(|seqs| seqs.covers(*from, *to));
            if is_asked && !is_here && found.iter().all(|found| found.file != *file) {
                let (file, which) = (shown(file), entries(*from, *to));
                let message = format!("the archive {file}, of {which}, is missing");
                self.findings.add(ArchiveMissing, Some(origin), Some(*from), None, message);
            }
        }
    }
}

/// In full, since its end is what tells it from the others.
fn shown(file: &str) -> String {
    if file.len() <= 400 { file.escape_debug().to_string() } else { quoted(file) }
}
