//! Changes to rows. Tables and columns come from the catalog, so that new ones are covered too.

use std::rc::Rc;

use sealog::{Field, Origin};

use super::{Action, Change, Loot};
use crate::histories::{
    database::{Database, Engine},
    files::EntryLine,
    random::Random,
    survey::Survey,
    world::World,
};

const MARKS: &str = "sealog_marks";

struct Column {
    name: String,
    kind: String,
}

fn change(kind: &'static str, database: Rc<Database>, sql: String) -> Change {
    Change::new(kind, &sql, vec![Action::Rows(database, sql.clone())])
}

pub async fn change_any(database: Rc<Database>, random: &mut Random) -> Option<Change> {
    let mut tables = database.tables().await;
    // No verdict on the log rests on the outbox.
    let of_outbox = ["outbox", "tracked", "baselines", "context", "sqlite_"];
    tables.retain(|table| table != MARKS && !of_outbox.iter().any(|word| table.contains(word)));
    tables.extend(
        ["sealog_entries", "sealog_entries", "sealog_entries", "sealog_chains", "sealog_search"]
            .map(String::from),
    );
    let (kind, sql) = any_statement(&database, &random.pick(tables)?, random).await?;
    Some(change(kind, database, sql))
}

pub async fn change_mark(database: Rc<Database>, random: &mut Random) -> Option<Change> {
    let (_, sql) = any_statement(&database, MARKS, random).await?;
    Some(change("a changed mark", database, sql))
}

async fn any_statement(
    database: &Database,
    table: &str,
    random: &mut Random,
) -> Option<(&'static str, String)> {
    let columns = columns(database, table).await;
    let names = columns.iter().map(|column| &*column.name).collect::<Vec<_>>().join(", ");
    let key = match database.engine() {
        Engine::Postgres => format!("{table}.tableoid::text || {table}.ctid::text"),
        Engine::Sqlite if table == MARKS => format!("{table}.origin || {table}.name"),
        Engine::Sqlite => format!("CAST({table}.rowid AS TEXT)"),
    };
    let keys = database.sql(&format!("SELECT {key} FROM {table} ORDER BY {names}")).await.unwrap();
    let rows: Vec<_> =
        random.sample(keys, 2).iter().map(|row| format!("{key} = '{row}'")).collect();
    let (row, column) = (rows.first()?, random.pick(&columns)?);
    let name = &column.name;
    Some(match random.within(1..=6) {
        1 => ("a deleted row", format!("DELETE FROM {table} WHERE {row}")),
        2 => {
            // Keys come first, and a row with the same keys would mostly be refused.
            let value =
                |(position, column): (usize, &Column)| match position < 2 && !random.one_in(4) {
                    true => other_value(column, random),
                    false => column.name.clone(),
                };
            let values = columns.iter().enumerate().map(value).collect::<Vec<_>>().join(", ");
            let sql =
                format!("INSERT INTO {table} ({names}) SELECT {values} FROM {table} WHERE {row}");
            ("an inserted row", sql)
        }
        3 => {
            let both = format!("{row} OR {}", rows.get(1)?);
            let sql = format!(
                "CREATE TEMP TABLE two AS SELECT {key} AS two_key, {name} AS two_value FROM {table} \
                 WHERE {both}; UPDATE {table} SET {name} = (SELECT two_value FROM two WHERE two_key \
                 <> {key}) WHERE {both}; DROP TABLE two"
            );
            ("swapped values", sql)
        }
        _ => {
            let value = other_value(column, random);
            ("an updated row", format!("UPDATE {table} SET {name} = {value} WHERE {row}"))
        }
    })
}

async fn columns(database: &Database, table: &str) -> Vec<Column> {
    let sql = match database.engine() {
        Engine::Sqlite => {
            format!("SELECT name || ' ' || lower(type) FROM pragma_table_info('{table}')")
        }
        Engine::Postgres => format!(
            "SELECT attname || ' ' || atttypid::regtype FROM pg_attribute
             WHERE attrelid = '{table}'::regclass AND attnum > 0 ORDER BY attnum"
        ),
    };
    let column = |row: &String| {
        let (name, kind) = row.split_once(' ').unwrap();
        Column { name: name.into(), kind: kind.into() }
    };
    database.sql(&sql).await.unwrap().iter().map(column).collect()
}

fn other_value(Column { name, kind }: &Column, random: &mut Random) -> String {
    let templates: &[&str] = match &**kind {
        "integer" | "bigint" => &["# + 1", "# - 1", "# + 5000", "0", "NULL"],
        "boolean" => &["NOT coalesce(#, false)", "NULL"],
        "text" => &["replace(#, 'a', 'e')", "replace(#, '1', '2')", "# || ' '", "''", "NULL"],
        "blob" => &["zeroblob(length(#))", "substr(#, 2)", "x''", "CAST(# AS TEXT)"],
        "bytea" => &["sha256(#)", "substr(#, 2)", "''::bytea"],
        _ => &["# + interval '1 microsecond'", "# - interval '1 year'"],
    };
    random.pick(templates).unwrap().replace('#', name)
}

fn chain_number(database: &Database, origin: &Origin) -> String {
    let column = if database.engine() == Engine::Sqlite { "id" } else { "chain" };
    format!("(SELECT {column} FROM sealog_chains WHERE origin = '{origin}')")
}

pub fn put_parts_back(
    world: &World,
    survey: &Survey,
    loot: &Loot,
    random: &mut Random,
) -> Option<Change> {
    let parts = [("actor", Field::ActorId), ("data", Field::Subject)];
    let all = survey.entries().flat_map(|entry| parts.map(|part| (entry, part)));
    let (entry, (part, _)) =
        random.pick(all.filter(|(entry, (_, field))| entry.is_erased(*field)))?;
    let line = EntryLine::parse(loot.entry(entry.origin(), entry.seq())?.as_line())?;
    let (text, chain) = (line.json.get(part)?, chain_number(&world.database, entry.origin()));
    let seq = entry.seq();
    let sql = format!(
        "UPDATE sealog_entries SET {part} = '{text}' WHERE chain = {chain} AND seq = {seq}"
    );
    Some(change("an erased part put back", world.database.clone(), sql))
}

/// Removes the oldest entries as pruning would, with the right hashes but no entry that says so.
pub fn cut_start(
    database: Rc<Database>,
    survey: &Survey,
    loot: &Loot,
    random: &mut Random,
) -> Option<Change> {
    let entry = random.pick(survey.entries())?;
    let (origin, seq) = (entry.origin(), entry.seq());
    let mut hashes = loot.frontier(origin, seq)?;
    hashes.push(entry.hash());
    let hex: String = hashes.iter().map(ToString::to_string).collect();
    let bytes = match database.engine() {
        Engine::Sqlite => format!("x'{hex}'"),
        Engine::Postgres => format!("'\\x{hex}'"),
    };
    let chain = chain_number(&database, origin);
    let sql = format!(
        "DELETE FROM sealog_entries WHERE chain = {chain} AND seq <= {seq}; UPDATE sealog_chains \
         SET base_size = {seq}, base_hashes = {bytes} WHERE origin = '{origin}'"
    );
    Some(change("an unrecorded pruning", database, sql))
}
