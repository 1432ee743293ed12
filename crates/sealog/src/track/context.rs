//! Passes the present [`Context`](crate::Context) to a database transaction, for its triggers.

use sealog_core::{Error, ErrorKind, Event, Result, store::async_trait};

use crate::queue::in_context;

/// The present context's actor, tenant and correlation id, as the JSON that `sealog_context` takes.
/// Use it with a driver for which there is no [`with_context`].
pub fn context_json() -> String {
    // Only the details of an event can fail to be JSON, and a context passes none on.
    sealog_track::internal::to_json(&in_context(Event::new(""))).unwrap_or_else(|_| "{}".into())
}

/// Gives the present context to each change that this transaction makes in a tracked table, and to
/// each event that it inserts into the outbox. Use the transaction that comes back.
///
/// It takes a tokio-postgres transaction, or a sqlx one on Postgres or SQLite.
///
/// # Errors
/// The database's, after which the transaction is rolled back.
pub async fn with_context<T: TakesContext>(transaction: T) -> Result<T::Output> {
    transaction.take_context(&context_json()).await
}

/// A transaction that [`with_context`] takes.
#[async_trait]
pub trait TakesContext: Send {
    /// The transaction, once it has the context.
    type Output;

    /// Sets the context, which is JSON, until the transaction ends.
    async fn take_context(self, json: &str) -> Result<Self::Output>;
}

fn failed(cause: impl std::error::Error + Send + Sync + 'static) -> Error {
    Error::new(ErrorKind::Store, format!("the transaction did not take its context: {cause}"))
        .with_source(cause)
}

/// What `sealog_context` does, without the need to know the log's schema or to have access to it.
#[cfg(feature = "postgres")]
const SET_ON_POSTGRES: &str = "SELECT pg_catalog.set_config('sealog.context', $1, true)";

#[cfg(feature = "postgres")]
#[async_trait]
impl TakesContext for crate::tokio_postgres::Transaction<'_> {
    type Output = Self;

    async fn take_context(self, json: &str) -> Result<Self> {
        let text = crate::tokio_postgres::types::Type::TEXT;
        self.query_typed(SET_ON_POSTGRES, &[(&json, text)]).await.map_err(failed)?;
        Ok(self)
    }
}

#[cfg(feature = "postgres-sqlx")]
#[async_trait]
impl TakesContext for crate::sqlx::Transaction<'_, crate::sqlx::Postgres> {
    type Output = Self;

    async fn take_context(mut self, json: &str) -> Result<Self> {
        let set = crate::sqlx::query(SET_ON_POSTGRES).persistent(false).bind(json);
        set.execute(&mut *self).await.map_err(failed)?;
        Ok(self)
    }
}

#[cfg(feature = "sqlite")]
pub use self::sqlite::SqliteTransaction;

#[cfg(feature = "sqlite")]
mod sqlite {
    use std::ops::{Deref, DerefMut};

    use super::{Result, TakesContext, async_trait, failed};
    use crate::sqlx::{self, Sqlite, SqliteConnection, Transaction};

    /// A sqlx transaction on SQLite that has a context. It is used like any other, and dropping it
    /// rolls back. SQLite keeps a context in a row, which [`commit`](Self::commit) deletes.
    #[derive(Debug)]
    #[must_use = "dropping a transaction rolls it back"]
    pub struct SqliteTransaction<'a>(Transaction<'a, Sqlite>);

    #[async_trait]
    impl<'a> TakesContext for Transaction<'a, Sqlite> {
        type Output = SqliteTransaction<'a>;

        async fn take_context(mut self, json: &str) -> Result<Self::Output> {
            let set = sqlx::query("INSERT INTO sealog_context (context) VALUES (?)").bind(json);
            set.execute(&mut *self).await.map_err(failed)?;
            Ok(SqliteTransaction(self))
        }
    }

    impl SqliteTransaction<'_> {
        /// Commits it.
        ///
        /// # Errors
        /// The database's, after which nothing is committed.
        pub async fn commit(mut self) -> sqlx::Result<()> {
            sqlx::query("DELETE FROM sealog_context").execute(&mut *self.0).await?;
            self.0.commit().await
        }

        /// Rolls it back.
        ///
        /// # Errors
        /// The database's.
        pub async fn rollback(self) -> sqlx::Result<()> {
            self.0.rollback().await
        }
    }

    impl Deref for SqliteTransaction<'_> {
        type Target = SqliteConnection;

        fn deref(&self) -> &SqliteConnection {
            &self.0
        }
    }

    impl DerefMut for SqliteTransaction<'_> {
        fn deref_mut(&mut self) -> &mut SqliteConnection {
            &mut self.0
        }
    }
}
