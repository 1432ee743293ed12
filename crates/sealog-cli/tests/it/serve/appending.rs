//! `POST /v1/events`.

use super::*;

#[test]
fn one_event_an_array_and_ndjson_get_receipts_that_outlast_a_kill() {
    // Even where the application's own appends return before they are durable.
    let shell = shell();
    shell.write("sealog.toml", "[batching]\nmax_events = 1000\nmax_wait = \"1h\"\n");
    let served = Served::start(&shell, &format!("{SIGNED} --config sealog.toml"));
    let mut receipts = Vec::new();
    for body in [
        r#"{"action":"a"}"#,
        "\u{feff}[{\"action\":\"b\",\"tenant\":\"x/y\"},\r\n {\"action\":\"c\"}]",
        "{\"action\":\"d\"}\n\n{\"action\":\"e\",\"id\":\"own\"}\n",
        "[]",
    ] {
        receipts
            .extend(served.admin().post(body).json(201)["receipts"].as_array().unwrap().clone());
    }
    drop(served);
    let stored = shell.entries("--order oldest").into_iter().map(|entry| {
        let (record, is_other) = (&entry["record"], entry["record"]["action"] == "b");
        let tenant = if is_other { "x/y" } else { "default" };
        json!({ "id": record["id"], "tenant": tenant, "seq": record["seq"], "hash": entry["hash"], "duplicate": false })
    });
    let stored: Vec<_> = stored.collect();
    assert!(
        stored.len() == 5 && receipts.len() == 5 && receipts.iter().all(|one| stored.contains(one))
    );
    shell.run("verify --key k.pub").ok();
}

#[test]
fn an_event_is_read_as_the_command_reads_it() {
    let event = r#"{"Action":"login","id":7,"timestamp":1767225600,"severity":"WARN","actor":{"id":"ann","ip":"::1"},
        "password":"hunter2","big":12345678901234567890,"details":{"a":1}}"#;
    let shell = shell();
    let served = Served::start(&shell, SIGNED);
    served.admin().post(event).json(201);
    let again = shell.pipe(event, "append --signing-key k").ok();
    assert!(again.contains("1 was already in the log"), "{again}");
    let entry = &shell.entries("")[0];
    assert_eq!(entry["record"]["time"], "2026-01-01T00:00:00.000000Z");
    let details = json!({ "a": 1, "big": "12345678901234567890", "password": "[redacted]", "severity": "WARN" });
    assert_eq!(entry["data"]["details"], details);
}

#[test]
fn a_repeated_id_is_a_duplicate_or_a_conflict() {
    let shell = shell();
    let served = Served::start(&shell, SIGNED);
    let (client, event) = (served.admin(), json!({ "action": "pay", "id": "e1" }));
    let mut first = client.post(&event).json(201);
    first["receipts"][0]["duplicate"] = true.into();
    assert_eq!(client.post(&event).json(201), first);
    client
        .post(json!([{ "action": "new" }, { "action": "refund", "id": "e1" }]))
        .refused(409, "e1");
    assert_eq!(client.count(""), 1);
}

#[test]
fn a_bad_request_names_the_event_and_writes_nothing() {
    let shell = shell();
    let served = Served::start(&shell, SIGNED);
    let client = served.admin();
    let deep = format!(r#"{{"action":"a","old":{}{}}}"#, "[".repeat(5000), "]".repeat(5000));
    let large = json!({ "action": "a", "new": "x".repeat(2 << 20) }).to_string();
    for (bad, cause) in [
        (r#"{"actor":"ann"}"#, "event 2: the event has no action"),
        (
            r#"{"action":"sealog.erase"}"#,
            "event 2: action \"sealog.erase\" has the reserved prefix",
        ),
        (r#"{"action":"a","time":"2026-01-01 10:00"}"#, "has no zone"),
        (r#"{"action":"a","action":"b"}"#, "event 2"),
        (r#"{"action":"a""#, "event 2"),
        (r#"[{"action":"a"}"#, "cut short"),
        ("17", "must be a JSON object"),
        (&deep, "event 2"),
        (&large, "the limit is 1048576"),
    ] {
        let reply = client.post(format!("{{\"action\":\"good\"}}\n{bad}"));
        reply.refused(400, cause);
        assert!(!reply.text.contains("--"), "it names a flag: {}", reply.text);
    }
    client.post(" \n").refused(400, "the body is empty");
    let packed = client.send("POST", "/v1/events", &[("content-encoding", "gzip")], "{}");
    Reply::from(packed.unwrap()).refused(415, "uncompressed");
    // The client goes away in mid-body, after a whole event.
    let mut socket =
        client.raw("POST /v1/events", "Content-Length: 99\r\n\r\n{\"action\":\"a\"}\n");
    socket.shutdown(std::net::Shutdown::Write).unwrap();
    assert_eq!(status_of(&mut socket), 400);
    assert_eq!(client.count(""), 0);
}
