//! Work on the file as a whole: giving space back, emptying the WAL, and copying.

use std::{
    path::Path,
    time::{Duration, Instant},
};

use futures_util::future::join;
use sealog_core::{Error, ErrorKind, Result, internal::is_disk_full};
use sqlx::{AssertSqlSafe, ConnectOptions, Connection, Executor};

use crate::{SqliteStore, error::Context, segments};

/// How long to wait for readers to leave the WAL.
const PATIENCE: Duration = Duration::from_secs(10);
/// Lets other processes' writers in, which poll for the lock.
const BREATH: Duration = Duration::from_millis(10);
/// The most pages that one transaction cuts off the file.
const STEP_PAGES: i64 = 512;

impl SqliteStore {
    /// Cuts free pages off the file, if it was made so that it can.
    pub(crate) async fn shrink(&self) -> Result<()> {
        let free = "SELECT f.freelist_count * (v.auto_vacuum = 2)
            FROM pragma_freelist_count f, pragma_auto_vacuum v";
        let pages: i64 = sqlx::query_scalar(free).fetch_one(&self.readers).await.of(&self.file)?;
        let (mut left, mut step) = (pages, STEP_PAGES);
        while left > 0 {
            self.make_room().await;
            match self.vacuum(step).await {
                Ok(()) => left -= step,
                // Each page that is moved passes through the WAL.
                Err(error) if step > 1 && is_disk_full(&error) => step = (step / 4).max(1),
                Err(error) => return Err(error),
            }
            tokio::time::sleep(BREATH).await;
        }
        // A reader only puts this off until the WAL's next ordinary checkpoint.
        if self.file.reserve.take_low() || pages > 0 { self.fold_wal().await } else { Ok(()) }
    }

    async fn vacuum(&self, pages: i64) -> Result<()> {
        let mut writing = self.writing().await?;
        writing.execute("BEGIN IMMEDIATE").await.of(&self.file)?;
        self.file.reserve.release();
        let vacuum = AssertSqlSafe(format!("PRAGMA incremental_vacuum({pages}); COMMIT"));
        writing.execute(vacuum).await.of(&self.file)?;
        self.file.reserve.refill();
        writing.release();
        Ok(())
    }

    /// If space has run out, frees what the WAL takes.
    pub(crate) async fn make_room(&self) {
        if self.write_options.is_some() && self.file.reserve.take_low() {
            // If that is not enough, the write that follows fails and says so.
            let _ = self.fold_wal().await;
        }
    }

    /// Empties the WAL unless it has readers. The file may grow into the reserve for that.
    async fn fold_wal(&self) -> Result<()> {
        self.file.reserve.release();
        let emptied = self.empty_wal(Duration::ZERO).await;
        // An append must not wait for one of the readers' connections.
        if let Ok(mut writing) = self.writing().await {
            let free =
                "SELECT freelist_count * page_size FROM pragma_freelist_count, pragma_page_size";
            let free = sqlx::query_scalar::<_, i64>(free).fetch_one(&mut *writing).await;
            self.file.reserve.note_free_bytes(free.map_or(0, i64::unsigned_abs));
            writing.release();
        }
        self.file.reserve.refill();
        emptied.map(drop)
    }

    /// Moves all that is in the WAL to the file, and cuts it to nothing. Says no if readers stay.
    async fn empty_wal(&self, patience: Duration) -> Result<bool> {
        // While it waits it holds the write lock, so it does not wait for long.
        let options = self.write_options()?.clone().busy_timeout(BREATH * 5);
        let (mut connection, start) = (options.connect().await.of(&self.file)?, Instant::now());
        let is_empty = loop {
            connection.execute("PRAGMA wal_checkpoint(PASSIVE)").await.of(&self.file)?;
            let turn = self.writer.lock().await;
            let truncate = sqlx::query_scalar::<_, i64>("PRAGMA wal_checkpoint(TRUNCATE)");
            let is_blocked = truncate.fetch_one(&mut connection).await.of(&self.file)? != 0;
            drop(turn);
            if !is_blocked || start.elapsed() >= patience {
                break !is_blocked;
            }
            tokio::time::sleep(BREATH * 20).await;
        };
        connection.close().await.of(&self.file).map(|()| is_empty)
    }

    /// Rewrites the segments that have lost a row or a part, a few at a time, and empties the WAL.
    pub(crate) async fn overwrite_leftovers(&self) -> Result<()> {
        // A segment is small, but one that has lost its dividers may be as large as the log.
        let options = self.write_options()?.clone().pragma("temp_store", "FILE");
        let options = options.pragma("wal_autocheckpoint", "0");
        let (mut connection, mut next) = (None, Some(0));
        let mut may_use_reserve = true;
        while let Some(segment) = next {
            self.make_room().await;
            let mut own = match connection.take() {
                Some(own) => own,
                None => options.connect().await.of(&self.file)?,
            };
            let turn = self.writer.lock().await;
            if !may_use_reserve {
                self.file.reserve.release();
            }
            match segments::scrub_some(&mut own, &self.file, segment).await {
                Ok(later) => (connection, next, may_use_reserve) = (Some(own), later, true),
                Err(error) => {
                    // Closing rolls back.
                    let _ = own.close().await;
                    if !(is_disk_full(&error) && std::mem::take(&mut may_use_reserve)) {
                        let message = format!(
                            "the parts are erased, but stray bytes of them may stay in the file; run \
                             the erasure again: {error}"
                        );
                        return Err(Error::new(error.kind(), message));
                    }
                }
            }
            self.file.reserve.refill();
            drop(turn);
            if let Some(own) = connection.as_mut().filter(|_| next.is_some()) {
                // Within a commit, this would hold up appends. If it fails, the WAL only stays.
                let checkpoint = own.execute("PRAGMA wal_checkpoint(PASSIVE)");
                let _ = join(checkpoint, tokio::time::sleep(BREATH)).await;
            } else if next.is_some() {
                tokio::time::sleep(BREATH).await;
            }
        }
        if let Some(own) = connection {
            own.close().await.of(&self.file)?;
        }
        if self.empty_wal(PATIENCE).await? {
            return Ok(());
        }
        let message = format!(
            "{}: a long reader keeps the erased bytes in the file or its WAL; run the erasure again \
             once it has ended",
            self.file
        );
        Err(Error::new(ErrorKind::Busy, message))
    }

    /// Writes a consistent copy of the whole database to a new or empty file, while writers go on.
    /// `AuditLog::backup` also verifies it.
    ///
    /// # Errors
    /// If the file has contents, or cannot be written.
    pub async fn copy_to(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = std::path::absolute(path)?;
        let not_text = || Error::new(ErrorKind::InvalidInput, "the copy's path is not Unicode");
        let name = path.to_str().ok_or_else(not_text)?;
        let mut connection = self.readers.connect_options().connect().await.of(&self.file)?;
        // It only reads the log, but SQLite counts it as a write.
        let copy = sqlx::query(AssertSqlSafe("PRAGMA query_only = OFF; VACUUM INTO ?"));
        copy.bind(name).execute(&mut connection).await.of(&self.file)?;
        connection.close().await.of(&self.file)
    }
}
