-- Ids are names. These macros make their order and their matching independent of the type that a file gave them.

-- name: macros
-- The 64-bit integer that is written exactly as the id, or NULL. Such ids sort first, by value.
CREATE TEMP MACRO plain_integer(id) AS
    CASE WHEN try_cast(id AS BIGINT)::VARCHAR = id::VARCHAR THEN try_cast(id AS BIGINT) END;

-- The same, also for a whole number that a program wrote as a float.
CREATE TEMP MACRO whole_number(id) AS plain_integer(regexp_replace(id::VARCHAR, '\.0+$', ''));

-- name: all_integers
SELECT coalesce(bool_and(plain_integer({column}) IS NOT NULL), false) FROM {table};
