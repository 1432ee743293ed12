//! Plain audit tables on sqlx, which take the same bytes as Sealog stores and sync as it does.

use std::{collections::BTreeSet, path::Path, time::Duration};

use anyhow::{Context, Result};
use sealog::{
    AuditLog, Field, Origin, RingStore,
    store::{Read, Store},
};
use sqlx::{
    ConnectOptions, Executor, QueryBuilder, SqliteConnection,
    sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous},
};

use crate::{table::timed, workload};

/// What Sealog stores for one event, and the five values that a plain table would index.
pub struct Row {
    pub hash: Vec<u8>,
    /// The record, the actor part and the data part.
    pub texts: [String; 3],
    pub indexed: [String; 5],
}

pub async fn rows(count: u64) -> Result<Vec<Row>> {
    let store = RingStore::with_capacity(count as usize);
    let log = AuditLog::builder(store.clone()).open().await?;
    log.append_batch((0..count).map(workload::event)).await?;
    let mut snapshot = store.snapshot().await?;
    let chain = snapshot
        .chains(Some(&[Origin::new(log.name(), "default")]))
        .await?
        .pop()
        .context("no chain")?;
    let mut rows = Vec::new();
    while (rows.len() as u64) < count {
        for entry in snapshot.read(&chain, &Read::all(rows.len() as u64 + 1..=count)).await?.iter()
        {
            let fields = entry.fields()?;
            let [id, actor, resource, correlation] =
                [Field::Id, Field::ActorId, Field::ResourceId, Field::CorrelationId]
                    .map(|field| fields.get(field).unwrap_or_default().into());
            let text =
                |bytes: Option<&[u8]>| String::from_utf8_lossy(bytes.unwrap_or_default()).into();
            rows.push(Row {
                hash: entry.hash.into(),
                texts: [Some(entry.record), entry.actor, entry.data].map(text),
                indexed: [id, fields.time().to_string(), actor, resource, correlation],
            });
        }
    }
    Ok(rows)
}

async fn create(path: &Path, schema: &'static str) -> Result<SqliteConnection> {
    let options = SqliteConnectOptions::new().filename(path).create_if_missing(true);
    let options = options.journal_mode(SqliteJournalMode::Wal).synchronous(SqliteSynchronous::Full);
    let mut connection =
        options.pragma("fullfsync", "ON").disable_statement_logging().connect().await?;
    connection.execute(schema).await?;
    Ok(connection)
}

/// A table with five ordinary indexes, written a row for each commit.
pub struct Indexed(SqliteConnection);

impl Indexed {
    pub async fn create(path: &Path) -> Result<Self> {
        let schema = "CREATE TABLE audit 
                (hash, record, actor, data, id, time, actor_id, resource_id, correlation_id);
            CREATE UNIQUE INDEX by_id ON audit (id); CREATE INDEX by_time ON audit (time);
            CREATE INDEX by_actor ON audit (actor_id); CREATE INDEX by_resource ON audit (resource_id);
            CREATE INDEX by_correlation ON audit (correlation_id)";
        create(path, schema).await.map(Self)
    }

    pub async fn insert(&mut self, row: &Row) -> Result<()> {
        let query =
            sqlx::query("INSERT INTO audit VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)").bind(&row.hash);
        row.texts
            .iter()
            .chain(&row.indexed)
            .fold(query, |query, text| query.bind(text))
            .execute(&mut self.0)
            .await?;
        Ok(())
    }
}

/// A table with no secondary index, written many rows for each commit.
pub struct Bare(SqliteConnection);

impl Bare {
    pub async fn create(path: &Path) -> Result<Self> {
        create(path, "CREATE TABLE audit (hash, record, actor, data)").await.map(Self)
    }

    pub async fn close(self) -> Result<()> {
        Ok(sqlx::Connection::close(self.0).await?)
    }

    pub async fn insert(&mut self, rows: &[Row]) -> Result<()> {
        let mut insert = QueryBuilder::new("INSERT INTO audit ");
        insert.push_values(rows, |mut values, row| {
            values
                .push_bind(&row.hash)
                .push_bind(&row.texts[0])
                .push_bind(&row.texts[1])
                .push_bind(&row.texts[2]);
        });
        insert.build().execute(&mut self.0).await?;
        Ok(())
    }
}

/// What SQLite must do for any commit of Sealog's, with all hashing and signing left out: it keeps ids
/// unique, refuses `REPLACE`, and stores a signed head for each tenant of the commit.
pub struct Floor {
    connection: SqliteConnection,
    written: u64,
}

impl Floor {
    pub async fn create(path: &Path) -> Result<Self> {
        let schema = "CREATE TABLE audit (id UNIQUE, hash, record, actor, data);
            CREATE TRIGGER no_replace BEFORE INSERT ON audit
            WHEN EXISTS (SELECT 1 FROM audit WHERE id = NEW.id) BEGIN SELECT RAISE(ABORT, 'no'); END;
            CREATE TABLE heads (tenant INTEGER PRIMARY KEY, head);
            PRAGMA cache_size = -12288; PRAGMA wal_autocheckpoint = 6000";
        Ok(Self { connection: create(path, schema).await?, written: 0 })
    }

    pub async fn close(self) -> Result<()> {
        Ok(sqlx::Connection::close(self.connection).await?)
    }

    /// Commits the rows, each for one of so many tenants at random.
    pub async fn insert(&mut self, rows: &[Row], tenants: u32) -> Result<()> {
        let mut insert = QueryBuilder::new("BEGIN; INSERT INTO audit ");
        insert.push_values(rows, |mut values, row| {
            self.written += 1;
            values.push_bind(format!("{:036}", self.written)).push_bind(&row.hash);
            row.texts.iter().for_each(|text| _ = values.push_bind(text));
        });
        let moved = BTreeSet::from_iter(rows.iter().map(|_| rand::random_range(0..tenants)));
        // A head has about 450 bytes: its origin, its frontier and its signed checkpoint.
        insert.push("; INSERT INTO heads SELECT value, randomblob(450) FROM json_each(");
        insert.push_bind(format!("{:?}", Vec::from_iter(moved)));
        insert.push(") WHERE true ON CONFLICT DO UPDATE SET head = excluded.head; COMMIT");
        insert.build().execute(&mut self.connection).await?;
        Ok(())
    }
}

/// How long SQLite itself takes to look at one field of every entry in Sealog's own file.
pub async fn scan(path: &Path) -> Result<Duration> {
    let mut connection =
        SqliteConnectOptions::new().filename(path).read_only(true).connect().await?;
    let query = sqlx::query(
        "SELECT count(*) FROM sealog_entries WHERE data ->> '$.correlation_id' = 'none'",
    );
    Ok(timed(async { Ok(query.execute(&mut connection).await?) }).await?.0)
}
