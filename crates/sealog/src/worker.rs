//! The writer task: takes all that is waiting, commits it once, and answers each caller.

use std::{
    collections::VecDeque,
    panic::{AssertUnwindSafe, catch_unwind},
    pin::pin,
    sync::Arc,
    time::Duration,
};

use futures_util::future::select;
use sealog_core::{
    Error, ErrorKind, Event, Receipt, Result,
    internal::{Attempt, Draft, Writer},
    store::Store,
};
use tokio::{
    sync::{mpsc, oneshot, watch},
    time::{sleep, timeout},
};

use crate::queue::{Message, QueueSettings, Request};

const FIRST_RETRY: Duration = Duration::from_millis(50);
const SLOWEST_RETRY: Duration = Duration::from_secs(5);
/// After so many failures in a row, `flush` reports the store's error rather than waiting on.
const FLUSH_ATTEMPTS: u32 = 3;

/// Events that were accepted and could not be written.
#[derive(Debug)]
#[non_exhaustive]
pub struct Unwritten {
    /// The events, each with its id and time. Appending them again cannot double any that did
    /// reach the store.
    pub events: Vec<Event>,
    /// Why not.
    pub error: Error,
}

pub(crate) struct Worker {
    store: Arc<dyn Store>,
    writer: Arc<Writer>,
    settings: QueueSettings,
    inbox: mpsc::UnboundedReceiver<Message>,
    /// A request leaves only with its outcome, so a cancelled commit forgets none.
    pending: VecDeque<Request>,
    pending_events: usize,
    flushes: Vec<oneshot::Sender<Result<()>>>,
    hurried: bool,
    /// How many commits have failed in a row, and how the last one did.
    failures: u32,
    last_failure: Option<Error>,
    /// The events given up that no `flush` has reported yet, and the last reason.
    given_up: Option<(u64, Error)>,
}

impl Worker {
    pub(crate) fn new(
        store: Arc<dyn Store>,
        writer: Arc<Writer>,
        settings: QueueSettings,
        inbox: mpsc::UnboundedReceiver<Message>,
    ) -> Self {
        Self {
            store,
            writer,
            settings,
            inbox,
            pending: VecDeque::new(),
            pending_events: 0,
            flushes: Vec::new(),
            hurried: false,
            failures: 0,
            last_failure: None,
            given_up: None,
        }
    }

    pub(crate) async fn run(
        mut self,
        mut stop: watch::Receiver<bool>,
        done: watch::Sender<Option<Result<()>>>,
    ) {
        let patience = self.settings.shutdown_timeout;
        let deadline = async {
            let _ = stop.wait_for(|stopping| *stopping).await;
            sleep(patience).await;
        };
        select(pin!(self.work()), pin!(deadline)).await;
        self.abandon("the shutdown ran out of time");
        let written = self.unreported();
        // Dropping every handle is no shutdown: other logs may share the store.
        let mut closed = Ok(());
        if *stop.borrow() {
            closed = timeout(patience, self.store.close()).await.unwrap_or(Ok(()));
        }
        done.send_replace(Some(written.and(closed)));
    }

    async fn work(&mut self) {
        while !self.pending.is_empty() || self.receive().await {
            if let Some(batching) = self.settings.batching.filter(|_| self.failures == 0) {
                let fill = async {
                    while (1..batching.events).contains(&self.pending_events)
                        && !self.hurried
                        && self.receive().await
                    {}
                };
                let _ = timeout(batching.interval, fill).await;
            }
            self.take_waiting();
            self.hurried = self.inbox.is_closed();
            self.write_pending().await;

            if self.pending.is_empty() && !self.flushes.is_empty() {
                let outcome = self.unreported();
                // A caller that has stopped waiting is told nothing, so the next one must be.
                let told =
                    self.flushes.drain(..).filter_map(|flush| flush.send(outcome.clone()).ok());
                if told.count() > 0 {
                    self.given_up = None;
                }
            } else if let Some(failure) =
                self.last_failure.as_ref().filter(|_| !self.pending.is_empty())
            {
                if self.failures >= FLUSH_ATTEMPTS {
                    self.flushes.drain(..).for_each(|flush| drop(flush.send(Err(failure.clone()))));
                }
                self.back_off().await;
            }
        }
    }

    /// Waits before a retry. A flush or a shutdown has someone waiting, and cuts the wait short.
    async fn back_off(&mut self) {
        let delay = FIRST_RETRY
            .saturating_mul(1 << self.failures.saturating_sub(1).min(10))
            .min(SLOWEST_RETRY);
        sleep(FIRST_RETRY).await;
        let interrupted = async { while self.flushes.is_empty() && self.receive().await {} };
        let _ = timeout(delay - FIRST_RETRY, interrupted).await;
    }

    /// Takes the next message; `false` once there will be no more.
    async fn receive(&mut self) -> bool {
        self.inbox.recv().await.map(|message| self.take(message)).is_some()
    }

    fn take_waiting(&mut self) {
        while let Ok(message) = self.inbox.try_recv() {
            self.take(message);
        }
    }

    fn take(&mut self, message: Message) {
        self.hurried |= !matches!(message, Message::Append(_));
        match message {
            Message::Append(request) => {
                self.pending_events += request.drafts.len();
                self.pending.push_back(request);
            }
            Message::Flush(flush) => self.flushes.push(flush),
            Message::Hurry => {}
            Message::Close => self.inbox.close(),
        }
    }

    /// Leaves requests pending only where the store failed and batched mode will retry.
    async fn write_pending(&mut self) {
        let mut together = self.pending.len();
        while !self.pending.is_empty() {
            match self.commit(together).await {
                Ok(outcomes) => {
                    outcomes.into_iter().for_each(|outcome| self.answer(outcome));
                }
                Err(error) => {
                    self.failures = self.failures.saturating_add(1);
                    self.last_failure = Some(error.clone());
                    let may_pass = matches!(
                        error.kind(),
                        ErrorKind::Busy | ErrorKind::Store | ErrorKind::Signing | ErrorKind::Io
                    );
                    if may_pass && self.settings.batching.is_some() {
                        tracing::warn!(%error, events = self.pending_events, "audit events are not written yet; retrying");
                        return;
                    } else if may_pass || together == 1 {
                        (0..together).for_each(|_| self.answer(Err(error.clone())));
                    }
                    // One request may be the cause, and must fail alone.
                    together = 1;
                }
            }
        }
        (self.failures, self.last_failure) = (0, None);
    }

    async fn commit(&self, count: usize) -> Result<Vec<Result<Vec<Receipt>>>> {
        let requests: Vec<_> =
            self.pending.iter().take(count).map(|request| request.drafts.as_slice()).collect();
        let attempt = if self.failures == 0 { Attempt::First } else { Attempt::Retry };
        let (transaction, chains) = self.store.begin(&self.writer.origins(&requests)).await?;
        self.writer.commit(transaction, &chains, &requests, attempt).await
    }

    /// Gives the oldest pending request its outcome.
    fn answer(&mut self, outcome: Result<Vec<Receipt>>) {
        let Some(request) = self.pending.pop_front() else { return };
        self.pending_events -= request.drafts.len();
        let untold = match request.reply {
            Some(reply) => reply.send(outcome).err(),
            None => Some(outcome),
        };
        if let Some(Err(error)) = untold {
            self.give_up(request.drafts, error);
        }
    }

    fn give_up(&mut self, drafts: Vec<Draft>, error: Error) {
        let events: Vec<_> = drafts.into_iter().map(Draft::into_event).collect();
        tracing::error!(%error, events = events.len(), "audit events could not be written");
        self.count_given_up(events.len(), &error);
        if let Some(handler) = &self.settings.on_unwritten {
            // A handler that panics must not stop the writer, or lose the events behind these.
            let _ = catch_unwind(AssertUnwindSafe(|| handler(Unwritten { events, error })));
        }
    }

    fn count_given_up(&mut self, events: usize, error: &Error) {
        let before = self.given_up.as_ref().map_or(0, |(count, _)| *count);
        self.given_up = Some((before + events as u64, error.clone()));
    }

    fn unreported(&self) -> Result<()> {
        self.given_up.clone().map_or(Ok(()), |(events, why)| {
            Err(Error::new(
                ErrorKind::Unwritten { events },
                format!("{events} audit events could not be written: {why}"),
            ))
        })
    }

    /// Gives up on everything that is still queued.
    fn abandon(&mut self, why: &str) {
        self.inbox.close();
        self.take_waiting();
        let cause =
            self.last_failure.as_ref().map(|failure| format!("; the store last said: {failure}"));
        let error = Error::new(ErrorKind::Closed, format!("{why}{}", cause.unwrap_or_default()));
        let mut untold = Vec::new();
        for request in std::mem::take(&mut self.pending) {
            match request.reply.map(|reply| reply.send(Err(error.clone()))) {
                Some(Ok(())) => self.count_given_up(request.drafts.len(), &error),
                _ => untold.extend(request.drafts),
            }
        }
        if !untold.is_empty() {
            self.give_up(untold, error);
        }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        if self.settings.batching.is_some() && self.settings.on_unwritten.is_none() {
            self.inbox.close();
            self.take_waiting();
            if !self.pending.is_empty() {
                // The program is ending, and may have no subscriber left for `tracing`.
                let message = format!(
                    "sealog: {} queued audit events were lost; call shutdown before exiting\n",
                    self.pending_events
                );
                let _ = std::io::Write::write_all(&mut std::io::stderr(), message.as_bytes());
            }
        }
        self.abandon("the log's writer stopped before shutdown was called");
    }
}
