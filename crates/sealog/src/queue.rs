//! The callers' end of the bounded queue to the writer task.

use std::{sync::Arc, time::Duration};

use sealog_core::{
    Error, ErrorKind, Event, Receipt, Result,
    internal::{Draft, Writer},
};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot, watch};

use crate::{
    Batching,
    background::{Background, Shared},
    unwritten::{self, OnUnwritten},
    worker::Worker,
};

#[derive(Clone)]
pub(crate) struct QueueSettings {
    pub(crate) batching: Option<Batching>,
    pub(crate) max_events: usize,
    pub(crate) max_bytes: usize,
    pub(crate) shutdown_timeout: Duration,
    pub(crate) on_unwritten: Option<OnUnwritten>,
}

pub(crate) enum Message {
    Append(Request),
    Flush(oneshot::Sender<Result<()>>),
    /// A caller waits for capacity, so batching must not wait for more events.
    ReleaseBatch,
    /// So many events are not written, which the next flush must say.
    Reported(u64, Error),
    Close,
}

/// Events that are written together or not at all.
pub(crate) struct Request {
    pub(crate) drafts: Arc<Vec<Draft>>,
    /// `None` in batched mode, where the caller has had its answer.
    pub(crate) reply: Option<oneshot::Sender<Result<Vec<Receipt>>>>,
    /// Its share of the queue's capacity, which it holds until it is written.
    pub(crate) _permit: OwnedSemaphorePermit,
}

pub(crate) struct Queue {
    pub(crate) writer: Arc<Writer>,
    messages: mpsc::UnboundedSender<Message>,
    /// In bytes. Each event takes at least `min_event_bytes`, which bounds their number too.
    permits: Arc<Semaphore>,
    /// As much again, for events whose callers cannot wait.
    overflow_permits: Arc<Semaphore>,
    on_unwritten: Option<OnUnwritten>,
    capacity: usize,
    min_event_bytes: usize,
    batched: bool,
    /// Setting it, or dropping it, starts the time that is left for writing.
    stopping: watch::Sender<bool>,
    stopped: watch::Receiver<Option<Result<()>>>,
}

impl Queue {
    pub(crate) fn start(
        shared: &Shared,
        writer: Arc<Writer>,
        settings: QueueSettings,
        background: Background,
    ) -> Self {
        let bytes = settings.max_bytes.min(Semaphore::MAX_PERMITS).min(u32::MAX as usize);
        let min_event_bytes = (bytes / settings.max_events).max(1);
        let capacity = bytes.min(min_event_bytes.saturating_mul(settings.max_events));
        let (batched, on_unwritten) = (settings.batching.is_some(), settings.on_unwritten.clone());
        let (messages, inbox) = mpsc::unbounded_channel();
        let ((stopping, stop), (done, stopped)) = (watch::channel(false), watch::channel(None));
        tokio::spawn(
            Worker::new(shared, writer.clone(), settings, inbox).run(stop, done, background),
        );
        Self {
            writer,
            messages,
            permits: Arc::new(Semaphore::new(capacity)),
            overflow_permits: Arc::new(Semaphore::new(capacity)),
            on_unwritten,
            capacity,
            min_event_bytes,
            batched,
            stopping,
            stopped,
        }
    }

    pub(crate) fn is_batched(&self) -> bool {
        self.batched
    }

    pub(crate) fn if_open(&self) -> Result<&Self> {
        if self.permits.is_closed() { Err(closed()) } else { Ok(self) }
    }

    /// Waits until the queue has capacity for the drafts.
    async fn reserve(&self, drafts: &[Draft]) -> Result<OwnedSemaphorePermit> {
        let needed: usize =
            drafts.iter().map(|draft| draft.bytes().max(self.min_event_bytes)).sum();
        let needed = needed.min(self.capacity) as u32;
        if let Ok(permit) = self.permits.clone().try_acquire_many_owned(needed) {
            return Ok(permit);
        }
        self.send(Message::ReleaseBatch)?;
        self.permits.clone().acquire_many_owned(needed).await.map_err(|_| closed())
    }

    pub(crate) async fn submit(
        &self,
        drafts: Vec<Draft>,
        on_queued: impl FnOnce(),
    ) -> Result<Vec<Receipt>> {
        let _permit = self.reserve(&drafts).await?;
        on_queued();
        if self.batched {
            let receipts = drafts.iter().map(Draft::queued_receipt).collect();
            self.send(Message::Append(Request { drafts: Arc::new(drafts), reply: None, _permit }))?;
            // Others may wait for the capacity that this has just taken.
            if self.permits.available_permits() == 0 {
                let _ = self.send(Message::ReleaseBatch);
            }
            return Ok(receipts);
        }
        self.commit(drafts, _permit).await
    }

    /// Returns once the drafts are durable, even in batched mode.
    #[cfg(feature = "reader")]
    pub(crate) async fn submit_durably(&self, drafts: Vec<Draft>) -> Result<Vec<Receipt>> {
        let permit = self.reserve(&drafts).await?;
        self.commit(drafts, permit).await
    }

    async fn commit(
        &self,
        drafts: Vec<Draft>,
        _permit: OwnedSemaphorePermit,
    ) -> Result<Vec<Receipt>> {
        let ((reply, answer), drafts) = (oneshot::channel(), Arc::new(drafts));
        self.send(Message::Append(Request { drafts, reply: Some(reply), _permit }))?;
        if self.batched {
            // The request is queued by now, and a shutdown writes it too.
            let _ = self.send(Message::ReleaseBatch);
        }
        answer.await.map_err(|_| closed())?
    }

    pub(crate) fn enqueue(&self, event: Event) {
        let draft = match self.writer.draft(event.clone()) {
            Ok(draft) => draft,
            Err(error) => return self.report(event, error),
        };
        let needed = draft.bytes().max(self.min_event_bytes).min(self.capacity) as u32;
        let acquire =
            |permits: &Arc<Semaphore>| permits.clone().try_acquire_many_owned(needed).ok();
        let drafts = Arc::new(vec![draft]);
        let sent = match acquire(&self.permits).or_else(|| {
            self.send(Message::ReleaseBatch).ok().and_then(|()| acquire(&self.overflow_permits))
        }) {
            Some(_permit) => {
                self.send(Message::Append(Request { drafts: drafts.clone(), reply: None, _permit }))
            }
            None => self
                .if_open()
                .and(Err(Error::new(ErrorKind::Busy, "the audit log's queue is full"))),
        };
        if let Err(error) = sent {
            self.report(drafts[0].to_event(), error);
        }
    }

    pub(crate) fn report(&self, mut event: Event, error: Error) {
        self.writer.redaction().apply(&mut event);
        let _ = self.send(Message::Reported(1, error.clone()));
        unwritten::report(self.on_unwritten.as_ref(), vec![event], error);
    }

    pub(crate) async fn flush(&self) -> Result<()> {
        let (reply, answer) = oneshot::channel();
        self.send(Message::Flush(reply))?;
        answer.await.map_err(|_| closed())?
    }

    /// Like `flush`, but events that were given up earlier are not this caller's concern.
    pub(crate) async fn drain(&self) -> Result<()> {
        match self.flush().await {
            Err(error) if error.kind() == ErrorKind::Unwritten => {
                self.send(Message::Reported(error.unwritten_events(), error))
            }
            flushed => flushed,
        }
    }

    pub(crate) async fn shutdown(&self) -> Result<()> {
        self.permits.close();
        let _ = self.send(Message::Close);
        self.stopping.send_replace(true);
        let mut stopped = self.stopped.clone();
        let outcome =
            stopped.wait_for(Option::is_some).await.ok().and_then(|outcome| outcome.clone());
        outcome.unwrap_or_else(|| {
            Err(Error::new(
                ErrorKind::Closed,
                "the log's writer had already stopped, by a panic or with its runtime",
            ))
        })
    }

    fn send(&self, message: Message) -> Result<()> {
        self.messages.send(message).map_err(|_| closed())
    }
}

pub(crate) fn drafts(
    writer: &Writer,
    events: impl IntoIterator<Item = impl Into<Event>>,
) -> Result<Vec<Draft>> {
    let draft = |(index, event)| {
        writer.draft(in_context(event)).map_err(|error| match index {
            0 => error,
            _ => Error::new(error.kind(), format!("event {} of the batch: {error}", index + 1)),
        })
    };
    events.into_iter().enumerate().map(draft).collect()
}

/// The event, with what it takes from the request or job that it is appended in.
#[inline]
pub(crate) fn in_context(event: impl Into<Event>) -> Event {
    #[cfg_attr(not(feature = "context"), expect(unused_mut))]
    let mut event = event.into();
    #[cfg(feature = "context")]
    crate::context::inherit(&mut event);
    event
}

fn closed() -> Error {
    Error::new(ErrorKind::Closed, "the log has been shut down")
}
