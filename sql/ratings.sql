-- Rating histories, for edges by Jaccard similarity.

-- name: stored
(SELECT n.node, item FROM {ratings} AS r JOIN {nodes} AS n ON n._number = r.node);

-- name: number
CREATE TEMP TABLE raters AS SELECT DISTINCT node FROM {ratings};
CREATE TEMP TABLE rated AS SELECT DISTINCT item FROM {ratings};

-- name: histories
SELECT DISTINCT raters.rowid << 32 | rated.rowid AS key
FROM {ratings} JOIN raters USING (node) JOIN rated USING (item);

-- name: edges
CREATE TEMP TABLE similar_raters AS
SELECT s.node AS source, t.node AS target
FROM similar_pairs JOIN raters AS s ON s.rowid = key >> 32 JOIN raters AS t ON t.rowid = key & 4294967295;
