//! Plain SQL for the outbox and tracked tables, in the store's own transactions.

use std::time::Duration;

use sealog_core::{
    Error, ErrorKind, Result,
    internal::database::{Database, EachRow, Param, Sql, Value},
    store::{Lock, Locked, Snapshot, async_trait},
};
use tokio_postgres::types::Type;

use crate::{
    PostgresStore,
    error::Fault,
    link::{self, Link, Row},
    pooled::{Pooled, Purpose},
    session::Session,
};

/// A baseline copies a whole table in one statement.
const SCRIPT_PATIENCE: Duration = Duration::from_hours(24);

#[async_trait]
impl Database for PostgresStore {
    fn schema(&self) -> Option<&str> {
        Some(&self.0.schema)
    }

    async fn read(&self) -> Result<Box<dyn Sql>> {
        let mut session = self.session(Purpose::Reading).await?;
        let begun = session.link.begin_snapshot(&self.0.schema).await;
        begun.map_err(|fault| fault.of(&self.0.name))?;
        Ok(Box::new(session))
    }

    async fn write(&self) -> Result<Box<dyn Sql>> {
        let mut session = self.session(Purpose::Writing).await?;
        session.link.begin_writing();
        let limit = format!("SET LOCAL lock_timeout = {}", session.wait_ms());
        session.link.script(&limit).await.map_err(|fault| fault.of(&self.0.name))?;
        Ok(Box::new(session))
    }
}

/// The store's own advice is about chains and `sealog_grant`, which these statements do not concern.
fn explain(fault: Fault, store: &str) -> Error {
    let said = fault.to_string();
    let (kind, advice) = match said.split_once(' ') {
        Some(("55P03", _)) => (ErrorKind::Busy, "; nothing was changed, so try again"),
        Some(("42501", _)) => (
            ErrorKind::ReadOnly,
            "; the schema's owner gives access to the outbox with sealog_grant_outbox, and a \
             tracked table's owner gives access to that table",
        ),
        _ => return fault.of(store),
    };
    let message = said.split_once(' ').map_or("", |(_, message)| message);
    Error::new(kind, format!("{store}: {message}{advice}")).with_source(fault)
}

fn values(row: &Row) -> Vec<Value> {
    let columns = match row {
        Row::Tokio(row) => row.columns(),
        #[cfg(feature = "sqlx")]
        Row::Sqlx(_) => &[],
    };
    let value = |(index, column): (usize, &tokio_postgres::Column)| match *column.type_() {
        Type::INT8 => row.number(index).map(|bits| Value::Integer(bits as i64)),
        _ => row.bytes(index).map(|bytes| Value::Text(bytes.into())),
    };
    columns.iter().enumerate().map(value).map(Option::unwrap_or_default).collect()
}

#[async_trait]
impl Sql for Session<Pooled> {
    async fn query(&mut self, sql: &str, params: &[Param<'_>]) -> Result<Vec<Vec<Value>>> {
        let params = params.iter().map(|param| match *param {
            Param::Integer(number) => link::Param::Int(number),
            Param::Text(text) => link::Param::Text(text),
        });
        let rows = self.link.rows(sql, &params.collect::<Vec<_>>()).await;
        Ok(rows.map_err(|fault| explain(fault, &self.store.name))?.iter().map(values).collect())
    }

    async fn scan(&mut self, sql: &str, each: &mut EachRow<'_>) -> Result<()> {
        self.query(&format!("DECLARE sealog_scan NO SCROLL CURSOR FOR {sql}"), &[]).await?;
        loop {
            let rows = self.query("FETCH 128 FROM sealog_scan", &[]).await?;
            if rows.is_empty() {
                return self.query("CLOSE sealog_scan", &[]).await.map(drop);
            }
            rows.into_iter().try_for_each(&mut *each)?;
        }
    }

    async fn script(&mut self, sql: &str) -> Result<()> {
        self.link.wait_up_to(SCRIPT_PATIENCE);
        self.link.script(sql).await.map_err(|fault| explain(fault, &self.store.name))
    }

    fn log(&mut self) -> &mut dyn Snapshot {
        self
    }

    async fn lock(self: Box<Self>, lock: &Lock<'_>) -> Result<Locked<'static>> {
        Session::lock(*self, lock).await
    }

    async fn commit(mut self: Box<Self>) -> Result<()> {
        self.commit_link().await
    }
}
