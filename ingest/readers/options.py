"""The options that settle how a file is read. Nothing heavy is imported here."""

import codecs
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from reachdb.base.errors import InputError, unknown
from reachdb.base.options import NAME, Kind, choice, integer, option, pairs
from reachdb.ingest.readers.files import Stamp
from reachdb.ingest.readers.specs import SPECS

EVERY_TABLE = "*"
DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "blank": " "}
FORMATS = (
    *("text", "parquet", "arrow", "json", "excel", "duckdb", "graphml", "gexf", "gml", "pajek", "mtx"),
    *("dl", "gdf", "tgf", "sif", "matlab"),
)


def _delimiter(value: Any) -> str:
    named = {**DELIMITERS, "space": " ", "\\t": "\t"}
    found = named.get(value.lower(), value) if isinstance(value, str) else ""
    if len(found) != 1 or found.isalnum() or not found.isascii() or found in '"\r\n\0':
        raise ValueError(", ".join(DELIMITERS) + " or one punctuation mark")
    return found


def _encoding(value: Any) -> str:
    try:
        "a".encode(value)
        return codecs.lookup(value).name
    except (LookupError, TypeError, ValueError):
        raise ValueError("the name of an encoding, such as utf-8, utf-16 or cp1252") from None


def _header(value: Any) -> str:
    return choice("yes", "no").convert(("yes" if value else "no") if isinstance(value, bool) else value)


def _decimal(value: Any) -> str:
    return choice("point", "comma").convert({".": "point", ",": "comma"}.get(str(value), value))


def _by_table(kind: Kind) -> Kind:
    """A value for every table, or `TABLE=VALUE` for one; in Python also a dict by table."""

    def split(entry: Any) -> tuple[str, Any]:
        table, equals, value = str(entry).partition("=")
        return (table, value) if equals and table.replace("-", "_") in SPECS else (EVERY_TABLE, entry)

    def convert(value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            entries = value if isinstance(value, list | tuple) else [value]
            value = dict(map(split, entries))
            if len(value) < len(entries):
                raise ValueError("given once for each table")
        found = {str(table).replace("-", "_"): kind.convert(entry) for table, entry in value.items()}
        if not found.keys() <= {EVERY_TABLE, *SPECS}:
            raise ValueError("given for the tables " + ", ".join(SPECS))
        return found

    return Kind(f"[TABLE=]{kind.metavar}", convert, "repeated")


@dataclass(frozen=True)
class ReadOptions:
    column: dict[str, str] | None = option(
        pairs("[TABLE.]ROLE=COLUMN", NAME),
        "Take a column, by name or by number from 1, for a role: source=userID. `none` leaves the role out.",
    )
    format: dict[str, str] | None = option(
        _by_table(replace(choice(*FORMATS), metavar="NAME")),
        f"The kind of file, where its content does not tell: {', '.join(FORMATS)}.",
    )
    shape: str | None = option(
        choice("edges", "matrix", "adjacency", "columns"),
        "How --edges holds them: one a row, as a matrix, as a node and its targets a row, or one a column.",
    )
    delimiter: dict[str, str] | None = option(
        _by_table(Kind("MARK", _delimiter)), "What separates cells: comma, semicolon, tab, pipe or blank."
    )
    encoding: dict[str, str] | None = option(
        _by_table(Kind("NAME", _encoding)), "The encoding of text that is not Unicode, such as cp1250."
    )
    header: dict[str, str] | None = option(
        _by_table(Kind("yes|no", _header)), "Whether the table's first row names its columns."
    )
    skip: dict[str, int] | None = option(_by_table(integer(0)), "The number of lines above the table.")
    comment: dict[str, str] | None = option(
        _by_table(Kind("yes|no", _header)),
        "Whether lines among the rows that start with # or % are comments.",
    )
    decimal: dict[str, str] | None = option(
        _by_table(Kind("point|comma", _decimal)), "The decimal mark, which settles 1,234 and 1.234."
    )
    date_order: dict[str, str] | None = option(
        _by_table(choice("dmy", "mdy", "ymd")), "The order of day, month and year, which settles 01/02/2024."
    )
    sheet: dict[str, str] | None = option(
        _by_table(replace(NAME, metavar="NAME")),
        "A workbook's sheet, a DuckDB file's table, or a MATLAB variable.",
    )


@dataclass(frozen=True)
class Hints:
    """What the user said about one ingest's files: `Hints(request, names of the tables given)`."""

    options: ReadOptions = field(default_factory=ReadOptions)
    tables: Iterable[str] = ()
    honoured: set[tuple[str, str]] = field(default_factory=set)  # (option, table), as files are read
    linked: Callable[[set[str]], set[str]] | None = None  # which of these ids are the network's
    stamps: list[Stamp] = field(default_factory=list)  # of the files that are read in place

    def value(self, name: str, table: str) -> Any:
        """The format option `name` as it applies to `table`, or None."""
        given = getattr(self.options, name) or {}
        return given.get(table, given.get(EVERY_TABLE))

    def columns(self, table: str) -> dict[str, tuple[str, bool]]:
        """By role: the column asked for, and whether this table is the only one that can be meant."""
        found = {}
        for key, column in sorted((self.options.column or {}).items(), key=lambda pair: "." in pair[0]):
            role, meant = self._meant(key)
            if table in meant:
                found[role] = (column, len(meant) == 1)
        return found

    def _meant(self, key: str) -> tuple[str, list[str]]:
        prefix, _, role = key.lower().replace("-", "_").rpartition(".")
        given = [*self.tables] or list(SPECS)
        if prefix and prefix not in given:
            raise InputError(f"--column {key}: no table {prefix!r} is given.")
        tables = [prefix] if prefix else given
        meant = [name for name in tables if SPECS[name].has(role)]
        if not meant and role == "node" and "edges" in tables:  # the attribute that names a graph's nodes
            meant = ["edges"]
        if not meant:
            roles = list(dict.fromkeys(role.name for name in tables for role in SPECS[name].roles))
            raise unknown("--column role", role, roles, f"The roles are {', '.join(roles)}.")
        return role, meant
