//! Going on after a break excuses that break and nothing else.

use sealog::{
    Acknowledgement, Assurance, AuditLog, ErrorKind, ProblemKind::*, Query, Report, SigningKey,
    Verdict, Verify,
};

use super::{
    Fixture, LOG, event, events,
    forgery::{ACTOR, Forgery, HASH, ID, RECORD, TREE},
    problems, signed, verify_export,
};
use crate::Backend;

const SUCCESSOR: &str = "example.test/audit-2";

fn looked_into(report: &Report) -> Acknowledgement {
    Acknowledgement::new(report, "ann", "a disk fault")
}

/// The forgery in a store of its own, with the real writer on it.
async fn written<B: Backend>(forgery: &Forgery, key: &SigningKey) -> Fixture<B> {
    let backend = forgery.plant::<B>().await;
    let log = signed(backend.open().await, key).open().await.unwrap();
    Fixture { backend, key: key.clone(), log }
}

fn acknowledged(report: &Report) -> Vec<(Option<u64>, bool)> {
    report.problems.iter().map(|problem| (problem.seq, problem.acknowledged.is_some())).collect()
}

pub async fn acknowledged_fault_stays_shown_and_a_new_one_is_new<B: Backend>() {
    let original = Fixture::<B>::filled(5).await;
    let mut forgery = Forgery::of(&original).await;
    forgery.replace(3, RECORD, "order.create", "order.cancel");
    let fixture = written::<B>(&forgery, &original.key).await;
    let (log, accepting) = (&fixture.log, || original.trusting_key().accept_acknowledged());
    let found = log.verify(accepting()).await.unwrap();
    assert_eq!(found.verdict, Verdict::Tampered);
    let unsaid = log.acknowledge(&Acknowledgement::new(&found, "ann", " ")).await;
    assert_eq!(unsaid.unwrap_err().kind(), ErrorKind::InvalidInput);
    assert_eq!(log.acknowledge(&looked_into(&found).only(4)).await.unwrap(), []);
    assert_eq!(log.acknowledge(&looked_into(&found)).await.unwrap()[0].seq(), Some(6));
    log.append_batch(events(7..=9)).await.unwrap();

    let strict = log.verify(original.trusting_key()).await.unwrap();
    assert_eq!((strict.verdict, acknowledged(&strict)), (Verdict::Tampered, vec![(Some(3), true)]));
    assert_eq!(log.acknowledge(&looked_into(&strict)).await.unwrap(), []);
    for report in [
        log.verify(accepting()).await.unwrap(),
        log.verify(accepting().range(2..=4)).await.unwrap(),
        verify_export(log, Query::new(), accepting()).await,
        verify_export(log, Query::new().range(2..=4), accepting().range(2..=4)).await,
    ] {
        assert!(report.is_valid() && report.assurance == Assurance::Signed, "{report}");
        let entry = report.problems[0].acknowledged.as_ref().unwrap();
        assert_eq!((entry.seq, entry.by.as_deref()), (6, Some("ann")));
        assert_eq!(entry.reason.as_deref(), Some("a disk fault"));
    }

    let mut later = Forgery::of(&fixture).await;
    assert!(later.rows[..5] == forgery.rows, "history is never hashed again");
    let mut again = later.clone();
    later.replace(8, RECORD, "order.create", "order.cancel");
    let report = later.verify::<B>(accepting()).await;
    assert_eq!(report.verdict, Verdict::Tampered);
    assert_eq!(acknowledged(&report), [(Some(8), false), (Some(3), true)]);
    let mut hidden = again.clone();
    *hidden.column(3, ID) = Some(b"other".into());
    assert_eq!(
        acknowledged(&hidden.verify::<B>(accepting()).await),
        [(Some(3), false), (Some(3), true)]
    );
    again.replace(3, ACTOR, "user-3", "user-4");
    assert_eq!(acknowledged(&again.verify::<B>(accepting()).await), [(Some(3), false)]);
}

pub async fn each_kind_of_damage_can_be_acknowledged<B: Backend>() {
    let original = Fixture::<B>::filled(9).await;
    let kept = original.log.checkpoint().await.unwrap().unwrap();
    let replace = |forgery: &mut Forgery, seq| {
        forgery.replace(seq, RECORD, "order.create", "order.cancel");
        forgery.rehash(seq);
    };
    let damages: [&dyn Fn(&mut Forgery); 7] = [
        &|forgery| replace(forgery, 4),
        &|forgery| replace(forgery, 9),
        &|forgery| *forgery.column(2, ACTOR) = None,
        &|forgery| drop(forgery.rows.remove(8)),
        &|forgery| drop(forgery.rows.drain(2..6)),
        &|forgery| drop(forgery.rows.drain(6..)),
        &|forgery| {
            for seq in [4, 5] {
                forgery.replace(seq, RECORD, "order.create", "order.cancel");
                *forgery.column(seq, HASH) = Some(vec![7; 32]);
            }
        },
    ];
    for (index, damage) in damages.iter().enumerate() {
        let mut forgery = Forgery::of(&original).await;
        damage(&mut forgery);
        let fixture = written::<B>(&forgery, &original.key).await;
        let options = original.trusting_key().checkpoint(kept.clone()).accept_acknowledged();
        let found = fixture.log.verify(options.clone()).await.unwrap();
        fixture.log.acknowledge(&looked_into(&found)).await.unwrap();
        fixture.log.append_batch(events(20..=25)).await.unwrap();
        let exported = verify_export(&fixture.log, Query::new(), options.clone()).await;
        for report in [fixture.log.verify(options).await.unwrap(), exported] {
            assert!(report.is_valid() && report.acknowledged_count > 0, "damage {index}: {report}");
            assert_eq!(report.chains[0].signed_through, Some(16), "damage {index}");
        }
    }
}

pub async fn acknowledged_gap_hides_no_other_change<B: Backend>() {
    let original = Fixture::<B>::filled(9).await;
    let kept = original.log.checkpoint().await.unwrap().unwrap();
    let mut forgery = Forgery::of(&original).await;
    forgery.rows.drain(2..6);
    let fixture = written::<B>(&forgery, &original.key).await;
    let accepting = || original.trusting_key().accept_acknowledged();
    let found = fixture.log.verify(accepting()).await.unwrap();
    fixture.log.acknowledge(&looked_into(&found)).await.unwrap();
    fixture.log.append(event(11)).await.unwrap();
    assert!(fixture.log.verify(accepting()).await.unwrap().is_valid());

    // The key's holder could have rewritten the entries around the gap, and that must show.
    let report = fixture.log.verify(accepting().checkpoint(kept)).await.unwrap();
    assert_eq!(problems(&report)[0], (UncheckableCheckpoint, Some(9)));

    let acknowledged = Forgery::of(&fixture).await;
    for seq in [2, 9, 10, 11] {
        let mut forgery = acknowledged.clone();
        forgery.replace(seq, RECORD, "\"v\":1", "\"v\":1,\"w\":2");
        forgery.rehash(seq);
        let (_backend, log) = forgery.read::<B>().await;
        for options in [accepting(), accepting().range(seq..=seq)] {
            let exported = verify_export(&log, Query::new(), options.clone()).await;
            for report in [log.verify(options).await.unwrap(), exported] {
                assert!(!report.is_valid(), "entry {seq}: {report}");
            }
        }
    }
    let mut unsigned = acknowledged;
    unsigned.checkpoint.truncate(unsigned.checkpoint.find("\n\n").unwrap() + 1);
    assert_eq!(unsigned.verify::<B>(accepting()).await.verdict, Verdict::Tampered);
}

pub async fn restored_log_goes_on_only_as_a_successor<B: Backend>() {
    let original = Fixture::<B>::filled(3).await;
    let backup = Forgery::of(&original).await;
    original.log.append_batch([event(4), event(5), event(1).tenant("lost")]).await.unwrap();
    let kept = original.log.checkpoints().await.unwrap();
    let trust = || kept.iter().cloned().fold(original.trusting_key(), Verify::checkpoint);

    let restored = written::<B>(&backup, &original.key).await;
    let found = restored.log.verify(trust()).await.unwrap();
    assert_eq!(problems(&found), [(ChainMissing, None), (ChainShorter, Some(4))]);
    let in_place = restored.log.acknowledge(&looked_into(&found)).await;
    assert_eq!(in_place.unwrap_err().kind(), ErrorKind::Forked);

    let succeed = async |name: &str, key: Option<&SigningKey>| {
        let builder = AuditLog::builder(restored.backend.open().await).name(name);
        let builder = key.cloned().into_iter().fold(builder, sealog::Builder::signer);
        builder.open_successor(&looked_into(&found)).await
    };
    assert_eq!(
        succeed(LOG, Some(&original.key)).await.unwrap_err().kind(),
        ErrorKind::InvalidInput
    );
    assert_eq!(succeed(SUCCESSOR, None).await.unwrap_err().kind(), ErrorKind::Signing);
    let successor = succeed(SUCCESSOR, Some(&original.key)).await.unwrap();
    assert_eq!(successor.append(event(4)).await.unwrap().origin().unwrap().log(), SUCCESSOR);
    assert_eq!(restored.log.append(event(6)).await.unwrap_err().kind(), ErrorKind::Unsupported);

    let first = successor.query(Query::new().log(SUCCESSOR).range(1..=1)).into_vec().await.unwrap();
    for (entry, cited) in first.iter().zip(&kept) {
        let root = cited.as_str().lines().nth(2).unwrap();
        assert!(entry.action() == "sealog.successor" && entry.as_line().contains(root));
    }
    assert_eq!((first.len(), successor.verify(trust()).await.unwrap().acknowledged_count), (2, 2));
    let keys = [(); 2].map(|()| SigningKey::generate(LOG).unwrap());
    for key in &keys {
        assert!(successor.rotate_key(key.clone()).await.unwrap().problems.is_empty());
    }
    // The last key alone vouches for the ended log too.
    assert!(successor.verify(Verify::new().key(keys[1].public_key())).await.unwrap().is_valid());
    let exported = verify_export(&successor, Query::new(), trust().accept_acknowledged()).await;
    for report in [successor.verify(trust().accept_acknowledged()).await.unwrap(), exported] {
        assert!(report.is_valid() && report.entries == 12, "{report}");
    }
    // What a successor says of the ended log outlives a pruning.
    if let Ok(pruned) = successor.prune(sealog::Prune::through(3)).await {
        let report = successor.verify(trust().accept_acknowledged()).await.unwrap();
        assert!(
            pruned.entries == 3 && report.is_valid() && report.acknowledged_count == 2,
            "{report}"
        );
        assert_eq!(successor.count(Query::new().action("sealog.successor")).await.unwrap(), 2);
    }
}

pub async fn successor_follows_a_forged_head_under_a_later_key<B: Backend>() {
    let fixture = Fixture::<B>::filled(3).await;
    let second = SigningKey::generate(LOG).unwrap();
    let handover = fixture.log.rotate_key(second.clone()).await.unwrap().handover;
    let mut forgery = Forgery::of(&fixture).await;
    forgery.frontier[0] ^= 1;
    let broken = written::<B>(&forgery, &second).await;
    let trust = || fixture.trusting_key().handover(handover.clone()).accept_acknowledged();
    let found = broken.log.verify(trust()).await.unwrap();
    let in_place = broken.log.acknowledge(&looked_into(&found)).await;
    assert_eq!(in_place.unwrap_err().kind(), ErrorKind::HeadRefused);

    let succeed = async |key| {
        let builder = signed(broken.backend.open().await, key).name(SUCCESSOR);
        builder.open_successor(&looked_into(&found)).await
    };
    assert_eq!(succeed(&fixture.key).await.unwrap_err().kind(), ErrorKind::Signing);
    let report = succeed(&second).await.unwrap().verify(trust()).await.unwrap();
    assert!(report.is_valid(), "{report}");
}

pub async fn one_lost_entry_costs_no_other_its_proof<B: Backend>() {
    let original = Fixture::<B>::filled(6).await;
    let kept = original.log.checkpoint().await.unwrap().unwrap();
    original.log.append_batch(events(7..=12)).await.unwrap();
    for lost in [4, 6, 8, 12] {
        let mut forgery = Forgery::of(&original).await;
        forgery.rows.retain(|row| row.0 != lost);
        let fixture = written::<B>(&forgery, &original.key).await;
        let (log, accepting) = (&fixture.log, || original.trusting_key().accept_acknowledged());
        log.acknowledge(&looked_into(&log.verify(accepting()).await.unwrap())).await.unwrap();
        assert!(log.prove_consistency(&kept, None).await.unwrap().extends(&kept));
        for seq in (1..=13).filter(|seq| *seq != lost) {
            assert!(log.prove(seq).await.unwrap().verify(accepting()).unwrap().is_valid());
        }

        // Nor does its acknowledgement cover the tree hashes of the others.
        let mut further = Forgery::of(&fixture).await;
        *further.column(10, TREE) = Some(vec![0; 32]);
        assert_eq!(problems(&further.verify::<B>(accepting()).await)[0], (TreeMismatch, Some(10)));
    }
}
