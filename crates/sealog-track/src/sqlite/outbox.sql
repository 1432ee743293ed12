-- Applications give only `event`. The other columns hold a trigger's record, or the context.
CREATE TABLE IF NOT EXISTS sealog_outbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    written INTEGER DEFAULT ({now}),
    transaction_id TEXT,
    context TEXT,
    tracked TEXT,
    kind TEXT,
    event TEXT,
    cells INTEGER,
    last_cell INTEGER
);

-- A column without a type keeps each value exactly as it was given.
CREATE TABLE IF NOT EXISTS sealog_outbox_cells (id INTEGER PRIMARY KEY, value);

CREATE TABLE IF NOT EXISTS sealog_tracked (id TEXT PRIMARY KEY, definition TEXT NOT NULL);

CREATE TABLE IF NOT EXISTS sealog_baselines (
    id TEXT PRIMARY KEY,
    definition TEXT NOT NULL,
    salt TEXT NOT NULL,
    entries INTEGER NOT NULL,
    row_count INTEGER NOT NULL,
    latest INTEGER NOT NULL
);

CREATE TABLE IF NOT EXISTS sealog_outbox_schema (version INTEGER PRIMARY KEY);
INSERT INTO sealog_outbox_schema SELECT 1 WHERE NOT EXISTS (SELECT 1 FROM sealog_outbox_schema);

-- A transaction inserts its context, makes its changes, and deletes the context. Only the deletion
-- gives the context to the changes, so a row that is left behind puts no name to anyone else's work.
-- Where foreign keys are on, a transaction that leaves one cannot commit: no version is 0.
CREATE TABLE IF NOT EXISTS sealog_context (
    context TEXT,
    after_id INTEGER,
    unfinished INTEGER DEFAULT 0 REFERENCES sealog_outbox_schema DEFERRABLE INITIALLY DEFERRED
);

CREATE TRIGGER IF NOT EXISTS sealog_context_begins AFTER INSERT ON sealog_context BEGIN
    UPDATE sealog_context SET after_id = CASE WHEN rowid = NEW.rowid
        THEN (SELECT ifnull(max(id), 0) FROM sealog_outbox) END;
END;

CREATE TRIGGER IF NOT EXISTS sealog_context_ends AFTER DELETE ON sealog_context BEGIN
    UPDATE sealog_outbox
    SET context = ifnull(context, OLD.context), transaction_id = (SELECT lower(hex(randomblob(12))))
    WHERE id > OLD.after_id;
END;
