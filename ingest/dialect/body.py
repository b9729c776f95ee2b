"""The rows of a text table, made ready for DuckDB.

One pass over the bytes looks for anything that DuckDB would misread. A clean file is then read where it lies,
and as integers at once if it holds nothing else. Otherwise a tidy copy is streamed to scratch, in which only
the untidy blocks go through Python row by row.
"""

import csv
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from reachdb.base.errors import InputError
from reachdb.ingest.dialect.decoding import BLANKS, Text, lines_of
from reachdb.ingest.dialect.layout import Layout, Row, extent
from reachdb.ingest.dialect.records import Dialect, is_remark
from reachdb.ingest.readers.raw import Raw, Reading, shown
from reachdb.sql.scripts import literal, path_literal

_NEWLINE, _ZERO, _NINE = b"\n09"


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
        warnings = [*self.layout.warnings, *self.remarks.values(), *filter(None, [self.text.warning])]
        return Raw(
            self.text.file.label,
            sql,
            self.layout.names,
            types,
            self.place,
            semicolons=self.dialect.delimiter == ";",
            has_empty_rows=False,
            warnings=warnings,
        )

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
            count = _integer_lines(block, self.dialect.delimiter) if self.integers else 0
            if not count:
                count = int(np.count_nonzero(np.frombuffer(block, np.uint8) == _NEWLINE))
                tidy = self._tidied(block)
                self.edited |= tidy != block
                self.integers &= not tidy or (
                    tidy != block and _integer_lines(tidy, self.dialect.delimiter) > 0
                )
                block = tidy
            self.lines += count
            yield block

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
        codes = np.frombuffer(b"\n" + block, np.uint8)
        starts = codes[np.flatnonzero(codes[:-1] == _NEWLINE) + 1].tobytes()
        mark = self.dialect.delimiter.encode()
        if any(start in starts for start in b"#%/` \t\xc2\xef") or b'\n""' in b"\n" + block:
            return True
        if mark in starts and any(
            b"\n" + mark + after in b"\n" + block for after in (mark, b"\n", b" ", b'"')
        ):
            return True
        names = [name.encode() for name in self.layout.names or ()]
        return bool(names) and any(mark.join(q + name + q for name in names) in block for q in (b"", b'"'))

    def _rewritten(self) -> Iterator[bytes]:
        rows = self._rows(islice(self.text.lines(), self.layout.start - 1, None))
        self.lines = 0
        while batch := [cells for _, cells in islice(rows, 4096)]:
            self.lines += len(batch)
            out = io.StringIO()
            csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_ALL).writerows(batch)
            yield out.getvalue().encode()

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
                self.remarks.setdefault(
                    "header", f"{label}: line {number} repeats the header, and was skipped."
                )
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
        where = f"{self.text.file.label}: line {number}, {shown(line)},"
        if self.numeric_ids or self.dialect.delimiter == " ":
            self.remarks.setdefault(
                "comment", f"{where} was skipped as a comment. If it is a row, give --comment no."
            )
            return True
        if self.layout.names is None:
            raise InputError(f"{where} could be a comment or a row. Give --comment yes or --comment no.")
        self.remarks.setdefault("row", f"{where} was read as a row. If it is a comment, give --comment yes.")
        return False


def could_be_row(remark: str, dialect: Dialect, width: int) -> bool:
    after_mark = remark.lstrip(BLANKS).lstrip("#%/`")[:1]
    return after_mark.strip() != "" and len(dialect.split(remark) or ()) == width


def _squeezed(block: bytes) -> bytes:
    """Runs of blanks as one blank, and none at the ends of lines."""
    block = block.replace(b"\t", b" ")
    codes = np.frombuffer(block, np.uint8)
    low = codes <= ord(" ")
    if not low[0] and not (low[1:] & low[:-1]).any():
        return block
    while b"  " in block:
        block = block.replace(b"  ", b" ")
    return block.replace(b" \n", b"\n").replace(b"\n ", b"\n").removeprefix(b" ")


def _integer_lines(block: bytes, delimiter: str) -> int:
    """The number of lines if every cell is a few digits with no leading zero, else 0."""
    codes = np.frombuffer(block, np.uint8)
    ends = codes == _NEWLINE
    gaps = ends | (codes == ord(delimiter))
    digits = codes - np.uint8(_ZERO) <= _NINE - _ZERO
    if (
        gaps[0]
        or np.count_nonzero(gaps) + np.count_nonzero(digits) < len(codes)
        or (gaps[1:] & gaps[:-1]).any()
    ):
        return 0
    padded = (codes[:-1] == _ZERO) & digits[1:]
    if padded[0] or (padded[1:] & gaps[:-2]).any():
        return 0
    # Nineteen digits, which may overflow, always cover four aligned groups of four.
    full = gaps[: len(gaps) // 4 * 4].view(np.uint32) == 0
    return 0 if (full[:-3] & full[1:-2] & full[2:-1] & full[3:]).any() else int(np.count_nonzero(ends))
