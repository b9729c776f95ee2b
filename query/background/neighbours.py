"""The people around an answer: those on the likeliest paths from where its cascades start."""

import heapq
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import kernel
from reachdb.index.sampling.adjacency import Adjacency, Row, adjacency_of, read_row
from reachdb.index.sampling.cascades import Wave
from reachdb.index.sampling.influence import Influence
from reachdb.present.report.brief import Link, Neighbourhood, Person, Role
from reachdb.query.engine.job import Job

_MOST_STARTS, _MOST_PEOPLE, _MOST_EACH, _MOST_ASIDE = 12, 150, 45, 150
MOST_MARKED = 12
_OUTSIDER = 0.3  # how much one outside the audience counts, when choosing whom to draw


def neighbourhood(
    job: Job, waves: Sequence[Wave], nodes: list[int], links: list[tuple[int, int]]
) -> Neighbourhood | None:
    """`nodes` and `links` are the answer's first choices, which are drawn even if they start no wave."""
    if not (everyone := np.unique(np.concatenate([np.empty(0, int), *(wave.seeds for wave in waves)]))).size:
        return None
    influences: dict[int, Influence] = {}
    for node in (*nodes, *(int(seed) for wave in waves for seed in wave.seeds[:_MOST_STARTS])):
        wave = next((wave for wave in waves if node in wave.seeds), None)
        if wave is not None and len(influences) < _MOST_STARTS:
            influences.setdefault(node, wave.influence)
    chosen = [node for node in nodes if node not in everyone]
    parents, rows = _explore(job, influences, {*chosen, *(end for link in links for end in link)})
    places = {node: place for place, node in enumerate(parents)}
    shown = np.array(list(places))
    found = _arcs_into(rows, shown)
    main = dict.fromkeys([*((parent, node) for node, parent in parents.items() if parent >= 0), *links])
    aside = sorted(found.keys() - main.keys(), key=lambda link: (-found[link], link))[:_MOST_ASIDE]

    def role(node: int, counts: bool) -> Role:
        return (
            "start" if node in influences else "chosen" if node in chosen else "target" if counts else "other"
        )

    about = zip(
        job.network.nodes.take(shown).to_pylist(), parents.items(), _are_targets(job, shown), strict=True
    )
    return Neighbourhood(
        [Person(id, role(node, counts), places.get(parent, -1)) for id, (node, parent), counts in about],
        [
            Link(places[link[0]], places[link[1]], found.get(link, 0), link in links)
            for link in (*aside, *main)
        ],
        len(everyone),
    )


def _explore(
    job: Job, influences: dict[int, Influence], wanted: set[int]
) -> tuple[dict[int, int], dict[int, tuple[Array, Array]]]:
    """Best first, with a share of the picture for each start. Returns the nodes' parents and out-arcs."""
    reader = cache(lambda influence: _Reader(job, influence))
    room = dict.fromkeys(influences, min(_MOST_PEOPLE // len(influences), _MOST_EACH))
    heap = [(-2.0, node, -1, node, 1.0, 0) for node in sorted(influences)]
    parents, rows, marked = dict.fromkeys(influences, -1), {}, np.array(sorted(wanted), int)
    while heap:
        _, node, parent, start, chance, steps = heapq.heappop(heap)
        if node in rows or not (room[start] > 0 or node in wanted):
            continue
        ends, probs = rows[node] = reader(influences[start]).arcs(node)
        parents[node], room[start] = parent, room[start] - 1
        if steps != job.request.steps:
            scores = chance * probs * np.where(_are_targets(job, ends), 1, _OUTSIDER)
            if wanted:
                scores[np.isin(ends, marked)] = 1
            for at in np.argsort(-scores, kind="stable")[: room[start] + len(wanted)].tolist():
                heapq.heappush(heap, (-scores[at], int(ends[at]), node, start, chance * probs[at], steps + 1))
    return parents | dict.fromkeys(sorted(wanted - parents.keys()), -1), rows


def _arcs_into(rows: dict[int, tuple[Array, Array]], nodes: Array) -> dict[tuple[int, int], float]:
    sources = np.repeat(list(rows), [len(ends) for ends, _ in rows.values()])
    ends, probs = map(np.concatenate, zip(*rows.values(), strict=True))
    near = np.isin(ends, nodes)
    arcs = zip(sources[near].tolist(), ends[near].tolist(), strict=True)
    return dict(zip(arcs, probs[near].tolist(), strict=True))


def _are_targets(job: Job, nodes: Array) -> Array:
    members = job.audience.members
    if members is None:
        return np.ones(len(nodes), np.bool_)
    return members.take(members.searchsorted(nodes.astype(members.dtype)), mode="clip") == nodes


class _Reader:
    def __init__(self, job: Job, influence: Influence) -> None:
        influence = replace(
            influence, model="ic", scale=1.0
        )  # the same likeliest paths, from arrays that are kept
        self._adjacency = adjacency_of(job.network, influence, forward=True)
        self._fade, self._row = influence.fade(job.network), Row.for_(self._adjacency)

    def arcs(self, node: int) -> tuple[Array, Array]:
        count = _read(self._adjacency, node, self._row)
        ends, probs = self._row.ends[:count], self._row.probs[:count]
        if len(self._fade):
            probs = probs * np.minimum(self._fade[ends], self._fade[node])
        return ends[probs > 0], probs[probs > 0]


@kernel
def _read(adjacency: Adjacency, node: int, row: Row) -> int:
    return read_row(adjacency, node, row)
