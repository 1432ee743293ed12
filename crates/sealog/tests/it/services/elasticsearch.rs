//! Elasticsearch's bulk API, against a stand-in.

use std::collections::BTreeMap;

use super::*;

#[derive(Default)]
struct Index {
    documents: BTreeMap<String, Value>,
    attempts: Vec<u64>,
}

#[tokio::test]
async fn bulk_items_are_retried_only_where_they_can_be() {
    let cluster = StandIn::start(|index: &mut Index, asked| {
        assert!(asked.head.uri.path() == "/es/audit/_bulk" && asked.text().ends_with('\n'));
        let lines: Vec<Value> = asked.text().lines().map(|line| line.parse().unwrap()).collect();
        let items = lines.chunks(2).map(|pair| {
            let (id, fields) = (pair[0]["create"]["_id"].as_str().unwrap(), &pair[1]["sealog"]);
            assert!(id.len() <= 512 && pair[1]["@timestamp"].is_string());
            let seq = if fields["line_kind"] == "entry" { fields["seq"].as_u64().unwrap() } else { 0 };
            let (status, error) = match seq {
                2 if !index.attempts.contains(&2) => (429, "es_rejected_execution_exception"),
                4 => (400, "document_parsing_exception"),
                _ if index.documents.insert(id.into(), fields.clone()).is_some() => (409, "version_conflict_engine_exception"),
                _ => (201, ""),
            };
            index.attempts.push(seq);
            json!({ "create": { "status": status, "error": { "type": error, "reason": "user-4" } } })
        });
        json!({ "items": items.collect::<Vec<_>>() }).to_string()
    })
    .await;
    let log = filled(5).await;
    let to = || Elasticsearch::new(cluster.endpoint("/es/"), "audit").unwrap();
    let status = sent(&log, to()).await;
    assert_eq!(
        (undelivered(&status), &*cluster.state().attempts),
        (vec![(4, 4)], &[1, 2, 3, 4, 5, 0, 2][..])
    );
    assert!(
        status
            .last_error
            .is_some_and(|why| why.contains("document_parsing") && !why.contains("user-4"))
    );
    log.forget("it").await.unwrap();
    sent(&log, to()).await;
    let documents = &cluster.state().documents;
    assert!(
        documents.len() == 5 && documents.values().any(|fields| fields["actor_id"] == "user-5")
    );
    let copy = lines_of(documents.values().map(|fields| &fields["line"]));
    assert_eq!(
        problems(&verify_text(copy, trusting_key().unordered())),
        [(ProblemKind::LinkBreak, Some(4))]
    );
}

#[tokio::test]
async fn success_that_has_not_indexed_the_document_is_no_delivery() {
    let cluster = StandIn::start(|queries: &mut Vec<String>, asked| {
        let query = asked.head.uri.query().unwrap();
        queries.push(query.into());
        let items = asked.text().lines().skip(1).step_by(2).map(|document| {
            let (operation, status, member, value) =
                match document.parse::<Value>().unwrap()["sealog"]["event_id"].as_str() {
                    Some("e2") => ("create", 201, "failure_store", "used"),
                    Some("e4") => ("create", 200, "result", "noop"),
                    Some("e5") => ("update", 200, "result", "noop"),
                    _ => ("create", 201, "result", "created"),
                };
            let mut item = json!({ "status": status });
            // A reply has only the members that the filter names.
            if query.contains(&format!("items.*.{member}")) {
                item[member] = value.into();
            }
            json!({ operation: item })
        });
        json!({ "items": items.collect::<Vec<_>>() }).to_string()
    })
    .await;
    let to =
        format!("elastic+http://127.0.0.1:{}/audit?pipeline=a/b&filter_path=took", cluster.port);
    let report = filled(6).await.forward(&configured(&to).await.unwrap()).await.unwrap();
    assert_eq!((report.delivered, undelivered(&report.status)), (3, vec![(2, 2), (4, 5)]));
    let queries = cluster.state();
    assert!(queries[0].starts_with("pipeline=a%2Fb&filter_path=items"), "{queries:?}");
}
