"""Any text file as UTF-8 with LF line ends, a block at a time.

A byte-order mark or the pattern of zero bytes tells UTF-16 and UTF-32. Other text is UTF-8 until a byte
proves otherwise. It is then taken for Windows-1252, with a warning, if that gives plausible words.
"""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

from reachdb.base.errors import InputError
from reachdb.ingest.readers import limits
from reachdb.ingest.readers.files import File

BLANKS = " \t\xa0\u202f\u200b\u3000\ufeff"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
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
        pending: list[bytes] = []
        done = 0
        for chunk in self._line_feeds(self._utf8()):
            cut = chunk.rfind(b"\n") + 1
            open_line = sum(map(len, pending)) + (chunk.find(b"\n") if cut else len(chunk))
            if open_line > limits.LINE_BYTES and not long_lines:
                raise limits.long_line(self.file.label, self._line_at(done))
            if cut:
                block = b"".join((*pending, memoryview(chunk)[:cut]))
                pending, done = [], done + len(block)
                yield block
            pending.append(chunk[cut:])
        last = b"".join(pending)
        self.verbatim &= not last.endswith(b"\x1a")
        if last := last.rstrip(b"\x1a"):
            yield last + b"\n"

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line with its number."""
        return enumerate(chain.from_iterable(map(lines_of, self.blocks())), 1)

    def start(self) -> str:
        """The first few thousand characters, enough to tell the format."""
        return next(self._line_feeds(self._utf8()), b"")[:65536].decode(errors="ignore")

    def _line_at(self, offset: int) -> int:
        line = 1
        for chunk in self._line_feeds(self._utf8()):
            line += chunk.count(b"\n", 0, offset)
            if (offset := offset - len(chunk)) <= 0:
                break
        return line

    def _line_feeds(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        after_return = False
        for chunk in chunks:
            if b"\0" in chunk:
                raise InputError(
                    f"{self.file.label} holds zero bytes: it is damaged, or is not a text table."
                )
            if after_return:
                chunk = chunk.removeprefix(b"\n")
            after_return = chunk.endswith(b"\r")
            if b"\r" in chunk:
                self.verbatim = False
                chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            yield chunk

    def _utf8(self) -> Iterator[bytes]:
        chunks = self.file.chunks()
        first = next(chunks, b"")
        mark = next((mark for mark in _MARKS if first.startswith(mark)), b"")
        encoding = _MARKS.get(mark) or self.encoding or _wide(first)
        self.verbatim &= not mark and not self.file.packing and encoding in (None, "utf-8")
        rest = chain([first[len(mark) :]], chunks)
        return self._decoded(rest, encoding) if encoding else self._guessed(rest)

    def _decoded(self, chunks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(encoding)()
        try:
            for chunk in chunks:
                yield decoder.decode(chunk).encode()
            decoder.decode(b"", final=True)
        except UnicodeError:
            raise InputError(f"{self.file.label} is not valid {encoding} text. {self.advice}") from None

    def _guessed(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        seen_utf8, held = False, b""
        for chunk in chain(chunks, [b""]):
            final, chunk = not chunk, held + chunk
            if chunk.isascii():
                yield chunk
                continue
            try:
                used = codecs.utf_8_decode(chunk, "strict", final)[1]
            except UnicodeDecodeError as error:
                if seen_utf8 or not chunk[: error.start].isascii():
                    raise self._undecodable(chunk, error.start) from None
                yield from map(self._western, chain([chunk], chunks))
                return
            chunk, held = chunk[:used], chunk[used:]
            seen_utf8 |= not chunk.isascii()
            yield chunk

    def _western(self, chunk: bytes) -> bytes:
        self.verbatim = False
        if odd := _NOT_WESTERN.search(chunk):
            raise self._undecodable(chunk, odd.start())
        if not self.warning and (
            letter := re.search(rb"[\xc0-\xff]", chunk) or re.search(rb"[^\0-\x7f]", chunk)
        ):
            self.warning = (
                f"{self.file.label} is not UTF-8, and was read as Windows-1252: "
                f"{_around(chunk, letter.start())!r}. If that is wrong, give --encoding."
            )
        return chunk.decode("cp1252").encode()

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
