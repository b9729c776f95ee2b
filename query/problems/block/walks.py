"""The samples of `block`: LT walks from a target back to a source, as the nodes and arcs that they pass.

Where few walks end at a source, they are *tilted* towards the sources (Doob's h-transform). Take any x with
x = 1 at the sources, and elsewhere x(v) at least the sum of w(u, v) x(u). A walk that steps from v to u with
chance w(u, v) x(u) / x(v) then follows each path to a source with its true chance over x(root). Weighting
roots by x makes up for that exactly, and spends no samples on targets that are hardly ever reached.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from reachdb.base.arrays import Array, frozen
from reachdb.base.kernels import kernel, prefetch, signed
from reachdb.index.rr.identity import RRIndex
from reachdb.index.sampling.adjacency import Adjacency
from reachdb.index.sampling.influence import Influence
from reachdb.index.sampling.reverse import Halting, Sets, sample_sets
from reachdb.index.sampling.roots import Keys, Roots
from reachdb.index.sampling.tables import Tables
from reachdb.query.engine.job import Job
from reachdb.query.engine.samples import Layer, Samples
from reachdb.store.network import Arcs, Network

_RARE = 0.1  # of the walks: if fewer end at a source, tilt them
_MOST_SWEEPS = 64
_SETTLED = 0.95


@dataclass(frozen=True, eq=False, kw_only=True)
class Walks(RRIndex):
    """Its stops are the sources. An arc is numbered as the node count plus its place in `arcs`."""

    arcs: Arcs
    tilted: Tables | None = None

    holds_roots: ClassVar[bool] = False

    def elements(self, network: Network) -> int:
        return network.node_count + len(self.arcs.ends)

    def tables(self, network: Network) -> Tables:
        return self.tilted or super().tables(network)

    def sample(
        self, network: Network, tables: Tables, keys: Keys, names: Array, mean_size: float, *, lively: bool
    ) -> tuple[Sets, int]:
        halting = Halting(self.stop_mask(network), paths=True)
        walks, visited = sample_sets(tables, keys.sets, names, halting, mean_size, lively=lively)
        steps = np.empty(2 * walks.entries, np.int32)
        _trace(walks.names, walks.starts, walks.nodes, self.arcs, steps)
        return Sets.of(walks.names, 2 * np.append(walks.starts, np.uint32(walks.entries)), steps), visited


def walk_samples(job: Job, influence: Influence, sources: Array) -> Samples | None:
    """None if the sources can reach no other target."""
    network, arcs = job.network, influence.arcs(job.network)
    job.check_memory(2 * (network.node_count + len(arcs.ends)) + 32 * network.node_count, "the walks")
    stops = tuple(np.sort(sources).tolist())
    plain = Walks(influence, job.request.random_seed, stops, private=True, arcs=arcs)
    if job.shape(plain).filled >= _RARE:
        return Samples(job, [Layer(plain)])
    chances, is_source, fade = np.ones(network.node_count), plain.stop_mask(network), influence.fade(network)
    probs, total = np.empty_like(arcs.probs), np.inf
    for _ in range(_MOST_SWEEPS):
        _lower(arcs, fade, is_source, chances)
        before, total = total, float(chances @ job.worth)
        if total >= _SETTLED * before:
            break
    _tilt(arcs, fade, chances, probs)
    worth = np.where(is_source, 0.0, chances * job.worth)
    if not worth.any():
        return None
    tables = Tables.of(Adjacency.plain(arcs._replace(probs=frozen(probs))), network.node_count, single=True)
    tables = tables._replace(steps=plain.tables(network).steps)
    tilted = Walks(influence, job.request.random_seed, stops, private=True, arcs=arcs, tilted=tables)
    return Samples(job, [Layer(tilted)], roots=Roots.of(network.node_count, np.arange(len(worth)), worth))


@kernel
def _lower(arcs: Arcs, fade: Array, is_source: Array, chances: Array) -> None:
    """One sweep. Each x only falls, so those already set stay at least their sums."""
    for node in range(len(chances)):
        total = 0.0
        for arc in range(arcs.offsets[node], arcs.offsets[node + 1]):
            end = arcs.ends[arc]
            total += arcs.probs[arc] * chances[end] * (min(fade[node], fade[end]) if len(fade) else 1.0)
        chances[node] = 1.0 if is_source[node] else min(total, chances[node])


@kernel
def _tilt(arcs: Arcs, fade: Array, chances: Array, probs: Array) -> None:
    for node in range(len(chances)):
        for arc in range(arcs.offsets[node], arcs.offsets[node + 1]):
            end = arcs.ends[arc]
            weight = arcs.probs[arc] * chances[end] * (min(fade[node], fade[end]) if len(fade) else 1.0)
            probs[arc] = min(weight / chances[node], 1.0) if chances[node] > 0 else 0.0


@kernel
def _trace(names: Array, starts: Array, nodes: Array, arcs: Arcs, steps: Array) -> None:
    """Turn walks into what could block them: the node that each step's arc leads into, and the arc."""
    offsets, ends, last = arcs.offsets, arcs.ends, len(nodes) - 1
    for at in range(last):
        steps[2 * at + 2] = nodes[at]
    for walk in range(len(names)):
        steps[2 * signed(starts[walk])] = names[walk] >> 32
    for at in range(len(nodes)):
        prefetch(offsets, steps[2 * min(at + 32, last)])
        soon = steps[2 * min(at + 16, last)]
        prefetch(ends, (offsets[soon] + offsets[soon + 1]) >> 1)
        source, target = nodes[at], steps[2 * at]
        place, size = offsets[target], offsets[target + 1] - offsets[target]
        while size > 1:
            place += (size >> 1) * (ends[place + (size >> 1)] <= source)
            size -= size >> 1
        steps[2 * at + 1] = len(offsets) - 1 + place
