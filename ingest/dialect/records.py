"""Lines of delimited text as rows of cells: the exact but slow reading, for samples and untidy stretches."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from reachdb.ingest.dialect.decoding import BLANKS
from reachdb.ingest.readers import limits

Record = tuple[int, list[str] | None]
_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!")


@dataclass(frozen=True)
class Dialect:
    """A blank as `delimiter` stands for any run of blanks and tabs. An empty `quote` means no quoting."""

    delimiter: str
    quote: str = '"'
    backslash: bool = False

    def records(
        self, lines: Iterable[tuple[int, str]], skips: Callable[[int, str], bool]
    ) -> Iterator[Record]:
        """Each row's first line and trimmed cells, or None for cells if its quotes are broken."""
        lines = iter(lines)
        for number, line in lines:
            if skips(number, line):
                continue
            cells = self.split(line)
            while cells is None and self._open.fullmatch(line) and (more := self._to_quote(lines, len(line))):
                line += more
                cells = self.split(line)
            yield number, cells

    def split(self, line: str) -> list[str] | None:
        if self.delimiter == " ":
            line = line.strip(BLANKS)
        if not self.quote or self.quote not in line:
            parts = re.split("[ \t]+", line) if self.delimiter == " " else line.split(self.delimiter)
            return [part.strip(BLANKS) for part in parts]
        cells, at = [], 0
        while found := self._cell.match(line, at):
            quoted, plain, delimiter = found.groups()
            cells.append((plain if quoted is None else self._unescaped(quoted)).strip(BLANKS))
            if not delimiter:
                return cells
            at = found.end()
        return None

    def _unescaped(self, cell: str) -> str:
        if self.backslash:
            return re.sub(rf"\\([\\{self.quote}])", r"\1", cell)
        return cell.replace(self.quote * 2, self.quote)

    def _to_quote(self, lines: Iterator[tuple[int, str]], size: int) -> str:
        """The lines up to the next one that may close an open quote."""
        more = ""
        for _, line in lines:
            more += "\n" + line
            if size + len(more) > limits.LINE_BYTES:
                break
            if self.quote in line.replace(self.quote * 2, ""):
                return more
        return ""

    @cached_property
    def _parts(self) -> tuple[str, str, str]:
        """Patterns for the inside of quotes, a cell, and the delimiter."""
        q, marks = self.quote, " \t" if self.delimiter == " " else re.escape(self.delimiter)
        inside = rf"(?:[^{q}\\]++|\\.)*+" if self.backslash else rf"(?:[^{q}]++|{q}{q})*+"
        pad, end = ("", f"[{marks}]++") if self.delimiter == " " else (" *+", f"[{marks}]")
        return f"{pad}=?{q}{inside}", rf"(?:{pad}=?{q}({inside}){q}{pad}|(?!{pad}{q})([^{marks}]*+))", end

    @cached_property
    def _cell(self) -> re.Pattern[str]:
        _, cell, end = self._parts
        return re.compile(rf"{cell}({end}|\Z)", re.DOTALL)

    @cached_property
    def _open(self) -> re.Pattern[str]:
        opened, cell, end = self._parts
        return re.compile(rf" *(?:(?>{cell}{end}))*?{opened}", re.DOTALL)


def is_remark(line: str) -> bool:
    """Whether a line starts like a comment, and not with a spreadsheet's error."""
    line = line.lstrip(BLANKS)
    return line.startswith(("#", "%", "// ", "```")) and not line.startswith(_ERRORS)
