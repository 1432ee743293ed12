//! Going on after a break: in the damaged chain, or in a successor log. Nothing is hashed again.

use std::collections::{BTreeMap, HashMap};

use super::{
    draft::Draft,
    keys::refuse_retired,
    writer::{Attempt, Settings, Writer},
};
use crate::{
    DEFAULT_TENANT, Error, ErrorKind, Event, Json, Origin,
    ProblemKind::{ChainMissing, ChainShorter, CheckpointMismatch, OtherKey, RetiredKey, Unsigned},
    Receipt, Report, Result, Severity,
    fault::Fault,
    merkle::Frontier,
    store::{Chain, Lock, Locked, Store},
    system,
};

/// Who has looked into the faults of a verification's report, and what they found.
///
/// It covers exactly those faults. Any further damage, even to the same entries, is a new one.
#[derive(Clone, Debug)]
#[must_use]
pub struct Acknowledgement {
    report: Report,
    by: String,
    reason: String,
    only: Vec<u64>,
}

impl Acknowledgement {
    /// Acknowledges each fault in the report that is not acknowledged yet.
    pub fn new(report: &Report, by: impl Into<String>, reason: impl Into<String>) -> Self {
        Self { report: report.clone(), by: by.into(), reason: reason.into(), only: Vec::new() }
    }

    /// Covers only the faults at this entry, and at any other that is named.
    pub fn only(mut self, seq: u64) -> Self {
        self.only.push(seq);
        self
    }

    /// Its faults, by the tenant whose chain records them.
    fn faults(&self) -> Result<BTreeMap<String, Vec<&Fault>>> {
        if self.by.trim().is_empty() || self.reason.trim().is_empty() {
            return Err(Error::invalid("an acknowledgement must say by whom it is, and why"));
        }
        let is_named = |fault: &&Fault| self.only.is_empty() || self.only.contains(&fault.from);
        let mut by_tenant = BTreeMap::<_, Vec<_>>::new();
        for fault in self.report.open_faults.iter().filter(is_named) {
            by_tenant.entry(tenant_of(fault.origin())).or_default().push(fault);
        }
        Ok(by_tenant)
    }

    fn signed_off(&self, event: Event) -> Event {
        event.actor(&self.by).reason(&self.reason).severity(Severity::High)
    }

    fn event(&self, tenant: &str, faults: &[&Fault], tree: Option<Frontier>) -> Result<Event> {
        let faults = faults.iter().map(|fault| fault.to_json()).collect::<Result<Vec<_>>>()?;
        let frontier = tree.map(|tree| ("frontier", system::hashes(tree.hashes())));
        let members = [("faults", Json::array(faults))].into_iter().chain(frontier);
        system::event(system::ACKNOWLEDGE, tenant, members).map(|event| self.signed_off(event))
    }
}

/// The tenant that answers for a chain; the default one, if a forger made up the name.
fn tenant_of(origin: Option<Origin>) -> String {
    let tenant = origin.map(|origin| origin.tenant().into_owned());
    let is_valid = |tenant: &String| Event::new("x").tenant(tenant).validate(usize::MAX).is_ok();
    tenant.filter(is_valid).unwrap_or_else(|| DEFAULT_TENANT.into())
}

impl Writer {
    /// Records the acknowledgement at the end of each chain that it concerns, in one commit.
    pub async fn acknowledge(
        &self,
        store: &dyn Store,
        acknowledgement: &Acknowledgement,
    ) -> Result<Vec<Receipt>> {
        let mut faults = acknowledgement.faults()?;
        let is_own = |fault: &Fault| fault.origin().is_some_and(|origin| origin.log() == self.log);
        for list in faults.values_mut() {
            // The new entry's signature will cover those.
            list.retain(|fault| !(is_own(fault) && fault.is(&[Unsigned, OtherKey, RetiredKey])));
        }
        faults.retain(|_, list| !list.is_empty());
        let forks = [ChainShorter, ChainMissing, CheckpointMismatch];
        if let Some(fork) = faults.values().flatten().find(|f| is_own(f) && f.is(&forks)) {
            let message = format!(
                "{} no longer has the history that a checkpoint states. Going on there would give \
                 it two, so start a successor log",
                fork.key.origin
            );
            return Err(Error::new(ErrorKind::Forked, message));
        } else if faults.is_empty() {
            return Ok(Vec::new());
        }

        let origin = |tenant: &String| Origin::new(&self.log, tenant);
        let mut origins: Vec<_> = faults.keys().map(origin).collect();
        origins.sort_unstable();
        let locked = store.begin(&Lock::new(&origins)).await?;
        let heads: HashMap<_, _> = locked.chains.iter().map(|c| (&c.origin, &c.head)).collect();
        let drafts = faults.iter().map(|(tenant, faults)| {
            // The commit checks this head before it signs anything.
            let tree = heads.get(&origin(tenant)).and_then(|head| Some(head.tree()?.0));
            Ok(self.draft_own(acknowledgement.event(tenant, faults, tree)?))
        });
        let drafts = drafts.collect::<Result<Vec<_>>>()?;
        self.commit(locked, &[&drafts], Attempt::First).await?.pop().unwrap_or(Ok(Vec::new()))
    }

    /// Ends the store's log as it is, and starts the one that `settings` names in its place.
    pub async fn start_successor(
        store: &dyn Store,
        settings: Settings,
        acknowledgement: &Acknowledgement,
    ) -> Result<()> {
        let faults = acknowledgement.faults()?;
        let writer = Self::new(store, settings.proposed_name()?, settings)?;
        let (logs, chains) = {
            let mut snapshot = store.snapshot().await?;
            (snapshot.logs().await?, snapshot.chains(None).await?)
        };
        let old = logs.iter().find(|log| log.is_written).map(|log| log.name.as_str());
        let old = old.ok_or_else(|| Error::invalid("the store has no log to go on from"))?;
        let given = &acknowledgement.report.given;
        let given_logs = given.iter().map(|checkpoint| checkpoint.origin().log());
        if logs.iter().map(|log| &*log.name).chain(given_logs).any(|name| name == writer.log) {
            let name = &writer.log;
            return Err(Error::invalid(format!(
                "{name} has been used; a successor needs a new name"
            )));
        }
        let keys = writer.keys();
        refuse_retired(&logs, keys.verifier())?;
        let heads = chains.iter().filter_map(|chain| chain.checkpoint().ok());
        let heads: Vec<_> = heads.filter(|head| head.origin().log() == old).collect();
        if keys.signer.is_none() && heads.iter().any(|head| !head.note().signatures.is_empty()) {
            let message = format!("{old} is signed, so its successor needs a signing key");
            return Err(Error::new(ErrorKind::Signing, message));
        }

        // For each tenant, the head that is in the store and the largest checkpoint kept elsewhere.
        let mut cited: BTreeMap<_, BTreeMap<_, _>> =
            faults.keys().map(|tenant| (tenant.clone(), BTreeMap::new())).collect();
        let kept = given.iter().filter(|checkpoint| checkpoint.origin().log() == old);
        for (name, note) in heads.iter().map(|h| ("head", h)).chain(kept.map(|k| ("checkpoint", k)))
        {
            let members = cited.entry(tenant_of(Some(note.origin().clone()))).or_default();
            members.insert(name, Json::string(note.as_str()));
        }
        if cited.is_empty() {
            cited.insert(DEFAULT_TENANT.into(), BTreeMap::new());
        }
        let mut drafts = Vec::<Draft>::new();
        for (tenant, mut members) in cited {
            members.insert("log", Json::string(old));
            let first = system::event(system::SUCCESSOR, &tenant, members)?;
            drafts.push(writer.draft_own(acknowledgement.signed_off(first)));
            if let Some(faults) = faults.get(&tenant) {
                drafts.push(writer.draft_own(acknowledgement.event(&tenant, faults, None)?));
            }
        }

        let origins = writer.origins(&[&drafts]);
        let mut locked = store.begin(&Lock { whole_log: true, ..Lock::new(&origins) }).await?;
        check_unchanged(&mut locked, old, &chains).await?;
        locked.transaction.start_log(&writer.log).await?;
        writer.commit_whole(locked, &drafts, None).await
    }
}

/// The successor must cite the heads at which the old log ends.
async fn check_unchanged(locked: &mut Locked<'_>, old: &str, before: &[Chain]) -> Result<()> {
    let sizes = |chains: &[Chain]| -> HashMap<_, _> {
        chains.iter().map(|chain| (chain.origin.clone(), chain.head.size())).collect()
    };
    let logs = locked.transaction.logs().await?;
    if logs.iter().any(|log| log.is_written && log.name == old)
        && sizes(&locked.transaction.chains(None).await?) == sizes(before)
    {
        return Ok(());
    }
    let message = format!("{old} is still being written; stop its writers, and try again");
    Err(Error::new(ErrorKind::Busy, message))
}
