//! Random SQL never raises an alarm, and a change behind the triggers never passes.
//!
//! A failure prints its seed and its steps. `SEALOG_TRACKING_SEEDS` sets how many seeds are run.

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use sealog::{
    AuditLog, Erase, Prune, Verdict, Verify,
    track::{Track, TrackReport},
};

use crate::database::{Database, block_on};

#[test]
fn random_sql_on_sqlite() {
    run(Database::sqlite, 12);
}

#[test]
fn random_sql_on_postgres() {
    run(Database::postgres, 4);
}

fn run(new: fn() -> Option<Database>, seeds: u64) {
    let seeds = std::env::var("SEALOG_TRACKING_SEEDS").map_or(seeds, |text| text.parse().unwrap());
    for seed in 0..seeds {
        let Some(db) = new() else { return };
        println!("seed {seed}");
        block_on(
            History {
                db: &db,
                random: StdRng::seed_from_u64(seed),
                has_lost_entries: false,
                links_to_itself: false,
            }
            .play(seed),
        );
    }
}

const POSTGRES_TRIGGER: &str = "CREATE FUNCTION again() RETURNS trigger LANGUAGE plpgsql AS
        'BEGIN UPDATE t SET n = 0, who = ''pat@example.com'' WHERE id = NEW.id; RETURN NULL; END';
    CREATE TRIGGER again AFTER INSERT OR UPDATE ON t FOR EACH ROW WHEN (NEW.n = 3)
        EXECUTE FUNCTION again();";

/// Without a trigger, the table has a foreign key to itself.
const SQLITE_TRIGGERS: [&str; 3] = [
    "CREATE TRIGGER again AFTER INSERT ON t WHEN NEW.n > 1 BEGIN
        UPDATE t SET n = 0, who = 'pat@example.com' WHERE id = NEW.id; END;",
    "CREATE TRIGGER first BEFORE INSERT ON t BEGIN UPDATE t SET n = 1 WHERE org = NEW.org; END;",
    "",
];

struct History<'a> {
    db: &'a Database,
    random: StdRng,
    /// Whether anything was erased or pruned since the baseline.
    has_lost_entries: bool,
    links_to_itself: bool,
}

impl History<'_> {
    fn pick(&mut self, choices: &[&str]) -> String {
        (*choices.choose(&mut self.random).unwrap()).into()
    }

    /// The table, and a trigger of the application's own.
    fn schema(&mut self) -> [String; 2] {
        let key = self.pick(&["id", "id, org"]);
        let (options, trigger) = match self.db.is_postgres() {
            true => (String::new(), POSTGRES_TRIGGER),
            false => {
                let trigger = *SQLITE_TRIGGERS.choose(&mut self.random).unwrap();
                self.links_to_itself = trigger.is_empty();
                (self.pick(&["", "WITHOUT ROWID"]), trigger)
            }
        };
        let link = if self.links_to_itself { "REFERENCES t (code) ON DELETE SET NULL" } else { "" };
        let any = if self.db.is_postgres() { "text" } else { "" };
        let table = format!(
            "CREATE TABLE t (id integer NOT NULL, org text NOT NULL, code text UNIQUE, who text, n integer,
                r real, v {any}, password text, link text {link}, PRIMARY KEY ({key})) {options};"
        );
        [table, trigger.into()]
    }

    fn value(&mut self, column: &str) -> String {
        match column {
            "id" => self.random.random_range(1..8).to_string(),
            "org" => self.pick(&["'acme'", "'beta'", "''"]),
            "link" => self.pick(&["NULL", "NULL", "(SELECT max(code) FROM t)"]),
            "code" => self.pick(&["NULL", "NULL", "'a'", "'A'", "'b'", "'c'"]),
            "who" => self.pick(&["NULL", "'pat@example.com'", "'sam'", "'kim'", "'lee'"]),
            "n" => self.pick(&["NULL", "0", "1", "2", "3", "'2'"]),
            "r" => self.pick(&["NULL", "1", "0.1", "-0.0", "1e30"]),
            "v" if !self.db.is_postgres() => {
                self.pick(&["1", "1.0", "'1'", "x'31'", "''", "9e999", "NULL"])
            }
            _ => self.pick(&["NULL", "''", "'x'", "'\"(,)\\'", "'?token=1'"]),
        }
    }

    fn statement(&mut self) -> String {
        const COLUMNS: [&str; 9] = ["id", "org", "code", "who", "n", "r", "v", "password", "link"];
        let rows = (0..self.random.random_range(1..4))
            .map(|_| COLUMNS.map(|one| self.value(one)).join(", "));
        let rows = rows.collect::<Vec<_>>().join("), (");
        let (column, id) = (self.pick(&COLUMNS), self.value("id"));
        let (set, filter) =
            (format!("{column} = {}", self.value(&column)), self.pick(&["=", "=", "<", ">"]));
        let rule = match self.db.is_postgres() {
            true => String::new(),
            false => self.pick(&["", "OR REPLACE", "OR REPLACE", "OR IGNORE", "OR FAIL"]),
        };
        // SQLite gives a trigger stale values if such an update's own row is changed by a foreign key.
        let update_rule = if self.links_to_itself && rule == "OR REPLACE" { "" } else { &rule };
        match self.random.random_range(0..40) {
            0..8 => format!("INSERT {rule} INTO t VALUES ({rows})"),
            8..12 => format!("INSERT INTO t VALUES ({rows}) ON CONFLICT DO NOTHING"),
            12..16 => {
                format!("INSERT INTO t VALUES ({rows}) ON CONFLICT (code) DO UPDATE SET {set}")
            }
            16..31 => format!("UPDATE {update_rule} t SET {set} WHERE id {filter} {id}"),
            31..34 => format!("UPDATE {update_rule} t SET id = id % 7 + 1 WHERE id {filter} {id}"),
            34..37 => format!("DELETE FROM t WHERE id = {id}"),
            37..39 => {
                "SAVEPOINT s; UPDATE t SET n = 9; ROLLBACK TO s; RELEASE s; UPDATE t SET n = n"
                    .into()
            }
            _ if self.db.is_postgres() => "TRUNCATE t".into(),
            _ => "DELETE FROM t".into(),
        }
    }

    /// A few transactions, of which some break a constraint.
    fn write(&mut self) {
        let (is_postgres, mut script) = (self.db.is_postgres(), String::new());
        script += if is_postgres {
            "\\set ON_ERROR_STOP off\n"
        } else {
            ".bail off\nPRAGMA foreign_keys = ON;\n"
        };
        if !is_postgres {
            script +=
                &format!("PRAGMA recursive_triggers = {};\n", self.pick(&["ON", "OFF", "OFF"]));
        }
        for _ in 0..4 {
            let context =
                format!(r#"'{{"actor":"ann","tenant":"{}"}}'"#, self.pick(&["default", "acme"]));
            let statements = format!("{};\n{};", self.statement(), self.statement());
            script += &match is_postgres {
                true => format!(
                    "BEGIN; SELECT sealog.sealog_context({context});\n{statements}\nCOMMIT;\n"
                ),
                false => format!(
                    "BEGIN; INSERT INTO sealog_context (context) VALUES ({context});\n{statements}\n\
                     DELETE FROM sealog_context; COMMIT;\n"
                ),
            };
        }
        println!("{script}");
        let errors = self.db.try_sql(&script).err().unwrap_or_default();
        assert!(
            errors.lines().all(|line| line.contains("UNIQUE constraint failed: t.")
                || line.contains("FOREIGN KEY constraint")),
            "{errors}"
        );
    }

    async fn maintain(&mut self, log: &AuditLog, loses_entries: bool) {
        let step = self.random.random_range(0..if loses_entries { 8 } else { 4 });
        println!("step {step}");
        match step {
            0 => {}
            1..4 => drop(log.drain().await.unwrap()),
            4 => assert!(log.erase(Erase::subject("pat@example.com")).await.unwrap().is_complete()),
            5 => drop(log.track(Track::table("t")).await.unwrap()),
            _ => {
                log.drain().await.unwrap();
                let chain =
                    log.checkpoints().await.unwrap().choose(&mut self.random).cloned().unwrap();
                let through = Prune::through(self.random.random_range(1..=chain.size()));
                let pruned = log.prune(through.tenant(chain.origin().tenant())).await.unwrap();
                assert!(pruned.problems.is_empty(), "{pruned:?}");
            }
        }
        self.has_lost_entries = step != 5 && (self.has_lost_entries || step > 3);
    }

    async fn play(mut self, seed: u64) {
        let ([table, trigger], log) =
            (self.schema(), self.db.builder().await.open().await.unwrap());
        // SQLite fires the newer trigger first.
        let (earlier, later) = if self.random.random() { (&*trigger, "") } else { ("", &*trigger) };
        self.db.sql(&(table + earlier));
        let track = Track::table("t");
        log.track(if self.random.random() { track.tenant_column("org") } else { track })
            .await
            .unwrap();
        self.db.sql(later);
        for _ in 0..8 {
            self.write();
            self.maintain(&log, seed % 2 == 1).await;
            let report = log.verify_tracked(Verify::new()).await.unwrap();
            let is_excused = self.has_lost_entries && report.verdict == Verdict::Unproven;
            assert!(report.is_valid() || is_excused, "{report}");
        }
        // SQLite's masked values are digested when they are drained.
        log.drain().await.unwrap();
        for _ in 0..3 {
            self.hide_a_change(&log).await;
        }
        log.shutdown().await.unwrap();
    }

    async fn hide_a_change(&mut self, log: &AuditLog) {
        let ids = self.db.sql("SELECT id FROM t ORDER BY id");
        let id = ids.lines().collect::<Vec<_>>().choose(&mut self.random).map(ToString::to_string);
        let mark = self.random.random_range(100..1_000_000);
        let (id, hidden) = match (id, self.random.random_range(0..5)) {
            (None, _) | (_, 0) => {
                (mark.to_string(), format!("INSERT INTO t (id, org) VALUES ({mark}, '')"))
            }
            (Some(id), 1) => (id.clone(), format!("DELETE FROM t WHERE id = {id}")),
            (Some(id), _) => {
                let column = self.pick(&["who", "n", "r", "v", "password"]);
                (id.clone(), format!("UPDATE t SET {column} = {mark} WHERE id = {id}"))
            }
        };
        println!("hidden: {hidden}");
        self.db.behind_triggers("t", &hidden);
        let report = log.verify_tracked(Verify::new()).await.unwrap();
        let is_named = names(&report, &id);
        match self.has_lost_entries {
            false => assert!(report.verdict == Verdict::Tampered && is_named, "{report}"),
            true => assert!(
                !report.is_valid() && (is_named || hidden.starts_with("DELETE")),
                "{report}"
            ),
        }
        log.track(Track::table("t")).await.unwrap();
        self.has_lost_entries = false;
    }
}

fn names(report: &TrackReport, id: &str) -> bool {
    let mut keys = report.tables[0].problems.iter().filter_map(|problem| problem.key.as_deref());
    keys.any(|key| key == id || key.starts_with(&format!("[{id},")))
}
