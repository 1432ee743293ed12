//! Appending to a full ring, against the hashing that it cannot avoid.

use std::{hint::black_box, time::Instant};

use anyhow::Result;
use sealog::{AuditLog, RingStore, SigningKey};
use sha2::{Digest, Sha256};

use crate::{
    baseline,
    table::{self, Target, median},
    workload,
};

const ROUND: u32 = 1000;

pub async fn run(key: &SigningKey) -> Result<()> {
    let log = AuditLog::builder(RingStore::new()).signer(key.clone()).open().await?;
    log.append_batch((0..RingStore::DEFAULT_CAPACITY as u64).map(workload::event)).await?;
    let rows = baseline::rows(ROUND.into()).await?;
    let (mut building, mut appending, mut hashing) = (Vec::new(), Vec::new(), Vec::new());
    for round in 0..500 {
        let start = Instant::now();
        let events: Vec<_> =
            (0..ROUND).map(|index| workload::event((round * ROUND + index).into())).collect();
        building.push(start.elapsed() / ROUND);

        let start = Instant::now();
        for event in events {
            black_box(log.append(event).await?);
        }
        appending.push(start.elapsed() / ROUND);

        // The record, both parts, and the one Merkle node that an entry costs on average.
        let start = Instant::now();
        for row in &rows {
            for text in &row.texts {
                black_box(Sha256::new().chain_update([0]).chain_update(text).finalize());
            }
            black_box(Sha256::digest(black_box([1; 65])));
        }
        hashing.push(start.elapsed() / ROUND);
    }
    let also = format!("building the event takes another {:.2?}", median(&mut building));
    table::row(
        "Ring append",
        median(&mut appending),
        median(&mut hashing),
        &Target::TimeAtMost(3.0),
        &also,
    );
    Ok(())
}
