-- Ids are names. Their order and their matching do not depend on the type that a file gave them.

-- name: macros
-- The 64-bit integer that is written exactly as the id, or NULL. Such ids sort first, by value.
CREATE TEMP MACRO plain_integer(id) AS
    CASE WHEN try_cast(id AS BIGINT)::VARCHAR = id::VARCHAR THEN try_cast(id AS BIGINT) END;

-- name: all_integers
SELECT coalesce(bool_and(plain_integer({column}) IS NOT NULL), false) FROM {table};

-- name: spelling
-- What is left of an id without its case, a last full stop, and how its characters are typeset.
rtrim(lower(CASE WHEN strlen(id) = length(id) THEN id ELSE
    translate(regexp_replace(nfc_normalize(id), '\p{{Cf}}', '', 'g'), {typeset}, {typed})
END), '.');

-- name: twins
-- One set of ids that have the same spelling.
WITH plain AS NOT MATERIALIZED (SELECT id, {spelling} AS spelling FROM ({ids}))
SELECT id FROM plain
WHERE spelling = (SELECT min(spelling) FROM (SELECT spelling FROM plain GROUP BY spelling HAVING count(*) > 1))
ORDER BY id LIMIT 2;
