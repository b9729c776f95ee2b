"""`index`: build ahead of time the partitions that queries would build, and keep them."""

import math
import time
from typing import Any, NamedTuple

from reachdb.base.arrays import power_of_two
from reachdb.base.errors import InputError
from reachdb.base.sizes import format_size
from reachdb.index.jobs.waiting import mend_stored
from reachdb.index.rr.identity import CHOOSE, ESTIMATE
from reachdb.index.rr.tally import Scoring
from reachdb.index.sampling.influence import Influence
from reachdb.query.engine.dense import with_sentinels
from reachdb.query.engine.job import Job
from reachdb.query.engine.message import item_layer, items_of
from reachdb.query.engine.request import Request
from reachdb.query.engine.samples import HITS, Layer, Samples, sharing
from reachdb.query.problems.allocate.ads import SHARES, Stream
from reachdb.query.problems.diversify.stories import Stories
from reachdb.query.solver.giant import planes_to_race
from reachdb.store.directory import Store
from reachdb.store.items import stored_items
from reachdb.store.partitions import Part, Planned

_LEAST_SHARE = 1 / 64  # of a cell: `index` builds it for an audience that uses this much
_SMALL, _LARGE = 1 << 10, 1 << 16  # nodes
_FEW_ARCS, _MANY_ARCS = 1 << 18, 1 << 24  # a network outside these takes the room of one at the limit
_ROUNDS = 5
_GIANT = 16  # beside a giant cascade, so many times fewer sets choose than estimate


class _Reserve(NamedTuple):
    """How deep a stream goes, for the sake of audiences that are a small part of it."""

    depth: int
    bytes_an_arc: int  # the most that one role may take


_PLAIN, _ROUND, _AD, _STORY = _Reserve(16, 160), _Reserve(1, 10), _Reserve(64, 5), _Reserve(16, 8)


def prebuild(store: Store, request: Request) -> dict[str, Any]:
    started, job = time.perf_counter(), Job(store, request)
    if request.tags is None and "hops" in request.given:
        raise InputError("--hops applies to the world index: give --tags too.")
    if request.tags is not None and request.model != "ic":
        raise InputError("The world index that --tags builds is for --model ic only.")
    parts: list[Part] = []
    try:
        if request.tags is not None:
            from reachdb.query.worlds.stored import parts_to_index

            parts += _build(job, parts_to_index(job))
        if request.items is not None:
            parts += _build_items(job)
        if request.tags is None and request.items is None:
            parts += _build_plain(job)
            if job.audience.members is None:
                mend_stored(job.partitions, request.random_seed)
    except Planned as plan:
        lines = [f"{each['action']} {each['index']} {each['partition']}" for each in plan.partitions]
        total = format_size(sum(each["bytes"] for each in plan.partitions))
        return {"plan": plan.partitions, "lines": [*lines, f"{total} in all."]}
    distinct = {part.identity: part for part in parts}.values()
    size, built = sum(job.partitions.size(part) or 0 for part in distinct), len(job.partitions.built)
    seconds = time.perf_counter() - started
    mended = len(job.partitions.mended)
    work = f"{built:,} built" + f" and {mended:,} mended" * bool(mended)
    line = f"{len(distinct):,} partitions ({format_size(size)}) are ready; {work} in {seconds:.2f} s."
    counts = {
        "partitions": len(distinct),
        "partitions_built": built,
        "partitions_mended": mended,
        "bytes": size,
    }
    return {**counts, "seconds": seconds, "lines": [line]}


def _build_plain(job: Job) -> list[Part]:
    layer = Layer.of(job, Influence.of_tags(job.network, job.request.model))
    halting = with_sentinels(job, layer.index, None, job.network.node_count)
    if halting.stops and halting.is_stored and (planes := planes_to_race(job, halting)):
        samples = Samples(job, [layer._replace(index=halting)])
        depth = max(_reserved(samples, _PLAIN), samples.depth(samples.first))
        return _build(
            job, planes + _cells(samples, depth / _GIANT, CHOOSE) + _cells(samples, depth, ESTIMATE)
        )
    parts = _build_stream(job, layer._replace(index=halting), _PLAIN)
    if job.network.node_count >= _LARGE and not halting.stops:
        for lane in map(str, range(1, _ROUNDS)):
            samples = Samples(job, [layer._replace(lane=lane)])
            parts += _build(job, _cells(samples, _reserved(samples, _ROUND), CHOOSE, ESTIMATE))
    return parts


def _build_items(job: Job) -> list[Part]:
    items = items_of(job, job.request.items) if stored_items(job.network) else Stories.of(job).items
    layers, parts = [item_layer(job, item) for item in items], []
    for alike in sharing(layers).values():
        parts += _build_stream(job, layers[alike[0]], _AD if items[alike[0]].leaning is None else _STORY)
        if any(items[at].budget is not None for at in alike):
            stream = Stream.of(job, layers, alike)
            for role in SHARES:
                depth = stream.samples.depth(stream.count(role))
                least = _reserved(stream.samples, _AD) * SHARES[role]
                parts += _build(job, _cells(stream.samples, max(depth, least), role))
    return parts


def _build_stream(job: Job, layer: Layer, reserve: _Reserve) -> list[Part]:
    """Deep enough for a single seed, which needs the most samples, and for the reserve."""
    samples, wanted = Samples(job, [layer]), HITS / job.request.epsilon**2
    count, least = samples.first, _reserved(samples, reserve)
    while True:
        parts = _build(job, _cells(samples, max(least, samples.depth(count)), CHOOSE, ESTIMATE))
        if least >= samples.depth(samples.ample) or count >= samples.ample:
            return parts
        samples.require(count, CHOOSE)
        if (hits := samples.tally(layer, CHOOSE).leaders(1, Scoring()).scores.max(initial=1)) >= wanted:
            return parts
        count = min(samples.ample, count * 2 ** math.ceil(math.log2(wanted / hits)))


def _reserved(samples: Samples, reserve: _Reserve) -> float:
    network, (shape,) = samples.job.network, samples.shapes.values()
    if network.node_count < _SMALL or samples.job.audience.members is not None:
        return 0.0
    arcs, deepest = min(max(network.arc_count, _FEW_ARCS), _MANY_ARCS), reserve.depth
    if network.node_count < _LARGE:  # a part of it needs as many samples as a part of a large one
        deepest = power_of_two(reserve.depth * samples.first / network.node_count)
    room = reserve.bytes_an_arc * arcs / (3 * shape.entries + 8 * shape.filled)
    return min(deepest, 2.0 ** math.floor(math.log2(room / network.node_count)))


def _cells(samples: Samples, depth: float, *roles: str) -> list[Part]:
    """With the pilot, which gives the cells their sizes."""
    layer = samples.layers[0]
    if not layer.index.is_stored:
        return []
    streams = [samples.stream(layer, role) for role in roles]
    size = sum(stream.grid.load for stream in streams if stream.grid) * depth * samples.roots.size
    samples.job.partitions.check_disk(size, partly_stored=True)  # before so many cells are listed
    cells = [part for stream in streams for part in stream.cells(depth, _LEAST_SHARE)]
    return [layer.index.pilot(samples.job.network), *cells]


def _build(job: Job, parts: list[Part]) -> list[Part]:
    request = job.request
    if request.explain or (request.scheduler is None and request.client is None):
        job.partitions.require(parts, on_disk=True)
    else:
        from reachdb.index.jobs.cluster import build_on_cluster

        build_on_cluster(job.partitions, parts, request.client or request.scheduler)
    return parts
