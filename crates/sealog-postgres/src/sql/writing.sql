-- A writer has no rights on the tables. These functions run as their owner, and are all that it
-- can do. Each restores the caller's lock_timeout as it returns.

CREATE FUNCTION {}.sealog_register(proposed text) RETURNS text
LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    -- Chains of no listed log mean that the list was altered, not that the schema is new.
    IF NOT EXISTS (SELECT FROM {}.sealog_logs) AND NOT EXISTS (SELECT FROM {}.sealog_chains WHERE size > 0) THEN
        INSERT INTO {}.sealog_logs (name, written) VALUES (proposed, true) ON CONFLICT DO NOTHING;
    END IF;
    RETURN (SELECT name FROM {}.sealog_logs WHERE written);
END $$;

-- Makes a month's partition. False if the default partition has entries of that month, and null if
-- a reader is in the way.
CREATE FUNCTION {}.sealog_partition(first timestamptz) RETURNS boolean
-- While this waits for a lock, everyone else waits behind it.
LANGUAGE plpgsql SET search_path FROM CURRENT SET timezone = 'UTC' SET lock_timeout = 20 AS $$
DECLARE
    name text := {}.sealog_name('sealog_entries_' || to_char(first, 'YYYY_MM'));
    parent text := {}.sealog_name('sealog_entries');
BEGIN
    IF to_regclass(name) IS NULL THEN
        -- Unlike PARTITION OF, attaching locks only the default partition.
        EXECUTE format('CREATE TABLE %s (LIKE %s INCLUDING ALL)', name, parent);
        EXECUTE format('ALTER TABLE %s ATTACH PARTITION %s FOR VALUES FROM (%L) TO (%L)', parent,
            name, to_char(first, 'YYYY-MM-DD"Z"'), to_char(first + interval '1 month', 'YYYY-MM-DD"Z"'));
        PERFORM {}.sealog_protect(name::regclass);
    END IF;
    RETURN true;
EXCEPTION
    WHEN check_violation THEN RETURN false;
    WHEN lock_not_available OR deadlock_detected OR duplicate_table OR duplicate_object
        OR unique_violation THEN RETURN NULL;
END $$;

-- For this month and so many after it, whether each has its partition now. It keeps trying for
-- wait_ms while readers are in the way.
CREATE FUNCTION {}.sealog_make_partitions(
    months_ahead integer DEFAULT 2, starting timestamptz DEFAULT now(), wait_ms integer DEFAULT 5000
) RETURNS TABLE (month text, present boolean)
LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT SET timezone = 'UTC' AS $$
DECLARE
    deadline timestamptz := clock_timestamp() + wait_ms * interval '1 millisecond';
    first timestamptz;
    gave_up boolean := false;
BEGIN
    FOR ahead IN 0 .. least(months_ahead, 120) LOOP
        first := date_trunc('month', starting) + ahead * interval '1 month';
        month := to_char(first, 'YYYY-MM');
        present := CASE WHEN NOT gave_up THEN {}.sealog_partition(first) ELSE
            to_regclass({}.sealog_name('sealog_entries_' || to_char(first, 'YYYY_MM'))) IS NOT NULL END;
        WHILE present IS NULL AND clock_timestamp() < deadline LOOP
            PERFORM pg_sleep(0.2);
            present := {}.sealog_partition(first);
        END LOOP;
        gave_up := gave_up OR present IS NULL;
        present := coalesce(present, false);
        RETURN NEXT;
    END LOOP;
END $$;

-- What every write starts with. Another process may have moved the schema on since it was opened.
CREATE FUNCTION {}.sealog_expect(schema_version bigint, log text) RETURNS void
LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    IF schema_version IS DISTINCT FROM (SELECT max(version) FROM {}.sealog_schema)
        OR log <> '' AND log IS DISTINCT FROM (SELECT name FROM {}.sealog_logs WHERE written) THEN
        RAISE 'it has another schema or log than when it was opened' USING ERRCODE = 'SL001';
    END IF;
    -- An acknowledged entry must survive a crash or a failover, whatever the server's default is.
    IF current_setting('synchronous_commit') IN ('off', 'local') THEN
        PERFORM set_config('synchronous_commit', 'on', true);
    END IF;
END $$;

-- Locks chains, starting those that are new, and returns the ones that it got. With a wait_ms of 0
-- it passes over those that are held.
CREATE FUNCTION {}.sealog_lock(schema_version bigint, log text, chains bigint[], origins text[], wait_ms bigint)
RETURNS SETOF {}.sealog_chains
LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT SET lock_timeout = 0
SET enable_seqscan = off SET jit = off AS $$
BEGIN
    PERFORM set_config('lock_timeout', greatest(wait_ms, 20)::text, true);
    -- Before the check, which must see what a holder of the whole log has done.
    LOCK TABLE {}.sealog_chains IN ROW SHARE MODE;
    PERFORM {}.sealog_expect(schema_version, log);
    IF cardinality(chains) > (SELECT count(*) FROM {}.sealog_chains WHERE chain = ANY (chains) AND size <> 0) THEN
        -- Fails a transaction whose snapshot is from before the log's last handover.
        PERFORM FROM {}.sealog_logs WHERE written FOR SHARE;
        BEGIN
            INSERT INTO {}.sealog_chains (chain, origin)
            SELECT {}.sealog_chain(origin), origin FROM unnest(chains, origins) AS new (number, origin)
            WHERE NOT EXISTS (SELECT FROM {}.sealog_chains WHERE chain = number)
            ORDER BY 1 ON CONFLICT DO NOTHING;
        EXCEPTION WHEN lock_not_available THEN
            -- Another transaction is starting one of them, and that wait cannot be skipped.
            IF wait_ms > 0 THEN RAISE; END IF;
        END;
    END IF;
    IF wait_ms > 0 THEN
        RETURN QUERY SELECT * FROM {}.sealog_chains WHERE chain = ANY (chains) ORDER BY chain FOR UPDATE;
    ELSE
        RETURN QUERY SELECT * FROM {}.sealog_chains WHERE chain = ANY (chains) FOR UPDATE SKIP LOCKED;
    END IF;
END $$;

-- In two steps, since a double cannot hold every Unix microsecond.
CREATE FUNCTION {}.sealog_time(micros bigint) RETURNS timestamptz LANGUAGE sql STABLE AS $$
    SELECT to_timestamp(micros / 1000000) + micros % 1000000 * interval '1 microsecond'
$$;

-- Adds entries and moves their chains' heads. Says no, and changes nothing, if a chain is held by
-- another writer or has another head, or if an id is taken.
CREATE FUNCTION {}.sealog_append(
    schema_version bigint, log text, wait_ms bigint, wants_partitions bigint,
    chains bigint[], old_sizes bigint[], old_frontiers bytea[],
    sizes bigint[], frontiers bytea[], checkpoints text[],
    entry_chains bigint[], seqs bigint[], micros bigint[], ids bytea[], hashes bytea[],
    trees bytea[], sigs text[], records text[], actors text[], datas text[],
    search_chains bigint[], places bigint[], all_postings bytea[]
) RETURNS boolean
LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT SET lock_timeout = 0
SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    matching bigint;
    stored bigint;
BEGIN
    PERFORM set_config('lock_timeout', wait_ms::text, true);
    LOCK TABLE {}.sealog_chains IN ROW SHARE MODE;
    PERFORM {}.sealog_expect(schema_version, log);

    -- A lone entry needs no joins, which would take half of this function's time.
    IF cardinality(chains) = 1 AND cardinality(seqs) = 1 AND cardinality(places) = 0 AND wants_partitions = 0
        AND entry_chains[1] = chains[1] AND old_sizes[1] > 0 AND seqs[1] = old_sizes[1] + 1 AND seqs[1] = sizes[1]
    THEN
        PERFORM FROM {}.sealog_chains c
        WHERE c.chain = chains[1] AND c.size = old_sizes[1] AND c.frontier = old_frontiers[1]
            AND NOT EXISTS (SELECT FROM {}.sealog_ids i WHERE i.chain = chains[1] AND i.id = ids[1])
        FOR UPDATE SKIP LOCKED;
        IF NOT FOUND THEN
            RETURN false;
        END IF;
        INSERT INTO {}.sealog_entries (chain, seq, recorded, id, hash, tree, sig, record, actor, data)
        VALUES (chains[1], seqs[1], {}.sealog_time(micros[1]), ids[1], hashes[1], trees[1], sigs[1],
            records[1], actors[1], datas[1]);
        IF FOUND THEN
            INSERT INTO {}.sealog_ids (chain, seq, id) VALUES (chains[1], seqs[1], ids[1]);
        END IF;
        IF FOUND THEN
            UPDATE {}.sealog_chains SET size = sizes[1], frontier = frontiers[1], checkpoint = checkpoints[1]
            WHERE chain = chains[1];
        END IF;
        IF NOT FOUND THEN
            RAISE 'something in the database, such as a trigger, discards what is written' USING ERRCODE = 'SL002';
        END IF;
        RETURN true;
    END IF;

    SELECT count(*) INTO matching
    FROM unnest(chains, old_sizes, old_frontiers) AS old (chain, size, frontier), LATERAL (
        SELECT FROM {}.sealog_chains c
        WHERE c.chain = old.chain AND c.size = old.size AND c.frontier = old.frontier
        FOR UPDATE SKIP LOCKED
    ) AS locked
    -- A chain that is to start must not have entries left from an earlier history.
    WHERE old.size > 0 OR (SELECT true FROM {}.sealog_ids i WHERE i.chain = old.chain LIMIT 1) IS NULL;
    IF matching < cardinality(chains) OR EXISTS (
        SELECT FROM unnest(entry_chains, ids) AS new (chain, id),
        LATERAL (SELECT FROM {}.sealog_ids i WHERE i.chain = new.chain AND i.id = new.id LIMIT 1) AS taken
    ) THEN
        RETURN false;
    END IF;

    IF cardinality(seqs) <> (
        SELECT count(*) FROM (
            SELECT DISTINCT chain, seq FROM unnest(entry_chains, seqs) AS new (chain, seq)
            JOIN unnest(chains, old_sizes, sizes) AS head (chain, old_size, size) USING (chain)
            WHERE seq > old_size AND seq <= size
        ) AS in_place
    ) THEN
        RAISE 'each entry needs its own number between the old head and the new' USING ERRCODE = 'SL002';
    END IF;
    IF wants_partitions > 0 THEN
        PERFORM count(*) FROM {}.sealog_make_partitions(2, {}.sealog_time(micros[cardinality(micros)]), 0);
    END IF;

    WITH entries AS (
        INSERT INTO {}.sealog_entries (chain, seq, recorded, id, hash, tree, sig, record, actor, data)
        SELECT chain, seq, {}.sealog_time(micro), id, hash, tree, sig, record, actor, data
        FROM unnest(entry_chains, seqs, micros, ids, hashes, trees, sigs, records, actors, datas)
            AS new (chain, seq, micro, id, hash, tree, sig, record, actor, data)
        RETURNING chain, seq, id
    )
    INSERT INTO {}.sealog_ids (chain, seq, id) SELECT * FROM entries;
    GET DIAGNOSTICS stored = ROW_COUNT;
    IF cardinality(places) > 0 THEN
        -- Only for the blocks that these entries complete.
        INSERT INTO {}.sealog_search SELECT chain, place, postings
        FROM unnest(search_chains, places, all_postings) AS new (chain, place, postings)
        JOIN unnest(chains, old_sizes, sizes) AS head (chain, old_size, size) USING (chain)
        WHERE place >> 8 >= old_size / 1024 AND place >> 8 < size / 1024
        ON CONFLICT DO NOTHING;
    END IF;
    UPDATE {}.sealog_chains c SET size = new.size, frontier = new.frontier, checkpoint = new.checkpoint
    FROM unnest(chains, sizes, frontiers, checkpoints) AS new (chain, size, frontier, checkpoint)
    WHERE c.chain = new.chain;
    GET DIAGNOSTICS matching = ROW_COUNT;
    IF stored <> cardinality(seqs) OR matching <> cardinality(chains) THEN
        RAISE 'something in the database, such as a trigger, discards what is written' USING ERRCODE = 'SL002';
    END IF;
    RETURN true;
END $$;

CREATE FUNCTION {}.sealog_set_marks(origins text[], names text[], texts text[]) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    -- In order, so that two instances cannot deadlock.
    INSERT INTO {}.sealog_marks SELECT * FROM unnest(origins, names, texts) ORDER BY 1, 2
    ON CONFLICT (origin, name) DO UPDATE SET value = excluded.value;
    DELETE FROM {}.sealog_marks WHERE origin = ANY (origins) AND value = '';
END $$;

CREATE FUNCTION {}.sealog_replace_mark(of_origin text, of_name text, old text, new text) RETURNS boolean
LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
BEGIN
    IF old = '' THEN
        INSERT INTO {}.sealog_marks VALUES (of_origin, of_name, new) ON CONFLICT DO NOTHING;
    ELSE
        UPDATE {}.sealog_marks SET value = new WHERE origin = of_origin AND name = of_name AND value = old;
    END IF;
    IF NOT FOUND THEN
        RETURN false;
    END IF;
    DELETE FROM {}.sealog_marks WHERE origin = of_origin AND name = of_name AND value = '';
    RETURN true;
END $$;
