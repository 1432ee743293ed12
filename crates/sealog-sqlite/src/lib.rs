//! The SQLite store for Sealog: one file in WAL mode, which any number of processes may write.
//!
//! Use it through the `sealog` crate's `sqlite` feature. Its tables start with `sealog_`, so they
//! can live in the application's own database, and an append can join a [`sqlx::Transaction`].

mod append;
mod chains;
mod checks;
mod database;
mod error;
mod file;
mod joined;
mod keys;
mod layout;
mod migrate;
mod open;
mod removal;
mod reserve;
mod rows;
mod runs;
mod schema;
mod segments;
mod session;
mod transaction;
mod upkeep;

use std::{fmt, path::Path, sync::Arc};

use sealog_core::{
    Error, ErrorKind, Origin, Result,
    internal::{
        Backlog, Indexed, Rows, backfill, clean_tails, database::Database, extend_tails,
        is_disk_full, rows_to_add, scrub_tails,
    },
    store::{Extension, Lock, Locked, Mark, Optimistic, Snapshot, Store, async_trait},
};
pub use sqlx;
use sqlx::{Connection, Executor, SqliteConnection, SqlitePool, sqlite::SqliteConnectOptions};
use tokio::sync::Mutex;

pub use self::open::SqliteOptions;
use self::{append::Writing, error::Context, file::File, layout::Layout, session::Session};

/// A log in a SQLite file. Clones share the same connections, so closing one closes all.
#[derive(Clone)]
pub struct SqliteStore {
    file: Arc<File>,
    readers: SqlitePool,
    /// Whether the file had the newest schema when it was opened.
    is_migrated: bool,
    /// `None` if the store is read-only.
    write_options: Option<Arc<SqliteConnectOptions>>,
    /// Empty while it is in use, and after any failure.
    writer: Arc<Mutex<Option<SqliteConnection>>>,
}

impl SqliteStore {
    /// Opens the file for writing with the default [`SqliteOptions`], creating or migrating it.
    ///
    /// # Errors
    /// If the file cannot be opened, is not SQLite, or was written by a newer release.
    pub async fn open(path: impl AsRef<Path>) -> Result<Self> {
        SqliteOptions::new().open(path).await
    }

    /// Opens a log that exists, and never changes it. This works on read-only media.
    ///
    /// # Errors
    /// If the file is missing, holds no log, or was written by a newer release.
    pub async fn open_read_only(path: impl AsRef<Path>) -> Result<Self> {
        SqliteOptions::new().read_only(true).open(path).await
    }

    /// Whether the file had the newest schema once it was opened. See [`SqliteOptions::migrate`].
    pub fn is_migrated(&self) -> bool {
        self.is_migrated
    }

    /// Brings the search index up to date after a migration. Searches are right without this, but
    /// slower. Appends go on meanwhile, and it can be stopped and run again.
    ///
    /// # Errors
    /// If the store cannot be written.
    pub async fn build_index(&self) -> Result<()> {
        backfill(self).await?;
        extend_tails(self, &Backlog::default()).await
    }

    fn write_options(&self) -> Result<&SqliteConnectOptions> {
        self.write_options.as_deref().ok_or_else(|| {
            Error::new(ErrorKind::ReadOnly, format!("{} was opened for reading only", self.file))
        })
    }

    /// Marks can be written in any version of the schema, but entries only in the newest.
    fn require_migrated(&self) -> Result<()> {
        self.write_options()?;
        let message =
            || format!("{} has an older schema; run sealog migrate, and open it again", self.file);
        if self.is_migrated { Ok(()) } else { Err(Error::new(ErrorKind::Unsupported, message())) }
    }

    async fn writing(&self) -> Result<Writing> {
        let options = self.write_options()?;
        self.file.check_in_place()?;
        let mut slot = self.writer.clone().lock_owned().await;
        let connection = match slot.take() {
            Some(connection) => connection,
            None if self.readers.is_closed() => Err(sqlx::Error::PoolClosed).of(&self.file)?,
            None => SqliteConnection::connect_with(options).await.of(&self.file)?,
        };
        Ok(Writing { connection, slot })
    }

    async fn snapshot_session(&self) -> Result<Session<sqlx::Transaction<'static, sqlx::Sqlite>>> {
        // SQLite takes its snapshot at the first read.
        let begin = || async {
            self.readers.begin_with("BEGIN; SELECT 1 FROM sealog_schema").await.of(&self.file)
        };
        // The first connection needs space for the `-shm` file.
        let connection = match self.write_options {
            Some(_) => self.file.using_reserve(begin).await?,
            None => begin().await?,
        };
        let mut session = Session::new(connection, self.file.clone());
        if !self.is_migrated {
            // Another process may migrate the file at any time.
            let version = schema::version(&mut session.connection, &self.file).await?;
            session.layout = Layout::of_schema(version);
        }
        Ok(session)
    }

    /// Sets the marks; with `old`, only if that is the value of the first. Pruning waits for marks,
    /// so they may use the reserve.
    async fn write_marks(&self, marks: &[Mark], old: Option<&str>) -> Result<bool> {
        let write = || async {
            self.make_room().await;
            let mut writing = self.writing().await?;
            let is_set = transaction::set_marks(&mut writing, marks, old).await.of(&self.file)?;
            writing.release();
            Ok(is_set)
        };
        self.file.using_reserve(write).await
    }
}

#[async_trait]
impl Store for SqliteStore {
    async fn register(&self, proposed: &str) -> Result<String> {
        let mut writing = self.writing().await?;
        let written = async |connection: &mut SqliteConnection| -> Result<Option<String>> {
            let logs = chains::logs(connection).await.of(&self.file)?;
            Ok(logs.into_iter().find(|log| log.is_written).map(|log| log.name))
        };
        let mut name = written(&mut writing).await?;
        if name.is_none() {
            // Chains of no listed log mean that the list was altered, not that the file is new.
            let register = sqlx::query(
                "INSERT INTO sealog_logs (name, written) SELECT ?, 1
                 WHERE NOT EXISTS (SELECT 1 FROM sealog_logs)
                   AND NOT EXISTS (SELECT 1 FROM sealog_chains)",
            );
            register.bind(proposed).execute(&mut *writing).await.of(&self.file)?;
            name = written(&mut writing).await?;
        }
        writing.release();
        let unlisted = || {
            Error::new(ErrorKind::Damaged, format!("{}: its list of logs was altered", self.file))
        };
        let name = name.ok_or_else(unlisted)?;
        Ok(self.file.log.get_or_init(|| name).clone())
    }

    async fn begin(&self, lock: &Lock<'_>) -> Result<Locked<'static>> {
        self.require_migrated()?;
        self.make_room().await;
        let mut session = Session::new(self.writing().await?, self.file.clone());
        let chains = append::lock(&mut session, "BEGIN IMMEDIATE", lock.origins).await?;
        Ok(Locked::new(session, chains))
    }

    async fn snapshot(&self) -> Result<Box<dyn Snapshot>> {
        Ok(self.snapshot_rows().await?)
    }

    async fn set_marks(&self, marks: &[Mark]) -> Result<()> {
        self.write_marks(marks, None).await.map(drop)
    }

    async fn replace_mark(&self, mark: &Mark, old: &str) -> Result<bool> {
        self.write_marks(std::slice::from_ref(mark), Some(old)).await
    }

    async fn reclaim(&self) -> Result<()> {
        let cleaned = clean_tails(self).await;
        self.shrink().await.and(cleaned)
    }

    async fn scrub(&self) -> Result<Option<String>> {
        let cleaned = scrub_tails(self).await;
        self.overwrite_leftovers().await.and(cleaned).map(|()| None)
    }

    async fn disk_bytes(&self) -> Result<Option<u64>> {
        Ok(Some(self.file.path.metadata()?.len() + self.file.reserve.side_bytes()))
    }

    fn optimistic(&self) -> Option<&dyn Optimistic> {
        Some(self)
    }

    fn indexed(&self) -> Option<&dyn Indexed> {
        Some(self)
    }

    fn database(&self) -> Option<&dyn Database> {
        Some(self)
    }

    async fn close(&self) -> Result<()> {
        self.readers.close().await;
        let Some(mut connection) = self.writer.lock().await.take() else { return Ok(()) };
        // Closing folds the WAL into the file only if no other connection is open.
        match connection.execute("PRAGMA wal_checkpoint(PASSIVE)").await.of(&self.file) {
            Err(error) if !is_disk_full(&error) => return Err(error),
            // On a full disk the entries stay in the WAL, where they are as durable.
            _ => {}
        }
        connection.close().await.of(&self.file)
    }
}

#[async_trait]
impl Optimistic for SqliteStore {
    async fn try_commit(&self, extensions: &[Extension]) -> Result<bool> {
        // Starting a chain and changing the reserve are done under the lock.
        if extensions.iter().any(|extension| extension.key().is_none())
            || reserve::has_own_entry(extensions)
            || !self.file.reserve.is_enough_for(extensions)
        {
            return Ok(false);
        }
        let mut session = Session::new(self.writing().await?, self.file.clone());
        let is_stored = match append::write(&mut session, extensions, "COMMIT").await {
            // Whatever is in the way, the commit under the lock finds out and names it.
            Err(error) if error::is_broken_constraint(&error) => {
                session.connection.execute("ROLLBACK").await.of(&self.file).map(|_| false)?
            }
            written => written.map(|()| true)?,
        };
        session.connection.release_after(if is_stored { extensions } else { &[] });
        Ok(is_stored)
    }
}

#[async_trait]
impl Indexed for SqliteStore {
    async fn snapshot_rows(&self) -> Result<Box<dyn Rows>> {
        Ok(Box::new(self.snapshot_session().await?))
    }

    async fn latest_rows(&self) -> Result<Box<dyn Rows>> {
        self.snapshot_rows().await
    }

    async fn has_tails(&self) -> Result<bool> {
        Ok(self.is_migrated)
    }

    async fn replace_tail_rows(
        &self,
        expected: &[(u64, Vec<u8>)],
        rows: &[(u64, Vec<u8>)],
    ) -> Result<bool> {
        self.make_room().await;
        let mut writing = self.writing().await?;
        let replaced = removal::replace_tail_rows(&mut writing, expected, rows).await;
        replaced.inspect(|_| writing.release()).of(&self.file)
    }

    async fn add_to_blocks(&self, origin: &Origin, blocks: &[u64]) -> Result<()> {
        self.make_room().await;
        let mut session = Session::new(self.writing().await?, self.file.clone());
        for chain in
            append::lock(&mut session, "BEGIN IMMEDIATE", std::slice::from_ref(origin)).await?
        {
            let added = rows_to_add(&mut session, &chain, blocks).await?;
            append::store_index(&mut session.connection, added).await.of(&self.file)?;
        }
        session.connection.execute("COMMIT").await.of(&self.file)?;
        session.connection.release();
        Ok(())
    }
}

impl fmt::Debug for SqliteStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SqliteStore").field("path", &self.file.path).finish_non_exhaustive()
    }
}
