"""One ad's revenue at a time, on a long stream.

The search keeps every ad's state on every sample, which millions of samples would not allow. A ledger
only ever adds seeds, so one number a sample will do: the chance that some seed has reached it.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, distinct
from reachdb.base.kernels import kernel
from reachdb.index.rr.lists import Lists
from reachdb.query.engine.estimate import estimate_total
from reachdb.query.engine.pool import Pool, pool_to_measure
from reachdb.query.engine.result import Estimate
from reachdb.query.problems.allocate.ads import Ads

_LEAST = 1e-6  # of a sample's revenue: a smaller gain is rounding


class Offer(NamedTuple):
    """Some nodes as seeds of a ledger's ad. Entry i is in the samples of the ledger's row `rows[i]`."""

    rows: Array
    accept: Array
    gains: Array  # each entry's, when it was last considered
    taken: Array


class _Book(NamedTuple):
    lists: Lists
    weights: Array  # of each sample
    reached: Array
    unit: float  # the revenue of a sample of weight 1


class Ledger:
    """It starts with no seeds. `pool` has the nodes that may be offered, in order."""

    def __init__(self, ads: Ads, ad: int, pool: Pool, scale: float) -> None:
        self.ad, self._ads, self._pool = ad, ads, pool
        self._book = _Book(
            pool.lists, pool.weights[0], np.zeros(pool.size, np.float32), ads.layers[ad].price * scale
        )

    @property
    def unit(self) -> float:
        """The revenue that one sample stands for."""
        return self._book.unit

    def offer(self, nodes: Array) -> Offer:
        rows, accept = np.searchsorted(self._pool.nodes, nodes), self._ads.accept(self.ad, nodes)
        return Offer(rows, accept, np.zeros(len(nodes)), np.zeros(len(nodes), np.bool_))

    def take(self, offer: Offer, entries: Array, least: float = -math.inf, room: float = math.inf) -> float:
        """Take in turn each entry that gains over `least` and fits in `room`. Returns their gain."""
        return _take(self._book, offer, entries, float(least + _LEAST * self._book.unit), float(room))

    def close(
        self, offer: Offer, first: int, gap: float, closed: float, penalty: float
    ) -> tuple[Array, float]:
        """From the `first` entry on, take whichever removes the most regret, until the gap is `closed`.

        Returns those taken, in order, and the gap that is left.
        """
        entries, order = np.arange(first, len(offer.rows)), np.empty(len(offer.rows), np.int64)
        count, gap = _close(self._book, offer, entries, float(gap), float(closed), float(penalty), order)
        return order[:count], gap

    def revenue(self, offer: Offer, delta: float) -> Estimate:
        """With its interval, if the ad has just this offer's nodes, chosen on other samples."""
        most = min(1.0, float(offer.accept.sum(dtype="f8")))  # that one sample can be worth
        if not most:
            return Estimate(0.0, 0.0, 0.0)
        reach = estimate_total(
            self._ads.stream_of[self.ad].samples, self._pool, self._book.reached, most, delta
        )
        return Estimate(*(self._ads.layers[self.ad].price * each for each in reach))


def ledgers(ads: Ads, role: str, nodes: Sequence[Array]) -> Iterator[Ledger]:
    """A ledger for each ad in turn, to which its `nodes` can be offered. A stream is read once."""
    for stream in ads.streams:
        own = distinct(np.concatenate([nodes[ad] for ad in stream.ads]))
        pool = pool_to_measure(stream.grown(role), role, own, np.zeros(len(own), np.int32))
        for ad in stream.ads:
            yield Ledger(ads, ad, pool, stream.samples.scale(stream.count(role)))


@kernel
def _take(book: _Book, offer: Offer, entries: Array, least: float, room: float) -> float:
    reached, total = book.reached, 0.0
    for entry in entries:
        row, accept, missed = offer.rows[entry], np.float64(offer.accept[entry]), 0.0
        samples = book.lists.samples[book.lists.offsets[row] : book.lists.offsets[row + 1]]
        for sample in samples:
            missed += (1.0 - reached[sample]) * book.weights[sample]
        gain = offer.gains[entry] = missed * accept * book.unit
        if least < gain <= room - total:
            for sample in samples:
                reached[sample] += accept * (1.0 - reached[sample])
            offer.taken[entry] = True
            total += gain
    return total


@kernel
def _close(
    book: _Book, offer: Offer, entries: Array, gap: float, closed: float, penalty: float, order: Array
) -> tuple[int, float]:
    count = 0
    while len(entries) and gap > closed:
        _take(book, offer, entries, np.inf, np.inf)  # only to appraise them
        kept, best, largest, most, smallest, fitting = 0, -1, -1, 0.0, np.inf, 0.0
        for entry in entries:
            gain = offer.gains[entry]
            removed = min(gain, 2 * gap - gain) - penalty
            if removed > 0 and not offer.taken[entry]:
                entries[kept], kept = entry, kept + 1
                if removed > most:
                    best, most = entry, removed
                if gain <= gap:
                    largest = entry if largest < 0 or gain > offer.gains[largest] else largest
                    smallest, fitting = min(smallest, gain), fitting + gain
        if best < 0:
            break
        if largest >= 0:  # overshoot only if smaller seeds could not come closer
            seeds = 1 + (gap - offer.gains[largest]) / smallest
            left = max(smallest / 2, gap - fitting) + penalty * seeds
            best = largest if offer.gains[best] - gap > left else best
        order[count], entries = best, entries[:kept]
        gap -= _take(book, offer, order[count : count + 1], -np.inf, np.inf)
        count += 1
    return count, gap
