-- Steps that every keyed table shares: repeats, unknown nodes, appending and removing.

-- name: distinct
SELECT count(*) FROM (SELECT DISTINCT {columns} FROM {table});

-- name: conflict
-- The first key whose rows differ in `column`, and two of its values.
SELECT {keys}, min({column}), if(count({column}) = count(*), max({column}), NULL)
FROM {table}
GROUP BY {keys}
HAVING count({column}) > 0 AND (min({column}) <> max({column}) OR count({column}) < count(*))
ORDER BY min(rowid)
LIMIT 1;

-- name: merged
CREATE TEMP TABLE {name} AS SELECT {keys}, {values} FROM {table} GROUP BY {keys} ORDER BY min(rowid);

-- name: numbered
SELECT number AS node, {columns} FROM {table} AS given JOIN numbers ON id = {node};

-- name: strangers
SELECT count(*), arg_min(node, _row)::VARCHAR
FROM (SELECT node, rowid AS _row FROM {table}) AS given ANTI JOIN numbers ON id = {node};

-- name: renumbered
SELECT stored.* REPLACE (number AS node) FROM {table} AS stored JOIN numbers ON old = stored.node;

-- name: without
SELECT kept.* FROM ({rows}) AS kept ANTI JOIN ({others}) AS other ON {same};

-- name: vector_lengths
SELECT min(len(vector)), max(len(vector)), count(bias) > 0 FROM {table};
