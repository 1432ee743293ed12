//! Forwards to a file of export lines.

use std::{
    collections::HashMap,
    fs::{File, Metadata},
    io,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, PoisonError},
};

use sealog_core::{
    Batch, Error, ErrorKind, Forwarder, Json, Line, LineKind, Result, internal, store::async_trait,
};

use crate::segments::{self, Stamp, about};

/// An NDJSON file that is synced after each batch, and rotated by size.
///
/// Each file verifies by itself as a range, and all of them, in the order of their names, as the
/// whole log. `audit.ndjson` is rotated to `audit.<number>.ndjson`, and nothing is ever deleted.
#[derive(Debug)]
#[must_use]
pub struct NdjsonFile {
    path: PathBuf,
    max_bytes: u64,
    known: Arc<Mutex<Known>>,
}

/// The file as this last left it. Another instance may have had it in between.
#[derive(Debug, Default)]
struct Known {
    stamp: Stamp,
    /// By origin, the size of its first base line.
    starts: HashMap<String, u64>,
    /// Who could access it, which passes to the next file whoever rotates this one.
    access: Option<Metadata>,
}

struct Share {
    origin: String,
    after: u64,
    base: Option<String>,
    lines: Vec<u8>,
}

impl NdjsonFile {
    /// Appends to this file, whose folder must exist, and rotates it at 100 MiB.
    ///
    /// # Errors
    /// If the path is empty, or is a pipe or a device. For standard output, use [`Stdout`](crate::Stdout).
    pub fn new(path: impl AsRef<Path>) -> Result<Self> {
        let path = std::path::absolute(&path).map_err(about(path.as_ref()))?;
        // Now, since a destination that has been registered holds up pruning.
        if path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir()) {
            let why = "is not a file that can be synced and rotated; for a pipe, forward to stdout";
            return Err(Error::new(ErrorKind::InvalidInput, format!("{} {why}", path.display())));
        }
        Ok(Self { path, max_bytes: 100 << 20, known: Arc::default() })
    }

    /// Rotates the file once a batch has taken it to this size.
    pub fn rotate_at(mut self, bytes: u64) -> Self {
        self.max_bytes = bytes;
        self
    }
}

pub(crate) fn joined<'a>(lines: impl IntoIterator<Item = &'a Line> + Clone) -> Vec<u8> {
    let pending = || lines.clone().into_iter().filter(|line| line.is_pending()).map(Line::as_str);
    let mut bytes = Vec::with_capacity(pending().map(|line| line.len() + 1).sum());
    for line in pending() {
        bytes.extend_from_slice(line.as_bytes());
        bytes.push(b'\n');
    }
    bytes
}

#[async_trait]
impl Forwarder for NdjsonFile {
    async fn send(&self, batch: &mut Batch) -> Result<()> {
        let batch = internal::view(batch);
        let has_new_key = batch.lines.iter().any(|line| line.kind() == LineKind::Handover);
        let shares = batch.segments.iter().filter(|run| !run.lines.is_empty()).map(|run| {
            let lines = &batch.lines[run.lines.clone()];
            let own_base = lines.first().filter(|line| line.kind() == LineKind::Base);
            Share {
                origin: run.origin.to_string(),
                after: own_base.map_or(run.after, Line::seq),
                base: run.base.clone().filter(|_| own_base.is_none()),
                lines: joined(lines),
            }
        });
        let (shares, handovers): (Vec<_>, _) = (shares.collect(), joined(batch.handovers));
        let (path, max_bytes, known) = (self.path.clone(), self.max_bytes, self.known.clone());
        let written = tokio::task::spawn_blocking(move || {
            let mut known = known.lock().unwrap_or_else(PoisonError::into_inner);
            let written = known.write(&path, max_bytes, (&handovers, has_new_key), &shares);
            written.inspect_err(|_| known.forget_content()).map_err(about(&path))
        });
        written.await.map_err(|cause| Error::new(ErrorKind::Io, cause.to_string()))?
    }
}

impl Known {
    fn forget_content(&mut self) {
        *self = Self { access: self.access.take(), ..Self::default() };
    }

    fn open(&mut self, path: &Path) -> io::Result<File> {
        if self.access.is_none() && !path.exists() {
            let rotated = segments::last_rotated(path).ok().flatten();
            self.access = rotated.and_then(|(_, rotated)| rotated.metadata().ok());
        }
        let file = segments::open_like(path, self.access.as_ref())?;
        self.access = Some(file.metadata()?);
        file.try_lock().map_err(|_| io::Error::other("another forwarder is writing it"))?;
        if Stamp::from(file.metadata()?) == self.stamp {
            return Ok(file);
        } else if !segments::is_export(&file)? {
            return Err(io::Error::other("it holds something other than forwarded entries"));
        }
        let (starts, mut keep) = (&mut self.starts, 0);
        starts.clear();
        segments::read_lines(&file, |line| {
            if line.ends_with(b"\n") || segments::is_whole(line) {
                keep += line.len() as u64;
                if let Some((origin, size)) = base(line) {
                    starts.entry(origin).or_insert(size);
                }
            }
        })?;
        segments::mend(&file, path, keep).map(|()| file)
    }

    fn write(
        &mut self,
        path: &Path,
        max_bytes: u64,
        (handovers, has_new_key): (&[u8], bool),
        shares: &[Share],
    ) -> io::Result<()> {
        let mut file = self.open(path)?;
        // What is sent again after a crash may lie before this file's start.
        let is_earlier = |share: &Share| self.starts.get(&share.origin) > Some(&share.after);
        if shares.iter().any(is_earlier) {
            segments::rotate(path)?;
            file = self.open(path)?;
        }
        let is_new = file.metadata()?.len() == 0;
        let mut bytes = Vec::from(if is_new || has_new_key { handovers } else { &[] });
        for share in shares {
            if !self.starts.contains_key(&share.origin) {
                self.starts.insert(share.origin.clone(), share.after);
                bytes.extend(share.base.iter().flat_map(|base| base.bytes().chain(*b"\n")));
            }
            bytes.extend_from_slice(&share.lines);
        }
        segments::append(&file, &bytes)?;
        self.stamp = file.metadata()?.into();
        if self.stamp.bytes >= max_bytes {
            // Only after a whole batch, so that every rotated file ends with its checkpoints.
            self.forget_content();
            return segments::rotate(path);
        }
        if is_new { segments::sync_folder(path) } else { Ok(()) }
    }
}

/// The origin and size of a base line.
fn base(line: &[u8]) -> Option<(String, u64)> {
    let inner =
        str::from_utf8(line.strip_prefix(b"{\"base\":")?).ok()?.trim_end().strip_suffix('}')?;
    let members = inner.parse::<Json>().ok()?.members()?;
    let text = |name| Some(members.iter().find(|(key, _)| key == name)?.1.to_text());
    Some((text("origin")?.into(), text("size")?.parse().ok()?))
}
