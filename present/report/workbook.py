"""A report as a workbook: a sheet that says what was asked and found, and one for each table."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

from reachdb.base.errors import InputError
from reachdb.present.file import need_openpyxl
from reachdb.present.report.content import Report, Table
from reachdb.present.table import grid, own_columns
from reachdb.present.text import printable

_MOST_ROWS, _LONGEST_CELL, _LONGEST_TITLE = 2**20 - 1, 32_000, 31
_LARGEST_WHOLE = 10**15  # a spreadsheet rounds beyond 15 digits
# XML cannot hold these characters, and a spreadsheet reads _x0041_ as "A". Both are spelt as such escapes.
_TO_ESCAPE = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_NOT_IN_A_TITLE = re.compile(r"[\\/*?:\[\]']")


def write(report: Report, file: BinaryIO) -> None:
    need_openpyxl()
    from openpyxl import Workbook

    tables = [*report.choices, *filter(None, [report.given]), *report.tables]
    if any(len(table.rows) > _MOST_ROWS for table in tables):
        raise InputError(f"A sheet holds at most {_MOST_ROWS:,} rows. Save this answer as .csv or .parquet.")
    book = Workbook(write_only=True)
    front = _Sheet(book, "Answer", [30, 110])
    for name, value in _summary(report, tables):
        pieces = [value]
        if isinstance(value, str):
            pieces = [value[at : at + _LONGEST_CELL] for at in range(0, len(value), _LONGEST_CELL)]
        for piece in pieces:
            front.add(
                [front.cell(name, bold=True, wrapped=True), front.cell(piece, _format(piece), wrapped=True)]
            )
    for table in tables:
        _add_table(book, table)
    book.save(file)


def _summary(report: Report, tables: Sequence[Table]) -> Iterator[tuple[str, Any]]:
    yield from [("Question", report.question), ("Query", report.source), *report.terms]
    if verdict := report.verdict:
        yield from filter(None, [verdict.aim])
        yield from [(verdict.measure, verdict.value), ("Low", verdict.low), ("High", verdict.high)]
        yield "In words", " ".join(verdict.sentences)
        yield from ((name.capitalize(), value) for name, value in verdict.details.items())
        yield from (("Note", note) for note in verdict.notes)
    yield from ((table.title, table.caption) for table in tables if table.caption)
    yield "Where the numbers come from", " ".join(report.provenance)
    yield from [("To ask again", report.repeating), *report.spellings]


def _add_table(book: Any, table: Table) -> None:
    names, text = table.rows.column_names, grid(table.rows, exact=table.own)
    widths = [min(max(map(len, column)) + 4, 50) for column in zip(text.columns, *text.rows, strict=True)]
    sheet, own = _Sheet(book, table.title, widths, headed=True), {"group", *own_columns(table.own)}
    sheet.add([sheet.cell(name, bold=True) for name in names])
    for batch in table.rows.to_batches(2**14):
        for row in zip(*(column.to_pylist() for column in batch.columns), strict=True):
            sheet.add(
                [
                    sheet.cell(value, None if name in own else _format(value, name))
                    for name, value in zip(names, row, strict=True)
                ]
            )


def _format(value: Any, name: str = "") -> str | None:
    if not isinstance(value, float):
        return None
    return "0.0%" if name.endswith("share") else "#,##0.00" if abs(value) >= 1 else "0.0000"


class _Sheet:
    def __init__(self, book: Any, title: str, widths: Sequence[int], *, headed: bool = False) -> None:
        from openpyxl.cell import WriteOnlyCell
        from openpyxl.styles import Alignment, Font
        from openpyxl.utils import get_column_letter

        self._sheet = book.create_sheet(_NOT_IN_A_TITLE.sub(" ", printable(title))[:_LONGEST_TITLE].strip())
        self._new, self._bold = WriteOnlyCell, Font(name="Calibri", size=11, bold=True)
        self._wrapped = Alignment(horizontal="left", vertical="top", wrap_text=True)
        self._sheet.freeze_panes = "A2" if headed else None
        for at, width in enumerate(widths, 1):
            self._sheet.column_dimensions[get_column_letter(at)].width = width

    def add(self, cells: list[Any]) -> None:
        self._sheet.append(cells)

    def cell(
        self, value: Any, format: str | None = None, *, bold: bool = False, wrapped: bool = False
    ) -> Any:
        cell = self._new(self._sheet, value := _storable(value))
        if isinstance(value, str):  # whatever it looks like, and even after someone edits it
            cell.data_type, cell.quotePrefix = "s", True
        elif format:
            cell.number_format = format
        if bold:
            cell.font = self._bold
        if wrapped:
            cell.alignment = self._wrapped
        return cell


def _storable(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or (isinstance(value, int) and abs(value) < _LARGEST_WHOLE):
        return value
    return _TO_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))
