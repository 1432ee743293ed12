//! Runs the drain: once, in the background, and before an erasure.

use std::time::Duration;

use sealog_core::{EraseReport, Result, internal::Writer};
use sealog_track::{DrainReport, internal::Outbox};
use tracing::{Instrument, debug_span};

use crate::{
    background::{Shared, Shutdown, announce},
    meter,
};

/// A drain that keeps failing says so this often.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(5);

impl Shared {
    /// Gives `None` if the database has no outbox.
    pub(super) async fn drain(
        &self,
        outbox: &Outbox<'_>,
        writer: &Writer,
    ) -> Result<Option<DrainReport>> {
        let on_commit = |entries| {
            announce(&self.commits);
            self.indexing.note_appended(entries);
            meter::appended(entries);
        };
        let drained =
            outbox.drain(writer, on_commit).instrument(debug_span!("sealog.drain")).await?;
        if let Some(DrainReport { invalid: rows @ 1.., .. }) = drained {
            tracing::warn!(rows, "rows of the outbox were not valid events; see outbox.invalid");
        }
        Ok(drained)
    }

    /// Drains at an interval, and once more when the log ends. An outbox may be made at any time.
    pub(crate) async fn keep_draining(self, interval: Duration, mut shutdown: Shutdown) {
        let (Ok(outbox), Some(writer)) = (Outbox::of(&*self.store), &self.writer) else { return };
        loop {
            let is_last = shutdown.is_ending();
            let drained = self.drain(&outbox, writer).await;
            if let Err(error) = &drained {
                tracing::error!(%error, "the audit log's outbox is not drained; its rows stay there");
            }
            if is_last {
                return;
            }
            let pause = if drained.is_ok() { interval } else { interval.max(PAUSE_AFTER_FAILURE) };
            shutdown.pause(pause).await;
            // Just before a drain, the oldest row is at its oldest.
            if cfg!(feature = "metrics")
                && let Ok(Some(status)) = outbox.status(false).await
            {
                meter::outbox(&status);
            }
        }
    }

    /// An erasure finds only entries, so the rows that are waiting become entries first. Gives a
    /// report of what could not be done.
    pub(crate) async fn drain_before_erasing(&self, is_dry_run: bool) -> EraseReport {
        let mut report = EraseReport::default();
        let Ok(outbox) = Outbox::of(&*self.store) else { return report };
        let waiting = match self.writer.as_ref().filter(|_| !is_dry_run) {
            Some(writer) => self.drain(&outbox, writer).await.map(|_| 0),
            None => outbox.status(false).await.map(|status| status.map_or(0, |one| one.waiting)),
        };
        match waiting {
            Ok(waiting) => report.waiting = waiting,
            Err(error) => {
                let message = format!("the rows that wait in the outbox were not reached: {error}");
                report.problems.push(sealog_core::Error::new(error.kind(), message));
            }
        }
        report
    }
}
