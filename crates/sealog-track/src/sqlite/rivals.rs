//! Finds the rows that `REPLACE` deletes, for which SQLite fires no trigger.
//!
//! Before each write, the rows that the new row collides with are copied to a table of *rivals*.
//! After the write, those that are gone are recorded as deleted. A write that is ignored leaves its
//! rivals behind, for the next write or a drain to clear away.
//!
//! An application's own triggers and foreign keys may write the table again between those two steps.
//! So an inner write keeps the outer write's rivals, and a rival follows each update of its row.

use super::triggers::{cells, differs, has_key};
use crate::{
    definition::Definition,
    engine::{identifier, list},
};

/// It is the same throughout a statement and its triggers.
const NOW: &str = "julianday('now')";
/// For how many writes within writes the rivals are kept.
const DEPTH: usize = 4;

pub(super) struct Rivals<'a> {
    definition: &'a Definition,
    /// The name of the table of rivals, and that of the tracked table, both quoted.
    pub(super) name: String,
    table: String,
}

impl<'a> Rivals<'a> {
    pub(super) fn name(id: &str) -> String {
        identifier(&format!("sealog_{id}_rivals"))
    }

    pub(super) fn of(definition: &'a Definition) -> Self {
        let name = Self::name(&definition.table.id());
        Self { definition, name, table: identifier(&definition.table.name) }
    }

    pub(super) fn columns(&self, prefix: &str) -> Vec<String> {
        self.definition.recorded().enumerate().map(|(at, _)| format!("{prefix}c{at}")).collect()
    }

    pub(super) fn create(&self) -> String {
        let columns = self.columns("").join(", ");
        format!("CREATE TABLE {} (kind, noted, has_followed, {columns});\n", self.name)
    }

    /// Copies the table's rows, of which a condition may then choose some.
    pub(super) fn copy(&self) -> String {
        let (Self { name, table, .. }, values) = (self, self.values(&self.table));
        format!("INSERT INTO {name} SELECT NULL, {NOW}, 0, {values} FROM {table}")
    }

    fn values(&self, row: &str) -> String {
        cells(self.definition, row).join(", ")
    }

    /// The condition that a rival has a row's values. With the rival on the left, no collation applies.
    fn has_values_of(&self, row: &str) -> String {
        let own = self.columns(&format!("{}.", self.name)).join(", ");
        format!("({own}) IS ({})", self.values(row))
    }

    /// Compares the key's columns in a rival with what `other` gives for each name and place.
    fn key(&self, operator: &str, other: impl Fn(&str, usize) -> String) -> String {
        let terms = self.definition.key.iter().map(|column| {
            let at = self.definition.index_of(column).unwrap_or_default();
            format!("{}.c{at} {operator} {}", self.name, other(&identifier(column), at))
        });
        list(terms, " AND ")
    }

    pub(super) fn before_insert(&self) -> Vec<String> {
        self.note("")
    }

    pub(super) fn before_update(&self) -> Vec<String> {
        let old = cells(self.definition, "OLD");
        let is_own_row = has_key(self.definition, &self.table, |at| old[at].clone());
        let forget = self.forget_old() + &self.and_has_new_key();
        [vec![forget], self.note(&format!(" AND NOT {is_own_row}"))].concat()
    }

    fn and_has_new_key(&self) -> String {
        format!(" AND ({})", list(self.definition.key.iter().map(|name| differs(name)), " OR "))
    }

    fn note(&self, condition: &str) -> Vec<String> {
        let (name, conflicts) = (&self.name, &self.definition.conflicts);
        let stale = format!(
            "DELETE FROM {name} WHERE noted <> {NOW} OR rowid <= (SELECT max(rowid) FROM {name}) - {}",
            DEPTH * conflicts.len()
        );
        let copies = conflicts.iter().map(|one| format!("{} WHERE {one}{condition}", self.copy()));
        let repeated = format!(
            "DELETE FROM {name} WHERE EXISTS (SELECT 1 FROM {name} AS newer \
             WHERE newer.rowid > {name}.rowid AND {})",
            self.key("IS", |_, at| format!("newer.c{at}"))
        );
        [stale].into_iter().chain(copies).chain([repeated]).collect()
    }

    /// For a row whose deletion, or change of key, has a trigger of its own.
    pub(super) fn forget_old(&self) -> String {
        format!(
            "DELETE FROM {} WHERE {}",
            self.name,
            self.key("IS", |name, _| format!("OLD.{name}"))
        )
    }

    pub(super) fn after_insert(&self) -> Vec<String> {
        self.record("").into()
    }

    pub(super) fn after_update(&self) -> Vec<String> {
        let has_new_key = self.and_has_new_key();
        let follow = format!(
            "UPDATE {} SET has_followed = 1, {} WHERE {}",
            self.name,
            self.take_new_values(),
            self.has_values_of("OLD")
        );
        [[self.forget_old() + &has_new_key, follow], self.record(&has_new_key)].concat()
    }

    fn take_new_values(&self) -> String {
        format!("({}) = ({})", self.columns("").join(", "), self.values("NEW"))
    }

    /// Records the rivals that are gone, or whose key the new row has taken while a condition holds.
    fn record(&self, condition: &str) -> [String; 2] {
        let Self { name, table, definition } = self;
        let is_replaced = self.key("=", |column, _| format!("NEW.{column}")) + condition;
        let is_there = has_key(definition, "present", |at| format!("{name}.c{at}"));
        let present = format!("SELECT 1 FROM {table} AS present WHERE {is_there}");
        // A rival that was replaced by its very equal has gone on to follow that new row.
        let go_back = format!(
            "UPDATE {name} SET {} WHERE has_followed AND {is_replaced}\n        \
             AND EXISTS ({present} AND {})",
            self.take_new_values(),
            self.has_values_of("present")
        );
        let record = format!(
            "UPDATE {name} SET kind = 'delete' WHERE {is_replaced}\n        OR NOT EXISTS ({present})"
        );
        [go_back, record]
    }
}
