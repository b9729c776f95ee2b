"""Stories: items with a leaning. Which ones a request means, and what simulated cascades of them gain."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array, frozen
from reachdb.base.errors import InputError
from reachdb.base.kernels import kernel
from reachdb.index.sampling.cascades import Cascades, stacked
from reachdb.query.engine.job import Job
from reachdb.query.engine.message import items_of
from reachdb.query.problems.diversify.objective import Spectrum
from reachdb.query.solver.choices import item_ids
from reachdb.store.arrayfile import arrow_view
from reachdb.store.items import Item, stored_items
from reachdb.store.names import plain_integer

_MOST_SPACED = 10_000


class Stories(NamedTuple):
    items: list[Item]  # in order of leaning
    ids: pa.Array
    spectrum: Spectrum

    @classmethod
    def of(cls, job: Job) -> "Stories":
        """The stories of `--items`."""
        if not stored_items(job.network):
            return cls.among(job, _evenly_spaced(job.request.items))
        names = job.request.items or []
        if len(names) == 1 and names[0].isdigit() and job.network.items.find(names)[0] < 0:
            raise InputError(f"Unknown item {names[0]!r}. --items is a count only when no items are stored.")
        items = items_of(job, job.request.items)
        for item in items:
            if item.leaning is None:
                raise InputError(f"Item {item.id!r} has no leaning. Ingest one, or leave it out of --items.")
        return cls.among(job, items)

    @classmethod
    def among(cls, job: Job, items: list[Item]) -> "Stories":
        items, users = sorted(items, key=lambda item: item.leaning or 0.0), _user_leanings(job)
        ids = item_ids(job, items) if stored_items(job.network) else arrow_view(np.arange(len(items)))
        targets = users if job.audience.members is None else users[job.audience.members]
        leanings = np.array([item.leaning for item in items], np.float64)
        return cls(items, ids, Spectrum(leanings, users, (float(targets.min()), float(targets.max()))))

    def baseline(self, job: Job) -> float:
        """The targets' total score when nobody sees anything."""
        roots = job.roots
        scores = (1 - self.spectrum.users.take(roots.nodes) ** 2) / 2
        return float((scores * roots.weights if len(roots.weights) else scores).mean()) * roots.total


def gained(cascades: list[Cascades], stories: Array, users: Array, worth: Array) -> Array:
    """Each run's gain in score, from one cascade of each of these ascending leanings."""
    totals = np.zeros(len(cascades[0].offsets) - 1)
    _gained(stacked(cascades), stories, users, worth, np.full(len(users), -1.0), totals)
    return totals


@kernel
def _gained(joined: Cascades, stories: Array, users: Array, worth: Array, last: Array, totals: Array) -> None:
    """`last` is the greatest leaning that each node has seen in this run."""
    runs = len(totals)
    for run in range(runs):
        for at in range(len(stories)):
            story, row = stories[at], at * runs + run
            for node in joined.nodes[joined.offsets[row] : joined.offsets[row + 1]]:
                own = users[node]
                low, high = (max(last[node], own), 1.0) if story >= own else (last[node], own)
                totals[run] += worth[node] * (story - low) * (high - story) / 2
                last[node] = story
        for row in range(run, runs * len(stories), runs):
            for node in joined.nodes[joined.offsets[row] : joined.offsets[row + 1]]:
                last[node] = -1.0


def _evenly_spaced(names: list[str] | None) -> list[Item]:
    count = plain_integer(names[0]) if names and len(names) == 1 else None
    if count is None or not 1 <= count <= _MOST_SPACED:
        raise InputError(
            "The database has no items. Add stories with `reachdb ingest --items FILE`, or give --items a "
            f"count of evenly spaced leanings, such as 25 (from 1 to {_MOST_SPACED:,})."
        )
    return [Item(at, leaning=(2 * at + 1 - count) / max(count - 1, 1)) for at in range(count)]


def _user_leanings(job: Job) -> Array:
    """Every target needs one. Other nodes need one only to spread a story, which `Influence` checks."""
    network = job.network
    stored = "leaning" in network.attributes
    if stored and not len(network.missing("leaning")):
        return network.numeric("leaning")
    leanings = network.numeric("leaning") if stored else np.full(network.node_count, np.nan)
    missing = np.isnan(leanings)
    job.refuse_nodes(missing & job.audience.mask(), "has no leaning. Ingest --nodes with one for every node")
    return frozen(np.where(missing, 0.0, leanings))
