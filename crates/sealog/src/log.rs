//! The handle that applications keep.

use std::{any::Any, fmt, sync::Arc};

use sealog_core::{
    Checkpoint, Count, CountBy, DEFAULT_TENANT, Entry, Error, ErrorKind, Event, Export, Origin,
    Query, Receipt, Report, Result, Verify,
    internal::{self, Attempt, Draft, Search, Sink, Writer},
    store::{Join, Lock, Store, async_trait},
};
use tokio::io::{AsyncWrite, AsyncWriteExt};
use tracing::{Instrument, info_span};

use crate::{
    Builder, Entries, TenantLog,
    background::{Shared, announce},
    meter,
    queue::{Queue, drafts, in_context},
    unwritten,
};

/// An open audit log. Clones are cheap and share one writer.
#[derive(Clone)]
pub struct AuditLog(Arc<Inner>);

struct Inner {
    shared: Shared,
    /// `None` if the log is read-only.
    queue: Option<Queue>,
    /// What [`AuditLog::contains`] asks, which needs no right to write.
    rehearser: Result<Arc<Writer>>,
}

impl AuditLog {
    /// Starts setting up a log in this store.
    pub fn builder(store: impl Store) -> Builder {
        Builder::new(Arc::new(store))
    }

    pub(crate) fn new(
        shared: Shared,
        queue: Option<Queue>,
        rehearser: Result<Arc<Writer>>,
    ) -> Self {
        Self(Arc::new(Inner { shared, queue, rehearser }))
    }

    pub(crate) fn shared(&self) -> &Shared {
        &self.0.shared
    }

    pub(crate) fn store(&self) -> &dyn Store {
        &*self.shared().store
    }

    /// The log's name, which starts the origin of each of its chains.
    pub fn name(&self) -> &str {
        &self.shared().name
    }

    /// A handle that can neither read nor write any other tenant.
    pub fn tenant(&self, tenant: impl AsRef<str>) -> TenantLog {
        TenantLog::new(self.clone(), tenant.as_ref())
    }

    pub(crate) fn queue(&self) -> Result<&Queue> {
        self.0.queue.as_ref().ok_or_else(read_only)?.if_open()
    }

    #[cfg(any(feature = "postgres", feature = "sqlite"))]
    pub(crate) fn rehearser(&self) -> Result<&Writer> {
        self.0.rehearser.as_deref().map_err(Clone::clone)
    }

    /// Records an event, or anything of your own that converts into one. When this returns `Ok`, the
    /// entry is durable; in batched mode, queued.
    ///
    /// Appends that wait at the same time share one commit. Once the event is queued it is written
    /// even if this future is dropped. An event whose id and content are already in the chain adds
    /// nothing, and gets the first receipt again.
    ///
    /// # Errors
    /// [`InvalidInput`](ErrorKind::InvalidInput) or [`IdConflict`](ErrorKind::IdConflict) for this
    /// event alone; [`HeadRefused`](ErrorKind::HeadRefused) if its chain was tampered with; or the
    /// store's error, after which the event may or may not be stored.
    pub async fn append(&self, event: impl Into<Event>) -> Result<Receipt> {
        match self.start_append(in_context(event))? {
            Ok(receipt) => Ok(receipt),
            Err(draft) => self.finish_append(draft, || ()).await,
        }
    }

    /// Appends on the spot where the store allows it, and otherwise gives the draft to queue.
    #[inline]
    pub(crate) fn start_append(&self, event: Event) -> Result<Result<Receipt, Box<Draft>>> {
        let queue = self.queue()?;
        let Some(store) = self.store().in_memory().filter(|_| !queue.is_batched()) else {
            return queue.writer.draft(event).map(|draft| Err(Box::new(draft)));
        };
        let started = queue.writer.append_in_memory(store, event);
        if let Ok(Ok(_)) = started {
            announce(&self.shared().commits);
            meter::appended(1);
        }
        started
    }

    /// Calls back once the event is written or reported whatever becomes of this future.
    pub(crate) async fn finish_append(
        &self,
        draft: Box<Draft>,
        on_queued: impl FnOnce(),
    ) -> Result<Receipt> {
        only(self.queue()?.submit(vec![*draft], on_queued).await?)
    }

    /// Records all of the events, in order and in one commit, or none of them.
    ///
    /// # Errors
    /// As [`append`](Self::append); one bad event fails the whole batch.
    pub async fn append_batch(
        &self,
        events: impl IntoIterator<Item = impl Into<Event>>,
    ) -> Result<Vec<Receipt>> {
        let queue = self.queue()?;
        let drafts = drafts(&queue.writer, events)?;
        if drafts.is_empty() { Ok(Vec::new()) } else { queue.submit(drafts, || ()).await }
    }

    /// Queues an event without waiting, for code that cannot, such as a destructor. **A crash loses
    /// it** until it is written, which a [`flush`](Self::flush) or shutdown waits for.
    ///
    /// One that cannot be written, or finds the queue at twice its limit, goes to the builder's
    /// [`on_unwritten`](Builder::on_unwritten) and to `tracing`, and fails the next flush.
    pub fn enqueue(&self, event: impl Into<Event>) {
        match (&self.0.queue, in_context(event)) {
            (Some(queue), event) => queue.enqueue(event),
            (None, event) => self.report_unwritten(event, read_only()),
        }
    }

    pub(crate) fn report_unwritten(&self, event: Event, error: Error) {
        match &self.0.queue {
            Some(queue) => queue.report(event, error),
            None => unwritten::report(None, vec![event], error),
        }
    }

    #[cfg(feature = "http")]
    pub(crate) fn redaction(&self) -> Option<&sealog_core::Redaction> {
        self.shared().writer.as_ref().map(|writer| writer.redaction())
    }

    /// Records an event inside the caller's own database transaction, so that a change and its
    /// entry commit or roll back together. The receipt is provisional.
    ///
    /// The log must have been built on the store itself, not on a wrapper around it.
    ///
    /// The chain stays locked until the transaction ends, so keep that short, and do not wait for
    /// a plain [`append`](Self::append) in the meantime.
    ///
    /// # Errors
    /// As [`append`](Self::append). Nothing of the entry is left in the transaction then; roll it
    /// back, as `?` does, or the change is committed without its entry.
    pub async fn append_in<S: Store>(
        &self,
        transaction: &mut impl Join<S>,
        event: impl Into<Event>,
    ) -> Result<Receipt> {
        only(self.append_batch_in(transaction, [event]).await?)
    }

    /// Like [`append_in`](Self::append_in), for several events.
    ///
    /// # Errors
    /// As [`append_in`](Self::append_in).
    pub async fn append_batch_in<S: Store>(
        &self,
        transaction: &mut impl Join<S>,
        events: impl IntoIterator<Item = impl Into<Event>>,
    ) -> Result<Vec<Receipt>> {
        let queue = self.queue()?;
        let other_store = || {
            Error::new(ErrorKind::InvalidInput, "the transaction is not one of this log's store")
        };
        let store = (self.store() as &dyn Any).downcast_ref::<S>().ok_or_else(other_store)?;
        let drafts = drafts(&queue.writer, events)?;
        if drafts.is_empty() {
            return Ok(Vec::new());
        }
        let locked = transaction.join(store, &Lock::new(&queue.writer.origins(&[&drafts]))).await?;
        self.shared().indexing.note_appended(drafts.len());
        only(queue.writer.commit(locked, &[&drafts], Attempt::Joined).await?)?
    }

    /// Tells for each event, without writing anything, whether the log already has it, or why
    /// appending it now would fail. The events are not compared with each other. It also works on a
    /// log that was opened for reading only; a signed log still needs the builder's signer.
    ///
    /// # Errors
    /// The outer error is the store's, or that of an event which is invalid in itself.
    pub async fn contains(
        &self,
        events: impl IntoIterator<Item = impl Into<Event>>,
    ) -> Result<Vec<Result<bool>>> {
        self.0.queue.iter().try_for_each(|queue| queue.if_open().map(drop))?;
        let writer = self.0.rehearser.clone()?;
        writer.rehearse(self.store(), &drafts(&writer, events)?).await
    }

    /// Waits until everything that was queued before the call is durable.
    ///
    /// # Errors
    /// [`Unwritten`](ErrorKind::Unwritten) if events were given up since the last flush; or the
    /// store's error if it keeps failing, in which case the events stay queued.
    pub async fn flush(&self) -> Result<()> {
        self.queue()?.flush().await
    }

    /// Streams the entries that match, as far as each chain reached when the stream began.
    pub fn query(&self, query: Query) -> Entries {
        Entries::new(Ok(Search::new(self.shared().store.clone(), query)))
    }

    /// How many entries [`query`](Self::query) would give.
    ///
    /// # Errors
    /// If the store fails, or an entry is unreadable.
    pub async fn count(&self, query: Query) -> Result<u64> {
        Search::new(self.shared().store.clone(), query).count().await
    }

    /// How many of the entries that match have each value, with the largest count first. Days and
    /// hours come in order of time. The query's `skip` and `limit` apply to these groups.
    ///
    /// # Errors
    /// As [`count`](Self::count), or if the query has a cursor.
    pub async fn count_by(&self, query: Query, by: impl Into<CountBy>) -> Result<Vec<Count>> {
        internal::count_by(self.store(), &query, &by.into()).await
    }

    /// The default tenant's entry with this id. For another, use [`tenant`](Self::tenant).
    ///
    /// # Errors
    /// If the store fails, or the entry is unreadable.
    pub async fn get(&self, id: &str) -> Result<Option<Entry>> {
        self.tenant(DEFAULT_TENANT).get(id).await
    }

    /// The default tenant's checkpoint, if it has entries. Keep it outside the store: it later
    /// shows that nothing was rolled back.
    ///
    /// # Errors
    /// If the store fails, or the checkpoint is unreadable.
    pub async fn checkpoint(&self) -> Result<Option<Checkpoint>> {
        self.checkpoint_of(DEFAULT_TENANT).await
    }

    pub(crate) async fn checkpoint_of(&self, tenant: &str) -> Result<Option<Checkpoint>> {
        internal::checkpoint_of(self.store(), &Origin::new(self.name(), tenant)).await
    }

    /// The checkpoint of every tenant, from one moment.
    ///
    /// # Errors
    /// If the store fails, or a checkpoint is unreadable.
    pub async fn checkpoints(&self) -> Result<Vec<Checkpoint>> {
        let mut chains = self.store().latest().await?.chains(None).await?;
        chains.retain(|chain| chain.origin.log() == self.name());
        chains.sort_by(|a, b| a.origin.cmp(&b.origin));
        chains.iter().map(|chain| chain.checkpoint()).collect()
    }

    /// Writes lines that verify offline, from one snapshot, and gives the number of entries.
    /// It takes an [`Export`] or a [`Query`].
    ///
    /// # Errors
    /// If the store or the output fails; what was written by then is incomplete.
    pub async fn export(
        &self,
        what: impl Into<Export>,
        out: impl AsyncWrite + Send + Unpin,
    ) -> Result<u64> {
        let mut output = Output(out);
        let exporting = internal::export(self.store(), what.into(), &mut output);
        let entries = exporting.instrument(info_span!("sealog.export")).await?;
        output.0.flush().await?;
        Ok(entries)
    }

    /// Checks the store, on one snapshot and in flat memory, while writers go on.
    ///
    /// # Errors
    /// Only if the store cannot be read. Tampering is not an error but the report's verdict.
    pub async fn verify(&self, options: Verify) -> Result<Report> {
        let verifying = internal::verify_store(self.store(), options);
        verifying.instrument(info_span!("sealog.verify")).await.inspect(meter::verified)
    }

    /// Refuses further appends on every clone, writes what is queued, and closes the store.
    ///
    /// # Errors
    /// [`Unwritten`](ErrorKind::Unwritten), with the number of events that could not be written.
    pub async fn shutdown(&self) -> Result<()> {
        match &self.0.queue {
            Some(queue) => queue.shutdown().await,
            None => self.store().close().await,
        }
    }
}

fn read_only() -> Error {
    Error::new(ErrorKind::ReadOnly, "the log was opened for reading only")
}

fn only<T>(mut one: Vec<T>) -> Result<T> {
    one.pop().ok_or_else(|| Error::new(ErrorKind::Store, "the writer gave no answer"))
}

struct Output<W>(W);

#[async_trait]
impl<W: AsyncWrite + Send + Unpin> Sink for Output<W> {
    async fn write(&mut self, lines: &[u8]) -> Result<()> {
        Ok(self.0.write_all(lines).await?)
    }
}

impl fmt::Debug for AuditLog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AuditLog").field("name", &self.shared().name).finish_non_exhaustive()
    }
}
