//! Other people's real audit trails, from the file to the auditor.

use serde_json::json;

use crate::shell::Shell;

pub const PERMITS_MAP: &str = "--map id=concept:instance --map action=concept:name --map \
    actor=org:resource --map resource_id=case:concept:name --map time=time:timestamp";

/// Verifies the store and its export, then changes one byte of `text` in each.
fn verifies_until_changed(shell: &Shell, entries: u64, text: &str, seq: u64) {
    shell.run("export --out audit.ndjson").ok();
    for (file, source) in [("audit.db", "--store audit.db"), ("audit.ndjson", "audit.ndjson")] {
        let verify = || shell.run(&format!("verify {source} --key k.pub --json"));
        let (ran, report) = (verify().code, verify().json());
        assert_eq!(
            (ran, &report["assurance"], &report["entries"]),
            (0, &json!("signed"), &json!(entries))
        );

        let mut bytes = shell.read(file);
        let at = bytes.windows(text.len()).position(|window| window == text.as_bytes()).unwrap();
        bytes[at + text.len() - 2] ^= 1;
        shell.write(file, bytes);
        let (ran, report) = (verify().code, verify().json());
        let problem = &report["problems"][0];
        assert_eq!(
            (ran, &report["corrupted"], &problem["kind"], &problem["seq"]),
            (1, &json!(1), &json!("hash_mismatch"), &json!(seq))
        );
    }
}

#[test]
fn permits() {
    let shell = Shell::with_key();
    let Some(()) = shell.borrow("data/permits/events.csv", "in") else { return };
    let append = &format!("append in --signing-key k {PERMITS_MAP}");
    assert_eq!(shell.run(append).ok(), "Appended 8577 events to audit.db.\n");
    assert!(shell.run(append).ok().contains("0 events to audit.db; 8577 were already in the log"));
    for (filters, count) in [
        ("", 8577),
        ("--actor Resource01", 1228),
        ("--actor test", 5),
        ("--actor TEST", 2),
        ("--actor test --actor TEST", 7),
        ("--resource-id case-10011", 4),
        ("--since 2010-10-01 --until 2012-02-01", 8577),
    ] {
        assert_eq!(shell.count(filters), count, "{filters}");
    }
    let mut actors: Vec<_> =
        shell.entries("").iter().map(|entry| entry["actor"]["id"].to_string()).collect();
    actors.sort();
    actors.dedup();
    assert_eq!(actors.len(), 48);
    verifies_until_changed(&shell, 8577, "2011-11-24T14:36:51.302000Z", 3);
}

#[test]
fn kubernetes() {
    let shell = Shell::with_key();
    let Some(()) = shell.borrow("data/kubernetes/events.jsonl", "in") else { return };
    shell.run("append in --preset kubernetes --signing-key k").ok();
    assert_eq!((shell.count("--actor system:admin"), shell.count("--outcome denied")), (37, 11));
    assert!(shell.entries("").iter().all(|entry| entry["data"]["on_behalf_of"].is_string()));
    verifies_until_changed(&shell, 37, "namespaces/ns1/configmaps", 36);
}

#[test]
fn cloudtrail() {
    let shell = Shell::with_key();
    let Some(()) = shell.borrow("data/cloudtrail/events.json.gz", "in") else { return };
    shell.run("append in --preset cloudtrail --signing-key k --sign-entries").ok();
    let entry =
        &shell.entries("--action AssumeRole --source sts.amazonaws.com --outcome success")[0];
    assert_eq!(
        (&entry["actor"]["id"], &entry["record"]["time"]),
        (&json!("config.amazonaws.com"), &json!("2017-12-11T15:04:51.000000Z"))
    );
    assert_eq!(entry["data"]["details"]["awsRegion"], "eu-central-1");
    verifies_until_changed(&shell, 2, "someRoleOther", 2);
}

#[test]
fn awkward_events() {
    let shell = Shell::with_key();
    let Some(()) = shell.borrow("cases/awkward.ndjson", "in") else { return };
    shell.run("append in --signing-key k").ok();
    let entries = shell.entries("--tenant default");
    assert_eq!(entries[0]["actor"]["id"], "ann\0lee");
    assert_eq!(entries[1]["record"]["time"], "2026-03-01T09:00:00.123456Z");
    let exact = json!({ "order": "9007199254740993", "max": "18446744073709551615", "rate": "0.12345678901234567890123" });
    assert_eq!(entries[2]["data"]["details"], exact);
    assert_eq!(entries[5]["data"]["details"], json!({ "ticket": "T-9" }));
    assert_eq!(
        shell.count(
            "--min-severity high --category data_access --outcome denied --since \
             2026-03-01T09:00:00.123Z"
        ),
        1
    );
    assert_eq!(entries[6]["record"]["truncated"], json!(["actor.user_agent"]));
    assert_eq!(shell.count("--tenant Acme~Ltd/eu+1 --resource-id 42"), 1);
    verifies_until_changed(&shell, 8, "T-9", 6);
}
