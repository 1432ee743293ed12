//! Searches across many tenants, and the index of their tails.

use std::rc::Rc;

use sealog::{Acknowledgement, AuditLog, Entry, Erase, Event, Prune, Query, Timestamp, Verdict};
use tempfile::TempDir;

use crate::{
    fixtures::*,
    histories::{
        database::{Database, Engine},
        random::Random,
    },
};

async fn new_log(engine: Engine) -> (TempDir, Rc<Database>, AuditLog) {
    let folder = TempDir::new().unwrap();
    let database = Database::new(engine, folder.path().join("audit.db"));
    let log = database.builder().await.unwrap().name(LOG).signer(key()).open().await.unwrap();
    (folder, database, log)
}

fn time(number: u64) -> Timestamp {
    Timestamp::from_unix_micros(1_750_000_000_000_000 + number as i64 * 1_000_000)
}

fn numbered(number: u64, tenant: u64) -> Event {
    Event::new(if number.is_multiple_of(3) { "login" } else { "edit" })
        .tenant(format!("t{tenant}"))
        .id(format!("e{number}"))
        .time(time(number))
        .actor(format!("user-{}", number % 97))
        .resource("order", format!("order-{}", number % 501))
}

async fn found(log: &AuditLog, query: Query) -> Vec<Entry> {
    log.query(query).into_vec().await.unwrap()
}

/// Compares a random search with a filter over all entries, each tenant's read on its own.
async fn compare_search(log: &AuditLog, all: &[Entry], random: &mut Random) {
    let number = random.within(0..=all.len() as u64);
    let (actor, order, id) =
        (format!("user-{}", number % 97), format!("order-{}", number % 501), format!("e{number}"));
    let is = |entry: &Entry, field, value: &str| entry.get(field) == Some(value);
    let kind = random.within(0..=5);
    let matches = |entry: &&Entry| match kind {
        0 => true,
        1 => entry.action() == "login",
        2 => is(entry, sealog::Field::ActorId, &actor),
        3 => entry.action() == "edit" && is(entry, sealog::Field::ResourceId, &order),
        4 => entry.id() == id,
        _ => (time(number)..time(number + 40)).contains(&entry.time()),
    };
    let mut query = match kind {
        0 => Query::new(),
        1 => Query::new().action("login"),
        2 => Query::new().actor(&actor),
        3 => Query::new().action("edit").resource_id(&order),
        4 => Query::new().id(&id),
        _ => Query::new().since(time(number)).until(time(number + 40)),
    };
    let mut expected: Vec<_> = all.iter().collect();
    if random.one_in(2) {
        query = query.descending();
        expected.reverse();
    }
    if random.one_in(2) {
        let mut passed = expected.drain(..=random.within(0..=all.len() as u64 - 1) as usize);
        query = query.after(passed.next_back().unwrap().cursor());
    }
    let (skip, limit) = (random.one_of([0, 0, 3, 200]), random.one_of([1, 10, 150, 400]));
    let expected = expected.into_iter().filter(matches).skip(skip as usize).take(limit as usize);
    let (query, expected) =
        (query.skip(skip).limit(limit), expected.map(Entry::as_line).collect::<Vec<_>>());
    assert!(
        found(log, query.clone()).await.iter().map(Entry::as_line).eq(expected.clone()),
        "{query:?}"
    );
    assert_eq!(log.count(query.clone()).await.unwrap(), expected.len() as u64, "{query:?}");
}

#[tokio::test]
async fn searches_agree_with_each_tenants_own_while_entries_come_and_go() {
    for seed in 1..=2 {
        let (mut random, mut next) = (Random::new(seed, "tenants"), 0);
        let (_folder, database, log) = new_log(Engine::postgres_if(seed == 2)).await;
        for round in 0..5 {
            // Tenant 0 gets half of the events, and so completes a block.
            let mut tenant = || if random.one_in(2) { 0 } else { random.within(1..=24) };
            log.append_batch((next..next + 600).map(|number| numbered(number, tenant())))
                .await
                .unwrap();
            next += 600;
            if round % 2 == 1 {
                database.index_tails().await.unwrap();
            }
            if round > 1 {
                let pruned =
                    Prune::through(round * 4).tenant(format!("t{}", random.within(0..=24)));
                assert!(log.prune(pruned).await.unwrap().is_complete());
                let erase = Erase::subject(format!("user-{round}"));
                let erase = if round == 3 { erase.defer_scrub() } else { erase };
                assert!(log.erase(erase).await.unwrap().is_complete());
            }
            let (mut all, mut tenants) =
                (Vec::new(), Vec::from_iter((0..=24).map(|n| format!("t{n}"))));
            tenants.sort();
            for tenant in tenants {
                all.extend(found(&log, Query::new().tenant(tenant)).await);
            }
            for _ in 0..25 {
                compare_search(&log, &all, &mut random).await;
            }
            let report = log.verify(trusting_key()).await.unwrap();
            assert!(report.is_valid(), "seed {seed}, round {round}: {report}");
        }
    }
}

/// The condition for the rows of the index of tails that have these slots.
fn tail_rows(database: &Database, slots: &str) -> String {
    match database.engine() {
        Engine::Sqlite => format!("key >> 40 = 0 AND key >> 2 & 255 {slots}"),
        Engine::Postgres => format!("chain = 0 AND place & 255 {slots}"),
    }
}

const ACTOR_SLOTS: &str = "BETWEEN 56 AND 63";

async fn actor_postings(database: &Database) -> u64 {
    let rows = tail_rows(database, ACTOR_SLOTS);
    let sql = format!(
        "SELECT CAST(coalesce(sum(length(postings)), 0) / 4 AS TEXT) FROM sealog_search WHERE {rows}"
    );
    database.sql(&sql).await.unwrap()[0].parse().unwrap()
}

#[tokio::test]
async fn log_indexes_by_itself_and_removed_values_leave_the_index() {
    for engine in [Engine::Sqlite, Engine::postgres_if(true)] {
        let (_folder, database, log) = new_log(engine).await;
        log.append_batch((0..1024).map(|number| numbered(number, number % 16))).await.unwrap();
        until(async || actor_postings(&database).await == 1024).await;
        assert_eq!(log.erase(Erase::subject("user-5")).await.unwrap().entries, 11);
        assert_eq!(actor_postings(&database).await, 1013);
        assert!(log.prune(Prune::through(20).tenant("t0")).await.unwrap().is_complete());
        assert_eq!(actor_postings(&database).await, 993);
        assert!(log.verify(trusting_key()).await.unwrap().is_valid());
    }
}

#[tokio::test]
async fn index_that_hides_entries_is_found_and_built_again_once_that_is_acknowledged() {
    for engine in [Engine::Sqlite, Engine::postgres_if(true)] {
        let (_folder, database, log) = new_log(engine).await;
        log.append_batch((0..500).map(|number| numbered(number, number % 16))).await.unwrap();
        let query = || Query::new().actor("user-5").since(time(1));
        // The actors, the members, the times, the spans, and the numbers of the blocks.
        for slots in [ACTOR_SLOTS, "BETWEEN 224 AND 239", "= 255", "= 254", "= 1", ACTOR_SLOTS] {
            database.index_tails().await.unwrap();
            assert_eq!(log.count(query()).await.unwrap(), 6);
            let hide = format!("DELETE FROM sealog_search WHERE {}", tail_rows(&database, slots));
            database.sql_without_triggers(&hide).await.unwrap();
            assert!(log.count(query()).await.unwrap() < 6, "{slots}");
            assert_eq!(log.count(query().tenant("t5")).await.unwrap(), 1);

            let report = log.verify(trusting_key().accept_acknowledged()).await.unwrap();
            assert_eq!(report.verdict, Verdict::Tampered, "{slots}");
            assert!(report.to_string().contains("searches across tenants"), "{report}");
            log.acknowledge(&Acknowledgement::new(&report, "ann", "looked into")).await.unwrap();
            assert_eq!(log.count(query()).await.unwrap(), 6);
            assert!(log.verify(trusting_key()).await.unwrap().is_valid());
        }
    }
}

#[tokio::test]
async fn stream_that_starts_following_late_repeats_nothing() {
    let (_folder, database, log) = new_log(Engine::Sqlite).await;
    log.append_batch((0..500).map(|number| numbered(number, number % 16))).await.unwrap();
    database.index_tails().await.unwrap();
    let all = found(&log, Query::new().actor("user-5")).await;
    let mut entries = log.query(Query::new().actor("user-5").after(all[1].cursor()));
    assert_eq!(entries.next().await.unwrap().unwrap().id(), all[2].id());
    let mut entries = entries.follow(std::time::Duration::from_millis(5));
    log.append(numbered(5 + 97 * 6, 99)).await.unwrap();
    for id in all[3..].iter().map(Entry::id).chain(["e587"]) {
        assert_eq!(entries.next().await.unwrap().unwrap().id(), id);
    }
}

#[tokio::test]
async fn entries_that_fill_no_block_are_indexed_soon_and_share_one_block() {
    for engine in [Engine::Sqlite, Engine::postgres_if(true)] {
        let (_folder, database, log) = new_log(engine).await;
        for total in [100, 200] {
            log.append_batch((total - 100..total).map(|n| numbered(n, n % 16))).await.unwrap();
            until(async || actor_postings(&database).await == total).await;
        }
        let spans = tail_rows(&database, "= 254");
        let blocks = format!("SELECT CAST(count(*) AS TEXT) FROM sealog_search WHERE {spans}");
        assert_eq!(database.sql(&blocks).await.unwrap(), ["1"]);
        assert!(log.verify(trusting_key()).await.unwrap().is_valid());
    }
}

#[tokio::test]
async fn last_block_is_filled_while_erasures_clean_it() {
    for engine in [Engine::Sqlite, Engine::postgres_if(true)] {
        let (_folder, database, log) = new_log(engine).await;
        log.append_batch((0..970).map(|n| numbered(n, n % 8))).await.unwrap();
        let fill = async {
            for n in 970..1060 {
                log.append(numbered(n, n % 8).actor("late")).await.unwrap();
                database.index_tails().await.unwrap();
            }
        };
        let erase = async {
            for person in 0..6 {
                let report = log.erase(Erase::subject(format!("user-{person}"))).await.unwrap();
                assert!(report.is_complete() && report.entries == 10, "{report:?}");
            }
        };
        tokio::join!(fill, erase);
        database.index_tails().await.unwrap();
        assert_eq!(actor_postings(&database).await, 1060 - 60);
        assert_eq!(log.count(Query::new().actor("late")).await.unwrap(), 90);
        let report = log.verify(trusting_key()).await.unwrap();
        assert!(report.is_valid(), "{report}");
    }
}

#[tokio::test]
async fn search_with_candidates_in_most_chains_gives_each_in_order() {
    let (_folder, database, log) = new_log(Engine::Sqlite).await;
    // The first chains have no match, so the search soon asks the index.
    let tenant = |n: u64| if n < 100 { n % 2 } else { 100 + n % 700 };
    log.append_batch((0..1500).map(|n| numbered(n, tenant(n)))).await.unwrap();
    database.index_tails().await.unwrap();
    for order in [|query| query, Query::descending] {
        let mut all = found(&log, order(Query::new())).await;
        all.retain(|entry| (time(300)..time(900)).contains(&entry.time()));
        let some = found(&log, order(Query::new().since(time(300)).until(time(900)))).await;
        assert!(all.len() == 600 && some.iter().map(Entry::id).eq(all.iter().map(Entry::id)));
    }
}
