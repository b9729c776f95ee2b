"""Recording what an ingest changes, so that indexes can be mended. `store/changes/history.py` reads it."""

import numpy as np

from reachdb.base.arrays import Array, among, distinct, fingerprint
from reachdb.ingest.workspace import Workspace
from reachdb.store.changes.history import LEANING, REWIRED, is_late, log_rows
from reachdb.store.changes.layers import overlay, rows_between, taken, values
from reachdb.store.items import leanings_fingerprint
from reachdb.store.network import Network

# Each late arc costs every visit to its target a coin. So a node has few, and past both of the other limits
# all are *settled*: they become ordinary arcs, and their targets count as rewired.
_MOST_LATE_OF_A_NODE = 8
_FEW_LATE, _LATE_SHARE = 1 << 12, 1 / 16


class Log:
    def __init__(self, work: Workspace) -> None:
        self._work, self._before = work, work.base.facts.get("history", {})
        self.change: int = self._before.get("change", 0) + 1
        self.origin: str = self._before.get("token", work.base.facts["graph"])
        self.settles = False
        self._late: int = self._before.get("late", 0)
        self._keys: list[Array] = []
        self._kinds: set[str] = set()

    def rewire(self, nodes: Array) -> None:
        """Nodes that are new, gone, or have another's number."""
        self._note("nodes", nodes.astype(np.int64) << 32 | REWIRED)

    def lean(self, nodes: Array, was: Array | None = None, now: Array | None = None) -> None:
        """Nodes whose leanings change; or given those, as far as they do."""
        if was is not None and now is not None:
            nodes = nodes[(was != now) & ~(np.isnan(was) & np.isnan(now))]
        self._note("leanings", nodes.astype(np.int64) << 32 | LEANING)

    def change_arcs(self, rewired: Array, added: Array) -> None:
        """Targets whose stored arcs changed, and the sorted keys of new arcs."""
        base, targets = self._work.base, distinct(added >> 32)
        ranges = targets << 32, targets << 32 | LEANING - 1
        earlier = [
            values(rows_between("history", base.layer(each), *ranges), "key")
            for each in base.layers("history")
        ]
        owners = distinct(np.concatenate([added, *earlier])) >> 32
        crowded = owners.searchsorted(targets, "right") - owners.searchsorted(targets) > _MOST_LATE_OF_A_NODE
        rewired = distinct(np.concatenate([rewired, targets[crowded | (targets >= base.facts["nodes"])]]))
        late = added[~among(added >> 32, rewired)]
        self._late += len(late)
        self.settles = len(late) > 0 and self._late > max(_FEW_LATE, _LATE_SHARE * base.facts["nodes"])
        self._note("edges", np.append(rewired << 32 | REWIRED, late))

    def store(self) -> None:
        """Call this once every table is stored."""
        work, base = self._work, self._work.base
        if not self._keys:
            return
        token = fingerprint(self.origin, work.facts["nodes"], sorted(work.commit.files.values()))[:16]
        keys = distinct(np.concatenate(self._keys))
        rows = log_rows(keys, self.change, int(token, 16))
        if self.settles:
            rows = overlay("history", base.changes("history"), rows) if self._before else rows
            late = is_late(keys := values(rows, "key"))
            rewired = log_rows(distinct(keys[late] | REWIRED), self.change, int(token, 16))
            rows = overlay("history", taken(rows, np.flatnonzero(~late)), rewired)
            work.commit.drop_layers("history")
        work.commit.put_changes("history", rows)
        before = self._before or {
            "nodes": base.facts["nodes"],
            "leanings": leanings_fingerprint(Network(base)) or fingerprint("leanings", token),
            "changed": {"edges": 0, "nodes": 0, "leanings": 0},
        }
        work.facts["history"] = before | {
            "change": self.change,
            "token": token,
            "late": 0 if self.settles else self._late,
            "changed": before["changed"] | dict.fromkeys(self._kinds, self.change),
        }

    def _note(self, kind: str, keys: Array) -> None:
        if len(keys):
            self._keys.append(keys)
            self._kinds.add(kind)


def log_new_leanings(work: Workspace) -> None:
    """After the nodes were written whole, and the edges not."""
    networks = Network(work.base), Network(work.commit.reached())
    blank = np.full(work.facts["nodes"], np.nan)
    log = Log(work)
    was, now = (each.numeric("leaning") if "leaning" in each.attributes else blank for each in networks)
    log.lean(np.arange(len(blank)), was, now)
    log.store()
