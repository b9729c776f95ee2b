"""A small update's edges: the rows of the arcs that it touches are worked out again, and laid over the table.

Under `wc` and `share` those are all the arcs into each target that it names. The steps are those of a full
ingest, but on arrays: for a few rows, each statement of SQL costs more than all of this.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array, among, distinct
from reachdb.base.errors import DamageError
from reachdb.ingest.direction import settle_direction
from reachdb.ingest.edges import EdgeRows, check_alike, described_rows, number_role, stored_rows, updated_rows
from reachdb.ingest.graph import edges_batch, merged_chunks
from reachdb.ingest.readers.source import Loaded
from reachdb.ingest.request import Rule
from reachdb.ingest.rules import choose_rule, probabilities
from reachdb.ingest.stream import Chunk
from reachdb.ingest.updates.keyed import vectors_of
from reachdb.ingest.updates.log import Log
from reachdb.ingest.updates.nodes import NodeChange, NotSmall
from reachdb.ingest.updates.tags import Tags
from reachdb.ingest.workspace import Workspace, halves
from reachdb.store.arrayfile import Meter, Reader
from reachdb.store.changes.heads import BYTES_AN_ARC, HEADS, heads_arrays, out_arcs, scanned_out_arcs
from reachdb.store.changes.layers import REMOVED, arc_places, flags, keys_of, overlay, taken, values

_BYTES_A_ROW = 400
_FEW_ROWS, _SHARE = 1 << 16, 1 / 4  # the touched rows are few if they are under either
_BY_TARGET = ("wc", "share")  # rules under which an arc depends on the others into its target
_SCANNED = 1 << 18  # arcs: among so few, a pass over all finds a node's at once
_ANY_SOURCE = 0x7FFFFFFF
_NO_ROWS = Chunk(np.empty(0, np.int64), np.empty(0), np.empty(0, np.int32), np.empty(0))


class _Given(NamedTuple):
    rows: EdgeRows
    chunk: Chunk  # in the order of the input, without the rows that name unknown nodes


def change_edges(
    work: Workspace, nodes: NodeChange, loaded: Loaded | None, vectors: pa.Table | None, log: Log
) -> None:
    """`vectors` are those that this update adds."""
    moved, tags = nodes.moved, Tags(work)
    if not (loaded or len(moved)):
        if len(nodes.added):  # the arrays must be spliced to have their rows
            none = _table(work, _NO_ROWS, np.empty(0))
            _store(work, none, none, True, tags, log)
        return
    rows = stored_rows(work, work.base.schema("edges").names)
    given = _given(work, loaded, nodes, tags) if loaded else _Given(rows, _NO_ROWS)
    if loaded:
        check_alike(work, loaded, rows, given.rows)
    old = _read(work, np.append(given.chunk.keys, _out_arcs(work, moved)), moved, rows.rule)
    chunk, probs = _chunk(old, tags), values(old, "prob")
    if loaded:
        own, others = _row_keys(chunk, given.chunk, by_tag=given.rows.tagged)
        matched, found = among(own, np.sort(others)), among(others, np.sort(own))
        rows = updated_rows(work, loaded, rows, given.rows, int(matched.sum()), int(found.sum()))
        chunk, probs = chunk.part(~matched), probs[~matched]
    if work.request.append:
        chunk = Chunk(*map(np.concatenate, zip(chunk, given.chunk, strict=True)))
    if len(moved):
        targets, sources = map(nodes.renumbered, halves(chunk.keys))
        chunk, kept = chunk._replace(keys=targets.astype(np.int64) << 32 | sources), (targets | sources) >= 0
        chunk, probs = chunk.part(kept), probs[kept]
    rule = choose_rule(work, rows := rows._replace(most=len(chunk.keys)))
    if "given" in work.base.schema("edges").names and not rows.given:
        raise NotSmall  # the table loses a column
    if not len(chunk.keys) or (work.request.remove and rule.name not in _BY_TARGET):
        order = np.lexsort([chunk.tags, chunk.keys])
        new = _table(work, chunk.part(order), probs[order])
    else:
        new = _worked_out(work, nodes, rule, rows, chunk, loaded, tags, vectors)
    work.facts["counted"] = rows.counted
    if "cosines" in work.facts:
        work.facts["cosines"] = work.commit.files.get("node_vectors")
    _store(work, old, new, nodes.count != nodes.before, tags, log)


def _given(work: Workspace, loaded: Loaded, nodes: NodeChange, tags: Tags) -> _Given:
    table, (sources, targets), role = nodes.given.edges, nodes.given.ends, number_role(loaded)
    numbers = values(table, role) if role else np.ones(len(table))
    extremes = (numbers.min(), numbers.max(), (numbers % 1 == 0).all()) if len(numbers) else (1, 1, True)
    rows, direction = described_rows(loaded, *extremes), settle_direction(work, loaded)
    if direction == "reverse":
        sources, targets = targets, sources
    plain = np.flatnonzero(sources != targets)
    work.about(loaded).drop("loops", len(table) - len(plain))
    mirrored = plain if direction == "undirected" else plain[:0]
    if loaded.mixed and direction != "undirected":
        mirrored = plain[flags(table, "both_ways")[plain]]
    places = np.append(plain, mirrored)
    sources, targets = (
        nodes.numbers[np.append(one[plain], other[mirrored])]
        for one, other in ((sources, targets), (targets, sources))
    )
    chunk = Chunk(
        targets.astype(np.int64) << 32 | sources,
        numbers[places] if rows.counted else np.ones(len(places)),
        tags.numbers(table["tag"])[places] if rows.tagged else np.zeros(len(places), np.int32),
        numbers[places],
    )
    order = np.argsort(places, kind="stable")
    return _Given(rows._replace(most=len(places)), chunk.part(order[(targets | sources)[order] >= 0]))


def _out_arcs(work: Workspace, nodes: Array) -> Array:
    """The keys of at least these sorted nodes' arcs."""
    base, meter = work.base, Meter()
    if not len(nodes):
        return np.empty(0, np.int64)
    graph = meter.reader(base.stored_arrays("graph"))
    found = []
    if base.has(HEADS):
        try:
            found = [out_arcs(meter.reader(base.stored_arrays(HEADS)), nodes)]
        except DamageError:  # they can be made again
            work.commit.drop(HEADS)
    elif (arcs := graph.length("sources")) > _SCANNED and work.fits(BYTES_AN_ARC * arcs):
        work.commit.put_arrays(HEADS, heads := heads_arrays(graph))
        found = [out_arcs(Reader(heads), nodes)]
    found = found or [scanned_out_arcs(graph.slice("offsets"), graph.slice("sources"), nodes)]
    for layer in map(base.layer, base.layers("edges")):
        found.append(keys_of("edges", taken(layer, np.flatnonzero(among(values(layer, "source"), nodes)))))
    return np.concatenate(found)


def _read(work: Workspace, arcs: Array, targets: Array, rule: Rule) -> pa.Table:
    """The current rows of these arcs and of all arcs into these targets, if they are few."""
    base, reader = work.base, Meter().reader(work.base.stored_arrays("graph"))
    if reader.slice("offsets", reader.length("offsets") - 1)[0] != reader.length("sources"):
        raise NotSmall  # which makes the arrays anew from the table
    targets = distinct(np.append(targets, arcs >> 32 if rule.name in _BY_TARGET else arcs[:0]))
    arcs = distinct(arcs[~among(arcs >> 32, targets)])
    lows, highs = (np.sort(np.append(targets << 32 | source, arcs)) for source in (0, _ANY_SOURCE))
    sizes, stored = arc_places(reader, highs + 1) - arc_places(reader, lows), base.stored_rows("edges")
    rows = len(lows) + int(sizes.sum()) * stored // max(reader.length("sources"), 1)
    if rows > max(_FEW_ROWS, _SHARE * stored) or not work.fits(_BYTES_A_ROW * rows):
        raise NotSmall
    return base.rows("edges", lows, highs, work.threads, sizes > 0)  # a new arc needs no row group


def _chunk(rows: pa.Table, tags: Tags) -> Chunk:
    """With every column. Those that the network lacks hold anything."""
    given = "given" if "given" in rows.column_names else "prob"
    return Chunk(keys_of("edges", rows), values(rows, "count"), tags.of(rows), values(rows, given))


def _row_keys(one: Chunk, other: Chunk, *, by_tag: bool) -> list[Array]:
    """Numbers that are equal where two rows are of the same arc, and perhaps tag."""
    arcs = distinct(np.append(one.keys, other.keys))
    return [arcs.searchsorted(chunk.keys) << 32 | chunk.tags * by_tag for chunk in (one, other)]


def _table(work: Workspace, chunk: Chunk, probs: Array) -> pa.Table:
    return pa.Table.from_batches([edges_batch(work.base.schema("edges"), chunk, probs)])


def _worked_out(
    work: Workspace,
    nodes: NodeChange,
    rule: Rule,
    rows: EdgeRows,
    chunk: Chunk,
    loaded: Loaded | None,
    tags: Tags,
    vectors: pa.Table | None,
) -> pa.Table:
    """The rows as they are stored."""
    looks_up = rule.name in ("trivalency", "cosine")
    probs_of = None if looks_up else probabilities(work, rule, rows)
    by_value = rows.given and work.request.merge not in ("first", "last")
    within = [chunk.counts, chunk.given] if by_value else [] if rows.given else [chunk.counts]
    chunk = chunk.part(np.lexsort([*within, chunk.tags, chunk.keys]))
    chunk = chunk._replace(
        tags=chunk.tags[: None if rows.tagged else 0], given=chunk.given[: None if rows.given else 0]
    )
    (chunk,) = merged_chunks(work, iter([chunk]), rule, loaded, nodes.id, tags.name)
    if probs_of:
        return _table(work, chunk, probs_of(chunk))
    targets, sources = halves(chunk.keys)  # these rules look their ends up, by their places in `numbers`
    present = distinct(np.append(targets, sources))
    if rule.name == "trivalency":
        tags.publish()
        nodes.publish(work, present)
    some = vectors_of(work, present, vectors) if rule.name == "cosine" else None
    probs_of = probabilities(work, rule, rows, some)
    return _table(
        work,
        chunk,
        probs_of(chunk._replace(keys=present.searchsorted(targets) << 32 | present.searchsorted(sources))),
    )


def _store(work: Workspace, old: pa.Table, new: pa.Table, resized: bool, tags: Tags, log: Log) -> None:
    """Lay down the arcs whose rows differ, and log what that does to the network."""
    before, after = (_chunk(rows, tags) for rows in (old, new))
    one, other = _row_keys(before, after, by_tag=True)
    _, olds, news = np.intersect1d(one, other, assume_unique=True, return_indices=True)

    def differing(columns: list[str]) -> list[Array]:
        same = np.all([values(old, name)[olds] == values(new, name)[news] for name in columns], axis=0)
        masks = [np.ones(len(rows), np.bool_) for rows in (old, new)]
        masks[0][olds[same]] = masks[1][news[same]] = False
        return masks

    lost, gained = differing([name for name in ("prob", "count", "given") if name in old.column_names])
    arcs = distinct(np.append(before.keys[lost], after.keys[gained]))
    if not (len(arcs) or resized):
        return
    zeros = np.zeros(len(arcs))
    removals = _table(work, Chunk(arcs, zeros, zeros.astype(np.int32), zeros), zeros + REMOVED)
    work.commit.put_changes(
        "edges", overlay("edges", removals, taken(new, np.flatnonzero(among(after.keys, arcs))))
    )
    work.facts["edges"] += len(distinct(after.keys)) - len(distinct(before.keys))
    if not work.facts["edges"]:
        raise NotSmall
    (lost, gained), added = differing(["prob"]), ~among(after.keys, before.keys)
    log.change_arcs(
        np.append(before.keys[lost], after.keys[gained & ~added]) >> 32, distinct(after.keys[added])
    )
    tags.store(before.tags, after.tags, np.append(before.tags[lost], after.tags[gained]), log)
