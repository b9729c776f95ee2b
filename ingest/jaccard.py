"""Edges for ratings that come with no social graph.

Two users are linked, both ways, if the Jaccard similarity of their sets of rated items (shared / either) is
above a threshold, as Wang and Wang do for MovieLens. For one user at a time, a walk over the audiences of
their items counts what they share with each later user, so only pairs that pass are ever held.

`histories` lists each user's items and `audiences` each item's users, both in ascending order.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array
from reachdb.base.errors import InputError
from reachdb.base.kernels import kernel
from reachdb.base.workers import run_tasks
from reachdb.ingest.readers.source import Loaded
from reachdb.ingest.workspace import Workspace, halves, offsets_of
from reachdb.sql.scripts import script
from reachdb.store.arrayfile import arrow_view

_STEPS_A_TASK = 1 << 24


class Lists(NamedTuple):
    offsets: Array  # int64
    entries: Array  # int32


class Buffers(NamedTuple):
    shared: Array  # int32, zero between users
    met: Array  # int32: the users with a share
    pairs: Array  # int64: the result, as user << 32 | other


def similar_raters(work: Workspace, ratings: Loaded | None, threshold: float) -> Loaded:
    """An edge list, as if it had been read. Every rater is one of its nodes."""
    if not ratings and not work.has("ratings"):
        raise InputError("--jaccard needs --ratings.")
    table = (
        ratings.table
        if ratings
        else script("ratings.stored", ratings=work.old("ratings"), nodes=work.old("nodes"))
    )
    work.run("ratings.number", ratings=table)
    keys = work.column(script("ratings.histories", ratings=table))
    pairs = _all_pairs(work, _lists(keys), _lists(keys << 32 | keys >> 32), threshold)
    if not len(pairs):
        raise InputError(f"No two users' ratings have a similarity above {threshold:g}. Lower --jaccard.")
    work.con.register("similar_pairs", pa.Table.from_arrays([arrow_view(pairs)], ["key"]))
    work.run("ratings.edges")
    work.con.unregister("similar_pairs")
    label = f"pairs of raters with a Jaccard similarity above {threshold:g}"
    raters = Loaded("raters", label, work.count("FROM raters"), {"node": "node"})
    ends = {"source": "source", "target": "target"}
    edges = Loaded("similar_raters", label, len(pairs), ends, undirected=True, nodes=raters)
    work.announce("edges", edges)
    return edges


def _lists(keys: Array) -> Lists:
    owners, entries = halves(np.sort(keys))
    return Lists(offsets_of(np.bincount(owners)), entries)


def _all_pairs(work: Workspace, histories: Lists, audiences: Lists, threshold: float) -> Array:
    users = len(histories.offsets) - 1
    steps = offsets_of(np.diff(audiences.offsets)[histories.entries])[histories.offsets]
    cuts = np.unique([*steps.searchsorted(np.arange(0, steps[-1], _STEPS_A_TASK)), users]).tolist()
    sizes: list[int] = []

    def find(task: int) -> Array:
        start, stop = cuts[task : task + 2]
        room = min(steps[stop] - steps[start], (stop - start) * users)
        buffers = Buffers(np.zeros(users, np.int32), np.empty(users, np.int32), np.empty(room, np.int64))
        found = _pairs(histories, audiences, buffers, threshold, start, stop)
        sizes.append(found)
        work.check_room(16 * sum(sizes), f"The pairs above --jaccard {threshold:g}")
        return buffers.pairs[:found].copy()

    return np.concatenate(run_tasks(find, range(len(cuts) - 1), work.threads, "Comparing rating histories"))


@kernel
def _pairs(
    histories: Lists, audiences: Lists, buffers: Buffers, threshold: float, start: int, stop: int
) -> int:
    """Write the similar pairs whose first user is in a range, and count them."""
    shared, met, pairs = buffers
    offsets, found = histories.offsets, 0
    for user in range(start, stop):
        others = 0
        for entry in range(offsets[user], offsets[user + 1]):
            at = audiences.offsets[histories.entries[entry] + 1] - 1
            while audiences.entries[at] != user:
                other = audiences.entries[at]
                if shared[other] == 0:
                    met[others] = other
                    others += 1
                shared[other] += 1
                at -= 1
        for at in range(others):
            other = met[at]
            either = offsets[user + 1] - offsets[user] + offsets[other + 1] - offsets[other] - shared[other]
            if shared[other] / either > threshold:
                pairs[found] = user << 32 | other
                found += 1
            shared[other] = 0
    return found
