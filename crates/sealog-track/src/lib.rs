//! Sealog's outbox, and the tracking of tables. Use it through the `sealog` crate.
//!
//! An application, or a trigger on one of its tables, inserts a row into the outbox. A drain deletes
//! rows and appends their entries in one transaction. `verify` then compares a table with those entries.
//!
//! | Module | Holds |
//! |---|---|
//! | `definition`, `options` | What is recorded of a table, and how that is chosen |
//! | `engine`, `postgres`, `sqlite` | All SQL that differs between the databases |
//! | `event`, `change`, `cell` | How a row of the outbox becomes an event |
//! | `baseline` | The digests and numbers by which entries describe a table, and why those |
//! | `drain`, `tables`, `verify` | The operations |

mod baseline;
mod cell;
mod change;
mod definition;
mod drain;
mod engine;
mod event;
mod options;
mod postgres;
mod sqlite;
mod tables;
mod verify;

pub use self::{
    drain::DrainReport,
    options::{Track, Untrack},
    verify::report::{Baseline, TableProblem, TableProblemKind, TableReport, TrackReport},
};

/// What the `sealog` crate uses. It is not public API, and may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::{engine::Outbox, event::to_json};
}
