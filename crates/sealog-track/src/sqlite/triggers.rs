//! A tracked table's triggers. They use only what SQLite 3.35 has, since the writer's SQLite runs them.
//!
//! They copy values into a column without a type, so that no value is converted, and their statements
//! can break no constraint, so that a conflict rule such as `OR IGNORE` has nothing to skip.
//!
//! `REPLACE` deletes the rows that are in its way without firing a trigger. So before each write, the
//! rows that could be in its way are copied to a table of *rivals*. After the write, those that are
//! gone are recorded as deleted.

use super::literal;
use crate::{
    baseline::Operation,
    definition::{Column, Definition, Treatment},
    engine::{identifier, list},
};

/// The ends of the triggers' names.
const ENDINGS: [&str; 6] =
    ["rival", "before_insert", "before_update", "insert", "update", "delete"];

pub(super) fn rivals(id: &str) -> String {
    identifier(&format!("sealog_{id}_rivals"))
}

pub(super) fn dropping(id: &str) -> String {
    let names = ENDINGS.map(|ending| identifier(&format!("sealog_{id}_{ending}")));
    let triggers = list(names.map(|name| format!("DROP TRIGGER IF EXISTS {name};\n")), "");
    format!("{triggers}DROP TABLE IF EXISTS {};\n", rivals(id))
}

pub(super) fn creating(definition: &Definition) -> String {
    let id = definition.table.id();
    let columns = list(definition.recorded().enumerate().map(|(at, _)| format!("c{at}")), ", ");
    let triggers = list(triggers(definition).map(|(_, text)| text + ";\n"), "");
    format!("{}CREATE TABLE {} (kind, {columns});\n{triggers}", dropping(&id), rivals(&id))
}

/// The rivals' trigger records whichever of them are given a kind, so the baseline goes that way too.
pub(super) fn copying(definition: &Definition, context: &str) -> String {
    let (id, copy) = (definition.table.id(), copy_rivals(definition));
    let (rivals, context) = (rivals(&id), literal(context));
    format!(
        "{copy};\nUPDATE {rivals} SET kind = 'baseline';\n\
         UPDATE sealog_outbox SET context = {context} WHERE kind = 'baseline'\n    \
         AND id > (SELECT max(id) FROM sealog_outbox WHERE kind = 'start');\n"
    )
}

fn copy_rivals(definition: &Definition) -> String {
    let (rivals, table) = (rivals(&definition.table.id()), identifier(&definition.table.name));
    format!(
        "INSERT INTO {rivals} SELECT NULL, {} FROM {table}",
        cells(definition, &table).join(", ")
    )
}

/// The recorded values of a row. A masked column gives nothing.
fn cells(definition: &Definition, row: &str) -> Vec<String> {
    let cell = |column: &Column| match column.treatment {
        Treatment::Masked => "NULL".into(),
        _ => format!("{row}.{}", identifier(&column.name)),
    };
    definition.recorded().map(cell).collect()
}

/// Whether an update has changed a column in any way, whatever its collation.
fn differs(name: &str) -> String {
    let name = identifier(name);
    format!(
        "(OLD.{name} IS NOT NEW.{name} COLLATE BINARY OR typeof(OLD.{name}) <> typeof(NEW.{name}))"
    )
}

fn record(id: &str, kind: &str, cells: &[String]) -> String {
    format!(
        "INSERT INTO sealog_outbox_cells (value) VALUES ({});\n    \
         INSERT INTO sealog_outbox (tracked, kind, cells, last_cell) \
         VALUES ('{id}', {kind}, {}, last_insert_rowid());",
        cells.join("), ("),
        cells.len()
    )
}

fn record_change(definition: &Definition, operation: Operation) -> String {
    let [has_old, has_new] = operation.sides();
    let mut values = if has_old { cells(definition, "OLD") } else { Vec::new() };
    let new = definition.recorded().zip(cells(definition, "NEW")).filter(|_| has_new);
    values.extend(new.map(|(column, cell)| match column.treatment {
        Treatment::Masked if has_old => differs(&column.name),
        _ => cell,
    }));
    let record = record(&definition.table.id(), &literal(operation.name()), &values);
    actor_check(definition) + &record
}

fn actor_check(definition: &Definition) -> String {
    if !definition.require_actor {
        return String::new();
    }
    let message = literal(&format!(
        "sealog: a change of {} needs an actor; insert into sealog_context first, in the same \
         transaction",
        definition.table.shown()
    ));
    format!(
        "SELECT RAISE(ABORT, {message}) WHERE NOT EXISTS (SELECT 1 FROM sealog_context\n        \
         WHERE after_id IS NOT NULL AND CASE WHEN NOT json_valid(context) THEN NULL \
         WHEN json_type(context, '$.actor') IN ('text', 'integer') THEN json_extract(context, '$.actor') \
         ELSE ifnull(json_extract(context, '$.actor.id'), json_extract(context, '$.\"actor.id\"')) \
         END <> '');\n    "
    )
}

/// The condition that a rival has the key of a row. With the rival on the left, no collation applies.
fn rival_is(definition: &Definition, row: &str, operator: &str) -> String {
    let rivals = rivals(&definition.table.id());
    let terms = definition.key.iter().map(|name| {
        let at = definition.index_of(name).unwrap_or_default();
        format!("{rivals}.c{at} {operator} {row}.{}", identifier(name))
    });
    format!("({})", list(terms, " AND "))
}

/// The condition that a row has a key. With the row on the left, the key's index can be used.
pub(super) fn has_key(
    definition: &Definition,
    row: &str,
    value: impl Fn(usize) -> String,
) -> String {
    let terms = definition.key.iter().map(|name| {
        let value = value(definition.index_of(name).unwrap_or_default());
        let column = format!("{row}.{}", identifier(name));
        format!("{column} IS {value} AND {column} IS {value} COLLATE BINARY")
    });
    format!("({})", list(terms, " AND "))
}

/// Copies the rows that the new row collides with, but for those that meet a condition.
fn note_rivals(definition: &Definition, unless: &str) -> String {
    let (rivals, copy) = (rivals(&definition.table.id()), copy_rivals(definition));
    let copies =
        definition.conflicts.iter().map(|one| format!("{copy} WHERE {one}{unless};\n    "));
    let key = definition.key.iter().filter_map(|name| definition.index_of(name));
    // A write that is ignored leaves its rivals here. A few are kept, because an application's own
    // trigger may write the table again between the two triggers of an outer write.
    format!(
        "DELETE FROM {rivals} WHERE rowid <= (SELECT max(rowid) FROM {rivals}) - {};\n    {}\
         DELETE FROM {rivals} WHERE EXISTS (SELECT 1 FROM {rivals} AS newer \
         WHERE newer.rowid > {rivals}.rowid AND {});",
        4 * definition.conflicts.len(),
        list(copies, ""),
        list(key.map(|at| format!("newer.c{at} IS {rivals}.c{at}")), " AND ")
    )
}

/// Records the rivals that are gone, or whose key the new row has taken while a condition holds.
fn record_rivals(definition: &Definition, condition: &str) -> String {
    let (rivals, table) = (rivals(&definition.table.id()), identifier(&definition.table.name));
    let is_there = has_key(definition, "present", |at| format!("{rivals}.c{at}"));
    format!(
        "UPDATE {rivals} SET kind = 'delete' WHERE {}{condition}\n        \
         OR NOT EXISTS (SELECT 1 FROM {table} AS present WHERE {is_there});\n    ",
        rival_is(definition, "NEW", "=")
    )
}

/// Each trigger's name, and its text as SQLite keeps it.
pub(super) fn triggers(definition: &Definition) -> impl Iterator<Item = (String, String)> + use<> {
    let (id, table) = (definition.table.id(), identifier(&definition.table.name));
    let rivals = rivals(&id);
    let rival_cells: Vec<_> =
        definition.recorded().enumerate().map(|(at, _)| format!("NEW.c{at}")).collect();
    let is_own_row = has_key(definition, &table, |at| cells(definition, "OLD").swap_remove(at));
    let has_new_key =
        format!("({})", list(definition.key.iter().map(|name| differs(name)), " OR "));
    let forget_old = format!("DELETE FROM {rivals} WHERE {}", rival_is(definition, "OLD", "IS"));
    let [insert, update, delete] = [Operation::Insert, Operation::Update, Operation::Delete]
        .map(|operation| record_change(definition, operation));
    let forget_rival = format!("\n    DELETE FROM {rivals} WHERE rowid = NEW.rowid;");
    let texts = [
        (
            format!("AFTER UPDATE ON {rivals}"),
            record(&id, "NEW.kind", &rival_cells) + &forget_rival,
        ),
        (format!("BEFORE INSERT ON {table}"), note_rivals(definition, "")),
        (
            format!("BEFORE UPDATE ON {table}"),
            note_rivals(definition, &format!(" AND NOT {is_own_row}")),
        ),
        (format!("AFTER INSERT ON {table}"), record_rivals(definition, "") + &insert),
        (
            format!("AFTER UPDATE ON {table}"),
            format!(
                "{forget_old} AND {has_new_key};\n    {}{update}",
                record_rivals(definition, &format!(" AND {has_new_key}"))
            ),
        ),
        (format!("AFTER DELETE ON {table}"), format!("{forget_old};\n    {delete}")),
    ];
    ENDINGS.into_iter().zip(texts).map(move |(ending, (when, body))| {
        let name = format!("sealog_{id}_{ending}");
        let text = format!("CREATE TRIGGER {name} {when} BEGIN\n    {body}\nEND");
        (name, text)
    })
}
