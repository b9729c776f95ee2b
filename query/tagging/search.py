"""The default method: local search on the true objective, over the worlds, from several starts.

Each start is climbed on one half of the worlds, and the results are compared on all. A round offers each seed
and each tag a swap. When that stalls, it tries larger moves: add a tag with a seed, or a batch of tags,
and then drop whatever is weakest. Effort is counted in arcs, not seconds, so answers repeat.
"""

from collections.abc import Callable
from functools import partial
from math import comb
from statistics import median
from typing import NamedTuple

import numpy as np

from reachdb.base.workers import run_tasks
from reachdb.query.tagging.cascade import Cascade, Plan, joined
from reachdb.query.tagging.moves import Moves
from reachdb.query.tagging.problem import Problem

_SMALL = 2_000  # pairs; up to here, nearly every move is tried
_NARROW, _WIDE = 4, 16
_ROUNDS = 8
_PROGRESS = 0.001  # a round that gains a smaller share has stalled
_MOVABLE = 16  # seeds, and tags, that one round reconsiders
_STRONG = 4  # a tag that adds this many times the median is left alone
_START_WORK = 12_000_000  # arcs, for all starts together
_MOST_STARTS = 24


class Course(NamedTuple):
    """What a method chose, without the fixed part, and the value at its start and after each round."""

    plan: Plan
    history: list[float]


def search(problem: Problem) -> Course:
    breadth = _WIDE if len(problem.worlds.pairs.probs) <= _SMALL else _NARROW
    problem.worlds.prepare(problem.fixed.tags + problem.frequent(problem.r + 3 * breadth))
    climb = partial(_climb, problem, breadth)
    climbs = run_tasks(climb, range(2), problem.threads, "Searching")
    affordable = _START_WORK // max(work for _, work in climbs)
    useful = 4 * comb(int(problem.tags.sum()), problem.r)
    climbs += run_tasks(climb, range(2, min(_MOST_STARTS, affordable, useful)), problem.threads)
    return _best(problem, [course for course, _ in climbs])


def _climb(problem: Problem, breadth: int, turn: int) -> tuple[Course, int]:
    moves = Moves(problem, problem.halves[turn % len(problem.halves)], breadth)
    return _Climb(moves, *_start(moves, turn)).run(), moves.work


def _best(problem: Problem, courses: list[Course]) -> Course:
    """The one that does best on all the worlds."""
    distinct = list({frozenset(course.plan.singles()): course for course in reversed(courses)}.values())

    def values(slabs: range) -> list[float]:
        cascade = Cascade(problem.worlds, slabs)
        return [cascade.gain(problem.fixed.plus(course.plan)) for course in distinct]

    if len(distinct) == 1:
        return distinct[0]
    return distinct[np.sum(run_tasks(values, problem.halves, problem.threads), axis=0).argmax()]


def _start(moves: Moves, turn: int) -> tuple[Plan, float]:
    """First the frequent tags; then greedy tags for one good seed; then random tags and a random first seed."""
    problem, cascade = moves.problem, moves.cascade
    with cascade.trial():
        if turn == 0:
            cascade.add(Plan((), problem.frequent(problem.r)))
        elif turn == 1:
            with cascade.trial(Plan((), problem.frequent(2 * problem.r))):
                seeds = moves.likely_seeds(1) if problem.k else []
            cascade.add(joined(seeds))
            moves.add_tags(problem.r)
        else:
            drawn = problem.random(turn)
            cascade.add(Plan(drawn.seeds[: turn // 2 % 2], drawn.tags))
        moves.add_seeds(problem.k - len(cascade.plan.minus(problem.fixed).seeds))
        return cascade.plan.minus(problem.fixed), cascade.value


class _Climb:
    def __init__(self, moves: Moves, plan: Plan, value: float) -> None:
        self.moves, self.cascade, self.plan, self.value = moves, moves.cascade, plan, value
        self._losses: dict[Plan, float] = {}  # what a seed or tag added to the others, when last looked at

    def run(self) -> Course:
        history = [self.value]
        for _ in range(_ROUNDS):
            self._swap_seeds()
            before = self.value if self.moves.breadth == _NARROW else history[-1]
            outside = self._swap_tags()
            going = self.value > before * (1 + _PROGRESS) or self._move_far(outside)
            history.append(self.value)
            if not going:
                break
        return Course(self.plan, history)

    def _swap_seeds(self) -> None:
        seeds = self._weakest(Plan(self.plan.seeds).singles())
        with self.cascade.trial(self.plan.minus(joined(seeds)) if seeds else None):
            self._sweep(seeds, partial(self.moves.likely_seeds, 2 * self.moves.breadth))

    def _swap_tags(self) -> list[Plan]:
        """Returns the outside tags that were looked at, the best first."""
        moves, cascade = self.moves, self.cascade
        if not (tags := self._movable_tags()):
            return []
        with cascade.trial(self.plan.minus(joined(tags))):
            with cascade.trial(joined(tags)):
                outside = sorted(moves.likely_tags(4 * moves.breadth), key=cascade.gain, reverse=True)
            self._sweep(tags, lambda: outside[: moves.breadth])
        return outside

    def _sweep(self, members: list[Plan], rivals: Callable[[], list[Plan]]) -> list[Plan]:
        """Let each of `members`, none added yet, in turn give way to a better rival. Returns who is left."""
        if len(members) <= 1:
            return [self._contest(member, rivals()) for member in members]
        left, right = members[: len(members) // 2], members[len(members) // 2 :]
        with self.cascade.trial(joined(right)):
            left = self._sweep(left, rivals)
        with self.cascade.trial(joined(left)):
            return left + self._sweep(right, rivals)

    def _contest(self, member: Plan, rivals: list[Plan]) -> Plan:
        members = self.plan.singles()
        winner, self._losses[winner] = self.moves.best(
            [member, *(each for each in rivals if each not in members)]
        )
        if winner != member:
            self.plan = joined([winner if each == member else each for each in members])
            self.value = max(self.value, self.cascade.value + self._losses[winner])
        return winner

    def _move_far(self, outside: list[Plan]) -> bool:
        """Try the larger moves, until one helps."""
        moves, cascade, problem = self.moves, self.cascade, self.moves.problem
        outside = [tag for tag in outside if tag.tags[0] not in self.plan.tags]
        if not outside:
            return False
        tags = self._movable_tags()
        losses = sorted(self._losses.get(tag, 0.0) for tag in tags)
        with cascade.trial(self.plan):
            options = moves.tags_with_seeds(outside) if problem.k else []
            options += moves.tag_batches(moves.breadth) if problem.r > 1 else []
            hopes = {option: cascade.gain(option) - sum(losses[: len(option.tags)]) for option in options}
        for option in sorted(hopes, key=hopes.__getitem__, reverse=True)[: moves.breadth // 2]:
            if hopes[option] > 0 or moves.breadth == _WIDE:
                plan, value = self._make_room(option, tags)
                if value > self.value * (1 + 1e-9):
                    self.plan, self.value = plan, value
                    return True
        return False

    def _make_room(self, option: Plan, tags: list[Plan]) -> tuple[Plan, float]:
        """The plan with `option` in place of as many weak tags and seeds, and its value."""
        plan, value = self.plan.plus(option), 0.0
        seeds = self._weakest(Plan(self.plan.seeds).singles())[: _MOVABLE // 4]
        for members in [tags[: len(option.tags) + 3]] * len(option.tags) + [seeds] * len(option.seeds):
            members = [member for member in members if member in plan.singles()]
            if not members:
                return plan, 0.0
            with self.cascade.trial(plan.minus(joined(members))):
                losses = self.cascade.losses(members)
                weakest = members.pop(losses.index(min(losses)))
                plan, value = plan.minus(weakest), self.cascade.value + self.cascade.gain(joined(members))
        return plan, value

    def _movable_tags(self) -> list[Plan]:
        tags = Plan((), self.plan.tags).singles()
        if len(tags) > 4 and self.moves.breadth == _NARROW:
            known = all(tag in self._losses for tag in tags)
            strength = [
                self._losses[tag] if known else self.moves.problem.frequency[tag.tags[0]] for tag in tags
            ]
            limit = _STRONG * median(strength)
            tags = [tag for tag, own in zip(tags, strength, strict=True) if own <= limit]
        return self._weakest(tags)

    def _weakest(self, members: list[Plan]) -> list[Plan]:
        """The weakest first. One that was never looked at counts as weak."""
        return sorted(members, key=lambda member: self._losses.get(member, 0.0))[:_MOVABLE]
