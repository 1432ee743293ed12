//! A connection of the store's own pool. No wait on it is unbounded.

use std::time::Duration;

use deadpool_postgres::{Object, PoolError, TimeoutType};
use futures_util::{FutureExt, future::join3};
use sealog_core::{Error, ErrorKind, Result, store::async_trait};
use tokio::{sync::OwnedSemaphorePermit, time::timeout};

use crate::{
    Shared,
    error::Fault,
    link::{self, Link, Param, Row},
};

/// Begins a transaction in which a name without a schema is a built-in. The database's owner can
/// set each session's search path, and so put operators of their own before the built-in ones.
macro_rules! begin {
    ($mode:literal $(, $more:literal)?) => {
        concat!(
            "BEGIN ISOLATION LEVEL ", $mode, "; SET LOCAL search_path = pg_catalog, pg_temp",
            // An export is idle while its reader is slow. A write sets a limit of its own after this.
            "; SET LOCAL idle_in_transaction_session_timeout = 0" $(, $more)?
        )
    };
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    Reading,
    Writing,
}

pub(crate) struct Pooled {
    /// `None` only while it is dropped.
    client: Option<Object>,
    /// The statement that begins or resumes a transaction, which is sent along with the next.
    begin: Option<&'static str>,
    in_transaction: bool,
    is_snapshot: bool,
    /// Set while an answer is due. Such a connection is closed rather than used again.
    awaiting: bool,
    reply_timeout: Duration,
    _reader: Option<OwnedSemaphorePermit>,
}

impl Pooled {
    pub(crate) async fn get(store: &Shared, purpose: Purpose) -> Result<Self> {
        let name = &store.name;
        let in_use = || {
            Error::new(
                ErrorKind::Busy,
                format!("{name}: all of the pool's connections stayed in use"),
            )
        };
        let mut reader = None;
        if purpose == Purpose::Reading {
            reader = timeout(store.reply_timeout, store.readers.clone().acquire_owned())
                .await
                .map_err(|_| in_use())?
                .ok();
        }
        let client = store.pool.get().await.map_err(|error| match error {
            PoolError::Timeout(TimeoutType::Wait) => in_use(),
            PoolError::Closed => {
                Error::new(ErrorKind::Closed, format!("{name}: the store has been closed"))
            }
            PoolError::Backend(error) => Fault::from(error).of(name),
            _ => Fault::unanswered("the server did not accept a connection in time").of(name),
        })?;
        let reply_timeout = store.reply_timeout;
        Ok(Self {
            client: Some(client),
            begin: (purpose == Purpose::Reading).then_some(begin!("READ COMMITTED READ ONLY")),
            in_transaction: false,
            is_snapshot: false,
            awaiting: false,
            reply_timeout,
            _reader: reader,
        })
    }

    pub(crate) async fn begin_snapshot(&mut self, schema: &str) -> Result<(), Fault> {
        // The bounds of partitions are read back from text, which only the ISO style keeps exact.
        // Compiling a check would take longer than running it.
        self.begin = Some(begin!(
            "REPEATABLE READ READ ONLY",
            "; SET LOCAL DateStyle = ISO; SET LOCAL jit = off"
        ));
        // Postgres takes its snapshot at the first query. The lock must come before that, or a
        // partition that the snapshot still needs could be dropped.
        let start = format!(
            "LOCK TABLE ONLY {schema}.sealog_entries IN ACCESS SHARE MODE;
             SELECT pg_catalog.set_config('transaction_timeout', '0', true) -- from Postgres 17 on
             WHERE pg_catalog.current_setting('transaction_timeout', true) IS NOT NULL;
             SAVEPOINT taken"
        );
        self.script(&start).await.map(|()| self.is_snapshot = true)
    }

    pub(crate) fn begin_writing(&mut self) {
        // The timeout frees the chains if this process freezes or its network goes.
        self.begin = Some(begin!(
            "READ COMMITTED",
            "; SET LOCAL idle_in_transaction_session_timeout = '30s'"
        ));
    }

    /// Gives the server at least so long for each answer from now on.
    pub(crate) fn wait_up_to(&mut self, patience: Duration) {
        self.reply_timeout = self.reply_timeout.max(patience);
    }

    /// Runs a script of several statements.
    pub(crate) async fn script(&mut self, sql: &str) -> Result<(), Fault> {
        self.run(async |_| Ok(()), Some(sql)).await
    }

    pub(crate) async fn commit(&mut self) -> Result<(), Fault> {
        self.script("COMMIT").await.map(|()| self.in_transaction = false)
    }

    /// Sends any `BEGIN`, the statement and `after` together, and then waits for all of them.
    async fn run<T>(
        &mut self,
        statement: impl AsyncFnOnce(&Object) -> Result<T, Fault>,
        after: Option<&str>,
    ) -> Result<T, Fault> {
        let client =
            self.client.as_ref().ok_or_else(|| Fault::unanswered("the connection is closed"))?;
        let script = async |sql: Option<&str>| match sql {
            Some(sql) => client.batch_execute(sql).await.map_err(Fault::from),
            None => Ok(()),
        };
        self.in_transaction |= self.begin.is_some();
        self.awaiting = true;
        let all = join3(script(self.begin.take()), statement(client), script(after));
        let silent = |_| Fault::unanswered("the server did not answer in time");
        let (before, outcome, after) = timeout(self.reply_timeout, all).await.map_err(silent)?;
        self.awaiting = false;
        if self.is_snapshot && outcome.is_err() {
            // A verification goes on after a read has failed, to find out what was altered.
            self.begin = Some("ROLLBACK TO SAVEPOINT taken");
        }
        before.and(outcome).and_then(|value| after.map(|()| value))
    }
}

#[async_trait]
impl Link for Pooled {
    async fn rows(&mut self, sql: &str, params: &[Param<'_>]) -> Result<Vec<Row>, Fault> {
        self.run(async |client| link::query(client, sql, params).await, None).await
    }

    async fn last_rows(&mut self, sql: &str, params: &[Param<'_>]) -> Result<Vec<Row>, Fault> {
        // After a failed statement, COMMIT rolls back.
        let commit = self.in_transaction.then_some("COMMIT");
        let rows = self.run(async |client| link::query(client, sql, params).await, commit).await;
        self.in_transaction = false;
        rows
    }

    fn is_joined(&self) -> bool {
        false
    }
}

impl Drop for Pooled {
    fn drop(&mut self) {
        match self.client.take() {
            Some(client) if self.awaiting => drop(Object::take(client)),
            // One poll queues the statement, ahead of whatever the next user sends.
            Some(client) if self.in_transaction => {
                drop(client.batch_execute("ROLLBACK").now_or_never())
            }
            _ => {}
        }
    }
}
