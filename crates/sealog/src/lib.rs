//! A tamper-evident audit log that Rust applications embed.
//!
//! Each tenant's events form a hash chain and a Merkle tree. With a signing key, every commit is
//! signed, and an auditor can check offline that each chain is as it was signed. A published
//! checkpoint also shows that the newest entries were not cut off.
//!
//! ```
//! # #[cfg(feature = "ring")]
//! # #[tokio::main] async fn main() -> sealog::Result<()> {
//! use sealog::{AuditLog, Event, Query, RingStore, Verify};
//!
//! let log = AuditLog::builder(RingStore::new()).open().await?;
//! log.append(Event::new("order.create").actor("user-7").resource("order", "42")).await?;
//!
//! let mut entries = log.query(Query::new().actor("user-7"));
//! while let Some(entry) = entries.next().await {
//!     println!("{}", entry?.action());
//! }
//! assert!(log.verify(Verify::new()).await?.is_valid());
//! log.shutdown().await
//! # }
//! # #[cfg(not(feature = "ring"))] fn main() {}
//! ```
//!
//! | Feature | Adds |
//! |---|---|
//! | `ring` (default) | `RingStore`, which keeps the newest entries in memory |
//! | `sqlite` | `SqliteStore`, joining a sqlx transaction, and the outbox and tracked tables in `track` |
//! | `postgres` | `PostgresStore`, joining a tokio-postgres transaction, and `track` |
//! | `postgres-sqlx` | Joining a sqlx transaction on Postgres too |
//! | `signing` | `SigningKey` and `PublicKey`, for Ed25519 |
//! | `publish` | `Publication` and `Storage`, which keep checkpoints in a directory |
//! | `archive` | `publish`, and `Archiving` and `Archives` |
//! | `s3`, `gcs`, `azure` | `publish`, and a `Storage` in that object store |
//! | `witness` | `publish`, and `Witness` and `WitnessServer`, which cosign checkpoints |
//! | `ndjson`, `mirror`, `otlp`, `sentinel`, `splunk`, `elasticsearch`, `syslog`, `webhook` | That destination, in [`forward`] |
//! | `journal` | `Journal`, a file that makes the ring durable |
//! | `context` | `Context`, whose actor and tenant events pick up, and `AuditLog::audit` |
//! | `http` | `context`, and `AuditLayer`, for axum and tower |
//! | `derive` | `Audited`, for the changes of entities |
//! | `events` | Ready-made events, in `events` |
//! | `tracing` | `TracingLayer`, which turns `tracing` events into entries |
//! | `reader` | `Reader`, a handle that is limited by an `Access` |
//! | `config` | `Settings`, from TOML, and its tables in `config` |
//! | `metrics` | Counters, gauges and histograms, through the `metrics` crate |

#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(feature = "archive")]
mod archive;
mod attest;
mod background;
#[cfg(feature = "sqlite")]
mod backup;
mod builder;
mod clock_guard;
#[cfg(feature = "config")]
pub mod config;
#[cfg(feature = "context")]
mod context;
#[cfg(feature = "derive")]
pub mod entity;
mod entries;
mod erase;
#[cfg(feature = "events")]
pub mod events;
mod files;
pub mod forward;
#[cfg(feature = "http")]
mod http;
mod indexing;
#[cfg(feature = "journal")]
mod journal;
mod lifecycle;
mod log;
mod meter;
mod monitor;
#[cfg(feature = "publish")]
mod publish;
mod queue;
#[cfg(feature = "reader")]
mod reader;
mod schedule;
#[cfg(feature = "reader")]
mod serving;
mod tenant;
#[cfg(feature = "tracing")]
mod tracing_layer;
#[cfg(any(feature = "postgres", feature = "sqlite"))]
pub mod track;
mod unwritten;
mod worker;

#[cfg(feature = "publish")]
pub use sealog_archive::{Published, Storage};
pub use sealog_core::{
    Acknowledgement, ActiveHold, Assurance, Category, Change, Checkpoint, Classification, Clock,
    ConsistencyProof, Count, CountBy, Cursor, DEFAULT_EVENT_BYTES, DEFAULT_TENANT, Entry, Erase,
    EraseReport, Error, ErrorKind, Event, Export, Field, Handover, Hash, Hold, InclusionProof,
    Json, MAX_EVENT_BYTES, MAX_LINE_BYTES, MAX_NOTE_BYTES, Manifest, Mask, NearMisses, Origin,
    Outcome, Problem, ProblemKind, Prune, PruneReport, Query, REDACTED, Receipt, Redaction,
    RedactionReport, Release, Report, Result, Retention, RotationReport, Severity, Signer, Status,
    SystemClock, TimeZone, Timestamp, Verdict, Verifier, Verify, report, store,
};
#[cfg(all(feature = "postgres-sqlx", not(feature = "sqlite")))]
pub use sealog_postgres::sqlx;
#[cfg(feature = "postgres")]
pub use sealog_postgres::{PostgresOptions, PostgresStore, tokio_postgres};
#[cfg(feature = "ring")]
pub use sealog_ring::RingStore;
#[cfg(feature = "signing")]
pub use sealog_sign::{PublicKey, SigningKey};
#[cfg(feature = "sqlite")]
pub use sealog_sqlite::{SqliteOptions, SqliteStore, sqlx};
#[cfg(feature = "witness")]
pub use sealog_witness::{Witness, WitnessServer};

#[cfg(feature = "archive")]
pub use self::archive::{ArchiveReport, Archives, Archiving, Expiry, ExpiryReport};
#[cfg(feature = "config")]
pub use self::config::Settings;
#[cfg(feature = "context")]
pub use self::context::Context;
#[cfg(feature = "derive")]
pub use self::entity::Audited;
#[cfg(feature = "http")]
pub use self::http::{AuditLayer, AuditService};
#[cfg(feature = "journal")]
pub use self::journal::{Journal, JournaledRing};
#[cfg(feature = "publish")]
pub use self::publish::{Publication, PublishReport};
#[cfg(feature = "reader")]
pub use self::reader::{Access, Reader};
#[cfg(feature = "tracing")]
pub use self::tracing_layer::TracingLayer;
pub use self::{
    builder::{Batching, Builder},
    entries::Entries,
    erase::Copies,
    files::{FileVerifier, verify_file},
    log::AuditLog,
    monitor::Monitor,
    tenant::TenantLog,
    unwritten::Unwritten,
};
#[cfg(feature = "derive")]
pub use sealog_derive::Audited;

/// Compiles and runs the manual's examples.
#[cfg(all(doctest, feature = "ring", feature = "signing", feature = "sqlite"))]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../../../docs/library.md")]
#[doc = include_str!("../../../docs/searching.md")]
#[cfg_attr(feature = "postgres", doc = include_str!("../../../docs/postgres.md"))]
#[cfg_attr(feature = "witness", doc = include_str!("../../../docs/attestation.md"))]
#[cfg_attr(feature = "archive", doc = include_str!("../../../docs/lifecycle.md"))]
#[cfg_attr(feature = "ndjson", doc = include_str!("../../../docs/forwarding.md"))]
#[cfg_attr(feature = "journal", doc = include_str!("../../../docs/stores.md"))]
#[cfg_attr(all(feature = "derive", feature = "http", feature = "reader"), doc = include_str!("../../../docs/embedding.md"))]
#[cfg_attr(feature = "context", doc = include_str!("../../../docs/tracking.md"))]
struct Manual;
