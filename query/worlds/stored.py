"""A request's possible worlds: which partitions it stores, and where their rows are mapped."""

import threading
from collections.abc import Iterable, Sequence
from functools import cached_property, partial

import numpy as np

from reachdb.base.arrays import Array, frozen
from reachdb.base.errors import InputError
from reachdb.index.worlds.flood import weigh_blocks
from reachdb.index.worlds.lanes import WORDS
from reachdb.index.worlds.layout import Layout, local_heads, slab_count, world_parts
from reachdb.index.worlds.table import pair_count
from reachdb.query.engine.job import Job
from reachdb.query.engine.message import means_all
from reachdb.query.worlds.tables import Tables, is_small
from reachdb.store.arrayfile import Reader
from reachdb.store.partitions import Part

_MOST_PAIRS = 1 << 21  # for which `index --tags all` builds worlds
_MANY_SLABS = 32
_MOST_MAPS = 20_000  # systems allow a process about 65,000


def check_tagged(job: Job) -> None:
    """Refuse a request that the worlds cannot serve."""
    if not len(job.network.tags):
        raise InputError(
            "This network's edges have no tags. Ingest edges with a `tag` column (source, target, tag), "
            "or derive tags from a log with `ingest --actions`."
        )
    if job.request.model != "ic":
        raise InputError(
            "Tags are chosen and indexed under --model ic only: each tag gives an edge a separate chance "
            "to fire, whereas under lt a node's edges exclude one another."
        )
    if job.request.sampling != "ll-trs" and "hops" in job.request.given:
        raise InputError(
            "--hops is for --sampling ll-trs. The others store no worlds, or store them everywhere."
        )


def parts_to_index(job: Job) -> list[Part]:
    """What `index --tags` builds. The worlds of all of a large network's tags are left to the queries."""
    check_tagged(job)
    request, network = job.request, job.network
    if not request.tags:
        raise InputError("--tags is empty.")
    every = means_all(request.tags, network.tags)
    tags, parts = np.arange(len(network.tags)) if every else network.tags.numbers(request.tags), []
    if not is_small(network):
        parts = [part for backwards in (False, True) for part in Tables(job, backwards).local_parts()]
    if not every or pair_count(network) <= _MOST_PAIRS:
        parts += world_parts(network, tags, job.audience, request.hops, request.epsilon, request.random_seed)
    return parts


class Worlds:
    """The worlds of `tags`. Kernels can use them at once, and find the same bits sooner after `open`."""

    def __init__(self, job: Job, tags: Array, *, stored: bool = True) -> None:
        request, network = job.request, job.network
        self.job, self.node_count = job, network.node_count
        self.slabs = slab_count(self.node_count, request.epsilon)
        self.layout = Layout(network, tags, request.random_seed, self.slabs)
        shape = self.slabs, len(self.layout.block_tags)
        job.check_memory(8 * shape[0] * shape[1], "the worlds")
        self.pairs = self.layout.pairs._replace(addresses=np.zeros(shape, np.int64))
        self._opened: set[int] = set() if stored else set(tags.tolist())
        self._mapped: list[Array] = []  # keeps the addresses valid
        self._room = job.memory // 3
        self._lock = threading.Lock()

    def prepare(self, tags: Iterable[int]) -> None:
        """Open the tags that are sure to be used, or under I-TRS, all."""
        self.open(self.layout.tags.tolist() if self.job.request.sampling == "i-trs" else tags)

    def open(self, tags: Iterable[int]) -> None:
        """Build and map these tags' partitions, as far as they fit in memory."""
        with self._lock:
            if not (new := [tag for tag in dict.fromkeys(tags) if tag not in self._opened]):
                return
            stored = [] if self.job.request.sampling == "trs" else new
            found = [entry for tag in stored for entry in self.layout.parts(tag, self._local)]
            if self.slabs > _MANY_SLABS:  # too many to compute again and again, should they not fit
                self.job.check_memory(3 * sum(part.size for _, _, part in found), "the worlds")
            found = [entry for entry in found[: _MOST_MAPS - len(self._mapped)] if self._claim(entry[2].size)]
            self.job.partitions.require([part for _, _, part in found], "Indexing worlds")
            for block, slabs, part in found:
                used = min(slabs.stop, self.slabs) - slabs.start
                size = int(self.pairs.bounds[block + 1] - self.pairs.bounds[block]) * WORDS
                bits = self.job.partitions.read(part, partial(_first_words, used * size))
                self._mapped.append(bits)
                first = bits.ctypes.data
                self.pairs.addresses[slabs.start : slabs.stop, block] = range(
                    first, first + bits.nbytes, 8 * size
                )
            self._opened.update(new)

    def blocks(self, tags: Sequence[int]) -> Array:
        return np.array([block for tag in tags for block in self.layout.blocks(tag)], np.int64)

    def weigh(self, tails: Array, heads: Array) -> Array:
        """For each tag, the sum over its pairs of `tails[source] * probability * heads[target]`."""
        sums = np.empty(len(self.layout.block_tags))
        weigh_blocks(self.pairs, tails.astype(np.float32), heads.astype(np.float32), sums)
        return np.bincount(self.layout.block_tags, sums, len(self.job.network.tags))

    def link_starts(self, end: str) -> Array:
        """Offsets that leave each node room for the pairs of which it is this `end`."""

        def offsets() -> Array:
            ends, tags = getattr(self.pairs, end), self.layout.tags
            if len(tags) < len(self.job.network.tags):
                ends = np.concatenate([ends[:0], *(ends[self.layout.span(tag)] for tag in tags)])
            return frozen(np.concatenate([[0], np.bincount(ends, minlength=self.node_count).cumsum()]))

        return self.job.network.derived(("link starts", end, self.layout.tags.tobytes()), offsets)

    @cached_property
    def _local(self) -> Array | None:
        request = self.job.request
        if request.sampling != "ll-trs" or (request.hops and self.job.audience.members is None):
            return None
        return local_heads(self.job.network, self.job.audience, request.hops)

    def _claim(self, size: int) -> bool:
        fits = size <= self._room
        self._room -= size * fits
        return fits


def _first_words(count: int, reader: Reader) -> Array:
    return reader.slice("bits", 0, count)
