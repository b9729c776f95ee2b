"""Constraints on which elements may be chosen together.

`Limits` is a laminar matroid: a forest of groups, each with room for so many elements. One group is the
uniform matroid, many are a partition, a root above them adds a total limit, and further levels nest
cities within states. It can also carry a budget, with which it is a matroid no longer. `OwnLimits` adds
the user's own test.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import kernel, kernel_methods
from reachdb.query.solver.objective import Compiled, Objective

_SLACK = 1e-9  # costs that add up to the budget must fit, despite rounding


class Limits(NamedTuple):
    group: Array  # each element's innermost group
    parent: Array  # each group's enclosing one, or -1
    room: Array  # what each group can still take
    cost: Array  # each element's; empty without a budget
    money: Array  # one number: what is left of the budget
    toll: float = 0.0  # added to each cost when elements are ranked, for the room that one takes up

    @classmethod
    def nested(cls, levels: Sequence[tuple[Array, Array]]) -> "Limits":
        """From the innermost level outward: the group of each member of the level within, and its room."""
        starts = np.cumsum([0, *(len(room) for _, room in levels)])
        parents = [groups + start for (groups, _), start in zip(levels[1:], starts[1:], strict=False)]
        parent = np.concatenate([*parents, np.full(len(levels[-1][1]), -1)]).astype(np.int32)
        room = np.concatenate([room for _, room in levels]).astype(np.int64)
        return cls(levels[0][0].astype(np.int32, copy=False), parent, room, np.empty(0), np.zeros(1))

    @classmethod
    def uniform(cls, size: int, most: int) -> "Limits":
        return cls(
            np.zeros(size, np.int32), np.full(1, -1, np.int32), np.full(1, most), np.empty(0), np.zeros(1)
        )

    def within(self, budget: float, cost: Array) -> "Limits":
        return self._replace(cost=cost, money=np.array([budget * (1 + _SLACK)]))

    def fresh(self) -> "Limits":
        """A copy to fill. The original stays empty."""
        return self._replace(room=self.room.copy(), money=self.money.copy())

    def fits(self, element: int) -> bool:
        group = self.group[element]
        while group >= 0:
            if self.room[group] <= 0:
                return False
            group = self.parent[group]
        return len(self.cost) == 0 or self.cost[element] <= self.money[0]

    def hold(self, element: int, change: int) -> None:
        """Take an element (1) or let it go (-1)."""
        group = self.group[element]
        while group >= 0:
            self.room[group] -= change
            group = self.parent[group]
        if len(self.cost):
            self.money[0] -= change * self.cost[element]


kernel_methods(Limits.fits, Limits.hold)


class OwnLimits:
    """`Limits` and a test written in Python. Searches run uncompiled under it; gains stay compiled."""

    def __init__(self, limits: Limits, independent: Callable[[list[int]], bool]) -> None:
        self._limits, self._independent = limits, independent
        self._held: list[int] = []
        self.group, self.parent, self.room, self.cost, self.money, self.toll = limits

    def fresh(self) -> "OwnLimits":
        return OwnLimits(self._limits.fresh(), self._independent)

    def fits(self, element: int) -> bool:
        return self._limits.fits(element) and self._independent([*self._held, int(element)])

    def hold(self, element: int, change: int) -> None:
        self._limits.hold(element, change)
        self._held.append(int(element)) if change > 0 else self._held.remove(int(element))


Constraint = Limits | OwnLimits


def run_under(search: Any, objective: Objective, limits: Constraint, *arguments: Any) -> Any:
    """Call a search kernel, or its Python source if the limits have a test in Python."""
    if isinstance(limits, Limits):
        return search(objective, limits, *arguments)
    return getattr(search, "py_func", search)(Compiled(objective), limits, *arguments)


def holding(limits: Constraint, elements: Array) -> Constraint:
    """A copy of `limits` that has taken `elements`."""
    held = limits.fresh()
    if isinstance(held, Limits):
        _hold_all(held, elements)
    else:
        for element in elements:
            held.hold(element, 1)
    return held


@kernel
def _hold_all(limits: Limits, elements: Array) -> None:
    for element in elements:
        limits.hold(element, 1)
