//! How the outbox and the tracked tables stand.

use serde::Serialize;

use crate::Timestamp;

/// How the outbox stands. Nothing in it has been verified.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct OutboxStatus {
    /// How many rows wait for a drain. They are not protected yet.
    pub waiting: u64,
    /// When the oldest of those rows was written.
    pub oldest: Option<Timestamp>,
    /// How many seconds ago that was, by the database's clock.
    pub oldest_age_seconds: Option<f64>,
    /// The tables that are tracked.
    pub tables: Vec<TrackedTable>,
}

/// A tracked table, as the database describes it.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct TrackedTable {
    /// Its name, which is its entries' `resource_type`.
    pub table: String,
    /// The columns that make up an entry's `resource_id`.
    pub key: Vec<String>,
    /// The columns that are not recorded.
    pub excluded: Vec<String>,
    /// The columns of which entries show only that they changed.
    pub masked: Vec<String>,
    /// The column that gives an entry's tenant.
    pub tenant_column: Option<String>,
    /// The column that gives an entry's subject.
    pub subject_column: Option<String>,
    /// Whether a change without an actor is refused.
    pub require_actor: bool,
    /// What has become of the table or its triggers since tracking began, in plain words.
    pub problems: Vec<String>,
}
