"""The ids in an earlier answer, so that it can stand wherever a list is wanted."""

from collections.abc import Mapping
from typing import Any

# For each kind of id: the fields of an answer that may list them, the likeliest first.
_FIELDS = {
    "node": ("seeds", "assignments", "blocked_nodes", "reach_per_node"),
    "tag": ("tags",),
    "item": ("assignments",),
}


def ids_in(given: Any, kind: str) -> Any:
    """The ids of a kind in an answer, its dict, or its rows. Anything else is returned as it is."""
    if hasattr(given, "to_arrow") and hasattr(given, "request"):
        given = given.to_dict()
    elif kind in getattr(given, "column_names", ()):
        return given[kind].drop_null()
    if isinstance(given, Mapping) and "query" in given:
        given = next((given[name] for name in _FIELDS[kind] if name in given), None)
        if not isinstance(given, list):
            raise ValueError(f"a list, or an answer that names {kind}s")
    if isinstance(given, list) and given and isinstance(given[0], Mapping):
        if not all(isinstance(row, Mapping) and kind in row for row in given):
            raise ValueError(f"a list, or rows that each have a {kind}")
        return [row[kind] for row in given if row[kind] is not None]
    return given
