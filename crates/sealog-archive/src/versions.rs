//! Lists and reads every version of the published files.
//!
//! Object Lock protects a version, and not a name. Whoever may write to the bucket can still hide a
//! file behind a delete marker or a newer version, so the current files alone prove too little.

use object_store::{GetOptions, path::Path};
use sealog_core::{MAX_NOTE_BYTES, Result};

use crate::{Storage, names::Note, storage::invalid};

/// One version of a file.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Version {
    pub(crate) file: Path,
    /// `None` for the current version, which can be read without the right to read versions.
    pub(crate) id: Option<String>,
}

impl Version {
    pub(crate) fn current(file: Path) -> Self {
        Self { file, id: None }
    }
}

/// The versions below a folder, in the order of their paths.
pub(crate) struct Versions {
    pub(crate) all: Vec<Version>,
    /// Whether an S3 server refused to list any but the current versions.
    pub(crate) is_refused: bool,
}

/// What a version of a file holds.
pub(crate) enum Content<T> {
    Note(T),
    /// The file has a generated name, and does not hold the note that the name states.
    Replaced(Replaced),
    /// The file had a person's name and held no note, and it has been deleted or corrected since.
    Obsolete,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Replaced {
    /// The same from whichever folder the location is opened, so an acknowledgement keeps matching.
    pub(crate) name: String,
    pub(crate) text: String,
}

impl Storage {
    pub(crate) async fn versions(&self, folder: &Path) -> Result<Versions> {
        #[cfg(feature = "s3")]
        if let Some(bucket) = &self.bucket.s3_versions {
            use crate::s3_versions::Failure;
            let failure = match bucket.list(folder).await {
                Ok(all) => return Ok(sorted(all, false)),
                Err(failure) => failure,
            };
            // If this fails too, the cause is a wrong bucket or credential, which its error names.
            let current = self.current_versions(folder).await?;
            return match failure {
                Failure::Refused(why) => {
                    tracing::warn!(
                        "{self}: the server refused to list object versions ({why}), so a \
                         checkpoint that was deleted or overwritten there cannot be seen, and a \
                         rollback could pass. Allow s3:ListBucketVersions and s3:GetObjectVersion."
                    );
                    Ok(sorted(current, true))
                }
                Failure::Failed(why) => {
                    Err(sealog_net::remote(format!("{self}: cannot list object versions: {why}")))
                }
            };
        }
        Ok(sorted(self.current_versions(folder).await?, false))
    }

    async fn current_versions(&self, folder: &Path) -> Result<Vec<Version>> {
        let files = self.list(folder).await?;
        Ok(files.into_iter().map(|file| Version::current(file.location)).collect())
    }

    /// Reads a version, and compares the note in it with the file's name.
    pub(crate) async fn read_note<T: Note>(&self, version: &Version) -> Result<Content<T>> {
        let (note, text) = match self.read_text(version).await? {
            Ok(text) => (text.parse::<T>(), text),
            Err(Unreadable { why, description }) => (Err(invalid(why)), description),
        };
        match (T::generated_name(&version.file), note) {
            (Some(name), Ok(note)) if note.has_name(name) => Ok(Content::Note(note)),
            (Some(name), _) => Ok(Content::Replaced(Replaced { name: name.into(), text })),
            (None, Ok(note)) => Ok(Content::Note(note)),
            (None, Err(_)) if version.id.is_some() => Ok(Content::Obsolete),
            (None, Err(error)) => Err(invalid(format!("{}: {error}", self.show(&version.file)))),
        }
    }

    async fn read_text(&self, version: &Version) -> Result<Result<String, Unreadable>> {
        let options = GetOptions::new().with_version(version.id.clone());
        let found = self.bucket.objects.get_opts(&version.file, options).await;
        let found = found.map_err(|cause| self.cannot_read(version, &cause))?;
        if found.meta.size > MAX_NOTE_BYTES as u64 {
            let description = format!("{} bytes", found.meta.size);
            return Ok(Err(Unreadable { why: "it is too large to be a note", description }));
        }
        let bytes = found.bytes().await.map_err(|cause| self.cannot_read(version, &cause))?;
        let mut text = String::new();
        if sealog_core::internal::decode_saved(&bytes, &mut text) {
            return Ok(Ok(text));
        }
        let description = bytes.escape_ascii().to_string();
        Ok(Err(Unreadable { why: "it is not UTF-8", description }))
    }

    fn cannot_read(&self, version: &Version, cause: &object_store::Error) -> sealog_core::Error {
        let (error, file) = (self.failed_on(&version.file, cause), self.show(&version.file));
        let message = match (cause, &version.id) {
            (object_store::Error::NotFound { .. }, _) => format!("{file} has been removed"),
            (object_store::Error::PermissionDenied { .. }, Some(_)) => format!(
                "{file} was deleted or overwritten, and reading its earlier version needs \
                 s3:GetObjectVersion: {error}"
            ),
            _ => return error,
        };
        sealog_core::Error::new(error.kind(), message)
    }
}

/// A file that holds no text.
struct Unreadable {
    why: &'static str,
    /// Stands for the text in a report.
    description: String,
}

fn sorted(mut all: Vec<Version>, is_refused: bool) -> Versions {
    all.sort_unstable();
    Versions { all, is_refused }
}
