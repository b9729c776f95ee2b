"""A small update's edges: all the rows of each target that it touches are worked out again, as a layer.

Every probability rule needs only a target's own rows, so they come out as a full ingest would make them.
"""

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array, among, distinct
from reachdb.ingest.edges import EdgeRows, given_rows, stored_rows, updated_rows
from reachdb.ingest.graph import edges_batch, merged_chunks, number_tags
from reachdb.ingest.nodes import Nodes
from reachdb.ingest.readers.source import Loaded
from reachdb.ingest.rules import choose_rule, probabilities
from reachdb.ingest.stream import sorted_chunks
from reachdb.ingest.updates.log import Log
from reachdb.ingest.updates.nodes import NodeChange, NotSmall
from reachdb.ingest.updates.tags import Tags
from reachdb.ingest.workspace import Workspace
from reachdb.sql.scripts import script
from reachdb.store.arrayfile import Meter, arrow_view
from reachdb.store.changes.layers import NO_SOURCE, no_rows, overlay, taken, values
from reachdb.store.network import Arcs, heads_of

_BYTES_A_ROW = 400
_FEW_ROWS, _SHARE = 1 << 16, 1 / 4  # the targets' rows are few if they are under either


def change_edges(work: Workspace, nodes: NodeChange, loaded: Loaded | None, log: Log) -> None:
    moved = np.sort(np.append(nodes.gone, nodes.movers))
    if not (loaded or len(moved) or len(nodes.added)):
        return
    targets, given = [moved, nodes.added, _heads(work, moved)], None
    named = distinct(nodes.renumbered(nodes.named))
    named = named[named >= 0]
    if loaded:
        nodes.publish(work, named)
        given = given_rows(work, loaded)
        targets.append(named[work.column(script("edges.targets", rows=given.query))])
    touched, tags = distinct(np.concatenate(targets).astype(np.int32)), Tags(work)
    old = _read(work, touched[touched < nodes.before], given.most if given else 0)
    new = old
    if loaded or len(moved):
        kept = _with_ends(old, *(nodes.renumbered(values(old, end)) for end in ("source", "target")))
        present = distinct(np.concatenate([named, values(kept, "source"), values(kept, "target")]))
        local = nodes.publish(work, present)
        with work.registered(kept) as table:
            rows = stored_rows(work, table, len(kept))
            rows = updated_rows(work, loaded, rows, given) if loaded and given else rows
            new = _worked_out(work, local, present, rows, loaded, tags)
        work.facts["counted"] = rows.counted
        if "cosines" in work.facts:
            work.facts["cosines"] = work.commit.files.get("node_vectors")
    _store(work, old, new, np.append(moved, nodes.added), tags, log)


def _heads(work: Workspace, nodes: Array) -> Array:
    """At least the targets of these sorted nodes' arcs."""
    base = work.base
    if not len(nodes):
        return nodes
    reader = Meter().reader(base.stored_arrays("graph"))
    found = [heads_of(Arcs(reader.slice("offsets"), reader.slice("sources"), np.empty(0)), nodes)]
    for layer in map(base.layer, base.layers("edges")):
        found.append(values(layer, "target")[among(values(layer, "source"), nodes)])
    return (heads := np.concatenate(found))[heads < base.facts["nodes"]]


def _read(work: Workspace, targets: Array, given: int) -> pa.Table:
    """The targets' stored rows, if they are few."""
    base, reader = work.base, Meter().reader(work.base.stored_arrays("graph"))
    early, stored = targets[targets < reader.length("offsets") - 1], base.stored_rows("edges")
    arcs = int((reader.take("offsets", early + 1) - reader.take("offsets", early)).sum())
    rows = given + arcs * stored // max(reader.length("sources"), 1)
    if rows > max(_FEW_ROWS, _SHARE * stored) or not work.fits(_BYTES_A_ROW * rows):
        raise NotSmall
    return base.rows("edges", targets, work.threads)


def _with_ends(rows: pa.Table, sources: Array, targets: Array) -> pa.Table:
    """The rows with other ends, less those that have -1 for one."""
    for at, ends in enumerate((sources, targets)):
        rows = rows.set_column(at, rows.field(at), arrow_view(ends.astype(np.int32)))
    return taken(rows, np.flatnonzero((sources >= 0) & (targets >= 0)))


def _worked_out(
    work: Workspace, local: Nodes, present: Array, rows: EdgeRows, loaded: Loaded | None, tags: Tags
) -> pa.Table:
    """The rows as they are stored. Until then, a node's number is its place in `present`."""
    rule, schema = choose_rule(work, rows), work.base.schema("edges")
    if ("given" in schema.names) != (rows.given and rule.name != "column") and rule.name != "column":
        raise NotSmall
    names = number_tags(work, rows)
    probs_of, numbers = probabilities(work, rule, rows, local), tags.numbers(names["tag"])
    chunks = merged_chunks(work, sorted_chunks(work, local, rows, 0), rule, loaded, local, names)
    batches = [edges_batch(schema, each._replace(tags=numbers[each.tags]), probs_of(each)) for each in chunks]
    table = pa.Table.from_batches(batches, schema)
    return _with_ends(table, present[values(table, "source")], present[values(table, "target")])


def _store(work: Workspace, old: pa.Table, new: pa.Table, marked: Array, tags: Tags, log: Log) -> None:
    """Lay down the targets whose rows differ, and the `marked` ones, and log what that does to the arcs."""
    keys = [values(rows, "target").astype(np.int64) << 32 | values(rows, "source") for rows in (old, new)]
    arcs, own_tags = distinct(np.concatenate(keys)), [tags.of(rows) for rows in (old, new)]
    before, after = (arcs.searchsorted(key) << 32 | tag for key, tag in zip(keys, own_tags, strict=True))
    _, olds, news = np.intersect1d(before, after, assume_unique=True, return_indices=True)

    def differing(columns: list[str]) -> list[Array]:
        same = np.all([values(old, name)[olds] == values(new, name)[news] for name in columns], axis=0)
        masks = [np.ones(len(rows), np.bool_) for rows in (old, new)]
        masks[0][olds[same]] = masks[1][news[same]] = False
        return masks

    edited = differing([name for name in ("prob", "count", "given") if name in old.column_names])
    targets = distinct(np.concatenate([marked, keys[0][edited[0]] >> 32, keys[1][edited[1]] >> 32]))
    if not len(targets):
        return
    empty = {
        name: np.zeros(len(targets), values(no_rows(new.schema), name).dtype) for name in new.column_names
    }
    empty["source"][:], empty["target"][:] = NO_SOURCE, targets
    markers = pa.table(list(map(arrow_view, empty.values())), schema=new.schema)
    rows = taken(new, np.flatnonzero(among(keys[1] >> 32, targets)))
    work.commit.put_changes("edges", overlay("edges", markers, rows))
    work.facts["edges"] += len(distinct(keys[1])) - len(distinct(keys[0]))
    if not work.facts["edges"]:
        raise NotSmall
    lost, gained = differing(["prob"])
    added = ~among(keys[1], keys[0])
    log.change_arcs(np.append(keys[0][lost], keys[1][gained & ~added]) >> 32, distinct(keys[1][added]))
    tags.store(own_tags[0], own_tags[1], np.append(own_tags[0][lost], own_tags[1][gained]), log)
