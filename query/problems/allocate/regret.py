"""The search for an allocation of least regret: each ad's distance from its goal, plus a penalty a seed.

Revenue is `Coverage` with one layer an ad. A seed that gains g, for an ad that is short by a gap, removes
min(g, 2 gap - g) less the penalty. That only falls as seeds are added, so the lazy `ascend` runs the greedy
of Aslay, Lu, Bonchi, Goyal and Lakshmanan (2015, Algorithm 1) exactly: the widest reach first, and near a
goal whoever closes the gap best.

`_shake` then improves on it. A trial forces a few random pairs in or out, taking a user from another ad if
need be, lets the ads that this touched drop and add greedily, and is undone if it leaves the regret much
above the best so far. Drops, swaps, moves and exchanges between ads are all such trials.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel
from reachdb.index.sampling.random import below, draw, uniform
from reachdb.query.solver.limits import Limits, holding
from reachdb.query.solver.moves import Heap, Picks, Segments, ascend
from reachdb.query.solver.objective import Coverage, choose_in_order

_CLOSED = 0.003  # of a goal: the greedy leaves a gap this small
_SETTLED = 0.004  # of all goals: a regret this small is not worth a trial
_TRIAL_WORK = 10**8  # list entries, for all trials
_ELEMENT_WORK = 48  # what an element costs a trial besides its list
_TRIALS_EACH = 100  # the most for each element
_FEWEST_TRIALS = 16
_KICKS = 4


class Regret(NamedTuple):
    """An objective for `ascend`, whose slope is the regret removed. It declines a seed that removes none."""

    cover: Coverage
    share: Array
    gaps: Array  # each ad's goal less its revenue
    closed: Array
    penalty: float

    def slope(self, element: int) -> float:
        return _removed(self, element)

    def move(self, element: int, share: float) -> None:
        if _removed(self, element) > 0:
            _flip(self, element)

    def work(self, element: int) -> int:
        return self.cover.work(element)


class _Trials(NamedTuple):
    ads: Segments  # each ad's elements
    users: Segments  # each user's
    offered: Segments  # those that a fill may take
    singles: Array
    flipped: Array  # the elements that the current trial has changed
    best: Array  # the shares of the best allocation so far
    enough: float  # stop once this much regret is removed
    leeway: float  # how far above the best a trial may end, and stand


class _Scratch(NamedTuple):
    slopes: Array
    heap: Heap
    picks: Picks


def least_regret(cover: Coverage, limits: Limits, goals: Array, penalty: float, key: np.uint64) -> Array:
    """Choose elements, and leave `cover` at them. `limits` has one group a user. Returns the ads' gaps."""
    singles, size = cover.singles(), len(cover.share)
    regret = Regret(cover, cover.share, goals.copy(), _CLOSED * goals, float(penalty))
    heap = Heap(np.empty(size, np.int32), np.empty(size))
    picks = Picks(np.empty(size, np.int32), np.empty(size))
    scratch, held = _Scratch(singles.copy(), heap, picks), limits.fresh()
    whole = Segments(np.arange(size, dtype=np.int32), np.array([0, size]), np.array([size]))
    taken = _fill(regret, held, whole, scratch)
    total = np.abs(regret.gaps).sum() + penalty * taken
    work = np.diff(cover.offsets)[cover.rows].sum() + _ELEMENT_WORK * size
    count = min(_TRIALS_EACH * size, int(_TRIAL_WORK * len(goals) / (_KICKS * work + 1)))
    if total <= _SETTLED * goals.sum() or count < _FEWEST_TRIALS:
        return regret.gaps
    trials = _Trials(
        _grouped(cover.layers, len(goals)),
        _grouped(limits.group, len(limits.room)),
        whole,
        singles,
        np.empty(4 * size + 2 * _KICKS, np.int32),
        cover.share.copy(),
        total - _SETTLED * goals.sum(),
        goals.sum() / max(taken, 1) * count / (_TRIALS_EACH * size),
    )
    _shake(regret, held, trials, scratch, key, count)
    best = np.flatnonzero(trials.best).astype(np.int32)
    gains = np.empty(len(best))
    cover.reset()
    choose_in_order(cover, best, gains)
    return goals - np.bincount(cover.layers[best], gains, len(goals))


def room_left(cover: Coverage, limits: Limits) -> Array:
    """The attention that each user has left."""
    return holding(limits, np.flatnonzero(cover.share).astype(np.int32)).room


def _grouped(groups: Array, count: int) -> Segments:
    cuts = np.append(0, np.bincount(groups, minlength=count).cumsum())
    return Segments(np.argsort(groups, kind="stable").astype(np.int32), cuts, np.diff(cuts))


@inline
def _removed(regret: Regret, element: int) -> float:
    ad = regret.cover.layers[element]
    if regret.gaps[ad] <= regret.closed[ad]:
        return 0.0
    gain = regret.cover.slope(element)
    return max(min(gain, 2 * regret.gaps[ad] - gain) - regret.penalty, 0.0)


@inline
def _flip(regret: Regret, element: int) -> float:
    """Choose an element, or drop it if it is chosen. Returns the regret that this adds."""
    ad, sign = regret.cover.layers[element], 1.0 - 2 * regret.share[element]
    before = abs(regret.gaps[ad])
    regret.gaps[ad] -= sign * regret.cover.slope(element)
    regret.cover.move(element, 1.0 - regret.share[element])
    return abs(regret.gaps[ad]) - before + sign * regret.penalty


@kernel
def _fill(regret: Regret, limits: Limits, segments: Segments, scratch: _Scratch) -> int:
    """Add greedily while that removes regret. Returns the number of picks."""
    picks = scratch.picks
    taken = ascend(regret, limits, segments, scratch.slopes, 1.0, scratch.heap, picks)  # type: ignore[arg-type]
    while taken and regret.share[picks.elements[taken - 1]] == 0:
        taken -= 1
        limits.hold(picks.elements[taken], -1)
    return taken


@inline
def _toggle(regret: Regret, limits: Limits, element: int) -> float:
    limits.hold(element, -1 if regret.share[element] else 1)
    return _flip(regret, element)


@inline
def _among(elements: Array, count: int, element: int) -> bool:
    found = False
    for at in range(count):
        found |= elements[at] == element
    return found


@inline
def _kick(regret: Regret, limits: Limits, trials: _Trials, bits: np.uint64) -> tuple[int, int]:
    """A random element to flip, and one to drop for its sake, or -1. Half the time its user is in use."""
    element = 0
    for attempt in range(1 if uniform(bits) < 0.5 else 32):
        element = below(draw(bits, attempt), len(regret.share))
        if regret.share[element] or not limits.fits(element):
            break
    if regret.share[element] == 0 and not limits.fits(element):
        users, user = trials.users, limits.group[element]
        rivals = users.order[users.cuts[user] : users.cuts[user + 1]]
        for step in range(len(rivals)):
            rival = rivals[(below(bits, len(rivals)) + step) % len(rivals)]
            if regret.share[rival]:
                return element, rival
    return element, -1


@inline
def _worst(regret: Regret, trials: _Trials, ad: int, kicked: int) -> int:
    """The ad's seed whose loss would remove the most regret, or -1. Those just kicked in are spared."""
    worst, most, gap = -1, 0.0, regret.gaps[ad]
    for element in trials.ads.order[trials.ads.cuts[ad] : trials.ads.cuts[ad + 1]]:
        if regret.share[element] and not _among(trials.flipped, kicked, element):
            removed = abs(gap) - abs(gap + regret.cover.slope(element)) + regret.penalty
            if removed >= most:
                worst, most = element, removed
    return worst


@inline
def _offer(trials: _Trials, ad: int, kicked: int, slopes: Array) -> None:
    """Let the next fill choose among the ad's elements, except those just kicked out."""
    size = 0
    for element in trials.ads.order[trials.ads.cuts[ad] : trials.ads.cuts[ad + 1]]:
        trials.offered.order[size], slopes[element] = element, trials.singles[element]
        size += not _among(trials.flipped, kicked, element)
    trials.offered.cuts[1] = size


@kernel
def _shake(
    regret: Regret, limits: Limits, trials: _Trials, scratch: _Scratch, key: np.uint64, count: int
) -> None:
    """Regrets here are counted from the one at the start."""
    flipped, layers = trials.flipped, regret.cover.layers
    standing = least = 0.0
    for trial in range(count):
        bits, now, kicked = draw(key, trial), standing, 0
        for kick in range(1 + below(bits, _KICKS - 1)):
            element, rival = _kick(regret, limits, trials, draw(bits, kick))
            for each in (rival, element):
                if each >= 0:
                    flipped[kicked] = each
                    now += _toggle(regret, limits, flipped[kicked])
                    kicked += 1
        changed = kicked
        for at in range(kicked):
            while True:
                worst = _worst(regret, trials, layers[flipped[at]], kicked)
                if worst < 0:
                    break
                flipped[changed] = worst
                now += _toggle(regret, limits, flipped[changed])
                changed += 1
        for at in range(kicked):
            _offer(trials, layers[flipped[at]], kicked, scratch.slopes)
            for pick in range(_fill(regret, limits, trials.offered, scratch)):
                now -= scratch.picks.gains[pick]
                flipped[changed] = scratch.picks.elements[pick]
                changed += 1
        if now > max(standing, least + trials.leeway * uniform(bits) ** 4):
            for at in range(changed - 1, -1, -1):
                _toggle(regret, limits, flipped[at])
            continue
        standing = now
        if now < least:
            least = now
            for element in range(len(trials.best)):
                trials.best[element] = regret.share[element]
            if -least >= trials.enough:
                break
