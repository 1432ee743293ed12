//! `GET /v1/stream`: new entries as server-sent events.

use std::{
    collections::HashMap,
    fmt::Write,
    sync::Arc,
    time::{Duration, SystemTime},
};

use axum::{
    http::{HeaderMap, HeaderName, header},
    response::IntoResponse,
};
use sealog::{Clock, Entry, Origin, Query, Result, SystemClock};
use sealog_core::internal::Search;
use tokio::time::{Instant, sleep, timeout};

use super::{Answer, entries::Form};
use crate::{
    Scope,
    app::App,
    caller::Caller,
    pipe::{self, Pipe},
    position::Position,
    problem::Problem,
    recording::Reading,
};

/// How often the store is asked for what other processes have appended.
const POLL: Duration = Duration::from_millis(500);
/// The least rest between two looks, so that streams leave the store to appends.
const REST: Duration = Duration::from_millis(50);
/// Proxies close a connection that stays silent.
const HEARTBEAT: Duration = Duration::from_secs(15);
const ENTRIES_AT_ONCE: usize = 128;

pub(super) async fn stream(caller: Caller, headers: HeaderMap) -> Answer {
    let params = caller.params(Scope::Read, &["q", "timezone", "proofs", "max_entry_bytes"])?;
    let (query, form) = (caller.search(&params)?, Form::of(&params)?);
    let given = headers.get("last-event-id").filter(|id| !id.is_empty());
    let given = given.map(|id| id.to_str().unwrap_or_default().parse()).transpose()?;
    let (app, limits) = (caller.app.clone(), &caller.app.server.limits);
    let permit = app.streams.clone().try_acquire_owned();
    let permit = permit.map_err(|_| Problem::busy("too many streams are open; try again"))?;

    let turn = caller.turn().await?;
    let query = caller.admit(query, Reading::Further(params.search())).await?;
    let query = query.unwrap_or_else(|| Query::new().any_of([]));
    let (position, passed) = Position::start(app.store(), &query, given, SystemClock.now()).await?;
    drop(turn);

    let left =
        caller.grant.expires.map(|at| at.duration_since(SystemTime::now()).unwrap_or_default());
    let lifetime = left.unwrap_or(Duration::MAX).min(limits.stream_time);
    let write = async move |pipe| {
        let (_permit, mut is_ending) = (permit, app.server.is_ending.subscribe());
        let search = Search::following(app.log().shared_store().clone(), query, passed.clone());
        let feed = Feed { app, pipe, form, search, position, passed, last_sent: Instant::now() };
        tokio::select! {
            failed = feed.run() => failed,
            () = sleep(lifetime) => Ok(()),
            _ = is_ending.wait_for(|is_ending| *is_ending) => Ok(()),
        }
    };
    let headers = [
        (header::CONTENT_TYPE, "text/event-stream"),
        // nginx would otherwise hold the events back.
        (HeaderName::from_static("x-accel-buffering"), "no"),
    ];
    Ok((headers, pipe::body(limits.request_time, write).await?).into_response())
}

struct Feed {
    app: Arc<App>,
    pipe: Pipe,
    form: Form,
    search: Search,
    position: Position,
    /// The size of each chain when it was last read to its end.
    passed: HashMap<Origin, u64>,
    last_sent: Instant,
}

impl Feed {
    async fn run(mut self) -> Result<()> {
        let mut commits = self.app.log().commits();
        // An id without data gives the client a position, and is no event.
        let ready = if self.form.has_proofs { "event: ready\ndata: {}\n" } else { "" };
        self.send(format!("{ready}id: {}\n\n", self.position)).await?;
        loop {
            commits.mark_unchanged();
            let listing = self.catch_up().await?;
            if self.last_sent.elapsed() >= HEARTBEAT {
                self.send(format!("id: {}\n\n", self.position)).await?;
            }
            // Listing thousands of chains takes long, so such a stream looks less often.
            sleep(REST.max(listing * 10)).await;
            let _ = timeout(POLL, commits.changed()).await;
        }
    }

    /// Sends all that is new, and tells how long it took to list the chains.
    async fn catch_up(&mut self) -> Result<Duration> {
        let (app, time) = (self.app.clone(), SystemClock.now());
        let turn = app.running_reads.acquire().await;
        let start = Instant::now();
        self.search.catch_up().await?;
        let listing = start.elapsed();
        drop(turn);
        loop {
            let turn = app.running_reads.acquire().await;
            let Some(page) = self.search.next_page().await? else { break };
            drop(turn);
            for entries in page.chunks(ENTRIES_AT_ONCE) {
                self.send_entries(entries).await?;
            }
        }
        for (origin, size) in self.search.listed() {
            if self.passed.insert(origin.clone(), size) != Some(size) {
                self.position.pass(origin, size);
            }
        }
        self.position.pass_all_at(time);
        Ok(listing)
    }

    async fn send_entries(&mut self, entries: &[Entry]) -> Result<()> {
        let mut found: Vec<_> = entries.iter().map(|entry| self.form.line(entry)).collect();
        // Only an altered entry has a line break, which must not end its event.
        let one_line = |json: &str| json.replace(['\r', '\n'], " ");
        let mut events = String::new();
        if let Some(support) = self.form.prove(&self.app, &mut found).await? {
            let _ = write!(events, "event: evidence\ndata: {{{}}}\n\n", one_line(&support));
        }
        for (entry, found) in entries.iter().zip(found) {
            self.position.pass(entry.origin(), entry.seq());
            let _ = write!(events, "id: {}\ndata: {}\n\n", self.position, one_line(&found.line));
        }
        self.send(events).await
    }

    async fn send(&mut self, events: String) -> Result<()> {
        self.last_sent = Instant::now();
        self.pipe.send(events).await
    }
}
