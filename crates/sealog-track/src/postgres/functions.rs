//! The functions that the outbox and all tracked tables share.

use sealog_core::{
    Result,
    internal::database::{Param, Sql},
};

use super::{Postgres, dollar_quoted};
use crate::{
    cell::KEPT_BYTES,
    engine::{Columns, Engine, Fault, list},
    verify::report::TableProblemKind::{TriggerAltered, TriggerMissing},
};

/// A longer value reaches the outbox only as its start and its digest.
pub(super) const MAX_VALUE_BYTES: usize = 256 << 10;

pub(super) const SEARCH_PATH: (&str, &str) = ("search_path", "pg_catalog, pg_temp");

/// The settings that decide how a value is written as text. Floats need only the first.
pub(super) const FORMATS: [(&str, &str); 7] = [
    ("extra_float_digits", "3"),
    ("TimeZone", "'UTC'"),
    ("DateStyle", "'ISO'"),
    ("IntervalStyle", "'postgres'"),
    ("bytea_output", "'hex'"),
    ("lc_monetary", "'C'"),
    ("quote_all_identifiers", "off"),
];

/// A function in PL/pgSQL.
pub(super) struct Function {
    pub(super) name: String,
    pub(super) arguments: &'static str,
    pub(super) returns: &'static str,
    pub(super) is_definer: bool,
    pub(super) settings: Vec<(&'static str, &'static str)>,
    pub(super) body: String,
}

impl Function {
    /// One that runs as its caller, and finds only built-in names.
    pub(super) fn new(
        name: &str,
        arguments: &'static str,
        returns: &'static str,
        body: String,
    ) -> Self {
        let settings = vec![SEARCH_PATH];
        Self { name: name.into(), arguments, returns, is_definer: false, settings, body }
    }

    pub(super) fn create(&self, postgres: &Postgres) -> String {
        let (name, Self { arguments, returns, .. }) = (postgres.object(&self.name), self);
        let security = if self.is_definer { " SECURITY DEFINER" } else { "" };
        let settings = self.settings.iter().map(|(name, value)| format!(" SET {name} = {value}"));
        format!(
            "CREATE OR REPLACE FUNCTION {name}({arguments}) RETURNS {returns}\n\
             LANGUAGE plpgsql{security}{} AS {};\n",
            list(settings, ""),
            dollar_quoted(&self.body)
        )
    }

    /// Compares every function of its name with it, since a call may resolve to any of those.
    pub(super) async fn check(
        &self,
        postgres: &Postgres,
        sql: &mut dyn Sql,
    ) -> Result<Option<Fault>> {
        let query = "SELECT prosrc, array_to_string(proconfig, ';'), prosecdef::int::bigint,
                (provolatile = 'v' AND NOT proisstrict AND lanname = 'plpgsql')::int::bigint
            FROM pg_proc JOIN pg_language l ON l.oid = prolang
            WHERE pronamespace = $1::regnamespace AND proname = $2::name";
        let params = [&postgres.schema, &self.name].map(|text| Param::Text(text));
        let found = sql.query(query, &params).await?;
        // A dump quotes settings in its own way, and a checkout may change a script's line ends.
        let plain = |settings: String| settings.replace(['"', '\'', ' '], "").to_lowercase();
        let settings =
            list(self.settings.iter().map(|(name, value)| format!("{name}={value}")), ";");
        let is_own = |mut row: Columns| {
            row.string().replace("\r\n", "\n") == self.body.replace("\r\n", "\n")
                && plain(row.string()) == plain(settings.clone())
                && row.flag() == self.is_definer
                && row.flag()
        };
        let name = &self.name;
        Ok(match found.len() {
            0 => Some((TriggerMissing, format!("the triggers' function {name} is missing"))),
            1 if is_own(Columns::first(found)) => None,
            _ => Some((TriggerAltered, format!("the triggers' function {name} was altered"))),
        })
    }
}

/// The digest that stands for a masked value. `ROW` tells `NULL` from empty text.
pub(super) fn masked(id_literal: &str, value: &str) -> String {
    format!("encode(sha256(convert_to({id_literal} || ROW({value})::text, 'UTF8')), 'hex')")
}

/// The cell of one value. `concat` runs the type's own output function, and never a user's cast.
const CELL: &str = "
DECLARE
    whole text;
BEGIN
    IF num_nulls(item) = 1 THEN RETURN 'null'; END IF;
    whole := concat(item);
    IF octet_length(whole) <= {max} THEN RETURN to_json(whole); END IF;
    RETURN json_build_object('start', left(whole, {kept}), 'bytes', octet_length(whole),
        'sha256', encode(sha256(convert_to(whole, 'UTF8')), 'hex'));
END ";

/// The slow way to record a row: for long values, and for a table that a migration has changed.
///
/// A column is found by its name, or else by its number. A hidden column must not be taken for a
/// shown one whose name it was given. Numbers tell that, unless a restore has changed them; a column
/// is then trusted only if it has kept both its name and its place.
const ROW: &str = "
DECLARE
    root oid := coalesce(pg_partition_root(relation), relation);
    is_same boolean := root::bigint = (definition ->> 'oid')::bigint;
    names name[] := ARRAY(SELECT attname FROM pg_attribute
        WHERE attrelid = root AND attnum > 0 AND NOT attisdropped ORDER BY attnum);
    hidden int[] := ARRAY(SELECT (c ->> 'position')::int
        FROM jsonb_array_elements(definition -> 'columns') c WHERE c ->> 'treatment' <> 'shown');
    wanted record;
    present name;
    cell text;
    cells text[] := '{}';
BEGIN
    FOR wanted IN SELECT c ->> 'name' AS name, (c ->> 'position')::int AS number, place,
            c ->> 'treatment' = 'masked' AS is_masked
        FROM jsonb_array_elements(definition -> 'columns') WITH ORDINALITY AS t (c, place)
        WHERE c ->> 'treatment' <> 'excluded' ORDER BY place
    LOOP
        SELECT attname INTO present FROM pg_attribute
        WHERE attrelid = root AND attnum > 0 AND NOT attisdropped
            AND (attname = wanted.name OR is_same AND attnum = wanted.number)
            AND CASE WHEN wanted.is_masked OR hidden = '{}' THEN true
                WHEN is_same THEN attnum <> ALL (hidden)
                ELSE definition -> 'key' ? wanted.name OR names[wanted.place] = attname
                    AND cardinality(names) >= jsonb_array_length(definition -> 'columns') END
        ORDER BY attname = wanted.name DESC LIMIT 1;
        BEGIN
            EXECUTE format(CASE WHEN wanted.is_masked THEN {masked} ELSE {shown} END, present)
                INTO cell USING item, table_id;
        EXCEPTION WHEN OTHERS THEN
            cell := 'false';
        END;
        cells := cells || cell;
    END LOOP;
    RETURN '[' || array_to_string(cells, ',') || ']';
END ";

const CONTEXT: &str = "
BEGIN
    IF json_typeof(context::json) <> 'object' THEN
        RAISE 'sealog: a context must be a JSON object, such as {\"actor\":\"ann\"}';
    END IF;
    -- It ends with the transaction, so a pooler cannot pass it on to another client.
    PERFORM set_config('sealog.context', coalesce(context, ''), true);
END ";

const GRANT: &str = "
BEGIN
    IF access IS NULL OR access NOT IN ('application', 'reader', 'writer') THEN
        RAISE 'sealog: access must be application, reader or writer';
    END IF;
    IF NOT has_schema_privilege(role, {schema}::regnamespace::oid, 'USAGE') THEN
        EXECUTE format('GRANT USAGE ON SCHEMA %s TO %I', {schema}, role);
    END IF;
    IF access <> 'reader' THEN
        EXECUTE format('GRANT INSERT (event) ON %s.sealog_outbox TO %I', {schema}, role);
    END IF;
    IF access <> 'application' THEN
        EXECUTE format('GRANT SELECT ON %1$s.sealog_outbox, %1$s.sealog_outbox_schema,
            %1$s.sealog_tracked, %1$s.sealog_baselines TO %2$I', {schema}, role);
    END IF;
    IF access = 'writer' THEN
        EXECUTE format('GRANT DELETE ON %1$s.sealog_outbox TO %2$I;
            GRANT UPDATE ON %1$s.sealog_outbox_schema TO %2$I;
            GRANT INSERT, UPDATE, DELETE ON %1$s.sealog_baselines TO %2$I', {schema}, role);
    END IF;
END ";

impl Postgres {
    /// The functions that triggers and verifications call.
    pub(super) fn recording_functions(&self) -> [Function; 2] {
        let cell = CELL.replace("{max}", &MAX_VALUE_BYTES.to_string());
        let cell = cell.replace("{kept}", &KEPT_BYTES.to_string());
        let masked = format!("SELECT to_json({})::text", masked("$2", "($1).%I"));
        let shown =
            format!("SELECT {}(($1).%I)", self.object("sealog_tracked_cell").replace('%', "%%"));
        let row = ROW.replace("{masked}", &self.literal(&masked));
        let row = row.replace("{shown}", &self.literal(&shown));
        let arguments = "item anyelement, relation oid, table_id text, definition jsonb";
        let mut row = Function::new("sealog_tracked_row", arguments, "text", row);
        row.settings.extend(FORMATS);
        [Function::new("sealog_tracked_cell", "item anyelement", "text", cell), row]
    }

    /// The functions that people call.
    pub(super) fn public_functions(&self) -> [Function; 3] {
        let of_jsonb =
            format!("BEGIN PERFORM {}(context::text); END", self.object("sealog_context"));
        let grant = GRANT.replace("{schema}", &self.literal(&self.schema));
        [
            Function::new("sealog_context", "context text", "void", CONTEXT.into()),
            Function::new("sealog_context", "context jsonb", "void", of_jsonb),
            Function::new("sealog_grant_outbox", "access text, role name", "void", grant),
        ]
    }
}
