"""The steps of a search over seeds and tags. Cheap estimates propose; the worlds decide."""

from collections.abc import Sequence

import numpy as np

from reachdb.base.arrays import distinct, frozen
from reachdb.index.sampling.random import stream_key
from reachdb.index.worlds.lanes import LANES
from reachdb.query.problems.campaign.problem import OPEN, Problem, largest, without
from reachdb.query.problems.campaign.prospects import Prospects
from reachdb.query.problems.campaign.scores import Ground, score_pairs
from reachdb.query.problems.campaign.terms import Guide, Origins, sample_terms
from reachdb.query.worlds.cascade import Cascade, Plan

_LEAP_SAMPLES = 500  # paths for each proposal
_DENSE_DEPTH = 3  # arcs in a path, where paths do not die out
_STEP_WORK = 2_000  # what a search costs in Python, in arcs looked at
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

    @property
    def work(self) -> int:
        return sum(each.work + _STEP_WORK * each.steps for each in (self.cascade, self._prospects.backwards))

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

    def likely_tags(self, count: int) -> list[Plan]:
        """Tags whose arcs lead from reached nodes to promising ones, and tags of the targets still missed."""
        problem, tags = self.problem, without(self.problem.tags, self.cascade.plan.tags)
        if tags.sum() <= count:
            return Plan((), largest(problem.frequency, tags, count)).singles()
        reached = self.cascade.counts() / np.float32(LANES)
        onward = largest(problem.worlds.weigh(reached, self._prospects.gains()), tags, count - count // 2)
        missed = problem.worlds.weigh(1 - reached, problem.job.worth * (1 - reached))
        return Plan((), onward + largest(missed, without(tags, onward), count // 2)).singles()

    def leaps(self, count: int) -> list[Plan]:
        """Tags that need each other, or a new seed, to win much of what is still missed.

        Pairs and terms are scored on the part of the network that the plan does not reach yet.
        """
        problem, plan, whole = self.problem, self.cascade.plan, self.problem.whole
        reached = self.cascade.counts() / np.float32(LANES)
        ground = Ground(whole.table, whole.worth, frozen(1 - reached), problem.roles(plan.tags))
        scores = score_pairs(ground, without(problem.nodes, plan.seeds), 1, 1)
        stars, gains = scores.leaders.nodes[:, 0], scores.leaders.scores[:, 0]
        tags = list(largest(gains, (gains > 0) & (ground.roles == OPEN), 2 * count))
        newcomers, old = distinct(stars[tags]), np.flatnonzero(reached).astype(np.int32)
        origins = Origins(
            np.append(old, newcomers),
            np.append(reached[old], np.ones(len(newcomers))),
            np.append(np.full(len(old), len(newcomers)), np.arange(len(newcomers))).astype(np.int32),
        )
        guide = Guide(scores.potentials, np.ones(len(gains), np.float32), reached == 1, _LEAP_SAMPLES * count)
        key = stream_key("leaps", problem.job.request.random_seed)
        terms, complete = sample_terms(ground, guide, origins, problem.r, key, 1)
        if not complete:
            terms, _ = sample_terms(ground, guide._replace(deepest=_DENSE_DEPTH), origins, problem.r, key, 1)
        sizes, rates = (terms.tags >= 0).sum(axis=1), dict[Plan, float]()
        for term in largest(terms.values / np.maximum(sizes, 1), sizes > 0, 8 * count):
            seeds = tuple(newcomers[terms.origins[term] :][:1].tolist())
            leap = Plan(seeds, tuple(sorted(terms.tags[term, : sizes[term]].tolist())))
            rates[leap] = rates.get(leap, 0) + terms.values[term] / sizes[term]
        ranked = sorted(rates, key=rates.__getitem__, reverse=True)
        found = [Plan((int(stars[tag]),), (tag,)) for tag in tags]
        found += [leap for leap in ranked if leap.seeds][:count] + [
            leap for leap in ranked if not leap.seeds
        ][:count]
        return list(dict.fromkeys(found))

    def add_seeds(self, count: int) -> None:
        """Add seeds greedily."""
        at_once = -(-count // _SURVEYS)
        for done in range(0, count, at_once or 1):
            picks = min(at_once, count - done)
            self._add_lazily(self.likely_seeds(2 * self.breadth + 4 * (picks - 1)), picks)

    def add_tags(self, count: int) -> None:
        """Add tags greedily."""
        at_once = -(-count // _TAG_SURVEYS)
        for done in range(0, count, at_once or 1):
            picks = min(at_once, count - done)
            self._add_lazily(self.likely_tags(3 * self.breadth + 4 * (picks - 1)), picks)

    def _add_lazily(self, options: list[Plan], picks: int) -> None:
        """Add the best options one by one, trying again only one that is stale and on top."""
        if picks == 1:
            self.cascade.add(self.best(options)[0])
            return
        gains = np.full(len(options), np.inf)
        self.cascade.add(first := self.best(options)[0])
        gains[options.index(first)] = -1
        for _ in range(picks - 1):
            tried = set()
            while (top := int(gains.argmax())) not in tried:
                gains[top] = self.cascade.gain(options[top])
                tried.add(top)
            self.cascade.add(options[top])
            gains[top] = -1
