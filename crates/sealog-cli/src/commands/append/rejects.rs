//! The file that `--rejects` sets bad lines aside in, as they were written.

use std::{
    fs::{File, OpenOptions},
    io::{Read, Write},
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, Result, bail};

use crate::{
    input::Record,
    output::refuse_to_spoil,
    terminal::{self, counted},
};

/// `None` for JSON.
type Header = Option<Arc<[u8]>>;

pub struct Rejects {
    path: PathBuf,
    /// The files written, each with the header of its rows. One file cannot hold two tables.
    files: Vec<(Header, PathBuf, File)>,
    count: u64,
}

impl Rejects {
    /// `others` are the inputs and the store.
    pub fn new<'a>(path: &Path, mut others: impl Iterator<Item = &'a Path>) -> Result<Self> {
        let real = |path: &Path| path.canonicalize().or_else(|_| std::path::absolute(path)).ok();
        if others.any(|other| real(other) == real(path)) {
            bail!("--rejects {} is also an input or the store; name another file", path.display());
        }
        refuse_to_spoil(path)?;
        open(path)?;
        Ok(Self { path: path.into(), files: Vec::new(), count: 0 })
    }

    pub fn set_aside(&mut self, record: &Record, why: &str) -> Result<()> {
        if self.files.iter().all(|(header, ..)| *header != record.header) {
            let (path, file) = self.file_for(record.header.as_deref())?;
            self.files.push((record.header.clone(), path, file));
        }
        for (_, path, file) in self.files.iter_mut().filter(|(header, ..)| *header == record.header)
        {
            file.write_all(&[&record.text[..], b"\n"].concat())
                .with_context(|| cannot_write(path))?;
        }
        self.count += 1;
        terminal::note(format_args!("rejected: {why}"));
        Ok(())
    }

    /// The named file or, if that holds other columns already, `FILE.2` and so on.
    fn file_for(&self, header: Option<&[u8]>) -> Result<(PathBuf, File)> {
        let header =
            header.map(|header| [header.trim_ascii_end(), b"\n"].concat()).unwrap_or_default();
        let numbered = (2..1000).map(|number| self.path.with_added_extension(number.to_string()));
        for path in [self.path.clone()].into_iter().chain(numbered) {
            let (mut file, mut start) = (open(&path)?, Vec::new());
            if path.is_file() {
                File::open(&path)?.take(header.len() as u64).read_to_end(&mut start)?;
            }
            if start.is_empty() {
                file.write_all(&header).with_context(|| cannot_write(&path))?;
            }
            if start.is_empty() || start == header {
                return Ok((path, file));
            }
        }
        bail!("{} and all its numbered neighbours hold other columns", self.path.display())
    }

    /// Makes the files durable, and gives the end of the summary.
    pub fn finish(self) -> Result<String> {
        if self.count == 0 {
            return Ok(String::new());
        }
        for (_, path, file) in self.files.iter().filter(|(_, path, _)| path.is_file()) {
            file.sync_all().with_context(|| cannot_write(path))?;
        }
        let mut names: Vec<_> =
            self.files.iter().map(|(_, path, _)| path.display().to_string()).collect();
        names.dedup();
        Ok(format!("; {} set aside in {}", counted(self.count, "was", "were"), names.join(" and ")))
    }
}

/// For adding to, so that a second run loses nothing that the first set aside.
fn open(path: &Path) -> Result<File> {
    OpenOptions::new().append(true).create(true).open(path).with_context(|| cannot_write(path))
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
