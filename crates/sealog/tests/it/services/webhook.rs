//! Webhooks, against a stand-in and against the Standard Webhooks library.

use base64::{Engine, engine::general_purpose::STANDARD};

use super::*;

#[tokio::test]
async fn webhook_is_signed_and_a_deleted_entry_is_named() {
    let receiver = StandIn::start(|copy: &mut String, asked| {
        let [id, time] = ["webhook-id", "webhook-timestamp"].map(|name| asked.header(name));
        let key = ring::hmac::Key::new(ring::hmac::HMAC_SHA256, &[7; 32]);
        let tag = ring::hmac::sign(&key, format!("{id}.{time}.{}", asked.text()).as_bytes());
        if asked.header("webhook-signature") != format!("v1,{}", STANDARD.encode(tag)) {
            return Status::UNAUTHORIZED;
        }
        *copy += asked.text();
        Status::NO_CONTENT
    })
    .await;
    let log = filled(5).await;
    let signed = |byte| {
        Webhook::new(receiver.endpoint(&format!("/{TOKEN}?k={TOKEN}")))
            .secret(&format!("whsec_{}", STANDARD.encode([byte; 32])))
    };
    assert!(first_failure(&log, signed(8).unwrap()).await.contains("401; check its credentials"));
    sent(&log, signed(7).unwrap()).await;
    let copy = receiver.state().clone();
    assert!(verify_text(&copy, trusting_key()).is_valid());
    let rest: String =
        copy.split_inclusive('\n').filter(|line| !line.contains("\"seq\":3")).collect();
    assert_eq!(problems(&verify_text(rest, trusting_key())), [(ProblemKind::LinkBreak, Some(3))]);
    assert!(Webhook::new(receiver.endpoint("")).secret("hunter2").is_err());
}

#[tokio::test]
async fn standard_webhooks_library_takes_each_format() {
    let secret = |byte| format!("whsec_{}", STANDARD.encode([byte; 32]));
    let Some(receiver) = xtask::WebhookReceiver::start(&secret(7)).unwrap() else { return };
    let to = |path: &str, byte| {
        let endpoint = Endpoint::new(&format!("{}{path}", receiver.url)).unwrap();
        Webhook::new(endpoint).secret(&secret(byte)).unwrap()
    };
    let log = filled(60).await;
    log.append(event(61).summary("é\u{2028}\"\\\n").details(json!({ "n": 1e21 }))).await.unwrap();
    // The library parses a body as one document, so it takes NDJSON only a line at a time.
    for (name, webhook, most_rejections) in [
        ("json", to("/parsed", 7).json(), 0),
        ("raw", to("/raw", 7), 0),
        ("lines", to("/parsed", 7), 6),
    ] {
        assert_eq!(log.forward(&Destination::new(name, webhook)).await.unwrap().delivered, 61);
        let [copy, statuses] = receiver.take().unwrap();
        let report = verify_text(copy, trusting_key());
        assert!(report.is_valid() && report.entries == 61, "{name}: {report}");
        assert!(statuses.matches("400").count() <= most_rejections, "{name}: {statuses}");
    }
    assert!(first_failure(&log, to("/parsed", 8).json()).await.contains("401"));
}

#[tokio::test]
async fn receiver_that_reads_only_json_is_named_and_then_served() {
    let receiver = StandIn::start(|copy: &mut String, asked| {
        if asked.header("content-type") != "application/json" {
            return Status::UNSUPPORTED_MEDIA_TYPE;
        }
        *copy +=
            &lines_of(asked.text().parse::<Value>().unwrap()["data"]["lines"].as_array().unwrap());
        Status::OK
    })
    .await;
    let log = filled(3).await;
    assert!(
        first_failure(&log, Webhook::new(receiver.endpoint(""))).await.contains("#format=json")
    );
    let to = configured(&format!("http://127.0.0.1:{}#format=json", receiver.port)).await.unwrap();
    assert_eq!(log.forward(&to).await.unwrap().delivered, 3);
    assert!(verify_text(&*receiver.state(), trusting_key()).is_valid());
}
