"""Every node's gain as one more seed, roughly, from one backward search.

Mark each target that a world still misses with a small chance, the rate. A node that would gain g in
that world reaches a mark with chance 1 - exp(-rate * g), and one search from all marks, against the arcs,
shows every node that does. So the share of worlds in which a node reaches a mark estimates its gain,
from below. The rate starts low, for gains that are rare and large, and rises until the counts are
telling. The search never enters what is already reached, so a dense cascade makes it cheaper.
This is Cohen's size estimation (1997), with a world in place of each repetition.
"""

import numpy as np

from reachdb.base.arrays import Array
from reachdb.index.sampling.random import stream_key
from reachdb.index.worlds.flood import sample_unreached
from reachdb.index.worlds.lanes import LANES, empty_rows
from reachdb.query.worlds.cascade import Cascade, Plan

_RISE = 6
_RATES = 8
_TELLING = LANES // 3

# For each count of worlds, the mean number of marks reached. Among many nodes some are lucky, so the count
# is first lowered by 2.5 standard deviations.
_COUNTS = np.arange(LANES + 1)
_SURE = np.maximum(_COUNTS - 2.5 * np.sqrt(_COUNTS * (1 - _COUNTS / LANES)), _COUNTS / 100)
_MARKS = -np.log1p(-_SURE / (LANES + 1)).astype(np.float32)


class Prospects:
    """Estimates for `cascade`, in whatever state it is at the time."""

    def __init__(self, cascade: Cascade) -> None:
        job = cascade.worlds.job
        self._cascade = cascade
        self.backwards = Cascade(cascade.worlds, cascade.slabs[:1].tolist(), backwards=True)
        self._targets = np.flatnonzero(job.worth).astype(np.int32)
        self._rows = empty_rows(len(self._targets))
        self._keys = [stream_key("marks", job.request.random_seed, step) for step in range(_RATES)]
        self._total = float(job.worth.sum())

    def gains(self) -> Array:
        cascade, backwards = self._cascade, self.backwards
        if set(backwards.plan.tags) != set(cascade.plan.tags):
            backwards.clear()
            backwards.add(Plan((), cascade.plan.tags))
        gains = np.zeros(cascade.worlds.node_count, np.float32)
        rate, summed = 2 / max(self._total - cascade.value, 1e-6 * self._total), 0.0
        with backwards.trial():
            for key in self._keys:
                sample_unreached(cascade.front, self._targets, rate, key, self._rows)
                backwards.ignite(self._targets, self._rows)
                counts = backwards.counts()
                rate, summed = rate * _RISE, summed + rate
                np.maximum(gains, _MARKS.take(counts) / summed, out=gains)
                if counts.max() >= _TELLING:
                    break
        return gains
