"""The world index: for each arc and tag, a bit a world. docs/world-index.md describes it.

A partition holds one block of one tag's pairs in a range of slabs. Pairs are in order of their target,
so a block is a range of arc heads. After Ke, Khan and Cong (SIGMOD 2018), who store lists of edges.
"""

import math
from collections.abc import Iterable
from functools import partial
from itertools import pairwise

import numpy as np

from reachdb.base.arrays import Array, fingerprint, frozen
from reachdb.base.errors import LimitError
from reachdb.base.sizes import format_size
from reachdb.base.workers import checkpoint
from reachdb.index.sampling.audience import Audience
from reachdb.index.sampling.random import stream_key
from reachdb.index.worlds.coins import Pairs, fill_slab
from reachdb.index.worlds.lanes import LANES, ROW_BYTES, WORDS
from reachdb.store.arrayfile import numpy_view
from reachdb.store.marking import read_ranges
from reachdb.store.network import Network
from reachdb.store.partitions import Family, Part

_MOST_BLOCKS = 64  # for one tag
LOCAL_SHARE = 0.25
_LEAST_EPSILON = 0.0004


def slab_count(node_count: int, epsilon: float) -> int:
    """The slabs that hold about 1 / epsilon ** 2 worlds: a power of two."""
    if epsilon < _LEAST_EPSILON:
        raise LimitError(
            f"--epsilon {epsilon:g} needs about {format_size(epsilon**-2 / 8)} of worlds for each arc "
            f"of a tag. Raise --epsilon to at least {_LEAST_EPSILON}."
        )
    return max(2 ** round(math.log2(max(1, epsilon**-2 / LANES))), _least_slabs(node_count))


def _least_slabs(node_count: int) -> int:
    """A small network's worlds are cheap, and each says little."""
    return 2 ** min(5, max(0, 8 - (node_count - 1).bit_length()))


def local_heads(network: Network, audience: Audience, hops: int) -> Array:
    """Which nodes are the head of an arc that lies within `hops` of the audience."""
    local = audience.mask() & (hops > 0)
    frontier = audience.nodes()
    for _ in range(0 if audience.members is None else hops - 1):
        if not len(frontier):
            break
        arcs = network.incoming()
        sizes = arcs.offsets[frontier + 1] - arcs.offsets[frontier]
        places = np.repeat(arcs.offsets[frontier] - (sizes.cumsum() - sizes), sizes) + np.arange(sizes.sum())
        before = local.copy()
        local[arcs.ends[places]] = True
        frontier = np.flatnonzero(local != before)
    return local


class Layout:
    """How some tags' worlds divide into blocks and partitions. Other tags' data is never read."""

    def __init__(self, network: Network, tags: Array, random_seed: int, slabs: int) -> None:
        self.network, self.tags, self.random_seed, self.slabs = network, tags, random_seed, slabs
        reader = network.meter.reader(network.snapshot.arrays("tag_graph"))
        self.offsets = reader.slice("offsets")
        runs = self.offsets[tags], self.offsets[tags + 1]
        columns = [read_ranges(reader, name, *runs) for name in ("sources", "targets", "probs")]
        self._sizes = network.derived("steady tag sizes", self._steady_sizes)
        self.first_block, self.block_tags, bounds = network.derived("world blocks", self._cut)
        keys = network.derived(("world keys", random_seed), self._keys)
        addresses = np.zeros((0, len(self.block_tags)), np.int64)
        self.pairs = Pairs(columns[0], columns[1], columns[2], bounds, keys, addresses)

    def blocks(self, tag: int) -> range:
        return range(self.first_block[tag], self.first_block[tag + 1])

    def span(self, tag: int) -> slice:
        """A tag's pairs."""
        return slice(self.offsets[tag], self.offsets[tag + 1])

    def local_blocks(self, tag: int, local: Array | None) -> Iterable[int]:
        """The blocks worth storing: a quarter of such a block is local, or of the local pairs are in it."""
        blocks = self.blocks(tag)
        if local is None or not blocks:
            return blocks
        bounds = self.pairs.bounds[blocks.start : blocks.stop + 1]
        near = local.take(self.pairs.targets[self.span(tag)])
        counts = np.add.reduceat(near, bounds[:-1] - bounds[0], dtype=np.int64)
        enough = LOCAL_SHARE * np.minimum(np.diff(bounds), max(1, counts.sum()))
        return (np.flatnonzero(counts >= enough) + blocks.start).tolist()

    def parts(self, tag: int, local: Array | None) -> list[tuple[int, range, Part]]:
        """A tag's partitions, each with its block and slabs. The ranges double, so an index only grows."""
        family = world_family(self.network, tag, self.random_seed)
        ends = [0, max(2, _least_slabs(self.network.node_count))]
        while ends[-1] < self.slabs:
            ends.append(2 * ends[-1])
        parts = []
        for block in self.local_blocks(tag, local):
            start, stop = (self.pairs.bounds[block : block + 2] - self.offsets[tag]).tolist()
            place, count = block - self.first_block[tag], len(self.blocks(tag))
            arcs = "-".join(str(at * self._sizes[tag] // count) for at in (place, place + 1))
            for low, high in pairwise(ends):
                build = partial(_build, tag, self.pairs.keys[block], slice(start, stop), range(low, high))
                label = f"arcs-{arcs}-worlds-{low * LANES}-{high * LANES}"
                size = (stop - start) * (high - low) * ROW_BYTES
                parts.append((block, range(low, high), Part(family, label, size, build)))
        return parts

    def _steady_sizes(self) -> Array:
        """About each tag's pairs. Small updates leave this, and so its partitions' names, alone."""
        sizes = np.diff(self.offsets)
        if "first_pairs" not in self.network.snapshot.schema("tags").names:
            return sizes
        first = numpy_view(self.network.column("tags", "first_pairs"))
        return np.where((first <= 2 * sizes) & (sizes <= 2 * first), first, 1 << np.log2(sizes).astype(int))

    def _cut(self) -> tuple[Array, Array, Array]:
        """Each tag's first block, each block's tag, and the blocks' bounds."""
        sizes = np.diff(self.offsets)
        least = 1024 if self.network.node_count > 2**17 else 4096
        counts = np.clip(self._sizes // least, sizes > 0, _MOST_BLOCKS)
        first = np.concatenate([[0], counts.cumsum()])
        tags = np.repeat(np.arange(len(sizes)), counts)
        starts = self.offsets[tags] + (np.arange(len(tags)) - first[tags]) * sizes[tags] // counts[tags]
        return frozen(first), frozen(tags), frozen(np.append(starts, self.offsets[-1]))

    def _keys(self) -> Array:
        keys = [
            stream_key("worlds", self.random_seed, str(name)) for name in self.network.tags.ids.to_pylist()
        ]
        return frozen(np.array(keys, np.uint64)[self.block_tags])


def world_family(network: Network, tag: int, random_seed: int) -> Family:
    name, data = str(network.tags[tag]), network.tag_fingerprints[tag]
    return Family(fingerprint("worlds", random_seed, name, data), f"worlds of tag {name}", (data,))


def world_parts(
    network: Network, tags: Array, audience: Audience, hops: int, epsilon: float, random_seed: int
) -> list[Part]:
    """The partitions that queries about these tags and this audience read."""
    layout = Layout(network, tags, random_seed, slab_count(network.node_count, epsilon))
    local = local_heads(network, audience, hops)
    return [part for tag in tags.tolist() for _, _, part in layout.parts(tag, local)]


def _build(tag: int, key: np.uint64, arcs: slice, slabs: range, network: Network) -> dict[str, Array]:
    _, sources, targets, probs = (column[arcs] for column in network.tag_arcs(tag))
    rows = np.empty((len(slabs), len(probs), WORDS), np.uint64)
    for at, slab in enumerate(slabs):
        checkpoint()
        fill_slab(key, sources, targets, probs, slab, rows[at])
    return {"bits": rows.reshape(-1)}
