"""The rows of a text table, made ready for DuckDB.

One pass over the bytes looks for anything that DuckDB would misread. A clean file is then read where it lies,
and as integers at once if it holds nothing else. Otherwise a tidy copy is streamed to scratch, in which only
the untidy blocks go through Python row by row.
"""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from types import SimpleNamespace

import numpy as np
from pyarrow import compute

from reachdb.base.errors import InputError
from reachdb.ingest.dialect.decoding import BLANKS, Text, lines_of
from reachdb.ingest.dialect.layout import Layout, Row, extent
from reachdb.ingest.dialect.records import Dialect, is_remark
from reachdb.ingest.readers.raw import Raw, Reading, shown
from reachdb.sql.scripts import literal, path_literal
from reachdb.store.arrayfile import text_array


class NeedsRowsError(Exception):
    """The file must be read row by row."""


@dataclass
class Body:
    text: Text
    dialect: Dialect
    layout: Layout
    comments: str | None
    numeric_ids: bool
    lines: int = 0
    integers: bool = True
    quoted: bool = False
    edited: bool = False
    remarks: dict[str, str] = field(default_factory=dict)

    def raw(self, reading: Reading, *, by_row: bool) -> Raw:
        path, skip, mark, quote = self.text.file.path, self.layout.start - 1, self.dialect.delimiter, ""
        if by_row or len(mark) > 1 or self.dialect not in (Dialect(mark), Dialect(mark, "")):
            self.integers = False
            path, skip, mark, quote = reading.spool(self._rewritten()), 0, ",", '"'
        else:
            if any(self.edited or not self.text.verbatim for _ in self._tidy_blocks()):
                path, skip = reading.spool(self._tidy_blocks()), 0
            quote = '"' if self.quoted else ""
        types = ["BIGINT" if self.integers else "VARCHAR"] * self.layout.width
        columns = ", ".join(f"c{i}: '{kind}'" for i, kind in enumerate(types))
        sql = (
            f"read_csv({path_literal(path)}, columns={{{columns}}}, delim={literal(mark)}, quote='{quote}', "
            f"escape='{quote}', skip={skip}, header=false, auto_detect=false, compression='none', "
            "hive_partitioning=false)"
        )
        if self.layout.width == 1:
            sql = f"(FROM {sql} WHERE c0 IS NOT NULL)"
        raw = Raw(self.text.file.label, sql, self.layout.names, types, self.place, has_empty_rows=False)
        raw.semicolons = self.dialect.delimiter == ";"
        raw.warn(*self.layout.doubts, *self.remarks.values())
        return raw

    def place(self, row: int) -> str:
        """The line of a row. Blocks of plain rows are passed by their count of lines."""
        line = self.layout.start
        for block in self._blocks():
            count = block.count(b"\n")
            if count > row or b'"' in block or self._is_untidy(block) or b"\n\n" in b"\n" + block:
                break
            row, line = row - count, line + count
        rows = self._rows(islice(self.text.lines(), line - 1, None))
        return f"line {next(islice(rows, row, None), (line,))[0]}"

    def _blocks(self) -> Iterator[bytes]:
        """The text below the header."""
        above = self.layout.start - 1
        for block in self.text.blocks():
            if above:
                *passed, block = block.split(b"\n", above)
                above -= len(passed)
                self.edited |= any(line.count(b'"') % 2 for line in passed)
            if block:
                yield block

    def _tidy_blocks(self) -> Iterator[bytes]:
        self.lines = 0
        for block in self._blocks():
            tidy = block
            if not (self.integers and _are_integers(block, self.dialect.delimiter)):
                tidy = self._tidied(block)
                self.edited |= tidy != block
                self.integers &= tidy != block and _are_integers(tidy, self.dialect.delimiter)
            self.lines += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
            yield tidy

    def _tidied(self, block: bytes) -> bytes:
        mark = self.dialect.delimiter
        self.quoted |= bool(self.dialect.quote) and b'"' in block
        if self.quoted:
            if mark == " " or self._is_untidy(block) or b'  "' in block or b'="' in block:
                raise NeedsRowsError
            return block
        if mark == " ":
            block = _squeezed(block)
        if not self._is_untidy(block):
            return block
        rows = self._rows(enumerate(lines_of(block), self.layout.start + self.lines))
        return "".join(mark.join(cells) + "\n" for _, cells in rows).encode()

    def _is_untidy(self, block: bytes) -> bool:
        """Whether some line may be a comment, an empty row or the header again."""
        mark, names = re.escape(self.dialect.delimiter), (self.layout.names or [])[:20]
        headers = [mark.join(q + re.escape(name) + q for name in names) for q in ("", '"') if names]
        starts = "|".join([r'[#%/` \t\xc2\xef]|""', f'{mark}[{mark}\n "]', *headers])
        return bool(re.search(f"\n(?:{starts})".encode(), b"\n" + block))

    def _rewritten(self) -> Iterator[bytes]:
        writer = csv.writer(SimpleNamespace(write=str.encode), lineterminator="\n", quoting=csv.QUOTE_ALL)
        for _, cells in self._rows(islice(self.text.lines(), self.layout.start - 1, None)):
            self.lines += 1
            yield writer.writerow(cells)

    def _rows(self, lines: Iterable[tuple[int, str]]) -> Iterator[Row]:
        width, label = self.layout.width, self.text.file.label
        for number, cells in self.dialect.records(lines, self._is_comment):
            if cells is None:
                raise InputError(
                    f"{label}, line {number}: a quote is not closed, or text follows it. "
                    "Put the whole cell in quotes, and double each quote within it."
                )
            if not any(cells):
                continue
            if cells == self.layout.names and width > 1:
                self.remarks.setdefault("header", f"line {number} repeats the header, and was skipped.")
                continue
            if len(cells) != width and (extent(cells) > width or self.dialect.delimiter == " "):
                raise InputError(
                    f"{label}, line {number}: {shown(self.dialect.delimiter.join(cells))} has {len(cells)} "
                    f"cell{'s' * (len(cells) > 1)} where the table has {width}. "
                    "Quote any cell that holds the delimiter, or give --delimiter or --skip."
                )
            yield number, (cells + [""] * (width - len(cells)))[:width]

    def _is_comment(self, number: int, line: str) -> bool:
        """A line that starts with # or % may also be a row whose first id does, as a hashtag's would."""
        if self.comments == "no" or not is_remark(line):
            return False
        if self.comments == "yes" or not could_be_row(line, self.dialect, self.layout.width):
            return True
        where = f"line {number}, {shown(line)},"
        if self.numeric_ids or self.dialect.delimiter == " ":
            self.remarks.setdefault(
                "no", f"{where} was skipped as a comment. If it is a row, give --comment no."
            )
            return True
        if self.layout.names is None:
            advice = "Give --comment yes or --comment no."
            raise InputError(f"{self.text.file.label}: {where} could be a comment or a row. {advice}")
        self.remarks.setdefault("yes", f"{where} was read as a row. If it is a comment, give --comment yes.")
        return False


def could_be_row(remark: str, dialect: Dialect, width: int) -> bool:
    after_mark = remark.lstrip(BLANKS).lstrip("#%/`")[:1]
    return after_mark.strip() != "" and len(dialect.split(remark) or ()) == width


def _squeezed(block: bytes) -> bytes:
    """Runs of blanks as one blank, and none at the ends of lines."""
    block = block.replace(b"\t", b" ")
    low = np.frombuffer(block, np.uint8) <= ord(" ")
    if not low[0] and not (low[1:] & low[:-1]).any():
        return block
    while b"  " in block:
        block = block.replace(b"  ", b" ")
    return block.replace(b" \n", b"\n").replace(b"\n ", b"\n").removeprefix(b" ")


def _are_integers(block: bytes, delimiter: str) -> bool:
    """Whether every cell is a few digits with no leading zero. Arrow's patterns are the fast ones."""
    pattern = rf"\A((0|[1-9]\d{{0,17}})[\x{ord(delimiter):02x}\n])*\z"
    return bool(compute.match_substring_regex(text_array([block.decode()]), pattern)[0].as_py())
