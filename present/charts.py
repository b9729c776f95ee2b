"""The charts that a picture is made of, as plain data. A query describes them; `drawing.py` draws them."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from reachdb.present.text import NO_VALUE, figure, label, percent

if TYPE_CHECKING:
    import pyarrow as pa

_MARKS = {"goal": "goal", "baseline": "without fairness"}

Colour = Literal["blue", "grey", "orange"]


class Subject(NamedTuple):
    """The answer that a picture is of."""

    fields: Mapping[str, Any]  # as plain values
    choices: "pa.Table"
    measure: str  # what its `value` counts


class Curve(NamedTuple):
    """A running total from no choice to all of them, ending in the answer's interval."""

    title: str
    x_label: str
    y_label: str
    totals: Sequence[float]
    value: float
    low: float
    high: float
    names: Sequence[str] = ()  # of the choices
    marks: Sequence[tuple[str, float]] = ()  # named values to set the total against


class Bars(NamedTuple):
    """A horizontal bar for each name, from the top down, with a caption at its end."""

    title: str
    x_label: str
    names: Sequence[object]
    lengths: Sequence[float]
    captions: Sequence[str]


class Gauges(NamedTuple):
    """For each name, a narrow bar of what was achieved inside a wide bar of what was aimed at."""

    title: str
    names: Sequence[object]
    aim_label: str
    aims: Sequence[float]
    achieved_label: str
    achieved: Sequence[float]


class Columns(NamedTuple):
    """A few upright bars, each with its own colour and caption."""

    title: str
    y_label: str
    names: Sequence[str]
    heights: Sequence[float]
    captions: Sequence[str]
    colours: Sequence[Colour]


class Stems(NamedTuple):
    """A stem at each place on an axis. The tallest are named."""

    title: str
    x_label: str
    y_label: str
    x_limits: tuple[float, float]
    names: Sequence[object]
    places: Sequence[float]
    heights: Sequence[float]


class Calibration(NamedTuple):
    """Observed against predicted chances, beside the line on which they would agree."""

    title: str
    x_label: str
    y_label: str
    predicted: Sequence[float]
    observed: Sequence[float]


Chart = Calibration | Curve | Bars | Gauges | Columns | Stems


def growth(subject: Subject, chosen: str, gains: Sequence[float] | None = None) -> Curve:
    """The value against the number of things `chosen`. The gains are by default those of every choice."""
    fields, rows = subject.fields, subject.choices.to_pylist()
    if gains is None:
        gains = [row["gain"] for row in rows if "gain" in row]
    value, low, high = (fields[name] for name in ("value", "low", "high"))
    title, audience = f"{subject.measure.capitalize()}: {figure(value)}", fields.get("audience")
    if audience and subject.measure.startswith("targets reached"):
        title += f" of {_amount(audience)} ({percent(value / audience)})"
    elif audience:
        title += f", in an audience of {_amount(audience)}"
    marks = [(row["method"], row["value"]) for row in fields.get("comparison", ())[1:]]
    marks += [(words, fields[name]) for name, words in _MARKS.items() if name in fields]
    shown = [name for name in fields["request"].get("show", ()) if name != "node"][:1]
    names = [_name(row, shown) for row in rows[: len(gains)]]
    return Curve(title, chosen, subject.measure, [0.0, *accumulate(gains)], value, low, high, names, marks)


def group_shares(subject: Subject) -> Bars:
    """The share that is reached of each group: the least first, which are kept if not all fit."""
    request, rows = (
        subject.fields["request"],
        sorted(subject.fields["reach_by"], key=lambda row: row["share"]),
    )
    return Bars(
        f"Reach by {label(request.get('by') or request['fair'])}",
        "% of the group reached",
        [NO_VALUE if row["group"] is None else row["group"] for row in rows],
        [100 * row["share"] for row in rows],
        [f"{percent(row['share'])} of {_amount(row['targets'])}" for row in rows],
    )


def _name(row: Mapping[str, Any], shown: Sequence[str]) -> str:
    """A choice, with the first column that is shown beside it."""
    if row.get("node") is None:
        return f"{row.get('source')} > {row.get('target')}"
    details = [str(row[name]) for name in (*shown, "item", "round") if row.get(name) is not None]
    return f"{row['node']} ({', '.join(details)})" if details else str(row["node"])


def _amount(worth: float) -> str:
    return f"{worth:,.0f}" if worth.is_integer() else figure(worth)
