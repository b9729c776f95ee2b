"""`index`: build ahead of time the partitions that queries would build, and keep them."""

import math
import time
from typing import Any

import numpy as np

from reachdb.base.errors import InputError
from reachdb.base.sizes import format_size
from reachdb.index.rr.identity import CHOOSE
from reachdb.index.sampling.influence import Influence
from reachdb.query.engine.dense import with_sentinels
from reachdb.query.engine.job import Job
from reachdb.query.engine.message import item_layer, items_of
from reachdb.query.engine.request import Request
from reachdb.query.engine.samples import HITS, Layer, Samples
from reachdb.query.problems.allocate.ads import ad_parts
from reachdb.query.problems.diversify.stories import story_parts
from reachdb.store.directory import Store
from reachdb.store.items import stored_items
from reachdb.store.partitions import Part, Planned


def prebuild(store: Store, request: Request) -> dict[str, Any]:
    started, job = time.perf_counter(), Job(store, request)
    if request.tags is None and request.hops != Request.hops:
        raise InputError("--hops applies to the world index: give --tags too.")
    if request.tags is not None and request.model != "ic":
        raise InputError("The world index that --tags builds is for --model ic only.")
    parts: list[Part] = []
    try:
        if request.tags is not None:
            from reachdb.query.worlds.stored import parts_to_index

            parts += _build(job, parts_to_index(job))
        if request.items is not None and (of_stories := story_parts(job)):
            parts += _build(job, of_stories)
        if request.items is not None and stored_items(job.network):
            items = items_of(job, request.items)
            parts += _build_samples(job, Samples(job, [item_layer(job, item) for item in items]))
            parts += _build(job, ad_parts(job, items))
        if request.tags is None and request.items is None:
            layer = Layer.of(job, Influence.of_tags(job.network, request.model))
            halting = with_sentinels(layer.index, job.partitions, None, job.network.node_count)
            parts += _build_samples(job, Samples(job, [layer._replace(index=halting)]))
    except Planned as plan:
        lines = [f"{each['action']} {each['index']} {each['partition']}" for each in plan.partitions]
        total = format_size(sum(each["bytes"] for each in plan.partitions))
        return {"plan": plan.partitions, "lines": [*lines, f"{total} in all."]}
    distinct = {part.identity: part for part in parts}.values()
    size, built = sum(job.partitions.size(part) or 0 for part in distinct), len(job.partitions.built)
    seconds = time.perf_counter() - started
    line = (
        f"{len(distinct):,} partitions ({format_size(size)}) are ready; {built:,} built in {seconds:.2f} s."
    )
    counts = {"partitions": len(distinct), "partitions_built": built, "bytes": size}
    return {**counts, "seconds": seconds, "lines": [line]}


def _build_samples(job: Job, samples: Samples) -> list[Part]:
    """Enough samples for a single seed, which needs the most."""
    count, wanted = samples.first, HITS / job.request.epsilon**2
    while True:
        parts = _build(job, samples.parts(count) + [layer.index.pilot for layer in samples.layers])
        hits = min(_longest_list(samples, layer, count) for layer in samples.layers)
        if hits >= wanted or count >= samples.ample:
            return parts
        count = min(samples.ample, count * 2 ** math.ceil(math.log2(wanted / max(hits, 1))))


def _longest_list(samples: Samples, layer: Layer, count: int) -> int:
    nodes = samples.leaders(layer, count, 1)[0]
    return int(np.diff(samples.lists(layer, CHOOSE, count, nodes).offsets).max(initial=0))


def _build(job: Job, parts: list[Part]) -> list[Part]:
    request = job.request
    if request.explain or (request.scheduler is None and request.client is None):
        job.partitions.require(parts, on_disk=True)
    else:
        from reachdb.index.jobs.cluster import build_on_cluster

        build_on_cluster(job.partitions, parts, request.client or request.scheduler)
    return parts
