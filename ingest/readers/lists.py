"""`@FILE` lists: one name a line, decoded like any table, or a file that a query wrote."""

import csv
import json
import re
import tempfile
from pathlib import Path
from typing import Any

from reachdb.base.answers import ids_in
from reachdb.base.errors import InputError
from reachdb.ingest.dialect.decoding import BLANKS, Text
from reachdb.ingest.readers.files import find_files
from reachdb.ingest.readers.specs import ITEM, NODE, TAG, fold
from reachdb.present.file import as_written

_HEADERS = {"node", "item", "tag", *NODE.synonyms, *ITEM.synonyms, *TAG.synonyms}
_HEADERS |= {word + ending for word in ("node", "item", "seed", "target", "source") for ending in ("", "s")}


def read_list(path: str | Path, kind: str = "node") -> list[Any]:
    """The names in a file. `# text` is a comment but `#text` a name, and CSV quotes are taken off.

    Of an answer or its table, they are the ids of this `kind`: node, tag or item.
    """
    try:
        if Path(path).suffix.lower() == ".parquet":
            return _in_parquet(path, kind)
        return _in_text(path, kind)
    except (ValueError, RecursionError, csv.Error) as fault:
        raise InputError(f"{path} cannot be read as a list of {kind}s: {fault}.") from None


def _in_parquet(path: str | Path, kind: str) -> list[Any]:
    import pyarrow.parquet as pq

    with Path(path).open("rb") as file:
        table = pq.read_table(file)
    if kind not in table.column_names:
        raise ValueError(f"it has no column named {kind}")
    return ids_in(table, kind).to_pylist()


def _in_text(path: str | Path, kind: str) -> list[Any]:
    with tempfile.TemporaryDirectory() as scratch:
        lines = [
            line.rstrip("\r\n")
            for file in find_files(str(path), Path(scratch))
            for _, line in Text(file, advice="Save it as UTF-8.").lines()
        ]
    if (lines and re.match(r'\s*(\[\s*)?\{\s*("|$)', lines[0])) or Path(path).suffix.lower() == ".json":
        found = ids_in(json.loads("\n".join(lines)), kind)
        if not isinstance(found, list):
            raise ValueError("it holds neither a list nor an answer")
        return found
    header = next(csv.reader(lines[:1]), [])
    if len(header) > 1 and (kind in header or header[-1] == "gain"):
        if kind not in header:
            raise ValueError(f"it has no column named {kind}")
        cells = (row[kind] for row in csv.DictReader(line + "\n" for line in lines))
        return [as_written(cell) for cell in cells if cell]
    lines = [line.strip(BLANKS) for line in lines]
    lines = [line for line in lines if not re.fullmatch(r"[,;]*|#(\s.*)?|sep=.|```\w*", line)]
    if all(line.endswith((",", ";")) for line in lines):
        lines = [line.rstrip(",;") for line in lines]
    names = [name for name in map(_unquoted, lines) if name]
    if len(names) > 1 and fold(names[0]) in _HEADERS and all(re.fullmatch(r"-?[\d.]+", n) for n in names[1:]):
        return names[1:]
    return names


def _unquoted(line: str) -> str:
    quoted = re.fullmatch(r'"((?:[^"]|"")*)"', line)
    return quoted[1].replace('""', '"').strip(BLANKS) if quoted else line
