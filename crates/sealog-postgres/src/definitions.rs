//! Checks that the schema's code is Sealog's own. Queries run through it, so an altered function
//! could show them other entries than it shows the verifier.

use sealog_core::{Error, ErrorKind, Result, store::Stray};

use crate::{
    link::{Link, Param::Text},
    open::{BODY_QUOTE, MIGRATIONS, script},
    session::Session,
};

/// The settings and the body that the migrations last gave a function.
fn shipped<'a>(migrations: &'a str, schema: &str, name: &str) -> Option<(&'a str, &'a str)> {
    let (_, definition) = migrations.rsplit_once(&format!("CREATE FUNCTION {schema}.{name}("))?;
    let mut pieces = definition.split(BODY_QUOTE);
    pieces.next().zip(pieces.next())
}

impl<L: Link> Session<L> {
    pub(crate) async fn altered_definitions(&mut self) -> Result<Vec<Stray>> {
        let schema = self.store.schema.clone();
        let migrations = script(MIGRATIONS, &schema);
        let functions =
            "SELECT proname, prosrc, 'search_path=pg_catalog, pg_temp' = ANY (proconfig)
            FROM pg_catalog.pg_proc WHERE pronamespace = $1::pg_catalog.regnamespace::pg_catalog.oid
            AND pg_catalog.starts_with(proname::text, 'sealog_')";
        let mut altered = Vec::new();
        for function in self.rows(functions, &[Text(&schema)]).await? {
            let (name, body) = (function.text(0), function.text(1));
            let differs = |(settings, own): (&str, &str)| {
                own.replace('\r', "") != body.replace('\r', "")
                    || settings.contains("SET search_path") && !function.is_true(2)
            };
            if shipped(&migrations, &schema, &name).is_some_and(differs) {
                let message = format!("the store's function {name} is not Sealog's own");
                altered.push(Stray::new(format!("altered-function {name}"), message));
            }
        }
        let tables = "SELECT relname FROM pg_catalog.pg_class c
            WHERE relnamespace = $1::pg_catalog.regnamespace::pg_catalog.oid
            AND relname IN ('sealog_logs', 'sealog_chains', 'sealog_entries', 'sealog_ids', 'sealog_search')
            AND (relkind NOT IN ('r', 'p') OR EXISTS (SELECT FROM pg_catalog.pg_policy WHERE polrelid = c.oid))";
        for table in self.rows(tables, &[Text(&schema)]).await? {
            let name = table.text(0);
            let message = format!(
                "the store's table {name} has become a view or has row policies, which can hide \
                 entries"
            );
            altered.push(Stray::new(format!("altered-table {name}"), message));
        }
        Ok(altered)
    }

    /// The functions name their schema, and after a renaming would read another's tables.
    pub(crate) async fn check_not_renamed(&mut self) -> Result<()> {
        let sql = "SELECT pg_catalog.bool_and(pg_catalog.strpos(prosrc, $1 || '.sealog_') = 0)
            FROM pg_catalog.pg_proc WHERE pronamespace = $1::pg_catalog.regnamespace::pg_catalog.oid
            AND pg_catalog.starts_with(proname::text, 'sealog_')";
        let (quoted, store) = (self.store.schema.clone(), self.store.name.clone());
        if self.rows(sql, &[Text(&quoted)]).await?.iter().any(|row| row.is_true(0)) {
            let message = format!(
                "{store}: its functions name another schema; if it was renamed, give it its name back"
            );
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        Ok(())
    }
}
