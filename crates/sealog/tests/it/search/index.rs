//! The rows that answer prefixes, addresses and counts.

use sealog::{Acknowledgement, Erase, Event, Prune, Query, Verdict};

use super::{counts, found, new_log, search};
use crate::{
    fixtures::*,
    histories::database::{Database, Engine},
};

/// Two actions whose postings are the same.
const TWINS: [&str; 2] = ["a14773", "a16791"];
const ADDRESSES: &str = "BETWEEN 96 AND 103";

fn numbered(number: u64) -> Event {
    let action = if number < 10 { "early" } else { TWINS[usize::from(number.is_multiple_of(4))] };
    Event::new(action)
        .actor(format!("user-{}", number % 8))
        .ip(format!("10.0.0.{}", number % 8))
        .source("api")
}

/// The condition for the rows with these slots, outside of the index of tails or in it.
fn rows(database: &Database, in_tails: bool, slots: &str) -> String {
    let is = if in_tails { "=" } else { "<>" };
    match database.engine() {
        Engine::Sqlite => format!("key >> 40 {is} 0 AND key >> 2 & 255 {slots}"),
        Engine::Postgres => format!("chain {is} 0 AND place & 255 {slots}"),
    }
}

async fn bytes_in(database: &Database, slots: &str) -> u64 {
    let rows = rows(database, false, slots);
    let sql = format!(
        "SELECT CAST(coalesce(sum(length(postings)), 0) AS TEXT) FROM sealog_search WHERE {rows}"
    );
    database.sql(&sql).await.unwrap()[0].parse().unwrap()
}

#[tokio::test]
async fn values_with_the_same_postings_are_told_apart() {
    let (_folder, _database, log) = new_log(Engine::Sqlite).await;
    log.append_batch((0..1024).map(numbered)).await.unwrap();
    let [usual, rare] = TWINS;
    assert_eq!(
        counts(&log, Query::new(), "action").await,
        format!("761 {usual}, 253 {rare}, 10 early")
    );
    assert_eq!(log.count(Query::new().action(rare)).await.unwrap(), 253);
    assert_eq!(found(&log, search(&format!("-action:{usual}"))).await.len(), 263);
}

#[tokio::test]
async fn each_alteration_is_found() {
    for engine in [Engine::Sqlite, Engine::postgres_if(true)] {
        let (_folder, database, log) = new_log(engine).await;
        log.append_batch((0..1024).map(numbered)).await.unwrap();
        log.append_batch((0..90).map(|n| numbered(n).tenant(format!("t{}", n % 9)))).await.unwrap();
        database.index_tails().await.unwrap();
        database.sql("CREATE TABLE kept AS SELECT * FROM sealog_search").await.unwrap();
        let blob = |sql: &str| match engine {
            Engine::Sqlite => format!("CAST({sql} AS BLOB)"),
            Engine::Postgres => sql.into(),
        };
        let set = |sql: &str| format!("UPDATE sealog_search SET postings = {}", blob(sql));
        let (delete, shorten) =
            ("DELETE FROM sealog_search".to_owned(), set("substr(postings, 5)"));
        let respell = set("substr(postings, 1, length(postings) - 1) || substr(postings, 1, 1)");
        for (change, slots) in [
            (&delete, ADDRESSES),
            (&shorten, ADDRESSES),
            (&delete, "= 104"),
            (&delete, "= 106"),
            (&respell, "= 104"),
            (&respell, "= 105"),
            (&set("postings || postings"), "= 105"),
        ] {
            for in_tails in [false, true] {
                let sql = format!("{change} WHERE {}", rows(&database, in_tails, slots));
                database.sql_without_triggers(&sql).await.unwrap();
                assert_eq!(
                    log.verify(trusting_key()).await.unwrap().verdict,
                    Verdict::Tampered,
                    "{sql}"
                );
                let restore =
                    "DELETE FROM sealog_search; INSERT INTO sealog_search SELECT * FROM kept";
                database.sql_without_triggers(restore).await.unwrap();
            }
        }
        assert!(log.verify(trusting_key()).await.unwrap().is_valid());
    }
}

#[tokio::test]
async fn index_of_tails_that_would_count_too_many_is_found() {
    // The first copies the postings of the actions to the outcomes. The second adds the first block
    // again, as a second one.
    for forgery in [
        "INSERT INTO sealog_search SELECT key + (24 << 2), postings FROM sealog_search
         WHERE key >> 40 = 0 AND key & 3 = 1 AND key >> 2 & 255 < 8",
        "INSERT INTO sealog_search SELECT key + 1, postings FROM sealog_search WHERE key >> 40 = 0 AND key & 3 = 1;
         UPDATE sealog_search SET postings = x'0102' WHERE key = 4",
    ] {
        let (_folder, database, log) = new_log(Engine::Sqlite).await;
        log.append_batch((0..90).map(|n| numbered(n).tenant(format!("t{}", n % 9)))).await.unwrap();
        database.index_tails().await.unwrap();
        let both = async || (log.count(search("outcome:*")).await.unwrap(), log.count(search("source:api")).await.unwrap());
        assert_eq!(both().await, (0, 90));
        database.sql_without_triggers(forgery).await.unwrap();
        assert_ne!(both().await, (0, 90));
        assert_eq!(log.verify(trusting_key()).await.unwrap().verdict, Verdict::Tampered);
    }
}

#[tokio::test]
async fn count_leaves_out_an_entry_whose_loss_is_acknowledged() {
    for by_successor in [false, true] {
        let (_folder, database, mut log) = new_log(Engine::Sqlite).await;
        log.append_batch((0..1030).map(numbered)).await.unwrap();
        database.sql_without_triggers("DELETE FROM sealog_entries WHERE seq = 5").await.unwrap();
        let report = log.verify(trusting_key()).await.unwrap();
        let acknowledgement = Acknowledgement::new(&report, "ann", "looked into");
        if by_successor {
            database.close().await.unwrap();
            let builder = database.builder().await.unwrap().name("example.test/next").signer(key());
            log = builder.open_successor(&acknowledgement).await.unwrap();
        } else {
            log.acknowledge(&acknowledgement).await.unwrap();
        }
        assert_eq!(log.count(search("action:early").log(LOG).range(..=100)).await.unwrap(), 9);
    }
}

#[tokio::test]
async fn acknowledged_entry_excuses_nothing_else_in_its_block() {
    let (_folder, database, log) = new_log(Engine::Sqlite).await;
    log.append_batch((0..1024).map(numbered)).await.unwrap();
    let alter =
        "UPDATE sealog_entries SET record = replace(record, 'early', 'other') WHERE seq = 1";
    database.sql_without_triggers(alter).await.unwrap();
    let report = log.verify(trusting_key()).await.unwrap();
    assert_eq!(report.problem_count, 1);
    log.acknowledge(&Acknowledgement::new(&report, "ann", "looked into")).await.unwrap();
    let verdict = async || log.verify(trusting_key().accept_acknowledged()).await.unwrap().verdict;
    assert_eq!(verdict().await, Verdict::Valid);
    let hide = format!(
        "UPDATE sealog_search SET postings = zeroblob(4) WHERE {}",
        rows(&database, false, "= 104")
    );
    database.sql_without_triggers(&hide).await.unwrap();
    assert_eq!(
        (log.count(search("action:ear*")).await.unwrap(), verdict().await),
        (0, Verdict::Tampered)
    );
}

#[tokio::test]
async fn chain_with_the_number_of_the_index_of_tails_is_found() {
    let (_folder, database, log) = new_log(Engine::Sqlite).await;
    log.append_batch((0..1024).map(numbered)).await.unwrap();
    let renumber = "UPDATE sealog_entries SET key = key - (1 << 40); UPDATE sealog_search SET key = key - (1 << 40);
        UPDATE sealog_runs SET run = run - (1 << 35); UPDATE sealog_chains SET id = 0, run = run - (1 << 35)";
    database.sql_without_triggers(renumber).await.unwrap();
    let report = log.verify(trusting_key().tenant("default")).await.unwrap();
    assert!(
        report.verdict == Verdict::Tampered && report.to_string().contains("no chain is given"),
        "{report}"
    );
}

#[tokio::test]
async fn migrating_adds_the_rows_and_removed_values_leave_them() {
    for engine in [Engine::Sqlite, Engine::postgres_if(true)] {
        let (_folder, database, log) = new_log(engine).await;
        log.append_batch((0..2050).map(numbered)).await.unwrap();
        database.to_first_schema().await.unwrap();
        assert_eq!(bytes_in(&database, "BETWEEN 96 AND 106").await, 0);

        let log = database.builder().await.unwrap().signer(key()).open().await.unwrap();
        if engine == Engine::Postgres {
            assert_eq!(log.count(search("ip:10.0.0.3")).await.unwrap(), 256);
            database.build_index().await.unwrap();
        }
        assert_eq!(bytes_in(&database, ADDRESSES).await, 2048 * 4);
        assert_eq!(log.count(search("ip:10.0.0.3")).await.unwrap(), 256);
        assert_eq!(log.erase(Erase::subject("user-3")).await.unwrap().entries, 256);
        assert_eq!(bytes_in(&database, ADDRESSES).await, (2048 - 256) * 4);

        let before = bytes_in(&database, "= 104").await;
        assert!(log.prune(Prune::through(16)).await.unwrap().is_complete());
        assert_eq!(bytes_in(&database, ADDRESSES).await, (2048 - 256 - 14) * 4);
        assert_eq!(bytes_in(&database, "= 104").await, before - 4 - "early".len() as u64);
        assert!(log.verify(trusting_key()).await.unwrap().is_valid());
    }
}
