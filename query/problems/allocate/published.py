"""The methods of Aslay, Lu, Bonchi, Goyal and Lakshmanan (2015): TIRM, and its two myopic baselines."""

import math

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import kernel
from reachdb.index.rr.identity import CHOOSE, ESTIMATE
from reachdb.query.engine.pool import pool_to_choose
from reachdb.query.engine.samples import Samples
from reachdb.query.problems.allocate.ads import Ads
from reachdb.query.problems.allocate.plan import Allocation
from reachdb.query.solver.candidates import Wanted, candidates
from reachdb.query.solver.limits import Limits
from reachdb.query.solver.moves import Heap, Picks, Segments, ascend
from reachdb.query.solver.objective import Coverage, choose_in_order

_FIRST_WIDTH = 512


def myopic(ads: Ads) -> Allocation:
    """Each user gets the ads that earn the most from the user's own click, whatever their budgets."""
    users = np.flatnonzero(ads.job.attention).astype(np.int32)
    ads.job.check_memory(32 * len(users) * len(ads.items), "the ads")
    direct = np.stack([ads.direct(ad, users) for ad in range(len(ads.items))], axis=1)
    ranked = np.argsort(-direct, axis=1, kind="stable")
    wanted = np.minimum(ads.job.attention[users], np.count_nonzero(direct, axis=1))
    return Allocation(users.repeat(wanted), ranked[np.arange(len(ads.items)) < wanted[:, None]])


def myopic_plus(ads: Ads) -> Allocation:
    """The ads take turns at the users likeliest to click, until those clicks alone spend their budgets."""
    users = np.flatnonzero(ads.job.attention).astype(np.int32)
    ads.job.check_memory(48 * len(users) * len(ads.items), "the ads")
    direct = np.stack([ads.direct(ad, users) for ad in range(len(ads.items))])
    room = np.minimum(ads.job.attention[users], len(ads.items))
    ranked, picks = np.argsort(-direct, axis=1, kind="stable"), np.empty((2, room.sum()), np.int64)
    taken = _take_turns(direct, ranked, room, ads.goals.copy(), np.zeros(len(ads.items), np.int64), picks)
    return Allocation(users[picks[0, :taken]], picks[1, :taken])


@kernel
def _take_turns(direct: Array, ranked: Array, room: Array, gaps: Array, places: Array, picks: Array) -> int:
    taken, before = 0, -1
    while taken > before:
        before = taken
        for ad in range(len(gaps)):
            while gaps[ad] > 0 and places[ad] < len(room):
                user = ranked[ad, places[ad]]
                places[ad] += 1
                if room[user] and direct[ad, user] > 0:
                    room[user] -= 1
                    gaps[ad] -= direct[ad, user]
                    picks[0, taken], picks[1, taken] = user, ad
                    taken += 1
                    break
    return taken


def tirm(ads: Ads) -> Allocation:
    """Algorithm 2: each ad names the user in most of its uncovered sets, and the best such offer is taken."""
    limits = Limits.nested([(np.empty(0, np.int32), ads.job.attention)])
    bidders = [_Bidder(ads, ad, limits) for ad in range(len(ads.items))]
    picks = []
    while (best := max(bidders, key=lambda bidder: bidder.removed)).removed > 0:
        node = best.accept()
        picks.append((node, best.ad))
        for bidder in bidders:
            if bidder is best or (bidder.node == node and not limits.room[node]):
                bidder.bid()
    nodes, owners = np.array(picks, np.int32).reshape(-1, 2).T
    return Allocation(nodes, owners)


class _Bidder:
    """One ad under TIRM. A set counts as covered by any seed in it, as if every seed clicked."""

    def __init__(self, ads: Ads, ad: int, limits: Limits) -> None:
        self.ad, self._ads, self._limits = ad, ads, limits
        stream, layer = ads.stream_of[ad], ads.layers[ad]
        self._samples = Samples(ads.job, [layer._replace(price=1.0, accept=None)])
        self._most = stream.count(ESTIMATE)
        self._seeds: list[int] = []
        self._expected, self._count, self._width = 1, stream.samples.first, _FIRST_WIDTH
        self._load()
        self._resample(self._slopes.max(initial=0) * self._samples.scale(self._count))
        self.bid()

    def bid(self) -> None:
        """Algorithm 3: set `node`, and the regret that it would have `removed`."""
        while (covered := self._best()) < self._outside:
            self._width *= 4
            self._load()
        self.node, self._gain = -1, 0.0
        if covered > 0:
            self.node = int(self._limits.group[self._picks.elements[0]])
            self._gain = float(self._earnings(np.array([self.node]), np.array([covered])))
            self._spread_gain = covered * self._samples.scale(self._count)
        self.removed = abs(self._gap) - abs(self._gap - self._gain) - self._ads.job.request.penalty

    def accept(self) -> int:
        choose_in_order(self._cover, self._picks.elements, self._picks.gains)
        self._limits.room[self.node] -= 1
        self._seeds.append(self.node)
        self._gap -= self._gain
        self._spread += self._spread_gain
        if len(self._seeds) >= self._expected and self._gap > 0:
            self._expected = len(self._seeds) + int(self._gap / self._gain)
            self._resample(self._spread)
        return self.node

    def _resample(self, optimum: float) -> None:
        """Grow to the paper's L(s, epsilon), given a lower bound on the reach of the best s seeds."""
        job = self._ads.job
        users, epsilon = job.network.node_count, job.request.epsilon
        size = min(self._expected, users // 2)
        choices = math.lgamma(users + 1) - math.lgamma(size + 1) - math.lgamma(users - size + 1)
        wanted = (8 + 2 * epsilon) * job.roots.total * (math.log(2 * users) + choices)
        before = self._count
        while self._count < self._most and self._count * optimum * epsilon**2 < wanted:
            self._count *= 2
        if self._count > before:
            self._load()

    def _load(self) -> None:
        """Read the candidates' sets, and count the seeds again on them (Algorithm 4)."""
        samples, seeds = self._samples, np.array(self._seeds, np.int32)
        samples.require(self._count, CHOOSE)
        found = candidates(samples, CHOOSE, Wanted(self._width, self._limits.room > 0, seeds))
        pool = pool_to_choose(samples, CHOOSE, found.nodes, joint=False)
        samples.job.check_memory(
            (32 * pool.size + pool.lists.samples.nbytes) * len(self._ads.items), "TIRM's samples"
        )
        self._cover, size = Coverage.over(samples, pool), len(pool.nodes)
        self._slopes, self._limits = self._cover.singles(), self._limits._replace(group=pool.nodes)
        self._outside = found.outside
        self._whole = Segments(np.arange(size, dtype=np.int32), np.array([0, size]), np.array([1]))
        self._heap = Heap(np.empty(size, np.int32), np.empty(size))
        self._picks, covered = Picks(np.empty(1, np.int32), np.empty(1)), np.empty(len(seeds))
        choose_in_order(self._cover, np.arange(len(seeds), dtype=np.int32), covered)
        self._spread = covered.sum() * samples.scale(self._count)
        self._gap = self._ads.goals[self.ad] - self._earnings(seeds, covered)

    def _best(self) -> float:
        """The most uncovered sets that a free user is in. That user's element is left in the picks."""
        if not ascend(self._cover, self._limits, self._whole, self._slopes, 0.0, self._heap, self._picks):
            return 0.0
        self._limits.hold(self._picks.elements[0], -1)
        return float(self._picks.gains[0])

    def _earnings(self, nodes: Array, covered: Array) -> float:
        unit = self._ads.layers[self.ad].price * self._samples.scale(self._count)
        return unit * float((self._ads.accept(self.ad, nodes) * covered).sum())
