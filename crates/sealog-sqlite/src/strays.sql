-- Each chain number that has entries, found with one seek for each.
WITH RECURSIVE used(chain) AS (
    SELECT min(key) >> 40 FROM sealog_entries
    UNION
    SELECT (SELECT min(key) >> 40 FROM sealog_entries WHERE key >= (used.chain + 1) << 40)
    FROM used WHERE chain < (1 << 23) - 1
)
SELECT 'unlisted-chain ' || chain,
       'the store holds entries of a chain that it no longer lists (number ' || chain || ')'
FROM used WHERE chain IS NOT NULL AND chain NOT IN (SELECT id FROM sealog_chains)

UNION ALL
SELECT 'entries-before-start ' || id,
       'the store holds entries before the start of chain number ' || id
FROM sealog_chains c
WHERE EXISTS (SELECT 1 FROM sealog_entries WHERE key BETWEEN c.id << 40 AND (c.id << 40) + base_size)

UNION ALL
SELECT 'hidden-origin ' || id,
       'the origin of chain number ' || id || ' is no longer text, which hides it from its tenant'
FROM sealog_chains WHERE typeof(origin) != 'text'

UNION ALL
SELECT 'no-written-log',
       'the store no longer marks the log of its chains as the one that is written'
WHERE EXISTS (SELECT 1 FROM sealog_chains) AND NOT EXISTS (
    SELECT 1 FROM sealog_logs, sealog_chains
    WHERE written = 1 AND substr(origin, 1, length(name) + 1) = name || '/'
) AND NOT EXISTS (SELECT 1 FROM sealog_logs WHERE copied = 1)

UNION ALL
SELECT 'corrupt-chains',
       'the store''s list of chains is corrupt'
FROM pragma_integrity_check('sealog_chains') WHERE integrity_check != 'ok'

UNION ALL
SELECT 'corrupt-logs',
       'the store''s list of logs is corrupt'
FROM pragma_integrity_check('sealog_logs') WHERE integrity_check != 'ok'
