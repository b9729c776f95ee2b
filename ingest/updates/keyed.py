"""A small update's part in the tables that hang on nodes: the rows of nodes that go or move, and new vectors.

Each becomes a layer over its table. Other changes to these tables write them whole (`ingest/tables.py`).
"""

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array, distinct
from reachdb.ingest.readers.source import Loaded
from reachdb.ingest.rules import Vectors
from reachdb.ingest.tables import report_lost
from reachdb.ingest.updates.nodes import NodeChange
from reachdb.ingest.workspace import Workspace
from reachdb.store.arrayfile import arrow_view
from reachdb.store.changes.layers import ON_NODES, flags, keyed, overlay, taken, values


def follow_removal(work: Workspace, nodes: NodeChange) -> bool:
    """False, with nothing done, if an item may go with the last of its clicks."""
    base, moved = work.base, nodes.moved
    found = {name: base.rows(name, moved, moved, work.threads) for name in ON_NODES if work.has(name)}
    if "clicks" in found and "item" in found["clicks"].column_names:
        items = base.layer("items")
        unlisted = taken(items, np.flatnonzero(~flags(items, "_listed")))["item"].to_pylist()
        if not set(map(str, unlisted)).isdisjoint(found["clicks"]["item"].to_pylist()):
            return False
    for name, rows in found.items():
        numbers = nodes.renumbered(values(rows, "node"))
        order = np.argsort(numbers, kind="stable")[(lost := int(np.count_nonzero(numbers < 0))) :]
        renumbered = rows.set_column(0, rows.schema.field(0), arrow_view(numbers))
        marks = rows.set_column(rows.num_columns - 1, "_gone", arrow_view(np.ones(len(rows), np.uint8)))
        report_lost(work, name, lost)
        _lay(work, name, overlay(name, marks, taken(renumbered, order)), -lost)
    return True


def add_vectors(work: Workspace, nodes: NodeChange, embeddings: list[Loaded]) -> pa.Table | None:
    """The rows that were added. None, with nothing done, unless each is of another new node and fits."""
    if len(embeddings) > 1 or not work.has("node_vectors") or embeddings[0].rows > len(nodes.added):
        return None
    (loaded,), schema = embeddings, work.base.schema("node_vectors")
    if "node" not in loaded.columns or "item" in loaded.columns or not loaded.rows:
        return None
    given = work.arrow(f"SELECT node::VARCHAR, vector, NULL::DOUBLE AS bias, len(vector) FROM {loaded.table}")
    new = dict(zip(map(str, nodes.new_ids.to_pylist()), nodes.added.tolist(), strict=True))
    numbers = np.array([new.get(text, -1) for text in given[0].to_pylist()], np.int32)
    if len(distinct(numbers[numbers >= 0])) < len(numbers) or set(given[3].to_pylist()) != {_length(work)}:
        return None
    rows = given.set_column(0, "node", arrow_view(numbers)).select(schema.names).cast(schema)
    rows = keyed("node_vectors", taken(rows, np.argsort(numbers)), 0)
    _lay(work, "node_vectors", rows, len(rows))
    return rows


def vectors_of(work: Workspace, present: Array, added: pa.Table | None) -> Vectors | None:
    """Those of these sorted nodes, each under its place among them. `added` are not stored yet."""
    if not work.has("node_vectors"):
        return None
    rows = work.base.rows("node_vectors", present, present, work.threads)
    if added:
        rows = pa.concat_tables([rows, taken(added, np.flatnonzero(np.isin(values(added, "node"), present)))])
    rows = rows.set_column(0, "node", arrow_view(present.searchsorted(values(rows, "node"))))
    return Vectors(len(present), _length(work), rows.to_batches())


def _length(work: Workspace) -> int:
    """Of the stored vectors."""
    base = work.base
    return base.of_file(
        "node_vectors",
        "length",
        lambda: len(next(filter(len, base.batches("node_vectors", 64)))["vector"][0]),
    )


def _lay(work: Workspace, name: str, rows: pa.Table, gained: int) -> None:
    if not (count := work.base.row_count(name) + gained):
        work.commit.drop(name)
    elif len(rows):
        work.commit.put_changes(name, rows)
        work.layered.add(name)
        work.facts["rows"] = work.facts.get("rows", {}) | {name: count}
