//! The heart of Sealog: events and entries, the stored format, the chain logic, the verifier, and
//! the traits that stores and signers implement. It has no runtime and does no I/O of its own.
//!
//! Applications use the `sealog` crate, which re-exports all of this. Depend on this crate directly
//! to write a [`store`] or a [`Signer`], or only to check an [`InclusionProof`] or a
//! [`ConsistencyProof`].

mod checkpoint;
mod cosignature;
mod entry;
mod error;
mod event;
mod export;
mod fault;
mod field;
mod handover;
mod hash;
mod index;
mod json;
mod label;
mod merkle;
mod note;
mod origin;
mod progress;
mod proof;
mod query;
mod ranges;
mod read;
mod record;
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
    handover::Handover,
    hash::Hash,
    json::Json,
    label::{Category, Classification, Outcome, Severity},
    origin::{DEFAULT_TENANT, Origin},
    proof::{ConsistencyProof, InclusionProof},
    query::{Cursor, Query},
    read::exporter::Export,
    signer::{Signer, Verifier},
    timestamp::{Clock, SystemClock, Timestamp},
    verify::{
        options::Verify,
        report::{
            Acknowledged, Assurance, ChainReport, Erased, KeyChange, Problem, ProblemKind, Pruned,
            Report, Verdict, Witnessed,
        },
    },
    write::{acknowledge::Acknowledgement, receipt::Receipt, rotate::Rotation},
};

/// What Sealog's own crates share. It is not public API, and may change in any release.
#[doc(hidden)]
pub mod internal {
    use crate::{
        Checkpoint, Event, Export, Field, Origin, Query, Result, Verify,
        query::check_tenant,
        store::{Extension, Head, Page},
    };
    pub use crate::{
        cosignature::{WITNESS_KEY, check_role, cosign},
        index::{Completed, Indexer, OpenBlocks, Rows, Slots, read_indexed},
        origin::check_name,
        read::{
            exporter::{Sink, export},
            handovers,
            prove::{Since, prove_consistency, prove_inclusion, sound_head},
            search::Search,
            witnessed::{PUBLISHED, WITNESSED},
        },
        verify::{
            Scratch,
            from_lines::{LinePlace, LineReader, LineVerifier, ReadLine},
            from_store::verify_store,
            sort_key,
        },
        witnessing::{Refusal, accept, authenticate, decide},
        write::{
            commit::Outcome,
            draft::Draft,
            writer::{Attempt, Settings, Writer},
        },
    };

    /// A whole chain from any bytes at all, which is how the conformance suite plants forgeries.
    pub fn new_chain(origin: Origin, entries: Page, head: Head) -> Extension {
        Extension { origin, key: None, previous: Head::default(), head, entries }
    }

    /// A checkpoint with those signatures of another copy that it lacks.
    pub fn merged(checkpoint: &Checkpoint, copy: &Checkpoint) -> Checkpoint {
        checkpoint.merged(copy)
    }

    /// A checkpoint with one more signature line, if it has room for that.
    pub fn with_signature(checkpoint: &Checkpoint, line: &str) -> Checkpoint {
        checkpoint.with_signatures([line]).unwrap_or_else(|| checkpoint.clone())
    }

    /// What a handle can confine to its tenant.
    pub trait Bind: Sized {
        /// Confines it, or fails if it names another tenant.
        fn bind(self, tenant: &str) -> Result<Self>;
    }

    impl Bind for Event {
        fn bind(self, tenant: &str) -> Result<Self> {
            match self.get(Field::Tenant) {
                Some(named) => check_tenant(tenant, named).map(|()| self),
                None => Ok(self.tenant(tenant)),
            }
        }
    }

    impl Bind for Checkpoint {
        fn bind(self, tenant: &str) -> Result<Self> {
            check_tenant(tenant, &self.origin().tenant()).map(|()| self)
        }
    }

    impl Bind for Query {
        fn bind(mut self, tenant: &str) -> Result<Self> {
            self.scope.bind(tenant).map(|()| self)
        }
    }

    impl Bind for Export {
        fn bind(mut self, tenant: &str) -> Result<Self> {
            self.query.scope.bind(tenant).map(|()| self)
        }
    }

    impl Bind for Verify {
        fn bind(mut self, tenant: &str) -> Result<Self> {
            self.scope.bind(tenant).map(|()| self)
        }
    }
}
