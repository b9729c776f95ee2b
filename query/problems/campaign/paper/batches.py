"""The paper's choice of tags for given seeds, by their most probable paths (Ke, Khan and Cong, section 4).

Take the `--paths` best paths from each seed to each target. The worth of some paths is that of the targets to
which one of them is live, averaged over the worlds. *Individual paths* adds the path that gains most,
with its tags. *Batch paths* groups the paths by the tags that they still lack. A batch comes with the
batches below it in the lattice of subsets, and the one that gains most for each new tag is added.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import kernel
from reachdb.base.workers import run_tasks
from reachdb.index.worlds.coins import Pairs, live
from reachdb.index.worlds.lanes import ROW_BYTES, count, empty_rows, load, repeat, store
from reachdb.query.problems.campaign.paper.paths import (
    LONGEST,
    PathFinder,
    Paths,
    batches,
    codes,
    lacking,
    tag_sets,
)
from reachdb.query.problems.campaign.problem import Problem, largest, without

_LABELS = 2_000_000  # that one seed's search may settle
_STEP = 512  # batches for each call of the kernel


class _Lattice(NamedTuple):
    """Batch b has the paths `path_starts[b]:path_starts[b + 1]`, and likewise its run of `below`."""

    path_starts: Array
    below_starts: Array
    below: Array  # the batches whose tags are a subset of its own, itself included


class _Live(NamedTuple):
    ends: Array  # each path's target
    worth: Array  # of each target
    rows: Array  # by path, then slab: the worlds in which it is live and its target is not yet reached


def tags_by_paths(problem: Problem, seeds: tuple[int, ...], batched: bool) -> tuple[int, ...]:
    """`problem.r` tags. Once the paths offer no more, the most frequent fill up."""
    worlds, chosen = problem.worlds, problem.fixed.tags
    full = len(chosen) + problem.r
    paths = _best_paths(problem, seeds)
    sets = lacking(tag_sets(worlds, paths), chosen)
    fit = (sets >= 0).sum(axis=1) <= problem.r
    paths, sets = paths.take(fit), sets[fit]
    worlds.open(np.unique(sets[sets >= 0]).tolist())
    targets, ends = np.unique(paths.ends, return_inverse=True)
    rows = empty_rows(len(ends) * worlds.slabs)
    _fill(worlds.pairs, paths.pairs, paths.blocks, worlds.slabs, rows)
    rows = rows.reshape(len(ends), worlds.slabs * rows.shape[1])
    while len(chosen) < full:
        sizes = (sets >= 0).sum(axis=1)
        reached = np.zeros((len(targets), rows.shape[1]), np.uint64)
        np.bitwise_or.at(reached, ends[sizes == 0], rows[sizes == 0])
        left = np.flatnonzero((sizes > 0) & (sizes <= full - len(chosen)))
        if not len(left):
            break
        groups, which = batches(sets[left]) if batched else (sets[left], np.arange(len(left)))
        left = left[np.argsort(which, kind="stable")]
        sets, ends, rows = sets[left], ends[left], rows[left] & ~reached[ends[left]]
        gains = _gains(
            problem, _lattice(groups, which, batched), _Live(ends, problem.job.worth[targets], rows)
        )
        best = groups[(gains / (groups >= 0).sum(axis=1) if batched else gains).argmax()]
        chosen += tuple(best[best >= 0].tolist())
        sets = lacking(sets, chosen)
    chosen += largest(problem.frequency, without(problem.tags, chosen), full - len(chosen))
    return chosen[len(problem.fixed.tags) :]


def _best_paths(problem: Problem, seeds: tuple[int, ...]) -> Paths:
    """No path passes through a second seed."""
    job, worlds, count = problem.job, problem.worlds, problem.job.request.paths
    most = min(count * job.audience.size, _LABELS)
    search = 450 * min(count * worlds.node_count, _LABELS)
    job.check_memory(len(seeds) * most * (32 * LONGEST + 3 * worlds.slabs * ROW_BYTES) + search, "the paths")
    finder = PathFinder(worlds, problem.usable, count, _LABELS)

    def find(seed: int) -> Paths:
        return finder.find(np.array([seed]), np.ones(1), tuple(other for other in seeds if other != seed))

    found = run_tasks(find, seeds, max(1, min(job.threads, job.memory // (2 * search))), "Finding paths")
    return Paths(*map(np.concatenate, zip(*found, strict=True)))


def _lattice(groups: Array, which: Array, batched: bool) -> _Lattice:
    """Links each batch to its subsets by looking up their codes."""
    path_starts = np.concatenate([[0], np.bincount(which).cumsum()])
    if not batched:
        return _Lattice(path_starts, path_starts, which)
    own, sizes = codes(groups), (groups >= 0).sum(axis=1)
    known = own.sum(axis=1)
    above, below = [], []
    for width in range(1, sizes.max() + 1):
        members = np.flatnonzero(sizes >= width)
        for pattern in range(1 << (width - 1), 1 << width):
            wanted = reduce(np.add, (own[members, at] for at in range(width) if pattern >> at & 1))
            places = np.searchsorted(known, wanted)
            found = known.take(places, mode="clip") == wanted
            above.append(members[found])
            below.append(places[found])
    owners = np.concatenate(above)
    starts = np.concatenate([[0], np.bincount(owners).cumsum()])
    return _Lattice(path_starts, starts, np.concatenate(below)[np.argsort(owners, kind="stable")])


def _gains(problem: Problem, lattice: _Lattice, paths: _Live) -> Array:
    slabs, gains = problem.worlds.slabs, np.empty(len(lattice.path_starts) - 1)
    step = max(_STEP, len(gains) // 64)

    def weigh(first: int) -> None:
        seen, owners = empty_rows(len(paths.worth) * slabs), np.full(len(paths.worth), -1)
        _weigh(lattice, paths, slabs, seen, owners, first, gains[first : first + step])

    run_tasks(weigh, range(0, len(gains), step), problem.job.threads)
    return gains


@kernel
def _fill(pairs: Pairs, steps: Array, blocks: Array, slabs: int, rows: Array) -> None:
    for path in range(len(steps)):
        for slab in range(slabs):
            lanes = repeat(-1)
            for step in range(LONGEST):
                if steps[path, step] >= 0:
                    lanes = live(pairs, blocks[path, step], steps[path, step], slab, lanes)
            store(rows, path * slabs + slab, lanes)


@kernel
def _weigh(
    lattice: _Lattice, paths: _Live, slabs: int, seen: Array, owners: Array, first: int, gains: Array
) -> None:
    """The gains of the batches from `first` on. A target's rows of `seen` belong to its entry of `owners`."""
    for batch in range(first, first + len(gains)):
        gain = 0.0
        for at in range(lattice.below_starts[batch], lattice.below_starts[batch + 1]):
            lower = lattice.below[at]
            for path in range(lattice.path_starts[lower], lattice.path_starts[lower + 1]):
                end = paths.ends[path]
                kept, owners[end] = repeat(-np.int64(owners[end] == batch)), batch
                for slab in range(slabs):
                    before = load(seen, end * slabs + slab) & kept
                    fresh = load(paths.rows, path * slabs + slab) & ~before
                    store(seen, end * slabs + slab, before | fresh)
                    gain += paths.worth[end] * count(fresh)
        gains[batch - first] = gain
