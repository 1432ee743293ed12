//! No acknowledged event is lost, doubled or changed.

use std::{
    collections::BTreeMap,
    pin::pin,
    task::{Context, Waker},
    time::{Duration, UNIX_EPOCH},
};

use sealog::{AuditLog, Batching, Builder, ErrorKind, Event, Field, Query, Severity, SigningKey};

use super::{Fixture, LOG, event, events, seqs, signed, time};
use crate::{Backend, FaultyStore, FixedClock};

async fn faulty<B: Backend>(set_up: impl FnOnce(Builder) -> Builder) -> (Fixture<B>, FaultyStore) {
    let (backend, key) = (B::create().await, SigningKey::generate(LOG).unwrap());
    let store = FaultyStore::new(backend.open().await);
    let log = set_up(signed(store.clone(), &key)).open().await.unwrap();
    (Fixture { backend, key, log }, store)
}

pub async fn concurrent_writers_make_one_chain<B: Backend>() {
    let fixture = Fixture::<B>::new().await;
    let mut tasks = tokio::task::JoinSet::new();
    for log in [fixture.log.clone(), fixture.another_writer().await].into_iter().cycle().take(8) {
        tasks.spawn(async move {
            let mut numbers = Vec::new();
            for _ in 0..50 {
                numbers.push(log.append(Event::new("tick")).await.unwrap().seq().unwrap());
            }
            numbers
        });
    }
    let mut numbers = tasks.join_all().await.concat();
    numbers.sort_unstable();
    assert_eq!(numbers, (1..=400).collect::<Vec<_>>());
    fixture.assert_valid(400).await;
}

pub async fn chain_goes_on_after_a_restart<B: Backend>() {
    let clock = FixedClock::new(UNIX_EPOCH + Duration::new(1_772_355_600, 789));
    let fixture = Fixture::<B>::with(|builder| builder.clock(clock)).await;
    fixture.log.append_batch(events(1..=2)).await.unwrap();
    fixture.log.shutdown().await.unwrap();
    assert_eq!(fixture.log.append(event(9)).await.unwrap_err().kind(), ErrorKind::Closed);

    let log = AuditLog::builder(fixture.backend.open().await)
        .signer(fixture.key.clone())
        .open()
        .await
        .unwrap();
    assert_eq!((log.name(), log.append(event(3)).await.unwrap().seq()), (LOG, Some(3)));
    assert_eq!(
        log.get("e1").await.unwrap().unwrap().recorded().to_string(),
        "2026-03-01T09:00:00.000000Z"
    );
    fixture.assert_valid(3).await;
}

pub async fn clock_may_stand_still_or_go_back<B: Backend>() {
    let (noon, earlier) = (time("2026-03-01T12:00:00Z"), time("2026-03-01T11:00:00Z"));
    let clock = FixedClock::new(noon);
    let fixture = Fixture::<B>::with(|builder| builder.clock(clock.clone())).await;
    for number in 1..=3 {
        fixture.log.append(event(number)).await.unwrap();
    }
    clock.set(earlier);
    fixture.log.append(event(4)).await.unwrap();
    let restarted =
        signed(fixture.backend.open().await, &fixture.key).clock(clock).open().await.unwrap();
    restarted.append(event(5)).await.unwrap();

    let entries = fixture.log.query(Query::new()).into_vec().await.unwrap();
    let times: Vec<_> =
        entries.iter().map(|entry| (entry.id(), entry.time(), entry.recorded())).collect();
    assert_eq!(times[2..], [("e3", noon, noon), ("e4", earlier, noon), ("e5", earlier, noon)]);
    fixture.assert_valid(5).await;
}

pub async fn numbers_keep_their_values<B: Backend>() {
    let fixture = Fixture::<B>::new().await;
    let details = r#"{"z":2.0,"y":-0.0,"x":1e21,"w":9007199254740993,"v":0.30000000000000004}"#;
    fixture
        .log
        .append(event(1).with(Field::Details, details).change(u64::MAX, 5e-324))
        .await
        .unwrap();
    let entry = fixture.log.get("e1").await.unwrap().unwrap();
    let canonical = r#"{"v":0.30000000000000004,"w":"9007199254740993","x":1e+21,"y":0,"z":2}"#;
    assert_eq!(entry.get(Field::Details), Some(canonical));
    assert_eq!(
        (entry.get(Field::Old), entry.get(Field::New)),
        (Some("\"18446744073709551615\""), Some("5e-324"))
    );
    fixture.assert_valid(1).await;
}

pub async fn any_string_is_stored_and_found<B: Backend>() {
    let fixture = Fixture::<B>::new().await;
    let texts = [
        "ann\0lee",
        "ann",
        "ann\0",
        "o'brien'); --",
        "\"\\\r\n\u{1b}[2J",
        "李 😀/%41+",
        "007",
        "7",
    ];
    let awkward =
        |text: &str| Event::new(text).id(text).actor(text).details(BTreeMap::from([(text, text)]));
    let in_default = texts.iter().copied().map(awkward);
    let in_own_tenant = texts.iter().map(|text| awkward(text).tenant(text));
    // Enough after them that a store which indexes in blocks has done so.
    fixture
        .log
        .append_batch(in_default.chain(in_own_tenant).chain(events(1..=1100)))
        .await
        .unwrap();
    for (seq, text) in (1..).zip(texts) {
        for field in [Field::Id, Field::Action, Field::ActorId] {
            assert_eq!(
                seqs(&fixture.log, Query::new().tenant("default").with(field, text)).await,
                [seq]
            );
        }
        let entry = fixture.log.tenant(text).get(text).await.unwrap().unwrap();
        assert_eq!((entry.tenant(), entry.actor(), entry.seq()), (text, Some(text), 1));
        assert!(fixture.log.append(awkward(text)).await.unwrap().is_duplicate());
    }
    fixture.assert_valid(1116).await;
}

pub async fn long_text_is_cut_and_marked<B: Backend>() {
    let fixture = Fixture::<B>::new().await;
    let random: String = (0..5000u32)
        .map(|index| char::from(b'!' + (index.wrapping_mul(index * 7919) % 89) as u8))
        .collect();
    let long = format!("x{}", "é".repeat(8000));
    let first = event(1).actor(&random).user_agent(&long).resource("order", &long);
    fixture.log.append_batch([first, event(2).user_agent(b"curl\xff")]).await.unwrap();

    let entry = fixture.log.get("e1").await.unwrap().unwrap();
    assert_eq!((entry.actor(), entry.get(Field::UserAgent)), (Some(&*random), Some(&long[..8191])));
    assert_eq!(entry.truncated(), ["actor.user_agent", "resource_id"]);
    assert_eq!(seqs(&fixture.log, Query::new().actor(&random).resource_id(&long)).await, [1]);
    assert_eq!(
        fixture.log.get("e2").await.unwrap().unwrap().get(Field::UserAgent),
        Some("curl\u{fffd}")
    );
    fixture.assert_valid(2).await;
}

pub async fn large_events_are_stored<B: Backend>() {
    let fixture = Fixture::<B>::new().await;
    let large = |number, bytes| event(number).change((), "x".repeat(bytes));
    fixture.log.append_batch((1..=5).map(|number| large(number, 1_000_000))).await.unwrap();
    let refusal = fixture.log.append(large(6, 1 << 20)).await.unwrap_err();
    assert!(refusal.to_string().contains("its largest field is new"), "{refusal}");
    assert_eq!(seqs(&fixture.log, Query::new().descending()).await, [5, 4, 3, 2, 1]);
    fixture.assert_valid(5).await;
}

pub async fn batch_is_all_or_nothing<B: Backend>() {
    let fixture = Fixture::<B>::filled(1).await;
    for (bad, kind) in [
        (Event::new("sealog.prune"), ErrorKind::InvalidInput),
        (event(1).actor("someone else"), ErrorKind::IdConflict),
        (event(2).actor("someone else"), ErrorKind::IdConflict),
    ] {
        let refusal =
            fixture.log.append_batch([event(2), event(3).tenant("other"), bad]).await.unwrap_err();
        assert_eq!(refusal.kind(), kind);
    }
    fixture.assert_valid(1).await;
    let receipts = fixture
        .log
        .append_batch([event(2), event(2).tenant("other"), event(2), event(3)])
        .await
        .unwrap();
    let outcomes: Vec<_> =
        receipts.iter().map(|receipt| (receipt.seq().unwrap(), receipt.is_duplicate())).collect();
    assert_eq!(outcomes, [(2, false), (1, false), (2, true), (3, false)]);
    fixture.assert_valid(4).await;
}

pub async fn bad_event_fails_alone<B: Backend>() {
    let (fixture, store) = faulty::<B>(|builder| builder).await;
    store.pause(true);
    let crowd = events(1..=20).chain([event(7).actor("someone else")]).chain(events(21..=40));
    let mut waiting: Vec<_> = crowd.map(|event| Box::pin(fixture.log.append(event))).collect();
    for append in &mut waiting {
        assert!(append.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
    }
    store.pause(false);
    for (index, append) in waiting.into_iter().enumerate() {
        assert_eq!(
            append.await.err().map(|error| error.kind()),
            (index == 20).then_some(ErrorKind::IdConflict)
        );
    }
    assert!(store.commits() <= 2, "waiting appends must share commits");
    fixture.assert_valid(40).await;
}

pub async fn retry_gets_the_first_receipt<B: Backend>() {
    let fixture = Fixture::<B>::new().await;
    let first = fixture.log.append(event(1).severity(Severity::High)).await.unwrap();
    let generated = fixture.log.append(Event::new("login")).await.unwrap();
    for log in [fixture.log.clone(), fixture.another_writer().await] {
        let again = log.append(event(1).severity(Severity::High)).await.unwrap();
        assert!(again == first && again.is_duplicate() && !first.is_duplicate());
        assert_eq!(log.append(Event::new("login").id(generated.id())).await.unwrap(), generated);
        for other in
            [event(1).severity(Severity::Low), event(1).reason("new"), event(1).time(UNIX_EPOCH)]
        {
            assert_eq!(log.append(other).await.unwrap_err().kind(), ErrorKind::IdConflict);
        }
    }
    let known = fixture.log.contains([event(1), event(2), event(1).reason("new")]).await.unwrap();
    assert_eq!(
        known.into_iter().map(Result::ok).collect::<Vec<_>>(),
        [Some(true), Some(false), None]
    );
    let request = || Event::new("request").correlation_id("shared");
    fixture.log.append_batch([request(), request()]).await.unwrap();
    fixture.assert_valid(4).await;
}

pub async fn lost_reply_doubles_nothing<B: Backend>() {
    let (fixture, store) = faulty::<B>(|builder| builder).await;
    fixture.log.append(event(1)).await.unwrap();
    // The writer asks once more by itself, and here that fails too.
    store.lose_replies(2);
    assert_eq!(fixture.log.append(event(2)).await.unwrap_err().kind(), ErrorKind::Store);
    assert_eq!(fixture.log.append(event(2)).await.unwrap().seq(), Some(2));
    store.fail_commits(2);
    assert_eq!(fixture.log.append(event(3)).await.unwrap_err().kind(), ErrorKind::Store);
    assert_eq!(fixture.log.append(event(4)).await.unwrap().seq(), Some(3));

    // These events have no ids of the caller's.
    store.lose_replies(1);
    let receipt = fixture.log.append(Event::new("in doubt")).await.unwrap();
    assert_eq!((receipt.seq(), receipt.is_duplicate()), (Some(4), false));
    let batched =
        signed(store.clone(), &fixture.key).batched(Batching::new()).open().await.unwrap();
    store.lose_replies(2);
    batched.append_batch([Event::new("one"), Event::new("two")]).await.unwrap();
    batched.flush().await.unwrap();
    fixture.assert_valid(6).await;
}

pub async fn dropped_append_is_still_written<B: Backend>() {
    let (fixture, store) = faulty::<B>(|builder| builder).await;
    store.pause(true);
    let polled = pin!(fixture.log.append(event(1))).poll(&mut Context::from_waker(Waker::noop()));
    assert!(polled.is_pending());
    store.pause(false);
    assert_eq!(fixture.log.append(event(2)).await.unwrap().seq(), Some(2));
    fixture.assert_valid(2).await;
}

pub async fn shutdown_drains_a_slow_store<B: Backend>() {
    let (fixture, store) = faulty::<B>(|builder| builder.batched(Batching::new())).await;
    store.pause(true);
    for event in events(1..=1000) {
        assert!(fixture.log.append(event).await.unwrap().is_provisional());
    }
    let mut shutdown = pin!(fixture.log.shutdown());
    assert!(shutdown.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
    store.pause(false);
    shutdown.await.unwrap();
    fixture.assert_valid(1000).await;
}
