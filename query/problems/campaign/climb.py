"""Improving one plan. A move is kept only if it gains on the same worlds, so the value never falls.

A round offers the weakest seeds and tags a swap each. When that stalls, it tries larger moves: swap a tag
and a seed at once, or add tags that need each other and then drop whatever has become weakest.
"""

from collections.abc import Callable
from functools import partial
from itertools import combinations, islice, product
from statistics import median

from reachdb.base.arrays import Array
from reachdb.query.problems.campaign.moves import Moves
from reachdb.query.problems.campaign.problem import Course, largest, without
from reachdb.query.worlds.cascade import Plan, joined

_ROUNDS = 12
_PROGRESS, _HASTY_PROGRESS = 0.001, 0.01  # a step that gains a smaller share has stalled
_MOST_MOVABLE = 32  # seeds, or tags, in one sweep
_DWARFING = 4  # times the median frequency
_HOPEFUL = 0.6  # of a tag's gain: what a rival must add to the whole plan to get a trial
_NARROWLY = 0.02  # of the value
_MAIN = 0.5  # of the value: a tag that adds more has no likely substitute
HASTY = 4  # the breadth up to which unlikely moves are left out
_THOROUGH = 16  # the breadth from which even unpromising moves are tried


class Climb:
    def __init__(self, moves: Moves, plan: Plan, value: float) -> None:
        self.moves, self.cascade, self.plan, self.value = moves, moves.cascade, plan, value
        self._losses: dict[Plan, float] = {}  # what a seed or tag added to the others, when last looked at
        self._near_misses: dict[tuple[Plan, Plan], float] = {}  # by how much a tag beat its best rival

    def run(self) -> Course:
        history, hasty = [self.value], self.moves.breadth <= HASTY
        for _ in range(_ROUNDS):
            before, self._near_misses = self.plan, {}
            self._swap_tags()
            if self.plan != before or not hasty:
                self._swap_seeds()
            goal = history[-1] * (1 + (_HASTY_PROGRESS if hasty else _PROGRESS))
            for move in (self._retry, self._move_far):
                if self.value <= goal:
                    move()
            history.append(self.value)
            if self.value <= goal:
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
                gains = moves.likely_tags(3 * moves.breadth + 2 * len(tags))
                frontier = cascade.frontier(moves.problem.job.worth)
            self._sweep(tags, partial(self._contest_tag, gains, frontier))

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

    def _contest_tag(self, gains: dict[Plan, float], frontier: Array, tag: Plan) -> Plan:
        """`gains` has roughly what outside tags would add to the whole plan, and `frontier` is that plan's.

        A tag that reaches the same people as this one adds little there, but its frontier grows without it.
        """
        problem, breadth, own = self.moves.problem, self.moves.breadth, self.cascade.gain(tag)
        others = [rival for rival in gains if rival.tags[0] not in self.plan.tags][:breadth]
        rivals = [rival for rival in others if gains[rival] >= _HOPEFUL * own or breadth >= _THOROUGH]
        if own < _MAIN * self.value or breadth > HASTY:
            rivals = others[: max(len(rivals), breadth // 2)]
            growth = self.cascade.frontier(problem.job.worth) - frontier
            outside = without(problem.tags & (growth > 0), self.plan.plus(joined(rivals)).tags)
            rivals += Plan((), largest(growth, outside, breadth // 2)).singles()
        rival, gain = self.moves.best(rivals) if rivals else (tag, own)
        if rivals:
            self._near_misses[(rival, tag) if gain > own else (tag, rival)] = abs(own - gain)
        return self._replace(tag, *((rival, gain) if gain > own else (tag, own)))

    def _replace(self, member: Plan, winner: Plan, gain: float) -> Plan:
        self._losses[winner] = gain
        if winner != member:
            self.plan = joined([winner if each == member else each for each in self.plan.singles()])
            self.value = max(self.value, self.cascade.value + gain)
        return winner

    def _retry(self) -> None:
        """Give the tags that lost most narrowly another chance, with a seed of their own for the weakest."""
        misses, breadth = self._near_misses, self.moves.breadth
        for tag, rival in sorted(misses, key=misses.__getitem__)[: breadth // 2] if self.plan.seeds else ():
            if misses[tag, rival] > _NARROWLY * self.value and breadth <= HASTY:
                break
            if tag.tags[0] in self.plan.tags and rival.tags[0] not in self.plan.tags:
                weakest = self._weakest(Plan(self.plan.seeds), 1, 0)[0]
                with self.cascade.trial(rest := self.plan.minus(tag.plus(weakest)).plus(rival)):
                    seed, gain = self.moves.best([weakest, *self.moves.likely_seeds(2 * breadth)])
                    if self._accept(rest.plus(seed), self.cascade.value + gain):
                        return

    def _accept(self, plan: Plan, value: float) -> bool:
        if better := value > self.value * (1 + 1e-9):
            self.plan, self.value = plan, value
        return better

    def _move_far(self) -> None:
        """Try the larger moves, until one helps."""
        moves, problem = self.moves, self.moves.problem
        if not 0 < problem.r < problem.tags.sum():
            return
        losses = sorted(self._losses.get(tag, self.value) for tag in Plan((), self.plan.tags).singles())
        with self.cascade.trial(self.plan):
            gains = moves.leaps(moves.breadth)
        hopes = {option: gain - _HOPEFUL * sum(losses[: len(option.tags)]) for option, gain in gains.items()}
        for option in sorted(hopes, key=hopes.__getitem__, reverse=True)[: moves.breadth // 2]:
            hopeful = hopes[option] > 0 or moves.breadth >= _THOROUGH
            if hopeful and self._accept(*self._make_room(option, gains[option])):
                return

    def _make_room(self, option: Plan, gain: float) -> tuple[Plan, float]:
        """The plan with `option` in place of as many weak tags and seeds, and its value.

        They are judged together: a tag and the seed that serves it lose no more than either would.
        """
        tags = self._weakest(Plan((), self.plan.tags), len(option.tags), gain)
        seeds = self._weakest(Plan(self.plan.seeds), len(option.seeds), gain)
        movable = joined(tags + seeds)
        drops = product(combinations(tags, len(option.tags)), combinations(seeds, len(option.seeds)))
        with self.cascade.trial(self.plan.plus(option).minus(movable)):
            kept = {
                (drop := joined(parts[0] + parts[1])): self.cascade.gain(movable.minus(drop))
                for parts in islice(drops, 4 * self.moves.breadth)
            }
            drop = max(kept, key=kept.__getitem__)
            return self.plan.plus(option).minus(drop), self.cascade.value + kept[drop]

    def _movable_tags(self) -> list[Plan]:
        """The weakest first. Taking out a tag that dwarfs the others would cost a whole search, in vain."""
        tags, frequency = self.plan.tags, self.moves.problem.frequency
        if len(tags) > self.moves.breadth:
            limit = _DWARFING * median(frequency[tag] for tag in tags)
            tags = tuple(sorted((tag for tag in tags if frequency[tag] <= limit), key=frequency.__getitem__))
        return sorted(Plan((), tags).singles(), key=lambda tag: self._losses.get(tag, 0.0))[:_MOST_MOVABLE]

    def _weakest(self, part: Plan, count: int, gain: float) -> list[Plan]:
        """The `count` weakest members, and a few more that a move which gains so much might replace."""
        latest_first = part.singles()[::-1]
        ranked = sorted(latest_first, key=lambda member: self._losses.get(member, self.value))
        spare = ranked[count : count + self.moves.breadth // 2] if count else []
        if self.moves.breadth < _THOROUGH:
            spare = [member for member in spare if _HOPEFUL**2 * self._losses.get(member, 0) <= gain]
        return ranked[:count] + spare
