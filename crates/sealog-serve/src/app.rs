//! What the requests of one router share.

use std::sync::Arc;

use sealog::{AuditLog, DEFAULT_EVENT_BYTES, store::Store};
use sealog_core::internal::Writer;
use sealog_exchange::input::Mapping;
use tokio::sync::Semaphore;

use crate::{Server, recording::Recording};

/// How many reads use the store at once. More would only take the cores from appends.
const RUNNING_READS: usize = 8;
/// How many bodies of the largest size fit in memory at once.
const LARGEST_BODIES: usize = 16;

pub(crate) struct App {
    pub(crate) server: Server,
    pub(crate) recording: Recording,
    /// How a request's JSON becomes events. Each request starts from a copy.
    pub(crate) mapping: Mapping,
    pub(crate) admitted_reads: Semaphore,
    pub(crate) running_reads: Semaphore,
    pub(crate) exports: Arc<Semaphore>,
    pub(crate) streams: Arc<Semaphore>,
    /// In KiB.
    pub(crate) bodies: Semaphore,
}

impl App {
    pub(crate) fn new(server: Server) -> Self {
        let permits = |count: usize| Semaphore::new(count.min(Semaphore::MAX_PERMITS));
        let (limits, writer) = (&server.limits, server.log.shared_writer());
        Self {
            recording: Recording::default(),
            mapping: Mapping::of_program(
                writer.map_or(DEFAULT_EVENT_BYTES, Writer::max_event_bytes),
            ),
            admitted_reads: permits(limits.reads),
            running_reads: permits(RUNNING_READS),
            exports: permits(limits.exports).into(),
            streams: permits(limits.streams).into(),
            bodies: permits((limits.body_bytes >> 10).max(1024).saturating_mul(LARGEST_BODIES)),
            server,
        }
    }

    pub(crate) fn log(&self) -> &AuditLog {
        &self.server.log
    }

    pub(crate) fn store(&self) -> &dyn Store {
        &**self.log().shared_store()
    }
}
