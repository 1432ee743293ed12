-- Reads are functions so that their plans are kept, through any pooler, and stay on the indexes
-- however stale the statistics of a fast-growing table are. They run with the caller's rights.

CREATE TYPE {}.sealog_row AS (
    seq bigint, id bytea, hash bytea, record text, actor text, data text, sig text, tree bytea
);

CREATE FUNCTION {}.sealog_size(e {}.sealog_entries) RETURNS bigint LANGUAGE sql IMMUTABLE AS $$
    SELECT octet_length(e.record)::bigint
        + coalesce(octet_length(e.actor), 0) + coalesce(octet_length(e.data), 0)
$$;

-- The first entries of a range that fit in a page. Ties come too, so that no page hides a second
-- entry with the same number.
CREATE FUNCTION {}.sealog_read(of_chain bigint, first bigint, last bigint, descending bigint, most bigint)
RETURNS SETOF {}.sealog_row LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    IF descending > 0 THEN
        RETURN QUERY SELECT seq, id, hash, record, actor, data, sig, tree FROM (
            SELECT *, sum(size) OVER (ORDER BY seq DESC RANGE BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS before
            FROM (
                SELECT *, {}.sealog_size(e) AS size FROM {}.sealog_entries e
                WHERE chain = of_chain AND seq BETWEEN first AND last
                ORDER BY seq DESC FETCH FIRST (most) ROWS WITH TIES
            ) AS sized
        ) AS summed WHERE coalesce(before, 0) < 2 << 20;
    ELSE
        RETURN QUERY SELECT seq, id, hash, record, actor, data, sig, tree FROM (
            SELECT *, sum(size) OVER (ORDER BY seq RANGE BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS before
            FROM (
                SELECT *, {}.sealog_size(e) AS size FROM {}.sealog_entries e
                WHERE chain = of_chain AND seq BETWEEN first AND last
                ORDER BY seq FETCH FIRST (most) ROWS WITH TIES
            ) AS sized
        ) AS summed WHERE coalesce(before, 0) < 2 << 20;
    END IF;
END $$;

-- The first of the entries with these numbers that fit in a page, in that order.
CREATE FUNCTION {}.sealog_read_among(of_chain bigint, seqs bigint[])
RETURNS SETOF {}.sealog_row LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN QUERY SELECT seq, id, hash, record, actor, data, sig, tree FROM (
        SELECT *, sum(size) OVER (ORDER BY n) - size AS before
        FROM unnest(seqs) WITH ORDINALITY AS wanted (number, n), LATERAL (
            SELECT *, {}.sealog_size(e) AS size FROM {}.sealog_entries e
            WHERE chain = of_chain AND seq = number OFFSET 0
        ) AS sized
    ) AS summed WHERE before < 2 << 20 ORDER BY n;
END $$;

-- Single entries of any chains, by number or by id. Each comes with the number of its lookup.
CREATE FUNCTION {}.sealog_look_up(
    lookups bigint[], chains bigint[], seqs bigint[], wholes bigint[],
    id_lookups bigint[], id_chains bigint[], ids bytea[]
) RETURNS TABLE (
    seq bigint, id bytea, hash bytea, record text, actor text, data text, sig text, tree bytea,
    lookup bigint
) LANGUAGE plpgsql STABLE SET search_path FROM CURRENT
SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN QUERY
    SELECT e.seq, CASE WHEN w.whole > 0 THEN e.id END, e.hash, CASE WHEN w.whole > 0 THEN e.record END,
           CASE WHEN w.whole > 0 THEN e.actor END, CASE WHEN w.whole > 0 THEN e.data END,
           e.sig, e.tree, w.lookup
    FROM (
        SELECT * FROM unnest(lookups, chains, seqs, wholes)
        UNION ALL
        SELECT w.lookup, w.chain, i.seq, 1 FROM unnest(id_lookups, id_chains, ids) AS w (lookup, chain, id),
        LATERAL (SELECT i.seq FROM {}.sealog_ids i WHERE i.chain = w.chain AND i.id = w.id OFFSET 0) AS i
    ) AS w (lookup, chain, seq, whole),
    LATERAL (SELECT * FROM {}.sealog_entries e WHERE e.chain = w.chain AND e.seq = w.seq OFFSET 0) AS e;
END $$;

-- The entries of a range that disagree with their copy of `recorded`, or that their id misses.
CREATE FUNCTION {}.sealog_altered_copies(of_chain bigint, first bigint, last bigint)
RETURNS TABLE (number bigint, is_lost_by_id boolean)
LANGUAGE plpgsql STABLE SET search_path FROM CURRENT SET timezone = 'UTC'
SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN QUERY SELECT seq, lost FROM (
        SELECT seq, record, CASE WHEN recorded >= '0001-01-01' THEN
                   '"recorded":"' || to_char(recorded, 'YYYY-MM-DD"T"HH24:MI:SS.US"Z"') END AS copy,
               seq IS DISTINCT FROM (SELECT i.seq FROM {}.sealog_ids i WHERE i.chain = e.chain AND i.id = e.id) AS lost
        FROM {}.sealog_entries e WHERE chain = of_chain AND seq BETWEEN first AND last OFFSET 0
    ) AS checked WHERE lost OR coalesce(strpos(record, copy), 0) = 0;
END $$;

-- What reading chain by chain would never reach.
CREATE FUNCTION {}.sealog_strays() RETURNS TABLE (stray text, message text)
LANGUAGE sql STABLE SET search_path FROM CURRENT SET jit = off AS $$
    WITH RECURSIVE used (chain) AS (
        SELECT min(chain) FROM {}.sealog_entries
        UNION
        SELECT (SELECT min(e.chain) FROM {}.sealog_entries e WHERE e.chain > used.chain)
        FROM used WHERE chain IS NOT NULL
    )
    SELECT 'unlisted-chain ' || chain,
           'the store holds entries of a chain that it no longer lists (number ' || chain || ')'
    FROM used WHERE chain IS NOT NULL
    AND NOT EXISTS (SELECT FROM {}.sealog_chains c WHERE c.chain = used.chain AND size <> 0)
    UNION ALL
    SELECT 'entries-before-start ' || chain,
           'the store holds entries before the start of chain number ' || chain FROM {}.sealog_chains c
    WHERE (SELECT min(seq) FROM {}.sealog_entries e WHERE e.chain = c.chain) <= base_size
    UNION ALL
    SELECT 'hidden-origin ' || chain,
           'chain number ' || chain || ' has another origin''s number, which hides it from its tenant'
    FROM {}.sealog_chains WHERE chain <> {}.sealog_chain(origin)
    UNION ALL
    SELECT 'no-written-log',
           'the store no longer marks the log of its chains as the one that is written'
    WHERE EXISTS (SELECT FROM {}.sealog_chains WHERE size <> 0) AND NOT EXISTS (
        SELECT FROM {}.sealog_logs, {}.sealog_chains WHERE written AND starts_with(origin, name || '/')
    ) AND NOT EXISTS (SELECT FROM {}.sealog_logs WHERE copied)
$$;
