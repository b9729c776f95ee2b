"""The tables that hang on nodes and items: replacing them, appending to them and removing from them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from reachdb.base.errors import InputError
from reachdb.ingest.nodes import as_id
from reachdb.ingest.readers.source import Loaded
from reachdb.ingest.repeats import one_row_each
from reachdb.ingest.report import counted
from reachdb.ingest.workspace import Workspace
from reachdb.sql.scripts import script


class Layout(NamedTuple):
    """A stored table: its key, the SQL of its other columns, and what to keep of differing repeats."""

    keys: tuple[str, ...]
    values: tuple[str, ...]
    merge: str | None = None


_VECTOR = ("vector", "NULL::DOUBLE AS bias")
LAYOUTS = {
    "item_tags": Layout(("item", "tag"), ("weight",)),
    "clicks": Layout(("node", "item", "tag"), ("prob",)),
    "actions": Layout(("node", "item", "tag"), ("time",), "min"),
    "ratings": Layout(("node", "item"), ("rating",), "last"),
    "opinions": Layout(("node", "item"), ("opinion::TINYINT AS opinion",)),
    "node_vectors": Layout(("node",), _VECTOR),
    "item_vectors": Layout(("item",), _VECTOR),
}


def update_keyed_tables(work: Workspace, inputs: Mapping[str, Loaded], *, moved: bool) -> None:
    """All but the vectors."""
    for name in ("item_tags", "clicks", "actions", "ratings", "opinions"):
        update_table(work, name, inputs.get(name), moved=moved)


def update_table(work: Workspace, name: str, loaded: Loaded | None, *, moved: bool, table: str = "") -> None:
    """Bring a stored table up to date with its input (or `table`, a part of it) and with `moved` nodes."""
    layout = LAYOUTS[name]
    moved = moved and "node" in layout.keys
    stored = None
    if work.has(name) and (work.request.updates if loaded else moved):
        stored = script("tables.renumbered", table=work.old(name)) if moved else f"FROM {work.old(name)}"
        report_lost(work, name, moved and work.count(f"FROM {work.old(name)}") - work.count(stored))
    if not loaded:
        if stored:
            work.save(name, f"FROM ({stored}) ORDER BY ALL")
        return
    table = table or loaded.table
    keys = [key for key in layout.keys if key in work.types(table)]
    if not loaded.rows and (name == "actions" or not work.request.updates):
        raise InputError(f"{loaded.label} has no rows.")
    if stored:
        _check_alike(work, name, loaded, table)
    if work.request.remove:
        if not stored:
            raise InputError(f"There are no stored {name.replace('_', ' ')} to remove from.")
        given = _numbered(work, loaded, table, keys, ())
        remove_rows(work, name, loaded, stored, given, keys)
        return
    table = one_row_each(work, loaded, keys, layout.merge, table)
    rows = _numbered(work, loaded, table, keys, layout.values)
    if stored and name == "actions":  # a log keeps each action's first time
        if not work.count(rows):
            raise _no_known_node(work, loaded)
        rows = script("actions.appended", stored=stored, given=rows, keys=", ".join(keys))
    elif stored:
        rows = f"({rows}) UNION ALL BY NAME ({without(stored, rows, keys)})"
    if not work.save(name, f"FROM ({rows}) ORDER BY ALL"):
        raise _no_known_node(work, loaded)


def report_lost(work: Workspace, name: str, rows: int) -> None:
    if rows:
        work.report.notes.append(f"{name}: dropped {counted(rows, 'stored row')} whose nodes are gone.")


def _no_known_node(work: Workspace, loaded: Loaded) -> InputError:
    example = work.rows("SELECT id FROM numbers WHERE number = 0")[0][0]
    return InputError(
        f"{loaded.label}: none of its {counted(loaded.rows, 'row')} names a node of the network, whose "
        f"ids look like {example!r}. Choose the column with --column node=NAME, or add them with --nodes."
    )


def without(rows: str, others: str, keys: Sequence[str]) -> str:
    same = " AND ".join(f"kept.{key} IS NOT DISTINCT FROM other.{key}" for key in keys)
    return script("tables.without", rows=rows, others=others, same=same)


def remove_rows(work: Workspace, name: str, loaded: Loaded, stored: str, given: str, keys: list[str]) -> None:
    work.about(loaded).drop("not stored", work.count(without(given, stored, keys)))
    before = work.count(stored)
    after = work.save(name, f"FROM ({without(stored, given, keys)}) ORDER BY ALL")
    work.about(loaded).notes.append(f"removed {counted(before - after, 'row')}")


def _check_alike(work: Workspace, name: str, loaded: Loaded, table: str) -> None:
    """Rows can only join or leave a table of their own kind."""
    given, stored = work.types(table), work.types(work.old(name))
    if name == "clicks":
        ours, theirs = (" and ".join(sorted(types.keys() & {"item", "tag"})) for types in (given, stored))
        if ours != theirs:
            raise InputError(f"{loaded.label} gives clicks by {ours}, but the stored ones are by {theirs}.")
    if (
        name == "actions"
        and ("tag" in given) != ("tag" in stored)
        and ("tag" in given or work.request.append)
    ):
        raise InputError(
            f"{loaded.label} has {'a' if 'tag' in given else 'no'} tag column, unlike the stored actions."
        )
    if "time" in given and given["time"] != stored["time"]:
        raise InputError(f"{loaded.label}: its times and the stored ones must all be dates, or all numbers.")


def _numbered(work: Workspace, loaded: Loaded, table: str, keys: list[str], values: Sequence[str]) -> str:
    """The input's rows as they are stored. Those that name an unknown node are left out, and reported."""
    columns = ", ".join([*(f"{key}::VARCHAR AS {key}" for key in keys if key != "node"), *values])
    if "node" not in keys:
        return f"SELECT {columns} FROM {table}"
    node = as_id("given.node", work.types(table)["node"], work.types("numbers")["id"])
    ((strangers, first),) = work.run("tables.strangers", table=table, node=node)
    if strangers:
        work.about(loaded).drop("unknown nodes", strangers)
        work.report.warnings.append(
            f"{loaded.label}: dropped {counted(strangers, 'row')} naming unknown nodes, such as {first!r}. "
            "Nodes that are on no edge can be listed with --nodes."
        )
    return script("tables.numbered", table=table, node=node, columns=columns)
