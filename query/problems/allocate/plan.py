"""The default method: search on a short stream, then calibrate each ad on a long one.

Seeds that lead on some samples owe part of their lead to luck, so the search overrates them by a few per
cent. Calibration counts them afresh, and closes the gap that this shows with users who are still free.
There it picks to match a number, not for the most, so it brings in next to no optimism of its own.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, distinct
from reachdb.index.rr.identity import CALIBRATE
from reachdb.index.sampling.marks import Marks
from reachdb.index.sampling.random import stream_key
from reachdb.query.problems.allocate.ads import Ads
from reachdb.query.problems.allocate.candidates import Candidates, candidates
from reachdb.query.problems.allocate.ledger import Ledger, Offer, ledgers
from reachdb.query.problems.allocate.regret import least_regret, room_left
from reachdb.query.problems.allocate.rehearsal import is_finer, rehearsed
from reachdb.query.solver.limits import Limits
from reachdb.query.solver.objective import all_slopes

_FIRST_WIDTH = 768
_WIDER = 4
_CLOSED = 0.0003  # of a goal: a gap that calibration leaves
_SHORT = 0.005  # of a goal: a gap that calls for more candidates
_COARSE = 0.02  # of a goal: a sampling error past which the seeds are played forward
_RUNGS = 40
_ROUNDS = 24
_DOUBT = 1e-3


class Allocation(NamedTuple):
    """Seeds in the order chosen. The rest explains gaps, for each ad, if the method knows."""

    nodes: Array
    ads: Array
    exhausted: Array | None = None  # no free user gains more than the penalty
    smallest: Array | None = None  # the least that one seed alone earns; 0 if none earns anything


def plan(ads: Ads) -> Allocation:
    widths = np.full(len(ads.items), _FIRST_WIDTH)
    while True:
        found = candidates(ads, widths)
        most = np.bincount(found.cover.layers, found.cover.singles(), len(widths))
        if (wanting := (most < ads.goals) & (found.outside > ads.job.request.penalty)).any():
            widths[wanting] *= _WIDER
            continue
        draft = _Draft(ads, found)
        if not (wanting := draft.wanting()).any():
            allocation = draft.calibrated()
            if not (wanting := draft.wanting()).any():
                return allocation
        del draft, found
        widths[wanting] *= _WIDER


class _Draft:
    """The search's allocation among some candidates."""

    def __init__(self, ads: Ads, found: Candidates) -> None:
        job, cover = ads.job, found.cover
        self._ads, self._found, self._penalty = ads, found, job.request.penalty
        self._singles = cover.singles()
        users = distinct(found.nodes)
        self._user_of = Marks.of(users, job.network.node_count).ranks(found.nodes)
        limits = Limits.nested([(self._user_of, job.attention[users])])
        key = stream_key("trials", job.request.random_seed)
        self._gaps = least_regret(cover, limits, ads.goals, self._penalty, key)
        self._room, self._chosen = room_left(cover, limits), cover.share > 0
        self._slopes = np.empty(len(found.nodes))
        all_slopes(cover, self._slopes)
        for ad, span in enumerate(found.spans):  # a target whose few samples are covered may still earn
            self._slopes[span] = np.maximum(self._slopes[span], _DOUBT * ads.direct(ad, found.nodes[span]))
        self._smallest = np.array([self._smallest_seed(ad) for ad in range(len(ads.items))])

    def wanting(self) -> Array:
        """The ads that could do better with users who are not candidates."""
        outside = self._found.outside
        wanting = self._gaps > np.maximum(_SHORT * self._ads.goals, self._penalty + self._smallest)
        if self._penalty:  # then it also matters that no stronger seed was missed
            for ad in range(len(wanting)):
                wanting[ad] |= (self._singles[self._seeds(ad)[:-2]] < outside[ad] / 2).any()
        return wanting & (outside > self._penalty)

    def calibrated(self) -> Allocation:
        nodes, spans = self._found.nodes, self._found.spans
        books = ledgers(self._ads, CALIBRATE, [nodes[span] for span in spans])
        chosen = np.concatenate([self._calibrate(ledger) for ledger in books])
        exhausted = np.array([not len(self._spares(ad)) for ad in range(len(spans))])
        return Allocation(nodes[chosen], self._found.cover.layers[chosen], exhausted, self._smallest)

    def _calibrate(self, ledger: Ledger) -> Array:
        """Keep the seeds that fit, except the smallest, which competes with the spares to close the gap."""
        ad, seeds = ledger.ad, self._seeds(ledger.ad)
        goal, offer = self._ads.goals[ad], ledger.offer(self._found.nodes[seeds])
        self._gaps[ad] = goal - ledger.take(offer, np.arange(len(seeds) - 1), self._penalty, goal)
        kept, dropped = [seeds[offer.taken]], seeds[~offer.taken]
        self._slopes[kept[0]] = offer.gains[offer.taken]
        self._hold(dropped, -1)
        for _ in range(_ROUNDS):
            spares = self._spares(ad)
            bulk, rungs = _shortlist(self._slopes[spares], self._gaps[ad])
            elements = np.append(spares[bulk], np.setdiff1d(np.append(spares[rungs], dropped), spares[bulk]))
            offer = ledger.offer(self._found.nodes[elements])
            kept.append(elements[self._close(ledger, offer, ad, len(bulk))])
            self._hold(kept[-1], 1)
            self._slopes[elements], dropped = (
                offer.gains * (offer.gains > _DOUBT**2 * self._smallest[ad]),
                dropped[:0],
            )
            stuck = not len(kept[-1]) and not len(kept[-2])
            if stuck or self._gaps[ad] <= max(_SHORT / 4 * goal, self._penalty + self._smallest[ad]):
                break
        chosen = np.concatenate(kept)
        clicks = self._ads.accept(ad, self._found.nodes[chosen]).max() if len(chosen) else 1.0
        is_coarse = ledger.unit * clicks > _COARSE**2 * goal > 0
        return self._rehearse(ad, chosen) if is_coarse and is_finer(self._ads, ad) else chosen

    def _rehearse(self, ad: int, chosen: Array) -> Array:
        spares = self._spares(ad)
        self._hold(chosen, -1)
        chosen, self._gaps[ad] = rehearsed(self._ads, ad, self._found.nodes, self._slopes, chosen, spares)
        self._hold(chosen, 1)
        return chosen

    def _close(self, ledger: Ledger, offer: Offer, ad: int, bulk: int) -> Array:
        """Take the first `bulk` rows as they fit, then whichever row removes the most regret, and so on."""
        gap = self._gaps[ad] - ledger.take(offer, np.arange(bulk), self._penalty, self._gaps[ad])
        goal, order = self._ads.goals[ad], np.flatnonzero(offer.taken)
        closing, self._gaps[ad] = ledger.close(offer, bulk, gap, _CLOSED * goal, self._penalty)
        return np.append(order, closing)

    def _seeds(self, ad: int) -> Array:
        """The strongest first."""
        span = self._found.spans[ad]
        seeds = span.start + np.flatnonzero(self._chosen[span])
        return seeds[np.argsort(-self._singles[seeds], kind="stable")]

    def _spares(self, ad: int) -> Array:
        """The free users who are worth their penalty, the strongest first."""
        span = self._found.spans[ad]
        spares = span.start + np.flatnonzero(self._free(span) & (self._slopes[span] > self._penalty))
        return spares[np.argsort(-self._slopes[spares], kind="stable")]

    def _free(self, span: slice) -> Array:
        return ~self._chosen[span] & (self._room[self._user_of[span]] > 0)

    def _hold(self, elements: Array, change: int) -> None:
        self._room[self._user_of[elements]] -= change
        self._chosen[elements] = change > 0

    def _smallest_seed(self, ad: int) -> float:
        span = self._found.spans[ad]
        alone = np.maximum(self._singles[span], self._ads.direct(ad, self._found.nodes[span]))
        return float(alone[alone > 0].min()) if alone.any() else 0.0


def _shortlist(slopes: Array, gap: float) -> tuple[Array, Array]:
    """Among falling `slopes`: the first that fill the gap but for one, and a ladder of sizes for the rest."""
    if not len(slopes) or gap <= 0:
        return np.empty(0, np.int64), np.empty(0, np.int64)
    first = min(int(np.searchsorted(-slopes, -2 * gap)), len(slopes) - 1)
    stop = first + int(np.searchsorted(slopes[first:].cumsum(), gap - slopes[first]))
    if stop == len(slopes):
        return np.arange(first, stop), np.empty(0, np.int64)
    heights = slopes[stop] * (max(slopes[-1] / slopes[stop], 0.003)) ** np.linspace(0, 1, _RUNGS)
    steps = np.arange(_RUNGS)
    rungs = np.maximum.accumulate(np.maximum(np.searchsorted(-slopes, -heights), stop) - steps) + steps
    return np.arange(first, stop), np.append(np.arange(stop, stop + 4), rungs).clip(max=len(slopes) - 1)
