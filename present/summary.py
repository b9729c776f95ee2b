"""An answer in a few words and small tables, for the terminal. `report/` says more."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from reachdb.present.table import Grid, cell, grid, heading
from reachdb.present.text import figure, printable

if TYPE_CHECKING:
    import pyarrow as pa

# The fields of every answer, which the verdict shows.
_COMMON = (
    "query",
    "request",
    "value",
    "low",
    "high",
    "ratio",
    "audience",
    "samples",
    "notes",
    "seconds",
    "io",
)

_NODES = ("node", "source", "target")

Block = str | Grid


class Wording(NamedTuple):
    """What a query says about how to read one of its answers."""

    measure: str  # what `value` counts
    delta: float  # the chance that the interval is wrong
    rival: str | None  # `ratio` is a share of "the best ..."; None if nothing is chosen
    unlisted: tuple[str, ...]  # fields to leave out, such as those that the table of choices repeats
    shown: tuple[str, ...] = ()  # node columns that stand beside the nodes


def summarise(fields: Mapping[str, Any], table: "pa.Table | None", wording: Wording) -> list[Block]:
    if "plan" in fields:
        return [grid(fields["plan"]), "Nothing was run."] if fields["plan"] else ["This needs no partitions."]
    details, tables = own_fields(fields, table, wording)
    comparison = tables.pop("comparison", None)
    blocks: list[Block] = []
    if table is not None and "gain" in table.column_names:
        kinds = [grid(rows, exact=wording.shown) for rows in by_kind(table)]
        blocks += kinds if len(table) else ["Nothing was chosen."]
    blocks += [grid(rows, limit=20, exact=wording.shown) for rows in tables.values()]
    blocks.append("\n".join(map(printable, _verdict(fields, details, wording))))
    return [*blocks, grid(comparison)] if comparison else blocks


def own_fields(
    fields: Mapping[str, Any], table: "pa.Table | None", wording: Wording
) -> tuple[dict[str, Any], dict[str, Any]]:
    """What neither the verdict nor the table of choices shows: single values, and tables."""
    shown = {*_COMMON, *wording.unlisted}
    if table is not None and "gain" in table.column_names and _filled(table, _NODES):
        shown.add("nodes")
    extras = {name: value for name, value in fields.items() if name not in shown and value is not None}
    tables = {name: value for name, value in extras.items() if _is_table(value)}
    return {name: value for name, value in extras.items() if name not in tables}, tables


def by_kind(choices: "pa.Table") -> list["pa.Table"]:
    """The choices, with nodes apart from tags or edges, each kind in a table of its own columns."""
    if "node" not in choices.column_names or not choices["node"].null_count:
        return [choices]
    kinds = choices.filter(choices["node"].is_valid()), choices.filter(choices["node"].is_null())
    return [kind.select(_filled(kind, kind.column_names)) for kind in kinds if len(kind)]


def _filled(table: "pa.Table", names: Iterable[str]) -> list[str]:
    return [name for name in names if name in table.column_names and table[name].null_count < len(table)]


def _verdict(fields: Mapping[str, Any], details: Mapping[str, Any], wording: Wording) -> Iterator[str]:
    sure = f"{100 * (1 - wording.delta):.12g}% confidence"
    value, low, high = (figure(fields[name]) for name in ("value", "low", "high"))
    yield f"{wording.measure.capitalize()}: {value} (between {low} and {high}, with {sure})."
    if fields["ratio"] is not None:
        percent = math.floor(100 * fields["ratio"] + 1e-9)
        yield f"Proven to reach at least {percent}% of the best {wording.rival}."
    elif wording.rival is not None:
        yield "No share of the best possible choice is proven."
    if shown := [
        f"{heading(name)}: {text}" for name, value in details.items() if (text := cell(value, name))
    ]:
        line = "; ".join(shown)
        yield f"{line[0].upper()}{line[1:]}."
    yield from fields["notes"]
    read, built = fields["io"]["partitions_read"], fields["io"]["partitions_built"]
    work = f"; partitions: {read:,} read, {built:,} built" if read or built else ""
    work += f", {mended:,} mended" if (mended := fields["io"].get("partitions_mended")) else ""
    yield f"{fields['samples']:,} samples in {fields['seconds']:.2f} s{work}."


def _is_table(value: Any) -> bool:
    return hasattr(value, "column_names") or (
        isinstance(value, list) and bool(value) and isinstance(value[0], dict)
    )
