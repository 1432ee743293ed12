//! The HTTP destinations, against real peers, or stand-ins that enforce the documented limits.

mod elasticsearch;
mod otlp;
mod sentinel;
mod splunk;
mod webhook;

use std::sync::Arc;

use axum::http::StatusCode as Status;
use sealog::{AuditLog, Event, ProblemKind, Settings, forward::*};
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

/// The destination that the settings make of this `to`.
async fn configured(to: &str) -> sealog::Result<Destination> {
    let mut table = sealog::config::ForwardTable::default();
    table.to = to.into();
    Settings::default().destination(&table).await
}

fn undelivered(status: &DestinationStatus) -> Vec<(u64, u64)> {
    status.undelivered.iter().map(|run| (run.from, run.to)).collect()
}

fn lines_of<'a>(lines: impl IntoIterator<Item = &'a Value>) -> String {
    lines.into_iter().map(|line| format!("{}\n", line.as_str().unwrap())).collect()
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

#[tokio::test]
async fn receiver_that_takes_only_small_requests_is_not_asked_twice_for_each() {
    let receiver = StandIn::start(|(copy, rejections): &mut (String, u32), asked| {
        if asked.text().lines().count() > 1 {
            *rejections += 1;
            return Status::BAD_REQUEST;
        }
        *copy += asked.text();
        Status::OK
    })
    .await;
    let (log, to) = (filled(200).await, Arc::new(Webhook::new(receiver.endpoint(""))));
    for number in 201..=220 {
        log.append(event(number)).await.unwrap();
        assert!(sent(&log, to.clone()).await.undelivered.is_empty());
    }
    let (copy, rejections) = &*receiver.state();
    let report = verify_text(copy, trusting_key());
    assert!(report.is_valid() && report.entries == 220, "{report}");
    assert!(*rejections <= 10, "{rejections}");
}

#[tokio::test]
async fn option_is_checked_and_does_not_change_the_name() {
    let name = async |to| configured(to).await.unwrap().name().to_owned();
    for (plain, with_option) in [
        ("http://127.0.0.1:9/in?k=1", "http://127.0.0.1:9/in?k=1#format=json"),
        ("otlp+http://127.0.0.1:9", "otlp+http://127.0.0.1:9#time=sent"),
        ("syslog+tcp://127.0.0.1:9", "syslog+tcp://127.0.0.1:9#framing=newline"),
    ] {
        assert_eq!(name(plain).await, name(with_option).await);
    }
    assert!(name("file:copy#a=b").await.ends_with("copy#a=b"));
    for (to, cause) in [
        ("http://127.0.0.1:9#format=CANARY", "only format=ndjson or json"),
        ("otlp+http://127.0.0.1:9#format=json", "only time=event or sent"),
        ("syslog+udp://127.0.0.1:9#framing=newline", "takes no option"),
        ("stdout:x", "none of the forms"),
        ("file", "none of the forms"),
    ] {
        let refusal = configured(to).await.unwrap_err().to_string();
        assert!(refusal.contains(cause) && !refusal.contains("CANARY"), "{refusal}");
    }
}
