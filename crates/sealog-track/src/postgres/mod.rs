//! The outbox and tracking on Postgres.

mod catalog;
mod functions;
mod record;
mod triggers;

use sealog_core::{
    Error, ErrorKind, Result,
    internal::database::{Param, Sql},
    store::async_trait,
};

use self::functions::FORMATS;
use crate::{
    definition::{Definition, Table, TableName},
    engine::{Columns, EachCells, Engine, Fault, Row, batch, identifier, list},
};

pub(crate) struct Postgres {
    /// The log's schema, quoted.
    pub(crate) schema: String,
}

fn qualified(table: &TableName) -> String {
    list(table.schema.iter().chain([&table.name]).map(|name| identifier(name)), ".")
}

/// Quotes code, with a tag that no name inside it can imitate.
fn dollar_quoted(code: &str) -> String {
    let mut tags = (0..).map(|number: u64| format!("$sealog{number}$"));
    let tag = tags.find(|tag| !code.contains(tag.trim_end_matches('$'))).unwrap_or_default();
    format!("{tag}{code}{tag}")
}

fn micros(time: &str) -> String {
    format!("(extract(epoch FROM {time}) * 1000000)::bigint")
}

#[async_trait]
impl Engine for Postgres {
    fn object(&self, name: &str) -> String {
        format!("{}.{}", self.schema, identifier(name))
    }

    /// It reads the same whatever `standard_conforming_strings` is.
    fn literal(&self, text: &str) -> String {
        let prefix = if text.contains('\\') { "E" } else { "" };
        format!("{prefix}'{}'", text.replace('\\', r"\\").replace('\'', "''"))
    }

    fn installed(&self) -> String {
        format!(
            "SELECT count(*), 4::bigint FROM pg_catalog.pg_class
            WHERE relname IN ('sealog_outbox', 'sealog_tracked', 'sealog_baselines', 'sealog_outbox_schema')
                AND relnamespace = {}::pg_catalog.regnamespace",
            self.literal(&self.schema)
        )
    }

    fn ages(&self) -> [String; 2] {
        ["min(written)", "clock_timestamp()"].map(micros)
    }

    fn install(&self) -> String {
        let functions = self.recording_functions().into_iter().chain(self.public_functions());
        let functions = list(functions.map(|function| function.create(self)), "");
        let (schema, tables) =
            (&self.schema, include_str!("outbox.sql").replace("{}", &self.schema));
        let (schema_literal, installed) = (self.literal(schema), self.installed());
        // Those who may read or write the log go on doing so, and an erasure must be able to drain.
        format!(
            "PERFORM pg_catalog.pg_advisory_xact_lock(
    pg_catalog.hashtextextended('sealog outbox ' || {schema_literal}, 0));
{functions}IF (SELECT made < needed FROM ({installed}) AS counts (made, needed)) THEN
{tables}
PERFORM {schema}.sealog_grant_outbox(access, pg_catalog.pg_get_userbyid(grantee)) FROM (
    SELECT 'reader', grantee FROM pg_catalog.pg_class, pg_catalog.aclexplode(relacl)
    WHERE relnamespace = {schema_literal}::pg_catalog.regnamespace AND relname = 'sealog_entries'
        AND privilege_type = 'SELECT'
    UNION SELECT 'writer', grantee FROM pg_catalog.pg_proc, pg_catalog.aclexplode(proacl)
    WHERE pronamespace = {schema_literal}::pg_catalog.regnamespace AND proname = 'sealog_append'
) AS granted (access, grantee) WHERE grantee <> 0;
END IF;
"
        )
    }

    fn atomic(&self, statements: &str) -> String {
        format!("DO {};\n", dollar_quoted(&format!("\nBEGIN\n{statements}END ")))
    }

    async fn find(&self, sql: &mut dyn Sql, name: &str) -> Result<Option<TableName>> {
        catalog::find(sql, name).await
    }

    async fn describe(&self, sql: &mut dyn Sql, name: &TableName) -> Result<Option<Table>> {
        sql.query("SELECT set_config('quote_all_identifiers', 'off', true)", &[]).await?;
        catalog::describe(sql, &self.schema, name).await
    }

    fn drop_triggers(&self, id: &str) -> String {
        self.dropping(id, None)
    }

    fn create_triggers(&self, definition: &Definition, are_there: bool, are_kept: bool) -> String {
        self.creating(definition, are_there, are_kept)
    }

    fn copy_rows(&self, definition: &Definition, context: &str) -> String {
        self.copying(definition, context)
    }

    async fn check_triggers(
        &self,
        sql: &mut dyn Sql,
        definition: &Definition,
        table: &Table,
    ) -> Result<Vec<Fault>> {
        self.trigger_faults(sql, definition, table).await
    }

    async fn altered_functions(&self, sql: &mut dyn Sql) -> Result<Vec<Fault>> {
        let mut faults = Vec::new();
        for function in self.recording_functions() {
            faults.extend(function.check(self, sql).await?);
        }
        Ok(faults)
    }

    async fn scan(
        &self,
        sql: &mut dyn Sql,
        definition: &Definition,
        each: &mut EachCells<'_>,
    ) -> Result<()> {
        // With row security off, a policy gives an error instead of rows that seem to be missing.
        let settings = FORMATS.into_iter().chain([("row_security", "off")]);
        let settings =
            list(settings.map(|(name, value)| format!("SET LOCAL {name} = {value};")), "");
        let table = qualified(&definition.table);
        sql.script(&format!(
            "SAVEPOINT sealog_table; {settings} LOCK {table} IN ACCESS SHARE MODE"
        ))
        .await?;
        // A table that was truncated or rewritten since the snapshot would look empty.
        let rewritten =
            "SELECT count(*) FROM pg_class WHERE relfilenode <> pg_relation_filenode(oid)
            AND (oid = $1::regclass OR oid IN (SELECT relid FROM pg_partition_tree($1::regclass)))";
        if Columns::first(sql.query(rewritten, &[Param::Text(&table)]).await?).flag() {
            let message = format!("{table} was rewritten while it was being verified; try again");
            return Err(Error::new(ErrorKind::Busy, message));
        }
        let mut read = |row| each(record::cells(&Columns::of(row).bytes().unwrap_or_default()));
        sql.scan(&self.all_records(definition), &mut read).await?;
        // This frees the table for migrations, while the log is still being read.
        sql.script("ROLLBACK TO sealog_table; RELEASE sealog_table").await
    }

    async fn begin_draining(&self, sql: &mut dyn Sql) -> Result<()> {
        // The outbox's size swings too fast for the planner's statistics. Its index is always right.
        let lock = format!(
            "SELECT set_config('enable_seqscan', 'off', true), set_config('jit', 'off', true),
                set_config('enable_bitmapscan', 'off', true) FROM {} FOR UPDATE",
            self.object("sealog_outbox_schema")
        );
        if sql.query(&lock, &[]).await?.is_empty() {
            let message = "sealog_outbox_schema has lost its row; insert the version 1 there again";
            return Err(Error::new(ErrorKind::Damaged, message));
        }
        Ok(())
    }

    async fn rows(
        &self,
        sql: &mut dyn Sql,
        ids: [Param<'_>; 2],
        event_bytes: usize,
    ) -> Result<Vec<Row>> {
        let (written, began) = (micros("written"), micros("began"));
        let columns = format!(
            "id, {written}, coalesce(nullif(set_role, 'none'), login_role),
            to_hex({began}) || to_hex(xid::text::bigint), left(context, {event_bytes}), tracked, kind,
            left(event, {event_bytes}), octet_length(event)::bigint, old_row, new_row"
        );
        let lengths = ["context", "event", "old_row", "new_row"];
        let bytes = lengths.map(|name| format!("coalesce(octet_length({name})::bigint, 0)"));
        let query = batch(&self.object("sealog_outbox"), &columns, &bytes.join(" + "));
        let read = |mut values: Columns| {
            let row = Row::read(&mut values);
            let cells = [(); 2].map(|()| values.bytes().map(|text| record::cells(&text)));
            Row { cells: cells.map(Option::unwrap_or_default), ..row }
        };
        Ok(sql.query(&query, &ids).await?.into_iter().map(Columns::of).map(read).collect())
    }

    async fn delete(&self, sql: &mut dyn Sql, rows: &[Row]) -> Result<usize> {
        // A transaction may have committed rows between these since they were read.
        let ids = format!("{{{}}}", list(rows.iter().map(|row| row.id.to_string()), ","));
        let query = format!(
            "WITH gone AS (DELETE FROM {} WHERE id = ANY ((SELECT $1::bigint[])::bigint[]) RETURNING 1)
            SELECT count(*) FROM gone",
            self.object("sealog_outbox")
        );
        Ok(Columns::first(sql.query(&query, &[Param::Text(&ids)]).await?).number() as usize)
    }
}
