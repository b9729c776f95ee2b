"""The most promising sets of tags, by local search on the terms.

Under a set of tags an origin is worth its own worth and the terms within the set, and the set is worth its k
best origins. One pass over the terms gives that for the set and for every set with one more tag, so seeds and
tags move together at little cost.
"""

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import kernel, popcount
from reachdb.query.problems.campaign.terms import Terms

Tags = frozenset[int]

_STARTS = 12
_BUNDLES = 8
_CLOSE = 0.85
_WORK = 6_000_000  # terms and cells, after which no further start is made


class Outline:
    """A set has only tags that some term needs, so it may be short of r."""

    def __init__(self, terms: Terms, worth: Array, k: int, r: int) -> None:
        self._names = np.unique(terms.tags[terms.tags >= 0])
        slots = np.where(terms.tags < 0, -1, np.searchsorted(self._names, terms.tags)).astype(np.int32)
        self._terms, self._worth = terms._replace(tags=slots), worth.astype(np.float32)
        self._marks = np.bitwise_or.reduce(_bits(slots), axis=1)
        self._k, self._r = min(k, len(worth)), min(r, len(self._names))
        self._bundles = self._heaviest_bundles()
        self._known: dict[Tags, tuple[float, Array]] = {}
        self._values: dict[Tags, float] = {}  # of every full set that was met
        self.promise = 0.0  # the value of the best

    def best(self, count: int) -> list[tuple[int, ...]]:
        """Up to `count` sets, the best first. Its tags may overlap, so sets without each come early."""
        singles = np.argsort(-self._look(Tags())[1], kind="stable")[: _STARTS if self._r else 0].tolist()
        starts = [
            *(Tags([slot]) for slot in singles[:1]),
            *self._bundles,
            *(Tags([slot]) for slot in singles[1:]),
        ]
        cost, peaks = len(self._terms.values) + len(self._names) * len(self._worth), set[Tags]()
        for start in starts or [Tags()]:
            if not any(start <= peak for peak in peaks) and (not peaks or cost * len(self._known) < _WORK):
                peaks.add(self._climb(self._fill(start)))
        ranked = sorted(self._values, key=self._values.__getitem__, reverse=True)
        self.promise = self._values[ranked[0]]
        apart = [
            next((slots for slots in ranked if slot not in slots), ranked[0]) for slot in sorted(ranked[0])
        ]
        close = [slots for slots in ranked if slots in apart and self._values[slots] > _CLOSE * self.promise]
        ranked = list(dict.fromkeys([*ranked[:3], *close, *ranked]))[:count]
        return [tuple(self._names[sorted(slots)].tolist()) for slots in ranked]

    def origin_values(self, tags: tuple[int, ...]) -> Array:
        return self._sums(Tags(np.flatnonzero(np.isin(self._names, tags)).tolist()))[-1]

    def _heaviest_bundles(self) -> dict[Tags, float]:
        """The sets of several tags whose terms are largest for their size, with that value for each tag."""
        sizes = (self._terms.tags >= 0).sum(axis=1)
        rates = np.where((sizes > 1) & (sizes <= self._r), self._terms.values / np.maximum(sizes, 1), 0)
        bundles: dict[Tags, float] = {}
        count = min(len(rates), 32 * _BUNDLES)
        for term in np.sort(np.argpartition(-rates, count - 1)[:count]) if count else ():
            if rates[term]:
                slots = Tags(self._terms.tags[term, : sizes[term]].tolist())
                bundles[slots] = bundles.get(slots, 0) + rates[term]
        return dict(sorted(bundles.items(), key=lambda entry: -entry[1])[:_BUNDLES])

    def _fill(self, slots: Tags) -> Tags:
        """Add the tag, or the bundle, that gains most for each new tag, until there are r."""
        while len(slots) < self._r:
            value, with_one = self._look(slots)
            best, rate = slots | {int(with_one.argmax())}, with_one.max() - value
            for bundle, hope in self._bundles.items():
                new = len(bundle - slots)
                if 1 < new <= self._r - len(slots) and 2 * hope > rate:
                    found = (self._look(slots | bundle)[0] - value) / new
                    best, rate = (slots | bundle, found) if found > rate else (best, rate)
            slots = best
        return slots

    def _climb(self, slots: Tags) -> Tags:
        """Swap one tag for another while that gains."""
        value = self._values[slots] = self._look(slots)[0]
        while True:
            before = slots
            for slot in sorted(before):
                rest = slots - {slot}
                with_one = self._look(rest)[1]
                rivals = np.argsort(-with_one, kind="stable")[: min(4, len(with_one) - len(rest))].tolist()
                self._values.update((rest | {rival}, float(with_one[rival])) for rival in rivals)
                if with_one[rivals[0]] > value * (1 + 1e-4):
                    slots, value = rest | {rivals[0]}, float(with_one[rivals[0]])
            if slots == before:
                return slots

    def _look(self, slots: Tags) -> tuple[float, Array]:
        """The value of a set, and its value with each further tag; -1 for its own."""
        if slots not in self._known:
            sums = self._sums(slots)
            sums[:-1] += sums[-1]
            values = np.partition(sums, -self._k, axis=1)[:, -self._k :].sum(axis=1, dtype=np.float64)
            values[list(slots)] = -1
            self._known[slots] = float(values[-1]), values[:-1]
        return self._known[slots]

    def _sums(self, slots: Tags) -> Array:
        """For each origin, a row of what each further tag adds, and a last row of its value."""
        lacking = np.ones(len(self._names) + 1, np.int32)
        lacking[[*slots, -1]] = 0
        sums = np.zeros((len(lacking), len(self._worth)), np.float32)
        sums[-1] = self._worth
        others = ~np.bitwise_or.reduce(_bits(np.array([*slots, -1])))
        _add_up(self._terms, self._marks, others, lacking, sums)
        return sums


def _bits(slots: Array) -> Array:
    """One of 64 bits for each tag, and none for filling."""
    return (slots >= 0).astype(np.uint64) << (slots % 64).astype(np.uint64)


@kernel
def _add_up(terms: Terms, marks: Array, others: np.uint64, lacking: Array, sums: Array) -> None:
    """Add each term to the row of the one tag that it lacks, or if it lacks none, to the last.

    `marks` has the bits of each term's tags. Two of them among the `others` rule it out at a glance.
    """
    for term in range(len(marks)):
        if popcount(marks[term] & others) <= 1:
            count, row = 0, -1
            for place in range(terms.tags.shape[1]):
                if terms.tags[term, place] < 0:
                    break
                slot = np.uint32(terms.tags[term, place])
                count, row = count + lacking[slot], row + lacking[slot] * (np.int64(slot) + 1)
            if count <= 1:
                sums[row, np.uint32(terms.origins[term])] += terms.values[term]
