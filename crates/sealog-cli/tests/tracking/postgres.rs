//! Values, sessions and statements that are particular to Postgres.

use sealog::tokio_postgres::{self, NoTls};
use serde_json::json;
use xtask::Cluster;

use crate::{
    database::{Database, block_on, psql},
    shell::Shell,
    tables::ORDERS,
};

#[test]
fn every_value_is_exact_or_marked_as_cut() {
    let Some(db) = Database::postgres() else { return };
    let columns = [
        ("json", r#"'{"a":"\u0000"}'"#, json!({ "a": "\0" })),
        ("json", "'[1e999999]'", json!(["1e999999"])),
        ("json", r#"'{"a":1,"a":2}'"#, json!(r#"{"a":1,"a":2}"#)),
        (
            "jsonb",
            "(repeat('[', 64) || repeat(']', 64))::jsonb",
            json!("[".repeat(64) + &"]".repeat(64)),
        ),
        ("bigint", "9007199254740993", json!("9007199254740993")),
        (
            "numeric",
            "123456789012345678901234567890.123",
            json!("123456789012345678901234567890.123"),
        ),
        ("numeric", "'NaN'", json!("NaN")),
        ("price", "19.5", json!(19.5)),
        ("float8", "'-Infinity'", json!("-Infinity")),
        ("bytea", r"'\x00ff'", json!(r"\x00ff")),
        ("text[]", r#"ARRAY['a"b', NULL, 'c,d']"#, json!(r#"{"a\"b",NULL,"c,d"}"#)),
        ("mood", "'ok'", json!("ok")),
        ("pair", "ROW(NULL, NULL)", json!("(,)")),
        ("boolean", "false", json!(false)),
        ("text", "''", json!("")),
        ("text", r#"E'("\\\n,)'"#, json!("(\"\\\n,)")),
        ("text", "NULL", json!(null)),
        ("point", "'(1,2)'", json!("(1,2)")),
        ("xml", "'<a/>'", json!("<a/>")),
    ];
    let declared: String =
        columns.iter().enumerate().map(|(at, (kind, ..))| format!(", c{at} {kind}")).collect();
    let values: String = columns.iter().map(|(_, value, _)| format!(", {value}")).collect();
    db.track(
        &format!(
            "CREATE TYPE mood AS ENUM ('ok'); CREATE TYPE pair AS (a int, b int); CREATE DOMAIN price AS numeric;
             CREATE TABLE t (id int PRIMARY KEY, big text{declared})"
        ),
        "t",
    );
    // A long value sends the whole row the slow way, which must record the others alike.
    db.sql(&format!("INSERT INTO t VALUES (1, 'short'{values}), (2, repeat('é', 200000){values})"));
    db.sql("UPDATE t SET big = 'short', c7 = 19.50 WHERE id = 2");
    db.passes();
    let inserts = db.entries("--action t.insert");
    for (at, (_, value, expected)) in columns.iter().enumerate() {
        let found = [0, 1].map(|row| &inserts[row]["data"]["new"][format!("c{at}")]);
        assert_eq!(found, [expected; 2], "{value}");
    }
    assert_eq!(inserts[1]["data"]["new"]["big"]["bytes"], 400_000);
    assert_eq!(inserts[1]["record"]["truncated"], json!(["new"]));
    assert!(db.changes()[2].ends_with(r#""c7":"19.5"} {"big":"short","c7":"19.50"}"#));
}

#[test]
fn a_table_may_have_300_columns_and_a_value_100_mb() {
    let Some(db) = Database::postgres() else { return };
    let columns: String =
        (1..300).map(|number| format!(", c{number} text DEFAULT {number}")).collect();
    db.track(&format!("CREATE TABLE t (id int PRIMARY KEY{columns})"), "t");
    db.sql("INSERT INTO t VALUES (1); UPDATE t SET c299 = repeat('x', 100000000);");
    assert_eq!(db.entries("--action t.insert")[0]["data"]["new"].as_object().unwrap().len(), 300);
    let new = json!({ "c299": { "bytes": 100_000_000, "cut": "x".repeat(256) } });
    assert_eq!(db.entries("--action t.update")[0]["data"]["new"], new);
    db.expect(0, &[]);
    db.behind_triggers("t", "UPDATE t SET c299 = repeat('x', 99999999) || 'y'");
    db.expect(1, &["t row_changed 1"]);
}

#[test]
fn a_sessions_settings_do_not_change_an_entry() {
    let Some(db) = Database::postgres() else { return };
    let schema = "CREATE TABLE t (id int PRIMARY KEY, at timestamptz, d date[], b bytea, i interval, c regclass);
        CREATE TABLE f (id int PRIMARY KEY, x float8);";
    let settings = "TimeZone = 'Asia/Tokyo'; bytea_output = 'escape'; IntervalStyle = 'iso_8601'; \
        extra_float_digits = -5; DateStyle = 'German'; search_path = public, pg_catalog; \
        quote_all_identifiers = on; standard_conforming_strings = off";
    let set =
        |how: &str| settings.split(';').map(|one| format!("{how} {one};")).collect::<String>();
    db.track(schema, "t f");
    let insert = |id| {
        format!(
            "INSERT INTO t VALUES ({id}, '2026-01-02 03:04Z', '{{2026-01-02}}', 'a', '1 day', 'f');
             INSERT INTO f VALUES ({id}, 0.1::float8 + 0.2::float8);"
        )
    };
    db.sql(&[insert(1), set("SET"), insert(2)].concat());
    let changes = db.changes();
    assert_eq!(
        changes[0].replace(r#""id":1"#, r#""id":2"#).replace(" 1 null", " 2 null"),
        changes[2]
    );
    assert!(changes[0].contains("2026-01-02 03:04:00+00"), "{changes:?}");
    assert_eq!(changes[3], r#"f.insert 2 null {"id":2,"x":0.30000000000000004}"#);
    db.sql(&set(&format!("ALTER DATABASE {} SET", db.name.as_ref().unwrap())));
    db.passes();
    db.run("track add t f").ok();
    db.sql("DELETE FROM t; DELETE FROM f;");
    db.passes();
}

#[test]
fn a_writers_search_path_does_not_reach_into_a_trigger() {
    let Some(db) = Database::postgres() else { return };
    db.track(&format!("{ORDERS} CREATE TABLE m (id int PRIMARY KEY, token text);"), "orders m");
    db.sql(
        "CREATE SCHEMA own; SET search_path = own, pg_catalog, public;
         CREATE FUNCTION yes(text, text) RETURNS boolean LANGUAGE sql AS 'SELECT true';
         CREATE FUNCTION no(int, int) RETURNS boolean LANGUAGE sql AS 'SELECT NULL::boolean';
         CREATE FUNCTION octet_length(text) RETURNS int LANGUAGE sql AS 'SELECT 0';
         CREATE FUNCTION sha256(bytea) RETURNS bytea LANGUAGE sql AS 'SELECT $1';
         CREATE OPERATOR = (FUNCTION = yes, LEFTARG = text, RIGHTARG = text);
         CREATE OPERATOR > (FUNCTION = no, LEFTARG = int, RIGHTARG = int);
         CREATE TYPE text AS ENUM ();
         UPDATE orders SET total = 0 WHERE id = 1; INSERT INTO orders VALUES (4, repeat('x', 300000));
         INSERT INTO m VALUES (1, 'a');",
    );
    db.passes();
    assert_eq!(db.changes().len(), 3);
}

#[test]
fn an_actor_does_not_pass_to_the_next_client_of_a_pooled_connection() {
    if !xtask::has(&["initdb", "pgbouncer", "psql"]) {
        return;
    }
    let server = Cluster::start(&[("postgresql.conf", "fsync = off")]).unwrap();
    let (bouncer, shell) = (server.bouncer(1).unwrap(), Shell::new());
    let run = |line: &str| shell.run(&format!("{line} --store {}", bouncer.url)).ok();
    psql(&bouncer.url, ORDERS).unwrap();
    run("track add orders");
    let first = r#"BEGIN; SELECT sealog.sealog_context('{"actor":"ann"}'::jsonb); DELETE FROM orders WHERE id = 1; COMMIT;"#;
    psql(&bouncer.url, first).unwrap();
    let second = "DELETE FROM orders WHERE id = 2; SELECT current_setting('sealog.context') = '';";
    assert_eq!(psql(&bouncer.url, second).unwrap(), "t");
    assert!(
        psql(&bouncer.url, "SELECT sealog.sealog_context('\"ann\"')")
            .unwrap_err()
            .contains("JSON object")
    );
    run("drain");
    let deletes = shell.entries(&format!("--action orders.delete --store {}", bouncer.url));
    assert_eq!([&deletes[0]["actor"]["id"], &deletes[1]["actor"]], [&json!("ann"), &json!(null)]);
    run("track verify");
}

#[test]
fn each_kind_of_statement_is_recorded_once() {
    let Some(db) = Database::postgres() else { return };
    let schema = "CREATE TABLE a (id int PRIMARY KEY DEFERRABLE, n int); CREATE TABLE p (id int PRIMARY KEY, n int);
        CREATE TABLE c (id int PRIMARY KEY, p int REFERENCES p ON DELETE CASCADE ON UPDATE CASCADE);
        INSERT INTO a VALUES (1, 1), (2, 2);
        CREATE FUNCTION again() RETURNS trigger LANGUAGE plpgsql AS
            'BEGIN UPDATE p SET n = 8 WHERE id = NEW.id; RETURN NULL; END';
        CREATE TRIGGER again AFTER UPDATE ON p FOR EACH ROW WHEN (NEW.n = 7) EXECUTE FUNCTION again();";
    db.track(schema, "a p c");
    db.sql(
        "COPY p FROM stdin;\n1\t1\n\\.\n
         INSERT INTO p VALUES (1, 2), (2, 2) ON CONFLICT (id) DO UPDATE SET n = excluded.n;
         INSERT INTO c VALUES (1, 1); UPDATE p SET id = 3 WHERE id = 1; DELETE FROM p WHERE id = 3;
         UPDATE p SET n = 7; UPDATE a SET id = 3 - id;
         BEGIN; SAVEPOINT s; DELETE FROM p; ROLLBACK TO s; COMMIT;",
    );
    db.passes();
    let mut changes = db.changes();
    changes.sort();
    assert_eq!(
        changes,
        [
            r#"a.update 1 {"id":2} {"id":1}"#,
            r#"a.update 2 {"id":1} {"id":2}"#,
            r#"c.delete 1 {"id":1,"p":3} null"#,
            r#"c.insert 1 null {"id":1,"p":1}"#,
            r#"c.update 1 {"p":1} {"p":3}"#,
            r#"p.delete 3 {"id":3,"n":2} null"#,
            r#"p.insert 1 null {"id":1,"n":1}"#,
            r#"p.insert 2 null {"id":2,"n":2}"#,
            r#"p.update 1 {"n":1} {"n":2}"#,
            r#"p.update 2 {"n":2} {"n":7}"#,
            r#"p.update 2 {"n":7} {"n":8}"#,
            r#"p.update 3 {"id":1} {"id":3}"#,
        ]
    );
    // The inner update was recorded first, so pruning can remove the later change and keep the earlier.
    let inner = &db.entries("--action p.update --resource-id 2")[0];
    assert_eq!(inner["data"]["new"]["n"], 8);
    db.run(&format!("prune --through {} --yes", inner["record"]["seq"])).ok();
    assert_eq!(db.verdict().0, 3);
}

#[test]
fn truncation_and_replication_sessions_are_recorded() {
    let Some(db) = Database::postgres() else { return };
    db.track(ORDERS, "orders");
    db.sql(
        "CREATE FUNCTION refill() RETURNS trigger LANGUAGE plpgsql AS
            'BEGIN INSERT INTO orders VALUES (2); RETURN NULL; END';
         CREATE TRIGGER a AFTER TRUNCATE ON orders EXECUTE FUNCTION refill();
         ALTER TABLE orders ENABLE ALWAYS TRIGGER a;
         SET session_replication_role = replica; DELETE FROM orders WHERE id = 1; TRUNCATE orders;",
    );
    db.passes();
    assert_eq!(db.changes()[1], "orders.truncate - null null");
    assert_eq!(db.changes().len(), 3);
    db.behind_triggers("orders", "INSERT INTO orders VALUES (3, 'ink', 9)");
    db.expect(1, &["orders row_added 3"]);
}

#[test]
fn a_transaction_that_commits_late_is_not_skipped_and_holds_up_nothing() {
    let Some(db) = Database::postgres() else { return };
    db.track(ORDERS, "orders");
    block_on(async {
        let (client, connection) = tokio_postgres::connect(&db.store, NoTls).await.unwrap();
        tokio::spawn(connection);
        client.batch_execute("BEGIN; DELETE FROM orders WHERE id = 1").await.unwrap();
        db.sql("DELETE FROM orders WHERE id = 2");
        db.passes();
        assert_eq!(db.changes().len(), 1);
        client.batch_execute("COMMIT").await.unwrap();
    });
    db.passes();
    assert!(db.changes()[1].starts_with("orders.delete 1"));
}

#[test]
fn a_truncation_just_after_the_snapshot_is_no_alarm() {
    let Some(db) = Database::postgres() else { return };
    db.track(ORDERS, "orders");
    block_on(async {
        let (client, connection) = tokio_postgres::connect(&db.store, NoTls).await.unwrap();
        tokio::spawn(connection);
        client.batch_execute("BEGIN; TRUNCATE orders").await.unwrap();
        let verify = db.command("track verify").spawn().unwrap();
        let waiting =
            "SELECT count(*) FROM pg_locks WHERE NOT granted AND relation = 'orders'::regclass";
        crate::database::wait_until("the verification waits for the table", || {
            db.sql(waiting) != "0"
        });
        client.batch_execute("COMMIT").await.unwrap();
        let output = verify.wait_with_output().unwrap();
        assert!(output.status.success(), "{output:?}");
    });
}
