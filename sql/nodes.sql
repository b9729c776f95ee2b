-- The set of nodes. A node is `linked` if the edges named it, and `listed` if the nodes table did.

-- name: stored
SELECT node, _number AS old, linked AS endpoint, linked AND {linked} AS linked, listed AND {listed} AS listed
FROM {nodes} POSITIONAL JOIN {origins};

-- name: endpoints
SELECT source AS node FROM {table} UNION SELECT target FROM {table};

-- name: named
SELECT node, -1 AS old, {endpoint} AS endpoint, {linked} AS linked, NOT {linked} AS listed FROM {table};

-- name: retyped
SELECT * REPLACE (node::{type} AS node) FROM ({named});

-- name: members
-- In the order in which new nodes are numbered.
SELECT node AS id, max(old) AS old, bool_or(linked) AS linked, bool_or(listed) AS listed
FROM ({named})
GROUP BY node
HAVING bool_or(linked OR listed) AND node NOT IN ({removed})
ORDER BY bool_or(endpoint AND linked) DESC, {order};

-- name: numbers
CREATE OR REPLACE TEMP TABLE numbers AS SELECT id, old, number FROM numbered;

-- name: ids
SELECT number AS _number, id::{type} AS node FROM numbers ORDER BY number;

-- name: layer
SELECT {layer} AS layer, node::{type} AS id, {columns} FROM {table};

-- name: table
-- Each cell comes from the last layer that has both its node and its column.
SELECT number AS _number, id::{type} AS node, {columns}
FROM numbers LEFT JOIN (SELECT id, {cells} FROM ({layers}) GROUP BY id) USING (id)
ORDER BY number;

-- name: among
SELECT text FROM unnest(?::VARCHAR[]) AS given(text)
SEMI JOIN ({linked}) AS linked ON linked.id = try_cast(text AS {type})
WHERE try_cast(text AS {type})::VARCHAR = text;
