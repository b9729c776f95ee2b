"""The steps of a search over seeds and tags. Cheap estimates propose; the worlds decide."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from reachdb.index.worlds.lanes import LANES
from reachdb.query.problems.campaign.paths import PathFinder, batches, lacking, tag_sets
from reachdb.query.problems.campaign.problem import Problem, largest, without
from reachdb.query.problems.campaign.prospects import Prospects
from reachdb.query.worlds.cascade import Cascade, Plan

_PATH_LABELS = 20_000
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

    def tags_with_seeds(self, tags: Sequence[Plan]) -> list[Plan]:
        """Each tag with the node that it would help most."""
        problem, pairs = self.problem, self.problem.worlds.pairs
        missed = 1 - self.cascade.counts() / np.float32(LANES)
        gains, allowed = self._prospects.gains(), without(problem.nodes, self.cascade.plan.seeds)
        found = []
        for tag in tags:
            span = problem.worlds.layout.span(tag.tags[0])
            sums = np.bincount(
                pairs.sources[span], pairs.probs[span] * gains[pairs.targets[span]], len(gains)
            )
            found.append(Plan(largest(gains + sums * missed, allowed, 1), tag.tags))
        return found

    def tag_batches(self, count: int) -> list[Plan]:
        """Sets of new tags that probable paths, from reached nodes to missed targets, need together."""
        reached = self.cascade.counts() / LANES
        sources = np.flatnonzero(reached)
        paths = self._finder.find(sources, reached[sources])
        sets, which = batches(lacking(tag_sets(self.problem.worlds, paths), self.cascade.plan.tags))
        gains = self.problem.job.worth[paths.ends] * paths.chances * (1 - reached[paths.ends])
        sizes = (sets >= 0).sum(axis=1)
        ratios = np.bincount(which, gains, len(sets)) / np.maximum(sizes, 1)
        best = largest(ratios, (sizes > 1) & (sizes <= self.problem.r), count)
        return [Plan((), tuple(sets[at, : sizes[at]].tolist())) for at in best]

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

    @cached_property
    def _finder(self) -> PathFinder:
        return PathFinder(self.problem.worlds, self.problem.usable, max(1, self.breadth // 4), _PATH_LABELS)
