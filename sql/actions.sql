-- Tag counts on edges, from a log of actions.

-- name: links
CREATE TEMP TABLE links AS SELECT DISTINCT source, target FROM ({rows});

-- name: counts
-- For each arc and tag, the items on which the target first acted later than the source first did.
--
-- Each arc walks the log of its less active end, and looks each entry up in the other end's. So the work
-- is the sum over arcs of the shorter log, however prolific one user is, and pairs of users who merely
-- share a popular item are never formed. The planner must therefore keep the joins as they are written.
CREATE TEMP TABLE topics AS SELECT DISTINCT item, tag FROM {actions};

CREATE TEMP TABLE firsts AS
SELECT node, topics.rowid AS topic, min(time) AS time FROM {actions} JOIN topics USING (item, tag) GROUP BY ALL;

CREATE TEMP TABLE walks AS
WITH activity AS (SELECT node, count(*) AS entries FROM firsts GROUP BY node)
SELECT source, target, s.entries <= t.entries AS forward,
       if(forward, source, target) AS walked, if(forward, target, source) AS probed
FROM links JOIN activity AS s ON s.node = source JOIN activity AS t ON t.node = target;

SET disabled_optimizers = 'join_order,build_side_probe_side';

CREATE TEMP TABLE followed AS
SELECT source, target, tag, NULL::DOUBLE AS given, count(*)::DOUBLE AS count, -1 AS _row
FROM walks
JOIN firsts AS near ON near.node = walked
JOIN firsts AS far ON far.node = probed AND far.topic = near.topic
JOIN topics ON topics.rowid = near.topic
WHERE if(forward, near.time < far.time, far.time < near.time)
GROUP BY source, target, tag;

RESET disabled_optimizers;
DROP TABLE walks;
DROP TABLE firsts;

-- name: unfollowed
SELECT count(*) FROM links ANTI JOIN followed USING (source, target);

-- name: appended
SELECT node, item, tag, min(time) AS time FROM (({stored}) UNION ALL BY NAME ({given})) GROUP BY ALL;
