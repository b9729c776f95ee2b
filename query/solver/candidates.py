"""Which elements enter a pool: those that could gain the most, with a bound on all the others."""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, distinct
from reachdb.index.rr.tally import Ranking, Scoring
from reachdb.index.sampling.marks import Marks
from reachdb.query.engine.samples import Layer, Samples

_ROUNDING = 1 - 1e-6  # gains are float32, and one that ties with a bound must not seem to fall short of it
_BYTES_AN_ELEMENT = 64


class Appeal(NamedTuple):
    """The most that one entry of a layer's lists gains, before its price and acceptance."""

    peak: float = 1.0
    own: Array | None = None  # for each node: what it gains on a sample that it is the root of


class Wanted(NamedTuple):
    width: int | None  # the most nodes of each stream; None: every one
    eligible: Array | None = None
    first: Array | None = None  # nodes that lead the pool, whatever they gain
    least: float = -1.0  # leave out what cannot gain more than this
    thrift: Array | None = None  # 1 over each node's cost: go by gain for cost, and take the strongest too


class Candidates(NamedTuple):
    nodes: dict[int, Array]  # of each layer
    outside: float  # the most that any other element can gain
    outside_rate: float  # the same, for its cost


class Leftovers(NamedTuple):
    nodes: Array
    gains: Array  # at most
    outside: float
    outside_rate: float


def candidates(
    samples: Samples, role: str, wanted: Wanted, appeals: list[Appeal] | None = None
) -> Candidates:
    """Layers that share a stream get the same nodes."""
    chosen, outside, outside_rate = {}, 0.0, 0.0
    everyone = None if wanted.width else _everyone(samples, wanted.eligible)
    for members in samples.sharing.values():
        if everyone is None:
            layers = [samples.layers[at] for at in members]
            scoring, unit = _scoring(layers, wanted, appeals[members[0]] if appeals else Appeal())
            nodes, rest, rest_rate = _leading(samples.tally(layers[0], role), wanted, scoring, unit)
            outside, outside_rate = max(outside, rest), max(outside_rate, rest_rate)
        else:
            nodes = everyone
        if wanted.first is not None and len(wanted.first):
            nodes = np.concatenate([wanted.first, nodes[~np.isin(nodes, wanted.first)]])
        chosen.update(dict.fromkeys(members, nodes))
    samples.job.check_memory(_BYTES_AN_ELEMENT * sum(map(len, chosen.values())), "the candidates")
    return Candidates(chosen, outside * _ROUNDING, outside_rate * _ROUNDING)


def leftovers(samples: Samples, role: str, wanted: Wanted, pooled: Array, chosen: Array) -> Leftovers:
    """In a problem of one layer: the nodes outside a pool that would add the most to the chosen ones."""
    (layer,), elements = samples.layers, samples.elements
    sure = chosen if layer.accept is None else chosen[layer.accept[chosen] >= 1]
    tally = samples.tally(layer, role, Marks.of(sure, elements))
    eligible = np.ones(elements, np.bool_) if wanted.eligible is None else wanted.eligible.copy()
    eligible[pooled] = False
    scoring, unit = _scoring([layer], wanted._replace(eligible=eligible), Appeal())
    nodes, rest, rest_rate = _leading(tally, wanted._replace(least=0.0), scoring, unit)
    return Leftovers(nodes, unit * tally.scores(nodes, scoring), rest, rest_rate)


def most_hits(samples: Samples, role: str, choices: int) -> float:
    """A bound on the samples that so many elements can touch, which needs no lists."""
    scores = [
        samples.tally(samples.layers[members[0]], role)
        .leaders(choices, Scoring())
        .scores.repeat(len(members))
        for members in samples.sharing.values()
    ]
    return float(np.sort(np.concatenate(scores))[-choices:].sum())


def _everyone(samples: Samples, eligible: Array | None) -> Array:
    everyone = np.arange(samples.elements, dtype=np.int32)
    return everyone if eligible is None else everyone[eligible]


def _scoring(layers: list[Layer], wanted: Wanted, appeal: Appeal) -> tuple[Scoring, float]:
    """For layers that share a stream. With what a score of 1 gains at most."""
    scoring = Scoring() if wanted.eligible is None else Scoring(wanted.eligible)
    if appeal.own is not None and appeal.peak:
        scoring = scoring._replace(own_factors=appeal.own, own_unit=appeal.peak)
    if len(layers) == 1 and layers[0].accept is not None:
        scoring, unit = scoring._replace(factors=layers[0].accept), appeal.peak * layers[0].price
    else:
        unit = appeal.peak * max(
            each.price * (1.0 if each.accept is None else each.accept.max()) for each in layers
        )
    return scoring, unit


def _leading(tally: Ranking, wanted: Wanted, scoring: Scoring, unit: float) -> tuple[Array, float, float]:
    width, least = wanted.width or 0, wanted.least / unit if unit and wanted.least >= 0 else -1.0
    if wanted.thrift is None:
        nodes, _, rest = tally.leaders(width, scoring, least)
        return nodes, unit * rest, 0.0
    thrift = wanted.thrift * scoring.factors if len(scoring.factors) else wanted.thrift
    strong, cheap = (
        tally.leaders(width // 4, scoring, min(least, 0.0)),
        tally.leaders(width, scoring._replace(factors=thrift), least),
    )
    return distinct(np.concatenate([strong.nodes, cheap.nodes])), unit * strong.rest, unit * cheap.rest
