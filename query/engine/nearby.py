"""Cheap samples for the reach of ordinary seeds: RR sets that stay near the audience and the seeds.

Most of a set's cost is in wandering through the rest of the network, from where it seldom comes back to
such seeds. A set that is *confined* to their neighbourhood is worth Y, which is at most the X of the whole
set, and usually all of it. So each whole set counts X - 2Y/3, and two more confined ones count Y/3 each. The
mean is that of X wherever the line is drawn, and the variance is no more (a multilevel estimate: Giles 2008).
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from reachdb.base.arrays import Array, distinct, frozen
from reachdb.index.rr.identity import ESTIMATE, LARGE, RRIndex
from reachdb.index.rr.stream import Stream
from reachdb.index.sampling.reverse import Sets
from reachdb.index.sampling.tables import Tables
from reachdb.query.engine.samples import Layer, Samples
from reachdb.store.network import Network

_MORE = 2  # confined sets for each whole one
_NEIGHBOURS = 256  # nodes, whose numbers follow communities
_WIDEST = 1 / 2  # of the network


@dataclass(frozen=True, eq=False)
class _Confined(RRIndex):
    fade: Array = field(kw_only=True)  # 0 for the nodes that no set enters

    def tables(self, network: Network) -> Tables:
        return super().tables(network)._replace(fade=self.fade)


class Nearby:
    """`weigh` gives the names and the values of those sets that are worth anything."""

    def __init__(self, samples: Samples, fade: Array, weigh: Callable[[Sets], tuple[Array, Array]]) -> None:
        (layer,), self._job, self._weigh = samples.layers, samples.job, weigh
        index = _Confined(layer.index.influence, layer.index.seed, private=True, fade=frozen(fade))
        self._whole, self._layer = samples.stream(layer, ESTIMATE), Layer(index, "nearby")
        self._values, self._pieces = np.empty(0), 0

    @classmethod
    def of(
        cls, samples: Samples, seeds: Array, followers: Array, weigh: Callable[[Sets], tuple[Array, Array]]
    ) -> "Nearby | None":
        """None where confined sets would be hardly smaller. That depends on no sample."""
        index, network = samples.layers[0].index, samples.job.network
        groups = distinct(np.append(samples.roots.nodes, followers) // _NEIGHBOURS)
        if (
            samples.job.shape(index).entries < LARGE
            or _NEIGHBOURS * len(groups) > _WIDEST * network.node_count
        ):
            return None
        fade = np.zeros((network.node_count // _NEIGHBOURS + 1, _NEIGHBOURS), np.float32)
        fade[groups] = 1
        fade, own = fade.ravel()[: network.node_count], index.influence.fade(network)
        fade[seeds] = 0
        return cls(samples, fade * own if len(own) else fade, weigh)

    @property
    def count(self) -> int:
        """Of its own samples."""
        return round(self._stream.depth * self._stream.roots.size)

    def shared(self, names: Array, values: Array) -> Array:
        """What all samples count for, given those whole ones so far that are worth anything."""
        stream, network, order = self._stream, self._job.network, names.argsort()
        stream.grow(_MORE * self._whole.depth)
        found = stream.each(lambda sets: self._weigh(sets)[1], self._pieces)
        self._values, self._pieces = np.concatenate([self._values, *found]), len(stream)
        index, size = stream.index, self._job.shape(self._whole.index).mean_size
        confined = index.sample(
            network, index.tables(network), self._whole.keys, names[order], size, lively=True
        )[0]
        kept, worth = self._weigh(confined)
        own = values[order]
        own[names[order].searchsorted(kept)] -= _MORE / (_MORE + 1) * worth
        return np.append(own, self._values / (_MORE + 1))

    @cached_property
    def _stream(self) -> Stream:
        return Samples(self._job, [self._layer]).stream(self._layer, ESTIMATE)
