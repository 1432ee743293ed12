//! Turns groups of drafts into one commit, on any store.

use std::{
    collections::HashMap,
    fmt,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, Ordering},
    },
};

use super::{
    draft::{Draft, uuid_v7},
    head_check::{self, Policy},
    seal::{Sealer, Tip},
};
use crate::{
    Clock, Error, ErrorKind, Event, Json, Receipt, Result, Signer, Timestamp,
    origin::check_name,
    query::Scope,
    read,
    store::{Chain, InMemory, Snapshot, Store},
    system,
};

/// How a log writes.
#[derive(Clone)]
pub struct Settings {
    /// The log's name, if the caller chose it.
    pub name: Option<String>,
    /// What signs each commit.
    pub signer: Option<Arc<dyn Signer>>,
    /// Whether each entry is signed too.
    pub sign_entries: bool,
    /// Whether unsigned history may be taken on.
    pub start_signing: bool,
    /// The source of time.
    pub clock: Arc<dyn Clock>,
    /// The largest event.
    pub max_event_bytes: usize,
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
struct State {
    /// By tenant, the last head that this writer saw committed.
    tips: HashMap<Box<str>, Tip>,
    /// Buffers that appends to a store in memory reuse.
    sealer: Option<Sealer>,
    parts: Vec<u8>,
}

impl Writer {
    /// Names the log if it is new, and checks that it may be written with these settings.
    pub async fn open(store: &dyn Store, settings: Settings) -> Result<Self> {
        if let Some(signer) = &settings.signer {
            check_name("the key name", signer.verifier().name())?;
        } else if settings.sign_entries || settings.start_signing {
            return Err(Error::new(
                ErrorKind::Signing,
                "signing was asked for, but no signing key was given",
            ));
        }
        let generated = || format!("sealog/{}", uuid_v7(settings.clock.now()));
        let proposed = settings.name.clone().unwrap_or_else(generated);
        check_name("the log name", &proposed)?;
        let log = store.register(&proposed).await?;
        if settings.name.is_some() && log != proposed {
            return Err(Error::invalid(format!(
                "this store's log is named {log:?}, not {proposed:?}; a log keeps its name for good"
            )));
        }
        let (state, clock_is_behind) = Default::default();
        let writer =
            Self { log, settings, in_memory: store.in_memory().is_some(), state, clock_is_behind };

        let scope = Scope { log: Some(writer.log.clone()), tenants: Vec::new() };
        let chains = read::chains(&mut *store.latest().await?, &scope).await?;
        writer.check_key(&chains)?;
        if writer.settings.start_signing {
            writer.adopt_unsigned(store, &chains).await?;
        }
        Ok(writer)
    }

    /// Each chain is checked again before it is extended. This keeps a missing or wrong key from
    /// starting new chains, while one forged chain does not stop the other tenants.
    fn check_key(&self, chains: &[Chain]) -> Result<()> {
        let policy = self.policy(self.settings.start_signing);
        let mut refusal = None;
        for (chain, checkpoint) in
            chains.iter().filter_map(|chain| Some((chain, chain.checkpoint().ok()?)))
        {
            match head_check::check_signature(&checkpoint, &chain.origin, policy) {
                Ok(()) if policy.key.is_some() => return Ok(()),
                result => refusal = refusal.or(result.err()),
            }
        }
        refusal.map_or(Ok(()), Err)
    }

    /// Whether a new chain may be started. Another writer may have changed how the log is
    /// signed, and a chain without that signature would make sound data unproven.
    pub(super) async fn may_start_chains(&self, snapshot: &mut dyn Snapshot) -> Result<Result<()>> {
        let written = self.state().tips.values().next().map(|tip| [tip.origin.clone()]);
        if let Some(one) = written
            && let sample = snapshot.chains(Some(&one)).await?
            && !sample.is_empty()
            && self.check_key(&sample).is_ok()
        {
            return Ok(Ok(()));
        }
        let mut chains = snapshot.chains(None).await?;
        chains.retain(|chain| chain.origin.log() == self.log);
        Ok(self.check_key(&chains))
    }

    async fn adopt_unsigned(&self, store: &dyn Store, chains: &[Chain]) -> Result<()> {
        let Some(signer) = &self.settings.signer else { return Ok(()) };
        let mut drafts = Vec::new();
        for chain in chains {
            if chain.checkpoint()?.note().signatures.is_empty() {
                let mut event = Event::new(system::SIGN)
                    .tenant(chain.origin.tenant())
                    .category(crate::Category::Security);
                event.system =
                    Some(Json::object([("key", Json::string(&signer.verifier().verifier_key()))])?);
                drafts.push(self.draft(event)?);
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

    /// Checks an event and prepares it.
    pub fn draft(&self, event: Event) -> Result<Draft> {
        event.validate(self.settings.max_event_bytes)?;
        Ok(Draft::new(event, self.now(), Vec::new()))
    }

    /// Appends to a store in memory on the spot, allocating nothing. If that needs more than the
    /// last head that this writer saw, gives back the draft for an ordinary commit.
    pub fn append_in_memory(
        &self,
        store: &dyn InMemory,
        event: Event,
    ) -> Result<Result<Receipt, Box<Draft>>> {
        event.validate(self.settings.max_event_bytes)?;
        let now = self.now();
        let State { tips, sealer, parts } = &mut *self.state();
        let draft = Draft::new(event, now, std::mem::take(parts));
        let Some(tip) = tips.get_mut(draft.tenant()) else { return Ok(Err(Box::new(draft))) };
        self.watch_clock(tip, now);
        let sealer = sealer.get_or_insert_with(|| Sealer::new(tip));
        sealer.restart(tip);
        let place = sealer.push(&draft, now, self.entry_signer())?;
        sealer.defer_head(self.settings.signer.as_ref());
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
        tenants
            .iter()
            .filter_map(|tenant| Some((*tenant, state.tips.get(*tenant)?.clone())))
            .collect()
    }

    pub(super) fn remember(&self, tenant: &str, tip: Tip) {
        match self.state().tips.entry(tenant.into()) {
            std::collections::hash_map::Entry::Occupied(known)
                if known.get().head.size() > tip.head.size() => {}
            entry => drop(entry.insert_entry(tip)),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        // A tip moves only after its commit, so a signer that panicked has left it right.
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn now(&self) -> Timestamp {
        self.settings.clock.now().clamp(Timestamp::MIN, Timestamp::MAX)
    }

    pub(super) fn policy(&self, adopting: bool) -> Policy<'_> {
        Policy {
            in_memory: self.in_memory,
            key: self.settings.signer.as_deref().map(Signer::verifier),
            adopting,
        }
    }

    pub(super) fn entry_signer(&self) -> Option<&dyn Signer> {
        self.settings.signer.as_deref().filter(|_| self.settings.sign_entries)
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
