//! Plain SQL on the database that holds a built-in store. The outbox and tracked tables live there,
//! and must be read and changed in the same transactions as the log.

use async_trait::async_trait;

use super::{Lock, Locked, Snapshot};
use crate::Result;

/// A store that shares its database with the application.
#[async_trait]
pub trait Database: Send + Sync {
    /// The log's schema on Postgres, quoted to stand in SQL. SQLite has none.
    fn schema(&self) -> Option<&str>;

    /// Begins a transaction that sees one unchanging state of the whole database.
    async fn read(&self) -> Result<Box<dyn Sql>>;

    /// Begins a transaction that may write. Dropping it rolls back.
    async fn write(&self) -> Result<Box<dyn Sql>>;
}

/// A transaction of a [`Database`].
#[async_trait]
pub trait Sql: Send {
    /// Runs one statement, whose parameters are `$1`, `$2` and so on. On Postgres, each column of
    /// the result must be a `bigint` or `text`.
    async fn query(&mut self, sql: &str, params: &[Param<'_>]) -> Result<Vec<Vec<Value>>>;

    /// Runs a query whose result may be too large for memory.
    async fn scan(&mut self, sql: &str, each: &mut EachRow<'_>) -> Result<()>;

    /// Runs statements that may take as long as copying a table does.
    async fn script(&mut self, sql: &str) -> Result<()>;

    /// The log, as this transaction sees it.
    fn log(&mut self) -> &mut dyn Snapshot;

    /// Locks chains, so that entries commit together with what has been done so far.
    async fn lock(self: Box<Self>, lock: &Lock<'_>) -> Result<Locked<'static>>;

    /// Commits what has been done.
    async fn commit(self: Box<Self>) -> Result<()>;
}

/// Takes the rows of a [`Sql::scan`].
pub type EachRow<'a> = dyn FnMut(Vec<Value>) -> Result<()> + Send + 'a;

/// A parameter of a statement.
#[derive(Clone, Copy, Debug)]
pub enum Param<'a> {
    /// A `bigint`.
    Integer(i64),
    /// Text.
    Text(&'a str),
}

/// A value in a row, as the database holds it.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Value {
    /// SQL's `NULL`.
    #[default]
    Null,
    /// A whole number.
    Integer(i64),
    /// A floating-point number.
    Real(f64),
    /// Text, which on SQLite need not be UTF-8.
    Text(Vec<u8>),
    /// Bytes.
    Blob(Vec<u8>),
}
