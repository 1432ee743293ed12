//! Connects, and creates or migrates the schema.

use std::{
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use deadpool_postgres::{Manager, ManagerConfig, Pool, Runtime};
use sealog_core::{Error, ErrorKind, Result};
use tokio::sync::Semaphore;
use tokio_postgres::Config;

use crate::{
    PostgresStore, Shared,
    connect::Connector,
    link::{
        Link,
        Param::{Int, Text},
    },
    pooled::{Pooled, Purpose},
    session::Session,
    url::{Url, invalid},
};

/// Step `n` takes the schema from version `n` to `n + 1`. A released step never changes.
pub(crate) const MIGRATIONS: &[&str] = &[
    concat!(
        include_str!("sql/tables.sql"),
        include_str!("sql/writing.sql"),
        include_str!("sql/maintaining.sql"),
        include_str!("sql/reading.sql"),
        include_str!("sql/administering.sql"),
    ),
    concat!(
        include_str!("sql/across.sql"),
        include_str!("sql/statistics.sql"),
        include_str!("sql/dumping.sql"),
    ),
];

/// Postgres refuses to delete from a table without a key while a publication covers it. The earlier
/// version's row then stays, which is harmless, since every release reads the highest. Adding a key
/// would need a lock that deadlocks with appends.
const FORGET_VERSION: &str = "DO $$ BEGIN
    DELETE FROM {}.sealog_schema;
EXCEPTION WHEN object_not_in_prerequisite_state THEN NULL;
END $$;";

/// Longer than any schema's name, so that none can end a function's body.
const BODY_QUOTE: &str =
    "$body_of_a_function_of_sealog_which_no_name_of_a_schema_is_long_enough_to_end$";

/// The steps as a script for one schema, given by its quoted name.
pub(crate) fn script(steps: &[&str], schema: &str) -> String {
    // A Windows checkout may have changed the line ends.
    steps.concat().replace('\r', "").replace("$$", BODY_QUOTE).replace("{}", schema)
}

/// How to open a [`PostgresStore`].
#[derive(Clone, Debug)]
#[must_use]
pub struct PostgresOptions {
    schema: Option<String>,
    read_only: bool,
    migrate: bool,
    connections: usize,
    lock_timeout: Duration,
    reply_timeout: Duration,
}

impl Default for PostgresOptions {
    fn default() -> Self {
        let (lock_timeout, reply_timeout) = (Duration::from_secs(10), Duration::from_secs(20));
        Self {
            schema: None,
            read_only: false,
            migrate: true,
            connections: 8,
            lock_timeout,
            reply_timeout,
        }
    }
}

impl PostgresOptions {
    /// For writing, with up to 8 connections.
    pub fn new() -> Self {
        Self::default()
    }

    /// The schema that holds the log. The default is the URL's `schema` parameter, or `sealog`.
    pub fn schema(mut self, name: impl Into<String>) -> Self {
        self.schema = Some(name.into());
        self
    }

    /// Whether to open a log that exists, and never change it.
    pub fn read_only(mut self, read_only: bool) -> Self {
        self.read_only = read_only;
        self
    }

    /// Whether opening for writing migrates a schema of an earlier release, as it does by default if
    /// the role may. The log works in the older schema too, and processes of that release can then go
    /// on writing it. Searches across tenants read every tenant until it is migrated.
    pub fn migrate(mut self, migrate: bool) -> Self {
        self.migrate = migrate;
        self
    }

    /// The most connections that the store opens. One is enough to work; with three or more, a
    /// tenant that waits for its lock holds up no other.
    pub fn max_connections(mut self, connections: usize) -> Self {
        self.connections = connections.clamp(1, 1024);
        self
    }

    /// How long an append waits for a chain that another transaction holds: 10 seconds by default.
    pub fn lock_timeout(mut self, timeout: Duration) -> Self {
        self.lock_timeout = timeout;
        self
    }

    /// How long the server may take to answer, beyond any wait for a lock, before it counts as
    /// down: 20 seconds by default.
    pub fn reply_timeout(mut self, timeout: Duration) -> Self {
        self.reply_timeout = timeout;
        self
    }

    /// Opens the store at a `postgres://` URL.
    ///
    /// # Errors
    /// As [`PostgresStore::open`]; and, when only reading, if the schema holds no log.
    pub async fn open(&self, url: &str) -> Result<PostgresStore> {
        let mut url = Url::parse(url)?;
        let schema = self.schema.clone().or(url.schema.take()).unwrap_or_else(|| "sealog".into());
        if schema.is_empty() || schema.len() > 63 || schema.contains('\0') || schema == "$user" {
            return Err(invalid(
                "a schema's name must be 1 to 63 bytes, with no NUL, and not $user",
            ));
        }
        let reply_timeout = self.reply_timeout.saturating_add(self.lock_timeout);
        let connector = Connector::new(&url)?;
        let connect_timeout = connector.timeout();
        // The connector has each server's settings, so the pool needs none.
        let manager = Manager::from_connect(Config::new(), connector, ManagerConfig::default());
        let pool = Pool::builder(manager).runtime(Runtime::Tokio1).max_size(self.connections);
        let pool = pool.wait_timeout(Some(reply_timeout)).create_timeout(Some(connect_timeout));
        let store = PostgresStore(Arc::new(Shared {
            name: if schema == "sealog" {
                url.name()
            } else {
                format!("{}?schema={schema}", url.name())
            },
            schema: format!("\"{}\"", schema.replace('"', "\"\"")),
            pool: pool.build().map_err(|cause| invalid(cause.to_string()))?,
            readers: Arc::new(Semaphore::new(if self.read_only {
                self.connections
            } else {
                self.connections.div_ceil(2)
            })),
            read_only: self.read_only,
            lock_timeout: self.lock_timeout,
            reply_timeout,
            is_migrated: Default::default(),
            log: Default::default(),
            open_blocks: Default::default(),
            partitions: Default::default(),
            staleness: Default::default(),
        }));

        let mut session = store.session(Purpose::Reading).await?;
        let mut version = session.version(&schema).await?;
        if version > 0 {
            session.check_not_renamed().await?;
        } else if self.read_only {
            return Err(invalid(format!("{store} holds no Sealog log")));
        }
        if version < MIGRATIONS.len() && !self.read_only && (self.migrate || version == 0) {
            match session.migrate(&schema).await {
                Err(error) if version > 0 && error.kind() == ErrorKind::ReadOnly => {
                    tracing::warn!(%store, "the audit log has an older schema, which this role may \
                        not change; run sealog migrate as the schema's owner");
                }
                migrated => version = migrated.map(|()| MIGRATIONS.len())?,
            }
        }
        store.0.is_migrated.store(version == MIGRATIONS.len(), Ordering::Relaxed);
        Ok(store)
    }
}

impl<L: Link> Session<L> {
    /// The version of a schema that exists, if this release knows that version.
    pub(crate) async fn stored_version(&mut self) -> Result<usize> {
        let name = self.store.name.clone();
        let rows = self
            .rows(
                "SELECT pg_catalog.max(version)::bigint FROM {}.sealog_schema WHERE version > 0",
                &[],
            )
            .await?;
        match rows.first().and_then(|row| row.number(0)) {
            None => Err(Error::new(
                ErrorKind::Damaged,
                format!("{name}: its schema version was removed"),
            )),
            Some(version) if version <= MIGRATIONS.len() as u64 => Ok(version as usize),
            Some(version) => Err(Error::new(
                ErrorKind::Unsupported,
                format!(
                    "{name} has schema version {version}, and this release knows up to {}; \
                     upgrade Sealog",
                    MIGRATIONS.len()
                ),
            )),
        }
    }
}

impl Session<Pooled> {
    /// The schema's version; 0 where there is none yet.
    async fn version(&mut self, schema: &str) -> Result<usize> {
        let sql = "SELECT pg_catalog.current_setting('server_encoding'),
            pg_catalog.current_setting('server_version_num')::bigint,
            EXISTS (SELECT FROM pg_catalog.pg_tables
                    WHERE schemaname = $1 AND tablename = 'sealog_schema')";
        let (name, facts) = (self.store.name.clone(), self.rows(sql, &[Text(schema)]).await?);
        let unsupported =
            |what: String| Err(Error::new(ErrorKind::Unsupported, format!("{name} {what}")));
        match facts.first() {
            Some(facts) if facts.text(0) != "UTF8" => {
                return unsupported(format!("is a {} database; a log needs UTF8", facts.text(0)));
            }
            Some(facts) if facts.number(1) < Some(130_000) => {
                return unsupported("is older than Postgres 13".into());
            }
            Some(facts) if facts.is_true(2) => {}
            _ => return Ok(0),
        }
        self.stored_version().await
    }

    /// Begins a transaction in which no other process changes the schema.
    async fn begin_changing_schema(&mut self, schema: &str) -> Result<()> {
        // The schema was looked at in a transaction that cannot write.
        self.commit_link().await?;
        // A lock of the transaction, not of the session, which a pooler would not keep.
        self.link.begin_writing();
        self.rows(
            "SELECT pg_catalog.pg_advisory_xact_lock(pg_catalog.hashtextextended('sealog ' || $1, 0))",
            &[Text(schema)],
        )
        .await
        .map(drop)
    }

    async fn migrate(&mut self, schema: &str) -> Result<()> {
        self.begin_changing_schema(schema).await?;
        // Another process may have migrated while this one waited.
        let found = self.version(schema).await?;
        if (1..MIGRATIONS.len()).contains(&found) {
            // What is added must belong to the tables' owner, as whom its functions run. Appends that
            // are under way end first.
            let as_owner = "SELECT pg_catalog.set_config('role', tableowner::text, true)
                FROM pg_catalog.pg_tables WHERE schemaname = $1 AND tablename = 'sealog_entries'";
            self.rows(as_owner, &[Text(schema)]).await?;
            self.rows("SELECT {}.sealog_lock_log($1)", &[Int(self.wait_ms())]).await?;
        }
        let steps = script(&MIGRATIONS[found..], &self.store.schema);
        if !steps.is_empty() {
            let (quoted, version) = (self.store.schema.clone(), MIGRATIONS.len());
            // IF NOT EXISTS would need the right to create schemas even where this one is there.
            let exists = !self
                .rows("SELECT FROM pg_catalog.pg_namespace WHERE nspname = $1", &[Text(schema)])
                .await?
                .is_empty();
            let create = if exists { String::new() } else { format!("CREATE SCHEMA {quoted};") };
            let forget = script(&[FORGET_VERSION], &quoted);
            let script = format!(
                "{create} {steps} {forget} INSERT INTO {quoted}.sealog_schema VALUES ({version})"
            );
            self.link.script(&script).await.map_err(|fault| {
                let error = fault.of(&self.store.name);
                let hint = "the first use must be by a role that may create the tables";
                if error.kind() == ErrorKind::ReadOnly {
                    Error::new(error.kind(), format!("{error}, and {hint}"))
                } else {
                    error
                }
            })?;
        }
        self.commit_link().await
    }
}
