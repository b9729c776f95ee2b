"""The methods of choosing from a pool, each with the guarantee that it has and a bound on the optimum.

At any fractional solution x the optimum is at most F(x) plus the heaviest feasible set's marginal gains.
A search keeps the least such bound that it meets (Tang, Tang, Xiao and Yuan, 2018; Huang and others, 2024).
"""

import math
from functools import cached_property

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.errors import InputError
from reachdb.base.workers import checkpoint
from reachdb.query.solver.knapsack import lost_for, most_bought, most_exchanged
from reachdb.query.solver.limits import Constraint, Limits, holding, run_under
from reachdb.query.solver.moves import Heap, Picks, Segments, ascend, merge, swap, sweep
from reachdb.query.solver.objective import Objective, all_slopes, choose_in_order

BEST_POSSIBLE = 1 - 1 / math.e
_THRESHOLD_STEP = 0.05
_SWAP_PASSES = 4
_SMALL_POOL = 160
_MOST_PRESSED = 8
_TOLLS = (0.25, 1.0, 4.0, 1000.0)  # of the budget over the rank
_RESTART_WORK = 3 * 10**8


def amp_guarantee(steps: int) -> float:
    """Theorem 4.7 of Huang and others."""
    return 1 - (1 + 1 / steps) ** -steps


class Search:
    """`outside` bounds the slope of any element that the pool left out, of which `rank` could be chosen.

    Under a budget, `outside_rate` bounds such an element's slope over its cost.
    The `forced` elements are part of every solution, and the first `included` of them of the optimum too.
    After a method has run, `picks` is its solution.
    """

    def __init__(
        self,
        objective: Objective,
        limits: Constraint,
        rank: int,
        outside: float,
        forced: Array,
        outside_rate: float = 0.0,
        included: int = 0,
    ) -> None:
        self.outside_rate = outside_rate
        self.objective, self.limits, self.rank, self.outside = objective, limits, rank, outside
        self.forced = forced.astype(np.int32)
        self._spare = holding(limits, self.forced[:included]) if included else limits  # for the optimum
        self._spare_rank = rank - included
        self.singles = objective.singles()
        self.size = len(self.singles)
        self.picks = Picks(np.empty(0, np.int32), np.empty(0))
        self.upper = math.inf  # on the optimum, over these samples
        self.floor = math.inf  # the least slope at which anything was taken; 0 if a set was left unfilled
        self.guarantee = 0.0  # holds if the floor is at least `outside`
        self.is_partition = (
            isinstance(limits, Limits) and not len(limits.cost) and limits.parent.max(initial=-1) < 0
        )
        self.is_uniform = self.is_partition and len(limits.room) == 1
        self._heap = Heap(np.empty(self.size, np.int32), np.empty(self.size))
        self._slopes = self.singles
        self._untouched = True
        self._standing_at: Picks | None = None

    @property
    def value(self) -> float:
        return float(self.picks.gains.sum())

    @property
    def bound(self) -> float:
        exact = (
            self.guarantee > 0
            and self.floor >= self.outside
            and len(self.forced) == self.rank - self._spare_rank
        )
        return max(self.value, min(self.upper, self.value / self.guarantee if exact else math.inf))

    @property
    def stands_at_picks(self) -> bool:
        return self._standing_at is self.picks

    def outcomes(self) -> Array:
        """What each sample is worth under the solution."""
        self._stand_at_picks(self.picks)
        return self.objective.outcomes()

    def tighten(self) -> None:
        """Compute the bound at the solution itself."""
        self._stand_at_picks(self.picks)
        self._note_bound()

    def greedy(self, *, local: bool = False) -> None:
        """Take the best element that fits, again and again; if `local`, one group after another."""
        if local and not self.is_partition:
            raise InputError("local-greedy needs separate groups: no total limit, nested quota or budget.")
        if self.is_uniform and not len(self.forced):
            most = -np.sort(-self.singles, kind="stable")[: self.rank]  # which is quick on a ranked pool
            self.upper = min(self.upper, self._with_outsiders(most))
        else:
            self._start(self.forced)
            self._note_bound()
        picks = self._complete(self.forced, self._groups if local else self._whole, tracked=True)
        self._keep(picks)
        if self.is_uniform:  # a greedy pick's gain bounds every slope from then on, so these bounds are free
            start, gains = picks.gains[: len(self.forced)].sum(), picks.gains[len(self.forced) :]
            ahead = np.append(gains, gains[-1:] * (len(picks.gains) == self.rank))
            bounds = (
                start
                + np.append(0, gains.cumsum())[: len(ahead)]
                + self._spare_rank * np.maximum(ahead, self.outside)
            )
            self.upper = float(bounds.min(initial=self.upper))
            self.guarantee = BEST_POSSIBLE
        if not self.is_uniform or len(self.forced) or self.size <= _SMALL_POOL:
            self._note_bound()
        if len(self.limits.cost):
            # The better of greedy and the best single element (Khuller, Moss and Naor, 1999).
            if self.size and (best := self.singles.argmax()) not in picks.elements:
                self._restart(np.array([best]), 0)
            self.guarantee = (
                1 - math.exp(-0.5) if self.limits.room.min() >= self.size and not len(self.forced) else 0.0
            )
        elif not self.is_uniform:
            self.guarantee = 1 - math.exp(-BEST_POSSIBLE) if local else 0.5

    def threshold_greedy(self) -> None:
        """Sweep with a falling threshold (Badanidiyuru and Vondrák, 2014)."""
        held, start = self._start(self.forced)
        self._note_bound()
        picks, taken = self._room_for_picks(), 0
        top = threshold = float(self.singles.max(initial=0))
        while threshold > top * _THRESHOLD_STEP / max(self.rank, 1):
            taken = run_under(sweep, self.objective, held, self._slopes, threshold, picks, taken)
            threshold *= 1 - _THRESHOLD_STEP
        found = _joined(start, Picks(picks.elements[:taken], picks.gains[:taken]))
        self._keep(self._complete(found.elements, self._whole))
        self._track(self.picks)
        self._note_bound()
        self.guarantee = 0.5 - _THRESHOLD_STEP

    def amp(self, steps: int) -> None:
        """Climb to a fractional solution in `steps` passes, then round it."""
        self._keep(self._stand_at(self.round(self.climb(steps))))
        self.guarantee = max(self.guarantee, amp_guarantee(steps))

    def climb(self, steps: int) -> list[Array]:
        """The bases whose mean is AMP's fractional solution, which the objective is left at."""
        self._start(self.forced)
        bases = []
        for done in range(steps):
            if done == steps // 2:
                self._note_bound()
            picks = self._ascend(holding(self.limits, self.forced), self._groups, 1 / steps)
            self._track(_joined(Picks(self.forced, np.full(len(self.forced), np.inf)), picks))
            bases.append(np.concatenate([self.forced, picks.elements]))
        return bases

    def round(self, bases: list[Array]) -> Array:
        """One base that is worth at least as much as their mean."""
        base, group = bases[0], self.limits.group
        for merged, other in enumerate(bases[1:], 1):
            shared = np.isin(base, other, kind="table")
            old, new = base[~shared], other[~np.isin(other, base, kind="table")]
            old, new = (side[np.argsort(group[side], kind="stable")] for side in (old, new))
            held = holding(self.limits, base), holding(self.limits, other)
            nearest = np.searchsorted(group[new], group[old])
            if len(old) != len(new) or not run_under(
                merge, self.objective, *held, old, new, nearest, merged, len(bases)
            ):
                raise InputError("The sets that `matroid` allows do not form a matroid.")
            base = np.concatenate([base[shared], old])
        return base

    def polish(self, allowance: int) -> None:
        """Swap elements while that helps, for about `allowance` list entries of work."""
        self._keep(self._improved(self.picks, allowance))

    def repack(self, least: float) -> None:
        """Under a budget, undo what going by gain for cost does wrong, while that promises `least`.

        Cheap elements can use up the rank, which a toll on each prevents. They can also leave too little
        money for a dear one that is worth more than they are, which is then pressed in first.
        """
        plain, start = self.limits, self.forced
        if isinstance(plain, Limits) and len(self.picks.elements) == self.rank:
            for toll in _TOLLS:
                self.limits = plain._replace(toll=toll * plain.money[0] / self.rank)
                self._keep(self._complete(start, self._whole))
            self.limits = plain
        picks = self.picks
        for _ in range(_MOST_PRESSED):
            element, promise = self._most_missed(picks, start)
            if promise <= least:
                break
            start = np.append(start, np.int32(element))
            picks = self._complete(start, self._whole)
            self._keep(picks)

    def weigh(self, gains: Array, cost: Array, outside: float, outside_rate: float) -> float:
        """Under a budget: take note of what elements outside the pool would add to the solution.

        The last two bound those that are not listed. Returns about what exchanges with them could gain.
        """
        self._stand_at_picks(self.picks)
        money, paid = self.limits.money[0], self.limits.cost[self.picks.elements]
        both = np.append(self._marginal_gains(), gains), np.append(self.limits.cost, cost)
        ahead = most_bought(*both, self._spare.money[0], self._spare_rank, outside, outside_rate)
        self.upper = min(self.upper, self.value + ahead)
        return most_exchanged(gains, cost, self.picks.gains, paid, money, self.rank)

    def best_left(self) -> float:
        """The most that one more element would gain, whether or not it fits."""
        self._stand_at_picks(self.picks)
        return max(float(self._marginal_gains().max(initial=0)), self.outside)

    def restart_if_small(self, entries: int) -> None:
        """On a small pool, try each element as the first: this escapes the traps that swaps cannot."""
        each = 8 * (entries + 1) * max(1, len(self.picks.elements))
        if self.size <= _SMALL_POOL and each <= _RESTART_WORK:
            self.polish(each)
            self._restart(np.argsort(-self.singles, kind="stable")[: _RESTART_WORK // each], each)

    def put_in_order(self) -> None:
        """Order the solution as greedy would take its elements, so that their gains fall."""
        gains = self.picks.gains[len(self.forced) :]
        if (np.diff(gains) > 0).any():
            free = np.sort(self.picks.elements[len(self.forced) :])
            segment = Segments(free, np.array([0, len(free)]), np.array([len(self.picks.elements)]))
            self.picks = self._complete(self.forced, segment)

    def _most_missed(self, picks: Picks, start: Array) -> tuple[int, float]:
        """The element that fits beside `start` and most outweighs the poorest picks that would pay for it."""
        self._stand_at_picks(picks)
        cost, money = self.limits.cost, self.limits.money[0]
        paid, gains = cost[picks.elements[len(start) :]], picks.gains[len(start) :]
        promises = self._marginal_gains() - lost_for(cost, gains, paid, money - cost[picks.elements].sum())
        held = holding(self.limits, start)
        for element in np.argsort(-promises * (cost <= held.money[0]), kind="stable")[:_MOST_PRESSED]:
            if held.fits(element):
                return int(element), float(promises[element])
        return -1, 0.0

    def _marginal_gains(self) -> Array:
        gains = np.empty(self.size)
        all_slopes(self.objective, gains)
        return gains * (1 - self.objective.share)

    def _restart(self, firsts: Array, allowance: int) -> None:
        for first in firsts:
            if first not in self.forced and holding(self.limits, self.forced).fits(first):
                start = np.append(self.forced, np.int32(first))
                self._keep(self._improved(self._complete(start, self._whole), allowance))

    def _improved(self, picks: Picks, allowance: int) -> Picks:
        for _ in range(_SWAP_PASSES):
            if allowance <= 0:
                break
            self._stand_at_picks(picks)
            held, self._standing_at = holding(self.limits, picks.elements), None
            places = len(self.forced) + np.argsort(picks.gains[len(self.forced) :], kind="stable")
            elements, free = picks.elements.copy(), picks.elements[places]  # the weakest first
            gained, allowance = run_under(
                swap, self.objective, held, self._groups, self.singles, free, allowance
            )
            if gained <= 0:
                self._standing_at = picks
                break
            elements[places] = free
            picks = self._stand_at(elements)
            if len(self.limits.cost):  # a cheaper element can leave room for more
                picks = self._complete(picks.elements, self._whole)
            if gained < 1e-4 * picks.gains.sum():
                break
        return picks

    def _stand_at(self, elements: Array) -> Picks:
        checkpoint()
        self._standing_at = self._start(elements)[1]
        return self._standing_at

    def _stand_at_picks(self, picks: Picks) -> None:
        if self._standing_at is not picks:
            self._start(picks.elements)
            self._standing_at = picks

    def _keep(self, picks: Picks) -> None:
        if picks.gains.sum() > self.value * (1 + 1e-7) or not len(self.picks.elements):
            self.picks = picks

    def _track(self, picks: Picks) -> None:
        unfilled = len(picks.elements) < self.rank
        self.floor = 0.0 if unfilled else float(picks.gains[len(self.forced) :].min(initial=self.floor))

    def _start(self, elements: Array) -> tuple[Constraint, Picks]:
        """Put the objective at just these elements."""
        if not self._untouched:
            self.objective.reset()
        self._untouched, self._standing_at, self._slopes = False, None, self.singles.copy()
        gains = np.empty(len(elements))
        if not len(elements):
            return self.limits.fresh(), Picks(elements, gains)
        choose_in_order(self.objective, elements, gains)
        return holding(self.limits, elements), Picks(elements, gains)

    def _complete(self, elements: Array, segments: Segments, *, tracked: bool = False) -> Picks:
        held, start = self._start(elements)
        if len(segments.quota) == 1:
            segments = segments._replace(quota=segments.quota - len(elements))
        picks = _joined(start, self._ascend(held, segments, 1.0))
        self._standing_at = picks
        if tracked:
            self._track(picks)
        return picks

    def _ascend(self, held: Constraint, segments: Segments, step: float) -> Picks:
        checkpoint()
        picks = self._room_for_picks()
        taken = run_under(ascend, self.objective, held, segments, self._slopes, step, self._heap, picks)
        return Picks(picks.elements[:taken], picks.gains[:taken])

    def _note_bound(self) -> None:
        if len(self.limits.cost):
            limits = self._spare
            ahead = most_bought(
                self._marginal_gains(),
                limits.cost,
                limits.money[0],
                self._spare_rank,
                self.outside,
                self.outside_rate,
            )
        else:
            gains = self._ascend(
                holding(self.limits, self.forced[: self.rank - self._spare_rank]), self._groups, 0.0
            ).gains
            ahead = self._with_outsiders(gains)
        self.upper = min(self.upper, float(self.objective.outcomes().sum(dtype="f8") + ahead))

    def _with_outsiders(self, gains: Array) -> float:
        """The sum of the best gains, if any place may go to an element outside the pool."""
        return float(np.maximum(gains, self.outside).sum() + (self._spare_rank - len(gains)) * self.outside)

    def _room_for_picks(self) -> Picks:
        most = min(self.size, self.rank)
        return Picks(np.empty(most, np.int32), np.empty(most))

    @cached_property
    def _whole(self) -> Segments:
        return Segments(np.arange(self.size, dtype=np.int32), np.array([0, self.size]), np.array([self.rank]))

    @cached_property
    def _groups(self) -> Segments:
        """One segment a group where groups are independent (AMP's partition search), else the whole."""
        if self.is_uniform or not self.is_partition:
            return self._whole
        group, room = self.limits.group, self.limits.room
        cuts = np.append(0, np.bincount(group, minlength=len(room)).cumsum())
        return Segments(np.argsort(group, kind="stable").astype(np.int32), cuts, room)


def _joined(first: Picks, second: Picks) -> Picks:
    return Picks(*map(np.concatenate, zip(first, second, strict=True))) if len(first.elements) else second
