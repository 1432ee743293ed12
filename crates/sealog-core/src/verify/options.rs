//! What a verification is asked to show.

use std::{fmt, ops::RangeBounds, sync::Arc};

use crate::{
    Checkpoint, Error, Result, Timestamp, Verifier,
    progress::Progress,
    query::{Scope, Seqs},
};

/// What to verify, and what to trust. By default: everything, trusting nothing.
///
/// A key that is found in the store or file is never trusted. Without [`key`](Self::key) or
/// [`checkpoint`](Self::checkpoint), a valid verdict only says that the log agrees with itself.
#[derive(Clone, Default)]
#[must_use]
pub struct Verify {
    pub(crate) keys: Vec<Arc<dyn Verifier>>,
    pub(crate) checkpoints: Vec<Checkpoint>,
    pub(crate) onward: Vec<Checkpoint>,
    pub(crate) scope: Scope,
    pub(crate) seqs: Seqs,
    pub(crate) since: Option<Timestamp>,
    pub(crate) until: Option<Timestamp>,
    pub(crate) partial: bool,
    pub(crate) unordered: bool,
    pub(crate) progress: Progress,
}

impl Verify {
    /// Every entry of every tenant.
    pub fn new() -> Self {
        Self::default()
    }

    /// Requires every entry to be covered by a signature of this key, or of another that is given.
    pub fn key(mut self, key: impl Verifier) -> Self {
        self.keys.push(Arc::new(key));
        self
    }

    /// Requires the chain to extend a checkpoint that was kept outside the store.
    pub fn checkpoint(mut self, checkpoint: Checkpoint) -> Self {
        self.checkpoints.push(checkpoint);
        self
    }

    /// Like [`checkpoint`](Self::checkpoint), but checks only that chain's later entries.
    /// Changes to the earlier ones are left to a full verification.
    pub fn onward_from(mut self, checkpoint: Checkpoint) -> Self {
        self.onward.push(checkpoint.clone());
        self.checkpoint(checkpoint)
    }

    /// Checks only this tenant, and any other that is named.
    pub fn tenant(mut self, tenant: impl Into<String>) -> Self {
        self.scope.tenants.push(tenant.into());
        self
    }

    /// Checks only this log, where there are several.
    pub fn log(mut self, name: impl Into<String>) -> Self {
        self.scope.log = Some(name.into());
        self
    }

    /// Checks only the entries with these numbers, and their neighbour on each side.
    pub fn range(mut self, seqs: impl RangeBounds<u64>) -> Self {
        self.seqs = Seqs::new(seqs);
        self
    }

    /// Checks only entries that were recorded at or after this time.
    pub fn since(mut self, time: impl Into<Timestamp>) -> Self {
        self.since = Some(time.into());
        self
    }

    /// Checks only entries that were recorded before this time.
    pub fn until(mut self, time: impl Into<Timestamp>) -> Self {
        self.until = Some(time.into());
        self
    }

    /// Accepts files that hold less than everything. That proves the entries genuine, not the
    /// selection complete. It changes nothing for a store.
    pub fn partial(mut self) -> Self {
        self.partial = true;
        self
    }

    /// Sorts the lines of files first, on disk, for a copy that lost its order on the way.
    pub fn unordered(mut self) -> Self {
        self.unordered = true;
        self
    }

    /// For a store, calls back now and then with how many entries are done, and the total.
    pub fn on_progress(mut self, callback: impl Fn(u64, u64) + Send + Sync + 'static) -> Self {
        self.progress = Progress::new(callback);
        self
    }

    pub(crate) fn check(&self) -> Result<()> {
        let backwards = self.since.zip(self.until).is_some_and(|(since, until)| since > until);
        if backwards || self.seqs.from > self.seqs.to {
            return Err(Error::invalid("the range to verify ends before it starts"));
        }
        Ok(())
    }
}

impl fmt::Debug for Verify {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let keys: Vec<_> = self.keys.iter().map(|key| key.verifier_key()).collect();
        f.debug_struct("Verify")
            .field("keys", &keys)
            .field("scope", &self.scope)
            .finish_non_exhaustive()
    }
}
