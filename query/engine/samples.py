"""The samples of one query: which streams it uses, and how many samples of each.

A problem has one or more *layers* (items, rounds), each a stream of an RR index. A `count` of samples is
spread over the audience by weight, so that every sample stands for the same worth.
"""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

from reachdb.base.arrays import Array, fingerprint, power_of_two
from reachdb.base.cache import Cache
from reachdb.index.rr.identity import CHOOSE, ESTIMATE, RRIndex, Shape, everyone
from reachdb.index.rr.lists import Gathered, gather
from reachdb.index.rr.stream import Stream
from reachdb.index.rr.tally import Ranking, Tally
from reachdb.index.sampling.influence import Influence
from reachdb.index.sampling.marks import Marks
from reachdb.index.sampling.roots import Roots, Tiers
from reachdb.query.engine.job import Job
from reachdb.store.partitions import Part

# An estimate needs about HITS / epsilon^2 samples that the answer reaches.
HITS = 8
# Past this many visited nodes for each role, at the default epsilon, more samples are drawn only if the
# guarantee needs them.
_AMPLE_WORK = 1 << 25
_DEAR_WORK = 1 << 23
_DEFAULT_EPSILON = 0.03
_FEWEST = 256
_MOST = 1 << 31
WHOLE_DEPTH = 2  # from here on a depth is whole, so that a sample's turn says whether it is used
_SLIVER = 1.06  # a depth this little past a level's end is not worth the next level's partitions
_BYTES_A_SET, _BYTES_AN_ENTRY = 40, 2
_RECENT_BYTES, _RECENT_COUNT = 100 * 10**6, 256


class Layer(NamedTuple):
    index: RRIndex  # type: ignore[assignment]
    lane: str = "0"
    price: float = 1.0
    accept: Array | None = None  # each node's chance of accepting to be a seed

    @classmethod
    def of(cls, job: Job, influence: Influence, accept: Array | None = None) -> "Layer":
        return cls(RRIndex(influence, job.request.random_seed), accept=accept)

    @property
    def stream(self) -> tuple[str, str]:
        return self.index.family.key, self.lane


def sharing(layers: Sequence[Layer]) -> dict[tuple[str, str], list[int]]:
    """The layers of each stream."""
    members: dict[tuple[str, str], list[int]] = {}
    for at, layer in enumerate(layers):
        members.setdefault(layer.stream, []).append(at)
    return members


class Samples:
    """`roots` take the place of the request's audience."""

    def __init__(
        self, job: Job, layers: Sequence[Layer], effort: float = 1, roots: Roots | None = None
    ) -> None:
        self.job, self.layers, self.roots = job, layers, roots or job.roots
        self.sharing = sharing(layers)  # the layers that choose on the same sets
        self.reuse = 1  # the samples to choose on that each name gives, one from each of so many streams
        self._distinct = [layers[members[0]] for members in self.sharing.values()]
        self.effort = effort  # accuracy may ask for this many times the usual work
        self.elements = layers[0].index.elements(job.network)
        self._streams: dict[tuple[object, ...], Stream] = {}
        self._tallies: dict[Stream, Tally] = {}
        self._tiers = job.tiers if self.roots is job.roots else Tiers(self.roots)

    @cached_property
    def shapes(self) -> dict[str, Shape]:
        """Of each index, by its key."""
        indexes = {layer.index.family.key: layer.index for layer in self.layers}
        return {key: self.job.shape(index, self.roots) for key, index in indexes.items()}

    @cached_property
    def ample(self) -> int:
        """The most samples that accuracy alone may ask for."""
        request, work = self.job.request, sum(shape.work for shape in self._each_shape)
        scale = max(1, (_DEFAULT_EPSILON / request.epsilon) ** 2)
        ample = min(self.effort * _AMPLE_WORK / work, max(1 << 20, 128 * self.roots.size))
        return request.samples or max(_FEWEST, power_of_two(scale * ample))

    @cached_property
    def first(self) -> int:
        """The number of samples to start with."""
        base = max(_FEWEST, 2 * power_of_two(6 * HITS / self.job.request.epsilon**2))
        base += base // 2 * (len(self.roots.weights) > 0)  # under weights, more of the gains are close
        return self.job.request.samples or min(base, self.ample)

    def depth(self, count: int, role: str = ESTIMATE) -> float:
        depth = count / self.roots.size / (self.reuse if role == CHOOSE else 1)
        if self.job.request.samples:
            return depth
        level = 2.0 ** math.floor(math.log2(depth))
        if depth < _SLIVER * level:
            return level
        return float(round(depth + 0.25)) if depth >= WHOLE_DEPTH else depth

    def scale(self, count: int) -> float:
        """What one sample of `count` to choose on stands for."""
        return self.roots.total / self.roots.size / self.depth(count, CHOOSE) / self.reuse

    def affordable(self, count: int) -> bool:
        return not self.job.request.samples and self._bytes(count) <= self.job.memory

    def are_dear(self, count: int) -> bool:
        """Whether these are sets that halt, and so much work that an estimate should do with fewer."""
        halt = bool(self.layers[0].index.stops) and not self.job.request.samples
        return halt and count * max(shape.work for shape in self.shapes.values()) > _DEAR_WORK

    def stream(self, layer: Layer, role: str) -> Stream:
        if (key := (layer.stream, role)) not in self._streams:
            shape, partitions = self.shapes[layer.index.family.key], self.job.partitions
            self._streams[key] = Stream(
                layer.index, role, layer.lane, self._tiers, shape, partitions, self.job.allowance
            )
        return self._streams[key]

    def parts(self, count: int, *roles: str) -> list[Part]:
        """The partitions that `require` would read. An absurd count is refused."""
        self.job.check_memory(self._bytes(count), "samples")
        return [part for stream, depth in self._goals(count, roles) for part in stream.parts(depth)]

    def require(self, count: int, *roles: str) -> None:
        """Grow every stream to `count` samples, never fewer than before."""
        self.job.check_memory(self._bytes(count), "samples")
        goals = [(stream, depth) for stream, depth in self._goals(count, roles) if stream.depth < depth]
        if goals and self._recent and not self.job.request.explain:
            key = "built", *((stream.identity, stream.builds, depth) for stream, depth in goals)
            self._recent.get(key, partial(self._build, count, roles))
        elif goals:
            self._build(count, roles)
        for stream, depth in goals:
            stream.grow(depth)

    def drawn(self, role: str) -> int:
        """The samples that a role's streams have grown to."""
        return round(self.stream(self.layers[0], role).depth * self.roots.size)

    def tally(self, layer: Layer, role: str, without: Marks | None = None) -> Ranking:
        """Of the layer's samples, or of those that miss the nodes `without`."""
        stream = self.stream(layer, role)
        if without is not None:
            return Tally(stream, self.elements, without=without)
        if stream not in self._tallies:
            others = [self.stream(other, role) for other in self._distinct[1 : self.reuse]]
            self._tallies[stream] = Tally(stream, self.elements, others=others, recent=self._recent)
        return self._tallies[stream]

    def gather(self, role: str, wanted: Sequence[tuple[Layer, Array]]) -> Gathered:
        """The lists of some nodes in some layers' streams, with one numbering. Requests share everyone's."""
        check_size = partial(self.job.check_memory, purpose="the candidates' samples")
        sources = [(self.stream(layer, role), nodes) for layer, nodes in wanted]
        if not (recent := self._recent) or role != CHOOSE:
            return gather(sources, self.elements, check_size, recent)
        key = tuple((stream.identity, fingerprint(nodes)) for stream, nodes in sources)
        return recent.get(key, lambda: gather(sources, self.elements, check_size))

    @property
    def are_common(self) -> bool:
        """Whether the audience is everyone, which recurs so often that its counts and lists are kept."""
        return self.roots is everyone(self.job.network)

    @cached_property
    def _recent(self) -> Cache | None:
        if not self.are_common:
            return None
        if not self.job.partitions.use_disk:
            return Cache(0, 0)  # it keeps only the last value, and only for this request
        network, built = self.job.network, self.job.partitions.built
        recent = network.derived("recent lists", lambda: Cache(_RECENT_BYTES, _RECENT_COUNT))
        is_new = any(layer.index.pilot(network).identity in built for layer in self._distinct if built)
        recent.trim(0 if is_new else self.job.memory // 16)  # an index that was removed is stored again
        return recent

    @property
    def _each_shape(self) -> list[Shape]:
        return [self.shapes[layer.index.family.key] for layer in self._distinct]

    def _build(self, count: int, roles: Sequence[str]) -> None:
        """The missing partitions, side by side. One that is lost later is built when it is read."""
        parts, partitions = self.parts(count, *roles), self.job.partitions
        if partitions.explain or partitions.missing(parts):
            if roles == (CHOOSE,) and not self.are_dear(count):  # an estimate on as many will follow
                parts += self.parts(count, ESTIMATE)
            partitions.require(parts, "Sampling")

    def _goals(self, count: int, roles: Sequence[str]) -> list[tuple[Stream, float]]:
        return [
            (self.stream(layer, role), self.depth(count, role)) for layer in self._distinct for role in roles
        ]

    def _bytes(self, count: int) -> float:
        shapes = self._each_shape
        size = count * sum(_BYTES_A_SET * each.filled + _BYTES_AN_ENTRY * each.entries for each in shapes)
        return size if count < _MOST else max(16 * count, 2 * self.job.memory)
