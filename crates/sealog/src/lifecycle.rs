//! Looking after a log: holds, pruning, and how it stands.

use std::time::Duration;

use sealog_core::{
    ActiveHold, Error, Hold, Prune, PruneReport, Receipt, Release, Report, Result, Retention,
    Status, internal::Maintenance,
};

use tracing::{Instrument, info_span};

use crate::{
    AuditLog,
    background::{Handler, Shared, Shutdown},
    clock_guard::{ClockGuard, Readings},
};

impl AuditLog {
    /// Removes the oldest entries that are due, and records that in `sealog.prune` entries. It takes
    /// a [`Retention`] or a [`Prune`].
    ///
    /// It first publishes, where that is set up, and verifies what it removes. It stops at a hold,
    /// at the last checkpoint that a witness or published place has, and at what a destination has
    /// not had.
    ///
    /// # Errors
    /// [`Unsupported`](crate::ErrorKind::Unsupported) on the ring, or the store's error. Each step
    /// is whole, so calling it again goes on. What concerns one chain is in the report.
    pub async fn prune(&self, prune: impl Into<Prune>) -> Result<PruneReport> {
        let shared = self.shared();
        shared
            .prune(&shared.maintenance(), prune.into())
            .instrument(info_span!("sealog.prune"))
            .await
    }

    /// Places a legal hold. The receipt's id is the hold's.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) without a reason,
    /// [`Unsupported`](crate::ErrorKind::Unsupported) on the ring, or as [`append`](Self::append).
    pub async fn place_hold(&self, hold: Hold) -> Result<Receipt> {
        self.shared().maintenance().place_hold(&hold).await
    }

    /// Releases a hold, and records by whom and why.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if no such hold stands, or as
    /// [`append`](Self::append).
    pub async fn release_hold(&self, release: Release) -> Result<Receipt> {
        self.shared().maintenance().release_hold(&[], release).await
    }

    /// The holds that stand.
    ///
    /// # Errors
    /// If the store fails.
    pub async fn holds(&self) -> Result<Vec<ActiveHold>> {
        self.shared().maintenance().holds(&[]).await
    }

    /// How each chain stands. It adds up the size of every entry.
    ///
    /// # Errors
    /// If the store fails.
    pub async fn status(&self) -> Result<Status> {
        #[cfg_attr(not(any(feature = "postgres", feature = "sqlite")), expect(unused_mut))]
        let mut status = self.shared().maintenance().status(&[]).await?;
        #[cfg(any(feature = "postgres", feature = "sqlite"))]
        match self.outbox_status().await {
            Ok(outbox) => status.outbox = outbox,
            // A role that may read the log may have no access to the outbox.
            Err(error) => tracing::warn!(%error, "the status leaves out the outbox"),
        }
        Ok(status)
    }

    /// Keeps a report's verdict for [`status`](Self::status) to show, as a
    /// [`Monitor`](crate::Monitor) does.
    ///
    /// # Errors
    /// If the store cannot be written.
    pub async fn record_verification(&self, report: &Report) -> Result<()> {
        self.shared().maintenance().record_verification(report).await
    }

    /// Stops waiting for, and listing, a witness, place, backup or destination that is no longer in
    /// use. It takes the name that the status shows, and tells whether there was one.
    ///
    /// # Errors
    /// If the store cannot be written.
    pub async fn forget(&self, name: &str) -> Result<bool> {
        self.shared().maintenance().forget(name).await
    }
}

impl Shared {
    async fn prune(&self, maintenance: &Maintenance<'_>, prune: Prune) -> Result<PruneReport> {
        self.publish_first(prune.is_dry_run()).await?;
        let (mut pruning, chains) = maintenance.pruning(prune).await?;
        for (origin, due) in chains {
            pruning.chain(&origin, due).await?;
        }
        Ok(pruning.finish().await)
    }

    /// Starts work that goes by a time which the guard has checked, so that a jump of the clock in
    /// mid-sweep changes nothing.
    async fn at_checked_time(&self, guard: &mut ClockGuard) -> Result<Maintenance<'_>> {
        let mut maintenance = self.maintenance();
        if let Some(monotonic) = maintenance.writer.and_then(|writer| writer.monotonic()) {
            let wall = maintenance.now();
            guard.check(Readings { wall, monotonic, store: self.store.now().await? })?;
            maintenance.checked_time = Some(wall);
        }
        Ok(maintenance)
    }

    /// What cannot be published is not pruned either: a removal would look like a fork later.
    #[cfg_attr(not(feature = "publish"), expect(unused_variables))]
    pub(crate) async fn publish_first(&self, is_dry_run: bool) -> Result<()> {
        #[cfg(feature = "publish")]
        if let Some(publication) = self.publication.clone().filter(|_| !is_dry_run) {
            let mut publisher =
                crate::publish::Publisher::new(publication, self.clone()).reusing_cosignatures();
            if let Some(problem) = publisher.round().await?.problems.first() {
                let message = format!("nothing is pruned until the log is published: {problem}");
                return Err(Error::new(problem.kind(), message));
            }
        }
        Ok(())
    }
}

/// What the background does to keep the store in bounds.
#[derive(Clone)]
pub(crate) struct Sweep {
    pub(crate) retention: Option<Retention>,
    #[cfg(feature = "archive")]
    pub(crate) archiving: Option<crate::Archiving>,
    pub(crate) interval: Duration,
    pub(crate) on_problem: Option<Handler<Error>>,
}

impl Default for Sweep {
    fn default() -> Self {
        Self {
            retention: None,
            #[cfg(feature = "archive")]
            archiving: None,
            interval: Duration::from_hours(1),
            on_problem: None,
        }
    }
}

impl Sweep {
    pub(crate) fn is_set_up(&self) -> bool {
        #[cfg(feature = "archive")]
        if self.archiving.is_some() {
            return true;
        }
        self.retention.is_some()
    }

    pub(crate) async fn run(self, shared: Shared, mut shutdown: Shutdown) {
        let mut guard = ClockGuard::default();
        // Each step is a transaction, so the log's end may cut it short anywhere.
        while let Some(swept) = shutdown
            .unless_ending(self.once(&shared, &mut guard).instrument(info_span!("sealog.sweep")))
            .await
        {
            let report = swept.unwrap_or_else(|error| {
                let mut failed = PruneReport::default();
                failed.problems.push(error);
                failed
            });
            for chain in &report.chains {
                if let Some(kept_by) = &chain.kept_by {
                    let tenant = &chain.tenant;
                    tracing::warn!(?tenant, "audit entries that are due are kept by {kept_by}");
                }
            }
            report.future_entries.iter().for_each(|entries| tracing::warn!("{entries}"));
            for error in &report.problems {
                tracing::error!(%error, "the audit log's sweep is not complete");
                self.on_problem.iter().for_each(|handler| handler.tell(error));
            }
            if !shutdown.pause(self.interval).await {
                return;
            }
        }
    }

    async fn once(&self, shared: &Shared, guard: &mut ClockGuard) -> Result<PruneReport> {
        let maintenance = shared.at_checked_time(guard).await?;
        #[cfg(feature = "archive")]
        if let Some(archiving) = &self.archiving {
            let archived = crate::archive::create(&maintenance, archiving).await?;
            shared.publish_first(false).await?;
            let mut purged =
                crate::archive::purge(&maintenance, archiving, self.retention.clone()).await?;
            purged.problems.extend(archived.problems);
            return Ok(purged);
        }
        shared.prune(&maintenance, self.retention.clone().unwrap_or_default().into()).await
    }
}
