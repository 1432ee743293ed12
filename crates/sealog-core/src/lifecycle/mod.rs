//! Lawful removal: holds, pruning, erasure and archives, on any store.
//!
//! Each removal is planned and verified on a snapshot, and then made in a short transaction that
//! also appends the entry which explains it.

pub(crate) mod archival;
mod archive;
mod ended;
pub(crate) mod erase;
pub(crate) mod erasure;
pub(crate) mod expire;
mod followers;
pub(crate) mod full_disk;
pub(crate) mod future;
pub(crate) mod hold;
mod holds;
pub(crate) mod month;
pub(crate) mod outbox;
pub(crate) mod prune;
mod restate;
mod resumption;
pub(crate) mod retention;
mod size_cap;
mod soundness;
pub(crate) mod status;
pub(crate) mod successor;

use std::{fmt, slice::from_ref, sync::Arc};

use sealog_verify::{Scope, present_keys};

use crate::{
    Checkpoint, Clock, DEFAULT_TENANT, Error, ErrorKind, Origin, Report, Result, SystemClock,
    Timestamp, Verifier, Verify, read,
    store::{Chain, RawEntry, Snapshot, Store},
    verify::verify_snapshot,
    write::writer::Writer,
};

/// About what a database needs for an entry besides its record and parts.
const ENTRY_OVERHEAD: u64 = 400;

/// A log, for those who look after it. Without a writer, it can only look and rehearse.
#[derive(Clone)]
pub struct Maintenance<'a> {
    /// Its store.
    pub store: &'a dyn Store,
    /// Its name.
    pub log: &'a str,
    /// Its writer.
    pub writer: Option<&'a Writer>,
    /// The writer's key from before any snapshot. A key leads on to later ones, but not back.
    key: Option<Arc<dyn Verifier>>,
    /// A time that was checked, which then stands in for the clock.
    pub checked_time: Option<Timestamp>,
}

impl<'a> Maintenance<'a> {
    /// Starts one piece of work on a log.
    pub fn new(store: &'a dyn Store, log: &'a str, writer: Option<&'a Writer>) -> Self {
        Self { store, log, writer, key: writer.and_then(Writer::own_key), checked_time: None }
    }

    /// Refuses a head that the log's key should have signed and has not.
    pub async fn vouch(&self, snapshot: &mut dyn Snapshot, chain: &Chain) -> Result<()> {
        // What vouches for an ended log is its successor, which each removal verifies first.
        let Some(writer) = self.writer.filter(|_| !self.has_ended(&chain.origin)) else {
            return Ok(());
        };
        let Err(refusal) = writer.vouch(snapshot, chain).await else { return Ok(()) };
        // The writer may have changed its key since the snapshot was taken.
        let has_changed = |key: &&Arc<dyn Verifier>| {
            writer.own_key().is_some_and(|now| now.verifier_key() != key.verifier_key())
        };
        let Some(key) = self.key.as_ref().filter(has_changed) else { return Err(refusal) };
        let (keys, head) =
            (present_keys(from_ref(key), &read::handovers(snapshot).await?), chain.checkpoint()?);
        keys.iter().any(|key| head.is_signed_by(&**key)).then_some(()).ok_or(refusal)
    }

    fn writer(&self) -> Result<&'a Writer> {
        let read_only = || Error::new(ErrorKind::ReadOnly, "the log was opened for reading only");
        self.writer.ok_or_else(read_only)
    }

    /// The time by the log's clock.
    pub fn now(&self) -> Timestamp {
        let by_clock = || self.writer.map_or_else(|| SystemClock.now(), Writer::now);
        self.checked_time.unwrap_or_else(by_clock)
    }

    fn must_keep_entries(&self, what: &str) -> Result<()> {
        if self.store.in_memory().is_some() {
            let message =
                format!("the ring drops its oldest entries by itself, so it has no {what}");
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        Ok(())
    }

    /// The chains of these tenants, or of all, in the log and in those that it has succeeded.
    pub async fn origins(&self, tenants: &[String]) -> Result<Vec<Origin>> {
        let chains = self.own_chains(&mut *self.store.latest().await?, tenants).await?;
        Ok(chains.into_iter().map(|chain| chain.origin).collect())
    }

    async fn chains(&self, snapshot: &mut dyn Snapshot, tenants: &[String]) -> Result<Vec<Chain>> {
        let mut chains =
            read::chains(snapshot, &Scope { log: None, tenants: tenants.into() }).await?;
        chains.retain(|chain| chain.origin.log() == self.log);
        Ok(chains)
    }

    /// The chain whose holds can reach every tenant.
    fn default_origin(&self) -> Origin {
        Origin::new(self.log, DEFAULT_TENANT)
    }

    /// Trusts the key that the log signs with.
    pub fn trusting_own_key(&self, options: Verify) -> Verify {
        self.key.iter().cloned().fold(options, Verify::key)
    }

    /// Verifies this log with its own key too, and gives its heads to go on from next time.
    pub async fn verify_own(&self, options: Verify) -> Result<(Report, Vec<Checkpoint>)> {
        let options = self.trusting_own_key(options.log(self.log).tolerating_pruned_checkpoints());
        let (scope, mut snapshot) = (options.reading().scope.clone(), self.store.snapshot().await?);
        let report = verify_snapshot(self.store, &mut *snapshot, options).await?;
        let chains = match report.is_valid() {
            true => read::chains(&mut *snapshot, &scope).await?,
            false => Vec::new(),
        };
        Ok((report, chains.iter().filter_map(|chain| chain.checkpoint().ok()).collect()))
    }

    /// Verifies a range of one chain. What has been acknowledged does not stop a removal.
    async fn verify(
        &self,
        snapshot: &mut dyn Snapshot,
        origin: &Origin,
        seqs: impl std::ops::RangeBounds<u64>,
    ) -> Result<Report> {
        if let Some(writer) = self.writer {
            let followed = writer.follow_handovers(&snapshot.logs().await?);
            // The snapshot may be from before the writer's own change of key.
            let [then, now] =
                [self.key.clone(), writer.own_key()].map(|key| Some(key?.verifier_key()));
            followed.or_else(|refusal| if then == now { Err(refusal) } else { Ok(()) })?;
        }
        let options = Verify::new().log(origin.log()).tenant(origin.tenant()).range(seqs);
        let options = self.trusting_own_key(options.accept_acknowledged().trusting_citations());
        verify_snapshot(self.store, snapshot, options).await
    }
}

async fn chain(snapshot: &mut dyn Snapshot, origin: &Origin) -> Result<Chain> {
    let found = snapshot.chains(Some(from_ref(origin))).await?.pop();
    found.ok_or_else(|| Error::damaged(format_args!("{origin} is gone")))
}

/// Removing what does not verify would bury the tampering.
fn require_valid(report: &Report, origin: &Origin, done: &str) -> Result<()> {
    if report.is_valid() {
        return Ok(());
    }
    let first = report.problems.first().map_or("it has no entries", |problem| &problem.message);
    if report.is_from_newer_release() {
        let message = format!("{origin} is not {done}: {first}");
        return Err(Error::new(ErrorKind::Unsupported, message));
    }
    let message = format!(
        "{origin} is not {done}, since it does not verify: {first}. Look into that, and \
         acknowledge it"
    );
    Err(Error::new(ErrorKind::Damaged, message))
}

/// For a chain that verifies as a whole, but no longer has the hashes to prove a part of it.
fn tree_is_lost(origin: &Origin, done: &str) -> Error {
    let message = format!(
        "{origin} is not {done}: its damage is acknowledged, but has lost the tree hashes that \
         prove these entries. Start a successor log (acknowledge --successor NAME)"
    );
    Error::new(ErrorKind::Damaged, message)
}

fn bytes_of(entry: &RawEntry<'_>) -> u64 {
    entry.content_bytes() + ENTRY_OVERHEAD
}

async fn bytes_of_chain(snapshot: &mut dyn Snapshot, chain: &Chain) -> Result<u64> {
    let entries = chain.head.size().saturating_sub(chain.base.size());
    Ok(snapshot.content_bytes(chain).await?.saturating_add(entries.saturating_mul(ENTRY_OVERHEAD)))
}

impl fmt::Debug for Maintenance<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Maintenance").field("log", &self.log).finish_non_exhaustive()
    }
}
