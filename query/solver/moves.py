"""The kernels that every search is made of, for any `Objective` and any limits.

`ascend` is one lazy greedy pass. With a step of 1 it is the greedy algorithm; with a step of 1/T it is
one of the T passes of AMP (Huang, Zhang, Lakshmanan, Lin, Xiao and Tang, 2024: Algorithms 2 and 3); with
a step of 0 it finds the heaviest feasible set, for the certificate. Slopes only fall as shares rise, so an
old slope is an upper bound, and only the top of the heap needs computing again (Minoux, 1978).

`merge` is AMP's deterministic rounding (their Algorithm 4), `sweep` a pass of threshold greedy, and
`swap` a pass of local search.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline_or_plain, kernel
from reachdb.query.solver.limits import Limits
from reachdb.query.solver.objective import Objective


class Segments(NamedTuple):
    """Elements that are searched together: `order[cuts[s]:cuts[s + 1]]`, for at most `quota[s]` of them."""

    order: Array
    cuts: Array
    quota: Array


class Picks(NamedTuple):
    elements: Array
    gains: Array


class Heap(NamedTuple):
    elements: Array
    keys: Array


@inline_or_plain
def sink(heap: Heap, size: int, at: int) -> None:
    element, key = heap.elements[at], heap.keys[at]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and heap.keys[child + 1] > heap.keys[child]
        if heap.keys[child] <= key:
            break
        heap.elements[at], heap.keys[at] = heap.elements[child], heap.keys[child]
        at = child
    heap.elements[at], heap.keys[at] = element, key


@kernel
def ascend(
    objective: Objective,
    limits: Limits,
    segments: Segments,
    slopes: Array,
    step: float,
    heap: Heap,
    picks: Picks,
) -> int:
    """Raise by `step` the shares of one maximal feasible set, steepest first. Returns its size.

    `slopes` holds upper bounds, and is tightened. Under a budget, steepness is slope over cost.
    """
    taken = 0
    for segment in range(len(segments.quota)):
        size, goal = 0, taken + segments.quota[segment]
        for element in segments.order[segments.cuts[segment] : segments.cuts[segment + 1]]:
            if objective.share[element] < 1:
                heap.elements[size] = element
                heap.keys[size] = slopes[element] * (1.0 if step else 1.0 - objective.share[element])
                if len(limits.cost):
                    heap.keys[size] /= max(limits.cost[element] + limits.toll, 1e-30)
                size += 1
        for at in range(size // 2 - 1, -1, -1):
            sink(heap, size, at)
        while size and taken < goal:
            element = heap.elements[0]
            if limits.fits(element):
                slope = min(objective.slope(element), slopes[element]) if slopes[element] > 0 else 0.0
                if slope < slopes[element]:
                    heap.keys[0] *= slope / slopes[element]
                    slopes[element] = slope
                    sink(heap, size, 0)
                    if heap.elements[0] != element:
                        continue
                share = objective.share[element]
                picks.elements[taken], picks.gains[taken] = element, slope * (1.0 if step else 1.0 - share)
                taken += 1
                limits.hold(element, 1)
                if step:
                    objective.move(element, share + step if share + 1.5 * step < 1 else 1.0)
            size -= 1
            heap.elements[0], heap.keys[0] = heap.elements[size], heap.keys[size]
            sink(heap, size, 0)
    return taken


@kernel
def merge(
    objective: Objective,
    old_limits: Limits,
    new_limits: Limits,
    old: Array,
    new: Array,
    nearest: Array,
    merged: int,
    steps: int,
) -> bool:
    """Make two bases one, without lowering F. `old` and `new` hold the elements that they do not share.

    The old base stands for `merged` of the `steps` passes, and the new for one. Each old element is paired
    with a new one that it can be exchanged for in both, looked for from `nearest` on. F is convex along
    such an exchange, so all of the pair's share goes to the steeper. The winners are left in `old`.
    Returns False if some element has no partner, which cannot happen in a matroid.
    """
    at = 0
    for place in range(len(old)):
        mine, paired = old[place], False
        at = max(at, nearest[place]) if at < len(new) else nearest[place]
        for _ in range(len(new)):
            at = at % len(new) + 1
            theirs = new[at - 1]
            if theirs >= 0:
                old_limits.hold(mine, -1)
                new_limits.hold(theirs, -1)
                paired = old_limits.fits(theirs) and new_limits.fits(mine)
                if paired:
                    break
                old_limits.hold(mine, 1)
                new_limits.hold(theirs, 1)
        if not paired:
            return False
        new[at - 1] = -1
        if objective.slope(mine) >= objective.slope(theirs):
            winner, loser, moved = mine, theirs, 1
        else:
            winner, loser, moved = theirs, mine, merged
        objective.move(winner, (np.rint(objective.share[winner] * steps) + moved) / steps)
        objective.move(loser, (np.rint(objective.share[loser] * steps) - moved) / steps)
        old_limits.hold(winner, 1)
        new_limits.hold(winner, 1)
        old[place] = winner
    return True


@kernel
def sweep(
    objective: Objective, limits: Limits, slopes: Array, threshold: float, picks: Picks, taken: int
) -> int:
    """Choose every element that fits and gains at least `threshold`. Returns the number now chosen."""
    for element in range(len(slopes)):
        if slopes[element] >= threshold and objective.share[element] == 0 and limits.fits(element):
            slopes[element] = objective.slope(element)
            if slopes[element] >= threshold:
                picks.elements[taken], picks.gains[taken] = element, slopes[element]
                taken += 1
                limits.hold(element, 1)
                objective.move(element, 1.0)
    return taken


@kernel
def swap(
    objective: Objective, limits: Limits, segments: Segments, singles: Array, chosen: Array, allowance: int
) -> tuple[float, int]:
    """Replace each chosen element by the best that fits in its place, while the allowance of work lasts.

    Returns the value gained and the allowance left.
    """
    gained = 0.0
    for place in range(len(chosen)):
        if allowance <= 0:
            break
        best = chosen[place]
        segment = limits.group[best] if len(segments.quota) > 1 else 0
        rivals = segments.order[segments.cuts[segment] : segments.cuts[segment + 1]]
        limits.hold(best, -1)
        objective.move(best, 0.0)
        lost = best_gain = objective.slope(best)
        allowance -= len(rivals) + 6 * objective.work(best)
        for rival in rivals:
            if singles[rival] > best_gain and objective.share[rival] == 0 and limits.fits(rival):
                gain = objective.slope(rival)
                allowance -= 8 + objective.work(rival)
                if gain > best_gain * (1 + 1e-6):
                    best, best_gain = rival, gain
        limits.hold(best, 1)
        objective.move(best, 1.0)
        chosen[place] = best
        gained += best_gain - lost
    return gained, allowance
