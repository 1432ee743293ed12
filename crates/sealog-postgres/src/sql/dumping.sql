-- pg_dump locks and reads each partition by its own name, so readers need a right to each.

-- Lets whoever may read a partition's parent read the partition too. It runs as its caller, and does
-- nothing unless that role owns the partition.
CREATE FUNCTION {}.sealog_share(child regclass) RETURNS void
LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    reader oid;
BEGIN
    FOR reader IN SELECT DISTINCT granted.grantee
        FROM pg_inherits i JOIN pg_class own ON own.oid = i.inhrelid JOIN pg_class parent ON parent.oid = i.inhparent,
            aclexplode(parent.relacl) AS granted
        WHERE i.inhrelid = child AND pg_has_role(own.relowner, 'USAGE')
            AND granted.privilege_type = 'SELECT' AND granted.grantee NOT IN (0, own.relowner)
    LOOP
        EXECUTE format('GRANT SELECT ON %s TO %s', child, reader::regrole);
    END LOOP;
END $$;

-- Each new partition passes through here.
CREATE OR REPLACE FUNCTION {}.sealog_protect(name regclass) RETURNS void
LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    EXECUTE format(
        'CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON %s
         FOR EACH STATEMENT EXECUTE FUNCTION %s()', name, {}.sealog_name('sealog_refuse'));
    PERFORM {}.sealog_share(name);
END $$;

CREATE OR REPLACE FUNCTION {}.sealog_grant(access text, role name) RETURNS void
LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
DECLARE
    home text := (SELECT typnamespace::regnamespace FROM pg_type WHERE oid = pg_typeof(NULL::{}.sealog_schema));
BEGIN
    IF access IS NULL OR access NOT IN ('reader', 'writer', 'maintenance') THEN
        RAISE 'sealog: access must be reader, writer or maintenance';
    END IF;
    PERFORM {}.sealog_revoke_public();
    EXECUTE format('GRANT USAGE ON SCHEMA %s TO %I', home, role);
    EXECUTE format('GRANT SELECT ON %1$s.sealog_schema, %1$s.sealog_logs, %1$s.sealog_chains,
        %1$s.sealog_entries, %1$s.sealog_ids, %1$s.sealog_search, %1$s.sealog_marks,
        %1$s.sealog_events TO %2$I', home, role);
    IF access <> 'reader' THEN
        EXECUTE format('GRANT EXECUTE ON FUNCTION %1$s.sealog_register, %1$s.sealog_lock,
            %1$s.sealog_append, %1$s.sealog_set_marks, %1$s.sealog_replace_mark TO %2$I', home, role);
    END IF;
    IF access = 'maintenance' THEN
        EXECUTE format('GRANT EXECUTE ON FUNCTION %1$s.sealog_make_partitions, %1$s.sealog_lock_log,
            %1$s.sealog_add_handover, %1$s.sealog_start_log, %1$s.sealog_add_copy, %1$s.sealog_start_at,
            %1$s.sealog_prune, %1$s.sealog_erase, %1$s.sealog_drop_partition TO %2$I', home, role);
    END IF;
    PERFORM {}.sealog_share(inhrelid) FROM pg_inherits WHERE inhparent = {}.sealog_name('sealog_entries')::regclass;
END $$;

SELECT {}.sealog_share(inhrelid) FROM pg_inherits WHERE inhparent = {}.sealog_name('sealog_entries')::regclass;
