//! A SQLite file or a Postgres schema, which holds the log, a mirror or a backup.

use std::{
    cell::RefCell,
    fs,
    path::{Path, PathBuf},
    rc::Rc,
    sync::LazyLock,
};

use sealog::{
    AuditLog, Builder, PostgresStore, Result, SqliteOptions, SqliteStore,
    forward::Mirror,
    sqlx::{self, AssertSqlSafe, Connection, SqliteConnection, sqlite::SqliteConnectOptions},
    store::Store,
    tokio_postgres::Client,
};
use sealog_core::internal::index_all_tails;
use sealog_testkit::Backend;
use tokio::sync::OnceCell;

use crate::postgres::{Postgres, lines};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Engine {
    Sqlite,
    Postgres,
}

impl Engine {
    pub fn postgres_if(is_wanted: bool) -> Self {
        static IS_AVAILABLE: LazyLock<bool> = LazyLock::new(Postgres::is_available);
        if is_wanted && *IS_AVAILABLE { Self::Postgres } else { Self::Sqlite }
    }

    /// Postgres is several times slower, so it gets one seed in eight.
    pub fn of_seed(seed: u64) -> Self {
        Self::postgres_if(seed.is_multiple_of(8))
    }
}

enum Location {
    File(PathBuf),
    Schema(Postgres, Box<OnceCell<Client>>),
}

pub struct Database {
    location: Location,
    /// Kept open, since opening costs more than most verifications.
    log: RefCell<Option<AuditLog>>,
}

impl Database {
    /// Only SQLite uses the file.
    pub fn new(engine: Engine, file: PathBuf) -> Rc<Self> {
        let location = match engine {
            Engine::Sqlite => Location::File(file),
            Engine::Postgres => Location::Schema(Postgres::new().unwrap(), Box::default()),
        };
        Rc::new(Self { location, log: RefCell::default() })
    }

    pub fn engine(&self) -> Engine {
        if self.file().is_some() { Engine::Sqlite } else { Engine::Postgres }
    }

    pub fn file(&self) -> Option<&Path> {
        match &self.location {
            Location::File(file) => Some(file),
            Location::Schema(..) => None,
        }
    }

    pub async fn builder(&self) -> Result<Builder> {
        Ok(match &self.location {
            Location::File(file) => AuditLog::builder(open_sqlite(file).await?),
            Location::Schema(schema, _) => {
                AuditLog::builder(PostgresStore::open(&schema.url).await?)
            }
        })
    }

    pub async fn mirror(&self) -> Result<Mirror> {
        Ok(match &self.location {
            Location::File(file) => Mirror::new(open_sqlite(file).await?),
            Location::Schema(schema, _) => Mirror::new(PostgresStore::open(&schema.url).await?),
        })
    }

    /// Takes every entry into the index for searches across tenants, however few they are.
    pub async fn index_tails(&self) -> Result<()> {
        match &self.location {
            Location::File(file) => {
                let store = open_sqlite(file).await?;
                index_all_tails(&store).await?;
                store.close().await
            }
            Location::Schema(schema, _) => {
                index_all_tails(&PostgresStore::open(&schema.url).await?).await
            }
        }
    }

    /// Does what `sealog migrate` does once the schema is the newest.
    pub async fn build_index(&self) -> Result<()> {
        match &self.location {
            Location::File(file) => {
                let store = open_sqlite(file).await?;
                store.build_index().await?;
                store.close().await
            }
            Location::Schema(schema, _) => {
                PostgresStore::open(&schema.url).await?.build_index().await
            }
        }
    }

    /// Gives it the schema of the first release, which opening it for writing migrates.
    pub async fn to_first_schema(&self) -> Result<()> {
        self.close().await?;
        let Some(file) = self.file() else {
            self.sql(xtask::POSTGRES_TO_FIRST_SCHEMA).await.unwrap();
            return Ok(());
        };
        let copy = file.with_extension("first");
        let options = SqliteConnectOptions::new().filename(&copy).create_if_missing(true);
        let mut connection = SqliteConnection::connect_with(&options).await.unwrap();
        let script = AssertSqlSafe(xtask::sqlite_in_first_schema(file));
        sqlx::raw_sql(script).execute(&mut connection).await.unwrap();
        connection.close().await.unwrap();
        for ending in ["-wal", "-shm"] {
            let _ = fs::remove_file(format!("{}{ending}", file.display()));
        }
        Ok(fs::rename(copy, file)?)
    }

    pub fn set_writer(&self, log: AuditLog) {
        self.log.replace(Some(log));
    }

    /// The writer if one is open, and otherwise a log that only reads.
    pub async fn log(&self) -> Result<AuditLog> {
        if let Some(log) = self.log.borrow().clone() {
            return Ok(log);
        }
        let builder = match &self.location {
            Location::File(file) => AuditLog::builder(SqliteStore::open_read_only(file).await?),
            Location::Schema(schema, _) => {
                AuditLog::builder(PostgresStore::open_read_only(&schema.url).await?)
            }
        };
        let log = builder.open_read_only().await?;
        self.log.replace(Some(log.clone()));
        Ok(log)
    }

    pub async fn close(&self) -> Result<()> {
        let Some(log) = self.log.take() else { return Ok(()) };
        log.shutdown().await
    }

    /// Runs SQL as the owner, in one transaction. Each row must be one line of text in one column.
    pub async fn sql(&self, sql: &str) -> Result<Vec<String>, String> {
        match &self.location {
            Location::File(file) => run_sqlite(file, sql).await.map_err(|error| error.to_string()),
            Location::Schema(schema, client) => {
                let rows = lines(client.get_or_init(|| schema.connect()).await, sql).await?;
                Ok(rows.lines().map(Into::into).collect())
            }
        }
    }

    /// Runs SQL past the triggers, and leaves them as they were, as a careful forger would.
    pub async fn sql_without_triggers(&self, sql: &str) -> Result<Vec<String>, String> {
        if self.engine() == Engine::Postgres {
            return self.sql(&format!("SET LOCAL session_replication_role = replica; {sql}")).await;
        }
        let triggers = "FROM sqlite_schema WHERE type = 'trigger'";
        let scripts = format!(
            "SELECT group_concat('DROP TRIGGER ' || name, ';') {triggers};
             SELECT group_concat(sql, ';') {triggers}"
        );
        let scripts = self.sql(&scripts).await?;
        self.sql(&format!("{}; {sql}; {}", scripts[0], scripts[1])).await
    }

    pub async fn tables(&self) -> Vec<String> {
        let sql = match self.engine() {
            Engine::Sqlite => "SELECT name FROM sqlite_schema WHERE type = 'table' ORDER BY 1",
            Engine::Postgres => {
                "SELECT relname FROM pg_class WHERE relnamespace = current_schema()::regnamespace
                 AND relkind IN ('r', 'p') AND NOT relispartition ORDER BY 1"
            }
        };
        self.sql(sql).await.unwrap()
    }

    /// Replaces all that this database holds. For Postgres this stands in for `pg_dump` and a
    /// restore, which would need a second database because the schema must keep its name.
    pub async fn replace_with(&self, source: &Self) -> Result<()> {
        self.close().await?;
        match (&self.location, &source.location) {
            (Location::Schema(own, _), Location::Schema(other, _)) => {
                let log = AuditLog::builder(PostgresStore::open(&own.url).await?);
                let tables = source.tables().await;
                if tables.iter().any(|table| table == "sealog_outbox") {
                    log.open_read_only().await?.create_outbox().await?;
                }
                let copy = |table: &String| {
                    let schema = &other.schema;
                    format!(
                        "DELETE FROM {table}; INSERT INTO {table} OVERRIDING SYSTEM VALUE TABLE {schema}.{table};"
                    )
                };
                let copies: String = tables.iter().map(copy).collect();
                let script = format!(
                    "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ;
                     SET LOCAL session_replication_role = replica; {copies}"
                );
                self.sql(&script).await.unwrap();
            }
            _ => {
                let file = self.file().unwrap().display();
                for ending in ["", "-wal", "-shm"] {
                    let _ = fs::remove_file(format!("{file}{ending}"));
                }
                let mut connection = connect_sqlite(source.file().unwrap()).await.unwrap();
                let copy = sqlx::query("VACUUM INTO ?").bind(file.to_string());
                copy.execute(&mut connection).await.unwrap();
                connection.close().await.unwrap();
            }
        }
        Ok(())
    }
}

async fn open_sqlite(file: &Path) -> Result<SqliteStore> {
    SqliteOptions::new().sync_commits(false).open(file).await
}

async fn connect_sqlite(file: &Path) -> sqlx::Result<SqliteConnection> {
    let options = SqliteConnectOptions::new().filename(file);
    SqliteConnection::connect_with(&options.pragma("ignore_check_constraints", "ON")).await
}

async fn run_sqlite(file: &Path, sql: &str) -> sqlx::Result<Vec<String>> {
    let mut connection = connect_sqlite(file).await?;
    let script = AssertSqlSafe(format!("BEGIN; {sql}; COMMIT"));
    let rows = sqlx::raw_sql(script).fetch_all(&mut connection).await;
    connection.close().await?;
    rows?.iter().map(|row| sqlx::Row::try_get(row, 0)).collect()
}
