"""`--by`: how much of each group an answer reaches.

A sample counts for the group of its root, so the samples that gave the answer's value also give each
group's part of it. Cascades are simulated only where too few samples meet the seeds, or edges are blocked.
An answer from sums of walks has no samples, and its groups come from the same walks.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array
from reachdb.index.rr.identity import ESTIMATE, RRIndex
from reachdb.index.sampling.cascades import Wave
from reachdb.index.sampling.marks import Marks
from reachdb.query.engine.bounds import mean_bounds, total_bounds
from reachdb.query.engine.dense import halting_at_seeds
from reachdb.query.engine.job import Job
from reachdb.query.engine.pool import pool_to_measure
from reachdb.query.engine.replay import Replay, simulate
from reachdb.query.engine.samples import HITS, Layer, Samples
from reachdb.query.followups.groups import Groups, Reached
from reachdb.query.solver.faint import Walks
from reachdb.query.solver.objective import Coverage, choose_in_order

_RUNS = 4096


def reach_by(job: Job, groups: Groups, replay: Replay, count: int, total: float | None) -> pa.Table:
    """`count` is the answer's samples. The groups add up to `total`, if the answer's value is that."""
    if replay.coupled:
        return groups.table(_simulated(job, groups, replay))
    waves = [wave for wave in replay.waves if len(wave.seeds)]
    if not waves:
        return groups.table(Reached(*np.zeros((3, len(groups.targets)))))
    if not count and len(waves) == 1 and (found := _in_walks(job, groups, waves[0])):
        return groups.table(found if total is None else adding_up(found, total))
    samples = Samples(job, [layer_of(job, wave, at, len(waves)) for at, wave in enumerate(waves)])
    count = max(samples.first, min(count, samples.ample))
    found = in_samples(samples, groups, [wave.seeds for wave in waves], count, job.request.delta)
    if found.value.sum() < samples.scale(count) * HITS / 16 / job.request.epsilon**2:
        found = found._replace(value=np.clip(_simulated(job, groups, replay).value, found.low, found.high))
    return groups.table(found if total is None else adding_up(found, total))


def layer_of(job: Job, wave: Wave, at: int = 0, waves: int = 1) -> Layer:
    """Waves are independent, so each has a lane of its own. Those of several are not worth storing."""
    index = RRIndex(wave.influence, job.request.random_seed)
    if wave.accept is None:
        index = halting_at_seeds(job, index, wave.seeds)
    return Layer(replace(index, private=True) if waves > 1 else index, str(at), accept=wave.accept)


def in_samples(samples: Samples, groups: Groups, seeds: Sequence[Array], count: int, delta: float) -> Reached:
    """What any layer's seeds reach. The samples may favour some groups, each as a whole."""
    job, roots = samples.job, samples.roots
    samples.require(count, ESTIMATE)
    layers = np.arange(len(seeds), dtype=np.int32).repeat([len(each) for each in seeds])
    pool = pool_to_measure(samples, ESTIMATE, np.concatenate(seeds), layers)
    cover = Coverage.over(samples, pool, joint=True)
    choose_in_order(cover, np.arange(len(layers), dtype=np.int32), np.empty(len(layers)))
    values, owners = np.clip(cover.outcomes() / pool.weights[0], 0, 1), pool.roots[: pool.owned]
    own, touched = values[: pool.owned].astype(np.float64), pool.roots[pool.owned :]
    beyond = values[pool.owned :] - np.append(own, 0)[Marks.of(owners, samples.elements).ranks(touched)]
    certain, hits = groups.sums(owners, own * job.worth_of(owners)), groups.sums(touched, beyond.clip(0))
    expected = groups.targets * (roots.size / roots.total)
    if roots is not job.roots:
        expected = groups.sums(roots.nodes, roots.weights_of(roots.nodes))
    unit = groups.targets / np.maximum(expected * samples.stream(samples.layers[0], ESTIMATE).depth, 1e-300)
    return Reached(
        *(np.minimum(certain + unit * each, groups.targets) for each in (hits, *total_bounds(hits, delta)))
    )


def in_runs(job: Job, groups: Groups, chances: Array, runs: int) -> Reached:
    """From each node's chance of being reached, over so many simulated runs."""
    nodes = np.flatnonzero(chances)
    value = np.minimum(groups.sums(nodes, chances[nodes] * job.worth_of(nodes)), groups.targets)
    low, high = mean_bounds(value / np.maximum(groups.targets, 1e-300), runs, job.request.delta)
    return Reached(value, np.minimum(low * groups.targets, value), np.maximum(high * groups.targets, value))


def adding_up(found: Reached, total: float) -> Reached:
    """Each value, moved within its interval so that they sum to `total`. A small one moves little."""
    lack = total - found.value.sum()
    room = np.minimum(found.high - found.value, found.value) if lack > 0 else found.value - found.low
    moved = found.value + room * np.clip(lack / max(room.sum(), 1e-300), -1, 1)
    return found._replace(value=np.clip(moved, found.low, found.high))


def _in_walks(job: Job, groups: Groups, wave: Wave) -> Reached | None:
    """Each group has its part of the lower bound, and any of them might have all the rest."""
    layer, layers = Layer.of(job, wave.influence, wave.accept), np.zeros(len(wave.seeds), np.int32)
    walks = Walks.of(job, [layer], len(wave.seeds), chosen=job.request.seeds is None)
    if walks is None or (measured := walks.measure(wave.seeds, layers, job.request.epsilon)) is None:
        return None
    nodes, chances = walks.near[layer.stream].least_chances()
    (value, low, high), parts = measured.estimate, groups.sums(nodes, chances * job.worth_of(nodes))
    parts /= max(parts.sum(), 1e-300)
    ends = parts * value, parts * low, parts * low + high - low
    return Reached(*(np.minimum(each, groups.targets) for each in ends))


def _simulated(job: Job, groups: Groups, replay: Replay) -> Reached:
    result, chances = simulate(job, replay, None, chances=True, most_runs=_RUNS)
    assert chances is not None
    return in_runs(job, groups, chances, result.samples)
