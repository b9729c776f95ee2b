"""An answer in plain words and small tables. The terminal and the notebook show the same blocks."""

import html
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from reachdb.base.options import options_of
from reachdb.base.sizes import format_size
from reachdb.query.catalog import QUERIES
from reachdb.query.engine.request import Request

if TYPE_CHECKING:
    import pyarrow as pa

    from reachdb._answer import Answer

# Fields that the table of choices or the verdict already shows.
_SHOWN = {
    *("query", "request", "value", "low", "high", "ratio", "samples", "notes", "seconds", "io"),
    *("seeds", "assignments", "blocked_nodes", "blocked_edges", "tags", "contributions", "history"),
}
# Columns whose numbers are names: 12345, not 12,345.
_IDS = {"node", "item", "tag", "source", "target", "group"}
# Control characters, and those that reorder or break the text around them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


class Grid(NamedTuple):
    """The first rows of a table, as printable text."""

    columns: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    omitted: int

    @property
    def footer(self) -> str:
        return f"... and {self.omitted:,} more."


Block = str | Grid


def printable(text: object) -> str:
    """The text, with whatever a terminal would act on spelt out as an escape."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def figure(value: float) -> str:
    """A number to about four digits."""
    if not math.isfinite(value) or 0 < abs(value) < 0.001:
        return f"{value:.3g}"
    places = 0 if abs(value) >= 1000 else 1 if abs(value) >= 100 else 2 if abs(value) >= 1 else 3
    return f"{value:z,.{places}f}"


def grid(rows: Any, limit: int = 50, *, verbatim: bool = False) -> Grid:
    """An Arrow table or a list of dicts. Unless `verbatim`, numbers are rounded and names are tidied."""
    if isinstance(rows, list):
        names = list(dict.fromkeys(name for row in rows[:limit] for name in row))
        columns = [[row.get(name) for row in rows[:limit]] for name in names]
    else:
        names, columns = rows.column_names, [column.to_pylist() for column in rows.slice(0, limit).columns]
    cells = [
        [_cell(value, None if verbatim else name) for value in column]
        for name, column in zip(names, columns, strict=True)
    ]
    return Grid(
        [printable(name if verbatim else _words(name)) for name in names],
        [not any(isinstance(value, str) for value in column) for column in columns],
        [list(row) for row in zip(*cells, strict=True)],
        max(len(rows) - limit, 0),
    )


def summarise(answer: "Answer") -> list[Block]:
    fields, table = answer._fields, answer._table
    if "plan" in fields:
        return [grid(fields["plan"]), "Nothing was run."] if fields["plan"] else ["This needs no partitions."]
    extras = {name: value for name, value in fields.items() if name not in _SHOWN and value is not None}
    comparison = extras.pop("comparison", None)
    blocks: list[Block] = []
    if table is not None and "gain" in table.column_names:
        blocks += map(grid, _by_kind(table)) if len(table) else ["Nothing was chosen."]
    tables = {name: value for name, value in extras.items() if _is_table(value)}
    blocks += [grid(rows, limit=20) for rows in tables.values()]
    details = {name: value for name, value in extras.items() if name not in tables}
    blocks.append("\n".join(map(printable, _verdict(fields, details))))
    return [*blocks, grid(comparison)] if comparison else blocks


def _by_kind(choices: "pa.Table") -> list[Any]:
    """The choices, with nodes apart from tags or edges, each kind in a table of its own columns."""
    if not any(column.null_count for column in choices.columns):
        return [choices]
    kinds: dict[tuple[str, ...], list[dict[str, Any]]] = {}
    for row in choices.to_pylist():
        filled = {name: value for name, value in row.items() if value is not None}
        kinds.setdefault(tuple(filled), []).append(filled)
    return list(kinds.values())


def to_html(blocks: Iterable[Block]) -> str:
    # The classes keep a notebook from typesetting what lies between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(map(_block_html, blocks))}</div>'


def _verdict(fields: Mapping[str, Any], details: Mapping[str, Any]) -> Iterator[str]:
    delta = fields["request"].get("delta", options_of(Request)["delta"].default)
    sure = f"{100 * (1 - delta):.12g}% confidence"
    value, low, high = (figure(fields[name]) for name in ("value", "low", "high"))
    yield f"{measure(fields).capitalize()}: {value} (between {low} and {high}, with {sure})."
    if fields["ratio"] is not None:
        rival = "seeds for these tags" if fields["query"] == "campaign" else "possible choice"
        yield f"Proven to reach at least {math.floor(100 * fields['ratio'] + 1e-9)}% of the best {rival}."
    elif "method" in QUERIES[fields["query"]].options:
        yield "No share of the best possible choice is proven."
    if shown := [
        f"{_words(name)}: {text}" for name, value in details.items() if (text := _cell(value, name))
    ]:
        line = "; ".join(shown)
        yield f"{line[0].upper()}{line[1:]}."
    yield from fields["notes"]
    read, built = fields["io"]["partitions_read"], fields["io"]["partitions_built"]
    work = f"; partitions: {read:,} read, {built:,} built" if read or built else ""
    yield f"{fields['samples']:,} samples in {fields['seconds']:.2f} s{work}."


def measure(fields: Mapping[str, Any]) -> str:
    """What the answer's `value` counts."""
    request, query = fields["request"], fields["query"]
    if query == "evaluate":
        checked = request["answer"]
        request, query = {**(checked.get("request") or {}), **request}, checked["query"]
    return QUERIES[query].measures + (", weighted" if request.get("weight") else "")


def _words(name: str) -> str:
    return "size" if name == "bytes" else name.replace("_", " ")


def _is_table(value: Any) -> bool:
    return hasattr(value, "column_names") or (
        isinstance(value, list) and bool(value) and isinstance(value[0], dict)
    )


def _cell(value: Any, name: str | None) -> str:
    if hasattr(value, "to_pylist"):
        value = value.to_pylist()
    if value is None:
        return ""
    if name is None or name in _IDS:
        return printable(value)
    if isinstance(value, list):
        return ", ".join(map(printable, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return (
            format_size(value)
            if name == "bytes"
            else f"{value:,}"
            if isinstance(value, int)
            else figure(value)
        )
    return printable(value)


def _block_html(block: Block) -> str:
    if isinstance(block, str):
        return "<p>" + html.escape(block).replace("\n", "<br>") + "</p>"
    head = "".join(f"<th>{html.escape(name)}</th>" for name in block.columns)
    body = "".join(
        f"<tr>{''.join(f'<td>{html.escape(cell)}</td>' for cell in row)}</tr>" for row in block.rows
    )
    footer = _block_html(block.footer) if block.omitted else ""
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{footer}"
