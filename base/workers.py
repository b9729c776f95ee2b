"""A plain thread pool for kernels that release the GIL.

Numba's own `parallel=True` layer aborts under concurrent callers, so it is never used.
"""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import nullcontext
from typing import TypeVar

from reachdb.base.progress import progress

T = TypeVar("T")
R = TypeVar("R")

_worker = threading.local()


def default_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def checkpoint() -> None:
    """Stop this task if its `run_tasks` was interrupted. Long tasks call it between kernels."""
    cancelled = getattr(_worker, "cancelled", None)
    if cancelled is not None and cancelled.is_set():
        raise CancelledError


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
        with ThreadPoolExecutor(threads, "reachdb", setattr, (_worker, "cancelled", cancelled)) as pool:
            try:
                return list(pool.map(step, inputs))
            finally:
                cancelled.set()
