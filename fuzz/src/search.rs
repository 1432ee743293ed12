//! Whatever a user types as a search: it is refused, or every way to run it gives the same entries.

use std::sync::LazyLock;

use sealog::{AuditLog, CountBy, Cursor, ErrorKind, Event, Query, Result, RingStore, TimeZone};
use tokio::runtime::{Builder, Runtime};

static LOG: LazyLock<(Runtime, AuditLog)> = LazyLock::new(|| {
    let runtime = Builder::new_current_thread().enable_time().build().unwrap();
    let log = runtime.block_on(AuditLog::builder(RingStore::new()).open()).unwrap();
    let details =
        serde_json::json!({ "order": { "total": 9500 }, "list": [{ "a.b": "Ünï" }, null] });
    let event = Event::new("user.login").actor("ann").ip("203.0.113.9").details(details);
    let events = [event.clone().tenant("acme"), event, Event::new("x").summary("a \"b\"")];
    runtime.block_on(log.append_batch(events)).unwrap();
    (runtime, log)
});

pub fn search(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    if let Ok(cursor) = text.parse::<Cursor>() {
        assert_eq!(cursor.to_string().parse::<Cursor>().unwrap(), cursor);
    }
    // In quotes, any text is a value.
    let quoted = format!("summary:\"{}\"", text.replace('\\', r"\\").replace('"', "\\\""));
    assert_eq!(quoted.parse::<Query>().is_ok(), quoted.len() <= 8192);

    let zone = TimeZone::fixed(bytes.len() as i32 % 27 * 3600 - 43_200);
    let by = text.get(..text.floor_char_boundary(16)).and_then(|start| start.parse().ok());
    let by = by.unwrap_or(CountBy::hour()).in_zone(zone.clone());
    match Query::new().search_in(&text, &zone) {
        Ok(query) => LOG.0.block_on(compare(&LOG.1, query, by)).unwrap(),
        Err(error) => assert_eq!(error.kind(), ErrorKind::InvalidInput),
    }
}

async fn compare(log: &AuditLog, query: Query, by: CountBy) -> Result<()> {
    let listed = log.query(query.clone().newest_first()).into_vec().await?.len() as u64;
    let groups = log.count_by(query.clone(), by).await?;
    let others = log.count(Query::new().excluding(query.clone())).await?;
    let counts = [log.count(query).await?, groups.iter().map(|one| one.count).sum(), 3 - others];
    assert_eq!(counts, [listed; 3]);
    Ok(())
}
