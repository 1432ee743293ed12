//! Appending to and searching many tenants, beside the same work in one tenant.

use std::{path::Path, time::Duration};

use anyhow::{Context, Result, ensure};
use sealog::{AuditLog, Field, Query, SigningKey, Verify};

use crate::{
    appending::{self, EACH_TASK, ROUNDS, TASKS, crowd, fill},
    baseline::{self, Floor},
    postgres,
    table::{self, Target, latencies, rate, timed},
    workload::{self, MANY_TENANTS},
};

pub async fn run(folder: &Path, key: &SigningKey, entries: u64) -> Result<()> {
    let folder = tempfile::tempdir_in(folder)?;
    let open = async |name: &str| appending::open(&folder.path().join(name), key).await;
    let logs = [open("one.db").await?, open("many.db").await?];
    let floor = Floor::create(&folder.path().join("floor.db")).await?;
    compare("SQLite", logs, Some(floor), key, entries).await?;
    if postgres::drop_schemas(&["one", "many"]).await? {
        let logs = [postgres::open("one", key).await?, postgres::open("many", key).await?];
        compare("Postgres", logs, None, key, entries.min(300_000)).await?;
        postgres::drop_schemas(&["one", "many"]).await?;
    }
    Ok(())
}

/// Tells how many events each log then has.
async fn appends(store: &str, logs: &[AuditLog; 2], mut floor: Option<Floor>) -> Result<u64> {
    let (rows, mut floor_time) = (baseline::rows(TASKS.into()).await?, Duration::ZERO);
    let (mut totals, mut times) = ([Duration::ZERO; 2], [Vec::new(), Vec::new()]);
    for round in 0..ROUNDS {
        for (side, tenants) in [1, MANY_TENANTS].into_iter().enumerate() {
            let tasks = round * TASKS..(round + 1) * TASKS;
            let (time, each) = timed(crowd(&logs[side], tasks, tenants)).await?;
            totals[side] += time;
            times[side].extend(each);
        }
        for _ in 0..EACH_TASK {
            let Some(floor) = &mut floor else { break };
            floor_time += timed(floor.insert(&rows, MANY_TENANTS)).await?.0;
        }
    }
    let appended = times[0].len() as u64;
    let [one, many] = totals.map(|total| total / appended as u32);
    let also = format!("{} against {}; {}", rate(many), rate(one), latencies(&mut times[1]));
    let work = format!("{store}, 256 tasks, {MANY_TENANTS} tenants");
    table::row(&work, many, one, &Target::RateAtLeast(0.6), &also);
    if let Some(floor) = floor {
        let (work, least) =
            ("SQLite alone, with a head for each of those tenants", floor_time / appended as u32);
        table::row(work, least, one, &Target::None, &rate(least));
        floor.close().await?;
    }
    Ok(appended)
}

async fn compare(
    store: &str,
    logs: [AuditLog; 2],
    floor: Option<Floor>,
    key: &SigningKey,
    entries: u64,
) -> Result<()> {
    let appended = appends(store, &logs, floor).await?;
    let entries = entries.max(appended);
    let mut verifying = Vec::new();
    for (log, tenants) in logs.iter().zip([1, MANY_TENANTS]) {
        fill(log, appended..entries, tenants).await?;
        let (time, report) =
            timed(async { Ok(log.verify(Verify::new().key(key.public_key())).await?) }).await?;
        ensure!(report.is_valid() && report.entries == entries, "{report}");
        verifying.push(time);
    }
    let work = format!("{store}, verify {entries} in {MANY_TENANTS} tenants");
    table::row(&work, verifying[1], verifying[0], &Target::None, "");
    searches(store, &logs, entries).await?;
    for log in logs {
        log.shutdown().await?;
    }
    Ok(())
}

async fn searches(store: &str, logs: &[AuditLog; 2], entries: u64) -> Result<()> {
    let (late, event) = (entries * 9 / 10, workload::event(entries * 9 / 10));
    let like = |field| Some(Query::new().with(field, event.get(field)?));
    for (name, query) in [
        ("the newest", Some(Query::new().newest_first())),
        ("the newest of an actor", like(Field::ActorId).map(Query::newest_first)),
        ("a common value", like(Field::Source)),
        ("actor", like(Field::ActorId)),
        ("resource", like(Field::ResourceId)),
        ("correlation id", like(Field::CorrelationId)),
        ("time", Some(Query::new().since(workload::time(late)).until(workload::time(late + 3600)))),
    ] {
        let query = query.context("the workload lacks a field")?.limit(100);
        let (mut times, mut hits) = ([Vec::new(), Vec::new()], [0; 2]);
        for side in [0, 1].repeat(15) {
            let (time, found) =
                timed(async { Ok(logs[side].query(query.clone()).into_vec().await?) }).await?;
            times[side].push(time);
            hits[side] = found.len();
        }
        ensure!(hits[0] > 0 && hits[0] == hits[1], "by {name}, the logs give {hits:?} entries");
        let [one, many] = times.map(|mut times| table::median(&mut times));
        let work = format!("{store}, first 100 of {entries} by {name}, {MANY_TENANTS} tenants");
        table::row(&work, many, one, &Target::TimeAtMost(3.0), &format!("{} found", hits[0]));
    }
    Ok(())
}
