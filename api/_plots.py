"""An answer as a picture. Matplotlib is an extra, and is imported only to draw."""

from collections.abc import Callable, Mapping, Sequence
from importlib.util import find_spec
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING, Any

from reachdb import _export
from reachdb._summary import figure, measure, printable
from reachdb.base.errors import InputError, ReachError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from reachdb._answer import Answer

_BLUE, _GREY, _ORANGE = "#2b6cb0", "#b8c0cc", "#d9730d"
_MOST_BARS = 20
_STYLE = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "legend.frameon": False,
}


def destination(path: _export.FilePath) -> Path:
    """The file to draw in, once it is known that it can be."""
    _need_matplotlib()
    return _export.destination(path, (".png", ".svg", ".pdf"))


def plot(answer: "Answer", path: _export.FilePath | None) -> "Figure":
    if answer.query not in PANELS or hasattr(answer, "plan"):
        raise InputError(f"This answer has no picture. Those of these queries do: {', '.join(PANELS)}.")
    _need_matplotlib()
    target = None if path is None else destination(path)
    from matplotlib import rc_context

    from reachdb._figure import Picture

    panels = PANELS[answer.query]
    with rc_context(_STYLE):
        picture = Picture(figsize=(1.2 + 4.8 * len(panels), 3.8), dpi=120, layout="constrained")
        for axes, draw in zip(picture.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
            draw(axes, answer)
        if target is not None:
            with _export.writing(target) as draft:
                picture.savefig(draft, format=target.suffix[1:].lower())
    return picture


def _need_matplotlib() -> None:
    if find_spec("matplotlib") is None:
        raise ReachError(
            "Pictures need matplotlib: install reachdb's extra `plot`, or `pip install matplotlib`."
        )


def _growth(axes: "Axes", answer: "Answer") -> None:
    """The value against the number of choices."""
    table = answer.to_arrow()
    rows = [row for row in table.to_pylist() if "gain" in row and row.get("tag") is None]
    totals = [0.0, *accumulate(row["gain"] for row in rows)]
    axes.plot(range(len(totals)), totals, color=_BLUE, marker="o" if len(rows) <= 30 else None, markersize=4)
    margins = [[max(answer.value - answer.low, 0)], [max(answer.high - answer.value, 0)]]
    axes.errorbar([len(rows)], [answer.value], margins, color=_BLUE, capsize=4)
    chosen = "nodes and edges blocked" if answer.query == "block" else "seeds"
    what = measure(answer._fields)
    axes.set(title=f"{what.capitalize()}: {figure(answer.value)}", xlabel=chosen, ylabel=what)
    axes.set_ylim(bottom=min(totals))
    axes.locator_params(axis="x", integer=True)
    axes.grid(axis="y", alpha=0.3)


def _tag_shares(axes: "Axes", answer: "Answer") -> None:
    rows = answer.contributions
    total = sum(row["gain"] for row in rows) or 1
    labels = [f"{figure(row['gain'])} ({row['gain'] / total:.0%})" for row in rows[:_MOST_BARS]]
    bars = _bars(axes, rows, "tag", "gain", color=_BLUE)
    axes.bar_label(bars, labels, padding=3)
    axes.set(title=_title("Each tag's share", rows), xlabel="reach lost without the tag")
    axes.margins(x=0.3)


def _budgets(axes: "Axes", answer: "Answer") -> None:
    rows = answer.ads
    _bars(axes, rows, "item", "budget", color=_GREY, label="budget")
    _bars(axes, rows, "item", "revenue", color=_BLUE, height=0.4, label="revenue")
    axes.set(title=_title(f"Revenue against budget: regret {figure(answer.value)}", rows))
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=2)


def _diversity(axes: "Axes", answer: "Answer") -> None:
    scores = [answer.before, answer.after]
    bars = axes.bar(["before", "after"], scores, color=[_GREY, _BLUE], width=0.6)
    axes.bar_label(bars, [f"{score:.4g}" for score in scores], padding=3)
    axes.set(title="Diversity of exposure", ylabel="mean score a user")
    axes.margins(y=0.12)


def _stories(axes: "Axes", answer: "Answer") -> None:
    leanings, reach = ([story[name] for story in answer.stories] for name in ("leaning", "reach"))
    axes.vlines(leanings, 0, reach, color=_BLUE)
    axes.plot(leanings, reach, "o", color=_BLUE)
    for story in sorted(answer.stories, key=lambda story: -story["reach"])[:8]:
        if story["reach"]:
            place = story["leaning"], story["reach"]
            axes.annotate(_label(story["item"]), place, (0, 6), textcoords="offset points", ha="center")
    axes.set(title="Each story's reach", xlabel="leaning", ylabel="users reached", xlim=(-1.1, 1.1))
    axes.set_ylim(0, 1.15 * max(reach, default=0) or 1)


def _opinions(axes: "Axes", answer: "Answer") -> None:
    signs = ["positive", "neutral", "negative"]
    reached = [getattr(answer, sign) for sign in signs]
    bars = axes.bar(signs, reached, color=[_BLUE, _GREY, _ORANGE], width=0.6)
    axes.bar_label(bars, list(map(figure, reached)), padding=3)
    axes.set(title=f"Opinion of {_label(answer.request['item'])}: net {figure(answer.value)}")
    axes.set(ylabel="targets reached")
    axes.margins(y=0.12)


def _bars(axes: "Axes", rows: Sequence[Mapping[str, Any]], name: str, length: str, **style: Any) -> Any:
    """One horizontal bar a row, from the top down."""
    rows = rows[:_MOST_BARS]
    axes.set_yticks(range(len(rows)), [_label(row[name]) for row in rows])
    axes.yaxis.set_inverted(True)
    return axes.barh(range(len(rows)), [row[length] for row in rows], **style)


def _title(title: str, rows: Sequence[Any]) -> str:
    return title if len(rows) <= _MOST_BARS else f"{title} (first {_MOST_BARS} of {len(rows):,})"


def _label(name: object) -> str:
    text = printable(name)
    return text if len(text) <= 24 else text[:21] + "..."


PANELS: dict[str, tuple[Callable[["Axes", "Answer"], None], ...]] = {
    "seeds": (_growth,),
    "tags": (_tag_shares,),
    "campaign": (_growth, _tag_shares),
    "diversify": (_diversity, _stories),
    "allocate": (_budgets,),
    "revenue": (_growth,),
    "rounds": (_growth,),
    "block": (_growth,),
    "opinion": (_opinions,),
}
