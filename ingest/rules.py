"""The `--prob` rules. Each gives the probabilities of a chunk, which holds all the rows of its targets."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array
from reachdb.base.errors import InputError
from reachdb.ingest.edges import EdgeRows
from reachdb.ingest.report import counted
from reachdb.ingest.request import Rule
from reachdb.ingest.stream import Chunk, starts_of
from reachdb.ingest.workspace import Workspace, halves
from reachdb.sql.scripts import script
from reachdb.store.arrayfile import numpy_view

Probabilities = Callable[[Chunk], Array]

_MEANINGS = {
    "column": "as given",
    "learned": "fitted to the actions",
    "counts": "1 - exp(-count / {:g})",
    "wc": "1 / the target's in-degree",
    "share": "count / the target's total incoming count",
    "const": "{:g} on every edge",
    "trivalency": "one of 0.1, 0.01 and 0.001",
    "cosine": "{:g} x the cosine of the two embeddings, or 0 if that is negative",
}
_COSINES_AT_ONCE = 1 << 21  # numbers gathered for each end


class Vectors(NamedTuple):
    nodes: int
    length: int
    batches: Iterable[pa.RecordBatch]  # of `node` and `vector`


def choose_rule(work: Workspace, rows: EdgeRows) -> Rule:
    """The rule that applies, which goes into the report."""
    request, rule = work.request, work.request.prob or rows.rule
    if request.merge and rule.adds_repeats and request.tables == ["edges"]:
        raise InputError(f"--merge does not apply: under the rule {rule}, repeated edges add up.")
    advice = "" if request.prob else "; --prob sets another rule"
    work.report.notes.append(f"prob: {rule} ({_MEANINGS[rule.name].format(rule.parameter)}){advice}")
    if rule.adds_repeats and rows.given and not rows.counted:
        work.report.warnings.append(
            "Each row counts 1: prob is no count, unless --column count=NAME says so."
        )
    return rule


def probabilities(work: Workspace, rule: Rule, rows: EdgeRows, some: Vectors | None = None) -> Probabilities:
    """For a small update, `numbers` holds only some nodes, and `some` has their vectors."""
    match rule.name:
        case "column" if rows.most and not rows.given:
            raise InputError(
                "The rule `column` needs a probability in [0, 1] on every edge. Name their column with "
                "--column prob=NAME, or choose another --prob."
            )
        case "column" | "learned":
            return lambda chunk: chunk.given
        case "counts":
            return lambda chunk: -np.expm1(-chunk.counts / rule.parameter)
        case "const":
            return lambda chunk: np.full(len(chunk.keys), rule.parameter)
        case "trivalency":
            return _trivalency(work, rows)
        case "cosine":
            return _cosine(work, rule.parameter, some)
    return _weighted_cascade if rule.name == "wc" else _share


def _weighted_cascade(chunk: Chunk) -> Array:
    starts = starts_of(chunk.keys >> 32)
    degrees = sizes = np.diff(starts, append=len(chunk.keys))
    if len(chunk.tags):  # an arc counts once, however many tags it has
        arcs = starts_of(chunk.keys)
        degrees = np.diff(arcs.searchsorted(starts), append=len(arcs))
    return np.repeat(1 / degrees, sizes)


def _share(chunk: Chunk) -> Array:
    starts = starts_of(chunk.keys >> 32)
    totals = np.add.reduceat(chunk.counts, starts)
    return chunk.counts / np.repeat(np.where(totals > 0, totals, 1), np.diff(starts, append=len(chunk.keys)))


def _trivalency(work: Workspace, rows: EdgeRows) -> Probabilities:
    """The draw is a hash of the ids, so an edge has the same probability in any network."""
    nodes = work.column(script("edges.hashes", table="numbers", id="id"))
    tags = work.column(script("edges.hashes", table="tag_numbers", id="tag")) if rows.tagged else nodes[:0]

    def draw(chunk: Chunk) -> Array:
        targets, sources = halves(chunk.keys)
        mixed = _scramble(_scramble(nodes[sources]) + nodes[targets])
        if rows.tagged:
            mixed = _scramble(mixed + tags[chunk.tags])
        return np.array([0.1, 0.01, 0.001])[mixed % np.uint64(3)]

    return draw


def _scramble(words: Array) -> Array:
    words = (words ^ words >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15)
    return words ^ words >> np.uint64(29)


def _cosine(work: Workspace, scale: float, some: Vectors | None) -> Probabilities:
    units = _unit_vectors(work, some or _stored_vectors(work))
    step = max(1, _COSINES_AT_ONCE // units.shape[1])

    def similarity(chunk: Chunk) -> Array:
        targets, sources = halves(chunk.keys)
        cosines = [
            np.einsum("ij,ij->i", units[sources[at : at + step]], units[targets[at : at + step]], dtype=float)
            for at in range(0, len(targets), step)
        ]
        return scale * np.concatenate(cosines).clip(0, 1)

    return similarity


def _stored_vectors(work: Workspace) -> Vectors:
    if not work.has("node_vectors"):
        raise InputError("--prob cosine needs a vector for each node: run `learn`, or give --embeddings.")
    table = work.latest("node_vectors")
    length = work.run("tables.vector_lengths", table=f"(FROM {table} LIMIT 1)")[0][0]
    return Vectors(work.facts["nodes"], length, work.batches(script("edges.vectors", table=table)))


def _unit_vectors(work: Workspace, given: Vectors) -> Array:
    """Each node's vector at length 1, or zeros."""
    count, length, batches = given
    work.check_room(4 * count * length, "The embeddings")
    units = np.zeros((count, length), np.float32)
    work.held += units.nbytes
    for batch in batches:
        vectors = numpy_view(batch["vector"].flatten()).reshape(-1, length).astype(np.float64)
        norms = np.linalg.norm(vectors, axis=1, keepdims=True)
        units[numpy_view(batch["node"])] = vectors / np.where(norms > 0, norms, 1)
    if missing := count - int(np.count_nonzero(units.any(axis=1))):
        work.report.warnings.append(
            f"No vector for {counted(missing, 'node')}: their edges get probability 0."
        )
    return units
