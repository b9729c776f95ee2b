"""What the small commits since the last full load have changed, which is what mending an index needs.

Those commits are numbered from 1, and each has a *token* that names the whole state after it. The table
`history` has a row for each `key`, with the number of the last `change` that it stands for:

    node << 32 | REWIRED   the node is new, or its in-arcs changed in any way
    node << 32 | LEANING   its leaning changed
    node << 32 | source    it gained the *late* arc from that source, and its other arcs stayed as they were
    below 0                the change itself, with its `token`

So the table grows with the nodes and not with the commits. Samplers give a late arc a coin of its own, which
leaves every other draw as it was: few of the samples that hold its target then have to be drawn again.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array, among, frozen
from reachdb.store.arrayfile import arrow_view
from reachdb.store.changes.layers import values
from reachdb.store.snapshot import Snapshot

REWIRED, LEANING = 0xFFFFFFFF, 0xFFFFFFFE
_REMEMBERED = 1 << 16  # commits: a partition that is further behind is built again


class Stamp(NamedTuple):
    """The state that a partition is current to."""

    change: int
    token: int
    nodes: int


class Changes(NamedTuple):
    """Sorted nodes, some of which may have been removed since, and sorted `target << 32 | source`."""

    rewired: Array
    leaning: Array
    late: Array


def log_rows(keys: Array, change: int, token: int = 0) -> pa.Table:
    """The rows that record a change to these sorted keys."""
    keys = np.append(_own_key(change), keys).astype(np.int64)
    tokens = np.zeros(len(keys), np.uint64)
    tokens[0] = token
    columns = {"key": keys, "change": np.full(len(keys), change, np.int64), "token": tokens}
    return pa.table({name: arrow_view(column) for name, column in columns.items()})


def is_late(keys: Array) -> Array:
    return (keys >= 0) & (keys & REWIRED < LEANING)


def _own_key(change: int) -> int:
    return -1 - change % _REMEMBERED


class History:
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot, self._facts = snapshot, snapshot.facts.get("history", {})
        self.change: int = self._facts.get("change", 0)
        self.first_nodes: int = self._facts.get("nodes", snapshot.facts["nodes"])  # at the full load
        self.first = Stamp(0, 0, self.first_nodes)
        self.leanings: str | None = self._facts.get("leanings")  # their fingerprint then
        # For an index that depends on which nodes there are. Those that spell it otherwise are stale.
        self.roots = f"roots of {self.first_nodes}"
        self._tokens: dict[int, int | None] = {}

    def stamp(self, depends: Iterable[str]) -> Stamp:
        """The last change to the data with these fingerprints, which stay as they were at the full load."""
        change = max((self._last_changes.get(each, 0) for each in depends), default=0) if self.change else 0
        return Stamp(change, self._token(change) or 0, self._snapshot.facts["nodes"])

    def can_mend(self, stamp: Stamp) -> bool:
        """Whether this state came from that one."""
        return not stamp.change or self._token(stamp.change) == stamp.token

    def is_current(self, stamp: Stamp, wanted: Stamp) -> bool:
        return stamp[:2] == wanted[:2] or (stamp.change > wanted.change and self.can_mend(stamp))

    def since(self, change: int) -> Changes:
        def find() -> Changes:
            keys = self._column("key")[self._column("change") > change]
            keys = keys[keys >= 0]
            rewired, leaning = (
                (keys[keys & REWIRED == kind] >> 32).astype(np.int32) for kind in (REWIRED, LEANING)
            )
            late = keys[is_late(keys)]
            return Changes(rewired, leaning, late[~among(late >> 32, rewired)])

        return self._snapshot.cache.get(("changes since", change), find)

    def late_arcs(self) -> Array:
        """As keys: by node, the newest first."""
        if not self._facts.get("late"):
            return frozen(np.empty(0, np.int64))
        late = is_late(self._column("key"))
        keys, changes = self._column("key")[late], self._column("change")[late]
        return frozen(keys[np.lexsort((-changes, keys >> 32))])

    def _column(self, name: str) -> Array:
        return values(self._snapshot.changes("history"), name)

    def _token(self, change: int) -> int | None:
        if not 0 < change <= self.change:
            return None
        if change == self.change:
            return int(self._facts["token"], 16)
        if change not in self._tokens:
            row = self._column("key").searchsorted(_own_key(change))
            is_there = self._column("change")[row] == change
            self._tokens[change] = int(self._column("token")[row]) if is_there else None
        return self._tokens[change]

    @cached_property
    def _last_changes(self) -> dict[str | None, int]:
        snapshot, changed = self._snapshot, self._facts["changed"]
        last = {snapshot.facts["graph"]: changed["edges"], self.roots: changed["nodes"]}
        if snapshot.has("tags") and "changed" in snapshot.schema("tags").names:
            prints, changes = (
                snapshot.column("tags", name).to_pylist() for name in ("fingerprint", "changed")
            )
            last |= zip(prints, changes, strict=True)
        return last | {self.leanings: changed["leanings"]}
