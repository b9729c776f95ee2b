"""Greedy-IRIE: Algorithm 1 of Aslay and others, on the influence ranks of Jung, Heo and Chen (2012).

A user's rank is their own worth plus `_DAMPING` times the ranks of those they influence, each by its arc's
probability, and all of that times the chance that the seeds so far miss the user. That chance is taken from
each seed's likeliest paths. Every pick sweeps the whole network, so this is slow on a large one.
"""

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import kernel
from reachdb.base.workers import checkpoint
from reachdb.query.engine.push import likeliest_paths
from reachdb.query.problems.allocate.ads import Ads
from reachdb.query.problems.allocate.plan import Allocation
from reachdb.store.network import Arcs

_DAMPING = 0.8  # what Aslay and others found best
_FIRST_SWEEPS, _LATER_SWEEPS = 20, 5
_FAINT = 1 / 320  # a path's chance, under which it is ignored


def greedy_irie(ads: Ads) -> Allocation:
    job = ads.job
    job.check_memory(len(ads.items) * (32 * job.network.node_count + 8 * job.network.arc_count), "the ads")
    room, picks = job.attention.copy(), list[tuple[int, int]]()
    bidders = [_Ranking(ads, ad) for ad in range(len(ads.items))]
    while True:
        checkpoint()
        bids = [bidder.bid(room) for bidder in bidders]
        ad = max(range(len(bids)), key=lambda at: bids[at][0])
        removed, node = bids[ad]
        if removed <= 0:
            nodes, owners = np.array(picks, np.int32).reshape(-1, 2).T
            return Allocation(nodes, owners)
        room[node] -= 1
        bidders[ad].take(node)
        picks.append((node, ad))


class _Ranking:
    """One ad's ranks."""

    def __init__(self, ads: Ads, ad: int) -> None:
        job, layer, count = ads.job, ads.layers[ad], ads.job.network.node_count
        self._job, self._influence, self._gap = job, layer.index.influence, float(ads.goals[ad])
        self._arcs, self._fade = self._influence.arcs(job.network), self._influence.fade(job.network)
        self._accept, self._price = ads.accept(ad, np.arange(count)).astype(np.float64), layer.price
        self._ranks, self._missed = job.worth.copy(), np.ones(count)
        self._sweep(_FIRST_SWEEPS)

    def bid(self, room: Array) -> tuple[float, int]:
        """The most regret that a free user removes, and that user."""
        removed = np.minimum(self._gains, 2 * self._gap - self._gains) * (room > 0)
        node = int(removed.argmax())
        return float(removed[node]) - self._job.request.penalty, node

    def take(self, node: int) -> None:
        self._gap -= self._gains[node]
        chances = likeliest_paths(self._job, self._influence, node, _FAINT)
        self._missed = np.maximum(self._missed - self._accept[node] * chances, 0)
        self._accept[node] = 0
        self._sweep(_LATER_SWEEPS)

    def _sweep(self, sweeps: int) -> None:
        for _ in range(sweeps):
            passed = np.zeros(len(self._ranks))
            _pass_back(self._arcs, self._fade, self._ranks, passed)
            self._ranks = np.minimum(
                self._missed * (self._job.worth + _DAMPING * passed), self._job.roots.total
            )
        self._gains = self._price * self._accept * self._ranks


@kernel
def _pass_back(arcs: Arcs, fade: Array, ranks: Array, passed: Array) -> None:
    for target in range(len(ranks)):
        for arc in range(arcs.offsets[target], arcs.offsets[target + 1]):
            source = arcs.ends[arc]
            faded = min(fade[source], fade[target]) if len(fade) else 1.0
            passed[source] += arcs.probs[arc] * faded * ranks[target]
