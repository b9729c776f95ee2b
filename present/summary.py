"""An answer in plain words and small tables. The terminal and the notebook show the same blocks."""

import html
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from reachdb.present.table import Grid, cell, grid, heading
from reachdb.present.text import figure, printable

if TYPE_CHECKING:
    import pyarrow as pa

# The fields of every answer, which the verdict shows.
_COMMON = ("query", "request", "value", "low", "high", "ratio", "samples", "notes", "seconds", "io")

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
    shown = {*_COMMON, *wording.unlisted}
    extras = {name: value for name, value in fields.items() if name not in shown and value is not None}
    comparison = extras.pop("comparison", None)
    blocks: list[Block] = []
    if table is not None and "gain" in table.column_names:
        kinds = [grid(rows, exact=wording.shown) for rows in _by_kind(table)]
        blocks += kinds if len(table) else ["Nothing was chosen."]
        if len(table) and any(
            table[name].null_count < len(table) for name in _NODES if name in table.column_names
        ):
            extras.pop("nodes", None)
    tables = {name: value for name, value in extras.items() if _is_table(value)}
    blocks += [grid(rows, limit=20, exact=wording.shown) for rows in tables.values()]
    details = {name: value for name, value in extras.items() if name not in tables}
    blocks.append("\n".join(map(printable, _verdict(fields, details, wording))))
    return [*blocks, grid(comparison)] if comparison else blocks


def _by_kind(choices: "pa.Table") -> list[Any]:
    """The choices, with nodes apart from tags or edges, each kind in a table of its own columns."""
    if not any(choices[name].null_count for name in _NODES if name in choices.column_names):
        return [choices]
    kinds: dict[tuple[str, ...], list[dict[str, Any]]] = {}
    for row in choices.to_pylist():
        filled = {name: value for name, value in row.items() if value is not None}
        kinds.setdefault(tuple(name for name in _NODES if name in filled), []).append(filled)
    return list(kinds.values())


def to_html(blocks: Iterable[Block]) -> str:
    # The classes keep a notebook from typesetting what lies between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(map(_block_html, blocks))}</div>'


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


def _block_html(block: Block) -> str:
    if isinstance(block, str):
        return "<p>" + html.escape(block).replace("\n", "<br>") + "</p>"
    head = "".join(f"<th>{html.escape(name)}</th>" for name in block.columns)
    body = "".join(
        f"<tr>{''.join(f'<td>{html.escape(cell)}</td>' for cell in row)}</tr>" for row in block.rows
    )
    footer = _block_html(block.footer) if block.omitted else ""
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{footer}"
