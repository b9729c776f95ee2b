"""One query's view of the partitions' files, whose maps it shares with the connection's other queries."""

import os
import time
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

import pyarrow as pa

from reachdb.store.arrayfile import ArrayFile
from reachdb.store.directory import Store
from reachdb.store.files import Stamp, map_file, stamp
from reachdb.store.inventory import ENDING, INDEX, KEEP, set_last_use
from reachdb.store.paging import is_in_memory, let_go

_MANY = 32  # files of one index: past this, to list its folder is quicker than to ask for each


class _Map(NamedTuple):
    file: ArrayFile
    stamp: Stamp
    is_kept: bool  # so the cap takes no notice of its last use


class MappedFiles:
    """Files are named by their partitions' identities. `room` is the bytes that may stay mapped."""

    def __init__(self, store: Store, room: int, *, use_disk: bool) -> None:
        self.used: set[str] = set()
        self._maps, self._room, self._use_disk = store.maps, room, use_disk
        self._folder = f"{store.folder}/{INDEX}/"
        self._seen: set[str] = set()  # the names of files, from `INDEX` on
        self._asked = Counter[str]()  # for each index
        self._dated: set[str] = set()  # indexes that have a file whose last use is this query
        self._maps.trim(room, spare=1)

    def path(self, identity: str) -> str:
        return self._folder + identity + ENDING

    def stamp(self, identity: str) -> Stamp | None:
        return stamp(self.path(identity)) if self._use_disk else None

    def has(self, identity: str, index: str) -> bool:
        """For planning. A file that was seen may have gone since, which opening it will show."""
        if (name := identity + ENDING) not in self._seen and self.stamp(identity):
            self._seen.add(name)
            self._asked[index] += 1
            if self._asked[index] == _MANY:
                with suppress(OSError):
                    self._seen.update([f"{index}/{each}" for each in os.listdir(self._folder + index)])  # noqa: PTH208
        return name in self._seen

    def is_at_hand(self, identity: str, size: float) -> bool:
        """Whether a file is in memory, and so many bytes of its like could stay mapped."""
        if size > self._room:
            return False
        if (known := self._maps.peek(identity)) and known.file.checks_sectors:
            return True
        with suppress(OSError, pa.ArrowException):
            buffer = map_file(self.path(identity))
            return is_in_memory(buffer.address, buffer.size)
        return False

    def open(self, identity: str) -> ArrayFile:
        """It does not count as a use."""
        return self._map(identity).file

    def use(self, identity: str, index: str, *, dates: bool) -> ArrayFile:
        """If it `dates` the use, that shows in the access time of the file, or of another of its `index`."""
        file, seen, is_kept = self._map(identity)
        if dates and identity not in self.used and not (is_kept and index in self._dated):
            set_last_use(file.path, time.time_ns(), seen[2])
            self._dated.add(index)
        self.used.add(identity)
        return file

    def forget(self, identity: str) -> None:
        self._maps.forget(identity)
        self._seen.discard(identity + ENDING)

    def let_go(self, identity: str) -> bool:
        """Take a file's pages out of the process's memory. False if only unmapping it would."""
        known = self._maps.peek(identity)
        return not known or let_go(known.file.address, known.file.nbytes)

    def _map(self, identity: str) -> _Map:
        if not (seen := self.stamp(identity)):
            raise FileNotFoundError(self.path(identity))
        if not (known := self._maps.peek(identity)):
            path = self.path(identity)
            known = self._maps.get(
                identity,
                lambda: _Map(ArrayFile(map_file(path), path, identity), seen, bool(stamp(path + KEEP))),
            )
            self._maps.trim(self._room, spare=1)
        if known.stamp != seen:
            self._maps.forget(identity)
            return self._map(identity)
        return known
