//! The Postgres store for Sealog: any number of application instances, one chain for each tenant.
//!
//! Use it through the `sealog` crate's `postgres` feature. An append can join a
//! [`tokio_postgres::Transaction`] and, with the `sqlx` feature, a sqlx one.

#![cfg_attr(docsrs, feature(doc_cfg))]

mod append;
mod checks;
mod connect;
mod database;
mod error;
mod joined;
mod link;
mod open;
mod partitions;
mod pooled;
mod removal;
mod session;
mod statistics;
mod tls;
mod url;

use std::{
    fmt,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use deadpool_postgres::Pool;
use sealog_core::{
    Error, ErrorKind, Origin, Result, Timestamp,
    internal::{
        Backlog, Indexed, OpenBlocks, Rows, backfill, clean_tails, database::Database,
        extend_tails, rows_to_add, scrub_tails,
    },
    store::{Extension, Lock, Locked, Mark, Optimistic, Snapshot, Store, async_trait},
};
#[cfg(feature = "sqlx")]
pub use sqlx;
use tokio::sync::Semaphore;
pub use tokio_postgres;

pub use self::open::PostgresOptions;
use self::{
    link::Param,
    partitions::Partitions,
    pooled::{Pooled, Purpose},
    session::{CHAIN_COLUMNS, Session, chain_number},
    statistics::Staleness,
};

/// A log in a Postgres schema. Clones share one pool, so closing one closes all.
///
/// It prints as its server, database and schema, and never shows a password.
#[derive(Clone)]
pub struct PostgresStore(Arc<Shared>);

struct Shared {
    name: String,
    /// Quoted, to stand in SQL.
    schema: String,
    pool: Pool,
    /// Fewer than the pool has connections, so that readers never keep a writer from one.
    readers: Arc<Semaphore>,
    read_only: bool,
    lock_timeout: Duration,
    reply_timeout: Duration,
    /// Whether the schema has been seen to have its newest version.
    is_migrated: AtomicBool,
    /// The log that this store was told to write.
    log: OnceLock<String>,
    open_blocks: OpenBlocks,
    partitions: Partitions,
    staleness: Staleness,
}

impl Shared {
    fn is_migrated(&self) -> bool {
        self.is_migrated.load(Ordering::Relaxed)
    }
}

impl PostgresStore {
    /// Connects with the default [`PostgresOptions`], creating or migrating the schema.
    ///
    /// # Errors
    /// If the URL is malformed, the server cannot be reached, the schema is a newer release's, or
    /// it must be created and this role may not.
    pub async fn open(url: &str) -> Result<Self> {
        PostgresOptions::new().open(url).await
    }

    /// Connects to a log that exists, and never changes it. This works on a standby.
    ///
    /// # Errors
    /// As [`open`](Self::open), and if the schema holds no log.
    pub async fn open_read_only(url: &str) -> Result<Self> {
        PostgresOptions::new().read_only(true).open(url).await
    }

    /// Makes the partitions of this month and so many after it, up to 120. Writers do that for two
    /// months by themselves. Gives the months, as `YYYY-MM`, that are still without one.
    ///
    /// # Errors
    /// If the role has no maintenance access.
    pub async fn make_partitions(&self, months_ahead: u32) -> Result<Vec<String>> {
        let sql = "SELECT month FROM {}.sealog_make_partitions($1::integer) WHERE NOT present";
        let months = [Param::Int(months_ahead.min(120).into())];
        let rows = self.session(Purpose::Writing).await?.rows(sql, &months).await?;
        Ok(rows.iter().map(|row| row.text(0).into()).collect())
    }

    /// Whether the schema has its newest version. See [`PostgresOptions::migrate`].
    ///
    /// # Errors
    /// If the server cannot be reached, or a newer release has migrated the schema.
    pub async fn is_migrated(&self) -> Result<bool> {
        if !self.0.is_migrated() {
            let version = self.session(Purpose::Reading).await?.stored_version().await?;
            self.0.is_migrated.fetch_or(version == open::MIGRATIONS.len(), Ordering::Relaxed);
        }
        Ok(self.0.is_migrated())
    }

    /// Brings the search index up to date after a migration. Searches are right without this, but
    /// slower. Appends go on meanwhile, and it can be stopped and run again.
    ///
    /// # Errors
    /// If the role does not own the tables.
    pub async fn build_index(&self) -> Result<()> {
        backfill(self).await?;
        extend_tails(self, &Backlog::default()).await
    }

    async fn session(&self, purpose: Purpose) -> Result<Session<Pooled>> {
        if purpose == Purpose::Writing && self.0.read_only {
            return Err(Error::new(
                ErrorKind::ReadOnly,
                format!("{self} was opened for reading only"),
            ));
        }
        Ok(Session::new(Pooled::get(&self.0, purpose).await?, self.0.clone()))
    }
}

#[async_trait]
impl Store for PostgresStore {
    async fn register(&self, proposed: &str) -> Result<String> {
        let mut session = self.session(Purpose::Writing).await?;
        session.link.begin_writing();
        let rows = session.rows("SELECT {}.sealog_register($1)", &[Param::Text(proposed)]).await?;
        session.commit_link().await?;
        let name = rows.first().map(|row| row.text(0)).filter(|name| !name.is_empty());
        let unlisted =
            || Error::new(ErrorKind::Damaged, format!("{self}: its list of logs was altered"));
        let name = name.ok_or_else(unlisted)?;
        Ok(self.0.log.get_or_init(|| name.into()).clone())
    }

    async fn begin(&self, lock: &Lock<'_>) -> Result<Locked<'static>> {
        let mut session = self.session(Purpose::Writing).await?;
        session.link.begin_writing();
        session.lock(lock).await
    }

    fn concurrent_commits(&self) -> usize {
        // Beyond a few, more commits at once only make each one smaller.
        self.0.pool.status().max_size.div_ceil(2).min(8)
    }

    async fn snapshot(&self) -> Result<Box<dyn Snapshot>> {
        Ok(self.snapshot_rows().await?)
    }

    async fn latest(&self) -> Result<Box<dyn Snapshot>> {
        Ok(self.latest_rows().await?)
    }

    async fn set_marks(&self, marks: &[Mark]) -> Result<()> {
        let columns: [fn(&Mark) -> &str; 3] =
            [|mark| mark.origin.as_str(), |mark| &mark.name, |mark| &mark.value];
        let columns = columns.map(|column| marks.iter().map(column).map(Some).collect::<Vec<_>>());
        let params = columns.each_ref().map(|column| Param::Texts(column));
        let mut session = self.session(Purpose::Writing).await?;
        session.link.begin_writing();
        session.rows("SELECT {}.sealog_set_marks($1, $2, $3)", &params).await?;
        session.commit_link().await
    }

    async fn replace_mark(&self, mark: &Mark, old: &str) -> Result<bool> {
        let params = [mark.origin.as_str(), &mark.name, old, &mark.value].map(Param::Text);
        let mut session = self.session(Purpose::Writing).await?;
        session.link.begin_writing();
        let rows = session.rows("SELECT {}.sealog_replace_mark($1, $2, $3, $4)", &params).await?;
        session.commit_link().await?;
        Ok(rows.first().is_some_and(|row| row.is_true(0)))
    }

    async fn reclaim(&self) -> Result<()> {
        loop {
            let mut session = self.session(Purpose::Writing).await?;
            session.link.begin_writing();
            let rows = session.rows("SELECT {}.sealog_drop_partition()", &[]).await?;
            session.commit_link().await?;
            if !rows.first().is_some_and(|row| row.is_true(0)) {
                break;
            }
        }
        let cleaned = clean_tails(self).await;
        self.refresh_statistics_after_pruning().await.and(cleaned)
    }

    async fn scrub(&self) -> Result<Option<String>> {
        let cleaned = scrub_tails(self).await;
        let statistics = self.refresh_statistics().await?.map(|stale| format!("; and {stale}"));
        cleaned?;
        Ok(Some(format!(
            "the old row versions in {self} until VACUUM FULL rewrites their partitions and \
             pg_statistic, and its WAL, standbys and backups until those expire{}",
            statistics.unwrap_or_default()
        )))
    }

    async fn now(&self) -> Result<Option<Timestamp>> {
        let sql = "SELECT (extract(epoch FROM clock_timestamp()) * 1000000)::bigint";
        let rows = self.session(Purpose::Reading).await?.rows(sql, &[]).await?;
        let micros = rows.first().and_then(|row| row.number(0));
        Ok(micros.map(|micros| Timestamp::from_unix_micros(micros as i64)))
    }

    async fn disk_bytes(&self) -> Result<Option<u64>> {
        let sql = "SELECT pg_catalog.sum(pg_catalog.pg_total_relation_size(oid))::bigint
            FROM pg_catalog.pg_class WHERE relkind = 'r' AND pg_catalog.starts_with(relname::text, 'sealog_')
            AND relnamespace = $1::pg_catalog.regnamespace::pg_catalog.oid";
        let rows =
            self.session(Purpose::Reading).await?.rows(sql, &[Param::Text(&self.0.schema)]).await?;
        Ok(rows.first().and_then(|row| row.number(0)))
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
        self.0.pool.close();
        Ok(())
    }
}

#[async_trait]
impl Optimistic for PostgresStore {
    async fn try_commit(&self, extensions: &[Extension]) -> Result<bool> {
        // One statement, which is its own transaction.
        match self.session(Purpose::Writing).await?.append(extensions).await {
            Err(error) if error::is_serialization_failure(&error) => Ok(false),
            stored => stored,
        }
    }
}

#[async_trait]
impl Indexed for PostgresStore {
    async fn snapshot_rows(&self) -> Result<Box<dyn Rows>> {
        let mut session = self.session(Purpose::Reading).await?;
        session
            .link
            .begin_snapshot(&self.0.schema)
            .await
            .map_err(|fault| fault.of(&self.0.name))?;
        Ok(Box::new(session))
    }

    async fn latest_rows(&self) -> Result<Box<dyn Rows>> {
        Ok(Box::new(self.session(Purpose::Reading).await?))
    }

    async fn has_tails(&self) -> Result<bool> {
        self.is_migrated().await
    }

    async fn replace_tail_rows(
        &self,
        expected: &[(u64, Vec<u8>)],
        rows: &[(u64, Vec<u8>)],
    ) -> Result<bool> {
        let columns = [expected, rows].map(|rows| -> (Vec<_>, Vec<_>) {
            rows.iter().map(|(place, bytes)| (*place as i64, bytes.as_slice())).unzip()
        });
        let params =
            columns.each_ref().map(|(places, bytes)| [Param::Ints(places), Param::Bytes(bytes)]);
        let mut session = self.session(Purpose::Writing).await?;
        session.link.begin_writing();
        let sql = "SELECT {}.sealog_replace_tails($1, $2, $3, $4)";
        let answer = session.rows(sql, params.as_flattened()).await?;
        session.commit_link().await?;
        Ok(answer.first().is_some_and(|row| row.is_true(0)))
    }

    async fn add_to_blocks(&self, origin: &Origin, blocks: &[u64]) -> Result<()> {
        let mut session = self.session(Purpose::Writing).await?;
        session.link.begin_writing();
        let sql =
            format!("SELECT {CHAIN_COLUMNS} FROM {{}}.sealog_chains WHERE chain = $1 FOR UPDATE");
        let number = chain_number(origin);
        let locked = session.rows(&sql, &[Param::Int(number)]).await?;
        let Some(chain) = locked.first().and_then(session::chain) else { return Ok(()) };
        let added = rows_to_add(&mut session, &chain, blocks).await?;
        let (places, postings) = removal::columns(&added);
        let sql = "INSERT INTO {}.sealog_search SELECT $1, * FROM ROWS FROM (
            pg_catalog.unnest($2), pg_catalog.unnest($3)) ON CONFLICT DO NOTHING";
        session
            .rows(sql, &[Param::Int(number), Param::Ints(&places), Param::Bytes(&postings)])
            .await?;
        session.commit_link().await
    }
}

impl fmt::Display for PostgresStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.name)
    }
}

impl fmt::Debug for PostgresStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("PostgresStore").field(&self.0.name).finish()
    }
}
