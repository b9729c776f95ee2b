-- The items: those that the items table lists, and those that only a topic mix or a click names.

-- name: stored
SELECT item::VARCHAR AS item, cpe, budget, leaning, gamma FROM {table} WHERE _listed;

-- name: none
SELECT '' AS item, 0::DOUBLE AS cpe, 0::DOUBLE AS budget, 0::DOUBLE AS leaning, 0::DOUBLE AS gamma LIMIT 0;

-- name: changed
-- `cells` takes each column from the given row if it has the column, else from the stored one.
SELECT item, {cells}
FROM ({rows}) AS stored FULL JOIN (SELECT * REPLACE (item::VARCHAR AS item) FROM {table}) AS given USING (item);

-- name: members
CREATE TEMP TABLE item_members AS
SELECT item, cpe, budget, leaning, gamma, listed.item IS NOT NULL AS _listed
FROM ({listed}) AS listed FULL JOIN (SELECT DISTINCT item FROM ({named}) WHERE item IS NOT NULL) USING (item);

-- name: table
SELECT (row_number() OVER (ORDER BY plain_integer(m.item), m.item) - 1)::INTEGER AS _number,
       m.* REPLACE (m.item::{type} AS item)
FROM item_members AS m
ORDER BY _number;

-- name: unknown_tags
SELECT count(*) OVER (), {owner}, tag::VARCHAR
FROM {table}
WHERE tag IS NOT NULL AND tag::VARCHAR NOT IN (SELECT tag::VARCHAR FROM {tags})
ORDER BY 2, 3
LIMIT 1;

-- name: weightless
SELECT min(item) FROM (SELECT item FROM {table} GROUP BY item HAVING max(weight) = 0);
