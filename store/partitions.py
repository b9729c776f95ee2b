"""One query's access to index partitions: build what is missing, map what is there.

A partition is a pure function of the network and its recipe, and is filed under a fingerprint of both.
So racing builders need no lock, a killed build resumes, and a partition that is damaged or evicted is
simply made again. For the same reason partitions are not synced to disk: their checksums catch a loss.

Small commits leave the fingerprints as they are. A partition that is behind them is mended when it is read.
"""

import errno
import os
import shutil
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from reachdb.base.arrays import Array, frozen
from reachdb.base.errors import DamageError, LimitError, ReachError, ReachWarning
from reachdb.base.sizes import format_size, keeping_memory
from reachdb.base.workers import run_tasks
from reachdb.store.arrayfile import ArrayFile, Reader, check_whole, write_arrays
from reachdb.store.changes.history import Stamp
from reachdb.store.changes.patches import PATCH, Patch, Stored, applies, is_empty, stamp_of, stamped
from reachdb.store.directory import Store
from reachdb.store.files import failure, remove, replacing, writable
from reachdb.store.inventory import ENDING, INDEX, KEEP, describe, stored_parts
from reachdb.store.mapped import MappedFiles
from reachdb.store.network import Network

T = TypeVar("T")

_WRITE_TRIES, _BUILD_TRIES = 20, 2


class Family(NamedTuple):
    """The partitions of one index, which share a folder."""

    key: str  # a fingerprint of everything that their contents depend on, apart from their names
    purpose: str  # for `info`
    depends: tuple[str, ...]  # fingerprints of stored data; it is stale once one is gone


@dataclass(frozen=True)
class Part:
    """A partition, and how to make it. It can be pickled, so that another process can build it.

    `mend` gives a stored one's new arrays, or a `Patch`, or None to have it built.
    """

    family: Family
    name: str  # lower-case letters, digits and hyphens
    size: int  # an estimate, in bytes
    build: Callable[[Network], Mapping[str, Array]]
    mend: Callable[[Network, Stored], Mapping[str, Array] | None] | None = None

    @cached_property
    def identity(self) -> str:
        return f"{self.family.key}/{self.name}"

    @cached_property
    def patch(self) -> "Part":
        return replace(self, name=self.name + PATCH)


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


def _in_memory(arrays: Mapping[str, Array]) -> Reader:
    return Reader({name: frozen(array) for name, array in arrays.items()})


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
        self.mended: set[str] = set()
        self.pilots: dict[str, Any] = {}  # what each index has made of its own, to read it only once
        self._store, self._folder = store, store.folder
        self._files = MappedFiles(store, keeping_memory(memory), use_disk=use_disk)
        self._held: dict[str, Stored] = {}  # partitions that could not, or may not, be stored
        self._held_bytes = 0
        self._consulted: list[Part] = []  # what was read to make the plan
        self._stamps: dict[str, Stamp] = {}  # what each family must be current to
        self._ahead: set[str] = set()  # partitions that a later snapshot may have mended
        self._keeping = False
        self._claimed: set[str] = set()
        self._storing = use_disk and not explain and writable(store.folder)
        self._obstacle = "it is read-only"  # to storing, if there is one

    @property
    def opened(self) -> set[str]:
        return {identity.removesuffix(PATCH) for identity in self._files.used}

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
                self._stop_storing(os.strerror(errno.ENOSPC))
            self._run(self._build, missing, label)

    def missing(self, parts: Iterable[Part]) -> list[Part]:
        distinct = {part.identity: part for part in parts}.values()
        return [part for part in distinct if part.identity not in self._held and not self.has(part)]

    def has(self, part: Part) -> bool:
        return self._files.has(part.identity, part.family.key)

    def is_at_hand(self, part: Part, size: float) -> bool:
        """Whether a stored one is in memory and has no update to follow, and `size` bytes can stay mapped."""
        return not self._stamp(part).change and self._files.is_at_hand(part.identity, size)

    def size(self, part: Part) -> int | None:
        """The bytes that a partition takes on disk, or None if it is not there."""
        seen = self._files.stamp(part.identity)
        return seen[1] if seen else None

    def claim(self, parts: Sequence[Part]) -> list[Part]:
        """For `index`: keep and mend those of `parts` that are stored, and return the rest, if they fit."""
        if not self._storing:
            raise ReachError(f"No index can be stored in {self._folder} ({self._obstacle}).")
        self._keeping = True
        self.check_disk(sum(part.size for part in self.missing(parts)))
        new = {part.identity: part for part in parts if part.identity not in self._claimed}
        self._claimed.update(new)
        if stored := [part for part in new.values() if self.size(part) is not None]:
            self._run(self._claim, stored, "Mending" * bool(self.network.history.change))
        return self.missing(parts)

    def mend(self, parts: Sequence[Part]) -> None:
        """Bring up to date those of `parts` that are stored and were not claimed."""
        if stored := [part for part in parts if part.identity not in self._claimed and self.size(part)]:
            self._run(self._mend, stored, "Mending")

    def stored(self, family: Family) -> list[str]:
        """The names of an index's partitions on disk."""
        found = stored_parts(self._folder / INDEX / family.key)
        return [Path(part.path).name.removesuffix(ENDING) for part in found if not part.is_patch]

    def remove(self, family: Family, names: Iterable[str]) -> None:
        for name, ending in product(names, (ENDING, PATCH + ENDING, ENDING + KEEP)):
            self._files.forget(f"{family.key}/{name}")
            remove(self._folder / INDEX / family.key / (name + ending))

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
        """`use` of the arrays of a partition that is never patched."""
        return self.read_all([part], lambda stored: use(stored[0].base))

    def read_all(self, parts: Sequence[Part], use: Callable[[list[Stored]], T]) -> T:
        """`use` of partitions and their patches. Each is built if missing or damaged, or else mended."""
        if self.explain:
            self._consulted += parts
        lost: list[Part] = []
        while True:
            stored: list[Stored] = []
            try:
                for part in parts:
                    stored.append(self._current(part))
                return use(stored)
            except DamageError as damage:
                part = next((each for each in parts if each.identity in str(damage)), part)
                self._discard(part, damage)
            except FileNotFoundError:  # not built yet, or just evicted, unless `use` raised it
                if len(stored) == len(parts):
                    raise
            stored.clear()  # Windows replaces no file that is mapped
            if lost.count(part) == _BUILD_TRIES:
                self._hold(part, part.build(self.network))
            else:
                self._build(part)
                lost.append(part)

    def release(self, part: Part) -> None:
        """Unmap a partition, so that it no longer counts as the process's memory."""
        for each in (part, part.patch):
            self._files.forget(each.identity)

    def rest(self, part: Part) -> None:
        """The same for one that may be read again soon. If it can stay mapped, no block is checked twice."""
        if not self._files.let_go(part.identity):
            self.release(part)

    def _run(self, task: Callable[[Part], None], parts: Sequence[Part], label: str) -> None:
        at_once = max(1, self.memory // (20 * max(1, *(part.size for part in parts))))
        run_tasks(task, parts, min(self.threads, at_once), label)

    def _claim(self, part: Part) -> None:
        path = Path(part_path(self._folder, part))
        with suppress(FileNotFoundError, FileExistsError):  # just evicted
            _label(path, part, kept=True)
        try:
            check_whole(self._files.open(part.identity))
            if self.size(part.patch):
                check_whole(self._files.open(part.patch.identity))
            self._current(part)
        except (DamageError, FileNotFoundError) as fault:
            self._discard(part, fault)
            remove(path)
        self.release(part)

    def _mend(self, part: Part) -> None:
        try:
            self._current(part)
        except (DamageError, FileNotFoundError) as fault:
            self._discard(part, fault)
            self.remove(part.family, [part.name])
        self.release(part)

    def _discard(self, part: Part, fault: Exception) -> None:
        if isinstance(fault, DamageError):
            if part.identity not in str(fault):
                raise fault
            warnings.warn(f"{fault} Rebuilding it.", ReachWarning, stacklevel=3)
        self.release(part)  # Windows replaces no file that is mapped

    def _stamp(self, part: Part) -> Stamp:
        if part.family.key not in self._stamps:
            self._stamps[part.family.key] = self.network.history.stamp(part.family.depends)
        return self._stamps[part.family.key]

    def _current(self, part: Part) -> Stored:
        if part.identity in self._held:
            return self._held[part.identity]
        stored, wanted = self._open(part), self._stamp(part)
        if stored.stamp == wanted or self.network.history.is_current(stored.stamp, wanted):
            return stored
        arrays = part.mend(self.network, stored) if part.mend else None
        self.mended.add(part.identity)
        if isinstance(arrays, Patch):
            mended = stored._replace(patch=_in_memory(arrays) if arrays else None, stamp=wanted)
            del stored  # Windows replaces no file that is mapped
            if not self._write(part, stamped(arrays, wanted, mended.seal), part.patch):
                self._hold(part, arrays, mended)
            return mended
        del stored
        arrays = arrays or part.build(self.network)
        if not self._write(part, stamped(arrays, wanted), part):
            self._hold(part, arrays)
        return Stored(_in_memory(arrays))

    def _open(self, part: Part) -> Stored:
        """One that cannot be mended counts as missing."""
        history, base, wanted = self.network.history, self._use(part), self._stamp(part)
        own = stamp_of(base, history)
        stored, newest = Stored(self.network.meter.reader(base), None, own, own.nodes, base.seal), own.change
        if own == wanted:
            return stored
        if not history.is_current(own, wanted) and self.size(part.patch):
            patch = self._use(part.patch)
            if applies(patch, base, history):
                reader = None if is_empty(patch) else self.network.meter.reader(patch)
                return stored._replace(patch=reader, stamp=stamp_of(patch, history))
            newest = max(newest, stamp_of(patch, history).change)
        if newest > history.change:
            self._ahead.add(part.identity)
        if not history.can_mend(own):
            raise FileNotFoundError(part.identity)
        return stored

    def _use(self, part: Part) -> ArrayFile:
        return self._files.use(part.identity, part.family.key, dates=self._storing)

    def _build(self, part: Part) -> None:
        arrays = part.build(self.network)
        if self._write(part, stamped(arrays, self._stamp(part)), part):
            self.built.add(part.identity)
        else:
            self._hold(part, arrays)

    def _write(self, part: Part, arrays: Mapping[str, Array], file: Part) -> bool:
        """Store a partition or its patch, if that is possible and would undo no later snapshot's work."""
        history = self.network.snapshot.facts.get("history")
        is_late = part.identity in self._ahead and self._store.snapshot().facts.get("history") != history
        if not self._storing or (is_late and not self._keeping):
            return False
        self.release(part)
        try:
            write_part(self._folder, file, arrays, kept=file is part and part.identity in self._claimed)
            if file is part and self.size(part.patch):
                remove(Path(part_path(self._folder, part.patch)))
        except OSError as error:
            if self._keeping:
                raise
            self._stop_storing(failure(error))
            return False
        return True

    def _stop_storing(self, cause: str) -> None:
        if self._storing:
            self._storing, self._obstacle = False, cause
            message = f"The index cannot be stored ({cause}); sampling in memory."
            warnings.warn(message, ReachWarning, stacklevel=2)

    def _hold(self, part: Part, arrays: Mapping[str, Array], patched: Stored | None = None) -> None:
        self._held_bytes += sum(array.nbytes for array in arrays.values())
        if self._held_bytes > self.memory:
            raise self._too_large(self._held_bytes)
        self._held[part.identity] = patched or Stored(_in_memory(arrays))

    def _too_large(self, size: float, disk: str = "") -> LimitError:
        return LimitError(
            f"This needs about {format_size(size)} of samples, and there is {format_size(self.memory)} of "
            f"memory for them{disk}. Raise --epsilon or --memory, or ask for less."
        )

    def _action(self, part: Part) -> str:
        with suppress(FileNotFoundError, DamageError):
            return (
                "read"
                if self.network.history.is_current(self._open(part).stamp, self._stamp(part))
                else "mend"
            )
        return "build"

    def _describe(self, part: Part) -> dict[str, Any]:
        size = self.size(part)
        return {
            "index": part.family.purpose,
            "partition": part.name,
            "action": self._action(part),
            "bytes": size or int(part.size),
        }
