"""A quick way to show that a set halts: follow the live arcs that lead nearest to a stop.

Breadth first, a set in a dense network meets thousands of nodes before one given node. But a node's live
arcs do not depend on when they are drawn, so any path to a stop will do, and a few steps find most.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel, signed
from reachdb.base.workers import checkpoint
from reachdb.index.sampling.adjacency import Adjacency, Row, read_row
from reachdb.index.sampling.draws import Hits, expand, prefetch_node
from reachdb.index.sampling.random import quick_draw
from reachdb.index.sampling.tables import NODE, Tables

_LARGEST = 1 << 23  # nodes and arcs together
_SWEEPS, _STEP_SHARE = 8, 0.02
_STEPS, _KEPT = 64, 8  # the nodes that a search expands, and those that it keeps in mind
_AT_ONCE, _CALL = 256, 1 << 14  # searches


class _Searches(NamedTuple):
    keys: Array
    entries: Array  # `search << 32 | node` of those that go on
    ahead: Array  # for each: the nearest nodes that it has met and not expanded, the nearest last
    bars: Array  # how near each of those is; 0 for none
    behind: Array  # for each: the nodes that it has expanded


def nearness_to(stops: Array, tables: Tables) -> Array:
    """For each node: 1 for a stop, 0 if it is far from all. It is empty where shortcuts are of no use.

    Only a node's shortest paths count, so that it always has an in-neighbour who is nearer.
    """
    if tables.single or tables.steps >= 0 or len(stops) + tables.adjacency.size > _LARGEST:
        return np.empty(0, np.float32)
    nearness, row = stops.astype(np.float32), Row.for_(tables.adjacency)
    for _ in range(_SWEEPS):
        if not _sweep(tables.adjacency, row, nearness.copy(), nearness):
            break
    return nearness


def shortcuts(
    tables: Tables, key: np.uint64, names: Array, nearness: Array, lively: bool
) -> tuple[Array, int]:
    """For each named set: a stop that it holds, or -1 if none was found. With the number of nodes met."""
    met, hits, visits = np.full(len(names), -1, np.int32), Hits.for_(tables), 0
    searches = _Searches(
        np.empty(_AT_ONCE, np.uint64),
        np.empty(_AT_ONCE, np.int64),
        np.empty((_AT_ONCE, _KEPT), np.int32),
        np.empty((_AT_ONCE, _KEPT), np.float32),
        np.empty((_AT_ONCE, _STEPS + 1), np.int32),
    )
    for at in range(0, len(names), _CALL):
        checkpoint()
        some = slice(at, at + _CALL)
        visits += _search(tables, key, names[some], lively, nearness, searches, hits, met[some])
    return met, visits


@kernel
def _sweep(adjacency: Adjacency, row: Row, before: Array, nearness: Array) -> int:
    """Go one step further from the stops. Returns how many nodes that adds."""
    added = 0
    for node in range(len(nearness)):
        total = np.float32(0)
        for arc in range(read_row(adjacency, node, row) if before[node] == 0 else 0):
            total += row.probs[arc] * before[np.uint32(row.ends[arc])]
        if total > 1e-30:
            nearness[node], added = _STEP_SHARE * total / (1 + total), added + 1
    return added


@inline
def _keep_in_mind(searches: _Searches, search: int, step: int, node: int, near: float) -> None:
    ahead, bars, is_new = searches.ahead[search], searches.bars[search], True
    behind = searches.behind[search]
    for at in range(step + 1):  # vectorised
        is_new &= behind[at] != node
    for at in range(_KEPT):
        is_new &= ahead[at] != node
    if is_new:
        at = 0
        while at + 1 < _KEPT and bars[at + 1] < near:
            ahead[at], bars[at] = ahead[at + 1], bars[at + 1]
            at += 1
        ahead[at], bars[at] = node, near


@inline
def _take_nearest(searches: _Searches, search: int) -> int:
    """-1 if there is none."""
    ahead, bars = searches.ahead[search], searches.bars[search]
    node = signed(ahead[_KEPT - 1])
    for at in range(_KEPT - 1, 0, -1):
        ahead[at], bars[at] = ahead[at - 1], bars[at - 1]
    ahead[0], bars[0] = -1, 0
    return node


@inline
def _start(searches: _Searches, key: np.uint64, names: Array, nearness: Array) -> int:
    """Returns how many go on: a root that is a stop needs no search."""
    going = 0
    for search in range(len(names)):
        root = names[search] >> 32
        searches.keys[search] = quick_draw(key, names[search])
        for at in range(_KEPT):
            searches.ahead[search, at], searches.bars[search, at] = -1, 0
        searches.entries[going], searches.behind[search, 0] = search << 32 | root, root
        going += nearness[root] < 1
    return going


@inline
def _meet(searches: _Searches, step: int, found: Array, nearness: Array, met: Array) -> None:
    for entry in found:
        search, node = np.uint64(entry >> 32), np.uint64(entry & NODE)
        if nearness[node] > searches.bars[search, 0]:
            if nearness[node] < 1:
                _keep_in_mind(searches, signed(search), step, signed(node), nearness[node])
            elif met[search] < 0:
                met[search] = node


@inline
def _advance(tables: Tables, searches: _Searches, count: int, step: int, met: Array) -> int:
    """Move each of the searches to its nearest node. Returns how many go on."""
    going = 0
    for at in range(count):
        search = searches.entries[at] >> 32
        node = _take_nearest(searches, search)
        if met[search] < 0 and node >= 0:
            searches.entries[going], searches.behind[search, step + 1] = search << 32 | node, node
            prefetch_node(tables, node)
            going += 1
    return going


@kernel
def _search(
    tables: Tables,
    key: np.uint64,
    names: Array,
    lively: bool,
    nearness: Array,
    searches: _Searches,
    hits: Hits,
    met: Array,
) -> int:
    visits = 0
    for first in range(0, len(names), _AT_ONCE):
        own = met[first : first + _AT_ONCE]
        going = _start(searches, key, names[first : first + _AT_ONCE], nearness)
        step = signed(0)
        while going and step < _STEPS:
            head, sure = 0, going if lively and step == 0 else 0
            while head < going:
                done, count = expand(
                    tables, searches.keys, searches.entries[head:going], sure - head, own, hits
                )
                head, visits = head + done, visits + count
                _meet(searches, step, hits.found[:count], nearness, own)
            going, step = _advance(tables, searches, going, step, own), step + 1
    return visits
