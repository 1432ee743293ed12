//! Exports after a journey: through tools, in pieces, delivered twice, or tampered with.

use std::io::{self, Read};

use sealog::{Assurance, ErrorKind, FileVerifier, ProblemKind::*, Query, Verdict, Verify};
use serde_json::{Value, json};

use crate::fixtures::*;

fn lines(text: &str) -> Vec<&str> {
    text.split_inclusive('\n').collect()
}

/// These lines of the signed vector, counted from 1; the sixth is its checkpoint.
fn picked(numbers: &[usize]) -> String {
    let text = vector("signed.ndjson");
    numbers.iter().map(|number| lines(&text)[number - 1]).collect()
}

fn each_line(change: impl Fn(Value) -> String) -> String {
    vector("signed-entries.ndjson")
        .lines()
        .map(|line| change(serde_json::from_str(line).unwrap()) + "\n")
        .collect()
}

#[test]
fn file_that_went_through_tools_still_verifies() {
    let text = vector("signed-entries.ndjson");
    let with_siem_fields = |mut line: Value| {
        line["ingested_ns"] = json!(1_772_355_600_123_456_789u64);
        for member in ["actor", "data", "proof"] {
            line[member] = line[member].take();
        }
        format!("{line:#}").replace('\n', " ")
    };
    for changed in [
        format!("\u{feff}{}", text.replace('\n', "\r\n\r\n")),
        text.trim_end().into(),
        text.replace('\n', "\r"),
        text.replace("1e+21", "1000000000000000000000").replace("\"seq\":2,", "\"seq\":2.0,"),
        text.replace('/', "\\/").replace('é', "\\u00E9").replace("\"seq\"", "\"s\\u0065q\""),
        each_line(|line| format!("{line:#}")),
        each_line(with_siem_fields),
    ] {
        let report = verify_text(&changed, trusting_key());
        assert_eq!((report.verdict, report.entries), (Verdict::Valid, 5), "{report}\n{changed}");
    }
}

#[test]
fn ambiguous_json_is_a_fault() {
    for (from, to, seq) in [
        (r#""action":"login""#, r#""action":"nothing","action":"login""#, 2),
        (r#"{"reason":"#, r#"{"re\u0061son":"other","reason":"#, 2),
        (r#"{"actor":{"id":"admin-1""#, r#"{"actor":{"id":"nobody"},"actor":{"id":"admin-1""#, 3),
        (r#"{"actor":{"id":"admin-1""#, r#"{"x":1,"x":2,"actor":{"id":"admin-1""#, 3),
        (r#"{"actor":{"id":"admin-1""#, r#"{"x":{"y":1,"y":2},"actor":{ "id":"admin-1""#, 3),
        ("2.5", "2.50000000000000000001", 4),
    ] {
        let report = verify_text(vector("signed.ndjson").replacen(from, to, 1), trusting_key());
        assert_eq!(
            (report.verdict, report.corrupted, report.problems[0].seq),
            (Verdict::Tampered, 1, Some(seq)),
            "{to}"
        );
    }
}

#[test]
fn each_rearrangement_is_named_once() {
    for (numbers, expected) in [
        (&[1, 2, 4, 5, 6][..], vec![(LinkBreak, Some(3))]),
        (&[1, 2, 4, 3, 5, 6], vec![(LinkBreak, Some(3))]),
        (&[1, 5, 2, 3, 4, 6], vec![(LinkBreak, Some(2))]),
        (&[1, 3, 5, 6], vec![(LinkBreak, Some(2)), (LinkBreak, Some(4))]),
        (&[2, 1, 3, 4, 5, 6], vec![(LinkBreak, Some(1)), (Incomplete, Some(2))]),
        (&[1, 2, 3, 4, 5], vec![(NoCheckpoint, Some(5))]),
        (&[1, 2, 3, 6], vec![(Incomplete, Some(4))]),
        (&[3, 4, 5, 6], vec![(Incomplete, Some(3))]),
        (&[6], vec![(Incomplete, None)]),
        (&[1, 2, 3, 2, 3, 1, 4, 6, 5, 5, 6], vec![]),
    ] {
        assert_eq!(problems(&verify_text(picked(numbers), Verify::new())), expected, "{numbers:?}");
    }
    let report = verify_text(picked(&[6, 4, 2, 5, 1, 3, 2]), trusting_key().unordered());
    assert_eq!((report.verdict, report.entries), (Verdict::Valid, 5));
    assert_eq!(
        problems(&verify_text(picked(&[6, 4, 2, 5, 1]), trusting_key().unordered())),
        [(LinkBreak, Some(3))]
    );
}

#[test]
fn partial_never_vouches_for_entries_that_no_signature_reaches() {
    for numbers in [&[1, 2, 3, 6][..], &[3, 4, 5, 6]] {
        assert!(verify_text(picked(numbers), Verify::new().partial()).is_valid());
        assert_eq!(
            verify_text(picked(numbers), trusting_key().partial()).problems[0].kind,
            Unsigned
        );
    }
    assert_eq!(verify_text(picked(&[6]), trusting_key().partial()).verdict, Verdict::Empty);
    let text = vector("signed-entries.ndjson");
    assert!(verify_text(lines(&text)[2..].concat(), trusting_key().partial()).is_valid());
}

#[test]
fn entry_delivered_again_is_checked_again() {
    let altered_part =
        picked(&[1, 2, 3, 4, 5, 6]) + &picked(&[2]).replace("wrong password", "forgot");
    assert_eq!(problems(&verify_text(altered_part, trusting_key())), [(HashMismatch, Some(2))]);
    let other_history = vector("signed-entries.ndjson");
    let inserted = picked(&[1, 2, 3, 4]) + lines(&other_history)[1] + &picked(&[5, 6]);
    assert_eq!(problems(&verify_text(inserted, trusting_key())), [(LinkBreak, Some(2))]);
    let two_checkpoints = picked(&[1, 2, 3, 4, 5, 6]) + lines(&other_history)[5];
    assert_eq!(
        problems(&verify_text(two_checkpoints, trusting_key())),
        [(CheckpointMismatch, Some(5))]
    );
}

#[tokio::test]
async fn files_verify_as_one_log_across_overlaps_but_not_gaps() {
    let log = filled(300).await;
    let (early, kept) =
        (export(&log, Query::new()).await, log.checkpoint().await.unwrap().unwrap());
    log.append_batch((301..=700).map(event)).await.unwrap();
    let [overlap, middle, late, all] = [130..=200, 301..=500, 501..=700, 1..=700];
    let range = async |seqs| export(&log, Query::new().range(seqs)).await;
    let (overlap, middle, late, all) =
        (range(overlap).await, range(middle).await, range(late).await, range(all).await);

    for files in [[&early, &middle, &late], [&early, &overlap, &all], [&all, &early, &middle]] {
        let text = files.map(String::as_str).concat();
        for options in [trusting_key(), trusting_key().unordered()] {
            let report = verify_text(&text, options.checkpoint(kept.clone()));
            assert_eq!(
                (report.verdict, report.entries, report.assurance),
                (Verdict::Valid, 700, Assurance::Anchored),
                "{report}"
            );
        }
    }
    assert_eq!(
        problems(&verify_text([&*early, &late].concat(), trusting_key())),
        [(Incomplete, Some(301))]
    );
    assert_eq!(verify_text([&*late, &early].concat(), trusting_key()).verdict, Verdict::Tampered);

    // A later file's signature must not cover forged entries before a gap.
    let forged = export(&filled(300).await, Query::new()).await;
    let spliced = lines(&forged)[..300].concat() + &late;
    assert_eq!(
        problems(&verify_text(spliced, trusting_key().partial())),
        [(Unsigned, Some(1)), (NoCheckpoint, Some(300))]
    );
    let spliced = lines(&forged)[..300].concat() + &middle + &late;
    assert_eq!(verify_text(spliced, trusting_key().partial()).verdict, Verdict::Tampered);
    let stale_fork = all + lines(&forged)[300];
    assert_eq!(
        problems(&verify_text(stale_fork, trusting_key())),
        [(CheckpointMismatch, Some(300))]
    );
}

#[tokio::test]
async fn chains_may_interleave() {
    let log = filled(3).await;
    log.append_batch((1..=3).map(|number| event(number).tenant("other"))).await.unwrap();
    let text = export(&log, Query::new()).await;
    let mixed: String = [0, 4, 5, 1, 2, 6, 7, 3].map(|index| lines(&text)[index]).concat();
    assert_eq!(verify_text(&mixed, trusting_key()).entries, 6);
    let altered = mixed.replacen("attempt 2", "attempt 9", 1);
    assert_eq!(verify_text(&altered, trusting_key()).problems[0].tenant.as_deref(), Some("other"));
    assert!(verify_text(&altered, trusting_key().tenant("default")).is_valid());
}

#[test]
fn range_is_checked_with_its_neighbours_and_no_further() {
    let altered = vector("signed.ndjson").replace("service.start", "service.stop");
    assert!(verify_text(&altered, trusting_key().range(3..)).is_valid());
    assert_eq!(
        problems(&verify_text(&altered, trusting_key().range(2..))),
        [(HashMismatch, Some(1))]
    );
}

#[test]
fn checkpoints_of_other_chains_and_logs_are_never_ignored() {
    let kept = |from, to| {
        vector("signed.checkpoint").split("\n\n").next().unwrap().replace(from, to).parse().unwrap()
    };
    let verdict = |options: Verify| verify_text(vector("signed.ndjson"), options).verdict;
    assert_eq!(verdict(Verify::new().checkpoint(kept("acme", "gone"))), Verdict::Tampered);
    assert_eq!(verdict(Verify::new().checkpoint(kept("\n5\n", "\n6\n"))), Verdict::Tampered);
    assert_eq!(verdict(Verify::new().checkpoint(kept("example", "another"))), Verdict::Unproven);
    assert_eq!(
        verdict(Verify::new().checkpoint(kept("acme", "gone")).tenant("acme")),
        Verdict::Unproven
    );
    assert_eq!(verify_text("", Verify::new().checkpoint(kept("", ""))).verdict, Verdict::Tampered);
}

#[test]
fn torn_file_is_unproven_at_every_length() {
    let text = vector("signed.ndjson");
    for length in 1..text.trim_end().len() {
        let report = verify_text(&text.as_bytes()[..length], trusting_key());
        assert_eq!(report.verdict, Verdict::Unproven, "at {length}: {report}");
    }
}

#[test]
fn what_is_no_export_is_an_error_rather_than_a_verdict() {
    let refusal =
        |file: &mut dyn Read| FileVerifier::new(Verify::new()).unwrap().read("x", file)?.finish();
    for text in ["id,action\n1,login\n", "{\"action\":\"login\"}\n"] {
        assert!(
            refusal(&mut text.as_bytes()).unwrap_err().to_string().contains("not a Sealog export")
        );
    }
    let endless = refusal(&mut io::repeat(b'x')).unwrap_err();
    assert!(
        endless.kind() == ErrorKind::InvalidInput && endless.to_string().contains("over 32 MiB")
    );
}

#[test]
fn every_one_of_many_short_lines_is_read() {
    let text = "{}\n".repeat(40_000) + &vector("signed.ndjson");
    let report = verify_text(text, trusting_key());
    assert_eq!((report.problem_count, report.entries), (40_000, 5));
}
