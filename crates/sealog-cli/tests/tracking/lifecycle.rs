//! Erasure, holds and retention of tracked tables' entries.

use crate::{
    database::{Database, on_both},
    tables::ORDERS,
};

on_both!(
    an_erasure_leaves_only_that_persons_rows_unproven,
    an_erasure_reaches_the_rows_that_wait,
    an_erased_row_is_still_counted,
    a_hold_keeps_tracked_entries,
    pruning_leaves_rows_unproven_until_a_new_baseline,
    pruning_one_tenant_does_not_revive_an_older_version,
    tracking_goes_on_in_a_successor_and_is_no_fault_of_a_mirror,
);

const CUSTOMERS: &str = "CREATE TABLE customers (id integer PRIMARY KEY, email text, city text);
    INSERT INTO customers VALUES (1, 'pat@example.com', 'Oslo'), (2, 'sam@example.com', 'Rome');";
const ERASE: &str = "erase --subject pat@example.com --yes";

fn an_erasure_leaves_only_that_persons_rows_unproven(db: &Database) {
    db.track(CUSTOMERS, "customers --subject-column email");
    db.in_context(r#"{"actor":"pat@example.com"}"#, "UPDATE customers SET city = 'Lund'").unwrap();
    db.run(ERASE).ok();
    assert!(!db.recorded_text().contains("pat@") && !db.recorded_text().contains("Oslo"));
    db.expect(3, &["customers row_unproven 1"]);
    db.behind_triggers("customers", "UPDATE customers SET city = 'Nice' WHERE id = 2");
    db.expect(1, &["customers row_changed 2", "customers row_unproven 1"]);
    db.behind_triggers("customers", "UPDATE customers SET city = 'Lund' WHERE id = 2");

    // The row's next change is evidence again, and its deletion leaves nothing to prove.
    db.sql("UPDATE customers SET city = 'Bern' WHERE id = 1");
    db.passes();
    db.sql("DELETE FROM customers WHERE id = 1");
    db.run(ERASE).ok();
    db.passes();
}

fn an_erasure_reaches_the_rows_that_wait(db: &Database) {
    db.track(ORDERS, "orders");
    db.sql(&format!(
        r#"INSERT INTO {} (event) VALUES ('{{"action":"a","actor":"pat@example.com"}}'), ('to pat@example.com');
           INSERT INTO orders VALUES (4, 'pat@example.com', 1); DELETE FROM orders WHERE id = 4;"#,
        db.outbox()
    ));
    assert!(db.run("erase --subject pat@example.com --dry-run").ok().contains("drain 4 rows"));
    assert!(db.run(ERASE).ok().contains("1 actor part and 3 data parts"));
    assert!(!db.recorded_text().contains("pat@"));
    db.passes();
}

fn an_erased_row_is_still_counted(db: &Database) {
    db.track(CUSTOMERS, "customers");
    db.run(ERASE).ok();
    db.behind_triggers("customers", "DELETE FROM customers WHERE id = 1");
    db.expect(1, &["customers row_removed"]);
    db.behind_triggers("customers", "INSERT INTO customers VALUES (1, 'pat@example.com', 'Oslo')");
    db.sql("DELETE FROM customers WHERE id = 1");
    db.run(ERASE).ok();
    db.behind_triggers("customers", "INSERT INTO customers VALUES (1, 'x', 'y')");
    db.expect(1, &["customers row_added 1"]);
}

fn a_hold_keeps_tracked_entries(db: &Database) {
    db.track(CUSTOMERS, "customers");
    db.run("hold place --subject pat@example.com --reason matter").ok();
    assert!(db.run(ERASE).out.contains("Kept 2 entries"));
    db.run("prune --through 3 --yes").ok();
    assert_eq!(db.entries("--action customers.baseline").len(), 2);
    // Only the entry that started the baseline comes before the held one.
    db.expect(3, &["customers history_pruned"]);
}

fn pruning_leaves_rows_unproven_until_a_new_baseline(db: &Database) {
    db.track(ORDERS, "orders");
    db.run("prune --through 4 --yes").ok();
    db.sql("UPDATE orders SET total = 6 WHERE id = 1; UPDATE orders SET total = 5 WHERE id = 1;");
    db.run("drain").ok();
    let unproven = ["orders history_pruned", "orders row_unproven 2", "orders row_unproven 3"];
    db.expect(3, &unproven);
    for (hidden, undone, problem) in [
        (
            "UPDATE orders SET total = 6 WHERE id = 1",
            "UPDATE orders SET total = 5 WHERE id = 1",
            "changed 1",
        ),
        ("DELETE FROM orders WHERE id = 1", "INSERT INTO orders VALUES (1, 'tea', 5)", "removed 1"),
        ("DELETE FROM orders WHERE id = 2", "INSERT INTO orders VALUES (2, 'jam', 7)", "removed"),
    ] {
        db.behind_triggers("orders", hidden);
        let (code, problems) = db.verdict();
        assert_eq!((code, &*problems[0]), (1, &*format!("orders row_{problem}")));
        assert_eq!(db.run("track verify --renew").code, 1);
        db.behind_triggers("orders", undone);
    }
    db.expect(3, &unproven);
    assert_eq!(db.run("track verify --renew").code, 3);
    db.passes();
    db.run("prune --through 7 --yes").ok();
    db.passes();

    // Even without its first entry, the log shows that the table was never let go.
    db.run("prune --through 9 --yes").ok();
    let own = if db.is_postgres() { "sealog.sealog_" } else { "sealog_" };
    db.sql(&format!("DELETE FROM {own}baselines; DELETE FROM {own}tracked;"));
    db.expect(1, &["orders definition_altered"]);
}

fn pruning_one_tenant_does_not_revive_an_older_version(db: &Database) {
    db.track(ORDERS, "orders");
    db.in_context(r#"{"tenant":"acme"}"#, "UPDATE orders SET total = 0 WHERE id = 1").unwrap();
    db.sql("UPDATE orders SET total = 0 WHERE id > 1");
    db.passes();
    db.run("prune --tenant acme --through 1 --yes").ok();
    db.expect(3, &["orders history_pruned", "orders row_unproven 1"]);
}

fn tracking_goes_on_in_a_successor_and_is_no_fault_of_a_mirror(db: &Database) {
    db.track(ORDERS, "orders");
    db.sql("UPDATE orders SET total = 0 WHERE id = 1");
    db.run("forward --to sqlite:mirror.db --key k.pub").ok();
    assert_eq!(db.shell.run("track verify --store mirror.db --json").json()["verdict"], "empty");
    db.run("acknowledge --by ann --reason moved --successor example.test/next").ok();
    db.passes();
    db.behind_triggers("orders", "DELETE FROM orders WHERE id = 2");
    db.expect(1, &["orders row_removed 2"]);
}
