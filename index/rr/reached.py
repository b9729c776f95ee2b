"""What an index's sentinels reach in whole random worlds. Later seeds need only the rest of each world.

A *plane* is 64 worlds: a word for each node, whose bits say where it is reached. A node's live out-arcs are
a hash of (world, node), so a cascade can be continued from any node later, at the cost of what that adds.
The idea is that of Ohsaka, Akiba, Yoshida and Kawarabayashi (2014).
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, power_of_two
from reachdb.base.kernels import kernel, lowest_bit, signed
from reachdb.index.rr.identity import RRIndex
from reachdb.index.sampling.draws import Hits, expand
from reachdb.index.sampling.random import draw, stream_key
from reachdb.index.sampling.tables import NODE, Tables, tables_of
from reachdb.store.network import Network
from reachdb.store.partitions import Part

WORLDS = 64  # in a plane
_FEWEST_PLANES, _MOST_PLANES = 2, 8
_WORK, _LARGEST_WORLD = 1 << 26, 1 << 21  # nodes and live arcs, in all planes and in one world
_FEW_NODES = 1 << 13  # among so few rivals, half as many worlds find the best
_QUEUE = 1 << 22
_ONE = np.uint64(1)


class Flood(NamedTuple):
    """What one thread needs to follow cascades."""

    tables: Tables
    key: np.uint64
    keys: Array  # of the worlds of the plane in hand
    hits: Hits
    queue: Array  # `world << 32 | node`
    at_once: int  # worlds that the queue has room for
    worth: Array  # float32, by node; or empty
    totals: Array  # the worth that the latest cascade added in each world
    halted: Array = np.empty(0, np.int32)

    @classmethod
    def of(cls, network: Network, index: RRIndex, worth: Array) -> "Flood":
        tables, at_once = tables_of(network, index.influence, forward=True), _QUEUE // network.node_count
        at_once = min(max(at_once, 1), WORLDS)
        scratch = (
            np.empty(WORLDS, np.uint64),
            Hits.for_(tables),
            np.empty(at_once * network.node_count + 1, "i8"),
        )
        return cls(tables, stream_key("planes", index.seed), *scratch, at_once, worth, np.empty(WORLDS))


def plane_parts(network: Network, index: RRIndex) -> list[Part]:
    """As many planes as are affordable. There are none if whole worlds are too large."""
    influence, count = index.influence, network.node_count
    if influence.model != "ic" or influence.steps is not None or count > _LARGEST_WORLD:
        return []
    live = float(influence.strengths(network).sum())
    if count + live > _LARGEST_WORLD:
        return []
    planes = min(max(power_of_two(_WORK / WORLDS / (count + live)), _FEWEST_PLANES), _MOST_PLANES)
    planes = min(planes, _MOST_PLANES // 2) if count < _FEW_NODES else planes
    family = index.family_in(network)
    return [Part(family, f"reached-{at}", 8 * count, partial(_build, index, at)) for at in range(planes)]


def _build(index: RRIndex, plane: int, network: Network) -> dict[str, Array]:
    flood, words = Flood.of(network, index, np.empty(0, np.float32)), np.zeros(network.node_count, np.uint64)
    for node in index.stops:
        add_seed(flood, plane, words, node, np.True_)
    return {"words": words}


@kernel
def add_seed(flood: Flood, plane: int, words: Array, node: int, keep: np.bool_) -> int:
    """Seed a node in the worlds that miss it, and then `keep` what it reaches or not. Returns the work."""
    queue, missed, work = flood.queue, ~words[node], 0
    for world in range(WORLDS):  # vectorised
        flood.keys[world], flood.totals[world] = draw(flood.key, WORLDS * plane + world), 0.0
    while missed:
        head = tail = 0
        while missed and tail < flood.at_once:
            queue[tail] = lowest_bit(missed) << 32 | node
            words[node] |= _ONE << np.uint64(lowest_bit(missed))
            missed, tail = missed & missed - _ONE, tail + 1
        while head < tail:
            done, count = expand(
                flood.tables, flood.keys, queue[head:tail], signed(0), flood.halted, flood.hits
            )
            head, work = head + done, work + done + count
            for entry in flood.hits.found[:count]:
                end, bit = np.uint64(entry & NODE), _ONE << np.uint64(entry >> 32)
                queue[np.uint64(tail)] = entry
                tail += words[end] & bit == 0
                words[end] |= bit
        for entry in queue[: tail if len(flood.worth) else 0]:
            end, lane = np.uint64(entry & NODE), np.uint64(entry >> 32)
            flood.totals[lane] += flood.worth[end]
            words[end] ^= np.uint64(not keep) << lane
    return work
