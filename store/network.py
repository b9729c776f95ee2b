"""The network in a snapshot, as one query sees it. docs/storage.md gives the layout of its files."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array, fingerprint, frozen
from reachdb.base.errors import InputError, unknown
from reachdb.store.arrayfile import Meter, numpy_view
from reachdb.store.changes.history import History
from reachdb.store.names import Names
from reachdb.store.snapshot import Snapshot

T = TypeVar("T")


class Arcs(NamedTuple):
    """Adjacency lists: node v's arcs are `offsets[v]:offsets[v + 1]`, in order of their other end."""

    offsets: Array  # int64
    ends: Array  # int32
    probs: Array  # float32


class TagArcs(NamedTuple):
    """The arcs that carry one tag, in order of target, then source."""

    arcs: Array  # uint32: the position in `Network.incoming()`
    sources: Array  # int32
    targets: Array  # int32
    probs: Array  # float32


class Network:
    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, self.meter = snapshot, Meter()
        self.node_count: int = snapshot.facts["nodes"]
        self.arc_count: int = snapshot.facts["edges"]
        self.selected: dict[str, Array] = {}  # by condition: one that draws at random is run once a request
        self.fingerprint: str = snapshot.facts["graph"]  # at the last full load; `history` has the rest
        self._derived: dict[Hashable, Any] = {}

    def derived(self, key: Hashable, make: Callable[[], T]) -> T:
        """Something made from this snapshot alone. It lasts for this query, and for later ones if it fits."""
        if key not in self._derived:
            self._derived.setdefault(key, self.snapshot.cache.get(key, make))
        return self._derived[key]

    def column(self, table: str, name: str) -> pa.Array:
        return self.snapshot.column(table, name, self.meter)

    @cached_property
    def history(self) -> History:
        return History(self.snapshot)

    @cached_property
    def nodes(self) -> Names:
        return self._names("nodes", "node")

    @cached_property
    def tags(self) -> Names:
        return self._names("tags", "tag")

    @cached_property
    def items(self) -> Names:
        return self._names("items", "item")

    @cached_property
    def tag_fingerprints(self) -> list[str]:
        if not self.snapshot.has("tags"):
            return []
        return self.derived("tag fingerprints", lambda: self.column("tags", "fingerprint").to_pylist())

    @cached_property
    def all_tags(self) -> str:
        """A fingerprint for an index that depends on which tags there are."""
        return self.derived("all tags", lambda: fingerprint(self.tag_fingerprints))

    def incoming(self) -> Arcs:
        """Each node's in-arcs, with the probability that all of an arc's tags give together."""
        reader = self.meter.reader(self.snapshot.arrays("graph"))
        if reader.length("sources") != self.arc_count:  # kernels would read past the end
            raise self.snapshot.disagreement(
                "graph", f"it does not hold the network's {self.arc_count:,} arcs"
            )
        return Arcs(reader.slice("offsets"), reader.slice("sources"), reader.slice("probs"))

    def tag_arcs(self, tag: int) -> TagArcs:
        reader = self.meter.reader(self.snapshot.arrays("tag_graph"))
        start, stop = reader.slice("offsets", tag, tag + 2).tolist()
        return TagArcs(*(reader.slice(name, start, stop) for name in TagArcs._fields))

    @property
    def attributes(self) -> list[str]:
        """The columns of the nodes."""
        return [name for name in self.snapshot.schema("nodes").names if name != "_number"]

    def attribute(self, name: str) -> pa.Array:
        """A column of the nodes. Its name may be in any case."""
        matches = [column for column in self.attributes if column.casefold() == name.casefold()]
        if not matches:
            raise unknown("node column", name, self.attributes, "`ingest --nodes` stores columns.")
        return self.column("nodes", name if name in matches else matches[0])

    def numeric(self, name: str) -> Array:
        """A column of the nodes as floats, with NaN where a node has no value."""

        def convert() -> Array:
            values = self.attribute(name)
            kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal)
            if not any(test(values.type) for test in kinds):
                raise InputError(f"The node column {name!r} holds {values.type}, not numbers.")
            return floats(values)

        return self.snapshot.of_table("nodes", ("numeric", name), convert)

    def missing(self, name: str) -> Array:
        """The nodes that have no value in a column of numbers."""
        return self.derived(("missing", name), lambda: np.flatnonzero(np.isnan(self.numeric(name))))

    def _names(self, table: str, column: str) -> Names:
        if not self.snapshot.has(table):
            return Names(column, pa.nulls(0, pa.string()))
        return self.snapshot.of_table(
            table, ("names", column), lambda: Names(column, self.column(table, column))
        )


def floats(values: pa.Array) -> Array:
    """An Arrow column as floats, with NaN for null."""
    if values.type == pa.float64() and not values.null_count:
        return numpy_view(values)
    return frozen(np.asarray(values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)))
