"""`spread`: how many targets the given seeds reach."""

from reachdb.query.engine.job import Job
from reachdb.query.engine.message import message_layer
from reachdb.query.engine.reach import reach_in_layer
from reachdb.query.engine.replay import replay_reach
from reachdb.query.engine.result import Result

replay = replay_reach


def solve(job: Job) -> Result:
    return reach_in_layer(job, message_layer(job), job.nodes("seeds"), job.request.delta)
