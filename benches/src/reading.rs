//! Verifying and querying the large log, with its files in the page cache.

use std::{fs::File, hint::black_box, io::Read, path::Path};

use anyhow::{Context, Result, ensure};
use sealog::{
    AuditLog, Category, Classification, Export, Field, Query, Report, Severity, SigningKey, Verify,
};
use sha2::{Digest, Sha256};

use crate::{
    appending::{LARGE_LOG, MILLION},
    baseline,
    table::{self, Target, median_of, timed},
    workload,
};

pub async fn verify(folder: &Path, log: &AuditLog, key: &SigningKey, entries: u64) -> Result<()> {
    let path = folder.join("export.ndjson");
    let (exporting, _) = timed(async {
        Ok(log.export(Export::new(), tokio::fs::File::create(&path).await?).await?)
    })
    .await?;
    File::open(&path)?.sync_all()?;
    let options = || Verify::new().key(key.public_key());
    let check = |report: Report| {
        ensure!(report.is_valid() && report.entries == entries, "{report}");
        Ok(())
    };

    // In turns, since the machine's speed drifts.
    let mut times = [(); 3].map(|()| Vec::new());
    for _ in 0..if entries > MILLION { 3 } else { 7 } {
        times[0].push(timed(async { hash_file(&path) }).await?.0);
        times[1].push(timed(async { check(sealog::verify_file(&path, options())?) }).await?.0);
        times[2].push(timed(async { check(log.verify(options()).await?) }).await?.0);
    }
    let [hashing, file, store] = times.map(|mut times| table::median(&mut times));
    let also = format!("{} MB, exported in {exporting:.2?}", path.metadata()?.len() / 1_000_000);
    table::row(
        &format!("Verify an export of {entries}"),
        file,
        hashing,
        &Target::TimeAtMost(3.0),
        &also,
    );
    table::row(
        &format!("Verify a SQLite store of {entries}"),
        store,
        file,
        &Target::TimeAtMost(2.5),
        "its indexes too",
    );
    Ok(std::fs::remove_file(path)?)
}

fn hash_file(path: &Path) -> Result<()> {
    let (mut file, mut buffer, mut hasher) = (File::open(path)?, vec![0; 256 << 10], Sha256::new());
    while let read @ 1.. = file.read(&mut buffer)? {
        hasher.update(&buffer[..read]);
    }
    black_box(hasher.finalize());
    Ok(())
}

pub async fn queries(folder: &Path, log: &AuditLog, entries: u64) -> Result<()> {
    let mut scans = Vec::new();
    for _ in 0..3 {
        scans.push(baseline::scan(&folder.join(LARGE_LOG)).await?);
    }
    let scan = table::median(&mut scans);
    let late = entries * 9 / 10;
    let sample = log.query(Query::new().skip(late)).next().await.context("the log is empty")??;
    let like_sample = |field| Query::new().with(field, sample.get(field).unwrap_or_default());
    for (name, query) in [
        ("tenant", like_sample(Field::Tenant)),
        ("time", Query::new().since(workload::time(late)).until(workload::time(late + 3600))),
        ("id", like_sample(Field::Id)),
        ("actor", like_sample(Field::ActorId)),
        ("resource", like_sample(Field::ResourceId)),
        ("subject", like_sample(Field::Subject)),
        ("correlation id", like_sample(Field::CorrelationId)),
        ("source, common", Query::new().source("api")),
        ("source, rare", Query::new().source("repair")),
        ("severity, common", Query::new().min_severity(Severity::Low)),
        ("severity, rare", Query::new().min_severity(Severity::High)),
        ("category, common", Query::new().category(Category::DataModification)),
        ("category, rare", Query::new().category(Category::Security)),
        ("classification, common", Query::new().classification(Classification::Internal)),
        ("classification, rare", Query::new().classification(Classification::Restricted)),
    ] {
        let mut hits = 0;
        let first_hundred = async || {
            hits = log.query(query.clone().limit(100)).into_vec().await?.len();
            Ok(())
        };
        let time = median_of(9, first_hundred).await?;
        ensure!(hits > 0, "no entry has that {name}");
        table::row(
            &format!("First 100 by {name}"),
            time,
            scan,
            &Target::RateAtLeast(100.0),
            &format!("{hits} found"),
        );
    }
    crate::searching::run(log, entries, scan).await
}

pub async fn proofs(folder: &Path, log: &AuditLog, key: &SigningKey, entries: u64) -> Result<()> {
    const SMALL: u64 = 10_000;
    let small = crate::appending::open(&folder.join("small.db"), key).await?;
    small.append_batch((0..SMALL).map(workload::event)).await?;
    let mut times = [Vec::new(), Vec::new()];
    for turn in 0..1000u64 {
        for (times, (log, size)) in times.iter_mut().zip([(log, entries), (&small, SMALL)]) {
            let seq = turn * 2_654_435_761 % size + 1;
            times.push(timed(async { Ok(log.prove(seq).await?) }).await?.0);
        }
    }
    let also = table::latencies(&mut times[0]);
    let [large, baseline] = times.map(|mut times| table::median(&mut times));
    let work = format!("Inclusion proof at {entries}");
    table::row(&work, large, baseline, &Target::TimeAtMost(3.0), &also);
    Ok(small.shutdown().await?)
}
