"""Each kind of chart, in HTML and SVG. Places are percentages, so text keeps its size at any width."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from reachdb.present.charts import Bars, Chart, Columns, Curve, Gauges, Stems
from reachdb.present.report.markup import Content, Markup, along, element
from reachdb.present.text import figure, label, printable

_MOST_BARS, _MOST_MARKERS, _MOST_POINTS, _MOST_NAMED_STEMS = 20, 30, 400, 8


class _Axis(NamedTuple):
    least: float
    most: float
    ticks: list[float]

    @classmethod
    def over(cls, least: float, most: float, *, whole: bool = False, exact: bool = False) -> "_Axis":
        """With a few round ticks. Unless `exact`, it is widened to end on them."""
        most = most if most > least else least + 1
        rough = max((most - least) / 5, 1 if whole else 1e-300)
        unit = 10.0 ** math.floor(math.log10(rough))
        step = next(unit * each for each in (1, 2, 5, 10) if unit * each >= rough)
        first, last = (math.ceil, math.floor) if exact else (math.floor, math.ceil)
        ticks = [at * step for at in range(first(least / step), last(most / step) + 1)]
        return cls(least, most, ticks) if exact else cls(ticks[0], ticks[-1], ticks)

    def share(self, value: float) -> float:
        return (value - self.least) / (self.most - self.least)


class _Plane(NamedTuple):
    x: _Axis
    y: _Axis

    def at(self, x: float, y: float) -> tuple[str, str]:
        return along(self.x.share(x)), along(1 - self.y.share(y))

    def line(self, kind: str, start: tuple[float, float], end: tuple[float, float]) -> Markup:
        (x1, y1), (x2, y2) = self.at(*start), self.at(*end)
        return element(f"line.{kind}", x1=x1, y1=y1, x2=x2, y2=y2)

    def dot(self, x: float, y: float, tip: str) -> Markup:
        left, top = self.at(x, y)
        return element("circle.dot", element("title", tip), cx=left, cy=top, r=3.5)

    def text(self, kind: str, x: float, y: float, text: str, dx: int = 0, dy: int = 0) -> Markup:
        left, top = self.at(x, y)
        return element(f"text.{kind}", text, x=left, y=top, dx=dx, dy=dy)

    def drawn(self, x_label: str, y_label: str, *marks: Content) -> Content:
        x, y = self
        frame = [
            *(self.line("grid", (x.least, tick), (x.most, tick)) for tick in y.ticks),
            *(self.text("tick.end", x.least, tick, _tick(tick), -8, 4) for tick in y.ticks),
            *(self.text("tick.middle", tick, y.least, _tick(tick), 0, 18) for tick in x.ticks),
        ]
        plane = element("svg", frame, *marks, role="img", aria_label=f"{y_label} against {x_label}")
        return element("p.axis", y_label), element("div.plane", plane), element("p.axis.across", x_label)


def drawn(chart: Chart) -> Markup:
    title = "How it adds up" if isinstance(chart, Curve) else chart.title  # whose own repeats the headline
    return element("section", element("h2", title), DRAW[type(chart)](chart))


def bar(share: float, colour: str = "blue") -> Markup:
    return element(f"span.bar.{colour}", style=f"width:{along(min(max(share, 0), 1))}")


def _curve(chart: Curve) -> Content:
    steps = len(chart.totals) - 1
    points = [(at, chart.totals[at]) for at in (*range(0, steps, steps // _MOST_POINTS + 1), steps)]
    heights = [*(total for _, total in points), chart.low, chart.high]
    heights += [level for _, level in chart.marks]
    plane = _Plane(_Axis.over(0, steps, whole=True, exact=True), _Axis.over(min(heights), max(heights)))
    path = " ".join(f"{plane.x.share(x):.4f},{1 - plane.y.share(y):.4f}" for x, y in points)
    floor = f"{plane.x.share(steps):.4f},{1 - plane.y.share(0):.4f}"
    shapes = element("polygon.area", points=f"{path} {floor}"), element("polyline.curve", points=path)
    names = dict(enumerate(map(printable, chart.names), 1))
    return plane.drawn(
        chart.x_label,
        chart.y_label,
        element("svg", shapes, viewBox="0 0 1 1", preserveAspectRatio="none"),
        _levels(plane, chart.marks),
        plane.line("interval", (steps, chart.low), (steps, chart.high)),
        [plane.dot(x, y, f"{names.get(x, x)}: {figure(y)}") for x, y in points[1:] if steps <= _MOST_MARKERS],
    )


def _levels(plane: _Plane, marks: Sequence[tuple[str, float]]) -> Iterator[Markup]:
    """A line for each, with its name above it unless the line above leaves no room."""
    above = math.inf
    for name, level in sorted(marks, key=lambda mark: -mark[1]):
        yield plane.line("level", (plane.x.least, level), (plane.x.most, level))
        if above - plane.y.share(level) > 0.08:
            above = plane.y.share(level)
            yield plane.text("name.level", plane.x.least, level, f"{name}: {figure(level)}", 4, -5)


def _stems(chart: Stems) -> Content:
    plane = _Plane(
        _Axis.over(*chart.x_limits, exact=True), _Axis.over(0, 1.1 * max(chart.heights, default=0))
    )
    stems = sorted(zip(chart.names, chart.places, chart.heights, strict=True), key=lambda stem: -stem[2])

    def marks() -> Iterator[Markup]:
        named: list[tuple[float, float]] = []
        for name, x, y in stems:
            yield plane.line("curve", (x, 0), (x, y))
            yield plane.dot(x, y, f"{printable(name)}: {figure(y)}")
            spot = plane.x.share(x), plane.y.share(y)
            is_clear = all(abs(spot[0] - left) > 0.2 or abs(spot[1] - top) > 0.07 for left, top in named)
            if y and is_clear and len(named) < _MOST_NAMED_STEMS:
                named.append(spot)
                yield plane.text("name.middle", x, y, label(name), 0, -9)

    return plane.drawn(chart.x_label, chart.y_label, marks())


def _bars(chart: Bars) -> Content:
    most = max(chart.lengths, default=0) or 1
    bars = [bar(length / most) for length in chart.lengths[:_MOST_BARS]]
    return element("p.axis", chart.x_label), _rows(chart.names, bars, chart.captions)


def _columns(chart: Columns) -> Content:
    most = max(chart.heights, default=0) or 1
    bars = [bar(height / most, colour) for height, colour in zip(chart.heights, chart.colours, strict=True)]
    return element("p.axis", chart.y_label), _rows(chart.names, bars, chart.captions)


def _gauges(chart: Gauges) -> Content:
    most = max((*chart.aims, *chart.achieved), default=0) or 1
    pairs = list(zip(chart.aims, chart.achieved, strict=True))[:_MOST_BARS]
    bars = [(bar(aim / most, "grey"), bar(achieved / most, "blue.inner")) for aim, achieved in pairs]
    captions = [f"{figure(achieved)} of {figure(aim)}" for aim, achieved in pairs]
    keys = element("span.key.blue", chart.achieved_label), element("span.key.grey", chart.aim_label)
    return element("p.axis", keys), _rows(chart.names, bars, captions)


def _rows(names: Sequence[object], bars: Sequence[Content], captions: Sequence[str]) -> Content:
    cells = [
        (
            element("span", label(name), title=printable(name)),
            element("span.track", bars),
            element("span.number", caption),
        )
        for name, bars, caption in zip(names, bars, captions, strict=False)
    ]
    rest = len(names) - len(cells)
    return element("div.bars", cells), element("p.caption", f"… and {rest:,} more.") if rest else None


def _tick(value: float) -> str:
    for size, suffix in ((1e9, "B"), (1e6, "M"), (1e4, "k")):
        if size <= abs(value) < 1e12:
            return f"{value / (1e3 if suffix == 'k' else size):g}{suffix}"
    return f"{value:z,.6g}"


DRAW: dict[type, Callable[[Any], Content]] = {
    Curve: _curve,
    Bars: _bars,
    Gauges: _gauges,
    Columns: _columns,
    Stems: _stems,
}
