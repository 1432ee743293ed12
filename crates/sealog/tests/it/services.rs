//! The HTTP destinations, against stand-ins that enforce each service's documented limits.

use std::{collections::BTreeMap, io::Read, sync::Arc};

use axum::http::StatusCode as Status;
use base64::{Engine, engine::general_purpose::STANDARD};
use opentelemetry_proto::tonic::{
    collector::logs::v1::{
        ExportLogsPartialSuccess, ExportLogsServiceRequest, ExportLogsServiceResponse,
    },
    common::v1::any_value,
    logs::v1::LogRecord,
};
use prost::Message;
use sealog::{AuditLog, Event, Field, ProblemKind, Severity, forward::*};
use serde_json::{Value, json};
use tokio_rustls::rustls::{
    self,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};

use crate::{fixtures::*, stand_in::*};

const TOKEN: &str = "CANARY-0123456789";

fn sized(bytes: usize) -> Event {
    Event::new("upload").actor("ann").details(json!({ "blob": "x".repeat(bytes) }))
}

async fn sent(log: &AuditLog, forwarder: impl Forwarder) -> DestinationStatus {
    log.forward(&Destination::new("it", forwarder)).await.unwrap().status
}

/// The first failure, after which nothing may have been skipped.
async fn first_failure(log: &AuditLog, forwarder: impl Forwarder + std::fmt::Debug) -> String {
    let shown = format!("{forwarder:?}");
    log.forward_until(&Destination::new("failing", forwarder), async {}).await.unwrap();
    let all = log.destinations().await.unwrap();
    let status = all.into_iter().find(|status| status.name == "failing").unwrap();
    assert!(status.lag > 0 && status.undelivered.is_empty(), "{status:?}");
    assert!(!format!("{status:?}{shown}").contains("CANARY"), "{status:?}{shown}");
    status.last_error.unwrap()
}

fn undelivered(status: &DestinationStatus) -> Vec<(u64, u64)> {
    status.undelivered.iter().map(|run| (run.from, run.to)).collect()
}

fn lines_of<'a>(lines: impl IntoIterator<Item = &'a Value>) -> String {
    lines.into_iter().map(|line| format!("{}\n", line.as_str().unwrap())).collect()
}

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
async fn rejected_request_is_narrowed_to_its_entry_unless_nothing_is_taken() {
    let receiver = StandIn::start(|(copy, requests): &mut (String, u32), asked| {
        *requests += 1;
        if asked.body.len() > 20_000 {
            return Status::PAYLOAD_TOO_LARGE;
        } else if asked.text().contains("\"user-40\"") || asked.head.uri == "/never" {
            return Status::BAD_REQUEST;
        }
        *copy += asked.text();
        Status::OK
    })
    .await;
    let log = filled(200).await;
    log.append_batch([sized(30_000), event(201)]).await.unwrap();
    assert!(
        first_failure(&log, Webhook::new(receiver.endpoint("/never")))
            .await
            .contains("takes nothing")
    );
    assert!(receiver.state().1 < 30);
    let status = sent(&log, Webhook::new(receiver.endpoint(""))).await;
    assert_eq!((undelivered(&status), status.shortened, status.lag), (vec![(40, 40)], 1, 0));
    let report = verify_text(&receiver.state().0, trusting_key().partial());
    assert_eq!(
        (problems(&report), report.entries),
        (vec![(ProblemKind::LinkBreak, Some(40))], 201)
    );
}

#[tokio::test]
async fn redirect_is_not_followed_and_certificates_are_checked() {
    let elsewhere = StandIn::start(|copy: &mut String, asked| *copy += asked.text()).await;
    let location = format!("http://127.0.0.1:{}/", elsewhere.port);
    let moved = StandIn::start(move |(): &mut (), _| {
        (Status::TEMPORARY_REDIRECT, [("location", location.clone())])
    })
    .await;
    let log = filled(1).await;
    let endpoint = moved.endpoint("").header("authorization", TOKEN).unwrap();
    assert!(
        first_failure(&log, Webhook::new(endpoint)).await.contains("redirects are not followed")
    );
    assert!(elsewhere.state().is_empty());

    let [authority, certificate, key] = certificates();
    #[allow(deprecated, reason = "it is the provider that the workspace builds")]
    let config = rustls::ServerConfig::builder_with_provider(
        rustls::crypto::ring::default_provider().into(),
    );
    let config = config
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(
            vec![CertificateDer::from_pem_slice(certificate.as_bytes()).unwrap()],
            PrivateKeyDer::from_pem_slice(key.as_bytes()).unwrap(),
        );
    let acceptor = tokio_rustls::TlsAcceptor::from(Arc::new(config.unwrap()));
    let (front, back) =
        (tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap(), elsewhere.port);
    let at = |host| {
        Endpoint::new(&format!("https://{host}:{}", front.local_addr().unwrap().port())).unwrap()
    };
    let (untrusted, misnamed, right) = (at("localhost"), at("127.0.0.1"), at("localhost"));
    tokio::spawn(async move {
        loop {
            if let Ok(mut secure) = acceptor.accept(front.accept().await.unwrap().0).await {
                let mut plain = tokio::net::TcpStream::connect(("127.0.0.1", back)).await.unwrap();
                let _ = tokio::io::copy_bidirectional(&mut secure, &mut plain).await;
            }
        }
    });
    for endpoint in [untrusted, misnamed.private_ca(authority.as_bytes()).unwrap()] {
        assert!(first_failure(&log, Webhook::new(endpoint)).await.contains("certificate"));
    }
    sent(&log, Webhook::new(right.private_ca(authority.as_bytes()).unwrap())).await;
    assert!(verify_text(&*elsewhere.state(), trusting_key()).is_valid());
}

#[tokio::test]
async fn retry_after_is_honoured() {
    let receiver = StandIn::start(|times: &mut Vec<std::time::Instant>, _| {
        times.push(std::time::Instant::now());
        (
            if times.len() == 1 { Status::TOO_MANY_REQUESTS } else { Status::OK },
            [("retry-after", "1")],
        )
    })
    .await;
    sent(&filled(1).await, Webhook::new(receiver.endpoint(""))).await;
    let times = receiver.state();
    assert!((times[1] - times[0]).as_secs() >= 1);
}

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

#[derive(Default)]
struct Azure {
    rows: Vec<Value>,
    issued: u32,
    /// Tokens up to this one have been revoked.
    revoked: u32,
}

fn ingest(azure: &mut Azure, asked: Asked) -> (Status, String) {
    let uri = asked.head.uri.to_string();
    if uri == "/tenant-1/oauth2/v2.0/token" {
        let form = format!(
            "grant_type=client_credentials&client_id=app&client_secret={TOKEN}%26&scope=https%3A%2F%2Fmonitor.azure.com%2F.default"
        );
        if asked.text() != form {
            let said = json!({ "error": "invalid_client", "error_codes": [7000215], "error_description": asked.text() });
            return (Status::UNAUTHORIZED, said.to_string());
        }
        azure.issued += 1;
        return (
            Status::OK,
            json!({ "access_token": azure.issued.to_string(), "expires_in": 3599 }).to_string(),
        );
    } else if uri
        .starts_with("/identity?api-version=2018-02-01&resource=https%3A%2F%2Fmonitor.azure.com")
    {
        assert_eq!(asked.header("metadata"), "true");
        azure.issued += 1;
        return (
            Status::OK,
            json!({ "access_token": azure.issued.to_string(), "expires_in": "0" }).to_string(),
        );
    }
    let token: u32 =
        asked.header("authorization").strip_prefix("Bearer ").unwrap().parse().unwrap();
    if token <= azure.revoked {
        return (Status::UNAUTHORIZED, String::new());
    } else if uri != "/dataCollectionRules/dcr-1/streams/Custom-Sealog?api-version=2023-01-01" {
        return (Status::BAD_REQUEST, json!({ "error": { "code": "InvalidStream" } }).to_string());
    }
    assert!(asked.body.len() <= 1 << 20);
    let manual = include_str!("../../../../docs/destinations.md");
    for row in serde_json::from_slice::<Vec<Value>>(&asked.body).unwrap() {
        assert!(row["TimeGenerated"].is_string());
        for (column, value) in row.as_object().unwrap() {
            assert!(
                !["id", "TenantId", "Type", "Title"].contains(&&**column)
                    && manual.contains(column),
                "{column}"
            );
            assert!(value.as_str().is_none_or(|text| text.len() <= 64 << 10));
        }
        azure.rows.push(row);
    }
    (Status::NO_CONTENT, String::new())
}

#[tokio::test]
async fn sentinel_renews_its_token_and_has_no_field_cut() {
    let (azure, log) = (StandIn::start(ingest).await, filled(1200).await);
    log.append(sized(70_000)).await.unwrap();
    let with_secret = |secret: &str| {
        AzureCredential::client_secret("tenant-1", "app", secret).endpoint(azure.endpoint(""))
    };
    let to = |stream, credential| Sentinel::new(azure.endpoint(""), "dcr-1", stream, credential);
    let secret = format!("{TOKEN}&");
    assert!(
        first_failure(&log, to("Custom-Sealog", with_secret(TOKEN)))
            .await
            .contains("invalid_client, AADSTS7000215")
    );
    assert!(
        first_failure(&log, to("Custom-Other", with_secret(&secret)))
            .await
            .contains("InvalidStream")
    );

    let sentinel = Arc::new(to("Custom-Sealog", with_secret(&secret)));
    assert_eq!((sent(&log, sentinel.clone()).await.shortened, azure.state().issued), (1, 2));
    azure.state().revoked = 2;
    log.append(
        Field::ALL
            .iter()
            .skip(7)
            .take(14)
            .fold(event(1202), |event, field| event.with(*field, "x")),
    )
    .await
    .unwrap();
    sent(&log, sentinel).await;
    let managed = AzureCredential::managed_identity(None).endpoint(azure.endpoint("/identity"));
    let sentinel = Arc::new(to("Custom-Sealog", managed));
    for number in [1203, 1204] {
        log.append(event(number)).await.unwrap();
        sent(&log, sentinel.clone()).await;
    }
    let azure = azure.state();
    let copy = lines_of(azure.rows.iter().rev().map(|row| &row["Line"]));
    let report = verify_text(&copy, trusting_key().unordered().partial());
    assert!(report.is_valid() && report.entries == 1204 && azure.issued == 5, "{report}");
    assert_eq!(copy.matches("\"parts_left_out\":true").count(), 1);
}

#[tokio::test]
async fn otlp_decodes_with_the_official_types() {
    let collector = StandIn::start(|(records, attempts): &mut (Vec<LogRecord>, u32), asked| {
        assert!(asked.head.uri == "/v1/logs" && asked.header("content-encoding") == "gzip");
        let mut plain = Vec::new();
        flate2::read::GzDecoder::new(&*asked.body).read_to_end(&mut plain).unwrap();
        let mut logs = ExportLogsServiceRequest::decode(&*plain).unwrap().resource_logs.remove(0);
        assert!(format!("{:?}", logs.resource).contains("shop"));
        *attempts += 1;
        let rejected_log_records = match attempts {
            1 => return (Status::SERVICE_UNAVAILABLE, Vec::new()),
            3 => return (Status::INTERNAL_SERVER_ERROR, Vec::new()),
            5 => 1,
            _ => 0,
        };
        records.extend(
            logs.scope_logs.remove(0).log_records.into_iter().skip(rejected_log_records as usize),
        );
        let partial_success = Some(ExportLogsPartialSuccess {
            rejected_log_records,
            error_message: "a warning".into(),
        });
        (Status::OK, ExportLogsServiceResponse { partial_success }.encode_to_vec())
    })
    .await;
    let (log, to) = (filled(0).await, || Otlp::new(collector.endpoint("")).service_name("shop"));
    let time: sealog::Timestamp = "2026-03-01T09:00:00.000001Z".parse().unwrap();
    log.append_batch(
        (1..)
            .zip([
                Severity::None,
                Severity::Low,
                Severity::Medium,
                Severity::High,
                Severity::Critical,
            ])
            .map(|(n, severity)| event(n).severity(severity).time(time)),
    )
    .await
    .unwrap();
    sent(&log, to()).await;
    for number in [6, 7] {
        log.append(event(number)).await.unwrap();
        assert_eq!(undelivered(&sent(&log, to()).await), [(6, number)]);
    }
    log.resend_undelivered("it").await.unwrap();
    assert!(sent(&log, to()).await.undelivered.is_empty());

    let (records, attempts) = &*collector.state();
    let numbers: Vec<_> = records.iter().take(5).map(|record| record.severity_number).collect();
    assert_eq!((&*numbers, *attempts), (&[9, 9, 13, 17, 21][..], 7));
    assert_eq!(
        (records[0].time_unix_nano, &*records[0].event_name),
        (1_772_355_600_000_001_000, "login")
    );
    let value = |key| {
        records[1]
            .attributes
            .iter()
            .find(|one| one.key == key)
            .unwrap()
            .value
            .clone()
            .unwrap()
            .value
            .unwrap()
    };
    assert_eq!(
        [value("sealog.seq"), value("sealog.actor_id")],
        [any_value::Value::IntValue(2), any_value::Value::StringValue("user-2".into())]
    );
    let body = |record: &LogRecord| match record.body.clone().unwrap().value.unwrap() {
        any_value::Value::StringValue(line) => line + "\n",
        other => panic!("{other:?}"),
    };
    let report =
        verify_text(records.iter().map(body).collect::<String>(), trusting_key().unordered());
    assert!(report.is_valid() && report.entries == 7, "{report}");
}
