"""One ad's revenue at a time, on a long stream.

The search keeps every ad's state on every sample, which millions of samples would not allow. A ledger
only ever adds seeds, so one number a sample will do: the chance that some seed has reached it. It keeps
the sum of those chances, and of their squares, as it goes, and so never has to scan the samples.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import kernel, prefetch
from reachdb.index.rr.lists import Lists
from reachdb.query.engine.bounds import interval
from reachdb.query.engine.result import Estimate
from reachdb.query.problems.allocate.ads import Ads

_AHEAD = 32


class Offer(NamedTuple):
    """Some nodes as seeds of the open ad. Entry i is in the samples of row `rows[i]` of `lists`."""

    lists: Lists
    rows: Array
    accept: Array
    unit: float  # the revenue of one sample of the greatest weight
    gains: Array  # each entry's, when it was last considered
    taken: Array


class _Book(NamedTuple):
    weights: Array  # of each sample, as a share of the greatest; empty if all are equal
    reached: Array
    sums: Array  # of weight times chance, and of its square


class Ledger:
    def __init__(self, ads: Ads, role: str) -> None:
        self._ads, self._role, self._ad = ads, role, 0
        count, by_node = max(stream.count(role) for stream in ads.streams), ads.job.weights
        self._peak, weights = 1.0, np.empty(0)
        if by_node is not None:
            self._peak = float(by_node.max())
            weights = (by_node / self._peak)[ads.streams[0].samples.roots(role, count)]
        self._book = _Book(weights, np.empty(count, np.float32), np.zeros(2))

    def open_each(self, nodes: Sequence[Array]) -> Iterator[tuple[int, Offer]]:
        """Open each ad in turn, with no seeds, and offer it its `nodes`. A stream is read once."""
        for stream in self._ads.streams:
            distinct, count = (
                np.unique(np.concatenate([nodes[ad] for ad in stream.ads])),
                stream.count(self._role),
            )
            lists = stream.samples.lists(stream.samples.layers[0], self._role, count, distinct)
            for ad in stream.ads:
                self._ad, self._book.reached[:count], self._book.sums[:] = ad, 0, 0
                yield ad, self._offer(nodes[ad], lists, np.searchsorted(distinct, nodes[ad]))

    def offer(self, nodes: Array) -> Offer:
        """More nodes for the open ad."""
        stream = self._ads.stream_of[self._ad]
        lists = stream.samples.lists(stream.samples.layers[0], self._role, stream.count(self._role), nodes)
        return self._offer(nodes, lists, np.arange(len(nodes)))

    def take(self, offer: Offer, entries: Array, least: float = 0.0, room: float = math.inf) -> float:
        """Take in turn each entry that gains `least` or more and fits in `room`. Returns their gain."""
        return _take(self._book, offer, entries, float(least), float(room))

    def appraise(self, offer: Offer, entries: Array) -> Array:
        """What each of these entries would gain."""
        self.take(offer, entries, math.inf)
        return offer.gains[entries]

    def revenue(self, offer: Offer, delta: float) -> Estimate:
        """With its interval, if the ad has just this offer's nodes, chosen on other samples."""
        most = min(1.0, float(offer.accept.sum(dtype="f8")))  # that one sample can be worth
        if not most:
            return Estimate(0.0, 0.0, 0.0)
        count, (total, squares) = self._ads.stream_of[self._ad].count(self._role), self._book.sums.tolist()
        low, high = interval(total / most, squares / most**2, count, delta)
        value, span = offer.unit * total, offer.unit * count * most
        return Estimate(value, min(value, low * span), max(value, high * span))

    def _offer(self, nodes: Array, lists: Lists, rows: Array) -> Offer:
        ads, stream = self._ads, self._ads.stream_of[self._ad]
        unit = ads.layers[self._ad].price * self._peak * stream.samples.scale(stream.count(self._role))
        gains, taken = np.zeros(len(nodes)), np.zeros(len(nodes), np.bool_)
        return Offer(lists, rows, ads.accept(self._ad, nodes), unit, gains, taken)


@kernel
def _take(book: _Book, offer: Offer, entries: Array, least: float, room: float) -> float:
    reached, weights, total = book.reached, book.weights, 0.0
    for entry in entries:
        row, accept = offer.rows[entry], np.float64(offer.accept[entry])
        samples = offer.lists.samples[offer.lists.offsets[row] : offer.lists.offsets[row + 1]]
        if least > 0 or total + len(samples) * accept * offer.unit > room:  # otherwise it surely fits
            missed = 0.0
            for sample in samples:
                missed += (1.0 - reached[sample]) * (weights[sample] if len(weights) else 1.0)
            offer.gains[entry] = missed * accept * offer.unit
            if not least <= offer.gains[entry] <= room - total:
                continue
        added = squares = 0.0
        for at, sample in enumerate(samples):
            prefetch(reached, samples[np.uint64(min(at + _AHEAD, len(samples) - 1))])
            before, weight = np.float64(reached[sample]), weights[sample] if len(weights) else 1.0
            step = accept * (1.0 - before)
            reached[sample] = before + step
            added += weight * step
            squares += weight * weight * step * (2 * before + step)
        book.sums[0] += added
        book.sums[1] += squares
        offer.gains[entry], offer.taken[entry] = added * offer.unit, True
        total += added * offer.unit
    return total
