"""Where answers are saved, and tables as CSV, Parquet or JSON. A file appears whole or not at all."""

import csv
import json
import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from reachdb.base.errors import InputError, ReachError

if TYPE_CHECKING:
    import pyarrow as pa

FilePath = str | os.PathLike[str]

TABLES, REPORTS = (".csv", ".parquet", ".json"), (".html", ".xlsx")

# A spreadsheet runs a cell that starts like a formula, unless it is only a number or an @handle.
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]")
_HARMLESS = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|@\w+")


def destination(path: FilePath, suffixes: Sequence[str] = TABLES) -> Path:
    """The file to write, once it is known that it can be."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"Expected the path of a file, not {path!r}.")
    target = Path(path).expanduser()
    if target.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}: the name must end in one of {', '.join(suffixes)}.")
    real = target.resolve()
    if not real.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {real.parent}.")
    if real.exists() and not real.is_file():
        raise InputError(f"Cannot write {path}: it is not a plain file.")
    if not os.access(real.parent, os.W_OK) or (real.exists() and not os.access(real, os.W_OK)):
        raise InputError(f"Cannot write {path}: permission denied.")
    return target


def answer_destination(path: FilePath) -> Path:
    """The same for an answer, which can also be a report."""
    target = destination(path, (*TABLES, *REPORTS))
    if target.suffix.lower() == ".xlsx":
        need_openpyxl()
    return target


def need_openpyxl() -> None:
    if find_spec("openpyxl") is None:
        raise ReachError("Writing a workbook needs openpyxl. Run: pip install openpyxl")


@contextmanager
def writing(target: Path) -> Iterator[Path]:
    """Give a draft to write, which then replaces `target`."""
    from reachdb.store.files import replacing

    try:
        with replacing(target.resolve(), durable=False) as draft:
            if target.exists():  # a private file stays private
                draft.touch(target.stat().st_mode & 0o777)
            yield draft
    except OSError as error:
        raise ReachError(f"Cannot write {target}: {error.strerror or error}.") from error


def save_table(table: "pa.Table", path: FilePath) -> None:
    target = destination(path)
    if target.suffix.lower() == ".json":
        save_json(records(table), target)
        return
    with writing(target) as draft:
        (_write_csv if target.suffix.lower() == ".csv" else _write_parquet)(table, draft)


def save_json(content: Any, target: Path) -> None:
    with writing(target) as draft:
        draft.write_text(json_text(content) + "\n", "ascii")


def records(table: "pa.Table") -> list[dict[str, Any]]:
    if len(set(table.column_names)) < table.num_columns:
        raise InputError("Two columns have the same name, and JSON can hold only one. Rename one with AS.")
    return table.to_pylist()


def json_text(content: Any) -> str:
    """One line of strict JSON: a number that is not finite becomes null."""
    try:
        return json.dumps(content, allow_nan=False, default=_plain)
    except ValueError:
        return json.dumps(json.loads(json.dumps(content, default=_plain), parse_constant=lambda _: None))


def _plain(value: Any) -> Any:
    """What JSON holds for SQL's other types."""
    if isinstance(value, Decimal):
        return int(value) if math.isfinite(value) and value == int(value) else float(value)
    if isinstance(value, bytes):
        return value.hex()
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def _write_parquet(table: "pa.Table", path: Path) -> None:
    import pyarrow.parquet as pq

    with path.open("wb") as file:
        pq.write_table(table, file)


def _write_csv(table: "pa.Table", path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_inert, table.column_names))
        for batch in table.to_batches(2**16):
            writer.writerows(zip(*(map(_inert, column.to_pylist()) for column in batch.columns), strict=True))


def as_written(cell: str) -> str:
    """The text that a cell of ours stands for."""
    return cell[1:] if cell.startswith("'") and _inert(cell[1:]) == cell else cell


def _inert(value: Any) -> Any:
    """The cell, with an apostrophe before it if a spreadsheet would run it."""
    if isinstance(value, str) and _FORMULA.match(value) and not _HARMLESS.fullmatch(value):
        return "'" + value
    return value
