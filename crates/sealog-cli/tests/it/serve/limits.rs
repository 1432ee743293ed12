//! Requests past a limit, and slow clients.

use super::*;

#[test]
fn a_body_past_the_limit_is_refused_without_being_read() {
    let shell = shell();
    let served = Served::start(&shell, &format!("{SIGNED} --max-body-size 256KiB"));
    let client = served.admin();
    assert_eq!(
        status_of(&mut client.raw("POST /v1/events", "Content-Length: 262145\r\n\r\n")),
        413
    );
    let chunk = format!("Transfer-Encoding: chunked\r\n\r\n40001\r\n{}\r\n", " ".repeat(0x40001));
    assert_eq!(status_of(&mut client.raw("POST /v1/events", &chunk)), 413);
    client.post("{\"action\":\"a\"}\n".repeat(10_001)).refused(413, "at most 10000 events");
    assert_eq!(client.count(""), 0);
}

#[test]
fn a_request_that_never_ends_is_given_up() {
    let shell = shell();
    let served = Served::start(&shell, &format!("{SIGNED} --max-request-time 1s"));
    let mut without_body = served.admin().raw("POST /v1/events", "Content-Length: 9\r\n\r\n{");
    let mut without_headers = served.admin().raw("GET /v1/count", "");
    assert_eq!(status_of(&mut without_body), 503);
    without_headers.read_to_end(&mut Vec::new()).unwrap();
}

#[test]
fn stalled_readers_fill_only_their_own_limits() {
    let shell = shell();
    // More than the sockets' buffers hold.
    let large = json!({ "action": "a", "new": "x".repeat(500_000) }).to_string() + "\n";
    shell.pipe(large.repeat(60), "append --signing-key k --no-redact").ok();
    let served = Served::start(&shell, &format!("{SIGNED} --max-exports 1 --max-streams 1"));
    let client = served.admin();
    let mut stalled =
        ["export", "stream"].map(|route| client.raw(&format!("GET /v1/{route}"), "\r\n"));
    assert_eq!(stalled.each_mut().map(status_of), [200, 200]);
    client.get("/v1/export").refused(503, "too many exports");
    client.get("/v1/stream").refused(503, "too many streams");
    client.post(r#"{"action":"b"}"#).json(201);
    assert_eq!(client.count("action:b"), 1);
    drop(stalled);
    for path in ["/v1/export?q=action:b", "/v1/stream"] {
        wait_until(|| client.send("GET", path, &[], "").unwrap().status() == 200);
    }
    // A page stops at 16 MiB, and says where to go on.
    let page = client.get("/v1/entries").json(200);
    assert!(ids(&page["entries"]).len() == 35 && page["next"].is_string());
}

#[test]
fn a_locked_store_is_a_503_that_does_not_name_the_file() {
    let shell = shell();
    let served = Served::start(&shell, &format!("{SIGNED} --max-request-time 2s"));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async {
        use sealog::sqlx::{Connection, SqliteConnection};
        let mut other =
            SqliteConnection::connect(shell.path("audit.db").to_str().unwrap()).await.unwrap();
        let _lock = other.begin_with("BEGIN IMMEDIATE").await.unwrap();
        let reply = served.admin().post(r#"{"action":"a","id":"e1"}"#);
        reply.refused(503, "safe to send again");
        assert!(!reply.text.contains("audit.db"));
    });
    wait_until(|| served.admin().post(r#"{"action":"a","id":"e1"}"#).status == 201);
    assert_eq!(shell.count(""), 1);
}
