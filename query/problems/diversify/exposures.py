"""Co-exposure samples: sample j is the j-th RR set of every story. They share a root, and nothing else.

Stories differ widely in what they can gain, and on a low-probability network most of a pair's gain is the
seed's own. So the pool is not each story's longest lists, but the pairs with the highest bounds among all
stories: the seed's exact gain on the samples that it is the root of, and the story's best on the rest.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from reachdb.base.arrays import Array, fingerprint
from reachdb.base.workers import checkpoint
from reachdb.index.rr.identity import CHOOSE
from reachdb.query.engine.job import Job
from reachdb.query.engine.message import item_layer
from reachdb.query.engine.samples import Pool, Samples
from reachdb.query.problems.diversify.objective import Cells, Diversity, Spectrum, most_gained
from reachdb.store.items import Item

T = TypeVar("T")

_EFFORT = 0.25
_ROUNDING = 1 - 1e-6  # gains are float32, and one that ties with a bound must not seem to fall short of it


class _Leading(NamedTuple):
    nodes: Array
    layers: Array
    rest: float  # the most that any other pair can gain


class Exposures(Samples):
    """`items` are in order of leaning, as `spectrum.stories` has them."""

    def __init__(self, job: Job, items: list[Item], spectrum: Spectrum) -> None:
        layers = [item_layer(job, item) for item in items]
        works, entries = zip(*(layer.index.shape(job.partitions)[:2] for layer in layers), strict=True)
        # Visits are limited for each story, so that others hardly affect its partitions; entries, in all.
        super().__init__(job, layers, effort=sum(works) / max(max(works) / _EFFORT, sum(entries)))
        self._items, self._spectrum = items, spectrum
        self._peak = 1.0 if job.weights is None else float(job.weights.max())
        self._latest: tuple[Pool, Cells] | None = None

    def objective(self, samples: Samples, pool: Pool) -> Diversity:
        cells = self._latest[1] if self._latest and self._latest[0] is pool else self._cells(pool)
        most = self._peak * most_gained(self._spectrum.stories.tolist(), self._spectrum.ends)
        return Diversity.over(cells, pool, most, self._peak)

    def overlooked(self, count: int, width: int | None) -> float:
        return self._leading(count, width).rest * _ROUNDING / self._peak

    def pool(
        self, count: int, width: int | None, eligible: Array | None = None, first: Array | None = None
    ) -> Pool:
        """`width` pairs for each story, on average, of the users who have any attention."""

        def gather() -> tuple[Pool, Cells]:
            pool = self.pool_of(CHOOSE, count, *self._leading(count, width)[:2])
            return pool, self._cells(pool)

        self._latest = None
        self._latest = self._kept(("exposures", count, width), gather)
        return self._latest[0]

    def _leading(self, count: int, width: int | None) -> _Leading:
        size = (width or self.job.network.node_count) * len(self.layers)
        return self._kept(("leading pairs", count, width), lambda: self._select(count, size))

    def _select(self, count: int, size: int) -> _Leading:
        job, users, cycle = self.job, self._spectrum.users, self._cycle(CHOOSE)
        rooted = np.full(len(users), float(count // len(cycle)))
        rooted[cycle[: count % len(cycle)]] += 1
        rooted *= job.worth / 2
        pairs, bounds, rest, eligible = np.empty(0, np.int64), np.empty(0), 0.0, job.attention > 0
        for at, (layer, story) in enumerate(zip(self.layers, self._spectrum.stories.tolist(), strict=True)):
            checkpoint()
            if not (best := most_gained([story], self._spectrum.ends)):
                continue
            own = np.maximum((story - users) * (1 - story), (users - story) * (1 + story)) * rooted
            own += self._peak * best * self.lengths(layer, count, size)
            own *= eligible if layer.accept is None else layer.accept * eligible
            nodes = np.flatnonzero(own > rest)
            pairs, bounds = np.append(pairs, at << 32 | nodes), np.append(bounds, own[nodes])
            if len(pairs) > size:
                order = np.argpartition(-bounds, size)
                pairs, bounds, rest = pairs[order[:size]], bounds[order[:size]], float(bounds[order[size]])
        pairs.sort()
        return _Leading((pairs & 0xFFFFFFFF).astype(np.int32), (pairs >> 32).astype(np.int32), rest)

    def _cells(self, pool: Pool) -> Cells:
        check_size = partial(self.job.check_memory, purpose="the candidates' samples")
        return Cells.of(pool, self._spectrum, self._cycle(pool.role), self.job.worth, check_size)

    def _cycle(self, role: str) -> Array:
        job = self.job
        key = "roots", job.audience.key, job.request.random_seed, role
        return job.network.derived(key, lambda: self.roots(role, job.audience.size))

    def _kept(self, key: tuple[object, ...], make: Callable[[], T]) -> T:
        """A pool depends on neither k nor how much attention users have, so later requests can share it."""
        if self.job.request.no_index:
            return make()
        return self.job.network.derived((*key, self._identity), make)

    @cached_property
    def _identity(self) -> str:
        job, streams = self.job, [layer.stream for layer in self.layers]
        return fingerprint(streams, self._items, self.first, job.request.weight, job.attention > 0)
