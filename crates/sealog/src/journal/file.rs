//! The journal's file. A commit is its entries and then its checkpoints, of which all but the last
//! are marked `"more":true`, so that one which was cut short can be told from one that is whole.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::{self, Seek, Write},
    path::{Path, PathBuf},
};

use sealog_core::{
    Error, ErrorKind, Origin, Result,
    internal::{Tail, extension_lines},
    store::Extension,
};
use sealog_forward::segments::{self, Stamp, about, beside};

const MORE: &[u8] = b",\"more\":true}";

pub(super) fn ends_commit(line: &[u8]) -> bool {
    let may_end = line.starts_with(b"{\"checkpoint\":") || line.starts_with(b"{\"handover\":");
    may_end && !line.trim_ascii_end().ends_with(MORE)
}

/// Joins a commit. Each closing line has its newline.
fn commit_bytes<'a>(mut bytes: Vec<u8>, closing: impl IntoIterator<Item = &'a [u8]>) -> Vec<u8> {
    let mut closing = closing.into_iter().peekable();
    while let Some(line) = closing.next() {
        match line.strip_suffix(b"}\n").filter(|_| closing.peek().is_some()) {
            Some(open) => bytes.extend([open, MORE, b"\n"].concat()),
            None => bytes.extend_from_slice(line),
        }
    }
    bytes
}

#[derive(Debug)]
pub(super) struct JournalFile {
    path: PathBuf,
    max_bytes: u64,
    /// The open file, and how it was left.
    file: Option<(File, Stamp)>,
    /// Its length when it was started.
    start: u64,
    handovers: Vec<Vec<u8>>,
    /// What a new file starts with.
    tails: BTreeMap<Origin, Tail>,
    /// Set once a failed commit may have stayed in the file.
    is_in_doubt: bool,
    /// It also holds the number of the last file that had entries.
    lock: File,
    noted: Option<u64>,
}

impl JournalFile {
    /// Locks and mends the journal, and gives the files to load.
    pub(super) fn open(path: PathBuf, max_bytes: u64) -> Result<(Self, Vec<PathBuf>)> {
        let lock = segments::open(&beside(&path, ".lock")).map_err(about(&path))?;
        lock.try_lock().map_err(|_| {
            Error::new(ErrorKind::Busy, format!("the journal {} is open elsewhere", path.display()))
        })?;
        // `.1` is where logrotate puts it.
        let own = segments::last_rotated(&path).map_err(about(&path))?.map(|(_, earlier)| earlier);
        let changed = |earlier: &PathBuf| earlier.metadata().and_then(|file| file.modified()).ok();
        let earlier =
            [beside(&path, ".1")].into_iter().chain(own).filter(|earlier| earlier.exists());
        let files: Vec<_> = earlier.max_by_key(changed).into_iter().chain([path.clone()]).collect();
        check_not_lost(&lock, &files).map_err(about(&path))?;
        files.iter().try_for_each(|path| mend(path).map_err(about(path)))?;
        let (handovers, tails) = Default::default();
        let journal = Self {
            path,
            max_bytes,
            file: None,
            start: 0,
            handovers,
            tails,
            is_in_doubt: false,
            lock,
            noted: None,
        };
        Ok((journal, files))
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// Learns how each chain ends from the files, which have been verified, and opens the last.
    pub(super) fn resume(&mut self, files: &[PathBuf]) -> Result<()> {
        let mut reader = sealog_core::internal::TailReader::default();
        for path in files {
            let each = |line: &[u8]| {
                let mut line = Vec::from(line.trim_ascii_end());
                if line.ends_with(MORE) {
                    line.splice(line.len() - MORE.len().., *b"}");
                }
                line.push(b'\n');
                if !line.starts_with(b"{\"handover\":") {
                    reader.push(line);
                } else if !self.handovers.contains(&line) {
                    self.handovers.push(line);
                }
            };
            File::open(path)
                .and_then(|file| segments::read_lines(&file, each))
                .map_err(about(path))?;
        }
        self.tails = reader.finish();
        self.reopen().map_err(about(&self.path))
    }

    /// Starts a new file if the present one is full, or has been rotated by someone else.
    fn make_ready(&mut self) -> io::Result<()> {
        let present = self.path.metadata().map(Stamp::from).ok();
        let is_as_left = self.file.as_ref().is_some_and(|(_, stamp)| Some(*stamp) == present);
        let bytes = present.map_or(0, |stamp| stamp.bytes);
        if is_as_left && bytes - self.start < self.max_bytes {
            return Ok(());
        }
        let tails = self.tails.values();
        let entries =
            tails.clone().flat_map(|tail| [&*tail.base, &tail.entry]).collect::<Vec<_>>().concat();
        let closing = self.handovers.iter().chain(tails.map(|tail| &tail.checkpoint));
        let (start, staged) =
            (commit_bytes(entries, closing.map(Vec::as_slice)), beside(&self.path, ".new"));
        let file = segments::open_like(&staged, self.path.metadata().ok().as_ref())?;
        file.set_len(0).and_then(|()| segments::append(&file, &start))?;
        if bytes > 0 {
            segments::rotate(&self.path)?;
        }
        fs::rename(&staged, &self.path).and_then(|()| segments::sync_folder(&self.path))?;
        let stamp = file.metadata()?.into();
        (self.file, self.start) = (Some((file, stamp)), start.len() as u64);
        Ok(())
    }

    fn note_file(&mut self) -> io::Result<()> {
        let present =
            self.file.as_ref().filter(|(_, stamp)| stamp.bytes > 0).map(|(_, stamp)| stamp.inode);
        if let Some(inode) = present.filter(|_| present != self.noted) {
            (&self.lock).rewind()?;
            writeln!(&self.lock, "{inode:020}").and_then(|()| self.lock.sync_data())?;
            self.noted = present;
        }
        Ok(())
    }

    fn require_certain(&self) -> Result<()> {
        if self.is_in_doubt {
            let message = format!(
                "a write to {} failed and was not undone; open it again",
                self.path.display()
            );
            return Err(Error::new(ErrorKind::Store, message));
        }
        Ok(())
    }

    /// Takes erased parts out of every file, and describes the files that it cannot rewrite.
    pub(super) fn scrub(&mut self) -> Result<Option<String>> {
        self.require_certain()?;
        // If the last file has been rotated away, the next start would know it only by its inode,
        // which rewriting changes.
        self.make_ready().and_then(|()| self.note_file()).map_err(about(&self.path))?;
        let left = super::scrub::scrub(&self.path);
        // After a failure the present file may have been replaced or not, so the next commit starts
        // a new one unless it is as it was left.
        if left.is_ok() {
            self.reopen().map_err(about(&self.path))?;
        }
        left
    }

    fn reopen(&mut self) -> io::Result<()> {
        let file = segments::open(&self.path)?;
        let stamp = Stamp::from(file.metadata()?);
        // An empty file must first be given the end of each chain.
        self.file = Some((file, stamp)).filter(|_| stamp.bytes > 0);
        self.start = self.start.min(stamp.bytes);
        self.make_ready().and_then(|()| self.note_file())
    }

    /// Writes and syncs a commit.
    pub(super) fn commit(
        &mut self,
        handovers: Vec<Vec<u8>>,
        extensions: &[Extension],
    ) -> Result<()> {
        self.require_certain()?;
        let (mut entries, mut tails) = (Vec::new(), Vec::new());
        for extension in extensions {
            tails.push((extension.origin().clone(), extension_lines(extension, &mut entries)?));
        }
        let closing = handovers.iter().chain(tails.iter().map(|(_, tail)| &tail.checkpoint));
        let bytes = commit_bytes(entries, closing.map(Vec::as_slice));
        self.make_ready().map_err(about(&self.path))?;
        if let Some((file, stamp)) = &mut self.file {
            if let Err(cause) = segments::append(file, &bytes) {
                let is_undone = file.metadata().is_ok_and(|now| now.len() == stamp.bytes);
                self.is_in_doubt = !is_undone || file.sync_all().is_err();
                return Err(Error::new(ErrorKind::Store, about(&self.path)(cause).to_string()));
            }
            stamp.bytes += bytes.len() as u64;
        }
        self.handovers.extend(handovers);
        self.tails.extend(tails);
        // The commit stands all the same, and the next one tries again.
        let _ = self.note_file();
        Ok(())
    }
}

/// Going on from nothing, or from an older file than the last, would fork the chains.
fn check_not_lost(lock: &File, files: &[PathBuf]) -> io::Result<()> {
    let Ok(last) = io::read_to_string(lock)?.trim().parse::<u64>() else { return Ok(()) };
    let stamps: Vec<_> =
        files.iter().map(|file| file.metadata().map(Stamp::from).unwrap_or_default()).collect();
    match *stamps {
        [.., present] if present.bytes > 0 => Ok(()),
        [earlier, present]
            if earlier.bytes > 0 && [earlier.inode, present.inode].contains(&last) =>
        {
            Ok(())
        }
        _ => Err(io::Error::other(
            "its last entries have been moved away; put that file back, or remove the .lock file to \
             start a log under a new name",
        )),
    }
}

/// Sets aside whatever follows the last whole commit.
fn mend(path: &Path) -> io::Result<()> {
    let file = segments::open(path)?;
    if !segments::is_export(&file)? {
        return Err(io::Error::other("it holds something other than a journal"));
    }
    let (mut read, mut keep) = (0, 0);
    segments::read_lines(&file, |line| {
        read += line.len() as u64;
        if ends_commit(line) && (line.ends_with(b"\n") || segments::is_whole(line)) {
            keep = read;
        }
    })?;
    segments::mend(&file, path, keep)
}
