"""Running requests within the limits.

Requests run on threads, which share the database's maps and caches; kernels release the GIL. A thread cannot
be killed, so a request that is cancelled or out of time is refused at once, and its work ends at its next
`checkpoint`. Until then it still counts as in flight.
"""

import asyncio
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any, Generic, NamedTuple, TypeVar

from reachdb.base.errors import LimitError
from reachdb.base.options import options_of
from reachdb.base.progress import Advance
from reachdb.base.sizes import format_size
from reachdb.base.workers import checkpoint, default_threads, stopped_by
from reachdb.query.engine.request import Request
from reachdb.serve.refusals import Refusal

T = TypeVar("T")

_STOPPING = "The server is stopping."
_thread = threading.local()  # has the `steps` of the task that it runs


class Limits(NamedTuple):
    workers: int  # requests that run at once
    queue: int  # and that may wait
    timeout: float  # seconds for each, with its wait
    memory: int  # bytes for each
    max_body: int

    def applied(self, request: Any) -> Any:
        """The request, with no more than its share of the machine. The database refuses a malformed one."""
        if not isinstance(request, Mapping):
            return request
        most = {"memory": self.memory, "threads": default_threads()}
        asked = {
            name: limit if request.get(name) is None else options_of(Request)[name].convert(request[name])
            for name, limit in most.items()
        }
        if asked["memory"] > self.memory:
            raise LimitError(f"This server gives a request at most {format_size(self.memory)} of memory.")
        return {**request, **{name: min(asked[name], limit) for name, limit in most.items()}}


@dataclass(eq=False)
class _Step:
    label: str
    total: float | None
    done: float = 0

    def advance(self, steps: float) -> None:
        self.done += steps


@contextmanager
def listen(label: str, total: float | None) -> Iterator[Advance]:
    """A listener for `base.progress`, which credits each step to the request whose thread opened it."""
    step, steps = _Step(label, total), getattr(_thread, "steps", [])
    steps.append(step)
    try:
        yield step.advance
    finally:
        steps.remove(step)


class Task(Generic[T]):
    """One request in flight."""

    outcome: "asyncio.Future[T]"

    def __init__(self, timeout: float) -> None:
        self.stop, self.steps = threading.Event(), [_Step("Waiting for a free worker", None)]
        self._started, self._timeout = time.monotonic(), timeout

    @property
    def time_left(self) -> float:
        return self._started + self._timeout - time.monotonic()

    def progress(self) -> dict[str, Any]:
        step, seconds = self.steps[-1], time.monotonic() - self._started
        share = min(step.done / step.total, 1) if step.total else None
        return {"label": step.label, "share": share, "seconds": seconds}

    def cancel(self) -> None:
        self.stop.set()
        self.outcome.cancel()  # which also takes it out of the queue

    def overdue(self) -> Refusal:
        return Refusal(
            HTTPStatus.GATEWAY_TIMEOUT,
            f"This took longer than the server's time limit of {self._timeout:g} s. "
            "Raise --epsilon, ask for less, or start the server with a longer --timeout.",
        )


class Workers:
    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self._pool = ThreadPoolExecutor(limits.workers, "reachdb-request")
        self._in_flight: set[Task[Any]] = set()
        self._stopping = threading.Event()

    def check_room(self) -> None:
        if self._stopping.is_set():
            raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, _STOPPING)
        if (count := len(self._in_flight)) >= self.limits.workers + self.limits.queue:
            message = f"The server is busy, with its limit of {count} in flight. Try again soon."
            raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, message)

    def start(self, work: Callable[[], T]) -> Task[T]:
        self.check_room()
        task: Task[T] = Task(self.limits.timeout)
        self._in_flight.add(task)
        future = self._pool.submit(self._run, task, work)
        future.add_done_callback(lambda _: self._in_flight.discard(task))
        task.outcome = asyncio.wrap_future(future)
        return task

    def stop(self) -> None:
        """Cancel all work, and take no more."""
        self._stopping.set()

    def close(self) -> None:
        self.stop()
        self._pool.shutdown(cancel_futures=True)

    def _run(self, task: Task[T], work: Callable[[], T]) -> T:
        task.steps[0].label, _thread.steps = "Working", task.steps
        try:
            with stopped_by(self._stopping), stopped_by(task.stop):
                checkpoint()
                return work()
        except CancelledError:  # if it was the task's own `stop`, nobody is waiting for this
            raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, _STOPPING) from None
