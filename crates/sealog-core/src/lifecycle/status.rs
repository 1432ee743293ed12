//! How a log stands.

use std::collections::HashMap;

use sealog_verify::Scope;
use serde::Serialize;

use super::{
    Maintenance, bytes_of_chain, future::FutureEntries, hold::ActiveHold, outbox::OutboxStatus,
};
use crate::{
    DestinationStatus, Origin, Report, Result, Timestamp, Verdict,
    forward::status::destinations,
    marks::{self, Progress},
    read::{self, Pages},
    store::{Filter, Mark},
};

/// How a log stands. It serialises as `status --json` does. Nothing in it has been verified.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// The log's name.
    pub log: String,
    /// What the whole store takes on disk, if it has one.
    pub disk_bytes: Option<u64>,
    /// Each of the log's chains.
    pub chains: Vec<ChainStatus>,
    /// The holds that stand.
    pub holds: Vec<ActiveHold>,
    /// The destinations that entries are forwarded to.
    pub destinations: Vec<DestinationStatus>,
    /// The outbox and the tracked tables, if the database has an outbox.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outbox: Option<OutboxStatus>,
}

/// How one chain stands.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ChainStatus {
    /// Its tenant.
    pub tenant: String,
    /// The number of its last entry.
    pub size: u64,
    /// The number of its oldest entry.
    pub oldest: u64,
    /// When that was recorded.
    pub oldest_recorded: Option<Timestamp>,
    /// About what its entries take on disk, as a size limit counts it.
    pub bytes: u64,
    /// Its last checkpoint in each published place.
    pub published: Vec<Progress>,
    /// Its last cosignature of each witness.
    pub witnessed: Vec<Progress>,
    /// Its last archive in each place.
    pub archived: Vec<Progress>,
    /// Its last verification that was recorded.
    pub verified: Option<Verified>,
    /// Its entries that are recorded in the future, if it has any.
    pub future_entries: Option<FutureEntries>,
}

/// A verification that was recorded.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Verified {
    /// When it began.
    pub time: Timestamp,
    /// The last entry that it checked.
    pub through: u64,
    /// Its verdict, on all that it covered.
    pub verdict: Verdict,
}

const VERDICTS: [(Verdict, &str); 4] = [
    (Verdict::Valid, "valid"),
    (Verdict::Tampered, "tampered"),
    (Verdict::Unproven, "unproven"),
    (Verdict::Empty, "empty"),
];

fn verified(mark: &Mark) -> Option<Verified> {
    let (progress, said) = (Progress::of(mark, marks::VERIFIED)?, mark.value.split(' ').nth(2)?);
    let (verdict, _) = VERDICTS.into_iter().find(|(_, name)| *name == said)?;
    Some(Verified { time: progress.time?, through: progress.through, verdict })
}

impl Maintenance<'_> {
    /// How these tenants stand, or all. It adds up the size of every entry.
    pub async fn status(&self, tenants: &[String]) -> Result<Status> {
        let disk_bytes = self.store.disk_bytes().await?;
        Ok(Status { disk_bytes, ..self.status_of(tenants, true).await? })
    }

    /// The same without sizes in bytes or entries in the future, which take long to find. What it
    /// says of destinations concerns only these tenants.
    pub async fn overview(&self, tenants: &[String]) -> Result<Status> {
        self.status_of(tenants, false).await
    }

    async fn status_of(&self, tenants: &[String], is_full: bool) -> Result<Status> {
        let holds = self.holds(tenants).await?;
        let (mut snapshot, mut chains) = (self.store.snapshot().await?, Vec::new());
        let mut marks = HashMap::<Origin, Vec<Mark>>::new();
        let all = snapshot.marks(None, "").await?;
        let scope = Scope { log: None, tenants: if is_full { Vec::new() } else { tenants.into() } };
        let destinations = destinations(&all, &read::chains(&mut *snapshot, &scope).await?);
        for mark in all {
            marks.entry(mark.origin.clone()).or_default().push(mark);
        }
        for chain in self.chains(&mut *snapshot, tenants).await? {
            let mut marks = marks.remove(&chain.origin).unwrap_or_default();
            marks.sort_by(|a, b| a.name.cmp(&b.name));
            let all = |kind| marks.iter().filter_map(|mark| Progress::of(mark, kind)).collect();
            let oldest = chain.base.size().saturating_add(1);
            let page =
                Pages::new(oldest..=oldest).next(&mut *snapshot, &chain, Filter::NONE).await?;
            let (mut bytes, mut future_entries) = (0, None);
            if is_full {
                bytes = bytes_of_chain(&mut *snapshot, &chain).await?;
                future_entries = FutureEntries::find(&mut *snapshot, &chain, self.now()).await?;
            }
            chains.push(ChainStatus {
                tenant: chain.origin.tenant().into(),
                size: chain.head.size(),
                oldest,
                oldest_recorded: page.and_then(|page| page.get(0)?.recorded()),
                bytes,
                published: all(marks::PUBLISHED),
                witnessed: all(marks::WITNESSED),
                archived: all(marks::ARCHIVED),
                verified: marks.iter().find_map(verified),
                future_entries,
            });
        }
        Ok(Status {
            log: self.log.into(),
            disk_bytes: None,
            chains,
            holds,
            destinations,
            outbox: None,
        })
    }

    /// How each destination stands, which is far less work than the whole status.
    pub async fn destinations(&self) -> Result<Vec<DestinationStatus>> {
        let mut store = self.store.latest().await?;
        Ok(destinations(&store.marks(None, "").await?, &store.chains(None).await?))
    }

    /// Keeps a verification's verdict for each chain that it covered, for the status to show.
    pub async fn record_verification(&self, report: &Report) -> Result<()> {
        let verdict = VERDICTS.into_iter().find(|(verdict, _)| *verdict == report.verdict);
        let (time, verdict) = (report.validated_at, verdict.map_or("", |(_, name)| name));
        let ends = report.chains.iter().map(|chain| {
            (Origin::from(&*chain.origin), chain.to.max(chain.anchored_through.unwrap_or(0)))
        });
        let mark = |(origin, through)| {
            Mark::new(origin, marks::VERIFIED, format!("{through} {time} {verdict}"))
        };
        self.store
            .set_marks(&ends.collect::<HashMap<_, _>>().into_iter().map(mark).collect::<Vec<_>>())
            .await
    }

    /// Stops waiting for, and listing, the witness, place, backup or destination of this name. Tells whether
    /// there was one.
    pub async fn forget(&self, name: &str) -> Result<bool> {
        let mut marks = self.store.latest().await?.marks(None, "").await?;
        marks.retain(|mark| mark.name.split_once(' ').is_some_and(|(_, own)| own == name));
        marks.iter_mut().for_each(|mark| mark.value.clear());
        self.store.set_marks(&marks).await.map(|()| !marks.is_empty())
    }
}
