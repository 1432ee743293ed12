//! Records a refund in the same Diesel transaction that makes it.
//!
//! Run it with `cargo run -p diesel-outbox`. On Postgres, the outbox is `sealog.sealog_outbox`.

use std::{path::Path, time::Duration};

use anyhow::{Result, ensure};
use diesel::{connection::SimpleConnection, prelude::*};
use sealog::{AuditLog, Event, Query, SqliteStore, Verify};

use self::schema::{orders, sealog_outbox};

mod schema {
    diesel::table! {
        orders (id) {
            id -> Integer,
            paid -> Integer,
        }
    }

    diesel::table! {
        sealog_outbox (id) {
            id -> BigInt,
            event -> Text,
        }
    }
}

/// The event and the change commit together, or neither does.
fn refund(db: &mut SqliteConnection, log: &AuditLog, order: i32, amount: i32) -> Result<()> {
    db.immediate_transaction(|db| {
        let event = Event::new("order.refund").actor("ann").resource("order", order.to_string());
        let json = log.outbox_json(event.summary(format!("refunded {amount}")))?;
        diesel::insert_into(sealog_outbox::table)
            .values(sealog_outbox::event.eq(json))
            .execute(db)?;

        let row = orders::table.find(order).filter(orders::paid.ge(amount));
        let changed =
            diesel::update(row).set(orders::paid.eq(orders::paid - amount)).execute(db)?;
        ensure!(changed == 1, "order {order} has not paid {amount}");
        Ok(())
    })
}

/// Tries two refunds, and gives what the log then says.
async fn run(file: &Path) -> Result<Vec<String>> {
    let builder = AuditLog::builder(SqliteStore::open(file).await?);
    let log = builder.drain_every(Duration::from_secs(1)).open().await?;
    log.create_outbox().await?;

    // Diesel blocks, so it runs beside the runtime that drains.
    let (path, recorder) = (file.to_string_lossy().into_owned(), log.clone());
    let shop = tokio::task::spawn_blocking(move || {
        let mut db = SqliteConnection::establish(&path)?;
        db.batch_execute(
            "PRAGMA busy_timeout = 30000;
             CREATE TABLE orders (id INTEGER PRIMARY KEY, paid INTEGER NOT NULL);
             INSERT INTO orders VALUES (42, 100);",
        )?;
        for amount in [30, 80] {
            if let Err(error) = refund(&mut db, &recorder, 42, amount) {
                println!("rolled back: {error}");
            }
        }
        anyhow::Ok(())
    });
    shop.await??;

    // A service leaves this to the background drain.
    log.drain().await?;
    ensure!(log.verify(Verify::new()).await?.is_valid());
    let entries = log.query(Query::new()).into_vec().await?;
    log.shutdown().await?;
    let summary = |entry: &sealog::Entry| entry.get(sealog::Field::Summary).map(str::to_owned);
    Ok(entries.iter().filter_map(summary).collect())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    for summary in run(&folder.path().join("shop.db")).await? {
        println!("in the log: {summary}");
    }
    Ok(())
}

#[tokio::test]
async fn only_the_refund_that_commits_is_recorded() -> Result<()> {
    let folder = tempfile::tempdir()?;
    assert_eq!(run(&folder.path().join("shop.db")).await?, ["refunded 30"]);
    Ok(())
}
