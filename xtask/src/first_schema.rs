//! Scripts that give a store the schema of the first release, so that any log can be migrated.

use std::path::Path;

/// Fills a new SQLite file with what another holds.
pub fn sqlite_in_first_schema(source: &Path) -> String {
    let source = source.display().to_string().replace('\'', "''");
    format!(
        "PRAGMA page_size = 8192; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL;
         PRAGMA ignore_check_constraints = ON; ATTACH '{source}' AS source; BEGIN; {}
         INSERT INTO main.sealog_schema VALUES (1);
         INSERT INTO main.sealog_logs SELECT * FROM source.sealog_logs;
         INSERT INTO main.sealog_marks SELECT * FROM source.sealog_marks;
         INSERT INTO main.sealog_search SELECT * FROM source.sealog_search
         WHERE key >> 40 != 0 AND key >> 2 & 255 NOT BETWEEN 96 AND 253;
         INSERT INTO main.sealog_chains
         SELECT id, origin, size, frontier, checkpoint, base_size, base_hashes FROM source.sealog_chains;
         INSERT INTO main.sealog_entries (key, id, hash, tree, sig, record, actor, data)
         SELECT key, id, hash, tree, sig, record, actor, data FROM source.sealog_entries
         WHERE key NOT NULL ORDER BY key;
         COMMIT; DETACH source",
        include_str!("../../crates/sealog-sqlite/src/sql/1.sql")
    )
}

/// Takes the Postgres schema that is the search path back. It needs a superuser.
pub const POSTGRES_TO_FIRST_SCHEMA: &str = concat!(
    "SET LOCAL session_replication_role = replica;
    DROP FUNCTION sealog_read_across, sealog_replace_tails, sealog_refresh_statistics, sealog_share;
    DROP INDEX sealog_chains_by_origin;
    DELETE FROM sealog_search WHERE chain = 0 OR place & 255 BETWEEN 96 AND 253;
    UPDATE sealog_schema SET version = 1;
    DO $restore$ DECLARE released text := $released$",
    include_str!("../../crates/sealog-postgres/src/sql/tables.sql"),
    include_str!("../../crates/sealog-postgres/src/sql/administering.sql"),
    r#"$released$;
        home text := '"' || current_schema() || '"';
        path text := current_setting('search_path');
        name text;
    BEGIN
        PERFORM set_config('search_path', 'pg_catalog, pg_temp', true);
        FOREACH name IN ARRAY ARRAY['sealog_protect', 'sealog_grant'] LOOP
            EXECUTE 'CREATE OR REPLACE ' || replace(
                substring(released FROM 'FUNCTION \{\}\.' || name || '\(.*?END \$\$'), '{}', home);
        END LOOP;
        PERFORM set_config('search_path', path, true);
    END $restore$"#
);
