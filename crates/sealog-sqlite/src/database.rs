//! Plain SQL for the outbox and tracked tables, in the store's own transactions.

use std::ops::DerefMut;

use futures_util::TryStreamExt;
use sealog_core::{
    Error, ErrorKind, Result,
    internal::database::{Database, EachRow, Param, Sql, Value},
    store::{Lock, Locked, Snapshot, async_trait},
};
use sqlx::{
    AssertSqlSafe, Executor, Row, Sqlite, SqliteConnection, TypeInfo, ValueRef, sqlite::SqliteRow,
};

use crate::{
    SqliteStore,
    append::{self, Writing},
    error::Context,
    rows,
    session::Session,
};

#[async_trait]
impl Database for SqliteStore {
    fn schema(&self) -> Option<&str> {
        None
    }

    async fn read(&self) -> Result<Box<dyn Sql>> {
        Ok(Box::new(self.snapshot_session().await?))
    }

    async fn write(&self) -> Result<Box<dyn Sql>> {
        self.require_migrated()?;
        self.make_room().await;
        let mut writing = self.writing().await?;
        writing.execute("BEGIN IMMEDIATE").await.of(&self.file)?;
        Ok(Box::new(Session::new(writing, self.file.clone())))
    }
}

/// A connection in a transaction of the store's own.
trait Begun: DerefMut<Target = SqliteConnection> + Send + Sized {
    /// The session, if it may write.
    fn for_writing(session: Session<Self>) -> Result<Session<Writing>>;
}

impl Begun for Writing {
    fn for_writing(session: Session<Self>) -> Result<Session<Writing>> {
        Ok(session)
    }
}

impl Begun for sqlx::Transaction<'static, Sqlite> {
    fn for_writing(session: Session<Self>) -> Result<Session<Writing>> {
        Err(Error::new(ErrorKind::ReadOnly, format!("{}: a snapshot cannot write", session.file)))
    }
}

fn values(row: &SqliteRow) -> sqlx::Result<Vec<Value>> {
    let value = |index| {
        let raw = row.try_get_raw(index)?;
        Ok(match raw.type_info().name() {
            _ if raw.is_null() => Value::Null,
            "INTEGER" => Value::Integer(row.try_get_unchecked(index)?),
            "REAL" => Value::Real(row.try_get_unchecked(index)?),
            "TEXT" => Value::Text(rows::bytes(row, index)?.into()),
            _ => Value::Blob(rows::bytes(row, index)?.into()),
        })
    };
    (0..row.len()).map(value).collect()
}

#[async_trait]
impl<C: Begun> Sql for Session<C> {
    async fn query(&mut self, sql: &str, params: &[Param<'_>]) -> Result<Vec<Vec<Value>>> {
        let query = sqlx::query(AssertSqlSafe(sql));
        let query = params.iter().fold(query, |query, param| match *param {
            Param::Integer(number) => query.bind(number),
            Param::Text(text) => query.bind(text),
        });
        let rows = query.fetch_all(&mut *self.connection).await;
        rows.and_then(|rows| rows.iter().map(values).collect()).of(&self.file)
    }

    async fn scan(&mut self, sql: &str, each: &mut EachRow<'_>) -> Result<()> {
        let query = sqlx::query(AssertSqlSafe(sql)).persistent(false);
        let mut rows = query.fetch(&mut *self.connection);
        while let Some(row) = rows.try_next().await.of(&self.file)? {
            each(values(&row).of(&self.file)?)?;
        }
        Ok(())
    }

    async fn script(&mut self, sql: &str) -> Result<()> {
        self.connection.execute(AssertSqlSafe(sql)).await.map(drop).of(&self.file)
    }

    fn log(&mut self) -> &mut dyn Snapshot {
        self
    }

    async fn lock(self: Box<Self>, lock: &Lock<'_>) -> Result<Locked<'static>> {
        let mut session = C::for_writing(*self)?;
        let locking = "DELETE FROM sealog_schema WHERE 0";
        let chains = append::lock(&mut session, locking, lock.origins).await?;
        Ok(Locked::new(session, chains))
    }

    async fn commit(self: Box<Self>) -> Result<()> {
        let mut session = C::for_writing(*self)?;
        session.connection.execute("COMMIT").await.of(&session.file)?;
        session.connection.release();
        Ok(())
    }
}
