//! Queries, exports and verification of sound data.

use std::time::Duration;

use sealog::{
    Assurance, Category, Classification, Entry, ErrorKind, Event, Field, Outcome, ProblemKind,
    Query, Report, Severity, Timestamp, Verdict,
    store::{Lookup, Read, Store},
};

use super::{Fixture, event, events, problems, seqs, time, verify_export};
use crate::{Backend, FixedClock};

fn minute(number: u64) -> Timestamp {
    Timestamp::from_unix_micros(number as i64 * 60_000_000)
}

fn varied(number: u64) -> Event {
    let pick = |modulus: u64| (number % modulus) as usize;
    event(number)
        .tenant(if number.is_multiple_of(9) { "b" } else { "a" })
        .time(minute(number * 37 % 2500))
        .with(Field::Action, ["read", "write", "delete"][pick(3)])
        .actor(format!("user-{}", pick(50)))
        .actor_name(format!("name-{}", pick(700)))
        .session(format!("session-{}", number / 100))
        .source(["api", "job"][pick(2)])
        .subject(format!("person-{}", pick(1200)))
        .correlation_id(format!("request-{number}"))
        .severity(
            [Severity::None, Severity::Low, Severity::Medium, Severity::High, Severity::Critical]
                [pick(5)],
        )
        .category([Category::Security, Category::DataAccess][pick(7) / 6])
        .outcome([Outcome::Success, Outcome::Denied][pick(11) / 10])
        .classification([Classification::Public, Classification::Restricted][pick(13) / 12])
}

pub async fn queries_agree_with_a_plain_scan<B: Backend>() {
    let fixture = Fixture::<B>::new().await;
    for numbers in [1..=700, 701..=1500, 1501..=2500] {
        fixture.log.append_batch(numbers.map(varied)).await.unwrap();
    }
    let all = fixture.log.query(Query::new()).into_vec().await.unwrap();
    assert_eq!(all.len(), 2500);
    assert!(all.is_sorted_by_key(|entry| (entry.tenant(), entry.seq())));

    type Expected = Box<dyn Fn(&Entry) -> bool + Send>;
    let sample = &all[1500];
    let mut cases: Vec<(Query, Expected)> = vec![
        (Query::new(), Box::new(|_| true)),
        (Query::new().actor("nobody"), Box::new(|_| false)),
        (Query::new().min_severity(Severity::High), Box::new(|e| e.severity() >= Severity::High)),
        (Query::new().id("e9").id("e2000"), Box::new(|e| ["e9", "e2000"].contains(&e.id()))),
        (
            Query::new().since(minute(100)).until(minute(130)),
            Box::new(|e| (minute(100)..minute(130)).contains(&e.time())),
        ),
        (
            Query::new().range(1020..=1030).source("api"),
            Box::new(|e| (1020..=1030).contains(&e.seq()) && e.get(Field::Source) == Some("api")),
        ),
        (
            Query::new()
                .actor("user-3")
                .actor("user-4")
                .outcome(Outcome::Denied)
                .since(minute(500)),
            Box::new(|e| {
                matches!(e.actor(), Some("user-3" | "user-4"))
                    && e.outcome() == Some(Outcome::Denied)
                    && e.time() >= minute(500)
            }),
        ),
    ];
    for (field, value) in
        Field::ALL.iter().filter_map(|field| Some((*field, sample.get(*field)?.to_owned())))
    {
        cases.push((
            Query::new().with(field, &value),
            Box::new(move |entry| entry.get(field) == Some(&value)),
        ));
    }
    let ids = async |query: Query| {
        fixture
            .log
            .query(query)
            .into_vec()
            .await
            .unwrap()
            .iter()
            .map(|entry| entry.id().to_owned())
            .collect::<Vec<_>>()
    };
    for (query, matches) in cases {
        let mut expected: Vec<_> =
            all.iter().filter(|entry| matches(entry)).map(Entry::id).collect();
        assert_eq!(ids(query.clone()).await, expected, "{query:?}");
        assert_eq!(
            fixture.log.count(query.clone()).await.unwrap(),
            expected.len() as u64,
            "{query:?}"
        );
        expected.reverse();
        let skip = expected.len() / 3;
        let page = query.descending().skip(skip as u64).limit(30);
        assert_eq!(
            ids(page.clone()).await,
            expected[skip..expected.len().min(skip + 30)],
            "{page:?}"
        );
    }
    fixture.assert_valid(2500).await;
}

pub async fn cursor_is_stable_while_the_log_grows<B: Backend>() {
    let fixture = Fixture::<B>::new().await;
    let batch = ["b", "a", "c"]
        .into_iter()
        .flat_map(|tenant| events(1..=3).map(move |event| event.tenant(tenant)));
    fixture.log.append_batch(batch).await.unwrap();
    for (query, expected) in [
        (Query::new(), "a1 a2 a3 b1 b2 b3 c1 c2 c3"),
        (Query::new().descending(), "c3 c2 c1 b3 b2 b1 a3 a2 a1"),
    ] {
        let (mut page, mut seen) = (query.action("order.create").limit(2), Vec::new());
        while let entries = fixture.log.query(page.clone()).into_vec().await.unwrap()
            && let Some(last) = entries.last()
        {
            page = page.after(last.cursor().to_string().parse().unwrap());
            seen.extend(entries.iter().map(|entry| format!("{}{}", entry.tenant(), entry.seq())));
            fixture
                .log
                .append_batch(["a", "b", "0"].map(|tenant| Event::new("noise").tenant(tenant)))
                .await
                .unwrap();
        }
        assert_eq!(seen.join(" "), expected);
    }

    let mut followed =
        fixture.log.query(Query::new().actor("user-3").limit(5)).follow(Duration::from_millis(1));
    for tenant in ["a", "b", "c"] {
        assert_eq!(followed.next().await.unwrap().unwrap().tenant(), tenant);
    }
    for tenant in ["new", "a"] {
        fixture.log.append(Event::new("later").actor("user-3").tenant(tenant)).await.unwrap();
        assert_eq!(followed.next().await.unwrap().unwrap().tenant(), tenant);
    }
    assert!(followed.next().await.is_none());
}

pub async fn snapshot_neither_changes_nor_blocks<B: Backend>() {
    let fixture = Fixture::<B>::filled(3).await;
    let store = fixture.backend.open().await;
    let mut snapshot = store.snapshot().await.unwrap();
    fixture.log.append_batch([event(4), event(4).tenant("other")]).await.unwrap();
    let chains = snapshot.chains(None).await.unwrap();
    assert_eq!(chains.iter().map(|chain| chain.head.size()).collect::<Vec<_>>(), [3]);
    assert!(snapshot.read(&chains[0], &Read::all(4..=u64::MAX)).await.unwrap().is_empty());
    let mut lookup = Lookup::new(&chains[0]);
    (lookup.ids, lookup.seqs, lookup.hashes) = (vec!["e3", "e4"], vec![1, 4], vec![2, 4]);
    let mut found: Vec<_> =
        snapshot.look_up(&[lookup]).await.unwrap()[0].iter().map(|entry| entry.seq).collect();
    found.sort_unstable();
    assert_eq!(found, [1, 2, 3]);
}

pub async fn verifying_during_appends_raises_no_alarm<B: Backend>() {
    let fixture = Fixture::<B>::filled(1).await;
    let writer = fixture.another_writer().await;
    let writing = tokio::spawn(async move {
        for round in 0..60 {
            writer
                .append_batch(
                    (0..20).map(|index| Event::new("tick").tenant(["default", "b"][index / 19])),
                )
                .await
                .unwrap();
            writer.append(event(round + 2)).await.unwrap();
        }
    });
    loop {
        let (finished, kept) =
            (writing.is_finished(), fixture.log.checkpoint().await.unwrap().unwrap());
        let report = fixture.log.verify(fixture.trusting_key().checkpoint(kept)).await.unwrap();
        assert!(report.is_valid(), "{report}");
        let report = verify_export(&fixture.log, Query::new(), fixture.trusting_key()).await;
        assert!(report.is_valid(), "{report}");
        if finished {
            break;
        }
    }
    writing.await.unwrap();
    fixture.assert_valid(1261).await;
}

fn checked(report: &Report) -> (u64, u64, Assurance, u64) {
    assert!(report.is_valid(), "{report}");
    let chain = &report.chains[0];
    (chain.from, chain.to, chain.assurance, chain.assurance_through)
}

pub async fn ranges_verify_and_say_which<B: Backend>() {
    let fixture = Fixture::<B>::filled(9).await;
    for (from, to) in (1..=9).flat_map(|from| (from..=9).map(move |to| (from, to))) {
        let options = fixture.trusting_key().range(from..=to);
        assert_eq!(
            checked(&fixture.log.verify(options.clone()).await.unwrap()),
            (from, to, Assurance::Signed, to)
        );
        let exported = verify_export(&fixture.log, Query::new().range(from..=to), options).await;
        assert_eq!(checked(&exported), (from, to, Assurance::Signed, to));
    }
    assert_eq!(
        fixture.log.verify(fixture.trusting_key().range(10..)).await.unwrap().verdict,
        Verdict::Empty
    );
    assert_eq!(
        fixture.log.verify(fixture.trusting_key().tenant("nobody")).await.unwrap().verdict,
        Verdict::Empty
    );
}

pub async fn dates_and_checkpoints_narrow_a_verification<B: Backend>() {
    let clock = FixedClock::new(time("2026-03-01T12:00:00Z"));
    let fixture = Fixture::<B>::with(|builder| builder.clock(clock.clone())).await;
    let mut kept = Vec::new();
    for day in 0..5 {
        fixture.log.append_batch(events(day * 3 + 1..=day * 3 + 3)).await.unwrap();
        kept.push(fixture.log.checkpoint().await.unwrap().unwrap());
        clock.advance(Duration::from_hours(24));
    }
    let key = || fixture.trusting_key();
    let dates = || {
        key()
            .recorded_since(time("2026-03-02T12:00:00Z"))
            .recorded_until(time("2026-03-04T12:00:00Z"))
    };
    for (options, expected) in [
        (dates(), (4, 9, Assurance::Signed, 9)),
        (dates().checkpoint(kept[4].clone()), (4, 9, Assurance::Anchored, 9)),
        (key().checkpoint(kept[1].clone()), (1, 15, Assurance::Anchored, 6)),
        (key().range(10..).checkpoint(kept[0].clone()), (10, 15, Assurance::Signed, 15)),
        (key().onward_from(kept[2].clone()), (10, 15, Assurance::Anchored, 9)),
        (key().onward_from(kept[4].clone()), (0, 0, Assurance::Anchored, 15)),
    ] {
        assert_eq!(checked(&fixture.log.verify(options.clone()).await.unwrap()), expected);
        assert_eq!(checked(&verify_export(&fixture.log, Query::new(), options).await), expected);
    }
}

pub async fn exports_verify_offline<B: Backend>() {
    let fixture = Fixture::<B>::with(sealog::Builder::sign_entries).await;
    fixture.log.append_batch((1..=60).map(varied)).await.unwrap();
    let whole = verify_export(&fixture.log, Query::new(), fixture.trusting_key()).await;
    assert_eq!((whole.verdict, whole.entries, whole.chains.len()), (Verdict::Valid, 60, 2));

    let range =
        verify_export(&fixture.log, Query::new().tenant("a").range(3..=5), fixture.trusting_key())
            .await;
    assert_eq!(
        problems(&range),
        [(ProblemKind::Incomplete, Some(3)), (ProblemKind::Incomplete, Some(6))]
    );

    let evidence = || Query::new().tenant("a").action("write");
    assert_eq!(
        verify_export(&fixture.log, evidence(), fixture.trusting_key()).await.verdict,
        Verdict::Unproven
    );
    let kept = fixture.log.tenant("a").checkpoint().await.unwrap().unwrap();
    let partial =
        verify_export(&fixture.log, evidence(), fixture.trusting_key().checkpoint(kept).partial())
            .await;
    assert_eq!((checked(&partial), partial.entries), ((1, 52, Assurance::Anchored, 52), 20));
    assert!(partial.chains[0].partial);
}

pub async fn tenant_handle_reaches_no_other_tenant<B: Backend>() {
    let fixture = Fixture::<B>::filled(3).await;
    let acme = fixture.log.tenant("acme");
    acme.append(event(7)).await.unwrap();
    let elsewhere = || Query::new().tenant("default");
    for refusal in [
        acme.append(event(8).tenant("default")).await.err(),
        acme.append_batch([event(8), event(9).tenant("default")]).await.err(),
        acme.query(elsewhere()).into_vec().await.err(),
        acme.count(elsewhere()).await.err(),
        acme.export(elsewhere(), Vec::new()).await.err(),
        acme.verify(sealog::Verify::new().tenant("default")).await.err(),
    ] {
        assert_eq!(refusal.map(|error| error.kind()), Some(ErrorKind::WrongTenant));
    }
    assert!(
        acme.get("e1").await.unwrap().is_none() && fixture.log.get("e7").await.unwrap().is_none()
    );
    assert_eq!(acme.count(Query::new()).await.unwrap(), 1);
    assert_eq!(acme.export(Query::new(), Vec::new()).await.unwrap(), 1);
    assert_eq!(acme.verify(fixture.trusting_key()).await.unwrap().entries, 1);
    assert_eq!(seqs(&fixture.log, elsewhere()).await, [1, 2, 3]);
}
