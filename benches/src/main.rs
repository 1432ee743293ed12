//! Prints each speed target beside a baseline that is measured in the same run.

mod appending;
mod baseline;
mod forwarding;
mod importing;
mod memory;
mod postgres;
mod reading;
mod requests;
mod ring;
mod searching;
mod serving;
mod table;
mod tenants;
mod tracking;
mod upkeep;
mod workload;

use std::path::PathBuf;

use anyhow::Result;
use clap::{Parser, ValueEnum};
use sealog::SigningKey;

#[derive(Parser)]
#[command(name = "cargo xtask bench")]
struct Options {
    /// The size of the large log.
    #[arg(long, default_value_t = 1_000_000)]
    entries: u64,
    /// Where to put the files, about 3 GB for each million entries. It decides what a sync costs.
    #[arg(long, default_value = "target")]
    folder: PathBuf,
    /// Run only these groups.
    groups: Vec<Group>,
    /// Be one of the processes that write to Postgres, with this key.
    #[arg(long, hide = true)]
    writer: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Group {
    Ring,
    Commits,
    Postgres,
    Forward,
    Requests,
    Serve,
    Bulk,
    Verify,
    Query,
    Proof,
    RandomIds,
    Memory,
    Tenants,
    Batches,
    Import,
    Upkeep,
    Tracking,
}

#[tokio::main]
async fn main() -> Result<()> {
    let options = Options::parse();
    if let Some(key) = options.writer {
        return postgres::writer(SigningKey::load(key)?).await;
    }
    let wanted = |group| options.groups.is_empty() || options.groups.contains(&group);
    let folder = tempfile::tempdir_in(&options.folder)?;
    let key = SigningKey::generate("example.com/audit")?;
    table::header();
    if wanted(Group::Ring) {
        ring::run(&key).await?;
    }
    if wanted(Group::Commits) {
        appending::commits(folder.path(), &key).await?;
    }
    if wanted(Group::Postgres) {
        postgres::run(folder.path(), &key).await?;
    }
    if wanted(Group::Tracking) {
        tracking::run(&key).await?;
    }
    if wanted(Group::Forward) {
        forwarding::run(folder.path(), &key, options.entries / 4).await?;
    }
    if wanted(Group::Requests) {
        requests::run(folder.path(), &key).await?;
    }
    if wanted(Group::Serve) {
        serving::run(folder.path(), &key).await?;
    }
    if wanted(Group::RandomIds) {
        appending::random_ids(folder.path(), &key, options.entries.min(appending::MILLION)).await?;
    }
    if wanted(Group::Memory) {
        memory::run(folder.path(), &key, options.entries, 1)?;
        memory::run(folder.path(), &key, options.entries, 100_000)?;
    }
    if wanted(Group::Tenants) {
        tenants::run(folder.path(), &key, options.entries).await?;
    }
    if wanted(Group::Batches) {
        appending::parallel_batches(folder.path(), &key, options.entries).await?;
    }
    if wanted(Group::Import) {
        importing::run(folder.path(), &key, options.entries / 4).await?;
    }
    if [Group::Bulk, Group::Verify, Group::Query, Group::Proof, Group::Upkeep]
        .into_iter()
        .any(wanted)
    {
        let log = appending::bulk(folder.path(), &key, options.entries).await?;
        if wanted(Group::Verify) {
            reading::verify(folder.path(), &log, &key, options.entries).await?;
        }
        if wanted(Group::Query) {
            reading::queries(folder.path(), &log, options.entries).await?;
        }
        if wanted(Group::Proof) {
            reading::proofs(folder.path(), &log, &key, options.entries).await?;
        }
        if wanted(Group::Upkeep) {
            upkeep::run(folder.path(), &log, &key, options.entries).await?;
        }
        log.shutdown().await?;
    }
    Ok(())
}
