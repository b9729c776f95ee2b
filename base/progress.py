"""Reports of long work, for whoever listens. The library itself prints nothing."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

Advance = Callable[[float], None]
Listener = Callable[[str, float | None], AbstractContextManager[Advance]]

_listeners: list[Listener] = []


def progress(label: str, total: float | None = None) -> AbstractContextManager[Advance]:
    """Open a task of `total` steps (None if unknown). The context gives a function that advances it."""
    return _listeners[-1](label, total) if _listeners else nullcontext(lambda steps: None)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send every thread's tasks to `listener` meanwhile."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)
