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
BYTES_A_NODE = 36  # of memory, for its id, numbers, degree and offset
_LARGEST_BITMAP = 1 << 27


@dataclass
class Nodes:
    members: pa.Table  # id, old, linked, listed
    numbers: Array

    def __len__(self) -> int:
        return len(self.numbers)

    def moved(self, before: int) -> bool:
        """Whether any of the `before` stored nodes is gone or has another number."""
        return int(np.count_nonzero(self.numbers == _array(self.members, "old"))) < before

    def lookup(self) -> tuple[int, Array] | None:
        """The least id, and the numbers by id from there on, if the ids are integers that lie close."""
        if self.members["id"].type != pa.int64():
            return None
        ids = _array(self.members, "id")
        least, most = int(ids.min()), int(ids.max())
        if most - least > 4 * len(ids):
            return None
        numbers = np.zeros(most - least + 1, np.int32)
        numbers[ids - least] = self.numbers
        return least, numbers

    def id(self, number: int) -> int | str:
        return self.members["id"][int(np.flatnonzero(self.numbers == number)[0])].as_py()


def gather_nodes(work: Workspace, edges: Loaded | None, listed: Loaded | None, *, afresh: bool) -> Nodes:
    """Number the nodes. Stored ones keep their numbers, unless the numbering starts `afresh`."""
    dense = _dense_endpoints(work, edges) if edges and not work.request.remove else None
    if dense and edges and not (edges.nodes or listed or work.has("nodes")):
        ids, old = (
            dense["node"],
            arrow_view(np.full(len(dense), -1, np.int32)),
        )  # all new, linked and unlisted
        members = pa.table({"id": ids, "old": old, "linked": ids.is_valid(), "listed": ids.is_null()})
    else:
        removed = listed if work.request.remove else None
        members = _members(work, _namings(work, edges, listed, dense), removed)
    if not len(members):
        raise InputError("The network would have no nodes.")
    if len(members) > MOST_NODES:
        raise LimitError(f"The network has {len(members):,} nodes; the limit is {MOST_NODES:,}.")
    old = _array(members, "old")
    nodes = Nodes(members, np.arange(len(old), dtype=np.int32) if afresh else _keep_numbers(old))
    publish_numbers(work, nodes)
    _report(work, members, listed)
    return nodes


def _report(work: Workspace, members: pa.Table, listed: Loaded | None) -> None:
    gone = work.facts.get("nodes", 0) - int(np.count_nonzero(_array(members, "old") >= 0))
    if listed and work.request.remove:
        report_removal(work, listed, gone)
        return
    if gone:
        work.report.notes.append(
            f"Dropped {counted(gone, 'stored node')} that no edge or row of nodes names."
        )
    if listed:
        flags = members.select(["linked", "listed"]).cast(pa.schema({"linked": "uint8", "listed": "uint8"}))
        linked, rows = _array(flags, "linked"), _array(flags, "listed")
        report_origins(work, listed, *(len(members) - int(np.count_nonzero(each)) for each in (linked, rows)))
        if linked.any() and not (linked & rows).any() and not work.request.append:
            work.report.warnings.append(
                f"No id in {listed.label} is on an edge, where ids look like {members['id'][0].as_py()!r}. "
                "--column nodes.node=NAME chooses the column of ids."
            )


def report_removal(work: Workspace, listed: Loaded, gone: int) -> None:
    work.about(listed).notes.append(f"removed {counted(gone, 'node')}, with their edges and rows")
    work.about(listed).drop("repeated or not stored", listed.rows - gone)


def report_origins(work: Workspace, listed: Loaded, unlinked: int, unlisted: int) -> None:
    if unlinked or unlisted:
        work.about(listed).notes.append(f"nodes on no edge: {unlinked:,}; nodes with no row: {unlisted:,}")


def as_id(column: str, given: str, wanted: str) -> str:
    """SQL that turns ids of one type into those of another. An id with no counterpart becomes NULL."""
    return f"plain_integer({column})" if (given, wanted) == ("VARCHAR", "BIGINT") else f"{column}::{wanted}"


def publish_numbers(work: Workspace, nodes: Nodes) -> None:
    work.con.register("numbered", nodes.members.append_column("number", arrow_view(nodes.numbers)))
    work.run("nodes.numbers")
    work.con.unregister("numbered")


def store_nodes(work: Workspace, nodes: Nodes, edges: Loaded | None, listed: Loaded | None) -> None:
    """Write `nodes`, and `origins`, which tells a later ingest what keeps each node in the network."""
    layers = []
    if work.has("nodes") and (not listed or work.request.updates):
        layers.append(f"(SELECT * EXCLUDE (_number) FROM {work.old('nodes')})")
    layers += given_layers(work, edges, listed)
    work.facts["nodes"] = len(nodes)
    order = np.empty_like(nodes.numbers)
    order[nodes.numbers] = np.arange(len(nodes), dtype=np.int32)
    work.put("origins", nodes.members.select(["linked", "listed"]).take(arrow_view(order)))
    work.save("nodes", layered(work, layers))


def given_layers(work: Workspace, edges: Loaded | None, listed: Loaded | None) -> list[str]:
    """The input's tables of node columns, each with one row for a node."""
    layers = []
    for loaded in (edges and edges.nodes, listed):
        if loaded and not work.request.remove:
            if "_number" in map(str.lower, loaded.others):
                raise InputError(f"{loaded.label}: the column name _number is reserved. Rename the column.")
            layers.append(one_row_each(work, loaded, ["node"]))
    return layers


def _dense_endpoints(work: Workspace, edges: Loaded) -> pa.Table | None:
    """The endpoints in order, if they are integers close enough for a bitmap, which beats a hash table.

    A large input lies on disk, so this one pass also counts its loops.
    """
    if work.types(edges.table)["source"] != "BIGINT" or not edges.rows:
        return None
    ((first,),) = work.rows(f"SELECT source FROM {edges.table} LIMIT 1")
    widest, least, most, loops = min(16 * edges.rows, _LARGEST_BITMAP), first, first, 0
    seen = np.zeros(2 * widest + 1, np.bool_)  # around the first id. Only the part in use takes memory
    for batch in filter(len, work.batches(f"SELECT source, target FROM {edges.table}")):
        sources, targets = map(numpy_view, batch.columns)
        for ids in (sources, targets):
            least, most = min(least, int(ids.min())), max(most, int(ids.max()))
            if most - least > widest:
                return None
            seen[ids - first + widest] = True
        loops += int(np.count_nonzero(sources == targets))
    edges.loops = loops
    ids = seen[least - first + widest : most - first + widest + 1].nonzero()[0]
    ids += least
    return pa.table({"node": arrow_view(ids)})


def _members(work: Workspace, named: list[str], removed: Loaded | None) -> pa.Table:
    integers = all(work.types(f"({query})")["node"] == "BIGINT" for query in named)
    type = "BIGINT" if integers else "VARCHAR"
    gone = f"SELECT NULL::{type} LIMIT 0"
    if removed:
        id = as_id("node", work.types(removed.table)["node"], type)
        gone = f"SELECT {id} FROM {removed.table} WHERE {id} IS NOT NULL"
    query = script(
        "nodes.members",
        named=" UNION ALL ".join(script("nodes.retyped", named=query, type=type) for query in named),
        removed=gone,
        order="node" if integers else "plain_integer(node), node",
    )
    return work.arrow(query)


def _namings(
    work: Workspace, edges: Loaded | None, listed: Loaded | None, dense: pa.Table | None
) -> list[str]:
    """A query for each thing that names nodes."""
    named, updates = [], work.request.updates
    if work.has("nodes"):
        kept = {"linked": updates or not edges, "listed": updates or not listed}
        named.append(script("nodes.stored", nodes=work.old("nodes"), origins=work.old("origins"), **kept))
    if work.request.remove:
        return named
    if edges:
        if dense:
            work.con.register("dense_endpoints", dense)
        endpoints = "dense_endpoints" if dense else f"({script('nodes.endpoints', table=edges.table)})"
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


def layered(work: Workspace, layers: list[str]) -> str:
    """The nodes table, from tables of columns of which later ones overrule earlier ones."""
    columns: dict[
        str, tuple[str, list[int]]
    ] = {}  # by folded name: its spelling, and the layers that have it
    selects, type = [], work.types("numbers")["id"]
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


def linked_among(work: Workspace, edges: Loaded | None, ids: set[str]) -> set[str]:
    """Those of `ids` that the given edges name, or else the stored network."""
    table, columns = (edges.table, ("source", "target")) if edges else (work.old("nodes"), ("node",))
    linked = " UNION ALL ".join(f"SELECT {column} AS id FROM {table}" for column in columns)
    query = script("nodes.among", linked=linked, type=work.types(table)[columns[0]])
    return {text for (text,) in work.con.execute(query, [sorted(ids)]).fetchall()}
