//! `sealog forward`.

#[cfg(unix)]
mod containers;
#[cfg(unix)]
mod environment;

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    sync::mpsc,
    thread,
};

use crate::{real_data::PERMITS_MAP, shell::Shell};

fn body(connection: &TcpStream) -> Option<Vec<u8>> {
    let mut reader = BufReader::new(connection);
    let head = (&mut reader).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let length =
        head.filter_map(|line| line.strip_prefix("content-length: ")?.parse().ok()).last()?;
    let mut body = vec![0; length];
    reader.read_exact(&mut body).ok().map(|()| body)
}

/// Gives its port, and the bodies that it has kept. It fails a third of the requests, before or
/// after keeping them.
fn unreliable_receiver() -> (u16, mpsc::Receiver<Vec<u8>>) {
    let (listener, (keep, kept)) = (TcpListener::bind("127.0.0.1:0").unwrap(), mpsc::channel());
    let (port, mut random) = (listener.local_addr().unwrap().port(), 11u64);
    thread::spawn(move || {
        for mut connection in listener.incoming().map(Result::unwrap) {
            let Some(body) = body(&connection) else { continue };
            random = random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            let (is_kept, status) = match (random >> 33) % 12 {
                0 => (false, Some(503)),
                1 => (false, None),
                2 => (true, Some(500)),
                3 => (true, None),
                _ => (true, Some(200)),
            };
            if is_kept && keep.send(body).is_err() {
                return;
            } else if let Some(status) = status {
                let _ = write!(connection, "HTTP/1.1 {status} X\r\nconnection: close\r\n\r\n");
            }
        }
    });
    (port, kept)
}

#[test]
fn permits_arrive_whole_through_failures_and_kills() {
    let shell = Shell::with_key();
    let Some(()) = shell.borrow("data/permits/events.csv", "in") else { return };
    shell.run(&format!("append in --signing-key k {PERMITS_MAP}")).ok();
    let ((port, kept), mut copy) = (unreliable_receiver(), Vec::new());
    let forward = format!(
        "forward --to http://u:CANARY@127.0.0.1:{port}/CANARY?t=CANARY --max-size 400KB --takeover-after 1s"
    );
    for requests in [1, 4, 15, 3] {
        let mut process = shell.command(&format!("{forward} --follow")).spawn().unwrap();
        copy.extend(kept.iter().take(requests).flatten());
        process.kill().and_then(|()| process.wait()).unwrap();
    }
    let last = (0..5).map(|_| shell.run(&forward)).find(|ran| ran.code == 0).unwrap();
    copy.extend(kept.try_iter().flatten());
    let report = shell.pipe(copy, "verify - --key k.pub --json").json();
    assert_eq!((&report["verdict"], &report["entries"]), (&"valid".into(), &8577.into()));
    let status = shell.run("status").ok();
    assert!(status.contains("0 entries behind") && !format!("{last:?}{status}").contains("CANARY"));
    assert!(!String::from_utf8_lossy(&shell.read("audit.db")).contains("CANARY"));
}

#[test]
fn file_mirror_and_take_over() {
    let shell = Shell::with_key();
    let event = "{\"action\":\"login\",\"actor\":\"ann\"}";
    shell.pipe(event, "append --name example.test/audit --signing-key k").ok();
    assert!(
        shell.run("forward --to file:out.ndjson").ok().starts_with("Forwarded 1 entry to file:")
    );
    shell.run("verify out.ndjson --key k.pub").ok();
    shell.run("forward --to out.ndjson").refused("none of the forms");
    shell.run("forward --to file:x --cef").refused("does not apply");
    shell.run("forward --to file:x --actor ann").refused("its own --name");
    shell.run("forward --to file:x --store missing.db").refused("no log at");

    shell.run("forward --to sqlite:copy.db --key k.pub").ok();
    shell.pipe(event, "append --store copy.db --signing-key k").refused("--take-over");
    shell
        .pipe(event, "append --store copy.db --signing-key k --name example.test/audit --take-over")
        .ok();
    assert_eq!(shell.run("verify --store copy.db --key k.pub --json").json()["entries"], 2);
}

#[test]
fn each_spelling_of_a_destination_is_known() {
    let shell = Shell::new();
    shell.pipe("{\"action\":\"a\"}", "append").ok();
    // The option is refused once the form is understood, and before anything is contacted.
    for kind in ["", "webhook+", "elastic+", "elasticsearch+", "opensearch+", "azure+", "sentinel+"]
    {
        shell
            .run(&format!("forward --to {kind}http://127.0.0.1:9/x --cef"))
            .refused("CEF does not");
    }
}
