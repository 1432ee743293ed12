//! Pages, counts, proofs and exports.

use super::*;

/// Events a minute apart from 2026-03-01T00:00Z on, in three tenants. Each fourth is by `bo`.
fn events(count: u64) -> String {
    let event = |n: u64| {
        let (actor, tenant) =
            (if n.is_multiple_of(4) { "bo" } else { "ann" }, format!("t{}", n % 3));
        let time = 1_772_323_200 + n * 60;
        json!({ "id": n, "action": "pay", "actor": actor, "tenant": tenant, "time": time })
            .to_string()
            + "\n"
    };
    (0..count).map(event).collect()
}

fn serving(count: u64) -> (Shell, Served) {
    let shell = shell();
    shell.pipe(events(count), "append --signing-key k").ok();
    let served = Served::start(&shell, SIGNED);
    (shell, served)
}

#[test]
fn pages_are_full_and_go_to_the_end_while_the_log_grows() {
    let (_shell, served) = serving(14_000);
    let (client, mut cursor, mut seen) = (served.admin(), String::new(), Vec::new());
    loop {
        let page =
            client.get(&format!("/v1/entries?q=actor:ann&limit=500&cursor={cursor}")).json(200);
        seen.extend(ids(&page["entries"]).iter().map(|id| id.parse::<u64>().unwrap()));
        assert_eq!(page["entries"].as_array().unwrap().len(), 500);
        let Some(next) = page["next"].as_str() else { break };
        cursor = next.into();
        client.post(r#"{"action":"late","actor":"ann"}"#).json(201);
    }
    assert_eq!(seen, Vec::from_iter((0..14_000).rev().filter(|n| n % 4 != 0)));
    assert_eq!(
        ids(&client.get("/v1/entries?order=oldest&limit=2").json(200)["entries"]),
        ["0", "1"]
    );
}

#[test]
fn counts_and_dates_follow_the_callers_zone() {
    let (_shell, served) = serving(1500);
    let count = |query| served.admin().get(&format!("/v1/count?{query}")).json(200);
    let group = |value, count| json!({ "value": value, "count": count });
    assert_eq!(count("q=time:2026-03-01"), json!({ "count": 1440 }));
    assert_eq!(count("q=time:2026-02-01..2026-03-01&timezone=Asia/Tokyo"), json!({ "count": 900 }));
    let days = json!([group("2026-02-28", 300), group("2026-03-01", 1200)]);
    assert_eq!(count("by=day&timezone=America/New_York")["groups"], days);
    assert_eq!(
        count("by=actor&limit=1"),
        json!({ "count": 1500, "groups": [group("ann", 1125)], "more_groups": 1 })
    );
}

#[test]
fn a_parameter_that_would_be_misunderstood_is_refused() {
    let (_shell, served) = serving(3);
    for (path, cause) in [
        ("entries?actor=ann", "\"actor\" is not a parameter"),
        ("entries?q=a&q=b", "twice"),
        ("entries?q=acter:ann", "actor"),
        ("entries?limit=1001", "from 1 to 1000"),
        ("entries?order=random", "newest or oldest"),
        ("entries?cursor=nonsense", "cursor"),
        ("entries?cursor=2", "cursor"),
        ("entries?proofs=1", "false or true"),
        ("count?by=colour", "colour"),
        ("count?timezone=Mars/Olympus", "timezone"),
        ("export?format=xlsx", "ndjson or csv"),
        ("entry?tenant=t0", "seq or its id"),
        ("checkpoint?log=a%00b", "log"),
        ("consistency?from=1", "from and to"),
    ] {
        served.admin().get(&format!("/v1/{path}")).refused(400, cause);
    }
}

/// Writes an answer's entries, with all that came with them, as the lines of a file.
fn as_file(answer: &Value) -> String {
    let list = |name: &str| answer[name].as_array().unwrap().iter();
    let handovers = list("handovers").map(|note| json!({ "handover": note }));
    handovers.chain(list("entries").cloned()).map(|line| format!("{line}\n")).collect()
}

#[test]
fn proofs_and_exports_verify_after_an_erasure_a_pruning_and_a_change_of_key() {
    let shell = shell();
    shell.pipe(events(30), "append --signing-key k").ok();
    shell.run("keygen --name example.test/next --out k2").ok();
    for command in [
        "erase --subject bo --yes",
        "prune --tenant t0 --through 4 --yes",
        "rotate-key --new-key k2",
    ] {
        shell.run(&format!("{command} --signing-key k")).ok();
    }
    let served = Served::start(&shell, "--token-key secret --signing-key k2");
    let (client, verify) = (served.tenant("t0"), |text: String, flags: &str| {
        shell.write("file", text);
        shell.run(&format!("verify file --key k.pub {flags}")).code
    });
    let page = client.get("/v1/entries?proofs=true").json(200);
    assert_eq!(verify(as_file(&page), "--partial"), 0);
    assert_eq!(verify(as_file(&page).replace("\"ann\"", "\"eve\""), "--partial"), 1);
    assert_eq!(verify(client.get("/v1/export").ok(), ""), 0);
    assert_eq!(verify(served.admin().get("/v1/export").ok(), ""), 0);
    assert_eq!(verify(client.get("/v1/export?q=action:pay").ok(), "--partial"), 0);

    // An erased entry comes with the record of its erasure, which names nobody.
    let erased = client.get("/v1/entry?id=12&proofs=true").json(200);
    let evidence = erased["evidence"].as_array().unwrap();
    assert!(erased["entry"]["actor"].is_null() && evidence.len() == 1, "{erased}");
    assert!(evidence[0]["record"]["action"] == "sealog.erase" && evidence[0]["proof"].is_string());
    assert!(evidence[0]["actor"].is_null() && evidence[0]["data"].is_null());
    assert_eq!(client.get("/v1/entry?id=15&proofs=true").json(200)["evidence"], json!([]));
    client.get("/v1/entry?seq=4").refused(404, "pruned");

    let pruned = client.get("/v1/consistency?from=3&to=12");
    pruned.refused(410, "pruned");
    assert_eq!(pruned.json(410)["evidence"][0]["record"]["system"]["through"], 4);
    client.get("/v1/consistency?from=5&to=99").refused(409, "fewer than 99");
    assert_eq!(client.get("/v1/handovers").json(200)["handovers"], page["handovers"]);
}

#[test]
fn a_consistency_proof_is_the_one_that_the_command_gives() {
    let (shell, served) = serving(15);
    let client = served.tenant("t1");
    shell.write("kept", client.get("/v1/checkpoint").json(200)["checkpoint"].as_str().unwrap());
    client.post("{\"action\":\"a\"}\n".repeat(6)).json(201);
    let hashes = client.get("/v1/consistency?from=5&to=11").json(200)["hashes"].take();
    let printed = shell.run("prove --tenant t1 --consistency kept").ok();
    let hex = |line| {
        base64::prelude::BASE64_STANDARD
            .decode(line)
            .unwrap()
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect()
    };
    let expected: Vec<String> =
        printed.lines().skip(1).take_while(|line| !line.is_empty()).map(hex).collect();
    assert!(!expected.is_empty() && hashes == json!(expected), "{hashes}");
    served.tenant("t9").get("/v1/checkpoint").refused(404, "no entries");
}

#[test]
fn a_large_entry_is_left_out_of_a_list_on_request() {
    let (_shell, served) = serving(0);
    let client = served.admin();
    client.post(json!([{ "action": "small", "new": 1 }, { "action": "large", "actor": "ann", "new": "x".repeat(900_000) }])).json(201);
    let page = client.get("/v1/entries?max_entry_bytes=1000&proofs=true").json(200);
    let [large, small] = [0, 1].map(|index| &page["entries"][index]);
    let whole = client.get("/v1/entry?seq=2").json(200)["entry"].take();
    assert_eq!(large["omitted"]["data"], whole["data"].to_string().len());
    assert!(large["data"].is_null() && large["proof"].is_string() && small["data"]["new"] == 1);
    assert_eq!([&large["record"], &large["actor"]], [&whole["record"], &whole["actor"]]);
}

#[test]
fn users_text_stays_text_in_csv() {
    let (shell, served) = serving(0);
    served
        .admin()
        .post(json!({ "action": "=cmd()", "actor": "a,\"b\"\r\nc", "summary": "@SUM(1)" }))
        .json(201);
    let reply = served.admin().get("/v1/export?format=csv&bom=true");
    assert_eq!(reply.headers["content-disposition"], "attachment; filename=\"audit.csv\"");
    assert!(reply.text.contains(",'=cmd(),") && reply.text.contains(",'@SUM(1),"));
    assert_eq!(reply.text, shell.run("query --format csv --bom").ok());
}

#[test]
fn an_export_that_fails_midway_cannot_pass_as_whole() {
    let shell = shell();
    shell.pipe(events(3000), "append --signing-key k").ok();
    crate::verdicts::tamper(&shell, "UPDATE sealog_entries SET record = 'x' WHERE id = '2999'");
    let served = Served::start(&shell, SIGNED);
    let response = served.admin().send("GET", "/v1/export?q=-action:none", &[], "").unwrap();
    assert_eq!(response.status(), 200);
    let mut received = Vec::new();
    response.into_body().into_reader().read_to_end(&mut received).unwrap_err();
    assert!(received.len() > 100_000 && !received.ends_with(b"\n"));
    shell.write("file", received);
    assert_eq!(shell.run("verify file --key k.pub --partial").code, 3);
    served.admin().get("/v1/export?q=id:2999 -action:none").refused(500, "sealog verify");
}

#[test]
fn each_search_and_export_is_recorded_once() {
    let shell = shell();
    shell.pipe(events(30), "append --signing-key k").ok();
    let served = Served::start(&shell, &format!("{SIGNED} --record-reads"));
    let (client, recorded) =
        (served.tenant("t1"), || shell.count("--action audit.query --actor ann --tenant t1"));
    client.get("/v1/count?q=actor:ann&by=day").ok();
    let page = client.get("/v1/entries?q=actor:ann&limit=2").json(200);
    let next = page["next"].as_str().unwrap();
    client.get(&format!("/v1/entries?q=actor:ann&cursor={next}")).ok();
    drop(Events::open(&client, "q=actor:ann", ""));
    client.get("/v1/status").ok();
    assert_eq!(recorded(), 1);
    // Starting with a later page hides nothing.
    client.get(&format!("/v1/entries?q=actor:bo&cursor={next}")).ok();
    assert_eq!(recorded(), 2);
    for path in ["entries?q=actor:ann", "export?q=actor:ann", "export?q=actor:ann", "entry?seq=1"] {
        let before = recorded();
        client.get(&format!("/v1/{path}")).ok();
        assert_eq!(recorded(), before + 1, "{path}");
    }
}
