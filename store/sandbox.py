"""Users' SQL over a snapshot: `reachdb sql`, and each `--where` that is not a simple one.

DuckDB sees the tables only as Arrow streams over checked bytes in memory. It has no access to files, to
extensions or to Python's variables, its settings are locked, and it runs a single query. It cannot spill to
disk either, so a query is refused if its work or its rows would pass their share of the memory.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array, frozen
from reachdb.base.errors import InputError, LimitError, ReachError, unknown
from reachdb.base.sizes import format_size
from reachdb.base.workers import checkpoint
from reachdb.sql.interrupts import interruptible
from reachdb.sql.scripts import ANY_MACHINE, script
from reachdb.store.arrayfile import numpy_view
from reachdb.store.names import plain_integer
from reachdb.store.snapshot import Snapshot

TABLES = (
    *("nodes", "edges", "tags", "items", "item_tags", "clicks"),
    *("actions", "ratings", "opinions", "node_vectors", "item_vectors"),
)
_SETTINGS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "allow_community_extensions": False,
    "allow_persistent_secrets": False,
    "python_enable_replacements": False,
    "temp_directory": "",
    # It knows no stream's length, and would hash the edges in a join with the tags.
    "disabled_optimizers": "build_side_probe_side",
}
if not duckdb.__version__.startswith("1."):
    _SETTINGS["async_threads"] = 0
# The shares of the memory for DuckDB's own work, for the rows, and for a table that is kept.
_WORK_SHARE, _ROWS_SHARE, _KEPT_SHARE = 0.4, 0.3, 0.05
_MOST_KEPT = 100 * 10**6
_LEAST_WORK = 16 * 10**6  # a thread needs this much even for a scan
_BATCH_ROWS = 1 << 16
_LOCK = "SET enable_progress_bar = false; SET enable_external_access = false; SET lock_configuration = true"
_NO_COLUMN = re.compile(r'(?:Referenced column|does not have a column named) "(.*?)"(?: not found|$)', re.M)
_CATALOG = re.compile(r"information_schema|duckdb_|\bpragma", re.IGNORECASE)
_NO_TABLE = re.compile(r"Table with name (.*?) does not exist")


class _Stream:
    """A stored table that is only read if a query scans it. A small one is kept for later queries."""

    def __init__(self, snapshot: Snapshot, name: str, memory: int) -> None:
        self._snapshot, self._name = snapshot, name
        self._schema = snapshot.schema(name)  # checks the file here: DuckDB would wrap a DamageError
        self._is_small = snapshot.table_bytes(name) <= min(_KEPT_SHARE * memory, _MOST_KEPT)

    def __arrow_c_schema__(self) -> object:
        return self._schema.__arrow_c_schema__()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        batches: Iterable[pa.RecordBatch] = self._snapshot.batches(self._name, _BATCH_ROWS)
        if self._is_small:
            batches = self._snapshot.cache.get(("table", self._name), partial(tuple, batches))
        return pa.RecordBatchReader.from_batches(self._schema, batches).__arrow_c_stream__(requested_schema)


def run_sql(snapshot: Snapshot, statement: str, memory: int, threads: int) -> pa.Table:
    """The rows of one read-only query."""
    with _sandbox(snapshot, "The SQL", statement, memory, threads) as con:
        statements = con.extract_statements(statement)
        if len(statements) != 1:
            raise InputError(f"Give one SQL statement, not {len(statements)}.")
        if statements[0].type != duckdb.StatementType.SELECT:
            raise InputError("SQL is read-only: only a SELECT query is allowed. `ingest` changes the tables.")
        named = [] if _CATALOG.search(statement) else _named(snapshot, statement)
        _create_views(con, snapshot, named or _tables(snapshot), memory)
        return interruptible(con, lambda: _rows(con.sql(statement), "The SQL", memory))


def filter_nodes(snapshot: Snapshot, where: str, memory: int, threads: int) -> Array:
    """The sorted numbers of the nodes that meet a condition."""
    with _sandbox(snapshot, "--where", where, memory, threads) as con:
        condition = duckdb.SQLExpression(where)
        _create_views(con, snapshot, _named(snapshot, where), memory)
        nodes = con.sql("FROM stored.nodes").set_alias("nodes")
        chosen = nodes.filter(condition).select("_number")
        if (type := str(nodes.select(condition).types[0])) != "BOOLEAN":
            raise InputError(f"--where must be true or false for each node, but {where!r} gives {type}.")
        rows = interruptible(con, lambda: _rows(chosen, "--where", memory), checkpoint)
        return frozen(np.sort(numpy_view(rows.column(0).combine_chunks())))


def _rows(query: duckdb.DuckDBPyRelation, subject: str, memory: int) -> pa.Table:
    reader, batches, size = query.to_arrow_reader(_BATCH_ROWS), [], 0
    try:
        for batch in reader:
            batches.append(batch)
            size += batch.get_total_buffer_size()
            if size > _ROWS_SHARE * memory:
                raise LimitError(
                    f"{subject} gives more than the {format_size(_ROWS_SHARE * memory)} of rows that fit in "
                    "its memory. Raise --memory, or ask for less."
                )
    except (OSError, pa.ArrowException) as error:  # how Arrow reports an error of DuckDB's
        kind = duckdb.OutOfMemoryException if str(error).startswith("Out of Memory") else duckdb.Error
        raise kind(str(error)) from None
    return pa.Table.from_batches(batches, reader.schema)


@contextmanager
def _sandbox(
    snapshot: Snapshot, subject: str, text: str, memory: int, threads: int
) -> Iterator[duckdb.DuckDBPyConnection]:
    if not isinstance(text, str) or "\0" in text or text != text.encode(errors="replace").decode():
        raise InputError(f"{subject} must be text.")
    work = min(max(int(_WORK_SHARE * memory), _LEAST_WORK), 2**60)
    limits: dict[str, Any] = {"memory_limit": f"{work}B", "threads": min(threads, work // _LEAST_WORK)}
    with duckdb.connect(config=_SETTINGS | limits) as con:
        con.execute(f"{ANY_MACHINE}; {_LOCK}")
        try:
            yield con
        except duckdb.OutOfMemoryException:
            raise LimitError(
                f"{subject} needs more than the {format_size(work)} of memory that it can work in. "
                "Raise --memory, or ask for less."
            ) from None
        except duckdb.Error as error:
            raise _explained(con, snapshot, subject, error) from None


def _explained(
    con: duckdb.DuckDBPyConnection, snapshot: Snapshot, subject: str, error: Exception
) -> ReachError:
    message = str(error).split("\n\nLINE ")[0]
    if isinstance(error, duckdb.PermissionException):
        return InputError(f"{subject} can only read the database's own tables, not files or extensions.")
    if table := _NO_TABLE.search(message):
        return unknown(
            "table", table[1], _tables(snapshot), f"The tables are {', '.join(_tables(snapshot))}."
        )
    if column := _NO_COLUMN.search(message):
        names = [name for (name,) in con.sql(script("views.columns")).fetchall()]
        names = list(dict.fromkeys(snapshot.schema("nodes").names[1:] * (subject == "--where") + names))
        advice = f"The columns are {', '.join(names[:30])}. Text goes in single quotes."
        return unknown("column", column[1], names, advice)
    return InputError(f"{subject} failed: {' '.join(message.split())}")


def _tables(snapshot: Snapshot) -> list[str]:
    return [name for name in TABLES if snapshot.has(name)]


def _named(snapshot: Snapshot, text: str) -> list[str]:
    words = set(re.findall(r"\w+", text.lower()))
    return [name for name in _tables(snapshot) if name in words]


def _create_views(con: duckdb.DuckDBPyConnection, snapshot: Snapshot, names: list[str], memory: int) -> None:
    needed = {"nodes", *names, *(["tags"] if "edges" in names else [])}
    con.execute("CREATE SCHEMA stored; USE stored")
    for name in needed.intersection(_tables(snapshot)):
        con.from_arrow(_Stream(snapshot, name, memory)).create_view(name)
    con.execute("USE main")
    for name in names:
        con.execute(f"CREATE VIEW {name} AS {_view(snapshot, name)}")


def _view(snapshot: Snapshot, name: str) -> str:
    columns = snapshot.schema(name).names
    if name in ("nodes", "tags", "items"):
        return script(f"views.{name}")
    if name == "edges":
        counted = snapshot.facts.get("counted") or snapshot.facts["prob"].startswith(("counts", "share"))
        shown = ["g.tag"] * ("tag" in columns) + ["e.prob"] + ["e.count"] * counted
        tags = "JOIN stored.tags AS g ON g._number = e.tag" if "tag" in columns else ""
        return script("views.edges", columns=", ".join(shown), tags=tags)
    view = script("views.by_node" if "node" in columns else "views.plain", name=name)
    integers = [f"{id}::BIGINT AS {id}" for id in ("item", "tag") if _integers(snapshot, name, id)]
    return script("views.retyped", view=view, columns=", ".join(integers)) if integers else view


def _integers(snapshot: Snapshot, name: str, column: str) -> bool:
    """Whether a column of ids, stored as text, holds only plain integers."""
    from pyarrow import compute

    if column not in snapshot.schema(name).names:
        return False

    def check() -> bool:
        ids = compute.unique(snapshot.column(name, column)).drop_null().to_pylist()
        return all(plain_integer(id) is not None for id in ids)

    return snapshot.cache.get(("integers", name, column), check)
