//! `pgbench` on tracked tables, with the drain running beside it.

use std::{
    process::Command,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use sealog::{
    AuditLog, PostgresOptions, SigningKey, Verify,
    tokio_postgres::{self, NoTls},
    track::Track,
};

use crate::{
    postgres::{URL_VARIABLE, drop_schemas},
    table::{self, Target, median, rate, timed},
};

const TABLES: [&str; 3] = ["pgbench_accounts", "pgbench_tellers", "pgbench_branches"];
const SCHEMAS: [&str; 3] = ["copied", "tracked", "outbox"];
const ROUNDS: usize = 5;
/// As many branches as clients, so that the clients seldom wait for each other.
const INITIALISE: &str = "--initialize --quiet --scale 4";
const RUN: &str = "--no-vacuum --client 4 --jobs 2 --time 10";

/// The usual audit trigger.
const COPYING: &str = "SET search_path = sealog_bench_copied;
    CREATE TABLE audit (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, at timestamptz DEFAULT now(),
        relation text, operation text, old jsonb, new jsonb);
    CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN
        INSERT INTO audit (relation, operation, old, new)
        VALUES (TG_TABLE_NAME, TG_OP, to_jsonb(OLD), to_jsonb(NEW));
        RETURN NULL;
    END';";

async fn pgbench(url: &str, schema: &str, arguments: &str) -> Result<String> {
    let mut command = Command::new("pgbench");
    command.args(arguments.split(' ')).arg(url);
    command.env("PGOPTIONS", format!("-c search_path=sealog_bench_{schema}"));
    let output = tokio::task::spawn_blocking(move || command.output()).await?;
    let output = output.context("cannot run pgbench")?;
    ensure!(output.status.success(), "pgbench: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?)
}

/// The time of one transaction, of all clients together.
async fn measure(url: &str, schema: &str) -> Result<Duration> {
    let said = pgbench(url, schema, RUN).await?;
    let rate = said.lines().find_map(|line| line.strip_prefix("tps = ")?.split(' ').next());
    Ok(Duration::try_from_secs_f64(rate.context("pgbench gave no rate")?.parse::<f64>()?.recip())?)
}

async fn create_tables(url: &str) -> Result<()> {
    let (client, connection) = tokio_postgres::connect(url, NoTls).await?;
    tokio::spawn(connection);
    for schema in &SCHEMAS[..2] {
        client.batch_execute(&format!("CREATE SCHEMA sealog_bench_{schema}")).await?;
        pgbench(url, schema, INITIALISE).await?;
    }
    let triggers = TABLES.map(|table| {
        format!(
            "CREATE TRIGGER audit AFTER INSERT OR UPDATE OR DELETE ON {table}
             FOR EACH ROW EXECUTE FUNCTION audit();"
        )
    });
    Ok(client.batch_execute(&(COPYING.to_owned() + &triggers.concat())).await?)
}

/// Vacuums what the baseline has left, so that neither side pays for that during its run.
async fn settle(url: &str) -> Result<()> {
    let (client, connection) = tokio_postgres::connect(url, NoTls).await?;
    tokio::spawn(connection);
    client.batch_execute("VACUUM ANALYZE").await?;
    Ok(client.batch_execute("CHECKPOINT").await?)
}

pub async fn run(key: &SigningKey) -> Result<()> {
    if !drop_schemas(&SCHEMAS).await? {
        return Ok(());
    }
    let url = std::env::var(URL_VARIABLE)?;
    create_tables(&url).await?;
    let builder = async || {
        let store = PostgresOptions::new().schema("sealog_bench_outbox").open(&url).await?;
        anyhow::Ok(AuditLog::builder(store).signer(key.clone()))
    };
    let log = builder().await?.open().await?;
    let tables = TABLES.map(|table| format!("sealog_bench_tracked.{table}"));
    let (adopting, _) = timed(async { Ok(log.track(Track::tables(tables)).await?) }).await?;
    settle(&url).await?;

    let ([mut copied, mut alone, mut drained], mut lag) = (<[Vec<_>; 3]>::default(), 0.0_f64);
    let mut draining = Vec::new();
    for _ in 0..ROUNDS {
        copied.push(measure(&url, "copied").await?);
        alone.push(measure(&url, "tracked").await?);
        let (start, rows) = (Instant::now(), log.drain().await?.recorded);
        draining.push(start.elapsed().div_f64(rows.max(1) as f64));

        let drain = builder().await?.drain_every(Duration::from_secs(1)).open().await?;
        drained.push(measure(&url, "tracked").await?);
        let waiting = log.outbox_status().await?.and_then(|outbox| outbox.oldest_age_seconds);
        lag = lag.max(waiting.unwrap_or(0.0));
        drain.shutdown().await?;
    }
    let report = log.verify_tracked(Verify::new().key(key.public_key())).await?;
    ensure!(report.is_valid(), "{report}");
    log.shutdown().await?;

    let [copied, alone, drained, draining] =
        [copied, alone, drained, draining].map(|mut times| median(&mut times));
    let also = format!(
        "{}; the oldest waiting row was {lag:.1} s old; {:.2}× the rate without the drain, which \
         alone takes rows at {}; recording the 400,000 rows took {adopting:.1?}",
        rate(drained),
        copied.div_duration_f64(alone),
        rate(draining)
    );
    let work = "`pgbench` with three tracked tables and the drain, against a trigger that copies `to_jsonb`";
    table::row(work, drained, copied, &Target::RateAtLeast(0.9), &also);
    drop_schemas(&SCHEMAS).await.map(drop)
}
