//! The last checkpoint that was cosigned for each origin, as one file each.

use std::{
    fs::{self, File, TryLockError},
    io::{self, Write},
    path::{Path, PathBuf},
    sync::{Mutex, MutexGuard, PoisonError},
};

use sealog_core::{Checkpoint, Error, ErrorKind, Origin, Result};
use sha2::{Digest, Sha256};

pub(crate) struct State {
    folder: PathBuf,
    /// Keeps a second process out, which could cosign the other side of a fork.
    _lock: File,
    origins: [Mutex<()>; 64],
}

/// One origin's file, which nobody else reads or writes in the meantime.
pub(crate) struct Slot<'a> {
    folder: &'a Path,
    file: PathBuf,
    _held: MutexGuard<'a, ()>,
}

impl State {
    pub(crate) fn open(folder: &Path) -> Result<Self> {
        let locked = || -> io::Result<_> {
            fs::create_dir_all(folder)?;
            let folder = folder.canonicalize()?;
            folder.parent().map(sync_folder).transpose()?;
            let lock = File::options().create(true).append(true).open(folder.join("lock"))?;
            match lock.try_lock() {
                Ok(()) => Ok((folder, lock)),
                Err(TryLockError::WouldBlock) => Err(io::Error::other("another witness uses it")),
                Err(TryLockError::Error(cause)) => Err(cause),
            }
        };
        let (folder, _lock) = locked().map_err(|cause| about(folder, cause))?;
        Ok(Self { folder, _lock, origins: std::array::from_fn(|_| Mutex::new(())) })
    }

    pub(crate) fn lock(&self, origin: &Origin) -> Slot<'_> {
        let digest: [u8; 32] = Sha256::digest(origin.as_str()).into();
        let stripe = &self.origins[usize::from(digest[0]) % self.origins.len()];
        Slot {
            folder: &self.folder,
            file: self.folder.join(format!("{}.checkpoint", sealog_core::Hash::from(digest))),
            _held: stripe.lock().unwrap_or_else(PoisonError::into_inner),
        }
    }
}

impl Slot<'_> {
    /// A file that cannot be read is an error: taking it for none would let any fork in.
    pub(crate) fn read(&self, origin: &Origin) -> Result<Option<Checkpoint>> {
        match fs::read_to_string(&self.file) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(cause) => Err(about(&self.file, cause)),
            Ok(text) => match text.parse::<Checkpoint>() {
                Ok(last) if last.origin() == origin => Ok(Some(last)),
                _ => Err(about(&self.file, format_args!("it is not a checkpoint of {origin}"))),
            },
        }
    }

    pub(crate) fn write(&self, checkpoint: &Checkpoint) -> Result<()> {
        let staged = self.file.with_extension("staged");
        let written = File::create(&staged).and_then(|mut file| {
            file.write_all(checkpoint.as_str().as_bytes())?;
            file.sync_all()?;
            fs::rename(&staged, &self.file)?;
            sync_folder(self.folder)
        });
        written.map_err(|cause| about(&self.file, cause))
    }
}

fn sync_folder(folder: &Path) -> io::Result<()> {
    // Elsewhere a folder cannot be opened, and a rename is journalled.
    if cfg!(unix) { File::open(folder)?.sync_all() } else { Ok(()) }
}

fn about(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Io, format!("the witness's state {}: {cause}", path.display()))
}
