"""The elements that a search considers, with their lists. An *element* is a node in one layer."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.index.rr.lists import Lists
from reachdb.query.engine.samples import Samples

_TINY = 1e-9


class Pool(NamedTuple):
    """Element e is `nodes[e]` in layer `layers[e]`, and is in the samples of row `rows[e]` of `lists`.

    Only the samples that the elements touch are numbered: see `index/rr/lists.py`.
    """

    nodes: Array
    layers: Array
    rows: Array
    accept: Array
    lists: Lists
    weights: Array  # of each sample: in one row, or in one for each layer if they number samples apart
    roots: Array  # of each sample, if all layers number them alike
    owned: int  # the first samples, which are the nodes' own

    @property
    def size(self) -> int:
        return self.weights.shape[1]

    @property
    def lengths(self) -> Array:
        """Of each element's list."""
        return self.lists.offsets[1:].take(self.rows) - self.lists.offsets.take(self.rows)

    def only(self, elements: Array) -> "Pool":
        """Just these elements, in this order."""
        nodes, layers, rows, accept = (column.take(elements) for column in self[:4])
        return Pool(nodes, layers, rows, accept, *self[4:])


def pool_to_choose(samples: Samples, role: str, chosen: dict[int, Array], *, joint: bool) -> Pool:
    """These nodes of each layer. Unless the layers are `joint`, each stream numbers its samples apart.

    No weight is left below 0. That keeps objectives monotone, and only raises a bound on the optimum.
    """
    groups = (
        [[*chosen]] if joint else [[at for at in own if at in chosen] for own in samples.sharing.values()]
    )
    pools = [_assembled(samples, role, {at: chosen[at] for at in group}) for group in groups if group]
    pool = side_by_side(pools, len(samples.layers))
    np.maximum(pool.weights, 0, out=pool.weights)
    return pool


def pool_to_measure(samples: Samples, role: str, nodes: Array, layers: Array) -> Pool:
    """Just these elements, in this order. No weight is 0, so a sample's value shows through its weight."""
    if len(samples.layers) == 1 or not len(nodes):
        pool = _assembled(samples, role, {0: nodes})
    else:
        order, ends = np.argsort(layers, kind="stable"), np.bincount(layers).cumsum()
        used = {at: own for at, own in enumerate(np.split(nodes[order], ends[:-1])) if len(own)}
        pool = _assembled(samples, role, used).only(np.argsort(order))
    pool.weights[np.abs(pool.weights) < _TINY] = _TINY
    return pool


def side_by_side(pools: Sequence[Pool], layer_count: int) -> Pool:
    """Pools of different layers as one, in which each layer keeps its own numbering of samples."""
    if len(pools) == 1:
        return pools[0]
    weights = np.zeros((layer_count, max(pool.size for pool in pools)), np.float32)
    columns, offsets, rows, entries = [], [], 0, 0
    for pool in pools:
        weights[np.flatnonzero(np.bincount(pool.layers)), : pool.size] = pool.weights
        columns.append((pool.nodes, pool.layers, pool.rows + np.int32(rows), pool.accept))
        offsets.append(pool.lists.offsets[:-1] + entries)
        rows, entries = rows + len(offsets[-1]), entries + len(pool.lists.samples)
    lists = Lists(
        np.concatenate([*offsets, [entries]]), np.concatenate([pool.lists.samples for pool in pools])
    )
    nodes, layers, own_rows, accept = map(np.concatenate, zip(*columns, strict=True))
    return Pool(nodes, layers, own_rows, accept, lists, weights, np.empty(0, np.int32), 0)


def _assembled(samples: Samples, role: str, chosen: dict[int, Array]) -> Pool:
    """Layers that share a stream and their nodes share their lists."""
    wanted, first_rows, columns, rows = [], {}, [], 0
    for at, nodes in sorted(chosen.items()):
        layer = samples.layers[at]
        if (key := (layer.stream, id(nodes))) not in first_rows:
            wanted.append((layer, nodes))
            first_rows[key], rows = rows, rows + len(nodes)
        accept = np.ones(len(nodes), np.float32) if layer.accept is None else layer.accept[nodes]
        own_rows = np.arange(first_rows[key], first_rows[key] + len(nodes), dtype=np.int32)
        columns.append((nodes.astype(np.int32), np.full(len(nodes), at, np.int32), own_rows, accept))
    lists, roots, weights, owned = samples.gather(role, wanted)
    nodes, layers, own_rows, accept = (
        columns[0] if len(columns) == 1 else map(np.concatenate, zip(*columns, strict=True))
    )
    return Pool(nodes, layers, own_rows, accept, lists, weights.astype(np.float32)[None], roots, owned)
