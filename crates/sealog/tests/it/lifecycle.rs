//! What removal does to the disk, and the work that runs in the background.

use std::{fs, time::Duration};

use sealog::{
    AuditLog, Erase, ErrorKind, Event, Hold, Monitor, ProblemKind, Prune, Publication, Query,
    Retention, SqliteStore, Storage, Timestamp, Verdict, Verify, store::Store,
};
use sealog_testkit::{Backend, FixedClock};
use tokio::sync::mpsc;

use crate::{fixtures::*, postgres::Postgres, sqlite::Sqlite, sqlite_tampering::tamper};

const PAT: &str = "pat@example.test";

fn clock() -> FixedClock {
    FixedClock::new("2026-01-15T00:00:00Z".parse::<Timestamp>().unwrap())
}

/// How often the text is in the file and its WAL. Another process reads them, since closing a
/// second handle here would drop SQLite's locks.
fn on_disk(place: &Sqlite, text: &str) -> usize {
    let files =
        fs::read_dir(place.path().parent().unwrap()).unwrap().map(|file| file.unwrap().path());
    let bytes = std::process::Command::new("cat").args(files).output().unwrap().stdout;
    memchr::memmem::find_iter(&bytes, text).count()
}

#[tokio::test]
async fn erased_bytes_leave_the_file_and_its_wal() {
    let place = Sqlite::create().await;
    let (log, mut random) = (place.log().await, 7u64);
    // Tenants take turns and sizes vary, so that pages split, merge and overflow.
    for _ in 0..120 {
        let events = (0..50).map(|_| {
            random = random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            let pick = |bits: u32, count| (random >> bits) % count;
            let padding = "x".repeat(
                [pick(20, 300), pick(20, 2000), pick(20, 20_000)]
                    [pick(50, 20).saturating_sub(17) as usize] as usize,
            );
            let event = Event::new("a")
                .tenant(pick(33, 7).to_string())
                .details(serde_json::json!({ "p": padding }));
            match pick(40, 6) {
                0 => event.actor(PAT),
                1 => event.actor("admin").resource("user", PAT),
                2 => event.details(serde_json::json!({ "p": padding, "z": PAT })),
                3 => event.actor("sam@example.test").subject("sam@example.test"),
                _ => event.actor("admin"),
            }
        });
        log.append_batch(events.collect::<Vec<_>>()).await.unwrap();
    }
    assert!(log.prune(Prune::through(300).tenant("3")).await.unwrap().problems.is_empty());
    let people = ["sam@example.test", PAT];
    assert!(people.iter().all(|person| on_disk(&place, person) > 900));
    let first = log.erase(Erase::subject(people[0]).defer_scrub()).await.unwrap();
    assert!(first.copies.iter().any(|copy| copy.contains("unused space")), "{first:?}");
    assert!(log.erase(Erase::subject(PAT)).await.unwrap().is_complete());
    assert_eq!(people.map(|person| on_disk(&place, person)), [0, 0]);
    assert!(log.verify(trusting_key()).await.unwrap().is_valid());
}

#[tokio::test]
async fn erasure_says_when_a_reader_keeps_the_bytes_and_finishes_later() {
    let place = Sqlite::create().await;
    let log = place.log().await;
    log.append(Event::new("a").actor(PAT)).await.unwrap();
    let reader = place.open().await.snapshot().await.unwrap();
    let report = log.erase(Erase::subject(PAT)).await.unwrap();
    assert_eq!((report.entries, report.problems[0].kind()), (1, ErrorKind::Busy));
    drop(reader);
    assert!(log.erase(Erase::subject(PAT)).await.unwrap().is_complete());
    assert_eq!(on_disk(&place, PAT), 0);
}

/// Fills three months, and prunes the first two.
async fn space_comes_back(store: impl Store) {
    let clock = clock();
    let log = signed(store).clock(clock.clone()).open().await.unwrap();
    for count in [5000, 2000, 1000] {
        log.append_batch((0..count).map(|n| Event::new("a").actor(format!("user-{n}"))))
            .await
            .unwrap();
        clock.advance(Duration::from_hours(31 * 24));
    }
    let before = log.status().await.unwrap();
    let report = log.prune(Retention::new().max_age(Duration::from_hours(40 * 24))).await.unwrap();
    assert_eq!((report.entries, report.problems.len()), (7000, 0));
    let after = log.status().await.unwrap();
    assert_eq!(
        (after.chains[0].oldest, before.chains[0].bytes > 7 * after.chains[0].bytes),
        (7001, true)
    );
    assert!(after.disk_bytes.unwrap() * 2 < before.disk_bytes.unwrap(), "{before:?} {after:?}");
    assert_eq!(log.count(Query::new().actor("user-7")).await.unwrap(), 1);
    assert!(log.verify(trusting_key()).await.unwrap().is_valid());
}

#[tokio::test]
async fn sqlite_file_shrinks() {
    space_comes_back(Sqlite::create().await.open().await).await;
}

#[tokio::test]
async fn postgres_drops_emptied_partitions() {
    let Some(place) = Postgres::new() else { return };
    space_comes_back(place.open().await).await;
    let left =
        "SELECT to_regclass('sealog_entries_2026_01'), to_regclass('sealog_entries_2026_02'),
        to_regclass('sealog_entries_2026_03'), (SELECT count(*) FROM sealog_ids)";
    assert_eq!(place.sql(left).await, "||sealog_entries_2026_03|1002");
    assert_eq!(place.sql("SELECT * FROM sealog_recompute('example.test/audit/default')").await, "");
}

#[tokio::test]
async fn pruning_publishes_first_and_waits_for_what_is_published() {
    let (file, folder) = (Sqlite::create().await, tempfile::tempdir().unwrap());
    let (path, plain) = (folder.path().join("kept"), file.log().await);
    let place = Storage::new(&path).unwrap();
    plain.append_batch((1..=3).map(event)).await.unwrap();
    assert!(plain.publish(&Publication::new().to(place.clone())).await.unwrap().is_complete());
    plain.append_batch((4..=6).map(event)).await.unwrap();
    let report = plain.prune(Prune::through(5)).await.unwrap();
    assert!(
        report.entries == 3 && report.chains[0].kept_by.as_ref().unwrap().contains("publish first")
    );

    let log = signed(file.open().await)
        .publish(Publication::new().to(place.clone()))
        .open()
        .await
        .unwrap();
    assert_eq!(log.prune(Prune::through(5)).await.unwrap().entries, 2);
    assert!(
        log.verify(place.published().await.unwrap().anchor(trusting_key()))
            .await
            .unwrap()
            .is_valid()
    );
    fs::remove_dir_all(&path).and_then(|()| fs::write(&path, "in the way")).unwrap();
    assert!(
        log.prune(Prune::through(6))
            .await
            .unwrap_err()
            .to_string()
            .contains("until the log is published")
    );
    assert!(
        plain.forget(&place.identity()).await.unwrap() && !plain.forget("nothing").await.unwrap()
    );
    assert_eq!(plain.prune(Prune::through(8)).await.unwrap().entries, 3);
}

#[tokio::test(flavor = "multi_thread")]
async fn several_instances_sweep_at_once_and_verify_without_alarm() {
    let (place, clock, (alarm, mut alarms)) =
        (Sqlite::create().await, clock(), mpsc::unbounded_channel());
    let mut logs = Vec::<AuditLog>::new();
    for _ in 0..3 {
        let (sweep, verify) = (alarm.clone(), alarm.clone());
        let monitor = Monitor::new(move |failure| drop(verify.send(format!("{failure:?}"))));
        let builder = signed(place.open().await).clock(clock.clone());
        let builder = builder.retention(Retention::new().max_age(Duration::from_hours(1)));
        let builder = builder.on_sweep_problem(move |error| drop(sweep.send(error.to_string())));
        let often = Duration::from_millis(20);
        logs.push(builder.sweep_every(often).monitor(monitor.every(often)).open().await.unwrap());
    }
    for (round, log) in (0..6).zip(logs.iter().cycle()) {
        log.append_batch((round * 100..round * 100 + 50).map(event)).await.unwrap();
        clock.advance(Duration::from_hours(2));
        until(async || log.count(Query::new().action("login")).await.unwrap() == 0).await;
    }
    logs[0].place_hold(Hold::new("suit")).await.unwrap();
    let size = logs[0].checkpoint().await.unwrap().unwrap().size();
    until(async || {
        logs[0].status().await.unwrap().chains[0]
            .verified
            .as_ref()
            .is_some_and(|v| v.through == size)
    })
    .await;
    for log in logs {
        log.shutdown().await.unwrap();
    }
    assert_eq!(alarms.try_recv().ok(), None);
}

#[tokio::test]
async fn monitor_finds_a_new_fault_at_once_and_an_old_one_on_a_full_pass() {
    for (full_pass_every, altered) in [(Duration::ZERO, 1), (Duration::from_hours(1), 9)] {
        let (place, (tell, mut told)) = (Sqlite::create().await, mpsc::unbounded_channel());
        place.log().await.append_batch((1..=5).map(event)).await.unwrap();
        let monitor = Monitor::new(move |failure| drop(tell.send(failure.clone())));
        let monitor = monitor.every(Duration::from_millis(10)).full_pass_every(full_pass_every);
        let log = signed(place.open().await).monitor(monitor).open().await.unwrap();
        let verdict =
            async || log.status().await.unwrap().chains[0].verified.as_ref().map(|v| v.verdict);
        until(async || verdict().await == Some(Verdict::Valid)).await;

        // Entry 9 is altered as it comes in, so that no pass sees it sound.
        let alter = "UPDATE sealog_entries SET actor = 'x' WHERE seq";
        let late =
            format!("CREATE TRIGGER late AFTER UPDATE ON sealog_chains BEGIN {alter} = 9; END");
        tamper(&place, &format!("{alter} = 1; {late}")).await;
        if altered == 9 {
            log.append_batch((6..=9).map(event)).await.unwrap();
        }
        let report = told.recv().await.unwrap().unwrap();
        assert_eq!(problems(&report), [(ProblemKind::HashMismatch, Some(altered))]);
        assert_eq!(verdict().await, Some(Verdict::Tampered));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn backup_of_a_live_log_is_whole_and_is_named_by_an_erasure() {
    let (place, folder) = (Sqlite::create().await, tempfile::tempdir().unwrap());
    let (log, copy) = (place.log().await, folder.path().join("it's a copy.db"));
    log.append_batch((1..=500).map(event)).await.unwrap();
    let writer = log.clone();
    let writing =
        tokio::spawn(async move { while writer.append(Event::new("a")).await.is_ok() {} });
    let report = log.backup(&copy, Verify::new()).await.unwrap();
    assert!(report.is_valid() && report.chains[0].signed_through >= Some(500), "{report}");
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    assert_eq!(log.backup(&copy, Verify::new()).await.unwrap_err().kind(), ErrorKind::Io);
    assert!(log.erase(Erase::subject("user-7")).await.unwrap().copies[0].contains("a copy.db"));
    log.shutdown().await.unwrap();
    writing.await.unwrap();

    let restored = AuditLog::builder(SqliteStore::open_read_only(copy).await.unwrap());
    let restored = restored.open_read_only().await.unwrap().verify(trusting_key()).await.unwrap();
    assert_eq!((restored.is_valid(), restored.entries), (true, report.entries));
}
