//! An application's database, which also holds the log.

use std::{
    io::Write,
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use sealog::{AuditLog, Builder, PostgresStore, SigningKey, SqliteOptions};
use serde_json::Value;

use crate::shell::{Ran, Shell};

pub struct Database {
    pub shell: Shell,
    /// A path or a URL.
    pub store: String,
    /// The Postgres database's name.
    pub name: Option<String>,
}

/// Runs a test on each database that is available.
macro_rules! on_both {
    ($($test:ident),+ $(,)?) => {
        mod on_sqlite {$(
            #[test]
            fn $test() {
                $crate::database::Database::sqlite().into_iter().for_each(|db| super::$test(&db));
            }
        )+}
        mod on_postgres {$(
            #[test]
            fn $test() {
                $crate::database::Database::postgres().into_iter().for_each(|db| super::$test(&db));
            }
        )+}
    };
}
pub(crate) use on_both;

pub fn program(name: &str) -> Command {
    Command::new(xtask::find(name).unwrap())
}

fn feed(command: &mut Command, input: &str) -> Result<String, String> {
    let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = piped.spawn().unwrap();
    // It stops reading at the first error.
    let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
    let output = child.wait_with_output().unwrap();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).trim().to_owned();
    if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
}

pub fn psql(url: &str, sql: &str) -> Result<String, String> {
    feed(program("psql").args(["-XqAt", "-v", "ON_ERROR_STOP=1", url]), sql)
}

pub fn server() -> String {
    std::env::var(xtask::URL_VARIABLE).unwrap()
}

pub fn block_on<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(work)
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

impl Database {
    pub fn sqlite() -> Option<Self> {
        let shell = xtask::has(&["sqlite3"]).then(Shell::with_key)?;
        Some(Self { store: shell.path("app.db").display().to_string(), shell, name: None })
    }

    pub fn postgres() -> Option<Self> {
        xtask::shared_url("").filter(|_| xtask::has(&["psql"]))?;
        let (name, server) = (format!("tracking_{:x}", rand::random::<u64>()), server());
        psql(&server, &format!("CREATE DATABASE {name}")).unwrap();
        let (address, query) = server.split_at(server.find('?').unwrap_or(server.len()));
        let store = format!("{}/{name}{query}", address.rsplit_once('/').unwrap().0);
        Some(Self { shell: Shell::with_key(), store, name: Some(name) })
    }

    pub fn is_postgres(&self) -> bool {
        self.name.is_some()
    }

    pub fn outbox(&self) -> &'static str {
        if self.is_postgres() { "sealog.sealog_outbox" } else { "sealog_outbox" }
    }

    pub fn try_sql(&self, sql: &str) -> Result<String, String> {
        match self.is_postgres() {
            true => psql(&self.store, sql),
            false => {
                feed(program("sqlite3").args(["-bail", "-cmd", ".timeout 30000", &self.store]), sql)
            }
        }
    }

    #[track_caller]
    pub fn sql(&self, sql: &str) -> String {
        self.try_sql(sql).unwrap()
    }

    /// Runs statements in one transaction that has a context.
    pub fn in_context(&self, context: &str, sql: &str) -> Result<String, String> {
        self.try_sql(&match self.is_postgres() {
            true => format!("BEGIN; SELECT sealog.sealog_context('{context}'); {sql}; COMMIT;"),
            false => format!(
                "BEGIN; INSERT INTO sealog_context (context) VALUES ('{context}'); {sql};
                 DELETE FROM sealog_context; COMMIT;"
            ),
        })
    }

    /// Changes a table with its triggers off, and leaves those as they were.
    #[track_caller]
    pub fn behind_triggers(&self, table: &str, sql: &str) {
        if !self.is_postgres() {
            self.sql(&format!(".dbconfig enable_trigger off\n{sql};"));
            return;
        }
        let enable = format!(
            "SELECT format('ALTER TABLE %s ENABLE ALWAYS TRIGGER %I', tgrelid::regclass, tgname)
             FROM pg_trigger WHERE tgrelid = '{table}'::regclass AND tgname LIKE '%sealog%' \\gexec"
        );
        self.sql(&format!(
            "BEGIN; ALTER TABLE {table} DISABLE TRIGGER USER; {sql}; {enable}\nCOMMIT;"
        ));
    }

    /// The command, on this database and with the signing key.
    pub fn command(&self, line: &str) -> Command {
        let mut command = self.shell.command(line);
        command.env("SEALOG_STORE", &self.store).env("SEALOG_SIGNING_KEY_FILE", "k");
        command
    }

    pub fn run(&self, line: &str) -> Ran {
        self.shell.run(&format!("{line} --store {} --signing-key k", self.store))
    }

    /// Creates a table, and tracks it with these arguments.
    #[track_caller]
    pub fn track(&self, schema: &str, arguments: &str) {
        self.sql(schema);
        self.run(&format!("track add {arguments}")).ok();
    }

    /// Drains the outbox, and gives the entries that match a search.
    pub fn entries(&self, filters: &str) -> Vec<Value> {
        self.run("drain").ok();
        self.shell.entries(&format!("{filters} --limit 100000 --store {}", self.store))
    }

    /// Each change since the baselines, as its action, key, old values and new values.
    pub fn changes(&self) -> Vec<String> {
        let describe = |entry: &Value| {
            let (action, data) = (entry["record"]["action"].as_str().unwrap(), &entry["data"]);
            let key = data["resource_id"].as_str().unwrap_or("-");
            format!("{action} {key} {} {}", data["old"], data["new"])
        };
        let changes =
            self.entries("--source sealog.track").iter().map(describe).collect::<Vec<_>>();
        changes.into_iter().filter(|change| !change.contains(".baseline ")).collect()
    }

    /// The exit code of `track verify`, and each problem as its table, kind and key.
    #[track_caller]
    pub fn verdict(&self) -> (i32, Vec<String>) {
        let ran = self.run("track verify --key k.pub --json");
        assert!(ran.code != 2, "{ran:?}");
        let (report, mut problems) = (ran.json(), Vec::new());
        assert_eq!(report["log"]["verdict"], "valid", "{report}");
        for table in report["tables"].as_array().unwrap() {
            for problem in table["problems"].as_array().unwrap() {
                let words = [&table["table"], &problem["kind"], &problem["key"]];
                problems
                    .push(Vec::from_iter(words.iter().filter_map(|word| word.as_str())).join(" "));
            }
        }
        problems.dedup();
        (ran.code, problems)
    }

    #[track_caller]
    pub fn expect(&self, code: i32, problems: &[&str]) {
        assert_eq!(self.verdict(), (code, problems.iter().map(|&one| one.into()).collect()));
    }

    /// The tables match the log, both while changes wait in the outbox and once those are drained.
    #[track_caller]
    pub fn passes(&self) {
        self.expect(0, &[]);
        self.run("drain").ok();
        self.expect(0, &[]);
    }

    /// All that the outbox's tables and the log's entries hold, as text.
    pub fn recorded_text(&self) -> String {
        let waiting = match self.is_postgres() {
            true => self.sql("TABLE sealog.sealog_outbox"),
            false => self.sql(".dump 'sealog%'"),
        };
        waiting + &Value::from(self.entries("")).to_string()
    }

    pub async fn builder(&self) -> Builder {
        let builder = match self.is_postgres() {
            true => AuditLog::builder(PostgresStore::open(&self.store).await.unwrap()),
            false => {
                let store = SqliteOptions::new().sync_commits(false).open(&self.store).await;
                AuditLog::builder(store.unwrap())
            }
        };
        builder.signer(SigningKey::load(self.shell.path("k")).unwrap())
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        if let Some(name) = &self.name {
            let _ = psql(&server(), &format!("DROP DATABASE {name} WITH (FORCE)"));
        }
    }
}
