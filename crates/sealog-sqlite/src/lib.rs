//! The SQLite store for Sealog: one file in WAL mode, which any number of processes may write.
//!
//! Use it through the `sealog` crate's `sqlite` feature. Its tables start with `sealog_`, so they
//! can live in the application's own database, and an append can join a [`sqlx::Transaction`].

mod append;
mod error;
mod indexer;
mod keys;
mod open;
mod postings;
mod rows;
mod search;
mod session;

use std::{fmt, path::Path, sync::Arc};

use sealog_core::{
    Error, ErrorKind, Origin, Result,
    store::{Chain, Join, Snapshot, Store, Transaction, async_trait},
};
pub use sqlx;
use sqlx::{Connection, Sqlite, SqliteConnection, SqlitePool, sqlite::SqliteConnectOptions};
use tokio::sync::Mutex;

pub use self::open::SqliteOptions;
use self::{
    append::Writing,
    error::{Context, File},
    session::Session,
};

/// A log in a SQLite file. Clones share the same connections, so closing one closes all.
#[derive(Clone)]
pub struct SqliteStore {
    file: Arc<File>,
    readers: SqlitePool,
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

    async fn writing(&self) -> Result<Writing> {
        let read_only = || {
            Error::new(ErrorKind::ReadOnly, format!("{} was opened for reading only", self.file))
        };
        let options = self.write_options.as_ref().ok_or_else(read_only)?;
        let mut slot = self.writer.clone().lock_owned().await;
        let connection = match slot.take() {
            Some(connection) => connection,
            None if self.readers.is_closed() => Err(sqlx::Error::PoolClosed).of(&self.file)?,
            None => SqliteConnection::connect_with(options).await.of(&self.file)?,
        };
        Ok(Writing { connection, slot })
    }
}

#[async_trait]
impl Store for SqliteStore {
    async fn register(&self, proposed: &str) -> Result<String> {
        let logs = self.snapshot().await?.logs().await?;
        if let Some(name) = logs.into_iter().next().filter(|_| self.write_options.is_some()) {
            return Ok(name);
        }
        let mut writing = self.writing().await?;
        let register = sqlx::query_scalar(
            "INSERT INTO sealog_logs (name) SELECT ? WHERE NOT EXISTS (SELECT 1 FROM sealog_logs);
             SELECT name FROM sealog_logs ORDER BY id DESC LIMIT 1",
        );
        let name = register.bind(proposed).fetch_one(&mut *writing).await.of(&self.file)?;
        writing.release();
        Ok(name)
    }

    async fn begin(&self, origins: &[Origin]) -> Result<(Box<dyn Transaction>, Vec<Chain>)> {
        let mut session = Session { connection: self.writing().await?, file: self.file.clone() };
        let chains = rows::chains(&mut session.connection, "BEGIN IMMEDIATE;", Some(origins))
            .await
            .of(&self.file)?;
        Ok((Box::new(session), chains))
    }

    async fn snapshot(&self) -> Result<Box<dyn Snapshot>> {
        // SQLite takes its snapshot at the first read.
        let begin = self.readers.begin_with("BEGIN; SELECT 1 FROM sealog_schema");
        Ok(Box::new(Session { connection: begin.await.of(&self.file)?, file: self.file.clone() }))
    }

    async fn close(&self) -> Result<()> {
        self.readers.close().await;
        // The last connection to close folds the WAL into the file.
        match self.writer.lock().await.take() {
            Some(connection) => connection.close().await.of(&self.file),
            None => Ok(()),
        }
    }
}

/// The transaction must be on the store's own file. It holds SQLite's one write lock from the
/// append until it ends.
#[async_trait]
impl Join<SqliteStore> for sqlx::Transaction<'_, Sqlite> {
    async fn join<'a>(
        &'a mut self,
        store: &SqliteStore,
        origins: &[Origin],
    ) -> Result<(Box<dyn Transaction + 'a>, Vec<Chain>)> {
        let file = store.file.clone();
        append::check_same_file(self, &file).await?;
        // A savepoint, so that a failed or cancelled append leaves nothing in the transaction.
        let mut savepoint = Connection::begin(&mut **self).await.of(&file)?;
        let lock = "UPDATE sealog_chains SET size = size WHERE 0;";
        let chains = rows::chains(&mut savepoint, lock, Some(origins)).await.of(&file)?;
        Ok((Box::new(Session { connection: savepoint, file }), chains))
    }
}

impl fmt::Debug for SqliteStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SqliteStore").field("path", &self.file.path).finish_non_exhaustive()
    }
}
