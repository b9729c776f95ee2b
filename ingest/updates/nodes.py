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
    publish_numbers,
    report_origins,
    report_removal,
)
from reachdb.ingest.readers.source import Loaded
from reachdb.ingest.updates.given import Given, read_given
from reachdb.ingest.updates.ids import ids_of, numbers_of, warn_of_new_twins
from reachdb.ingest.updates.log import Log
from reachdb.ingest.workspace import Workspace
from reachdb.store.arrayfile import arrow_view, joined
from reachdb.store.changes.layers import flags, real_rows, taken, values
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
    given: Given
    numbers: Array  # of the given ids, before any node moves; -1 for those that are not to be
    new_ids: pa.Array
    gone: Array  # in order

    def __post_init__(self) -> None:
        self.count = self.before + len(self.new_ids) - len(self.gone)
        last = np.arange(self.count, self.before, dtype=np.int32)
        self.movers, self.gaps = last[~among(last, self.gone)], self.gone[self.gone < self.count][::-1]
        self.added = np.arange(self.before, self.count, dtype=np.int32)
        self.moved = np.sort(np.append(self.gone, self.movers))  # the numbers that lose their nodes

    def renumbered(self, old: Array) -> Array:
        """-1 for a node that is gone."""
        numbers, moving = np.where(among(old, self.gone), -1, old).astype(np.int32), among(old, self.movers)
        numbers[moving] = self.gaps[self.movers.searchsorted(old[moving])]
        return numbers

    def id(self, number: int) -> int | str:
        """Of a given node."""
        return (
            self.given.ids[int(np.flatnonzero(self.numbers == number)[0]) :][:1]
            .cast(self.new_ids.type)[0]
            .as_py()
        )

    def publish(self, work: Workspace, present: Array) -> None:
        """Make `numbers` of these sorted nodes, each with its place among them, and its number as `old`."""
        old = present.astype(np.int32)
        filling = among(old, self.gaps[::-1])
        old[filling] = self.movers[::-1][self.gaps[::-1].searchsorted(old[filling])]
        stored = np.sort(old[old < self.before])
        ids = pa.concat_arrays([ids_of(work.base, stored), self.new_ids])
        places = np.where(old < self.before, stored.searchsorted(old), old - self.before + len(stored))
        members = pa.table({"id": ids.take(arrow_view(places)), "old": arrow_view(present.astype(np.int32))})
        publish_numbers(work, Nodes(members, np.arange(len(present), dtype=np.int32)))

    def publish_all(self, work: Workspace) -> None:
        """Make `numbers` what a full ingest would, for the tables that hang on nodes."""
        ids = joined([work.base.column("nodes", "node"), self.new_ids], self.new_ids.type)
        old = np.arange(len(ids), dtype=np.int32)
        kept = np.flatnonzero((numbers := self.renumbered(old)) >= 0)
        old[self.before :] = -1
        publish_numbers(
            work, Nodes(taken(pa.table({"id": ids, "old": arrow_view(old)}), kept), numbers[kept])
        )


def change_nodes(work: Workspace, edges: Loaded | None, listed: Loaded | None, log: Log) -> NodeChange:
    before, given = work.facts["nodes"], read_given(work, edges, listed)
    id_type, texts = work.base.schema("nodes").field("node").type, given.ids.to_pylist()
    numbers = numbers_of(work.base, texts) if texts else _NONE
    if work.request.remove:
        gone = np.sort(numbers[(numbers >= 0) & given.listed])
        change = NodeChange(before, given, numbers, pa.nulls(0, id_type), gone)
        if listed:
            report_removal(work, listed, len(gone))
        if len(gone):
            _remove(work, change, log)
        return change
    integers = {at: plain_integer(texts[at]) for at in np.flatnonzero(numbers < 0).tolist()}
    if (pa.types.is_integer(id_type) and None in integers.values()) or before + len(integers) > MOST_NODES:
        raise NotSmall
    new = sorted(
        integers, key=lambda at: (not given.on_edges[at], integers[at] is None, integers[at], texts[at])
    )
    numbers[new] = before + np.arange(len(new))
    new_ids = given.ids.take(arrow_view(np.array(new, np.int64))).cast(id_type)
    change = NodeChange(before, given, numbers, new_ids, _NONE)
    work.facts["nodes"] = change.count
    _change_origins(work, change, listed)
    if layers := given_layers(work, edges, listed):
        _change_columns(work, change, layers, log)
    elif new:
        schema = work.base.schema("nodes")
        blanks = [pa.nulls(len(new), field.type) for field in list(schema)[2:]]
        _lay(work, "nodes", pa.table([arrow_view(change.added), new_ids, *blanks], schema.names))
    log.rewire(change.added)
    if new and not pa.types.is_integer(id_type):
        warn_of_new_twins(work, new_ids)
    return change


def _change_origins(work: Workspace, change: NodeChange, listed: Loaded | None) -> None:
    given, order = change.given, np.argsort(change.numbers)
    named = change.numbers[order]
    known = named[named < change.before]
    stored = work.base.rows("origins", known, known, work.threads)
    was = {name: np.append(flags(stored, name), np.zeros(len(change.added), np.bool_)) for name in _FLAGS}
    now = {
        "linked": was["linked"] | (given.on_edges | given.carried)[order],
        "listed": was["listed"] | given.listed[order],
    }
    if listed:
        totals = (_flagged(work.base, name) + int(now[name].sum() - was[name].sum()) for name in _FLAGS)
        report_origins(work, listed, *(change.count - total for total in totals))
    if (changed := (now["linked"] != was["linked"]) | (now["listed"] != was["listed"])).any():
        columns = {name: arrow_view(now[name][changed].view(np.uint8)) for name in _FLAGS}
        _lay(work, "origins", pa.table({"_number": arrow_view(named[changed]), **columns}))


def _change_columns(work: Workspace, change: NodeChange, given: list[str], log: Log) -> None:
    named = np.sort(
        change.numbers[change.given.listed | change.given.carried | (change.numbers >= change.before)]
    )
    known = named[named < change.before]
    stored = work.base.rows("nodes", known, known, work.threads)
    change.publish(work, named)
    with work.registered(stored) as table:
        query = layered(work, [f"(SELECT * EXCLUDE (_number) FROM {table})", *given])
        if list(work.types(f"({query})").items())[2:] != list(work.types(table).items())[2:]:
            raise NotSmall  # a new column, or a wider type
        rows = work.arrow(query).set_column(0, "_number", arrow_view(named))
    try:
        rows = rows.cast(stored.schema)
    except (pa.ArrowException, ValueError):
        raise NotSmall from None
    if "leaning" in rows.column_names:
        was, now = (floats(each["leaning"].combine_chunks())[: len(stored)] for each in (stored, rows))
        log.lean(known, was, now)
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
        rows = taken(
            base.rows(name, change.movers, change.movers, work.threads), np.arange(len(change.movers))[::-1]
        )
        _lay(work, name, rows.set_column(0, "_number", arrow_view(change.gaps[::-1])))
    log.rewire(change.moved)
    log.lean(change.gaps)


def _lay(work: Workspace, name: str, rows: pa.Table) -> None:
    schema = work.base.schema(name)
    schema = schema if name == "nodes" else schema.insert(0, pa.field("_number", pa.int32()))
    work.commit.put_changes(name, rows.cast(schema))


def _flagged(snapshot: Snapshot, name: str) -> int:
    """How many stored nodes are linked, or listed."""
    count = snapshot.facts["nodes"]
    stored = snapshot.stored_column("origins", name)[:count]
    if not snapshot.layers("origins"):
        return stored.true_count
    changes = real_rows("origins", snapshot.changes("origins"), count)
    numbers = values(changes, "_number")
    hidden = stored.take(arrow_view(numbers[numbers < len(stored)]))
    return stored.true_count - hidden.true_count + int(flags(changes, name).sum())
