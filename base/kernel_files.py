"""The files that hold compiled kernels.

Each variant of a kernel is one file, which appears by a rename. It starts with a checksum over its key and
its contents, so a file that is torn, or in the wrong place, is as good as missing. Nothing needs a sync.
"""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from xxhash import xxh3_128_digest

from reachdb.base.kernel_key import Key

_SUM_BYTES = 16
_VERSIONS_KEPT = 3  # of each variant, since installations may share a folder
_PATIENCE_SECONDS = 60  # for another process that is compiling the same variant


class KernelFiles:
    """For the kernels of one folder of source. `chosen` is the folder that the user named, if any."""

    def __init__(self, source: Path, chosen: str) -> None:
        self._folders = [Path(chosen, "reachdb").absolute()] if chosen else []
        if not any(map(_writable, self._folders)):
            self._folders += [source / "__pycache__", *_users_folder()]
        self.home = next(filter(_writable, self._folders), self._folders[0])  # where new files go
        self._patience: float = _PATIENCE_SECONDS

    def read(self, key: Key) -> bytes | None:
        for folder in self._folders:
            with suppress(OSError):
                stored = (folder / _name(key, key.code[:16])).read_bytes()
                if stored[:_SUM_BYTES] == _checksum(key, content := stored[_SUM_BYTES:]):
                    return content
        return None

    def write(self, key: Key, content: bytes) -> None:
        self._make_home()
        draft = self.home / _name(key, f"draft-{os.urandom(8).hex()}")
        try:
            draft.write_bytes(_checksum(key, content) + content)
            draft.replace(self.home / _name(key, key.code[:16]))
        finally:
            draft.unlink(missing_ok=True)
        with suppress(OSError):
            for old in sorted(self.home.glob(_name(key, "*")), key=os.path.getmtime)[:-_VERSIONS_KEPT]:
                old.unlink()

    @contextmanager
    def turn(self, key: Key) -> Iterator[None]:
        """Wait a while for any process that is compiling this variant, and have others wait meanwhile."""
        deadline = time.monotonic() + self._patience
        try:
            while self._is_refused(key, take=True):
                if time.monotonic() > deadline:
                    self._patience = 0  # the other may have been suspended
                    break
                time.sleep(0.02)
            yield
        finally:
            self._is_refused(key, take=False)

    def _is_refused(self, key: Key, *, take: bool) -> bool:
        """Lock or unlock the variant's byte of a file. That only saves work, so it may well fail."""
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                self._make_home()
                descriptor = _opened(self.home / "compiling.lock")
                command = fcntl.LOCK_EX | fcntl.LOCK_NB if take else fcntl.LOCK_UN
                try:
                    fcntl.lockf(descriptor, command, 1, int(key.variant[:7], 16))
                except (BlockingIOError, PermissionError):
                    return True
        return False

    def _make_home(self) -> None:
        if not _writable(self.home):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        self.home.mkdir(parents=True, exist_ok=True)


def _name(key: Key, version: str) -> str:
    return f"{key.name}-{key.variant[:16]}-{version}.nbc"


def _checksum(key: Key, content: bytes) -> bytes:
    return xxh3_128_digest("".join(key).encode() + content)


def _users_folder() -> list[Path]:
    with suppress(RuntimeError):  # a container's user may have no home
        named = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
        return [Path(named or Path.home() / ".cache", "reachdb").absolute()]
    return []


def _writable(folder: Path) -> bool:
    """Or can be made. A mode is honoured even for a user who could ignore it."""
    for each in (folder, *folder.parents):
        with suppress(OSError):
            return bool(each.stat().st_mode & 0o222) and each.is_dir() and os.access(each, os.W_OK)
    return False


@cache
def _opened(path: Path) -> int:
    """Never closed, since that would end all of this process's locks on the file."""
    return os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
