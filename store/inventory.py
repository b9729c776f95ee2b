"""The index partitions on disk, and the cap on those that queries built."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from reachdb.store.partitions import ABOUT, ENDING, INDEX, Part, part_path
from reachdb.store.snapshot import Snapshot

DEFAULT_CAP = 10 * 10**9
KEEP = ".keep"
_FAMILY = re.compile(r"[0-9a-f]{32}")
_PART = re.compile("[a-z0-9-]+" + re.escape(ENDING))


class StoredPart(NamedTuple):
    path: str
    size: int
    last_used: float
    kept: bool  # `index` built it, so the cap does not apply


def families(folder: Path) -> list[Path]:
    found = (folder / INDEX).glob("*")
    return sorted(path for path in found if _FAMILY.fullmatch(path.name) and not path.is_symlink())


def stored_parts(family: Path) -> Iterator[StoredPart]:
    with suppress(FileNotFoundError, NotADirectoryError), os.scandir(family) as listing:
        entries = {entry.name: entry for entry in listing}
        for name in sorted(filter(_PART.fullmatch, entries)):
            with suppress(FileNotFoundError):
                status = entries[name].stat(follow_symlinks=False)
                yield StoredPart(entries[name].path, status.st_size, status.st_atime, name + KEEP in entries)


def about(family: Path) -> tuple[str, set[str]] | None:
    """What an index is for and what it depends on, or None if that cannot be read."""
    try:
        content = json.loads((family / ABOUT).read_bytes())
        return str(content["purpose"]), set(content["depends"])
    except (OSError, ValueError, LookupError, TypeError):
        return None


def keep(folder: Path, part: Part) -> int:
    """Exempt a partition from the cap. Returns its size."""
    with suppress(FileNotFoundError):  # a vacuum found it stale
        Path(part_path(folder, part) + KEEP).touch()
        return Path(part_path(folder, part)).stat().st_size
    return 0


def enforce_cap(snapshot: Snapshot) -> int:
    """Remove lazily built partitions, least recently used first, down to the cap. Returns how many."""
    lazy = [part for family in families(snapshot.folder) for part in stored_parts(family) if not part.kept]
    excess = sum(part.size for part in lazy) - snapshot.facts.get("cap", DEFAULT_CAP)
    removed = 0
    for part in sorted(lazy, key=lambda part: part.last_used):
        if excess <= 0:
            break
        with suppress(OSError):
            Path(part.path).unlink()
            removed += 1
        excess -= part.size
    return removed
