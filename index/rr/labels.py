"""A *label* names a sample within one cell: its root's place in the block, then its turn in the level."""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, signed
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
def may_want(demand: Demand, turn_bits: int, label: int) -> int:
    """1 if its root is wanted, and its turn may be."""
    band, turn = demand.band, (label & (1 << turn_bits) - 1) + (demand.first_name & 0xFFFFFFFF)
    first, stop = (
        (0, 1 << 32) if len(demand.roots.weights) else (signed(band.low), signed(np.ceil(band.high)))
    )
    return (
        has(demand.roots.marks, (demand.first_name >> 32) + (label >> turn_bits))
        & (first <= turn)
        & (turn < stop)
    )


@inline
def keep_in_band(demand: Demand, turn_bits: int, found: Array) -> int:
    """Move to the front each `label << 32 | anything` whose priority is wanted. Returns how many are."""
    roots, band, kept = demand.roots, demand.band, 0
    starts_evenly = band.low <= band.floor or band.low == signed(band.low)
    if (
        not len(roots.weights)
        and starts_evenly
        and (band.high >= band.ceiling or band.high == signed(band.high))
    ):
        return len(found)  # `may_want` has settled it
    for each in found:
        name = name_of(demand, turn_bits, each >> 32)
        low, high = limits(band, roots.weights[rank(roots.marks, name >> 32)] if len(roots.weights) else 1.0)
        found[np.uint64(kept)], own = each, priority(demand.key, name)
        kept += (low <= own) & (own < high)
    return kept
