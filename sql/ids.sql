-- Ids are names. Their order and their matching do not depend on the type that a file gave them.

-- name: macros
-- The 64-bit integer that is written exactly as the id, or NULL. Such ids sort first, by value.
CREATE TEMP MACRO plain_integer(id) AS
    CASE WHEN try_cast(id AS BIGINT)::VARCHAR = id::VARCHAR THEN try_cast(id AS BIGINT) END;

-- name: all_integers
SELECT coalesce(bool_and(plain_integer({column}) IS NOT NULL), false) FROM {table};
