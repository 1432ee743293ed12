//! Tracking, where both databases behave alike.

use serde_json::json;

use crate::database::{Database, on_both};

on_both!(
    each_change_is_recorded_with_its_actor,
    each_hidden_change_is_named,
    a_recorded_change_does_not_cover_up_a_hidden_one,
    hidden_columns_stay_hidden_also_when_renamed,
    a_hidden_change_of_a_masked_column_is_named,
    columns_give_the_tenant_and_the_subject,
    an_actor_can_be_required,
    names_are_only_names,
    removing_leaves_the_table_as_it_was,
    a_migration_tool_can_run_the_statements,
    a_new_column_is_reported_until_it_is_taken_up,
    a_renamed_table_can_be_tracked_again,
    mistakes_are_refused_and_change_nothing,
    the_databases_own_account_is_not_believed,
    redaction_and_the_size_limit_raise_no_alarm,
);

pub const ORDERS: &str = "CREATE TABLE orders (id integer PRIMARY KEY, item text, total integer);
    INSERT INTO orders VALUES (1, 'tea', 5), (2, 'jam', 7), (3, 'ink', 9);";

fn each_change_is_recorded_with_its_actor(db: &Database) {
    let lines = "CREATE TABLE lines (n integer, of text, PRIMARY KEY (of, n));";
    db.track(&[ORDERS, lines].concat(), "orders lines --by ops --reason start");
    let changes =
        "INSERT INTO orders VALUES (4, NULL, 1); UPDATE orders SET total = 6 WHERE id = 1;
        UPDATE orders SET item = item; INSERT INTO lines VALUES (1, 'a')";
    db.in_context(r#"{"actor":"ann","ip":"10.0.0.1","reason":"asked"}"#, changes).unwrap();
    db.sql("BEGIN; DELETE FROM orders; ROLLBACK; DELETE FROM orders WHERE id = 2;");
    db.passes();
    assert_eq!(
        db.changes(),
        [
            r#"orders.insert 4 null {"id":4,"item":null,"total":1}"#,
            r#"orders.update 1 {"total":5} {"total":6}"#,
            r#"lines.insert ["a",1] null {"n":1,"of":"a"}"#,
            r#"orders.delete 2 {"id":2,"item":"jam","total":7} null"#,
        ]
    );
    let by_ann = db.entries("--actor ann");
    let transaction = by_ann[0]["data"]["correlation_id"].as_str().unwrap();
    assert_eq!(db.entries(&format!("--correlation-id {transaction}")), by_ann);
    assert_eq!((by_ann.len(), &by_ann[0]["record"]["resource_type"]), (3, &json!("orders")));
    assert_eq!([&by_ann[2]["actor"]["ip"], &by_ann[2]["data"]["reason"]], ["10.0.0.1", "asked"]);
    assert_eq!(db.entries("--action orders.baseline --actor ops").len(), 3);
    assert_eq!(db.entries("--action sealog.track --actor ops")[0]["data"]["reason"], "start");
    db.run("verify --key k.pub").ok();
}

fn each_hidden_change_is_named(db: &Database) {
    db.track(&format!("{ORDERS} CREATE TABLE other (id integer PRIMARY KEY);"), "orders other");
    db.shell.write("kept", db.run("checkpoint").ok());
    let hidden = "UPDATE orders SET total = 0 WHERE id = 1; DELETE FROM orders WHERE id = 2;
        INSERT INTO orders VALUES (9, 'gold', 0)";
    db.behind_triggers("orders", hidden);
    db.expect(1, &["orders row_changed 1", "orders row_added 9", "orders row_removed 2"]);
    let ran = db.run("track verify orders");
    assert!(ran.code == 1 && ran.out.contains("orders: the row 1 was changed"), "{ran:?}");
    db.run("track verify other --key k.pub --checkpoint kept").ok();
    db.shell.run("keygen --name other --out other").ok();
    assert_eq!(db.run("track verify other --key other.pub").code, 3);

    db.run("track add orders --by ann").ok();
    db.passes();
    assert_eq!(db.run("track verify orders --json").json()["tables"][0]["baseline"]["by"], "ann");
}

fn a_recorded_change_does_not_cover_up_a_hidden_one(db: &Database) {
    db.track(ORDERS, "orders");
    db.behind_triggers("orders", "UPDATE orders SET total = 0 WHERE id < 3");
    db.sql("UPDATE orders SET item = 'x' WHERE id = 1; DELETE FROM orders WHERE id = 2;");
    // Nor does it help to take a change out of the outbox.
    db.sql(&format!(
        "UPDATE orders SET total = 0 WHERE id = 3;
         DELETE FROM {0} WHERE id = (SELECT max(id) FROM {0});",
        db.outbox()
    ));
    for _ in 0..2 {
        db.expect(1, &["orders row_changed 1", "orders row_changed 2", "orders row_changed 3"]);
        db.run("drain").ok();
    }
}

const PEOPLE: &str = "CREATE TABLE people (id integer PRIMARY KEY, name text, ssn text, notes text,
    password_hash text); INSERT INTO people VALUES (1, 'Pat', 'hush1', 'hush2', 'hush3');";

fn hidden_columns_stay_hidden_also_when_renamed(db: &Database) {
    db.track(PEOPLE, "people --mask ssn --exclude people.notes");
    db.sql(
        "UPDATE people SET ssn = 'hush4'; UPDATE people SET notes = 'hush5';
         INSERT INTO people VALUES (2, 'Sam', 'hush6', 'hush7', 'hush8');
         INSERT INTO people VALUES (2, 'Sam', 'hush6', 'hush7', 'hush8') ON CONFLICT DO NOTHING;",
    );
    assert!(!db.recorded_text().contains("hush"));
    db.passes();
    let insert = r#"people.insert 2 null {"id":2,"name":"Sam","password_hash":"[redacted]","ssn":"[redacted]"}"#;
    assert_eq!(
        db.changes(),
        [r#"people.update 1 {"ssn":"[redacted]"} {"ssn":"[changed]"}"#, insert]
    );

    db.sql(
        "ALTER TABLE people RENAME ssn TO code; ALTER TABLE people RENAME notes TO remarks;
         UPDATE people SET code = 'hush9', remarks = 'hush0', name = 'Kim' WHERE id = 1;",
    );
    assert!(!db.recorded_text().contains("hush"));
    assert!(db.changes()[2].ends_with(r#"{"name":"Kim","ssn":"[changed]"}"#));
    let (code, problems) = db.verdict();
    assert_eq!((code, &*problems[0]), (3, "people schema_changed"));

    // A hidden column even takes a shown one's name.
    db.run("track add people").ok();
    db.sql(
        "ALTER TABLE people RENAME name TO x; ALTER TABLE people RENAME code TO name;
         ALTER TABLE people RENAME x TO code; UPDATE people SET name = 'hush!';",
    );
    assert!(!db.recorded_text().contains("hush"));
    db.run("track add people").ok();
    db.sql("DELETE FROM people WHERE id = 2");
    assert!(!db.recorded_text().contains("hush"));
    assert_eq!(db.run("track list --json").json()["excluded"], json!(["remarks"]));
    db.passes();
}

fn a_hidden_change_of_a_masked_column_is_named(db: &Database) {
    db.track(PEOPLE, "people --exclude notes");
    db.sql("UPDATE people SET password_hash = 'a'; UPDATE people SET id = 5, password_hash = 'b';");
    db.behind_triggers("people", "UPDATE people SET notes = 'unwatched'");
    db.passes();
    db.behind_triggers("people", "UPDATE people SET password_hash = 'stolen'");
    db.sql("UPDATE people SET name = 'Kim'");
    db.run("drain").ok();
    db.expect(1, &["people row_changed 5"]);
}

fn columns_give_the_tenant_and_the_subject(db: &Database) {
    let schema = "CREATE TABLE notes (id integer PRIMARY KEY, org text, about text, body text)";
    db.track(schema, "notes --tenant-column org --subject-column about");
    let long = "t".repeat(300);
    db.sql(&format!("INSERT INTO notes VALUES (1, 'acme', 'pat', 'a'), (2, '', NULL, 'b'), (3, '{long}', '', '')"));
    db.in_context(r#"{"tenant":"other"}"#, "UPDATE notes SET body = 'c' WHERE id < 3").unwrap();
    db.sql("UPDATE notes SET org = 'beta' WHERE id = 1");
    db.passes();
    let counts =
        ["acme --subject pat", "beta --subject pat", "other", "default --source sealog.track"];
    assert_eq!(
        counts.map(|filters| db.entries(&format!("--tenant {filters}")).len()),
        [2, 1, 1, 1]
    );
}

fn an_actor_can_be_required(db: &Database) {
    db.track(ORDERS, "orders --require-actor");
    let update = "UPDATE orders SET total = total + 1 WHERE id = 1";
    for sql in [update, "INSERT INTO orders (id) VALUES (7)", "DELETE FROM orders"] {
        assert!(db.try_sql(sql).unwrap_err().contains("needs an actor"));
    }
    for context in ["{}", r#"{"actor":""}"#, r#"{"actor":null}"#, r#"{"actor":{"name":"x"}}"#] {
        assert!(
            db.in_context(context, update).unwrap_err().contains("needs an actor"),
            "{context}"
        );
    }
    for context in [r#"{"actor":"ann\u0000"}"#, r#"{"actor":7}"#, r#"{"actor":{"id":"bob"}}"#] {
        db.in_context(context, update).unwrap();
    }
    let actors =
        db.entries("--action orders.update").into_iter().map(|one| one["actor"]["id"].clone());
    assert_eq!(Vec::from_iter(actors), ["ann\0", "7", "bob"]);
    db.passes();
}

fn names_are_only_names(db: &Database) {
    let (table, column) =
        ("O'r\"d $$ $sealog0$ {} %s\\;--é", "a\"b'); DROP TABLE t; %I {shown} \\ $1");
    let [t, c] = [table, column].map(|name| format!("\"{}\"", name.replace('"', "\"\"")));
    db.sql(&format!(
        "CREATE TABLE {t} ({c} text PRIMARY KEY, \"select\" text, was text, t text, r text, \"m'\" text);
         CREATE UNIQUE INDEX i ON {t} (lower({c})); INSERT INTO {t} ({c}) VALUES ('a');
         CREATE TABLE sealog (id integer PRIMARY KEY); INSERT INTO sealog VALUES (1);"
    ));
    let run = |words: &str| db.command(words).arg(table).output().unwrap();
    let added = run("track add --mask m' sealog");
    assert!(added.status.success(), "{added:?}");
    let long = "x".repeat(300_000);
    db.sql(&format!(
        "UPDATE {t} SET {c} = 'b', \"select\" = '1'; UPDATE {t} SET t = '{long}', \"m'\" = '';"
    ));
    db.passes();
    let changes = db.entries("--resource-id b");
    assert_eq!(changes[0]["record"]["action"], format!("{table}.update"));
    assert_eq!(changes[0]["data"]["new"], json!({ column: "b", "select": "1" }));
    assert_eq!(db.entries("--action _sealog.baseline").len(), 1);
    assert!(run("track verify").status.success() && run("track remove").status.success());
}

fn removing_leaves_the_table_as_it_was(db: &Database) {
    db.sql(ORDERS);
    db.run("track init").ok();
    let schema = || match db.is_postgres() {
        true => {
            let dump =
                crate::database::program("pg_dump").args(["-s", &db.store]).output().unwrap();
            let lines = String::from_utf8(dump.stdout).unwrap();
            lines.lines().filter(|line| !line.starts_with('\\')).collect()
        }
        false => db.sql(".schema"),
    };
    let before = schema();
    db.run("track add orders").ok();
    assert_ne!(schema(), before);
    assert_eq!(db.run("track list").ok(), "orders: key id\n");
    db.sql("DELETE FROM orders WHERE id = 1");
    db.run("track remove orders --by ann").ok();
    assert_eq!(schema(), before);
    db.sql("DELETE FROM orders WHERE id = 2");
    assert_eq!(
        (db.changes().len(), db.entries("--action sealog.untrack --actor ann").len()),
        (1, 1)
    );
    assert_eq!(db.run("track list").ok(), "");
    db.expect(3, &[]);
    db.run("track remove orders").refused("not tracked");
    db.run("track verify orders").refused("not tracked");
}

fn a_migration_tool_can_run_the_statements(db: &Database) {
    db.sql(PEOPLE);
    let script = db.run("track add people --sql --mask ssn --exclude notes").ok();
    assert!(db.try_sql(&format!("SELECT * FROM {}", db.outbox())).is_err());
    db.sql(&format!("BEGIN;\n{script}\nUPDATE people SET name = 'Kim'; COMMIT;"));
    assert!(!db.recorded_text().contains("hush"));
    db.passes();
    db.sql(&script.replace('\n', "\r\n"));
    db.expect(3, &["people baseline_waiting"]);
    assert_eq!(db.changes(), [r#"people.update 1 {"name":"Pat"} {"name":"Kim"}"#]);
    db.passes();
}

fn a_new_column_is_reported_until_it_is_taken_up(db: &Database) {
    db.track(ORDERS, "orders");
    db.sql("ALTER TABLE orders ADD COLUMN note text DEFAULT 'n'; UPDATE orders SET total = 1;");
    db.expect(3, &["orders schema_changed"]);
    assert!(db.run("status").ok().contains(r#"the new column "note" is not recorded"#));
    db.run("track add orders").ok();
    db.sql("UPDATE orders SET note = 'm' WHERE id = 1");
    assert_eq!(db.changes()[3..], [r#"orders.update 1 {"note":"n"} {"note":"m"}"#]);
    db.passes();
}

fn a_renamed_table_can_be_tracked_again(db: &Database) {
    db.track(PEOPLE, "people --mask ssn --exclude notes");
    db.sql("ALTER TABLE people RENAME TO folk; UPDATE folk SET ssn = 'hush4';");
    db.expect(1, &["people table_missing"]);
    db.run("track add folk").ok();
    db.sql("DELETE FROM folk");
    assert!(!db.recorded_text().contains("hush"));
    assert_eq!(db.changes().len(), 2);
    db.passes();
    db.sql("DROP TABLE folk");
    db.expect(1, &["folk table_missing"]);
    db.run("track remove folk").ok();
    db.expect(3, &[]);
}

fn mistakes_are_refused_and_change_nothing(db: &Database) {
    db.sql(&format!(
        "{ORDERS} CREATE TABLE loose (code text UNIQUE, n integer); CREATE VIEW v AS SELECT 1 AS id;
         CREATE TABLE sessions (token text PRIMARY KEY);"
    ));
    let own = if db.is_postgres() { "sealog.sealog_marks" } else { "sealog_marks" };
    for (arguments, cause) in [
        ("orders nothing", "no table \"nothing\""),
        ("v", "no table \"v\""),
        ("orders --mask itme", "column \"itme\""),
        ("orders --exclude id", "entries show the key"),
        ("sessions", "named like a secret"),
        ("orders loose", "no primary key"),
        ("loose --key-column n", "unique index"),
        ("orders --tenant acme", "--tenant-column"),
        (own, "own tables"),
    ] {
        db.run(&format!("track add {arguments}")).refused(cause);
    }
    assert_eq!(db.run("track list").ok(), "");
    db.run("track add loose --key-column code").ok();
    db.sql("INSERT INTO loose VALUES ('a', 1), (NULL, 2), (NULL, 2), ('b', 3); DELETE FROM loose WHERE n = 1; VACUUM;");
    assert_eq!(db.changes()[4], r#"loose.delete a {"code":"a","n":1} null"#);
    db.passes();
}

fn the_databases_own_account_is_not_believed(db: &Database) {
    let own = if db.is_postgres() { "sealog.sealog_" } else { "sealog_" };
    db.track(ORDERS, "orders");
    for change in [
        format!("UPDATE {own}baselines SET definition = replace(definition, 'false', 'true')"),
        format!("UPDATE {own}baselines SET definition = '{{'"),
        format!("UPDATE {own}baselines SET salt = ''"),
        format!("UPDATE {own}baselines SET entries = entries + 1000000000000"),
        format!("UPDATE {own}baselines SET entries = 0"),
        format!("DELETE FROM {own}baselines; DELETE FROM {own}tracked"),
        format!("DROP TABLE {own}baselines"),
        format!("DROP TABLE {own}outbox_schema"),
    ] {
        db.sql(&change);
        db.expect(1, &["orders definition_altered"]);
        db.run("track add orders").ok();
        db.expect(0, &[]);
    }
    db.shell.pipe(r#"{"action":"a","source":"sealog.track"}"#, "append").refused("tracked tables");
}

fn redaction_and_the_size_limit_raise_no_alarm(db: &Database) {
    db.shell.write("small.toml", "max_event_size = \"8KiB\"\nredaction = { masks = [\"email\"] }");
    db.track(ORDERS, "orders");
    let long = "long ".repeat(2000);
    db.sql(&format!(
        "UPDATE orders SET item = 'pat@example.com, /pay?token=hush' WHERE id = 1;
         UPDATE orders SET item = '{long}', total = 0 WHERE id = 2;"
    ));
    db.run("drain --config small.toml").ok();
    let updates = db.entries("--action orders.update");
    assert_eq!(updates[0]["data"]["new"]["item"], "***@example.com, /pay?token=[redacted]");
    let cut = json!({ "item": { "bytes": 10_000, "cut": long[..256] }, "total": 0 });
    assert_eq!(
        (&updates[1]["data"]["new"], &updates[1]["record"]["truncated"]),
        (&cut, &json!(["new"]))
    );
    db.passes();
    // Neither change touches anything that the entries show.
    let hidden = "UPDATE orders SET item = replace(item, 'hush', 'x') WHERE id = 1;
        UPDATE orders SET item = substr(item, 1, 9999) || '!' WHERE id = 2";
    db.behind_triggers("orders", hidden);
    db.expect(1, &["orders row_changed 1", "orders row_changed 2"]);
}
