"""`block`: the nodes and arcs whose removal prevents the most reach (Sun, Chen, Yu and Chen, 2023).

Under LT each node listens to at most one in-neighbour, so a target is reached along a single path, and
blocking any node or arc on it saves the target. A sample is that path. That makes the reach prevented a
coverage function, which under IC it is not: `independent.py` searches for that model.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array
from reachdb.base.errors import InputError
from reachdb.base.options import NAME, NAMES, Kind
from reachdb.index.sampling.cascades import Cascades, Wave
from reachdb.index.sampling.influence import Influence
from reachdb.query.engine.job import Job
from reachdb.query.engine.message import message_of
from reachdb.query.engine.pool import Pool
from reachdb.query.engine.replay import Replay, field_of
from reachdb.query.engine.result import Estimate, Result
from reachdb.query.problems.block.independent import block_independently
from reachdb.query.problems.block.walks import walk_samples
from reachdb.query.solver.certify import certify
from reachdb.query.solver.choose import Problem
from reachdb.query.solver.limits import Limits
from reachdb.store.arrayfile import arrow_view


def solve(job: Job) -> Result:
    request = job.request
    if not request.max_nodes + request.max_edges:
        raise InputError("block needs --max-nodes or --max-edges of at least 1.")
    if request.model == "ic" and request.method not in ("default", "greedy"):
        raise InputError(
            f"--method {request.method} needs --model lt. Under ic there are default and greedy."
        )
    room = np.minimum([request.max_nodes, request.max_edges], [job.network.node_count, job.network.arc_count])
    influence = message_of(job).influence  # sources are active already, so clicks do not apply
    search = _block_paths if request.model == "lt" else block_independently
    elements, gains, result = search(job, influence, job.nodes("sources"), room)
    result.table = _blocked(job, influence, elements, gains)
    rows = result.table.to_pylist()
    result.fields = {
        "blocked_nodes": [row["node"] for row in rows if row["node"] is not None],
        "blocked_edges": [[row["source"], row["target"]] for row in rows if row["node"] is None],
    }
    if len(rows) < room.sum():
        result.notes.append("Blocking more than this would prevent nothing more in the samples.")
    return result


def _block_paths(job: Job, influence: Influence, sources: Array, room: Array) -> tuple[Array, Array, Result]:
    def limits(pool: Pool) -> Limits:
        return Limits.nested([(pool.nodes >= job.network.node_count, room)])

    if not (samples := walk_samples(job, influence, sources)):
        job.partitions.require([])
        return np.empty(0, int), np.empty(0), Result(Estimate(0, 0, 0), 0, 1.0)
    found = certify(Problem(samples, int(room.sum()), limits, eligible=job.allowed, drops_idle=True))
    estimate, gains, count, _ = found.measured
    return found.nodes, gains, Result(estimate, count, found.ratio, notes=found.notes)


def replay(job: Job, answer: Mapping[str, Any]) -> Replay:
    influence, nodes = message_of(job).influence, job.network.nodes
    arcs, sources = influence.arcs(job.network), job.nodes("sources")
    if not answer.keys() & {"blocked_nodes", "blocked_edges"}:
        raise InputError('The answer has no "blocked_nodes" or "blocked_edges" to simulate.')
    answer = {"blocked_nodes": [], "blocked_edges": [], **answer}
    blocked = nodes.numbers(field_of(answer, "blocked_nodes", NAMES))
    ends = nodes.numbers(field_of(answer, "blocked_edges", Kind("", _ends))).reshape(-1, 2)
    for source, target in ends:
        if source not in arcs.ends[slice(*arcs.offsets[target : target + 2])]:
            raise InputError(f"There is no edge from {nodes[source]!r} to {nodes[target]!r} to block.")
    inward = [(arcs.ends[slice(*arcs.offsets[node : node + 2])], node) for node in blocked]
    cut = np.concatenate(
        [ends, *(np.column_stack([tails, np.full(len(tails), node)]) for tails, node in inward)]
    )
    after = Wave(influence, np.setdiff1d(sources, blocked), cut=cut)

    def score(cascades: list[Cascades]) -> list[Array]:
        return [cascades[0].totals(job.roots) - cascades[1].totals(job.roots)]

    most = float(job.worth.sum())
    return Replay([Wave(influence, sources), after], score, [(0, most)], coupled=True)


def _ends(edges: Any) -> list[str]:
    if not isinstance(edges, list | tuple) or any(
        not isinstance(edge, list | tuple) or len(edge) != 2 for edge in edges
    ):
        raise ValueError("a list of [source, target]")
    return [NAME.convert(end) for edge in edges for end in edge]


def _blocked(job: Job, influence: Influence, elements: Array, gains: Array) -> pa.Table:
    """Elements below the node count are nodes; the others are arcs."""
    has_arcs = (elements >= job.network.node_count).any()
    arcs = influence.arcs(job.network) if has_arcs else job.network.incoming()
    places = elements.astype(np.int64) - job.network.node_count
    is_node, places = places < 0, np.maximum(places, 0)

    def ids(numbers: Array, missing: Array) -> pa.Array:
        return job.network.nodes.take(np.where(missing, 0, numbers), missing)

    columns = {
        "node": ids(elements, ~is_node),
        "source": ids(arcs.ends[places], is_node),
        "target": ids(np.searchsorted(arcs.offsets, places, side="right") - 1, is_node),
        "gain": arrow_view(gains),
    }
    return pa.table(columns)
