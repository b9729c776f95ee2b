"""An interval for a mean that stays valid as samples are added (Waudby-Smith and Ramdas, 2024).

To rule out a mean m below the observed one, stake a share s of one's wealth on each value x, for a return
of 1 + s (x - m) / m. If m is the truth, the game is fair, and the wealth ever reaches 1 / delta with chance
at most delta (Ville). Fan's inequality, ln(1 + s y) >= s y - (-ln(1 - s) - s) y^2 for y >= -1, makes that
a quadratic in m. With few worlds that each vary little, this is several times narrower than Bernstein's.
"""

import math

from reachdb.base.arrays import Array
from reachdb.query.engine.result import Estimate

_STAKES = (0.9, 0.6, *(0.3 / 2.5**step for step in range(8)))
_COUNTLESS = 1e12


def anytime_estimate(values: Array, least: float, most: float, delta: float) -> Estimate:
    """The mean of independent values in [least, most]."""
    mean, variance = min(max(float(values.mean()), least), most), float(values.var())
    cost = math.log(2 * len(_STAKES) / delta) / len(values)
    return Estimate(
        mean, mean - _error(mean - least, variance, cost), mean + _error(most - mean, variance, cost)
    )


def values_needed(values: Array, mean: float, least: float, most: float, error: float, delta: float) -> float:
    """About how many values like these give that half-width. With none, the fewest that could."""
    variance, count = float(values.var()) if len(values) else 0.0, max(len(values), 1.0)
    for step in (16, 2, 1.05):
        while count < _COUNTLESS and _width(mean, variance, least, most, count * step, delta) > 2 * error:
            count *= step
    return 1.05 * count


def _width(mean: float, variance: float, least: float, most: float, count: float, delta: float) -> float:
    cost = math.log(2 * len(_STAKES) / delta) / count
    return sum(_error(max(room, 0.0), variance, cost) for room in (mean - least, most - mean))


def _loss(stake: float) -> float:
    return -math.log1p(-stake) - stake


def _error(room: float, variance: float, cost: float) -> float:
    """The least d at which some stake wins: s d (room - d) - loss (variance + d^2) >= cost (room - d)^2."""
    errors = [room]
    for stake in _STAKES:
        loss = _loss(stake)
        a, b, c = loss + cost + stake, (2 * cost + stake) * room, loss * variance + cost * room**2
        if b * b > 4 * a * c:
            errors.append(2 * c / (b + math.sqrt(b * b - 4 * a * c)))
    return min(errors)
