"""`--fair`: the seeds that raise the least share reached among some groups (Tsang and others, 2019).

Every group gets equally many samples, so that a count of samples is a share. The search bisects for the
highest cap that `Saturation` can meet in every group. No method can promise a share of the optimum, but
the least share is at most any weighted mean of the shares, and that is plain coverage, which has a bound.
"""

from typing import Any, NamedTuple

import numpy as np

from reachdb.base.arrays import Array, distinct, frozen
from reachdb.index.rr.identity import CALIBRATE, CHOOSE
from reachdb.index.rr.tally import Scoring, Tally
from reachdb.index.sampling.marks import Marks
from reachdb.index.sampling.roots import Roots
from reachdb.present.text import figure, percent
from reachdb.query.engine.bounds import upper_bound
from reachdb.query.engine.job import Job
from reachdb.query.engine.pool import Pool, pool_to_choose, pool_to_measure
from reachdb.query.engine.reach import reach_in_layer
from reachdb.query.engine.result import Result
from reachdb.query.engine.samples import HITS, Layer, Samples
from reachdb.query.followups.by import adding_up, in_samples
from reachdb.query.followups.groups import Groups
from reachdb.query.problems.seeds.saturation import Saturation
from reachdb.query.solver.candidates import Wanted, candidates
from reachdb.query.solver.certify import Certified, bound_delta
from reachdb.query.solver.choose import Problem
from reachdb.query.solver.objective import Coverage, choose_in_order
from reachdb.query.solver.search import Search
from reachdb.query.solver.seeding import seed_problem

_NARROWEST, _WIDTH_PER_SEED = 1024, 16
_NEEDIEST, _WIDENINGS = 4, 3  # groups whose own leaders join the pool, and how often
_BISECTIONS = 7
_BONUS = 1e-3  # of total reach, beside fairness
_SWAP_WORK = 16  # times the pool's entries
_HEAVY = 1 << 19  # entries, past which swaps get no more work, and greedy is taken to be nearly the best
_LEAST_HITS = 1 / 16  # of the mean: a group that has fewer asks for no more samples
_REWEIGHINGS = 6
_SHARES_DELTA = 0.8  # of delta, for all groups' intervals; the bound has the rest


class _Found(NamedTuple):
    nodes: Array
    reached: Array  # for each group, in samples
    total: float

    @property
    def merit(self) -> tuple[float, float]:
        return round(float(self.reached.min()), 2), self.total


def fair_seeds(job: Job, layer: Layer, groups: Groups, unfair: Certified) -> Result:
    """`unfair` is the best choice for total reach."""
    plain, baseline = unfair.nodes, unfair.measured.estimate.value
    request, nodes, some = job.request, job.roots.nodes, np.flatnonzero(groups.targets)
    shares = job.worth_of(nodes) / groups.targets[groups.codes[nodes]]
    samples = Samples(job, [layer], roots=Roots.of(job.network.node_count, nodes, shares))
    search = _Fairness(seed_problem(samples, request.k, request.budget), groups, plain)
    seeds, count = search.run(), search.count

    result = reach_in_layer(job, layer, seeds, request.delta)
    if set(seeds.tolist()) == set(plain.tolist()):
        baseline = result.estimate.value
    delta = _SHARES_DELTA * request.delta / len(some)
    reached, before = (
        adding_up(in_samples(samples, groups, [chosen], count, delta), total)
        for chosen, total in ((seeds, result.estimate.value), (plain, baseline))
    )
    if request.by in (None, request.fair):
        result.fields["reach_by"] = groups.table(reached)
    worst, low, high, worst_before = (
        float((each[some] / groups.targets[some]).min()) for each in (*reached, before.value)
    )
    best = upper_bound(search.bound(), bound_delta(samples, count) / len(some)) * samples.scale(count)
    result.fields |= {
        "worst_share": worst,
        "worst_share_low": low,
        "worst_share_high": high,
        "worst_share_ratio": min(1.0, low / min(best, 1.0)),
        "baseline": baseline,
        "baseline_worst_share": worst_before,
        "reach_given_up": max(baseline - result.estimate.value, 0.0),
    }
    group = groups.values[int(some[(reached.value[some] / groups.targets[some]).argmin()])].as_py()
    result.notes += _in_words(f"{request.fair} {group!r}", **result.fields)
    return result


def _in_words(group: str, **fields: Any) -> list[str]:
    worst, low, high = (percent(fields[f"worst_share{end}"]) for end in ("", "_low", "_high"))
    lost, baseline = fields["reach_given_up"], fields["baseline"]
    cost = f"{figure(lost)} targets ({percent(lost / baseline)})" if lost else "nothing"
    return [
        f"The least reached group is {group}, at {worst} (between {low} and {high}): proven to be at least "
        f"{int(100 * fields['worst_share_ratio'])}% of the best possible.",
        f"Fairness costs {cost}. Without it the total is {figure(baseline)}, "
        f"and the least share {percent(fields['baseline_worst_share'])}.",
    ]


class _Fairness:
    def __init__(self, problem: Problem, groups: Groups, plain_seeds: Array) -> None:
        self._problem, self._samples, self._plain = problem, problem.samples, plain_seeds
        self._codes, sizes = groups.codes, groups.targets[groups.targets > 0]
        self._places = (groups.targets > 0).cumsum() - 1  # of each group, among those with targets
        self._bonus = _BONUS * sizes / sizes.max()
        self._width = max(_NARROWEST, _WIDTH_PER_SEED * len(plain_seeds))
        self._known = plain_seeds  # nodes that stay in the pool
        self._rests = np.full(
            (len(sizes), 2), np.inf
        )  # the most that others reach of a group, and for a cost
        self.count = self._samples.first

    def run(self) -> Array:
        samples, widened = self._samples, set[int]()
        self._gather()
        while self._grown(self._solve(np.inf).reached.mean()):
            pass
        best = self._bisect(self._plain)
        self._known = distinct(np.concatenate([self._known, best.nodes]))
        if self._grown(2 * max(best.reached.min(), best.reached.mean() * _LEAST_HITS)):
            best = self._bisect(best.nodes)
        for _ in range(_WIDENINGS):
            needy = [
                at for at in np.argsort(best.reached, kind="stable")[:_NEEDIEST].tolist() if at not in widened
            ]
            if not needy or not self._outside:
                break
            widened.update(needy)
            self._known = distinct(np.concatenate([self._known, best.nodes, *map(self._leaders, needy)]))
            self._gather()
            before_widening, best = best, self._bisect(best.nodes)
            if best.merit[0] <= before_widening.merit[0] * (1 + samples.job.request.epsilon / 3):
                break
        self._best = best
        return best.nodes if self._least(best.nodes) > self._least(self._plain) else self._plain

    def bound(self) -> float:
        """On the samples of the least reached group, for any seeds. Groups that fall behind gain weight."""
        weights = (self._best.reached.min() + 1) / (self._best.reached + 1)
        least = self._weighted(np.arange(len(weights)) == weights.argmax()).bound
        for turn in range(_REWEIGHINGS):
            search = self._weighted(weights := weights / weights.sum())
            least, reached = min(least, search.bound), self._score(search.picks.elements).reached
            weights *= np.clip((weights @ reached + 1) / (reached + 1), 1 / 4, 4) ** (1 / (turn + 1) ** 0.5)
        return float(least)

    def _weighted(self, weights: Array) -> Search:
        """Greedy on a weighted mean of the shares."""
        pool, problem, weights = self._pool, self._problem, weights.astype(np.float32)
        cover = Coverage.over(self._samples, pool._replace(weights=pool.weights * weights[self._groups]))
        whole = np.array([self._outside, self._outside_rate])
        outside, rate = np.minimum(weights.max() * whole, weights @ np.minimum(self._rests, whole)).tolist()
        search = Search(
            cover, problem.limits(pool), problem.rank, outside, self._forced, rate, problem.included
        )
        search.greedy()
        search.tighten()
        return search

    def _least(self, nodes: Array) -> float:
        """On other samples: where groups are alike, what the search gained may be only noise."""
        samples, layers = self._samples, np.zeros(len(nodes), np.int32)
        samples.require(self.count, CALIBRATE)
        pool = pool_to_measure(samples, CALIBRATE, nodes, layers)
        cover = Coverage.over(samples, pool)
        choose_in_order(cover, np.arange(len(nodes), dtype=np.int32), np.empty(len(nodes)))
        places = self._places[self._codes[pool.roots]]
        return float(np.bincount(places, cover.outcomes(), len(self._bonus)).min())

    def _grown(self, hits: float) -> bool:
        """Whether a group with so many hits needed more samples, and got them."""
        samples, before = self._samples, self.count
        wanted = min(before * HITS / samples.job.request.epsilon**2 / max(hits, 1e-9), samples.ample)
        while self.count < wanted and samples.affordable(2 * self.count):
            self.count *= 2
        if self.count > before:
            self._gather()
        return self.count > before

    def _gather(self) -> None:
        problem, samples = self._problem, self._samples
        samples.require(self.count, CHOOSE)
        first = np.concatenate([problem.forced, np.setdiff1d(self._known, problem.forced)]).astype(np.int32)
        found = candidates(
            samples, CHOOSE, Wanted(self._width, problem.eligible, first, thrift=problem.thrift)
        )
        self._pool: Pool = pool_to_choose(samples, CHOOSE, found.nodes, joint=False)
        self._outside, self._outside_rate = found.outside, found.outside_rate
        self._groups = self._places[self._codes[self._pool.roots]].astype(np.uint32)
        self._cover, self._forced = (
            Coverage.over(samples, self._pool),
            np.arange(problem.included, dtype=np.int32),
        )

    def _leaders(self, place: int) -> Array:
        """The nodes that reach the most of one group, and under a budget, the most for their cost."""
        samples, problem, layer = self._samples, self._problem, self._samples.layers[0]
        is_member = np.zeros(samples.elements, np.float32)
        members = samples.roots.nodes[self._places[self._codes[samples.roots.nodes]] == place]
        is_member[members] = 1
        tally = Tally(
            samples.stream(layer, CHOOSE), samples.elements, only=Marks.of(members, samples.elements)
        )
        scoring = Scoring(own_factors=frozen(is_member))
        scoring = scoring if problem.eligible is None else scoring._replace(eligible=problem.eligible)
        scorings = [scoring if layer.accept is None else scoring._replace(factors=layer.accept)]
        if problem.thrift is not None:
            scorings.append(
                scoring._replace(factors=problem.thrift * (1 if layer.accept is None else layer.accept))
            )
        found = [tally.leaders(self._width // _NEEDIEST, each, 0.0) for each in scorings]
        self._rests[place, : len(found)] = [each.rest for each in found]
        return np.concatenate([each.nodes for each in found])

    def _bisect(self, rival: Array) -> _Found:
        """The `rival` is the best so far, and is in the pool."""
        even, order = self._solve(np.inf), np.argsort(self._pool.nodes)
        known = self._score(order[np.searchsorted(self._pool.nodes[order], rival)].astype(np.int32))
        best = max(known, even, key=lambda found: found.merit)
        high = float(even.reached.mean()) * (1.1 if len(self._pool.lists.samples) < _HEAVY else 1)
        for _ in range(_BISECTIONS):
            if high <= best.merit[0] * (1 + self._samples.job.request.epsilon / 2):
                break
            found = self._solve(cap := (best.merit[0] + high) / 2)
            is_met = found.merit[0] > max(best.merit[0], 0.99 * cap)
            best = max(best, found, key=lambda found: found.merit)
            high = max(high, 1.02 * best.merit[0]) if is_met else cap
        return best

    def _solve(self, cap: float) -> _Found:
        problem, entries = self._problem, len(self._pool.lists.samples)
        objective = Saturation.over(self._cover, self._groups, cap, self._bonus)
        search = Search(objective, problem.limits(self._pool), problem.rank, 0.0, self._forced)
        search.greedy()
        if problem.thrift is not None:
            search.repack(0.0)
        if cap < np.inf:
            search.polish(_SWAP_WORK * min(entries + search.size, _HEAVY))
            search.restart_if_small(entries)
        elements, gains = search.picks
        return self._score(elements[(gains > 0) | (elements < problem.included) | (not problem.drops_idle)])

    def _score(self, elements: Array) -> _Found:
        state = Saturation.over(self._cover, self._groups, 0.0, self._bonus)
        choose_in_order(state, elements, np.empty(len(elements)))
        return _Found(self._pool.nodes[elements], state.reached, float(state.reached @ self._bonus))
