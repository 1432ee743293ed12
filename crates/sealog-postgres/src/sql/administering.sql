-- Recomputes a chain's hashes, links and Merkle root inside the database, and returns a row for each
-- problem. It checks no signature, so it catches accidents rather than forgeries.
CREATE FUNCTION {}.sealog_recompute(of_origin text) RETURNS TABLE (entry bigint, problem text)
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    head {}.sealog_chains;
    e {}.sealog_entries;
    last bigint;
    last_hash bytea;
    frontier bytea; -- 32 bytes for each complete subtree
    node bytea;
    leaves bigint;
BEGIN
    SELECT * INTO head FROM {}.sealog_chains WHERE chain = {}.sealog_chain(of_origin) AND size <> 0;
    IF NOT FOUND THEN
        RAISE 'sealog: there is no chain with the origin %', of_origin;
    END IF;
    last := head.base_size;
    frontier := substr(head.base_hashes, 1, greatest(length(head.base_hashes) - 32, 0));
    last_hash := coalesce(nullif(substr(head.base_hashes, length(frontier) + 1), ''), decode(repeat('00', 32), 'hex'));

    FOR e IN SELECT * FROM {}.sealog_entries WHERE chain = head.chain ORDER BY seq LOOP
        entry := e.seq;
        problem := CASE
            WHEN e.seq <> last + 1 THEN format('it follows entry %s', last)
            WHEN e.hash <> sha256(decode('00', 'hex') || convert_to(e.record, 'UTF8'))
                THEN 'its record does not match its hash'
            WHEN strpos(e.record, '"prev":"' || encode(last_hash, 'hex')) = 0
                THEN 'it does not link to the entry before it'
            WHEN strpos(e.record, '"actor_hash":"' || encode(sha256(decode('02', 'hex') || convert_to(e.actor, 'UTF8')), 'hex')) = 0
                THEN 'its actor part does not match its hash'
            WHEN strpos(e.record, '"data_hash":"' || encode(sha256(decode('02', 'hex') || convert_to(e.data, 'UTF8')), 'hex')) = 0
                THEN 'its data part does not match its hash'
            WHEN e.actor IS NULL AND strpos(e.record, '"actor_hash":"') > 0
                OR e.data IS NULL AND strpos(e.record, '"data_hash":"') > 0
                THEN 'one of its parts is gone'
        END;
        IF problem IS NOT NULL THEN RETURN NEXT; END IF;
        node := e.hash;
        leaves := e.seq;
        WHILE leaves % 2 = 0 AND length(frontier) >= 32 LOOP
            node := sha256(decode('01', 'hex') || substr(frontier, length(frontier) - 31) || node);
            frontier := substr(frontier, 1, length(frontier) - 32);
            leaves := leaves / 2;
        END LOOP;
        frontier := frontier || node;
        last := e.seq;
        last_hash := e.hash;
    END LOOP;

    node := substr(frontier, greatest(length(frontier) - 31, 1));
    FOR i IN REVERSE length(frontier) / 32 - 1 .. 1 LOOP
        node := sha256(decode('01', 'hex') || substr(frontier, i * 32 - 31, 32) || node);
    END LOOP;
    IF NOT starts_with(head.checkpoint, format(E'%s\n%s\n%s\n', of_origin, last, encode(node, 'base64'))) THEN
        entry := NULL;
        problem := 'the entries do not give the size and root of the checkpoint';
        RETURN NEXT;
    END IF;
END $$;

-- Anyone may run a new function, and a restore without privileges brings that back.
CREATE FUNCTION {}.sealog_revoke_public() RETURNS void LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    REVOKE EXECUTE ON FUNCTION {}.sealog_register, {}.sealog_lock, {}.sealog_append,
        {}.sealog_set_marks, {}.sealog_replace_mark, {}.sealog_make_partitions, {}.sealog_lock_log,
        {}.sealog_add_handover, {}.sealog_start_log, {}.sealog_add_copy, {}.sealog_start_at,
        {}.sealog_prune, {}.sealog_erase, {}.sealog_rewrite_search, {}.sealog_drop_partition,
        {}.sealog_partition, {}.sealog_protect, {}.sealog_grant, {}.sealog_revoke_public FROM PUBLIC;
END $$;

-- Gives a role what a 'reader', a 'writer' or 'maintenance' needs, and no more. For the owner.
CREATE FUNCTION {}.sealog_grant(access text, role name) RETURNS void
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
END $$;

SELECT {}.sealog_revoke_public();
SELECT count(*) FROM {}.sealog_make_partitions();
