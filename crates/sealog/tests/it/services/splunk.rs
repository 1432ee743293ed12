//! Splunk's HTTP Event Collector, against a stand-in.

use std::collections::HashMap;

use axum::response::{AppendHeaders, IntoResponse};

use super::*;

#[derive(Default)]
struct Collector {
    indexed: Vec<Value>,
    /// Taken, and indexed once its acknowledgement has been asked for twice.
    unacknowledged: Option<(Vec<Value>, u32)>,
    acknowledges: bool,
}

fn collect(collector: &mut Collector, asked: Asked) -> (Status, String) {
    let refusal = |status, code: u32, at: usize| {
        (status, json!({ "code": code, "invalid-event-number": at }).to_string())
    };
    if asked.header("authorization") != format!("Splunk {TOKEN}") {
        return refusal(Status::FORBIDDEN, 4, 0);
    } else if asked.body.len() > 1_000_000 {
        return (Status::PAYLOAD_TOO_LARGE, String::new());
    } else if asked.header("x-splunk-request-channel").len() != 36 {
        return refusal(Status::BAD_REQUEST, 10, 0);
    } else if asked.head.uri == "/services/collector/ack" {
        let done = collector.unacknowledged.take_if(|(_, polls)| std::mem::replace(polls, 1) == 1);
        collector.indexed.extend(done.iter().flat_map(|(events, _)| events.clone()));
        return (Status::OK, json!({ "acks": { "7": done.is_some() } }).to_string());
    }
    assert_eq!(asked.head.uri, "/services/collector/event");
    let mut taken = Vec::new();
    for event in
        serde_json::Deserializer::from_slice(&asked.body).into_iter::<Value>().map(Result::unwrap)
    {
        if event["index"] == "forbidden" {
            return refusal(Status::BAD_REQUEST, 7, 1);
        } else if event["event"]["actor_id"] == "poison" {
            collector.indexed.extend(taken.iter().cloned());
            return refusal(Status::BAD_REQUEST, 6, taken.len());
        }
        assert!(event["time"].as_str().unwrap().parse::<f64>().is_ok());
        taken.push(event["event"].clone());
    }
    if collector.acknowledges {
        collector.unacknowledged = Some((taken, 0));
        return (Status::OK, json!({ "code": 0, "ackId": 7 }).to_string());
    }
    collector.indexed.extend(taken);
    (Status::OK, json!({ "code": 0 }).to_string())
}

#[tokio::test]
async fn splunk_takes_batches_in_part_and_is_asked_for_acknowledgements() {
    let (splunk, log) = (StandIn::start(collect).await, filled(1500).await);
    let to = |token: &str| Splunk::new(splunk.endpoint("/services/collector"), token).unwrap();
    assert!(first_failure(&log, to("CANARY-wrong")).await.contains("403 (code 4)"));
    assert!(first_failure(&log, to(TOKEN).index("forbidden")).await.contains("code 7"));
    splunk.state().acknowledges = true;
    sent(&log, to(TOKEN)).await;
    let copy = || lines_of(splunk.state().indexed.iter().map(|event| &event["line"]));
    assert!(verify_text(copy(), trusting_key()).is_valid() && splunk.state().indexed.len() == 1501);

    splunk.state().acknowledges = false;
    log.append_batch(
        (1501..=3000).map(|n| if n == 2900 { event(n).actor("poison") } else { event(n) }),
    )
    .await
    .unwrap();
    let status = sent(&log, to(TOKEN)).await;
    assert_eq!((undelivered(&status), splunk.state().indexed.len()), (vec![(2900, 2900)], 3001));
}

/// Two indexers behind a load balancer, which takes turns unless it gets its cookies back.
#[derive(Default)]
struct Indexers {
    requests: usize,
    /// By indexer and channel, whether each id was indexed and has not been asked for yet.
    ids: HashMap<(usize, String), Vec<bool>>,
    copy: String,
    /// What to do with the coming requests, from the last: the indexer, and any other status.
    script: Vec<(usize, Option<Status>)>,
    loses_events: bool,
}

fn balance(all: &mut Indexers, asked: Asked) -> impl IntoResponse + use<> {
    all.requests += 1;
    let sticky = (0..2).find(|to| asked.header("cookie") == format!("LB={to}=; LBCORS=x"));
    let (indexer, failure) = all.script.pop().unwrap_or((sticky.unwrap_or(all.requests % 2), None));
    let ids =
        all.ids.entry((indexer, asked.header("x-splunk-request-channel").into())).or_default();
    let reply = if failure.is_some() {
        json!({})
    } else if asked.head.uri == "/services/collector/ack" {
        let id = asked.text().parse::<Value>().unwrap()["acks"][0].as_u64().unwrap();
        json!({ "acks": { id.to_string(): ids.get_mut(id as usize).is_some_and(std::mem::take) } })
    } else {
        ids.push(!all.loses_events);
        let events = serde_json::Deserializer::from_slice(&asked.body).into_iter::<Value>();
        for event in events.filter(|_| !all.loses_events) {
            all.copy += &lines_of([&event.unwrap()["event"]["line"]]);
        }
        json!({ "code": 0, "ackId": ids.len() - 1 })
    };
    let cookies = [format!("LB={indexer}=; Path=/; HttpOnly"), "LBCORS=x; Secure".into()];
    let cookies = AppendHeaders(cookies.map(|cookie| ("set-cookie", cookie)));
    (failure.unwrap_or(Status::OK), cookies, reply.to_string())
}

#[tokio::test]
async fn acknowledgement_is_asked_of_the_indexer_that_took_the_request() {
    let (splunk, log) = (StandIn::start(balance).await, filled(3).await);
    sent(&log, Splunk::new(splunk.endpoint(""), TOKEN).unwrap()).await;
    let all = splunk.state();
    assert!(all.requests == 2 && verify_text(&all.copy, trusting_key()).is_valid());
}

#[tokio::test]
async fn id_that_was_left_open_on_another_indexer_acknowledges_nothing() {
    let (splunk, log) = (StandIn::start(balance).await, filled(3).await);
    let to = Arc::new(Splunk::new(splunk.endpoint(""), TOKEN).unwrap());
    let down = Some(Status::SERVICE_UNAVAILABLE);
    splunk.state().script = vec![(0, down), (0, None)];
    first_failure(&log, to.clone()).await;
    // Indexer 1 loses the next request, and the question about its id 0 strays to indexer 0.
    splunk.state().script = vec![(0, down), (0, None), (1, None)];
    splunk.state().loses_events = true;
    assert!(first_failure(&log, to).await.contains("503"));
    assert!(splunk.state().script.is_empty());
}

#[tokio::test]
async fn flat_fields_come_before_a_long_line_and_only_a_code_of_success_counts() {
    let splunk = StandIn::start(|(body, code): &mut (String, u32), asked| {
        *body = asked.text().into();
        json!({ "code": code }).to_string()
    })
    .await;
    let (log, to) = (filled(0).await, || Splunk::new(splunk.endpoint(""), TOKEN).unwrap());
    log.append(sized(20_000).summary("a \"large\" file").resource("file", "7")).await.unwrap();
    splunk.state().1 = 9;
    assert!(first_failure(&log, to()).await.contains("200 (code 9)"));
    splunk.state().1 = 24;
    assert_eq!(sent(&log, to().index("a\"b")).await.lag, 0);
    let body = &splunk.state().0;
    let first =
        serde_json::Deserializer::from_str(body).into_iter::<Value>().next().unwrap().unwrap();
    assert!(first["index"] == "a\"b" && first["event"]["summary"] == "a \"large\" file");
    for name in first["event"].as_object().unwrap().keys() {
        assert!(body[..10_240].contains(&format!("\"{name}\":")), "{name}");
    }
}
