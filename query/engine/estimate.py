"""The value of a choice, with its interval, from samples that took no part in the choice.

What the chosen nodes are worth as targets themselves is certain, and only the rest is estimated.
"""

from typing import Any

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import kernel
from reachdb.index.rr.identity import ESTIMATE, everyone
from reachdb.index.rr.lists import Gathered
from reachdb.index.sampling.marks import Marks, has, rank
from reachdb.index.sampling.roots import Roots, weight_of
from reachdb.query.engine.bounds import estimate_of_sums
from reachdb.query.engine.pool import Pool
from reachdb.query.engine.result import Estimate
from reachdb.query.engine.samples import Samples

_FULL = 1 - 1e-6


def estimate_total(
    samples: Samples, pool: Pool | Gathered, values: Array, most: float, delta: float, least: float = 0.0
) -> Estimate:
    """`values` has what each sample of a `pool_to_measure` is worth, before its weight, in [least, most]."""
    roots, stream = samples.roots, samples.stream(samples.layers[0], ESTIMATE)
    owners, marks = pool.roots[: pool.owned], Marks.of(pool.roots[: pool.owned], samples.elements)
    full = np.empty(len(owners), np.bool_)  # nothing more can happen to these roots
    certain, settled, total, squares = _sums(
        roots, marks, pool.roots, values, float(least), float(most), full
    )
    certain, owners = certain / roots.size * roots.total, owners[full]
    if len(owners) == roots.size:
        return Estimate(certain, certain, certain)
    key, depth = stream.keys.priorities, stream.depth
    used = _used(samples, key, depth) - roots.used(key, depth, owners)
    share = max(1 - settled / roots.size, 0.0)
    mean = estimate_of_sums(total, squares, used, most, delta, least, share * depth * roots.size)
    value, low, high = (certain + each * share * roots.total for each in mean)
    ceiling = most * roots.total
    return Estimate(min(value, ceiling), min(low, ceiling), min(high, ceiling))


@kernel
def _sums(
    roots: Roots, owners: Marks, of: Array, values: Array, least: float, most: float, full: Array
) -> tuple[float, float, float, float]:
    """The owners' worth, and the weight of those that are `full`. Then what the other samples add to their
    roots' own, and its square. `of` has each sample's root."""
    certain = settled = total = squares = 0.0
    for at in range(len(full)):
        own, weight = min(max(np.float64(values[at]), least), most), weight_of(roots, of[at])
        full[at] = abs(own) >= _FULL * max(most, -least)
        certain, settled = certain + own * weight, settled + full[at] * weight
    for at in range(len(full), len(values)):
        beyond: Any = np.float64(values[at])
        if has(owners, of[at]):
            beyond -= min(max(np.float64(values[rank(owners, of[at])]), least), most)
        beyond = min(max(beyond, least), most)
        total, squares = total + beyond, squares + beyond * beyond
    return certain, settled, total, squares


def _used(samples: Samples, key: np.uint64, depth: float) -> int:
    roots, network = samples.roots, samples.job.network
    if roots is everyone(network):
        return network.derived(("samples used", key, depth), lambda: roots.used(key, depth))
    return roots.used(key, depth)
