"""Finding a few nodes' out-arcs, as keys `target << 32 | source`, in a graph that is stored by target.

The array file `heads` has the stored `graph` by source: `offsets`, and `targets` in order. The first removal
of a node from a large network writes it, so that later ones need no pass over all the arcs.
"""

import numpy as np

from reachdb.base.arrays import Array
from reachdb.store.arrayfile import Reader
from reachdb.store.changes.layers import spans

HEADS = "heads"
BYTES_AN_ARC = 12  # while it is made
_SCANNED_AT_ONCE = 1 << 18


def heads_arrays(graph: Reader) -> dict[str, Array]:
    offsets = graph.slice("offsets")
    arcs = graph.slice("sources").astype(np.int64)
    arcs <<= 32
    arcs |= np.arange(len(offsets) - 1, dtype=np.int32).repeat(np.diff(offsets))
    arcs.sort()
    return {"offsets": arcs.searchsorted(np.arange(len(offsets)) << 32), "targets": arcs.astype(np.int32)}


def out_arcs(heads: Reader, nodes: Array) -> Array:
    nodes = nodes[nodes < heads.length("offsets") - 1]
    starts, stops = heads.take("offsets", nodes), heads.take("offsets", nodes + 1)
    return heads.take("targets", spans(starts, stops)).astype(np.int64) << 32 | nodes.repeat(stops - starts)


def scanned_out_arcs(offsets: Array, sources: Array, nodes: Array) -> Array:
    """The same from the graph itself, in a pass over all its sources."""
    pieces = range(0, len(sources) if len(nodes) else 0, _SCANNED_AT_ONCE)
    found = [at + np.flatnonzero(np.isin(sources[at : at + _SCANNED_AT_ONCE], nodes)) for at in pieces]
    places = np.concatenate([offsets[:0], *found])
    return offsets.searchsorted(places, "right") - 1 << 32 | sources[places]
