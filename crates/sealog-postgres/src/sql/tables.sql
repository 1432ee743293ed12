-- Braces stand for the log's schema. Migrations run with only pg_catalog as the search path, and each
-- function keeps that path, so nothing that is planted beside the log can stand in for a built-in.

CREATE TABLE {}.sealog_schema (
    version integer NOT NULL
);

-- The full name of one of the log's objects, for statements that are built as text.
CREATE FUNCTION {}.sealog_name(name text) RETURNS text LANGUAGE sql STABLE SET search_path FROM CURRENT AS $$
    SELECT format('%s.%I', typnamespace::regnamespace, name)
    FROM pg_type WHERE oid = pg_typeof(NULL::{}.sealog_schema)
$$;

CREATE TABLE {}.sealog_logs (
    name      text PRIMARY KEY,
    written   boolean UNIQUE CHECK (written), -- set on the one log that is written here
    copied    boolean NOT NULL DEFAULT false, -- whether it came here from another store
    handovers text NOT NULL DEFAULT ''        -- signed notes, each ended by a form feed
);

-- A chain's number, which every key starts with. Any shard can compute it.
CREATE FUNCTION {}.sealog_chain(origin text) RETURNS bigint LANGUAGE sql STABLE STRICT AS $$
    SELECT ('x' || encode(substr(sha256(convert_to(origin, 'UTF8')), 1, 8), 'hex'))::bit(64)::bigint
$$;

-- One row for each tenant of each log; locking it locks the chain. Size 0 means not yet started.
CREATE TABLE {}.sealog_chains (
    chain       bigint PRIMARY KEY,
    origin      text NOT NULL,
    size        bigint NOT NULL DEFAULT 0,
    frontier    bytea NOT NULL DEFAULT '',  -- the hashes that extend the Merkle tree
    checkpoint  text NOT NULL DEFAULT '',   -- a signed note, if the log is signed
    base_size   bigint NOT NULL DEFAULT 0,  -- how many of the oldest entries were pruned
    base_hashes bytea NOT NULL DEFAULT ''   -- the hashes that stand in for them
) WITH (fillfactor = 50);

-- The key cannot keep seq unique across partitions. sealog_append does: under the chain's lock, it
-- takes only numbers beyond the head.
CREATE TABLE {}.sealog_entries (
    chain    bigint NOT NULL,
    seq      bigint NOT NULL,
    recorded timestamptz NOT NULL,
    id       bytea NOT NULL, -- UTF-8; text cannot hold U+0000
    hash     bytea NOT NULL,
    tree     bytea NOT NULL, -- the roots of the Merkle subtrees that end here
    sig      text,
    record   text NOT NULL,  -- these three are the exact bytes that were hashed
    actor    text,
    data     text,
    PRIMARY KEY (chain, seq, recorded)
) PARTITION BY RANGE (recorded);

-- Takes whatever has no partition, so that a missing one never fails an append.
CREATE TABLE {}.sealog_entries_default PARTITION OF {}.sealog_entries DEFAULT;

-- Not partitioned, so that an id is unique across months.
CREATE TABLE {}.sealog_ids (
    chain bigint NOT NULL,
    seq   bigint NOT NULL,
    id    bytea NOT NULL,
    PRIMARY KEY (chain, id)
);

-- What queries search by, written once for each 1,024 entries of a chain.
CREATE TABLE {}.sealog_search (
    chain    bigint NOT NULL,
    place    bigint NOT NULL, -- block << 8 | slot
    postings bytea NOT NULL,
    PRIMARY KEY (chain, place)
);
ALTER TABLE {}.sealog_search ALTER postings SET STORAGE EXTERNAL;

-- Hints that no verdict rests on, such as each chain's latest cosigned checkpoint.
CREATE TABLE {}.sealog_marks (
    origin text NOT NULL,
    name   text NOT NULL,
    value  text NOT NULL,
    PRIMARY KEY (origin, name)
) WITH (fillfactor = 50);

CREATE FUNCTION {}.sealog_refuse() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF TG_OP <> 'TRUNCATE' AND current_setting('sealog.removing', true) = 'on' THEN
        RETURN CASE WHEN TG_OP = 'DELETE' THEN OLD ELSE NEW END;
    END IF;
    RAISE 'sealog: % is append-only; % is refused', TG_TABLE_NAME, TG_OP;
END $$;

-- A statement's trigger does not pass from a table to its partitions, so each gets its own.
CREATE FUNCTION {}.sealog_protect(name regclass) RETURNS void
LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    EXECUTE format(
        'CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON %s
         FOR EACH STATEMENT EXECUTE FUNCTION %s()', name, {}.sealog_name('sealog_refuse'));
END $$;

SELECT {}.sealog_protect({}.sealog_name(name)::regclass) FROM unnest(
    ARRAY['sealog_entries', 'sealog_entries_default', 'sealog_ids', 'sealog_search']
) AS name;

-- This one does pass on, and so also guards a partition that was attached by hand.
CREATE TRIGGER rows_append_only BEFORE UPDATE OR DELETE ON {}.sealog_entries
FOR EACH ROW EXECUTE FUNCTION {}.sealog_refuse();

CREATE TRIGGER never_removed BEFORE DELETE OR TRUNCATE ON {}.sealog_chains
FOR EACH STATEMENT EXECUTE FUNCTION {}.sealog_refuse();

CREATE TRIGGER only_grows BEFORE UPDATE ON {}.sealog_chains FOR EACH ROW
WHEN (NEW.size <= OLD.size OR NEW.base_size <> OLD.base_size OR NEW.chain <> OLD.chain OR NEW.origin <> OLD.origin)
EXECUTE FUNCTION {}.sealog_refuse();

CREATE TRIGGER never_removed BEFORE DELETE OR TRUNCATE ON {}.sealog_logs
FOR EACH STATEMENT EXECUTE FUNCTION {}.sealog_refuse();

CREATE TRIGGER only_grows BEFORE UPDATE ON {}.sealog_logs FOR EACH ROW
WHEN (NEW.name <> OLD.name OR NEW.copied <> OLD.copied OR OLD.written IS NULL AND NOT OLD.copied
    OR NOT starts_with(NEW.handovers, OLD.handovers))
EXECUTE FUNCTION {}.sealog_refuse();

-- Postgres cannot turn \u0000 into text, so the view shows U+FFFD in its place.
CREATE FUNCTION {}.sealog_json(canonical text) RETURNS jsonb LANGUAGE sql IMMUTABLE STRICT AS $$
    SELECT replace(replace(canonical, E'\\\\', E'\\u005c'), E'\\u0000', E'\\ufffd')::jsonb
$$;

-- For people. Sealog itself never reads it.
CREATE VIEW {}.sealog_events AS
SELECT c.origin, e.seq, e.recorded,
       j.record ->> 'id'            AS id,
       j.record ->> 'time'          AS time,
       j.record ->> 'action'        AS action,
       j.record ->> 'severity'      AS severity,
       j.record ->> 'outcome'       AS outcome,
       j.actor ->> 'id'             AS actor,
       j.record ->> 'resource_type' AS resource_type,
       j.data ->> 'resource_id'     AS resource_id,
       j.data -> 'details'          AS details
FROM {}.sealog_chains c
JOIN {}.sealog_entries e USING (chain),
LATERAL (SELECT {}.sealog_json(e.record), {}.sealog_json(e.actor), {}.sealog_json(e.data))
    AS j (record, actor, data);
