//! A tracked table's triggers, and the function that they run.
//!
//! The function writes a row as Postgres writes a record, which cannot fail on any value of a column.
//! It names the columns only inside a block that catches errors, and nothing depends on them in the
//! catalog. So every migration goes through, and so does every write after it.

use sealog_core::{
    Result,
    internal::database::{Param, Sql},
};

use super::{
    Postgres,
    functions::{FORMATS, Function, MAX_VALUE_BYTES, SEARCH_PATH, masked},
    qualified,
};
use crate::{
    definition::{Definition, Form, Table, TableName, Treatment},
    engine::{Columns, Engine, Fault, identifier, list},
    verify::report::TableProblemKind::{TriggerAltered, TriggerMissing},
};

/// The end of each trigger's name, when it fires, and that as the catalog's `tgtype`.
const TRIGGERS: [(&str, &str, &str, i64); 2] =
    [("rows", "INSERT OR UPDATE OR DELETE", "ROW", 29), ("truncate", "TRUNCATE", "STATEMENT", 32)];

fn function_name(id: &str) -> String {
    format!("sealog_track_{id}")
}

/// Triggers fire in the order of their names. A truncation must be recorded before the rows that
/// an application's trigger then inserts, whereas the order of changes does not matter.
fn trigger_name(id: &str, ending: &str) -> String {
    format!("{}sealog_{id}_{ending}", if ending == "truncate" { "_" } else { "" })
}

/// Each setting costs time in every call, and the search path a sixth of the whole. So a function
/// gets only those that it needs. The masks and the two checks rely on the search path.
fn needed_settings(definition: &Definition) -> Vec<(&'static str, &'static str)> {
    let has = |form| definition.recorded().any(|column| column.form == form);
    let needs_path = has(Form::Formatted) || definition.hides_any() || definition.require_actor;
    let formats = if has(Form::Formatted) { FORMATS.len() } else { has(Form::Float).into() };
    needs_path.then_some(SEARCH_PATH).into_iter().chain(FORMATS.into_iter().take(formats)).collect()
}

impl Postgres {
    /// The recorded columns of a row, as the text of a record.
    fn record(&self, definition: &Definition, row: &str) -> String {
        let id = self.literal(&definition.table.id());
        let values = definition.recorded().map(|column| {
            let value = format!("{row}.{}", identifier(&column.name));
            if column.treatment == Treatment::Masked { masked(&id, &value) } else { value }
        });
        format!("ROW({})::pg_catalog.text", list(values, ", "))
    }

    fn slow_record(&self, definition: &Definition, row: &str, relation: &str) -> String {
        let [id, text] =
            [definition.table.id(), definition.to_json()].map(|one| self.literal(&one));
        format!("{}({row}, {relation}, {id}, {text})", self.object("sealog_tracked_row"))
    }

    /// The query for each row of the table, as its trigger would record it.
    pub(super) fn all_records(&self, definition: &Definition) -> String {
        let (table, record) = (qualified(&definition.table), self.record(definition, "t"));
        let slow = self.slow_record(definition, "t.*", "t.tableoid");
        format!(
            "SELECT CASE WHEN octet_length(r.whole) <= {MAX_VALUE_BYTES} THEN r.whole ELSE {slow} END
            FROM {table} t, LATERAL (SELECT {record} AS whole OFFSET 0) r"
        )
    }

    /// Sends a write the slow way once a name may have come to mean a hidden column.
    fn layout_check(&self, definition: &Definition) -> String {
        if !definition.hides_any() {
            return String::new();
        }
        let names = list(definition.columns.iter().map(|column| self.literal(&column.name)), ", ");
        format!(
            "IF ARRAY[{names}]::name[] <> ARRAY(SELECT attname FROM pg_attribute
                WHERE attrelid = coalesce(pg_partition_root(TG_RELID), TG_RELID)
                    AND attnum > 0 AND NOT attisdropped ORDER BY attnum LIMIT {}
            ) THEN RAISE 'the columns have changed'; END IF;",
            definition.columns.len()
        )
    }

    fn actor_check(&self, definition: &Definition) -> String {
        if !definition.require_actor {
            return String::new();
        }
        let (table, function) = (definition.table.shown(), self.object("sealog_context"));
        let message = self.literal(&format!(
            "sealog: a change of {table} needs an actor; call {function} first, in the same transaction"
        ));
        // `jsonb` refuses the escape of U+0000.
        format!(
            r"IF NOT coalesce(jsonb_path_exists(
            replace(nullif(current_setting('sealog.context', true), ''), E'\\u0000', E'\\ufffd')::jsonb,
            '$ ? (@.actor.type() == {number} || @.actor > {empty} || @.actor.id > {empty}
                || @.actor.id.type() == {number} || @.{dotted} > {empty})'
        ), false) THEN RAISE USING MESSAGE = {message}, ERRCODE = 'check_violation'; END IF;",
            number = r#""number""#,
            empty = r#""""#,
            dotted = r#""actor.id""#,
        )
    }

    fn trigger_function(&self, definition: &Definition) -> Function {
        let (id, outbox) = (definition.table.id(), self.object("sealog_outbox"));
        let [old, new] = ["OLD", "NEW"].map(|row| self.record(definition, row));
        let [slow_old, slow_new] =
            ["OLD", "NEW"].map(|row| self.slow_record(definition, row, "TG_RELID"));
        let (actor_check, layout_check) =
            (self.actor_check(definition), self.layout_check(definition));
        // It may run under the writer's search path, so it names each function, type and operator in full.
        let is = "OPERATOR(pg_catalog.=)";
        let body = format!(
            "
DECLARE
    was pg_catalog.text;
    becomes pg_catalog.text;
BEGIN
    {actor_check}
    BEGIN
        {layout_check}
        IF TG_OP {is} 'UPDATE' THEN
            was := {old};
            becomes := {new};
        ELSIF TG_OP {is} 'INSERT' THEN
            becomes := {new};
        ELSIF TG_OP {is} 'DELETE' THEN
            was := {old};
        END IF;
        IF greatest(pg_catalog.octet_length(was), pg_catalog.octet_length(becomes))
            OPERATOR(pg_catalog.>) {MAX_VALUE_BYTES} THEN
            RAISE 'the row is long';
        END IF;
    EXCEPTION WHEN OTHERS THEN
        IF TG_OP {is} 'UPDATE' OR TG_OP {is} 'DELETE' THEN was := {slow_old}; END IF;
        IF TG_OP {is} 'UPDATE' OR TG_OP {is} 'INSERT' THEN becomes := {slow_new}; END IF;
    END;
    IF was {is} becomes THEN RETURN NULL; END IF;
    INSERT INTO {outbox} (tracked, kind, old_row, new_row) VALUES ('{id}', TG_OP, was, becomes);
    RETURN NULL;
END "
        );
        let mut function = Function::new(&function_name(&id), "", "trigger", body);
        // The application then needs no right to the outbox, and cannot forge a change there.
        function.is_definer = true;
        function.settings = needed_settings(definition);
        function
    }

    pub(super) fn dropping(&self, id: &str, on: Option<&TableName>) -> String {
        let function = self.object(&function_name(id));
        let triggers = on.into_iter().flat_map(|table| {
            TRIGGERS.map(|(ending, ..)| {
                let name = identifier(&trigger_name(id, ending));
                format!("DROP TRIGGER IF EXISTS {name} ON {};\n", qualified(table))
            })
        });
        format!("{}DROP FUNCTION IF EXISTS {function}() CASCADE;\n", list(triggers, ""))
    }

    pub(super) fn creating(
        &self,
        definition: &Definition,
        are_there: bool,
        are_kept: bool,
    ) -> String {
        let (id, table) = (definition.table.id(), qualified(&definition.table));
        let function = self.object(&function_name(&id));
        let mut script = match are_kept {
            true => String::new(),
            false => self.dropping(&id, Some(&definition.table).filter(|_| are_there)),
        };
        script += &format!("LOCK TABLE {table} IN SHARE ROW EXCLUSIVE MODE;\n");
        script += &self.trigger_function(definition).create(self);
        // A new partition gets the triggers only if its creator may run their function.
        script += &format!(
            "REVOKE ALL ON FUNCTION {function}() FROM PUBLIC;\n\
             EXECUTE {} || (SELECT relowner::pg_catalog.regrole::text FROM pg_catalog.pg_class \
             WHERE oid = {}::pg_catalog.regclass);\n",
            self.literal(&format!("GRANT EXECUTE ON FUNCTION {function}() TO ")),
            self.literal(&table)
        );
        for (ending, events, level, _) in TRIGGERS.iter().filter(|_| !are_kept) {
            let name = trigger_name(&id, ending);
            script += &format!(
                "CREATE TRIGGER {name} AFTER {events} ON {table} FOR EACH {level} \
                 EXECUTE FUNCTION {function}();\nALTER TABLE {table} ENABLE ALWAYS TRIGGER {name};\n"
            );
        }
        script
    }

    /// The copy runs in a function, whose settings then do not outlast it in a migration's transaction.
    pub(super) fn copying(&self, definition: &Definition, context: &str) -> String {
        let (id, outbox) = (definition.table.id(), self.object("sealog_outbox"));
        let body = format!(
            "
BEGIN
    IF current_setting('transaction_isolation') <> 'read committed' THEN
        RAISE 'sealog: a baseline needs a READ COMMITTED transaction, or it could miss rows';
    END IF;
    INSERT INTO {outbox} (tracked, kind, context, new_row)
    SELECT '{id}', 'baseline', {}, * FROM ({}) records;
END ",
            self.literal(context),
            self.all_records(definition)
        );
        let mut function = Function::new(&format!("sealog_copy_{id}"), "", "void", body);
        function.settings.extend(FORMATS.into_iter().chain([("row_security", "off")]));
        let name = self.object(&function.name);
        format!("{}PERFORM {name}();\nDROP FUNCTION {name}();\n", function.create(self))
    }

    pub(super) async fn trigger_faults(
        &self,
        sql: &mut dyn Sql,
        definition: &Definition,
        table: &Table,
    ) -> Result<Vec<Fault>> {
        let (id, function) = (definition.table.id(), self.trigger_function(definition));
        let mut faults = Vec::from_iter(function.check(self, sql).await?);
        // Each partition has a copy of the trigger for rows, which can be turned off by itself.
        let query = "WITH RECURSIVE tree (relation) AS (
                SELECT $1::oid UNION SELECT inhrelid FROM pg_inherits, tree
                WHERE inhparent = relation AND $3 = 29)
            SELECT c.relname::text, (t.oid IS NOT NULL)::int::bigint, (tgenabled = 'A')::int::bigint,
                (tgtype = $3 AND tgqual IS NULL AND tgattr::text = '' AND tgconstraint = 0
                    AND p.proname = $4::name AND p.pronamespace = $5::regnamespace)::int::bigint
            FROM tree JOIN pg_class c ON c.oid = relation
            LEFT JOIN pg_trigger t ON tgrelid = relation AND tgname = $2::name
            LEFT JOIN pg_proc p ON p.oid = tgfoid ORDER BY 1";
        for (ending, .., kind) in TRIGGERS {
            let name = trigger_name(&id, ending);
            let params = [
                Param::Integer(table.oid.unwrap_or_default()),
                Param::Text(&name),
                Param::Integer(kind),
                Param::Text(&function.name),
                Param::Text(&self.schema),
            ];
            for mut row in sql.query(query, &params).await?.into_iter().map(Columns::of) {
                let on = row.string();
                let (kind, what) = match [(); 3].map(|()| row.flag()) {
                    [false, ..] => (TriggerMissing, "is missing"),
                    [_, false, _] => (TriggerAltered, "is disabled, always or for some sessions"),
                    [.., false] => (TriggerAltered, "was altered"),
                    _ => continue,
                };
                faults.push((kind, format!("the trigger {name} on {on:?} {what}")));
            }
        }
        Ok(faults)
    }
}
