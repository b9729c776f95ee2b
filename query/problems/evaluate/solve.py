"""`evaluate`: an answer's value by forward simulation, under the request that it answered."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa

from reachdb.base.errors import InputError
from reachdb.base.options import validated
from reachdb.query import catalog
from reachdb.query.declaration import WHAT_IF, Query
from reachdb.query.engine.job import Job
from reachdb.query.engine.replay import simulate
from reachdb.query.engine.request import Request
from reachdb.query.engine.result import Result
from reachdb.query.followups.by import in_runs
from reachdb.query.followups.groups import Groups
from reachdb.store.arrayfile import arrow_view

# Names of both an option and a part of an answer.
_ALSO_FIELDS = ("seeds", "tags", "neutral", "samples", "why")


def evaluated(job: Job) -> tuple[Query, Job]:
    """The query that gave the answer, and its job, with this request's options over its own."""
    request, answer = job.request, job.request.answer or {}
    query = catalog.find(answer["query"])
    if query.name == "evaluate":
        raise InputError("That answer is itself an evaluation. Give the answer that it evaluated.")
    asked = answer.get("request") or {}
    if not isinstance(asked, Mapping):
        raise InputError('The answer\'s "request" must be an object.')
    options = {name: answer[name] for name in query.options if name in answer and name not in _ALSO_FIELDS}
    options |= {name: value for name, value in asked.items() if name != "query"}
    original = query.request(validated(Request, query.name, options, query.options))
    own = {name: getattr(request, name) for name in ("delta", "random_seed", "threads", "memory", "by")}
    own |= {name: value for name in ("weight", *WHAT_IF) if (value := getattr(request, name)) is not None}
    if request.targets is not None or request.where is not None:
        own |= {"targets": request.targets, "where": request.where}
    return query, Job(job.store, replace(original, given=frozenset(), **own), job.network)


def solve(job: Job) -> Result:
    request, answer = job.request, job.request.answer or {}
    query, job = evaluated(job)
    if request.show and not request.per_node:
        raise InputError("evaluate names nodes only with --per-node, so --show needs that too.")
    groups = Groups.of(job, "by") if request.by else None

    replay = query.code().replay(job, answer)
    result, chances = simulate(job, replay, request.runs, chances=request.per_node or groups is not None)
    if chances is not None and groups is not None:
        result.table = result.fields["reach_by"] = groups.table(in_runs(job, groups, chances, result.samples))
    if chances is not None and request.per_node:
        nodes = job.audience.nodes()
        nodes = nodes[np.argsort(-chances[nodes], kind="stable")]
        table = pa.table({"node": job.network.nodes.take(nodes), "chance": arrow_view(chances[nodes])})
        result.table = result.fields["reach_per_node"] = table
    return result
