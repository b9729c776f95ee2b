"""Users' SQL over a snapshot: `reachdb sql` and `--where`.

DuckDB sees the tables only as Arrow streams over checked bytes in memory. It has no access to files, to
extensions or to Python's variables, its settings are locked, and it runs a single query.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array, frozen
from reachdb.base.errors import InputError, LimitError, ReachError, unknown
from reachdb.sql.interrupts import interruptible
from reachdb.sql.scripts import script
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
}
_LOCK = "SET enable_progress_bar = false; SET enable_external_access = false; SET lock_configuration = true"
_NO_COLUMN = re.compile(r'(?:Referenced column|does not have a column named) "(.*?)"(?: not found|$)', re.M)
_CATALOG = re.compile(r"information_schema|duckdb_|\bpragma", re.IGNORECASE)
_NO_TABLE = re.compile(r"Table with name (.*?) does not exist")


class _Stream:
    """A stored table that is only read if a query scans it."""

    def __init__(self, snapshot: Snapshot, name: str) -> None:
        self._snapshot, self._name = snapshot, name
        self._schema = snapshot.schema(name)  # checks the file here: DuckDB would wrap a DamageError

    def __arrow_c_schema__(self) -> object:
        return self._schema.__arrow_c_schema__()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        table = self._snapshot.cache.get(("table", self._name), lambda: self._snapshot.table(self._name))
        return table.__arrow_c_stream__(requested_schema)


def run_sql(snapshot: Snapshot, statement: str) -> pa.Table:
    """The rows of one read-only query."""
    with _sandbox(snapshot, "The SQL", statement) as con:
        statements = con.extract_statements(statement)
        if len(statements) != 1:
            raise InputError(f"Give one SQL statement, not {len(statements)}.")
        if statements[0].type != duckdb.StatementType.SELECT:
            raise InputError("SQL is read-only: only a SELECT query is allowed. `ingest` changes the tables.")
        named = [] if _CATALOG.search(statement) else _named(snapshot, statement)
        _create_views(con, snapshot, named or _tables(snapshot))
        return interruptible(con, con.sql(statement).to_arrow_table)


def select_nodes(snapshot: Snapshot, where: str) -> Array:
    """The sorted numbers of the nodes that meet a condition. They are kept for later queries."""
    return snapshot.cache.get(("where", where), lambda: _select(snapshot, where))


def _select(snapshot: Snapshot, where: str) -> Array:
    with _sandbox(snapshot, "--where", where) as con:
        condition = duckdb.SQLExpression(where)
        _create_views(con, snapshot, _named(snapshot, where))
        nodes = con.sql("FROM stored.nodes").set_alias("nodes")
        chosen = nodes.filter(condition).select("_number")
        if (type := str(nodes.select(condition).types[0])) != "BOOLEAN":
            raise InputError(f"--where must be true or false for each node, but {where!r} gives {type}.")
        numbers = interruptible(con, chosen.to_arrow_table).column(0).combine_chunks()
        return frozen(np.sort(numpy_view(numbers)))


@contextmanager
def _sandbox(snapshot: Snapshot, subject: str, text: str) -> Iterator[duckdb.DuckDBPyConnection]:
    if not isinstance(text, str) or "\0" in text or text != text.encode(errors="replace").decode():
        raise InputError(f"{subject} must be text.")
    with duckdb.connect(config=_SETTINGS) as con:
        con.execute(_LOCK)
        try:
            yield con
        except duckdb.Error as error:
            raise _explained(con, snapshot, subject, error) from None


def _explained(
    con: duckdb.DuckDBPyConnection, snapshot: Snapshot, subject: str, error: Exception
) -> ReachError:
    message = str(error).split("\n\nLINE ")[0]
    if isinstance(error, duckdb.PermissionException):
        return InputError(f"{subject} can only read the database's own tables, not files or extensions.")
    if isinstance(error, duckdb.OutOfMemoryException):
        return LimitError(f"{subject} needs more memory than there is.")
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


def _create_views(con: duckdb.DuckDBPyConnection, snapshot: Snapshot, names: list[str]) -> None:
    needed = {"nodes", *names, *(["tags"] if "edges" in names else [])}
    con.execute("CREATE SCHEMA stored; USE stored")
    for name in needed.intersection(_tables(snapshot)):
        con.from_arrow(_Stream(snapshot, name)).create_view(name)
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
