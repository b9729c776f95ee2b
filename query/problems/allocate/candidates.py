"""The (user, ad) pairs that the search considers, with their revenue on the samples to search on."""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.index.rr.identity import CHOOSE
from reachdb.index.rr.lists import Lists
from reachdb.query.engine.samples import Pool, Samples
from reachdb.query.problems.allocate.ads import Ads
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
    users = np.flatnonzero(eligible).astype(np.int32)
    ordinary = users[:: max(1, len(users) // _ORDINARY)]
    pools, prices, outside = [], np.empty(len(ads.items)), np.empty(len(ads.items))
    for stream in ads.streams:
        samples, count, width = stream.samples, stream.count(CHOOSE), int(widths[stream.ads].max())
        pool = samples.pool(count, width, eligible, ordinary)
        pools.append(pool._replace(layers=np.array(stream.ads, np.int32)[pool.layers]))
        prices[stream.ads] = [layer.price * samples.scale(count) for layer in samples.layers]
        outside[stream.ads] = samples.overlooked(count, width) * samples.scale(count)
        job.check_memory(
            sum(96 * len(each.nodes) + 2 * each.lists.samples.nbytes for each in pools), "the ads"
        )
    pool = _joined(pools)
    cover = Coverage.over(Samples(job, ads.layers), pool)._replace(prices=prices)
    if 0 < len(users) <= _MASK_BITS:
        cover = _condensed(cover, pools)
    order = [ad for stream in ads.streams for ad in stream.ads]
    sizes = np.bincount(pool.layers, minlength=len(order))
    stops = dict(zip(order, sizes[order].cumsum(), strict=True))
    spans = [slice(stops[ad] - size, stops[ad]) for ad, size in enumerate(sizes)]
    return Candidates(pool.nodes, cover, spans, outside * cover.peak)


def _joined(pools: list[Pool]) -> Pool:
    firsts = np.cumsum([0, *(len(pool.lists.offsets) - 1 for pool in pools)]).tolist()
    columns = [(p.nodes, p.layers, p.rows + first, p.accept) for p, first in zip(pools, firsts, strict=False)]
    nodes, layers, rows, accept = map(np.concatenate, zip(*columns, strict=True))
    lengths = np.concatenate([np.diff(pool.lists.offsets) for pool in pools])
    lists = Lists(np.append(0, lengths.cumsum()), np.concatenate([pool.lists.samples for pool in pools]))
    return Pool(CHOOSE, max(pool.size for pool in pools), nodes, layers, rows, accept, lists)


def _condensed(cover: Coverage, pools: list[Pool]) -> Coverage:
    """Among a few users many samples are alike. One weighted sample for each kind makes trials cheap."""
    rows: list[Array] = []
    weights: list[Array] = []
    for pool in pools:
        lists, masks = np.split(pool.lists.samples, pool.lists.offsets[1:-1]), np.zeros(pool.size, np.uint64)
        bits = np.uint64(1) << np.arange(len(lists), dtype=np.uint64)
        for bit, samples in zip(bits, lists, strict=True):
            masks[samples] |= bit
        kinds, kind_of = np.unique(masks, return_inverse=True)
        rows += [sum(map(len, weights)) + np.flatnonzero(kinds & bit) for bit in bits]
        weights.append(np.bincount(kind_of, cover.weights[: pool.size] if len(cover.weights) else None))
    stride = sum(map(len, weights))
    if stride >= cover.stride:
        return cover
    cover = cover._replace(
        offsets=np.cumsum([0, *map(len, rows)]),
        samples=np.concatenate(rows).astype(np.uint32),
        stride=stride,
        weights=np.concatenate(weights).astype(cover.weights.dtype),
        **{name: getattr(cover, name)[: stride * len(cover.prices)] for name in ("open", "rest", "zeros")},
    )
    cover.reset()
    return cover
