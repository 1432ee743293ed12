use std::{
    pin::pin,
    task::{Context, Poll, Waker},
};

use sealog::{Assurance, Event, ProblemKind, Query, RingStore, Verdict, store::async_trait};

use crate::fixtures::*;

struct Ring(RingStore);

#[async_trait]
impl sealog_testkit::Backend for Ring {
    type Store = RingStore;

    async fn create() -> Self {
        Self(RingStore::new())
    }

    async fn open(&self) -> RingStore {
        self.0.clone()
    }
}

sealog_testkit::conformance_tests!(Ring);

#[tokio::test]
async fn ring_of_three_verifies_from_its_own_edge() {
    let log = signed(RingStore::with_capacity(3)).open().await.unwrap();
    log.append(event(1).tenant("a")).await.unwrap();
    let too_old = log.tenant("a").checkpoint().await.unwrap().unwrap();
    for (number, tenant) in (2..).zip(["a", "b", "a", "a"]) {
        log.append(event(number).tenant(tenant)).await.unwrap();
    }
    let report = log.verify(trusting_key()).await.unwrap();
    let ranges: Vec<_> =
        report.chains.iter().map(|chain| (&*chain.tenant, chain.from, chain.to)).collect();
    assert_eq!(
        (report.verdict, report.assurance, ranges),
        (Verdict::Valid, Assurance::Signed, vec![("a", 3, 4), ("b", 1, 1)])
    );
    assert!(verify_text(export(&log, Query::new()).await, trusting_key().partial()).is_valid());
    let report = log.verify(trusting_key().checkpoint(too_old)).await.unwrap();
    assert_eq!(problems(&report), [(ProblemKind::UncheckableCheckpoint, None)]);
}

#[tokio::test]
async fn ring_stays_valid_at_every_step_and_forgets_dropped_ids() {
    let log = signed(RingStore::with_capacity(7)).open().await.unwrap();
    for number in 1..=70 {
        let tenant = if (10..13).contains(&number) { "brief" } else { "default" };
        log.append(event(number).tenant(tenant).reason("x".repeat(number as usize * 7 % 90)))
            .await
            .unwrap();
        let report = log.verify(trusting_key()).await.unwrap();
        assert_eq!((report.verdict, report.entries), (Verdict::Valid, number.min(7)), "{report}");
        let evidence = export(&log, Query::new().action("login")).await;
        assert!(verify_text(evidence, trusting_key().partial()).is_valid());
    }
    assert!(log.append(event(70)).await.unwrap().is_duplicate());
    assert_eq!(log.append(event(1)).await.unwrap().seq(), Some(68));
    assert_eq!(log.append(event(1).tenant("brief")).await.unwrap().seq(), Some(4));
}

#[tokio::test]
async fn full_ring_allocates_nothing() {
    let log = signed(RingStore::with_capacity(100)).open().await.unwrap();
    let varied = |number: u64| {
        let event = if number.is_multiple_of(3) { event(number) } else { Event::new("tick") };
        event
            .tenant(["a", "b", "c"][(number * number % 7 % 3) as usize])
            .reason("x".repeat(number as usize % 50))
    };
    for number in 0..200 {
        log.append(varied(number)).await.unwrap();
    }
    let events: Vec<_> = (200..5000).map(varied).collect();
    let allocations = allocation_counter::measure(|| {
        for event in events {
            let polled = pin!(log.append(event)).poll(&mut Context::from_waker(Waker::noop()));
            assert!(matches!(polled, Poll::Ready(Ok(_))));
        }
    });
    assert_eq!(allocations.count_total, 0);
    assert_eq!(log.verify(trusting_key()).await.unwrap().entries, 100);
}

#[tokio::test]
async fn first_key_reaches_a_chain_whose_handover_entry_was_dropped() {
    let log = signed(RingStore::with_capacity(2)).open().await.unwrap();
    log.append(event(1)).await.unwrap();
    assert!(
        log.rotate_key(sealog::SigningKey::generate(LOG).unwrap())
            .await
            .unwrap()
            .problems
            .is_empty()
    );
    log.append_batch((2..=4).map(event)).await.unwrap();
    let exported = verify_text(export(&log, sealog::Query::new()).await, trusting_key().range(4..));
    for report in [log.verify(trusting_key()).await.unwrap(), exported] {
        assert!(report.is_valid() && report.chains[0].signed_through == Some(5), "{report}");
    }
}
