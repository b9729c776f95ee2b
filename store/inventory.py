"""The index partitions on disk: what they are for, whether they are whole, and the cap on lazy ones."""

import json
import os
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from reachdb.base.arrays import fingerprint
from reachdb.base.errors import DamageError
from reachdb.store.arrayfile import ArrayFile, check_whole
from reachdb.store.changes.history import History, Stamp
from reachdb.store.changes.patches import PATCH, applies, stamp_of
from reachdb.store.files import map_file, replacing, stamp, writable
from reachdb.store.snapshot import Snapshot

INDEX = "index"
ABOUT = "about.json"
ENDING = "-part.arrow"
KEEP = ".keep"
DEFAULT_CAP = 10 * 10**9
_FAMILY = re.compile(r"[0-9a-f]{32}")
_PART = re.compile("[a-z0-9-]+" + re.escape(ENDING))
_ROOM_SHARE = 1 / 16  # of the room under the cap: what one process may fill before it counts again
_ROOM_SECONDS = 10


class StoredPart(NamedTuple):
    path: str
    size: int
    last_used: float
    kept: bool  # `index` built it, so the cap does not apply

    @property
    def is_patch(self) -> bool:
        return self.path.endswith(PATCH + ENDING)


class About(NamedTuple):
    purpose: str
    depends: set[str]


@dataclass
class _Allowance:
    """What this process may still build, and until when, without listing every partition again."""

    size: float = 0
    until: float = 0


def families(folder: Path) -> list[Path]:
    with suppress(FileNotFoundError, NotADirectoryError), os.scandir(folder / INDEX) as listing:
        names = [entry.name for entry in listing if entry.is_dir(follow_symlinks=False)]
        return [folder / INDEX / name for name in sorted(filter(_FAMILY.fullmatch, names))]
    return []


def stored_parts(family: Path) -> Iterator[StoredPart]:
    with suppress(FileNotFoundError), os.scandir(family) as listing:
        entries = {entry.name: entry for entry in listing if not entry.is_dir(follow_symlinks=False)}
        for name in sorted(filter(_PART.fullmatch, entries)):
            with suppress(FileNotFoundError):
                status = entries[name].stat(follow_symlinks=False)
                kept = name.replace(PATCH + ENDING, ENDING) + KEEP in entries
                yield StoredPart(entries[name].path, status.st_size, status.st_atime, kept)


def describe(family: Path, purpose: str, depends: Sequence[str]) -> None:
    """See that an index has its folder and its description. A database that has gone is not made again."""
    if about(family) is None:
        family.parent.mkdir(exist_ok=True)
        family.mkdir(exist_ok=True)
        checksum = fingerprint(family.name, purpose, list(depends))
        with replacing(family / ABOUT, durable=False) as draft:
            draft.write_text(json.dumps({"purpose": purpose, "depends": depends, "checksum": checksum}))


def about(family: Path) -> About | None:
    """What an index is for and what it depends on, or None if that is lost or damaged."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        content = json.loads((family / ABOUT).read_bytes())
        if content["checksum"] == fingerprint(family.name, content["purpose"], content["depends"]):
            return About(content["purpose"], set(content["depends"]))
    return None


def is_damaged(path: Path) -> bool:
    """Check every byte of a partition. That does not count as a use, and a missing one is not damaged."""
    try:
        with suppress(FileNotFoundError), _inspected(path) as file:
            check_whole(file)
    except DamageError:
        return True
    return False


def patch_of(path: Path) -> Path:
    return path.with_name(path.name.removesuffix(ENDING) + PATCH + ENDING)


def progress_of(path: Path, history: History) -> tuple[Stamp | None, bool]:
    """What a partition is current to, or None if it cannot be mended; and whether that takes its patch."""
    with suppress(FileNotFoundError, DamageError), _inspected(path) as base:
        with suppress(FileNotFoundError, DamageError), _inspected(patch_of(path)) as patch:
            if applies(patch, base, history):
                return stamp_of(patch, history), True
        if history.can_mend(own := stamp_of(base, history)):
            return own, False
    return None, False


@contextmanager
def _inspected(path: Path) -> Iterator[ArrayFile]:
    before = path.stat()
    yield ArrayFile(map_file(path), path, f"{path.parent.name}/{path.name.removesuffix(ENDING)}")
    if writable(path.parent):
        set_last_use(path, before.st_atime_ns, before.st_mtime_ns)


def set_last_use(path: Path | str, used_ns: int, modified_ns: int) -> None:
    """A partition's access time is its last use. Its modification time must stay: it tells of damage."""
    with suppress(OSError):
        os.utime(path, ns=(used_ns, modified_ns))


def remove_if_empty(family: Path) -> None:
    with suppress(OSError):
        if not any(stored_parts(family)):
            (family / ABOUT).unlink(missing_ok=True)
            family.rmdir()


def cap_of(snapshot: Snapshot) -> int:
    return snapshot.facts.get("cap", DEFAULT_CAP)


def enforce_cap(snapshot: Snapshot, built: Iterable[str]) -> None:
    """Get back under the cap, after a query has built the partitions with these identities."""
    allowance = snapshot.cache.get("allowance", _Allowance)
    stamps = [stamp(f"{snapshot.folder}/{INDEX}/{identity}{ENDING}") for identity in built]
    allowance.size -= sum(seen[1] for seen in stamps if seen)
    if allowance.size <= 0 or time.monotonic() > allowance.until:
        allowance.size = _ROOM_SHARE * evict(snapshot.folder, cap_of(snapshot))
        allowance.until = time.monotonic() + _ROOM_SECONDS


def evict(folder: Path, cap: int) -> int:
    """Remove lazily built partitions, least recently used first, down to `cap`. Returns the room left."""
    lazy = [part for family in families(folder) for part in stored_parts(family) if not part.kept]
    room, touched = cap - sum(part.size for part in lazy), set()
    for part in sorted(lazy, key=lambda part: part.last_used):
        if room >= 0:
            break
        if stamp(part.path + KEEP) is None:  # `index` may have claimed it since
            with suppress(OSError):
                Path(part.path).unlink()
        room += part.size
        touched.add(Path(part.path).parent)
    for family in touched:
        remove_if_empty(family)
    return room
