"""The steps of a search over seeds and tags. Cheap estimates propose; the worlds decide."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from reachdb.base.arrays import Array, distinct, frozen
from reachdb.index.sampling.random import stream_key
from reachdb.index.worlds.lanes import LANES
from reachdb.query.problems.campaign.outline import Outline
from reachdb.query.problems.campaign.problem import OPEN, Problem, largest, without
from reachdb.query.problems.campaign.prospects import Prospects
from reachdb.query.problems.campaign.scores import Ground, Scores, score_pairs
from reachdb.query.problems.campaign.terms import SHALLOW, Guide, Origins, Terms, sample_terms
from reachdb.query.worlds.cascade import Cascade, Plan, joined

_LEAP_SAMPLES = 500  # paths for each proposal
_NEAR_PASSES = 1
_ROUTES, _ROUTE_SAMPLES = 32, 30_000
STEP_WORK = 2_000  # what a search costs in Python, in arcs looked at
_MOST_PROBES = 256
_SELDOM = 1 / 16  # a share of the worlds that is too small to judge by
_OUTWEIGHS, _NEARLY = 0.5, 0.5  # of the cascade's value; of the greatest stake
_LEAST_PRIZE = 64  # targets: fewer are quickly followed
_SURVEYS, _TAG_SURVEYS = 24, 4  # for all the seeds, or tags, that one call adds
_PICK_WORK = 100_000  # arcs that one pick may spend, for each unit of breadth and each slab


class Moves:
    """Works on one cascade, which starts with the fixed seeds and tags.

    `breadth` is how many proposals get a trial. Proposals are for the cascade's state at the time.
    """

    def __init__(self, problem: Problem, slabs: Sequence[int], breadth: int) -> None:
        self.problem, self.breadth = problem, breadth
        self.cascade = Cascade(problem.worlds, slabs)
        self.cascade.add(problem.fixed)
        self._prospects = Prospects(self.cascade)
        self._rough = False  # whether the latest probes were cut short

    @property
    def work(self) -> int:
        return sum(each.work + STEP_WORK * each.steps for each in (self.cascade, self._prospects.backwards))

    def best(self, options: Sequence[Plan]) -> tuple[Plan, float]:
        """The option that gains most. Where trials are dear, only the first few get one."""
        gains: list[float] = []
        limit = self.work + _PICK_WORK * self.breadth * len(self.cascade.slabs)
        for option in options:
            gains.append(self.cascade.gain(option))
            if self.work > limit and len(gains) >= 2:
                break
        return options[int(np.argmax(gains))], max(gains)

    def likely_seeds(self, count: int) -> list[Plan]:
        allowed = without(self.problem.nodes, self.cascade.plan.seeds)
        few = len(allowed) <= count
        return Plan(largest(allowed * 1.0 if few else self._prospects.gains(), allowed, count)).singles()

    def likely_tags(self, count: int) -> dict[Plan, float]:
        """The open tags that promise most, with roughly their gains, the best first.

        If too few gain anything, the tags of the targets that are still missed fill up.
        """
        problem, missed = self.problem, self._missed()
        gains = dict(islice(self._probe_tags(self._stakes(), count).items(), count))
        if len(gains) < count:
            tags = without(problem.tags, self.cascade.plan.plus(joined(list(gains))).tags)
            spare = largest(
                problem.worlds.weigh(missed, problem.job.worth * missed), tags, count - len(gains)
            )
            gains |= dict.fromkeys(Plan((), spare).singles(), 0.0)
        return gains

    def _probe_tags(self, stakes: Array, least: int) -> dict[Plan, float]:
        """Probe the tags whose arcs leave what is reached, by the stakes there, while the work allows."""
        cascade, prizes, gains = self.cascade, self._prizes(stakes), dict[Plan, float]()
        self._rough = len(prizes) > 0
        frontier = cascade.frontier(stakes) * without(self.problem.tags, cascade.plan.tags)
        limit = self.work + _PICK_WORK * self.breadth * len(cascade.slabs)
        for tag in Plan(
            (), largest(frontier, frontier > 0, _MOST_PROBES if len(prizes) else least)
        ).singles():
            if len(gains) >= least and self.work > limit:
                break
            gains[tag] = cascade.probe(tag, prizes)
        return dict(sorted(gains.items(), key=lambda entry: -entry[1]))

    def _missed(self) -> Array:
        return 1 - self.cascade.counts() / np.float32(LANES)

    def _stakes(self) -> Array:
        """What each node would gain in a world that misses it."""
        return np.maximum(
            self._prospects.gains() / np.maximum(self._missed(), _SELDOM), self.problem.job.worth
        )

    def _prizes(self, stakes: Array) -> Array:
        """For probes: the stakes of the nodes that lead to so much that little else matters, if any do."""
        top = stakes.max()
        if top < max(_OUTWEIGHS * self.cascade.value, _LEAST_PRIZE * self.problem.job.worth.max()):
            return np.empty(0, np.float32)
        return np.where(stakes >= _NEARLY * top, stakes, 0).astype(np.float32)

    def leaps(self, count: int) -> dict[Plan, float]:
        """Tags that need each other, or a new seed, to win much of what is still missed; and their gains."""
        options, stakes = self._bundles(count), self._stakes() if self._rough else self.problem.job.worth
        if len(prizes := self._prizes(stakes)) and self.problem.r > 1:
            for gate in islice(self._probe_tags(stakes, count), count):
                with self.cascade.trial(gate):
                    options += [gate.plus(tag) for tag in islice(self._probe_tags(stakes, count), 1)]
        return {option: self.cascade.probe(option, prizes) for option in dict.fromkeys(options)}

    def _bundles(self, count: int) -> list[Plan]:
        """The best pairs and terms of the part of the network that the plan does not reach yet."""
        problem, plan, whole = self.problem, self.cascade.plan, self.problem.whole
        reached = self.cascade.counts() / np.float32(LANES)
        ground = Ground(whole.table, whole.worth, frozen(1 - reached), problem.roles(plan.tags))
        allowed = without(problem.nodes, plan.seeds)
        scores = score_pairs(ground, allowed, 1, 1)
        found = _stars(ground, scores, count)
        if scores.diverged and problem.k:  # cliques outscore everything, so look only a little way too
            found += _stars(ground, score_pairs(ground, allowed, 1, 1, _NEAR_PASSES), count)
        newcomers, old = (
            distinct(np.array(joined(found).seeds, np.int32)),
            np.flatnonzero(reached).astype(np.int32),
        )
        nodes, ceiling = np.append(old, newcomers), whole.worth.sum()
        origins = Origins(
            nodes,
            np.append(reached[old], np.ones(len(newcomers))),
            np.append(np.full(len(old), len(newcomers)), np.arange(len(newcomers))).astype(np.int32),
            np.minimum(scores.sums[nodes], ceiling),
        )
        odds = np.ones(len(ground.roles), np.float32)
        guide = Guide(np.minimum(scores.potentials, ceiling), odds, reached == 1, _LEAP_SAMPLES * count)
        terms = self._terms(ground, guide, origins, problem.r, deep=not scores.diverged)
        sizes, rates = (terms.tags >= 0).sum(axis=1), dict[Plan, float]()
        for term in largest(terms.values / np.maximum(sizes, 1), sizes > 0, 8 * count):
            seeds = tuple(newcomers[terms.origins[term] :][:1].tolist())
            leap = Plan(seeds, tuple(sorted(terms.tags[term, : sizes[term]].tolist())))
            rates[leap] = rates.get(leap, 0) + terms.values[term] / sizes[term]
        ranked = sorted(rates, key=rates.__getitem__, reverse=True)
        found += [leap for leap in ranked if leap.seeds][:count] + [
            leap for leap in ranked if not leap.seeds
        ][:count]
        return found

    def routes(self, width: int, goal: float) -> list[Plan]:
        """Sets of up to `width` tags that lead the seeds to a giant cascade of the present tags, if any.

        They come from paths, and from giving each likely gate its best partners. The best comes first.
        There are none if even the whole giant would leave the value short of `goal`.
        """
        cascade, stakes = self.cascade, self._stakes()
        if not len(prizes := self._prizes(stakes)) or cascade.value + prizes.max() < goal:
            return []
        gains = {route: cascade.probe(route, prizes) for route in self._paths_to(prizes, width)}
        on_paths = dict.fromkeys(joined(sorted(gains, key=lambda route: -gains[route])).singles())
        gates = [*islice(on_paths, self.breadth), *islice(self._probe_tags(stakes, 1), self.breadth)]
        for route in dict.fromkeys(gates):
            for _ in range(width - 1):
                with cascade.trial(route):
                    route = joined([route, *islice(self._probe_tags(stakes, 1), 1)])
            gains[Plan((), tuple(sorted(route.tags)))] = cascade.probe(route, prizes)
        return sorted(gains, key=lambda route: -gains[route])

    def _paths_to(self, prizes: Array, width: int) -> list[Plan]:
        """The best sets of tags by the seeds' paths, each of which ends at its first prize."""
        problem, plan = self.problem, self.cascade.plan
        ground = Ground(problem.whole.table, frozen(prizes), frozen(prizes[:0]), problem.roles(plan.tags))
        ahead = np.minimum(score_pairs(ground, problem.nodes, 1, 1).potentials, prizes.max())
        seeds, barred = np.array(plan.seeds, np.int32), np.zeros(len(prizes), np.bool_)
        barred[seeds] = True
        origins = Origins(seeds, np.ones(len(seeds)), np.zeros_like(seeds), ahead[seeds])
        odds = np.ones(len(ground.roles), np.float32)
        guide = Guide(np.where(prizes > 0, prizes, ahead), odds, barred, _ROUTE_SAMPLES)
        terms = self._terms(ground, guide, origins, width, deep=True)
        return [Plan((), tags) for tags in Outline(terms, np.zeros(1), 1, width).best(_ROUTES) if tags]

    def _terms(self, ground: Ground, guide: Guide, origins: Origins, width: int, deep: bool) -> Terms:
        """Of whole paths if `deep` and they die out, or else of their first few arcs."""
        key = stream_key("leaps", self.problem.job.request.random_seed)
        if deep:
            terms, complete = sample_terms(ground, guide, origins, width, key, 1)
            if complete:
                return terms
        return sample_terms(ground, guide._replace(deepest=SHALLOW), origins, width, key, 1)[0]

    def add_seeds(self, count: int) -> None:
        """Add seeds greedily."""
        at_once = -(-count // _SURVEYS)
        for done in range(0, count, at_once or 1):
            picks = min(at_once, count - done)
            options = self.likely_seeds(2 * self.breadth + 4 * (picks - 1))
            self._add_lazily(options, self.best(options)[0], picks)

    def add_tags(self, count: int) -> None:
        """Add tags greedily."""
        at_once = -(-count // _TAG_SURVEYS)
        for done in range(0, count, at_once or 1):
            picks = min(at_once, count - done)
            options = list(self.likely_tags(3 * self.breadth + 4 * (picks - 1)))
            self._add_lazily(
                options, self.best(options[: self.breadth])[0] if self._rough else options[0], picks
            )

    def _add_lazily(self, options: list[Plan], first: Plan, picks: int) -> None:
        """Add `first`, then the best options one by one, trying again only one that is stale and on top."""
        gains = np.full(len(options), np.inf)
        self.cascade.add(first)
        gains[options.index(first)] = -1
        for _ in range(picks - 1):
            tried = set()
            while (top := int(gains.argmax())) not in tried:
                gains[top] = self.cascade.gain(options[top])
                tried.add(top)
            self.cascade.add(options[top])
            gains[top] = -1


def _stars(ground: Ground, scores: Scores, count: int) -> list[Plan]:
    """The best pairs of a node and an open tag."""
    nodes, gains = scores.leaders.nodes[:, 0], scores.leaders.scores[:, 0]
    tags = largest(gains, (gains > 0) & (ground.roles == OPEN), count)
    return [Plan((int(nodes[tag]),), (tag,)) for tag in tags]
