"""Confidence bounds on the mean of values in [0, 1].

All follow from Bernstein's inequality, which holds for independent draws and for draws without
replacement. With N draws, L = ln(1 / delta), c = sqrt(2L / N) and true deviation s, the error t is at most
c s + c^2 / 3. Two limits on s close that:

- s^2 <= m (1 - m) for the true mean m, which is tight for values that are 0 or 1;
- s <= sqrt(V + t^2) + c for the observed variance V, from the lower tail of the squared errors, which is
  tight for values that vary little.
"""

import math

from reachdb.base.arrays import Array
from reachdb.query.engine.result import Estimate


def _solve(mean: float, count: int, delta: float, side: int) -> float:
    """The furthest m on one side of `mean` that the first limit allows."""
    spread = 2 * -math.log(delta) / count
    edge = mean + side * spread / 3
    if not 0 <= edge <= 1:
        return float(edge > 0)
    root = math.sqrt(spread * (4 * edge * (1 - edge) + spread))
    return (2 * edge + spread + side * root) / (2 + 2 * spread)


def upper_bound(total: float, count: int, delta: float) -> float:
    """A bound on the mean, given a bound on the values' total."""
    return _solve(min(total / count, 1.0), count, delta, 1)


def interval(total: float, squares: float, count: int, delta: float) -> tuple[float, float]:
    """Holds the mean with probability 1 - delta, given the total of the values and of their squares."""
    mean, share = min(max(total / count, 0.0), 1.0), delta / 3
    low, high = _solve(mean, count, share, -1), _solve(mean, count, share, 1)
    width = math.sqrt(2 * -math.log(share) / count)
    if width < 1:
        deviation = math.sqrt(max(squares / count - mean**2, 0))
        error = (width * deviation + 4 / 3 * width**2) / (1 - width)
        low, high = max(low, mean - error), min(high, mean + error)
    return low, high


def estimate_mean(values: Array, count: int, most: float, delta: float, least: float = 0.0) -> Estimate:
    """The mean of `count` values in [least, most]. Those that `values` leaves out are 0."""
    span = most - least
    if span <= 0:
        return Estimate(least, least, least)
    total, squares = float(values.sum(dtype="f8")), float((values * values).sum(dtype="f8"))
    shifted = squares - 2 * least * total + count * least**2
    low, high = interval((total - count * least) / span, shifted / span**2, count, delta)
    value = min(max(total / count, least), most)
    return Estimate(value, min(least + low * span, value), max(least + high * span, value))
