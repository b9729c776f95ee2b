"""Charts as a picture, and as a picture's file. Matplotlib is an extra, and is imported only to draw."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from reachdb.base.errors import ReachError
from reachdb.present import file
from reachdb.present.charts import Chart

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def destination(path: file.FilePath) -> Path:
    """The file to draw in, once it is known that it can be."""
    _need_matplotlib()
    return file.destination(path, (".png", ".svg", ".pdf"))


def plot(charts: Sequence[Chart], path: file.FilePath | None) -> "Figure":
    """The charts side by side, also saved if there is a `path`."""
    _need_matplotlib()
    target = None if path is None else destination(path)
    from reachdb.present.drawing import drawn

    with drawn(charts) as picture:
        if target is not None:
            with file.writing(target) as draft:
                picture.savefig(draft, format=target.suffix[1:].lower())
    return picture


def _need_matplotlib() -> None:
    if find_spec("matplotlib") is None:
        raise ReachError("Pictures need matplotlib. Run: pip install matplotlib")
