//! A query's results, as a stream.

use std::{
    fmt,
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use futures_util::{Stream, StreamExt, TryStreamExt, future::BoxFuture};
use sealog_core::{Entry, Result, internal::Search};

/// The entries that a query matches, read a page at a time. It ends after its first error.
#[must_use = "nothing is read until the entries are awaited"]
pub struct Entries {
    page: std::vec::IntoIter<Entry>,
    state: State,
    follow: Option<Duration>,
}

type NextPage = Result<Option<(Search, Vec<Entry>)>>;

enum State {
    Idle(Box<Result<Search>>),
    Reading(BoxFuture<'static, NextPage>),
    Done,
}

impl Entries {
    pub(crate) fn new(search: Result<Search>) -> Self {
        Self { page: Vec::new().into_iter(), state: State::Idle(Box::new(search)), follow: None }
    }

    /// Goes on with new entries, from any process, looking for them at this interval. The stream
    /// then ends only at the query's limit.
    pub fn follow(mut self, interval: Duration) -> Self {
        self.follow = Some(interval);
        self
    }

    /// The next entry. Dropping this future loses none.
    pub async fn next(&mut self) -> Option<Result<Entry>> {
        StreamExt::next(self).await
    }

    /// All remaining entries.
    ///
    /// # Errors
    /// If the store fails, or an entry is unreadable.
    pub async fn into_vec(self) -> Result<Vec<Entry>> {
        self.try_collect().await
    }
}

async fn read(search: Result<Search>, follow: Option<Duration>) -> NextPage {
    let mut search = search?;
    if follow.is_some() {
        search.will_follow()?;
    }
    loop {
        match (search.next_page().await?, follow) {
            (Some(page), _) => return Ok(Some((search, page))),
            (None, Some(interval)) if !search.is_full() => tokio::time::sleep(interval).await,
            (None, _) => return Ok(None),
        }
        search.catch_up().await?;
    }
}

impl Stream for Entries {
    type Item = Result<Entry>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        loop {
            if let Some(entry) = self.page.next() {
                return Poll::Ready(Some(Ok(entry)));
            }
            if let State::Reading(reading) = &mut self.state {
                let outcome = ready!(reading.as_mut().poll(context));
                self.state = State::Done;
                if let Some((search, page)) = outcome? {
                    (self.state, self.page) = (State::Idle(Box::new(Ok(search))), page.into_iter());
                }
            } else if let State::Idle(search) = std::mem::replace(&mut self.state, State::Done) {
                self.state = State::Reading(Box::pin(read(*search, self.follow)));
            } else {
                return Poll::Ready(None);
            }
        }
    }
}

impl fmt::Debug for Entries {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Entries").finish_non_exhaustive()
    }
}
