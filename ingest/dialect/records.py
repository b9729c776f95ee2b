"""Lines of delimited text as rows of cells: the exact but slow reading, for samples and untidy stretches."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from reachdb.ingest.dialect.decoding import BLANKS
from reachdb.ingest.readers import limits

Record = tuple[int, list[str] | None]
REMARK, SHEET_ERROR = "#|%|// |```", r"#(N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!)"
_REMARK = re.compile(f"[{BLANKS}]*+(?!{SHEET_ERROR})({REMARK})")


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
            if cells is None and (unclosed := self._patterns[1]).fullmatch(line):
                for _, more in lines:
                    line += "\n" + more
                    may_close = self.quote in more.replace(self.quote * 2, "")
                    if len(line) > limits.LINE_BYTES or (may_close and not unclosed.fullmatch(line)):
                        break
                cells = self.split(line)
            yield number, cells

    def split(self, line: str) -> list[str] | None:
        if self.delimiter == " ":
            line = line.strip(BLANKS)
        if not self.quote or self.quote not in line:
            parts = re.split("[ \t]+", line) if self.delimiter == " " else line.split(self.delimiter)
            return [part.strip(BLANKS) for part in parts]
        cells, at = [], 0
        while found := self._patterns[0].match(line, at):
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

    @cached_property
    def _patterns(self) -> tuple[re.Pattern[str], re.Pattern[str]]:
        """A cell with its delimiter, and a row that ends within quotes."""
        q, marks = self.quote, " \t" if self.delimiter == " " else re.escape(self.delimiter)
        inside = rf"(?>(?:[^{q}\\]++|\\.)*)" if self.backslash else rf"(?>(?:[^{q}]++|{q}{q})*)"
        pad, end = ("", f"[{marks}]++") if self.delimiter == " " else (" *+", f"[{marks}]")
        cell = rf"(?:{pad}=?{q}({inside}){q}{pad}|(?!{pad}{q})([^{marks}]*+))"
        unclosed = rf" *(?:(?>{cell}{end}))*?{pad}=?{q}{inside}"
        return re.compile(rf"{cell}({end}|\Z)", re.DOTALL), re.compile(unclosed, re.DOTALL)


def is_remark(line: str) -> bool:
    """Whether a line starts like a comment, and not with a spreadsheet's error."""
    return bool(_REMARK.match(line))
