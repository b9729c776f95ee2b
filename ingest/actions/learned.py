"""The links and the log as the arrays that `learn.probabilities` fits, and its result as chunks of edges.

The fit numbers the linked nodes in the order of their ids. So its result, to the last bit, does not depend on
the order in which the database came by them.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array
from reachdb.base.errors import LimitError
from reachdb.base.progress import progress
from reachdb.ingest.edges import EdgeRows
from reachdb.ingest.request import LEARNED
from reachdb.ingest.stream import Chunk, sort_keys, whole_targets
from reachdb.ingest.workspace import BATCH_ROWS, Workspace, halves, offsets_of
from reachdb.learn.probabilities.data import Links, Log, Table
from reachdb.learn.probabilities.run import FOLDS, Learner, least_bytes
from reachdb.sql.scripts import script
from reachdb.store.arrayfile import arrow_view, numpy_view

_MOST_ACTIONS = 2**31 - 2
_WHAT = "The probabilities to be learned"


class Fit:
    """Needs the table `links` and the view `log`."""

    def __init__(self, work: Workspace, window: float) -> None:
        self.work, actions = work, work.count("FROM log")
        if actions > _MOST_ACTIONS:
            raise LimitError(f"The log has {actions:,} actions; the limit for learning is {_MOST_ACTIONS:,}.")
        work.reserve(least_bytes(work.count("FROM links"), actions), _WHAT)
        with progress("Arranging the log"):
            self._numbers = work.column(script("actions.linked"))  # by the fit's number
            places = np.full(work.facts["nodes"], -1, np.int32)
            places[self._numbers] = np.arange(len(self._numbers))
            links, (log, folds) = self._links(places), self._log(places, window)
        self.learner = Learner(links, log, folds, work.threads, lambda size: work.reserve(size, _WHAT))

    def _links(self, places: Array) -> Links:
        targets, sources = halves(self.work.column(script("edges.keys", rows="FROM links")))
        keys = places[targets].astype(np.int64) << 32 | places[sources]
        sort_keys(keys, self.work.threads)
        targets, sources = halves(keys)
        return Links(offsets_of(np.bincount(targets, minlength=len(self._numbers))), sources)

    def _log(self, places: Array, window: float) -> tuple[Log, Array]:
        """The log of the linked nodes, and each topic's fold."""
        self.work.run("actions.topics", folds=FOLDS)
        tags, folds = self._arrays("actions.by_topic")
        nodes, topics, times = self._arrays("actions.entries")
        nodes = places[nodes]
        order = (nodes.astype(np.int64) << 32 | topics).argsort()[np.count_nonzero(nodes < 0) :]
        starts, topics = offsets_of(np.bincount(nodes[order], minlength=len(self._numbers))), topics[order]
        return Log(starts, topics, tags[topics], times[order], len(tags), int(tags[-1]) + 1, window), folds

    def _arrays(self, name: str) -> list[Array]:
        return [numpy_view(column.combine_chunks()) for column in self.work.arrow(script(name)).columns]

    def has_follows(self) -> bool:
        return bool(self.learner.following.any())

    def learn(self, *, tagged: bool) -> tuple[EdgeRows, Iterator[Chunk], dict[str, Any]]:
        """The rows, their chunks and the back-test."""
        table, follows, backtest = self.learner.learn()
        used = np.zeros(self.learner.log.tag_count, np.bool_)
        used[table.tags] = True
        self.work.con.register("used_tags", pa.table({"number": arrow_view(np.flatnonzero(used))}))
        links = self.learner.links
        keys = (
            np.repeat(self._numbers.astype(np.int64), np.diff(links.starts)) << 32
            | self._numbers[links.sources]
        )
        self.work.held += sum(array.nbytes for array in (*table, follows)) + 2 * keys.nbytes
        numbers = (used.cumsum() - 1).astype(np.int32) if tagged else None
        rows = EdgeRows(script("actions.used_tags"), len(follows), LEARNED, tagged, counted=True, plain=False)
        return rows, whole_targets(_pieces(keys, table, follows, numbers)), backtest


def _pieces(keys: Array, table: Table, follows: Array, tag_numbers: Array | None) -> Iterator[Chunk]:
    """The table's rows in the order of their links' `keys`."""
    order, step = keys.argsort(), max(1, BATCH_ROWS * len(keys) // len(follows))
    for start in range(0, len(order), step):
        links = order[start : start + step]
        widths = table.starts[links + 1] - table.starts[links]
        rows = np.repeat(table.starts[links] - offsets_of(widths)[:-1], widths) + np.arange(widths.sum())
        tags = table.tags[:0] if tag_numbers is None else tag_numbers[table.tags[rows]]
        counts, probs = follows[rows].astype(np.float64), table.probs[rows].astype(np.float64)
        yield Chunk(np.repeat(keys[links], widths), counts, tags, probs)


def backtest_counts(work: Workspace, window: float, scale: float) -> dict[str, Any] | None:
    """The back-test of the rule `counts`, if memory allows: the rule itself needs much less."""
    try:
        return Fit(work, window).learner.backtest_counts(scale)
    except LimitError:
        return None
