//! Events that an application inserts into the outbox.

use serde_json::json;

use crate::database::{Database, on_both, wait_until};

on_both!(
    an_event_commits_or_rolls_back_with_its_transaction,
    a_bad_row_is_recorded_and_blocks_no_other,
    an_id_makes_a_retry_safe,
    status_shows_what_waits,
    a_drain_that_fails_loses_no_row,
    several_drains_record_each_row_once,
);

fn insert(db: &Database, event: &str) -> String {
    format!("INSERT INTO {} (event) VALUES ('{event}');", db.outbox())
}

fn an_event_commits_or_rolls_back_with_its_transaction(db: &Database) {
    db.run("append").ok();
    db.run("drain").refused("no outbox");
    assert!(db.run("status --json").json().get("outbox").is_none());
    for _ in 0..2 {
        db.shell.run(&format!("track init --store {}", db.store)).ok();
    }
    let refund = r#"{"action":"order.refund","actor":"ann","tenant":"acme","total":5,
        "time":"2026-01-02T03:04:05Z","details":{"password":"hunter2","outbox":"mine"}}"#;
    db.sql(&format!("BEGIN; {} ROLLBACK;", insert(db, r#"{"action":"undone"}"#)));
    db.sql(&format!("BEGIN; {} COMMIT;", insert(db, refund)));
    db.in_context(r#"{"actor":{"id":"bob"}}"#, &insert(db, r#"{"action":"b","source":"shop"}"#))
        .unwrap();
    assert_eq!(db.run("drain").ok(), "Recorded 2 rows of the outbox.\n");

    let [refund, other] = <[_; 2]>::try_from(db.entries("")).unwrap();
    let outbox =
        if db.is_postgres() { json!({ "role": db.sql("SELECT user") }) } else { json!({}) };
    let details =
        json!({ "total": 5, "password": "[redacted]", "outbox": outbox, "outbox_2": "mine" });
    assert_eq!(refund["data"]["details"], details);
    assert_eq!(refund["record"]["time"], "2026-01-02T03:04:05.000000Z");
    assert!(refund["record"]["origin"].as_str().unwrap().ends_with("/acme"));
    assert_eq!([&refund["actor"]["id"], &refund["record"]["source"]], ["ann", "sealog.outbox"]);
    assert_eq!([&other["actor"]["id"], &other["record"]["source"]], ["bob", "shop"]);
    assert_eq!(other["data"]["details"]["outbox"], outbox);
    db.run("verify --key k.pub").ok();
}

fn a_bad_row_is_recorded_and_blocks_no_other(db: &Database) {
    db.run("track init").ok();
    let deep = format!(r#"{{"action":"a","old":{}{}}}"#, "[".repeat(500), "]".repeat(500));
    let long = format!(r#"{{"action":"a","details":{{"text":"{}"}}}}"#, "long ".repeat(600_000));
    let bad = [
        r#"{"action":"login","password":"hunter2""#,
        r#"{"actor":"ann","token":"hunter2"}"#,
        r#"{"action":"sealog.prune","system":{"through":1}}"#,
        r#"{"action":"orders.insert","source":"sealog.track"}"#,
        r#"{"action":"a","action":"b"}"#,
        r#"{"action":"a","tenant":""}"#,
        r#"{"action":"a","severity":"huge"}"#,
        r#"{"action":"a","time":"noon"}"#,
        r#"{"action":["a"]}"#,
        "[]",
        "",
        &deep,
        &long,
    ];
    let odd = if db.is_postgres() { "(NULL), (chr(27))" } else { "(NULL), (x'ff00')" };
    let rows = bad.map(|event| insert(db, event)).concat() + &insert(db, r#"{"action":"good"}"#);
    db.sql(&format!("INSERT INTO {} (event) VALUES {odd}; {rows}", db.outbox()));

    let entries = db.entries("");
    let (good, invalid) = entries.split_last().unwrap();
    assert_eq!((&good["record"]["action"], invalid.len()), (&json!("good"), bad.len() + 2));
    for entry in invalid {
        assert_eq!(
            [&entry["record"]["action"], &entry["record"]["outcome"]],
            ["outbox.invalid", "error"]
        );
        assert!(entry["data"]["reason"].is_string() && entry["record"]["system"].is_null());
        assert!(
            !entry.to_string().contains("hunter2") && entry.to_string().len() < 20_000,
            "{entry}"
        );
    }
    assert_eq!(invalid[4]["data"]["details"]["text"], bad[2]);
    assert_eq!(invalid[invalid.len() - 1]["record"]["truncated"], json!(["details"]));
    assert_eq!(db.sql(&format!("SELECT count(*) FROM {}", db.outbox())), "0");
    db.run("verify --key k.pub").ok();
}

fn an_id_makes_a_retry_safe(db: &Database) {
    db.run("track init").ok();
    let pay = |total| insert(db, &format!(r#"{{"id":"p1","action":"pay","total":{total}}}"#));
    for _ in 0..2 {
        db.sql(&[pay(5), pay(5), pay(6)].concat());
        db.run("drain").ok();
    }
    let entries = db.entries("");
    let actions: Vec<_> = entries.iter().map(|entry| &entry["record"]["action"]).collect();
    assert_eq!(actions, ["pay", "outbox.invalid", "outbox.invalid"]);
    assert!(entries[2]["data"]["details"]["text"].as_str().unwrap().contains(r#""total":6"#));
}

fn status_shows_what_waits(db: &Database) {
    db.run("track init").ok();
    db.sql(&insert(db, r#"{"action":"a"}"#).repeat(2));
    let earlier = if db.is_postgres() { "interval '1 hour'" } else { "3600000000" };
    db.sql(&format!("UPDATE {} SET written = written - {earlier} WHERE id = 2", db.outbox()));
    let outbox = &db.run("status --json").json()["outbox"];
    assert_eq!(outbox["waiting"], 2);
    assert!((3600.0..7200.0).contains(&outbox["oldest_age_seconds"].as_f64().unwrap()), "{outbox}");
    assert!(db.run("status").ok().contains("2 rows wait for a drain; the oldest is 3"));
    db.run("drain").ok();
    assert!(db.run("status --json").json()["outbox"]["oldest"].is_null());
}

fn a_drain_that_fails_loses_no_row(db: &Database) {
    db.run("track init").ok();
    db.sql(&insert(db, r#"{"action":"first"}"#));
    db.run("drain").ok();
    db.sql(&insert(db, r#"{"action":"second"}"#));
    db.shell.run(&format!("drain --store {}", db.store)).refused("--signing-key");
    let (refuse, allow) = match db.is_postgres() {
        true => (
            "ALTER TABLE sealog.sealog_ids ADD CONSTRAINT broken CHECK (false) NOT VALID",
            "ALTER TABLE sealog.sealog_ids DROP CONSTRAINT broken",
        ),
        false => (
            "CREATE TRIGGER broken BEFORE INSERT ON sealog_entries BEGIN SELECT RAISE(FAIL, 'no'); END",
            "DROP TRIGGER broken",
        ),
    };
    db.sql(refuse);
    assert_eq!(db.run("drain").code, 2);
    db.sql(allow);
    assert_eq!(db.entries("--action second").len(), 1);
}

fn several_drains_record_each_row_once(db: &Database) {
    db.run("track init").ok();
    db.shell.write("fast.toml", "drain = { every = \"5ms\" }");
    let drains = [(); 2].map(|()| db.command("drain --follow --config fast.toml").spawn().unwrap());
    let event = |number| insert(db, &format!(r#"{{"action":"a","resource_id":"{number}"}}"#));
    db.sql(&(0..200).map(event).collect::<String>());
    wait_until("the outbox is empty", || {
        db.sql(&format!("SELECT count(*) FROM {}", db.outbox())) == "0"
    });
    for mut drain in drains {
        drain.kill().and_then(|()| drain.wait()).unwrap();
    }
    let number = |entry: &serde_json::Value| entry["data"]["resource_id"].as_str().unwrap().parse();
    assert!(db.entries("").iter().map(number).eq((0..200).map(Ok::<u32, _>)));
    db.run("verify --key k.pub").ok();
}
