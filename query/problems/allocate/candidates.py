"""The (user, ad) pairs that the search considers, with their revenue on the samples to search on."""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.index.rr.lists import Lists
from reachdb.query.engine.pool import Pool, pool_to_choose, side_by_side
from reachdb.query.engine.samples import Samples
from reachdb.query.problems.allocate.ads import SEARCH, Ads
from reachdb.query.solver import candidates as leading
from reachdb.query.solver.objective import Coverage

_ORDINARY = 256
_MASK_BITS = 64


class Candidates(NamedTuple):
    """Element e offers `nodes[e]` to the ad `cover.layers[e]`. An ad's elements lie together."""

    nodes: Array
    cover: Coverage  # in money
    spans: list[slice]  # each ad's elements
    outside: Array  # for each ad, the most that a user who was left out could gain


def candidates(ads: Ads, widths: Array) -> Candidates:
    """Each ad's `widths` users of the widest reach, and some ordinary ones, who can close small gaps."""
    job, eligible = ads.job, ads.job.attention > 0
    few = np.count_nonzero(eligible) <= _MASK_BITS
    ordinary = job.roots.nodes[:: max(1, job.roots.size // _ORDINARY)]
    pools, prices, outside = [], np.empty(len(ads.items)), np.empty(len(ads.items))
    for stream in ads.streams:
        samples, scale = stream.grown(SEARCH), stream.samples.scale(stream.count(SEARCH))
        wanted = leading.Wanted(int(widths[stream.ads].max()), eligible, ordinary[eligible[ordinary]])
        found = leading.candidates(samples, SEARCH, wanted)
        pool = pool_to_choose(samples, SEARCH, found.nodes, joint=False)
        pool = pool._replace(layers=np.array(stream.ads, np.int32)[pool.layers])
        pools.append(_condensed(pool) if few else pool)
        prices[stream.ads] = [layer.price * scale for layer in samples.layers]
        outside[stream.ads] = found.outside * scale
        job.check_memory(
            sum(96 * len(each.nodes) + 2 * each.lists.samples.nbytes for each in pools), "the ads"
        )
    pool = side_by_side(pools, len(ads.items))
    cover = Coverage.over(Samples(job, ads.layers), pool)._replace(prices=prices)
    order = [ad for stream in ads.streams for ad in stream.ads]
    sizes = np.bincount(pool.layers, minlength=len(order))
    stops = dict(zip(order, sizes[order].cumsum(), strict=True))
    spans = [slice(stops[ad] - size, stops[ad]) for ad, size in enumerate(sizes)]
    return Candidates(pool.nodes, cover, spans, outside)


def _condensed(pool: Pool) -> Pool:
    """Among a few users many samples are alike. One weighted sample for each kind makes trials cheap."""
    offsets, masks = pool.lists.offsets, np.zeros(pool.size, np.uint64)
    bits = np.uint64(1) << np.arange(len(offsets) - 1, dtype=np.uint64)
    np.bitwise_or.at(masks, pool.lists.samples, bits.repeat(np.diff(offsets)))
    kinds, kind_of = np.unique(masks, return_inverse=True)
    rows, samples = np.nonzero(bits[:, None] & kinds)
    lists = Lists(np.searchsorted(rows, np.arange(len(offsets))), samples.astype(np.uint32))
    return pool._replace(lists=lists, weights=np.bincount(kind_of, pool.weights[0]).astype(np.float32)[None])
