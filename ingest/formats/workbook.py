"""Excel and OpenDocument workbooks."""

from typing import Any

from reachdb.base.errors import InputError, unknown
from reachdb.ingest.dialect.decoding import BLANKS
from reachdb.ingest.dialect.layout import TITLE_ROWS, extent, find_layout, named_header
from reachdb.ingest.formats.frames import from_columns
from reachdb.ingest.readers.files import File
from reachdb.ingest.readers.raw import Raw, Reading, shown
from reachdb.ingest.readers.specs import fold


def read_workbook(file: File, reading: Reading) -> Raw:
    name, grid = _sheet(file, reading)
    label, skip = f"{file.label} [{name}]", reading.option("skip") or 0
    rows = [(number, list(map(_text, cells))) for number, cells in enumerate(grid, 1) if number > skip]
    rows = [(n, cells) for n, cells in rows if any(cells) and not _is_comment(cells, reading)]
    if not rows:
        raise InputError(f"{label} has no rows.")
    layout = find_layout(rows[:300], reading)
    rows = [(number, cells) for number, cells in rows if number >= layout.start]
    names = layout.names or [""] * layout.width
    columns = [(name, [cells[i] or None for _, cells in rows]) for i, name in enumerate(names)]
    raw = from_columns(reading, label, columns, named=bool(layout.names))
    raw.place = lambda row: f"row {rows[row][0]}"
    raw.warn(*layout.doubts)
    raw.notes = [f"skipped row {number}, above the table" for number, _ in layout.above]
    return raw


def _is_comment(cells: list[str], reading: Reading) -> bool:
    told = reading.option("comment")
    return told != "no" and cells[0].startswith("#" if told else "# ") and (bool(told) or extent(cells) == 1)


def _sheet(file: File, reading: Reading) -> tuple[str, list[list[Any]]]:
    try:
        from python_calamine import CalamineWorkbook
    except ImportError:
        raise InputError(
            f"{file.label} is a workbook. Save it as CSV, or run: pip install python-calamine"
        ) from None
    try:
        with file.unpacked(reading.scratch).open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
        sheets = {name: _cells_of(book, name) for name in book.sheet_names}
        names = [name for name, sheet in sheets.items() if sheet.height]
        fitting = [name for name in names if _has_header(sheets[name], reading)]
        name = choose_table(names, fitting, "sheet", file.label, reading)
        return name, sheets[name].to_python(skip_empty_area=False)
    except (InputError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic in the library is no Exception
        raise InputError(f"Cannot read {file.label} as a workbook: {error}.") from None


def _cells_of(book: Any, name: str) -> Any:
    try:
        return book.get_sheet_by_name(name, load_merged_cells=False)  # it warns unless it is told
    except TypeError:  # an older release, which has no such option
        return book.get_sheet_by_name(name)


def _has_header(sheet: Any, reading: Reading) -> bool:
    top = [(n, list(map(_text, cells))) for n, cells in enumerate(sheet.to_python(nrows=TITLE_ROWS))]
    return named_header([row for row in top if any(row[1])], reading) is not None


def _text(value: Any) -> str:
    """A spreadsheet holds every number as a float, and keeps fifteen digits of it."""
    if isinstance(value, float | int) and not isinstance(value, bool):
        if abs(value) >= 1e15:
            return f"{value:.14e}"
        return str(int(value)) if value == int(value) else f"{value!r}"
    return str(value).strip(BLANKS)


def choose_table(names: list[str], fitting: list[str], kind: str, label: str, reading: Reading) -> str:
    """The one asked for, the only one, the one named as this input is, or the only one whose header fits."""
    asked = reading.option("sheet")
    if asked in names or (not asked and len(names) == 1):
        return str(asked or names[0])
    if alike := [name for name in names if fold(name) == fold(asked or reading.spec.name)]:
        return alike[0]
    if len(fitting) == 1 and not asked:
        return fitting[0]
    listing = (
        f"{label} has the {kind}s {', '.join(map(shown, names[:20]))}." if names else f"{label} is empty."
    )
    if asked:
        raise unknown(kind, asked, names, listing)
    raise InputError(listing + " Choose one with --sheet NAME." * bool(names))
