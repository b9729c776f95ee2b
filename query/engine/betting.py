"""An interval for a mean that stays valid as samples are added (Waudby-Smith and Ramdas, 2024).

To rule out a mean m below the observed one, stake a share s of one's wealth on each value x, for a return
of 1 + s y, where y = (x - m) / m. If m is the truth, the game is fair, and the wealth ever reaches 1 / delta
with chance at most delta (Ville). If no y was under -b, then ln(1 + s y) >= s y - loss y^2 for each, where
loss = (-ln(1 - s b) - s b) / b^2 (Fan's inequality, scaled). That makes the wealth's bound a quadratic in m.
With few worlds that each vary little, this is several times narrower than Bernstein's.
"""

import math
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.query.engine.result import Estimate

# Each stake, and its share of delta. The highest are those that rule out a rare, huge value, and the lowest
# those that profit from a rare one that was seen.
_STAKES = (
    (0.99, 0.27),
    (0.7, 0.2),
    *((0.3 / 2.5**step, 0.5 / 8) for step in range(8)),
    *((1.2e-4 / 4**step, 0.03 / 4) for step in range(4)),
)
_COUNTLESS = 1e12
_HIGHEST_STAKE, _STAKE_STEP = 0.9, 2.2  # for a total


class _Side(NamedTuple):
    room: float  # from the mean to the limit on this side
    variance: float
    losses: list[float]  # of each stake

    @classmethod
    def of(cls, room: float, variance: float, furthest: float) -> "_Side":
        """`furthest` is how far a value lay from the mean, on this side."""
        worst = min(max(furthest / room, 1e-3), 1.0) if room > 0 else 1.0
        losses = [(-math.log1p(-stake * worst) - stake * worst) / worst**2 for stake, _ in _STAKES]
        return cls(max(room, 0.0), variance, losses)

    def error(self, count: float, delta: float) -> float:
        """The least d at which a stake wins: s d (room - d) - loss (variance + d^2) >= cost (room - d)^2."""
        room = least = self.room
        for (stake, share), loss in zip(_STAKES, self.losses, strict=True):
            cost = math.log(2 / share / delta) / count
            a, b, c = loss + cost + stake, (2 * cost + stake) * room, loss * self.variance + cost * room**2
            if b * b > 4 * a * c:
                least = min(least, 2 * c / (b + math.sqrt(b * b - 4 * a * c)))
        return least


def anytime_estimate(values: Array, least: float, most: float, delta: float) -> Estimate:
    """The mean of independent values in [least, most]."""
    mean = min(max(float(values.mean()), least), most)
    below, above = (side.error(len(values), delta) for side in _sides(values, mean, least, most))
    return Estimate(mean, mean - below, mean + above)


def anytime_total(values: Array, error: float, delta: float) -> Estimate:
    """The expected total t of independent values in [0, 1], which need not be alike. Zeros may be left out.

    For a stake s of either sign, the product of all 1 + s x has a mean of at most exp(s t). The best stake
    for a relative `error` is that error over the size of a typical value, so no lower one is tried.
    """
    stakes = _HIGHEST_STAKE / _STAKE_STEP ** np.arange(max(round(-math.log(error, _STAKE_STEP)), 1) + 1)
    cost, values = math.log(2 * len(stakes) / delta), np.minimum(values, 1)
    low = max((np.log1p(stake * values).sum() - cost) / stake for stake in stakes)
    high = min((cost - np.log1p(-stake * values).sum()) / stake for stake in stakes)
    return Estimate(float(values.sum()), max(float(low), 0.0), float(high))


def values_needed(values: Array, mean: float, least: float, most: float, error: float, delta: float) -> float:
    """About how many values like these give that half-width. With none, the fewest that could."""
    (below, above), count = _sides(values, mean, least, most), max(len(values), 1.0)
    for step in (16, 2, 1.05):
        while (
            count < _COUNTLESS
            and below.error(count * step, delta) + above.error(count * step, delta) > 2 * error
        ):
            count *= step
    return 1.05 * count


def _sides(values: Array, mean: float, least: float, most: float) -> tuple[_Side, _Side]:
    variance, low, high = (
        map(float, (values.var(), values.min(), values.max())) if len(values) else (0, mean, mean)
    )
    return _Side.of(mean - least, variance, mean - low), _Side.of(most - mean, variance, high - mean)
