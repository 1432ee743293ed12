//! Random histories of a log, against a naive model; and random damage to what is parsed.

use proptest::{prelude::*, sample::Index, test_runner::RngSeed};
use sealog::{
    AuditLog, Checkpoint, ConsistencyProof, Erase, Event, FileVerifier, Handover, InclusionProof,
    Json, Prune, Query, Settings, SigningKey, SqliteOptions, Verdict, sqlx,
};
use sealog_testkit::Backend;

use crate::{fixtures::*, sqlite::Sqlite};

#[derive(Clone, Debug)]
enum Step {
    /// To a tenant, by a user, so many.
    Append(usize, u8, usize),
    Prune(usize, Index),
    Erase(u8),
    Rotate,
    Reopen,
    /// On a copy, so that the history goes on.
    Tamper(&'static str, Index),
}

fn any_step() -> impl Strategy<Value = Step> {
    let damages = vec![
        "DELETE FROM sealog_entries",
        "UPDATE sealog_entries SET record = replace(record, '\"time\":\"2', '\"time\":\"1')",
        "UPDATE sealog_entries SET actor = iif(actor IS NULL, '{}', NULL)",
    ];
    prop_oneof![
        5 => (0..2usize, 0..3u8, 1..6usize).prop_map(|(tenant, user, count)| Step::Append(tenant, user, count)),
        2 => (0..2usize, any::<Index>()).prop_map(|(tenant, through)| Step::Prune(tenant, through)),
        2 => (0..3u8).prop_map(Step::Erase),
        1 => Just(Step::Rotate),
        1 => Just(Step::Reopen),
        1 => (prop::sample::select(damages), any::<Index>()).prop_map(|(sql, at)| Step::Tamper(sql, at)),
    ]
}

/// Every entry that a chain has had, as its action and actor, and how many are pruned.
#[derive(Clone, Default)]
struct Chain(Vec<(&'static str, Option<String>)>, usize);

async fn play(steps: Vec<Step>) {
    let (place, mut key, mut chains) = (Sqlite::create().await, key(), <[Chain; 2]>::default());
    let open = async |key: &SigningKey| {
        let store = SqliteOptions::new().sync_commits(false).open(place.path()).await.unwrap();
        AuditLog::builder(store).signer(key.clone()).open().await.unwrap()
    };
    let mut log = open(&key).await;
    for step in [Step::Append(0, 0, 1), Step::Append(1, 1, 1)].into_iter().chain(steps) {
        match step {
            Step::Append(tenant, user, count) => {
                let (actor, event) =
                    (format!("user-{user}"), Event::new("act").tenant(tenant.to_string()));
                log.append_batch(vec![event.actor(&actor); count]).await.unwrap();
                chains[tenant].0.extend(vec![("act", Some(actor)); count]);
            }
            Step::Prune(tenant, through) => {
                let Chain(entries, pruned) = &mut chains[tenant];
                *pruned += 1 + through.index(entries.len() - *pruned);
                entries.push(("sealog.prune", None));
                assert!(
                    log.prune(Prune::through(*pruned as u64).tenant(tenant.to_string()))
                        .await
                        .unwrap()
                        .problems
                        .is_empty()
                );
            }
            Step::Erase(user) => {
                let person = format!("user-{user}");
                for Chain(entries, pruned) in &mut chains {
                    let erased = entries[*pruned..]
                        .iter_mut()
                        .filter_map(|(_, actor)| actor.take_if(|actor| *actor == person))
                        .count();
                    entries.extend((erased > 0).then_some(("sealog.erase", None)));
                }
                assert!(
                    log.erase(Erase::subject(person).defer_scrub()).await.unwrap().is_complete()
                );
            }
            Step::Rotate => {
                key = SigningKey::generate(LOG).unwrap();
                assert!(log.rotate_key(key.clone()).await.unwrap().problems.is_empty());
                chains.iter_mut().for_each(|chain| chain.0.push(("sealog.key", None)));
            }
            Step::Reopen => {
                log.shutdown().await.unwrap();
                log = open(&key).await;
            }
            Step::Tamper(sql, at) => {
                let copy = Sqlite::create().await;
                place.open().await.copy_to(copy.path()).await.unwrap();
                let at = at.index(chains.iter().map(|chain| chain.0.len() - chain.1).sum());
                let one = format!(
                    "WHERE key = (SELECT key FROM sealog_entries ORDER BY key LIMIT 1 OFFSET {at})"
                );
                let sql = sqlx::AssertSqlSafe(format!(
                    "INSERT INTO sealog_removing VALUES (1); {sql} {one}"
                ));
                sqlx::raw_sql(sql).execute(&mut copy.connect().await).await.unwrap();
                assert_eq!(
                    copy.reader().await.unwrap().verify(trusting_key()).await.unwrap().verdict,
                    Verdict::Tampered
                );
            }
        }
        for (tenant, Chain(entries, pruned)) in chains.iter().enumerate() {
            let found =
                log.query(Query::new().tenant(tenant.to_string())).into_vec().await.unwrap();
            let found: Vec<_> = found
                .iter()
                .map(|entry| (entry.seq(), (entry.action(), entry.actor().map(String::from))))
                .collect();
            assert_eq!(found, (1..).zip(entries.clone()).skip(*pruned).collect::<Vec<_>>());
        }
        let exported = verify_text(export(&log, Query::new()).await, trusting_key());
        for report in [log.verify(trusting_key()).await.unwrap(), exported] {
            assert!(report.is_valid(), "{report}");
        }
    }
}

fn seeded(cases: u32) -> ProptestConfig {
    // `PROPTEST_CASES` makes it a longer search.
    let cases = std::env::var("PROPTEST_CASES").map_or(cases, |cases| cases.parse().unwrap());
    ProptestConfig {
        rng_seed: RngSeed::Fixed(8),
        cases,
        failure_persistence: None,
        ..Default::default()
    }
}

/// Cuts a span out of a vector, and puts a troublesome piece or another span in its place.
fn mutated(name: &'static str) -> impl Strategy<Value = String> {
    let pieces = [
        "",
        "\n",
        "\"",
        "\\",
        "\\ud800",
        "{",
        "[",
        "]",
        "}",
        ",",
        "null",
        "-1",
        "0",
        "18446744073709551615",
        "9007199254740991",
        "1e999",
        "— ",
        "=",
        "\0",
        "é",
    ];
    let edit = (
        any::<Index>(),
        0..12usize,
        prop::sample::select(pieces.to_vec()),
        prop::option::weighted(0.2, any::<Index>()),
    );
    let original = vector(name);
    prop::collection::vec(edit, 1..4).prop_map(move |edits| {
        edits.into_iter().fold(original.clone(), |mut text, (at, length, piece, copied)| {
            let span = |at: Index, length| {
                let start = text.floor_char_boundary(at.index(text.len() + 1));
                start..text.floor_char_boundary(start + length)
            };
            let (cut, new) =
                (span(at, length), copied.map_or(piece, |from| &text[span(from, 300)]).to_owned());
            text.replace_range(cut, &new);
            text
        })
    })
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn log_agrees_with_its_model(steps in prop::collection::vec(any_step(), 1..25)) {
        tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap().block_on(play(steps));
    }
}

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn damaged_export_never_shows_more_than_was_signed(
        text in prop_oneof![mutated("signed-entries.ndjson"), mutated("pruned.ndjson"), mutated("erased.ndjson")],
        is_lenient: bool,
    ) {
        let options = if is_lenient { trusting_key().partial().unordered() } else { trusting_key() };
        let report = FileVerifier::new(options).unwrap().read("x", text.as_bytes()).and_then(FileVerifier::finish);
        let genuine = ["signed-entries.ndjson", "pruned.ndjson", "erased.ndjson"].map(vector).concat();
        for line in text.lines() {
            let Ok(json) = line.parse::<Json>() else { continue };
            prop_assert_eq!(&json.as_str().parse::<Json>().unwrap(), &json);
            let shown = json.members().unwrap_or_default().into_iter().filter(|(name, _)| ["record", "actor", "data"].contains(&&**name));
            if report.as_ref().is_ok_and(|report| report.is_valid()) {
                prop_assert!(shown.into_iter().all(|(_, value)| genuine.contains(value.as_str())), "{}", line);
            }
        }
    }

    #[test]
    fn damaged_note_or_proof_is_refused_or_the_same(
        text in prop_oneof![mutated("signed.checkpoint"), mutated("signed-3.tlog-proof")],
    ) {
        let _ = (text.parse::<Handover>(), text.parse::<sealog::Manifest>(), text.parse::<Settings>());
        let _ = format!("old 3\n\n{text}").parse::<ConsistencyProof>();
        let genuine: Checkpoint = vector("signed.checkpoint").parse().unwrap();
        if let Ok(note) = text.parse::<Checkpoint>() && note.is_signed_by(&key().public_key()) {
            prop_assert_eq!((note.origin(), note.size(), note.root()), (genuine.origin(), genuine.size(), genuine.root()));
        }
        let report = text.parse::<InclusionProof>().and_then(|proof| proof.verify(trusting_key()));
        if let Some(report) = report.ok().filter(|report| report.is_valid()) {
            prop_assert_eq!((report.entries, report.chains[0].from), (1, 3));
        }
    }
}
