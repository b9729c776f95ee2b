"""Rows that share a key: equal ones are dropped, and differing ones are merged or refused."""

from collections.abc import Sequence

from reachdb.base.errors import InputError
from reachdb.ingest.readers.source import Loaded
from reachdb.ingest.workspace import Workspace
from reachdb.sql.scripts import quoted

REPEATS = "repeats"
_AGGREGATES = {
    "first": "arg_min_null({}, rowid)",
    "last": "arg_max_null({}, rowid)",
    "min": "min({})",
    "max": "max({})",
    "mean": "list_avg(list_sort(list({})))",  # sorted, so that the order of the rows cannot change it
}


def merged_reason(merge: str) -> str:
    return f"differing repeats (kept the {merge})"


def conflict(label: str, subject: str, column: str, values: Sequence[object], merges: str = "") -> InputError:
    one, other = ("nothing" if value is None else f"{value!r:.60}" for value in values)
    return InputError(
        f"{label}: {subject} is repeated with different values of {column}: {one} and {other}. "
        f"Keep one row, or choose with --merge {merges or '|'.join(_AGGREGATES)}."
    )


def one_row_each(
    work: Workspace, loaded: Loaded, keys: Sequence[str], merge: str | None = None, table: str = ""
) -> str:
    """The name of a table with one row for each key of `loaded`, or of `table`, which is a part of it."""
    table, merge = table or loaded.table, work.request.merge or merge
    types = work.types(table)
    values, key_list = [name for name in types if name not in keys], ", ".join(keys)
    rows = work.count(f"FROM {table}")
    unique = work.run("tables.distinct", table=table, columns=key_list)[0][0]
    if unique == rows:
        return table
    distinct = work.run("tables.distinct", table=table, columns="*")[0][0]
    aggregates = []
    for name in values:
        mergeable = _merges(name, types[name])
        if distinct > unique and merge not in mergeable:
            for *ids, one, other in work.run(
                "tables.conflict", table=table, keys=key_list, column=quoted(name)
            ):
                named = [f"{key} {id!r}" for key, id in zip(keys, ids, strict=True) if id is not None]
                raise conflict(loaded.label, ", ".join(named), name, (one, other), "|".join(mergeable))
        aggregate = _AGGREGATES[merge if merge in mergeable else "first"]
        aggregates.append(f"{aggregate.format(quoted(name))} AS {quoted(name)}")
    work.about(loaded).drop(REPEATS, rows - distinct)
    work.about(loaded).drop(merged_reason(str(merge)), distinct - unique)
    work.run(
        "tables.merged", name=f"{table}_merged", table=table, keys=key_list, values=", ".join(aggregates)
    )
    return f"{table}_merged"


def _merges(column: str, type: str) -> list[str]:
    if type.endswith("]"):
        return ["first", "last"]
    averages = type in ("DOUBLE", "BIGINT") and column not in ("opinion", "attention")
    return [merge for merge in _AGGREGATES if merge != "mean" or averages]
