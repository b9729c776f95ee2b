"""What the steps of one ingest share: the request, the commit in the making, DuckDB and the report."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array
from reachdb.base.errors import LimitError, ReachError
from reachdb.base.sizes import default_memory, format_size
from reachdb.base.workers import default_threads
from reachdb.ingest.readers.raw import fresh_name
from reachdb.ingest.readers.source import Loaded
from reachdb.ingest.report import Report, TableReport
from reachdb.ingest.request import IngestRequest
from reachdb.sql.interrupts import fetch, interruptible
from reachdb.sql.scripts import ANY_MACHINE, literal, path_literal, script
from reachdb.store.arrayfile import numpy_view
from reachdb.store.changes.fold import write_current
from reachdb.store.changes.layers import group_rows
from reachdb.store.directory import Commit
from reachdb.store.files import temporary

BATCH_ROWS = 1 << 18
_INTERPRETER_BYTES = 200 * 10**6  # Python, the libraries and a few batches
_ARRAY_SHARE, _AMPLE_BYTES = 0.6, 3 * 10**9  # arrays may take this share of the rest, or all but so much
_DUCKDB_SHARE = 0.65  # of what the arrays leave: DuckDB overshoots its limit, and its results come on top
_BYTES_A_THREAD = 200 * 10**6
_LEAST_MEMORY = 400 * 10**6


class Workspace:
    def __init__(self, request: IngestRequest, commit: Commit, con: duckdb.DuckDBPyConnection) -> None:
        self.request, self.commit, self.con = request, commit, con
        self.base, self.facts = commit.base, commit.facts
        self.threads = request.threads or default_threads()
        self.memory = request.memory or default_memory()
        self.held = 0  # bytes of arrays that stay to the end, beside those reserved
        self.layered: set[str] = set()  # tables that hang on nodes, and that it has laid changes over
        self.is_small = False  # it was a small update, of which more may follow at once
        self.report = Report()
        self.written: dict[str, Path] = {}
        self._merged: dict[str, Path] = {}
        self._reports: dict[str, TableReport] = {}

    @contextmanager
    def tentatively(self) -> Iterator[None]:
        """Work that leaves no trace if it raises."""
        commit = self.commit
        saved = deepcopy((self.report, self._reports, self.written, commit.files, commit.facts))
        self.con.begin()
        try:
            yield
        except Exception:
            self.con.rollback()
            self.report, self._reports, self.written, commit.files, commit.facts = saved
            self.facts, self.held = commit.facts, 0
            raise
        self.con.commit()

    @contextmanager
    def registered(self, table: pa.Table) -> Iterator[str]:
        """A name by which SQL can read an Arrow table."""
        self.con.register(name := fresh_name(), table)
        yield name
        self.con.unregister(name)

    def announce(self, name: str, loaded: Loaded) -> None:
        """Give an input its place in the report."""
        entry = TableReport(name, loaded.label, loaded.rows, dict(loaded.columns), notes=list(loaded.notes))
        if name == "nodes" and loaded.others:
            entry.notes.insert(0, "other columns, kept: " + ", ".join(loaded.others))
        self._reports[loaded.table] = entry
        self.report.tables.append(entry)
        self.report.warnings += loaded.warnings

    def about(self, loaded: Loaded) -> TableReport:
        return self._reports[loaded.table]

    def rows(self, statements: str) -> list[Any]:
        return fetch(self.con, statements)

    def run(self, name: str, /, **fields: object) -> list[Any]:
        """The rows of a script's last statement."""
        return self.rows(script(name, **fields))

    def count(self, query: str) -> int:
        return self.rows(f"SELECT count(*) FROM ({query})")[0][0]

    def arrow(self, query: str) -> pa.Table:
        return interruptible(self.con, self.con.sql(query).to_arrow_table)

    def column(self, query: str) -> Array:
        return numpy_view(self.arrow(query).column(0).combine_chunks())

    def batches(self, query: str) -> Iterator[pa.RecordBatch]:
        reader = interruptible(self.con, lambda: self.con.sql(query).to_arrow_reader(BATCH_ROWS))
        while (batch := interruptible(self.con, lambda: next(reader, None))) is not None:
            yield batch

    def types(self, table: str) -> dict[str, str]:
        relation = self.con.sql(f"FROM {table}")
        return dict(zip(relation.columns, map(str, relation.types), strict=True))

    def id_type(self, table: str, column: str) -> str:
        """The type in which a column of ids is stored."""
        if self.types(table)[column] == "BIGINT":
            return "BIGINT"
        return "BIGINT" if self.run("ids.all_integers", table=table, column=column)[0][0] else "VARCHAR"

    def has(self, name: str) -> bool:
        return name in self.commit.files

    def old(self, name: str) -> str:
        """SQL for a table as it was before this ingest."""
        if not self.base.layers(name):
            return _scan(self.base.path(name))
        if name not in self._merged:
            self._merged[name] = write_current(self.base, name, self.commit.scratch)
        return _scan(self._merged[name])

    def latest(self, name: str) -> str:
        """SQL for a table as this ingest has left it so far."""
        if name in self.layered and name not in self.written:
            self.written[name] = write_current(self.commit.reached(), name, self.commit.scratch)
        return _scan(self.written[name]) if name in self.written else self.old(name)

    def put(self, name: str, table: pa.Table | Path) -> None:
        self.written[name] = self.commit.put_table(name, table)

    def save(self, name: str, query: str) -> int:
        """Store a query's rows and count them. Without rows there is no table."""
        draft = temporary(self.commit.scratch).absolute()
        options = f"FORMAT parquet, COMPRESSION snappy, PARQUET_VERSION v2, ROW_GROUP_SIZE {group_rows(name)}"
        copy = f"COPY ({query}) TO {literal(draft)} ({options})"
        rows = self.rows(copy)[0][0]
        if rows:
            self.put(name, draft)
        else:
            self.commit.drop(name)
        return rows

    def fits(self, size: int) -> bool:
        """Whether arrays of this many bytes fit beside DuckDB."""
        return _needed(self.held + size) <= self.memory

    def reserve(self, size: int, what: str) -> None:
        """Make room for arrays of this many bytes, in place of those reserved before."""
        self.check_room(size, what)
        self.rows(f"SET memory_limit = '{_duckdb_limit(self.memory, self.held + size)}B'")

    def check_room(self, size: int, what: str) -> None:
        if not self.fits(size):
            needed = format_size(1.01 * _needed(self.held + size))
            raise LimitError(f"{what} need about {needed}, and --memory is {format_size(self.memory)}.")


def _needed(arrays: int) -> float:
    return min(arrays / _ARRAY_SHARE, arrays + _AMPLE_BYTES) + _INTERPRETER_BYTES


def _duckdb_limit(memory: int, arrays: int) -> int:
    return int((memory - _INTERPRETER_BYTES - arrays) * _DUCKDB_SHARE)


def _scan(path: Path) -> str:
    return f"read_parquet({path_literal(path)}, hive_partitioning = false)"


def halves(keys: Array) -> tuple[Array, Array]:
    """The high and the low halves of packed pairs of numbers."""
    return (keys >> 32).astype(np.int32), keys.astype(np.int32)


def offsets_of(sizes: Array) -> Array:
    offsets = np.zeros(len(sizes) + 1, np.int64)
    offsets[1:] = sizes
    return offsets.cumsum(out=offsets)


@contextmanager
def workspace(request: IngestRequest, commit: Commit, spare: dict[object, Any]) -> Iterator[Workspace]:
    """Starting DuckDB takes as long as a small update, so one leaves it running, in `spare`, for the next."""
    if request.memory is not None and request.memory < _LEAST_MEMORY:
        raise LimitError(f"ingest needs --memory of at least {format_size(_LEAST_MEMORY)}.")
    memory = request.memory or default_memory()
    limit = _duckdb_limit(memory, 0)
    config: dict[str, Any] = {
        "threads": min(request.threads or default_threads(), max(1, limit // _BYTES_A_THREAD)),
        "memory_limit": f"{limit}B",
        "enable_external_file_cache": False,
        "autoinstall_known_extensions": False,
        "python_enable_replacements": False,
    }
    key, spill = (os.getpid(), *config.values()), commit.scratch.absolute() / "spill"
    engine = spare.pop(key, None) or duckdb.connect(config=config)
    spare.clear()
    with ExitStack() as closing, closing.enter_context(engine).cursor() as con:
        try:
            con.execute(f"SET temp_directory = {literal(spill)}; SET memory_limit = '{limit}B'")
            con.execute("SET enable_progress_bar = false; SET streaming_buffer_size = '16MB'")
            con.execute(ANY_MACHINE)
            con.execute(script("ids.macros"))
            yield (work := Workspace(request, commit, con))
            if work.is_small and not spill.exists():
                spare[key] = engine
                closing.pop_all()
        except (duckdb.Error, RuntimeError, OSError) as error:  # Arrow passes DuckDB's errors on as OSError
            con.interrupt()
            if isinstance(error.__context__, KeyboardInterrupt) or "Query interrupted" in str(error):
                raise KeyboardInterrupt from None
            if "Out of Memory" in str(error):
                raise LimitError(f"This ingest needs more --memory than {format_size(memory)}.") from error
            if isinstance(error, duckdb.IOException):
                raise ReachError(str(error)) from error
            raise
