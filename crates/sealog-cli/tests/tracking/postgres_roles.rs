//! Tracking without a superuser.

use crate::{
    database::{Database, psql, server},
    tables::ORDERS,
};

/// Roles belong to the server, and must outlive the database that uses them.
struct Roles(String);

impl Drop for Roles {
    fn drop(&mut self) {
        let _ = psql(
            &server(),
            &format!("DROP ROLE {0}_owner, {0}_app, {0}_drain, {0}_auditor", self.0),
        );
    }
}

#[test]
fn each_role_can_do_its_part_and_no_more() {
    let roles = format!("r{:x}", rand::random::<u64>());
    let _roles;
    let Some(db) = Database::postgres() else { return };
    _roles = Roles(roles.clone());
    for role in ["owner", "app", "drain", "auditor"] {
        db.sql(&format!("CREATE ROLE {roles}_{role} LOGIN PASSWORD 'throwaway'"));
    }
    db.sql(&format!("ALTER DATABASE {} OWNER TO {roles}_owner", db.name.as_ref().unwrap()));
    let address = db.store.rsplit_once('@').unwrap().1;
    let url = |role: &str| format!("postgres://{roles}_{role}:throwaway@{address}");
    let run =
        |role, line: &str| db.shell.run(&format!("{line} --signing-key k --store {}", url(role)));
    let sql = |role, sql: &str| psql(&url(role), &sql.replace('@', &format!("{roles}_")));

    run("owner", "append").ok();
    let grants = "GRANT ALL ON orders TO @app; GRANT SELECT ON orders TO @auditor;
        SELECT sealog.sealog_grant('writer', '@drain'), sealog.sealog_grant('reader', '@auditor');";
    sql("owner", &[ORDERS, grants].concat()).unwrap();
    run("owner", "track add orders").ok();
    // An application that knows nothing of Sealog needs no right.
    sql("app", "DELETE FROM orders WHERE id = 1").unwrap();
    let event = r#"INSERT INTO sealog.sealog_outbox (event) VALUES ('{"action":"a"}')"#;
    assert!(sql("app", event).is_err());
    sql("owner", "SELECT sealog.sealog_grant_outbox('application', '@app')").unwrap();
    sql("app", event).unwrap();
    db.sql(&format!("SET ROLE {roles}_app; DELETE FROM orders WHERE id = 2;"));

    let function =
        db.sql("SELECT tgfoid::regproc FROM pg_trigger WHERE tgrelid = 'orders'::regclass LIMIT 1");
    for forbidden in [
        "INSERT INTO sealog.sealog_outbox (event, login_role) VALUES ('{}', 'boss')",
        "INSERT INTO sealog.sealog_outbox (kind) VALUES ('stop')",
        "DELETE FROM sealog.sealog_outbox",
        "TABLE sealog.sealog_baselines",
        &format!(
            "CREATE TEMP TABLE t (id int); CREATE TRIGGER t AFTER INSERT ON t EXECUTE FUNCTION {function}()"
        ),
    ] {
        assert!(sql("app", forbidden).unwrap_err().contains("permission denied"), "{forbidden}");
    }
    run("auditor", "track verify --key k.pub").ok();
    assert_eq!(run("auditor", "drain").code, 2);
    assert_eq!(run("drain", "drain").ok(), "Recorded 3 rows of the outbox.\n");
    for entry in &db.entries("")[4..] {
        assert_eq!(entry["data"]["details"]["outbox"]["role"], format!("{roles}_app"));
    }

    // A policy that hides rows from the auditor must not make those look removed.
    sql("owner", "ALTER TABLE orders ENABLE ROW LEVEL SECURITY").unwrap();
    run("auditor", "track verify").refused("row-level security");
}
