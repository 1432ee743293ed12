//! Appending to Postgres, from this process and from several.

use std::{
    io::{BufRead, BufReader, Lines, Write},
    path::Path,
    process::{Child, ChildStdout, Command, Stdio},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use sealog::{
    AuditLog, PostgresOptions, SigningKey, Verify,
    tokio_postgres::{self, Client, NoTls, Statement, types::ToSql},
};

use crate::{
    appending::{ROUNDS, SINGLES, TASKS, crowd, one_by_one},
    baseline::{self, Row},
    table::{self, Target, latencies, rate, timed},
};

/// `cargo xtask bench` sets it.
pub const URL_VARIABLE: &str = "SEALOG_TEST_POSTGRES_URL";
const PROCESSES: u32 = 4;
const MANY_TENANTS: u32 = 10_000;
const SCHEMAS: &str = "sealog_bench_plain, sealog_bench_alone, sealog_bench_1, sealog_bench_10000";

pub async fn open(schema: &str, key: &SigningKey) -> Result<AuditLog> {
    let options = PostgresOptions::new().schema(format!("sealog_bench_{schema}"));
    let store = options.open(&std::env::var(URL_VARIABLE)?).await?;
    Ok(AuditLog::builder(store).signer(key.clone()).open().await?)
}

/// Says no if there is no server.
pub async fn drop_schemas(names: &[&str]) -> Result<bool> {
    let Ok(url) = std::env::var(URL_VARIABLE) else { return Ok(false) };
    let (client, connection) = tokio_postgres::connect(&url, NoTls).await?;
    tokio::spawn(connection);
    for name in names {
        client.batch_execute(&format!("DROP SCHEMA IF EXISTS sealog_bench_{name} CASCADE")).await?;
    }
    Ok(true)
}

/// The usual hand-written chain: begin, lock, read the head, insert, commit.
struct Plain {
    client: Client,
    statements: [Statement; 3],
}

impl Plain {
    async fn create(url: &str) -> Result<Self> {
        let (client, connection) = tokio_postgres::connect(url, NoTls).await?;
        tokio::spawn(connection);
        let schema = "CREATE SCHEMA sealog_bench_plain; SET search_path = sealog_bench_plain;
            CREATE TABLE audit (seq bigint PRIMARY KEY, hash bytea, record text, actor text, data text,
                id text UNIQUE, time text, actor_id text, resource_id text, correlation_id text);
            CREATE INDEX ON audit (time); CREATE INDEX ON audit (actor_id);
            CREATE INDEX ON audit (resource_id); CREATE INDEX ON audit (correlation_id)";
        client.batch_execute(&format!("DROP SCHEMA IF EXISTS {SCHEMAS} CASCADE; {schema}")).await?;
        let statements = [
            client.prepare("SELECT pg_advisory_xact_lock(1)").await?,
            client.prepare("SELECT seq, hash FROM audit ORDER BY seq DESC LIMIT 1").await?,
            client
                .prepare("INSERT INTO audit VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)")
                .await?,
        ];
        Ok(Self { client, statements })
    }

    async fn insert(&mut self, row: &Row) -> Result<()> {
        let ([lock, head, insert], transaction) =
            (&self.statements, self.client.transaction().await?);
        transaction.execute(lock, &[]).await?;
        let seq =
            transaction.query_opt(head, &[]).await?.map_or(1, |head| head.get::<_, i64>(0) + 1);
        let mut values: Vec<&(dyn ToSql + Sync)> = vec![&seq, &row.hash];
        values.extend(row.texts.iter().chain(&row.indexed).map(|text| text as &(dyn ToSql + Sync)));
        transaction.execute(insert, &values).await?;
        Ok(transaction.commit().await?)
    }
}

/// A child process. For each line `<tenants> <first task>` it runs its share of the tasks, and
/// answers with their latencies in nanoseconds.
pub async fn writer(key: SigningKey) -> Result<()> {
    let logs = [open("1", &key).await?, open(&MANY_TENANTS.to_string(), &key).await?];
    println!();
    for line in std::io::stdin().lines() {
        let line = line?;
        let (tenants, first) = line.split_once(' ').context("a malformed order")?;
        let (tenants, first): (u32, u32) = (tenants.parse()?, first.parse()?);
        let times =
            crowd(&logs[usize::from(tenants > 1)], first..first + TASKS / PROCESSES, tenants)
                .await?;
        println!(
            "{}",
            times.iter().map(|time| format!("{} ", time.as_nanos())).collect::<String>()
        );
    }
    Ok(())
}

struct Writers(Vec<(Child, Lines<BufReader<ChildStdout>>)>);

impl Writers {
    fn start(key: &Path) -> Result<Self> {
        let mut writers = Vec::new();
        for _ in 0..PROCESSES {
            let mut command = Command::new(std::env::current_exe()?);
            let mut child = command
                .arg("--writer")
                .arg(key)
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .spawn()?;
            let mut answers = BufReader::new(child.stdout.take().context("no pipe")?).lines();
            answers.next().context("a writer did not start")??;
            writers.push((child, answers));
        }
        Ok(Self(writers))
    }

    fn round(&mut self, round: u32, tenants: u32, times: &mut Vec<Duration>) -> Result<Duration> {
        let start = Instant::now();
        for (index, (child, _)) in (0..).zip(&mut self.0) {
            let first = round * TASKS + index * TASKS / PROCESSES;
            writeln!(child.stdin.as_ref().context("no pipe")?, "{tenants} {first}")?;
        }
        for (_, answers) in &mut self.0 {
            let line = answers.next().context("a writer stopped")??;
            times.extend(line.split_whitespace().flat_map(str::parse).map(Duration::from_nanos));
        }
        Ok(start.elapsed())
    }
}

pub async fn run(folder: &Path, key: &SigningKey) -> Result<()> {
    let Ok(url) = std::env::var(URL_VARIABLE) else {
        eprintln!("skipped Postgres: there is no server");
        return Ok(());
    };
    let (mut plain, alone) = (Plain::create(&url).await?, open("alone", key).await?);
    key.save(folder.join("key"))?;
    let mut writers = Writers::start(&folder.join("key"))?;
    let mut plain_time = Duration::ZERO;
    let [mut single, mut large, mut small] = [(); 3].map(|()| (Duration::ZERO, Vec::new()));
    for (round, rows) in
        (0..).zip(baseline::rows((ROUNDS * SINGLES).into()).await?.chunks(SINGLES as usize))
    {
        for row in rows {
            plain_time += timed(plain.insert(row)).await?.0;
        }
        single
            .1
            .extend(tokio::spawn(one_by_one(alone.clone(), round * SINGLES, SINGLES, 1)).await??);
        large.0 += writers.round(round, 1, &mut large.1)?;
        small.0 += writers.round(round, MANY_TENANTS, &mut small.1)?;
    }
    single.0 = single.1.iter().sum();
    for (mut child, _) in writers.0 {
        drop(child.stdin.take());
        child.wait()?;
    }

    let plain_each = plain_time / (ROUNDS * SINGLES);
    for (work, schema, (time, mut times), target) in [
        ("Postgres, one writer", "alone", single, 1.2),
        ("Postgres, 256 tasks in 4 processes, one tenant", "1", large, 10.0),
        ("The same over 10,000 tenants", "10000", small, 10.0),
    ] {
        let report = open(schema, key).await?.verify(Verify::new().key(key.public_key())).await?;
        ensure!(report.is_valid() && report.entries == times.len() as u64, "{report}");
        let size = "SELECT sum(pg_total_relation_size(oid))::bigint FROM pg_class
            WHERE relkind = 'r' AND relnamespace::regnamespace::text = 'sealog_bench_' || $1";
        let bytes =
            plain.client.query_one(size, &[&schema]).await?.get::<_, i64>(0) / times.len() as i64;
        let each = time / times.len() as u32;
        let also = format!(
            "{}; {}; {bytes} bytes on disk for each entry; verified in {} ms",
            rate(each),
            latencies(&mut times),
            report.elapsed_ms
        );
        table::row(work, each, plain_each, &Target::RateAtLeast(target), &also);
    }
    Ok(plain.client.batch_execute(&format!("DROP SCHEMA {SCHEMAS} CASCADE")).await?)
}
