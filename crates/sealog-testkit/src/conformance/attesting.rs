//! Proofs, marks and changes of key.

use futures_util::future::join;
use sealog::{
    Assurance, AuditLog, Checkpoint, ConsistencyProof, ErrorKind, Export, InclusionProof, Origin,
    ProblemKind::*,
    Query, SigningKey, Verify,
    store::{Mark, Store},
};

use super::{
    Fixture, LOG, event, events,
    forgery::{Forgery, RECORD, SIG},
    problems, signed, verify_export,
};
use crate::{Backend, FaultyStore};

fn new_key() -> SigningKey {
    SigningKey::generate(LOG).unwrap()
}

fn trusting(key: &SigningKey) -> Verify {
    Verify::new().key(key.public_key())
}

pub async fn proofs_hold_against_present_and_earlier_checkpoints<B: Backend>() {
    let fixture = Fixture::<B>::new().await;
    let log = &fixture.log;
    assert_eq!(log.prove(1).await.unwrap_err().kind(), ErrorKind::InvalidInput);
    let empty = format!("{LOG}/default\n0\n47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU=\n");
    let mut kept: Vec<Checkpoint> = vec![empty.parse().unwrap()];
    for number in 1..=8 {
        log.append(event(number)).await.unwrap();
        kept.push(log.checkpoint().await.unwrap().unwrap());
    }
    for checkpoint in &kept {
        for seq in 0..=9 {
            let proof = log.prove_at(seq, checkpoint).await;
            if !(1..=checkpoint.size()).contains(&seq) {
                assert_eq!(proof.unwrap_err().kind(), ErrorKind::InvalidInput);
                continue;
            }
            let proof: InclusionProof = proof.unwrap().to_string().parse().unwrap();
            let report =
                proof.verify(fixture.trusting_key().checkpoint(checkpoint.clone())).unwrap();
            assert!(report.is_valid() && report.assurance == Assurance::Anchored, "{report}");
            assert_eq!((proof.checkpoint(), report.chains[0].from), (checkpoint, seq));
        }
        for old in &kept[..=checkpoint.size() as usize] {
            let proof = log.prove_consistency(old, Some(checkpoint)).await.unwrap();
            let proof: ConsistencyProof = proof.to_string().parse().unwrap();
            let report = proof.verify(fixture.trusting_key().checkpoint(old.clone())).unwrap();
            assert!(proof.extends(old) && report.is_valid(), "{report}");
        }
    }
    assert_eq!(log.prove(8).await.unwrap().checkpoint(), &kept[8]);
    let other_tenant = log.tenant("other").prove_at(2, &kept[5]).await;
    assert_eq!(other_tenant.unwrap_err().kind(), ErrorKind::WrongTenant);

    let as_of = || Export::from(Query::new().id("e2").id("e7")).as_of(kept[5].clone());
    let anchored = fixture.trusting_key().checkpoint(kept[5].clone());
    let report = verify_export(log, as_of(), anchored.clone().partial()).await;
    assert_eq!(
        (report.is_valid(), report.entries, report.assurance),
        (true, 1, Assurance::Anchored)
    );
    let report = verify_export(log, Export::new().as_of(kept[5].clone()), anchored).await;
    assert!(report.is_valid() && report.entries == 5, "{report}");
}

pub async fn no_proof_is_given_for_another_history<B: Backend>() {
    let fixture = Fixture::<B>::filled(6).await;
    let kept = fixture.log.checkpoint().await.unwrap().unwrap();
    let mut forgery = Forgery::of(&fixture).await;
    forgery.replace(2, RECORD, "order.create", "order.cancel");
    let (_backend, log) = forgery.read::<B>().await;
    assert_eq!(log.prove(2).await.unwrap_err().kind(), ErrorKind::Damaged);
    assert!(log.prove(3).await.unwrap().verify(fixture.trusting_key()).unwrap().is_valid());
    for length in [6, 4] {
        forgery.rows.truncate(length);
        forgery.rechain(Some(&fixture.key));
        let (_backend, log) = forgery.read::<B>().await;
        assert_eq!(log.prove_at(1, &kept).await.unwrap_err().kind(), ErrorKind::Forked);
        assert_eq!(log.prove_consistency(&kept, None).await.unwrap_err().kind(), ErrorKind::Forked);
    }
}

pub async fn marks_are_kept_replaced_and_removed<B: Backend>() {
    let backend = B::create().await;
    let [a, b] = ["a", "b"].map(|tenant| Origin::new(LOG, tenant));
    let mark = |origin: &Origin, name, value| Mark::new(origin.clone(), name, value);
    let store = backend.open().await;
    let first = [mark(&a, "x% 1", "old"), mark(&b, "x% 1", "é\n"), mark(&a, "xy", "y")];
    store.set_marks(&first).await.unwrap();
    store.set_marks(&[mark(&a, "x% 1", "new"), mark(&a, "xy", "")]).await.unwrap();
    let mut snapshot = backend.open().await.snapshot().await.unwrap();
    assert_eq!(snapshot.marks(Some(&a), "").await.unwrap(), [mark(&a, "x% 1", "new")]);
    assert_eq!(snapshot.marks(None, "x%").await.unwrap().len(), 2);
    assert_eq!(snapshot.marks(None, "%").await.unwrap(), []);
}

pub async fn either_key_verifies_every_tenant_after_a_handover<B: Backend>() {
    let fixture = Fixture::<B>::with(sealog::Builder::sign_entries).await;
    let (log, second, third) = (&fixture.log, new_key(), new_key());
    log.append_batch([event(1), event(2), event(1).tenant("idle")]).await.unwrap();
    let before = log.checkpoint().await.unwrap().unwrap();
    assert_eq!(log.rotate_key(second.clone()).await.unwrap().chains, 2);
    log.append_batch([event(3), event(4), event(1).tenant("later")]).await.unwrap();

    let holds_for = async |key: &SigningKey, entries| {
        let (later, third_entry) = (Query::new().tenant("later"), Query::new().range(..=1));
        for (report, entries) in [
            (log.verify(trusting(key).checkpoint(before.clone())).await.unwrap(), entries),
            (log.verify(trusting(key).range(..=1)).await.unwrap(), 3),
            (verify_export(log, Query::new(), trusting(key)).await, entries),
            (verify_export(log, third_entry, trusting(key).range(..=1)).await, 3),
            (verify_export(log, later.id("e1"), trusting(key).partial()).await, 1),
        ] {
            assert!(report.is_valid() && report.entries == entries, "{report}");
            assert!(report.assurance >= Assurance::Signed);
        }
    };
    holds_for(&fixture.key, 8).await;
    holds_for(&second, 8).await;
    for used in [&fixture.key, &second] {
        assert_eq!(log.rotate_key(used.clone()).await.unwrap_err().kind(), ErrorKind::InvalidInput);
    }
    assert!(log.rotate_key(third.clone()).await.unwrap().problems.is_empty());
    for key in [&fixture.key, &second, &third] {
        holds_for(key, 11).await;
    }
    assert_eq!(log.verify(fixture.trusting_key()).await.unwrap().key_changes.len(), 2);
    let earlier = Export::new().as_of(before);
    assert!(verify_export(log, earlier, fixture.trusting_key()).await.is_valid());

    // A signature of a key that is only learned on the way is checked too.
    let mut forgery = Forgery::of(&fixture).await;
    let sig = forgery.column(4, SIG).as_mut().unwrap();
    sig[20] = if sig[20] == b'x' { b'y' } else { b'x' };
    let report = forgery.verify::<B>(fixture.trusting_key()).await;
    assert_eq!(problems(&report), [(BadSignature, Some(4))]);
}

pub async fn retired_key_signs_nothing_that_counts<B: Backend>() {
    let fixture = Fixture::<B>::filled(2).await;
    let mut fork = Forgery::of(&fixture).await;
    let second = new_key();
    let handover = fixture.log.rotate_key(second.clone()).await.unwrap().handover;
    fixture.log.append_batch(events(3..=4)).await.unwrap();

    let mut forgery = Forgery::of(&fixture).await;
    forgery.replace(5, RECORD, "order.create", "order.cancel");
    forgery.rechain(Some(&fixture.key));
    let (backend, log) = forgery.read::<B>().await;
    for options in [fixture.trusting_key(), fixture.trusting_key().key(second.public_key())] {
        let exported = verify_export(&log, Query::new(), options.clone().partial()).await;
        for report in [log.verify(options).await.unwrap(), exported] {
            assert_eq!(problems(&report), [(RetiredKey, Some(1))]);
        }
    }
    let opened = signed(backend.open().await, &second).open().await;
    assert_eq!(opened.unwrap_err().kind(), ErrorKind::Signing);

    // The chain has its own copy of the note.
    forgery.handovers.clear();
    let found = problems(&forgery.verify::<B>(fixture.trusting_key()).await);
    assert_eq!(found, [(BadHandover, Some(3))]);

    // A fork from before the handover needs the note, or a checkpoint, from elsewhere.
    fork.replace(2, RECORD, "order.create", "order.cancel");
    fork.rechain(Some(&fixture.key));
    assert!(fork.verify::<B>(fixture.trusting_key()).await.is_valid());
    let knowing = fixture.trusting_key().handover(handover);
    assert_eq!(problems(&fork.verify::<B>(knowing.clone()).await), [(RetiredKey, Some(1))]);
    let backend = fork.plant::<B>().await;
    let thief = signed(backend.open().await, &fixture.key).open().await.unwrap();
    assert!(thief.rotate_key(new_key()).await.unwrap().problems.is_empty());
    assert_eq!(problems(&thief.verify(knowing).await.unwrap())[0], (BadHandover, None));
}

pub async fn instance_with_the_old_key_is_refused_or_moves_on<B: Backend>() {
    let (fixture, second) = (Fixture::<B>::filled(1).await, new_key());
    let stale = fixture.another_writer().await;
    let ready = async || {
        let builder = signed(fixture.backend.open().await, &fixture.key);
        builder.next_signer(second.clone()).open().await.unwrap()
    };
    let running = ready().await;
    for (number, log) in [(2, &stale), (3, &running)] {
        log.append(event(number)).await.unwrap();
    }
    assert!(fixture.log.rotate_key(second.clone()).await.unwrap().problems.is_empty());

    let reopened = signed(fixture.backend.open().await, &fixture.key).open().await;
    for refusal in [
        stale.append(event(4)).await.unwrap_err(),
        stale.append(event(4).tenant("new")).await.unwrap_err(),
        stale.rotate_key(new_key()).await.unwrap_err(),
        reopened.unwrap_err(),
    ] {
        assert_eq!(refusal.kind(), ErrorKind::Signing);
        assert!(refusal.to_string().contains("has been retired"), "{refusal}");
    }
    running.append(event(4)).await.unwrap();
    ready().await.append(event(4).tenant("new")).await.unwrap();
    fixture.assert_valid(6).await;
}

pub async fn handover_during_appends_leaves_no_chain_behind<B: Backend>() {
    let fixture = Fixture::<B>::filled(1).await;
    let stale = fixture.another_writer().await;
    let append = async |log: &AuditLog, name: &str| {
        let mut stored = 0;
        for number in 2..40 {
            let tenant = if number % 2 == 0 { "default".into() } else { format!("{name}{number}") };
            match log.append(event(number).id(format!("{name}{number}")).tenant(tenant)).await {
                Ok(_) => stored += 1,
                Err(error) => assert_eq!((name, error.kind()), ("stale", ErrorKind::Signing)),
            }
            tokio::task::yield_now().await;
        }
        stored
    };
    let rotate = async {
        while fixture.log.count(Query::new()).await.unwrap() < 10 {
            tokio::task::yield_now().await;
        }
        fixture.log.rotate_key(new_key()).await.unwrap()
    };
    let ((own, other), rotation) =
        join(join(append(&fixture.log, "own"), append(&stale, "stale")), rotate).await;
    assert!(own == 38 && rotation.problems.is_empty());
    fixture.assert_valid(1 + own + other + rotation.chains).await;
}

pub async fn handover_happens_whole_or_not_at_all<B: Backend>() {
    let fixture = Fixture::<B>::filled(1).await;
    let store = FaultyStore::new(fixture.backend.open().await);
    let (log, second) = (signed(store.clone(), &fixture.key).open().await.unwrap(), new_key());
    store.fail_commits(1);
    log.rotate_key(second.clone()).await.unwrap_err();
    log.append(event(2)).await.unwrap();
    assert_eq!(log.handovers().await.unwrap(), []);

    store.lose_replies(1);
    log.rotate_key(second.clone()).await.unwrap_err();
    log.append(event(3)).await.unwrap();
    assert!(log.checkpoint().await.unwrap().unwrap().is_signed_by(&second.public_key()));
    fixture.assert_valid(4).await;
}

pub async fn forged_chain_is_left_out_of_a_handover<B: Backend>() {
    let fixture = Fixture::<B>::filled(3).await;
    let mut forgery = Forgery::of(&fixture).await;
    forgery.frontier[0] ^= 1;
    let backend = forgery.plant::<B>().await;
    let log = signed(backend.open().await, &fixture.key).open().await.unwrap();
    log.append(event(1).tenant("sound")).await.unwrap();
    let rotation = log.rotate_key(new_key()).await.unwrap();
    assert_eq!((rotation.chains, rotation.problems[0].kind()), (1, ErrorKind::HeadRefused));
    assert_eq!(log.checkpoint().await.unwrap().unwrap().as_str(), forgery.checkpoint);
}

pub async fn retired_key_gains_nothing_from_another_log_name<B: Backend>() {
    let fixture = Fixture::<B>::filled(1).await;
    let handover = fixture.log.rotate_key(new_key()).await.unwrap().handover;
    let (backend, knowing) = (B::create().await, fixture.trusting_key().handover(handover));
    let thief = signed(backend.open().await, &fixture.key).name("made-up").open().await.unwrap();
    thief.append(event(1)).await.unwrap();
    assert_eq!(problems(&thief.verify(knowing.clone()).await.unwrap()), [(RetiredKey, Some(1))]);
    assert!(thief.rotate_key(new_key()).await.unwrap().problems.is_empty());
    assert_eq!(problems(&thief.verify(knowing).await.unwrap())[0], (BadHandover, None));
}
