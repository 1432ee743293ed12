-- Applications give only `event`. The other columns say who inserted it, or hold a trigger's record.
CREATE TABLE IF NOT EXISTS {}.sealog_outbox (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    written timestamptz NOT NULL DEFAULT pg_catalog.statement_timestamp(),
    -- Transaction ids repeat after a restore, but not together with the time.
    began timestamptz NOT NULL DEFAULT pg_catalog.transaction_timestamp(),
    xid xid8 NOT NULL DEFAULT pg_catalog.pg_current_xact_id(),
    -- A trigger runs as its function's owner, so current_user would not be the application.
    login_role text NOT NULL DEFAULT session_user,
    set_role text DEFAULT pg_catalog.current_setting('role'),
    context text DEFAULT pg_catalog.current_setting('sealog.context', true),
    tracked text,
    kind text,
    event text,
    old_row text,
    new_row text
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 50000, vacuum_truncate = false);

-- The planner's statistics would keep samples of values, out of an erasure's reach.
ALTER TABLE {}.sealog_outbox ALTER context SET STATISTICS 0, ALTER event SET STATISTICS 0,
    ALTER old_row SET STATISTICS 0, ALTER new_row SET STATISTICS 0;

CREATE TABLE IF NOT EXISTS {}.sealog_tracked (id text PRIMARY KEY, definition text NOT NULL);

CREATE TABLE IF NOT EXISTS {}.sealog_baselines (
    id text PRIMARY KEY,
    definition text NOT NULL,
    salt text NOT NULL,
    entries bigint NOT NULL,
    row_count bigint NOT NULL,
    latest bigint NOT NULL
);
ALTER TABLE {}.sealog_baselines ALTER salt SET STATISTICS 0;

-- Drains take turns by locking its one row.
CREATE TABLE IF NOT EXISTS {}.sealog_outbox_schema (version bigint PRIMARY KEY);
INSERT INTO {}.sealog_outbox_schema VALUES (1) ON CONFLICT DO NOTHING;
