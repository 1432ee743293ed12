//! The outbox and tracking on SQLite.

mod catalog;
mod index_text;
mod rivals;
mod triggers;

use std::collections::HashMap;

use sealog_core::{
    ErrorKind, Result,
    internal::database::{Param, Sql, Value},
    store::async_trait,
};

use crate::{
    baseline::{BaselineState, Operation},
    cell::Cell,
    definition::{Definition, Table, TableName},
    engine::{Columns, EachCells, Engine, Fault, Row, batch, identifier, list},
    verify::report::TableProblemKind::{TriggerAltered, TriggerMissing},
};

/// In microseconds. SQLite gives milliseconds, and the same time throughout a statement.
const NOW: &str = "CAST((julianday('now') - 2440587.5) * 86400000 + 0.5 AS INTEGER) * 1000";

pub(crate) struct Sqlite;

fn literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

fn whole(values: Vec<Value>) -> Vec<Cell> {
    values.into_iter().map(Cell::Whole).collect()
}

/// The tables of rivals that have rows, and the table of contexts if that has.
async fn tables_with_leftovers(sql: &mut dyn Sql) -> Result<Vec<String>> {
    let query = "SELECT name FROM main.sqlite_schema WHERE type = 'table'
        AND (name = 'sealog_context' OR name GLOB 'sealog_????????????????_rivals')";
    let mut tables = Vec::new();
    for name in sql.query(query, &[]).await?.into_iter().map(|row| Columns::of(row).string()) {
        let any = format!("SELECT 1 FROM {} LIMIT 1", identifier(&name));
        tables.extend(sql.query(&any, &[]).await?.first().map(|_| name));
    }
    Ok(tables)
}

#[async_trait]
impl Engine for Sqlite {
    fn object(&self, name: &str) -> String {
        name.into()
    }

    fn literal(&self, text: &str) -> String {
        literal(text)
    }

    fn installed(&self) -> String {
        "SELECT count(*), 6 FROM main.sqlite_schema WHERE name IN ('sealog_outbox', 'sealog_tracked',
            'sealog_baselines', 'sealog_outbox_schema', 'sealog_outbox_cells', 'sealog_context')"
            .into()
    }

    fn ages(&self) -> [String; 2] {
        ["min(written)", NOW].map(Into::into)
    }

    fn install(&self) -> String {
        include_str!("outbox.sql").replace("{now}", NOW)
    }

    fn atomic(&self, statements: &str) -> String {
        format!("SAVEPOINT sealog_track;\n{statements}RELEASE sealog_track;\n")
    }

    async fn find(&self, sql: &mut dyn Sql, name: &str) -> Result<Option<TableName>> {
        catalog::find(sql, name).await
    }

    async fn describe(&self, sql: &mut dyn Sql, name: &TableName) -> Result<Option<Table>> {
        catalog::describe(sql, name).await
    }

    fn drop_triggers(&self, id: &str) -> String {
        triggers::dropping(id)
    }

    fn create_triggers(&self, definition: &Definition, _: bool, _: bool) -> String {
        triggers::creating(definition)
    }

    fn copy_rows(&self, definition: &Definition, context: &str) -> String {
        triggers::copying(definition, context)
    }

    async fn check_triggers(
        &self,
        sql: &mut dyn Sql,
        definition: &Definition,
        table: &Table,
    ) -> Result<Vec<Fault>> {
        // SQLite rewrites the triggers when a column is renamed.
        let renamed = definition.renamed(table).unwrap_or_else(|| definition.clone());
        let (query, mut faults) =
            ("SELECT sql FROM main.sqlite_schema WHERE type = 'trigger' AND name = $1", Vec::new());
        for ((name, made), (_, rewritten)) in
            triggers::triggers(definition).zip(triggers::triggers(&renamed))
        {
            let found = Columns::first(sql.query(query, &[Param::Text(&name)]).await?).text();
            let [made, rewritten] = [made, rewritten].map(|text| text.replace("\r\n", "\n"));
            match found.map(|text| text.replace("\r\n", "\n")) {
                None => faults.push((TriggerMissing, format!("the trigger {name} is missing"))),
                Some(text) if text == made || text == rewritten => {}
                Some(_) => faults.push((TriggerAltered, format!("the trigger {name} was altered"))),
            }
        }
        Ok(faults)
    }

    async fn scan(
        &self,
        sql: &mut dyn Sql,
        definition: &Definition,
        each: &mut EachCells<'_>,
    ) -> Result<()> {
        let columns = definition.recorded().map(|column| format!("t.{}", identifier(&column.name)));
        let table = identifier(&definition.table.name);
        let query = format!("SELECT {} FROM main.{table} AS t NOT INDEXED", list(columns, ", "));
        sql.scan(&query, &mut |row| each(whole(row))).await
    }

    /// The write lock keeps other drains out. Whatever a drain finds in these tables has outlived its
    /// transaction, and may name a person.
    async fn begin_draining(&self, sql: &mut dyn Sql) -> Result<()> {
        for table in tables_with_leftovers(sql).await? {
            if table == "sealog_context" {
                tracing::warn!(
                    "a transaction has left its row in sealog_context, so its changes have no actor; \
                     delete that row before each commit"
                );
                sql.script("UPDATE sealog_context SET after_id = NULL").await?;
            }
            sql.script(&format!("DELETE FROM {}", identifier(&table))).await?;
        }
        Ok(())
    }

    async fn has_leftovers(&self, sql: &mut dyn Sql) -> Result<bool> {
        Ok(!tables_with_leftovers(sql).await?.is_empty())
    }

    async fn rows(
        &self,
        sql: &mut dyn Sql,
        ids: [Param<'_>; 2],
        event_bytes: usize,
    ) -> Result<Vec<Row>> {
        let columns = format!(
            "id, written, NULL, transaction_id, substr(CAST(context AS BLOB), 1, {event_bytes}), tracked,
            kind, substr(CAST(event AS BLOB), 1, {event_bytes}), length(CAST(event AS BLOB)),
            cells, last_cell"
        );
        let bytes = "ifnull(length(event), 0) + ifnull(length(context), 0) + (
            SELECT total(length(value)) + 32 * count(*) FROM sealog_outbox_cells c
            WHERE c.id > o.last_cell - o.cells AND c.id <= o.last_cell)";
        let read = |mut values: Columns| {
            let (row, count, last) = (Row::read(&mut values), values.number(), values.number());
            Row {
                cell_ids: last.saturating_sub(count.clamp(0, 1 << 16)).saturating_add(1)..=last,
                ..row
            }
        };
        let rows = sql.query(&batch("sealog_outbox", &columns, bytes), &ids).await?;
        let mut rows: Vec<_> = rows.into_iter().map(Columns::of).map(read).collect();

        let ranges = rows.iter().map(|row| &row.cell_ids).filter(|ids| !ids.is_empty());
        let ends =
            [ranges.clone().map(|ids| *ids.start()).min(), ranges.map(|ids| *ids.end()).max()];
        let query = "SELECT value, id FROM sealog_outbox_cells WHERE id BETWEEN $1 AND $2";
        let found = sql.query(query, &ends.map(|id| Param::Integer(id.unwrap_or(0)))).await?;
        let by_id = |mut row: Vec<Value>| (Columns::of(row.split_off(1)).number(), row.pop());
        let mut found: HashMap<_, _> = found.into_iter().map(by_id).collect();
        for row in &mut rows {
            let mut old = whole(row.cell_ids.clone().filter_map(|id| found.remove(&id)?).collect());
            let new = match row.kind.as_deref().and_then(Operation::named) {
                Some(Operation::Update) => old.split_off(old.len() / 2),
                Some(Operation::Delete) => Vec::new(),
                _ => std::mem::take(&mut old),
            };
            row.cells = [old, new];
        }
        Ok(rows)
    }

    async fn delete(&self, sql: &mut dyn Sql, rows: &[Row]) -> Result<usize> {
        let Some(last) = rows.last() else { return Ok(0) };
        let last_cell = rows.iter().map(|row| *row.cell_ids.end()).max().unwrap_or(0);
        let cells = "DELETE FROM sealog_outbox_cells WHERE id <= $1";
        sql.query(cells, &[Param::Integer(last_cell)]).await?;
        sql.query("DELETE FROM sealog_outbox WHERE id <= $1", &[Param::Integer(last.id)]).await?;
        Ok(Columns::first(sql.query("SELECT changes()", &[]).await?).number() as usize)
    }

    async fn masked_values(
        &self,
        sql: &mut dyn Sql,
        state: &BaselineState,
        row: &Row,
        columns: &[usize],
    ) -> Result<Option<Vec<Cell>>> {
        let definition = &state.definition;
        let columns = columns.iter().filter_map(|at| definition.recorded().nth(*at));
        let cell = |at| format!("(SELECT value FROM sealog_outbox_cells WHERE id = $1 + {at})");
        let query = format!(
            "SELECT {} FROM main.{} AS t WHERE {} LIMIT 2",
            list(columns.map(|column| format!("t.{}", identifier(&column.name))), ", "),
            identifier(&definition.table.name),
            triggers::has_key(definition, "t", cell)
        );
        let first_new = row.cell_ids.start().saturating_add(row.cells[0].len() as i64);
        match sql.query(&query, &[Param::Integer(first_new)]).await {
            Ok(found) => Ok(<[_; 1]>::try_from(found).ok().map(|[values]| whole(values))),
            // A migration has dropped or renamed the table or the column.
            Err(error) if error.kind() == ErrorKind::Damaged => Ok(None),
            Err(error) => Err(error),
        }
    }
}
