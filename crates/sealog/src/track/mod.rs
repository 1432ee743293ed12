//! The outbox, and tracking tables: record changes from any driver, ORM or language.
//!
//! ```
//! # #[cfg(feature = "sqlite")] #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! use sealog::{AuditLog, SqliteStore, Verify, sqlx, track::Track};
//!
//! # let folder = tempfile::tempdir()?;
//! # let file = folder.path().join("shop.db");
//! let log = AuditLog::builder(SqliteStore::open(&file).await?).open().await?;
//! let shop = sqlx::SqlitePool::connect(&file.to_string_lossy()).await?;
//! sqlx::query("CREATE TABLE orders (id INTEGER PRIMARY KEY, total REAL)").execute(&shop).await?;
//!
//! log.track(Track::table("orders").by("ann")).await?;
//! sqlx::query("INSERT INTO orders VALUES (42, 19.5)").execute(&shop).await?;
//! assert_eq!(log.drain().await?.recorded, 1);
//! assert!(log.verify_tracked(Verify::new()).await?.is_valid());
//! # Ok(log.shutdown().await?) }
//! # #[cfg(not(feature = "sqlite"))] fn main() {}
//! ```

#[cfg(feature = "context")]
mod context;
pub(crate) mod drain;

pub use sealog_core::report::{OutboxStatus, TrackedTable};
use sealog_core::{Error, Event, Result, Verify};
use sealog_track::internal::{Outbox, to_json};
pub use sealog_track::{
    Baseline, DrainReport, TableProblem, TableProblemKind, TableReport, Track, TrackReport, Untrack,
};
use tracing::{Instrument, info_span};

#[cfg(all(feature = "context", feature = "sqlite"))]
pub use self::context::SqliteTransaction;
#[cfg(feature = "context")]
pub use self::context::{TakesContext, context_json, with_context};
use crate::{AuditLog, meter, queue::in_context};

impl AuditLog {
    fn outbox(&self) -> Result<Outbox<'_>> {
        Outbox::of(self.store())
    }

    /// Makes the table `sealog_outbox` in the log's database, unless it is there.
    ///
    /// # Errors
    /// [`Unsupported`](crate::ErrorKind::Unsupported) unless the log was built on a SQLite or
    /// Postgres store itself, or the store's error.
    pub async fn create_outbox(&self) -> Result<()> {
        self.outbox()?.install().await
    }

    /// The JSON to insert into the outbox for an event: redacted, and with the present context.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if [`append`](Self::append) would refuse it.
    pub fn outbox_json(&self, event: impl Into<Event>) -> Result<String> {
        to_json(&self.rehearser()?.admitted(in_context(event))?)
    }

    /// Turns the outbox's rows into entries, each exactly once. It takes at least the rows that were
    /// committed before the call. Any number of processes may drain at once.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if the database has no outbox, or as
    /// [`append`](Self::append). A row stays in the outbox until its entry is stored.
    pub async fn drain(&self) -> Result<DrainReport> {
        let drained = self.shared().drain(&self.outbox()?, &self.queue()?.writer).await?;
        let missing =
            || Error::invalid("the database has no outbox; create it (sealog track init)");
        drained.ok_or_else(missing)
    }

    /// How the outbox and the tracked tables stand, if the database has an outbox.
    ///
    /// # Errors
    /// If the store fails.
    pub async fn outbox_status(&self) -> Result<Option<OutboxStatus>> {
        match self.outbox() {
            Ok(outbox) => outbox.status(true).await,
            Err(_) => Ok(None),
        }
    }

    /// Gives tables triggers that record each change, and records their rows as a baseline. Writes
    /// to a table wait while its rows are copied. It makes the outbox if need be, and drains it.
    ///
    /// For a table that is tracked already, it takes up a changed schema and starts a new baseline.
    /// That accepts the table as it is, so [verify](Self::verify_tables) it first.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if a table or column does not exist or a
    /// table has no key, in which case nothing has changed; or as [`drain`](Self::drain).
    pub async fn track(&self, track: Track) -> Result<Vec<TrackedTable>> {
        let tables = self.outbox()?.track(&track, self.queue()?.writer.redaction()).await?;
        self.drain().await.map(|_| tables)
    }

    /// The statements that [`track`](Self::track) would run, for a migration tool. It changes nothing.
    ///
    /// # Errors
    /// As [`track`](Self::track).
    pub async fn track_sql(&self, track: Track) -> Result<String> {
        self.outbox()?.track_sql(&track, self.rehearser()?.redaction()).await
    }

    /// Drops the tables' triggers, records that, and gives the tables' names.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if a table is not tracked, in which case
    /// nothing has changed; or as [`drain`](Self::drain).
    pub async fn untrack(&self, untrack: Untrack) -> Result<Vec<String>> {
        self.queue()?;
        let tables = self.outbox()?.untrack(&untrack).await?;
        self.drain().await.map(|_| tables)
    }

    /// Verifies the log, and compares every tracked table with it, while writers and drains go on.
    ///
    /// # Errors
    /// If the database cannot be read, or the options name only a part of the log. Tampering is not
    /// an error but the report's verdict.
    pub async fn verify_tracked(&self, options: Verify) -> Result<TrackReport> {
        self.verify_tables(None::<String>, options).await
    }

    /// Like [`verify_tracked`](Self::verify_tracked), for these tables. If none is named, for all.
    ///
    /// # Errors
    /// As [`verify_tracked`](Self::verify_tracked), or if a table is not tracked.
    pub async fn verify_tables(
        &self,
        tables: impl IntoIterator<Item = impl Into<String>>,
        options: Verify,
    ) -> Result<TrackReport> {
        let (outbox, tables) = (self.outbox()?, Vec::from_iter(tables.into_iter().map(Into::into)));
        let verifying = outbox.verify(&tables, options).instrument(info_span!("sealog.verify"));
        verifying.await.inspect(|report| meter::verdict(report.verdict))
    }
}
