//! Reads a table's description from SQLite's pragmas.

use std::collections::BTreeSet;

use sealog_core::{
    Result,
    internal::database::{Param, Sql},
};

use super::{index_text, literal};
use crate::{
    definition::{Column, Form, Table, TableName, Treatment},
    engine::{Columns, identifier, list},
};

/// A column as the pragma gives it.
struct Declared {
    column: Column,
    /// What `REPLACE` puts in place of a `NULL`.
    fallback: Option<String>,
    /// Its place in the primary key, from 1.
    key_place: i64,
    is_generated: bool,
}

/// A table cannot take the place of a `PRAGMA` statement, as it can of the function of that name.
async fn pragma(sql: &mut dyn Sql, name: &str, of: &str) -> Result<Vec<Columns>> {
    let mut rows = Vec::new();
    let mut keep = |row| {
        rows.push(Columns::of(row));
        Ok(())
    };
    sql.scan(&format!("PRAGMA main.{name}({})", literal(of)), &mut keep).await?;
    Ok(rows)
}

pub(super) async fn find(sql: &mut dyn Sql, name: &str) -> Result<Option<TableName>> {
    let query =
        "SELECT name FROM main.sqlite_schema WHERE type = 'table' AND name = $1 COLLATE NOCASE";
    let name = Columns::first(sql.query(query, &[Param::Text(name)]).await?).text();
    Ok(name.map(|name| TableName { schema: None, name }))
}

pub(super) async fn describe(sql: &mut dyn Sql, name: &TableName) -> Result<Option<Table>> {
    let Some(name) = find(sql, &name.name).await? else { return Ok(None) };
    let mut table = Table {
        name,
        oid: None,
        columns: Vec::new(),
        primary_key: Vec::new(),
        unique_keys: Vec::new(),
        conflicts: Vec::new(),
        tracked_as: Vec::new(),
        obstacle: None,
    };
    // The columns of `table_list` are the schema, name, kind, width, and whether it lacks a rowid.
    let mut listed = pragma(sql, "table_list", &table.name.name).await?.pop();
    let facts =
        listed.as_mut().map(|row| ([(); 3].map(|()| row.string()), row.number(), row.flag()));
    let ([_, _, kind], _, lacks_rowid) = facts.unwrap_or_default();
    let lower_case = table.name.name.to_ascii_lowercase();
    if kind != "table" {
        table.obstacle = Some("it is a virtual table, or holds the contents of one");
        return Ok(Some(table));
    } else if lower_case.starts_with("sealog_") || lower_case.starts_with("sqlite_") {
        table.obstacle = Some("it is one of Sealog's or SQLite's own tables");
    }

    let declared = declared(sql, &table.name.name).await?;
    let mut key: Vec<_> = declared.iter().filter(|one| one.key_place > 0).collect();
    key.sort_by_key(|one| one.key_place);
    table.primary_key = key.iter().map(|one| one.column.name.clone()).collect();
    // A generated column follows from the others.
    let stored = declared.iter().filter(|one| !one.is_generated);
    table.columns = stored.map(|one| one.column.clone()).collect();
    read_indexes(sql, &mut table, &declared).await?;
    let is_free =
        |name: &&str| declared.iter().all(|one| !one.column.name.eq_ignore_ascii_case(name));
    if let Some(rowid) =
        ["_rowid_", "rowid", "oid"].into_iter().find(is_free).filter(|_| !lacks_rowid)
    {
        table.conflicts.push(format!("{}.{rowid} = NEW.{rowid}", identifier(&table.name.name)));
    }

    let query = "SELECT substr(name, 8, 16) FROM main.sqlite_schema WHERE type = 'trigger'
        AND tbl_name = $1 COLLATE NOCASE AND name GLOB 'sealog_????????????????_insert'";
    let triggers = sql.query(query, &[Param::Text(&table.name.name)]).await?;
    table.tracked_as = triggers.into_iter().map(|row| Columns::of(row).string()).collect();
    Ok(Some(table))
}

async fn declared(sql: &mut dyn Sql, table: &str) -> Result<Vec<Declared>> {
    let read = |mut row: Columns| {
        let (position, name, sql_type) = (row.number(), row.string(), row.string());
        let column =
            Column { name, position, sql_type, form: Form::Text, treatment: Treatment::Shown };
        let (is_required, default) = (row.flag(), row.text());
        // A bare or double-quoted word is a string only in a column's definition.
        let is_expression = |text: &String| {
            let word = text.to_ascii_lowercase();
            let is_word = word.starts_with(|c: char| c.is_alphabetic() || "_\"[`".contains(c));
            !is_word || word.contains(['(', '\'']) || ["true", "false"].contains(&&*word)
        };
        let fallback = default.filter(|_| is_required).map(|text| match is_expression(&text) {
            true => text,
            false => literal(text.trim_matches(['"', '[', ']', '`'])),
        });
        Declared { column, fallback, key_place: row.number(), is_generated: row.flag() }
    };
    Ok(pragma(sql, "table_xinfo", table).await?.into_iter().map(read).collect())
}

async fn read_indexes(sql: &mut dyn Sql, table: &mut Table, declared: &[Declared]) -> Result<()> {
    let unique = |mut row: Columns| Some((row.number(), row.string()).1).filter(|_| row.flag());
    let indexes = pragma(sql, "index_list", &table.name.name).await?.into_iter();
    // By name, since a dump may make the indexes in another order.
    for name in indexes.filter_map(unique).collect::<BTreeSet<_>>() {
        let query = "SELECT sql FROM main.sqlite_schema WHERE type = 'index' AND name = $1";
        let text = Columns::first(sql.query(query, &[Param::Text(&name)]).await?).string();
        let (text, mut terms, mut names) = (index_text::parse(&text), Vec::new(), Vec::new());
        for (at, mut row) in pragma(sql, "index_xinfo", &name).await?.into_iter().enumerate() {
            let (_, _, column, _) = (row.number(), row.number(), row.text(), row.number());
            let (collation, true) = (identifier(&row.string()), row.flag()) else { continue };
            let column = declared.iter().find(|one| Some(&one.column.name) == column.as_ref());
            let (stored, new) = match (column, text.terms.get(at)) {
                (Some(column), _) => {
                    let [table, name] =
                        [&table.name.name, &column.column.name].map(|n| identifier(n));
                    (format!("{table}.{name}"), new_value(column))
                }
                (None, Some(term)) => (format!("({term})"), of_new_row(term, declared)),
                (None, None) => continue,
            };
            terms.push(format!("{stored} = {new} COLLATE {collation}"));
            names.push(column.filter(|one| !one.is_generated).map(|one| one.column.name.clone()));
        }
        let names = names.into_iter().collect::<Option<Vec<_>>>();
        table.unique_keys.extend(names.filter(|_| text.filter.is_none()));
        terms.extend(text.filter.map(|filter| format!("({filter})")));
        table.conflicts.push(terms.join(" AND "));
    }
    Ok(())
}

fn new_value(Declared { column, fallback, .. }: &Declared) -> String {
    let value = format!("NEW.{}", identifier(&column.name));
    fallback.iter().fold(value, |value, fallback| format!("ifnull({value}, ({fallback}\n))"))
}

/// The value that an index's expression has for the new row.
fn of_new_row(expression: &str, declared: &[Declared]) -> String {
    let text = expression.to_lowercase().replace("\"\"", "\"");
    let used = declared.iter().filter(|one| text.contains(&one.column.name.to_lowercase()));
    let values =
        used.map(|one| format!(", {} AS {}", new_value(one), identifier(&one.column.name)));
    format!("(SELECT {expression} FROM (SELECT NULL{}))", list(values, ""))
}
