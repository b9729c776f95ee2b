"""Any text file as UTF-8 with LF line ends, a block at a time.

A byte-order mark or the pattern of zero bytes tells UTF-16 and UTF-32. Other text is UTF-8 until a byte
proves otherwise. It is then taken for Windows-1252, with a warning, if that gives plausible words.
"""

import codecs
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

from reachdb.base.errors import InputError
from reachdb.ingest.readers import limits
from reachdb.ingest.readers.files import File

BLANKS = " \t\xa0\u202f\u200b\u3000\ufeff"
_MARKS = {
    "\ufeff".encode(name): name for name in ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")
}
# What other code pages, and UTF-8, look like when they are read as Windows-1252.
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[\xc0-\xff]{4}|[\x80-\x9f\xa1-\xff]{5}|[\xc2-\xc5][\x80-\xbf]|\xe2\x80"
    rb"|[a-z][\x83\x86-\x8c\x8e\x91\x9f\xa1-\xa7\xc0-\xd6\xd8-\xde]"
    rb"|[A-Za-z][\x82\x84\x98\x9b\xac\xaf\xb1-\xb3\xb6\xb8\xb9\xbc-\xbf][a-z]"
)


@dataclass
class Text:
    """A text file. Reading sets `verbatim` to False once a block differs from the bytes on disk."""

    file: File
    encoding: str | None = None
    advice: str = "Name its encoding with --encoding, such as cp1250, cp1251, mac-roman or shift-jis."
    verbatim: bool = True
    warning: str | None = None

    def blocks(self, *, long_lines: bool = False) -> Iterator[bytes]:
        """Whole lines, each ended by LF."""
        pending, done = bytearray(), 0
        for chunk in self._chunks():
            cut = chunk.rfind(b"\n") + 1
            if (
                len(pending) + (chunk.find(b"\n") if cut else len(chunk)) > limits.LINE_BYTES
                and not long_lines
            ):
                above = sum(block.count(b"\n") for block in islice(self.blocks(), done))
                raise limits.long_line(self.file.label, above + 1)
            if cut:
                yield b"".join((pending, memoryview(chunk)[:cut]))
                pending, done = bytearray(), done + 1
            pending += chunk[cut:]
        self.verbatim &= not pending.endswith(b"\x1a")
        if last := bytes(pending).rstrip(b"\x1a"):
            yield last + b"\n"

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line with its number."""
        return enumerate(chain.from_iterable(map(lines_of, self.blocks())), 1)

    def start(self) -> str:
        """The first few thousand characters, enough to tell the format."""
        return next(self._chunks(), b"")[:65536].decode(errors="ignore")

    def _chunks(self) -> Iterator[bytes]:
        chunks = self.file.chunks()
        first = next(chunks, b"")
        mark = next((mark for mark in _MARKS if first.startswith(mark)), b"")
        encoding = _MARKS.get(mark) or self.encoding or _wide(first)
        self.verbatim &= not mark and not self.file.packing and encoding in (None, "utf-8")
        rest, line_ends = chain([first[len(mark) :]], chunks), io.IncrementalNewlineDecoder(None, True)
        try:
            for text in codecs.iterdecode(rest, encoding) if encoding else self._guessed(rest):
                if "\0" in text:
                    raise InputError(
                        f"{self.file.label} holds zero bytes: it is damaged, or is not a text table."
                    )
                self.verbatim &= "\r" not in text
                yield line_ends.decode(text).encode()
        except UnicodeError:
            raise InputError(f"{self.file.label} is not valid {encoding} text. {self.advice}") from None

    def _guessed(self, chunks: Iterator[bytes]) -> Iterator[str]:
        plain = True
        try:
            for text in codecs.iterdecode(chunks, "utf-8"):
                plain &= text.isascii()
                yield text
        except UnicodeDecodeError as error:
            if not plain or not error.object[: error.start].isascii():
                raise self._undecodable(error.object, error.start) from None
            self.verbatim = False
            at = letter.start() if (letter := re.search(rb"[\xc0-\xff]", error.object)) else error.start
            self.warning = (
                f"{self.file.label} is not UTF-8, and was read as Windows-1252: "
                f"{_around(error.object, at)!r}. If that is wrong, give --encoding."
            )
            for chunk in chain([error.object], chunks):
                if odd := _NOT_WESTERN.search(chunk):
                    raise self._undecodable(chunk, odd.start()) from None
                yield chunk.decode("cp1252")

    def _undecodable(self, chunk: bytes, at: int) -> InputError:
        return InputError(
            f"{self.file.label} is neither UTF-8 nor plausible Windows-1252 text, "
            f"near {_around(chunk, at)!r}. {self.advice}"
        )


def lines_of(block: bytes) -> list[str]:
    return block.decode().split("\n")[:-1]


def _around(chunk: bytes, at: int) -> str:
    before, after = chunk[max(at - 15, 0) : at + 1], chunk[at + 1 : at + 15]
    return (re.split(rb"[\r\n]", before)[-1] + re.split(rb"[\r\n]", after)[0]).decode("cp1252", "replace")


def _wide(start: bytes) -> str | None:
    """UTF-16 with no mark: its delimiters and line ends have their zero bytes on one side."""
    even, odd = start[0:4096:2].count(0), start[1:4096:2].count(0)
    if max(even, odd) < max(2, min(len(start), 4096) / 40) or max(even, odd) < 4 * min(even, odd):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
