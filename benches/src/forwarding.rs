//! Whether forwarders keep up with SQLite's best append rate, and what a dead one costs.

use std::{path::Path, time::Duration};

use anyhow::{Result, ensure};
use axum::{Router, body::Bytes};
use sealog::{
    AuditLog, SigningKey, SqliteStore,
    forward::{Destination, Endpoint, NdjsonFile, Webhook},
};
use tokio::net::TcpListener;

use crate::{
    appending::{self, ROUNDS},
    table::{self, Target, rate, timed},
    workload,
};

async fn fill(log: &AuditLog, entries: u64) -> Result<()> {
    for first in (0..entries).step_by(1000) {
        log.append_batch((first..entries.min(first + 1000)).map(workload::event)).await?;
    }
    Ok(())
}

fn webhook(listener: &TcpListener) -> Result<Webhook> {
    let endpoint = Endpoint::new(&format!("http://{}", listener.local_addr()?))?;
    Ok(Webhook::new(endpoint).secret(&"A".repeat(32))?)
}

pub async fn run(folder: &Path, key: &SigningKey, entries: u64) -> Result<()> {
    let folder = tempfile::tempdir_in(folder)?;
    let open = async |name: &str, destinations: Vec<Destination>| {
        let store = SqliteStore::open(folder.path().join(name)).await?;
        destinations
            .into_iter()
            .fold(AuditLog::builder(store).signer(key.clone()), |log, to| log.forward(to))
            .open()
            .await
    };
    let receiver = TcpListener::bind("127.0.0.1:0").await?;
    let file = Destination::new("file", NdjsonFile::new(folder.path().join("copy.ndjson"))?);
    let live = [file, Destination::new("webhook", webhook(&receiver)?)];
    tokio::spawn(axum::serve(receiver, Router::new().fallback(async |_: Bytes| ())).into_future());
    // One never answers, and nothing listens at the other.
    let mute = TcpListener::bind("127.0.0.1:0").await?;
    let gone = webhook(&TcpListener::bind("127.0.0.1:0").await?)?;
    let dead = vec![Destination::new("mute", webhook(&mute)?), Destination::new("gone", gone)];

    let (plain, burdened) = (open("plain.db", Vec::new()).await?, open("dead.db", dead).await?);
    let ([mut plain_time, mut dead_time], share) =
        ([Duration::ZERO; 2], entries / u64::from(ROUNDS));
    for _ in 0..ROUNDS {
        plain_time += timed(fill(&plain, share)).await?.0;
        dead_time += timed(fill(&burdened, share)).await?.0;
    }
    burdened.shutdown().await?;
    let entries = share * u64::from(ROUNDS);
    let each = |time: Duration| time / entries as u32;
    let row = |work: &str, time, least, also: &str| {
        let also = format!("{}{also}", rate(each(time)));
        table::row(work, each(time), each(plain_time), &Target::RateAtLeast(least), &also);
    };
    row("SQLite in batches, with two dead destinations", dead_time, 0.9, "");
    for to in live {
        let (time, report) = timed(async { Ok(plain.forward(&to).await?) }).await?;
        ensure!(report.delivered == entries);
        // The same while it is being appended to, on the same cores.
        let busy = open(&format!("{}.db", to.name()), vec![to.clone()]).await?;
        let (appending, ()) = timed(fill(&busy, entries)).await?;
        let (rest, ()) = timed(async { Ok(busy.shutdown().await?) }).await?;
        let reader = appending::open(&folder.path().join(format!("{}.db", to.name())), key).await?;
        let lag = reader.destinations().await?.iter().map(|status| status.lag).sum::<u64>();
        reader.shutdown().await?;
        let also = format!(
            "; beside appends at {}, {lag} left {rest:.2?} after the last",
            rate(each(appending))
        );
        row(&format!("Forward to a {}", to.name()), time, 1.0, &also);
    }
    Ok(plain.shutdown().await?)
}
