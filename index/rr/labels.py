"""A *label* names a sample within one cell: its root's place in the block, then its turn in the level."""

import math
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel, signed
from reachdb.index.sampling.marks import has, rank
from reachdb.index.sampling.roots import Band, Roots, limits, priority


class Demand(NamedTuple):
    """What a request wants of a cell. The band ends where the cell's level does."""

    roots: Roots
    key: np.uint64  # of the priorities
    band: Band
    first_name: int  # of the cell
    first_turn: int  # that may be wanted, counted from the cell's first
    turns: int  # so many may be
    by_priority: bool  # root and turn do not settle whether a sample is wanted

    @classmethod
    def of(cls, roots: Roots, key: np.uint64, band: Band, words: range) -> "Demand":
        first, weighted = first_name(words.start, band.floor), len(roots.weights) > 0
        low, high = (0, 1 << 32) if weighted else (int(band.low), math.ceil(band.high))
        cuts = (band.floor < band.low != low) or (band.ceiling > band.high != high)
        return cls(roots, key, band, first, low - int(band.floor), high - low, weighted or cuts)


@inline
def demand_at(demand: Demand, first: int) -> Demand:
    """Of another cell of the level."""
    return Demand(
        demand.roots, demand.key, demand.band, first, demand.first_turn, demand.turns, demand.by_priority
    )


def first_name(word: int, floor: float) -> int:
    return 64 * word << 32 | int(floor)


def labels_of(names: Array, first: int) -> tuple[Array, int]:
    """With the number of bits that they have for the turn."""
    labels = np.empty(len(names), np.int64)
    return labels, _label(names, first, labels)


@kernel
def _label(names: Array, first: int, labels: Array) -> int:
    turns = turn_bits = 0
    for at in range(len(names)):  # vectorised
        turns |= names[at] - first & 0xFFFFFFFF
    while turns >> turn_bits:
        turn_bits += 1
    for at in range(len(names)):  # vectorised
        labels[at] = names[at] - first >> 32 << turn_bits | names[at] - first & 0xFFFFFFFF
    return turn_bits


@inline
def name_of(demand: Demand, turn_bits: int, label: int) -> int:
    return demand.first_name + (label >> turn_bits << 32 | label & (1 << turn_bits) - 1)


@inline
def may_want(demand: Demand, turn_bits: int, label: int) -> int:
    """1 if its root is wanted, and its turn may be."""
    turn = np.uint64((label & (1 << turn_bits) - 1) - demand.first_turn)
    root = (demand.first_name >> 32) + (label >> turn_bits)
    return has(demand.roots.marks, root) & signed(turn < np.uint64(demand.turns))


@inline
def is_in_band(demand: Demand, name: int) -> bool:
    """For a sample of a wanted root."""
    roots, own = demand.roots, priority(demand.key, name)
    low, high = limits(
        demand.band, roots.weights[rank(roots.marks, name >> 32)] if len(roots.weights) else 1.0
    )
    return (low <= own) & (own < high)


@inline
def keep_in_band(demand: Demand, turn_bits: int, found: Array) -> int:
    """Move to the front each `label << 32 | anything` whose priority is wanted. Returns how many are."""
    if not demand.by_priority:
        return len(found)
    kept = 0
    for each in found:
        found[np.uint64(kept)] = each
        kept += is_in_band(demand, name_of(demand, turn_bits, each >> 32))
    return kept
