"""Which dialect a text table is written in, judged by its first lines."""

import re
from statistics import mode

from reachdb.base.errors import InputError
from reachdb.ingest.dialect.layout import named_header
from reachdb.ingest.dialect.records import Dialect, is_remark
from reachdb.ingest.dialect.words import is_number
from reachdb.ingest.readers.options import DELIMITERS
from reachdb.ingest.readers.raw import Reading

Lines = list[tuple[int, str]]
_NAMES = {mark: name for name, mark in DELIMITERS.items()}


class Trial:
    """The sample as one dialect reads it. `regularity` is the share of rows of the usual width, if over 1."""

    def __init__(self, dialect: Dialect, lines: Lines, reading: Reading) -> None:
        remarks = reading.option("comment") != "no" and not all(is_remark(line) for _, line in lines if line)
        records = list(dialect.records(lines, lambda _, line: remarks and is_remark(line)))
        self.dialect = dialect
        self.rows = [(number, cells) for number, cells in records if cells and any(cells)]
        # A sample of a longer file may end inside a quoted cell.
        self.broken = sum(cells is None for _, cells in (records[:-1] if len(records) > 50 else records))
        self.header = named_header(self.rows, reading)
        start = self.header if self.header is not None else min(len(self.rows) // 3, 5)
        self.body = [cells for _, cells in self.rows[start:]]
        widths = [len(cells) for cells in reversed(self.body)]
        self.width = mode(widths or [0])
        self.regularity = widths.count(self.width) / (len(widths) + self.broken) if self.width > 1 else 0


def sniff(lines: Lines, reading: Reading, label: str, declared: str | None) -> Trial:
    if mark := reading.option("delimiter") or declared:
        return _try(mark, lines, reading)
    text = "\n".join(line for _, line in lines if not is_remark(line))
    cells = r"(?>(?:::[\d.]++)+)" if reading.spec.name == "edges" else r"::[^\t\n]*+"
    if re.fullmatch(rf"(?>(?:\d++{cells}\s*+)+)", text):  # as MovieLens writes
        return Trial(Dialect("::", ""), lines, reading)
    marks = [mark for mark in "\t;|," if mark in text] + [" "]
    trials = {mark: _try(mark, lines, reading) for mark in marks}
    regular = [trial for trial in trials.values() if trial.regularity >= 0.9]
    named = [trial for trial in trials.values() if trial.header is not None]
    if wide := [trial for trial in named if len(trial.body[0]) > 1]:
        return next((trial for trial in wide if trial in regular), wide[0])
    if len(reading.spec.unnamed) == 1 and (named or not regular or _are_phrases(regular)):
        return _try("\t" if named or "\t" not in text else ",", lines, reading)
    if not regular:
        marked = [trial for trial in trials.values() if trial.dialect.delimiter != " " and trial.regularity]
        return max(marked or trials.values(), key=lambda trial: trial.regularity)
    if trials[" "] in regular and _blanks_win(trials[" "], regular[0]):
        return trials[" "]
    _refuse_rivals(regular, label)
    return regular[0]


def _try(mark: str, lines: Lines, reading: Reading) -> Trial:
    trial = Trial(Dialect(mark), lines, reading)
    cells = [cell for _, row in trial.rows for cell in row if cell and not is_number(cell)]
    if cells and all(len(cell) > 1 and cell[0] == cell[-1] == "'" for cell in cells[:2]):
        single = Trial(Dialect(mark, "'"), lines, reading)
        if not single.broken and sum(cell[0] == "'" or cell[-1] == "'" for cell in cells) > 0.8 * len(cells):
            return single
    others = [Dialect(mark, backslash=True)] + ([Dialect(mark, "")] if mark in "\t|" else [])
    for dialect in others if trial.broken else ():
        if not (other := Trial(dialect, lines, reading)).broken:
            return other
    return trial


def _are_phrases(regular: list[Trial]) -> bool:
    """Whether only blanks split the lines, and into words: `New York` in a list of nodes is one name."""
    blank = regular[0].dialect.delimiter == " "
    return blank and not any(is_number(cells[0]) or is_number(cells[-1]) for cells in regular[0].body)


def _blanks_win(blank: Trial, rival: Trial) -> bool:
    """Blanks separate in `1 2<tab>0.5`, and in `a b 0,5` where the comma is a decimal mark."""
    if blank.width <= rival.width:
        return False
    if rival.dialect.delimiter == "\t":
        return all(is_number(cell) for cells in blank.body for cell in cells)
    return (
        rival.dialect.delimiter == ","
        and _commas_are_decimal(blank)
        and "," not in "".join(blank.body[0][:2])
    )


def _commas_are_decimal(trial: Trial) -> bool:
    return all(is_number(cell) or cell[0] == "[" for cells in trial.body for cell in cells if "," in cell)


def _refuse_rivals(regular: list[Trial], label: str) -> None:
    first = regular[0]
    for rival in regular[1:]:
        marks = first.dialect.delimiter, rival.dialect.delimiter
        if marks[0] == "\t" or marks[1] == " " or rival.regularity < 1:
            continue
        listed = all(re.search(", ", cell) for cells in first.body for cell in cells if "," in cell)
        if marks[1] != "," or not (_commas_are_decimal(first) or listed):
            one, other = (_NAMES[mark] for mark in marks)
            raise InputError(
                f"{label} has no header, and either a {one} or a {other} could separate its cells. "
                f"Give --delimiter {one} or --delimiter {other}."
            )
