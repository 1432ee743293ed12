//! The format's limits, as `append` applies them.

use sealog::{AuditLog, Category, Event, Field, Query, RingStore, Timestamp};
use serde_json::{Value, json};

use crate::fixtures::*;

fn nested(levels: usize) -> Value {
    (0..levels).fold(json!(1), |inner, _| json!({ "a": inner }))
}

#[tokio::test]
async fn refusals_name_the_field() {
    let log = filled(0).await;
    let long = "x".repeat(257);
    let names = [Field::Id, Field::Tenant, Field::Action, Field::Source, Field::ResourceType];
    let too_long =
        names.map(|field| (event(1).with(field, &long), format!("{field} is 257 bytes")));
    let others = [
        (Event::new(""), "action is empty"),
        (Event::new("sealog.erase"), "reserved prefix"),
        (event(1).tenant(""), "tenant is empty"),
        (event(1).with(Field::Severity, "urgent"), "severity \"urgent\" is not one of none, low"),
        (event(1).details([1, 2]), "details must be a JSON object"),
        (event(1).details(nested(65)), "details: the JSON nests too deeply"),
        (event(1).change(nested(500), ()), "old: the JSON nests too deeply"),
        (event(1).with(Field::New, r#"{"a":1,"a":2}"#), "new: the key \"a\" occurs twice"),
        (event(1).time(Timestamp::from_unix_micros(i64::MAX)), "time is outside"),
    ];
    for (event, cause) in
        too_long.into_iter().chain(others.map(|(event, cause)| (event, cause.into())))
    {
        let refusal = log.append(event).await.unwrap_err().to_string();
        assert!(refusal.contains(&cause), "{refusal}");
    }
    assert_eq!(log.count(Query::new()).await.unwrap(), 0);
}

#[tokio::test]
async fn values_at_the_limits_are_stored_and_verify() {
    let log = signed(RingStore::new()).max_event_bytes(2 << 20).open().await.unwrap();
    let longest = "\u{1}".repeat(256);
    let at_limits = Event::new(&longest).id(&longest).tenant(&longest).summary("y".repeat(8192));
    log.append(at_limits.details(nested(64)).change((), "z".repeat(1 << 20))).await.unwrap();
    let entry = log.tenant(&longest).get(&longest).await.unwrap().unwrap();
    assert!(entry.truncated().is_empty() && entry.get(Field::Old).is_none());
    assert!(verify_text(export(&log, Query::new()).await, trusting_key()).is_valid());
    assert!(AuditLog::builder(RingStore::new()).max_event_bytes(17 << 20).open().await.is_err());
}

#[tokio::test]
async fn equal_parts_get_different_salts_and_generated_ids_are_uuid_v7() {
    let log = filled(0).await;
    let same =
        || Event::new("login").actor("ann").reason("same").with(Field::Category, " Data-Access");
    log.append_batch([same(), same()]).await.unwrap();
    let entries = log.query(Query::new().category(Category::DataAccess)).into_vec().await.unwrap();
    let lines: Vec<Value> =
        entries.iter().map(|entry| serde_json::from_str(entry.as_line()).unwrap()).collect();
    let mut salts: Vec<_> = lines
        .iter()
        .flat_map(|line| ["actor", "data"].map(|part| line[part]["salt"].as_str().unwrap()))
        .collect();
    salts.sort_unstable();
    salts.dedup();
    assert!(salts.len() == 4 && salts.iter().all(|salt| salt.len() == 32));
    assert!(entries.iter().all(|entry| entry.id().len() == 36 && &entry.id()[14..15] == "7"));
}

/// Handlers of web frameworks need all of this.
#[tokio::test]
async fn log_and_its_futures_can_cross_threads() {
    let log = filled(1).await;
    let task = tokio::spawn(async move {
        let tenant = log.tenant("default");
        tenant.append(event(2)).await?;
        tenant.append_batch([event(3)]).await?;
        tenant.export(Query::new(), Vec::new()).await?;
        let seen = (
            tenant.verify(trusting_key()).await?.entries,
            tenant.count(Query::new()).await?,
            log.get("e3").await?.is_some(),
        );
        log.shutdown().await.map(|()| seen)
    });
    assert_eq!(task.await.unwrap().unwrap(), (3, 3, true));
}
