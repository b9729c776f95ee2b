"""One ad's revenue at a time, on a long stream.

The search keeps every ad's state on every sample, which millions of samples would not allow. A ledger
only ever adds seeds, so one number a sample will do: the chance that some seed has reached it. It notes
the samples that it touches, so that turning to the next ad costs no more than the seeds' lists did.
"""

import math
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import kernel
from reachdb.index.lists import Lists
from reachdb.query.allocation.ads import Ads
from reachdb.query.result import Estimate
from reachdb.query.solver.bounds import estimate_mean


class Offer(NamedTuple):
    """Some nodes as seeds of the open ad."""

    lists: Lists
    accept: Array
    unit: float  # the revenue of one sample
    gains: Array  # each one's, when it was last considered
    taken: Array


class _Book(NamedTuple):
    weights: Array  # of each sample; empty if all are 1
    reached: Array
    touched: Array
    used: Array  # one number: the length of `touched`


class Ledger:
    def __init__(self, ads: Ads, role: str) -> None:
        self._ads, self._role = ads, role
        job, count = ads.job, max(stream.count(role) for stream in ads.streams)
        weights = (
            np.empty(0) if job.weights is None else job.weights[ads.streams[0].samples.roots(role, count)]
        )
        self._book = _Book(
            weights, np.zeros(count, np.float32), np.empty(count + 1, np.int64), np.zeros(1, np.int64)
        )
        self._ad = 0

    def open(self, ad: int) -> None:
        """Start on an ad, with no seeds."""
        book, self._ad = self._book, ad
        book.reached[book.touched[: book.used[0]]] = 0
        book.used[0] = 0

    def offer(self, nodes: Array) -> Offer:
        stream, layer = self._ads.stream_of[self._ad], self._ads.layers[self._ad]
        count = stream.count(self._role)
        return Offer(
            stream.samples.lists(layer, self._role, count, nodes),
            self._ads.accept(self._ad, nodes),
            layer.price * stream.samples.scale(count),
            np.zeros(len(nodes)),
            np.zeros(len(nodes), np.bool_),
        )

    def take(self, offer: Offer, rows: Array, least: float = 0.0, room: float = math.inf) -> float:
        """Take in turn each row that gains at least `least` and still fits in `room`. Returns their gain."""
        return _take(self._book, offer, rows, float(least), float(room))

    def appraise(self, offer: Offer, rows: Array) -> Array:
        """What each of these rows would gain."""
        self.take(offer, rows, math.inf)
        return offer.gains[rows]

    def revenue(self, offer: Offer, delta: float) -> Estimate:
        """With its interval, if the ad has just this offer's nodes and these samples did not choose them."""
        job, book = self._ads.job, self._book
        touched = book.touched[: book.used[0]]
        values, most = book.reached[touched], min(1.0, float(offer.accept.sum(dtype="f8")))
        if job.weights is not None:
            values, most = values * book.weights[touched], most * float(job.weights.max())
        count = self._ads.stream_of[self._ad].count(self._role)
        return Estimate(*(offer.unit * count * each for each in estimate_mean(values, count, most, delta)))


@kernel
def _take(book: _Book, offer: Offer, rows: Array, least: float, room: float) -> float:
    reached, used, total = book.reached, book.used[0], 0.0
    for row in rows:
        samples = offer.lists.samples[offer.lists.offsets[row] : offer.lists.offsets[row + 1]]
        accept, gain = offer.accept[row], 0.0
        for sample in samples:
            gain += (1.0 - reached[sample]) * (book.weights[sample] if len(book.weights) else 1.0)
        gain *= accept * offer.unit
        offer.gains[row] = gain
        if least <= gain <= room - total:
            offer.taken[row] = True
            total += gain
            for sample in samples[: len(samples) * (accept > 0)]:
                before = reached[sample]
                book.touched[np.uint64(used)] = sample
                used += before == 0
                reached[sample] = before + accept * (np.float32(1) - before)
    book.used[0] = used
    return total
