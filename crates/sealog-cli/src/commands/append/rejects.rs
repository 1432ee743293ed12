//! The file that `--rejects` sets bad lines aside in, as they were written.

use std::{
    fs::{File, OpenOptions},
    io::Write,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, Result, bail};

use crate::{
    commands::export::refuse_to_spoil,
    input::Record,
    terminal::{self, counted},
};

pub struct Rejects {
    path: PathBuf,
    file: File,
    header: Option<Arc<[u8]>>,
    count: u64,
}

impl Rejects {
    pub fn new(path: &Path, inputs: &[PathBuf]) -> Result<Self> {
        let real = path.canonicalize().ok();
        if real.is_some() && inputs.iter().any(|input| input.canonicalize().ok() == real) {
            bail!("--rejects {} is also an input; name another file", path.display());
        }
        refuse_to_spoil(path)?;
        // Added to, so that a second run loses nothing that the first set aside.
        let file = OpenOptions::new().append(true).create(true).open(path);
        Ok(Self {
            file: file.with_context(|| format!("cannot write {}", path.display()))?,
            path: path.into(),
            header: None,
            count: 0,
        })
    }

    pub fn set_aside(&mut self, record: &Record, why: &str) -> Result<()> {
        let mut text = Vec::new();
        if let Some(header) = record.header.as_ref().filter(|_| record.header != self.header) {
            text = [header.trim_ascii_end(), b"\n"].concat();
            self.header = Some(header.clone());
        }
        text.extend(record.text.iter().chain(b"\n"));
        self.file
            .write_all(&text)
            .with_context(|| format!("cannot write {}", self.path.display()))?;
        self.count += 1;
        terminal::note(format_args!("rejected: {why}"));
        Ok(())
    }

    /// Makes the file durable, and gives the end of the summary.
    pub fn finish(self) -> Result<String> {
        if self.count == 0 {
            return Ok(String::new());
        }
        if self.file.metadata()?.is_file() {
            self.file.sync_all()?;
        }
        Ok(format!("; {} set aside in {}", counted(self.count, "was", "were"), self.path.display()))
    }
}
