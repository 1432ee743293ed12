-- Stray rows that change what is read of a chain. The caller defines `chosen`: the rows of
-- sealog_chains to look at, and fills in the braces.
SELECT 'entries-before-start ' || id,
       'the store holds entries before the start of chain number ' || id
FROM chosen c WHERE EXISTS ({entries_before_start})

UNION ALL
SELECT 'hidden-origin ' || id,
       'the origin of chain number ' || id || ' is no longer text, which hides it from its tenant'
FROM chosen WHERE typeof(origin) != 'text'

UNION ALL
-- The keys of such a chain's index are those of another index.
SELECT 'impossible-number ' || id, 'chain number ' || id || ' has a number that no chain is given'
FROM chosen WHERE id NOT BETWEEN 1 AND (1 << 23) - 1

UNION ALL
-- SQL reads such a value as different numbers in different places.
SELECT 'not-a-number ' || id || ' ' || hex(nullif(size, CAST(size AS INTEGER)))
           || ' ' || hex(nullif(base_size, CAST(base_size AS INTEGER))) || ' ' || hex(nullif(run, CAST(run AS INTEGER))),
       'the size, lower edge or run of chain number ' || id || ' is no longer a whole number'
FROM chosen WHERE (typeof(size), typeof(base_size), typeof(ifnull(run, 0))) != ('integer', 'integer', 'integer')

UNION ALL
SELECT 'no-written-log',
       'the store no longer marks the log of its chains as the one that is written'
WHERE EXISTS (SELECT 1 FROM sealog_chains) AND NOT EXISTS (
    SELECT 1 FROM sealog_logs, sealog_chains
    WHERE written = 1 AND substr(origin, 1, length(name) + 1) = name || '/'
) AND NOT EXISTS (SELECT 1 FROM sealog_logs WHERE copied = 1)
