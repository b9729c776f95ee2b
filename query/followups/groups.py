"""The audience, divided by the values of a node column."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array
from reachdb.base.errors import InputError
from reachdb.query.engine.job import Job
from reachdb.store.arrayfile import arrow_view, numpy_view


class Reached(NamedTuple):
    """For each group: its worth that is reached, and an interval."""

    value: Array
    low: Array
    high: Array


class Groups(NamedTuple):
    codes: Array  # each node's group. Nodes without a value form the last
    values: pa.Array  # of each group, in order
    targets: Array  # the worth of each group's targets

    @classmethod
    def of(cls, job: Job, option: str) -> "Groups":
        """By the column that an option names."""
        network, name = job.network, getattr(job.request, option)
        column = network.attribute(name)
        if pa.types.is_nested(column.type):
            raise InputError(f"--{option} needs a column of plain values, not {column.type}.")

        def encode() -> tuple[Array, pa.Array, Array]:
            from pyarrow import compute

            encoded = plain(column).dictionary_encode(null_encoding="encode")
            order = compute.sort_indices(encoded.dictionary)
            codes = np.argsort(numpy_view(order)).astype(np.int32)[numpy_view(encoded.indices)]
            return codes, encoded.dictionary.take(order), np.bincount(codes).astype(np.float64)

        codes, values, sizes = network.derived(("sorted groups", name), encode)
        if job.audience.members is None and job.weights is None:
            return cls(codes, values, sizes)
        nodes = job.roots.nodes
        worth = None if job.weights is None else job.weights[nodes]
        return cls(codes, values, np.bincount(codes[nodes], worth, len(values)).astype(np.float64))

    def sums(self, nodes: Array, amounts: Array) -> Array:
        """For each group, the sum of its nodes' amounts."""
        return np.bincount(self.codes[nodes], amounts, len(self.targets)).astype(np.float64)

    def table(self, reached: Reached) -> pa.Table:
        """A row for each group that has targets."""
        some = np.flatnonzero(self.targets)
        targets, (value, low, high) = self.targets[some], (each[some] for each in reached)
        columns = {"targets": targets, "reached": value, "share": value / targets, "low": low, "high": high}
        arrays = [self.values.take(arrow_view(some)), *map(arrow_view, columns.values())]
        return pa.Table.from_arrays(arrays, ["group", *columns])


def plain(column: pa.Array) -> pa.Array:
    """A column as values that JSON can hold: numbers, truth values or text."""
    kind = column.type
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        numbers = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        return arrow_view(numbers, ~np.isfinite(numbers))
    if pa.types.is_integer(kind) or kind in (pa.bool_(), pa.string()):
        return column
    try:
        return column.cast(pa.string())
    except pa.ArrowException:
        return pa.array([None if value is None else str(value) for value in column.to_pylist()], pa.string())
