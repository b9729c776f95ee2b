"""A file's bytes, whether it is plain, compressed or a pipe."""

import bz2
import glob
import gzip
import lzma
import shutil
import sys
import uuid
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from reachdb.base.errors import InputError
from reachdb.base.paths import is_utf8

CHUNK = 1 << 18
_DAMAGE = (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@dataclass
class File:
    """A file that can be read many times. `label` is what the user called it."""

    path: Path
    label: str

    @cached_property
    def packing(self) -> str | None:
        with self._reading(), self.path.open("rb") as stream:
            start = stream.read(10)
            if start.startswith(b"PK\3\4"):
                with zipfile.ZipFile(stream) as archive:
                    workbook = {"[Content_Types].xml", "mimetype"} & set(archive.namelist())
                return None if workbook else "zip"
        if start.startswith(b"BZh") and start[4:] == b"1AY&SY":
            return "bzip2"
        marks = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd", b"P*M\x18": "zstd", b"\xfd7zXZ\0": "xz"}
        return next((name for mark, name in marks.items() if start.startswith(mark)), None)

    @property
    def suffix(self) -> str:
        """The name's ending, that of the compression aside."""
        endings = Path(self.label.lower()).suffixes
        return next((s for s in reversed(endings) if s not in (".gz", ".zst", ".bz2", ".xz", ".zip")), "")

    def chunks(self) -> Iterator[bytes]:
        with self._reading(), self._open() as stream:
            while chunk := stream.read(CHUNK):
                yield chunk

    def unpacked(self, scratch: Path) -> Path:
        return spool(self.chunks(), scratch) if self.packing else self.path

    def _open(self) -> Any:
        if self.packing == "zstd":
            import pyarrow as pa

            return pa.CompressedInputStream(self.path.open("rb"), "zstd")
        if self.packing == "zip":
            return self._member()
        openers: dict[str | None, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open, None: open}
        return openers[self.packing](self.path, "rb")

    def _member(self) -> Any:
        with zipfile.ZipFile(self.path) as archive:
            names = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]
            if len(names) != 1:
                raise InputError(f"{self.label} is an archive of {len(names)} files. Unpack it and name one.")
            return archive.open(names[0])

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except _DAMAGE as error:
            cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
            raise InputError(f"Cannot read {self.label}: {cause}.") from None


class Stamp(NamedTuple):
    """Shows whether a file that is read several times stayed the same."""

    file: File
    size: int
    state: tuple[int, ...]

    @classmethod
    def of(cls, file: File) -> "Stamp":
        try:
            found = file.path.stat()
        except OSError:
            return cls(file, 0, ())
        return cls(file, found.st_size, (found.st_ino, found.st_mtime_ns))

    def check(self) -> None:
        if self.of(self.file) != self:
            raise InputError(f"{self.file.label} changed while it was being read, so nothing was stored.")


def scratch_file(scratch: Path) -> Path:
    scratch.mkdir(parents=True, exist_ok=True)
    return scratch / uuid.uuid4().hex


def spool(chunks: Iterable[bytes], scratch: Path) -> Path:
    path = scratch_file(scratch)
    with path.open("wb") as copy:
        copy.writelines(chunks)
    return path


def find_files(name: str, scratch: Path) -> list[File]:
    """The files that `name` stands for. It is a pattern only if no file has that very name."""
    if name == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("'-' stands for standard input, but nothing is piped in.")
        return [_kept(sys.stdin.buffer, "standard input", scratch)]
    try:
        path = Path(name) if Path(name).exists() else Path(name).expanduser()
        if path.is_file():
            return [_openable(path, name, scratch)]
        if path.is_dir():
            raise InputError(f"{name} is a folder. Name a file, or several with a pattern such as '*.csv'.")
        if path.exists():
            with path.open("rb") as pipe:
                return [_kept(pipe, name, scratch)]
        matches = sorted(glob.glob(str(path)))  # noqa: PTH207 (Path.glob takes no absolute pattern)
        files = [_openable(Path(match), match, scratch) for match in matches if Path(match).is_file()]
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"Cannot read {name}: {getattr(error, 'strerror', error)}.") from None
    if files:
        return files
    raise InputError(f"There is no file {name}.{_nearest(path)}")


def _openable(path: Path, label: str, scratch: Path) -> File:
    """The file, or a copy if DuckDB and Arrow could not be given its name."""
    whole = path.absolute().as_posix()
    is_split = "\\" in whole and glob.escape(whole) != whole  # DuckDB parts a pattern at any backslash
    if is_utf8(path.absolute()) and not is_split:
        return File(path, label)
    with path.open("rb") as stream:
        return _kept(stream, label, scratch)


def _kept(stream: Any, label: str, scratch: Path) -> File:
    path = scratch_file(scratch)
    with path.open("wb") as copy:
        shutil.copyfileobj(stream, copy)
    return File(path, label)


def _nearest(path: Path) -> str:
    from difflib import get_close_matches

    try:
        nearest = get_close_matches(path.name, [other.name for other in path.parent.iterdir()], 1, 0.8)
    except (OSError, ValueError):
        return ""
    return f" Did you mean {path.with_name(nearest[0])}?" if nearest else ""
