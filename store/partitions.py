"""One query's access to index partitions: build what is missing, map what is there.

A partition is a pure function of the network and its recipe, and is filed under a fingerprint of both.
So racing builders need no lock, a killed build resumes, and a partition that is damaged or evicted is
simply made again. For the same reason partitions are not synced to disk: their checksums catch a loss.
"""

import errno
import os
import shutil
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from reachdb.base.arrays import Array, frozen
from reachdb.base.errors import DamageError, LimitError, ReachError, ReachWarning
from reachdb.base.sizes import format_size, keeping_memory
from reachdb.base.workers import run_tasks
from reachdb.store.arrayfile import ArrayFile, Reader, write_arrays
from reachdb.store.directory import Store
from reachdb.store.files import map_file, replacing, stamp, writable
from reachdb.store.inventory import ENDING, INDEX, KEEP, describe, is_damaged, set_last_use
from reachdb.store.network import Network

T = TypeVar("T")

_WRITE_TRIES = 20


class Family(NamedTuple):
    """The partitions of one index, which share a folder."""

    key: str  # a fingerprint of everything that their contents depend on, apart from their names
    purpose: str  # for `info`
    depends: tuple[str, ...]  # fingerprints of stored data; it is stale once one is gone


class Part(NamedTuple):
    """A partition, and how to make it. `build` can be pickled, so that another process can run it."""

    family: Family
    name: str  # lower-case letters, digits and hyphens
    size: int  # an estimate, in bytes
    build: Callable[[Network], Mapping[str, Array]]

    @property
    def identity(self) -> str:
        return f"{self.family.key}/{self.name}"


class Planned(Exception):
    """Ends a request that is only being explained, at the point where it would start to work."""

    def __init__(self, partitions: list[dict[str, Any]]) -> None:
        self.partitions = partitions


def part_path(folder: Path, part: Part) -> str:
    return f"{folder}/{INDEX}/{part.identity}{ENDING}"


def write_part(folder: Path, part: Part, arrays: Mapping[str, Array], *, kept: bool) -> None:
    """Store a partition. If it is `kept`, the cap does not apply to it from the moment that it appears."""
    path = Path(part_path(folder, part))
    for tries_left in reversed(range(_WRITE_TRIES)):
        try:
            _label(path, part, kept)
            with replacing(path, durable=False) as draft:
                write_arrays(draft, arrays, part.identity)
            _label(path, part, kept)  # a vacuum clears the labels of what is not there yet
            return
        except (FileNotFoundError, FileExistsError):  # it also takes drafts and empty folders
            if not tries_left:
                raise


def _label(path: Path, part: Part, kept: bool) -> None:
    describe(path.parent, part.family.purpose, part.family.depends)
    if kept:
        path.with_name(path.name + KEEP).touch()


class Partitions:
    """`use_disk=False` neither reads nor stores; `explain=True` stops at the first `require`."""

    def __init__(
        self,
        store: Store,
        network: Network,
        threads: int,
        memory: int,
        *,
        use_disk: bool = True,
        explain: bool = False,
    ) -> None:
        self.network, self.threads, self.memory = network, threads, memory
        self.use_disk, self.explain = use_disk, explain
        self.built: set[str] = set()
        self.opened: set[str] = set()
        self._store, self._folder = store, store.folder
        self._held: dict[str, Reader] = {}  # partitions that could not, or may not, be stored
        self._held_bytes = 0
        self._consulted: list[Part] = []  # what was read to make the plan
        self._keeping = False
        self._claimed: set[str] = set()
        self._storing = use_disk and not explain and writable(store.folder)

    @property
    def may_store(self) -> bool:
        """Whether a partition that is built would be there for later requests."""
        return self._storing or (self.explain and self.use_disk and writable(self._folder))

    def require(self, parts: Sequence[Part], label: str = "Indexing", *, on_disk: bool = False) -> None:
        """Build those of `parts` that are missing, in parallel. With `on_disk`, store and keep them all."""
        if self.explain:
            planned = {part.identity: part for part in (*self._consulted, *parts)}
            raise Planned([self._describe(part) for part in planned.values()])
        missing = self.claim(parts) if on_disk else self.missing(parts)
        if missing:
            if not on_disk and not self.check_room(sum(part.size for part in missing)):
                self._stop_storing(errno.ENOSPC)
            at_once = max(1, self.memory // (20 * max(1, *(part.size for part in missing))))
            run_tasks(self._build, missing, min(self.threads, at_once), label)

    def missing(self, parts: Iterable[Part]) -> list[Part]:
        distinct = {part.identity: part for part in parts}.values()
        return [part for part in distinct if part.identity not in self._held and self.size(part) is None]

    def size(self, part: Part) -> int | None:
        """The bytes that a partition takes on disk, or None if it is not there."""
        seen = stamp(part_path(self._folder, part)) if self.use_disk else None
        return seen[1] if seen else None

    def claim(self, parts: Sequence[Part]) -> list[Part]:
        """For `index`: keep those of `parts` that are stored and whole, and return the rest, if they fit."""
        if not self._storing:
            raise ReachError(f"No index can be stored in {self._folder}: it is read-only or full.")
        self._keeping = True
        self.check_disk(sum(part.size for part in self.missing(parts)))
        for part in parts:
            path = Path(part_path(self._folder, part))
            if part.identity not in self._claimed and self.size(part) is not None:
                with suppress(FileNotFoundError, FileExistsError):  # just evicted
                    _label(path, part, kept=True)
                if is_damaged(path):
                    warnings.warn(f"{path} is damaged. Rebuilding it.", ReachWarning, stacklevel=2)
                    self.release(part)
                    path.unlink(missing_ok=True)
            self._claimed.add(part.identity)
        return self.missing(parts)

    def check_disk(self, size: float, *, partly_stored: bool = False) -> None:
        """Refuse an index of `size` bytes that would not fit."""
        disk = shutil.disk_usage(self._folder)
        if size > (free := disk.free) + (disk.used if partly_stored else 0):
            raise LimitError(
                f"This index needs about {format_size(size)}, and the disk has {format_size(free)} free."
            )

    def check_room(self, size: float) -> bool:
        """Refuse a build of `size` bytes that has nowhere to go. Returns whether it fits on the disk."""
        free = shutil.disk_usage(self._folder).free if self._storing else 0
        if size > max(free, self.memory // 2):
            raise self._too_large(size, f" and {format_size(free)} of free disk" * self._storing)
        return size <= free

    def read(self, part: Part, use: Callable[[Reader], T]) -> T:
        """`use` of the partition's arrays. It is built first if it is missing, and again if damaged."""
        if self.explain:
            self._consulted.append(part)
        for _ in range(2):
            try:
                return use(self._open(part))
            except DamageError as damage:
                if part.identity not in str(damage):
                    raise
                warnings.warn(f"{damage} Rebuilding it.", ReachWarning, stacklevel=2)
                self.release(part)  # Windows replaces no file that is mapped
            except FileNotFoundError:
                pass  # not built yet, or just evicted
            self._build(part)
        self._hold(part, part.build(self.network))
        return use(self._held[part.identity])

    def release(self, part: Part) -> None:
        """Unmap a partition, so that it no longer counts as the process's memory."""
        self._store.maps.forget(part_path(self._folder, part))

    def _open(self, part: Part) -> Reader:
        if part.identity in self._held:
            return self._held[part.identity]
        path = part_path(self._folder, part)
        seen = stamp(path) if self.use_disk else None
        if seen is None:
            raise FileNotFoundError(path)
        maps = self._store.maps
        file, known = maps.get(path, lambda: (ArrayFile(map_file(path), path, part.identity), seen))
        if known != seen:
            maps.forget(path)
            return self._open(part)
        maps.trim(keeping_memory(self.memory), spare=1)
        if part.identity not in self.opened:
            self.opened.add(part.identity)
            if self._storing:
                set_last_use(path, time.time_ns(), seen[2])
        return self.network.meter.reader(file)

    def _build(self, part: Part) -> None:
        arrays = part.build(self.network)
        if self._storing:
            try:
                write_part(self._folder, part, arrays, kept=self._keeping)
            except OSError as error:
                if self._keeping:
                    raise
                self._stop_storing(error.errno or errno.EIO)
            else:
                self._store.maps.forget(part_path(self._folder, part))
                self.built.add(part.identity)
                return
        self._hold(part, arrays)

    def _stop_storing(self, code: int) -> None:
        if self._storing:
            self._storing = False
            message = f"The index cannot be stored ({os.strerror(code)}); sampling in memory."
            warnings.warn(message, ReachWarning, stacklevel=2)

    def _hold(self, part: Part, arrays: Mapping[str, Array]) -> None:
        self._held_bytes += sum(array.nbytes for array in arrays.values())
        if self._held_bytes > self.memory:
            raise self._too_large(self._held_bytes)
        self._held[part.identity] = Reader({name: frozen(array) for name, array in arrays.items()})

    def _too_large(self, size: float, disk: str = "") -> LimitError:
        return LimitError(
            f"This needs about {format_size(size)} of samples, and there is {format_size(self.memory)} of "
            f"memory for them{disk}. Raise --epsilon or --memory, or ask for less."
        )

    def _describe(self, part: Part) -> dict[str, Any]:
        size = self.size(part)
        return {
            "index": part.family.purpose,
            "partition": part.name,
            "action": "read" if size else "build",
            "bytes": size or int(part.size),
        }
