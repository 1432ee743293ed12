//! What a superuser can do by SQL.

use sealog::{AuditLog, ErrorKind, PostgresStore, ProblemKind::*, Report, Verdict};

use crate::{
    fixtures::*,
    postgres::{Postgres, assert_valid, lines},
};

const TABLES: [&str; 6] = [
    "sealog_schema",
    "sealog_logs",
    "sealog_chains",
    "sealog_entries",
    "sealog_ids",
    "sealog_search",
];
const OWN: &str = "chain = sealog_chain('example.test/audit/default')";

/// A log of `entries` for the default tenant and three for another, with a copy of each table.
async fn original(entries: u64) -> Option<Postgres> {
    let place = Postgres::new()?;
    let log = place.log().await;
    log.append_batch((1..=entries).map(event)).await.unwrap();
    log.append_batch((9001..=9003).map(|number| event(number).tenant("other"))).await.unwrap();
    let copies = TABLES.map(|table| format!("CREATE TABLE copy_of_{table} AS TABLE {table};"));
    lines(&place.connect().await, &copies.concat()).await.unwrap();
    Some(place)
}

/// Puts the original back, changes it with triggers off, and verifies that.
async fn verify_after(place: &Postgres, sql: &str) -> sealog::Result<Report> {
    let restore = TABLES
        .map(|table| format!("DELETE FROM {table}; INSERT INTO {table} TABLE copy_of_{table};"));
    let script = format!("SET session_replication_role = replica; {} {sql}", restore.concat());
    lines(&place.connect().await, &script).await.unwrap();
    AuditLog::builder(PostgresStore::open_read_only(&place.url).await?)
        .open_read_only()
        .await?
        .verify(trusting_key())
        .await
}

#[tokio::test]
async fn each_column_of_each_table_is_covered() {
    let Some(place) = original(1026).await else { return };
    assert!(verify_after(&place, "").await.unwrap().is_valid());
    // `copied` only lets a store hold more genuine entries than it must.
    let columns = format!(
        "SELECT table_name, column_name, data_type FROM information_schema.columns
         WHERE table_schema = current_schema() AND table_name = ANY ('{{{}}}')
           AND column_name <> 'copied'",
        TABLES.join(",")
    );
    let columns = lines(&place.connect().await, &columns).await.unwrap();
    assert_eq!(columns.lines().count(), 27);
    for line in columns.lines() {
        let [table, column, kind] = line.split('|').collect::<Vec<_>>().try_into().unwrap();
        let value = match kind {
            "text" | "bytea" => format!("'x' || coalesce({column}, '')"),
            "boolean" => "NULL".into(),
            "bigint" | "integer" => format!("{column} + 5000"),
            _ => format!("{column} + interval '1 microsecond'"),
        };
        for end in ["ASC", "DESC"] {
            let row = format!("SELECT t::text FROM {table} t ORDER BY t {end} LIMIT 1");
            let sql = format!("UPDATE {table} t SET {column} = {value} WHERE t::text = ({row})");
            match verify_after(&place, &sql).await {
                Ok(report) => assert_eq!(report.verdict, Verdict::Tampered, "{sql}"),
                Err(refusal) => {
                    assert_eq!((table, refusal.kind()), ("sealog_schema", ErrorKind::Unsupported))
                }
            }
        }
    }
}

#[tokio::test]
async fn removals_and_insertions_are_found_by_verifying_and_by_recomputing_in_sql() {
    let Some(place) = original(6).await else { return };
    let copy = |seq| {
        format!(
            "INSERT INTO sealog_entries SELECT chain, {seq}, recorded - interval '1 year', id, \
             hash, tree, sig, record, actor, data FROM sealog_entries WHERE {OWN} AND seq = 3"
        )
    };
    let move_edge = format!(
        "UPDATE sealog_chains SET base_size = 2, base_hashes = (SELECT tree || hash FROM sealog_entries WHERE {OWN} AND seq = 2) WHERE {OWN};
         DELETE FROM sealog_entries WHERE {OWN} AND seq <= 2"
    );
    let change =
        |change, seq| format!("UPDATE sealog_entries SET {change} WHERE {OWN} AND seq = {seq}");
    for (sql, first_problem, recomputed) in [
        (String::new(), None, ""),
        (
            change("record = replace(record, 'login', 'other')", 4),
            Some((HashMismatch, Some(4))),
            "4|its record does not match its hash",
        ),
        (
            change("actor = replace(actor, 'user', 'resu')", 6),
            Some((HashMismatch, Some(6))),
            "6|its actor part does not match its hash",
        ),
        (change("data = NULL", 1), Some((MissingPart, Some(1))), "1|one of its parts is gone"),
        (
            change("chain = sealog_chain('example.test/audit/other')", 5),
            Some((LinkBreak, Some(5))),
            "6|it follows entry 4",
        ),
        (
            format!("DELETE FROM sealog_entries WHERE {OWN} AND seq > 4"),
            Some((LinkBreak, Some(5))),
            "|the entries do not give the size and root of the checkpoint",
        ),
        (copy(7), Some((LinkBreak, Some(7))), "7|it does not link to the entry before it"),
        (copy(0), Some((HeadMismatch, None)), "0|it follows entry 0"),
        (move_edge, Some((EdgeMismatch, Some(1))), ""),
        (format!("DELETE FROM sealog_chains WHERE NOT {OWN}"), Some((HeadMismatch, None)), ""),
    ] {
        assert_eq!(
            problems(&verify_after(&place, &sql).await.unwrap()).first().copied(),
            first_problem,
            "{sql}"
        );
        let found = lines(
            &place.connect().await,
            "SELECT * FROM sealog_recompute('example.test/audit/default')",
        )
        .await
        .unwrap();
        assert_eq!(found.lines().next().unwrap_or(""), recomputed, "{sql}");
    }
    let report = verify_after(&place, &copy(3)).await.unwrap();
    assert_eq!((report.corrupted, report.problems[0].seq), (1, Some(3)));
}

#[tokio::test]
async fn writer_starts_no_second_history_over_entries_that_are_left() {
    let Some(place) = original(3).await else { return };
    assert!(
        !verify_after(&place, &format!("DELETE FROM sealog_chains WHERE {OWN}"))
            .await
            .unwrap()
            .is_valid()
    );
    let log = place.log().await;
    let (own, other) = tokio::join!(log.append(event(7)), log.append(event(7).tenant("other")));
    assert_eq!((own.unwrap_err().kind(), other.unwrap().seq()), (ErrorKind::Damaged, Some(4)));
}

#[tokio::test]
async fn code_that_could_show_queries_other_entries_is_found() {
    let function = "CREATE OR REPLACE FUNCTION sealog_read_among(of_chain bigint, seqs bigint[])
        RETURNS SETOF sealog_row LANGUAGE sql AS 'SELECT NULL::sealog_row WHERE false'";
    let policy = "CREATE POLICY hide ON sealog_entries USING (seq <> 2)";
    let era = "UPDATE sealog_entries SET recorded = (recorded::text || ' BC')::timestamptz";
    for (sql, kind) in [(function, HeadMismatch), (policy, HeadMismatch), (era, SearchMismatch)] {
        let Some(place) = original(3).await else { return };
        assert_eq!(verify_after(&place, sql).await.unwrap().problems[0].kind, kind, "{sql}");
    }
}

#[tokio::test]
async fn append_that_a_trigger_discards_gets_no_receipt() {
    let Some(place) = original(2).await else { return };
    let (log, owner) = (place.log().await, place.connect().await);
    let discard =
        "CREATE FUNCTION discard() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END'";
    lines(&owner, discard).await.unwrap();
    log.append(event(3)).await.unwrap();
    for table in ["sealog_entries", "sealog_ids", "sealog_chains"] {
        let trigger = format!(
            "CREATE TRIGGER discard BEFORE INSERT OR UPDATE ON {table} FOR EACH ROW EXECUTE FUNCTION discard()"
        );
        lines(&owner, &trigger).await.unwrap();
        // A lone entry is stored by statements of its own.
        for last in [4, 5] {
            let refusal = log.append_batch((4..=last).map(event)).await.unwrap_err();
            assert!(refusal.to_string().contains("discards"), "{table}: {refusal}");
        }
        lines(&owner, &format!("DROP TRIGGER discard ON {table}")).await.unwrap();
    }
    assert_valid(&log, 6).await;
}
