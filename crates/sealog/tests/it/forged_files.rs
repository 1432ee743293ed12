//! Files that a forger without the key splices together from genuine and made-up lines.

use base64::{Engine, prelude::BASE64_STANDARD};
use proptest::{prelude::*, sample::Index, test_runner::RngSeed};
use sealog::{Hash, Json, Signer, Timestamp, Verify};
use serde_json::{Value, json};

use crate::fixtures::*;

const ORIGIN: &str = "example.test/audit/default";
const SIZE: usize = 8;

/// A chain made without Sealog's writer, on an independent Merkle tree.
#[derive(Clone, Default)]
struct History {
    entries: Vec<Value>,
    stored: Vec<tlog_tiles::Hash>,
}

impl tlog_tiles::HashReader for History {
    fn read_hashes(&self, indexes: &[u64]) -> Result<Vec<tlog_tiles::Hash>, tlog_tiles::Error> {
        Ok(indexes.iter().map(|index| self.stored[*index as usize]).collect())
    }
}

fn day(number: usize) -> String {
    format!("2026-03-{number:02}T00:00:00.000000Z")
}

fn hex(hash: &tlog_tiles::Hash) -> String {
    Hash::from(hash.0).to_string()
}

fn signature(message: &[u8]) -> String {
    BASE64_STANDARD.encode([&0x8255_96f1u32.to_be_bytes(), &*key().sign(message).unwrap()].concat())
}

impl History {
    /// Adds an entry that was recorded on this day.
    fn push(&mut self, mut record: Value, recorded: usize, signs: bool) {
        let (seq, time) = (self.entries.len() + 1, day(recorded));
        let prev = self.entries.last().map_or(json!("0".repeat(64)), |last| last["hash"].clone());
        let common = json!({ "v": 1, "origin": ORIGIN, "seq": seq, "prev": prev, "id": seq.to_string(), "time": time, "recorded": time });
        record.as_object_mut().unwrap().extend(common.as_object().unwrap().clone());
        if signs {
            record["key"] = json!("825596f1");
        }
        let bytes = Json::from_serialize(&record).unwrap().to_string();
        let hash = tlog_tiles::record_hash(bytes.as_bytes());
        let sig = signs.then(|| signature(&[b"sealog-entry-v1\0".as_slice(), &hash.0].concat()));
        self.stored
            .extend(tlog_tiles::stored_hashes(seq as u64 - 1, bytes.as_bytes(), &*self).unwrap());
        self.entries.push(json!({ "record": record, "hash": hex(&hash), "sig": sig }));
    }

    /// Entry `n` is recorded on day `n`.
    fn genuine(size: usize, signs: bool) -> Self {
        let mut history = Self::default();
        (1..=size).for_each(|seq| history.push(json!({ "action": "genuine" }), seq, signs));
        history
    }

    /// Made-up entries after the first `shared` genuine ones, recorded when `recorded` says.
    fn forged(shared: usize, signs: bool, recorded: impl Fn(usize) -> usize) -> Self {
        let mut history = Self::genuine(shared, signs);
        (shared + 1..=SIZE + 1)
            .for_each(|seq| history.push(json!({ "action": "forged" }), recorded(seq), false));
        history
    }

    fn note(&self, size: usize, signed: bool) -> String {
        let text =
            format!("{ORIGIN}\n{size}\n{}\n", tlog_tiles::tree_hash(size as u64, self).unwrap());
        if signed { format!("{text}\n— {LOG} {}\n", signature(text.as_bytes())) } else { text }
    }

    fn checkpoint(&self, after: usize, size: usize, signed: bool) -> Value {
        let proof = tlog_tiles::prove_tree(size as u64, after as u64, self).unwrap();
        json!({ "checkpoint": self.note(size, signed), "consistency": proof.iter().map(hex).collect::<Vec<_>>() })
    }

    fn base(&self, size: usize) -> Value {
        let indexes = tlog_tiles::sub_tree_index(0, size as u64, Vec::new());
        let frontier: Vec<_> =
            indexes.iter().map(|index| hex(&self.stored[*index as usize])).collect();
        json!({ "base": { "origin": ORIGIN, "size": size, "hash": self.entries[size - 1]["hash"], "frontier": frontier } })
    }

    fn alone(&self, seq: usize, size: usize, signed: bool) -> Value {
        let path = tlog_tiles::prove_record(size as u64, seq as u64 - 1, self).unwrap();
        let path: String = path.iter().map(|hash| format!("{hash}\n")).collect();
        let mut line = self.entries[seq - 1].clone();
        line["proof"] = json!(format!(
            "c2sp.org/tlog-proof@v1\nindex {}\n{path}\n{}",
            seq - 1,
            self.note(size, signed)
        ));
        line
    }
}

fn text(lines: &[Value]) -> String {
    lines.iter().map(|line| format!("{line}\n")).collect()
}

fn time(number: usize) -> Timestamp {
    day(number).parse().unwrap()
}

#[test]
fn later_genuine_lines_lend_nothing_to_forged_ones() {
    let (real, self_signed) = (History::genuine(SIZE, false), History::genuine(SIZE, true));
    let (fake, late) = (History::forged(0, false, |seq| seq), History::forged(3, false, |_| 28));
    let kept = || Verify::new().checkpoint(real.note(SIZE, true).parse().unwrap());
    let (closing, first_three) = (
        real.checkpoint(SIZE, SIZE, true),
        [&real.entries[..3], &[real.checkpoint(3, SIZE, true)]].concat(),
    );
    let whole = [real.entries.as_slice(), std::slice::from_ref(&closing)].concat();
    assert!(verify_text(text(&whole), kept().key(key().public_key())).is_valid());
    assert!(verify_text(text(&first_three), kept().range(..=3)).is_valid());
    let mut altered = real.entries[7].clone();
    altered["record"]["action"] = json!("forged");

    for (index, (lines, options)) in [
        (
            [&fake.entries[..6], &[fake.checkpoint(6, 6, false), self_signed.entries[6].clone()]]
                .concat(),
            trusting_key().partial().range(..=4),
        ),
        ([&first_three, &late.entries[3..4]].concat(), trusting_key().recorded_until(time(9))),
        (
            [&first_three, &late.entries[3..4], &[late.checkpoint(4, 4, false)]].concat(),
            kept().recorded_until(time(9)),
        ),
        ([&first_three, &late.entries[3..], &[late.checkpoint(9, 9, false)]].concat(), kept()),
        (
            [&fake.entries[..4], &[fake.checkpoint(4, 4, false), real.base(SIZE), closing.clone()]]
                .concat(),
            kept().range(..=4),
        ),
        ([whole.as_slice(), &[fake.alone(5, 9, false)]].concat(), kept().partial()),
        (
            [&[fake.alone(5, 9, true)], whole.as_slice()].concat(),
            kept().key(key().public_key()).partial(),
        ),
        ([&[altered], &whole[1..]].concat(), trusting_key().range(6..)),
    ]
    .into_iter()
    .enumerate()
    {
        let report = verify_text(text(&lines), options);
        assert!(!report.is_valid(), "case {index}: {report}");
    }
}

#[test]
fn forged_erasure_outside_the_range_excuses_nothing() {
    let mut real = History::default();
    real.push(json!({ "action": "genuine", "actor_hash": "1".repeat(64) }), 1, false);
    (2..=4).for_each(|seq| real.push(json!({ "action": "genuine" }), seq, false));
    let mut fake = real.clone();
    fake.push(json!({ "action": "sealog.erase", "system": { "actor": [[1, 1]] } }), 5, false);
    (5..=SIZE).for_each(|seq| real.push(json!({ "action": "genuine" }), seq, false));
    let (erasure, closing) = (&fake.entries[4..], [real.checkpoint(SIZE, SIZE, true)]);
    for lines in [
        [&real.entries[..4], erasure, &real.entries[5..], &closing].concat(),
        [
            &real.entries[..4],
            &[real.checkpoint(4, SIZE, true)],
            erasure,
            &[real.base(SIZE)],
            &closing,
        ]
        .concat(),
        [&[fake.alone(5, 5, false)], &real.entries[..1], &[real.checkpoint(1, SIZE, true)]]
            .concat(),
    ] {
        for options in
            [trusting_key(), Verify::new().checkpoint(real.note(SIZE, true).parse().unwrap())]
        {
            let report = verify_text(text(&lines), options.range(..=1));
            assert!(!report.is_valid(), "{report}");
        }
    }
}

/// Every run of entries, with what may stand before and after it, in the genuine and forged chains.
fn pieces(signs: bool) -> Vec<Vec<Value>> {
    let real = History::genuine(SIZE, signs);
    let mut pieces = Vec::new();
    let forgeries = [0, 2, 5].into_iter().flat_map(|shared| {
        [None, Some(1), Some(28)]
            .map(|fixed| History::forged(shared, signs, |seq| fixed.unwrap_or(seq)))
    });
    for (history, weight) in forgeries.map(|forgery| (forgery, 1)).chain([(real, 12)]) {
        let (is_real, size) = (weight > 1, history.entries.len());
        let mut own = Vec::new();
        for (from, to) in [(0, 2), (0, 5), (0, size), (2, 3), (2, 5), (2, size), (5, 6), (5, size)]
        {
            let (run, base) = (
                &history.entries[from..to],
                Vec::from_iter((from > 0).then(|| history.base(from))),
            );
            let closing = [history.checkpoint(to, if is_real { size } else { to }, is_real)];
            own.extend([
                run.into(),
                [run, &closing].concat(),
                [&base, run, &closing].concat(),
                vec![history.alone(to, size, is_real)],
            ]);
        }
        pieces.extend(std::iter::repeat_n(own, weight).flatten());
    }
    pieces
}

#[test]
fn valid_verdict_always_means_that_the_range_is_genuine_and_whole() {
    let pools = [pieces(false), pieces(true)];
    let kept = [false, true].map(|signs| History::genuine(SIZE, signs).note(SIZE, false));
    let config = ProptestConfig {
        cases: 3000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    };
    let inputs =
        (prop::collection::vec(any::<Index>(), 1..4), any::<[bool; 5]>(), 1..=6usize, 0..4usize);
    let valid = std::cell::Cell::new(0);
    let outcome = proptest::test_runner::TestRunner::new(config).run(
        &inputs,
        |(picks, flags, from, length)| {
            let [signs, by_key, by_date, partial, unordered] = flags;
            let lines: Vec<_> = picks
                .iter()
                .flat_map(|pick| pick.get(&pools[usize::from(signs)]))
                .cloned()
                .collect();
            let asked = from as u64..=(from + length).min(SIZE) as u64;
            let mut options = if by_key {
                trusting_key()
            } else {
                Verify::new().checkpoint(kept[usize::from(signs)].parse().unwrap())
            };
            options = if by_date {
                options.recorded_since(time(from)).recorded_until(time(*asked.end() as usize + 1))
            } else {
                options.range(asked.clone())
            };
            options = if partial { options.partial() } else { options };
            let report =
                verify_text(text(&lines), if unordered { options.unordered() } else { options });
            if report.is_valid() {
                valid.set(valid.get() + 1);
                let records = || lines.iter().map(|line| &line["record"]);
                let is_asked = |record: &&Value| match by_date {
                    true => asked.clone().any(|number| record["recorded"] == day(number as usize)),
                    false => asked.clone().any(|seq| record["seq"] == seq),
                };
                prop_assert!(
                    records().filter(is_asked).all(|record| record["action"] == "genuine"),
                    "{}\n{}",
                    report,
                    text(&lines)
                );
                let is_here = |seq| {
                    records().any(|record| record["seq"] == seq && record["action"] == "genuine")
                };
                prop_assert!(partial || asked.clone().all(is_here), "{}\n{}", report, text(&lines));
            }
            Ok(())
        },
    );
    outcome.unwrap();
    assert!(valid.get() > 100, "only {} files were valid, so this shows little", valid.get());
}

#[tokio::test]
async fn unsigned_acknowledgement_cannot_lend_its_frontier_to_a_forged_range() {
    let log = filled(10).await;
    log.append(event(11)).await.unwrap();
    let base: serde_json::Value = serde_json::from_str(
        export(&log, sealog::Query::new().range(11..)).await.lines().next().unwrap(),
    )
    .unwrap();
    let (genuine, mut lines, mut prev) = (base["base"]["frontier"].clone(), String::new(), None);
    for entry in log.query(sealog::Query::new().range(4..)).into_vec().await.unwrap() {
        let mut line: serde_json::Value = serde_json::from_str(entry.as_line()).unwrap();
        let record = &mut line["record"];
        record["action"] = if entry.seq() == 11 { "sealog.acknowledge" } else { "forged" }.into();
        if entry.seq() == 11 {
            record["system"] = serde_json::json!({ "faults": [], "frontier": genuine });
        }
        record["prev"] = prev.unwrap_or(record["prev"].clone());
        let hash = tlog_tiles::record_hash(record.to_string().as_bytes());
        line["hash"] = sealog::Hash::from(hash.0).to_string().into();
        (lines, prev) = (format!("{lines}{line}\n"), Some(line["hash"].clone()));
    }
    let root = |index: usize| {
        let hex = genuine[index].as_str().unwrap();
        tlog_tiles::Hash(std::array::from_fn(|at| {
            u8::from_str_radix(&hex[2 * at..2 * at + 2], 16).unwrap()
        }))
    };
    let text = format!("{LOG}/default\n10\n{}\n", tlog_tiles::node_hash(root(0), root(1)));
    let signature = [
        &sealog::Verifier::key_id(&key().public_key()).to_be_bytes()[..],
        &sealog::Signer::sign(&key(), text.as_bytes()).unwrap(),
    ]
    .concat();
    let note = format!(
        "{text}\n— {LOG} {}\n",
        base64::Engine::encode(&base64::prelude::BASE64_STANDARD, signature)
    );
    assert!(log.prove_at(1, &note.parse().unwrap()).await.is_ok(), "the checkpoint is genuine");
    lines += &serde_json::json!({ "checkpoint": note }).to_string();
    assert!(!verify_text(lines, trusting_key().range(4..=10)).is_valid());
}
