"""One input in, one typed and validated temporary table out."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import duckdb

from reachdb.base.errors import InputError
from reachdb.ingest.columns.cells import BOTH_WAYS, Loaded, load
from reachdb.ingest.dialect.body import NeedsRowsError
from reachdb.ingest.formats import table as formats
from reachdb.ingest.formats.frames import from_frame
from reachdb.ingest.formats.networks import graph
from reachdb.ingest.formats.shapes import as_edges
from reachdb.ingest.readers.files import File, find_files
from reachdb.ingest.readers.options import Hints
from reachdb.ingest.readers.raw import Raw, Reading, fresh_name
from reachdb.ingest.readers.specs import SPECS, TableSpec
from reachdb.sql.interrupts import fetch

__all__ = ["SPECS", "Hints", "Loaded", "TableSpec", "read_table"]


def read_table(
    con: duckdb.DuckDBPyConnection, source: Any, spec: TableSpec, hints: Hints, scratch: Path
) -> Loaded:
    """Read a path, "-", a list of paths, a frame or a graph. For removals pass `spec.keys_only()`."""
    with ExitStack() as cleanup:
        reading = Reading(con, spec, hints, scratch, cleanup)
        (ordered,) = reading.row("SELECT current_setting('preserve_insertion_order')")
        con.execute("SET preserve_insertion_order = true")
        cleanup.callback(con.execute, f"SET preserve_insertion_order = {ordered}")
        paths = source if isinstance(source, list | tuple) and source else [source]
        if all(isinstance(path, str | os.PathLike) for path in paths):
            loaded = _read_files(
                [file for path in paths for file in find_files(os.fsdecode(path), scratch)], reading
            )
        else:
            with _blaming(spec.name):
                loaded = _load(_in_memory(source)(source, reading), reading)
        formats.refuse_unused_options(reading)
        return loaded


def _read_files(files: list[File], reading: Reading) -> Loaded:
    parts: list[Loaded] = []
    header: list[str] = []
    for file in files:
        with _blaming(file.label), ExitStack() as own:
            parts.append(_read_file(file, replace(reading, cleanup=own), header))
    return _joined(parts, reading.con)


def _in_memory(source: Any) -> Callable[[Any, Reading], Raw]:
    libraries = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if "networkx" in libraries and hasattr(source, "is_directed"):
        return graph.from_networkx
    if "igraph" in libraries and hasattr(source, "vs"):
        return graph.from_igraph
    return graph.from_sparse if "scipy" in libraries and hasattr(source, "tocoo") else from_frame


def _read_file(file: File, reading: Reading, header: list[str]) -> Loaded:
    """`header` is that of the first of several files, which serves later ones that have none."""

    def attempt(by_row: bool) -> Loaded:
        raw = formats.read_file(file, kind, reading, by_row=by_row)
        if raw.names is None and len(header) == len(raw.types):
            raw.names = header
        header[:] = header or raw.names or []
        return _load(raw, reading)

    kind = formats.detect(file, reading)
    formats.honour_options(kind, reading)
    try:
        return attempt(by_row=False)
    except (NeedsRowsError, duckdb.InvalidInputException, duckdb.ConversionException):
        if kind not in formats.DELIMITED:
            raise
    return attempt(by_row=True)  # which mends what DuckDB stopped at, or names its line


def _load(raw: Raw, reading: Reading) -> Loaded:
    if reading.spec.name == "edges":
        raw = as_edges(raw, reading)
    if raw.nodes is None:
        return load(raw, reading)
    nodes = load(raw.nodes, replace(reading, spec=SPECS["nodes"], hints=Hints()))
    raw.text_ids = reading.con.table(nodes.table).types[0] == "VARCHAR"
    return replace(load(raw, reading), nodes=nodes)


@contextmanager
def _blaming(label: str) -> Iterator[None]:
    try:
        yield
    except duckdb.Error as error:
        said = str(error).partition("\n")[0]
        writing = isinstance(error, duckdb.IOException) and re.search("write|No space", said)
        if writing or isinstance(error, duckdb.OutOfMemoryException | duckdb.InterruptException):
            raise
        if type(error) is duckdb.Error:  # of no kind: from a library that decodes the file
            said = f"it seems damaged ({said!r})"
        cause = re.sub(r"^[\w ]+ Error: | (in file )?[\"'][^\"']*[/\\][^\"']*[\"']", "", said)
        raise InputError(f"Cannot read {label}: {cause.strip().rstrip('.')}.") from None


def _joined(parts: list[Loaded], con: duckdb.DuckDBPyConnection) -> Loaded:
    """Several files as one table. Ids are text if any file's are."""
    first = parts[0]
    if len(parts) == 1:
        return first
    whole = Loaded(fresh_name(), f"{first.label} and {len(parts) - 1} more", 0, first.columns)
    whole.undirected = all(part.undirected for part in parts)
    whole.one_way = all(part.one_way for part in parts)
    whole.mixed = not whole.undirected and any(part.undirected or part.mixed for part in parts)
    whole.is_view, selects = any(part.is_view for part in parts), []
    for part in parts:
        if part.columns.keys() != first.columns.keys():
            raise InputError(
                f"{first.label} has {', '.join(first.columns)} "
                f"but {part.label} has {', '.join(part.columns)}. "
                "The files of one table need the same columns."
            )
        added = f", {part.undirected} AS {BOTH_WAYS}" if whole.mixed and not part.mixed else ""
        selects.append(f"SELECT *{added} FROM {part.table}")
        whole.rows += part.rows
        whole.notes += [f"{part.label}: {note}" for note in part.notes]
        whole.warnings += part.warnings
    with _blaming(whole.label):
        union = " UNION ALL BY NAME ".join(selects)
        fetch(con, f"CREATE TEMP {'VIEW' if whole.is_view else 'TABLE'} {whole.table} AS {union}")
    for part in () if whole.is_view else parts:
        part.release(con)
    whole.others = con.table(whole.table).columns[len(whole.columns) + whole.mixed :]
    if carried := [part.nodes for part in parts if part.nodes]:
        whole.nodes = _joined(carried, con)
        table = whole.nodes.table
        fetch(con, f"DELETE FROM {table} WHERE rowid NOT IN (SELECT min(rowid) FROM {table} GROUP BY node)")
    return whole
