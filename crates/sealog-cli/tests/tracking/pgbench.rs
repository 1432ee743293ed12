//! Tracking under load, while drains are killed.

use std::{collections::HashSet, process::Stdio, time::Duration};

use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::database::{Database, program};

/// pgbench's own transaction, on few accounts and with a delta that is never zero.
const SCRIPT: &str = r"\set aid random(1, 200)
\set tid random(1, 10)
\set delta random(1, 5000)
BEGIN;
UPDATE pgbench_accounts SET abalance = abalance + :delta WHERE aid = :aid;
UPDATE pgbench_tellers SET tbalance = tbalance + :delta WHERE tid = :tid;
UPDATE pgbench_branches SET bbalance = bbalance + :delta WHERE bid = 1;
INSERT INTO pgbench_history (tid, bid, aid, delta, mtime) VALUES (:tid, 1, :aid, :delta, now());
END;";

#[test]
fn every_change_is_recorded_once_while_drains_are_killed() {
    let Some(db) = Database::postgres().filter(|_| xtask::has(&["pgbench"])) else { return };
    assert!(program("pgbench").args(["-iq", &db.store]).output().unwrap().status.success());
    db.track(
        "DELETE FROM pgbench_accounts WHERE aid > 200",
        "pgbench_accounts pgbench_tellers pgbench_branches",
    );
    db.shell.write("script", SCRIPT);
    db.shell.write("fast.toml", "drain = { every = \"1ms\" }");
    let mut pgbench = program("pgbench");
    pgbench.args(["-n", "-c4", "-R100", "-T120", "-f"]).arg(db.shell.path("script")).arg(&db.store);
    let mut pgbench = pgbench.stdout(Stdio::null()).spawn().unwrap();

    let start = || db.command("drain --follow --config fast.toml").spawn().unwrap();
    let (mut drains, mut random) = ([start(), start()], StdRng::seed_from_u64(18));
    let mut verdicts = Vec::new();
    for _ in 0..3 {
        let verify = db.command("track verify --key k.pub").spawn().unwrap();
        for _ in 0..8 {
            std::thread::sleep(Duration::from_millis(random.random_range(20..300)));
            let drain = &mut drains[random.random_range(0..2)];
            drain.kill().and_then(|()| drain.wait()).unwrap();
            *drain = start();
        }
        verdicts.push(verify.wait_with_output().unwrap());
    }
    let was_running = pgbench.try_wait().unwrap().is_none();
    for process in drains.iter_mut().chain([&mut pgbench]) {
        process.kill().and_then(|()| process.wait()).unwrap();
    }
    assert!(was_running && verdicts.iter().all(|output| output.status.success()), "{verdicts:?}");
    let drained = db.sql("SELECT count(*) FROM sealog.sealog_events WHERE action LIKE '%.update'");
    assert_ne!(drained, "0");

    // The lock waits for the killed clients' last commits.
    let history = db
        .sql("BEGIN; LOCK pgbench_history; SELECT count(*), sum(delta) FROM pgbench_history; END;");
    for (table, column) in
        [("accounts", "abalance"), ("tellers", "tbalance"), ("branches", "bbalance")]
    {
        let updates = db.entries(&format!("--action pgbench_{table}.update"));
        let data = || updates.iter().map(|entry| &entry["data"]);
        let sum = |side: &str| data().map(|data| data[side][column].as_i64().unwrap()).sum::<i64>();
        let transactions: HashSet<_> = data().map(|data| &data["details"]["transaction"]).collect();
        assert_eq!(format!("{}|{}", updates.len(), sum("new") - sum("old")), history);
        assert_eq!(transactions.len(), updates.len());
    }
    db.expect(0, &[]);
}
