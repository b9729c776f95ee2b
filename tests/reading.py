"""Short ways for the readers' tests to read a file and see what came of it."""

from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

import duckdb
import pytest

from reachdb.base.errors import InputError
from reachdb.base.options import validated
from reachdb.ingest.readers.options import ReadOptions
from reachdb.ingest.readers.source import SPECS, Hints, read_table

_engine = duckdb.connect(config={"threads": 1})


def read(source, table="edges", **options):
    """Read a table. Bytes, and text with a line end, are the content of a file."""
    with TemporaryDirectory() as folder, _engine.cursor() as con:
        if isinstance(source, bytes) or (isinstance(source, str) and "\n" in source):
            content, source = source, Path(folder, "input")
            source.write_bytes(content if isinstance(content, bytes) else content.encode())
        hints = Hints(ReadOptions(**validated(ReadOptions, "ingest", options)), [table])
        return _seen(con, read_table(con, source, SPECS[table], hints, Path(folder, "scratch")))


def _seen(con, loaded):
    rows = con.sql(f"FROM {loaded.table} ORDER BY rowid").fetchall()
    assert con.table(loaded.table).columns == [*loaded.columns, *loaded.others, *["both_ways"] * loaded.mixed]
    return SimpleNamespace(
        rows=rows,
        roles=list(loaded.columns),
        others=loaded.others,
        undirected=loaded.undirected,
        nodes=loaded.nodes and _seen(con, loaded.nodes),
        warnings=" ".join(loaded.warnings),
        notes=" ".join(loaded.notes),
    )


def refusal(source, table="edges", **options):
    with pytest.raises(InputError) as refused:
        read(source, table, **options)
    return str(refused.value)
