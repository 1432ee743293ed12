//! Lawful removal verifies, and buries nothing.

use std::time::Duration;

use futures_util::future::{join, join3};
use sealog::{
    Acknowledgement, AuditLog, Erase, ErrorKind, Event, Field, Hold, Prune, PruneReport, Query,
    Release, Retention, SigningKey, store::Store,
};

use super::{
    Fixture, LOG, event, events,
    forgery::{ACTOR, DATA, Forgery, RECORD},
    seqs, signed, time, verify_export,
};
use crate::{Backend, FaultyStore, FixedClock};

const PAT: &str = "pat@example.test";

fn days(days: u64) -> Duration {
    Duration::from_hours(days * 24)
}

/// `None` for a store that drops entries by itself, which must refuse to prune and to hold.
async fn keeping<B: Backend>() -> Option<(Fixture<B>, FixedClock)> {
    let clock = FixedClock::new(time("2026-01-01T00:00:00Z"));
    let fixture = Fixture::<B>::with(|builder| builder.clock(clock.clone())).await;
    if fixture.backend.open().await.in_memory().is_none() {
        return Some((fixture, clock));
    }
    assert_eq!(
        fixture.log.prune(Prune::through(1)).await.unwrap_err().kind(),
        ErrorKind::Unsupported
    );
    assert_eq!(
        fixture.log.place_hold(Hold::new("x")).await.unwrap_err().kind(),
        ErrorKind::Unsupported
    );
    None
}

async fn pruned(log: &AuditLog, prune: impl Into<Prune>) -> PruneReport {
    let report = log.prune(prune).await.unwrap();
    assert!(report.problems.is_empty(), "{report:?}");
    report
}

async fn assert_sound<B: Backend>(fixture: &Fixture<B>) {
    let exported = verify_export(&fixture.log, Query::new(), fixture.trusting_key()).await;
    for report in [fixture.log.verify(fixture.trusting_key()).await.unwrap(), exported] {
        assert!(report.is_valid(), "{report}");
    }
}

pub async fn hold_stops_pruning_until_it_is_released<B: Backend>() {
    let Some((fixture, clock)) = keeping::<B>().await else { return };
    let (log, expired) = (&fixture.log, Retention::new().max_age(days(90)));
    log.append_batch(events(1..=5)).await.unwrap();
    let kept = log.checkpoint().await.unwrap().unwrap();
    assert_eq!(pruned(log, expired.clone()).await.entries, 0);
    clock.advance(days(91));
    let hold = log.place_hold(Hold::new("case 12").range(3..=3).by("ann")).await.unwrap();

    for prune in [Prune::from(expired.clone()).dry_run(), expired.clone().into()] {
        assert_eq!(seqs(log, Query::new()).await[0], 1);
        let report = pruned(log, prune).await;
        assert!(
            report.entries == 2 && report.chains[0].kept_by.as_ref().unwrap().contains("case 12")
        );
    }
    assert_eq!(seqs(log, Query::new()).await, [3, 4, 5, 6, 7]);
    assert_sound(&fixture).await;
    assert!(
        log.prove_at(3, &kept).await.unwrap().verify(fixture.trusting_key()).unwrap().is_valid()
    );
    assert_eq!(log.prove(2).await.unwrap_err().kind(), ErrorKind::Pruned);

    assert!(log.place_hold(Hold::new("x").tenant("a").tenant("b")).await.is_err());
    log.release_hold(Release::new(hold.id(), "settled").by("ann")).await.unwrap();
    assert!(
        log.holds().await.unwrap().is_empty()
            && log.release_hold(Release::new(hold.id(), "x")).await.is_err()
    );
    assert_eq!(pruned(log, expired.clone()).await.entries, 3);
    assert!(log.verify(fixture.trusting_key().checkpoint(kept)).await.unwrap().is_valid());
    assert_eq!(pruned(log, Prune::through(u64::MAX)).await.entries, 4);
    assert_sound(&fixture).await;
    clock.advance(days(91));
    assert_eq!(pruned(log, expired).await.entries, 0, "a prune entry is not replaced for ever");

    // Numbers go on, a pruned id is free again, and the first key still leads to the next.
    assert_eq!(log.append(event(1)).await.unwrap().seq(), Some(11));
    assert!(log.rotate_key(SigningKey::generate(LOG).unwrap()).await.unwrap().problems.is_empty());
    assert_eq!(pruned(log, Prune::through(12)).await.entries, 3);
    assert_sound(&fixture).await;
}

pub async fn size_limit_takes_the_oldest_and_yields_to_holds<B: Backend>() {
    let Some((fixture, clock)) = keeping::<B>().await else { return };
    let log = &fixture.log;
    for tenant in ["own", "held", "old", "new"] {
        log.append_batch(events(100..200).map(|event| event.tenant(tenant))).await.unwrap();
        clock.advance(days(1));
    }
    log.tenant("held").place_hold(Hold::new("audit")).await.unwrap();
    let each = log.tenant("new").status().await.unwrap().chains[0].bytes;
    let limits = |bytes| Retention::new().max_bytes(bytes).for_tenant("own", Retention::new());
    assert_eq!(pruned(log, limits(each * 4)).await.entries, 0);
    let report = pruned(log, limits(each * 3 / 2)).await;
    let done: Vec<_> =
        report.chains.iter().map(|c| (&*c.tenant, c.entries, c.kept_by.is_some())).collect();
    assert!(matches!(*done, [("held", 0, true), ("old", 55..=60, false)]), "{done:?}");
    let by_age = Retention::new().for_tenant("own", Retention::new().max_age(days(2)));
    assert_eq!(pruned(log, by_age).await.entries, 100);
    assert_sound(&fixture).await;
}

pub async fn erased_person_is_gone_and_old_checkpoints_hold<B: Backend>() {
    let fixture = Fixture::<B>::new().await;
    let log = &fixture.log;
    let details = format!(r#"{{"to":[{{"cc":"Pat <{}>"}}]}}"#, PAT.to_uppercase());
    let named = [
        Event::new("login").id("acted").actor(PAT).resource("door", "7"),
        Event::new("role.change").id("changed").actor("admin").resource("user", PAT),
        Event::new("mail").actor("admin").with(Field::Details, details),
        Event::new("sudo").actor("u-77").on_behalf_of("u-7"),
        Event::new("view").actor("u-7").subject("u-7"),
    ];
    // In a complete block of the index, and in one that is completed only afterwards.
    let again = named
        .clone()
        .into_iter()
        .enumerate()
        .map(|(index, event)| event.id(format!("again-{index}")));
    log.append_batch(named.clone().into_iter().chain(events(1000..2100)).chain(again))
        .await
        .unwrap();
    log.tenant("other").append(named[0].clone().source(PAT)).await.unwrap();
    let (kept, proof) = (log.checkpoint().await.unwrap().unwrap(), log.prove(1).await.unwrap());

    let erase = || Erase::subject("u-7").alias(PAT).by("dpo").reason(format!("asked by {PAT}"));
    for erase in [erase().dry_run(), erase()] {
        let report = log.erase(erase).await.unwrap();
        let counts = (report.entries, report.actor_parts, report.data_parts, report.unerasable);
        assert_eq!((counts, report.is_complete()), ((11, 5, 8, 1), true));
    }
    assert_eq!(log.erase(erase()).await.unwrap().entries, 0);
    assert!(log.append(named[0].clone()).await.unwrap().is_duplicate());
    log.append_batch(events(3000..4000)).await.unwrap();

    let mut export = Vec::new();
    log.export(Query::new().tenant("default"), &mut export).await.unwrap();
    let export = String::from_utf8(export).unwrap().to_lowercase();
    assert!(!export.contains(PAT) && !export.contains("\"u-7\"") && export.contains("\"u-77\""));
    assert_eq!(log.count(Query::new().actor(PAT)).await.unwrap(), 0);
    let changed = log.get("changed").await.unwrap().unwrap();
    assert_eq!((changed.actor(), changed.is_erased(Field::ResourceId)), (Some("admin"), true));
    assert_eq!(log.get("acted").await.unwrap().unwrap().get(Field::ResourceId), Some("7"));
    assert_sound(&fixture).await;
    let report = log.verify(fixture.trusting_key().checkpoint(kept.clone())).await.unwrap();
    assert!(report.is_valid() && report.chains[0].erased[0].newer_than_checkpoint, "{report}");
    assert_eq!(log.prove_at(1, &kept).await.unwrap(), proof);
}

pub async fn hold_on_a_person_reaches_later_tenants<B: Backend>() {
    let Some((fixture, _)) = keeping::<B>().await else { return };
    let log = &fixture.log;
    let hold = log.place_hold(Hold::new("suit").subject("user-2").subject(PAT)).await.unwrap();
    let later = log.tenant("later");
    later.append_batch([event(1), event(2), event(3).subject(PAT), event(4)]).await.unwrap();
    assert!(
        later.holds().await.unwrap().is_empty()
            && later.release_hold(Release::new(hold.id(), "x")).await.is_err()
    );

    assert_eq!(pruned(log, Retention::new().max_bytes(1)).await.entries, 1);
    let report = log.erase(Erase::subject("user-2").alias("user-3").alias("user-4")).await.unwrap();
    assert_eq!((report.entries, report.held[0].1, report.is_complete()), (1, 3, false));
    assert_eq!(log.holds().await.unwrap()[0].names, ["user-2", PAT]);
    log.release_hold(Release::new(hold.id(), "settled")).await.unwrap();
    assert_eq!(log.erase(Erase::subject("user-2")).await.unwrap().entries, 2);
    assert_sound(&fixture).await;
}

pub async fn removal_buries_no_tampering<B: Backend>() {
    let Some((original, _)) = keeping::<B>().await else { return };
    original.log.append_batch(events(1..=8)).await.unwrap();
    let damages: [&dyn Fn(&mut Forgery); 4] = [
        &|forgery| forgery.replace(2, RECORD, "order.create", "order.cancel"),
        &|forgery| *forgery.column(2, ACTOR) = None,
        &|forgery| drop(forgery.rows.remove(1)),
        &|forgery| drop(forgery.rows.drain(1..3)),
    ];
    for damage in damages {
        let mut forgery = Forgery::of(&original).await;
        damage(&mut forgery);
        let backend = forgery.plant::<B>().await;
        let log = signed(backend.open().await, &original.key).open().await.unwrap();
        let (prune, erase) = (
            log.prune(Prune::through(8)).await.unwrap(),
            log.erase(Erase::subject("user-5")).await.unwrap(),
        );
        assert_eq!((prune.entries, prune.problems[0].kind()), (0, ErrorKind::Damaged));
        assert_eq!((erase.entries, erase.problems[0].kind()), (0, ErrorKind::Damaged));

        let found = log.verify(original.trusting_key()).await.unwrap();
        log.acknowledge(&Acknowledgement::new(&found, "ann", "a disk fault")).await.unwrap();
        assert_eq!(log.erase(Erase::subject("user-5")).await.unwrap().entries, 1);
        assert_eq!(pruned(&log, Prune::through(8)).await.entries, 8);
        assert!(log.verify(original.trusting_key()).await.unwrap().is_valid());
    }
}

pub async fn hidden_hold_stops_removal_in_every_tenant<B: Backend>() {
    let Some((fixture, _)) = keeping::<B>().await else { return };
    fixture.log.append_batch(events(1..=5)).await.unwrap();
    fixture.log.place_hold(Hold::new("suit").subject("user-1")).await.unwrap();
    fixture.log.append(event(7)).await.unwrap();
    for (column, from, to) in [(RECORD, "sealog.hold", "sealog.holt"), (DATA, "suit", "sweet")] {
        let mut forgery = Forgery::of(&fixture).await;
        forgery.replace(6, column, from, to);
        let backend = forgery.plant::<B>().await;
        let log = signed(backend.open().await, &fixture.key).open().await.unwrap();
        log.append(event(1).tenant("acme")).await.unwrap();
        for tenant in ["default", "acme"] {
            assert_eq!(log.prune(Prune::through(1).tenant(tenant)).await.unwrap().entries, 0);
        }
        assert_eq!(log.erase(Erase::subject("user-1").tenant("acme")).await.unwrap().entries, 0);
    }
}

pub async fn planted_release_frees_nothing<B: Backend>() {
    let Some((fixture, _)) = keeping::<B>().await else { return };
    fixture.log.append_batch(events(1..=5)).await.unwrap();
    fixture.log.place_hold(Hold::new("suit")).await.unwrap();
    fixture.log.append(event(7)).await.unwrap();
    let mut forgery = Forgery::of(&fixture).await;
    forgery.replace(7, RECORD, "order.create", "sealog.release");
    forgery.replace(7, RECORD, "\"time\"", r#""system":{"hold":6},"time""#);
    forgery.rehash(7);
    let backend = forgery.plant::<B>().await;
    let log = signed(backend.open().await, &fixture.key).open().await.unwrap();
    assert_eq!(log.prune(Prune::through(2)).await.unwrap().entries, 0);
}

pub async fn failed_removal_loses_nothing_and_is_finished_next_time<B: Backend>() {
    let Some((fixture, _)) = keeping::<B>().await else { return };
    fixture.log.append_batch(events(1..=6)).await.unwrap();
    let store = FaultyStore::new(fixture.backend.open().await);
    let log = signed(store.clone(), &fixture.key).open().await.unwrap();
    for (fault, left, erased) in
        [(FaultyStore::fail_commits as fn(&_, _), 1, false), (FaultyStore::lose_replies, 3, true)]
    {
        fault(&store, 2);
        log.prune(Prune::through(2)).await.unwrap_err();
        log.erase(Erase::subject("user-4")).await.unwrap_err();
        assert_eq!(seqs(&log, Query::new()).await[0], left);
        assert_eq!(log.get("e4").await.unwrap().unwrap().is_erased(Field::ActorId), erased);
        assert_sound(&fixture).await;
    }
    assert_eq!(pruned(&log, Prune::through(2)).await.entries, 0);
    assert!(log.erase(Erase::subject("user-4")).await.unwrap().is_complete());

    // The first writer last saw entry 6, which is about to be gone with all around it.
    log.append_batch(events(9..=20)).await.unwrap();
    assert_eq!(pruned(&log, Prune::through(18)).await.entries, 16);
    assert_eq!(fixture.log.append(event(21)).await.unwrap().seq(), Some(22));
}

pub async fn verifying_during_removals_raises_no_alarm<B: Backend>() {
    let fixture = Fixture::<B>::filled(1).await;
    let prunes = fixture.backend.open().await.in_memory().is_none();
    let (log, done) = (&fixture.log, std::cell::Cell::new(0));
    let remove = async |log: AuditLog, first: u64| {
        for round in 0..8 {
            let number = first + round * 10;
            let last = log.append_batch(events(number..number + 10)).await.unwrap().pop().unwrap();
            let report = log.erase(Erase::subject(format!("user-{}", number + 9))).await.unwrap();
            assert!(report.is_complete(), "{report:?}");
            if prunes {
                let _ = pruned(&log, Prune::through(last.seq().unwrap() - 5)).await;
            }
        }
        done.set(done.get() + 1);
    };
    let watch = async {
        while done.get() < 2 {
            assert_sound(&fixture).await;
            log.query(Query::new().action("order.create")).into_vec().await.unwrap();
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    };
    let (one, other) = join(fixture.another_writer(), fixture.another_writer()).await;
    join3(remove(one, 100), remove(other, 200), watch).await;
    assert_sound(&fixture).await;
}
