//! The heart of Sealog: events and entries, the stored format, the chain logic, the verifier, and
//! the traits that stores and signers implement. It has no runtime and does no I/O of its own.
//!
//! Applications use the `sealog` crate, which re-exports all of this. Depend on this crate directly
//! to write a [`store`] or a [`Signer`].

mod checkpoint;
mod entry;
mod error;
mod event;
mod export;
mod field;
mod hash;
mod index;
mod json;
mod label;
mod merkle;
mod note;
mod origin;
mod progress;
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
mod write;

pub use crate::{
    checkpoint::Checkpoint,
    entry::Entry,
    error::{Error, ErrorKind, Result},
    event::Event,
    field::{DEFAULT_EVENT_BYTES, Field, MAX_EVENT_BYTES, MAX_LINE_BYTES, MAX_NOTE_BYTES},
    hash::Hash,
    json::Json,
    label::{Category, Classification, Outcome, Severity},
    origin::{DEFAULT_TENANT, Origin},
    query::{Cursor, Query},
    read::exporter::Export,
    signer::{Signer, Verifier},
    timestamp::{Clock, SystemClock, Timestamp},
    verify::{
        options::Verify,
        report::{Assurance, ChainReport, Erased, Problem, ProblemKind, Pruned, Report, Verdict},
    },
    write::receipt::Receipt,
};

/// What Sealog's own crates share. It is not public API, and may change in any release.
#[doc(hidden)]
pub mod internal {
    use crate::{
        Event, Export, Field, Origin, Query, Result, Verify,
        query::check_tenant,
        store::{Extension, Head, Page},
    };
    pub use crate::{
        index::{Completed, Indexer, OpenBlocks, Rows, Slots, read_indexed},
        origin::check_name,
        read::{
            exporter::{Sink, export},
            search::Search,
        },
        verify::{
            Scratch,
            from_lines::{LinePlace, LineReader, LineVerifier, ReadLine},
            from_store::verify_store,
            sort_key,
        },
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
