//! Batched mode, on Tokio's paused clock so that no test waits or is timed.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use sealog::{AuditLog, Batching, Builder, ErrorKind, Event, Field, Query, RingStore};
use sealog_testkit::FaultyStore;
use tokio::time::{sleep, timeout};

use crate::fixtures::*;

type Reported = Arc<Mutex<Vec<Event>>>;

async fn batched(set_up: impl FnOnce(Builder) -> Builder) -> (AuditLog, FaultyStore, Reported) {
    let (store, reported) = (FaultyStore::new(RingStore::new()), Reported::default());
    let seen = reported.clone();
    let builder = signed(store.clone()).batched(Batching::new());
    let builder =
        builder.on_unwritten(move |unwritten| seen.lock().unwrap().extend(unwritten.events));
    (set_up(builder).open().await.unwrap(), store, reported)
}

async fn stored_after(log: &AuditLog, millis: u64) -> u64 {
    sleep(Duration::from_millis(millis)).await;
    log.count(Query::new()).await.unwrap()
}

#[tokio::test(start_paused = true)]
async fn flushes_by_size_by_time_and_on_request() {
    let (log, store, _) = batched(|builder| builder).await;
    let receipts = log.append_batch((1..=99).map(event)).await.unwrap();
    assert_eq!((receipts[0].id(), receipts[0].seq()), ("e1", None));
    assert_eq!(stored_after(&log, 1000).await, 0);
    log.append(event(100)).await.unwrap();
    assert_eq!(stored_after(&log, 1).await, 100);

    log.append(event(101)).await.unwrap();
    assert_eq!(stored_after(&log, 3000).await, 100);
    log.append(event(102)).await.unwrap();
    assert_eq!(stored_after(&log, 1900).await, 100);
    assert_eq!(stored_after(&log, 200).await, 102);

    let generated = log.append(Event::new("no id")).await.unwrap();
    log.flush().await.unwrap();
    assert!(log.get(generated.id()).await.unwrap().is_some());
    assert_eq!(store.commits(), 3);
}

#[tokio::test(start_paused = true)]
async fn full_queue_pushes_back_by_count_and_by_bytes() {
    for (events, bytes, padding) in [(3, 1 << 20, 0), (1000, 40_000, 6000)] {
        let (log, store, _) = batched(|builder| builder.queue_limits(events, bytes)).await;
        let append = |number| {
            timeout(Duration::from_secs(1), log.append(event(number).reason("x".repeat(padding))))
        };
        store.pause(true);
        for number in 1..=4 {
            assert_eq!(append(number).await.is_ok(), number <= 3);
        }
        // A full queue is written at once, not at the next interval.
        store.pause(false);
        for number in 4..=20 {
            append(number).await.unwrap().unwrap();
        }
        log.append_batch((21..=200).map(event)).await.unwrap();
        log.shutdown().await.unwrap();
        assert_eq!(stored_after(&log, 0).await, 200);
    }
}

#[tokio::test(start_paused = true)]
async fn store_errors_are_retried_and_flush_says_so() {
    let (log, store, reported) = batched(|builder| builder).await;
    store.fail_commits(20);
    log.append_batch((1..=5).map(event)).await.unwrap();
    assert_eq!(log.flush().await.unwrap_err().kind(), ErrorKind::Store);
    log.append(event(6)).await.unwrap();
    assert_eq!(stored_after(&log, 120_000).await, 6);
    log.shutdown().await.unwrap();
    assert!(reported.lock().unwrap().is_empty());
}

#[tokio::test(start_paused = true)]
async fn refused_event_is_reported_once_and_blocks_nothing() {
    let (log, _, reported) = batched(|builder| builder).await;
    assert_eq!(log.append(Event::new("")).await.unwrap_err().kind(), ErrorKind::InvalidInput);
    for event in [event(1), event(1).actor("someone else"), event(2)] {
        log.append(event).await.unwrap();
    }
    // A flush whose caller has gone must not use the report up.
    assert!(futures_util::FutureExt::now_or_never(log.flush()).is_none());
    assert_eq!(stored_after(&log, 1).await, 2);
    assert_eq!(log.flush().await.unwrap_err().unwritten_events(), 1);
    assert_eq!(reported.lock().unwrap()[0].get(Field::ActorId), Some("someone else"));
    log.shutdown().await.unwrap();
    assert_eq!(stored_after(&log, 0).await, 2);
}

#[tokio::test(start_paused = true)]
async fn shutdown_says_how_many_it_could_not_write() {
    for hangs in [true, false] {
        let (log, store, reported) = batched(|builder| builder).await;
        if hangs {
            store.pause(true)
        } else {
            store.fail_commits(u64::MAX)
        }
        for _ in 0..1000 {
            log.append(Event::new("tick")).await.unwrap();
        }
        for _ in 0..2 {
            assert_eq!(log.shutdown().await.unwrap_err().unwritten_events(), 1000);
        }
        let rescued = std::mem::take(&mut *reported.lock().unwrap());
        let later = filled(0).await;
        later.append_batch([rescued.clone(), rescued].concat()).await.unwrap();
        assert_eq!(stored_after(&later, 0).await, 1000);
    }
}

#[tokio::test(start_paused = true)]
async fn dropping_the_log_still_writes_its_queue() {
    let (log, store, _) = batched(|builder| builder).await;
    log.append(event(1)).await.unwrap();
    drop(log);
    assert_eq!(stored_after(&AuditLog::builder(store).open_read_only().await.unwrap(), 1).await, 1);
}

#[test]
fn ending_the_runtime_reports_what_was_queued() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let (log, _, reported) = runtime.block_on(batched(|builder| builder));
    runtime.block_on(log.append_batch((1..=3).map(event))).unwrap();
    drop(runtime);
    assert_eq!(reported.lock().unwrap().len(), 3);
}

#[tokio::test(start_paused = true)]
async fn handler_that_panics_stops_nothing() {
    let (log, ..) =
        batched(|builder| builder.on_unwritten(|_| panic!("the handler's own fault"))).await;
    for event in [event(1), event(1).actor("someone else"), event(2)] {
        log.append(event).await.unwrap();
    }
    assert_eq!(log.shutdown().await.unwrap_err().unwritten_events(), 1);
    assert_eq!(stored_after(&log, 0).await, 2);
}
