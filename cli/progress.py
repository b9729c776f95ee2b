"""Progress bars on standard error: one line for each label, however many threads report under it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn

from reachdb.base.progress import Advance, listening
from reachdb.present.text import printable


@dataclass
class _Line:
    task: TaskID
    total: float | None = 0
    open: int = 0


class _Bars(Progress):
    """Redraws on its timer alone, so that a thousand short tasks cost nothing and do not flicker."""

    def __init__(self) -> None:
        columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
        console = Console(stderr=True)
        super().__init__(
            *columns, TimeElapsedColumn(), console=console, transient=True, redirect_stdout=False
        )
        self._lines: dict[str, _Line] = {}
        self._turn = threading.Lock()

    def refresh(self, *_: Any) -> None:
        pass

    @contextmanager
    def listen(self, label: str, total: float | None) -> Iterator[Advance]:
        with self._turn:
            if label not in self._lines:
                self._lines[label] = _Line(self.add_task(printable(label), total=None))
            line = self._lines[label]
            if not line.open and total is not None:
                line.total = 0
                self.reset(line.task)
            line.open += 1
            line.total = None if total is None or line.total is None else line.total + total
            self.update(line.task, total=line.total, visible=True)
        try:
            yield lambda steps: self.advance(line.task, steps)
        finally:
            with self._turn:
                line.open -= 1
                self.update(line.task, visible=line.open > 0)


@contextmanager
def progress_bars() -> Iterator[Progress]:
    with _Bars() as bars, listening(bars.listen):
        yield bars
