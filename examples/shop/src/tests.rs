use sealog::{AuditLog, Field, Outcome, PublicKey, Query, SqliteStore, Verify};
use sealog_testkit::Assertions;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::oneshot,
};

#[tokio::test]
async fn what_customers_do_is_audited_forwarded_and_verifies() {
    let (folder, listener) =
        (tempfile::tempdir().unwrap(), TcpListener::bind("127.0.0.1:0").await.unwrap());
    let (address, (stop, stopped)) = (listener.local_addr().unwrap(), oneshot::channel());
    let ask = async |request: &str, token: &str, body: &str| {
        let (mut connection, mut reply) =
            (TcpStream::connect(address).await.unwrap(), String::new());
        let head = format!(
            "Host: shop\r\nConnection: close\r\nAuthorization: Bearer {token}\r\nContent-Type: application/json"
        );
        let request =
            format!("{request} HTTP/1.1\r\n{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len());
        connection.write_all(request.as_bytes()).await.unwrap();
        connection.read_to_string(&mut reply).await.unwrap();
        (reply[9..12].parse::<u16>().unwrap(), reply.split_once("\r\n\r\n").unwrap().1.to_owned())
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
