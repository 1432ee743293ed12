//! Proofs, held against another implementation and against spoiling.

use std::collections::HashMap;

use proptest::{
    prelude::RngExt,
    test_runner::{RngAlgorithm, TestRng},
};
use sealog::{
    AuditLog, Checkpoint, ConsistencyProof, ErrorKind, Handover, InclusionProof, ProblemKind::*,
    Query, RingStore, SigningKey, Verdict,
};
use sealog_testkit::Backend;
use tlog_tiles::{Error as TlogError, Hash, HashReader};

use crate::{fixtures::*, sqlite::Sqlite};

/// The same tree, as `tlog_tiles` builds it from the records.
#[derive(Default)]
struct Oracle(Vec<Hash>);

impl HashReader for Oracle {
    fn read_hashes(&self, indexes: &[u64]) -> Result<Vec<Hash>, TlogError> {
        Ok(indexes.iter().map(|index| self.0[*index as usize]).collect())
    }
}

impl Oracle {
    async fn of(log: &AuditLog) -> Self {
        let mut oracle = Self::default();
        for (index, entry) in (0..).zip(log.query(Query::new()).into_vec().await.unwrap()) {
            let record = entry.as_line().strip_prefix("{\"record\":").unwrap();
            let record = &record[..record.find(",\"hash\":\"").unwrap()];
            let stored = tlog_tiles::stored_hashes(index, record.as_bytes(), &oracle).unwrap();
            oracle.0.extend(stored);
        }
        oracle
    }

    /// Compares the proof of entry `seq`, and that from the checkpoint of that size.
    async fn agrees(&self, log: &AuditLog, old: &Checkpoint, new: &Checkpoint) {
        let bytes =
            |ours: &[sealog::Hash]| ours.iter().map(|h| Hash(*h.as_bytes())).collect::<Vec<_>>();
        let (seq, size) = (old.size(), new.size());
        assert_eq!(tlog_tiles::tree_hash(size, self).unwrap().0, *new.root().as_bytes());
        let ours = log.prove_at(seq, new).await.unwrap();
        assert_eq!(bytes(ours.hashes()), tlog_tiles::prove_record(size, seq - 1, self).unwrap());
        let ours = log.prove_consistency(old, Some(new)).await.unwrap();
        assert_eq!(bytes(ours.hashes()), tlog_tiles::prove_tree(size, seq, self).unwrap());
    }
}

/// Appends as far as each of these rising sizes, and keeps the checkpoints there.
async fn grown(log: &AuditLog, sizes: impl IntoIterator<Item = u64>) -> Vec<Checkpoint> {
    let mut kept = Vec::<Checkpoint>::new();
    for size in sizes {
        let events = kept.last().map_or(0, Checkpoint::size) + 1..=size;
        log.append_batch(events.map(|_| sealog::Event::new("a"))).await.unwrap();
        kept.push(log.checkpoint().await.unwrap().unwrap());
    }
    kept
}

fn is_signed_by_all(note: &str, keys: &[&SigningKey]) -> bool {
    let verifier = |key: &&SigningKey| -> Box<dyn signed_note::Verifier> {
        Box::new(signed_note::StandardVerifier::new(&key.public_key().to_string()).unwrap())
    };
    let verifiers = signed_note::VerifierList::new(keys.iter().map(verifier).collect());
    let checked = signed_note::Note::from_bytes(note.as_bytes()).unwrap().verify(&verifiers);
    checked.is_ok_and(|(verified, _)| verified.len() == keys.len())
}

#[tokio::test]
async fn every_leaf_of_every_tree_up_to_100_agrees_with_another_implementation() {
    let log = signed(RingStore::new()).open().await.unwrap();
    let kept = grown(&log, 1..=100).await;
    let oracle = Oracle::of(&log).await;
    for (index, new) in kept.iter().enumerate() {
        assert!(is_signed_by_all(new.as_str(), &[&key()]));
        for old in &kept[..=index] {
            oracle.agrees(&log, old, new).await;
        }
    }
    let second = SigningKey::generate(LOG).unwrap();
    let handover = log.rotate_key(second.clone()).await.unwrap().handover;
    let text =
        format!("sealog-handover-v1\n{LOG}\n{}\n{}\n\n", key().public_key(), second.public_key());
    assert!(handover.as_str().starts_with(&text));
    assert!(is_signed_by_all(handover.as_str(), &[&key(), &second]));
}

#[tokio::test]
async fn random_large_trees_agree_with_another_implementation() {
    let mut random = TestRng::from_seed(RngAlgorithm::ChaCha, &[4; 32]);
    let random_sizes = (0..20).map(|_| random.random_range(101..20_000));
    let sizes: std::collections::BTreeSet<u64> = random_sizes.chain([16_384, 16_385]).collect();
    let place = Sqlite::create().await;
    let log = place.log().await;
    let kept = grown(&log, sizes).await;
    let oracle = Oracle::of(&log).await;
    for (index, new) in kept.iter().enumerate() {
        for old in &kept[..=index] {
            oracle.agrees(&log, old, new).await;
        }
    }
}

#[tokio::test]
async fn ring_proves_what_it_still_holds() {
    let log = signed(RingStore::with_capacity(3)).open().await.unwrap();
    let kept: HashMap<_, _> =
        grown(&log, [2, 7, 10]).await.into_iter().map(|c| (c.size(), c)).collect();
    assert!(log.prove(8).await.unwrap().verify(trusting_key()).unwrap().is_valid());
    assert!(log.prove_consistency(&kept[&7], None).await.unwrap().extends(&kept[&7]));
    assert_eq!(log.prove(7).await.unwrap_err().kind(), ErrorKind::Pruned);
    assert_eq!(log.prove_consistency(&kept[&2], None).await.unwrap_err().kind(), ErrorKind::Pruned);
}

#[test]
fn proof_with_no_record_takes_its_entry() {
    let text = vector("signed-3.tlog-proof");
    let proof: InclusionProof = format!("\u{feff}{}", text.replace('\n', "\r\n")).parse().unwrap();
    assert_eq!(proof.to_string(), text);
    assert!(proof.verify(trusting_key()).unwrap_err().to_string().contains("no record"));
    let lines = vector("signed.ndjson");
    let check = |line: &str| problems(&proof.verify_entry(line, trusting_key()).unwrap());
    let lines: Vec<_> = lines.lines().collect();
    assert_eq!(check(lines[2]), []);
    assert_eq!(check(lines[1]), [(BadProof, Some(3))]);
    assert_eq!(check(&lines[2].replace("\"salt\":\"", "\"salt\":\"0")), [(HashMismatch, Some(3))]);
    assert!(proof.verify_entry(lines[5], trusting_key()).is_err());
}

/// Each text that differs from this one by a changed, removed or cut-off character.
fn spoiled(text: &str) -> impl Iterator<Item = String> {
    let text = text.trim_end();
    text.char_indices().flat_map(move |(at, c)| {
        let (before, after) = (&text[..at], &text[at + c.len_utf8()..]);
        let other = if c == '7' { '8' } else { '7' };
        [format!("{before}{other}{after}"), format!("{before}{after}"), before.into()]
    })
}

#[tokio::test]
async fn no_spoiled_proof_or_handover_is_valid() {
    let log = signed(RingStore::new()).open().await.unwrap();
    let kept = grown(&log, [3, 7]).await;
    let inclusion = log.prove(5).await.unwrap().to_string();
    for text in spoiled(&inclusion) {
        let report = text.parse().and_then(|proof: InclusionProof| proof.verify(trusting_key()));
        assert!(!report.is_ok_and(|report| report.is_valid()), "{text}");
    }
    let consistency = log.prove_consistency(&kept[0], None).await.unwrap().to_string();
    let trust = || trusting_key().checkpoint(kept[0].clone());
    for text in spoiled(&consistency) {
        let report = text.parse().and_then(|proof: ConsistencyProof| proof.verify(trust()));
        assert!(!report.is_ok_and(|report| report.is_valid()), "{text}");
    }
    let handover = log.rotate_key(SigningKey::generate(LOG).unwrap()).await.unwrap().handover;
    let proof = log.prove(1).await.unwrap();
    let verdict = |note| proof.verify(trusting_key().handover(note)).unwrap().verdict;
    assert_eq!(verdict(handover.clone()), Verdict::Valid);
    for note in spoiled(handover.as_str()).filter_map(|text| text.parse::<Handover>().ok()) {
        assert_ne!(verdict(note.clone()), Verdict::Valid, "{note}");
    }
}

#[tokio::test]
async fn every_kept_checkpoint_must_be_tied_to_what_is_shown() {
    let log = signed(RingStore::new()).open().await.unwrap();
    let kept = grown(&log, [3, 10, 12]).await;
    let both = || trusting_key().checkpoint(kept[0].clone()).checkpoint(kept[1].clone());
    let from_the_older =
        log.prove_consistency(&kept[0], None).await.unwrap().verify(both()).unwrap();
    let range = verify_text(export(&log, Query::new().range(..=7)).await, both().range(..=7));
    let other_log = AuditLog::builder(RingStore::new()).open().await.unwrap();
    let gone = grown(&other_log, [1]).await.remove(0);
    for report in [from_the_older, range, log.verify(both().checkpoint(gone)).await.unwrap()] {
        assert_eq!(problems(&report), [(UncheckableCheckpoint, None)]);
    }
}
