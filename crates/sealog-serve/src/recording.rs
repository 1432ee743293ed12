//! Records each search once, however many pages, counts and polls it takes.
//!
//! A client decides which of those it sends. So whichever comes first is recorded, and leaving out
//! the first page hides nothing.

use std::{
    collections::HashMap,
    hash::{BuildHasher, RandomState},
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use sealog::Query;

use crate::{caller::Caller, problem::Problem};

/// A search that has rested for so long counts as a new one.
const REMEMBERED_FOR: Duration = Duration::from_mins(30);
const MOST_REMEMBERED: usize = 10_000;

/// How a request belongs to a search, which is given by its text.
#[derive(Clone, Copy)]
pub(crate) enum Reading<'a> {
    /// Each first page starts the search anew.
    FirstPage(&'a str),
    Further(&'a str),
    Export,
}

#[derive(Default)]
pub(crate) struct Recording {
    hasher: RandomState,
    searches: Mutex<HashMap<u64, Recorded>>,
}

struct Recorded {
    used: Instant,
    has_first_page: bool,
}

impl Recording {
    fn searches(&self) -> MutexGuard<'_, HashMap<u64, Recorded>> {
        self.searches.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Notes a request, and tells whether it starts a search.
    fn is_new(&self, search: u64, is_first_page: bool) -> bool {
        let mut searches = self.searches();
        if searches.len() >= MOST_REMEMBERED {
            searches.clear();
        }
        let known = searches.remove(&search).filter(|one| one.used.elapsed() < REMEMBERED_FOR);
        let had_first_page = known.as_ref().is_some_and(|one| one.has_first_page);
        let has_first_page = had_first_page || is_first_page;
        searches.insert(search, Recorded { used: Instant::now(), has_first_page });
        known.is_none() || had_first_page && is_first_page
    }
}

/// Forgets a search unless its entry was written, also if the request is cancelled.
struct Unrecorded<'a>(&'a Recording, Option<u64>);

impl Drop for Unrecorded<'_> {
    fn drop(&mut self) {
        self.1.and_then(|search| self.0.searches().remove(&search));
    }
}

impl Caller {
    /// Records the query if that is due, and narrows it to what the caller may see. Gives `None` if
    /// nothing is left of it.
    pub(crate) async fn admit(
        &self,
        query: Query,
        reading: Reading<'_>,
    ) -> Result<Option<Query>, Problem> {
        let (access, recording) = (&self.grant.access, &self.app.recording);
        let Some(actor) = access.recorded_actor() else { return Ok(access.narrow(query)) };
        let mut unrecorded = Unrecorded(recording, None);
        if let Reading::FirstPage(text) | Reading::Further(text) = reading {
            let search = recording.hasher.hash_one((actor, access.allowed_tenants(), text));
            if !recording.is_new(search, matches!(reading, Reading::FirstPage(_))) {
                return Ok(access.narrow(query));
            }
            unrecorded.1 = Some(search);
        }
        let narrowed = self.app.log().reader(access.clone()).admit(&query).await?;
        unrecorded.1 = None;
        Ok(narrowed)
    }
}
