//! Every command on a Postgres store.

use serde_json::json;
use xtask::Cluster;

use crate::{real_data::PERMITS_MAP, shell::Shell};

#[test]
fn permits_go_in_from_four_processes_at_once() {
    let shell = Shell::with_key();
    let Some(()) =
        shell.borrow("data/permits/events.csv", "in").filter(|()| xtask::has(&["initdb"]))
    else {
        return;
    };
    let server = Cluster::start(&[]).unwrap();
    let store = format!("--store {}", server.url());
    shell.run(&format!("count {store}")).refused("holds no Sealog log");

    let text = String::from_utf8(shell.read("in")).unwrap();
    let (header, rows) = text.split_once('\n').unwrap();
    let writers = [0, 1, 2, 3].map(|part| {
        let rows: String = rows.split_inclusive('\n').skip(part).step_by(4).collect();
        shell.write(&format!("part{part}"), format!("{header}\n{rows}"));
        shell
            .command(&format!("append part{part} {store} --signing-key k {PERMITS_MAP}"))
            .spawn()
            .unwrap()
    });
    for output in writers.map(|writer| writer.wait_with_output().unwrap()) {
        assert!(output.status.success(), "{output:?}");
    }
    let again = shell.run(&format!("append in {store} --signing-key k {PERMITS_MAP}")).ok();
    let port = server.port;
    assert_eq!(
        again,
        format!(
            "Appended 0 events to postgres://127.0.0.1:{port}/postgres; 8577 were already in the \
             log.\n"
        )
    );
    for (filters, count) in [
        ("", 8577),
        ("--actor Resource01", 1228),
        ("--actor test", 5),
        ("--resource-id case-10011", 4),
    ] {
        assert_eq!(shell.count(&format!("{store} {filters}")), count);
    }
    assert_eq!(shell.entries(&format!("{store} --desc --limit 1"))[0]["record"]["seq"], 8577);

    shell.write("kept", shell.run(&format!("checkpoint {store}")).ok());
    shell.run(&format!("export {store} --out audit.ndjson")).ok();
    for source in [&store, "audit.ndjson"] {
        let report =
            shell.run(&format!("verify {source} --key k.pub --checkpoint kept --json")).json();
        assert_eq!(
            [&report["verdict"], &report["assurance"], &report["entries"]],
            [&json!("valid"), &json!("anchored"), &json!(8577)]
        );
    }
    server.crash().unwrap();
    let ran = shell.run(&format!("verify {store}"));
    assert!(
        ran.code == 2 && ran.err.contains("refused") && !ran.err.contains(Cluster::PASSWORD),
        "{ran:?}"
    );
}
