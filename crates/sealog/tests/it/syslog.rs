//! Syslog, against a real rsyslog.

use std::{
    fs,
    net::{TcpListener, TcpStream},
    process::{Child, Command, Stdio},
    time::Duration,
};

use base64::{Engine, engine::general_purpose::STANDARD};
use sealog::{
    Event, Severity,
    forward::{Destination, Syslog},
};
use serde_json::json;
use tempfile::TempDir;

use crate::{fixtures::*, stand_in::certificates};

const HOSTILE: &str = "a|b\\c=d\"e\r\n<13>1 forged\x1b[31m\u{9b}\u{7f}\u{2028}é";

struct Rsyslog {
    process: Child,
    folder: TempDir,
    /// For TCP and UDP, for TLS, and for TCP that is read as lines.
    ports: [u16; 3],
    authority: String,
}

impl Rsyslog {
    async fn start() -> Option<Self> {
        let program =
            xtask::has(&["rsyslogd", "lmnsd_gtls.so"]).then(|| xtask::find("rsyslogd"))??;
        let (folder, pems) = (TempDir::new().unwrap(), certificates());
        let ports = [(); 3].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let (ports @ [plain, tls, lines], at) =
            (ports.map(|free| free.local_addr().unwrap().port()), folder.path().display());
        let configuration = format!(
            r#"global(workDirectory="{at}" defaultNetstreamDriverCAFile="{at}/0" defaultNetstreamDriverCertFile="{at}/1" defaultNetstreamDriverKeyFile="{at}/2")
            module(load="imptcp") module(load="imudp")
            module(load="imtcp" streamDriver.name="gtls" streamDriver.mode="1" streamDriver.authMode="anon")
            template(name="t" type="string" string="%syslogfacility% %syslogseverity% %hostname% %app-name% %msgid%\t%msg%\n")
            ruleset(name="r") {{ action(type="omfile" file="{at}/received" template="t") }}
            input(type="imptcp" address="127.0.0.1" port="{plain}" ruleset="r")
            input(type="imptcp" address="127.0.0.1" port="{lines}" ruleset="r" supportOctetCountedFraming="off")
            input(type="imudp" address="127.0.0.1" port="{plain}" ruleset="r")
            input(type="imtcp" address="127.0.0.1" port="{tls}" ruleset="r")"#
        );
        for (name, text) in pems.iter().chain([&configuration]).enumerate() {
            fs::write(folder.path().join(name.to_string()), text).unwrap();
        }
        let arguments = ["-n".into(), "-iNONE".into(), format!("-f{at}/3")];
        let process = Command::new(program).args(arguments).stderr(Stdio::null()).spawn().unwrap();
        let [authority, ..] = pems;
        let server = Self { process, folder, ports, authority };
        until(async || ports.iter().all(|port| TcpStream::connect(("127.0.0.1", *port)).is_ok()))
            .await;
        Some(server)
    }

    /// The header and body of each message from this host, once its checkpoint has come.
    async fn received(&self, host: &str) -> Vec<(String, String)> {
        let read = || fs::read_to_string(self.folder.path().join("received")).unwrap_or_default();
        until(async || {
            read().contains(&format!(" {host} sealog checkpoint")) && read().ends_with('\n')
        })
        .await;
        let split = |line: &str| {
            line.split_once('\t').map(|(head, body)| (head.into(), body.into())).unwrap()
        };
        read()
            .lines()
            .map(split)
            .filter(|(head, _): &(String, _)| head.contains(&format!(" {host} ")))
            .collect()
    }
}

impl Drop for Rsyslog {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

#[tokio::test]
async fn each_transport_and_format_gives_inert_messages_that_verify() {
    let Some(server) = Rsyslog::start().await else { return };
    let log = filled(0).await;
    let hostile = Event::new(HOSTILE).actor("=2+3").summary(HOSTILE).severity(Severity::High);
    let large = Event::new("upload").details(json!({ "blob": "x".repeat(300_000) }));
    log.append_batch([hostile, large, event(3)]).await.unwrap();
    let (plain, secure) =
        (format!("127.0.0.1:{}", server.ports[0]), format!("localhost:{}", server.ports[1]));
    for (host, syslog) in [
        ("tcp", Syslog::tcp(&plain)),
        ("udp", Syslog::udp(&plain)),
        ("tls", Syslog::tls(&secure).unwrap().private_ca(server.authority.as_bytes()).unwrap()),
        ("lines", Syslog::tcp(&format!("127.0.0.1:{}", server.ports[2])).newline_framing()),
        ("cef", Syslog::tcp(&plain).cef()),
    ] {
        let report = log.forward(&Destination::new(host, syslog.hostname(host))).await.unwrap();
        assert_eq!((report.delivered, report.status.shortened), (3, 1));
        let messages = server.received(host).await;
        assert_eq!((messages.len(), &messages[0].0), (4, &format!("13 3 {host} sealog entry")));
        let bodies = messages.iter().map(|(_, body)| body);
        assert!(
            bodies.clone().all(|body| !body.contains(|c: char| c.is_control() || c == '\u{2028}')
                && !body.contains("#0"))
        );
        let mut copy =
            bodies.clone().map(|body| format!("{body}\n")).collect::<String>().into_bytes();
        if host == "cef" {
            let cef = &messages[0].1;
            assert!(
                cef.starts_with("CEF:0|Sealog|Sealog|1|a\\|b\\\\c=d\"e\u{fffd}\u{fffd}<13>1"),
                "{cef}"
            );
            assert!(cef.contains(" suid=\\=2+3 msg=a|b\\\\c\\=d\"e\\r\\n<13>"), "{cef}");
            let encoded: String =
                bodies.map(|body| body.rsplit_once(" sealogLine=").unwrap().1).collect();
            copy = STANDARD.decode(encoded).unwrap();
        }
        let report = verify_text(copy, trusting_key().partial());
        assert!(report.is_valid() && report.entries == 3, "{host}: {report}");
    }
    log.forward_until(&Destination::new("untrusted", Syslog::tls(&secure).unwrap()), async {})
        .await
        .unwrap();
    let untrusted = log.destinations().await.unwrap().pop().unwrap();
    assert!(untrusted.last_error.unwrap().contains("no trusted authority"));
}

#[tokio::test]
async fn receiver_that_does_not_read_has_not_been_delivered_to() {
    let log = filled(3).await;
    for drops_the_connection in [false, true] {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let syslog = Syslog::tcp(&listener.local_addr().unwrap().to_string())
            .timeout(Duration::from_millis(300));
        let accepting = tokio::spawn(async move {
            let (connection, _) = listener.accept().await.unwrap();
            connection.readable().await.unwrap();
            Some(connection).filter(|_| !drops_the_connection)
        });
        log.forward_until(&Destination::new("siem", syslog), async {}).await.unwrap();
        let status = log.destinations().await.unwrap().remove(0);
        assert!(status.lag == 3 && status.last_error.is_some(), "{status:?}");
        drop(accepting);
    }
}

#[tokio::test]
async fn settings_choose_newline_framing() {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut table = sealog::config::ForwardTable::default();
    table.to = format!("syslog+tcp://{}#framing=newline", listener.local_addr().unwrap());
    let to = sealog::Settings::default().destination(&table).await.unwrap();
    let receiving = tokio::spawn(async move {
        let (mut connection, mut text) = (listener.accept().await.unwrap().0, String::new());
        tokio::io::AsyncReadExt::read_to_string(&mut connection, &mut text).await.unwrap();
        text
    });
    assert_eq!(filled(3).await.forward(&to).await.unwrap().delivered, 3);
    let text = receiving.await.unwrap();
    assert!(text.matches('\n').count() == 4 && text.lines().all(|line| line.starts_with('<')));
}
