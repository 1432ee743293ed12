-- What changes a log as a whole, or removes from it. These need maintenance access.

-- Locks every chain, and keeps new ones from starting. Readers go on.
CREATE FUNCTION {}.sealog_lock_log(wait_ms bigint) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT SET lock_timeout = 0 AS $$
BEGIN
    PERFORM set_config('lock_timeout', wait_ms::text, true);
    LOCK TABLE {}.sealog_chains IN EXCLUSIVE MODE;
END $$;

CREATE FUNCTION {}.sealog_add_handover(log text, note text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    UPDATE {}.sealog_logs SET handovers = handovers || note WHERE name = log;
    IF NOT FOUND THEN
        RAISE 'its list of logs was altered' USING ERRCODE = 'SL002';
    END IF;
END $$;

CREATE FUNCTION {}.sealog_start_log(log text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    UPDATE {}.sealog_logs SET written = NULL WHERE written;
    INSERT INTO {}.sealog_logs (name, written) VALUES (log, true)
    ON CONFLICT (name) DO UPDATE SET written = true;
END $$;

CREATE FUNCTION {}.sealog_add_copy(log text) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path FROM CURRENT AS $$
    INSERT INTO {}.sealog_logs (name, copied) VALUES (log, true) ON CONFLICT DO NOTHING
$$;

-- Gives a chain that is about to start a lower edge.
CREATE FUNCTION {}.sealog_start_at(of_chain bigint, after bigint, hashes bytea) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    PERFORM set_config('sealog.removing', 'on', true);
    UPDATE {}.sealog_chains SET base_size = after, base_hashes = hashes WHERE chain = of_chain AND size = 0;
    PERFORM set_config('sealog.removing', '', true);
END $$;

-- The triggers let removals through while sealog.removing is on. Only the owner has the rights on
-- the tables to make use of that, so it guards against the owner's accidents.
CREATE FUNCTION {}.sealog_prune(
    of_chain bigint, through bigint, hashes bytea, first_kept bigint, places bigint[], all_postings bytea[]
) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT SET enable_seqscan = off SET jit = off AS $$
DECLARE
    old_base bigint := (SELECT base_size FROM {}.sealog_chains WHERE chain = of_chain FOR UPDATE);
BEGIN
    PERFORM set_config('sealog.removing', 'on', true);
    UPDATE {}.sealog_chains SET base_size = through, base_hashes = hashes
    WHERE chain = of_chain AND through > base_size AND through <= size;
    IF NOT FOUND THEN
        RAISE 'a lower edge moves only up, and not past the head' USING ERRCODE = 'SL002';
    END IF;
    WITH gone AS (
        DELETE FROM {}.sealog_entries WHERE chain = of_chain AND seq > old_base AND seq <= through RETURNING id
    )
    DELETE FROM {}.sealog_ids WHERE chain = of_chain AND id = ANY (ARRAY(SELECT id FROM gone)) AND seq <= through;
    DELETE FROM {}.sealog_search WHERE chain = of_chain AND place < first_kept;
    PERFORM {}.sealog_rewrite_search(of_chain, places, all_postings), set_config('sealog.removing', '', true);
END $$;

CREATE FUNCTION {}.sealog_erase(
    of_chain bigint, actors bigint[], datas bigint[], places bigint[], all_postings bytea[]
) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT SET enable_seqscan = off SET jit = off AS $$
BEGIN
    PERFORM set_config('sealog.removing', 'on', true);
    -- In one step, so that no further version of a row keeps one part.
    UPDATE {}.sealog_entries
    SET actor = CASE WHEN seq <> ALL (actors) THEN actor END, data = CASE WHEN seq <> ALL (datas) THEN data END
    WHERE chain = of_chain AND seq = ANY (actors || datas);
    PERFORM {}.sealog_rewrite_search(of_chain, places, all_postings), set_config('sealog.removing', '', true);
END $$;

CREATE FUNCTION {}.sealog_rewrite_search(of_chain bigint, places bigint[], all_postings bytea[]) RETURNS void
LANGUAGE sql SET search_path FROM CURRENT AS $$
    UPDATE {}.sealog_search s SET postings = new.postings FROM unnest(places, all_postings) AS new (place, postings)
    WHERE s.chain = of_chain AND s.place = new.place
$$;

-- Drops one partition of a past month that pruning has emptied, and tells whether it did. It gives
-- up at once if anyone is using the table, since everyone else would wait behind it.
CREATE FUNCTION {}.sealog_drop_partition() RETURNS boolean
LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT SET timezone = 'UTC' SET lock_timeout = 50 AS $$
DECLARE
    part record;
    is_used boolean;
    empty regclass;
BEGIN
    -- A month is past once a later one has entries, whatever this server's clock says.
    FOR part IN SELECT c.oid::regclass AS name FROM pg_inherits i JOIN pg_class c ON c.oid = i.inhrelid
        WHERE i.inhparent = {}.sealog_name('sealog_entries')::regclass
        AND c.relname ~ '^sealog_entries_\d{4}_\d{2}$'
        ORDER BY c.relname
    LOOP
        EXECUTE format('SELECT EXISTS (SELECT FROM %s)', part.name) INTO is_used;
        IF is_used AND empty IS NOT NULL THEN
            LOCK TABLE ONLY {}.sealog_entries IN ACCESS EXCLUSIVE MODE;
            EXECUTE format('SELECT EXISTS (SELECT FROM %s)', empty) INTO is_used;
            IF NOT is_used THEN
                EXECUTE format('DROP TABLE %s', empty);
            END IF;
            RETURN NOT is_used;
        ELSIF NOT is_used THEN
            empty := coalesce(empty, part.name);
        END IF;
    END LOOP;
    RETURN false;
EXCEPTION WHEN lock_not_available OR deadlock_detected OR undefined_table THEN
    RETURN false;
END $$;
