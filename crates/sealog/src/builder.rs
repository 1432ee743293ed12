//! The settings with which a log is opened.

use std::{collections::HashSet, fmt, sync::Arc, time::Duration};

use sealog_core::{
    Acknowledgement, Clock, DEFAULT_EVENT_BYTES, Error, ErrorKind, MAX_EVENT_BYTES, Redaction,
    Result, Retention, Signer, SystemClock,
    internal::{Settings, Writer},
    store::{Log, Store},
};

use crate::{
    AuditLog, Monitor, Unwritten,
    background::{Background, Handler, Shared},
    forward::{Destination, Serving},
    lifecycle::Sweep,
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
    pub fn max_events(mut self, events: usize) -> Self {
        self.events = events;
        self
    }

    /// Writes once the oldest event has waited so long.
    pub fn max_wait(mut self, wait: Duration) -> Self {
        self.interval = wait;
        self
    }
}

/// Sets up an [`AuditLog`].
#[must_use]
pub struct Builder {
    store: Arc<dyn Store>,
    settings: Settings,
    queue: QueueSettings,
    #[cfg(feature = "publish")]
    publication: Option<crate::Publication>,
    sweep: Sweep,
    monitor: Option<Monitor>,
    destinations: Vec<Destination>,
    drain_interval: Option<Duration>,
}

impl Builder {
    pub(crate) fn new(store: Arc<dyn Store>) -> Self {
        let settings = Settings {
            name: None,
            signer: None,
            next_signer: None,
            sign_entries: false,
            start_signing: false,
            take_over: false,
            clock: Arc::new(SystemClock),
            redaction: Redaction::new(),
            max_event_bytes: DEFAULT_EVENT_BYTES,
        };
        let queue = QueueSettings {
            batching: None,
            max_events: 10_000,
            max_bytes: 32 << 20,
            shutdown_timeout: Duration::from_secs(60),
            on_unwritten: None,
        };
        Self {
            store,
            settings,
            queue,
            #[cfg(feature = "publish")]
            publication: None,
            sweep: Sweep::default(),
            monitor: None,
            destinations: Vec::new(),
            drain_interval: None,
        }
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

    /// Goes on with this key once another instance has handed the log over to it, so that a change
    /// of key needs no restart. It is also used from the start if that has happened already.
    pub fn next_signer(mut self, signer: impl Signer) -> Self {
        self.settings.next_signer = Some(Arc::new(signer));
        self
    }

    /// Publishes checkpoints in the background: at the start, at an interval, and at shutdown.
    /// No append ever waits for that.
    #[cfg(feature = "publish")]
    pub fn publish(mut self, publication: crate::Publication) -> Self {
        self.publication = Some(publication);
        self
    }

    /// Prunes what has expired in the background: at the start, and then each hour. Any number of
    /// instances may. With archiving, entries go only once they are archived. A sweep that finds
    /// that the clock has jumped forward removes nothing, and reports that as a problem.
    pub fn retention(mut self, retention: Retention) -> Self {
        self.sweep.retention = Some(retention);
        self
    }

    /// Archives closed months in the same sweep, and purges their entries.
    #[cfg(feature = "archive")]
    pub fn archiving(mut self, archiving: crate::Archiving) -> Self {
        self.sweep.archiving = Some(archiving);
        self
    }

    /// How long to wait between sweeps.
    pub fn sweep_every(mut self, interval: Duration) -> Self {
        self.sweep.interval = interval;
        self
    }

    /// Receives what a sweep could not do. That is also reported through `tracing`.
    pub fn on_sweep_problem(mut self, handler: impl Fn(&Error) + Send + Sync + 'static) -> Self {
        self.sweep.on_problem = Some(Handler::new(handler));
        self
    }

    /// Verifies the log in the background.
    pub fn monitor(mut self, monitor: Monitor) -> Self {
        self.monitor = Some(monitor);
        self
    }

    /// Forwards entries to a destination in the background; call it again for each. Any number of
    /// instances may, and one at a time does. A shutdown gives it five more seconds.
    pub fn forward(mut self, destination: Destination) -> Self {
        self.destinations.push(destination);
        self
    }

    /// Turns the rows of the [outbox](crate::track) into entries in the background: at this interval,
    /// and at shutdown. Any number of instances may. Failures go to `tracing`, and lose no row.
    #[cfg(any(feature = "postgres", feature = "sqlite"))]
    pub fn drain_every(mut self, interval: Duration) -> Self {
        self.drain_interval = Some(interval);
        self
    }

    /// Goes on writing the [named](Self::name) log in a store that has it as a mirror.
    ///
    /// First stop every writer of the original, for good, and forward the rest. Otherwise the log forks.
    pub fn take_over(mut self) -> Self {
        self.settings.take_over = true;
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

    /// What is taken out of each event before it is hashed; by default, [`Redaction::new`].
    pub fn redaction(mut self, redaction: Redaction) -> Self {
        self.settings.redaction = redaction;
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
    /// [`Signing`](ErrorKind::Signing) if the log is signed and this key is missing, retired or
    /// another; [`UnsignedHistory`](ErrorKind::UnsignedHistory); [`InvalidInput`](ErrorKind::InvalidInput)
    /// if it has another name or a setting is out of range; or the store's error.
    pub async fn open(self) -> Result<AuditLog> {
        self.check()?;
        let copies = self.copies();
        let writer = Arc::new(Writer::open(&*self.store, self.settings).await?);
        let shared = Shared {
            store: self.store.clone(),
            name: writer.log().into(),
            writer: Some(writer.clone()),
            commits: Default::default(),
            indexing: Default::default(),
            copies,
            #[cfg(feature = "publish")]
            publication: self.publication.clone(),
        };
        // Before the first sweep, which must wait for them.
        for destination in &self.destinations {
            destination.register(&shared).await?;
        }
        let mut background = Background::default();
        for destination in self.destinations {
            let serving = Serving::new(shared.clone(), destination.clone());
            background.spawn(async move |shutdown| {
                serving.follow(shutdown).await;
                if let Err(error) = destination.close().await {
                    tracing::warn!(destination = destination.name(), %error, "a destination did not close");
                }
            });
        }
        background.spawn(|shutdown| shared.indexing.clone().run(self.store.clone(), shutdown));
        if self.sweep.is_set_up() {
            background.spawn(|shutdown| self.sweep.run(shared.clone(), shutdown));
        }
        #[cfg(any(feature = "postgres", feature = "sqlite"))]
        if let Some(interval) = self.drain_interval {
            background.spawn(|shutdown| shared.clone().keep_draining(interval, shutdown));
        }
        if let Some(monitor) = self.monitor {
            background.spawn(|shutdown| monitor.run(shared.clone(), shutdown));
        }
        #[cfg(feature = "publish")]
        if let Some(publication) = self.publication {
            background.spawn(|shutdown| publication.run(shared.clone(), shutdown));
        }
        let queue = Queue::start(&shared, writer.clone(), self.queue, background);
        Ok(AuditLog::new(shared, Some(queue), Ok(writer)))
    }

    /// Ends the store's log as it is, and opens a successor in its place: after a restore from
    /// backup, a forged head or a lost key. The old log stays for reading and verifying.
    ///
    /// The successor has this builder's [`name`](Self::name) and key. Its first entries cite the
    /// old log's heads and the checkpoints that the verification was given, and acknowledge the
    /// faults that it found. The holds that stand carry over. Use a store that has not been opened for the old log.
    ///
    /// # Errors
    /// As [`open`](Self::open); if the name has been used; and [`Busy`](ErrorKind::Busy) if the old
    /// log is still being written.
    pub async fn open_successor(self, acknowledgement: &Acknowledgement) -> Result<AuditLog> {
        self.check()?;
        sealog_core::internal::start_successor(
            &*self.store,
            self.settings.clone(),
            acknowledgement,
        )
        .await?;
        self.open().await
    }

    fn copies(&self) -> Arc<crate::Copies> {
        Arc::new(crate::Copies {
            #[cfg(feature = "archive")]
            archives: self.sweep.archiving.iter().map(|one| one.location.clone()).collect(),
            mirrors: self.destinations.iter().filter_map(Destination::mirror).collect(),
        })
    }

    fn check(&self) -> Result<()> {
        #[cfg(feature = "publish")]
        self.publication.iter().try_for_each(crate::Publication::check)?;
        let invalid = |message| Err(Error::new(ErrorKind::InvalidInput, message));
        if self.settings.max_event_bytes > MAX_EVENT_BYTES {
            return invalid("max_event_bytes can be at most 16 MiB");
        } else if self.queue.max_events == 0 || self.queue.max_bytes == 0 {
            return invalid("the queue's limits must be above zero");
        } else if self.sweep.interval.is_zero()
            || self.monitor.as_ref().is_some_and(|m| m.interval.is_zero())
            || self.drain_interval.is_some_and(|interval| interval.is_zero())
        {
            return invalid("an interval must be above zero");
        } else if self.drain_interval.is_some() && self.store.database().is_none() {
            return invalid("only a SqliteStore or a PostgresStore has an outbox to drain");
        } else if self.sweep.is_set_up() && self.store.in_memory().is_some() {
            return invalid(
                "the ring drops its oldest entries by itself, so it takes no retention",
            );
        } else if self.destinations.iter().map(Destination::name).collect::<HashSet<_>>().len()
            < self.destinations.len()
        {
            return invalid("each destination needs a name of its own");
        } else if tokio::runtime::Handle::try_current().is_err() {
            return invalid("a log must be opened inside a Tokio runtime");
        }
        Ok(())
    }

    /// Opens the log to query, export and verify it. That needs no key and changes nothing.
    ///
    /// # Errors
    /// If the store cannot be read.
    pub async fn open_read_only(self) -> Result<AuditLog> {
        let mut latest = self.store.latest().await?;
        let logs = latest.logs().await?;
        // Nothing vouches for a listed log that has no chain, so it must not hide those that do.
        let chains =
            if logs.len() > 1 { latest.chains(None).await.unwrap_or_default() } else { Vec::new() };
        drop(latest);
        let has_chain = |log: &Log| chains.iter().any(|chain| chain.origin.log() == log.name);
        let own = logs
            .iter()
            .max_by_key(|log| (has_chain(log), log.is_written))
            .map(|log| log.name.clone());
        let copies = self.copies();
        let name: Arc<str> = self.settings.name.clone().or(own).unwrap_or_default().into();
        let written = logs.iter().find(|log| log.is_written).map_or(&*name, |log| &log.name);
        let rehearser = Writer::for_rehearsing(&*self.store, written, self.settings).map(Arc::new);
        Ok(AuditLog::new(
            Shared {
                store: self.store,
                name,
                writer: None,
                commits: Default::default(),
                indexing: Default::default(),
                copies,
                #[cfg(feature = "publish")]
                publication: None,
            },
            None,
            rehearser,
        ))
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder").field("settings", &self.settings).finish_non_exhaustive()
    }
}
