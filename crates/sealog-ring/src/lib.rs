//! A Sealog store in memory that keeps the newest entries and drops the oldest.
//!
//! Use it through the `sealog` crate, whose default features include it.

mod logs;
mod ring;

use std::{
    fmt,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use futures_util::lock::{Mutex as WriteLock, OwnedMutexGuard};
use sealog_core::{
    Error, ErrorKind, Origin, Result,
    store::{
        Base, Chain, Erasure, Extension, InMemory, Lock, Locked, Log, Lookup, Mark, Page, Read,
        Snapshot, Store, Transaction, async_trait,
    },
};

use self::ring::Ring;

/// Holds the newest entries of all tenants together, and still verifies after dropping older ones.
///
/// Nothing in it survives the process. Once it is full, appending to a tenant that it knows
/// allocates nothing, unless the entries grow markedly larger. Clones share the same entries.
#[derive(Clone)]
pub struct RingStore {
    ring: Arc<Mutex<Ring>>,
    /// Held from `begin` to `commit`; `ring` itself is never held across an await.
    writing: Arc<WriteLock<()>>,
}

impl RingStore {
    /// How many entries [`new`](Self::new) keeps.
    pub const DEFAULT_CAPACITY: usize = 10_000;

    /// An empty ring of the default capacity.
    pub fn new() -> Self {
        Self::with_capacity(Self::DEFAULT_CAPACITY)
    }

    /// An empty ring that keeps so many entries, and at least one.
    pub fn with_capacity(entries: usize) -> Self {
        Self { ring: Arc::new(Mutex::new(Ring::new(entries.max(1)))), writing: Arc::default() }
    }

    fn view(&self, lock: Option<OwnedMutexGuard<()>>) -> View {
        View {
            ring: self.ring.clone(),
            started: None,
            handovers: Vec::new(),
            erasures: Vec::new(),
            _lock: lock,
        }
    }
}

fn lock(ring: &Mutex<Ring>) -> MutexGuard<'_, Ring> {
    ring.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Default for RingStore {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for RingStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RingStore").finish_non_exhaustive()
    }
}

#[async_trait]
impl Store for RingStore {
    async fn register(&self, proposed: &str) -> Result<String> {
        Ok(lock(&self.ring).logs.register(proposed))
    }

    async fn begin(&self, wanted: &Lock<'_>) -> Result<Locked<'static>> {
        let view = self.view(Some(self.writing.clone().lock_owned().await));
        let ring = lock(&self.ring);
        wanted.origins.iter().try_for_each(|origin| ring.logs.check_not_ended(origin))?;
        Ok(Locked::new(view, ring.chains(Some(wanted.origins))))
    }

    async fn snapshot(&self) -> Result<Box<dyn Snapshot>> {
        let copy = lock(&self.ring).clone();
        Ok(Box::new(View { ring: Arc::new(Mutex::new(copy)), ..self.view(None) }))
    }

    async fn latest(&self) -> Result<Box<dyn Snapshot>> {
        Ok(Box::new(self.view(None)))
    }

    async fn set_marks(&self, marks: &[Mark]) -> Result<()> {
        lock(&self.ring).logs.set_marks(marks);
        Ok(())
    }

    async fn replace_mark(&self, mark: &Mark, old: &str) -> Result<bool> {
        Ok(lock(&self.ring).logs.replace_mark(mark, old))
    }

    fn in_memory(&self) -> Option<&dyn InMemory> {
        Some(self)
    }
}

impl InMemory for RingStore {
    fn try_extend(&self, extension: &Extension) -> bool {
        let Some(_writing) = self.writing.try_lock() else { return false };
        lock(&self.ring).try_extend(extension)
    }
}

struct View {
    ring: Arc<Mutex<Ring>>,
    /// What the commit is to do besides its extensions.
    started: Option<String>,
    handovers: Vec<(String, String)>,
    erasures: Vec<(usize, Erasure)>,
    _lock: Option<OwnedMutexGuard<()>>,
}

#[async_trait]
impl Snapshot for View {
    async fn logs(&mut self) -> Result<Vec<Log>> {
        Ok(lock(&self.ring).logs.all.clone())
    }

    async fn marks(&mut self, origin: Option<&Origin>, prefix: &str) -> Result<Vec<Mark>> {
        Ok(lock(&self.ring).logs.marks(origin, prefix))
    }

    async fn chains(&mut self, origins: Option<&[Origin]>) -> Result<Vec<Chain>> {
        Ok(lock(&self.ring).chains(origins))
    }

    async fn read(&mut self, chain: &Chain, read: &Read<'_>) -> Result<Page> {
        Ok(lock(&self.ring).read(chain.key as usize, read))
    }

    async fn look_up(&mut self, lookups: &[Lookup<'_>]) -> Result<Vec<Page>> {
        let ring = lock(&self.ring);
        Ok(lookups.iter().map(|lookup| ring.look_up(lookup)).collect())
    }
}

#[async_trait]
impl Transaction for View {
    async fn add_handover(&mut self, log: &str, text: &str) -> Result<()> {
        self.handovers.push((log.into(), text.into()));
        Ok(())
    }

    async fn add_copy(&mut self, _: &str) -> Result<()> {
        Err(Error::new(ErrorKind::Unsupported, "the ring cannot be a mirror"))
    }

    async fn start_log(&mut self, name: &str) -> Result<()> {
        self.started = Some(name.into());
        Ok(())
    }

    async fn prune(&mut self, _: &Chain, _: &Base) -> Result<()> {
        Err(Error::new(ErrorKind::Unsupported, "the ring drops its oldest entries by itself"))
    }

    async fn erase(&mut self, chain: &Chain, erasure: &Erasure) -> Result<()> {
        self.erasures.push((chain.key as usize, erasure.clone()));
        Ok(())
    }

    async fn commit(self: Box<Self>, extensions: &[Extension]) -> Result<()> {
        let mut ring = lock(&self.ring);
        self.started.iter().for_each(|name| ring.logs.start(name));
        self.handovers.iter().for_each(|(log, text)| ring.logs.add_handover(log, text));
        self.erasures.iter().for_each(|(chain, erasure)| ring.erase(*chain, erasure));
        extensions.iter().for_each(|extension| ring.extend(extension));
        Ok(())
    }
}
