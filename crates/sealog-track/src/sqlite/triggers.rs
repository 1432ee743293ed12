//! A tracked table's triggers. They use only what SQLite 3.35 has, since the writer's SQLite runs them.
//!
//! They copy values into a column without a type, so that no value is converted, and their statements
//! can break no constraint, so that a conflict rule such as `OR IGNORE` has nothing to skip.

use super::{literal, rivals::Rivals};
use crate::{
    baseline::Operation,
    definition::{Column, Definition, Treatment},
    engine::{identifier, list},
};

/// The ends of the triggers' names.
const ENDINGS: [&str; 7] =
    ["rival", "before_insert", "before_update", "before_delete", "insert", "update", "delete"];

pub(super) fn dropping(id: &str) -> String {
    let triggers = ENDINGS.map(|ending| identifier(&format!("sealog_{id}_{ending}")));
    let triggers = list(triggers.map(|name| format!("DROP TRIGGER IF EXISTS {name};\n")), "");
    format!("{triggers}DROP TABLE IF EXISTS {};\n", Rivals::name(id))
}

pub(super) fn creating(definition: &Definition) -> String {
    let triggers = list(triggers(definition).map(|(_, text)| text + ";\n"), "");
    [dropping(&definition.table.id()), Rivals::of(definition).create(), triggers].concat()
}

/// The rivals' trigger records whichever of them are given a kind, so the baseline goes that way too.
pub(super) fn copying(definition: &Definition, context: &str) -> String {
    let (rivals, context) = (Rivals::of(definition), literal(context));
    format!(
        "{};\nUPDATE {} SET kind = 'baseline';\n\
         UPDATE sealog_outbox SET context = {context} WHERE kind = 'baseline'\n    \
         AND id > (SELECT max(id) FROM sealog_outbox WHERE kind = 'start');\n",
        rivals.copy(),
        rivals.name
    )
}

/// The recorded values of a row. A masked column gives nothing.
pub(super) fn cells(definition: &Definition, row: &str) -> Vec<String> {
    let cell = |column: &Column| match column.treatment {
        Treatment::Masked => "NULL".into(),
        _ => format!("{row}.{}", identifier(&column.name)),
    };
    definition.recorded().map(cell).collect()
}

/// Whether an update has changed a column in any way, whatever its collation.
pub(super) fn differs(name: &str) -> String {
    let name = identifier(name);
    format!(
        "(OLD.{name} IS NOT NEW.{name} COLLATE BINARY OR typeof(OLD.{name}) <> typeof(NEW.{name}))"
    )
}

fn record(id: &str, kind: &str, cells: &[String]) -> String {
    format!(
        "INSERT INTO sealog_outbox_cells (value) VALUES ({});\n    \
         INSERT INTO sealog_outbox (tracked, kind, cells, last_cell) \
         VALUES ('{id}', {kind}, {}, last_insert_rowid())",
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

/// Each trigger's name, and its text as SQLite keeps it.
pub(super) fn triggers(definition: &Definition) -> impl Iterator<Item = (String, String)> + use<> {
    let (id, rivals) = (definition.table.id(), Rivals::of(definition));
    let on = |event: &str| format!("{event} ON {}", identifier(&definition.table.name));
    let [insert, update, delete] = [Operation::Insert, Operation::Update, Operation::Delete]
        .map(|operation| record_change(definition, operation));
    let record_rival = vec![
        record(&id, "NEW.kind", &rivals.columns("NEW.")),
        format!("DELETE FROM {} WHERE rowid = NEW.rowid", rivals.name),
    ];
    let texts = [
        (format!("AFTER UPDATE OF kind ON {}", rivals.name), record_rival),
        (on("BEFORE INSERT"), rivals.before_insert()),
        (on("BEFORE UPDATE"), rivals.before_update()),
        (on("BEFORE DELETE"), vec![rivals.forget_old()]),
        (on("AFTER INSERT"), [rivals.after_insert(), vec![insert]].concat()),
        (on("AFTER UPDATE"), [rivals.after_update(), vec![update]].concat()),
        (on("AFTER DELETE"), vec![rivals.forget_old(), delete]),
    ];
    ENDINGS.into_iter().zip(texts).map(move |(ending, (when, statements))| {
        let (name, body) = (format!("sealog_{id}_{ending}"), statements.join(";\n    "));
        let text = format!("CREATE TRIGGER {name} {when} BEGIN\n    {body};\nEND");
        (name, text)
    })
}
