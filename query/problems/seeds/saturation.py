"""Coverage in which each group counts only up to a cap (Krause, McMahan, Guestrin and Gupta, 2008).

The least of the groups' shares is not submodular, but this sum is, and it is greatest where every group
meets the cap. Elements are wholly chosen or not at all, so the searches that use fractions do not apply.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline
from reachdb.query.solver.objective import Coverage, all_slopes


class Saturation(NamedTuple):
    cover: Coverage  # of one layer
    groups: Array  # of each sample
    cap: float
    bonus: Array  # for each group: what a sample counts for besides, to choose between equally fair seeds
    reached: Array  # for each group: the weight that is covered
    added: Array  # scratch, for each group
    met: Array  # scratch: the groups on a list
    share: Array
    most: float

    @classmethod
    def over(cls, cover: Coverage, groups: Array, cap: float, bonus: Array) -> "Saturation":
        reached, added, met = np.empty(len(bonus)), np.zeros(len(bonus)), np.empty(len(bonus) + 1, np.int32)
        saturation = cls(
            cover, groups, float(cap), bonus, reached, added, met, cover.share, 1 + float(bonus.max())
        )
        saturation.reset()
        return saturation

    def slope(self, element: int) -> float:
        return _slope(self, element)

    def move(self, element: int, share: float) -> None:
        _move(self, element, share)

    def work(self, element: int) -> int:
        return self.cover.work(element)

    def reset(self) -> None:
        self.cover.reset()
        self.reached.fill(0)

    def singles(self) -> Array:
        slopes = np.empty(len(self.share))
        all_slopes(self, slopes)
        return slopes

    def outcomes(self) -> Array:
        """Of each group, not each sample."""
        return np.minimum(self.reached, self.cap) + self.bonus * self.reached


@inline
def _slope(state: Saturation, element: int) -> float:
    """Of an element that is not chosen."""
    count, total, offsets, row = 0, 0.0, state.cover.offsets, state.cover.rows[element]
    for sample in state.cover.samples[offsets[row] : offsets[row + 1]]:
        group, weight = state.groups[sample], state.cover.open[sample]
        state.met[count] = group
        count += (state.added[group] == 0) & (weight > 0)
        state.added[group] += weight
    for group in state.met[:count]:
        added, state.added[group] = state.added[group] * state.cover.accept[element], 0.0
        total += min(added, max(state.cap - state.reached[group], 0.0)) + state.bonus[group] * added
    return total


@inline
def _move(state: Saturation, element: int, share: float) -> None:
    offsets, row = state.cover.offsets, state.cover.rows[element]
    samples = state.cover.samples[offsets[row] : offsets[row + 1]]
    for sample in samples:
        state.reached[state.groups[sample]] += state.cover.open[sample]
    state.cover.move(element, share)
    for sample in samples:
        state.reached[state.groups[sample]] -= state.cover.open[sample]
