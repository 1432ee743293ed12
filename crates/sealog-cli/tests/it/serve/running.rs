//! Starting, stopping, and several servers at once.

use std::collections::HashSet;

use xtask::Cluster;

use super::*;

/// Appends until the server is gone, and gives the ids that were acknowledged.
fn append_until_refused(client: &Client, writer: usize, most: usize) -> Vec<String> {
    let append = |id: &String| {
        let event = json!({ "action": "pay", "id": id }).to_string();
        client.send("POST", "/v1/events", &[], &event).is_ok_and(|reply| reply.status() == 201)
    };
    (0..most).map(|n| format!("{writer}-{n}")).take_while(append).collect()
}

#[test]
fn sigterm_ends_streams_and_keeps_and_forwards_every_acknowledged_event() {
    let shell = shell();
    shell.write("sealog.toml", "signing_key = \"k\"\n[[forward]]\nto = \"file:copy.ndjson\"\n");
    let served = Served::start(&shell, "--token-key secret --config sealog.toml");
    let (client, mut events) = (served.admin(), Events::open(&served.admin(), "", ""));
    let _idle = TcpStream::connect(&served.address).unwrap();
    let acknowledged = thread::scope(|scope| {
        let client = &client;
        let writers =
            [0, 1, 2, 3].map(|n| scope.spawn(move || append_until_refused(client, n, 100_000)));
        events.ids(20);
        let reader = scope.spawn(move || while events.next().is_some() {});
        assert_eq!(served.terminate(), Some(0));
        reader.join().unwrap();
        writers.map(|writer| writer.join().unwrap()).concat()
    });
    let stored = Value::from(shell.entries(""));
    assert_eq!(
        HashSet::<&str>::from_iter(ids(&stored)),
        acknowledged.iter().map(String::as_str).collect()
    );
    assert_eq!(
        shell.run("verify copy.ndjson --key k.pub --json").json()["entries"],
        acknowledged.len()
    );
    assert!(!String::from_utf8(shell.read("stderr")).unwrap().contains("WARN"));
}

#[test]
fn a_signed_log_is_only_read_without_its_key() {
    let shell = shell();
    shell.pipe(r#"{"action":"a"}"#, "append --signing-key k").ok();
    for flags in ["--key k.pub", "--key k.pub --signing-key k --read-only"] {
        let served = Served::start(&shell, &format!("--token-key secret {flags}"));
        served.admin().post(r#"{"action":"b"}"#).refused(403, "only reads");
        assert_eq!(served.admin().count(""), 1);
        let page = served.client("").get("/");
        assert!(
            page.headers["content-security-policy"]
                .to_str()
                .unwrap()
                .starts_with("default-src 'none'")
        );
        assert!(page.ok().contains(str::from_utf8(shell.read("k.pub").trim_ascii()).unwrap()));
    }
    shell.run("serve --listen 0 --record-reads").refused("--signing-key");
    shell.run("keygen --name example.test/other --out k2").ok();
    shell.run("serve --listen 0 --signing-key k2").refused("key");
}

#[test]
fn the_demo_serves_a_sound_tenant_and_an_altered_one() {
    let shell = Shell::new();
    let served = Served::of(&shell, "demo here --serve --listen 127.0.0.1:0");
    let client = served.client(served.link.split_once("/#token=").unwrap().1);
    assert!(
        client.count("tenant:acme") > 1000
            && client.count("tenant:globex \"Refunded 95.00 EUR for INV-2117\"") == 1
    );
    assert_eq!(served.terminate(), Some(0));
    let verify = |tenant| {
        shell.run(&format!(
            "verify --store here/audit.db --key here/audit.key.pub --tenant {tenant}"
        ))
    };
    verify("acme").ok();
    assert!(verify("globex").out.contains("1 fault found"));
}

#[test]
fn two_servers_share_one_postgres() {
    if !xtask::has(&["initdb"]) {
        return;
    }
    let (shell, cluster) = (shell(), Cluster::start(&[]).unwrap());
    let store = format!("--store {}", cluster.url());
    let servers = [(); 2].map(|()| Served::start(&shell, &format!("{SIGNED} {store}")));
    let mut events = Events::open(&servers[0].admin(), "", "");
    thread::scope(|scope| {
        for (writer, client) in servers.iter().cycle().take(4).map(Served::admin).enumerate() {
            scope.spawn(move || assert_eq!(append_until_refused(&client, writer, 25).len(), 25));
        }
    });
    let mut streamed = events.ids(60);
    streamed.extend(Events::open(&servers[1].admin(), "", events.last_id()).ids(40));
    let stored = Value::from(shell.entries(&store));
    assert_eq!(streamed, ids(&stored));
    servers[1].admin().post(json!({ "action": "other", "id": "0-0" })).refused(409, "0-0");
    let page = servers[1].admin().get("/v1/entries?proofs=true&q=-actor:a%00b").json(200);
    shell.write(
        "page",
        String::from_iter(
            page["entries"].as_array().unwrap().iter().map(|line| format!("{line}\n")),
        ),
    );
    shell.run("verify page --key k.pub --partial").ok();
    servers[0].admin().get("/v1/entry?id=a%00b").refused(404, "no such entry");
    assert_eq!(servers[0].admin().get("/v1/status").json(200)["chains"][0]["size"], 100);
    shell.run(&format!("verify --key k.pub {store}")).ok();
}
