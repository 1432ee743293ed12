//! Searching, counting and showing entries, in a pipe and on a terminal.

use unicode_width::UnicodeWidthStr;

use crate::{real_data::PERMITS_MAP, shell::Shell};

const EVENTS: &str = r#"
{"id":"a","tenant":"zeta","time":"2011-05-01T10:00:00Z","action":"user.login","actor":{"id":"ann","ip":"203.0.113.9"},"outcome":"success"}
{"id":"b","tenant":"acme","time":"2026-03-01T23:30:00Z","action":"user.role","actor":"bo\tb","summary":"Made 漢字 an \u001b[31madmin","resource_type":"user","resource_id":"7","old":{"role":"clerk","name":"Cy"},"new":{"role":"admin","name":"Cy"},"order":{"total":9500}}
{"id":"c","tenant":"acme","time":"2026-03-01T09:00:00Z","action":"order.refund","actor":{"id":"ann","ip":"::ffff:203.0.113.77"},"outcome":"denied"}
"#;

fn shell() -> Shell {
    let shell = Shell::with_key();
    shell.pipe(EVENTS, "append --signing-key k --name example.test/audit").ok();
    shell
}

fn ids(shell: &Shell, arguments: &str) -> String {
    shell.entries(arguments).iter().map(|entry| entry["record"]["id"].as_str().unwrap()).collect()
}

#[test]
fn every_command_takes_a_search_among_its_flags() {
    let shell = shell();
    for (arguments, expected) in [
        ("--order newest", "bca"),
        ("--order oldest action:user.*", "ab"),
        ("-outcome:success --order oldest", "cb"),
        ("--limit 1 -actor:ann -refund", "b"),
        ("ip:203.0.113.0/24~-tenant:zeta", "c"),
        ("details.order.total:9500 new.role:admin 漢字", "b"),
        ("time:2026-03-02 --timezone Europe/Amsterdam", "b"),
        ("time:2026-03-01 --timezone -11:00", "b"),
    ] {
        assert_eq!(ids(&shell, arguments), expected, "{arguments}");
    }
    let first = shell.run("query --order newest --limit 1");
    let (_, cursor) = first.err.split_once("There are more:").unwrap();
    assert_eq!(ids(&shell, &format!("--order newest {cursor}")), "ca");
    shell.run(&format!("query {cursor}")).refused("ordered by time");

    shell.run("export -actor:ann --out part").ok();
    assert_eq!(shell.run("verify part --partial --key k.pub --json").json()["entries"], 1);
    shell.run("archive create old --tenant acme --to 2 --signing-key k").ok();
    assert_eq!(shell.run("archive query old -refund --format csv --columns id").ok(), "id\nb\n");
    assert_eq!(shell.run("archive count old actor:ann --by action").ok(), "1\torder.refund\n");
    shell
        .run("query -outcome:success acter:ann")
        .refused(r#"column 18: "acter" is not a key; the nearest is "actor""#);
    shell.run("query --limt 3").refused("--limit");
}

#[test]
fn counts_come_largest_first_or_in_order_of_time() {
    let shell = shell();
    for (arguments, expected) in [
        ("--by actor", "2\tann\n1\tbo\\tb\n"),
        ("--by tenant --limit 1", "2\tacme\n"),
        ("--by outcome tenant:acme", "1\tdenied\n1\t\n"),
        ("--by day", "1\t2011-05-01\n2\t2026-03-01\n"),
        (
            "--by hour --timezone Europe/Amsterdam -refund",
            "1\t2011-05-01T12:00:00+02:00\n1\t2026-03-02T00:00:00+01:00\n",
        ),
        ("--by new.role new:*", "1\tadmin\n"),
    ] {
        assert_eq!(shell.run(&format!("count {arguments}")).ok(), expected, "{arguments}");
    }
    shell.run("count --by dya").refused(r#"the nearest is "day""#);
}

#[test]
fn likely_mistakes_get_a_hint() {
    let shell = shell();
    for (line, hint) in [
        ("query --desc --limit 1", "--order newest"),
        ("query --action user.*", "Try the search 'action:user.*'"),
        ("count --tenant Acme", r#"There is no tenant "Acme". The tenants are "acme", "zeta"."#),
        ("query tenant:acmee --format ndjson", "There is no tenant"),
        ("query actor:ann,bo", "give actor twice"),
        ("query summary:Made~it", "quotes that the shell leaves"),
        ("query 9500", "details.total:9500"),
    ] {
        let ran = shell.run(line);
        assert!(ran.code == 0 && ran.err.contains(hint), "{line}: {ran:?}");
    }
    assert_eq!(shell.run("query --desc --tenant acme").err, "");
}

#[test]
fn show_and_changes_give_the_difference() {
    let shell = shell();
    let shown = shell.run("show --id b --timezone +01:00").ok();
    assert_eq!(shown, shell.run("show 1 --tenant acme --timezone +01:00").ok());
    let diff = "  name: \"Cy\"\n- role: \"clerk\"\n+ role: \"admin\"\n";
    for expected in ["2026-03-02 00:30:00 +01", r"\u{1b}[31madmin", "  order.total: 9500\n", diff] {
        assert!(shown.contains(expected), "{expected} in {shown}");
    }
    shell.run("show 1").refused("--tenant acme or --tenant zeta");
    shell.run("show 9 --tenant acme").refused("has no entry 9");
    let history = shell.run("query resource_id:7 --changes --columns seq,action").ok();
    assert_eq!(history, "SEQ  ACTION\n1    user.role\n    role: \"clerk\" → \"admin\"\n");
    let csv = shell.run("query id:a --format csv --bom --columns ip,details.x").ok();
    assert_eq!(csv, "\u{feff}actor.ip,details.x\n203.0.113.9,\n");
}

/// Runs the command on a terminal of this width.
#[cfg(target_os = "linux")]
fn on_terminal(shell: &Shell, columns: usize, line: &str) -> Vec<String> {
    let command = format!("stty cols {columns} rows 50; \"$SEALOG\" {line} 2>/dev/null");
    let mut script = std::process::Command::new("script");
    script
        .args(["--quiet", "--return", "--command", &command, "/dev/null"])
        .current_dir(shell.path(""));
    let output = script
        .env("SEALOG", env!("CARGO_BIN_EXE_sealog"))
        .env_remove("SEALOG_STORE")
        .output()
        .unwrap();
    let lines: Vec<_> =
        String::from_utf8(output.stdout).unwrap().lines().map(String::from).collect();
    assert!(
        output.status.success() && lines.iter().all(|line| line.width() <= columns),
        "{lines:#?}"
    );
    lines
}

#[cfg(target_os = "linux")]
#[test]
fn table_fits_the_terminal() {
    let shell = shell();
    let heading = |columns, flags| {
        on_terminal(&shell, columns, &format!("query {flags}"))[0]
            .split_whitespace()
            .collect::<Vec<_>>()
            .join(" ")
    };
    assert_eq!(heading(120, ""), "TENANT SEQ TIME (UTC) OUTCOME ACTOR ACTION RESOURCE SUMMARY");
    assert_eq!(heading(80, ""), "TENANT SEQ TIME (UTC) OUTCOME ACTOR ACTION RESOURCE");
    assert_eq!(heading(80, "actor:ann"), "TENANT SEQ TIME (UTC) OUTCOME ACTOR ACTION");
    assert_eq!(heading(40, ""), "SEQ TIME (UTC) ACTION");
    assert!(
        on_terminal(&shell, 80, "query id:b --timezone Asia/Tokyo")[1]
            .contains("2026-03-02 08:30:00")
    );
    assert_eq!(
        on_terminal(&shell, 12, "query id:b --columns summary --changes"),
        ["SUMMARY", "Made 漢字 a…", "    role: \"…"]
    );
}

#[cfg(target_os = "linux")]
#[test]
fn everyday_questions_about_real_trails_take_one_command() {
    let shell = Shell::with_key();
    for (tenant, file, reading) in [
        ("permits", "data/permits/events.csv", PERMITS_MAP),
        ("kubernetes", "data/kubernetes/events.jsonl", "--preset kubernetes"),
        ("cloudtrail", "data/cloudtrail/events.json.gz", "--preset cloudtrail"),
    ] {
        let Some(()) = shell.borrow(file, "in") else { return };
        shell.run(&format!("append in --tenant {tenant} --signing-key k {reading}")).ok();
    }
    let time = |entry: &serde_json::Value| entry["record"]["time"].to_string();
    let mut times: Vec<_> = shell.entries("").iter().map(time).collect();
    times.sort();
    assert!(
        shell
            .entries("--order newest --limit 20")
            .iter()
            .map(time)
            .eq(times.into_iter().rev().take(20))
    );
    assert_eq!(shell.count("outcome:denied"), 11);
    assert!(shell.run("count --by actor --limit 10").ok().starts_with("1228\tResource01\n"));
    for (question, rows) in [
        ("--order newest --limit 20", 20),
        ("outcome:denied", 11),
        ("resource_id:case-10011 --changes", 4),
    ] {
        assert_eq!(
            on_terminal(&shell, 80, &format!("query {question}")).len(),
            rows + 1,
            "{question}"
        );
    }
}
