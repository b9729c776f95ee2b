"""Confidence bounds on sums and means of independent values in [0, 1].

Intervals follow from Bernstein's inequality. With N draws, L = ln(1 / delta), c = sqrt(2L / N) and true
deviation s, the error t is at most c s + c^2 / 3. Two limits on s close that:

- s^2 <= m (1 - m) for the true mean m, which is tight for values that are 0 or 1;
- s <= sqrt(V + t^2) + c for the observed variance V, from the lower tail of the squared errors, which is
  tight for values that vary little.

Where coins decide which samples are used, their number n is itself random, about an expected number E. The
errors about m of those used still sum to 0 on average, with a variance of at most E s^2. So the same limits
hold for their mean, with N the smaller of n and n^2 / E.
"""

import math

import numpy as np

from reachdb.base.arrays import Array
from reachdb.query.engine.result import Estimate


def _solve(mean: float, count: float, delta: float, side: int) -> float:
    """The furthest m on one side of `mean` that the first limit allows."""
    spread = 2 * -math.log(delta) / count
    edge = mean + side * spread / 3
    if not 0 <= edge <= 1:
        return float(edge > 0)
    root = math.sqrt(spread * (4 * edge * (1 - edge) + spread))
    return (2 * edge + spread + side * root) / (2 + 2 * spread)


def upper_bound(total: float, delta: float) -> float:
    """A bound on the expected total, given a bound on the observed one. Its variance is at most itself."""
    half = -math.log(delta) / 2
    return (math.sqrt(max(total, 0) + half) + math.sqrt(half)) ** 2


def total_bounds(totals: Array, delta: float) -> tuple[Array, Array]:
    """An interval for each expected total, given the observed ones. Each holds with probability 1 - delta."""
    cost = -math.log(delta / 2)
    low = totals + 2 * cost / 3 - np.sqrt(2 * cost * totals + 4 / 9 * cost**2)
    return np.clip(low, 0, totals), totals + cost + np.sqrt(2 * cost * totals + cost**2)


def mean_bounds(means: Array, count: int, delta: float) -> tuple[Array, Array]:
    """The same for means of `count` values. What is missed is bounded as well as what is hit."""
    (low, high), (least, most) = (
        total_bounds(count * each.clip(0), delta / 2) for each in (means, 1 - means)
    )
    return np.maximum(low, count - most) / count, np.minimum(high, count - least) / count


def interval(total: float, squares: float, count: float, delta: float) -> tuple[float, float]:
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
    total, squares = float(values.sum(dtype="f8")), float((values * values).sum(dtype="f8"))
    return estimate_of_sums(total, squares, count, most, delta, least, count)


def estimate_of_sums(
    total: float, squares: float, count: int, most: float, delta: float, least: float, expected: float
) -> Estimate:
    """The same from the total of the values and of their squares, where coins gave `count` for `expected`."""
    span = most - least
    if span <= 0 or not count:
        return Estimate(min(max(0.0, least), most), least, most)
    mean, square = total / count, squares / count
    shifted, sure = square - 2 * least * mean + least**2, count * min(1.0, count / max(expected, 1.0))
    low, high = interval(sure * (mean - least) / span, sure * shifted / span**2, sure, delta)
    value = min(max(mean, least), most)
    return Estimate(value, min(least + low * span, value), max(least + high * span, value))
