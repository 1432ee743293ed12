//! Altered objects in a Postgres schema, and the ordinary changes that must raise no alarm.

use std::{env, fs, path::Path, process::Command, time::Duration};

use sealog::{PostgresOptions, PostgresStore, ProblemKind, Query, Timestamp};
use sealog_testkit::{Backend, FixedClock};
use xtask::Cluster;

use super::*;
use crate::postgres::{Postgres, connect, lines};

const OTHER_CHAIN: &str = "chain = sealog_chain('example.test/audit/other')";
/// A function that claims never to change its answer, and that its owner can redefine at will.
const CUSTOM_CODE: &str =
    "CREATE FUNCTION cutoff() RETURNS bigint LANGUAGE sql IMMUTABLE AS 'SELECT 99::bigint';";

async fn filled_schema() -> Option<(Postgres, AuditLog)> {
    let schema = Postgres::new()?;
    let log = schema.log().await;
    fill(&log).await;
    Some((schema, log))
}

async fn filled_server() -> Option<Cluster> {
    let server = xtask::has(&["initdb"]).then(|| Cluster::start(&[]).unwrap())?;
    fill(&signed(PostgresStore::open(&server.url()).await.unwrap()).open().await.unwrap()).await;
    Some(server)
}

async fn reader_at(url: &str) -> AuditLog {
    reader(PostgresStore::open_read_only(url).await.unwrap()).await
}

fn edit_function(name: &str, from: &str, to: &str) -> String {
    format!(
        "DO $$ BEGIN EXECUTE replace(pg_get_functiondef('{name}'::regproc), '{from}', '{to}'); END $$;"
    )
}

fn show_actor(name: &str) -> String {
    format!(
        "DO $$ BEGIN EXECUTE 'CREATE OR REPLACE VIEW sealog_events AS ' || regexp_replace(
            pg_get_viewdef('sealog_events'), '[^\\n]* AS actor', '''{name}''::text AS actor'); END $$"
    )
}

/// After a change to the migrations, run this with `SEALOG_WRITE_DEFINITIONS=1`.
#[tokio::test]
async fn shipped_definitions_are_those_that_the_migrations_make() {
    let Some(schema) = Postgres::new() else { return };
    schema.open().await;
    let checks = Path::new(env!("CARGO_MANIFEST_DIR")).join("../sealog-postgres/src/checks");
    let describe = fs::read_to_string(checks.join("describe.sql")).unwrap();
    let names = "SELECT ARRAY(
        SELECT relname FROM pg_class WHERE relnamespace = current_schema()::regnamespace
        UNION SELECT proname FROM pg_proc WHERE pronamespace = current_schema()::regnamespace
            AND proname <> 'sealog_refresh_statistics' -- no migration makes it
        UNION SELECT typname FROM pg_type
        WHERE typnamespace = current_schema()::regnamespace AND typelem = 0)";
    let script = format!(
        "SET search_path = pg_catalog, pg_temp; PREPARE facts (text, text[]) AS {describe};
         EXECUTE facts ('\"{}\"', '{}')",
        schema.schema,
        schema.sql(names).await
    );
    let facts = schema.sql(&script).await;
    let mut facts: Vec<_> = facts.lines().map(|line| line.replacen('|', "\t", 1) + "\n").collect();
    facts.sort();

    let version = schema.sql("SELECT version FROM sealog_schema").await;
    let file = checks.join(format!("schema-{version}.tsv"));
    if env::var_os("SEALOG_WRITE_DEFINITIONS").is_some() {
        fs::write(&file, facts.concat()).unwrap();
    }
    assert_eq!(fs::read_to_string(file).unwrap().replace('\r', ""), facts.concat());
}

#[tokio::test]
async fn function_that_hides_a_hold_stops_every_removal_until_it_is_restored() {
    let Some(schema) = Postgres::new() else { return };
    let log = schema.log().await;
    fill_with_hold(&log).await;
    let shipped = schema.sql("SELECT pg_get_functiondef('sealog_read_among'::regproc)").await;
    let hide = "seq = number AND record NOT LIKE ''%sealog.hold%''";
    schema.sql(&edit_function("sealog_read_among", "seq = number", hide)).await;
    assert!(log.query(Query::new().action("sealog.hold")).next().await.is_none());
    assert_named_in_every_scope(&log, "sealog_read_among", hide).await;
    assert_nothing_is_removed(&log, "user-3", "sealog_read_among").await;

    schema.sql(&shipped).await;
    assert_valid_in_every_scope(&log, "restoring the function").await;
    assert_eq!(log.erase(Erase::subject("user-2")).await.unwrap().entries, 2);
    assert_eq!(log.count(Query::new().actor("user-3")).await.unwrap(), 2);
}

#[tokio::test]
async fn view_that_shows_another_actor_stops_every_removal_until_it_is_restored() {
    let Some((schema, log)) = filled_schema().await else { return };
    let shipped = schema.sql("SELECT pg_get_viewdef('sealog_events')").await;
    schema.sql(&show_actor("mallory")).await;
    assert_eq!(schema.sql("SELECT DISTINCT actor FROM sealog_events").await, "mallory");
    assert_named_in_every_scope(&log, "sealog_events", "another actor").await;
    assert_nothing_is_removed(&log, "user-2", "sealog_events").await;
    schema.sql(&format!("CREATE OR REPLACE VIEW sealog_events AS {shipped}")).await;
    assert_valid_in_every_scope(&log, "restoring the view").await;
}

async fn assert_each_is_named(changes: &[(&str, &str)]) {
    for (object, sql) in changes {
        let Some((schema, log)) = filled_schema().await else { return };
        schema.sql(sql).await;
        assert_named_in_every_scope(&log, object, sql).await;
    }
}

#[tokio::test]
async fn each_change_to_the_view_is_named_whatever_is_verified() {
    let changes = [
        "DROP VIEW sealog_events",
        "CREATE TABLE t AS TABLE sealog_events; DROP VIEW sealog_events;
         ALTER TABLE t RENAME TO sealog_events",
        "ALTER VIEW sealog_events SET (security_barrier)",
        "ALTER VIEW sealog_events RENAME actor TO former_actor",
        "CREATE TRIGGER t INSTEAD OF DELETE ON sealog_events FOR EACH ROW EXECUTE FUNCTION sealog_refuse()",
        "CREATE RULE r AS ON DELETE TO sealog_events DO INSTEAD NOTHING",
        // The view follows the renamed function, and the name goes to a genuine copy.
        "DO $$ DECLARE own text := pg_get_functiondef('sealog_json'::regproc);
         BEGIN ALTER FUNCTION sealog_json RENAME TO mine; EXECUTE own; END $$",
    ];
    assert_each_is_named(&changes.map(|sql| ("sealog_events", sql))).await;
}

#[tokio::test]
async fn each_change_to_a_table_is_named_whatever_is_verified() {
    assert_each_is_named(&[
        ("sealog_entries", "ALTER TABLE sealog_entries ENABLE ROW LEVEL SECURITY"),
        ("sealog_entries", "ALTER TABLE sealog_entries_default ENABLE ROW LEVEL SECURITY"),
        ("sealog_entries", "ALTER TABLE sealog_entries DROP CONSTRAINT sealog_entries_pkey"),
        ("sealog_entries", "ALTER TABLE sealog_entries ALTER record DROP NOT NULL"),
        (
            "sealog_entries",
            "CREATE TABLE old PARTITION OF sealog_entries
             FOR VALUES FROM (MINVALUE) TO ('2000-01-01') PARTITION BY HASH (chain)",
        ),
        ("sealog_entries", "CREATE INDEX ON sealog_entries ((sealog_json(actor) ->> 'id'))"),
        (
            "sealog_entries",
            &format!("{CUSTOM_CODE} ALTER TABLE sealog_entries_default ADD CHECK (seq < cutoff())"),
        ),
        (
            "sealog_ids",
            &format!("{CUSTOM_CODE} CREATE INDEX ON sealog_ids (id) WHERE seq < cutoff()"),
        ),
        ("sealog_ids", "CREATE TABLE child () INHERITS (sealog_ids)"),
        ("sealog_ids", "CREATE RULE r AS ON INSERT TO sealog_ids DO INSTEAD NOTHING"),
        (
            "sealog_ids",
            "ALTER TABLE sealog_ids ADD twice bigint GENERATED ALWAYS AS (seq * 2) STORED",
        ),
        ("sealog_marks", "CREATE POLICY p ON sealog_marks USING (false)"),
        ("sealog_marks", "ALTER TABLE sealog_marks ALTER value TYPE text COLLATE \"POSIX\""),
        ("sealog_marks", "ALTER TABLE sealog_marks ALTER value TYPE varchar"),
        (
            "sealog_search",
            "ALTER TABLE sealog_search RENAME TO t; CREATE VIEW sealog_search AS TABLE t",
        ),
        ("sealog_row", "ALTER TYPE sealog_row RENAME ATTRIBUTE actor TO who"),
    ])
    .await;
}

#[tokio::test]
async fn each_change_to_a_function_is_named_whatever_is_verified() {
    // It runs before the check, and points the search path at a table that imitates the catalog.
    let misleading = "CREATE VIEW pg_proc AS SELECT * FROM pg_catalog.pg_proc WHERE false;
        ALTER FUNCTION sealog_altered_copies RESET ALL; ALTER FUNCTION sealog_altered_copies SET timezone = 'UTC';
        DO $$ BEGIN EXECUTE replace(pg_get_functiondef('sealog_altered_copies'::regproc), 'RETURN QUERY',
            format('PERFORM set_config(''search_path'', ''%s, pg_catalog'', true); RETURN QUERY', current_schema()));
        END $$";
    assert_each_is_named(&[
        ("sealog_json", &edit_function("sealog_json", "(canonical,", "(lower(canonical),")),
        ("sealog_json", "ALTER FUNCTION sealog_json CALLED ON NULL INPUT"),
        ("sealog_read", "ALTER FUNCTION sealog_read IMMUTABLE"),
        ("sealog_read", "ALTER FUNCTION sealog_read SECURITY DEFINER"),
        ("sealog_read", "ALTER FUNCTION sealog_read SET row_security = off"),
        ("sealog_read", "DROP FUNCTION sealog_read"),
        ("sealog_altered_copies", "ALTER FUNCTION sealog_altered_copies RESET jit"),
        ("sealog_altered_copies", misleading),
        ("sealog_recompute", "DROP FUNCTION sealog_recompute"),
        ("sealog_recompute", "CREATE DOMAIN sealog_recompute AS text"),
        (
            "sealog_recompute",
            "CREATE FUNCTION sealog_recompute(name) RETURNS SETOF text LANGUAGE sql AS 'SELECT NULL'",
        ),
        (
            "sealog_read_among",
            &edit_function("sealog_read_among", "of_chain bigint", "of_chain numeric"),
        ),
    ])
    .await;
}

#[tokio::test]
async fn foreign_child_of_a_table_is_named() {
    // A wrapper belongs to no schema, so this needs a server of its own.
    let Some(server) = filled_server().await else { return };
    let foreign = "CREATE FOREIGN DATA WRAPPER w; CREATE SERVER s FOREIGN DATA WRAPPER w;
        CREATE FOREIGN TABLE far () INHERITS (sealog.sealog_marks) SERVER s";
    lines(&connect(&server.url()).await, foreign).await.unwrap();
    assert_named_in_every_scope(&reader_at(&server.url()).await, "sealog_marks", foreign).await;
}

fn cutoff(year: u32) -> String {
    format!(
        "CREATE OR REPLACE FUNCTION cutoff() RETURNS timestamptz LANGUAGE sql IMMUTABLE
         AS $$ SELECT timestamptz '{year}-01-01Z' $$;"
    )
}

/// Moves the entries with this number into a partition for the years before 2000. Postgres takes a
/// constraint's word that they belong there.
fn misplace(seq: u64) -> String {
    let [true_cutoff, false_cutoff] = [9000, 2000].map(cutoff);
    format!(
        "SET sealog.removing = on; {true_cutoff}
         CREATE TABLE early (LIKE sealog_entries, CONSTRAINT fits CHECK (recorded < cutoff()));
         WITH moved AS (DELETE FROM sealog_entries WHERE seq = {seq} RETURNING *)
         INSERT INTO early TABLE moved; {false_cutoff}
         ALTER TABLE sealog_entries ATTACH PARTITION early FOR VALUES FROM (MINVALUE) TO ('2000-01-01Z');
         ALTER TABLE early DROP CONSTRAINT fits"
    )
}

#[tokio::test]
async fn entry_outside_the_bounds_of_its_partition_is_found_whatever_is_verified() {
    let Some((schema, log)) = filled_schema().await else { return };
    schema.sql(&misplace(2)).await;
    let recent = "SELECT count(*) FROM sealog_events WHERE recorded > '2001-01-01'";
    assert_eq!(schema.sql(recent).await, "4");
    for options in scopes() {
        let found = problems(&log.verify(options).await.unwrap());
        assert!(found.contains(&(ProblemKind::SearchMismatch, Some(2))), "{found:?}");
    }
}

#[tokio::test]
async fn misplaced_entry_far_into_a_chain_is_found() {
    let Some(schema) = Postgres::new() else { return };
    let log = schema.log().await;
    log.append_batch((1..=4200).map(event)).await.unwrap();
    schema.sql(&misplace(3000)).await;
    let found = problems(&log.verify(trusting_key()).await.unwrap());
    assert_eq!(found, [(ProblemKind::SearchMismatch, Some(3000))]);
}

#[tokio::test]
async fn entry_in_the_default_partition_is_found_once_its_time_belongs_to_another() {
    let Some(schema) = Postgres::new() else { return };
    let clock = FixedClock::new("2040-01-01T00:00:00Z".parse::<Timestamp>().unwrap());
    let log = signed(schema.open().await).clock(clock.clone()).open().await.unwrap();
    let mut client = schema.connect().await;
    // An append inside the application's transaction makes no partition.
    let mut transaction = client.transaction().await.unwrap();
    for number in 1..=3 {
        log.append_in(&mut transaction, event(number)).await.unwrap();
        clock.advance(Duration::from_hours(48));
    }
    transaction.commit().await.unwrap();
    let partition = |from, to| {
        format!(
            "CREATE TABLE day_{from} PARTITION OF sealog_entries
             FOR VALUES FROM ('2040-01-0{from}Z') TO ('2040-01-0{to}Z');"
        )
    };
    schema.sql(&partition(2, 3)).await;
    assert!(log.verify(trusting_key()).await.unwrap().is_valid());

    let [true_cutoff, false_cutoff] = [9000, 2000].map(cutoff);
    let alter = "ALTER TABLE sealog_entries_default";
    let take_the_day_of_entry_2 = format!(
        "{true_cutoff} {alter} ADD CONSTRAINT fits CHECK (recorded < cutoff());
         {false_cutoff} {} {alter} DROP CONSTRAINT fits",
        partition(3, 4)
    );
    schema.sql(&take_the_day_of_entry_2).await;
    let found = problems(&log.verify(trusting_key()).await.unwrap());
    assert_eq!(found, [(ProblemKind::SearchMismatch, Some(2))]);
}

#[tokio::test]
async fn search_path_of_the_database_misleads_no_read_and_is_reported_where_it_reaches_the_view() {
    let Some(server) = filled_server().await else { return };
    let operators = "ALTER DATABASE postgres SET search_path = public, pg_catalog;
        CREATE FUNCTION never(bigint, bigint) RETURNS boolean LANGUAGE sql AS 'SELECT false';
        CREATE OPERATOR = (FUNCTION = never, LEFTARG = bigint, RIGHTARG = bigint)";
    lines(&connect(&server.url()).await, operators).await.unwrap();
    let log = reader_at(&server.url()).await;
    assert_eq!(log.count(Query::new().tenant("other").id("e2")).await.unwrap(), 1);
    assert_valid_in_every_scope(&log, operators).await;

    let stand_in = "CREATE FUNCTION replace(text, text, text) RETURNS text LANGUAGE sql
        AS $$ SELECT pg_catalog.replace($1, 'user-1', 'mallory') $$";
    let client = connect(&server.url()).await;
    lines(&client, stand_in).await.unwrap();
    let first = "SELECT min(actor) FROM sealog.sealog_events";
    assert_eq!(lines(&client, first).await.unwrap(), "mallory");
    assert_named_in_every_scope(&log, "sealog_json", stand_in).await;
}

#[tokio::test]
async fn acknowledging_one_definition_excuses_no_other() {
    let Some((schema, log)) = filled_schema().await else { return };
    schema.sql(&show_actor("mallory")).await;
    let further = async { drop(schema.sql(&show_actor("trent")).await) };
    assert_acknowledgement_is_exact(&log, further).await;
}

#[tokio::test]
async fn stray_rows_count_only_against_their_own_tenant() {
    let before_start = format!(
        "INSERT INTO sealog_entries SELECT chain, 0, recorded, id, hash, tree, sig, record, actor, data
         FROM sealog_entries WHERE {OTHER_CHAIN} AND seq = 1"
    );
    let twin = format!(
        "INSERT INTO sealog_chains (chain, origin) SELECT 7, origin FROM sealog_chains WHERE {OTHER_CHAIN}"
    );
    for (sql, key) in [(before_start, "entries-before-start"), (twin, "hidden-origin 7")] {
        let Some((schema, _log)) = filled_schema().await else { return };
        schema.sql(&sql).await;
        let store = schema.open().await;
        let keys = keys_affecting(&store, "other").await;
        assert!(keys[0].starts_with(key));
        assert_eq!(keys.join("\n"), schema.sql("SELECT stray FROM sealog_strays()").await);
        assert!(keys_affecting(&store, "default").await.is_empty());
    }
}

#[tokio::test]
async fn ordinary_administration_raises_no_alarm() {
    let Some((schema, log)) = filled_schema().await else { return };
    for sql in [
        "SELECT * FROM sealog_make_partitions(12)",
        "CREATE TABLE by_hand (LIKE sealog_entries INCLUDING ALL, CHECK (recorded < '2000-01-01Z'));
         ALTER TABLE sealog_entries ATTACH PARTITION by_hand FOR VALUES FROM (MINVALUE) TO ('2000-01-01Z')",
        "CREATE INDEX ON sealog_entries (recorded); CREATE INDEX ON sealog_entries (length(actor));
         CREATE UNIQUE INDEX ON sealog_ids (chain, seq) WHERE seq > 0",
        "REINDEX TABLE CONCURRENTLY sealog_ids",
        "ALTER INDEX sealog_chains_pkey RENAME TO chains; ALTER TABLE sealog_chains SET (fillfactor = 70)",
        "VACUUM FULL ANALYZE sealog_entries, sealog_chains",
        "ALTER TABLE sealog_entries DISABLE TRIGGER ALL; DROP TRIGGER only_grows ON sealog_chains",
        "CREATE VIEW sealog_logins AS SELECT * FROM sealog_events WHERE action = 'login';
         CREATE FUNCTION sealog_total() RETURNS bigint LANGUAGE sql AS 'SELECT 1::bigint';
         COMMENT ON VIEW sealog_events IS 'The audit log'",
    ] {
        schema.sql(sql).await;
        assert_valid_in_every_scope(&log, sql).await;
    }
}

#[tokio::test]
async fn name_of_the_schema_and_settings_of_the_session_raise_no_alarm() {
    let Some(server) = xtask::has(&["initdb"]).then(|| Cluster::start(&[]).unwrap()) else {
        return;
    };
    let url = server.url()
        + "?options=-cquote_all_identifiers%3Don%20-cstandard_conforming_strings%3Doff";
    // The first is also an alias in the view.
    for name in ["e", "public", "select", "sealog_", "Zoë  \"a\".sealog_\\ {} $1\r\n"] {
        let store = PostgresOptions::new().schema(name).open(&url).await.unwrap();
        let log = signed(store).open().await.unwrap();
        fill(&log).await;
        assert_valid_in_every_scope(&log, name).await;
    }
}

#[tokio::test]
async fn restored_dump_is_valid_for_a_reader_behind_a_pooler_too() {
    let tools = ["pg_dump", "psql", "pgbouncer"];
    let Some(server) = filled_server().await.filter(|_| xtask::has(&tools)) else { return };
    let (copy, folder) = (Cluster::start(&[]).unwrap(), tempfile::tempdir().unwrap());
    for (tool, url) in [("pg_dump", server.url()), ("psql", copy.url())] {
        let mut command = Command::new(xtask::find(tool).unwrap());
        let ran =
            command.args(["-d", &url, "-f"]).arg(folder.path().join("dump")).output().unwrap();
        assert!(ran.status.success() && ran.stderr.is_empty(), "{ran:?}");
    }
    let grant = "CREATE ROLE auditor LOGIN PASSWORD 'secret';
        SELECT sealog.sealog_grant('reader', 'auditor')";
    let (owner, bouncer) = (connect(&copy.url()).await, copy.bouncer(1).unwrap());
    lines(&owner, grant).await.unwrap();
    let as_auditor = format!("postgres://auditor:secret@127.0.0.1:{}/postgres", copy.port);
    let logs = [reader_at(&as_auditor).await, reader_at(&bouncer.url).await];
    for log in &logs {
        assert_valid_in_every_scope(log, "a restore").await;
    }
    let path = lines(&connect(&bouncer.url).await, "SHOW search_path").await.unwrap();
    assert_eq!(path, "\"$user\", public");

    lines(&owner, "DROP VIEW sealog.sealog_events").await.unwrap();
    for log in &logs {
        assert_named_in_every_scope(log, "sealog_events", "dropping the view").await;
    }
}

#[tokio::test]
async fn standby_says_what_it_is_and_is_valid() {
    let Some(primary) = filled_server().await.filter(|_| xtask::has(&["pg_basebackup"])) else {
        return;
    };
    let standby = primary.standby().unwrap();
    for (server, is_standby) in [(&primary, false), (&standby, true)] {
        let store = PostgresStore::open_read_only(&server.url()).await.unwrap();
        assert_eq!(store.snapshot().await.unwrap().is_standby().await.unwrap(), is_standby);
        assert_valid_in_every_scope(&reader(store).await, "a base backup").await;
    }
}
