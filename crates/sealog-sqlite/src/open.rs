//! Opens, creates and migrates the file.

use std::{
    fs,
    path::Path,
    sync::Arc,
    time::{Duration, Instant},
};

use sealog_core::{Error, ErrorKind, Result, internal::backfill};
use sqlx::{
    ConnectOptions, Connection, Executor, SqliteConnection,
    sqlite::{SqliteConnectOptions, SqlitePoolOptions, SqliteSynchronous},
};
use tokio::sync::Mutex;

use crate::{
    SqliteStore,
    error::{self, Context},
    file::File,
    migrate::{self, Progress},
    schema::{VERSION, version},
};

/// How to open a [`SqliteStore`].
#[derive(Clone, Debug)]
#[must_use]
pub struct SqliteOptions {
    read_only: bool,
    lock_timeout: Duration,
    sync_commits: bool,
    migrate: bool,
    progress: Progress,
}

impl Default for SqliteOptions {
    fn default() -> Self {
        let (lock_timeout, progress) = (Duration::from_secs(30), Progress::default());
        Self { read_only: false, lock_timeout, sync_commits: true, migrate: true, progress }
    }
}

impl SqliteOptions {
    /// For writing, with every commit synced and a lock timeout of 30 seconds.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether to open a log that exists, and never change it.
    pub fn read_only(mut self, read_only: bool) -> Self {
        self.read_only = read_only;
        self
    }

    /// How long an append waits for another connection's write lock before it fails.
    pub fn lock_timeout(mut self, timeout: Duration) -> Self {
        self.lock_timeout = timeout.min(Duration::from_millis(i32::MAX as u64));
        self
    }

    /// Whether each commit waits for the disk. Without that (`synchronous=NORMAL`), a killed
    /// process still loses nothing, but a power cut can lose the last acknowledged entries.
    pub fn sync_commits(mut self, sync: bool) -> Self {
        self.sync_commits = sync;
        self
    }

    /// Whether opening for writing migrates a file of an earlier release, as it does by default.
    /// Otherwise such a file can be read, published and forwarded, but appends, prunings and
    /// erasures fail.
    pub fn migrate(mut self, migrate: bool) -> Self {
        self.migrate = migrate;
        self
    }

    /// Is told, while a migration runs, how many entries it has moved and how many there are.
    pub fn on_migration(mut self, progress: impl Fn(u64, u64) + Send + Sync + 'static) -> Self {
        self.progress = Progress(Some(Arc::new(progress)));
        self
    }

    /// Opens the store.
    ///
    /// # Errors
    /// If the file cannot be opened, is not SQLite, was written by a newer release, or cannot be
    /// migrated; and, when only reading, if it holds no log.
    pub async fn open(&self, path: impl AsRef<Path>) -> Result<SqliteStore> {
        let mut file = File::new(path.as_ref())?;
        let base = SqliteConnectOptions::new()
            .filename(&file.path)
            .busy_timeout(self.lock_timeout)
            .disable_statement_logging();
        let found;
        let mut has_migrated = false;
        let (read_options, write_options, writer) = if self.read_only {
            let options;
            (options, found) = read_only_options(base, &mut file).await?;
            (options, None, None)
        } else {
            if file.path.exists() && !file.is_writable() {
                // SQLite would open it anyway, and leave side files that block later writers.
                return Err(Error::new(
                    ErrorKind::ReadOnly,
                    format!("{file} is read-only for this user"),
                ));
            }
            let synchronous =
                if self.sync_commits { SqliteSynchronous::Full } else { SqliteSynchronous::Normal };
            let options = base
                .clone()
                .synchronous(synchronous)
                // Migrating and scrubbing delete rows only to insert them again.
                .foreign_keys(false)
                // On macOS a plain sync stops at the drive's cache.
                .pragma("fullfsync", "ON")
                // What is pruned or erased should not linger in free pages.
                .pragma("secure_delete", "ON")
                .pragma("temp_store", "MEMORY")
                // Room for the pages of a large commit, so that none is written twice.
                .pragma("cache_size", "-12288")
                .pragma("journal_size_limit", (64 << 20).to_string());
            let connect = || async {
                let mut writer =
                    options.clone().create_if_missing(true).connect().await.of(&file)?;
                self.prepare(&mut writer, &file).await.map(|versions| (writer, versions))
            };
            let (writer, [before, after]) = file.using_reserve(connect).await?;
            (found, has_migrated) = (after, (1..after).contains(&before));
            file.will_write();
            (base.pragma("query_only", "ON"), Some(Arc::new(options)), Some(writer))
        };
        let pool = SqlitePoolOptions::new().max_connections(16).test_before_acquire(false);
        // Verifying goes over each block's pages three times.
        let readers = pool.connect_lazy_with(read_options.pragma("cache_size", "-4096"));
        let store = SqliteStore {
            file: Arc::new(file),
            readers,
            is_migrated: found == VERSION,
            write_options,
            writer: Arc::new(Mutex::new(writer)),
        };
        if has_migrated && let Err(error) = backfill(&store).await {
            tracing::warn!(%error, "some searches are slower until sealog migrate is run again");
        }
        Ok(store)
    }

    /// Gives the version that the schema had, and the one that it then has.
    async fn prepare(&self, connection: &mut SqliteConnection, file: &File) -> Result<[usize; 2]> {
        let found = version(connection, file).await?;
        // Changing the journal mode does not wait for locks by itself.
        let deadline = Instant::now() + self.lock_timeout;
        let mode = loop {
            match switch_to_wal(connection).await {
                Err(busy)
                    if error::code(&busy).is_some_and(|code| code & 0xff == error::BUSY)
                        && Instant::now() < deadline =>
                {
                    tokio::time::sleep(Duration::from_millis(5)).await;
                }
                mode => break mode.of(file)?,
            }
        };
        if mode != "wal" {
            return Err(Error::new(
                ErrorKind::Unsupported,
                format!("{file}: this file system cannot hold a WAL"),
            ));
        }
        if found == VERSION || found > 0 && !self.migrate {
            return Ok([found; 2]);
        }
        migrate::run(connection, file, &self.progress).await.map(|()| [found, VERSION])
    }
}

async fn switch_to_wal(connection: &mut SqliteConnection) -> sqlx::Result<String> {
    if sqlx::query_scalar::<_, i64>("PRAGMA page_count").fetch_one(&mut *connection).await? == 0 {
        // Only a new file can choose these. Vacuuming lets pruning give disk space back.
        connection.execute("PRAGMA page_size = 8192; PRAGMA auto_vacuum = INCREMENTAL").await?;
    }
    let modes: Vec<String> =
        sqlx::query_scalar("PRAGMA journal_mode = WAL").fetch_all(connection).await?;
    Ok(modes.concat())
}

/// Finds a way to read the file that changes nothing and leaves nothing behind. Also gives the
/// schema's version.
async fn read_only_options(
    base: SqliteConnectOptions,
    file: &mut File,
) -> Result<(SqliteConnectOptions, usize)> {
    fs::metadata(&file.path).map_err(|cause| {
        Error::new(ErrorKind::Io, format!("there is no log at {file}: {cause}")).with_source(cause)
    })?;
    let mut wal = file.path.clone().into_os_string();
    wal.push("-wal");
    let wal = fs::metadata(wal).ok();
    // A read-only connection would leave the -wal and -shm files that it makes, which can block
    // the owner's next write; one that could write removes them. But that one would also fold a
    // WAL that is there into the file.
    let locked = match (&wal, !file.is_writable()) {
        (Some(_), _) => Some(base.clone().read_only(true)),
        (None, false) => Some(base.clone().pragma("query_only", "ON")),
        (None, true) => None,
    };
    if let Some(options) = locked {
        match check_readable(&options, file).await {
            // The folder is read-only. With no entries waiting in a WAL, the file is all there is.
            Err(error)
                if error.kind() == ErrorKind::Store && wal.is_none_or(|wal| wal.len() == 0) => {}
            checked => return checked.map(|version| (options, version)),
        }
    }
    file.will_read_unlocked();
    let options = base.read_only(true).immutable(true);
    check_readable(&options, file).await.map(|version| (options, version))
}

async fn check_readable(options: &SqliteConnectOptions, file: &File) -> Result<usize> {
    let mut connection = options.connect().await.of(file)?;
    let version = version(&mut connection, file).await;
    connection.close().await.of(file)?;
    match version? {
        0 => Err(Error::new(ErrorKind::InvalidInput, format!("{file} holds no Sealog log"))),
        version => Ok(version),
    }
}
