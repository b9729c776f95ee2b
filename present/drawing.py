"""Drawing each kind of chart with Matplotlib. Only `picture.py` imports this, once it knows that it can."""

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from reachdb.present.charts import Bars, Calibration, Chart, Columns, Curve, Gauges, Stems
from reachdb.present.text import figure, label

_BLUE, _GREY, _ORANGE = "#2b6cb0", "#b8c0cc", "#d9730d"
_COLOURS = {"blue": _BLUE, "grey": _GREY, "orange": _ORANGE}
_MOST_BARS, _MOST_MARKERS, _MOST_NAMED_STEMS = 20, 30, 8
_STYLE = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "legend.frameon": False,
}


class Picture(Figure):
    """A figure that a notebook shows without pyplot, whose global state a library leaves alone."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


@contextmanager
def drawn(charts: Sequence[Chart]) -> Iterator[Picture]:
    """The charts side by side. Our style is in force meanwhile, for saving them."""
    with rc_context(_STYLE):
        picture = Picture(figsize=(1.2 + 4.8 * len(charts), 3.8), dpi=120, layout="constrained")
        for axes, chart in zip(picture.subplots(1, len(charts), squeeze=False)[0], charts, strict=True):
            _DRAW[type(chart)](axes, chart)
        yield picture


def _curve(axes: Axes, chart: Curve) -> None:
    steps = len(chart.totals) - 1
    marker = "o" if steps <= _MOST_MARKERS else None
    axes.plot(range(steps + 1), chart.totals, color=_BLUE, marker=marker, markersize=4)
    margins = [[max(chart.value - chart.low, 0)], [max(chart.high - chart.value, 0)]]
    axes.errorbar([steps], [chart.value], margins, color=_BLUE, capsize=4)
    axes.set(title=chart.title, xlabel=chart.x_label, ylabel=chart.y_label)
    for (name, level), dashes in zip(chart.marks, cycle(("--", ":", "-."))):
        axes.axhline(level, color=_ORANGE, linestyle=dashes, linewidth=1, label=f"{name}: {figure(level)}")
    if chart.marks:
        axes.legend(loc="lower right", fontsize="small")
    axes.set_ylim(bottom=min(chart.totals))
    if 0 < len(chart.names) <= _MOST_MARKERS:
        names = [label(name) for name in chart.names]
        axes.set_xticks(
            range(1, steps + 1), names, rotation=60, ha="right", rotation_mode="anchor", fontsize="small"
        )
    else:
        axes.locator_params(axis="x", integer=True)
        if chart.names:
            axes.set_xlabel(f"{chart.x_label}: first {', '.join(map(label, chart.names[:3]))}")
    axes.grid(axis="y", alpha=0.3)


def _bars(axes: Axes, chart: Bars) -> None:
    bars = _first_bars(axes, chart.names, chart.lengths, color=_BLUE)
    axes.bar_label(bars, chart.captions[:_MOST_BARS], padding=3)
    axes.set(title=_title(chart.title, len(chart.names)), xlabel=chart.x_label)
    axes.margins(x=0.3)


def _gauges(axes: Axes, chart: Gauges) -> None:
    _first_bars(axes, chart.names, chart.aims, color=_GREY, label=chart.aim_label)
    _first_bars(axes, chart.names, chart.achieved, color=_BLUE, height=0.4, label=chart.achieved_label)
    axes.set(title=_title(chart.title, len(chart.names)))
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=2)


def _columns(axes: Axes, chart: Columns) -> None:
    bars = axes.bar(chart.names, chart.heights, color=[_COLOURS[name] for name in chart.colours], width=0.6)
    axes.bar_label(bars, chart.captions, padding=3)
    axes.set(title=chart.title, ylabel=chart.y_label)
    axes.margins(y=0.12)


def _stems(axes: Axes, chart: Stems) -> None:
    axes.vlines(chart.places, 0, chart.heights, color=_BLUE)
    axes.plot(chart.places, chart.heights, "o", color=_BLUE)
    stems = sorted(zip(chart.names, chart.places, chart.heights, strict=True), key=lambda stem: -stem[2])
    for name, place, height in stems[:_MOST_NAMED_STEMS]:
        if height:
            axes.annotate(label(name), (place, height), (0, 6), textcoords="offset points", ha="center")
    axes.set(title=chart.title, xlabel=chart.x_label, ylabel=chart.y_label, xlim=chart.x_limits)
    axes.set_ylim(0, 1.15 * max(chart.heights, default=0) or 1)


def _calibration(axes: Axes, chart: Calibration) -> None:
    chances = [chance for chance in (*chart.predicted, *chart.observed) if chance > 0] or [1.0]
    ends = [min(chances) / 1.5, max(chances) * 1.5]
    axes.plot(ends, ends, color=_GREY)
    axes.plot(chart.predicted, chart.observed, "o", color=_BLUE)
    axes.set(title=chart.title, xlabel=chart.x_label, ylabel=chart.y_label)
    if ends[1] > 30 * ends[0] and min(chart.observed) > 0:
        axes.loglog()
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 3) if ends[1] < 3000 * ends[0] else (1,)))
            axis.set_major_formatter("{x:g}")
        axes.minorticks_off()


def _first_bars(axes: Axes, names: Sequence[object], lengths: Sequence[float], **style: Any) -> Any:
    """As many horizontal bars as can be read, from the top down."""
    places = range(min(len(names), _MOST_BARS))
    axes.set_yticks(places, [label(name) for name in names[:_MOST_BARS]])
    axes.yaxis.set_inverted(True)
    return axes.barh(places, lengths[:_MOST_BARS], **style)


def _title(title: str, bars: int) -> str:
    return title if bars <= _MOST_BARS else f"{title} (first {_MOST_BARS} of {bars:,})"


_DRAW: dict[type, Callable[[Axes, Any], None]] = {
    Calibration: _calibration,
    Curve: _curve,
    Bars: _bars,
    Gauges: _gauges,
    Columns: _columns,
    Stems: _stems,
}
