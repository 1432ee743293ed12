//! Erases a person from the store, and from the copies that the log can reach.

use std::{fmt, sync::Arc};

use sealog_core::{Erase, EraseReport, Result, store::Store};
use tracing::{Instrument, info_span};

use crate::AuditLog;

/// Archives and mirrors that an erasure should reach, besides those that the builder was given.
#[derive(Clone, Default)]
#[must_use]
pub struct Copies {
    #[cfg(feature = "archive")]
    pub(crate) archives: Vec<crate::Storage>,
    pub(crate) mirrors: Vec<(String, Arc<dyn Store>)>,
}

impl Copies {
    /// None yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Replaces each archive in this location that names the person. That needs the right to delete.
    #[cfg(feature = "archive")]
    pub fn archives(mut self, location: crate::Storage) -> Self {
        self.archives.push(location);
        self
    }

    /// Also looks in this mirror, which may be opened for reading only, for entries that the log has
    /// pruned. The mirror loses the parts when it is next forwarded to.
    pub fn mirror(mut self, name: impl Into<String>, mirror: &AuditLog) -> Self {
        self.mirrors.push((name.into(), mirror.shared().store.clone()));
        self
    }
}

impl AuditLog {
    /// Erases a person, and records that in `sealog.erase` entries. Every record stays, and so do
    /// old checkpoints and proofs. A chain that does not verify is left as it is.
    ///
    /// It reaches the outbox, the logs that this one has succeeded, a journal's files, and the archives
    /// and mirrors that the builder was given. The report names the copies that it has not reached.
    ///
    /// # Errors
    /// The store's. Each step is whole, so calling it again goes on.
    pub async fn erase(&self, erase: Erase) -> Result<EraseReport> {
        self.erase_with(erase, &Copies::new()).await
    }

    /// Like [`erase`](Self::erase), and also reaches these copies.
    ///
    /// # Errors
    /// The store's. A copy that fails is a problem in the report.
    pub async fn erase_with(&self, erase: Erase, copies: &Copies) -> Result<EraseReport> {
        // Or a queued event of that person would come in just after.
        if let Ok(queue) = self.queue() {
            queue.drain().await?;
        }
        let (shared, maintenance) = (self.shared(), self.shared().maintenance());
        let erased = async {
            #[cfg(any(feature = "postgres", feature = "sqlite"))]
            let outbox = shared.drain_before_erasing(erase.is_dry_run()).await;
            let mut erasing = maintenance.erase_in_store(&erase).await?;
            #[cfg(any(feature = "postgres", feature = "sqlite"))]
            {
                erasing.report.waiting = outbox.waiting;
                erasing.report.problems.extend(outbox.problems);
            }
            #[cfg(feature = "journal")]
            if let Some(journal) =
                (&*shared.store as &dyn std::any::Any).downcast_ref::<crate::JournaledRing>()
            {
                let outcome = journal.search_files(&mut erasing).await;
                erasing.note(outcome)?;
            }
            for (name, mirror) in shared.copies.mirrors.iter().chain(&copies.mirrors) {
                // A mirror that is down must not keep the store from being scrubbed.
                let searched = erasing.mirror(&format!("the mirror {name}"), &**mirror).await;
                erasing.report.problems.extend(searched.err());
            }
            #[cfg_attr(not(feature = "archive"), expect(unused_mut))]
            let mut reached = Vec::new();
            #[cfg(feature = "archive")]
            for location in shared.copies.archives.iter().chain(&copies.archives) {
                if !reached.contains(&location.identity()) {
                    let vault = sealog_archive::internal::Vault(location);
                    let outcome = crate::archive::erase(&maintenance, &mut erasing, vault).await;
                    reached.extend(outcome.is_ok().then(|| location.identity()));
                    erasing.note(outcome)?;
                }
            }
            erasing.finish(&reached).await
        };
        erased.instrument(info_span!("sealog.erase")).await
    }
}

impl fmt::Debug for Copies {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Copies").finish_non_exhaustive()
    }
}
