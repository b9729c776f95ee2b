"""The nodes that a small update's input names."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array
from reachdb.ingest.readers.source import Loaded
from reachdb.ingest.workspace import Workspace
from reachdb.store.arrayfile import numpy_view


class Given(NamedTuple):
    """`ids` are distinct. The masks are over them, and `ends` are places among them."""

    ids: pa.Array  # as texts
    on_edges: Array
    carried: Array  # the file of edges also lists it as a node
    listed: Array
    edges: pa.Table  # the input's rows
    ends: tuple[Array, Array]  # each row's source and target


def read_given(work: Workspace, edges: Loaded | None, listed: Loaded | None) -> Given:
    rows = work.arrow(f"FROM {edges.table}") if edges else pa.table({})
    columns: list[list[pa.Array]] = [rows[end].chunks if edges else [] for end in ("source", "target")]
    for loaded in (edges and edges.nodes, listed):
        columns.append(work.arrow(f"SELECT node FROM {loaded.table}")[0].chunks if loaded else [])
    texts = [chunk.cast(pa.string()) for chunks in columns for chunk in chunks]
    coded = pa.concat_arrays([pa.nulls(0, pa.string()), *texts]).dictionary_encode()
    places = np.split(numpy_view(coded.indices), np.cumsum([sum(map(len, each)) for each in columns])[:-1])
    sources, targets, carried, named = (
        np.bincount(each, minlength=len(coded.dictionary)) > 0 for each in places
    )
    return Given(coded.dictionary, sources | targets, carried, named, rows, (places[0], places[1]))
