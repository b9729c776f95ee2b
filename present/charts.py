"""The charts that a picture is made of, as plain data. A query describes them; `drawing.py` draws them."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from reachdb.present.text import figure

if TYPE_CHECKING:
    import pyarrow as pa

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
    if gains is None:
        gains = [row["gain"] for row in subject.choices.to_pylist() if "gain" in row]
    value, low, high = (subject.fields[name] for name in ("value", "low", "high"))
    title = f"{subject.measure.capitalize()}: {figure(value)}"
    return Curve(title, chosen, subject.measure, [0.0, *accumulate(gains)], value, low, high)
