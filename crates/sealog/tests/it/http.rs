//! The middleware.

use std::{
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering::Relaxed},
    },
    time::Duration,
};

use axum::{
    Router,
    body::Body,
    extract::{ConnectInfo, Path, State},
    http::{Request, StatusCode, header::FORWARDED, request::Builder},
    routing::any,
};
use sealog::{AuditLayer, AuditLog, Context, Entry, Event, Field, Outcome, Query, RingStore};
use sealog_testkit::{Assertions, FaultyStore, test_log};
use tokio::{
    io::AsyncWriteExt,
    net::{TcpListener, TcpStream},
};
use tower::ServiceExt;

use crate::fixtures::until;

async fn act(State(log): State<AuditLog>, audit: Context, Path(how): Path<String>) -> StatusCode {
    for _ in 0..3 {
        tokio::task::yield_now().await;
    }
    audit.amend(|event| event.details(serde_json::json!({ "own": 1 })));
    log.append(Event::new("acted").summary(&how)).await.unwrap();
    if how == "hang" {
        std::future::pending::<()>().await;
    }
    StatusCode::from_u16(how.parse().unwrap()).unwrap()
}

fn app(log: &AuditLog, layer: AuditLayer) -> Router {
    let layer = layer.skip("/health").identify(|request, audit| {
        if let Some(user) = request.headers.get("x-user") {
            let user = String::from_utf8_lossy(user.as_bytes());
            audit.actor(&user).tenant(&user);
        }
    });
    let open = any(async || ());
    let routes = Router::new().route("/act/{how}", any(act)).route("/health", open.clone());
    Router::new()
        .nest("/v1", Router::new().route("/reset/{token}/{id}", open))
        .merge(routes)
        .layer(layer)
        .with_state(log.clone())
}

async fn ask(app: &Router, request: Builder) -> u16 {
    let peer = ConnectInfo("[::ffff:10.0.0.1]:5000".parse::<SocketAddr>().unwrap());
    app.clone()
        .oneshot(request.extension(peer).body(Body::empty()).unwrap())
        .await
        .unwrap()
        .status()
        .into()
}

async fn last(log: &AuditLog) -> Entry {
    log.assert_one(Query::new().source("http").descending().limit(1)).await
}

#[tokio::test]
async fn each_request_has_one_entry_whatever_the_client_sends() {
    let log = test_log().await;
    let app = app(&log, AuditLayer::new(log.clone()));
    for (status, outcome) in [
        (204, Outcome::Success),
        (403, Outcome::Denied),
        (404, Outcome::Failure),
        (500, Outcome::Error),
    ] {
        assert_eq!(
            ask(&app, Request::post(format!("/act/{status}")).header("x-request-id", "same")).await,
            status
        );
        let entry = last(&log).await;
        assert_eq!((entry.action(), entry.outcome()), ("POST /act/{how}", Some(outcome)));
        assert!(
            entry
                .get(Field::Details)
                .unwrap()
                .ends_with(&format!(r#""path":"/act/{status}","status":{status}}},"own":1}}"#))
        );
    }
    ask(&app, Request::get("/health")).await;
    assert_eq!(
        (
            log.count(Query::new()).await.unwrap(),
            log.count(Query::new().correlation_id("same")).await.unwrap()
        ),
        (8, 8)
    );

    let trace = "4bf92f3577b34da6a3ce929d0e0e4736";
    for (version, taken) in [("00", trace), ("ff", "other")] {
        let request =
            Request::get("/v1/reset/CANARY/7?apiKey=CANARY").header("x-request-id", "other");
        ask(&app, request.header("traceparent", format!("{version}-{trace}-00f067aa0ba902b7-01")))
            .await;
        let entry = last(&log).await;
        assert_eq!(entry.get(Field::CorrelationId), Some(taken));
        assert!(entry.as_line().contains("/v1/reset/[redacted]/7?apiKey=[redacted]"), "{entry:?}");
    }
    let request = Request::builder().method("ANN-SMITH").uri(format!("/{}", "p".repeat(20_000)));
    let request = request
        .header("user-agent", "é".repeat(8192).into_bytes())
        .header("x-request-id", &b"\xff\xfe"[..]);
    assert_eq!(ask(&app, request.header("x-user", "u".repeat(5000))).await, 404);
    let entry = log.assert_one(Query::new().action("OTHER (no route)")).await;
    assert_eq!(
        (entry.truncated(), entry.actor().unwrap().len()),
        (&["tenant", "actor.user_agent", "details"].map(String::from)[..], 5000)
    );
}

#[tokio::test]
async fn forwarding_headers_count_only_from_configured_proxies() {
    let log = test_log().await;
    let trusting = || AuditLayer::new(log.clone()).trust_proxy("10.0.0.0/8").unwrap();
    let [direct, proxied, standard] =
        [AuditLayer::new(log.clone()), trusting(), trusting().forwarding_header(FORWARDED)]
            .map(|layer| app(&log, layer));
    for (app, header, value, address) in [
        (&direct, "x-forwarded-for", "203.0.113.9", "10.0.0.1"),
        (&proxied, "x-forwarded-for", "203.0.113.9:4711", "203.0.113.9"),
        (&proxied, "x-forwarded-for", "[2001:db8::1]:80", "2001:db8::1"),
        (&proxied, "x-forwarded-for", "203.0.113.9, unknown", "10.0.0.1"),
        (&proxied, "x-forwarded-for", "é, 198.51.100.1, 2001:db8::2, 10.9.9.9", "2001:db8::2"),
        (&proxied, "forwarded", "for=203.0.113.9", "10.0.0.1"),
        (
            &standard,
            "forwarded",
            "for=198.51.100.1, proto=https;For=\"[2001:db8::1]:_x\"",
            "2001:db8::1",
        ),
    ] {
        ask(app, Request::get("/").header(header, value.as_bytes())).await;
        assert_eq!(last(&log).await.get(Field::Ip), Some(address), "{value}");
    }
}

#[tokio::test]
async fn interleaved_requests_keep_their_own_actor_and_tenant() {
    let log = test_log().await;
    let (app, of) = (app(&log, AuditLayer::new(log.clone())), |user, status| {
        Request::get(format!("/act/{status}")).header("x-user", user)
    });
    tokio::join!(
        ask(&app, of("ann", 201)),
        ask(&app, Request::get("/act/202")),
        ask(&app, of("bo", 203))
    );
    log.append(Event::new("acted").summary("outside")).await.unwrap();
    let entries = log.query(Query::new().action("acted")).into_vec().await.unwrap();
    let found: Vec<_> = entries
        .iter()
        .map(|entry| (entry.tenant(), entry.actor(), entry.get(Field::Summary).unwrap()))
        .collect();
    assert_eq!(
        found,
        [
            ("ann", Some("ann"), "201"),
            ("bo", Some("bo"), "203"),
            ("default", None, "202"),
            ("default", None, "outside")
        ]
    );
}

#[tokio::test]
async fn hang_up_and_panic_are_recorded() {
    let (log, listener) = (test_log().await, TcpListener::bind("127.0.0.1:0").await.unwrap());
    let address = listener.local_addr().unwrap();
    tokio::spawn(axum::serve(listener, app(&log, AuditLayer::new(log.clone()))).into_future());
    for (done, (how, outcome)) in (1..).zip([("hang", Outcome::Pending), ("panic", Outcome::Error)])
    {
        let mut client = TcpStream::connect(address).await.unwrap();
        client
            .write_all(format!("GET /act/{how} HTTP/1.1\r\nHost: x\r\n\r\n").as_bytes())
            .await
            .unwrap();
        until(async || log.count(Query::new().action("acted")).await.unwrap() == done).await;
        drop(client);
        until(async || log.count(Query::new().source("http")).await.unwrap() == done).await;
        assert_eq!(last(&log).await.outcome(), Some(outcome));
    }
}

#[tokio::test]
async fn log_that_is_down_fails_requests_or_is_reported() {
    for goes_on in [false, true] {
        let (store, [handled, reported]) =
            (FaultyStore::new(RingStore::new()), [(); 2].map(|()| Arc::new(AtomicU32::new(0))));
        let (handling, reporting) = (handled.clone(), reported.clone());
        let log = AuditLog::builder(store.clone())
            .on_unwritten(move |_| _ = reporting.fetch_add(1, Relaxed))
            .open()
            .await
            .unwrap();
        let layer = AuditLayer::new(log.clone());
        let layer = if goes_on { layer.go_on_when_log_is_down() } else { layer };
        let routes =
            Router::new().route("/", any(async move || _ = handling.fetch_add(1, Relaxed)));
        let app = routes.clone().layer(layer.clone());
        store.fail_commits(4);
        let mut statuses = Vec::new();
        for _ in 0..4 {
            statuses.push(ask(&app, Request::get("/")).await);
        }
        let expected = if goes_on { ([200; 4], 4) } else { ([503, 503, 503, 200], 2) };
        assert_eq!(
            (&*statuses, handled.load(Relaxed), reported.load(Relaxed)),
            (&expected.0[..], expected.1, 2)
        );

        // One that is only slow gets its entry later, once.
        store.pause(true);
        let status =
            ask(&routes.layer(layer.timeout(Duration::from_millis(20))), Request::get("/")).await;
        store.pause(false);
        log.assert_actions(Query::new(), &["GET /"; 3]).await;
        assert_eq!(status, if goes_on { 200 } else { 503 });
    }
}
