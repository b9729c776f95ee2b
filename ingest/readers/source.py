"""One input in, one typed and validated temporary table out."""

import glob
import gzip
import itertools
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import duckdb

from reachdb.base.errors import InputError
from reachdb.ingest.readers.options import Hints
from reachdb.ingest.readers.specs import SPECS, TableSpec, fold

__all__ = ["SPECS", "Hints", "Loaded", "TableSpec", "read_table"]
_numbers = itertools.count()


@dataclass
class Loaded:
    """An input as the temporary table `table`, whose rowid is the input's order.

    Its columns are the keys of `columns` (role -> the file's column), then a nodes table's `others`.
    Ids (source, target, node, item, tag) are BIGINT or VARCHAR, source and target alike; numbers DOUBLE;
    time TIMESTAMP or DOUBLE; vector FLOAT[]. Edges have at most one of prob, count and weight. NULL occurs
    only in the optional numbers of nodes and items, in `others`, and in the unused one of two alternatives
    (an embeddings or clicks table that has both).
    """

    table: str
    label: str
    rows: int
    columns: dict[str, str]
    others: list[str] = field(default_factory=list)
    undirected: bool = False
    nodes: "Loaded | None" = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_table(
    con: duckdb.DuckDBPyConnection, source: Any, spec: TableSpec, hints: Hints, scratch: Path
) -> Loaded:
    """Read a path, "-", a list of paths, a frame or a graph. For removals pass `spec.keys_only()`."""
    table, label = f"input_{next(_numbers)}", str(source) if isinstance(source, str | Path) else spec.name
    if isinstance(source, list | tuple):
        source = label = str(source[0])
    if not isinstance(source, str | Path):
        raw = con.from_arrow(source) if hasattr(source, "schema") else con.from_df(source)
    elif not Path(source).is_file():
        raise InputError(f"There is no file {source}.")
    elif label.endswith(".parquet"):
        raw = con.read_parquet(label)
    else:
        with (gzip.open if label.endswith(".gz") else open)(label, "rt") as lines:
            skip, first = next((n, line) for n, line in enumerate(lines) if line[0] not in "#%")
        mark = next((mark for mark in "\t,;" if mark in first), " ")
        header = not first[0].isdigit()
        raw = con.read_csv(glob.escape(label), sep=mark, skiprows=skip, header=header, all_varchar=True)
    found = {r.name: c for r in spec.roles for c in raw.columns if fold(c) in (r.name, *r.synonyms)}
    if not found.keys() & set(spec.keys):
        found = dict(zip((*spec.unnamed, "weight"), raw.columns, strict=False))
    others = [c for c in raw.columns if spec.keeps_others and c not in found.values()]
    con.register("raw", raw)

    def whole(*columns: str) -> bool:
        test = " AND ".join(
            f'try_cast("{c}" AS BIGINT)::VARCHAR IS NOT DISTINCT FROM "{c}"::VARCHAR' for c in columns
        )
        return bool(con.sql(f"SELECT bool_and({test}) FROM raw").fetchall()[0][0])

    cells = []
    for name, column in found.items():
        kind = {"number": "DOUBLE", "time": "TIMESTAMP", "vector": "FLOAT[]"}.get(spec.role(name).kind)
        group = [found["source"], found["target"]] if name in ("source", "target") else [column]
        cells.append(f'"{column}"::{kind or ("BIGINT" if whole(*group) else "VARCHAR")} AS "{name}"')
    cells += [f'"{c}"::{"BIGINT" if whole(c) else "VARCHAR"} AS "{c}"' for c in others]
    rows = con.execute(f"CREATE TEMP TABLE {table} AS SELECT {', '.join(cells)} FROM raw").fetchall()[0][0]
    con.unregister("raw")
    return Loaded(table, label, rows, found, others)
