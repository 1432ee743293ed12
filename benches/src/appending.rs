//! Appending to SQLite. Sealog and its baseline take turns, so that both see the same disk.

use std::{fs, ops::Range, path::Path, time::Duration};

use anyhow::Result;
use sealog::{AuditLog, Event, SigningKey, SqliteStore, store::Store};

use crate::{
    baseline::{self, Bare, Floor, Indexed},
    table::{self, Target, latencies, rate, timed},
    workload,
};

pub const LARGE_LOG: &str = "large.db";
pub const ROUNDS: u32 = 10;
pub const SINGLES: u32 = 1000;
pub const TASKS: u32 = 256;
pub const EACH_TASK: u32 = 80;
pub const BATCH: u64 = 1000;
pub const MILLION: u64 = 1_000_000;

pub async fn open(path: &Path, key: &SigningKey) -> Result<AuditLog> {
    Ok(AuditLog::builder(SqliteStore::open(path).await?).signer(key.clone()).open().await?)
}

/// How long each append took.
pub async fn one_by_one(
    log: AuditLog,
    first: u32,
    count: u32,
    tenants: u32,
) -> Result<Vec<Duration>> {
    let mut times = Vec::new();
    for number in first..first + count {
        let append = async { Ok(log.append(workload::event_among(number.into(), tenants)).await?) };
        times.push(timed(append).await?.0);
    }
    Ok(times)
}

/// Runs these tasks at once, each awaiting its receipts. Gives how long each append took.
pub async fn crowd(log: &AuditLog, tasks: Range<u32>, tenants: u32) -> Result<Vec<Duration>> {
    let tasks = tasks.map(|task| one_by_one(log.clone(), task * EACH_TASK, EACH_TASK, tenants));
    let outcomes = tasks.collect::<tokio::task::JoinSet<_>>().join_all().await;
    Ok(outcomes.into_iter().collect::<Result<Vec<_>>>()?.concat())
}

pub async fn commits(folder: &Path, key: &SigningKey) -> Result<()> {
    let (alone, crowded) =
        (open(&folder.join("alone.db"), key).await?, open(&folder.join("crowd.db"), key).await?);
    let mut plain = Indexed::create(&folder.join("plain.db")).await?;
    let rows = baseline::rows((ROUNDS * SINGLES).into()).await?;
    let (mut plain_time, mut crowd_time) = (Duration::ZERO, Duration::ZERO);
    let (mut alone_times, mut crowd_times) = (Vec::new(), Vec::new());
    for (round, rows) in (0..).zip(rows.chunks(SINGLES as usize)) {
        for row in rows {
            plain_time += timed(plain.insert(row)).await?.0;
        }
        alone_times
            .extend(tokio::spawn(one_by_one(alone.clone(), round * SINGLES, SINGLES, 1)).await??);
        let (time, times) = timed(crowd(&crowded, round * TASKS..(round + 1) * TASKS, 1)).await?;
        crowd_time += time;
        crowd_times.extend(times);
    }
    let plain = plain_time / (ROUNDS * SINGLES);
    let alone_time = alone_times.iter().sum();
    for (work, time, mut times, target) in [
        ("SQLite, one writer", alone_time, alone_times, 0.6),
        ("SQLite, 256 tasks", crowd_time, crowd_times, 8.0),
    ] {
        let each = time / times.len() as u32;
        table::row(
            work,
            each,
            plain,
            &Target::RateAtLeast(target),
            &format!("{}; {}", rate(each), latencies(&mut times)),
        );
    }
    alone.shutdown().await?;
    Ok(crowded.shutdown().await?)
}

/// Leaves the large log that the reading benchmarks use.
pub async fn bulk(folder: &Path, key: &SigningKey, entries: u64) -> Result<AuditLog> {
    let (path, work) = (folder.join(LARGE_LOG), format!("SQLite, {entries} events in batches"));
    batches(&path, key, entries, workload::event, (&work, &Target::RateAtLeast(0.5))).await?;
    open(&path, key).await
}

pub async fn random_ids(folder: &Path, key: &SigningKey, entries: u64) -> Result<()> {
    let (path, work) = (folder.join("random.db"), format!("SQLite, {entries} with random ids"));
    let event = |number| workload::event(number).id(format!("{:032x}", rand::random::<u128>()));
    batches(&path, key, entries, event, (&work, &Target::None)).await?;
    Ok(fs::remove_file(path)?)
}

async fn batches(
    path: &Path,
    key: &SigningKey,
    entries: u64,
    event: fn(u64) -> Event,
    (work, target): (&str, &Target),
) -> Result<()> {
    let bare_path = &path.with_file_name("bare.db");
    let (store, mut bare) = (SqliteStore::open(path).await?, Bare::create(bare_path).await?);
    let log = AuditLog::builder(store.clone()).signer(key.clone()).open().await?;
    let rows = baseline::rows(BATCH).await?;
    let (mut times, mut bare_time) = (Vec::new(), Duration::ZERO);
    let firsts: Vec<_> = (0..entries).step_by(BATCH as usize).collect();
    for turn in firsts.chunks(50) {
        for &first in turn {
            let events = (first..entries.min(first + BATCH)).map(event);
            times.push(timed(async { Ok(log.append_batch(events).await?) }).await?.0);
        }
        // What the store does after a receipt counts too, and must not slow the baseline.
        let settled = timed(async { Ok(store.set_marks(&[]).await?) }).await?.0;
        times.last_mut().into_iter().for_each(|last| *last += settled);
        for first in turn {
            bare_time += timed(bare.insert(&rows[..BATCH.min(entries - first) as usize])).await?.0;
        }
    }
    log.shutdown().await?;
    let bytes = |path| anyhow::Ok(fs::metadata(path)?.len() / entries);
    let each = times.iter().sum::<Duration>() / entries as u32;
    let first_million = times.iter().take((MILLION / BATCH) as usize).sum::<Duration>();
    let also = format!(
        "{}; a batch {}; {} bytes on disk for each entry, against {}",
        rate(each),
        latencies(&mut times),
        bytes(path)?,
        bytes(bare_path)?
    );
    table::row(work, each, bare_time / entries as u32, target, &also);
    if entries > MILLION {
        let (work, at_first) =
            ("The same against its first million", first_million / MILLION as u32);
        table::row(work, each, at_first, &Target::RateAtLeast(0.8), "");
    }
    bare.close().await?;
    Ok(fs::remove_file(bare_path)?)
}

/// Appends these events in batches from eight tasks, which take them in turns.
pub async fn fill(log: &AuditLog, numbers: Range<u64>, tenants: u32) -> Result<()> {
    let task = |task: u64| {
        let (log, numbers) = (log.clone(), numbers.clone());
        async move {
            for first in numbers.clone().step_by(BATCH as usize).skip(task as usize).step_by(8) {
                let batch = first..numbers.end.min(first + BATCH);
                log.append_batch(batch.map(|number| workload::event_among(number, tenants)))
                    .await?;
            }
            anyhow::Ok(())
        }
    };
    (0..8).map(task).collect::<tokio::task::JoinSet<_>>().join_all().await.into_iter().collect()
}

pub async fn parallel_batches(folder: &Path, key: &SigningKey, entries: u64) -> Result<()> {
    const TURN: u64 = 96 * BATCH;
    let folder = tempfile::tempdir_in(folder)?;
    let store = SqliteStore::open(folder.path().join("audit.db")).await?;
    let log = AuditLog::builder(store.clone()).signer(key.clone()).open().await?;
    let mut bare = Bare::create(&folder.path().join("bare.db")).await?;
    let mut floor = Floor::create(&folder.path().join("floor.db")).await?;
    let (rows, turns) = (baseline::rows(BATCH).await?, entries.div_ceil(TURN));
    let [mut time, mut bare_time, mut floor_time] = [Duration::ZERO; 3];
    for turn in 0..turns {
        time += timed(fill(&log, turn * TURN..(turn + 1) * TURN, 1)).await?.0;
        time += timed(async { Ok(store.set_marks(&[]).await?) }).await?.0;
        for _ in 0..TURN / BATCH {
            bare_time += timed(bare.insert(&rows)).await?.0;
        }
        for _ in 0..TURN / BATCH {
            floor_time += timed(floor.insert(&rows, 1)).await?.0;
        }
    }
    let [each, baseline, least] =
        [time, bare_time, floor_time].map(|time| time / (turns * TURN) as u32);
    table::row(
        "SQLite, batches from 8 tasks",
        each,
        baseline,
        &Target::RateAtLeast(0.7),
        &rate(each),
    );
    table::row(
        "SQLite alone, with the index of ids and its guard",
        least,
        baseline,
        &Target::None,
        &rate(least),
    );
    log.shutdown().await?;
    floor.close().await?;
    bare.close().await
}
