//! One way to run a statement on either driver.
//!
//! No statement is prepared by name, so a pooler may hand each transaction to another server.

use std::{borrow::Cow, error::Error};

use sealog_core::store::async_trait;
use tokio_postgres::{
    Client,
    types::{FromSql, ToSql, Type},
};

use crate::error::Fault;

pub(crate) enum Param<'a> {
    Int(i64),
    Text(&'a str),
    Ints(&'a [i64]),
    Texts(&'a [Option<&'a str>]),
    Bytes(&'a [&'a [u8]]),
}

pub(crate) enum Row {
    Tokio(tokio_postgres::Row),
    #[cfg(feature = "sqlx")]
    Sqlx(sqlx::postgres::PgRow),
}

/// A value in its binary form, whatever type the column has been given.
struct Binary<'a>(&'a [u8]);

impl<'a> FromSql<'a> for Binary<'a> {
    fn from_sql(_: &Type, raw: &'a [u8]) -> Result<Self, Box<dyn Error + Send + Sync>> {
        Ok(Self(raw))
    }

    fn accepts(_: &Type) -> bool {
        true
    }
}

impl Row {
    pub(crate) fn bytes(&self, column: usize) -> Option<&[u8]> {
        match self {
            Self::Tokio(row) => Some(row.try_get::<_, Option<Binary<'_>>>(column).ok()??.0),
            #[cfg(feature = "sqlx")]
            Self::Sqlx(row) => sqlx::Row::try_get_unchecked(row, column).ok()?,
        }
    }

    pub(crate) fn text(&self, column: usize) -> Cow<'_, str> {
        String::from_utf8_lossy(self.bytes(column).unwrap_or_default())
    }

    /// The bits of a `bigint`.
    pub(crate) fn number(&self, column: usize) -> Option<u64> {
        self.bytes(column)?.try_into().ok().map(u64::from_be_bytes)
    }

    pub(crate) fn is_true(&self, column: usize) -> bool {
        self.bytes(column) == Some(&[1])
    }
}

#[async_trait]
pub(crate) trait Link: Send {
    async fn rows(&mut self, sql: &str, params: &[Param<'_>]) -> Result<Vec<Row>, Fault>;

    /// Runs a statement and ends the transaction, if that is this link's to end.
    async fn last_rows(&mut self, sql: &str, params: &[Param<'_>]) -> Result<Vec<Row>, Fault> {
        self.rows(sql, params).await
    }

    /// Whether a transaction on it is the caller's, and so may stay open for long.
    fn is_joined(&self) -> bool {
        true
    }
}

pub(crate) async fn query(
    client: &Client,
    sql: &str,
    params: &[Param<'_>],
) -> Result<Vec<Row>, Fault> {
    let typed = params.iter().map(|param| -> (&(dyn ToSql + Sync), Type) {
        match param {
            Param::Int(value) => (value, Type::INT8),
            Param::Text(value) => (value, Type::TEXT),
            Param::Ints(values) => (values, Type::INT8_ARRAY),
            Param::Texts(values) => (values, Type::TEXT_ARRAY),
            Param::Bytes(values) => (values, Type::BYTEA_ARRAY),
        }
    });
    let typed: Vec<_> = typed.collect();
    Ok(client.query_typed(sql, &typed).await?.into_iter().map(Row::Tokio).collect())
}

#[async_trait]
impl Link for &Client {
    async fn rows(&mut self, sql: &str, params: &[Param<'_>]) -> Result<Vec<Row>, Fault> {
        query(self, sql, params).await
    }
}

#[cfg(feature = "sqlx")]
#[async_trait]
impl Link for &mut sqlx::PgConnection {
    async fn rows(&mut self, sql: &str, params: &[Param<'_>]) -> Result<Vec<Row>, Fault> {
        let query = sqlx::query(sqlx::AssertSqlSafe(sql)).persistent(false);
        let query = params.iter().fold(query, |query, param| match *param {
            Param::Int(value) => query.bind(value),
            Param::Text(value) => query.bind(value),
            Param::Ints(values) => query.bind(values),
            Param::Texts(values) => query.bind(values),
            Param::Bytes(values) => query.bind(values),
        });
        Ok(query.fetch_all(&mut **self).await?.into_iter().map(Row::Sqlx).collect())
    }
}
