"""Writing the edges table, the tags table and the adjacency arrays, in one pass over the sorted rows."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from reachdb.base.arrays import Array, fingerprint
from reachdb.base.errors import InputError, LimitError
from reachdb.base.progress import progress
from reachdb.ingest.edges import EdgeRows
from reachdb.ingest.nodes import BYTES_A_NODE, Nodes
from reachdb.ingest.readers.source import Loaded
from reachdb.ingest.repeats import REPEATS, conflict, merged_reason
from reachdb.ingest.report import counted
from reachdb.ingest.request import Rule
from reachdb.ingest.rules import choose_rule, probabilities
from reachdb.ingest.stream import Chunk, check_counted, merge_repeats, sorted_chunks, starts_of
from reachdb.ingest.workspace import Workspace, halves, offsets_of
from reachdb.sql.scripts import script
from reachdb.store.arrayfile import arrow_view, text_array
from reachdb.store.changes.fold import EDGES_FILE
from reachdb.store.changes.layers import arc_probabilities
from reachdb.store.files import temporary

MOST_ARCS = 2**32 - 1
_BYTES_AN_ARC, _BYTES_A_TAGGED_ROW = 8, 36


class Adjacency:
    """The `graph` and `tag_graph` arrays, filled a chunk at a time. docs/storage.md gives their layout."""

    def __init__(self, nodes: int, most: int, tags: int) -> None:
        self.arcs = 0
        self._degrees, self._tag_sizes = np.zeros(nodes, np.int32), np.zeros(tags, np.int64)
        self._sources, self._probs = np.empty(most, np.int32), np.empty(most, np.float32)
        self._tagged: deque[tuple[Array, Array, Array]] = deque()

    def add(self, chunk: Chunk, probs: Array) -> None:
        keys = chunk.keys
        if len(chunk.tags):
            starts = starts_of(keys)
            arcs = np.repeat(np.arange(len(starts)) + self.arcs, np.diff(starts, append=len(keys)))
            self._tagged.append((chunk.tags.copy(), arcs.astype(np.uint32), probs.astype(np.float32)))
            self._tag_sizes += np.bincount(chunk.tags, minlength=len(self._tag_sizes))
            keys, probs = keys[starts], arc_probabilities(probs, starts)
        targets, sources = halves(keys)
        starts = starts_of(targets)
        self._degrees[targets[starts]] = np.diff(starts, append=len(keys))
        span = slice(self.arcs, self.arcs + len(keys))
        check_counted(span.stop, len(self._sources))
        self._sources[span], self._probs[span], self.arcs = sources, probs, span.stop

    def graph(self) -> dict[str, Array]:
        offsets = offsets_of(self._degrees)
        check_counted(self.arcs, int(offsets[-1]))  # a target's rows came in two chunks
        return {"offsets": offsets, "sources": self._sources[: self.arcs], "probs": self._probs[: self.arcs]}

    def tag_graph(self) -> dict[str, Array]:
        """A counting sort by tag, which keeps the order within each."""
        offsets, arc_offsets = offsets_of(self._tag_sizes), offsets_of(self._degrees)
        types = {"arcs": np.uint32, "sources": np.int32, "targets": np.int32, "probs": np.float32}
        arrays: dict[str, Array] = {name: np.empty(offsets[-1], type) for name, type in types.items()}
        filled = offsets[:-1].copy()
        while self._tagged:
            tags, arcs, probs = self._tagged.popleft()
            order, sizes = np.argsort(tags, kind="stable"), np.bincount(tags, minlength=len(filled))
            places = np.arange(len(tags)) + np.repeat(filled - offsets_of(sizes)[:-1], sizes)
            targets = arc_offsets.searchsorted(arcs, "right") - 1
            columns: list[Array] = [arcs, self._sources[arcs], targets, probs]
            for array, column in zip(arrays.values(), columns, strict=True):
                array[places] = column[order]
            filled += sizes
        return {"offsets": offsets, **arrays}


def store_graph(
    work: Workspace,
    nodes: Nodes,
    rows: EdgeRows,
    loaded: Loaded | None,
    chunks: Iterator[Chunk] | None = None,
) -> None:
    """`loaded` is the input that any repeated rows came from. `chunks` are the rows, if they are at hand."""
    rule = choose_rule(work, rows)
    size = BYTES_A_NODE * len(nodes) + (_BYTES_A_TAGGED_ROW if rows.tagged else _BYTES_AN_ARC) * rows.most
    if rows.most > MOST_ARCS:
        raise LimitError(f"The edges have {rows.most:,} rows; the limit is {MOST_ARCS:,}.")
    work.reserve(size, counted(rows.most, "edge"))
    tags = _number_tags(work, rows)
    probs_of = probabilities(work, rule, rows)
    chunks = chunks or sorted_chunks(work, nodes, rows, size)
    adjacency, draft = Adjacency(len(nodes), rows.most, len(tags)), temporary(work.commit.scratch)
    schema = _edges_schema(tagged=len(tags) > 0, given=rows.given and rule.name != "column")
    with _writer(draft, schema) as write, progress("Sorting and storing edges", rows.most) as advance:
        for chunk in merged_chunks(work, chunks, rule, loaded, nodes.id, lambda at: tags[1][at].as_py()):
            probs = probs_of(chunk)
            write(chunk, probs)
            adjacency.add(chunk, probs)
            advance(len(probs))
    work.put("edges", draft)
    graph = adjacency.graph()
    work.commit.put_arrays("graph", graph)
    _store_tags(work, tags, adjacency)
    work.facts.update(edges=adjacency.arcs, graph=fingerprint(*graph.values()))
    work.facts.update(prob=str(rule), counted=rows.counted)
    work.commit.drop_layers("history")  # new fingerprints name the network as it is now
    work.facts.pop("history", None)
    work.facts.pop("cosines", None)
    if rule.name == "cosine":
        work.facts["cosines"] = work.commit.files["node_vectors"]


def merged_chunks(
    work: Workspace,
    chunks: Iterator[Chunk],
    rule: Rule,
    loaded: Loaded | None,
    node_id: Callable[[int], object],
    tag_id: Callable[[int], object],
) -> Iterator[Chunk]:
    """Merge repeats and report them. Differing numbers are a conflict only if they are the probabilities."""

    def subject(chunk: Chunk, row: int) -> str:
        target, source = divmod(int(chunk.keys[row]), 1 << 32)
        tag = f" with tag {tag_id(int(chunk.tags[row]))!r}" if len(chunk.tags) else ""
        return f"the arc {node_id(source)!r} -> {node_id(target)!r}{tag}"

    merge, repeats, differing = work.request.merge, 0, 0
    for chunk in chunks:
        merged, changes = merge_repeats(chunk, merge)
        if rule.name == "column":
            if loaded and len(changes) and not merge:
                row = int(changes[0])
                raise conflict(
                    loaded.label, subject(chunk, row), "prob", chunk.given[row - 1 : row + 1].tolist()
                )
            if (unsettled := np.isnan(merged.given)).any():
                row = int(unsettled.argmax())
                raise InputError(
                    f"The rows of {subject(merged, row)} differed. Ingest the edges again with --merge."
                )
            differing += len(changes)
        repeats += len(chunk.keys) - len(merged.keys)
        yield merged
    if loaded and repeats and rule.adds_repeats:
        work.about(loaded).notes.append(f"added up {counted(repeats, 'repeat')}")
    elif loaded:
        work.about(loaded).drop(REPEATS, repeats - differing)
        work.about(loaded).drop(merged_reason(str(merge)), differing)


@contextmanager
def _writer(path: Path, schema: pa.Schema) -> Iterator[Callable[[Chunk, Array], None]]:
    """Write each chunk of the edges table while the next is being made."""
    with parquet.ParquetWriter(str(path), schema, **EDGES_FILE) as writer, ThreadPoolExecutor(1) as thread:
        pending: deque[Future[None]] = deque()

        def write(chunk: Chunk, probs: Array) -> None:
            pending.append(thread.submit(writer.write_batch, edges_batch(schema, chunk, probs)))
            if len(pending) > 1:
                pending.popleft().result()

        yield write
        for last in pending:
            last.result()


def _edges_schema(*, tagged: bool, given: bool) -> pa.Schema:
    numbers = ["source", "target", *["tag"] * tagged]
    values = ["prob", "count", *["given"] * given]
    fields = [pa.field(name, pa.int32(), nullable=False) for name in numbers]
    return pa.schema(fields + [pa.field(name, pa.float64(), nullable=False) for name in values])


def edges_batch(schema: pa.Schema, chunk: Chunk, probs: Array) -> pa.RecordBatch:
    targets, sources = halves(chunk.keys)
    columns = {"source": sources, "target": targets, "tag": chunk.tags}
    columns |= {"prob": probs, "count": chunk.counts, "given": chunk.given}
    return pa.RecordBatch.from_arrays([arrow_view(columns[name]) for name in schema.names], schema=schema)


def _number_tags(work: Workspace, rows: EdgeRows) -> pa.Table:
    work.run("edges.tags", rows=rows.query if rows.tagged else EdgeRows().query)
    return work.arrow(script("edges.tags_table", type=work.id_type("tag_numbers", "tag")))


def _store_tags(work: Workspace, tags: pa.Table, adjacency: Adjacency) -> None:
    work.facts["tags"] = len(tags)
    if not len(tags):
        work.commit.drop("tags")
        work.commit.drop("tag_graph")
        return
    arrays = adjacency.tag_graph()
    work.commit.put_arrays("tag_graph", arrays)
    spans = map(slice, arrays["offsets"][:-1], arrays["offsets"][1:])
    prints = [
        fingerprint(*(arrays[name][span] for name in ("sources", "targets", "probs"))) for span in spans
    ]
    work.put("tags", tags.append_column("fingerprint", text_array(prints)))
