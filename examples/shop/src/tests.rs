use std::{net::SocketAddr, time::Duration};

use sealog::{AuditLog, Field, Outcome, PublicKey, Query, SqliteStore, Verify};
use sealog_testkit::Assertions;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::oneshot,
    time::timeout,
};

const DEADLINE: Duration = Duration::from_secs(60);

/// Gives the status, and the whole reply.
async fn send(address: SocketAddr, request: &str, headers: &str, body: &str) -> (u16, String) {
    let (mut connection, mut reply) = (TcpStream::connect(address).await.unwrap(), String::new());
    let head = format!("Host: shop\r\nConnection: close\r\nContent-Length: {}", body.len());
    let request = format!("{request} HTTP/1.1\r\n{head}\r\n{headers}\r\n\r\n{body}");
    connection.write_all(request.as_bytes()).await.unwrap();
    timeout(DEADLINE, connection.read_to_string(&mut reply)).await.unwrap().unwrap();
    (reply[9..12].parse().unwrap(), reply)
}

#[tokio::test]
async fn each_customer_sees_only_its_own_audit_log() {
    let (folder, listener) =
        (tempfile::tempdir().unwrap(), TcpListener::bind("127.0.0.1:0").await.unwrap());
    let (address, (stop, stopped)) = (listener.local_addr().unwrap(), oneshot::channel());
    let customers = async {
        let log_in = async |user| {
            let form = "Content-Type: application/x-www-form-urlencoded";
            let (_, reply) =
                send(address, "POST /", form, &format!("user={user}&password={user}-demo")).await;
            format!(
                "Cookie: a=b; {}",
                reply.split_once("set-cookie: ").unwrap().1.split_once(';').unwrap().0
            )
        };
        let (ann, bo) = (log_in("ann").await, log_in("bo").await);
        for (cookie, own, other) in [(&ann, "/acme", "birch"), (&bo, "/birch", "acme")] {
            let (status, page) =
                send(address, "GET /audit/v1/entries?proofs=true", cookie, "").await;
            assert!(status == 200 && page.contains(own) && !page.contains(other), "{page}");
            assert!(page.contains("auth.login") && page.contains("audit.query"), "{page}");
        }
        let forged = format!("{ann}\r\nOrigin: https://other.test");
        for (request, headers, status, text) in [
            ("GET /audit", "Accept: */*", 200, "\"./audit/viewer/"),
            ("GET /audit/", "Accept: */*", 200, "\"./viewer/"),
            ("GET /audit/viewer/sealog-viewer.js", "Accept: */*", 200, "text/javascript"),
            ("GET /audit/v1/entries", "Cookie: shop=stolen", 401, "not logged in"),
            ("POST /audit/v1/events", &ann, 403, "scope"),
            ("POST /audit/v1/events", &forged, 403, "another site"),
        ] {
            let (found, reply) = send(address, request, headers, "").await;
            assert!(found == status && reply.contains(text), "{request}: {reply}");
        }
        // An open stream must not keep the shop from stopping.
        let mut stream = TcpStream::connect(address).await.unwrap();
        let request = format!("GET /audit/v1/stream HTTP/1.1\r\nHost: shop\r\n{ann}\r\n\r\n");
        stream.write_all(request.as_bytes()).await.unwrap();
        stream.read_u8().await.unwrap();
        stop.send(()).unwrap();
        stream
    };
    let served = super::serve(folder.path(), listener, async { stopped.await.unwrap() });
    timeout(DEADLINE, async { tokio::join!(served, customers) }).await.unwrap().0.unwrap();
}

#[tokio::test]
async fn what_customers_do_is_audited_forwarded_and_verifies() {
    let (folder, listener) =
        (tempfile::tempdir().unwrap(), TcpListener::bind("127.0.0.1:0").await.unwrap());
    let (address, (stop, stopped)) = (listener.local_addr().unwrap(), oneshot::channel());
    let ask = async |request: &str, token: &str, body: &str| {
        let head = format!("Authorization: Bearer {token}\r\nContent-Type: application/json");
        let (status, reply) = send(address, request, &head, body).await;
        (status, reply.split_once("\r\n\r\n").unwrap().1.to_owned())
    };
    let customers = async {
        let log_in = async |user, password| {
            ask("POST /login", "", &format!(r#"{{"user":"{user}","password":"{password}"}}"#)).await
        };
        assert_eq!(log_in("ann", "guess").await.0, 401);
        let (ann, bo) = (log_in("ann", "ann-demo").await.1, log_in("bo", "bo-demo").await.1);
        let order = |quantity| {
            format!(r#"{{"item":"tea","quantity":{quantity},"address":"{quantity} Elm Street"}}"#)
        };
        for (request, token, body, status) in [
            ("GET /health", "", String::new(), 200),
            ("POST /orders", "stolen", order(2), 401),
            ("POST /orders", &ann, order(2), 200),
            ("PATCH /orders/1", &ann, order(2), 200),
            ("PATCH /orders/1", &ann, order(3), 200),
            ("DELETE /orders/1", &bo, String::new(), 403),
            ("DELETE /orders/1", &ann, String::new(), 200),
        ] {
            assert_eq!(ask(request, token, &body).await.0, status, "{request}");
        }
        stop.send(()).unwrap();
        ann
    };
    let (served, token) = tokio::join!(
        super::serve(folder.path(), listener, async { stopped.await.unwrap() }),
        customers
    );
    served.unwrap();

    let store = SqliteStore::open_read_only(folder.path().join("shop.db")).await.unwrap();
    let (log, of) = (AuditLog::builder(store).open_read_only().await.unwrap(), |tenant| {
        Query::new().tenant(tenant)
    });
    log.assert_actions(of("default"), &["auth.login", "POST /login", "POST /orders"]).await;
    log.assert_actions(
        of("birch").outcome(Outcome::Denied),
        &["permission.denied", "DELETE /orders/{id}"],
    )
    .await;
    let changes = [
        "order.created",
        "PATCH /orders/{id}",
        "order.updated",
        "PATCH /orders/{id}",
        "order.deleted",
        "DELETE /orders/{id}",
    ];
    log.assert_actions(of("acme").actor("ann").resource_id("1"), &changes).await;
    let updated = log.assert_one(Query::new().action("order.updated")).await;
    assert_eq!(updated.get(Field::New), Some(r#"{"address":"[redacted]","quantity":3}"#));
    assert_eq!(updated.get(Field::Ip), Some("127.0.0.1"));
    let together = Query::new().correlation_id(updated.get(Field::CorrelationId).unwrap());
    log.assert_actions(together, &changes[2..4]).await;
    for secret in [&token, "ann-demo", "Elm Street"] {
        log.assert_nowhere(secret).await;
    }
    let key: PublicKey =
        std::fs::read_to_string(folder.path().join("audit.key.pub")).unwrap().parse().unwrap();
    log.assert_valid(Verify::new().key(key.clone())).await;
    let copy =
        sealog::verify_file(folder.path().join("audit.ndjson"), Verify::new().key(key)).unwrap();
    assert!(copy.is_valid() && copy.entries == 16, "{copy}");
}
