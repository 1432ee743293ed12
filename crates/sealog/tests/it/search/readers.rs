//! No form of search shows or counts what a reader's access excludes.

use sealog::{Access, Erase, ErrorKind, Event, Export, Field, Query, Reader};
use serde_json::Value;

use super::{found, new_log, search, terms};
use crate::{
    fixtures::*,
    histories::{database::Engine, random::Random},
};

type Allows = fn(&sealog::Entry) -> bool;

fn everything() -> Access {
    Access::new().all_tenants().all_categories().all_classifications()
}

async fn export_of(reader: &Reader, query: Query) -> (String, Vec<String>) {
    let mut text = Vec::new();
    reader.export(Export::from(query), &mut text).await.unwrap();
    let text = String::from_utf8(text).unwrap();
    let lines = text.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let ids = lines.filter_map(|line| line["record"]["id"].as_str().map(String::from)).collect();
    (text, ids)
}

#[tokio::test]
async fn random_searches_give_just_the_allowed_part() {
    let (_folder, database, log) = new_log(Engine::Sqlite).await;
    let mut random = Random::new(1, "readers");
    let event = |n| {
        terms::event(n, 9, &mut random)
            .resource(["order", "user"][n as usize % 2], (n % 7).to_string())
    };
    log.append_batch((0..2000).map(event).collect::<Vec<_>>()).await.unwrap();
    database.index_tails().await.unwrap();
    let all = found(&log, Query::new().newest_first()).await;
    let readers: [(Access, Allows); 4] = [
        (everything().tenants(["t2", "t3"]), |entry| ["t2", "t3"].contains(&entry.tenant())),
        (everything().actors(["user-1"]), |entry| entry.actor() == Some("user-1")),
        (everything().resources([("order", "1"), ("user", "2")]), |entry| {
            let resource = entry.get(Field::ResourceType).zip(entry.get(Field::ResourceId));
            matches!(resource, Some(("order", "1") | ("user", "2")))
        }),
        (everything().actors([""; 0]), |_| false),
    ];
    for (access, allows) in readers {
        let reader = log.reader(access);
        for _ in 0..10 {
            let (term, is_negated) = (terms::term(&mut random), random.one_in(2));
            let query = match (is_negated, random.one_in(2)) {
                (true, _) => search(&format!("-{}", term.text)),
                (false, true) => search(&term.text),
                (false, false) => term.built,
            };
            let is_expected =
                |entry: &&sealog::Entry| allows(entry) && (term.test)(entry) != is_negated;
            let expected = all.iter().filter(is_expected).count() as u64;
            let groups = reader.count_by(query.clone(), Field::Action).await.unwrap();
            let counts = [
                reader.count(query.clone()).await.unwrap(),
                groups.iter().map(|one| one.count).sum(),
            ];
            assert_eq!(counts, [expected; 2], "{query:?}");

            // The cursor is most likely that of an entry which the reader may not see.
            let at = random.within(0..=1999) as usize;
            let page =
                reader.query(query.clone().newest_first().after(all[at].cursor())).await.unwrap();
            let expected = all[at + 1..].iter().filter(is_expected).map(|entry| entry.id());
            assert!(
                page.into_vec().await.unwrap().iter().map(|entry| entry.id()).eq(expected),
                "{query:?}"
            );
        }
    }
}

#[tokio::test]
async fn reader_proves_and_exports_only_what_it_may_see() {
    let log = filled(4).await;
    log.append(Event::new("edit").id("shared").actor("user-1").subject("bo")).await.unwrap();
    let reader = log.reader(everything().actors(["user-1"]).recorded_as("auditor"));
    assert_eq!(
        reader.prove("default", 1).await.unwrap().to_string(),
        log.prove(1).await.unwrap().to_string()
    );
    for seq in [2, 99] {
        let error = reader.prove("default", seq).await.unwrap_err();
        assert_eq!(error.to_string(), format!("there is no entry {seq} that this reader may see"));
    }

    let (text, ids) = export_of(&reader, Query::new()).await;
    assert!(ids == ["e1", "shared"] && verify_text(text, trusting_key().partial()).is_valid());
    assert_eq!(export_of(&reader, search("actor:user-2 -action:x*")).await.0, "");
    let recorded = found(&log, search("action:audit.query outcome:denied")).await;
    let asked = r#"{"search":["actor.id:\"user-2\"","not action:\"x\"*"]}"#;
    assert_eq!(recorded[0].get(Field::Details), Some(asked));

    // The entry that explains an erasure is another actor's.
    assert_eq!(log.erase(Erase::subject("bo")).await.unwrap().entries, 1);
    let (text, ids) = export_of(&reader, Query::new()).await;
    assert!(
        ids == ["e1", "shared"]
            && verify_text(text, trusting_key().partial().without_parts()).is_valid()
    );
    let (text, _) = export_of(&log.reader(everything().tenants(["default"])), Query::new()).await;
    assert!(verify_text(text, trusting_key()).is_valid());
}

#[tokio::test]
async fn search_never_widens_what_the_application_chose() {
    let log = filled(2).await;
    log.append(event(3).tenant("other")).await.unwrap();
    for query in [
        Query::new().tenant("default").search("tenant:other").unwrap(),
        search("tenant:other").tenant("default"),
        Query::new().actor("user-1").search("actor:user-2").unwrap(),
    ] {
        assert_eq!(found(&log, query).await.len(), 0);
    }
    let tenant = log.tenant("default");
    assert_eq!(
        tenant.count(search("tenant:other")).await.unwrap_err().kind(),
        ErrorKind::WrongTenant
    );
    assert_eq!(tenant.count(search("-tenant:default")).await.unwrap(), 0);
    // A search for tenants alone exports whole chains.
    let report = verify_text(export(&log, search("-tenant:default")).await, trusting_key());
    assert!(report.is_valid() && report.entries == 1, "{report}");
}
