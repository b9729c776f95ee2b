"""The value of a choice, with its interval, from samples that took no part in the choice.

What the chosen nodes are worth as targets themselves is certain, and only the rest is estimated.
"""

import numpy as np

from reachdb.base.arrays import Array
from reachdb.index.rr.identity import ESTIMATE, everyone
from reachdb.index.rr.lists import Gathered
from reachdb.index.sampling.marks import Marks
from reachdb.query.engine.bounds import estimate_mean
from reachdb.query.engine.pool import Pool
from reachdb.query.engine.result import Estimate
from reachdb.query.engine.samples import Samples

_FULL = 1 - 1e-6


def estimate_total(
    samples: Samples, pool: Pool | Gathered, values: Array, most: float, delta: float, least: float = 0.0
) -> Estimate:
    """`values` has what each sample of a `pool_to_measure` is worth, before its weight, in [least, most]."""
    roots, stream = samples.roots, samples.stream(samples.layers[0], ESTIMATE)
    owners, own = pool.roots[: pool.owned], np.clip(values[: pool.owned].astype(np.float64), least, most)
    shares = roots.weights_of(owners) / roots.size
    certain = float(own @ shares) * roots.total
    owner_of = Marks.of(owners, samples.elements).ranks(pool.roots[pool.owned :])
    beyond = values[pool.owned :] - np.append(own, 0).take(owner_of)
    full = np.abs(own) >= _FULL * max(most, -least)  # nothing more can happen to these roots
    if full.sum() == roots.size:
        return Estimate(certain, certain, certain)
    key, depth = stream.keys.priorities, stream.depth
    used = _used(samples, key, depth) - roots.used(key, depth, owners[full])
    share = max(1 - float(shares[full].sum()), 0.0)
    mean = estimate_mean(np.clip(beyond, least, most), used, most, delta, least, share * depth * roots.size)
    value, low, high = (certain + each * share * roots.total for each in mean)
    ceiling = most * roots.total
    return Estimate(min(value, ceiling), min(low, ceiling), min(high, ceiling))


def _used(samples: Samples, key: np.uint64, depth: float) -> int:
    roots, network = samples.roots, samples.job.network
    if roots is everyone(network):
        return network.derived(("samples used", key, depth), lambda: roots.used(key, depth))
    return roots.used(key, depth)
