//! Lawful removal: holds, pruning, erasure and archives, on any store.
//!
//! Each removal is planned and verified on a snapshot, and then made in a short transaction that
//! also appends the entry which explains it.

pub(crate) mod archive;
pub(crate) mod erase;
pub(crate) mod hold;
mod holds;
pub(crate) mod manifest;
mod person;
pub(crate) mod prune;
pub(crate) mod retention;
mod size_cap;
pub(crate) mod status;

use std::{collections::HashSet, fmt, slice::from_ref};

use crate::{
    Clock, DEFAULT_TENANT, Error, ErrorKind, Origin, Report, Result, SystemClock, Timestamp,
    Verify,
    query::Scope,
    read,
    store::{Chain, RawEntry, Snapshot, Store},
    verify::from_store::verify_snapshot,
    write::writer::Writer,
};

/// About what a database needs for an entry besides its record and parts.
const ENTRY_OVERHEAD: u64 = 400;

/// A log, for those who look after it. Without a writer, it can only look and rehearse.
#[derive(Clone, Copy)]
pub struct Keeper<'a> {
    /// Its store.
    pub store: &'a dyn Store,
    /// Its name.
    pub log: &'a str,
    /// Its writer.
    pub writer: Option<&'a Writer>,
}

impl<'a> Keeper<'a> {
    fn writer(&self) -> Result<&'a Writer> {
        let read_only = || Error::new(ErrorKind::ReadOnly, "the log was opened for reading only");
        self.writer.ok_or_else(read_only)
    }

    /// The time by the log's clock.
    pub fn now(&self) -> Timestamp {
        self.writer.map_or_else(|| SystemClock.now(), Writer::now)
    }

    fn must_keep_entries(&self, what: &str) -> Result<()> {
        if self.store.in_memory().is_some() {
            let message =
                format!("the ring drops its oldest entries by itself, so it has no {what}");
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        Ok(())
    }

    /// The log's chains of these tenants, or of all.
    pub async fn origins(&self, tenants: &[String]) -> Result<Vec<Origin>> {
        let chains = self.chains(&mut *self.store.latest().await?, tenants).await?;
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
    pub fn trusting_own_key(&self, mut options: Verify) -> Verify {
        options.keys.extend(self.writer.and_then(Writer::own_key));
        options
    }

    /// Verifies this log with its own key too, and keeps its heads to go on from next time.
    pub async fn verify_own(&self, options: Verify) -> Result<Report> {
        // Before the snapshot: a key leads on to later ones, but not back.
        let mut options = self.trusting_own_key(options.log(self.log));
        options.keeps_heads = true;
        let mut snapshot = self.store.snapshot().await?;
        verify_snapshot(self.store, &mut *snapshot, options).await
    }

    /// Verifies all of a chain, and of the one whose holds reach it, each unless it is among those
    /// that `are_sound`. Less would miss a hidden hold, or a lower edge that was moved.
    async fn require_sound(
        &self,
        snapshot: &mut dyn Snapshot,
        origin: &Origin,
        are_sound: &mut HashSet<Origin>,
        done: &str,
    ) -> Result<()> {
        if !are_sound.contains(origin) {
            require_valid(&self.verify(snapshot, origin, ..).await?, origin, done)?;
            are_sound.insert(origin.clone());
        }
        let default = self.default_origin();
        if !are_sound.contains(&default)
            && !snapshot.chains(Some(from_ref(&default))).await?.is_empty()
        {
            if let Err(error) =
                require_valid(&self.verify(snapshot, &default, ..).await?, &default, done)
            {
                let message =
                    format!("{origin} is not {done}, since a hold on it may be hidden: {error}");
                return Err(Error::new(error.kind(), message));
            }
            are_sound.insert(default);
        }
        Ok(())
    }

    /// Verifies a range of one chain. What has been acknowledged does not stop a removal.
    async fn verify(
        &self,
        snapshot: &mut dyn Snapshot,
        origin: &Origin,
        seqs: impl std::ops::RangeBounds<u64>,
    ) -> Result<Report> {
        if let Some(writer) = self.writer {
            writer.follow_handovers(&snapshot.logs().await?)?;
        }
        let options = Verify::new().log(origin.log()).tenant(origin.tenant()).range(seqs);
        verify_snapshot(self.store, snapshot, self.trusting_own_key(options.accept_acknowledged()))
            .await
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

fn bytes_of(entry: &RawEntry<'_>) -> u64 {
    entry.content_bytes() + ENTRY_OVERHEAD
}

async fn bytes_of_chain(snapshot: &mut dyn Snapshot, chain: &Chain) -> Result<u64> {
    let entries = chain.head.size().saturating_sub(chain.base.size());
    Ok(snapshot.content_bytes(chain).await?.saturating_add(entries.saturating_mul(ENTRY_OVERHEAD)))
}

impl fmt::Debug for Keeper<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Keeper").field("log", &self.log).finish_non_exhaustive()
    }
}
