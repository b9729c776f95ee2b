"""`--why`: what each seed reaches alone, what is lost without it, and who could best take its place.

Substitutes are chosen as the seeds were, on samples or on sums of walks. Every figure comes from the samples
to estimate on.
"""

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array, distinct
from reachdb.index.rr.identity import CHOOSE, ESTIMATE
from reachdb.index.sampling.cascades import Wave
from reachdb.query.engine.bounds import total_bounds
from reachdb.query.engine.job import Job
from reachdb.query.engine.pool import Pool, pool_to_choose, pool_to_measure
from reachdb.query.engine.samples import HITS, Layer, Samples
from reachdb.query.solver.candidates import Wanted, candidates
from reachdb.query.solver.choose import Problem
from reachdb.query.solver.faint import Walks
from reachdb.query.solver.limits import Limits, holding, run_under
from reachdb.query.solver.moves import Heap, Picks, Segments, ascend
from reachdb.query.solver.objective import Compiled, Coverage, all_slopes, choose_in_order
from reachdb.query.solver.seeding import seed_problem
from reachdb.store.arrayfile import arrow_view

_MOST_GROWTH = 4  # one seed meets fewer samples than all do
_NARROWEST, _WIDTH_PER_SEED, _WIDEST = 512, 16, 1 << 15


def why(job: Job, wave: Wave, count: int, value: float) -> pa.Table:
    """`count` is the answer's samples, and `value` its reach."""
    seeds, samples = wave.seeds, Samples(job, [Layer.of(job, wave.influence, wave.accept)])
    walks = None if count else Walks.of(job, samples.layers, len(seeds), chosen=True)
    count = count or int(HITS / job.request.epsilon**2 * job.roots.total / max(value, 1e-30))
    choosing = _at_least(samples, count)
    count = _at_least(samples, choosing * min(len(seeds), _MOST_GROWTH))
    (walks or samples).require(choosing, CHOOSE)
    samples.require(count, ESTIMATE)
    substitutes = _substitutes(seed_problem(walks or samples, len(seeds), job.request.budget), seeds)
    others, lacking = distinct(substitutes[substitutes >= 0]), substitutes < 0
    nodes = np.concatenate([seeds, others])
    cover = Coverage.over(samples, pool_to_measure(samples, ESTIMATE, nodes, np.zeros(len(nodes), np.int32)))
    alone, losses = _stand_at(cover, len(seeds))
    moves, gains = Compiled(cover), np.zeros(len(seeds))
    for seed in np.flatnonzero(~lacking).tolist():
        moves.move(seed, 0.0)
        gains[seed] = moves.slope(len(seeds) + int(np.searchsorted(others, substitutes[seed])))
        moves.move(seed, 1.0)
    losses = losses[: len(seeds)].clip(0)
    # A root's samples count as expected, which is within one of the truth.
    low = total_bounds((losses - 1).clip(0), job.request.delta)[0]
    high = total_bounds(losses + 1, job.request.delta)[1]
    unit, ids = samples.scale(count), job.network.nodes
    figures = {"alone": alone[: len(seeds)], "loss": losses, "loss_low": low, "loss_high": high}
    columns = {
        "node": ids.take(seeds),
        **{name: arrow_view(np.minimum(unit * each, job.roots.total)) for name, each in figures.items()},
        "substitute": ids.take(substitutes.clip(0), lacking),
        "substitute_gain": arrow_view(unit * gains.clip(0)),
    }
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def _at_least(samples: Samples, wanted: int) -> int:
    """A count of samples, as far as accuracy may ask."""
    count = samples.first
    while count < min(wanted, samples.ample) and samples.affordable(2 * count):
        count *= 2
    return count


def _stand_at(cover: Coverage, seeds: int) -> tuple[Array, Array]:
    """Choose the first elements. Returns every element's slope before and after."""
    singles, slopes = cover.singles(), np.empty(len(cover.rows))
    choose_in_order(cover, np.arange(seeds, dtype=np.int32), np.empty(seeds))
    all_slopes(cover, slopes)
    return singles, slopes


def _substitutes(problem: Problem, seeds: Array) -> Array:
    """For each seed, the node that may take its place and gains most there, or -1."""
    samples, width = problem.samples, max(_NARROWEST, _WIDTH_PER_SEED * len(seeds))
    while True:
        found = candidates(samples, CHOOSE, Wanted(width, problem.eligible, seeds, thrift=problem.thrift))
        pool = pool_to_choose(samples, CHOOSE, found.nodes, joint=False)
        best = _best_in(problem, pool, len(seeds))
        if best.gains.min(initial=np.inf) >= found.outside or width >= _WIDEST:
            return np.where(best.elements < 0, -1, pool.nodes[best.elements]).astype(np.int32)
        width *= 8


def _best_in(problem: Problem, pool: Pool, seeds: int) -> Picks:
    cover, limits, size = Coverage.over(problem.samples, pool), problem.limits(pool), len(pool.nodes)
    (singles, slopes), moves = _stand_at(cover, seeds), Compiled(cover)
    best, heap = (
        Picks(np.full(seeds, -1, np.int32), np.zeros(seeds)),
        Heap(np.empty(size, np.int32), np.empty(size)),
    )
    elements = np.arange(size, dtype=np.int32)
    for seed in range(seeds):
        held, rivals = holding(limits, np.delete(elements[:seeds], seed)), elements[seeds:]
        if isinstance(held, Limits) and len(
            held.cost
        ):  # of those that can be paid, the best, not the cheapest
            held, rivals = held._replace(cost=np.empty(0)), rivals[held.cost[seeds:] <= held.money[0]]
        segment, own = Segments(rivals, np.array([0, len(rivals)]), np.array([1])), slice(seed, seed + 1)
        moves.move(seed, 0.0)
        most = np.minimum(singles, slopes + slopes[seed] + 1e-3)
        run_under(ascend, cover, held, segment, most, 0.0, heap, Picks(best.elements[own], best.gains[own]))
        moves.move(seed, 1.0)
    return best
