//! Verifies exports, offline and with no runtime.

mod code_pages;
mod lines;
mod resaved;
mod sort;

use std::{fs::File, io::Read, num::NonZero, path::Path, thread};

use sealog_core::{Error, Report, Result, Verify, internal::Stopwatch};
use sealog_verify::{LinePosition, Verification};

use self::{
    lines::{Line, Lines},
    resaved::Signs,
    sort::Sorter,
};

/// How much of the verifier's scratch space stays in memory before it moves to a temporary file.
const SCRATCH_IN_MEMORY: usize = 8 << 20;
/// Fewer lines than this are not worth another thread.
const LINES_PER_THREAD: usize = 256;

/// Verifies one export file. It blocks; in async code, run it with `spawn_blocking`.
///
/// # Errors
/// If the file cannot be read or is not an export. Tampering is the report's verdict.
pub fn verify_file(path: impl AsRef<Path>, options: Verify) -> Result<Report> {
    let (path, name) = (path.as_ref(), path.as_ref().display().to_string());
    let read = |verifier: FileVerifier| {
        verifier.read(&name, File::open(path).map_err(|error| about(&name, error.into()))?)
    };
    match path.is_file() {
        true => FileVerifier::rereading(options, read),
        false => read(FileVerifier::new(options)?)?.finish(),
    }
}

fn about(name: &str, error: Error) -> Error {
    Error::new(error.kind(), format!("{name}: {error}"))
}

/// Verifies any number of exports as one log, in the order in which they are read.
///
/// ```
/// # use sealog::{FileVerifier, Verdict, Verify};
/// let report = FileVerifier::new(Verify::new())?.read("nothing.ndjson", &b""[..])?.finish()?;
/// assert_eq!(report.verdict, Verdict::Empty);
/// # Ok::<(), sealog::Error>(())
/// ```
#[derive(Debug)]
#[must_use]
pub struct FileVerifier {
    pub(crate) verification: Verification,
    pub(crate) stopwatch: Stopwatch,
    sorter: Option<Sorter>,
    names: Vec<String>,
    threads: usize,
    signs: Signs,
}

impl FileVerifier {
    /// Starts a verification.
    ///
    /// # Errors
    /// If the range that is asked for ends before it starts.
    pub fn new(options: Verify) -> Result<Self> {
        let scratch = Box::new(tempfile::spooled_tempfile(SCRATCH_IN_MEMORY));
        let (stopwatch, sorter) =
            (Stopwatch::start(), options.reading().is_unordered.then(Sorter::default));
        let verification = Verification::new(options, Some(scratch))?;
        let threads = thread::available_parallelism().map_or(1, NonZero::get).min(8);
        Ok(Self {
            verification,
            stopwatch,
            sorter,
            names: Vec::new(),
            threads,
            signs: Signs::default(),
        })
    }

    /// Verifies files that can be read again, in far less memory if they have thousands of tenants.
    ///
    /// `read` must give the verifier all the files. It is called a second time if the chains cannot
    /// be found valid a thousand at a time: for example, if one has a fault or their lines are mixed.
    ///
    /// # Errors
    /// As [`new`](Self::new) and [`finish`](Self::finish), or the error of `read`.
    pub fn rereading<E: From<Error>>(
        options: Verify,
        mut read: impl FnMut(Self) -> Result<Self, E>,
    ) -> Result<Report, E> {
        let mut first = Self::new(options.clone())?;
        if first.sorter.is_none() {
            first.verification = first.verification.in_batches();
        }
        let first = read(first)?;
        let (has_batches, stopwatch) = (first.verification.has_batches(), first.stopwatch);
        Ok(match first.finish() {
            Err(_) if has_batches => read(Self { stopwatch, ..Self::new(options)? })?.finish()?,
            report => report?,
        })
    }

    /// Reads the next file, which is UTF-8. Messages call it `name`.
    ///
    /// # Errors
    /// If it cannot be read, or has a line over 32 MiB.
    pub fn read(mut self, name: &str, file: impl Read) -> Result<Self> {
        let mut lines = Lines::new(file, self.names.len());
        self.names.push(name.into());
        while !self.verification.has_failed_batch()
            && let Some(batch) = lines.next_batch().map_err(|error| about(name, error))?
        {
            self.signs.observe(&batch);
            match &mut self.sorter {
                Some(sorter) => batch.iter().try_for_each(|line| sorter.push(line))?,
                None => self.check(&batch)?,
            }
        }
        Ok(self)
    }

    /// Gives the report.
    ///
    /// # Errors
    /// If what was read is not an export at all, or is one that was saved again in another encoding
    /// or with other text around it.
    pub fn finish(mut self) -> Result<Report> {
        let (signs, names) = (std::mem::take(&mut self.signs), self.names.clone());
        signs.explain(self.conclude(), &names)
    }

    /// Gives the report on files that only Sealog writes, which nobody has reason to save again.
    pub(crate) fn conclude(mut self) -> Result<Report> {
        if let Some(sorter) = self.sorter.take() {
            sorter.finish(|batch| self.check(batch))?;
        }
        self.stopwatch.stamp(self.verification.finish())
    }

    /// Reads an archive's export, and tells whether all of it could be unpacked. Nobody saves an
    /// archive again, and its lines are in order.
    #[cfg(feature = "archive")]
    pub(crate) fn read_archive(&mut self, name: &str, export: impl Read) -> Result<bool> {
        let mut lines = Lines::new(export, self.names.len());
        self.names.push(name.into());
        loop {
            match lines.next_batch() {
                Ok(Some(batch)) => self.check(&batch)?,
                end => return Ok(end.is_ok()),
            }
        }
    }

    /// Parses and hashes on every core, and links on this one.
    fn check(&mut self, batch: &[Line<'_>]) -> Result<()> {
        let Self { verification, names, threads, .. } = self;
        let reader = &verification.reader();
        let mut take = |line: &Line<'_>, read| {
            verification.take(
                read,
                LinePosition {
                    file: &names[line.file],
                    line: line.number,
                    unterminated: line.unterminated,
                },
            )
        };
        // This thread's share is smaller, since it also does all the linking.
        let own = if batch.len() < LINES_PER_THREAD {
            batch.len()
        } else {
            batch.len() * 4 / (5 * *threads - 1)
        };
        let (own, others) = batch.split_at(own);
        thread::scope(|scope| {
            let shares = others.chunks(others.len().div_ceil((*threads - 1).max(1)).max(1));
            let helpers: Vec<_> = shares
                .map(|share| {
                    let read =
                        move || share.iter().map(|line| reader.read(line.text)).collect::<Vec<_>>();
                    (share, read, thread::Builder::new().spawn_scoped(scope, read).ok())
                })
                .collect();
            own.iter().try_for_each(|line| take(line, reader.read(line.text)))?;
            for (share, read, helper) in helpers {
                let joined = helper.map(|helper| {
                    helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
                });
                share
                    .iter()
                    .zip(joined.unwrap_or_else(read))
                    .try_for_each(|(line, read)| take(line, read))?;
            }
            Ok(())
        })
    }
}
