//! The process that is tortured. It prints a line for each acknowledgement and each failure.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result};
use rand::{RngExt, SeedableRng, rngs::SmallRng};
use sealog::{
    AuditLog, Batching, Builder, Clock, Erase, Event, PostgresStore, Retention, SigningKey,
    SqliteOptions, SqliteStore, SystemClock, Timestamp,
    forward::{Destination, NdjsonFile},
};
use sealog_core::internal::{Indexed, index_all_tails};
use tokio::time::sleep;

/// What a worker says just before it opens a store that needs migrating.
pub const MIGRATING: &str = "migrating";

#[derive(clap::Args)]
#[group(id = "worker")]
pub struct Options {
    #[arg(long, hide = true)]
    folder: Option<PathBuf>,
    #[arg(long, hide = true)]
    url: Option<String>,
    #[arg(long, hide = true)]
    clock_jumps: bool,
    #[arg(long, hide = true)]
    migrates: bool,
}

impl Options {
    pub fn is_given(&self) -> bool {
        self.folder.is_some()
    }
}

#[derive(clap::Args, Clone, Copy)]
pub struct Workload {
    /// Half of the events go to three busy tenants, and the rest to so many others.
    #[arg(long, default_value_t = 30, value_parser = clap::value_parser!(u32).range(1..))]
    tenants: u32,
    /// Acknowledge events before they are written, to see the checks fail.
    #[arg(long)]
    sabotage: bool,
    /// Do not sync SQLite's commits, to see the checks fail after a power cut.
    #[arg(long)]
    no_sync: bool,
}

impl Workload {
    pub fn arguments(self) -> impl Iterator<Item = String> {
        let switches = [("--sabotage", self.sabotage), ("--no-sync", self.no_sync)];
        let set = switches.into_iter().filter(|(_, is_set)| *is_set).map(|(name, _)| name.into());
        set.chain([format!("--tenants={}", self.tenants)])
    }
}

/// Up to forty days either way, and somewhere else every 50 ms.
struct JumpingClock(u64);

impl Clock for JumpingClock {
    fn now(&self) -> Timestamp {
        let now = SystemClock.now().unix_micros();
        let days: i64 =
            SmallRng::seed_from_u64(self.0 ^ (now / 50_000) as u64).random_range(-40..=40);
        Timestamp::from_unix_micros(now + days * 86_400_000_000)
    }
}

pub async fn builder(folder: &Path, url: Option<&str>, syncs: bool) -> Result<Builder> {
    let builder = match url {
        Some(url) => AuditLog::builder(PostgresStore::open(url).await?),
        None => AuditLog::builder(
            SqliteOptions::new().sync_commits(syncs).open(folder.join("audit.db")).await?,
        ),
    };
    Ok(builder.signer(SigningKey::load(folder.join("key"))?))
}

pub fn copy(folder: &Path) -> Result<Destination> {
    let file = NdjsonFile::new(folder.join("copy.ndjson"))?.rotate_at(1 << 20);
    Ok(Destination::new("copy", file).takeover_after(Duration::from_millis(300)))
}

pub async fn run(options: &Options, seed: u64, workload: Workload) -> Result<()> {
    let folder = options.folder.as_deref().context("no folder")?;
    // Each tenant keeps at least its last prune entry.
    let max_bytes = 100_000 + 2000 * u64::from(workload.tenants);
    let retention = Retention::new().max_age(Duration::from_hours(24)).max_bytes(max_bytes);
    if options.migrates {
        println!("{MIGRATING}");
    }
    let mut builder =
        builder(folder, options.url.as_deref(), !workload.no_sync).await?.forward(copy(folder)?);
    builder = builder.retention(retention).sweep_every(Duration::from_millis(100));
    builder = if options.clock_jumps { builder.clock(JumpingClock(seed)) } else { builder };
    let log =
        if workload.sabotage { builder.batched(Batching::new()) } else { builder }.open().await?;
    for writer in 0..4 {
        tokio::spawn(write(log.clone(), seed.wrapping_add(writer), workload.tenants));
    }
    tokio::spawn(index(folder.join("audit.db"), options.url.clone()));
    let mut random = SmallRng::seed_from_u64(seed);
    loop {
        sleep(Duration::from_millis(random.random_range(50..600))).await;
        // It is meant to be interrupted, and the checks show what that has left.
        let _ = log.erase(Erase::subject(format!("user-{}", random.random_range(0..20)))).await;
    }
}

/// So small a log never has enough entries for a whole block of the index across tenants.
async fn index(file: PathBuf, url: Option<String>) -> Result<()> {
    let store: Box<dyn Indexed> = match url {
        Some(url) => Box::new(PostgresStore::open(&url).await?),
        None => Box::new(SqliteStore::open(file).await?),
    };
    loop {
        let _ = index_all_tails(&*store).await;
        sleep(Duration::from_millis(150)).await;
    }
}

async fn write(log: AuditLog, seed: u64, tenants: u32) {
    let mut random = SmallRng::seed_from_u64(seed);
    for number in 0u64.. {
        let id = format!("{seed:x}-{number}");
        let tenant = match random.random() {
            true => ["a", "b", "default"][random.random_range(0..3)].into(),
            false => random.random_range(0..tenants).to_string(),
        };
        let event = Event::new("act")
            .id(&id)
            .tenant(&tenant)
            .actor(format!("user-{}", random.random_range(0..20)));
        let event = event.summary("x".repeat(random.random_range(0..2000)));
        let receipt = loop {
            match log.append(event.clone()).await {
                Ok(receipt) => break receipt,
                Err(_) => println!("failed"),
            }
            sleep(Duration::from_millis(20)).await;
        };
        println!("{tenant} {id} {}", receipt.seq().unwrap_or(u64::MAX));
        sleep(Duration::from_millis(random.random_range(0..20))).await;
    }
}
