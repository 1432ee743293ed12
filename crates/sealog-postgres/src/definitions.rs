//! Checks that the schema's code is Sealog's own. Queries run through it, so an altered function
//! could show them other entries than it shows the verifier.

use sealog_core::{Error, ErrorKind, Result};

use crate::{
    link::{Link, Param::Text},
    open::MIGRATIONS,
    session::Session,
};

/// The body that the migrations last gave a function.
fn shipped_body<'a>(migrations: &'a str, name: &str) -> Option<&'a str> {
    let (_, definition) = migrations.rsplit_once(&format!("CREATE FUNCTION {name}("))?;
    definition.split("$$").nth(1)
}

impl<L: Link> Session<L> {
    pub(crate) async fn altered_definitions(&mut self) -> Result<Vec<String>> {
        let (migrations, schema) =
            (MIGRATIONS.concat().replace('\r', ""), self.store.schema.clone());
        let functions = "SELECT proname, prosrc FROM pg_catalog.pg_proc
            WHERE pronamespace = $1::pg_catalog.regnamespace::pg_catalog.oid
            AND pg_catalog.starts_with(proname::text, 'sealog_')";
        let mut altered = Vec::new();
        for function in self.rows(functions, &[Text(&schema)]).await? {
            let (name, body) = (function.text(0), function.text(1).replace('\r', ""));
            if shipped_body(&migrations, &name).is_some_and(|shipped| shipped != body) {
                altered.push(format!("the store's function {name} is not Sealog's own"));
            }
        }
        // An overload on built-in types can win over the built-in that Sealog's functions mean.
        // Extensions bring harmless ones to a schema that the log shares.
        let overloads = "SELECT name, used_as FROM (
                SELECT tableoid, oid, pronamespace, proname::text, proname || '(', proargtypes::pg_catalog.oid[]
                FROM pg_catalog.pg_proc WHERE proname IN (SELECT proname FROM pg_catalog.pg_proc
                    WHERE pronamespace = 'pg_catalog'::pg_catalog.regnamespace::pg_catalog.oid)
                UNION ALL
                SELECT tableoid, oid, oprnamespace, oprname::text, ' ' || oprname || ' ', ARRAY[oprleft, oprright]
                FROM pg_catalog.pg_operator
            ) AS defined (class, id, namespace, name, used_as, types)
            WHERE namespace = $1::pg_catalog.regnamespace::pg_catalog.oid
            AND NOT EXISTS (SELECT FROM pg_catalog.pg_depend WHERE classid = class AND objid = id AND deptype = 'e')
            AND NOT EXISTS (SELECT FROM pg_catalog.pg_type t WHERE t.oid = ANY (types) AND typtype <> 'd'
                AND typnamespace <> 'pg_catalog'::pg_catalog.regnamespace::pg_catalog.oid)";
        for overload in self.rows(overloads, &[Text(&schema)]).await? {
            if migrations.contains(&*overload.text(1)) {
                let name = overload.text(0);
                altered.push(format!(
                    "the store's schema redefines the built-in {name}, which can hide entries"
                ));
            }
        }
        let tables = "SELECT relname FROM pg_catalog.pg_class c
            WHERE relnamespace = $1::pg_catalog.regnamespace::pg_catalog.oid
            AND relname IN ('sealog_logs', 'sealog_chains', 'sealog_entries', 'sealog_ids', 'sealog_search')
            AND (relkind NOT IN ('r', 'p') OR EXISTS (SELECT FROM pg_catalog.pg_policy WHERE polrelid = c.oid))";
        for table in self.rows(tables, &[Text(&schema)]).await? {
            let name = table.text(0);
            altered.push(format!(
                "the store's table {name} has become a view or has row policies, which can hide \
                 entries"
            ));
        }
        Ok(altered)
    }

    /// The functions keep the schema's name, and after a renaming would read another's tables.
    pub(crate) async fn check_not_renamed(&mut self, schema: &str) -> Result<()> {
        let sql = "SELECT setting FROM pg_catalog.pg_proc, pg_catalog.unnest(proconfig) AS setting
            WHERE pronamespace = $1::pg_catalog.regnamespace::pg_catalog.oid
            AND pg_catalog.starts_with(proname::text, 'sealog_')
            AND pg_catalog.starts_with(setting, 'search_path=')
            AND setting <> pg_catalog.format('search_path=%I, pg_temp', $2) LIMIT 1";
        let quoted = self.store.schema.clone();
        self.rows(sql, &[Text(&quoted), Text(schema)]).await?.first().map_or(Ok(()), |row| {
            let (store, setting) = (&self.store.name, row.text(0));
            let message = format!(
                "{store}: its functions have {setting}; if the schema was renamed, give it its \
                 name back"
            );
            Err(Error::new(ErrorKind::Unsupported, message))
        })
    }
}
