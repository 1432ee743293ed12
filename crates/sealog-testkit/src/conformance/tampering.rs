//! Tampering never passes, and the writer never signs it.

use sealog::{
    Assurance, AuditLog, ErrorKind, Field, Origin, ProblemKind::*, Query, SigningKey, Verdict,
    Verify,
};

use super::{
    Fixture, LOG, event, events,
    forgery::{ACTOR, DATA, Forgery, HASH, ID, RECORD, SIG, TREE},
    problems, signed, time, verify_export,
};
use crate::{Backend, FaultyStore, FixedClock};

async fn forgeable<B: Backend>(entries: u64) -> (Fixture<B>, Forgery) {
    let fixture = Fixture::<B>::filled(entries).await;
    let forgery = Forgery::of(&fixture).await;
    let mut honest = forgery.clone();
    honest.rechain(Some(&fixture.key));
    assert!(
        honest.rows == forgery.rows
            && honest.frontier == forgery.frontier
            && honest.checkpoint == forgery.checkpoint
    );
    (fixture, forgery)
}

pub async fn cut_tail_fails_against_saved_checkpoint<B: Backend>() {
    let (fixture, mut forgery) = forgeable::<B>(5).await;
    let anchored =
        fixture.trusting_key().checkpoint(fixture.log.checkpoint().await.unwrap().unwrap());
    forgery.rows.truncate(3);
    assert_eq!(problems(&forgery.verify::<B>(Verify::new()).await), [(LinkBreak, Some(4))]);

    // An old backup is sound in itself, and even signed.
    forgery.rechain(Some(&fixture.key));
    assert!(forgery.verify::<B>(fixture.trusting_key()).await.is_valid());
    for options in [anchored.clone(), anchored.clone().range(..=2).partial()] {
        assert_eq!(problems(&forgery.verify::<B>(options).await), [(ChainShorter, Some(4))]);
    }

    let (_, mut rewritten) = forgeable::<B>(7).await;
    rewritten.rechain(Some(&fixture.key));
    for options in [anchored.clone(), anchored.clone().range(7..), anchored.clone().range(..=1)] {
        assert_eq!(
            problems(&rewritten.verify::<B>(options).await),
            [(CheckpointMismatch, Some(5))]
        );
    }

    let emptied = Fixture::<B>::new().await;
    assert_eq!(emptied.log.verify(Verify::new()).await.unwrap().verdict, Verdict::Empty);
    assert_eq!(problems(&emptied.log.verify(anchored).await.unwrap()), [(ChainMissing, None)]);
}

pub async fn only_a_chained_entry_excuses_a_gap<B: Backend>() {
    let (fixture, original) = forgeable::<B>(5).await;
    let mut forgery = original.clone();
    forgery.rows.drain(..2);
    assert_eq!(
        problems(&forgery.verify::<B>(fixture.trusting_key()).await),
        [(LinkBreak, Some(1))]
    );

    let mut forgery = original;
    *forgery.column(2, ACTOR) = None;
    assert_eq!(
        problems(&forgery.verify::<B>(fixture.trusting_key()).await),
        [(MissingPart, Some(2))]
    );
}

pub async fn erasure_entry_explains_its_parts_in_any_selection<B: Backend>() {
    let (fixture, mut erased) = forgeable::<B>(8).await;
    erased.replace(7, RECORD, "order.create", "sealog.erase");
    erased.replace(7, RECORD, "\"time\"", r#""system":{"actor":[[2,3]],"data":[]},"time""#);
    (*erased.column(2, ACTOR), *erased.column(3, ACTOR)) = (None, None);
    erased.rechain(Some(&fixture.key));

    let (backend, log) = erased.read::<B>().await;
    let key = || fixture.trusting_key();
    for report in [
        log.verify(key()).await.unwrap(),
        log.verify(key().range(2..=3)).await.unwrap(),
        verify_export(&log, Query::new(), key()).await,
        verify_export(&log, Query::new().range(2..=3), key().range(2..=3)).await,
        verify_export(&log, Query::new().id("e2"), key().partial()).await,
    ] {
        assert!(report.is_valid(), "{report}");
        assert_eq!(report.chains[0].erased[0].actor, [(2, 3)]);
    }
    assert!(log.get("e2").await.unwrap().unwrap().is_erased(Field::ActorId));
    let writer = signed(backend.open().await, &fixture.key).open().await.unwrap();
    assert!(writer.append(event(2)).await.unwrap().is_duplicate());

    // The same erasure, by someone who has no key.
    erased.rechain(None);
    assert!(!erased.verify::<B>(key().range(2..=3)).await.is_valid());
    *erased.column(3, DATA) = None;
    assert_eq!(problems(&erased.verify::<B>(Verify::new()).await), [(MissingPart, Some(3))]);
}

pub async fn each_altered_column_is_found_at_its_entry<B: Backend>() {
    let fixture = Fixture::<B>::with(sealog::Builder::sign_entries).await;
    fixture.log.append_batch(events(1..=6)).await.unwrap();
    let original = Forgery::of(&fixture).await;
    let kinds = [
        (ID, SearchMismatch),
        (HASH, HashMismatch),
        (RECORD, HashMismatch),
        (ACTOR, HashMismatch),
        (DATA, HashMismatch),
        (SIG, BadSignature),
        (TREE, TreeMismatch),
    ];
    for (column, kind) in kinds {
        let mut forgery = original.clone();
        for seq in [2, 6] {
            let bytes = forgery.column(seq, column).as_mut().unwrap();
            let at = bytes.len().min(14) - 2;
            bytes[at] = if bytes[at] == b'x' { b'y' } else { b'x' };
        }
        let report = forgery.verify::<B>(fixture.trusting_key()).await;
        assert_eq!(problems(&report), [(kind, Some(2)), (kind, Some(6))], "column {column}");
        assert_eq!((report.corrupted, report.assurance), (2, Assurance::Signed), "column {column}");
    }
    let mut forgery = original.clone();
    *forgery.column(3, SIG) = None;
    assert_eq!(problems(&forgery.verify::<B>(Verify::new()).await), [(MissingSignature, Some(3))]);
    let mut forgery = original;
    forgery.frontier[0] ^= 1;
    assert_eq!(problems(&forgery.verify::<B>(Verify::new()).await), [(HeadMismatch, None)]);
}

pub async fn moved_entries_are_found<B: Backend>() {
    let (fixture, original) = forgeable::<B>(6).await;
    let mut swapped = original.clone();
    swapped.rows.swap(2, 3);
    (swapped.rows[2].0, swapped.rows[3].0) = (3, 4);
    let report = swapped.verify::<B>(fixture.trusting_key()).await;
    assert_eq!(problems(&report), [(LinkBreak, Some(3)), (LinkBreak, Some(4))]);

    let other_tenant = Forgery { origin: Origin::new(LOG, "other"), ..original };
    assert_eq!(other_tenant.verify::<B>(fixture.trusting_key()).await.corrupted, 7);
}

pub async fn removed_or_foreign_signatures_are_never_valid<B: Backend>() {
    let (fixture, mut forgery) = forgeable::<B>(3).await;
    let signature = forgery.checkpoint.split_once("\n\n").unwrap().1.to_owned();
    forgery.replace(2, RECORD, "order.create", "order.cancel");
    forgery.rechain(None);
    assert_eq!(forgery.verify::<B>(Verify::new()).await.assurance, Assurance::Chain);
    assert_eq!(problems(&forgery.verify::<B>(fixture.trusting_key()).await), [(Unsigned, Some(1))]);
    forgery.checkpoint += &format!("\n{signature}");
    assert_eq!(
        problems(&forgery.verify::<B>(fixture.trusting_key()).await),
        [(BadSignature, Some(3))]
    );
    forgery.rechain(Some(&SigningKey::generate(LOG).unwrap()));
    assert_eq!(problems(&forgery.verify::<B>(fixture.trusting_key()).await), [(OtherKey, Some(1))]);
}

pub async fn unknown_fields_are_valid_and_newer_versions_unproven<B: Backend>() {
    let (fixture, mut future) = forgeable::<B>(3).await;
    future.replace(2, RECORD, "\"v\":1", r#""v":1,"weather":{"sky":"grey"}"#);
    future.rechain(Some(&fixture.key));
    let (_backend, log) = future.read::<B>().await;
    assert!(log.verify(fixture.trusting_key()).await.unwrap().is_valid());
    assert!(log.get("e2").await.unwrap().unwrap().as_line().contains("weather"));

    future.replace(2, RECORD, "\"v\":1", "\"v\":2");
    assert_eq!(
        problems(&future.verify::<B>(fixture.trusting_key()).await),
        [(HashMismatch, Some(2))]
    );
    future.rechain(Some(&fixture.key));
    let report = future.verify::<B>(fixture.trusting_key()).await;
    assert_eq!(
        (report.verdict, problems(&report)),
        (Verdict::Unproven, vec![(NewerFormat, Some(2))])
    );
    assert!(report.problems[0].message.contains("version 2"));

    // Only one of the log's own entries may explain a removal, and only of what came before it.
    *future.column(1, ACTOR) = None;
    assert_eq!(future.verify::<B>(fixture.trusting_key()).await.verdict, Verdict::Tampered);
    future.replace(2, RECORD, "order.create", "sealog.erase");
    future.rechain(Some(&fixture.key));
    assert_eq!(future.verify::<B>(fixture.trusting_key()).await.verdict, Verdict::Unproven);
    *future.column(3, ACTOR) = None;
    assert_eq!(future.verify::<B>(fixture.trusting_key()).await.verdict, Verdict::Tampered);
}

pub async fn planted_entry_does_not_swallow_an_event<B: Backend>() {
    let (fixture, mut forgery) = forgeable::<B>(3).await;
    forgery.replace(1, RECORD, "\"e1\"", "\"e9\"");
    forgery.rehash(1);
    (*forgery.column(1, ID), *forgery.column(1, ACTOR), *forgery.column(1, DATA)) =
        (Some(b"e9".into()), None, None);
    let backend = forgery.plant::<B>().await;
    let log = signed(backend.open().await, &fixture.key).open().await.unwrap();
    assert_eq!(log.append(event(9)).await.unwrap_err().kind(), ErrorKind::Damaged);
}

pub async fn backdated_entries_do_not_shrink_a_range_of_dates<B: Backend>() {
    let clock = FixedClock::new(time("2026-03-05T00:00:00Z"));
    let fixture = Fixture::<B>::with(|builder| builder.clock(clock)).await;
    fixture.log.append_batch(events(1..=10)).await.unwrap();
    let original = Forgery::of(&fixture).await;
    let in_march = fixture
        .trusting_key()
        .recorded_since(time("2026-03-01T00:00:00Z"))
        .recorded_until(time("2026-04-01T00:00:00Z"));
    assert_eq!(original.verify::<B>(in_march.clone()).await.entries, 10);
    for (seqs, month) in
        [(6..=7, "02"), (6..=6, "02"), (1..=10, "02"), (9..=10, "02"), (6..=7, "04"), (1..=1, "04")]
    {
        let mut forgery = original.clone();
        for seq in seqs {
            forgery.replace(
                seq,
                RECORD,
                "\"recorded\":\"2026-03",
                &format!("\"recorded\":\"2026-{month}"),
            );
            forgery.rehash(seq);
        }
        let (_backend, log) = forgery.read::<B>().await;
        for report in [
            log.verify(in_march.clone()).await.unwrap(),
            verify_export(&log, Query::new(), in_march.clone()).await,
        ] {
            assert_eq!(report.verdict, Verdict::Tampered, "{report}");
        }
    }
}

pub async fn writer_refuses_a_forged_head<B: Backend>() {
    let (fixture, original) = forgeable::<B>(4).await;
    let mut unsigned = original.clone();
    unsigned.replace(2, RECORD, "order.create", "order.cancel");
    unsigned.rechain(None);
    let mut resigned = unsigned.clone();
    resigned.rechain(Some(&SigningKey::generate(LOG).unwrap()));
    let old_note = Forgery { checkpoint: original.checkpoint.clone(), ..unsigned.clone() };
    let mut old_signature = unsigned.clone();
    old_signature.checkpoint += &original.checkpoint[unsigned.checkpoint.len()..];
    let mut other_link = original;
    *other_link.frontier.last_mut().unwrap() ^= 1;

    for forgery in [unsigned, resigned, old_note, old_signature, other_link] {
        let (backend, reader) = forgery.read::<B>().await;
        let append = async {
            signed(backend.open().await, &fixture.key).open().await?.append(event(5)).await
        };
        let refusal = append.await.unwrap_err();
        let kinds = [ErrorKind::HeadRefused, ErrorKind::Signing, ErrorKind::UnsignedHistory];
        assert!(kinds.contains(&refusal.kind()), "{refusal}");
        assert_eq!(reader.checkpoint().await.unwrap().unwrap().as_str(), forgery.checkpoint);
    }
}

pub async fn writer_refuses_a_rolled_back_head<B: Backend>() {
    let (fixture, backup) = forgeable::<B>(3).await;
    let store = FaultyStore::new(fixture.backend.open().await);
    let log = signed(store.clone(), &fixture.key).open().await.unwrap();
    log.append(event(4)).await.unwrap();
    fixture.log.append(event(5)).await.unwrap();
    log.append(event(6)).await.unwrap();

    // Each fork is truly signed, so only the writer's memory can tell.
    let restored = backup.plant::<B>().await;
    store.replace(restored.open().await);
    let forker = signed(restored.open().await, &fixture.key).open().await.unwrap();
    for number in 14..=18 {
        assert_eq!(log.append(event(7)).await.unwrap_err().kind(), ErrorKind::HeadRefused);
        forker.append(event(number)).await.unwrap();
    }
    log.append(event(1).tenant("unharmed")).await.unwrap();
    let emptied = B::create().await;
    store.replace(emptied.open().await);
    assert_eq!(log.append(event(7)).await.unwrap_err().kind(), ErrorKind::HeadRefused);
}

pub async fn signing_starts_only_when_asked<B: Backend>() {
    let (backend, key) = (B::create().await, SigningKey::generate(LOG).unwrap());
    let unsigned = AuditLog::builder(backend.open().await).name(LOG).open().await.unwrap();
    unsigned.append_batch([event(1), event(2), event(1).tenant("idle")]).await.unwrap();
    assert_eq!(
        signed(backend.open().await, &key).open().await.unwrap_err().kind(),
        ErrorKind::UnsignedHistory
    );

    let log = signed(backend.open().await, &key).start_signing().open().await.unwrap();
    assert_eq!(log.count(Query::new().action("sealog.sign")).await.unwrap(), 2);
    for tenant in ["default", "new"] {
        assert_eq!(
            unsigned.append(event(3).tenant(tenant)).await.unwrap_err().kind(),
            ErrorKind::Signing
        );
    }
    let wrong_key =
        signed(backend.open().await, &SigningKey::generate(LOG).unwrap()).start_signing();
    for builder in [AuditLog::builder(backend.open().await), wrong_key] {
        assert_eq!(builder.open().await.unwrap_err().kind(), ErrorKind::Signing);
    }
    Fixture { backend, key, log }.assert_valid(5).await;
}
