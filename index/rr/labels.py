"""A *label* names a sample within one cell: its root's place in the block, then its turn in the level."""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline
from reachdb.index.sampling.marks import has, rank
from reachdb.index.sampling.roots import Band, Roots, limits, priority


class Demand(NamedTuple):
    """What a request wants of a cell. The band ends where the cell's level does."""

    roots: Roots
    key: np.uint64  # of the priorities
    band: Band
    first_name: int  # of the cell


def first_name(words: range, floor: float) -> int:
    return 64 * words.start << 32 | int(floor)


def labels_of(names: Array, first: int) -> tuple[Array, int]:
    """With the number of bits that they have for the turn."""
    places, turns = (names - first) >> 32, (names - first) & 0xFFFFFFFF
    turn_bits = int(turns.max(initial=0)).bit_length()
    return places << turn_bits | turns, turn_bits


@inline
def name_of(demand: Demand, turn_bits: int, label: int) -> int:
    return demand.first_name + (label >> turn_bits << 32 | label & (1 << turn_bits) - 1)


@inline
def has_root(demand: Demand, turn_bits: int, label: int) -> int:
    return has(demand.roots.marks, (demand.first_name >> 32) + (label >> turn_bits))


@inline
def keep_in_band(demand: Demand, turn_bits: int, found: Array) -> int:
    """Move to the front each `label << 32 | anything` whose priority is wanted. Returns how many are."""
    roots, band, kept = demand.roots, demand.band, 0
    if not len(roots.weights) and band.low <= band.floor and band.high >= band.ceiling:
        return len(found)
    for each in found:
        name = name_of(demand, turn_bits, each >> 32)
        low, high = limits(band, roots.weights[rank(roots.marks, name >> 32)] if len(roots.weights) else 1.0)
        found[np.uint64(kept)], own = each, priority(demand.key, name)
        kept += (low <= own) & (own < high)
    return kept
