"""What the nodes' columns hold, for choosing an audience or a grouping."""

from typing import Any, NamedTuple

import pyarrow as pa
from pyarrow import compute

from reachdb.query.followups.groups import plain
from reachdb.store.network import Network

_MOST_VALUES, _FEW_NUMBERS = 60, 8


class Profile(NamedTuple):
    name: str
    is_numeric: bool
    values: list[tuple[Any, int]] | None  # each with its count, if there are few
    span: tuple[float, float] | None  # the least and the most, of numbers


def plain_columns(network: Network) -> list[str]:
    """The columns besides the id that hold one value a node."""
    schema = network.snapshot.schema("nodes")
    return [
        name
        for name in network.attributes
        if name != "node" and not pa.types.is_nested(schema.field(name).type)
    ]


def profile(network: Network, name: str) -> Profile:
    def measure() -> Profile:
        column = plain(network.attribute(name)).drop_null()
        is_numeric = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
        most, values = _FEW_NUMBERS if is_numeric else _MOST_VALUES, None
        if len(column[:10_000].unique()) <= most and len(counts := column.value_counts()) <= most:
            values = sorted((row["values"], row["counts"]) for row in counts.to_pylist())
        ends = compute.min_max(column).as_py() if is_numeric and len(column) else None
        return Profile(name, is_numeric, values, ends and (ends["min"], ends["max"]))

    return network.derived(("profile", name), measure)
