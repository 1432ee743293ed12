//! The worked examples of format 1.

use std::time::Duration;

use sealog::{
    Assurance, Checkpoint, Event, Field, ProblemKind::*, Query, RingStore, Timestamp, Verdict,
    Verify,
};
use sealog_testkit::FixedClock;
use serde_json::Value;

use crate::fixtures::*;

fn kept() -> Checkpoint {
    vector("signed.checkpoint").parse().unwrap()
}

#[test]
fn vectors_verify_with_the_assurance_that_was_given() {
    for (name, entries) in
        [("signed", 5), ("signed-entries", 5), ("erased", 6), ("pruned", 3), ("unsigned", 5)]
    {
        let text = vector(&format!("{name}.ndjson"));
        let report = verify_text(&text, Verify::new());
        assert_eq!(
            (report.verdict, report.assurance, report.entries),
            (Verdict::Valid, Assurance::Chain, entries),
            "{report}"
        );
        let report = verify_text(&text, trusting_key());
        let expected = if name == "unsigned" {
            (Verdict::Unproven, Assurance::Chain)
        } else {
            (Verdict::Valid, Assurance::Signed)
        };
        assert_eq!((report.verdict, report.assurance), expected, "{report}");
        // The entries that have signatures of their own are another history under the same name.
        let report = verify_text(&text, trusting_key().checkpoint(kept()));
        let expected = if name == "signed-entries" { Verdict::Tampered } else { Verdict::Valid };
        assert_eq!(
            (report.verdict, report.assurance == Assurance::Anchored),
            (expected, report.is_valid()),
            "{report}"
        );
    }
}

#[test]
fn removals_are_listed_and_marked_if_newer_than_the_checkpoint() {
    let erased = &verify_text(vector("erased.ndjson"), trusting_key().checkpoint(kept())).chains[0]
        .erased[0];
    assert_eq!(
        (&*erased.actor, &*erased.data, erased.newer_than_checkpoint),
        (&[(2, 2), (5, 5)][..], &[(3, 3)][..], true)
    );

    let text = vector("pruned.ndjson");
    let last: Value = serde_json::from_str(text.lines().last().unwrap()).unwrap();
    for (checkpoint, newer) in
        [(kept(), true), (last["checkpoint"].as_str().unwrap().parse().unwrap(), false)]
    {
        let report = verify_text(&text, Verify::new().checkpoint(checkpoint));
        let pruned = report.chains[0].pruned.as_ref().unwrap();
        assert_eq!(
            (report.chains[0].from, pruned.through, pruned.seq, pruned.newer_than_checkpoint),
            (4, 3, 6, newer)
        );
    }
}

#[test]
fn removals_excuse_nothing_more_than_they_state() {
    let erased = vector("erased.ndjson");
    let one_more = erased.replace(
        r#""data":{"reason":"wrong password","salt":"d98cf53e0c8b77c14a96358d5b695842"},"#,
        "",
    );
    assert_eq!(problems(&verify_text(&one_more, trusting_key())), [(PartLeftOut, Some(2))]);
    assert!(verify_text(&one_more, trusting_key().partial()).is_valid());

    let pruned = vector("pruned.ndjson");
    let without = |skipped| {
        pruned
            .lines()
            .enumerate()
            .filter(move |(index, _)| *index != skipped)
            .flat_map(|(_, line)| [line, "\n"])
    };
    assert_eq!(
        problems(&verify_text(without(1).collect::<String>(), trusting_key())),
        [(LinkBreak, Some(4))]
    );
    assert_eq!(
        verify_text(without(0).collect::<String>(), Verify::new()).verdict,
        Verdict::Unproven
    );

    // The erasure is beyond the range and beyond the last signature.
    let (entries, _) = erased.trim_end().rsplit_once('\n').unwrap();
    let unsigned_erasure =
        format!("{entries}\n{}", vector("signed.ndjson").lines().last().unwrap());
    assert_eq!(
        problems(&verify_text(unsigned_erasure, trusting_key().range(2..=2))),
        [(PartLeftOut, Some(2))]
    );
}

#[test]
fn entry_with_its_proof_stands_alone() {
    let with_proof = |line: usize| {
        let mut entry: Value =
            serde_json::from_str(vector("signed.ndjson").lines().nth(line).unwrap()).unwrap();
        entry["proof"] = vector("signed-3.tlog-proof").into();
        entry.to_string()
    };
    let report = verify_text(with_proof(2), trusting_key().partial());
    assert_eq!(
        (report.verdict, report.assurance, report.chains[0].from),
        (Verdict::Valid, Assurance::Signed, 3)
    );
    assert_eq!(problems(&verify_text(with_proof(2), trusting_key())), [(Incomplete, Some(3))]);
    assert_eq!(
        problems(&verify_text(with_proof(1), trusting_key().partial())),
        [(BadProof, Some(2))]
    );
}

/// Salts are random, so everything that depends on one is masked.
#[tokio::test]
async fn writer_gives_the_vectors_bytes() {
    for name in ["signed.ndjson", "signed-entries.ndjson"] {
        let clock = FixedClock::new("2026-03-01T09:00:00.000250Z".parse::<Timestamp>().unwrap());
        let builder = signed(RingStore::new()).clock(clock.clone());
        let log = if name == "signed.ndjson" { builder } else { builder.sign_entries() }
            .open()
            .await
            .unwrap();
        for line in vector(name).lines().take(5) {
            let expected: Value = serde_json::from_str(line).unwrap();
            let mut event = Event::new("").tenant("acme");
            for &field in Field::ALL {
                let places = match field.name().split_once('.') {
                    Some((part, member)) => [&expected[part][member]; 2],
                    None => [&expected["record"][field.name()], &expected["data"][field.name()]],
                };
                for value in places.into_iter().filter(|value| !value.is_null()) {
                    event = event.with_json(field, &sealog::Json::from_serialize(value).unwrap());
                }
            }
            clock.advance(Duration::from_secs(1));
            log.append(event).await.unwrap();

            let entry = log.query(Query::new().descending()).next().await.unwrap().unwrap();
            let written: Value = serde_json::from_str(entry.as_line()).unwrap();
            let mut masked = entry.as_line().to_owned();
            for place in [
                "/actor/salt",
                "/data/salt",
                "/record/actor_hash",
                "/record/data_hash",
                "/record/prev",
            ] {
                if let Some((ours, theirs)) = written.pointer(place).zip(expected.pointer(place)) {
                    masked = masked.replace(ours.as_str().unwrap(), theirs.as_str().unwrap());
                }
            }
            let pieces = ["record", "actor", "data"]
                .into_iter()
                .filter(|piece| expected.get(piece).is_some());
            for canonical in
                pieces.map(|piece| sealog::Json::from_serialize(&expected[piece]).unwrap())
            {
                assert!(
                    line.contains(canonical.as_str()) && masked.contains(canonical.as_str()),
                    "{masked}"
                );
            }
            // The first entry has no salt, so even its hash and signature are the vector's.
            assert!(entry.seq() > 1 || written == expected);
        }
    }
}
