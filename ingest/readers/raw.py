"""What every format's reader gives: a table whose columns have no roles yet and whose cells are unchecked."""

import uuid
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import duckdb

from reachdb.ingest.dialect.decoding import Text
from reachdb.ingest.readers import limits
from reachdb.ingest.readers.files import File, Stamp, spool
from reachdb.ingest.readers.options import Hints
from reachdb.ingest.readers.specs import TableSpec
from reachdb.sql.interrupts import fetch
from reachdb.store.files import remove


@dataclass
class Raw:
    """The SQL relation `sql`, with the columns c0, c1, ... `names` is None if the input names none."""

    label: str
    sql: str
    names: list[str] | None
    types: list[str]
    place: Callable[[int], str] = lambda row: f"row {row + 1}"
    known: dict[str, int] = field(default_factory=dict)  # roles that the format itself fixes
    undirected: bool = False
    one_way: bool = False  # the format says that every edge is directed
    nodes: "Raw | None" = None
    semicolons: bool = False  # such a file may well write a thousand as 1.000
    sparse: bool = False  # an edge may leave out its weight, which is then 1
    text_ids: bool = False  # as the nodes that come with the edges prove
    json: bool = False  # a cell may be the text of a list or an object
    shaped: bool = False  # --shape has been applied
    has_empty_rows: bool = True
    stamp: Stamp | None = None  # of its file, if that is as quick to read again as a copy would be
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def name(self, column: int) -> str:
        return (self.names and self.names[column]) or f"column {column + 1}"

    def warn(self, *doubts: str) -> None:
        self.warnings += [f"{self.label}: {doubt}" for doubt in doubts]


@dataclass
class Reading:
    """The reading of one table. `cleanup` runs once its rows are loaded."""

    con: duckdb.DuckDBPyConnection
    spec: TableSpec
    hints: Hints
    scratch: Path
    cleanup: ExitStack

    def option(self, name: str) -> Any:
        return self.hints.value(name, self.spec.name)

    @property
    def shape(self) -> str | None:
        return self.hints.options.shape if self.spec.name == "edges" else None

    @property
    def asked(self) -> dict[str, tuple[str, bool]]:
        return self.hints.columns(self.spec.name)

    def text(self, file: File) -> Text:
        return Text(file, self.option("encoding"))

    def spool(self, chunks: Any) -> Path:
        path = spool(chunks, self.scratch)
        self.cleanup.callback(remove, path)
        return path

    def row(self, query: str) -> tuple[Any, ...]:
        return next(iter(fetch(self.con, query)), ())

    def relation(self, label: str, sql: str, names: list[str] | None = None) -> Raw:
        """Any SQL relation as a Raw."""
        described = self.con.execute(f"DESCRIBE FROM {sql}").fetchall()
        limits.check_columns(label, len(described))
        columns = ", ".join(f"c{i}" for i in range(len(described)))
        names = names or [column[0] for column in described]
        return Raw(label, f"(FROM {sql} AS t({columns}))", names, [column[1] for column in described])

    def arrow(self, label: str, table: Any, *, named: bool = True) -> Raw:
        view = fresh_name()
        self.con.register(view, table.rename_columns([f"c{i}" for i in range(table.num_columns)]))
        self.cleanup.callback(self.con.unregister, view)
        raw = self.relation(label, view)
        raw.names = table.column_names if named else None
        return raw


def fresh_name() -> str:
    return f"input_{uuid.uuid4().hex[:12]}"


def shown(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")
