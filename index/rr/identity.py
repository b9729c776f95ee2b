"""The RR index: its identity, how it is cut into partitions, and how each is built.

An index belongs to (probabilities, model, audience, random seed). It has any number of independent
streams, each named by a *role* (samples to choose on, or to estimate on) and a *lane* (a round, a story).
Lanes of one role share their roots. Sample j of a stream is the same however the stream is cut.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, fingerprint
from reachdb.index.rr.lists import invert
from reachdb.index.sampling.audience import Audience
from reachdb.index.sampling.draws import NODE, Draws, prepare_draws
from reachdb.index.sampling.influence import Influence
from reachdb.index.sampling.random import stream_key
from reachdb.index.sampling.reverse import Halting, Sampled, sample_sets, trace_paths
from reachdb.store.arrayfile import Reader
from reachdb.store.network import Network
from reachdb.store.partitions import Family, Part, Partitions

CHOOSE, ESTIMATE = "choose", "estimate"

DENSE = 512  # nodes in the mean set, past which cascades count as dense
_PILOT_WORK = 1 << 16
_PILOT_SAMPLES = (32, 128, 1024)
_PARTITION_ENTRIES = 1 << 23
_PARTITION_WORK = 1 << 25
_PARTITION_SAMPLES = 1 << 22
_LEADERS = 256


class Shape(NamedTuple):
    """What a small pilot sample says of an index. It sizes partitions, and takes no part in estimates."""

    work: float  # nodes visited for each sample
    entries: float  # entries stored for each sample
    leaders: Array  # if it is dense: the nodes that are in the most sets, the best connected first


@dataclass(frozen=True, eq=False)
class RRIndex:
    influence: Influence
    audience: Audience
    seed: int
    stops: tuple[int, ...] = ()  # nodes at which a set halts
    paths: bool = False  # keep only LT walks that reach a stop, as their nodes and arcs

    @cached_property
    def family(self) -> Family:
        influence, audience = self.influence, self.audience
        key = fingerprint("rr", influence.key, audience.key, self.seed, self.stops, self.paths)
        kind = f"walks from {len(self.stops)} sources" if self.paths else "RR sets"
        targets = "everyone" if audience.members is None else f"{audience.size} targets"
        purpose = f"{kind} ({influence.model.upper()}): {influence.label}, {targets}"
        return Family(key, purpose, (*influence.depends, *influence.origin, f"{audience.node_count} nodes"))

    def halting_at(self, nodes: Array | list[int], *, paths: bool = False) -> "RRIndex":
        return replace(self, stops=(*self.stops, *map(int, nodes)), paths=paths)

    def root_key(self, role: str) -> np.uint64:
        return stream_key("roots", self.seed, role)

    @property
    def pilot(self) -> Part:
        return Part(self.family, "pilot", 4096, self._build_pilot)

    def shape(self, partitions: Partitions) -> Shape:
        def read(reader: Reader) -> Shape:
            work, entries = reader.slice("means").tolist()
            return Shape(work, entries, reader.slice("leaders"))

        return partitions.read(self.pilot, read)

    def parts(self, shape: Shape, role: str, lane: str, count: int, first: int) -> dict[int, Part]:
        """The partitions of a stream's first `count` samples, by their first sample.

        They double in size from `first` up to a limit, so that a stream grows without being rebuilt.
        """
        most = min(
            _PARTITION_ENTRIES / max(shape.entries, 1e-9), _PARTITION_WORK / shape.work, _PARTITION_SAMPLES
        )
        most = power_of_two(most)
        parts, start = {}, 0
        while start < count:
            stop = start + min(start or first, most, count)
            entries = (stop - start) * shape.entries
            size = 4 * entries + 12 * min(entries, self.audience.node_count) + self.audience.node_count / 5
            build = partial(self._build, role, lane, start, stop, shape.work)
            parts[start] = Part(self.family, f"{role}-{lane}-{start}-{stop}", int(size) + 2048, build)
            start = stop
        return parts

    def _sample(self, network: Network, role: str, lane: str, start: int, stop: int, work: float) -> Sampled:
        roots = self.audience.roots(self.root_key(role), start, stop)
        stops = np.zeros(network.node_count if self.stops else 0, np.bool_)
        stops[list(self.stops)] = True
        key = stream_key("sets", self.seed, role, lane)
        draws = reverse_draws(network, self.influence)
        sampled = sample_sets(draws, key, start, roots, Halting(stops, self.paths), work)
        if not self.paths:
            return sampled
        arcs, steps = self.influence.arcs(network), np.empty(2 * len(sampled.entries), np.int64)
        trace_paths(sampled.entries, roots.copy(), arcs.offsets, arcs.ends, steps)
        return Sampled(steps, sampled.visited)

    def _build(
        self, role: str, lane: str, start: int, stop: int, work: float, network: Network
    ) -> dict[str, Array]:
        entries = self._sample(network, role, lane, start, stop, work).entries
        if not self.paths:
            return invert(entries, network.node_count)
        walks = np.count_nonzero(np.bincount(entries[::2] >> 32))
        return {**invert(entries, network.node_count + network.arc_count), "walks": np.array([walks])}

    def _build_pilot(self, network: Network) -> dict[str, Array]:
        work = 16.0
        for count in _PILOT_SAMPLES:
            entries, visited = self._sample(network, "pilot", "", 0, count, work)
            work = visited / count
            if visited >= _PILOT_WORK:
                break
        leaders = np.empty(0, np.int64)
        if len(entries) > DENSE * count and not self.paths:
            sets = np.bincount(entries & NODE, minlength=network.node_count)
            sets[list(self.stops)] = 0
            arcs = self.influence.arcs(network)
            strength = np.bincount(arcs.ends, arcs.probs, network.node_count)
            leaders = np.flatnonzero(sets >= 0.9 * sets.max())
            leaders = leaders[np.argsort(-strength[leaders], kind="stable")[:_LEADERS]]
        return {"means": np.array([work, len(entries) / count]), "leaders": leaders}


def reverse_draws(network: Network, influence: Influence) -> Draws:
    def prepare() -> Draws:
        return prepare_draws(influence.arcs(network), single=influence.model == "lt")

    draws = network.derived(("draws", influence.model, influence.unfaded), prepare)
    return draws._replace(fade=influence.fade(network))


def power_of_two(limit: float) -> int:
    """The largest power of two that is at most `limit`, or 1."""
    return 1 << max(int(limit), 1).bit_length() - 1
