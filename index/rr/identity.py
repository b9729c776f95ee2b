"""The RR index: what identifies it, how its sets are drawn, and what a pilot sample says of them.

An index belongs to (probabilities, model, random seed), and to no audience. It has any number of
independent *streams*, each named by a *role* (samples to choose on, or to estimate on) and a *lane* (a
round, a story). Lanes of one role use the same sample names. A name always gives the same set.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from reachdb.base.arrays import Array, fingerprint
from reachdb.base.cache import Cache
from reachdb.index.sampling.influence import Influence
from reachdb.index.sampling.random import stream_key
from reachdb.index.sampling.reverse import Halting, Sets, sample_sets
from reachdb.index.sampling.roots import Keys, Roots
from reachdb.index.sampling.shortcut import nearness_to
from reachdb.index.sampling.tables import Tables, lively_share, tables_of
from reachdb.store.arrayfile import Reader
from reachdb.store.changes.patches import Stored
from reachdb.store.network import Network
from reachdb.store.partitions import Family, Part, Partitions

CHOOSE, CALIBRATE, ESTIMATE = "choose", "calibrate", "estimate"

LARGE = 8  # entries in the mean set, past which it pays to cut sets short
DENSE = 512  # nodes in the mean set, past which cascades count as dense
_PILOT_WORK = 1 << 16
_PILOT_SAMPLES = (32, 128, 1024, 8192)
_OWN_PILOT_SAMPLES = (32, 128)
_PROBES = (2, 8, 32)
_TYPICAL_SHARE = 1 / 16  # of the nodes: an audience this large is taken to be like everyone
_UNLIKE = 4
_LEADERS = 256
_RECENT_STOPS = 50 * 10**6, 8  # bytes, and sets of them


class Shape(NamedTuple):
    """What a small pilot sample says of an index. It sizes the work, and takes no part in estimates."""

    work: float  # nodes visited for each sample
    entries: float  # entries kept for each sample
    filled: float  # the share of samples that hold more than their root
    lively: float  # the share that have to be drawn to find that out
    leaders: Array  # if it is dense: the nodes that are in the most large sets, the best connected first
    cut_by: tuple[float, ...] = ()  # the first four as they were when the cells were cut, if they have moved

    @property
    def mean_size(self) -> float:
        """The nodes visited for each sample that is drawn."""
        return 1 + (self.work - 1) / self.lively


@dataclass(frozen=True, eq=False)
class RRIndex:
    influence: Influence
    seed: int
    stops: tuple[int, ...] = ()  # nodes at which a set halts
    private: bool = False  # no other request could use it

    holds_roots: ClassVar[bool] = True  # choosing a sample's root covers it

    @cached_property
    def family(self) -> Family:
        influence = self.influence
        key = fingerprint("rr sets by name", influence.key, self.seed, self.stops)
        purpose = f"RR sets ({influence.model.upper()}): {influence.label}"
        return Family(key, purpose, (*influence.depends, *influence.origin))

    @property
    def is_stored(self) -> bool:
        """There are too many sets of tags, scales and limits on steps to store an index for each."""
        influence = self.influence
        return not (self.private or influence.is_what_if) and (
            influence.tags is None or influence.mix is not None
        )

    def family_in(self, network: Network) -> Family:
        """The family on disk, which also depends on which nodes there are."""
        key, purpose, depends = self.family
        history = network.history
        return Family(fingerprint(key, history.first_nodes), purpose, (*depends, history.roots))

    def halting_at(self, nodes: Array | list[int], *, private: bool = False) -> "RRIndex":
        return replace(self, stops=(*self.stops, *map(int, nodes)), private=private)

    @property
    def unhalted(self) -> "RRIndex":
        return replace(self, stops=(), private=False)

    def keys(self, role: str, lane: str) -> Keys:
        return _keys(self.seed, role, lane)

    def elements(self, network: Network) -> int:
        """How many different things a set can hold."""
        return network.node_count

    def tables(self, network: Network) -> Tables:
        return tables_of(network, self.influence)

    def sample(
        self, network: Network, tables: Tables, keys: Keys, names: Array, mean_size: float, *, lively: bool
    ) -> tuple[Sets, int]:
        return sample_sets(tables, keys.sets, names, self.halting(network), mean_size, lively=lively)

    def halting(self, network: Network) -> Halting:
        def make() -> Halting:
            stops = self.stop_mask(network)
            return Halting(stops, nearness=nearness_to(stops, self.tables(network)))

        if not self.stops:
            return Halting()
        return network.derived("recent stops", lambda: Cache(*_RECENT_STOPS)).get(self.family.key, make)

    def pilot(self, network: Network) -> Part:
        return Part(self.family_in(network), "pilot", 4096, self._build_pilot, self._mend_pilot)

    def shape(self, partitions: Partitions) -> Shape:
        """With everyone as the audience."""

        def read(reader: Reader) -> Shape:
            work, entries, filled, lively = reader.slice("means").tolist()
            cut_by = tuple(reader.slice("cut_by").tolist()) if reader.has("cut_by") else ()
            return Shape(work, entries, filled, lively, reader.slice("leaders"), cut_by)

        if (key := self.family.key) not in partitions.pilots:
            partitions.pilots[key] = partitions.read(self.pilot(partitions.network), read)
        return partitions.pilots[key]

    def shape_for(self, partitions: Partitions, roots: Roots) -> Shape:
        """A small or weighted audience may lie where cascades are unlike the rest."""
        network = partitions.network
        if not self.is_stored:
            return self._survey(network, roots, _PILOT_SAMPLES[:-1])
        whole, even = self.shape(partitions), not len(roots.weights)
        if even and roots.size >= network.node_count * (1 if len(whole.leaders) else _TYPICAL_SHARE):
            return whole
        own = self._survey(network, roots, _OWN_PILOT_SAMPLES)
        alike = whole.work / _UNLIKE**2 < own.work < whole.work * _UNLIKE
        return whole if alike and not len(own.leaders) and not len(whole.leaders) else own

    def has_sets_over(self, size: int, network: Network, roots: Roots) -> bool:
        """True only if the mean set is so large. One large set can show that, for less than a pilot costs."""
        counts = _PILOT_SAMPLES[1]
        keys, tables, visited = self.keys("pilot", ""), self.tables(network), 0
        for names in np.split(roots.random(keys.priorities, counts), _PROBES):
            visited += self.sample(network, tables, keys, names, size, lively=False)[1]
            if visited >= size * counts:
                return True
        return False

    def stop_mask(self, network: Network) -> Array:
        stops = np.zeros(network.node_count if self.stops else 0, np.bool_)
        stops[list(self.stops)] = True
        return stops

    def _build_pilot(self, network: Network) -> dict[str, Array]:
        counts = tuple(count for count in _PILOT_SAMPLES if count <= max(1024, network.node_count // 64))
        key = "pilot", self.family.key
        shape = network.derived(key, lambda: self._survey(network, _pilot_roots(network), counts))
        return {"means": np.array(shape[:4]), "leaders": shape.leaders}

    def _mend_pilot(self, network: Network, stored: Stored) -> dict[str, Array]:
        """It is drawn again, since answers depend on it. The cells keep their cut while it roughly fits."""
        arrays, cut_by = (
            self._build_pilot(network),
            stored.base.slice("cut_by" if stored.base.has("cut_by") else "means"),
        )
        fits = 1 / _UNLIKE < arrays["means"][0] / cut_by[0] < _UNLIKE
        return arrays | {"cut_by": cut_by.copy()} if fits else arrays

    def _survey(self, network: Network, roots: Roots, counts: tuple[int, ...]) -> Shape:
        keys, tables, work, done = self.keys("pilot", ""), self.tables(network), 16.0, 0
        names, drawn, visited = roots.random(keys.priorities, counts[-1]), [], 0
        for count in counts:
            sets, visits = self.sample(network, tables, keys, names[done:count], work, lively=False)
            drawn.append(sets)
            visited, done = visited + visits, count
            work = visited / count
            if visited >= _PILOT_WORK:
                break
        entries, filled = (sum(each.entries for each in drawn), sum(len(each.names) for each in drawn))
        leaders = np.empty(0, np.int64)
        if entries > DENSE * done and self.holds_roots:
            leaders = self._leaders(network, drawn)
        lively = max(lively_share(tables, names[:done] >> 32), filled / done, 1 / done)
        return Shape(work, entries / done, max(filled, 1) / done, lively, leaders)

    def _leaders(self, network: Network, drawn: list[Sets]) -> Array:
        """A set counts by its size, or among a pilot's few large sets one small one would decide."""
        sizes = np.concatenate([each.stops - each.starts for each in drawn])
        held = np.bincount(
            np.concatenate([each.nodes for each in drawn]), sizes.repeat(sizes), network.node_count
        )
        held[list(self.stops)] = 0
        strength = self.influence.strengths(network)
        leaders = np.flatnonzero(held >= 0.9 * held.max())
        return leaders[np.argsort(-strength[leaders], kind="stable")[:_LEADERS]]


@lru_cache(typed=True)
def _keys(seed: int, role: str, lane: str) -> Keys:
    return Keys(stream_key("priorities", seed, role), stream_key("sets", seed, role, lane))


def _pilot_roots(network: Network) -> Roots:
    """Everyone. While few nodes have come or gone, the same roots are drawn, to keep the shape steady."""
    roots, first = everyone(network), network.history.first_nodes
    if abs(roots.size - first) > _TYPICAL_SHARE * first:
        return roots
    return roots._replace(nodes=np.resize(roots.nodes, first) if first > roots.size else roots.nodes[:first])


def everyone(network: Network) -> Roots:
    count = network.node_count
    return network.derived("every root", lambda: Roots.of(count, np.arange(count, dtype=np.int32)))
