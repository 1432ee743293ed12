use std::{fs, path::PathBuf, task::Poll, time::Duration};

use sealog::{
    AuditLog, ErrorKind, Query, SqliteOptions, SqliteStore,
    sqlx::{
        self, ConnectOptions, Connection, Executor, SqliteConnection, sqlite::SqliteConnectOptions,
    },
    store::async_trait,
};
use sealog_testkit::Backend;
use tempfile::TempDir;

use crate::fixtures::*;

pub struct Sqlite(TempDir);

#[async_trait]
impl Backend for Sqlite {
    type Store = SqliteStore;

    async fn create() -> Self {
        Self(TempDir::new().unwrap())
    }

    async fn open(&self) -> SqliteStore {
        SqliteStore::open(self.path()).await.unwrap()
    }
}

sealog_testkit::conformance_tests!(Sqlite);

impl Sqlite {
    pub fn path(&self) -> PathBuf {
        self.0.path().join("audit #1?.db")
    }

    pub async fn log(&self) -> AuditLog {
        signed(self.open().await).open().await.unwrap()
    }

    pub async fn reader(&self) -> sealog::Result<AuditLog> {
        AuditLog::builder(SqliteStore::open_read_only(self.path()).await?).open_read_only().await
    }

    /// A connection of the application's own.
    pub async fn connect(&self) -> SqliteConnection {
        SqliteConnectOptions::new()
            .filename(self.path())
            .create_if_missing(true)
            .connect()
            .await
            .unwrap()
    }

    fn files(&self) -> Vec<(PathBuf, Vec<u8>)> {
        let paths = fs::read_dir(self.0.path()).unwrap().map(|file| file.unwrap().path());
        paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
    }
}

async fn orders(connection: &mut SqliteConnection) -> i64 {
    sqlx::query_scalar("SELECT count(*) FROM orders").fetch_one(connection).await.unwrap()
}

#[tokio::test]
async fn change_and_entry_commit_or_roll_back_together() {
    let place = Sqlite::create().await;
    let mut connection = place.connect().await;
    connection.execute("CREATE TABLE orders (id INTEGER)").await.unwrap();
    let log = place.log().await;
    log.append(event(1)).await.unwrap();

    let mut change = async |event: sealog::Event, commit: bool| -> sealog::Result<Option<u64>> {
        let mut transaction = connection.begin().await.unwrap();
        transaction.execute("INSERT INTO orders VALUES (1)").await.unwrap();
        log.append_in(&mut transaction, sealog::Event::new("first of two")).await?;
        let receipt = log.append_in(&mut transaction, event).await?;
        assert!(receipt.is_provisional() && receipt.checkpoint().is_none());
        if commit { transaction.commit().await } else { transaction.rollback().await }.unwrap();
        Ok(receipt.seq())
    };
    assert_eq!(change(event(2), false).await.unwrap(), Some(3));
    assert_eq!(
        change(event(1).actor("other"), true).await.unwrap_err().kind(),
        ErrorKind::IdConflict
    );
    assert_eq!(change(event(3), true).await.unwrap(), Some(3));

    let receipt = log.append(event(4)).await.unwrap();
    assert_eq!((receipt.seq(), receipt.checkpoint().unwrap().size()), (Some(4), 4));
    assert_eq!(orders(&mut connection).await, 1);
    assert!(log.get("e2").await.unwrap().is_none());
    assert!(log.verify(trusting_key()).await.unwrap().is_valid());
}

#[tokio::test]
async fn transaction_on_another_store_is_refused() {
    let (place, other) = (Sqlite::create().await, Sqlite::create().await);
    let _has_the_tables_too = other.log().await;
    let mut connection = other.connect().await;
    let mut transaction = connection.begin().await.unwrap();
    for log in [place.log().await, filled(0).await] {
        assert_eq!(
            log.append_in(&mut transaction, event(1)).await.unwrap_err().kind(),
            ErrorKind::InvalidInput
        );
    }
}

#[tokio::test]
async fn append_waits_for_the_write_lock_and_then_gives_up_clearly() {
    let place = Sqlite::create().await;
    let (patient, mut holder, mut joiner) =
        (place.log().await, place.connect().await, place.connect().await);
    let hasty = SqliteOptions::new()
        .lock_timeout(Duration::from_millis(50))
        .open(place.path())
        .await
        .unwrap();
    let hasty = signed(hasty).open().await.unwrap();

    let lock = holder.begin_with("BEGIN IMMEDIATE").await.unwrap();
    let refusal = hasty.append(event(1)).await.unwrap_err();
    assert!(
        refusal.kind() == ErrorKind::Busy && refusal.to_string().contains("write lock"),
        "{refusal}"
    );
    let release = async {
        tokio::time::sleep(Duration::from_secs(2)).await;
        assert_eq!(patient.count(Query::new()).await.unwrap(), 0);
        lock.rollback().await.unwrap();
    };
    let joined = async {
        let mut transaction = joiner.begin().await.unwrap();
        patient.append_in(&mut transaction, event(3)).await.unwrap();
        transaction.commit().await.unwrap();
    };
    tokio::join!(patient.append(event(2)), joined, release).0.unwrap();
    assert_eq!(hasty.append(event(1)).await.unwrap().seq(), Some(3));
}

#[tokio::test(flavor = "multi_thread")]
async fn many_openers_agree_on_one_schema_and_one_name() {
    let place = Sqlite::create().await;
    let mut tasks = tokio::task::JoinSet::new();
    for path in std::iter::repeat_n(place.path(), 8) {
        tasks.spawn(async {
            AuditLog::builder(SqliteStore::open(path).await.unwrap()).open().await.unwrap()
        });
    }
    let logs = tasks.join_all().await;
    assert!(
        logs.iter().all(|log| log.name() == logs[0].name() && log.name().starts_with("sealog/"))
    );
    let renamed = AuditLog::builder(place.open().await).name("another").open().await.unwrap_err();
    assert!(renamed.to_string().contains(logs[0].name()));
}

#[tokio::test]
async fn database_refuses_to_change_entries_and_people_can_read_them() {
    let place = Sqlite::create().await;
    place.log().await.append_batch((1..=1024).map(event)).await.unwrap();
    let mut connection = place.connect().await;
    for statement in [
        "UPDATE sealog_entries SET actor = NULL",
        "DELETE FROM sealog_entries",
        "DELETE FROM sealog_chains",
        "UPDATE sealog_chains SET checkpoint = ''",
        "DELETE FROM sealog_logs",
        "DELETE FROM sealog_search",
        "REPLACE INTO sealog_entries (key, id, hash, tree, record) SELECT key, 'x', hash, tree, \
         '{}' FROM sealog_entries",
        "REPLACE INTO sealog_entries (key, id, hash, tree, record) SELECT key + 5000, id, hash, \
         tree, '{}' FROM sealog_entries",
    ] {
        assert!(
            connection.execute(statement).await.unwrap_err().to_string().contains("sealog:"),
            "{statement}"
        );
    }
    let row = sqlx::query_as("SELECT seq, action, actor FROM sealog_events")
        .fetch_one(&mut connection)
        .await;
    assert_eq!(row.ok(), Some((1, "login".to_owned(), "user-1".to_owned())));
}

#[tokio::test]
async fn reading_changes_no_file() {
    let place = Sqlite::create().await;
    assert_eq!(place.reader().await.unwrap_err().kind(), ErrorKind::Io);
    assert!(place.files().is_empty());
    let log = place.log().await;
    log.append(event(1)).await.unwrap();
    log.shutdown().await.unwrap();
    let before = place.files();
    assert_eq!(before.len(), 1, "shutdown leaves one whole file");

    for read_only in [false, true] {
        let mut permissions = fs::metadata(place.path()).unwrap().permissions();
        permissions.set_readonly(read_only);
        fs::set_permissions(place.path(), permissions).unwrap();
        let reader = place.reader().await.unwrap();
        assert!(reader.verify(trusting_key()).await.unwrap().is_valid());
        assert_eq!(reader.append(event(2)).await.unwrap_err().kind(), ErrorKind::ReadOnly);
        reader.shutdown().await.unwrap();
        assert!(place.files() == before);
    }
}

#[tokio::test]
async fn newer_schema_and_foreign_files_are_refused() {
    let place = Sqlite::create().await;
    place.log().await.shutdown().await.unwrap();
    let mut connection = place.connect().await;
    connection.execute("UPDATE sealog_schema SET version = 99").await.unwrap();
    connection.close().await.unwrap();
    assert_eq!(SqliteStore::open(place.path()).await.unwrap_err().kind(), ErrorKind::Unsupported);
    assert_eq!(place.reader().await.unwrap_err().kind(), ErrorKind::Unsupported);

    let text = "a user's notes, long enough to be looked at as a database header ".repeat(9);
    fs::write(place.path(), &text).unwrap();
    assert!(
        SqliteStore::open(place.path())
            .await
            .unwrap_err()
            .to_string()
            .contains("not a SQLite file")
    );
    assert_eq!(fs::read_to_string(place.path()).unwrap(), text);
    assert_eq!(SqliteStore::open(":memory:").await.unwrap_err().kind(), ErrorKind::InvalidInput);
}

/// The test runs itself as the process that is killed.
#[tokio::test(flavor = "multi_thread")]
async fn acknowledged_events_survive_a_kill() {
    use std::{
        io::{BufRead, BufReader},
        process::{Command, Stdio},
    };
    const VICTIM: &str = "SEALOG_TEST_VICTIM_STORE";
    if let Some(path) = std::env::var_os(VICTIM) {
        let log = signed(SqliteStore::open(path).await.unwrap()).open().await.unwrap();
        let writers = std::iter::repeat_n(log, 16).map(|log| async move {
            for _ in 0..10_000 {
                println!(
                    "acknowledged {}",
                    log.append(sealog::Event::new("tick")).await.unwrap().id()
                );
            }
        });
        return drop(writers.collect::<tokio::task::JoinSet<_>>().join_all().await);
    }
    let (place, mut acknowledged) = (Sqlite::create().await, Vec::new());
    for patience in [1, 300, 900] {
        let mut victim = Command::new(std::env::current_exe().unwrap());
        victim
            .args(["--nocapture", "acknowledged_events_survive_a_kill"])
            .env(VICTIM, place.path());
        let mut victim = victim.stdout(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(victim.stdout.take().unwrap()).lines().map(Result::unwrap);
        let mut ids = lines.filter_map(|line| Some(line.split_once("acknowledged ")?.1.to_owned()));
        acknowledged.extend(ids.by_ref().take(patience));
        victim.kill().unwrap();
        acknowledged.extend(ids.filter(|id| id.len() == 36));
        assert!(!victim.wait().unwrap().success());
    }
    let log = place.reader().await.unwrap();
    let stored = log.query(Query::new()).into_vec().await.unwrap();
    let stored: std::collections::HashSet<_> = stored.iter().map(sealog::Entry::id).collect();
    assert!(
        acknowledged.len() >= 1201 && acknowledged.iter().all(|id| stored.contains(id.as_str()))
    );
    assert!(log.verify(trusting_key()).await.unwrap().is_valid());
}

#[tokio::test]
async fn cancelled_append_in_leaves_the_transaction_whole_at_every_step() {
    let place = Sqlite::create().await;
    let (log, mut connection) = (place.log().await, place.connect().await);
    connection.execute("CREATE TABLE orders (id INTEGER)").await.unwrap();
    for step in 1.. {
        let mut transaction = connection.begin().await.unwrap();
        transaction.execute("INSERT INTO orders VALUES (1)").await.unwrap();
        let tenant = log.tenant(format!("t{step}"));
        let mut append = Box::pin(tenant.append_batch_in(&mut transaction, (1..=3).map(event)));
        let mut polls = 0;
        let finished = std::future::poll_fn(|task| {
            polls += 1;
            match append.as_mut().poll(task) {
                Poll::Pending if polls < step => Poll::Pending,
                polled => Poll::Ready(polled.map(Result::unwrap).is_ready()),
            }
        });
        let finished = finished.await;
        drop(append);
        transaction.commit().await.unwrap();
        assert_eq!(orders(&mut connection).await, step);
        assert!(matches!(
            (tenant.count(Query::new()).await.unwrap(), finished),
            (0, false) | (3, _)
        ));
        if finished {
            break;
        }
    }
    assert!(log.verify(trusting_key()).await.unwrap().is_valid());
}

#[tokio::test]
async fn shutdown_folds_the_wal_in_though_the_application_is_still_connected() {
    let (place, copy) = (Sqlite::create().await, Sqlite::create().await);
    let (log, mut connection) = (place.log().await, place.connect().await);
    connection.execute("CREATE TABLE orders (id INTEGER)").await.unwrap();
    log.append(event(1)).await.unwrap();
    log.shutdown().await.unwrap();
    fs::copy(place.path(), copy.path()).unwrap();
    assert_eq!(copy.reader().await.unwrap().verify(trusting_key()).await.unwrap().entries, 1);
}

#[tokio::test]
async fn index_is_right_across_rollbacks_and_other_writers() {
    let place = Sqlite::create().await;
    let (log, other, mut connection) =
        (place.log().await, place.log().await, place.connect().await);
    log.append_batch((1..=1030).map(event)).await.unwrap();
    let mut transaction = connection.begin().await.unwrap();
    log.append_batch_in(&mut transaction, (9001..=9010).map(event)).await.unwrap();
    transaction.rollback().await.unwrap();
    other.append_batch((1031..=1040).map(event)).await.unwrap();
    log.append_batch((1041..=2050).map(event)).await.unwrap();
    assert_eq!(log.count(Query::new().actor("user-1035")).await.unwrap(), 1);
    assert!(log.verify(trusting_key()).await.unwrap().is_valid());
}

#[tokio::test]
async fn interleaved_blocks_of_the_index_are_searched_and_pruned_one_by_one() {
    let place = Sqlite::create().await;
    let log = place.log().await;
    let event = |number: u64| sealog::Event::new("a").source(format!("s{}", number % 1000));
    log.append_batch((1..=6200).map(event)).await.unwrap();
    for (through, first_block) in [(1030, 1), (3080, 3), (5200, 5)] {
        assert!(log.prune(sealog::Prune::through(through)).await.unwrap().is_complete());
        let found = log.query(Query::new().source("s100")).into_vec().await.unwrap();
        let expected = (100..6200).step_by(1000).filter(|seq| *seq > through);
        assert!(found.iter().map(|entry| entry.seq()).eq(expected));
        let blocks = sqlx::query_scalar::<_, i64>(
            "SELECT DISTINCT (key >> 10 & 0xff) * 4 + key % 4 FROM sealog_search ORDER BY 1",
        );
        let blocks = blocks.fetch_all(&mut place.connect().await).await.unwrap();
        assert_eq!(blocks, (first_block..6).collect::<Vec<_>>());
    }
    assert!(log.verify(trusting_key()).await.unwrap().is_valid());
}
