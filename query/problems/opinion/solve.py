"""`opinion`: the seeds that reach the most people who like an item, less those who dislike it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.errors import InputError
from reachdb.base.options import NAMES
from reachdb.index.sampling.cascades import Cascades, Wave
from reachdb.index.sampling.roots import Roots
from reachdb.query.engine.job import Job
from reachdb.query.engine.message import item_layer, item_message
from reachdb.query.engine.reach import reach_in_layer
from reachdb.query.engine.replay import Replay, Tally, field_of
from reachdb.query.engine.result import Estimate, Result
from reachdb.query.problems.opinion.baselines import baseline_seeds
from reachdb.query.problems.opinion.opinions import opinions_of
from reachdb.query.problems.opinion.reach import SignedSamples
from reachdb.query.problems.opinion.sandwich import Found, optimum_bound, sandwich
from reachdb.query.solver.certify import bound_delta
from reachdb.query.solver.choices import seeds_table
from reachdb.store.items import Item, stored_items

_CAMPS = {"positive": 1, "neutral": 0, "negative": -1}
_FEW_CANDIDATES = 64
_NARROWEST, _WIDTH_PER_SEED = 512, 24
_ROUNDING = 1 - 1e-6  # weights are float32


def solve(job: Job) -> Result:
    request, opinions = job.request, opinions_of(job.network, job.request)
    k, among_targets = min(request.k or 0, job.network.node_count), opinions[job.roots.nodes]
    included = job.included
    if among_targets.max() <= 0 and not len(included):
        job.partitions.require([])  # ends an explanation
        return _no_seeds(job, 0, 1.0, f"Nobody in the audience likes {request.item!r}, so no seed can help.")
    if not among_targets.any():
        job.partitions.require([])
        return _indifferent(job)
    signed = SignedSamples(job, item_layer(job, _item(job))._replace(price=1.0), opinions, k)
    samples = signed.samples
    if request.method in ("default", "sandwich"):
        seeds, found = _choose(signed, k, polish=request.method == "default")
        optimum = optimum_bound(found, bound_delta(samples, signed.count)) * samples.scale(signed.count)
    else:
        seeds, optimum = baseline_seeds(job, signed, job.worth * opinions, k - len(included)), None
    seeds = np.concatenate([included, seeds])
    if not len(seeds):
        why = f"No seed was found that reaches more people who like {request.item!r} than who dislike it."
        return _no_seeds(job, signed.count, None, why)

    reach = signed.measure(seeds, request.delta * 3 / 4)
    table = seeds_table(job, seeds, reach.gains)
    fields = {"positive": reach.positive, "neutral": signed.neutral(seeds), "negative": reach.negative}
    ratio = None if optimum is None or reach.estimate.low <= 0 else min(1.0, reach.estimate.low / optimum)
    fewer = f"Fewer seeds than the {request.k} allowed: no other would raise the net opinion."
    notes = [fewer] if len(seeds) < (request.k or 0) and optimum is not None else []
    return Result(
        reach.estimate, signed.estimate_count, ratio, {"seeds": table["node"], **fields}, table, notes
    )


def replay(job: Job, answer: Mapping[str, Any]) -> Replay:
    if job.request.item is None:
        raise InputError('The answer\'s "request" names no item.')
    opinions, message = opinions_of(job.network, job.request), item_message(job, _item(job))
    seeds = job.network.nodes.numbers(field_of(answer, "seeds", NAMES))
    members = (np.flatnonzero(opinions == camp) for camp in _CAMPS.values())
    camps = [Roots.of(job.network.node_count, nodes, job.worth[nodes]) for nodes in members]
    sizes = [camp.total for camp in camps]

    def score(cascades: list[Cascades]) -> list[Array]:
        positive, neutral, negative = map(cascades[0].totals, camps)
        return [positive - negative, positive, neutral, negative]

    def summarize(tallies: list[Tally]) -> Result:
        net, *parts = tallies
        fields = {name: part.estimate.value for name, part in zip(_CAMPS, parts, strict=True)}
        return Result(net.estimate, 0, fields={**fields, "standard_error": net.standard_error})

    ranges = [(-sizes[2], sizes[0]), *((0.0, size) for size in sizes)]
    return Replay([Wave(message.influence, seeds, message.accept)], score, ranges, summarize)


def _item(job: Job) -> Item:
    """An item that is only rated spreads over the plain edges. One with a mix or a leaning has its own."""
    name = str(job.request.item)
    number = job.network.items.find([name])[0]
    return Item(name) if number < 0 else stored_items(job.network)[number]


def _choose(signed: SignedSamples, k: int, *, polish: bool) -> tuple[Array, Found]:
    """Search the nodes that reach the most positive weight, and more of them until no other could win.

    The nodes that it returns come after those included, and its bounds are on choices that include them.
    """
    included = signed.job.included
    width, least, k = max(_NARROWEST, _WIDTH_PER_SEED * k), 0.0, k - len(included)
    while True:
        nodes, _, outside = signed.leaders(width, least)
        nodes = nodes[~np.isin(nodes, included)] if len(included) else nodes
        cover, positive, negative = signed.cover(nodes)
        few = not outside and len(nodes) <= _FEW_CANDIDATES
        # A root that counts against can have one sample more than expected, which choosing it takes away.
        found = sandwich(cover, k, outside - signed.least, polish=polish, restart=polish and few)
        if found.floor >= outside * _ROUNDING:
            bounds = found.bound + positive - negative, found.positive_bound + positive
            return nodes[found.elements], Found(found.elements, found.floor, *bounds)
        width, least = signed.job.network.node_count, 0.9 * found.floor


def _indifferent(job: Job) -> Result:
    """The included seeds, where no target has an opinion."""
    table = seeds_table(job, job.included, np.zeros(len(job.included)))
    reach = reach_in_layer(
        job, item_layer(job, _item(job))._replace(price=1.0), job.included, job.request.delta
    )
    fields = {"seeds": table["node"], **dict.fromkeys(_CAMPS, 0.0), "neutral": reach.estimate.value}
    why = f"Nobody in the audience has an opinion of {job.request.item!r}, so no other seed can help."
    return Result(Estimate(0.0, 0.0, 0.0), reach.samples, 1.0, fields, table, [why])


def _no_seeds(job: Job, samples: int, ratio: float | None, why: str) -> Result:
    table = seeds_table(job, np.empty(0, np.int32), np.empty(0))
    fields = {"seeds": table["node"], **dict.fromkeys(_CAMPS, 0.0)}
    return Result(Estimate(0.0, 0.0, 0.0), samples, ratio, fields, table, [why])
