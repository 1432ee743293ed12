//! Reads a table's description from the catalog.

use sealog_core::{
    Error, Result,
    internal::database::{Param, Sql},
};

use crate::{
    definition::{Column, Form, Table, TableName, Treatment},
    engine::{Columns, identifier},
};

/// A name is first taken as it is, and then as SQL would read it. Without a schema it means the
/// table in `public`, or else the only one of that name.
pub(super) async fn find(sql: &mut dyn Sql, name: &str) -> Result<Option<TableName>> {
    let query = "SELECT nspname::text, relname::text, array_position(ARRAY[
            nspname = 'public' AND relname::text = $1,
            nspname || '.' || relname = $1,
            nspname = 'public' AND $1 = quoted_table OR nspname = 'public' AND lower($1) = relname::text,
            $1 IN (quoted_schema || '.' || quoted_table, nspname || '.' || quoted_table,
                quoted_schema || '.' || relname) OR lower($1) = nspname || '.' || relname,
            $1 IN (relname::text, quoted_table) OR lower($1) = relname::text
        ], true)::bigint AS rank
        FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace,
            concat('\"', replace(relname::text, '\"', '\"\"'), '\"') quoted_table,
            concat('\"', replace(nspname::text, '\"', '\"\"'), '\"') quoted_schema
        WHERE relkind IN ('r', 'p', 'v', 'm', 'f') AND relpersistence <> 't'
            AND nspname NOT IN ('pg_catalog', 'information_schema')
        ORDER BY rank LIMIT 2";
    if name.contains('\0') {
        return Ok(None);
    }
    let read =
        |mut row: Columns| (TableName { schema: row.text(), name: row.string() }, row.number());
    let rows = sql.query(query, &[Param::Text(name)]).await?.into_iter().map(Columns::of);
    match &rows.map(read).filter(|(_, rank)| *rank > 0).collect::<Vec<_>>()[..] {
        [(first, rank), (second, other)] if rank == other => Err(Error::invalid(format!(
            "{name:?} may mean {:?} or {:?}; name its schema too",
            first.shown(),
            second.shown()
        ))),
        found => Ok(found.first().map(|(table, _)| table.clone())),
    }
}

pub(super) async fn describe(
    sql: &mut dyn Sql,
    own_schema: &str,
    name: &TableName,
) -> Result<Option<Table>> {
    let query = "SELECT c.oid::bigint, relispartition::int::bigint,
            (relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid))::int::bigint
        FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
        WHERE nspname = $1::name AND relname = $2::name AND relkind IN ('r', 'p')";
    let schema = name.schema.as_deref().unwrap_or_default();
    let mut row = Columns::first(sql.query(query, &[schema, &name.name].map(Param::Text)).await?);
    let oid @ 1.. = row.number() else { return Ok(None) };
    let obstacle = match (row.flag(), row.flag()) {
        _ if identifier(schema) == own_schema && name.name.starts_with("sealog_") => {
            Some("it is one of Sealog's own tables")
        }
        (true, _) => Some("it is a partition, so track the table that it belongs to"),
        (_, true) => Some("other tables inherit from it, and their rows would bypass its triggers"),
        _ => None,
    };
    let mut table = Table {
        name: name.clone(),
        oid: Some(oid),
        columns: columns(sql, oid).await?,
        primary_key: Vec::new(),
        unique_keys: Vec::new(),
        conflicts: Vec::new(),
        tracked_as: Vec::new(),
        obstacle,
    };
    read_keys(sql, oid, &mut table).await?;
    let query = "SELECT substr(tgname::text, 8, 16) FROM pg_trigger
        WHERE tgrelid = $1::oid AND tgname ~ '^sealog_[0-9a-f]{16}_rows$'";
    let triggers = sql.query(query, &[Param::Integer(oid)]).await?;
    table.tracked_as = triggers.into_iter().map(|row| Columns::of(row).string()).collect();
    Ok(Some(table))
}

async fn columns(sql: &mut dyn Sql, oid: i64) -> Result<Vec<Column>> {
    // A domain is written as its base type is, and an enum as its label.
    let query = "SELECT attname::text, attnum::bigint, format_type(atttypid, atttypmod),
            CASE WHEN b.typtype = 'e' THEN 'text'
                WHEN b.typnamespace = 'pg_catalog'::regnamespace THEN b.typname::text END
        FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
        JOIN pg_type b ON b.oid = coalesce(nullif(t.typbasetype, 0), t.oid)
        WHERE attrelid = $1::oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum";
    let read = |mut row: Columns| Column {
        name: row.string(),
        position: row.number(),
        sql_type: row.string(),
        form: match &*row.string() {
            "text" | "varchar" | "bpchar" | "name" | "uuid" | "inet" => Form::Text,
            "int2" | "int4" | "int8" | "numeric" => Form::Number,
            "float4" | "float8" => Form::Float,
            "bool" => Form::Boolean,
            "json" | "jsonb" => Form::Json,
            _ => Form::Formatted,
        },
        treatment: Treatment::Shown,
    };
    Ok(sql
        .query(query, &[Param::Integer(oid)])
        .await?
        .into_iter()
        .map(Columns::of)
        .map(read)
        .collect())
}

async fn read_keys(sql: &mut dyn Sql, oid: i64, table: &mut Table) -> Result<()> {
    let query = "SELECT indisprimary::int::bigint, (
            SELECT json_agg(attname ORDER BY place)::text
            FROM unnest(indkey::int2[]) WITH ORDINALITY AS k (number, place)
            JOIN pg_attribute ON attrelid = indrelid AND attnum = number WHERE place <= indnkeyatts)
        FROM pg_index WHERE indrelid = $1::oid AND indisunique AND indisvalid
            AND indpred IS NULL AND indexprs IS NULL";
    for mut row in sql.query(query, &[Param::Integer(oid)]).await?.into_iter().map(Columns::of) {
        let (is_primary, key) =
            (row.flag(), serde_json::from_str(&row.string()).unwrap_or_default());
        if is_primary { table.primary_key = key } else { table.unique_keys.push(key) }
    }
    Ok(())
}
