"""A plain thread pool for kernels that release the GIL.

Numba's own `parallel=True` layer aborts under concurrent callers, so it is never used.
"""

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from typing import TypeVar

from reachdb.base.container import cpu_limit
from reachdb.base.progress import progress

T = TypeVar("T")
R = TypeVar("R")


class _Thread(threading.local):
    stops: tuple[threading.Event, ...] = ()  # any of these, once set, ends the thread's work


_thread = _Thread()


def default_threads() -> int:
    """One for each processor that the machine, or the container, lets us use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, cpu_limit()))


def checkpoint() -> None:
    """Stop this work if it was interrupted or cancelled. Long work calls it between kernels."""
    for stop in _thread.stops:
        if stop.is_set():
            raise CancelledError


@contextmanager
def stopped_by(stop: threading.Event) -> Iterator[None]:
    """Meanwhile, `stop` cancels the work of this thread, and of those that its `run_tasks` start."""
    before, _thread.stops = _thread.stops, (*_thread.stops, stop)
    try:
        yield
    finally:
        _thread.stops = before


def run_tasks(task: Callable[[T], R], inputs: Sequence[T], threads: int, label: str = "") -> list[R]:
    """`task` of each input, in order. With a `label`, the work is reported as progress."""
    cancelled = threading.Event()
    with progress(label, len(inputs)) if label else nullcontext(lambda steps: None) as advance:

        def step(value: T) -> R:
            checkpoint()
            result = task(value)
            advance(1)
            return result

        if threads == 1 or len(inputs) <= 1:
            return [step(value) for value in inputs]
        stops = (*_thread.stops, cancelled)
        with ThreadPoolExecutor(threads, "reachdb", setattr, (_thread, "stops", stops)) as pool:
            try:
                return list(pool.map(step, inputs))
            finally:
                cancelled.set()
