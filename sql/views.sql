-- What `reachdb sql` and `--where` see: the stored tables, with ids in place of numbers.
-- A stored table NAME is there as _NAME.

-- name: nodes
SELECT * EXCLUDE (_number) FROM _nodes;

-- name: edges
SELECT s.node AS source, t.node AS target, {columns}
FROM _edges AS e
JOIN _nodes AS s ON s._number = e.source
JOIN _nodes AS t ON t._number = e.target
{tags};

-- name: tags
SELECT tag FROM _tags;

-- name: items
SELECT item, cpe, budget, leaning, gamma FROM _items;

-- name: by_node
SELECT r.* REPLACE (n.node AS node) FROM _{name} AS r JOIN _nodes AS n ON n._number = r.node;

-- name: plain
SELECT * FROM _{name};

-- name: retyped
-- Item and tag ids are stored as text, and shown as integers if they all are.
SELECT * REPLACE ({columns}) FROM ({view});

-- name: columns
SELECT table_name, column_name FROM duckdb_columns() WHERE NOT internal ORDER BY table_name, column_index;
