-- From the rows of an edge list to rows of node numbers, in the order of the adjacency arrays.
-- `given` is a row's number as a probability, and `count` is its number as a count.

-- name: none
SELECT 0 AS source, 0 AS target, '' AS tag, 0::DOUBLE AS given, 0::DOUBLE AS count, 0 AS _row LIMIT 0;

-- name: numbers
SELECT min({column}), max({column}), bool_and({column} = floor({column})) FROM {table};

-- name: given
SELECT s.number AS source, t.number AS target, {tag}::VARCHAR AS tag,
       {given}::DOUBLE AS given, {count}::DOUBLE AS count, {row} AS _row
FROM {table} AS e
JOIN numbers AS s ON s.id::{type} = e.{source}::{type}
JOIN numbers AS t ON t.id::{type} = e.{target}::{type}
WHERE s.number <> t.number AND {only};

-- name: sizes
-- The loops, and the arcs that the other rows make. A `mirrored` row makes two.
SELECT count(*) FILTER (source = target),
       count(*) FILTER (source <> target) + count(*) FILTER (source <> target AND {mirrored})
FROM {table};

-- name: stored
SELECT s.number AS source, t.number AS target, {tag}::VARCHAR AS tag,
       {given}::DOUBLE AS given, {count}::DOUBLE AS count, -1 AS _row
FROM {table} AS e
JOIN numbers AS s ON s.old = e.source
JOIN numbers AS t ON t.old = e.target;

-- name: stored_tagged
(SELECT e.* REPLACE (t.tag::VARCHAR AS tag) FROM {edges} AS e JOIN {tags} AS t ON t._number = e.tag);

-- name: without
SELECT * FROM ({rows}) ANTI JOIN ({others}) USING ({keys});

-- name: among
SELECT * FROM ({rows}) SEMI JOIN ({others}) USING ({keys});

-- name: tags
CREATE TEMP TABLE tag_numbers AS
SELECT tag, (row_number() OVER (ORDER BY plain_integer(tag), tag) - 1)::INTEGER AS number
FROM (SELECT DISTINCT tag FROM ({rows}));

-- name: tags_table
SELECT number AS _number, tag::{type} AS tag FROM tag_numbers ORDER BY number;

-- name: pairs
SELECT source, target FROM {table} WHERE source <> target;

-- name: keys
SELECT target::BIGINT << 32 | source AS key FROM ({rows});

-- name: sorted
SELECT target::BIGINT << 32 | source AS key, {columns} FROM ({rows}) {tags} ORDER BY key, {order};

-- name: neighbours
SELECT greatest(source, target)::BIGINT << 32 | least(source, target) AS key FROM ({rows});

-- name: hashes
SELECT md5_number_lower({id}::VARCHAR) FROM {table} ORDER BY number;

-- name: vectors
SELECT node, vector FROM {table} ORDER BY node;
