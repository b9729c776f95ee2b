"""Cheap samples for the reach of ordinary seeds: RR sets that stay near the audience and the seeds.

Most of a set's cost is in wandering through the rest of the network, from where it seldom comes back to
such seeds. A set that is *confined* to their neighbourhood is worth Y, which is at most the X of the whole
set, and usually all of it. So each whole set counts X - 2Y/3, and two more confined ones count Y/3 each. The
mean is that of X wherever the line is drawn, and the variance is no more (a multilevel estimate: Giles 2008).
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from reachdb.base.arrays import Array, distinct, frozen
from reachdb.index.rr.identity import ESTIMATE, LARGE, RRIndex, Shape
from reachdb.index.rr.stream import Allowance, Stream
from reachdb.index.sampling.reverse import Sets
from reachdb.index.sampling.tables import Tables
from reachdb.query.engine.samples import Samples
from reachdb.store.network import Network

_Weigh = Callable[[Sets], tuple[Array, Array]]

_MORE = 2  # confined sets for each whole one
_NEIGHBOURS = 256  # nodes, whose numbers follow communities
_SMALLER = 2  # so many times less work, at least, is a confined set


@dataclass(frozen=True, eq=False)
class _Confined(RRIndex):
    """It has the family of the whole index, so nothing may store or remember it by that."""

    fade: Array = field(kw_only=True)  # 0 for the nodes that no set enters

    def tables(self, network: Network) -> Tables:
        return super().tables(network)._replace(fade=self.fade)


class Nearby:
    """`weigh` gives the names and the values of those sets that are worth anything."""

    def __init__(self, samples: Samples, index: _Confined, shape: Shape, weigh: _Weigh) -> None:
        job, self._size, self._weigh = samples.job, shape.mean_size, weigh
        self._network = job.network
        self._stream = Stream(index, ESTIMATE, "nearby", job.tiers, shape, job.partitions, Allowance(0))
        self._whole = samples.stream(samples.layers[0], ESTIMATE)
        self._values, self._pieces = np.empty(0), 0

    @classmethod
    def of(cls, samples: Samples, seeds: Array, followers: Array, weigh: _Weigh) -> "Nearby | None":
        """None where confined sets would save too little. That depends on no sample of the estimate."""
        job, index, count = samples.job, samples.layers[0].index, samples.job.network.node_count
        if (whole := job.shape(index)).entries < LARGE:
            return None
        groups = np.zeros((count // _NEIGHBOURS + 1, _NEIGHBOURS), np.float32)
        groups[distinct(np.append(job.roots.nodes, followers) // _NEIGHBOURS)] = 1
        fade = groups.ravel()[:count]
        fade[seeds] = 0
        if len(own := index.influence.fade(job.network)):
            fade *= own
        confined = _Confined(index.influence, index.seed, private=True, fade=frozen(fade))
        shape = confined.shape_for(job.partitions, job.roots)
        return cls(samples, confined, shape, weigh) if _SMALLER * shape.work <= whole.work else None

    @property
    def count(self) -> int:
        """Of its own samples."""
        return round(self._stream.depth * self._stream.roots.size)

    def shared(self, names: Array, values: Array) -> Array:
        """What all samples count for, given those whole ones so far that are worth anything."""
        stream, network, order = self._stream, self._network, names.argsort()
        stream.grow(_MORE * self._whole.depth)
        found = stream.each(lambda sets: self._weigh(sets)[1], self._pieces)
        self._values, self._pieces = np.concatenate([self._values, *found]), len(stream)
        names, values, index = names[order], values[order], stream.index
        confined, _ = index.sample(
            network, index.tables(network), self._whole.keys, names, self._size, lively=True
        )
        kept, worth = self._weigh(confined)
        values[names.searchsorted(kept)] -= _MORE / (_MORE + 1) * worth
        return np.append(values, self._values / (_MORE + 1))
