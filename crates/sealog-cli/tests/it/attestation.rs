//! Proofs, publication, witnesses, keys and breaks, as an operator and an auditor meet them.

use std::{
    fs,
    io::{BufRead, BufReader},
    process::Child,
};

use crate::shell::Shell;

const LOG: &str = "example.test/audit";

fn append(shell: &Shell, flags: &str, ids: std::ops::RangeInclusive<u32>) {
    let events =
        ids.map(|id| format!("{{\"action\":\"pay\",\"id\":\"e{id}\",\"actor\":\"user-{id}\"}}\n"));
    shell.pipe(events.collect::<String>(), &format!("append {flags}")).ok();
}

fn with_log(entries: u32) -> Shell {
    let shell = Shell::with_key();
    append(&shell, &format!("--signing-key k --name {LOG}"), 1..=entries);
    shell
}

/// `sealog witness`, on a port of its own choosing.
pub struct Witness(Child, pub String);

impl Witness {
    pub fn start(shell: &Shell, flags: &str) -> Self {
        let line = format!("witness --signing-key w --state seen --listen 0 {flags}");
        let (mut child, mut name) = (shell.command(&line).spawn().unwrap(), String::new());
        BufReader::new(child.stdout.take().unwrap()).read_line(&mut name).unwrap();
        assert!(name.contains("=http://127.0.0.1:"), "{name}");
        Self(child, name.trim().into())
    }
}

impl Drop for Witness {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).unwrap();
    }
}

#[test]
fn rewrite_with_the_real_key_is_caught_by_the_published_place_and_by_the_witness() {
    let shell = with_log(5);
    shell.run("keygen --witness --name witness.test/w --out w").ok();
    let witness = Witness::start(&shell, "--key k.pub");
    let published = shell.run(&format!("publish --to kept --witness {}", witness.1)).ok();
    assert_eq!(published, "1 chain; 1 new checkpoint written; 1 cosignature.\n");
    shell.run("export --out all").ok();
    for source in ["", "all"] {
        let line = format!("verify {source} --key k.pub --witness w.pub --witnessed-since 1h");
        assert!(shell.run(&line).ok().contains("witnessed through entry 5: witness.test/w"));
    }

    // Killed, it has forgotten nothing.
    drop(witness);
    shell.write(
        "logs",
        format!("\u{feff}# ours\r\n{LOG}\t{}", String::from_utf8(shell.read("k.pub")).unwrap()),
    );
    let witness = Witness::start(&shell, "--logs logs");
    fs::remove_file(shell.path("audit.db")).unwrap();
    append(&shell, &format!("--signing-key k --name {LOG}"), 11..=17);
    shell.run("verify --key k.pub").ok();

    for place in ["kept", "seen"] {
        let caught = shell.run(&format!("verify --key k.pub --checkpoint {place} --json"));
        assert_eq!(
            (caught.code, &caught.json()["problems"][0]["kind"]),
            (1, &"checkpoint_mismatch".into())
        );
    }
    for flags in ["--to kept".into(), format!("--witness {}", witness.1)] {
        let refused = shell.run(&format!("publish {flags}"));
        assert!(refused.code == 1 && refused.err.contains("rewritten"), "{refused:?}");
    }
    assert_eq!(shell.run("verify --key k.pub --witness w.pub").code, 3);
}

#[test]
fn s3_place_shows_a_vanished_tenant() {
    let Some(server) = xtask::S3::start("audit").unwrap() else { return };
    let shell = with_log(2);
    fs::copy(shell.path("audit.db"), shell.path("backup.db")).unwrap();
    append(&shell, "--signing-key k --tenant acme", 1..=1);
    let run = |line| shell.command(line).envs(server.options()).output().unwrap();
    assert!(run("publish --to s3://audit/prod").status.success());
    assert!(run("verify --key k.pub --checkpoint s3://audit/prod").status.success());
    let caught = run("verify backup.db --key k.pub --checkpoint s3://audit/prod");
    assert_eq!(caught.status.code(), Some(1));
    assert!(
        String::from_utf8(caught.stdout).unwrap().contains("\"acme\": the whole chain is gone")
    );
    assert_eq!(run("verify --checkpoint s3://audit/mistyped").status.code(), Some(2));
}

#[test]
fn proofs_are_made_and_checked_offline() {
    let shell = with_log(5);
    shell.write("five", shell.run("checkpoint").ok());
    append(&shell, "--signing-key k", 6..=8);
    shell.run("prove --seq 7 --checkpoint five").refused("later than the checkpoint");
    shell.run("prove --seq 9").refused("has entries 1 to 8");
    let proof = shell.run("prove --seq 2 --checkpoint five").ok();
    assert!(proof.starts_with("c2sp.org/tlog-proof@v1\n") && proof.contains("\nindex 1\n"));
    shell.write("two.tlog-proof", &proof);
    shell.write("disguised", &proof);
    shell.write("spoiled.tlog-proof", proof.replace("index 1", "index 0"));
    shell.write("grown", shell.run("prove --consistency five").ok());
    let entry = shell.run("query --id e2 --format ndjson").ok();
    shell.write("entry", &entry);
    shell.write("altered", entry.replace("user-2", "user-9"));
    shell.run("export --actor user-3 --checkpoint five --out evidence").ok();
    fs::remove_file(shell.path("audit.db")).unwrap();

    for (flags, code) in [
        ("two.tlog-proof --checkpoint five", 0),
        ("two.tlog-proof --entry entry", 0),
        ("two.tlog-proof --entry altered", 1),
        ("spoiled.tlog-proof", 1),
        ("--proof grown --checkpoint five", 0),
        ("evidence --checkpoint five", 3),
    ] {
        assert_eq!(shell.run(&format!("verify {flags} --key k.pub")).code, code, "{flags}");
    }
    let report = shell.run("verify evidence --key k.pub --checkpoint five --partial").ok();
    assert!(report.contains("genuine, not the selection complete") && report.contains("anchored"));
    shell.run("verify disguised --key k.pub").refused("check it with --proof");
    shell.run("verify --proof grown").refused("which you did not give");
    shell.run("verify --proof entry").refused("not a tlog-proof");
}

#[test]
fn key_is_rotated_and_the_old_one_gets_a_clear_error() {
    let shell = with_log(2);
    shell.run("keygen --name example.test/next --out k2").ok();
    shell.run("rotate-key --new-key k2").refused("present key");
    shell.run("rotate-key --signing-key k --new-key k2 --store missing.db").refused("no log at");
    assert!(
        shell.run("rotate-key --signing-key k --new-key k2").ok().starts_with("sealog-handover-v1")
    );
    append(&shell, "--signing-key k2", 3..=4);
    shell.pipe("{\"action\":\"a\"}", "append --signing-key k").refused("has been retired");
    shell.write("all", shell.run("checkpoint --all").ok());
    shell.write("p.tlog-proof", shell.run("prove --seq 1").ok());
    for key in ["k.pub", "k2.pub"] {
        shell.run(&format!("verify --key {key}")).ok();
        shell.run(&format!("verify p.tlog-proof --key {key} --checkpoint all")).ok();
    }
    shell.run("export --out all").refused("is not written over");
}

#[test]
fn damage_is_acknowledged_and_a_restore_starts_a_successor() {
    let shell = with_log(4);
    let signed_off = "--signing-key k --by ann --reason bad~disk";
    shell.run(&format!("acknowledge {signed_off}")).refused("no fault to acknowledge");
    let mut file = shell.read("audit.db");
    let at = file.windows(6).position(|window| window == b"user-3").unwrap();
    file[at] = b'U';
    shell.write("audit.db", file);
    assert!(shell.run(&format!("acknowledge {signed_off}")).ok().contains("entry 3 was altered"));
    let shown = shell.run("verify --key k.pub");
    assert!(
        shown.code == 1 && shown.out.contains("acknowledged in entry 5 by \"ann\""),
        "{shown:?}"
    );
    shell.run("verify --key k.pub --accept-acknowledged").ok();

    let backup = shell.read("audit.db");
    append(&shell, "--signing-key k", 6..=7);
    shell.run("publish --to kept").ok();
    shell.write("audit.db", backup);
    shell.run(&format!("acknowledge {signed_off} --checkpoint kept")).refused("--successor");
    shell.run(&format!("acknowledge {signed_off} --checkpoint kept --successor {LOG}-2")).ok();
    append(&shell, "--signing-key k", 8..=8);
    shell.run("publish --to kept").ok();
    assert_eq!(shell.run("verify --key k.pub --checkpoint kept").code, 1);
    shell.run("verify --key k.pub --checkpoint kept --accept-acknowledged").ok();
    assert_eq!(shell.count(&format!("--log {LOG}-2")), 3);

    // The key is lost too.
    shell.run("keygen --name example.test/next --out k2").ok();
    shell
        .run(&format!("acknowledge --signing-key k2 --by ann --reason lost --successor {LOG}-3"))
        .ok();
    shell.run("verify --key k.pub --key k2.pub --checkpoint kept --accept-acknowledged").ok();
}
