//! Turns groups of drafts into one commit, on any store.

use std::{
    collections::HashMap,
    fmt,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, Ordering},
    },
};

use sealog_format::{
    origin::check_name,
    system::{self, System},
};
use sealog_verify::Scope;

use super::{
    draft::Draft,
    keys::{Keys, check_signer},
    seal::{Remembered, Sealer, Tip},
};
use crate::{
    Clock, Error, ErrorKind, Event, Json, Origin, Receipt, Redaction, Result, Signer, Timestamp,
    clock::uuid_v7,
    own_event,
    read::{self, Pages, evidence},
    store::{Chain, Filter, InMemory, Lock, Snapshot, Store},
};

/// How a log writes.
#[derive(Clone)]
pub struct Settings {
    /// The log's name, if the caller chose it.
    pub name: Option<String>,
    /// What signs each commit.
    pub signer: Option<Arc<dyn Signer>>,
    /// What signs once the log has been handed over to it.
    pub next_signer: Option<Arc<dyn Signer>>,
    /// Whether each entry is signed too.
    pub sign_entries: bool,
    /// Whether unsigned history may be taken on.
    pub start_signing: bool,
    /// Whether a mirror's copy of the named log may become the one that is written.
    pub take_over: bool,
    /// The source of time.
    pub clock: Arc<dyn Clock>,
    /// What never reaches the log.
    pub redaction: Redaction,
    /// The largest event.
    pub max_event_bytes: usize,
}

impl Settings {
    pub(super) fn proposed_name(&self) -> Result<String> {
        let generated = || format!("sealog/{}", uuid_v7(self.clock.now()));
        let proposed = self.name.clone().unwrap_or_else(generated);
        check_name("the log name", &proposed).map(|()| proposed)
    }
}

/// The circumstances of a commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Attempt {
    /// The usual case.
    First,
    /// An earlier attempt failed and may have been stored, so generated ids can be taken too.
    Retry,
    /// In the caller's transaction, which may yet roll back.
    Joined,
}

/// The chain logic of one open log.
pub struct Writer {
    pub(super) log: String,
    pub(super) settings: Settings,
    pub(super) in_memory: bool,
    state: Mutex<State>,
    clock_is_behind: AtomicBool,
}

#[derive(Default)]
pub(super) struct State {
    pub(super) keys: Keys,
    /// By tenant, the last head that this writer saw committed.
    remembered: HashMap<Box<str>, Remembered>,
    /// The same for a store in memory, whose appends move a whole tip in place.
    tips: HashMap<Box<str>, Tip>,
    /// Buffers that appends to a store in memory reuse.
    sealer: Option<Sealer>,
    parts: Vec<u8>,
}

/// The log that succeeds this one. A mirror can tell that only from the other logs' entries.
async fn successor_of(snapshot: &mut dyn Snapshot, log: &str) -> Result<Option<String>> {
    let successors = Filter::of_actions(&[system::SUCCESSOR]);
    for chain in snapshot.chains(None).await?.iter().filter(|chain| chain.origin.log() != log) {
        let mut pages = Pages::new(chain.held());
        while let Some(page) = pages.next(snapshot, chain, &successors).await? {
            let mut said = page.iter().filter_map(|entry| evidence::said(&entry));
            if said.any(|said| matches!(said, System::Successor(cited) if cited.log == log)) {
                return Ok(Some(chain.origin.log().into()));
            }
        }
    }
    Ok(None)
}

impl Writer {
    pub(super) fn new(store: &dyn Store, log: String, mut settings: Settings) -> Result<Self> {
        let keys = Keys { signer: settings.signer.take(), next: settings.next_signer.take() };
        keys.signer.iter().chain(&keys.next).try_for_each(|signer| check_signer(&**signer))?;
        let wants_key = settings.sign_entries || settings.start_signing || keys.next.is_some();
        if wants_key && keys.signer.is_none() {
            let message = "signing was asked for, but no signing key was given";
            return Err(Error::new(ErrorKind::Signing, message));
        }
        let (state, in_memory) = (State { keys, ..State::default() }, store.in_memory().is_some());
        Ok(Self { log, settings, in_memory, state: state.into(), clock_is_behind: false.into() })
    }

    /// A writer that can only [`rehearse`](Self::rehearse), since the store may be read-only.
    pub fn for_rehearsing(store: &dyn Store, log: &str, settings: Settings) -> Result<Self> {
        Self::new(store, log.into(), settings)
    }

    /// Names the log if it is new, and checks that it may be written with these settings.
    pub async fn open(store: &dyn Store, settings: Settings) -> Result<Self> {
        let proposed = settings.proposed_name()?;
        let mut writer = Self::new(store, proposed.clone(), settings)?;
        if writer.settings.take_over {
            writer.take_over(store).await?;
        }
        let logs = store.latest().await?.logs().await?;
        if !logs.is_empty() && logs.iter().all(|log| log.is_copy && !log.is_written) {
            return Err(Error::new(
                ErrorKind::ReadOnly,
                "this store is a mirror, so change the log in its source. To go on writing a log \
                 here, stop its writers, forward the rest, \
                 and take it over by its name (append --name LOG --take-over)",
            ));
        }
        writer.log = store.register(&proposed).await?;
        let (logs, chains) = {
            // One snapshot, or a change of key between the two reads would refuse both keys.
            let mut snapshot = store.snapshot().await?;
            let scope = Scope { log: Some(writer.log.clone()), tenants: Vec::new() };
            (snapshot.logs().await?, read::chains(&mut *snapshot, &scope).await?)
        };
        if writer.settings.name.is_some() && writer.log != proposed {
            let log = &writer.log;
            return Err(Error::invalid(match logs.iter().any(|other| other.name == proposed) {
                true => {
                    format!("the log {proposed:?} is kept for reading; this store writes {log:?}")
                }
                false => format!(
                    "this store's log is named {log:?}, not {proposed:?}; a log keeps its name for \
                     good"
                ),
            }));
        }
        writer.follow_handovers(&logs)?;
        writer.check_key(&chains)?;
        if writer.settings.start_signing {
            writer.adopt_unsigned(store, &chains).await?;
        }
        Ok(writer)
    }

    async fn take_over(&self, store: &dyn Store) -> Result<()> {
        let lock = Lock { whole_log: true, ..Lock::new(&[]) };
        let mut transaction = store.begin(&lock).await?.transaction;
        let (logs, name) = (transaction.logs().await?, &self.log);
        if logs.iter().any(|log| log.is_written) {
            return Ok(());
        } else if !logs.iter().any(|log| log.is_copy && log.name == *name) {
            let names: Vec<_> = logs.iter().map(|log| &log.name).collect();
            return Err(Error::invalid(format!(
                "name the log to take over; the store has {names:?}"
            )));
        }
        if let Some(successor) = successor_of(&mut *transaction, name).await? {
            return Err(Error::invalid(format!(
                "the log {name:?} has ended, and is kept for reading; take over its successor, \
                 {successor:?}"
            )));
        }
        let scope = Scope { log: Some(name.clone()), tenants: Vec::new() };
        let chains = read::chains(&mut *transaction, &scope).await?;
        for chain in &chains {
            if chain.checkpoint()?.is_unfinished() {
                let origin = &chain.origin;
                return Err(Error::invalid(format!(
                    "the copy of {origin} is unfinished; forward the rest"
                )));
            }
        }
        self.follow_handovers(&logs)?;
        self.check_key(&chains)?;
        transaction.start_log(name).await?;
        transaction.commit(&[]).await
    }

    async fn adopt_unsigned(&self, store: &dyn Store, chains: &[Chain]) -> Result<()> {
        let Some(key) = self.keys().verifier().map(|key| key.verifier_key()) else { return Ok(()) };
        let mut drafts = Vec::new();
        for chain in chains {
            if chain.checkpoint()?.note().signatures.is_empty() {
                let (tenant, key) = (chain.origin.tenant(), [("key", Json::string(&key))]);
                drafts.push(self.draft_own(own_event::event(system::SIGN, &tenant, key)?));
            }
        }
        if !drafts.is_empty() {
            let outcomes = self.write(store, &[&drafts], Attempt::First, true).await?;
            outcomes.into_iter().flatten().try_for_each(|outcome| outcome.map(drop))?;
        }
        Ok(())
    }

    /// The log's name.
    pub fn log(&self) -> &str {
        &self.log
    }

    /// What never reaches the log.
    pub fn redaction(&self) -> &Redaction {
        &self.settings.redaction
    }

    /// The largest event.
    pub fn max_event_bytes(&self) -> usize {
        self.settings.max_event_bytes
    }

    pub(super) fn admit(&self, event: &mut Event) -> Result<()> {
        self.settings.redaction.apply(event);
        if event.is_best_effort {
            event.fit(self.settings.max_event_bytes);
        }
        event.validate(self.settings.max_event_bytes)
    }

    /// Checks an event and prepares it.
    pub fn draft(&self, mut event: Event) -> Result<Draft> {
        self.admit(&mut event)?;
        Ok(Draft::new(event, self.now(), Vec::new()))
    }

    /// Prepares one of the log's own events, which no limit of the caller's keeps out.
    pub(crate) fn draft_own(&self, event: Event) -> Draft {
        Draft::new(event, self.now(), Vec::new())
    }

    /// The same for one that a caller's values have gone into.
    pub(crate) fn draft_checked(&self, event: Event) -> Result<Draft> {
        event.validate(crate::MAX_EVENT_BYTES).map(|()| self.draft_own(event))
    }

    /// Appends to a store in memory on the spot, allocating nothing. If that needs more than the
    /// last head that this writer saw, gives back the draft for an ordinary commit.
    pub fn append_in_memory(
        &self,
        store: &dyn InMemory,
        mut event: Event,
    ) -> Result<Result<Receipt, Box<Draft>>> {
        self.admit(&mut event)?;
        let now = self.now();
        let State { keys, tips, sealer, parts, .. } = &mut *self.state();
        let draft = Draft::new(event, now, std::mem::take(parts));
        let Some(tip) = tips.get_mut(draft.tenant()) else { return Ok(Err(Box::new(draft))) };
        self.watch_clock(tip, now);
        let sealer = sealer.get_or_insert_with(|| Sealer::new(tip));
        sealer.restart(tip);
        let place = sealer.push(&draft, now, self.entry_signer(keys))?;
        sealer.defer_head(keys.signer.as_ref());
        if !store.try_extend(&sealer.extension) {
            return Ok(Err(Box::new(draft)));
        }
        sealer.advance(tip);
        let receipt = Receipt::new(draft.receipt_id(), Some(place));
        *parts = draft.buffer;
        Ok(Ok(receipt))
    }

    /// Read these before a snapshot, or under the lock: never later than the heads they are for.
    pub(super) fn known_tips<'a>(&self, tenants: &[&'a str]) -> HashMap<&'a str, Tip> {
        let state = self.state();
        let tip = |tenant: &str| match self.in_memory {
            true => state.tips.get(tenant).cloned(),
            false => state.remembered.get(tenant)?.tip(Origin::new(&self.log, tenant)),
        };
        tenants.iter().filter_map(|tenant| Some((*tenant, tip(tenant)?))).collect()
    }

    /// One of the chains whose heads this writer has seen committed.
    pub(super) fn any_written(&self) -> Option<Origin> {
        let state = self.state();
        let tenant = state.tips.keys().chain(state.remembered.keys()).next();
        tenant.map(|tenant| Origin::new(&self.log, tenant))
    }

    pub(super) fn has_just_seen(&self, chain: &Chain) -> bool {
        let (state, tenant) = (self.state(), chain.origin.tenant());
        state.tips.get(&*tenant).is_some_and(|tip| tip.head.same_tree(&chain.head))
            || state.remembered.get(&*tenant).is_some_and(|tip| tip.is(&chain.head))
    }

    /// Read these after the tips that they are to extend: a key changes before any tip follows it.
    pub(super) fn keys(&self) -> Keys {
        self.state().keys.clone()
    }

    pub(super) fn remember(&self, tenant: &str, tip: Tip) {
        let (state, size) = (&mut *self.state(), tip.head.size());
        if self.in_memory {
            if state.tips.get(tenant).is_none_or(|known| known.head.size() <= size) {
                state.tips.insert(tenant.into(), tip);
            }
        } else if let Some(known) = state.remembered.get_mut(tenant) {
            if known.size() <= size {
                *known = Remembered::new(&tip);
            }
        } else {
            state.remembered.insert(tenant.into(), Remembered::new(&tip));
        }
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        // A tip moves only after its commit, so a signer that panicked has left it right.
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn now(&self) -> Timestamp {
        self.settings.clock.now().clamp(Timestamp::MIN, Timestamp::MAX)
    }

    /// The reading of the clock's [`monotonic`](Clock::monotonic) side.
    pub fn monotonic(&self) -> Option<std::time::Duration> {
        self.settings.clock.monotonic()
    }

    /// Warns once each time that the clock falls over a minute behind a chain.
    pub(super) fn watch_clock(&self, tip: &Tip, now: Timestamp) {
        let behind = tip.recorded.unix_micros() - now.unix_micros() > 60_000_000;
        if behind != self.clock_is_behind.load(Ordering::Relaxed) {
            self.clock_is_behind.store(behind, Ordering::Relaxed);
            if behind {
                tracing::warn!(
                    origin = %tip.origin, %now, last_recorded = %tip.recorded,
                    "the clock is behind the last audit entry; entries keep that time until it \
                     catches up"
                );
            }
        }
    }
}

impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let key = self.signer.as_ref().map(|signer| signer.verifier().verifier_key());
        f.debug_struct("Settings")
            .field("name", &self.name)
            .field("key", &key)
            .finish_non_exhaustive()
    }
}

impl fmt::Debug for Writer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").field("log", &self.log).finish_non_exhaustive()
    }
}
