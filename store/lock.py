"""The lock through which writers take turns.

It is the system's lock on a file, which ends when its holder dies. Some network and parallel file systems
have none. There a writer holds the turn by creating a second file, which a crash can leave behind.
"""

import errno
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from reachdb.base.errors import ReachError, ReachWarning
from reachdb.base.progress import progress
from reachdb.store.files import writable

LOCK, _MARKER = "reachdb.lock", "reachdb.writing"
LOCK_FILES = (LOCK, _MARKER)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait until no other writer is at work in `folder`, and keep the others out meanwhile."""
    from filelock import FileLock, SoftFileLock, Timeout

    if folder.exists() and not writable(folder):
        raise ReachError(f"{folder} is read-only.")
    by_marker = _lacks_flock(folder / LOCK)
    lock, turn = SoftFileLock(folder / _MARKER) if by_marker else FileLock(folder / LOCK), None
    with suppress(Timeout, FileNotFoundError):
        turn = lock.acquire(blocking=False)
    if turn is None and by_marker:
        message = f"Waiting for another writer. If none is at work, delete {folder / _MARKER}."
        warnings.warn(message, ReachWarning, stacklevel=2)
    while turn is None:
        # A first ingest that fails takes its folder away. The next try makes it again.
        with progress("Waiting for another writer"), suppress(FileNotFoundError):
            turn = lock.acquire()
    with turn:
        yield


def _lacks_flock(path: Path) -> bool:
    """Left to itself, filelock would then take the lock's file, which always stays, for a writer at work."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        with path.open("ab") as file:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno == errno.ENOLCK:  # other hosts may hold the lock, so a marker would not be safe
            raise ReachError(f"Cannot lock {path}: the file system's lock service is not running.") from error
        return error.errno in (errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)
    return False
