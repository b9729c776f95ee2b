"""A small update's nodes: the new, the changed and the removed, as layers over `nodes` and `origins`.

New nodes get the next numbers. A removed node's number goes to the last node, and no other node moves.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array, among, distinct
from reachdb.base.errors import InputError
from reachdb.ingest.nodes import (
    MOST_NODES,
    Nodes,
    given_layers,
    layered,
    named_members,
    publish_numbers,
    report_origins,
    report_removal,
)
from reachdb.ingest.readers.source import Loaded
from reachdb.ingest.updates.ids import ids_of, numbers_of, warn_of_new_twins
from reachdb.ingest.updates.log import Log
from reachdb.ingest.workspace import Workspace
from reachdb.store.arrayfile import arrow_view
from reachdb.store.changes.layers import no_rows, real_rows, taken, values
from reachdb.store.names import plain_integer
from reachdb.store.network import floats
from reachdb.store.snapshot import Snapshot

_FLAGS = ("linked", "listed")
_NONE = np.empty(0, np.int32)
_TEXTS_TRIED = 256


class NotSmall(Exception):
    """The tables must be written whole."""


@dataclass
class NodeChange:
    before: int  # the number of nodes
    new_ids: pa.Array
    named: Array  # the numbers of the nodes that the input names, in order
    gone: Array  # in order

    def __post_init__(self) -> None:
        self.count = self.before + len(self.new_ids) - len(self.gone)
        last = np.arange(self.count, self.before, dtype=np.int32)
        self.movers, self.gaps = last[~among(last, self.gone)], self.gone[self.gone < self.count][::-1]
        self.added = np.arange(self.before, self.count, dtype=np.int32)

    def renumbered(self, old: Array) -> Array:
        """-1 for a node that is gone."""
        numbers, moving = np.where(among(old, self.gone), -1, old).astype(np.int32), among(old, self.movers)
        numbers[moving] = self.gaps[self.movers.searchsorted(old[moving])]
        return numbers

    def publish(self, work: Workspace, present: Array) -> Nodes:
        """Make `numbers` of these sorted nodes, each with its place among them, and its number as `old`."""
        old = present.astype(np.int32)
        filling = among(old, self.gaps[::-1])
        old[filling] = self.movers[::-1][self.gaps[::-1].searchsorted(old[filling])]
        stored = np.sort(old[old < self.before])
        ids = pa.concat_arrays([ids_of(work.base, stored), self.new_ids])
        places = np.where(old < self.before, stored.searchsorted(old), old - self.before + len(stored))
        members = pa.table({"id": ids.take(arrow_view(places)), "old": arrow_view(present.astype(np.int32))})
        nodes = Nodes(members, np.arange(len(present), dtype=np.int32), partial=True)
        publish_numbers(work, nodes)
        return nodes

    def publish_all(self, work: Workspace) -> None:
        """Make `numbers` what a full ingest would, for the tables that hang on nodes."""
        ids = pa.concat_arrays([work.base.column("nodes", "node"), self.new_ids])
        old = np.arange(len(ids), dtype=np.int32)
        kept = np.flatnonzero((numbers := self.renumbered(old)) >= 0)
        old[self.before :] = -1
        publish_numbers(
            work, Nodes(taken(pa.table({"id": ids, "old": arrow_view(old)}), kept), numbers[kept])
        )


def change_nodes(work: Workspace, edges: Loaded | None, listed: Loaded | None, log: Log) -> NodeChange:
    base, before = work.base, work.facts["nodes"]
    id_type = base.schema("nodes").field("node").type
    change = NodeChange(before, pa.nulls(0, id_type), _NONE, _NONE)
    if not edges and not listed:
        return change
    members = named_members(work, edges, listed)
    texts = members["id"].cast(pa.string()).to_pylist()
    numbers = numbers_of(base, texts)
    if work.request.remove:
        gone = np.sort(numbers[(numbers >= 0) & _flags(members, "listed")])
        change = NodeChange(before, change.new_ids, np.sort(numbers[numbers >= 0]), gone)
        if listed:
            report_removal(work, listed, len(gone))
        if len(gone):
            _remove(work, change, log)
    else:
        new = np.flatnonzero(numbers < 0)
        unfit = pa.types.is_integer(id_type) and any(plain_integer(texts[at]) is None for at in new)
        if unfit or before + len(new) > MOST_NODES:
            raise NotSmall
        numbers[new] = before + np.arange(len(new))
        new_ids = taken(members, new)["id"].combine_chunks().cast(id_type)
        change = NodeChange(before, new_ids, np.sort(numbers), _NONE)
        _append(work, change, taken(members, np.argsort(numbers)), edges, listed, log)
    return change


def _append(
    work: Workspace,
    change: NodeChange,
    members: pa.Table,
    edges: Loaded | None,
    listed: Loaded | None,
    log: Log,
) -> None:
    """`members` are the named nodes, in order."""
    base, known = work.base, change.named[change.named < change.before]
    work.facts["nodes"] = change.count
    stored, flags = base.rows("origins", known, work.threads), {}
    changed = change.named >= change.before
    for name in _FLAGS:
        was = np.append(_flags(stored, name), np.zeros(len(change.added), np.bool_))
        flags[name] = was | _flags(members, name)
        changed |= flags[name] != was
    if listed:
        gains = {name: int(flags[name].sum() - _flags(stored, name).sum()) for name in _FLAGS}
        report_origins(work, listed, *(change.count - _flagged(base, name) - gains[name] for name in _FLAGS))
    if changed.any():
        columns = {
            name: arrow_view(flag[changed].view(np.uint8)).cast(pa.bool_()) for name, flag in flags.items()
        }
        _lay(work, "origins", pa.table({"_number": arrow_view(change.named[changed]), **columns}))
    if given := given_layers(work, edges, listed):
        _change_columns(work, change, given, base.rows("nodes", known, work.threads), log)
    elif len(change.added):
        blanks = [pa.nulls(len(change.added), field.type) for field in list(base.schema("nodes"))[2:]]
        _lay(
            work,
            "nodes",
            pa.table([arrow_view(change.added), change.new_ids, *blanks], base.schema("nodes").names),
        )
    log.rewire(change.added)
    if len(change.added) and not pa.types.is_integer(change.new_ids.type):
        warn_of_new_twins(work, change.new_ids)


def _change_columns(
    work: Workspace, change: NodeChange, given: list[str], stored: pa.Table, log: Log
) -> None:
    change.publish(work, change.named)
    with work.registered(stored) as table:
        query = layered(work, [f"(SELECT * EXCLUDE (_number) FROM {table})", *given])
        if list(work.types(f"({query})").items())[2:] != list(work.types(table).items())[2:]:
            raise NotSmall  # a new column, or a wider type
        rows = work.arrow(query).set_column(0, "_number", arrow_view(change.named))
    try:
        rows = rows.cast(stored.schema)
    except (pa.ArrowException, ValueError):
        raise NotSmall from None
    if "leaning" in rows.column_names:
        was, now = (floats(each["leaning"].combine_chunks())[: len(stored)] for each in (stored, rows))
        log.lean(change.named[: len(stored)], was, now)
    if not rows.equals(stored):
        _lay(work, "nodes", rows)


def _remove(work: Workspace, change: NodeChange, log: Log) -> None:
    base = work.base
    work.facts["nodes"] = change.count
    if not change.count:
        raise InputError("The network would have no nodes.")
    if not pa.types.is_integer(change.new_ids.type):  # they become integers once all are
        some = np.linspace(0, change.before - 1, _TEXTS_TRIED).astype(np.int32)
        staying = ids_of(base, distinct(np.append(some[~among(some, change.gone)], change.movers)))
        if all(plain_integer(text) is not None for text in staying.to_pylist()):
            raise NotSmall
    for name in ("nodes", "origins"):
        rows = taken(base.rows(name, change.movers, work.threads), np.arange(len(change.movers))[::-1])
        _lay(work, name, rows.set_column(0, "_number", arrow_view(change.gaps[::-1])))
    log.rewire(np.append(change.gone, change.movers))
    log.lean(change.gaps)


def _lay(work: Workspace, name: str, rows: pa.Table) -> None:
    like = no_rows(work.base.schema(name))
    schema = like.schema if name == "nodes" else like.schema.insert(0, pa.field("_number", pa.int32()))
    work.commit.put_changes(name, rows.cast(schema))


def _flags(table: pa.Table, name: str) -> Array:
    return values(table.select([name]).cast(pa.schema({name: "uint8"})), name).astype(np.bool_)


def _flagged(snapshot: Snapshot, name: str) -> int:
    """How many stored nodes are linked, or listed."""
    count = snapshot.facts["nodes"]
    stored = snapshot.stored_column("origins", name)[:count]
    if not snapshot.layers("origins"):
        return stored.true_count
    changes = real_rows("origins", snapshot.changes("origins"), count)
    numbers = values(changes, "_number")
    hidden = stored.take(arrow_view(numbers[numbers < len(stored)]))
    return stored.true_count - hidden.true_count + int(_flags(changes, name).sum())
