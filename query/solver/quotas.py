"""`--quota` and `-k` as the outer levels of a laminar matroid."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.errors import InputError
from reachdb.query.engine.job import Job
from reachdb.store.arrayfile import numpy_view


class _Grouping(NamedTuple):
    column: str
    codes: Array  # each node's group; nodes without a value form one more
    values: list[object]
    limit: int


class Quotas:
    def __init__(self, job: Job, total: int | None) -> None:
        groupings = [_grouping(job, column, limit) for column, limit in (job.request.quota or {}).items()]
        self._groupings = sorted(groupings, key=lambda each: -len(each.values))
        self._parents = [_enclosing(inner, outer) for inner, outer in pairwise(self._groupings)]
        self._total = total
        sizes = [each.limit * len(each.values) for each in groupings]
        self.rank = min([*sizes, 2**62 if total is None else total])  # the most that they allow

    def levels(self, nodes: Array) -> list[tuple[Array, Array]]:
        """For `Limits.nested`, above members that are these nodes."""
        groups = [each.codes[nodes] for each in self._groupings[:1]] + self._parents
        rooms = [np.full(len(each.values), each.limit) for each in self._groupings]
        levels = list(zip(groups, rooms, strict=True))
        if self._total is not None:
            levels.append((np.zeros(len(rooms[-1] if rooms else nodes), np.int32), np.array([self._total])))
        return levels

    def refuse_excess(self, nodes: Array, option: str) -> None:
        """Raise an error if these nodes alone pass a quota."""
        for column, codes, values, limit in self._groupings:
            if (counts := np.bincount(codes[nodes])).max() > limit:
                raise InputError(
                    f"{option} names {counts.max()} nodes of {column} {values[counts.argmax()]!r}, "
                    f"and --quota allows {limit}."
                )


def _grouping(job: Job, column: str, limit: int) -> _Grouping:
    def encode() -> tuple[Array, list[object]]:
        encoded = job.network.attribute(column).dictionary_encode(null_encoding="encode")
        return numpy_view(encoded.indices), encoded.dictionary.to_pylist()

    return _Grouping(column, *job.network.derived(("groups", column), encode), limit)


def _enclosing(inner: _Grouping, outer: _Grouping) -> Array:
    """The outer group of each inner one."""
    parents = np.zeros(len(inner.values), np.int32)
    parents[inner.codes] = outer.codes
    strays = np.flatnonzero(parents[inner.codes] != outer.codes)
    if len(strays):
        group, other = inner.codes[strays[0]], outer.codes[strays[0]]
        raise InputError(
            f"The quotas on {inner.column!r} and {outer.column!r} cross: "
            f"{inner.column} {inner.values[group]!r} has nodes in {outer.column} "
            f"{outer.values[other]!r} and {outer.values[parents[group]]!r}. "
            "Quotas must nest, as cities do in states, to form a matroid."
        )
    return parents
