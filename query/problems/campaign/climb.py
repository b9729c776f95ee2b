"""Improving one plan. A move is kept only if it gains on the same worlds, so the value never falls.

A round offers the weakest seeds and tags a swap each. When that stalls, it tries larger moves: add a tag
with a seed, or a batch of tags that need each other, and then drop whatever has become weakest.
"""

from collections.abc import Callable
from functools import partial
from statistics import median

from reachdb.query.problems.campaign.moves import Moves
from reachdb.query.problems.campaign.problem import Course
from reachdb.query.worlds.cascade import Plan, joined

_ROUNDS = 12
_PROGRESS = 0.001  # a step that gains a smaller share has stalled
_MOST_MOVABLE = 32  # seeds, or tags, in one sweep
_DWARFING = 4  # times the median frequency
_HOPEFUL = 0.6  # of a tag's gain: what a rival must add to the whole plan to get a trial
_THOROUGH = 16  # the breadth from which even unpromising moves are tried


class Climb:
    def __init__(self, moves: Moves, plan: Plan, value: float) -> None:
        self.moves, self.cascade, self.plan, self.value = moves, moves.cascade, plan, value
        self._losses: dict[Plan, float] = {}  # what a seed or tag added to the others, when last looked at

    def run(self) -> Course:
        history = [self.value]
        for _ in range(_ROUNDS):
            self._swap_seeds()
            before = history[-1] if self.moves.breadth >= _THOROUGH else self.value
            self._swap_tags()
            going = self.value > before * (1 + _PROGRESS) or self._move_far()
            history.append(self.value)
            if not going:
                break
        return Course(self.plan, history)

    def _swap_seeds(self) -> None:
        """Greedy's last seeds are weak, and so are its first, once later ones reach what they did."""
        movable = max(self.moves.breadth, min(len(self.plan.seeds) // 4, _MOST_MOVABLE))
        while seeds := Plan(self.plan.seeds).singles():
            outermost = sorted(enumerate(seeds), key=lambda entry: min(entry[0], len(seeds) - 1.5 - entry[0]))
            seeds = sorted((seed for _, seed in outermost), key=lambda seed: self._losses.get(seed, 0.0))
            seeds, rest, before = seeds[:movable], seeds[movable:], self.value
            with self.cascade.trial(self.plan.minus(joined(seeds))):
                self._sweep(seeds, self._contest_seed)
            if self.value <= before * (1 + _PROGRESS) or all(seed in self._losses for seed in rest):
                return

    def _swap_tags(self) -> None:
        moves, cascade = self.moves, self.cascade
        if not (tags := self._movable_tags()):
            return
        with cascade.trial(self.plan.minus(joined(tags))):
            with cascade.trial(joined(tags)):
                gains = {
                    tag: cascade.gain(tag) for tag in moves.likely_tags(3 * moves.breadth + 2 * len(tags))
                }
            gains = dict(sorted(gains.items(), key=lambda entry: -entry[1]))
            self._sweep(tags, partial(self._contest_tag, gains))

    def _sweep(self, members: list[Plan], contest: Callable[[Plan], Plan]) -> list[Plan]:
        """Let each of `members`, none added yet, in turn face a contest. Returns who is left."""
        if len(members) == 1:
            return [contest(members[0])]
        left, right = members[: len(members) // 2], members[len(members) // 2 :]
        with self.cascade.trial(joined(right)):
            left = self._sweep(left, contest)
        with self.cascade.trial(joined(left)):
            return left + self._sweep(right, contest)

    def _contest_seed(self, seed: Plan) -> Plan:
        rivals = [rival for rival in self.moves.likely_seeds(2 * self.moves.breadth) if rival != seed]
        return self._replace(seed, *self.moves.best([seed, *rivals]))

    def _contest_tag(self, gains: dict[Plan, float], tag: Plan) -> Plan:
        """`gains` has what outside tags would add to the whole plan."""
        own = self.cascade.gain(tag)
        least = 0 if self.moves.breadth >= _THOROUGH else _HOPEFUL * own
        rivals = [
            rival for rival, gain in gains.items() if gain >= least and rival.tags[0] not in self.plan.tags
        ]
        rival, gain = self.moves.best(rivals[: self.moves.breadth]) if rivals else (tag, own)
        return self._replace(tag, *((rival, gain) if gain > own else (tag, own)))

    def _replace(self, member: Plan, winner: Plan, gain: float) -> Plan:
        self._losses[winner] = gain
        if winner != member:
            self.plan = joined([winner if each == member else each for each in self.plan.singles()])
            self.value = max(self.value, self.cascade.value + gain)
        return winner

    def _move_far(self) -> bool:
        """Try the larger moves, until one helps."""
        moves, problem = self.moves, self.moves.problem
        if not 0 < problem.r < problem.tags.sum():
            return False
        losses = sorted(self._losses.get(tag, self.value) for tag in Plan((), self.plan.tags).singles())
        with self.cascade.trial(self.plan):
            options = moves.leaps(moves.breadth)
            hopes = {each: self.cascade.gain(each) - sum(losses[: len(each.tags)]) for each in options}
        for option in sorted(hopes, key=hopes.__getitem__, reverse=True)[: moves.breadth // 2]:
            if hopes[option] > 0 or moves.breadth >= _THOROUGH:
                plan, value = self._make_room(option)
                if value > self.value * (1 + 1e-9):
                    self.plan, self.value = plan, value
                    return True
        return False

    def _make_room(self, option: Plan) -> tuple[Plan, float]:
        """The plan with `option` in place of as many weak tags and seeds, and its value."""
        plan, value = self.plan.plus(option), 0.0
        tags, seeds = self._weakest(Plan((), self.plan.tags)), self._weakest(Plan(self.plan.seeds))
        for ranked in [tags] * len(option.tags) + [seeds] * len(option.seeds):
            members = ranked[: self.moves.breadth - 1]
            with self.cascade.trial(plan.minus(joined(members))):
                losses = self.cascade.losses(members)
                ranked.remove(weakest := members.pop(losses.index(min(losses))))
                plan, value = plan.minus(weakest), self.cascade.value + self.cascade.gain(joined(members))
        return plan, value

    def _movable_tags(self) -> list[Plan]:
        """The weakest first. Taking out a tag that dwarfs the others would cost a whole search, in vain."""
        tags, frequency = self.plan.tags, self.moves.problem.frequency
        if len(tags) > self.moves.breadth:
            limit = _DWARFING * median(frequency[tag] for tag in tags)
            tags = tuple(sorted((tag for tag in tags if frequency[tag] <= limit), key=frequency.__getitem__))
        return sorted(Plan((), tags).singles(), key=lambda tag: self._losses.get(tag, 0.0))[:_MOST_MOVABLE]

    def _weakest(self, part: Plan) -> list[Plan]:
        return sorted(part.singles(), key=lambda member: self._losses.get(member, self.value))
