//! Moves closed months out of the store, into files that verify with it as one history.

mod create;
mod erase;
mod expire;
mod history;
mod purge;
mod query;
mod read_back;

use std::{
    ops::{Bound, RangeBounds},
    time::Duration,
};

use sealog_archive::{
    Storage,
    internal::{Vault, is_in_cold_storage},
};
use sealog_core::{Error, ErrorKind, Manifest, PruneReport, Report, Result, Retention, Verify};

pub(crate) use self::{create::create, erase::erase, purge::purge};
pub use self::{
    expire::{Expiry, ExpiryReport},
    query::Archives,
};
use crate::AuditLog;

/// What to archive, where, and when its entries then leave the store.
#[derive(Clone, Debug)]
#[must_use]
pub struct Archiving {
    pub(crate) location: Storage,
    months_back: u32,
    range: Option<(Bound<u64>, Bound<u64>)>,
    month: Option<(u16, u8)>,
    tenants: Vec<String>,
    by: Option<String>,
    label: Option<String>,
    /// `None` to keep them.
    wait: Option<Duration>,
    dry_run: bool,
}

impl Archiving {
    /// Every month up to the one before last, with its entries purged a day later.
    pub fn to(location: Storage) -> Self {
        Self {
            location,
            months_back: 2,
            range: None,
            month: None,
            tenants: Vec::new(),
            by: None,
            label: None,
            wait: Some(Duration::from_hours(24)),
            dry_run: false,
        }
    }

    /// Archives the UTC months that are at least so many before the present one, and at least 1.
    pub fn months_back(mut self, months: u32) -> Self {
        self.months_back = months.max(1);
        self
    }

    /// Archives the entries with these numbers instead, whatever their months: the default
    /// tenant's, unless another is named.
    pub fn range(mut self, seqs: impl RangeBounds<u64>) -> Self {
        self.range = Some((seqs.start_bound().cloned(), seqs.end_bound().cloned()));
        self
    }

    /// Archives only the entries that were recorded in this UTC month, such as `(2026, 3)`, whatever
    /// [`months_back`](Self::months_back) says. The month must have ended.
    pub fn month(mut self, year: u16, month: u8) -> Self {
        self.month = Some((year, month));
        self
    }

    /// Covers only this tenant, and any other that is named.
    pub fn tenant(mut self, tenant: impl Into<String>) -> Self {
        self.tenants.push(tenant.into());
        self
    }

    /// Says in each manifest who made it. Unlike an entry's actor, that cannot be erased.
    pub fn by(mut self, who: impl Into<String>) -> Self {
        self.by = Some(who.into());
        self
    }

    /// Names in each manifest the policy that it is kept under, such as `SOX-7y`.
    pub fn label(mut self, label: impl Into<String>) -> Self {
        self.label = Some(label.into());
        self
    }

    /// How long an archive must have existed before its entries are purged.
    pub fn purge_after(mut self, wait: Duration) -> Self {
        self.wait = Some(wait);
        self
    }

    /// Never purges.
    pub fn keep_entries(mut self) -> Self {
        self.wait = None;
        self
    }

    /// Only says what would be archived or purged.
    pub fn dry_run(mut self) -> Self {
        self.dry_run = true;
        self
    }

    fn scope(&self) -> Vec<String> {
        match self.range.is_some() && self.tenants.is_empty() {
            true => vec![sealog_core::DEFAULT_TENANT.into()],
            false => self.tenants.clone(),
        }
    }
}

/// What an archiving wrote, or would write.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
#[must_use = "a report can say that the log was tampered with"]
pub struct ArchiveReport {
    /// The new archives.
    pub archives: Vec<Manifest>,
    /// What could not be done; the rest was, and running it again goes on from there.
    pub problems: Vec<Error>,
}

impl ArchiveReport {
    /// Whether every archive that was due is written.
    #[must_use]
    pub fn is_complete(&self) -> bool {
        self.problems.is_empty()
    }
}

/// Whether the next chain would fail in the same way.
fn concerns_all(error: &Error) -> bool {
    use ErrorKind::{Closed, Io, ReadOnly, Remote, Store, Unsupported};
    matches!(error.kind(), Closed | Io | ReadOnly | Remote | Store | Unsupported)
        && !is_in_cold_storage(error)
}

impl AuditLog {
    /// Writes the archives that are due, and those that were missed. It removes nothing.
    ///
    /// Each is verified in the store, written, read back and verified again, and only then gets its
    /// manifest and its `sealog.archive` entry.
    ///
    /// # Errors
    /// Only if the store cannot be read, or a [`month`](Archiving::month) is none that has ended.
    /// What else fails is in the report.
    pub async fn archive(&self, archiving: &Archiving) -> Result<ArchiveReport> {
        create(&self.shared().maintenance(), archiving).await
    }

    /// Prunes the entries whose archives have waited long enough, each once it has been read back
    /// and verified again. With a retention, only those that have also expired.
    ///
    /// # Errors
    /// As [`prune`](Self::prune).
    pub async fn purge_archived(
        &self,
        archiving: &Archiving,
        retention: Option<Retention>,
    ) -> Result<PruneReport> {
        self.shared().publish_first(archiving.dry_run).await?;
        purge(&self.shared().maintenance(), archiving, retention).await
    }

    /// Verifies the archives in a location and the store as one history, and names each archive that
    /// is missing or altered.
    ///
    /// # Errors
    /// Only if the location or the store cannot be read.
    pub async fn verify_with_archives(
        &self,
        location: &Storage,
        options: Verify,
    ) -> Result<Report> {
        self.verify_with_archives_in(std::slice::from_ref(location), options).await
    }

    /// Like [`verify_with_archives`](Self::verify_with_archives), for archives in several locations.
    ///
    /// # Errors
    /// Only if a location or the store cannot be read.
    pub async fn verify_with_archives_in(
        &self,
        locations: &[Storage],
        options: Verify,
    ) -> Result<Report> {
        history::verify(self.store(), locations, options).await
    }

    /// Deletes each chain's oldest archives in a location, and first records that in a
    /// `sealog.expire` entry, so that the history still verifies. It stops at a hold.
    ///
    /// # Errors
    /// Only if the store or the location cannot be read. What else fails is in the report, and
    /// calling it again goes on from there.
    pub async fn expire_archives(
        &self,
        location: &Storage,
        expiry: Expiry,
    ) -> Result<ExpiryReport> {
        expire::expire(&self.shared().maintenance(), Vault(location), &expiry).await
    }
}
