//! The outbox's metrics, and the stores that have none. The command's tests cover the rest.

use std::time::Duration;

use metrics_util::debugging::{DebugValue, DebuggingRecorder};
use sealog::{
    AuditLog, ErrorKind, RingStore, SqliteStore, Verify, sqlx,
    track::{Track, Untrack},
};

#[tokio::test]
async fn a_metric_shows_the_age_of_a_row_that_cannot_be_drained() {
    let (recorder, folder) = (DebuggingRecorder::new(), tempfile::tempdir().unwrap());
    let (_local, file) =
        (metrics::set_default_local_recorder(&recorder), folder.path().join("a.db"));
    let builder = async || AuditLog::builder(SqliteStore::open(&file).await.unwrap());
    builder().await.open_read_only().await.unwrap().create_outbox().await.unwrap();
    let stuck = "INSERT INTO sealog_outbox (event) VALUES ('{}');
        UPDATE sealog_outbox SET written = written - 3600000000;
        CREATE TRIGGER stuck BEFORE DELETE ON sealog_outbox BEGIN SELECT RAISE(IGNORE); END";
    let application = sqlx::SqlitePool::connect(&file.to_string_lossy()).await.unwrap();
    sqlx::raw_sql(stuck).execute(&application).await.unwrap();

    let log = builder().await.drain_every(Duration::from_hours(1)).open().await.unwrap();
    assert_eq!(log.drain().await.unwrap_err().kind(), ErrorKind::Damaged);
    log.shutdown().await.unwrap();
    let all = recorder.snapshotter().snapshot().into_vec();
    let gauge = |name: &str| match all.iter().find(|(key, ..)| key.key().name() == name) {
        Some((.., DebugValue::Gauge(value))) => value.0,
        other => panic!("{name}: {other:?}"),
    };
    assert_eq!(gauge("sealog_outbox_rows"), 1.0);
    assert!((3600.0..7200.0).contains(&gauge("sealog_outbox_oldest_age_seconds")));
}

#[tokio::test]
async fn the_ring_has_no_outbox() {
    let draining = AuditLog::builder(RingStore::new()).drain_every(Duration::from_secs(1));
    assert_eq!(draining.open().await.unwrap_err().kind(), ErrorKind::InvalidInput);
    let log = AuditLog::builder(RingStore::new()).open().await.unwrap();
    assert!(log.status().await.unwrap().outbox.is_none());
    // Spawning also shows that each call may move between threads.
    let errors = tokio::spawn(async move {
        [
            log.create_outbox().await.err(),
            log.drain().await.err(),
            log.track(Track::table("t")).await.err(),
            log.track_sql(Track::table("t")).await.err(),
            log.untrack(Untrack::table("t")).await.err(),
            log.verify_tracked(Verify::new()).await.err(),
        ]
    });
    let kinds = errors.await.unwrap().map(|error| error.map(|error| error.kind()));
    assert_eq!(kinds, [Some(ErrorKind::Unsupported); 6]);
}
