//! The heart of Sealog: events and entries, the stored format, the chain logic, the verifier, and
//! the traits that stores and signers implement. It has no runtime and does no I/O of its own.
//!
//! Applications use the `sealog` crate, which re-exports all of this. Depend on this crate directly
//! to write a [`store`] or a [`Signer`], or only to check an [`InclusionProof`] or a
//! [`ConsistencyProof`].

mod capture;
mod checkpoint;
mod cosignature;
mod entry;
mod error;
mod event;
mod export;
mod fault;
mod field;
mod forward;
mod handover;
mod hash;
mod index;
#[doc(hidden)]
pub mod internal;
mod json;
mod label;
mod lifecycle;
mod marks;
mod merkle;
mod note;
mod origin;
mod progress;
mod proof;
mod query;
mod ranges;
mod read;
mod record;
mod redact;
mod saved_text;
mod signer;
pub mod store;
mod system;
mod timestamp;
#[cfg(test)]
mod vectors;
mod verify;
mod witnessing;
mod write;

pub use crate::{
    checkpoint::Checkpoint,
    entry::Entry,
    error::{Error, ErrorKind, Result},
    event::Event,
    field::{DEFAULT_EVENT_BYTES, Field, MAX_EVENT_BYTES, MAX_LINE_BYTES, MAX_NOTE_BYTES},
    forward::{
        batch::{Batch, Forwarder, Line, LineKind},
        standing::{DestinationStatus, Undelivered},
    },
    handover::Handover,
    hash::Hash,
    json::Json,
    label::{Category, Classification, Outcome, Severity},
    lifecycle::{
        erase::{Erase, EraseReport},
        hold::{ActiveHold, Hold, Release},
        manifest::Manifest,
        prune::PruneReport,
        retention::{Prune, Retention},
        status::Status,
    },
    origin::{DEFAULT_TENANT, Origin},
    proof::{ConsistencyProof, InclusionProof},
    query::{Cursor, Query},
    read::exporter::Export,
    redact::{Mask, REDACTED, Redaction},
    signer::{Signer, Verifier},
    timestamp::{Clock, SystemClock, Timestamp},
    verify::{
        options::Verify,
        report::{Assurance, Problem, ProblemKind, Report, Verdict},
    },
    write::{acknowledge::Acknowledgement, receipt::Receipt, rotate::RotationReport},
};

/// The details that a [`Report`], [`PruneReport`] or [`Status`] holds.
pub mod report {
    pub use crate::{
        lifecycle::{
            prune::PrunedChain,
            status::{ChainStatus, Verified},
        },
        marks::Progress,
        verify::report::{Acknowledged, ChainReport, Erased, KeyChange, Pruned, Witnessed},
    };
}
