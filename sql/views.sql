-- What `reachdb sql` and `--where` see: the stored tables, with ids in place of numbers.
-- The tables themselves are in the schema `stored`.

-- name: nodes
SELECT * EXCLUDE (_number) FROM stored.nodes;

-- name: edges
SELECT s.node AS source, t.node AS target, {columns}
FROM stored.edges AS e
JOIN stored.nodes AS s ON s._number = e.source
JOIN stored.nodes AS t ON t._number = e.target
{tags};

-- name: tags
SELECT tag FROM stored.tags;

-- name: items
SELECT item, cpe, budget, leaning, gamma FROM stored.items;

-- name: by_node
SELECT r.* REPLACE (n.node AS node) FROM stored.{name} AS r JOIN stored.nodes AS n ON n._number = r.node;

-- name: plain
SELECT * FROM stored.{name};

-- name: retyped
-- Item and tag ids are stored as text, and shown as integers if they all are.
SELECT * REPLACE ({columns}) FROM ({view});

-- name: columns
SELECT column_name FROM duckdb_columns() WHERE schema_name = 'main' AND NOT internal ORDER BY table_name, column_index;
