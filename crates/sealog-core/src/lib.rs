//! The heart of Sealog: events and entries, the chain logic, and the traits that stores and signers
//! implement. It has no runtime and does no I/O of its own.
//!
//! Applications use the `sealog` crate, which re-exports all of this. Depend on this crate directly
//! to write a [`store`] or a [`Signer`], or only to check an [`InclusionProof`] or a
//! [`ConsistencyProof`].

mod capture;
mod change;
mod clock;
mod count;
mod cursor;
mod entry;
mod event;
mod filter;
mod forward;
mod index;
#[doc(hidden)]
pub mod internal;
mod lifecycle;
mod marks;
mod own_event;
mod person;
mod proof;
mod query;
mod read;
mod read_ahead;
mod redact;
mod saved_text;
pub mod store;
mod syntax;
mod values;
mod verify;
mod witnessing;
mod write;
mod zone;

pub use sealog_format::{
    Category, Checkpoint, Classification, Error, ErrorKind, Field, Handover, Hash, Json, Manifest,
    Origin, Outcome, Result, Severity, Signer, Timestamp, Verifier,
    field::{DEFAULT_EVENT_BYTES, MAX_EVENT_BYTES, MAX_LINE_BYTES, MAX_NOTE_BYTES},
    origin::DEFAULT_TENANT,
};
pub use sealog_verify::{
    Verify,
    report::{Assurance, Problem, ProblemKind, Report, Verdict},
};

pub use crate::{
    change::Change,
    clock::{Clock, SystemClock},
    count::{Count, CountBy},
    cursor::Cursor,
    entry::Entry,
    event::Event,
    forward::{
        batch::{Batch, Forwarder, Line, LineKind},
        status::{DestinationStatus, Undelivered},
    },
    lifecycle::{
        erasure::{Erase, EraseReport, NearMisses},
        hold::{ActiveHold, Hold, Release},
        prune::PruneReport,
        retention::{Prune, Retention},
        status::Status,
    },
    proof::{ConsistencyProof, InclusionProof},
    query::Query,
    read::exporter::Export,
    redact::{Mask, REDACTED, Redaction, RedactionReport},
    write::{acknowledge::Acknowledgement, receipt::Receipt, rotate::RotationReport},
    zone::TimeZone,
};

/// The details that a [`Report`], [`PruneReport`] or [`Status`] holds.
pub mod report {
    pub use sealog_verify::report::{
        Absence, Absent, Acknowledged, ChainReport, Erased, KeyChange, Pruned, RecordedLater,
        Witnessed,
    };

    pub use crate::{
        lifecycle::{
            erasure::Mention,
            future::FutureEntries,
            outbox::{OutboxStatus, TrackedTable},
            prune::PrunedChain,
            status::{ChainStatus, Verified},
        },
        marks::Progress,
    };
}
