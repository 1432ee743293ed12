//! Whatever a user types as a search: it is refused, or every way to run it gives the same entries.

use sealog::{AuditLog, CountBy, Cursor, ErrorKind, Event, Field, Query, RingStore, TimeZone};

pub fn search(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    if let Ok(cursor) = text.parse::<Cursor>() {
        assert_eq!(cursor.to_string().parse::<Cursor>().unwrap(), cursor);
    }
    let zone = TimeZone::fixed(bytes.len() as i32 % 27 * 3600 - 43_200);
    let by = text.parse().unwrap_or(CountBy::hour()).in_zone(zone.clone());
    let typed = Query::new().search_in(&text, &zone).inspect_err(|error| {
        assert_eq!(error.kind(), ErrorKind::InvalidInput);
    });
    let run = async {
        let log = AuditLog::builder(RingStore::with_capacity(8)).open().await?;
        let details =
            serde_json::json!({ "order": { "total": 9500 }, "list": [{ "a.b": "Ünï" }, null] });
        let event = Event::new("user.login").actor("ann").ip("203.0.113.9").details(details);
        log.append_batch([event.clone().tenant("acme"), event, Event::new("x").summary(&text)])
            .await?;

        // In quotes, any text stands for itself.
        let stored = log.query(Query::new().action("x")).into_vec().await?;
        let summary = stored[0].get(Field::Summary).unwrap_or_default();
        let quoted = format!("summary:\"{}\"", summary.replace('\\', r"\\").replace('"', "\\\""));
        if !summary.is_empty() && quoted.len() <= 8192 {
            assert_eq!(log.count(quoted.parse()?).await?, 1);
        }
        let Ok(query) = typed else { return Ok(()) };
        let listed = log.query(query.clone().newest_first()).into_vec().await?.len() as u64;
        let groups = log.count_by(query.clone(), by).await?;
        let others = log.count(Query::new().excluding(query.clone())).await?;
        let counts =
            [log.count(query).await?, groups.iter().map(|one| one.count).sum(), 3 - others];
        assert_eq!(counts, [listed; 3]);
        log.shutdown().await
    };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    runtime.block_on(run).unwrap();
}
