"""Writing files so that a crash leaves the old one or the new, and mapping them for reading.

Every rename and removal in a database goes through `publish` and `remove`, which know each system's rules:
Windows neither replaces nor deletes a file that is open or mapped, and macOS's `fsync` stops at the drive's
cache.
"""

import os
import re
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from hashlib import file_digest
from pathlib import Path

import pyarrow as pa
from xxhash import xxh3_128

from reachdb.base.errors import DamageError

TEMPORARY = re.compile(r"tmp-[0-9a-f]{16}")

_PAUSES = (0.001, 0.01, 0.1, 0.4, 1.5)  # seconds, for a reader or a virus scanner to close a file

Stamp = tuple[int, int, int]


class _InUse(PermissionError):
    """A file that cannot be replaced, though its folder can be written."""


def failure(error: OSError) -> str:
    """The cause in a few words. Arrow's own `strerror` is a paragraph."""
    if isinstance(error, _InUse):
        return str(error.strerror)
    return os.strerror(error.errno) if error.errno else str(error)


def temporary(folder: Path) -> Path:
    return folder / f"tmp-{os.urandom(8).hex()}"


@contextmanager
def replacing(path: Path, *, durable: bool) -> Iterator[Path]:
    """Give a file to write, which then takes `path`'s place in one step."""
    draft = temporary(path.parent)
    try:
        yield draft
        publish(draft, path, durable=durable)
    except BaseException:
        with suppress(OSError):
            draft.unlink()
        raise


def publish(draft: Path, path: Path, *, durable: bool) -> None:
    """Rename a finished file. A `durable` one survives a power cut once this returns."""
    if durable:
        _sync(draft)
    _replace(draft, path)
    if durable:
        sync_folder(path.parent)


def _replace(draft: Path, path: Path) -> None:
    for pause in (*_PAUSES, None):
        try:
            draft.replace(path)
            return
        except PermissionError as error:
            # Files are named by their contents, so the one that is mapped is usually the one wanted.
            if _same(draft, path):
                remove(draft)
                return
            if pause is None:
                raise _InUse(error.errno, "open in another program, or protected", str(path)) from error
            time.sleep(pause)


def _same(first: Path, second: Path) -> bool:
    with suppress(OSError):
        return digest(first) == digest(second)
    return False


def remove(path: Path) -> None:
    """Delete a file or a folder that nothing names any more. What is in use stays, for a later sweep."""
    with suppress(FileNotFoundError, PermissionError):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()


def sync_folder(folder: Path) -> None:
    """Make the names in a folder survive a power cut."""
    if os.name == "posix":
        _sync(folder)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
    try:
        if sys.platform == "darwin":
            import fcntl

            with suppress(OSError):  # not every file system has it
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
                return
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def stamp(path: Path | str) -> Stamp | None:
    """What changes when the file does, or None if there is no such file."""
    try:
        status = os.stat(path)  # noqa: PTH116 (a Path costs more than the call)
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def writable(folder: Path) -> bool:
    """Whether the folder may be written. Its mode is honoured even for a user who could ignore it."""
    return os.access(folder, os.W_OK) and bool(folder.stat().st_mode & 0o222)


def digest(path: Path) -> str:
    """The file is read in pieces, since a map of all of it would count as the process's memory."""
    with path.open("rb") as file:
        return file_digest(file, xxh3_128).hexdigest()


def map_file(path: Path | str) -> pa.Buffer:
    """The file's bytes. The map holds no descriptor, and its bytes outlive any `remove`."""
    with pa.memory_map(os.fspath(path)) as source:
        start = source.read_buffer(1)  # Arrow would fetch from disk all that it is asked for
        return pa.foreign_buffer(start.address, source.size(), start)


def damaged(path: Path | str, cause: str) -> DamageError:
    return DamageError(f"{path} is damaged: {cause}.")
