//! A handle that is confined to one tenant.

use std::sync::Arc;

use sealog_core::{
    ActiveHold, Checkpoint, ConsistencyProof, Count, CountBy, Entry, Erase, EraseReport, Event,
    Export, Hold, InclusionProof, Prune, PruneReport, Query, Receipt, Release, Report, Result,
    Status, Verify,
    internal::Bind,
    store::{Join, Store},
};
use tokio::io::AsyncWrite;

use crate::{AuditLog, Entries};

/// One tenant's view of a log, from [`AuditLog::tenant`].
///
/// Each method does what the same one of [`AuditLog`] does, and fails as it does. An event, query
/// or verification that names another tenant fails with
/// [`WrongTenant`](crate::ErrorKind::WrongTenant).
#[derive(Clone, Debug)]
pub struct TenantLog {
    log: AuditLog,
    tenant: Arc<str>,
}

impl TenantLog {
    pub(crate) fn new(log: AuditLog, tenant: &str) -> Self {
        Self { log, tenant: tenant.into() }
    }

    /// The tenant that it is bound to.
    pub fn tenant(&self) -> &str {
        &self.tenant
    }

    fn bind_all(&self, events: impl IntoIterator<Item = impl Into<Event>>) -> Result<Vec<Event>> {
        events.into_iter().map(|event| event.into().bind(&self.tenant)).collect()
    }

    /// Records an event.
    pub async fn append(&self, event: impl Into<Event>) -> Result<Receipt> {
        self.log.append(event.into().bind(&self.tenant)?).await
    }

    /// Records all of the events or none.
    pub async fn append_batch(
        &self,
        events: impl IntoIterator<Item = impl Into<Event>>,
    ) -> Result<Vec<Receipt>> {
        self.log.append_batch(self.bind_all(events)?).await
    }

    /// Records an event inside the caller's transaction.
    pub async fn append_in<S: Store>(
        &self,
        transaction: &mut impl Join<S>,
        event: impl Into<Event>,
    ) -> Result<Receipt> {
        self.log.append_in(transaction, event.into().bind(&self.tenant)?).await
    }

    /// Records several events inside the caller's transaction.
    pub async fn append_batch_in<S: Store>(
        &self,
        transaction: &mut impl Join<S>,
        events: impl IntoIterator<Item = impl Into<Event>>,
    ) -> Result<Vec<Receipt>> {
        self.log.append_batch_in(transaction, self.bind_all(events)?).await
    }

    /// Streams the tenant's entries that match.
    pub fn query(&self, query: Query) -> Entries {
        query
            .bind(&self.tenant)
            .map_or_else(|error| Entries::new(Err(error)), |query| self.log.query(query))
    }

    /// Counts the tenant's entries that match.
    pub async fn count(&self, query: Query) -> Result<u64> {
        self.log.count(query.bind(&self.tenant)?).await
    }

    /// Counts them by groups.
    pub async fn count_by(&self, query: Query, by: impl Into<CountBy>) -> Result<Vec<Count>> {
        self.log.count_by(query.bind(&self.tenant)?, by).await
    }

    /// The tenant's entry with this id.
    pub async fn get(&self, id: &str) -> Result<Option<Entry>> {
        let in_own_log = Some(self.log.name()).filter(|name| !name.is_empty());
        let query = in_own_log.into_iter().fold(Query::new().id(id).limit(1), Query::log);
        self.query(query).next().await.transpose()
    }

    /// The tenant's checkpoint, if it has entries.
    pub async fn checkpoint(&self) -> Result<Option<Checkpoint>> {
        self.log.checkpoint_of(&self.tenant).await
    }

    /// Proves an entry against the tenant's present checkpoint.
    pub async fn prove(&self, seq: u64) -> Result<InclusionProof> {
        self.log.prove_of(&self.tenant, seq).await
    }

    /// Proves an entry against an earlier checkpoint of the tenant.
    pub async fn prove_at(&self, seq: u64, checkpoint: &Checkpoint) -> Result<InclusionProof> {
        self.log.prove_at(seq, &checkpoint.clone().bind(&self.tenant)?).await
    }

    /// Proves that the tenant's chain goes on from `old`.
    pub async fn prove_consistency(
        &self,
        old: &Checkpoint,
        new: Option<&Checkpoint>,
    ) -> Result<ConsistencyProof> {
        self.log.prove_consistency(&old.clone().bind(&self.tenant)?, new).await
    }

    /// Exports the tenant's entries.
    pub async fn export(
        &self,
        what: impl Into<Export>,
        out: impl AsyncWrite + Send + Unpin,
    ) -> Result<u64> {
        self.log.export(what.into().bind(&self.tenant)?, out).await
    }

    /// Prunes the tenant's chain.
    pub async fn prune(&self, prune: impl Into<Prune>) -> Result<PruneReport> {
        self.log.prune(prune.into().bind(&self.tenant)?).await
    }

    /// Erases a person from the tenant's chain.
    pub async fn erase(&self, erase: Erase) -> Result<EraseReport> {
        self.log.erase(erase.bind(&self.tenant)?).await
    }

    /// Places a hold that reaches only this tenant.
    pub async fn place_hold(&self, hold: Hold) -> Result<Receipt> {
        self.log.place_hold(hold.bind(&self.tenant)?).await
    }

    /// Releases a hold that reaches only this tenant.
    pub async fn release_hold(&self, release: Release) -> Result<Receipt> {
        let maintenance = self.log.shared().maintenance();
        maintenance.release_hold(&[self.tenant().into()], release).await
    }

    /// The holds that reach only this tenant.
    pub async fn holds(&self) -> Result<Vec<ActiveHold>> {
        let mut holds = self.log.shared().maintenance().holds(&[self.tenant().into()]).await?;
        holds.retain(|hold| hold.tenant.is_some());
        Ok(holds)
    }

    /// How the tenant's chain stands.
    pub async fn status(&self) -> Result<Status> {
        let mut status = self.log.shared().maintenance().status(&[self.tenant().into()]).await?;
        status.holds.retain(|hold| hold.tenant.is_some());
        Ok(status)
    }

    /// Verifies the tenant's chain.
    pub async fn verify(&self, options: Verify) -> Result<Report> {
        self.log.verify(options.bind(&self.tenant)?).await
    }
}
