//! What is particular to SQLite. The writer is the `sqlite3` shell, which is older than ours.

use serde_json::json;

use crate::{database::Database, tables::ORDERS};

#[test]
fn replace_records_each_row_that_it_deletes() {
    let schema = "CREATE TABLE u (id INTEGER PRIMARY KEY, mail TEXT COLLATE NOCASE UNIQUE, nick TEXT, live INT,
            code TEXT NOT NULL DEFAULT none);
        CREATE UNIQUE INDEX by_nick ON u (lower(nick) DESC) WHERE live;
        CREATE UNIQUE INDEX by_code ON u (code) WHERE code = 'none';
        INSERT INTO u VALUES (1, 'a', 'A', 1, ''), (2, 'b', 'B', 1, ''), (3, 'c', 'C', 1, ''),
            (4, 'd', 'D', 0, ''), (5, 'e', 'E', 1, 'none');";
    for recursive in ["OFF", "ON"] {
        let Some(db) = Database::sqlite() else { return };
        db.track(schema, "u");
        db.sql(&format!(
            "PRAGMA recursive_triggers = {recursive};
             REPLACE INTO u VALUES (1, 'B', 'c', 1, '');
             UPDATE OR REPLACE u SET mail = 'D' WHERE id = 1;
             REPLACE INTO u VALUES (6, 'f', 'F', 1, NULL);
             UPDATE OR REPLACE u SET id = 1 WHERE id = 6;"
        ));
        db.passes();
        let heads = db.changes().into_iter().map(|change| change[2..10].to_owned());
        let mut heads: Vec<_> = heads.collect();
        heads[..3].sort();
        let expected = "delete 1,delete 2,delete 3,insert 1,delete 4,update 1,delete 5,insert 6,delete 1,update 1";
        assert_eq!(heads.join(","), expected);
    }
}

#[test]
fn replace_is_recorded_beside_the_applications_own_triggers() {
    let Some(db) = Database::sqlite() else { return };
    db.track(
        &format!("{ORDERS} CREATE TABLE w (k TEXT COLLATE NOCASE PRIMARY KEY, v) WITHOUT ROWID;"),
        "orders w",
    );
    db.sql(
        "CREATE TRIGGER stamp AFTER INSERT ON orders BEGIN UPDATE orders SET total = total + 1 WHERE id = NEW.id; END;
         REPLACE INTO orders VALUES (1, 'tea', 5), (1, 'tea', 5);
         INSERT INTO w VALUES ('ann', 1); REPLACE INTO w VALUES ('ANN', 1); UPDATE w SET k = 'Ann';",
    );
    db.passes();
    assert_eq!(db.changes().len(), 10);
}

#[test]
fn replace_records_a_row_as_an_earlier_trigger_has_left_it() {
    let Some(db) = Database::sqlite() else { return };
    let reset =
        "CREATE TRIGGER reset BEFORE INSERT ON orders BEGIN UPDATE orders SET total = 0; END;";
    db.track(&[ORDERS, reset].concat(), "orders");
    db.sql("REPLACE INTO orders VALUES (1, 'tea', 5); REPLACE INTO orders VALUES (1, 'tea', 0);");
    db.passes();
    assert_eq!(db.changes()[3], r#"orders.delete 1 {"id":1,"item":"tea","total":0} null"#);
}

#[test]
fn an_ignored_write_does_not_excuse_a_hidden_deletion() {
    let Some(db) = Database::sqlite() else { return };
    db.track(ORDERS, "orders");
    db.sql("INSERT OR IGNORE INTO orders (id) VALUES (1)");
    db.behind_triggers("orders", "DELETE FROM orders WHERE id = 1");
    db.sql("INSERT INTO orders (id) VALUES (4)");
    db.expect(1, &["orders row_removed 1"]);
}

#[test]
fn a_row_may_be_deleted_before_its_insertion_is_recorded() {
    let Some(db) = Database::sqlite() else { return };
    db.track("CREATE TABLE inbox (id INTEGER PRIMARY KEY)", "inbox");
    db.sql(
        "CREATE TRIGGER handle AFTER INSERT ON inbox BEGIN DELETE FROM inbox; END;
         INSERT INTO inbox VALUES (1);",
    );
    db.passes();
    assert!(db.changes()[0].starts_with("inbox.delete"));
}

#[test]
fn a_conflict_rule_loses_no_entry_and_invents_none() {
    let Some(db) = Database::sqlite() else { return };
    db.track(ORDERS, "orders");
    db.sql(
        "INSERT OR IGNORE INTO orders VALUES (1, 'x', 0), (4, 'new', 0), (2, 'x', 0), (5, 'new', 0);
         UPDATE OR IGNORE orders SET id = 3 WHERE id = 4;
         UPDATE orders SET id = 6 WHERE id = 1; DELETE FROM orders WHERE id = 2;
         INSERT INTO orders VALUES (3, 'x', 0) ON CONFLICT DO UPDATE SET total = 1;
         INSERT INTO orders (item) VALUES ('last'); SELECT 1 / (last_insert_rowid() = 7);",
    );
    assert!(db.try_sql("INSERT OR FAIL INTO orders VALUES (8, 'kept', 0), (3, 'x', 0)").is_err());
    db.passes();
    let heads: Vec<_> = db.changes().into_iter().map(|change| change[7..15].to_owned()).collect();
    assert_eq!(heads.join(","), "insert 4,insert 5,update 6,delete 2,update 3,insert 7,insert 8");
    assert_eq!(
        db.sql("INSERT INTO orders VALUES (20, '', 0); SELECT last_insert_rowid(), changes();"),
        "20|1"
    );
}

#[test]
fn every_value_is_exact() {
    let Some(db) = Database::sqlite() else { return };
    db.track("CREATE TABLE t (id INTEGER PRIMARY KEY, v, name TEXT COLLATE NOCASE, r REAL)", "t");
    let values = [
        ("x'00ff'", json!({ "hex": "00ff" })),
        ("x''", json!({ "hex": "" })),
        ("''", json!("")),
        ("0.1 + 0.2", json!(0.300_000_000_000_000_04)),
        ("9e999", json!("Infinity")),
        ("-9e999", json!("-Infinity")),
        ("9223372036854775807", json!("9223372036854775807")),
        ("CAST(x'61ff' AS TEXT)", json!({ "hex": "61ff", "text": "a\u{fffd}" })),
        ("'a' || char(0) || 'b'", json!("a\0b")),
        ("'1'", json!("1")),
        ("1", json!(1)),
        ("1.0", json!("1.0")),
        ("zeroblob(3000000)", json!({ "bytes": 3_000_000, "cut": "0".repeat(256) })),
    ];
    let updates: String =
        values.iter().map(|(sql, _)| format!("UPDATE t SET v = {sql};")).collect();
    db.sql(&format!(
        "INSERT INTO t VALUES (1, NULL, 'ann', 2); {updates} UPDATE t SET name = 'ANN';"
    ));
    db.passes();
    let entries = db.entries("--action t.update");
    assert_eq!(entries.len(), values.len() + 1);
    for (entry, (sql, expected)) in entries.iter().zip(&values) {
        assert_eq!(entry["data"]["new"], json!({ "v": expected }), "{sql}");
    }
    assert_eq!(db.changes().pop().unwrap(), r#"t.update 1 {"name":"ann"} {"name":"ANN"}"#);
    db.behind_triggers("t", "UPDATE t SET name = 'Ann'");
    db.expect(1, &["t row_changed 1"]);
}

#[test]
fn a_table_may_have_200_columns_or_1500() {
    for width in [200, 1500] {
        let Some(db) = Database::sqlite() else { return };
        let columns: String =
            (1..width).map(|number| format!(", c{number} DEFAULT {number}")).collect();
        db.track(
            &format!("CREATE TABLE t (id PRIMARY KEY{columns}); INSERT INTO t (id) VALUES (1);"),
            "t",
        );
        db.sql("UPDATE t SET c199 = 0; REPLACE INTO t (id) VALUES (1);");
        db.passes();
        assert_eq!(db.changes()[0], r#"t.update 1 {"c199":199} {"c199":0}"#);
    }
}

#[test]
fn a_writer_needs_no_recent_or_unsafe_feature() {
    let Some(db) = Database::sqlite() else { return };
    db.track(ORDERS, "orders");
    db.sql(
        ".dbconfig defensive on\nPRAGMA trusted_schema = OFF; PRAGMA foreign_keys = ON;
         BEGIN; INSERT INTO sealog_context (context) VALUES ('{\"actor\":\"ann\"}');
         REPLACE INTO orders VALUES (1, 'x', 1); DELETE FROM sealog_context; COMMIT;",
    );
    assert_eq!(db.entries("--actor ann").len(), 2);
    // These came after 3.35, or could be left out of it.
    let script = db.run("track add orders --sql").ok().to_lowercase();
    let code: String = script.lines().filter(|line| !line.trim_start().starts_with("--")).collect();
    for feature in [
        "->",
        "strict",
        "unixepoch",
        "unhex",
        "format(",
        "json_",
        "distinct from",
        "concat",
        "octet_",
    ] {
        assert!(!code.contains(feature), "{feature}");
    }
}

#[test]
fn a_rebuilt_table_has_lost_its_triggers() {
    let Some(db) = Database::sqlite() else { return };
    db.track(ORDERS, "orders --mask item");
    db.sql(
        "UPDATE orders SET item = 'hush';
         CREATE TABLE new (id INTEGER PRIMARY KEY, total integer, thing TEXT);
         INSERT INTO new SELECT id, total, item FROM orders; DROP TABLE orders; ALTER TABLE new RENAME TO ORDERS;",
    );
    db.expect(1, &["orders trigger_missing", "orders schema_changed"]);
    assert!(db.run("status").ok().contains("_update is missing"));
    assert_eq!(db.run("track add orders").ok(), "Tracking ORDERS: key id; masked thing.\n");
    assert!(!db.recorded_text().contains("hush"));
    db.passes();
}

#[test]
fn an_altered_trigger_and_a_new_unique_index_are_reported() {
    let Some(db) = Database::sqlite() else { return };
    db.track(ORDERS, "orders");
    db.sql("CREATE UNIQUE INDEX by_item ON orders (item)");
    db.expect(3, &["orders schema_changed"]);
    let name = db.sql(
        "SELECT name FROM sqlite_schema WHERE name GLOB 'sealog_*_delete' AND name NOT GLOB '*before*' AND tbl_name = 'orders'",
    );
    db.sql(&format!(
        "DROP TRIGGER {name}; CREATE TRIGGER {name} AFTER DELETE ON orders BEGIN SELECT 1; END;"
    ));
    db.expect(1, &["orders trigger_altered", "orders schema_changed"]);
}

#[test]
fn a_dump_and_a_vacuum_change_nothing() {
    let (Some(db), Some(copy)) = (Database::sqlite(), Database::sqlite()) else { return };
    db.track(&format!("{ORDERS} CREATE UNIQUE INDEX z ON orders (item); CREATE UNIQUE INDEX a ON orders (total);"), "orders");
    db.sql("UPDATE orders SET total = 0 WHERE id = 1; VACUUM;");
    copy.sql(&db.sql(".dump"));
    ["k", "k.pub"].into_iter().for_each(|file| copy.shell.write(file, db.shell.read(file)));
    copy.sql("DELETE FROM orders WHERE id = 2");
    copy.passes();
    assert_eq!(copy.changes().len(), 2);
}

#[test]
fn a_context_does_not_outlive_its_transaction() {
    let Some(db) = Database::sqlite() else { return };
    db.track(ORDERS, "orders");
    let forgetful = r#"BEGIN; INSERT INTO sealog_context (context) VALUES ('{"actor":"ann"}');
        UPDATE orders SET total = 0 WHERE id = 1; COMMIT;"#;
    assert!(db.try_sql(&format!("PRAGMA foreign_keys = ON; {forgetful}")).is_err());
    db.sql(forgetful);
    db.sql("UPDATE orders SET total = 0 WHERE id = 2");
    db.in_context(r#"{"actor":"bob"}"#, "UPDATE orders SET total = 0 WHERE id = 3").unwrap();
    db.sql(&format!("{forgetful} DELETE FROM orders WHERE id = 1;"));
    assert!(db.run("drain").err.contains("left its row in sealog_context"));
    assert_eq!(db.sql("SELECT count(*) FROM sealog_context"), "0");
    assert_eq!([db.entries("--actor ann").len(), db.entries("--actor bob").len()], [0, 1]);
    assert_eq!(db.changes().len(), 4);
}

#[test]
fn an_erased_person_leaves_the_file() {
    let Some(db) = Database::sqlite() else { return };
    db.track(ORDERS, "orders");
    db.sql(
        "PRAGMA secure_delete = ON; INSERT INTO orders VALUES (4, 'pat@example.com', 1);
         INSERT OR IGNORE INTO orders VALUES (4, '', 0); UPDATE orders SET item = 'gone' WHERE id = 4;",
    );
    db.run("erase --subject pat@example.com --yes").ok();
    assert!(!String::from_utf8_lossy(&db.shell.read("app.db")).contains("pat@"));
}
