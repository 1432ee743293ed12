//! Decides which waiting requests go into the next commit.
//!
//! Each tenant's requests are written in the order in which they came. Where a store allows several
//! commits at once, a tenant that has to wait, for a lock or for a retry, holds up no other.

use std::{
    collections::{HashSet, VecDeque},
    time::Duration,
};

use sealog_core::{Error, internal::Draft};
use tokio::time::Instant;

use crate::{Batching, queue::Request};

const FIRST_RETRY: Duration = Duration::from_millis(50);
const SLOWEST_RETRY: Duration = Duration::from_secs(5);

/// A request that has no outcome yet.
pub(crate) struct Pending {
    pub(crate) request: Request,
    /// Its position in the order of arrival.
    pub(crate) number: u64,
    pub(crate) grouping: Grouping,
    /// How many of its commits have failed, and how the last one did.
    pub(crate) failures: u32,
    pub(crate) last_failure: Option<Error>,
    /// Set if it must pause before the next attempt.
    pub(crate) failed_at: Option<Instant>,
    /// When its chain was last found held by another writer.
    pub(crate) deferred_at: Option<Instant>,
}

/// What a request may share a commit with.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Grouping {
    Any,
    /// Another writer held its chain, so it waits for that lock with its own tenants only.
    SameTenants,
    /// It may be what made a commit fail.
    Alone,
}

impl Pending {
    pub(crate) fn deferred(self) -> Self {
        Self { grouping: Grouping::SameTenants, deferred_at: Some(Instant::now()), ..self }
    }

    fn tenants(&self) -> impl Iterator<Item = &str> {
        self.request.drafts.iter().map(Draft::tenant)
    }

    fn retry_at(&self, is_urgent: bool) -> Option<Instant> {
        let doublings = if is_urgent { 0 } else { self.failures.saturating_sub(1).min(10) };
        Some(self.failed_at? + (FIRST_RETRY * (1 << doublings)).min(SLOWEST_RETRY))
    }
}

/// A commit that is under way.
pub(crate) struct Commit {
    pub(crate) requests: Vec<Pending>,
    /// Whether it may wait for locks.
    pub(crate) waits: bool,
}

pub(crate) struct Schedule {
    batching: Option<Batching>,
    waiting: VecDeque<Pending>,
    /// One slot for each commit that the store allows at once.
    pub(crate) slots: Vec<Option<Commit>>,
    /// How many requests have come, and how many of them batching has let through.
    pub(crate) arrived: u64,
    released: u64,
    /// The events that batching holds back, and when they are due.
    held_events: usize,
    held_until: Option<Instant>,
    /// How many of `waiting` are known to be unable to go, and the tenants that they and the
    /// running commits hold. This spares each arrival from going through the whole queue.
    blocked: usize,
    blocked_tenants: HashSet<Box<str>>,
    next_retry: Option<Instant>,
}

impl Schedule {
    pub(crate) fn new(batching: Option<Batching>, slots: usize) -> Self {
        Self {
            batching,
            waiting: VecDeque::new(),
            slots: (0..slots.max(1)).map(|_| None).collect(),
            arrived: 0,
            released: 0,
            held_events: 0,
            held_until: None,
            blocked: 0,
            blocked_tenants: HashSet::new(),
            next_retry: None,
        }
    }

    pub(crate) fn add(&mut self, request: Request) {
        self.held_events += request.drafts.len();
        let (number, grouping) = (self.arrived, Grouping::Any);
        self.waiting.push_back(Pending {
            request,
            number,
            grouping,
            failures: 0,
            last_failure: None,
            failed_at: None,
            deferred_at: None,
        });
        self.arrived += 1;
        match self.batching.filter(|batching| self.held_events < batching.events) {
            Some(batching) => {
                self.held_until = self.held_until.or(Instant::now().checked_add(batching.interval))
            }
            None => self.release(),
        }
    }

    /// Lets through all that batching holds back.
    pub(crate) fn release(&mut self) {
        (self.released, self.held_events, self.held_until) = (self.arrived, 0, None);
    }

    /// When something that waits for time becomes able to go.
    pub(crate) fn wake_at(&self) -> Option<Instant> {
        self.held_until.into_iter().chain(self.next_retry).min()
    }

    /// Looks at everything afresh: time has passed, a commit has ended, or someone is waiting.
    pub(crate) fn reconsider(&mut self) {
        if self.held_until.is_some_and(|due| due <= Instant::now()) {
            self.release();
        }
        (self.blocked, self.next_retry) = (0, None);
        self.blocked_tenants.clear();
        for pending in self.slots.iter().flatten().flat_map(|commit| &commit.requests) {
            block_tenants(&mut self.blocked_tenants, pending);
        }
    }

    /// Starts the next commit, if one can start, and gives its slot.
    pub(crate) fn start(&mut self, is_urgent: bool) -> Option<usize> {
        let slot = self.slots.iter().position(Option::is_none)?;
        self.waiting.get(self.blocked).filter(|next| next.number < self.released)?;
        // One that never waits ends soon, and the requests that gather meanwhile share the next.
        if self.slots.iter().flatten().any(|commit| !commit.waits) {
            return None;
        }
        // One slot is kept for commits that never wait.
        let waiting_slots = self.slots.iter().flatten().filter(|commit| commit.waits).count();
        let may_wait = waiting_slots + 1 < self.slots.len().max(2);
        let (mut group, now) = (Vec::<Pending>::new(), Instant::now());
        let mut first_held_back = None;
        for mut pending in self.waiting.split_off(self.blocked) {
            let mut retry_at = pending.retry_at(is_urgent).filter(|due| *due > now);
            if pending.grouping == Grouping::SameTenants && !may_wait {
                // Others hold the slots for waiting, perhaps for long, so it asks again now and then.
                match pending.deferred_at.map(|at| at + FIRST_RETRY).filter(|due| *due > now) {
                    Some(due) => retry_at = retry_at.max(Some(due)),
                    None => pending.grouping = Grouping::Any,
                }
            }
            let is_free = || {
                self.blocked_tenants.is_empty()
                    || pending.tenants().all(|tenant| !self.blocked_tenants.contains(tenant))
            };
            let can_go = pending.number < self.released
                && retry_at.is_none()
                && is_free()
                && (may_wait || pending.grouping == Grouping::Any);
            if can_go && group.first().is_none_or(|first| may_share(first, &pending)) {
                group.push(pending);
                continue;
            }
            if pending.number < self.released {
                block_tenants(&mut self.blocked_tenants, &pending);
                self.next_retry = self.next_retry.into_iter().chain(retry_at).min();
            } else {
                first_held_back.get_or_insert(self.waiting.len());
            }
            self.waiting.push_back(pending);
        }
        self.blocked = first_held_back.unwrap_or(self.waiting.len());

        let first = group.first()?;
        let is_one_tenant = || {
            group
                .iter()
                .flat_map(Pending::tenants)
                .all(|tenant| Some(tenant) == first.tenants().next())
        };
        let waits = may_wait
            && (self.slots.len() == 1
                || first.grouping != Grouping::Any
                || waiting_slots == 0 && is_one_tenant());
        self.slots[slot] = Some(Commit { requests: group, waits });
        // Otherwise nothing can start before a commit ends, which does this too.
        if waits && self.slots.iter().any(Option::is_none) {
            self.reconsider();
        }
        Some(slot)
    }

    /// Puts requests back, in their order of arrival.
    pub(crate) fn put_back(&mut self, requests: Vec<Pending>) {
        if !requests.is_empty() {
            self.waiting.extend(requests);
            self.waiting.make_contiguous().sort_by_key(|pending| pending.number);
        }
        self.reconsider();
    }

    pub(crate) fn pending(&self) -> impl Iterator<Item = &Pending> {
        self.slots.iter().flatten().flat_map(|commit| &commit.requests).chain(&self.waiting)
    }

    /// Removes every request, oldest first.
    pub(crate) fn drain(&mut self) -> VecDeque<Pending> {
        let running = self
            .slots
            .iter_mut()
            .filter_map(Option::take)
            .flat_map(|commit| commit.requests)
            .collect();
        self.put_back(running);
        std::mem::take(&mut self.waiting)
    }
}

fn block_tenants(tenants: &mut HashSet<Box<str>>, pending: &Pending) {
    for tenant in pending.tenants() {
        if !tenants.contains(tenant) {
            tenants.insert(tenant.into());
        }
    }
}

fn may_share(first: &Pending, other: &Pending) -> bool {
    match (first.grouping, other.grouping) {
        (Grouping::Alone, _) | (_, Grouping::Alone) => false,
        (Grouping::Any, grouping) => grouping == Grouping::Any,
        (Grouping::SameTenants, _) => {
            other.tenants().all(|tenant| first.tenants().any(|own| own == tenant))
        }
    }
}
