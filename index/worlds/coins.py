"""The bits of the possible worlds: whether an arc is live under a tag, 512 worlds at a time.

A *pair* is an arc with one of its tags. Its bit in a world is a pure function of the tag's key, the arc's
ends and the world's number. A lane is set if a uniform number, drawn one binary digit at a time, turns out
to be below the probability. Each digit settles half of the open lanes, so about ten vector draws settle
all 512, and the chance is exact, however small. `live` reads the same bits from the index where it can.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel, prefetch
from reachdb.index.sampling.random import GOLDEN, draw
from reachdb.index.worlds.lanes import ROW_BYTES, WORDS, Lanes, load_at, ramp, repeat, some, store


class Pairs(NamedTuple):
    """Every pair of the network, by tag, target and source. A block is a run of one tag's pairs."""

    sources: Array  # int32
    targets: Array  # int32
    probs: Array  # float32
    bounds: Array  # int64: block b is the pairs `bounds[b]:bounds[b + 1]`
    keys: Array  # uint64, for each block: its tag's random stream
    addresses: Array  # int64 [slab, block]: where the block's stored rows start, or 0


EVERY_ARC = -1  # in place of a slab: the world in which every arc is live


@inline
def flip(key: np.uint64, chance: float, wanted: Lanes) -> Lanes:
    """Each of the `wanted` lanes, with this chance. A lane's outcome does not depend on the others."""
    heads = repeat(0)
    counters = repeat(key) + ramp() * repeat(GOLDEN)
    while some(wanted):
        counters = counters + repeat(GOLDEN) * repeat(WORDS)
        digits = (counters ^ (counters >> repeat(30))) * repeat(np.uint64(0xBF58476D1CE4E5B9))
        digits = (digits ^ (digits >> repeat(27))) * repeat(np.uint64(0x94D049BB133111EB))
        digits = digits ^ (digits >> repeat(31))
        digit = np.int64(chance >= 0.5)
        chance = 2 * chance - digit
        heads = heads | (wanted & digits & repeat(-digit))
        wanted = wanted & ~digits
    return heads


@inline
def _pair_key(key: np.uint64, source: int, target: int, slab: int) -> np.uint64:
    return draw(draw(key, (np.int64(source) << 32) | target), slab)


@inline
def live(pairs: Pairs, block: int, pair: int, slab: int, wanted: Lanes) -> Lanes:
    """Those of the `wanted` worlds of a slab in which a pair is live."""
    if slab == EVERY_ARC:
        return wanted
    if slab < len(pairs.addresses) and pairs.addresses[slab, block]:
        return wanted & load_at(pairs.addresses[slab, block] + (pair - pairs.bounds[block]) * ROW_BYTES)
    key = _pair_key(pairs.keys[block], pairs.sources[pair], pairs.targets[pair], slab)
    return flip(key, np.float64(pairs.probs[pair]), wanted)


@inline
def prefetch_bits(pairs: Pairs, block: int, pair: int, slab: int) -> None:
    if 0 <= slab < len(pairs.addresses) and pairs.addresses[slab, block]:
        address = pairs.addresses[slab, block] + (pair - pairs.bounds[block]) * ROW_BYTES
        prefetch(
            pairs.keys, (address - np.int64(pairs.keys.ctypes.data)) >> 3
        )  # by its distance from an array


@kernel
def fill_slab(key: np.uint64, sources: Array, targets: Array, probs: Array, slab: int, rows: Array) -> None:
    """A row for each of one tag's arcs."""
    for at in range(len(probs)):
        stream = _pair_key(key, sources[at], targets[at], slab)
        store(rows, at, flip(stream, np.float64(probs[at]), repeat(-1)))
