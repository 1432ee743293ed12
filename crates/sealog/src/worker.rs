//! The writer task: commits what the schedule lets through, and answers each caller.

use std::{future::poll_fn, io::Write, pin::pin, sync::Arc, task::Poll, time::Duration};

use futures_util::{StreamExt, future::select, stream::FuturesUnordered};
use sealog_core::{
    Error, ErrorKind, Event, Result,
    internal::{Attempt, Draft, Outcome, Writer},
    store::Store,
};
use tokio::{
    sync::{mpsc, oneshot, watch},
    time::{Instant, sleep, sleep_until, timeout},
};

use tracing::Instrument;

use crate::{
    background::{Background, Shared, announce},
    indexing::Indexing,
    meter,
    queue::{Message, QueueSettings, Request},
    schedule::{Commit, Grouping, Pending, Schedule},
    unwritten,
};

/// After so many failures in a row, `flush` reports the store's error rather than waiting on.
const FLUSH_ATTEMPTS: u32 = 3;
/// How long a witness or object store that is down may hold up a shutdown.
const BACKGROUND_TIMEOUT: Duration = Duration::from_secs(15);

pub(crate) struct Worker {
    store: Arc<dyn Store>,
    commits: watch::Sender<()>,
    indexing: Arc<Indexing>,
    writer: Arc<Writer>,
    settings: QueueSettings,
    inbox: mpsc::UnboundedReceiver<Message>,
    /// A request leaves it only with its outcome, so a cancelled commit forgets none.
    schedule: Schedule,
    /// Each with how many requests came before it.
    flushes: Vec<(u64, oneshot::Sender<Result<()>>)>,
    /// The events given up that no `flush` has reported yet, and the last reason.
    given_up: Option<(u64, Error)>,
}

type Committed = Result<Vec<Option<Outcome>>>;

enum Wakeup {
    Message(Option<Message>),
    Commit(usize, Committed),
    Time,
}

impl Worker {
    pub(crate) fn new(
        shared: &Shared,
        writer: Arc<Writer>,
        settings: QueueSettings,
        inbox: mpsc::UnboundedReceiver<Message>,
    ) -> Self {
        let (store, commits) = (shared.store.clone(), shared.commits.clone());
        let schedule = Schedule::new(settings.batching, store.concurrent_commits());
        Self {
            store,
            commits,
            indexing: shared.indexing.clone(),
            writer,
            settings,
            inbox,
            schedule,
            flushes: Vec::new(),
            given_up: None,
        }
    }

    pub(crate) async fn run(
        mut self,
        mut stop: watch::Receiver<bool>,
        done: watch::Sender<Option<Result<()>>>,
        mut background: Background,
    ) {
        let time_limit = self.settings.shutdown_timeout;
        let deadline = async {
            let _ = stop.wait_for(|stopping| *stopping).await;
            sleep(time_limit).await;
        };
        select(pin!(self.work()), pin!(deadline)).await;
        self.abandon("the shutdown ran out of time");
        if timeout(time_limit.min(BACKGROUND_TIMEOUT), background.finish()).await.is_err() {
            tracing::warn!("the audit log's background work did not finish before its shutdown");
        }
        drop(background);
        // Dropping every handle is no shutdown: other logs may share the store.
        let mut closed = Ok(());
        if *stop.borrow() {
            closed = timeout(time_limit, self.store.close()).await.unwrap_or(Ok(()));
        }
        done.send_replace(Some(self.unreported().and(closed)));
    }

    async fn work(&mut self) {
        let (mut commits, mut ended) = (FuturesUnordered::new(), false);
        loop {
            while let Ok(message) = self.inbox.try_recv() {
                self.take(message);
            }
            self.answer_flushes();
            while let Some(slot) = self.schedule.start(ended || !self.flushes.is_empty()) {
                commits.push(self.commit(slot));
            }
            if ended && self.schedule.pending().next().is_none() {
                return;
            }
            let mut timer = pin!(self.schedule.wake_at().map(sleep_until));
            let wakeup = poll_fn(|task| {
                if let Poll::Ready(Some((slot, committed))) = commits.poll_next_unpin(task) {
                    Poll::Ready(Wakeup::Commit(slot, committed))
                } else if timer
                    .as_mut()
                    .as_pin_mut()
                    .is_some_and(|timer| timer.poll(task).is_ready())
                {
                    Poll::Ready(Wakeup::Time)
                } else if ended {
                    Poll::Pending
                } else {
                    self.inbox.poll_recv(task).map(Wakeup::Message)
                }
            });
            match wakeup.await {
                Wakeup::Commit(slot, committed) => {
                    let was_shared = committed.as_ref().is_ok_and(|outcomes| outcomes.len() > 1);
                    self.finish_commit(slot, committed);
                    if was_shared {
                        // Otherwise the first caller to come back would get a commit of its own.
                        tokio::task::yield_now().await;
                    }
                }
                Wakeup::Time => self.schedule.reconsider(),
                Wakeup::Message(Some(message)) => self.take(message),
                Wakeup::Message(None) => {
                    ended = true;
                    self.take(Message::Close);
                }
            }
        }
    }

    fn take(&mut self, message: Message) {
        match message {
            Message::Append(request) => return self.schedule.add(request),
            Message::ReleaseBatch => return self.schedule.release(),
            Message::Flush(flush) => self.flushes.push((self.schedule.arrived, flush)),
            Message::Reported(events, error) => {
                return self.count_given_up(events as usize, &error);
            }
            Message::Close => self.inbox.close(),
        }
        self.schedule.release();
        self.schedule.reconsider();
    }

    fn commit(&self, slot: usize) -> impl Future<Output = (usize, Committed)> + use<> {
        let commit = self.schedule.slots[slot].as_ref();
        let requests = || commit.into_iter().flat_map(|commit| &commit.requests);
        let drafts: Vec<_> = requests().map(|pending| pending.request.drafts.clone()).collect();
        let attempt = if requests().any(|pending| pending.failures > 0) {
            Attempt::Retry
        } else {
            Attempt::First
        };
        let (store, writer, waits) =
            (self.store.clone(), self.writer.clone(), commit.is_some_and(|commit| commit.waits));
        async move {
            let requests: Vec<_> = drafts.iter().map(|drafts| drafts.as_slice()).collect();
            let (start, events) =
                (Instant::now(), requests.iter().map(|drafts| drafts.len()).sum());
            let writing = writer.write(&*store, &requests, attempt, waits);
            let committed = writing.instrument(tracing::debug_span!("sealog.commit", events)).await;
            meter::commit(events, start.elapsed(), &committed);
            (slot, committed)
        }
    }

    fn finish_commit(&mut self, slot: usize, committed: Committed) {
        let Some(Commit { requests, waits }) = self.schedule.slots[slot].take() else { return };
        let mut again = Vec::new();
        match committed {
            Ok(outcomes) => {
                announce(&self.commits);
                self.indexing
                    .note_appended(requests.iter().map(|one| one.request.drafts.len()).sum());
                for (pending, outcome) in requests.into_iter().zip(outcomes) {
                    match outcome {
                        Some(outcome) => self.answer(pending.request, outcome),
                        None => again.push(pending.deferred()),
                    }
                }
            }
            // It was told not to wait, so this is not yet the caller's timeout.
            Err(error) if error.kind() == ErrorKind::Busy && !waits => {
                again.extend(requests.into_iter().map(Pending::deferred));
            }
            Err(error) => {
                let was_alone = requests.len() == 1;
                again.extend(
                    requests
                        .into_iter()
                        .filter_map(|pending| self.failed(pending, &error, was_alone)),
                );
                if self.settings.batching.is_some() && !again.is_empty() {
                    tracing::warn!(%error, "audit events are not written yet; retrying");
                }
            }
        }
        self.schedule.put_back(again);
    }

    /// Gives back a request whose commit failed, if it is to be tried again.
    fn failed(&mut self, mut pending: Pending, error: &Error, was_alone: bool) -> Option<Pending> {
        let is_transient = matches!(
            error.kind(),
            ErrorKind::Busy | ErrorKind::Store | ErrorKind::Signing | ErrorKind::Io
        );
        if is_transient && self.settings.batching.is_some() {
            pending.failed_at = Some(Instant::now());
        } else if !is_transient && !was_alone {
            pending.grouping = Grouping::Alone;
        } else if error.kind() != ErrorKind::Store || pending.failures > 0 {
            // A first store error gets one more try, which learns whether the commit happened. If
            // that fails too, the first error is the one that says that it is in doubt.
            let in_doubt = pending.last_failure.filter(|first| first.kind() == ErrorKind::Store);
            self.answer(pending.request, Err(in_doubt.unwrap_or_else(|| error.clone())));
            return None;
        }
        (pending.failures, pending.last_failure) =
            (pending.failures.saturating_add(1), Some(error.clone()));
        Some(pending)
    }

    fn answer(&mut self, request: Request, outcome: Outcome) {
        let unanswered = match request.reply {
            Some(reply) => reply.send(outcome).err(),
            None => Some(outcome),
        };
        if let Some(Err(error)) = unanswered {
            self.give_up(request.drafts.iter().map(Draft::to_event).collect(), error);
        }
    }

    fn answer_flushes(&mut self) {
        let mut is_reported = false;
        for (before, flush) in std::mem::take(&mut self.flushes) {
            let mut earlier =
                self.schedule.pending().filter(|pending| pending.number < before).peekable();
            if earlier.peek().is_none() {
                // A caller that has stopped waiting is told nothing, so the next one must be.
                is_reported |= flush.send(self.unreported()).is_ok();
            } else if let Some(failing) = earlier.find(|pending| pending.failures >= FLUSH_ATTEMPTS)
            {
                let _ = flush.send(failing.last_failure.clone().map_or(Ok(()), Err));
            } else {
                self.flushes.push((before, flush));
            }
        }
        self.given_up.take_if(|_| is_reported);
    }

    fn give_up(&mut self, events: Vec<Event>, error: Error) {
        self.count_given_up(events.len(), &error);
        unwritten::report(self.settings.on_unwritten.as_ref(), events, error);
    }

    fn count_given_up(&mut self, events: usize, error: &Error) {
        let before = self.given_up.as_ref().map_or(0, |(count, _)| *count);
        self.given_up = Some((before + events as u64, error.clone()));
    }

    fn unreported(&self) -> Result<()> {
        self.given_up.as_ref().map_or(Ok(()), |(events, why)| Err(Error::unwritten(*events, why)))
    }

    /// Gives up on everything that is still queued. Tells how many events had no caller to tell.
    fn abandon(&mut self, why: &str) -> usize {
        self.inbox.close();
        while let Ok(message) = self.inbox.try_recv() {
            self.take(message);
        }
        let requests = self.schedule.drain();
        let failure = requests.iter().find_map(|pending| pending.last_failure.as_ref());
        let cause = failure.map(|failure| format!("; the store last said: {failure}"));
        let error = Error::new(ErrorKind::Closed, format!("{why}{}", cause.unwrap_or_default()));
        let mut unanswered = Vec::new();
        for Pending { request, .. } in requests {
            match request.reply.map(|reply| reply.send(Err(error.clone()))) {
                Some(Ok(())) => self.count_given_up(request.drafts.len(), &error),
                _ => unanswered.extend(request.drafts.iter().map(Draft::to_event)),
            }
        }
        let count = unanswered.len();
        if count > 0 {
            self.give_up(unanswered, error);
        }
        count
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let lost = self.abandon("the log's writer stopped before shutdown was called");
        if lost > 0 && self.settings.batching.is_some() && self.settings.on_unwritten.is_none() {
            // The program is ending, and may have no subscriber left for `tracing`.
            let message = format!(
                "sealog: {lost} queued audit events were lost; call shutdown before exiting\n"
            );
            let _ = std::io::stderr().write_all(message.as_bytes());
        }
    }
}
