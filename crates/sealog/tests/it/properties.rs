//! Any single change to a log is caught, and an untouched one is valid.

use proptest::{prelude::*, sample::Index, test_runner::RngSeed};
use sealog::{Event, Json, Query, RingStore, Verdict};
use serde_json::json;

use crate::fixtures::*;

fn any_event() -> impl Strategy<Value = Event> {
    let text = || prop::collection::vec(any::<char>(), 1..8).prop_map(String::from_iter);
    let optional = || prop::option::of(text());
    (text(), optional(), optional(), any::<f64>(), any::<i64>(), any::<bool>()).prop_map(
        |(action, actor, key, float, integer, other_tenant)| {
            let event = Event::new(action).tenant(if other_tenant { "b/ü" } else { "a" });
            let event = actor.into_iter().fold(event, Event::actor);
            key.into_iter()
                .fold(event, |event, key| event.details(json!({ key: [float, integer] })))
        },
    )
}

/// The lines of an export, and the checkpoints that an auditor kept.
fn any_log() -> impl Strategy<Value = (Vec<Vec<u8>>, sealog::Verify)> {
    (prop::collection::vec(any_event(), 2..10), any::<bool>()).prop_map(|(events, sign_entries)| {
        tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap().block_on(
            async {
                let builder = signed(RingStore::new());
                let log = if sign_entries { builder.sign_entries() } else { builder }
                    .open()
                    .await
                    .unwrap();
                log.append_batch(events).await.unwrap();
                assert!(log.verify(trusting_key()).await.unwrap().is_valid());
                let anchored = log
                    .checkpoints()
                    .await
                    .unwrap()
                    .into_iter()
                    .fold(trusting_key(), sealog::Verify::checkpoint);
                (
                    export(&log, Query::new()).await.split_inclusive('\n').map(Vec::from).collect(),
                    anchored,
                )
            },
        )
    })
}

fn value(line: &[u8]) -> Option<Json> {
    str::from_utf8(line).ok()?.parse().ok()
}

fn seq(line: &[u8]) -> Option<u64> {
    serde_json::from_slice::<serde_json::Value>(line).ok()?["record"]["seq"].as_u64()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 150, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn changed_byte_is_caught_at_its_entry((lines, _) in any_log(), changes in prop::collection::vec(any::<(Index, Index, u8)>(), 8)) {
        prop_assert!(verify_text(lines.concat(), trusting_key()).is_valid());
        for (line, at, byte) in changes {
            let (mut changed, line) = (lines.clone(), line.index(lines.len()));
            let at = at.index(lines[line].len() - 1);
            changed[line][at] = byte;
            let report = verify_text(changed.concat(), trusting_key());
            // A byte can also be the same one, or another spelling such as `E` for `e`.
            let same = value(&changed[line]).is_some() && value(&changed[line]) == value(&lines[line]);
            prop_assert_eq!(report.is_valid(), same, "{}", report);
            if let Some(seq) = seq(&lines[line]).filter(|_| !same) {
                prop_assert!(report.problems.iter().any(|problem| problem.seq == Some(seq)), "{}", report);
            }
        }
    }

    #[test]
    fn removed_moved_or_replaced_line_is_caught((lines, anchored) in any_log(), (other, _) in any_log(), a: Index, b: Index) {
        prop_assert!(verify_text(lines.concat(), anchored.clone()).is_valid());
        let at = a.index(lines.len());
        let mut removed = lines.clone();
        removed.remove(at);
        prop_assert!(!verify_text(removed.concat(), trusting_key()).is_valid());

        let mut inserted = lines.clone();
        inserted.insert(at, b.get(&other).clone());
        prop_assert!(!verify_text(inserted.concat(), trusting_key()).is_valid());
        inserted.remove(at + 1);
        prop_assert!(!verify_text(inserted.concat(), anchored).is_valid());

        if let [first, second, ..] = &lines[at..] && seq(first).and(seq(second)).is_some() {
            let mut swapped = lines.clone();
            swapped.swap(at, at + 1);
            prop_assert_eq!(verify_text(swapped.concat(), trusting_key()).verdict, Verdict::Tampered);
        }
    }
}

#[test]
fn every_byte_of_the_vectors_is_covered() {
    for name in ["signed.ndjson", "erased.ndjson", "pruned.ndjson"] {
        let mut bytes = vector(name).into_bytes();
        for at in 0..bytes.len() {
            bytes[at] ^= 1;
            let report = verify_text(&bytes, trusting_key());
            assert!(!report.is_valid(), "{name} at {at}");
            bytes[at] ^= 1;
        }
    }
}
