"""The samples of one query: which streams it reads, how many, and the lists of its candidates.

A problem has one or more *layers* (items, rounds), each a stream of an RR index. What it chooses are
*elements*: (node, layer) pairs. A `Pool` holds the lists of the elements that are worth considering.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, distinct
from reachdb.index.rr.identity import CHOOSE, ESTIMATE, RRIndex, power_of_two
from reachdb.index.rr.lists import Lists, gather, longest
from reachdb.index.sampling.influence import Influence
from reachdb.query.engine.job import Job
from reachdb.store.partitions import Part, Partitions

# An estimate needs about HITS / epsilon^2 samples that the answer reaches.
HITS = 8
# Past this many visited nodes for each role, at the default epsilon, more samples are drawn only if the
# guarantee needs them.
_AMPLE_WORK = 1 << 25
_DEFAULT_EPSILON = 0.03
_FEWEST = 256
_MOST = 1 << 31


class Layer(NamedTuple):
    index: RRIndex  # type: ignore[assignment]
    lane: str = "0"
    price: float = 1.0
    accept: Array | None = None  # each node's chance of accepting to be a seed

    @classmethod
    def of(cls, job: Job, influence: Influence, accept: Array | None = None) -> "Layer":
        return cls(RRIndex(influence, job.audience, job.request.random_seed), accept=accept)

    @property
    def stream(self) -> tuple[str, str]:
        return self.index.family.key, self.lane


class Pool(NamedTuple):
    """Element e is `nodes[e]` in layer `layers[e]`, and is in the samples of row `rows[e]` of `lists`."""

    role: str
    size: int  # the number of samples
    nodes: Array
    layers: Array
    rows: Array
    accept: Array
    lists: Lists


class Samples:
    """`first` is the number of samples to start with, and `ample` the most that accuracy alone may ask."""

    def __init__(
        self, job: Job, layers: Sequence[Layer], effort: float = 1, partitions: Partitions | None = None
    ) -> None:
        self.job, self.layers = job, layers
        self.partitions = partitions or job.partitions
        self._streams: dict[tuple[str, str], list[int]] = {}
        for at, layer in enumerate(layers):
            self._streams.setdefault(layer.stream, []).append(at)
        indexes = {layer.index.family.key: layer.index for layer in layers}
        epsilon = max(job.request.epsilon, 1e-30)
        self._base = max(_FEWEST, 2 * power_of_two(6 * HITS / epsilon**2))
        self.shapes = {key: index.shape(self.partitions) for key, index in indexes.items()}
        work = sum(self.shapes[key].work for key, _ in self._streams)
        scale = max(1, (_DEFAULT_EPSILON / epsilon) ** 2)
        ample = min(effort * _AMPLE_WORK / work, max(1 << 20, 128 * job.audience.size))
        self.ample = max(_FEWEST, power_of_two(scale * ample))
        self.first = min(self._base, self.ample)
        self._parts: dict[tuple[object, ...], dict[int, Part]] = {}

    def stored_bytes(self, count: int) -> float:
        """About what one role's first `count` samples take on disk."""
        return sum(6 * count * self.shapes[key].entries for key, _ in self._streams)

    def affordable(self, count: int) -> bool:
        return count < _MOST and 16 * count + self.stored_bytes(count) / 4 <= self.job.memory

    def parts(self, count: int, roles: Sequence[str] = (CHOOSE, ESTIMATE)) -> list[Part]:
        """Every partition of the first `count` samples. An absurd count is refused."""
        self.job.check_memory(
            16 * count if count < _MOST else max(16 * count, 2 * self.job.memory), "samples"
        )
        leads = [self.layers[members[0]] for members in self._streams.values()]
        return [part for lead in leads for role in roles for part in self._cut(lead, role, count).values()]

    def require(self, count: int, roles: Sequence[str] = (CHOOSE, ESTIMATE)) -> None:
        self.partitions.require(self.parts(count, roles), "Sampling")

    def scale(self, count: int) -> float:
        """What one sample of `count` stands for."""
        return self.job.audience.size / count

    def roots(self, role: str, count: int) -> Array:
        return self.job.audience.roots(self.layers[0].index.root_key(role), 0, count)

    def leaders(self, layer: Layer, count: int, width: int | None) -> tuple[Array, int]:
        """The nodes with the `width` longest lists of any partition, and the most that another can have.

        Without a `width`, or with a large one: every node that could matter.
        """
        audience, paths = self.job.audience, layer.index.paths
        if not paths and (width is None or 4 * width >= audience.node_count):
            return np.arange(audience.node_count, dtype=np.int32), 0
        found = [
            self.partitions.read(part, lambda reader: longest(reader, width or _MOST))
            for part in self._cut(layer, CHOOSE, count).values()
        ]
        nodes = found[0][0] if len(found) == 1 else distinct(np.concatenate([each[0] for each in found]))
        return nodes, sum(each[1] for each in found) + (0 if paths else -(-count // audience.size))

    def lengths(self, layer: Layer, count: int, width: int) -> Array:
        """A bound on each node's stored list, exact for one among the `width` longest of every partition."""
        lengths, rests = np.zeros(self.job.network.node_count, np.int64), 0
        for part in self._cut(layer, CHOOSE, count).values():
            nodes, rest = self.partitions.read(part, lambda reader: longest(reader, width))
            offsets = self.partitions.read(part, lambda reader: reader.slice("offsets", 0, width + 1))
            lengths[nodes] += np.diff(offsets) - rest
            rests += rest
        return lengths + rests

    def lists(self, layer: Layer, role: str, count: int, nodes: Array) -> Lists:
        cut, index = self._cut(layer, role, count), layer.index
        parts = list(cut.values())
        rooted = (
            np.full(len(nodes), -1)
            if index.paths
            else index.audience.first_samples(index.root_key(role), nodes)
        )
        return gather(
            lambda at, use: self.partitions.read(parts[at], use),
            list(cut),
            nodes,
            rooted,
            index.audience.size,
            count,
            lambda size: self.job.check_memory(size, "the candidates' samples"),
        )

    def coverable(self, count: int) -> int:
        """How many of the samples to choose on hold any element at all."""
        if not self.layers[0].index.paths:
            return count
        parts = self._cut(self.layers[0], CHOOSE, count).values()
        return sum(self.partitions.read(part, lambda reader: int(reader.slice("walks")[0])) for part in parts)

    def overlooked(self, count: int, width: int | None) -> float:
        """The most samples, times their layer's price, that an element outside the pool can be in."""
        rests = [
            self.leaders(self.layers[members[0]], count, width)[1] * max(self._worth(at) for at in members)
            for members in self._streams.values()
        ]
        return max(rests)

    def pool(
        self, count: int, width: int | None, eligible: Array | None = None, first: Array | None = None
    ) -> Pool:
        """The leading elements among the `eligible` nodes, on the samples to choose on.

        The nodes in `first` lead it, whatever their lists.
        """
        chosen = {}
        for members in self._streams.values():
            nodes = self.leaders(self.layers[members[0]], count, width)[0]
            if eligible is not None:  # past its end are arcs, which always are
                nodes = nodes[eligible.take(nodes, mode="clip") | (nodes >= len(eligible))]
            if first is not None and len(first):
                nodes = np.concatenate([first, nodes[~np.isin(nodes, first)]])
            chosen.update(dict.fromkeys(members, nodes))
        self.job.check_memory(64 * sum(map(len, chosen.values())), "the candidates")
        return self._assemble(CHOOSE, count, chosen)

    def pool_of(self, role: str, count: int, nodes: Array, layers: Array) -> Pool:
        """Just these elements, in this order."""
        if len(self.layers) == 1:
            return self._assemble(role, count, {0: nodes})
        order = np.argsort(layers, kind="stable")
        ends = np.bincount(layers, minlength=len(self.layers)).cumsum()
        used = {at: own for at, own in enumerate(np.split(nodes[order], ends[:-1])) if len(own)}
        pool = self._assemble(role, count, used or {0: nodes})
        back = np.empty_like(order)
        back[order] = np.arange(len(order))
        return Pool(role, count, nodes, layers, pool.rows[back], pool.accept[back], pool.lists)

    def _assemble(self, role: str, count: int, chosen: dict[int, Array]) -> Pool:
        """Layers that share a stream and their nodes share their lists."""
        gathered: list[Lists] = []
        first_rows: dict[tuple[object, ...], int] = {}
        columns, rows = [], 0
        for at, nodes in sorted(chosen.items()):
            layer = self.layers[at]
            if (key := (layer.stream, id(nodes))) not in first_rows:
                gathered.append(self.lists(layer, role, count, nodes))
                first_rows[key], rows = rows, rows + len(nodes)
                self.job.check_memory(sum(2 * each.samples.nbytes for each in gathered[1:]), "the candidates")
            accept = np.ones(len(nodes), np.float32) if layer.accept is None else layer.accept[nodes]
            own_rows = np.arange(first_rows[key], first_rows[key] + len(nodes), dtype=np.int32)
            columns.append((nodes, np.full(len(nodes), at, np.int32), own_rows, accept))
        nodes, layers, own_rows, accept = map(np.concatenate, zip(*columns, strict=True))
        return Pool(role, count, nodes, layers, own_rows, accept, _joined(gathered))

    def _cut(self, layer: Layer, role: str, count: int) -> dict[int, Part]:
        key = (layer.stream, role, count)
        if key not in self._parts:
            shape = self.shapes[layer.index.family.key]
            self._parts[key] = layer.index.parts(shape, role, layer.lane, count, min(self._base, self.first))
        return self._parts[key]

    def _worth(self, at: int) -> float:
        layer = self.layers[at]
        return layer.price * (1.0 if layer.accept is None else float(layer.accept.max(initial=0)))


def _joined(gathered: list[Lists]) -> Lists:
    if len(gathered) == 1:
        return gathered[0]
    starts = np.cumsum([0, *(len(lists.samples) for lists in gathered)])
    offsets = [lists.offsets[:-1] + start for lists, start in zip(gathered, starts, strict=False)]
    return Lists(np.concatenate([*offsets, starts[-1:]]), np.concatenate([each.samples for each in gathered]))
