"""A bounded, thread-safe cache of things that can always be made again."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


def footprint(value: object) -> int:
    """The bytes in an array, a table or a mapped file, or in a tuple of them.

    A view of a mapped file counts for nothing, since dropping it would free nothing.
    """
    if isinstance(value, tuple):
        return sum(map(footprint, value))
    owner: Any = value
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.base if isinstance(owner, np.ndarray) else owner.obj
    return int(getattr(value, "nbytes", 0)) if getattr(owner, "is_mutable", True) else 0


class Cache:
    """Keeps at most `count` values and about `limit` bytes; the least recently used go first."""

    def __init__(self, limit: int, count: int) -> None:
        self._limit, self._count, self._bytes = limit, count, 0
        self._values: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._making: dict[Hashable, threading.Lock] = {}
        self._lock = threading.RLock()

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        """The value under `key`. Threads that miss together wait for one call of `make`."""
        with self._lock:
            if key in self._values:
                self._values.move_to_end(key)
                return self._values[key][0]
            turn = self._making.setdefault(key, threading.Lock())
        with turn:
            try:
                if kept := self._values.get(key):
                    return kept[0]
                return self.put(key, make())
            finally:
                self._making.pop(key, None)

    def peek(self, key: Hashable) -> Any:
        """The value under `key`, or None."""
        with self._lock:
            if key not in self._values:
                return None
            self._values.move_to_end(key)
            return self._values[key][0]

    def put(self, key: Hashable, value: T) -> T:
        with self._lock:
            self.forget(key)
            self._values[key] = value, footprint(value)
            self._bytes += self._values[key][1]
            self.trim(self._limit, spare=1)
        return value

    def adopt(self, other: "Cache", wanted: Callable[[Hashable], bool]) -> None:
        """Start with those of another cache's values whose keys are wanted."""
        with other._lock:
            self._values.update((key, kept) for key, kept in other._values.items() if wanted(key))
        self._bytes = sum(size for _, size in self._values.values())

    def forget(self, key: Hashable) -> None:
        with self._lock:
            self._bytes -= self._values.pop(key, (None, 0))[1]

    def trim(self, limit: int, spare: int = 0) -> None:
        """Drop values until `limit` bytes are left, or only the `spare` newest."""
        with self._lock:
            while len(self._values) > spare and (self._bytes > limit or len(self._values) > self._count):
                self.forget(next(iter(self._values)))
