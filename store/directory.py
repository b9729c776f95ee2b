"""The database's directory: taking snapshots of it, and committing to it.

A commit writes new files, makes them durable, then swaps the manifest. Readers take no lock. Writers take
turns (`lock.py`).
"""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa

from reachdb.base.arrays import Array
from reachdb.base.cache import Cache
from reachdb.base.errors import DamageError, FormatError, InputError, ReachError
from reachdb.store.arrayfile import write_arrays
from reachdb.store.changes.heads import HEADS
from reachdb.store.changes.layers import BY_NODE, group_rows, layer_name, overlay, real_rows
from reachdb.store.files import TEMPORARY, damaged, digest, publish, remove, sync_folder, temporary
from reachdb.store.lock import LOCK, LOCK_FILES, locked
from reachdb.store.manifest import DATA, DATA_FILE, MANIFEST, Manifest, parse_manifest, write_manifest
from reachdb.store.snapshot import Snapshot

_MAPPED_BYTES, _MAPPED_FILES = 8 * 10**9, 2048
_SMALL_LAYER = 1024  # rows


class Commit:
    """A change in the making. Whatever it does not put or drop stays as it is in `base`."""

    def __init__(self, folder: Path, base: Snapshot) -> None:
        self.base = base
        self.facts: dict[str, Any] = dict(base.facts)
        self.files = dict(base.manifest.files)
        self.scratch = temporary(folder)  # for drafts and spills; removed afterwards
        self.scratch.mkdir()
        self._folder, self._data = folder, folder / DATA

    def reached(self) -> Snapshot:
        """The state so far, as it would be committed."""
        return Snapshot(self._folder, Manifest(0, dict(self.files), dict(self.facts)), self.base)

    def put_table(self, name: str, table: pa.Table | Path) -> Path:
        """Store a table, or a Parquet file that was written under `scratch`. Returns where it now is.

        It replaces the table whole, with any layers.
        """
        self.drop_layers(name)
        if not isinstance(table, Path):
            from pyarrow import parquet

            draft = temporary(self.scratch)
            parquet.write_table(table, draft, compression="zstd", row_group_size=group_rows(name))
            table = draft
        return self._put(name, table, f"{digest(table)}.parquet")

    def put_changes(self, name: str, rows: pa.Table) -> None:
        """Lay rows over a table. Layers of like size are merged: they stay few, and a row seldom moves."""
        lower = [layer for layer in self.base.layers(name) if layer in self.files]
        while lower and self.base.stored_rows(lower[-1]) <= max(_SMALL_LAYER, 2 * len(rows)):
            self.drop(lower[-1])
            rows = overlay(name, self.base.layer(lower.pop()), rows)
        if name in BY_NODE:  # or a node that took a removed one's number would be there twice
            rows = real_rows(name, rows, self.facts["nodes"])
        self.put_table(layer_name(name, len(lower) + 1), rows)

    def drop_layers(self, name: str) -> None:
        for layer in [each for each in self.files if each.startswith(layer_name(name, ""))]:
            self.drop(layer)

    def put_arrays(self, name: str, arrays: Mapping[str, Array]) -> None:
        """A new `graph` takes with it the heads of the old one."""
        if name == "graph":
            self.drop(HEADS)
        draft = temporary(self.scratch)
        self._put(name, draft, f"{write_arrays(draft, arrays, name)}.arrow")

    def drop(self, name: str) -> None:
        self.files.pop(name, None)
        self.drop_layers(name)

    def _put(self, name: str, draft: Path, ending: str) -> Path:
        self.files[name] = f"{name}-{ending}"
        if not self._data.exists():
            self._data.mkdir()
            sync_folder(self._data.parent)
        publish(draft, self._data / self.files[name], durable=True)
        return self._data / self.files[name]


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.maps = Cache(_MAPPED_BYTES, _MAPPED_FILES)  # index partitions that are mapped
        self.spare: dict[object, Any] = {}  # what a writer leaves open for the next
        self._manifest = folder / MANIFEST
        self._latest: tuple[bytes, Snapshot] | None = None

    def snapshot(self) -> Snapshot:
        """The latest committed state."""
        snapshot = self._read()
        if not snapshot.manifest.files:
            raise self._no_database()
        return snapshot

    @contextmanager
    def commit(self, *, create: bool = False) -> Iterator[Commit]:
        """Make a change, whole or not at all. With `create`, a missing database starts empty."""
        if not create:
            self.snapshot()
        made = create and self._prepare()
        with self.locked():
            try:
                if create and not self._manifest.exists():
                    write_manifest(self.folder, Manifest())
                    if made:
                        sync_folder(self.folder.parent)
                change = Commit(self.folder, self._read())
                yield change
                following = change.base.manifest.commit + 1
                write_manifest(self.folder, Manifest(following, change.files, change.facts))
            finally:
                with suppress(OSError, ReachError):
                    self.sweep()
                if create and not self._manifest.exists():
                    with suppress(OSError):  # a writer that waits for this file sees that it has gone
                        (self.folder / LOCK).unlink()
                        if made:
                            self.folder.rmdir()

    def locked(self) -> AbstractContextManager[None]:
        return locked(self.folder)

    def sweep(self) -> None:
        """Under the lock, remove the drafts and data files that the manifest does not name."""
        for path in self.folder.iterdir():
            if TEMPORARY.fullmatch(path.name) and not path.is_symlink():
                remove(path)
        named = parse_manifest(self._manifest, self._manifest.read_bytes()).files.values()
        if unnamed := [path for path in self._data_files() if path.name not in named]:
            if named:
                sync_folder(self.folder)  # the manifest's writer may have been stopped before it did
            for path in unnamed:
                remove(path)
        if not named:  # a first ingest failed
            with suppress(FileNotFoundError):
                (self.folder / DATA).rmdir()
            self._manifest.unlink()

    def _data_files(self) -> list[Path]:
        with suppress(FileNotFoundError, NotADirectoryError):
            return [path for path in (self.folder / DATA).iterdir() if DATA_FILE.fullmatch(path.name)]
        return []

    def _read(self) -> Snapshot:
        content = self._manifest_bytes()
        latest = self._latest
        if latest and latest[0] == content and latest[1].undisturbed():
            return latest[1]
        while True:
            snapshot = Snapshot(self.folder, parse_manifest(self._manifest, content), latest and latest[1])
            # A file is missing either through damage, or because a commit has just replaced it.
            if snapshot.complete or content == (content := self._manifest_bytes()):
                self._latest = content, snapshot
                return snapshot

    def _manifest_bytes(self) -> bytes:
        try:
            return self._manifest.read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            raise (self._lost_manifest() or self._no_database()) from None

    def _lost_manifest(self) -> ReachError | None:
        lost = self._data_files() and not self._manifest.exists()
        return damaged(self._manifest, "the file is missing") if lost else None

    def _no_database(self) -> InputError:
        return InputError(f"There is no database at {self.folder}. `reachdb ingest` creates one.")

    def _prepare(self) -> bool:
        """See that the folder is a database or can become one. Returns whether it had to be made."""
        if not self.folder.exists():
            self.folder.mkdir(parents=True, exist_ok=True)
            return True
        self.check_folder()
        return False

    def check_folder(self) -> None:
        """Refuse an existing path that is no database and cannot become one."""
        if not self.folder.is_dir():
            raise InputError(f"{self.folder} is a file; a database is a directory.")
        names = [path.name for path in self.folder.iterdir()]
        if MANIFEST in names:
            try:
                parse_manifest(self._manifest, self._manifest.read_bytes())
                return
            except FileNotFoundError:  # another first ingest has just failed
                return
            except (DamageError, FormatError):
                if LOCK in names or self._data_files():
                    raise
        elif all(name in LOCK_FILES or TEMPORARY.fullmatch(name) for name in names):
            return
        raise self._lost_manifest() or InputError(
            f"{self.folder} is not empty and is not a reachdb database. Name a new or empty directory."
        )
