"""The tables that live arcs are drawn from, each node's filled in when it is first met.

An arc of probability p is live exactly when a Poisson variable of rate -ln(1 - p) is not zero. So draw one
Poisson count for the node, at its arcs' total rate, and let each of those *hits* land on an arc in
proportion to its rate. Two hits on one arc are harmless, since a search ignores a node it has seen.
Equal rates need only a uniform position; unequal ones use an alias table (Walker 1977, Vose 1991). An
arc above 1/2 would draw more hits than a coin costs, so such *heavy* arcs come first and get one hit
each, which a coin then confirms. Under LT a node draws at most one hit, by its arcs' weights.

A *late* arc, one that a small update added (`store/changes/history.py`), is laid out as heavy whatever its
probability, ahead of the older ones. The node's other arcs then draw just what they did without it.

Cells are handed out as nodes are met, so the memory that a request touches follows its work. A node's chance
of no hit is never 0, and is written last. The thread that fills a node first turns that 0 into -0, and any
other that needs the node waits for it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from reachdb.base.arrays import Array, frozen, huge_zeros
from reachdb.base.cache import Cache
from reachdb.base.kernels import add_at_once, fence, inline, inline_or_plain, kernel, signed, swap_if_zero
from reachdb.base.workers import checkpoint
from reachdb.index.sampling.adjacency import Adjacency, Row, adjacency_of, prefetch_rows, read_row
from reachdb.index.sampling.influence import Influence
from reachdb.store.network import Network

NODE = 0xFFFFFFFF
LARGE_RATE = 10.0
SPARE_HITS = 64
WIDE = 0xFFFF
_HEAVY = 0.5
_MINUS_ZERO = 1 << 31
_QUIET = 0.75
_NODES_AT_ONCE, _FILLED_AT_ONCE = 1 << 18, 32
_RECENT_BYTES, _RECENT_COUNT = 400 * 10**6, 12

NODE_ROW = np.dtype(
    [
        ("light", np.uint32),  # the first of its `lights` cells. Its `heavies` lie just before that
        ("lights", np.uint16),
        ("heavies", np.uint16),  # `WIDE` if either number is too large to stand here
        ("rate", np.float32),
        ("none", np.float32),  # the chance of no hit; -1 if it is too small to use, 0 until it is filled
    ]
)
# A coin under the threshold gives the node `under`, and any other gives `over`.
CELL = np.dtype([("threshold", np.uint32), ("under", np.uint32), ("over", np.uint32)])


class Late(NamedTuple):
    arcs: Array  # `target << 32 | source`: by target, the newest first. Some may have gone
    targets: Array  # a mask of the nodes, or empty


NO_LATE = Late(frozen(np.empty(0, np.int64)), np.empty(0, np.bool_))


class Tables(NamedTuple):
    adjacency: Adjacency
    nodes: Array  # in 16 bytes each, so that none lies in two cache lines
    wide: Array  # `heavies << 32 | lights` of each node whose row says `WIDE`
    cells: Array  # empty if each node's arcs are all alike, so that `adjacency.ends` will do
    fade: Array  # see `Influence.fade`
    single: bool  # a node has at most one live arc, as under LT
    most: int  # the most hits that one node may draw
    complete: Array  # one flag: every node is filled
    used: Array  # one number: the cells that are handed out
    late: Late = NO_LATE
    steps: int = -1  # the most arcs that a cascade travels; negative for no limit

    @classmethod
    def of(cls, adjacency: Adjacency, node_count: int, *, single: bool) -> "Tables":
        is_whole = len(adjacency.offsets) > 0  # a few tags touch few nodes, and those should cost small pages
        cells = 0 if is_whole and _all_alike(adjacency, single) else adjacency.size + 1
        return cls(
            adjacency,
            huge_zeros(node_count, NODE_ROW) if is_whole else np.zeros(node_count, NODE_ROW),
            np.empty(node_count if adjacency.widest >= WIDE else 0, np.int64),
            huge_zeros(cells, CELL) if is_whole else np.empty(cells, CELL),
            frozen(np.empty(0, np.float32)),
            single,
            1 if single else 2 * adjacency.widest + SPARE_HITS,
            np.zeros(1, np.bool_),
            np.zeros(1, np.int64),
        )

    def under(self, network: Network, influence: Influence) -> "Tables":
        """With what the influence adds to its arcs: their fading, and its limit on steps."""
        return self._replace(
            fade=influence.fade(network), steps=-1 if influence.steps is None else influence.steps
        )

    def expect(self, visits: float) -> None:
        """Before so many visits, fill every node if doing them in order is the cheaper way."""
        if visits > len(self.nodes) and len(self.adjacency.offsets) and not self.complete[0]:
            scratch = Filling.for_(self)
            for low in range(0, len(self.nodes), _NODES_AT_ONCE):
                checkpoint()
                fill(
                    self, np.arange(low, min(len(self.nodes), low + _NODES_AT_ONCE), dtype=np.uint32), scratch
                )
            self.complete[0] = True


class Filling(NamedTuple):
    """Scratch space for `fill`."""

    row: Row
    rates: Array
    stack: Array
    aliases: Array

    @classmethod
    def for_(cls, tables: Tables) -> "Filling":
        widest = tables.adjacency.widest
        return cls(Row.for_(tables.adjacency), np.empty(widest), *np.empty((2, widest), np.int32))


def tables_of(network: Network, influence: Influence, *, forward: bool = False) -> Tables:
    """For drawing each node's live in-arcs, or out-arcs. Only a few sets of tags are remembered."""

    def make() -> Tables:
        adjacency = adjacency_of(network, influence, forward=forward)
        tables = Tables.of(adjacency, network.node_count, single=influence.model == "lt" and not forward)
        if forward or tables.single or not len(tables.cells) or not len(arcs := network.history.late_arcs()):
            return tables
        targets = np.zeros(max(network.node_count, int(arcs[-1] >> 32) + 1), np.bool_)
        targets[arcs >> 32] = True
        return tables._replace(late=Late(arcs, targets))

    key = ("tables", influence.model, influence.unfaded, forward)
    if influence.tags is None and not influence.is_rescaled:
        tables = network.derived(key, make)
    else:
        tables = network.derived("recent tables", lambda: Cache(_RECENT_BYTES, _RECENT_COUNT)).get(key, make)
    return tables.under(network, influence)


def lively_share(tables: Tables, nodes: Array) -> float:
    """The share of these filled nodes' samples that are not skipped."""
    about = tables.nodes[nodes]
    return float(np.where(is_quiet(about["none"], about["heavies"]), 1 - about["none"], 1).mean())


@inline_or_plain
def is_quiet(none: Any, heavies: Any) -> Any:
    """Whether a filled node's row so seldom gives a live arc that its samples without one are skipped."""
    return (none >= _QUIET) & (heavies == 0)


@kernel
def _all_alike(adjacency: Adjacency, single: bool) -> bool:
    for node in range(len(adjacency.offsets) - 1):
        first, stop = adjacency.offsets[node], adjacency.offsets[node + 1]
        prob = adjacency.probs[first] if stop > first else np.float32(0)
        unequal = not single and _HEAVY < prob < 1.0
        for arc in range(np.uint64(first), np.uint64(stop)):
            unequal |= adjacency.probs[arc] != prob
        if unequal:
            return False
    return True


@kernel
def fill(tables: Tables, nodes: Array, scratch: Filling) -> None:
    """Those of these nodes that are not filled yet."""
    for first in range(0, len(nodes), _FILLED_AT_ONCE):
        some = nodes[first : first + _FILLED_AT_ONCE]
        prefetch_rows(tables.adjacency, some)
        for node in some:
            if tables.nodes[node].none == 0 and swap_if_zero(tables.nodes[node], "none", _MINUS_ZERO):
                _fill_one(tables, signed(node), scratch)
        for node in some:
            while tables.nodes[node].none == 0:
                fence()


@inline
def _fill_one(tables: Tables, node: int, scratch: Filling) -> None:
    if len(tables.cells):
        count = read_row(tables.adjacency, node, scratch.row)
        first = add_at_once(tables.used, count)
        heavy, total = _lay_cells(tables, node, first, count, scratch)
    else:
        first = tables.adjacency.offsets[node]
        count = tables.adjacency.offsets[node + 1] - first
        prob = np.float64(tables.adjacency.probs[first]) if count else 0.0
        heavy = count if prob == 1.0 and not tables.single else 0
        total = 0.0 if heavy else count * (prob if tables.single else -math.log1p(-prob))
    if tables.single:
        rate, none = (-math.log1p(-total), 1.0 - total) if total < 1.0 else (0.0, -1.0)
    else:
        rate, none = total, -1.0 if np.float32(total) >= LARGE_RATE else math.exp(-total) if total else 1.0
    about = tables.nodes[node]
    about.light, about.lights, about.heavies, about.rate = first + heavy, count - heavy, heavy, rate
    if count >= WIDE:
        about.heavies, tables.wide[node] = WIDE, heavy << 32 | count - heavy
    fence()
    about.none = none


@inline
def _lay_cells(tables: Tables, node: int, first: int, count: int, scratch: Filling) -> tuple[int, float]:
    """Returns the number of heavy arcs, and the total rate of the others."""
    (ends, probs), rates = scratch.row, scratch.rates
    heavy, light, total = 0, 0, 0.0
    if len(tables.late.targets) and tables.late.targets[node]:
        heavy = _lay_late(tables, node, first, count, scratch.row)
    for at in range(count - heavy):
        prob, end = np.float64(probs[at]), ends[at]
        if prob > _HEAVY and not tables.single:
            _lay_heavy(tables, node, first + heavy, end, prob)
            heavy += 1
        else:
            ends[light], rates[light], scratch.aliases[light] = (
                end,
                prob if tables.single else _rate(prob),
                end,
            )
            total += rates[light]
            light += 1
    if light > 1 and total > 0:
        _pair_up(scratch, light, total)
    for at in range(light):
        cell = tables.cells[first + heavy + at]
        cell.threshold = signed(min(max(rates[at], 0.0), 1.0) * NODE)
        cell.under, cell.over = ends[at], scratch.aliases[at]
    return heavy, total


@inline
def _lay_heavy(tables: Tables, node: int, place: int, end: int, prob: float) -> None:
    cell = tables.cells[place]
    cell.threshold, cell.under = signed(prob * NODE), end
    cell.over = end if prob == 1.0 else node  # a miss finds the node itself


@kernel
def _lay_late(tables: Tables, node: int, first: int, count: int, row: Row) -> int:
    """Move the node's late arcs from its row to its first cells. Returns how many there are."""
    arcs, low, high, late = tables.late.arcs, 0, len(tables.late.arcs), 0
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if arcs[middle] >> 32 < node else (low, middle)
    while low < len(arcs) and arcs[low] >> 32 == node:
        kept = 0
        for at in range(count - late):
            if row.ends[at] == arcs[low] & NODE:
                _lay_heavy(tables, node, first + late, row.ends[at], np.float64(row.probs[at]))
            else:
                row.ends[kept], row.probs[kept] = row.ends[at], row.probs[at]
                kept += 1
        low, late = low + 1, count - kept
    return late


@inline
def _rate(prob: float) -> float:
    """-ln(1 - p), by the series of 2 artanh(p / (2 - p)), which is several times quicker than `log1p`."""
    x = prob / (2.0 - prob)
    square, series = x * x, 0.0
    for odd in range(15, 0, -2):
        series = series * square + 1.0 / odd
    return 2.0 * x * series


@inline
def _pair_up(scratch: Filling, count: int, total: float) -> None:
    """Vose's method: top up each cell under the mean from one over it. Both piles share `stack`."""
    rates, stack = scratch.rates, scratch.stack
    small, large, scale = 0, count, count / total
    for at in range(count):
        rates[at] *= scale
        stack[small] = stack[large - 1] = at
        small += rates[at] < 1.0
        large -= rates[at] >= 1.0
    while small and large < count:
        small -= 1
        poor, rich = stack[small], stack[large]
        scratch.aliases[poor] = scratch.row.ends[rich]
        rates[rich] -= 1.0 - rates[poor]
        if rates[rich] < 1.0:
            stack[small] = rich
            small += 1
            large += 1
