//! The timeline, counts and free text, on the large log.

use std::time::Duration;

use anyhow::{Result, ensure};
use sealog::{AuditLog, CountBy, Export, Query};

use crate::table::{self, Target, median_of, timed};

/// `scan` is how long SQLite takes to go through the entries.
pub async fn run(log: &AuditLog, entries: u64, scan: Duration) -> Result<()> {
    for text in
        ["", "action:order.*", "action:repair.*", "ip:10.0.3.9", "ip:10.0.3.0/24", "actor:user-7"]
    {
        let (query, mut hits) = (text.parse::<Query>()?.newest_first().limit(100), 0);
        let time = median_of(9, async || {
            hits = log.query(query.clone()).into_vec().await?.len();
            Ok(())
        });
        let (time, work) = (time.await?, format!("Newest 100 of {entries} by `{text}`"));
        ensure!(hits > 0, "nothing matches {text}");
        table::row(&work, time, scan, &Target::RateAtLeast(100.0), &format!("{hits} found"));
    }

    let (query, mut count) = ("action:order.update".parse::<Query>()?, 0);
    let time = median_of(5, async || {
        count = log.count(query.clone()).await?;
        Ok(())
    });
    let (time, target) = (time.await?, Target::RateAtLeast(20.0));
    ensure!(count > entries / 3, "the count is {count}");
    table::row("Count a common action", time, scan, &target, &format!("{count} found"));
    for name in ["action", "outcome", "day"] {
        let time = median_of(5, async || {
            let counts = log.count_by(Query::new(), name.parse::<CountBy>()?).await?;
            ensure!(
                counts.iter().map(|one| one.count).sum::<u64>() == entries,
                "by {name}: {counts:?}"
            );
            Ok(())
        });
        table::row(&format!("Count by {name}"), time.await?, scan, &target, "");
    }

    let mut times = [Vec::new(), Vec::new()];
    for _ in 0..if entries > crate::appending::MILLION { 1 } else { 3 } {
        times[0].push(
            timed(async { Ok(log.export(Export::new(), tokio::io::sink()).await?) }).await?.0,
        );
        let (time, found) =
            timed(async { Ok(log.query("Repair".parse()?).into_vec().await?) }).await?;
        ensure!(found.len() as u64 == entries.div_ceil(100_000), "{} have the word", found.len());
        times[1].push(time);
    }
    let [exporting, searching] = times.map(|mut times| table::median(&mut times));
    let also = "the export's lines are discarded";
    table::row("Search for a word", searching, exporting, &Target::TimeAtMost(1.5), also);
    Ok(())
}
