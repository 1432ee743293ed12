//! Changes of a tracked table's schema, and restores, on Postgres.

use crate::{
    database::{Database, program},
    tables::ORDERS,
};

const PARTITIONED: &str = "CREATE SCHEMA shop;
    CREATE TABLE shop.sales (id int, year int, total int, PRIMARY KEY (id, year)) PARTITION BY LIST (year);
    CREATE TABLE y1 PARTITION OF shop.sales FOR VALUES IN (1);
    CREATE TABLE y2 (total int, year int NOT NULL, id int NOT NULL);
    ALTER TABLE shop.sales ATTACH PARTITION y2 FOR VALUES IN (2);
    INSERT INTO shop.sales VALUES (1, 1, 5), (2, 2, 6);";

#[test]
fn partitions_are_recorded_under_their_table() {
    let Some(db) = Database::postgres() else { return };
    db.track(PARTITIONED, "shop.sales");
    db.run("track add y1").refused("partition");
    db.sql(
        "CREATE TABLE y3 PARTITION OF shop.sales FOR VALUES IN (3); SET session_replication_role = replica;
         UPDATE shop.sales SET year = 3 WHERE id = 1; UPDATE y2 SET total = 7;",
    );
    db.passes();
    assert_eq!(
        db.changes(),
        [
            r#"shop.sales.delete [1,1] {"id":1,"total":5,"year":1} null"#,
            r#"shop.sales.insert [1,3] null {"id":1,"total":5,"year":3}"#,
            r#"shop.sales.update [2,2] {"total":6} {"total":7}"#,
        ]
    );
    db.sql("TRUNCATE shop.sales");
    db.passes();
}

#[test]
fn what_bypasses_the_triggers_is_noticed_until_a_new_baseline() {
    let Some(db) = Database::postgres() else { return };
    db.track(PARTITIONED, "sales");
    let attach = "CREATE TABLE y3 (LIKE y1); INSERT INTO y3 VALUES (3, 3, 0);
        ALTER TABLE shop.sales ATTACH PARTITION y3 FOR VALUES IN (3)";
    let trigger = db.sql("SELECT tgname FROM pg_trigger WHERE tgrelid = 'y1'::regclass");
    let function = db.sql("SELECT tgfoid::regproc FROM pg_trigger WHERE tgrelid = 'y1'::regclass");
    let idle = "RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END'";
    for (migration, problems) in [
        (attach, &["row_added [3,3]"][..]),
        ("TRUNCATE y1", &["row_removed [1,1]"]),
        ("DROP TABLE y2", &["row_removed [2,2]"]),
        ("ALTER TABLE shop.sales ALTER total TYPE int USING total + 1", &["row_changed [3,3]"]),
        (
            "ALTER TABLE shop.sales ALTER total TYPE text USING 'x'",
            &["row_changed [3,3]", "schema_changed"],
        ),
        ("ALTER TABLE y3 DISABLE TRIGGER ALL", &["trigger_altered"]),
        ("ALTER TABLE shop.sales ENABLE TRIGGER ALL", &["trigger_altered"]),
        (&format!("DROP TRIGGER {trigger} ON shop.sales"), &["trigger_missing"]),
        (&format!("CREATE OR REPLACE FUNCTION {function}() {idle}"), &["trigger_altered"]),
        ("ALTER FUNCTION sealog.sealog_tracked_cell SECURITY DEFINER", &["trigger_altered"]),
    ] {
        db.sql(migration);
        let expected = problems.iter().map(|problem| format!("shop.sales {problem}")).collect();
        assert_eq!(db.verdict(), (1, expected), "{migration}");
        db.run("track add shop.sales --by ann").ok();
        db.expect(0, &[]);
    }
    assert_eq!(db.entries("--action sealog.track --actor ann").len(), 10);
}

#[test]
fn no_migration_makes_a_write_fail() {
    let Some(db) = Database::postgres() else { return };
    db.track(ORDERS, "orders");
    // In one session, which has planned the trigger's statements before each migration.
    db.sql(
        "UPDATE orders SET total = 1 WHERE id = 1;
         ALTER TABLE orders ALTER total TYPE bigint; UPDATE orders SET total = 2 WHERE id = 1;
         ALTER TABLE orders RENAME total TO sum; UPDATE orders SET sum = 3 WHERE id = 1;",
    );
    db.expect(3, &["orders schema_changed"]);
    db.sql("ALTER TABLE orders DROP item; DELETE FROM orders WHERE id = 1;");
    assert_eq!(
        db.changes()[1..],
        [
            r#"orders.update 1 {"total":1} {"total":2}"#,
            r#"orders.update 1 {"total":2} {"total":3}"#,
            r#"orders.delete 1 {"id":1,"item":{"unknown":true},"total":3} null"#,
        ]
    );
    db.expect(3, &["orders schema_changed"]);
}

#[test]
fn rows_of_a_table_that_inherits_are_not_passed() {
    let Some(db) = Database::postgres() else { return };
    db.track(ORDERS, "orders");
    db.sql("CREATE TABLE extra () INHERITS (orders); INSERT INTO extra VALUES (9);");
    db.expect(1, &["orders trigger_missing", "orders row_added 9"]);
    db.run("track add orders").refused("inherit");
}

#[test]
fn tracking_goes_on_after_a_dump_and_a_restore() {
    let (Some(db), Some(copy)) = (Database::postgres(), Database::postgres()) else { return };
    let people =
        "CREATE TABLE people (gone int, id int PRIMARY KEY, name text, ssn text, at timestamptz);
        ALTER TABLE people DROP gone; INSERT INTO people VALUES (1, 'Pat', 'hush1', now());";
    db.track(&[PARTITIONED, people].concat(), "sales people --mask ssn");
    db.sql("UPDATE people SET name = 'Sam'");
    db.run("drain").ok();
    db.sql("UPDATE people SET name = 'Kim'");
    let dump = program("pg_dump").arg(&db.store).output().unwrap();
    copy.sql(&String::from_utf8(dump.stdout).unwrap());
    ["k", "k.pub"].into_iter().for_each(|file| copy.shell.write(file, db.shell.read(file)));
    copy.sql("UPDATE people SET ssn = 'hush2'; UPDATE shop.sales SET total = 0 WHERE id = 1;");
    copy.passes();
    assert_eq!(copy.changes().len(), 4);

    // The columns have other numbers now, which must not be trusted to follow a renaming.
    copy.sql(
        "ALTER TABLE people RENAME ssn TO code; UPDATE people SET code = 'hush3', name = 'Lee';",
    );
    assert!(copy.changes()[4].contains("Lee"));
    copy.sql(
        "ALTER TABLE people DROP name; ALTER TABLE people RENAME code TO name; DELETE FROM people;",
    );
    assert!(!copy.recorded_text().contains("hush"));
}
