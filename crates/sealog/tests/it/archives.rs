//! Archives, which verify with the store as one history.

mod buckets;

use std::{fs, path::PathBuf, time::Duration};

use sealog::{
    Archives, Archiving, Assurance, AuditLog, Erase, ErrorKind, Event, FileVerifier, Hold,
    ProblemKind::*, Query, Release, Retention, SigningKey, Storage, Timestamp, store::Store,
};
use sealog_testkit::{Backend, FaultyStore, FixedClock};
use tempfile::TempDir;

use crate::{fixtures::*, postgres::Postgres, sqlite::Sqlite};

const DAY: Duration = Duration::from_hours(24);

fn time(text: &str) -> Timestamp {
    text.parse().unwrap()
}

/// The events in the order in which they happened.
fn permits() -> Option<Vec<Event>> {
    let mut reader = csv::Reader::from_path(xtask::borrowed("data/permits/events.csv")?).unwrap();
    let rows = reader.deserialize::<std::collections::BTreeMap<String, String>>();
    let event = |mut row: std::collections::BTreeMap<String, String>| {
        let [id, action, actor, case, at] = [
            "concept:instance",
            "concept:name",
            "org:resource",
            "case:concept:name",
            "time:timestamp",
        ]
        .map(|column| row.remove(column).unwrap());
        let event = Event::new(action).id(id).actor(actor).resource("case", case);
        event.time(time(&at.replace(' ', "T"))).details(row)
    };
    let mut events: Vec<_> = rows.map(|row| event(row.unwrap())).collect();
    events.sort_by_key(Event::get_time);
    Some(events)
}

async fn sixteen_months_of_permits(store: impl Store, place: Storage) {
    let Some(events) = permits() else { return };
    let clock = FixedClock::new(events[0].get_time().unwrap());
    let log = signed(store).clock(clock.clone()).open().await.unwrap();
    let archiving = Archiving::to(place.clone()).by("records").label("permits-10y");
    let month = |event: &Event| format!("{:.7}", event.get_time().unwrap());
    let (mut first_month, mut months) = (None, 0);
    for events in events.chunk_by(|a, b| month(a) == month(b)) {
        // The sweep misses half a year, and must catch up.
        if !(4..10).contains(&months) {
            clock.set(events[0].get_time().unwrap());
            let purged = log.purge_archived(&archiving, None).await.unwrap();
            let made = log.archive(&archiving).await.unwrap();
            assert!(made.problems.is_empty() && purged.problems.is_empty(), "{made:?} {purged:?}");
            assert_eq!(log.purge_archived(&archiving, None).await.unwrap().entries, 0, "too soon");
        }
        for week in events.chunks(150) {
            clock.set(week[0].get_time().unwrap());
            log.append_batch(week.to_vec()).await.unwrap();
        }
        first_month = first_month.or(log.checkpoint().await.unwrap());
        months += 1;
    }
    clock.advance(DAY);
    assert!(months == 16 && log.purge_archived(&archiving, None).await.unwrap().entries > 0);
    let live = log.query(Query::new()).into_vec().await.unwrap();
    assert_eq!(format!("{:.7}", live[0].recorded()), "2011-12");

    let (archives, acted) =
        (Archives::open(place.clone()).await.unwrap(), Query::new().actor("Resource01"));
    let archived = archives.query(acted.clone()).into_vec().await.unwrap().len() as u64;
    let erased = log.erase(Erase::subject("Resource01")).await.unwrap();
    assert_eq!((archives.list().count(), archived + erased.actor_parts), (14, 1228));
    assert!(erased.is_complete() && erased.copies[0].contains(&place.identity()), "{erased:?}");
    assert!(!export(&log, Query::new()).await.contains("Resource01"));
    let (_, first) = archives.list().next().unwrap();
    assert!(
        first.is_signed_by(&key().public_key()) && first.label.as_deref() == Some("permits-10y")
    );

    let trust = trusting_key().checkpoint(first_month.unwrap());
    assert_eq!(
        problems(&log.verify(trust.clone()).await.unwrap()),
        [(UncheckableCheckpoint, None)]
    );
    let size = log.checkpoint().await.unwrap().unwrap().size();
    let offline = FileVerifier::after_archives(&place, trust.clone()).await.unwrap();
    let offline =
        offline.read("live", export(&log, Query::new()).await.as_bytes()).unwrap().finish();
    for report in [log.verify_with_archives(&place, trust).await.unwrap(), offline.unwrap()] {
        assert!(report.is_valid() && report.assurance == Assurance::Anchored, "{report}");
        assert_eq!(
            (report.chains[0].from, report.entries, report.chains[0].signed_through),
            (1, size, Some(size))
        );
    }
}

#[tokio::test]
async fn permits_on_sqlite_with_archives_in_a_directory() {
    let (file, folder) = (Sqlite::create().await, TempDir::new().unwrap());
    sixteen_months_of_permits(file.open().await, Storage::new(folder.path()).unwrap()).await;
}

#[tokio::test]
async fn permits_on_postgres_with_archives_in_s3() {
    let Some((schema, server)) = Postgres::new().zip(xtask::S3::start("audit").unwrap()) else {
        return;
    };
    let place = Storage::with_options("s3://audit/archives", server.options()).unwrap();
    sixteen_months_of_permits(schema.open().await, place).await;
}

/// A log with ten entries in each of four months, in the month after next.
struct Months {
    _file: Sqlite,
    folder: TempDir,
    store: FaultyStore,
    clock: FixedClock,
    log: AuditLog,
}

impl Months {
    async fn new() -> Self {
        let (_file, clock) =
            (Sqlite::create().await, FixedClock::new(time("2026-01-10T00:00:00Z")));
        let store = FaultyStore::new(_file.open().await);
        let log = signed(store.clone()).clock(clock.clone()).open().await.unwrap();
        for month in 0..4 {
            log.append_batch((month * 10 + 1..=month * 10 + 10).map(event)).await.unwrap();
            clock.advance(DAY * 31);
        }
        Self { _file, folder: TempDir::new().unwrap(), store, clock, log }
    }

    fn place(&self) -> Storage {
        Storage::new(self.folder.path()).unwrap()
    }

    fn archiving(&self) -> Archiving {
        Archiving::to(self.place()).purge_after(Duration::ZERO)
    }

    async fn archive(&self, archiving: Archiving) -> Vec<(u64, u64)> {
        let report = self.log.archive(&archiving).await.unwrap();
        assert!(report.problems.is_empty(), "{report:?}");
        report.archives.iter().map(|archive| (archive.from, archive.to)).collect()
    }

    /// The archive's file and its manifest.
    async fn files(&self, index: usize) -> [PathBuf; 2] {
        let archives = Archives::open(self.place()).await.unwrap();
        let file = archives.list().nth(index).unwrap().0;
        [file, &file.replace("ndjson.zst", "manifest")].map(|name| self.folder.path().join(name))
    }

    async fn verify(&self, options: sealog::Verify) -> sealog::Report {
        self.log.verify_with_archives(&self.place(), options).await.unwrap()
    }
}

#[tokio::test]
async fn missing_or_altered_archive_is_named_and_keeps_its_entries_in_the_store() {
    let months = Months::new().await;
    assert_eq!(months.archive(months.archiving().dry_run()).await.len(), 3);
    assert_eq!(months.archive(months.archiving()).await, [(1, 10), (11, 20), (21, 30)]);
    let second = months.files(1).await;
    for file in &second {
        let sound = fs::read(file).unwrap();
        fs::write(file, &sound[..sound.len() - 9]).unwrap();
        let report = months.log.purge_archived(&months.archiving(), None).await.unwrap();
        assert_eq!(report.problems[0].kind(), ErrorKind::Damaged);
        assert!(
            months.log.get("e11").await.unwrap().is_some()
                && months.log.get("e10").await.unwrap().is_none()
        );
        fs::write(file, sound).unwrap();
    }
    assert_eq!(months.log.purge_archived(&months.archiving(), None).await.unwrap().entries, 20);

    for index in 0..3 {
        let files = months.files(index).await;
        let sound = files.each_ref().map(|file| fs::read(file).unwrap());
        let relabelled =
            String::from_utf8_lossy(&sound[1]).replace("\"created\":\"2026", "\"created\":\"2025");
        let changes: [(&dyn Fn(), _); 5] = [
            (&|| fs::remove_file(&files[0]).unwrap(), ArchiveMissing),
            (&|| files.iter().for_each(|file| fs::remove_file(file).unwrap()), ArchiveMissing),
            (&|| fs::write(&files[0], &sound[0][1..]).unwrap(), ArchiveAltered),
            (&|| fs::write(&files[1], &relabelled).unwrap(), ArchiveAltered),
            (&|| fs::write(&files[1], "junk").unwrap(), ArchiveAltered),
        ];
        for (change, kind) in changes {
            change();
            let report = months.verify(trusting_key()).await;
            let name = files[0].file_name().unwrap().to_str().unwrap();
            assert!(
                report.problems[0].kind == kind && report.problems[0].message.contains(name),
                "{report}"
            );
            files.iter().zip(&sound).for_each(|(file, bytes)| fs::write(file, bytes).unwrap());
        }
    }

    // An archive whose time is up can go, if the verification starts after it.
    months.files(0).await.iter().for_each(|file| fs::remove_file(file).unwrap());
    for later in
        [trusting_key().range(11..), trusting_key().recorded_since(time("2026-03-01T00:00:00Z"))]
    {
        let report = months.verify(later).await;
        assert!(report.is_valid(), "{report}");
    }
}

#[tokio::test]
async fn archiving_that_was_cut_short_is_finished_by_the_next_run() {
    let months = Months::new().await;
    let blocked = months.folder.path().join("blocked");
    fs::write(&blocked, "").unwrap();
    let report = months.log.archive(&Archiving::to(Storage::new(&blocked).unwrap())).await.unwrap();
    assert!(report.archives.is_empty() && report.problems.len() == 1);
    for leaves_manifest in [true, false] {
        months.store.fail_commits(1);
        assert_eq!(months.log.archive(&months.archiving()).await.unwrap().problems.len(), 1);
        assert_eq!(months.log.purge_archived(&months.archiving(), None).await.unwrap().entries, 0);
        if !leaves_manifest {
            fs::remove_file(&months.files(0).await[1]).unwrap();
        }
    }
    months.store.fail_commits(1);
    assert_eq!(months.log.archive(&months.archiving()).await.unwrap().problems.len(), 1);
    assert!(
        months
            .log
            .rotate_key(SigningKey::generate(LOG).unwrap())
            .await
            .unwrap()
            .problems
            .is_empty()
    );
    assert_eq!(months.archive(months.archiving()).await.len(), 3);
    assert_eq!(months.archive(months.archiving()).await, []);
    assert_eq!(months.log.purge_archived(&months.archiving(), None).await.unwrap().entries, 30);
    let report = months.verify(trusting_key()).await;
    assert!(report.is_valid() && report.chains[0].from == 1, "{report}");
}

#[tokio::test]
async fn ranges_holds_retention_and_erasure_combine_with_archives() {
    let months = Months::new().await;
    let (log, purge) = (&months.log, async |retention| {
        let report = months.log.purge_archived(&months.archiving(), retention).await.unwrap();
        let history = months.verify(trusting_key()).await;
        assert!(report.problems.is_empty() && history.is_valid(), "{report:?} {history}");
        report.entries
    });
    assert_eq!(log.erase(Erase::subject("user-3").alias("user-16")).await.unwrap().entries, 2);
    assert_eq!(months.archive(months.archiving().range(15..=22)).await, [(15, 22)]);
    assert_eq!(purge(None).await, 0);
    assert_eq!(months.archive(months.archiving()).await, [(1, 10), (11, 14), (23, 30)]);
    assert_eq!(log.erase(Erase::subject("user-28")).await.unwrap().entries, 1);
    assert_eq!(purge(Some(Retention::new().max_age(DAY * 100))).await, 10);
    let hold = log.place_hold(Hold::new("suit").subject("user-25")).await.unwrap();
    assert_eq!(purge(None).await, 14);
    log.release_hold(Release::new(hold.id(), "settled")).await.unwrap();
    assert_eq!(purge(None).await, 6);

    let archives = Archives::open(months.place()).await.unwrap();
    let seqs = async |query| {
        archives.query(query).into_vec().await.unwrap().iter().map(|e| e.seq()).collect::<Vec<_>>()
    };
    assert_eq!(seqs(Query::new().descending().skip(7).limit(3)).await, [23, 22, 21]);
    assert_eq!(seqs(Query::new().actor("user-3").actor("user-4")).await, [4]);
    assert_eq!(seqs(Query::new().until(time("2026-02-01T00:00:00Z")).range(9..)).await, [9, 10]);

    // An idle chain's own entries call for no further archives.
    for expected in [2, 0, 0] {
        months.clock.advance(DAY * 93);
        assert_eq!(months.archive(months.archiving()).await.len(), expected);
        purge(None).await;
    }
}

#[tokio::test]
async fn sweep_archives_and_purges_in_the_background() {
    let months = Months::new().await;
    let builder = signed(months._file.open().await).clock(months.clock.clone());
    let log = builder.archiving(months.archiving()).open().await.unwrap();
    while log.get("e30").await.unwrap().is_some() {
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    assert!(
        months.verify(trusting_key()).await.is_valid() && log.get("e31").await.unwrap().is_some()
    );
}

async fn damaged(place: &Sqlite, sql: &str) {
    let sql = format!("INSERT INTO sealog_removing VALUES (1); {sql}; DELETE FROM sealog_removing");
    let damage = sealog::sqlx::raw_sql(sealog::sqlx::AssertSqlSafe(sql));
    damage.execute(&mut place.connect().await).await.unwrap();
}

#[tokio::test]
async fn moved_lower_edge_is_neither_archived_nor_pruned() {
    let (place, folder) = (Sqlite::create().await, TempDir::new().unwrap());
    let log = place.log().await;
    log.append_batch((1..=5).map(event)).await.unwrap();
    damaged(
        &place,
        "UPDATE sealog_chains SET base_size = 2,
        base_hashes = (SELECT unhex(hex(tree) || hex(hash)) FROM sealog_entries WHERE seq = 2);
        DELETE FROM sealog_entries WHERE seq <= 2",
    )
    .await;
    let archiving = Archiving::to(Storage::new(folder.path()).unwrap()).range(..=3);
    assert!(log.archive(&archiving).await.unwrap().archives.is_empty());
    assert_eq!(log.prune(sealog::Prune::through(3)).await.unwrap().entries, 0);
    assert_eq!(problems(&log.verify(trusting_key()).await.unwrap()), [(EdgeMismatch, Some(1))]);
}

#[tokio::test]
async fn acknowledged_loss_at_the_end_of_a_file_is_archived() {
    for lost in [9, 10] {
        let (place, folder) = (Sqlite::create().await, TempDir::new().unwrap());
        let log = place.log().await;
        log.append_batch((1..=20).map(event)).await.unwrap();
        damaged(&place, &format!("DELETE FROM sealog_entries WHERE seq = {lost}")).await;
        let found = log.verify(trusting_key()).await.unwrap();
        log.acknowledge(&sealog::Acknowledgement::new(&found, "ann", "a disk fault"))
            .await
            .unwrap();
        for through in [9, 20] {
            let made = log
                .archive(&Archiving::to(Storage::new(folder.path()).unwrap()).range(..=through))
                .await
                .unwrap();
            assert!(made.archives.len() == 1 && made.problems.is_empty(), "{lost}: {made:?}");
        }
    }
}

#[tokio::test]
async fn planted_file_that_lacks_parts_gets_no_manifest() {
    let (place, twin, folder) =
        (Sqlite::create().await, Sqlite::create().await, TempDir::new().unwrap());
    let log = place.log().await;
    log.append_batch((1..=5).map(event)).await.unwrap();
    assert!(log.backup(twin.path(), trusting_key()).await.unwrap().is_valid());
    let (twin_log, archiving) =
        (twin.log().await, Archiving::to(Storage::new(folder.path()).unwrap()).range(..=4));
    assert_eq!(twin_log.erase(Erase::subject("user-2")).await.unwrap().entries, 1);
    assert_eq!(twin_log.archive(&archiving).await.unwrap().archives.len(), 1);
    let archives = Archives::open(Storage::new(folder.path()).unwrap()).await.unwrap();
    let file = archives.list().next().unwrap().0.replace(".ndjson.zst", ".manifest");
    fs::remove_file(folder.path().join(file)).unwrap();
    let made = log.archive(&archiving).await.unwrap();
    assert!(
        made.archives.is_empty() && made.problems[0].to_string().contains("there already"),
        "{made:?}"
    );
}

#[tokio::test]
async fn one_month_is_archived_by_itself() {
    let months = Months::new().await;
    for (year, month, expected) in
        [(2026, 2, &[(11, 20)][..]), (2026, 2, &[]), (2025, 12, &[]), (2026, 4, &[(31, 40)])]
    {
        assert_eq!(months.archive(months.archiving().month(year, month)).await, expected);
    }
    for (year, month) in [(2026, 5), (2026, 0), (2026, 13), (9999, 12), (u16::MAX, u8::MAX)] {
        let refused = months.log.archive(&months.archiving().month(year, month)).await;
        assert_eq!(refused.unwrap_err().kind(), sealog::ErrorKind::InvalidInput);
    }
    assert_eq!(months.archive(months.archiving()).await, [(1, 10), (21, 30)]);
    assert!(months.verify(trusting_key()).await.is_valid());
}

#[tokio::test]
async fn settings_can_keep_archived_entries_and_name_the_archivist() {
    let months = Months::new().await;
    let text = format!(
        "[archive]\nto = {:?}\nkeep_entries = true\nby = 'records'\n",
        months.folder.path()
    );
    let archiving = |text: &str| text.parse::<sealog::Settings>().unwrap().archiving();
    let keeping = archiving(&text).unwrap().unwrap();
    let made = months.log.archive(&keeping).await.unwrap();
    assert_eq!(made.archives[0].by.as_deref(), Some("records"));
    months.clock.advance(DAY * 2);
    assert_eq!(months.log.purge_archived(&keeping, None).await.unwrap().entries, 0);
    assert!(archiving(&(text + "purge_after = '1d'")).is_err());
}
