//! Archives in storage: `<log>/<tenant>/<from>-<to>.ndjson.zst`, each with a `.manifest`.

use std::{
    collections::BTreeSet,
    io::{self, BufRead, BufReader, Write},
};

use futures_util::{StreamExt, TryStreamExt, stream};
use sealog_core::{
    Error, ErrorKind, Hash, MAX_NOTE_BYTES, Manifest, Origin, Result, internal::Sink,
    store::async_trait,
};
use sealog_format::manifest::{FILE_ENDING, folder_name};

use crate::{
    Storage,
    storage::{invalid, is_in_cold_storage},
};

const MANIFEST_ENDING: &str = ".manifest";
/// No archive is larger, even if nothing in it compresses and it ends with the largest entry.
const MAX_FILE_BYTES: usize = 96 << 20;

/// An archive's file, by its name below the location, and what its manifest says.
pub type Listed = (String, Result<Manifest>);

fn folder(origin: &Origin) -> String {
    format!("{}/{}", folder_name(origin.log()), folder_name(&origin.tenant()))
}

/// Whether an archive's name says that it ends before this entry.
fn ends_before(stem: &str, seq: u64) -> bool {
    let range = stem.rsplit('/').next().and_then(|name| name.split('.').next()?.split_once('-'));
    range.and_then(|(_, to)| to.parse::<u64>().ok()).is_some_and(|to| to < seq)
}

/// The archives in a location.
#[derive(Clone, Copy, Debug)]
pub struct Vault<'a>(pub &'a Storage);

impl Vault<'_> {
    fn path(&self, name: &str) -> object_store::path::Path {
        self.0.path(&name.split('/').collect::<Vec<_>>())
    }

    /// The digest by which manifests and entries name this location.
    pub fn location(&self) -> Hash {
        Hash::of_part(self.0.identity().as_bytes())
    }

    /// Whether an archive that was written to that location belongs here. The first release
    /// recorded no location.
    pub fn may_have(&self, location: Option<Hash>) -> bool {
        location.is_none_or(|location| location == self.location())
    }

    /// Reads the manifests of one chain, or of all, in the order of their chains and entries.
    pub async fn list(&self, origin: Option<&Origin>) -> Result<Vec<Listed>> {
        self.list_needing(origin, 0).await
    }

    /// Passes over a manifest that is in cold storage, if its archive ends before this entry.
    async fn list_needing(&self, origin: Option<&Origin>, first: u64) -> Result<Vec<Listed>> {
        let below = origin.map_or_else(|| self.0.root.clone(), |origin| self.path(&folder(origin)));
        let files = self.0.list(&below).await?.into_iter().map(|file| file.location);
        let mut names: Vec<_> = files
            .filter(|file| file.filename().is_some_and(|name| !name.starts_with("._")))
            .filter_map(|file| Some(self.0.below(&file).strip_suffix(MANIFEST_ENDING)?.to_owned()))
            .collect();
        names.sort_unstable();
        let read = stream::iter(names).map(|stem| async move {
            let manifest = self.path(&format!("{stem}{MANIFEST_ENDING}"));
            let parsed: Result<Manifest> = match self.0.text(&manifest, MAX_NOTE_BYTES).await {
                Err(error) if is_in_cold_storage(&error) && ends_before(&stem, first) => {
                    return Ok(None);
                }
                Err(error) if error.kind() != ErrorKind::InvalidInput => return Err(error),
                // It has expired since it was listed.
                Ok(None) => return Ok(None),
                text => text.and_then(|text| text.unwrap_or_default().parse()),
            };
            let named = |error| invalid(format!("{}: {error}", self.0.show(&manifest)));
            let replacement = parsed.as_ref().ok().filter(|archive| archive.revision.is_some());
            let tag = replacement.map(|archive| format!("-{:.16}", archive.sha256.to_string()));
            let file = format!("{stem}{}{FILE_ENDING}", tag.unwrap_or_default());
            Ok(Some((file, parsed.map_err(named))))
        });
        let listed: Vec<Option<Listed>> = read.buffered(32).try_collect().await?;
        let mut listed: Vec<_> = listed.into_iter().flatten().collect();
        listed.sort_by_cached_key(|(_, archive)| {
            archive.as_ref().ok().map(|a| (a.origin.clone(), a.from, a.to, a.revision))
        });
        Ok(listed)
    }

    /// The same without the archives that an erasure has replaced and has not deleted.
    pub async fn current(&self, origin: Option<&Origin>) -> Result<Vec<Listed>> {
        self.current_needing(origin, 0).await
    }

    /// The same for work on the entries from this one on, which goes on although earlier archives
    /// have moved to cold storage. Those may be left out.
    pub async fn current_needing(
        &self,
        origin: Option<&Origin>,
        first: u64,
    ) -> Result<Vec<Listed>> {
        let mut listed = self.list_needing(origin, first).await?;
        listed.reverse();
        listed.dedup_by(|earlier, later| match (&earlier.1, &later.1) {
            (Ok(old), Ok(new)) => old.origin == new.origin && new.record().replaces(&old.record()),
            _ => false,
        });
        listed.reverse();
        Ok(listed)
    }

    /// The name of every archive file of a chain, with or without a manifest. In an S3 bucket that
    /// keeps versions, that includes deleted files. The flag says whether the server would not tell.
    pub async fn files(&self, origin: &Origin) -> Result<(BTreeSet<String>, bool)> {
        let versions = self.0.versions(&self.path(&folder(origin))).await?;
        let names = versions.all.iter().map(|version| self.0.below(&version.file).to_owned());
        Ok((names.filter(|name| name.ends_with(FILE_ENDING)).collect(), versions.is_refused))
    }

    /// An archive's bytes, if it is there. One that is too large to be an archive has none.
    pub async fn read(&self, name: &str) -> Result<Option<Vec<u8>>> {
        match self.0.bytes(&self.path(name), MAX_FILE_BYTES).await {
            Err(error) if error.kind() == ErrorKind::InvalidInput => Ok(Some(Vec::new())),
            found => found,
        }
    }

    /// The same, only if it is the file that the manifest describes.
    pub async fn read_intact(&self, name: &str, archive: &Manifest) -> Result<Vec<u8>> {
        match self.read(name).await? {
            Some(bytes) if archive.describes(&bytes) => Ok(bytes),
            found => {
                let what =
                    if found.is_some() { "does not match its manifest" } else { "is missing" };
                Err(Error::new(
                    ErrorKind::Damaged,
                    format!("the archive {} {what}", self.show(name)),
                ))
            }
        }
    }

    /// Writes an archive's file, unless one of that name is there.
    pub async fn add(&self, name: &str, bytes: Vec<u8>) -> Result<()> {
        self.0.create(&self.path(name), bytes).await.map(drop)
    }

    /// Writes its manifest, and gives the one that is there: another instance may have been first.
    pub async fn add_manifest(&self, name: &str, archive: &Manifest) -> Result<Manifest> {
        let path = self.manifest_path(name);
        self.0.create(&path, archive.as_str().into()).await?;
        let gone = || Error::new(ErrorKind::Io, format!("{} has been removed", self.0.show(&path)));
        self.0.text(&path, MAX_NOTE_BYTES).await?.ok_or_else(gone)?.parse()
    }

    fn manifest_path(&self, name: &str) -> object_store::path::Path {
        let stem = name.trim_end_matches(FILE_ENDING);
        let is_revised = |(start, _): &(&str, &str)| {
            start.rsplit_once(".r").is_some_and(|(_, revision)| revision.parse::<u64>().is_ok())
        };
        let stem = stem.rsplit_once('-').filter(is_revised).map_or(stem, |(start, _)| start);
        self.path(&format!("{stem}{MANIFEST_ENDING}"))
    }

    /// Deletes a file that has no manifest.
    pub async fn delete_file(&self, name: &str) -> Result<()> {
        self.0.delete(&self.path(name)).await
    }

    /// Deletes an archive's file, and then its manifest.
    pub async fn delete(&self, name: &str) -> Result<()> {
        self.delete_file(name).await?;
        self.0.delete(&self.manifest_path(name)).await
    }

    /// A file's name as the user would give it.
    pub fn show(&self, name: &str) -> String {
        self.0.show(&self.path(name))
    }
}

/// Compresses an export in memory.
pub struct Packer(zstd::Encoder<'static, Vec<u8>>);

impl Packer {
    /// With nothing in it.
    pub fn new() -> Result<Self> {
        let mut encoder = zstd::Encoder::new(Vec::new(), zstd::DEFAULT_COMPRESSION_LEVEL)?;
        encoder.include_checksum(true)?;
        Ok(Self(encoder))
    }

    /// The file's bytes.
    pub fn finish(self) -> Result<Vec<u8>> {
        Ok(self.0.finish()?)
    }
}

#[async_trait]
impl Sink for Packer {
    async fn write(&mut self, lines: &[u8]) -> Result<()> {
        Ok(self.0.write_all(lines)?)
    }
}

impl Write for Packer {
    fn write(&mut self, lines: &[u8]) -> io::Result<usize> {
        self.0.write(lines)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl std::fmt::Debug for Packer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Packer").finish_non_exhaustive()
    }
}

/// The export in an archive's bytes.
pub fn unpack(file: &[u8]) -> io::Result<impl BufRead> {
    let mut decoder = zstd::Decoder::with_buffer(file)?;
    // Ours need 2 MiB. A forged header could ask for far more.
    decoder.window_log_max(24)?;
    Ok(BufReader::new(decoder))
}
