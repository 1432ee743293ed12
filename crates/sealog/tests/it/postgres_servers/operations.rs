//! What operators do to a database: replicate it, limit its sessions, and dump it.

use std::process::Command;

use sealog::{Erase, Prune, Retention, store::Store};

use super::*;

async fn filled_server(settings: &str) -> Option<(Cluster, AuditLog)> {
    let server = cluster(&[("postgresql.conf", settings)])?;
    let log = open(PostgresOptions::new(), &server.url()).await;
    log.append_batch((1..=10).map(event)).await.unwrap();
    Some((server, log))
}

async fn sql(server: &Cluster, script: &str) -> String {
    lines(&connect(&server.url()).await, script).await.unwrap()
}

async fn to_first_schema(server: &Cluster) {
    sql(server, &format!("SET search_path = sealog; {}", xtask::POSTGRES_TO_FIRST_SCHEMA)).await;
}

#[tokio::test]
async fn log_is_made_migrated_and_maintained_under_a_publication_of_all_tables() {
    let Some((server, _)) = filled_server("wal_level = logical").await else { return };
    to_first_schema(&server).await;
    sql(&server, "CREATE PUBLICATION everything FOR ALL TABLES").await;
    for schema in ["sealog", "new"] {
        let store = PostgresOptions::new().schema(schema).open(&server.url()).await.unwrap();
        let log = signed(store.clone()).open().await.unwrap();
        log.append_batch((1..=2100).map(event)).await.unwrap();
        assert_eq!(log.erase(Erase::subject("user-2000")).await.unwrap().entries, 1);
        let pruned = log.prune(Prune::from(Retention::new().max_bytes(200_000))).await.unwrap();
        assert!(pruned.entries > 1024 && pruned.problems.is_empty(), "{pruned:?}");
        let reopened =
            PostgresOptions::new().schema(schema).migrate(false).open(&server.url()).await;
        assert!(reopened.unwrap().is_migrated().await.unwrap());
        assert!(log.verify(trusting_key()).await.unwrap().is_valid());
    }
}

#[tokio::test]
async fn slow_read_outlasts_the_servers_limits_on_transactions() {
    let Some((server, _)) = filled_server("").await else { return };
    sql(
        &server,
        "CREATE ROLE auditor LOGIN PASSWORD 'x'; SELECT sealog.sealog_grant('reader', 'auditor');
         DO $$ DECLARE setting text; BEGIN
             FOR setting IN SELECT name FROM pg_settings
                 WHERE name IN ('idle_in_transaction_session_timeout', 'transaction_timeout')
             LOOP EXECUTE format('ALTER ROLE auditor SET %s = 3000', setting); END LOOP;
         END $$",
    )
    .await;
    let url = format!("postgres://auditor:x@127.0.0.1:{}/postgres", server.port);
    let mut snapshot = PostgresStore::open_read_only(&url).await.unwrap().snapshot().await.unwrap();
    // Once the server has ended a later transaction, it would have ended the snapshot too.
    let later = connect(&url).await;
    later.batch_execute("BEGIN; SELECT 1").await.unwrap();
    until(async || later.is_closed()).await;
    assert_eq!(snapshot.chains(None).await.unwrap().len(), 1);
}

#[tokio::test]
async fn standby_that_ends_a_read_says_so() {
    let Some((primary, _)) = filled_server("").await else { return };
    let standby = primary.streaming_standby().unwrap();
    let store = PostgresStore::open_read_only(&standby.url()).await.unwrap();
    let (mut idle, mut waiting) =
        (store.snapshot().await.unwrap(), store.snapshot().await.unwrap());
    let (writer, wait) = (connect(&primary.url()).await, async |condition: &str| {
        until(async || sql(&standby, &format!("SELECT count(*) > 0 FROM {condition}")).await == "t")
            .await
    });
    // One read is made to wait for a lock, so that the conflict meets a running statement.
    writer.batch_execute("BEGIN; LOCK sealog.sealog_marks").await.unwrap();
    sql(&primary, "SELECT pg_switch_wal()").await;
    wait("pg_locks WHERE relation = 'sealog.sealog_marks'::regclass").await;
    let conflict = async {
        wait("pg_locks WHERE NOT granted").await;
        writer.batch_execute("LOCK sealog.sealog_entries; COMMIT").await.unwrap();
    };
    let running = tokio::join!(waiting.marks(None, ""), conflict).0.unwrap_err();
    assert!(
        running.kind() == ErrorKind::Busy && running.to_string().contains("with recovery"),
        "{running}"
    );
    wait("pg_database WHERE NOT EXISTS (SELECT FROM pg_stat_activity WHERE state = 'idle in transaction')").await;
    for said in [running, idle.logs().await.unwrap_err()].map(|error| error.to_string()) {
        assert!(said.contains("hot_standby_feedback") && !said.contains("written"), "{said}");
    }
}

#[tokio::test]
async fn reader_dumps_earlier_and_later_partitions() {
    let Some((server, _)) = filled_server("").await else { return };
    let grant = |role| {
        format!(
            "CREATE ROLE {role} LOGIN PASSWORD 'x'; SELECT sealog.sealog_grant('reader', '{role}')"
        )
    };
    to_first_schema(&server).await;
    sql(&server, &grant("earlier")).await;
    let dump = |role| {
        let url = format!("postgres://{role}:x@127.0.0.1:{}/postgres", server.port);
        Command::new(xtask::find("pg_dump").unwrap()).args(["-n", "sealog", &url]).output().unwrap()
    };
    assert!(!dump("earlier").status.success());
    let store = PostgresStore::open(&server.url()).await.unwrap();
    sql(&server, &grant("later")).await;
    assert!(store.make_partitions(6).await.unwrap().is_empty());
    for ran in ["earlier", "later"].map(dump) {
        assert!(
            ran.status.success() && String::from_utf8_lossy(&ran.stdout).contains("user-7"),
            "{ran:?}"
        );
    }
    let others = "SELECT count(*) FROM information_schema.table_privileges
        WHERE grantee IN ('earlier', 'later') AND privilege_type <> 'SELECT'";
    assert_eq!(sql(&server, others).await, "0");
}

#[tokio::test]
async fn target_session_attrs_picks_the_server_that_libpq_picks() {
    let Some((primary, _)) = filled_server("").await else { return };
    let standby = primary.standby().unwrap();
    // A primary that takes no writes is a primary all the same.
    sql(&primary, "ALTER ROLE postgres SET default_transaction_read_only = on").await;
    for (number, (servers, wanted, expected)) in [
        (&[&standby, &primary][..], "primary", Some(&primary)),
        (&[&primary, &standby], "standby", Some(&standby)),
        (&[&primary, &standby], "prefer-standby", Some(&standby)),
        (&[&primary], "prefer-standby", Some(&primary)),
        (&[&primary, &standby], "read-only", Some(&primary)),
        (&[&standby, &primary], "any", Some(&standby)),
        (&[&standby], "primary", None),
        (&[&primary], "standby", None),
        (&[&primary, &standby], "read-write", None),
    ]
    .into_iter()
    .enumerate()
    {
        let hosts: Vec<_> =
            servers.iter().map(|server| format!("127.0.0.1:{}", server.port)).collect();
        let url = format!(
            "postgres://postgres:{}@{}/postgres?target_session_attrs={wanted}&application_name=n{number}",
            Cluster::PASSWORD,
            hosts.join(",")
        );
        let store = PostgresStore::open_read_only(&url).await;
        let mut psql = Command::new(xtask::find("psql").unwrap());
        let libpq =
            String::from_utf8(psql.args(["-XAtc", "SHOW port", &url]).output().unwrap().stdout);
        assert_eq!(
            libpq.unwrap().trim().parse().ok(),
            expected.map(|server| server.port),
            "{wanted}"
        );
        assert_eq!(store.is_ok(), expected.is_some(), "{wanted}: {store:?}");
        if let Some(server) = expected {
            let ours = format!(
                "pg_stat_activity WHERE application_name = 'n{number}' AND query <> 'SHOW port'"
            );
            assert_eq!(sql(server, &format!("SELECT count(*) FROM {ours}")).await, "1", "{wanted}");
        }
    }
}

#[tokio::test]
async fn each_parameter_of_libpq_works_or_is_refused_by_its_name() {
    let Some(server) = cluster(&[]) else { return };
    let harmless = "gssencmode=disable&client_encoding=LATIN1&keepalives_count=3&sslsni=1&sslcompression=0\
        &ssl_min_protocol_version=TLSv1.2&load_balance_hosts=random&fallback_application_name=it%27s%5C";
    let elsewhere = server.url().replace(&format!(":{}", server.port), "");
    let _store =
        PostgresStore::open(&format!("{elsewhere}?port={}&{harmless}", server.port)).await.unwrap();
    let named = r"SELECT count(*) FROM pg_stat_activity WHERE application_name = 'it''s\'";
    assert_eq!(sql(&server, named).await, "1");
    for (parameter, cause) in [
        (
            "gssencmode=require",
            "gssencmode, which the URL sets, is not supported, except as disable or prefer",
        ),
        ("sslcrl=hunter2", "sslcrl, which the URL sets, is not supported"),
        ("require_auth=scram-sha-256", "require_auth"),
        (
            "target_session_attrs=hunter2",
            "target_session_attrs (or PGTARGETSESSIONATTRS) has a value",
        ),
        ("port=hunter2", "port (or PGPORT) has a value"),
        ("port=1,2", "differ in length"),
        ("pgbouncer=hunter2", "unknown parameter \"pgbouncer\""),
        ("channel_binding=require", "channel binding"),
    ] {
        let said = PostgresStore::open(&format!("{}?{parameter}", server.url()))
            .await
            .unwrap_err()
            .to_string();
        assert!(said.contains(cause) && !said.contains("hunter2"), "{said}");
    }
}
