//! Thousands of chains are verified in batches, and get the report that one pass would give.

use sealog::{
    Acknowledgement, AuditLog, FileVerifier, Prune, Query, Report, SigningKey, Verdict, Verify,
};
use serde_json::Value;
use tempfile::TempDir;

use crate::{
    fixtures::*,
    histories::database::{Database, Engine},
};

const TENANTS: u64 = 1100;

async fn append_to_all(log: &AuditLog, number: u64) {
    let events = (0..TENANTS).map(|tenant| event(number).tenant(format!("t{tenant:04}")));
    log.append_batch(events).await.unwrap();
}

fn comparable(report: &Report) -> Value {
    let mut report = serde_json::to_value(report).unwrap();
    for varying in ["validation_id", "validated_at", "elapsed_ms"] {
        report[varying].take();
    }
    report
}

/// Gives the report, and how many times the text was read.
fn both_ways(text: &str, options: Verify) -> (Report, u32) {
    let mut passes = 0;
    let report = FileVerifier::rereading(options.clone(), |verifier| {
        passes += 1;
        verifier.read("export", text.as_bytes())
    });
    let report = report.unwrap();
    assert!(comparable(&report) == comparable(&verify_text(text, options)), "{report}");
    (report, passes)
}

fn verdict(text: &str, options: Verify) -> (Verdict, u32) {
    let (report, passes) = both_ways(text, options);
    (report.verdict, passes)
}

#[tokio::test]
async fn only_independent_valid_chains_need_a_single_pass() {
    let folder = TempDir::new().unwrap();
    let database = Database::new(Engine::Sqlite, folder.path().join("audit.db"));
    let log = database.builder().await.unwrap().name(LOG).signer(key()).open().await.unwrap();
    append_to_all(&log, 1).await;
    let (early, kept) = (export(&log, Query::new()).await, log.checkpoints().await.unwrap());
    let new_key = SigningKey::generate("example.test/new").unwrap();
    assert_eq!(log.rotate_key(new_key.clone()).await.unwrap().chains, TENANTS);
    assert!(log.prune(Prune::through(1).tenant("t0003")).await.unwrap().is_complete());

    let text = export(&log, Query::new()).await;
    let (report, passes) = both_ways(&text, trusting_key());
    assert_eq!((report.verdict, report.chains.len() as u64, passes), (Verdict::Valid, TENANTS, 1));
    assert!(comparable(&report) == comparable(&log.verify(trusting_key()).await.unwrap()));

    let anchored = || kept.iter().cloned().fold(trusting_key(), Verify::checkpoint);
    let without_first: String =
        early.split_inclusive('\n').filter(|l| !l.contains("t0000")).collect();
    assert_eq!(verdict(&early, anchored()), (Verdict::Valid, 1));
    assert_ne!(verdict(&without_first, anchored()).0, Verdict::Valid);
    assert_eq!(
        verdict(&early.replacen("user-1", "user-2", 1), trusting_key()),
        (Verdict::Tampered, 2)
    );

    // Each of these would be valid batch by batch. A late note retires the key of all the chains,
    // and another history of the first chain comes after all the others.
    let handover = text.split_inclusive('\n').next().unwrap();
    let last_chain = export(&log, Query::new().tenant("t1099")).await;
    let first_chains: String = early.split_inclusive('\n').take(2 * 1024).collect();
    let late = format!("{first_chains}{}{handover}", last_chain.strip_prefix(handover).unwrap());
    assert_ne!(verdict(&late, trusting_key()).0, Verdict::Valid);
    let fork = signed(sealog::RingStore::new()).open().await.unwrap();
    fork.append(event(9).tenant("t0000")).await.unwrap();
    assert_eq!(
        verdict(&(early + &export(&fork, Query::new()).await), trusting_key()),
        (Verdict::Tampered, 2)
    );

    // The store: a fault in the first batch, and then a successor that cites what was found.
    let sql = "UPDATE sealog_entries SET actor = replace(actor, 'user', 'evil') WHERE chain = 1 AND seq = 1";
    database.sql_without_triggers(sql).await.unwrap();
    let report = log.verify(trusting_key()).await.unwrap();
    assert_eq!(
        (report.verdict, report.corrupted, report.chains.len() as u64),
        (Verdict::Tampered, 1, TENANTS)
    );
    log.shutdown().await.unwrap();
    let builder = database.builder().await.unwrap().name("example.test/next").signer(new_key);
    let log =
        builder.open_successor(&Acknowledgement::new(&report, "ann", "looked into")).await.unwrap();
    let report = log.verify(trusting_key().accept_acknowledged()).await.unwrap();
    assert!(report.is_valid() && report.acknowledged_count == 1, "{report}");
}
