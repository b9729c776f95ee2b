"""Which nodes there are, their numbers, and their columns.

The result is the temporary table `numbers(id, old, number)`, which every later step joins: `old` is a node's
number before this ingest, or -1.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array
from reachdb.base.errors import InputError, LimitError
from reachdb.ingest.readers.source import Loaded
from reachdb.ingest.repeats import one_row_each
from reachdb.ingest.report import counted
from reachdb.ingest.workspace import Workspace
from reachdb.sql.scripts import quoted, script
from reachdb.store.arrayfile import arrow_view, numpy_view

MOST_NODES = 2**31 - 2


@dataclass
class Nodes:
    members: pa.Table  # id, old, linked, listed
    numbers: Array
    type: str  # of the ids while they are matched

    def __len__(self) -> int:
        return len(self.numbers)

    def moved(self, before: int) -> bool:
        """Whether any of the `before` stored nodes is gone or has another number."""
        return np.count_nonzero(self.numbers == _array(self.members, "old")) < before

    def id(self, number: int) -> int | str:
        return self.members["id"][int(np.flatnonzero(self.numbers == number)[0])].as_py()


def gather_nodes(work: Workspace, edges: Loaded | None, listed: Loaded | None, *, afresh: bool) -> Nodes:
    """Number the nodes. Stored ones keep their numbers, unless the numbering starts `afresh`."""
    named = _namings(work, edges, listed)
    integers = all(work.types(f"({query})")["node"] == "BIGINT" for query in named)
    type = "BIGINT" if integers else "VARCHAR"
    removed = f"SELECT NULL::{type} LIMIT 0"
    if listed and work.request.remove:
        removed = f"SELECT {as_id('node', work.types(listed.table)['node'], type)} AS id FROM {listed.table}"
        removed += " WHERE id IS NOT NULL"
    query = script(
        "nodes.members",
        named=" UNION ALL ".join(script("nodes.retyped", named=query, type=type) for query in named),
        removed=removed,
        order="node" if integers else "plain_integer(node), node",
    )
    members = work.con.sql(query).to_arrow_table()
    if not len(members):
        raise InputError("The network would have no nodes.")
    if len(members) > MOST_NODES:
        raise LimitError(f"The network has {len(members):,} nodes; the limit is {MOST_NODES:,}.")
    old = _array(members, "old")
    nodes = Nodes(members, np.arange(len(old), dtype=np.int32) if afresh else _keep_numbers(old), type)
    publish_numbers(work, nodes)
    gone = work.facts.get("nodes", 0) - int(np.count_nonzero(old >= 0))
    if listed and work.request.remove:
        work.about(listed).notes.append(f"removed {counted(gone, 'node')}, with their edges and rows")
        work.about(listed).drop("repeated or not stored", listed.rows - gone)
    elif gone:
        work.report.notes.append(f"{counted(gone, 'stored node')} left: no edge or row of nodes names them.")
    return nodes


def as_id(column: str, given: str, wanted: str) -> str:
    """SQL that turns ids of one type into those of another. An id with no counterpart becomes NULL."""
    return f"whole_number({column})" if (given, wanted) == ("VARCHAR", "BIGINT") else f"{column}::{wanted}"


def publish_numbers(work: Workspace, nodes: Nodes) -> None:
    work.con.register("numbered", nodes.members.append_column("number", arrow_view(nodes.numbers)))
    work.run("nodes.numbers")
    work.con.unregister("numbered")


def store_nodes(work: Workspace, nodes: Nodes, edges: Loaded | None, listed: Loaded | None) -> None:
    """Write `nodes`, and `origins`, which tells a later ingest what keeps each node in the network."""
    layers = []
    if work.has("nodes") and (not listed or work.request.updates):
        layers.append(f"(SELECT * EXCLUDE (_number) FROM {work.old('nodes')})")
    for loaded in (edges and edges.nodes, listed):
        if loaded and not work.request.remove:
            if "_number" in map(str.lower, loaded.others):
                raise InputError(f"{loaded.label}: the column name _number is reserved. Rename the column.")
            layers.append(one_row_each(work, loaded, ["node"]))
    work.facts["nodes"] = work.save("nodes", _layered(work, layers, nodes.type))
    order = np.empty_like(nodes.numbers)
    order[nodes.numbers] = np.arange(len(nodes), dtype=np.int32)
    work.put("origins", nodes.members.select(["linked", "listed"]).take(arrow_view(order)))


def _namings(work: Workspace, edges: Loaded | None, listed: Loaded | None) -> list[str]:
    """A query for each thing that names nodes."""
    named, updates = [], work.request.updates
    if work.has("nodes"):
        kept = {"linked": updates or not edges, "listed": updates or not listed}
        named.append(script("nodes.stored", nodes=work.old("nodes"), origins=work.old("origins"), **kept))
    if work.request.remove:
        return named
    if edges:
        endpoints = f"({script('nodes.endpoints', table=edges.table)})"
        named.append(script("nodes.named", table=endpoints, endpoint=True, linked=True))
    if edges and edges.nodes:
        named.append(script("nodes.named", table=edges.nodes.table, endpoint=False, linked=True))
    if listed:
        named.append(script("nodes.named", table=listed.table, endpoint=False, linked=False))
    return named


def _keep_numbers(old: Array) -> Array:
    """Stored nodes keep their numbers. The gaps go to the last nodes, and what is left to the new ones."""
    numbers, taken = old.copy(), np.zeros(len(old), np.bool_)
    taken[old[(old >= 0) & (old < len(old))]] = True
    beyond = np.flatnonzero(old >= len(old))
    numbers[np.concatenate([beyond[np.argsort(-old[beyond])], np.flatnonzero(old < 0)])] = (~taken).nonzero()[
        0
    ]
    return numbers


def _layered(work: Workspace, layers: list[str], type: str) -> str:
    """The nodes table, from tables of columns of which later ones overrule earlier ones."""
    columns: dict[
        str, tuple[str, list[int]]
    ] = {}  # by folded name: its spelling, and the layers that have it
    selects = []
    for layer, table in enumerate(layers):
        cells = []
        for name in work.types(table):
            if name != "node":
                columns.setdefault(name.lower(), (name, []))[1].append(layer)
                cells.append(f"{quoted(name)} AS c{list(columns).index(name.lower())}")
        if cells:
            selects.append(
                script("nodes.layer", layer=layer, type=type, columns=", ".join(cells), table=table)
            )
    stored_type = work.id_type("numbers", "id")
    if not columns:
        return script("nodes.ids", type=stored_type)
    cells, shown = [], []
    for at, (name, owners) in enumerate(columns.values()):
        cells.append(f"arg_max_null(c{at}, layer) FILTER (layer IN {owners}) AS c{at}")
        shown.append(f"c{at}{'::BIGINT' if name == 'attention' else ''} AS {quoted(name)}")
    layered = " UNION ALL BY NAME ".join(selects)
    return script(
        "nodes.table", type=stored_type, columns=", ".join(shown), cells=", ".join(cells), layers=layered
    )


def _array(table: pa.Table, name: str) -> Array:
    return numpy_view(table[name].combine_chunks())
