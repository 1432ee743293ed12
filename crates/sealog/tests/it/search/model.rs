//! Compares random searches, orders, pages and counts with a naive filter, while entries come and go.

use std::collections::BTreeMap;

use sealog::{
    Archives, Archiving, AuditLog, CountBy, Entries, Entry, Erase, Field, Prune, Query, RingStore,
    SqliteStore, Storage, TimeZone, Timestamp,
};
use sealog_testkit::FaultyStore;
use tempfile::TempDir;

use super::{
    found, new_log,
    terms::{self, MINUTE, Term},
};
use crate::{
    fixtures::*,
    histories::{
        database::{Database, Engine},
        random::Random,
    },
};

#[derive(Clone, Copy)]
enum Source<'a> {
    Log(&'a AuditLog),
    Archives(&'a Archives),
}

impl Source<'_> {
    fn query(self, query: Query) -> Entries {
        match self {
            Self::Log(log) => log.query(query),
            Self::Archives(archives) => archives.query(query),
        }
    }
}

/// A random search, as text or built by methods, and the entries that it must give.
fn random_search<'a>(all: &'a [Entry], random: &mut Random) -> (Query, Vec<&'a Entry>) {
    let (mut groups, mut excluded, mut words) = (Vec::<Vec<Term>>::new(), Vec::new(), Vec::new());
    for _ in 0..random.one_of([0, 1, 1, 1, 2, 2, 3]) {
        let (term, is_negated) = (terms::term(random), random.one_in(4));
        words.push(format!("{}{}", if is_negated { "-" } else { "" }, term.text));
        match groups.iter_mut().find(|group| term.key.is_some() && group[0].key == term.key) {
            _ if is_negated => excluded.push(term),
            Some(group) => group.push(term),
            None => groups.push(vec![term]),
        }
    }
    let matches = |entry: &&Entry| {
        groups.iter().all(|group| group.iter().any(|term| (term.test)(entry)))
            && !excluded.iter().any(|term| (term.test)(entry))
    };
    let mut expected: Vec<_> = all.iter().filter(matches).collect();
    let built = |term: &Term| term.built.clone();
    let mut query = match &groups[..] {
        _ if random.one_in(2) => words.join(" ").parse().unwrap(),
        [only] if only.len() == 1 => {
            excluded.iter().map(built).fold(built(&only[0]), Query::excluding)
        }
        _ => {
            let query =
                groups.iter().fold(Query::new(), |q, group| q.any_of(group.iter().map(built)));
            excluded.iter().map(built).fold(query, Query::excluding)
        }
    };
    if random.one_in(6) {
        let seqs = random.part_of(1..=1500);
        expected.retain(|entry| seqs.contains(&entry.seq()));
        query = query.range(seqs);
    }
    (query, expected)
}

fn lines<'a>(entries: impl IntoIterator<Item = &'a Entry>) -> Vec<&'a str> {
    entries.into_iter().map(Entry::as_line).collect()
}

async fn compare_pages(
    source: Source<'_>,
    mut query: Query,
    mut expected: Vec<&Entry>,
    random: &mut Random,
) {
    let order = random.within(0..=5);
    if order > 1 {
        expected.sort_by_key(|entry| (entry.time(), entry.origin().clone(), entry.seq()));
    }
    if order % 2 == 1 {
        expected.reverse();
    }
    query = [|query| query, Query::descending, Query::oldest_first, Query::newest_first]
        [if order > 3 { order - 2 } else { order } as usize](query);
    if random.one_in(8) {
        let entries = source.query(query.clone()).into_vec().await.unwrap();
        return assert!(lines(&entries) == lines(expected), "{query:?}");
    }
    let (skip, size) = (random.one_of([0, 0, 2, 300]), random.one_of([1, 7, 100, 700]));
    let (mut rest, mut page) = (expected.into_iter().skip(skip), query.clone().skip(skip as u64));
    for _ in 0..3 {
        let entries = source.query(page.clone().limit(size)).into_vec().await.unwrap();
        assert!(lines(&entries) == lines(rest.by_ref().take(size as usize)), "{size} of {page:?}");
        let Some(last) = entries.last() else { break };
        page = query.clone().after(last.cursor().to_string().parse().unwrap());
    }
}

async fn compare_counts(
    source: Source<'_>,
    query: Query,
    expected: &[&Entry],
    random: &mut Random,
) {
    let name = random.one_of(["action", "outcome", "source", "tenant", "actor", "day", "hour"]);
    let value = |entry: &Entry| {
        let local =
            Timestamp::from_unix_micros(entry.time().unix_micros() - 210 * MINUTE).to_string();
        match name {
            "day" => Some(local[..10].into()),
            "hour" => Some(format!("{}:00:00-03:30", &local[..13])),
            "actor" => entry.actor().map(String::from),
            _ => {
                entry.get(*Field::ALL.iter().find(|field| field.name() == name)?).map(String::from)
            }
        }
    };
    let mut groups = BTreeMap::<Option<String>, u64>::new();
    expected.iter().for_each(|entry| *groups.entry(value(entry)).or_default() += 1);
    let mut groups: Vec<_> = groups.into_iter().collect();
    if !matches!(name, "day" | "hour") {
        groups.sort_by_key(|(value, count)| (u64::MAX - count, value.is_none()));
    }
    let by = name.parse::<CountBy>().unwrap().in_zone(TimeZone::fixed(-210 * 60));
    let (count, counts) = match source {
        Source::Log(log) => (log.count(query.clone()).await, log.count_by(query.clone(), by).await),
        Source::Archives(all) => {
            (all.count(query.clone()).await, all.count_by(query.clone(), by).await)
        }
    };
    assert_eq!(count.unwrap(), expected.len() as u64, "{query:?}");
    let counts: Vec<_> = counts.unwrap().into_iter().map(|one| (one.value, one.count)).collect();
    assert_eq!(counts, groups, "by {name}: {query:?}");
}

async fn compare(source: Source<'_>, searches: u64, random: &mut Random) {
    let all = source.query(Query::new()).into_vec().await.unwrap();
    for _ in 0..searches {
        let (query, expected) = random_search(&all, random);
        compare_counts(source, query.clone(), &expected, random).await;
        compare_pages(source, query, expected, random).await;
    }
}

/// `PROPTEST_CASES` makes more searches, from other seeds.
fn plan(purpose: &str) -> (u64, Random) {
    let cases = std::env::var("PROPTEST_CASES").map_or(12, |cases| cases.parse().unwrap());
    (cases, Random::new(cases, purpose))
}

async fn history(log: &AuditLog, database: Option<&Database>, tenants: u64, purpose: &str) {
    let (searches, mut random) = plan(purpose);
    for round in 0..3 {
        let events =
            (round * 1300..(round + 1) * 1300).map(|n| terms::event(n, tenants, &mut random));
        log.append_batch(events.collect::<Vec<_>>()).await.unwrap();
        if let Some(database) = database.filter(|_| round == 1) {
            database.index_tails().await.unwrap();
        }
        if round > 0 {
            let edges = [("t0", round * 150), ("t2", round * 9)];
            for (tenant, through) in edges.into_iter().filter(|_| purpose != "ring") {
                assert!(
                    log.prune(Prune::through(through).tenant(tenant)).await.unwrap().is_complete()
                );
            }
            let erase = Erase::subject(format!("user-{round}"));
            let erase = if round == 2 { erase.defer_scrub() } else { erase };
            assert!(log.erase(erase).await.unwrap().entries > 0);
        }
        compare(Source::Log(log), searches, &mut random).await;
    }
    let report = log.verify(trusting_key()).await.unwrap();
    assert!(report.is_valid(), "{report}");
}

async fn in_database(engine: Engine, purpose: &str) {
    let (_folder, database, log) = new_log(engine).await;
    history(&log, Some(&database), 12, purpose).await;
    let (searches, mut random) = plan(&format!("{purpose} in schema 1"));
    database.to_first_schema().await.unwrap();
    compare(Source::Log(&database.log().await.unwrap()), searches, &mut random).await;
}

#[tokio::test]
async fn sqlite() {
    in_database(Engine::Sqlite, "sqlite").await;
}

#[tokio::test]
async fn postgres() {
    in_database(Engine::postgres_if(true), "postgres").await;
}

#[tokio::test]
async fn ring() {
    // It is not pruned, but drops its oldest entries by itself.
    history(&signed(RingStore::with_capacity(3000)).open().await.unwrap(), None, 3, "ring").await;
}

/// The wrapper offers only the methods of the first release.
#[tokio::test]
async fn store_of_a_third_party_and_archives() {
    let folder = TempDir::new().unwrap();
    let store = FaultyStore::new(SqliteStore::open(folder.path().join("audit.db")).await.unwrap());
    let log = signed(store).open().await.unwrap();
    history(&log, None, 3, "wrapped").await;
    let place = || Storage::new(folder.path().join("archives")).unwrap();
    for (tenant, seqs) in [("t0", 301..=900), ("t0", 1200..=1800), ("t2", 19..=300)] {
        let report = log.archive(&Archiving::to(place()).tenant(tenant).range(seqs)).await.unwrap();
        assert!(report.problems.is_empty());
    }
    let (archives, (searches, mut random)) =
        (Archives::open(place()).await.unwrap(), plan("archives"));
    assert_eq!(archives.count(Query::new()).await.unwrap(), 600 + 601 + 282);
    compare(Source::Archives(&archives), searches, &mut random).await;
}

#[tokio::test]
async fn timeline_skips_and_repeats_nothing_while_the_log_grows() {
    let (_folder, database, log) = new_log(Engine::Sqlite).await;
    let (mut random, mut numbers) = (Random::new(1, "growing"), 0..);
    let mut append = async |count| {
        let events = numbers
            .by_ref()
            .take(count)
            .map(|n| terms::event(n % 1500, 10, &mut random).id(n.to_string()));
        log.append_batch(events.collect::<Vec<_>>()).await.unwrap();
        database.index_tails().await.unwrap();
    };
    append(1500).await;
    for order in [Query::newest_first, Query::oldest_first] {
        let before = found(&log, order(Query::new())).await;
        // A stream gives what was there when it began, and pages may give later entries too.
        let (mut stream, mut page, mut paged) =
            (log.query(order(Query::new())), order(Query::new()), Vec::new());
        let mut streamed = vec![stream.next().await.unwrap().unwrap()];
        while let entries @ [.., last] = &*found(&log, page.limit(500)).await {
            paged.extend_from_slice(entries);
            page = order(Query::new()).after(last.cursor());
            append(if entries.len() == 500 { 200 } else { 0 }).await;
        }
        streamed.extend(stream.into_vec().await.unwrap());
        assert!(lines(&streamed) == lines(&before));
        let old: std::collections::HashSet<_> = before.iter().map(Entry::id).collect();
        assert!(lines(paged.iter().filter(|entry| old.contains(entry.id()))) == lines(&before));
    }
}

#[tokio::test]
async fn following_the_oldest_first_goes_on_with_what_arrives() {
    let log = signed(RingStore::new()).open().await.unwrap();
    let at = |number, minute| event(number).time(Timestamp::from_unix_micros(minute * MINUTE));
    log.append_batch([at(1, 9), at(2, 5).tenant("other")]).await.unwrap();
    let mut entries =
        log.query(Query::new().oldest_first()).follow(std::time::Duration::from_millis(5));
    assert_eq!(entries.next().await.unwrap().unwrap().id(), "e2");
    log.append_batch([at(3, 1), at(4, 7).tenant("third")]).await.unwrap();
    for id in ["e1", "e3", "e4"] {
        assert_eq!(entries.next().await.unwrap().unwrap().id(), id);
    }
}
