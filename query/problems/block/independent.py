"""`block` under IC, where a target can be reached along several paths at once.

The reach prevented is then neither submodular nor supermodular, and no ratio is claimed. The search starts
greedily twice, by what each element saves and by its flow (`ledger.py`), and swaps elements while that helps.
Where outbreaks are small it also tries every combination of the likeliest elements.
"""

from itertools import combinations, product
from math import comb, prod

import numpy as np

from reachdb.base.arrays import Array
from reachdb.index.sampling.influence import Influence
from reachdb.index.sampling.random import stream_key
from reachdb.index.sampling.tables import tables_of
from reachdb.query.engine.betting import anytime_estimate
from reachdb.query.engine.job import Job
from reachdb.query.engine.reach import estimate_reach
from reachdb.query.engine.request import Request
from reachdb.query.engine.result import Estimate, Result
from reachdb.query.problems.block.ledger import FLOW, NOTHING, SAVINGS, Ledger
from reachdb.query.problems.block.outbreaks import outbreaks

_PILOT, _FEWEST, _MOST = 32, 256, 1 << 17  # outbreaks; the last, like the sizes, at the default epsilon
_CHOOSING_SIZE, _ESTIMATING_SIZE = 1 << 21, 1 << 24  # nodes and arcs in all outbreaks
_BYTES = 48  # for each of those
_PASSES = 3
_SWAP_WORK = 40  # times the ledger's size
_CONTENDING = 0.97  # of the better start's value
_EXHAUSTIVE_WORK, _CALL_WORK = 1 << 25, 4000  # nodes and arcs; what one update costs besides
_TINY = 1e-9  # of the reach: less is rounding


def block_independently(
    job: Job, influence: Influence, sources: Array, room: Array
) -> tuple[Array, Array, Result]:
    """The elements, their gains and their value. `room` is the most nodes and the most arcs."""
    job.partitions.require([])  # ends an explanation
    sampler = _Sampler(job, influence, sources, has_arcs=bool(room[1]))
    ledger = sampler.ledger("choose", range(sampler.runs(_CHOOSING_SIZE, _MOST)))
    chosen, gains = _Search(job, ledger, room).run()
    del ledger
    estimate, runs = _prevented(sampler, chosen) if chosen else (Estimate(0.0, 0.0, 0.0), 0)
    return (
        np.array(chosen, np.int64),
        gains * estimate.value / max(gains.sum(), 1e-300),
        Result(estimate, runs),
    )


class _Sampler:
    def __init__(self, job: Job, influence: Influence, sources: Array, *, has_arcs: bool) -> None:
        self.job, self.influence, self.sources = job, influence, sources.astype(np.int32)
        self._tables = tables_of(job.network, influence, forward=True)
        self._arcs = influence.arcs(job.network) if has_arcs else None
        self._size, key = 4.0 * len(sources), stream_key("outbreaks", job.request.random_seed, "pilot")
        for runs in (_PILOT, _PILOT**2):  # where they are small, a rare large one may be most of the work
            if self._size * runs < _CHOOSING_SIZE / 4:
                self._size = (
                    outbreaks(job, self._tables, self.sources, key, range(runs), self._size).size / runs
                )

    def runs(self, size: int, most: int) -> int:
        """How many outbreaks make up about this size."""
        request = self.job.request
        runs = (Request.epsilon / request.epsilon) ** 2 * min(size / self._size, most)
        return request.samples or int(max(min(runs, 2**40), _FEWEST))

    def ledger(self, role: str, runs: range) -> Ledger:
        job, key = self.job, stream_key("outbreaks", self.job.request.random_seed, role)
        job.check_memory(_BYTES * (self._size + 1) * len(runs), "the cascades")
        found = outbreaks(job, self._tables, self.sources, key, runs, self._size)
        return Ledger(job, found, len(self.sources), self._tables.steps, self._arcs)


class _Search:
    def __init__(self, job: Job, ledger: Ledger, room: Array) -> None:
        self._ledger, self._room, self._node_count = ledger, room.tolist(), job.network.node_count
        self._is_greedy = job.request.method == "greedy"
        ledger.start([], FLOW)
        self._whole, self._tiny = ledger.reach, _TINY * ledger.reach
        met = ledger.elements()
        nodes, arcs = met[met < self._node_count], met[met >= self._node_count]
        nodes = nodes if job.allowed is None else nodes[job.allowed[nodes]]
        self._kinds = [each[np.argsort(-ledger.totals[each], kind="stable")] for each in (nodes, arcs)]
        self._saved: dict[int, float] = {}  # what each element saved, when it was last blocked

    def run(self) -> tuple[list[int], Array]:
        """The elements, and what each saves after those before it."""
        ledger, starts = self._ledger, list[tuple[float, list[int]]]()
        for mode in (SAVINGS,) if self._is_greedy else (FLOW, SAVINGS):
            ledger.start([], mode)
            chosen = self._filled([])
            starts.append((self._whole - ledger.reach, chosen))
        value, best = max(starts)
        if not self._is_greedy:
            close = {
                frozenset(chosen): chosen
                for own, chosen in sorted(starts)[::-1]
                if own >= _CONTENDING * value
            }
            polished = [self._swapped(chosen) for chosen in close.values()]
            value, best = max(
                *polished, self._exhaustively(), key=lambda each: round(each[0] / max(self._tiny, 1e-300))
            )
        return self._in_order(best)

    def _leader(self, kind: int) -> tuple[float, int]:
        elements = self._kinds[kind]
        totals = self._ledger.totals[elements]
        return (float(totals.max()), int(elements[totals.argmax()])) if len(elements) else (0.0, -1)

    def _filled(self, chosen: list[int]) -> list[int]:
        """Block the element with the most credit, while there is room."""
        while True:
            arcs = sum(element >= self._node_count for element in chosen)
            kinds = [kind for kind, used in enumerate((len(chosen) - arcs, arcs)) if used < self._room[kind]]
            # Of a node and an arc that save the same, the arc goes first: a node can do more elsewhere.
            credit, element = max(map(self._leader, kinds), default=(0.0, -1))
            if credit <= self._tiny:
                return chosen
            self._ledger.turn(element, blocked=True)
            self._saved[element], chosen = credit, [*chosen, element]

    def _swapped(self, chosen: list[int]) -> tuple[float, list[int]]:
        """Let each element, the weakest first, give way to the best of its kind."""
        ledger = self._ledger
        ledger.start(chosen, SAVINGS)
        chosen, limit = (
            self._filled(chosen),
            ledger.work + _SWAP_WORK * max(ledger.size, _EXHAUSTIVE_WORK // 256),
        )
        for _ in range(_PASSES):
            start = ledger.reach
            for element in sorted(chosen, key=self._saved.__getitem__):
                if ledger.work > limit:
                    break
                before = ledger.reach
                ledger.turn(element, blocked=False)
                credit, rival = self._leader(int(element >= self._node_count))
                loss = ledger.reach - before
                winner = rival if credit > loss + self._tiny else element
                ledger.turn(winner, blocked=True)
                chosen[chosen.index(element)], self._saved[winner] = winner, max(credit, loss)
            chosen = self._filled(chosen)
            if start - ledger.reach <= 1e-3 * (self._whole - start):
                break
        return self._whole - ledger.reach, chosen

    def _exhaustively(self) -> tuple[float, list[int]]:
        """The best combination of as many of the elements with the most flow as can be afforded."""
        ledger, affordable = self._ledger, _EXHAUSTIVE_WORK // (self._ledger.size + _CALL_WORK)
        sizes = [min(room, len(each)) for room, each in zip(self._room, self._kinds, strict=True)]
        widths = sizes
        while True:
            wider = [min(width + 1, len(each)) for width, each in zip(widths, self._kinds, strict=True)]
            if wider == widths or prod(map(comb, wider, sizes)) > affordable or max(widths) > affordable:
                break
            widths = wider
        ledger.start([], NOTHING)
        best = 0.0, list[int]()
        kinds = zip(self._kinds, widths, sizes, strict=True)
        for nodes, arcs in product(
            *(combinations(each[:width].tolist(), size) for each, width, size in kinds)
        ):
            ledger.start([*nodes, *arcs], NOTHING)
            if self._whole - ledger.reach > best[0] + self._tiny:
                best = self._whole - ledger.reach, [*nodes, *arcs]
        return best

    def _in_order(self, chosen: list[int]) -> tuple[list[int], Array]:
        """The strongest first, and without any that the others make idle."""
        ledger, losses = self._ledger, dict[int, float]()
        ledger.start(chosen, NOTHING)
        for element in chosen[::-1]:
            before = ledger.reach
            ledger.turn(element, blocked=False)
            if (loss := ledger.reach - before) > self._tiny:
                ledger.turn(element, blocked=True)
                losses[element] = loss
        chosen, reaches = sorted(losses, key=losses.__getitem__), [ledger.reach]
        for element in chosen:
            ledger.turn(element, blocked=False)
            reaches.append(ledger.reach)
        return chosen[::-1], np.diff(reaches)[::-1]


def _prevented(sampler: _Sampler, chosen: list[int]) -> tuple[Estimate, int]:
    """On fresh outbreaks. No few of those rule out a rare vast one, so the sources' reach may cap the top."""
    job, request = sampler.job, sampler.job.request
    most = max(job.roots.total - (own := float(job.worth_of(sampler.sources).sum())), 0.0)
    step, limit = sampler.runs(_CHOOSING_SIZE, _MOST), sampler.runs(_ESTIMATING_SIZE, 8 * _MOST)
    before, after = np.empty(0), np.empty(0)
    while True:
        ledger = sampler.ledger("estimate", range(len(after), len(after) + step))
        ledger.start([], NOTHING)
        before = np.append(before, ledger.reaches.repeat(ledger.counts))
        ledger.start(chosen, NOTHING)
        after = np.append(after, ledger.reaches.repeat(ledger.counts))
        value, low, high = anytime_estimate(before - after, 0.0, most, request.delta * 0.8)
        if high - low <= 2 * request.epsilon * value or len(after) >= limit:
            break
    if high - value > 2 * max(request.epsilon * value, value - low):
        reach = estimate_reach(job, sampler.influence, sampler.sources, request.delta * 0.1).estimate
        high = min(
            high, max(value, reach.high - own - anytime_estimate(after, 0.0, most, request.delta * 0.1).low)
        )
    return Estimate(value, low, high), len(after)
