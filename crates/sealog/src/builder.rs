//! The settings with which a log is opened.

use std::{fmt, sync::Arc, time::Duration};

use sealog_core::{
    Clock, DEFAULT_EVENT_BYTES, Error, ErrorKind, MAX_EVENT_BYTES, Result, Signer, SystemClock,
    internal::{Settings, Writer},
    store::Store,
};

use crate::{
    AuditLog, Unwritten,
    queue::{Queue, QueueSettings},
};

/// When batched mode writes: once so many events wait, or once the oldest has waited so long.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Batching {
    pub(crate) events: usize,
    pub(crate) interval: Duration,
}

impl Default for Batching {
    fn default() -> Self {
        Self { events: 100, interval: Duration::from_secs(5) }
    }
}

impl Batching {
    /// At 100 events or after 5 seconds.
    pub fn new() -> Self {
        Self::default()
    }

    /// Writes once so many events wait.
    pub fn events(mut self, events: usize) -> Self {
        self.events = events;
        self
    }

    /// Writes once the oldest event has waited so long.
    pub fn interval(mut self, interval: Duration) -> Self {
        self.interval = interval;
        self
    }
}

/// Sets up an [`AuditLog`].
#[must_use]
pub struct Builder {
    store: Arc<dyn Store>,
    settings: Settings,
    queue: QueueSettings,
}

impl Builder {
    pub(crate) fn new(store: Arc<dyn Store>) -> Self {
        let settings = Settings {
            name: None,
            signer: None,
            sign_entries: false,
            start_signing: false,
            clock: Arc::new(SystemClock),
            max_event_bytes: DEFAULT_EVENT_BYTES,
        };
        let queue = QueueSettings {
            batching: None,
            max_events: 10_000,
            max_bytes: 32 << 20,
            shutdown_timeout: Duration::from_secs(60),
            on_unwritten: None,
        };
        Self { store, settings, queue }
    }

    /// Names a new log, such as `example.com/audit`; the default is `sealog/<uuid>`. A log keeps
    /// its name for good, and no two histories may share one: a ring needs a new name each time.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.settings.name = Some(name.into());
        self
    }

    /// Signs a checkpoint in every commit. From then on, writing needs this key.
    pub fn signer(mut self, signer: impl Signer) -> Self {
        self.settings.signer = Some(Arc::new(signer));
        self
    }

    /// Also signs each entry on its own, which costs a signature for each.
    pub fn sign_entries(mut self) -> Self {
        self.settings.sign_entries = true;
        self
    }

    /// Signs chains that have unsigned history, recording that in a `sealog.sign` entry in each.
    ///
    /// Use it once, after verifying the log. Left on, it would also sign a forgery whose
    /// signatures were simply removed.
    pub fn start_signing(mut self) -> Self {
        self.settings.start_signing = true;
        self
    }

    /// Makes `append` return once the event is queued, rather than once it is durable.
    ///
    /// **A crash loses what is in the queue.** Store errors are retried until shutdown; what still
    /// cannot be written goes to [`on_unwritten`](Self::on_unwritten), and fails the next
    /// [`flush`](AuditLog::flush) or [`shutdown`](AuditLog::shutdown).
    pub fn batched(mut self, batching: Batching) -> Self {
        self.queue.batching = Some(batching);
        self
    }

    /// Bounds the events that wait to be written; beyond either bound, `append` waits.
    /// The defaults are 10,000 events and 32 MiB. A larger batch waits for the whole queue.
    pub fn queue_limits(mut self, events: usize, bytes: usize) -> Self {
        (self.queue.max_events, self.queue.max_bytes) = (events, bytes);
        self
    }

    /// Receives events that could not be written and have no caller left to be told. They are
    /// also reported through `tracing`, at the error level.
    pub fn on_unwritten(mut self, handler: impl Fn(Unwritten) + Send + Sync + 'static) -> Self {
        self.queue.on_unwritten = Some(Arc::new(handler));
        self
    }

    /// How long `shutdown` goes on writing before it gives up. The default is a minute.
    pub fn shutdown_timeout(mut self, timeout: Duration) -> Self {
        self.queue.shutdown_timeout = timeout;
        self
    }

    /// The largest event: 1 MiB by default, and at most 16 MiB.
    pub fn max_event_bytes(mut self, bytes: usize) -> Self {
        self.settings.max_event_bytes = bytes;
        self
    }

    /// Takes the time from this clock rather than the system's.
    pub fn clock(mut self, clock: impl Clock) -> Self {
        self.settings.clock = Arc::new(clock);
        self
    }

    /// Opens the log for writing, and starts its writer on the current Tokio runtime.
    ///
    /// # Errors
    /// [`Signing`](ErrorKind::Signing) if the log is signed and this key is missing or another, or
    /// if it has unsigned history; [`InvalidInput`](ErrorKind::InvalidInput) if it has another
    /// name or a setting is out of range; or the store's error.
    pub async fn open(self) -> Result<AuditLog> {
        let invalid = |message| Err(Error::new(ErrorKind::InvalidInput, message));
        if self.settings.max_event_bytes > MAX_EVENT_BYTES {
            return invalid("max_event_bytes can be at most 16 MiB");
        } else if self.queue.max_events == 0 || self.queue.max_bytes == 0 {
            return invalid("the queue's limits must be above zero");
        } else if tokio::runtime::Handle::try_current().is_err() {
            return invalid("a log must be opened inside a Tokio runtime");
        }
        let writer = Arc::new(Writer::open(&*self.store, self.settings).await?);
        let (name, queue) =
            (writer.log().into(), Queue::start(self.store.clone(), writer, self.queue));
        Ok(AuditLog::new(self.store, name, Some(queue)))
    }

    /// Opens the log to query, export and verify it. That needs no key and changes nothing.
    ///
    /// # Errors
    /// If the store cannot be read.
    pub async fn open_read_only(self) -> Result<AuditLog> {
        let logs = self.store.latest().await?.logs().await?;
        let own = logs.into_iter().max_by_key(|log| log.is_written).map(|log| log.name);
        Ok(AuditLog::new(self.store, self.settings.name.or(own).unwrap_or_default(), None))
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder").field("settings", &self.settings).finish_non_exhaustive()
    }
}
