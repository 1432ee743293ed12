//! Tests that need a server of their own: to crash, to put behind a pooler, or to speak TLS.

mod operations;

use std::{
    collections::HashSet,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU8, Ordering::SeqCst},
    },
    time::Duration,
};

use sealog::{
    AuditLog, ErrorKind, Event, PostgresOptions, PostgresStore, Query,
    sqlx::{self, Connection},
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    task::{JoinSet, block_in_place},
};
use xtask::Cluster;

use crate::{
    fixtures::*,
    postgres::{connect, lines},
};

fn cluster(files: &[(&str, &str)]) -> Option<Cluster> {
    xtask::has(&["initdb"]).then(|| Cluster::start(files).unwrap())
}

async fn open(options: PostgresOptions, url: &str) -> AuditLog {
    signed(options.open(url).await.unwrap()).open().await.unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn crash_under_load_loses_nothing_acknowledged_and_the_log_reconnects() {
    // With these defaults, a crash would lose the last ten seconds of ordinary commits.
    let Some(server) =
        cluster(&[("postgresql.conf", "synchronous_commit = off\nwal_writer_delay = 10s")])
    else {
        return;
    };
    let logs = [
        open(PostgresOptions::new(), &server.url()).await,
        open(PostgresOptions::new(), &server.url()).await,
    ];
    let (acknowledged, mut writers) = (Arc::new(Mutex::new(Vec::new())), JoinSet::new());
    for (task, log) in (0..16).zip(logs.iter().cycle().cloned()) {
        let acknowledged = acknowledged.clone();
        writers.spawn(async move {
            for number in 0..60 {
                let event =
                    event(task * 1000 + number).tenant(["default", "b"][task as usize % 3 / 2]);
                for attempt in 1.. {
                    match log.append(event.clone()).await {
                        Ok(receipt) => {
                            acknowledged.lock().unwrap().push(receipt);
                            break;
                        }
                        Err(error) => {
                            assert!(error.kind() == ErrorKind::Store && attempt < 2000, "{error}")
                        }
                    }
                    tokio::time::sleep(Duration::from_millis(20)).await;
                }
            }
        });
    }
    for due in [100, 400] {
        while acknowledged.lock().unwrap().len() < due && !writers.is_empty() {
            writers.try_join_next().transpose().unwrap();
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        server.crash().unwrap();
        let refusal = logs[0].append(Event::new("while down")).await.unwrap_err().to_string();
        assert!(
            refusal.contains(&format!("127.0.0.1:{}", server.port))
                && !refusal.contains(Cluster::PASSWORD),
            "{refusal}"
        );
        block_in_place(|| server.resume()).unwrap();
    }
    writers.join_all().await;

    let stored = logs[0].query(Query::new()).into_vec().await.unwrap();
    let hashes: HashSet<_> = stored.iter().map(sealog::Entry::hash).collect();
    assert!(
        acknowledged
            .lock()
            .unwrap()
            .iter()
            .all(|receipt| hashes.contains(&receipt.hash().unwrap()))
    );
    let report = logs[1].verify(trusting_key()).await.unwrap();
    assert_eq!((report.is_valid(), report.entries), (true, 960));
}

const PASS: u8 = 0;
const CUT_AT_REPLY: u8 = 1;
const SILENT: u8 = 2;

/// Relays connections to the server, and does to its replies what `mode` says.
async fn relay(server: &Cluster, mode: Arc<AtomicU8>) -> String {
    let (listener, port) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), server.port);
    let url = server
        .url()
        .replace(&format!(":{port}/"), &format!(":{}/", listener.local_addr().unwrap().port()));
    tokio::spawn(async move {
        while let Ok((client, _)) = listener.accept().await {
            let ((mut from_client, mut to_client), mode) = (client.into_split(), mode.clone());
            let (mut from_server, mut to_server) =
                TcpStream::connect(("127.0.0.1", port)).await.unwrap().into_split();
            tokio::spawn(async move { tokio::io::copy(&mut from_client, &mut to_server).await });
            tokio::spawn(async move {
                let mut reply = vec![0; 1 << 16];
                while let Ok(length @ 1..) = from_server.read(&mut reply).await {
                    let cuts = mode.compare_exchange(CUT_AT_REPLY, PASS, SeqCst, SeqCst);
                    if cuts.is_ok()
                        || cuts == Err(PASS) && to_client.write_all(&reply[..length]).await.is_err()
                    {
                        break;
                    }
                }
            });
        }
    });
    url
}

#[tokio::test]
async fn lost_reply_doubles_nothing_and_a_silent_server_is_an_error() {
    let Some(server) = cluster(&[]) else { return };
    let mode = Arc::new(AtomicU8::new(PASS));
    let url = relay(&server, mode.clone()).await + "?connect_timeout=1";
    let log = open(PostgresOptions::new(), &url).await;
    log.append(Event::new("first")).await.unwrap();
    // This append is one statement, so the reply that is cut is that of its commit.
    mode.store(CUT_AT_REPLY, SeqCst);
    let receipt = log.append(Event::new("in doubt")).await.unwrap();
    assert_eq!((receipt.seq(), mode.load(SeqCst)), (Some(2), PASS));

    let half_a_second = Duration::from_millis(500);
    let impatient =
        open(PostgresOptions::new().lock_timeout(half_a_second).reply_timeout(half_a_second), &url)
            .await;
    mode.store(SILENT, SeqCst);
    let refusal = impatient.append(event(3)).await.unwrap_err();
    assert!(
        refusal.kind() == ErrorKind::Store
            && refusal.to_string().contains("did not answer in time"),
        "{refusal}"
    );
    mode.store(PASS, SeqCst);
    assert_eq!(log.append(event(3)).await.unwrap().seq(), Some(3));
    assert!(impatient.append(event(3)).await.unwrap().is_duplicate());
    assert!(log.verify(trusting_key()).await.unwrap().is_valid());
}

#[tokio::test(flavor = "multi_thread")]
async fn eight_writers_share_a_tiny_pool_from_migration_on() {
    let Some(server) = cluster(&[]).filter(|_| xtask::has(&["pgbouncer"])) else { return };
    let bouncer = server.bouncer(2).unwrap();
    for (url, schema, connections) in
        [(bouncer.url.clone(), "pooled", 8), (server.url(), "direct", 1)]
    {
        let (options, mut writers) =
            (PostgresOptions::new().schema(schema).max_connections(connections), JoinSet::new());
        for (options, url) in std::iter::repeat_n((options.clone(), url.clone()), 8) {
            writers.spawn(async move {
                let log = open(options, &url).await;
                for _ in 0..15 {
                    let (own, other, count) = tokio::join!(
                        log.append_batch((0..10).map(|_| Event::new("tick"))),
                        log.append(Event::new("tick").tenant("other")),
                        log.count(Query::new().action("tick")),
                    );
                    own.and(other).and(count).unwrap();
                }
                assert!(log.verify(trusting_key()).await.unwrap().is_valid());
            });
        }
        writers.join_all().await;

        let log = open(options, &url).await;
        let (mut client, mut connection) =
            (connect(&url).await, sqlx::PgConnection::connect(&url).await.unwrap());
        let mut transaction = client.transaction().await.unwrap();
        log.append_in(&mut transaction, event(1)).await.unwrap();
        transaction.commit().await.unwrap();
        let mut transaction = connection.begin().await.unwrap();
        log.append_in(&mut transaction, event(2)).await.unwrap();
        transaction.commit().await.unwrap();
        let report = log.verify(trusting_key()).await.unwrap();
        assert_eq!((report.is_valid(), report.entries, report.chains.len()), (true, 1322, 2));
    }
}

fn authority(name: &str) -> rcgen::CertifiedIssuer<'static, rcgen::KeyPair> {
    let mut params = rcgen::CertificateParams::new(["localhost".into()]).unwrap();
    params.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
    params.distinguished_name.push(rcgen::DnType::CommonName, name);
    rcgen::CertifiedIssuer::self_signed(params, rcgen::KeyPair::generate().unwrap()).unwrap()
}

#[tokio::test]
async fn sslmode_and_sslrootcert_mean_what_they_mean_to_libpq() {
    let (own, other, key) =
        (authority("own"), authority("other"), rcgen::KeyPair::generate().unwrap());
    let certificate =
        rcgen::CertificateParams::new(["localhost".into()]).unwrap().signed_by(&key, &own).unwrap();
    let with_tls = |certificate: &str, key: &str| {
        cluster(&[
            ("postgresql.conf", "ssl = on"),
            ("server.crt", certificate),
            ("server.key", key),
        ])
    };
    let Some(issued) = with_tls(&certificate.pem(), &key.serialize_pem()) else { return };
    let (self_signed, plain) =
        (with_tls(&own.pem(), &own.key().serialize_pem()).unwrap(), cluster(&[]).unwrap());
    let folder = tempfile::tempdir().unwrap();
    for (name, authority) in [("own", &own), ("other", &other)] {
        std::fs::write(folder.path().join(name), authority.pem()).unwrap();
    }

    // `None` stands for a refusal, and otherwise it is whether the connection is encrypted.
    for (number, (server, host, mode, root, expected)) in [
        (&issued, "localhost", "disable", "own", Some(false)),
        (&issued, "localhost", "allow", "absent", Some(false)),
        (&issued, "localhost", "prefer", "absent", Some(true)),
        (&issued, "localhost", "prefer", "other", Some(false)),
        (&issued, "localhost", "require", "absent", Some(true)),
        (&issued, "localhost", "require", "other", None),
        (&issued, "127.0.0.1", "verify-ca", "own", Some(true)),
        (&issued, "localhost", "verify-ca", "other", None),
        (&issued, "localhost", "verify-ca", "absent", None),
        (&issued, "localhost", "verify-full", "own", Some(true)),
        (&issued, "127.0.0.1", "verify-full", "own", None),
        (&self_signed, "localhost", "verify-full", "own", Some(true)),
        (&self_signed, "127.0.0.1", "verify-full", "own", None),
        (&self_signed, "localhost", "verify-ca", "other", None),
        (&plain, "localhost", "prefer", "absent", Some(false)),
        (&plain, "localhost", "require", "absent", None),
    ]
    .into_iter()
    .enumerate()
    {
        let root = folder.path().join(root);
        let url = server.url().replace("127.0.0.1", host);
        let url = format!(
            "{url}?sslmode={mode}&sslrootcert={}&application_name=case{number}",
            root.display()
        );
        let (store, ssl) = (
            PostgresStore::open(&url).await,
            "SELECT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid)",
        );
        let seen = lines(
            &connect(&server.url()).await,
            &format!("{ssl} WHERE application_name = 'case{number}'"),
        )
        .await
        .unwrap();
        assert_eq!(store.as_ref().ok().map(|_| seen == "t"), expected, "case {number}: {store:?}");

        let mut psql = std::process::Command::new(xtask::find("psql").unwrap());
        let said = psql
            .args(["-XAtc", &format!("{ssl} WHERE pid = pg_backend_pid()"), &url])
            .output()
            .unwrap();
        assert_eq!(
            said.status.success().then(|| said.stdout == b"t\n"),
            expected,
            "libpq in case {number}"
        );
    }
}

#[tokio::test]
async fn password_is_in_no_message() {
    let Some(server) = cluster(&[]) else { return };
    let with = |login: &str, end: &str| {
        format!("postgres://{login}127.0.0.1:{}/postgres{end}", server.port)
    };
    for (url, cause) in [
        (with("postgres:hunter2@", ""), "password authentication failed"),
        (with("", "?user=postgres&password=hunter2"), "password authentication failed"),
        (with("postgres@", "&password=hunter2"), "must follow a ?"),
        (with("postgres:a@hunter2@", ""), "write @ as %40"),
        (with("postgres:a/hunter2@", ""), "/ as %2F"),
        (with("postgres@", "?password=a&hunter2=b"), "unknown parameter"),
        (with("postgres:hunter2@", "?sslmode=hunter2"), "sslmode must be"),
        (
            with("postgres:hunter2@", "?sslmode=require&sslrootcert=system"),
            "needs sslmode=verify-full",
        ),
        ("host=127.0.0.1 password=hunter2".into(), "starts with postgres://"),
    ] {
        let refusal = PostgresStore::open(&url).await.unwrap_err();
        let shown = format!("{refusal} {refusal:?} {:?}", std::error::Error::source(&refusal));
        assert!(shown.contains(cause) && !shown.contains("hunter2"), "{shown}");
    }
    let store = PostgresStore::open(&server.url()).await.unwrap();
    assert!(!format!("{store} {store:?}").contains(Cluster::PASSWORD));
}

#[tokio::test]
async fn entry_is_not_acknowledged_before_a_synchronous_standby_has_it() {
    let Some(server) = cluster(&[]) else { return };
    let short = Duration::from_millis(500);
    let log =
        open(PostgresOptions::new().lock_timeout(short).reply_timeout(short), &server.url()).await;
    let admin = connect(&server.url()).await;
    for statement in [
        "ALTER SYSTEM SET synchronous_standby_names = 'absent'",
        "SELECT pg_reload_conf(), pg_sleep(0.5)",
    ] {
        admin.batch_execute(statement).await.unwrap();
    }
    // Ending the wait leaves the entry committed on this server alone, where the retry finds it.
    let end_the_wait = async {
        let end =
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
        while lines(&admin, end).await.unwrap().is_empty() {}
    };
    assert_eq!(
        tokio::join!(log.append(event(1)), end_the_wait).0.unwrap_err().kind(),
        ErrorKind::Store
    );
    assert_eq!(log.count(Query::new()).await.unwrap(), 1);
}
