-- From a log of actions to follows on edges, or to the arrays that probabilities are learned from.

-- name: links
CREATE TEMP TABLE links AS SELECT DISTINCT source, target FROM ({rows});

-- name: log
-- The stored actions, with a tag and a number for a time whatever they came with.
CREATE TEMP VIEW log AS SELECT node, item, {tag} AS tag, {time} AS time FROM {actions};

-- name: typical_time
SELECT quantile_disc(time, 0.5) FROM log;

-- name: counts
-- For each arc and tag, the items on which the target first acted later than the source first did, within the window.
--
-- Each arc walks the log of its less active end, and looks each entry up in the other end's. So the work
-- is the sum over arcs of the shorter log, however prolific one user is, and pairs of users who merely
-- share a popular item are never formed. The planner must therefore keep the joins as they are written.
CREATE TEMP TABLE topics AS SELECT DISTINCT item, tag FROM log;

CREATE TEMP TABLE firsts AS
SELECT node, topics.rowid AS topic, min(time) AS time FROM log JOIN topics USING (item, tag) GROUP BY ALL;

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
WHERE if(forward, near.time < far.time, far.time < near.time) AND abs(far.time - near.time) <= {window}
GROUP BY source, target, tag;

RESET disabled_optimizers;
DROP TABLE walks;
DROP TABLE firsts;
DROP TABLE topics;

-- name: unfollowed
SELECT count(*) FROM links ANTI JOIN followed USING (source, target);

-- name: appended
SELECT {keys}, min(time) AS time FROM (({stored}) UNION ALL BY NAME ({given})) GROUP BY ALL;

-- name: linked
SELECT number FROM numbers
WHERE number IN (SELECT source FROM links UNION SELECT target FROM links)
ORDER BY id::VARCHAR;

-- name: topics
-- Tags are in the order of the tags table. Items are dealt into folds in an order that says nothing about them.
CREATE TEMP TABLE log_tags AS
SELECT tag, (row_number() OVER (ORDER BY plain_integer(tag), tag) - 1)::INTEGER AS number
FROM (SELECT DISTINCT tag FROM log);

CREATE TEMP TABLE topics AS
SELECT item, tag, number,
       (row_number() OVER (ORDER BY number, item) - 1)::INTEGER AS topic,
       ((dense_rank() OVER (ORDER BY md5_number_lower(item), item) - 1) % {folds})::INTEGER AS fold
FROM (SELECT DISTINCT item, tag FROM log) JOIN log_tags USING (tag);

-- name: by_topic
SELECT number, fold FROM topics ORDER BY topic;

-- name: entries
SELECT node, topic, time FROM log JOIN topics USING (item, tag);

-- name: used_tags
SELECT tag FROM log_tags SEMI JOIN used_tags USING (number);
