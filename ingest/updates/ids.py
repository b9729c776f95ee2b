"""The stored nodes' ids, looked up without merging the layers of the nodes table."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array, among
from reachdb.ingest.twins import spellings, warn_among
from reachdb.ingest.workspace import Workspace
from reachdb.store.arrayfile import arrow_view
from reachdb.store.changes.layers import overlay, real_rows, rows_between, values
from reachdb.store.names import Names
from reachdb.store.snapshot import Snapshot


def numbers_of(snapshot: Snapshot, texts: Sequence[str]) -> Array:
    """The number of each id, or -1."""
    found = _names(snapshot, "nodes").find(texts)
    for layer in snapshot.layers("nodes"):
        numbers = values(snapshot.layer(layer), "_number")
        found[among(found, numbers)] = -1
        places = _names(snapshot, layer).find(texts)
        found[places >= 0] = numbers[places[places >= 0]]
    found[found >= snapshot.facts["nodes"]] = -1
    return found


def ids_of(snapshot: Snapshot, numbers: Array) -> pa.Array:
    """The ids of sorted numbers."""
    stored = _names(snapshot, "nodes")
    early = numbers[numbers < len(stored)].astype(np.int32)
    rows = pa.table({"_number": arrow_view(early), "node": stored.take(early)})
    for layer in snapshot.layers("nodes"):
        later = rows_between("nodes", snapshot.layer(layer).select(rows.column_names), numbers, numbers)
        rows = overlay("nodes", rows, later.cast(rows.schema))
    return real_rows("nodes", rows, snapshot.facts["nodes"])["node"].combine_chunks()


def warn_of_new_twins(work: Workspace, new: pa.Array) -> None:
    """Warn if one of some new ids, which are texts, looks like another or like a stored one."""
    snapshot, wanted, alike = work.base, np.sort(spellings(work, new)), [new]
    for file in ("nodes", *snapshot.layers("nodes")):
        names = _names(snapshot, file)
        order, hashes = snapshot.of_file(file, "spellings", partial(_by_spelling, work, names.ids))
        near = names.take(order[hashes.searchsorted(wanted[among(wanted, hashes)])])
        alike.append(near.take(arrow_view(np.flatnonzero(numbers_of(snapshot, near.to_pylist()) >= 0))))
    if len(both := pa.concat_arrays(alike).unique()) > 1:
        warn_among(work, "node", both)


def _by_spelling(work: Workspace, ids: pa.Array) -> tuple[Array, Array]:
    order = np.argsort(hashes := spellings(work, ids))
    return order, hashes[order]


def _names(snapshot: Snapshot, file: str) -> Names:
    return snapshot.of_file(file, "ids", lambda: Names("node", snapshot.stored_column(file, "node")))
