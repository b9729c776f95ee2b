"""What each (node, tag) pair could reach, also through relays, if paths never met.

A pair's score is the sum over its arcs of the probability times the head's *potential*. A node's potential is
its worth, the scores of the tags that are already chosen, and the best score among the others. Each pass over
the focus looks at least one arc further, and along a chain of neighbours, much further. A rare tag's
influencer stands out here, however common other tags are.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, frozen
from reachdb.base.kernels import inline, kernel, signed
from reachdb.base.workers import run_tasks
from reachdb.index.worlds.table import Table
from reachdb.query.problems.campaign.problem import BARRED, CHOSEN, OPEN

_PASS_WORK = 1 << 22  # pairs, for all passes together
_FEWEST_PASSES, _MOST_PASSES = 2, 16
_SETTLED = 0.1
_VAST = np.float32(1e30)  # where potentials that diverge stop
_FAR_BEHIND = 4  # a node this many times weaker than all the leaders of some tag leads nowhere that matters
_PAIRS_A_TASK, _MOST_TASKS = 1 << 20, 4


class Ground(NamedTuple):
    """A network, and what is still to be won on it."""

    table: Table
    worth: Array  # float32
    missed: Array  # float32: each node's chance of not being reached yet; empty if all are 1
    roles: Array  # int8, for each tag


class Leaders(NamedTuple):
    """Each tag's best nodes, the worst first. Empty places have the score 0."""

    nodes: Array  # int32 [tag, place]
    scores: Array  # float32


class Scores(NamedTuple):
    potentials: Array  # float32
    sums: Array  # float32: each node's worth, and its scores under all tags, once it is reached
    leaders: Leaders
    diverged: bool  # some potential passed the worth of everyone: cascades are dense there
    settled: bool  # the last pass changed little, so a potential of 0 would stay 0


class _New(NamedTuple):
    potentials: Array
    sums: Array
    factors: Array  # float32 [tag, (whether open, whether chosen)]
    carried: Array  # 0 and 1: looking them up spares a branch that cannot be predicted


def score_pairs(
    ground: Ground, allowed: Array, places: int, threads: int, most: int = _MOST_PASSES
) -> Scores:
    """Scores, with for each tag the `places` best of the `allowed` nodes, in at `most` so many passes."""
    table, ceiling = ground.table, float(ground.worth.sum(dtype=np.float64))
    step = max(_PAIRS_A_TASK, len(table.probs) // _MOST_TASKS + 1)
    cuts = np.searchsorted(table.offsets, np.arange(0, len(table.probs) + 1, step))
    spans = list(pairwise([*cuts.tolist(), len(ground.worth)]))
    passes = min(most, max(_PASS_WORK // max(1, len(table.probs)), _FEWEST_PASSES))
    before = frozen(ground.worth * ground.missed) if len(ground.missed) else ground.worth
    shape, allowed = (len(ground.roles), places), frozen(allowed)
    factors = np.stack([ground.roles == OPEN, ground.roles == CHOSEN], axis=1).astype(np.float32)
    nobody, settled, diverged = frozen(np.zeros_like(allowed)), False, False
    for turn in range(passes):
        last = settled or diverged or turn == passes - 1
        new = _New(np.empty_like(before), np.empty_like(before), factors, np.arange(2, dtype=np.float32))
        found = run_tasks(
            partial(_score, ground, allowed if last else nobody, before, new, shape, turn % 2 == 0),
            spans,
            threads,
        )
        diverged = bool(new.potentials.max() > 2 * ceiling)
        settled = bool((new.potentials <= np.float32(1 + _SETTLED) * before).all())
        before = frozen(new.potentials)
        if last:
            break
    nodes, scores = (np.concatenate(columns, axis=1) for columns in zip(*found, strict=True))
    best = np.argsort(scores, axis=1, kind="stable")[:, -places:]
    return Scores(
        before,
        new.sums,
        Leaders(*(np.take_along_axis(each, best, 1) for each in (nodes, scores))),
        diverged,
        settled,
    )


def _score(
    ground: Ground,
    allowed: Array,
    old: Array,
    new: _New,
    shape: tuple[int, int],
    falling: bool,
    span: tuple[int, int],
) -> Leaders:
    leaders = Leaders(np.zeros(shape, np.int32), np.zeros(shape, np.float32))
    _pass(ground, allowed, span, falling, old.copy(), new, leaders)
    return leaders


@inline
def _enter(leaders: Leaders, tag: np.uint32, node: int, score: float) -> None:
    at = 0
    while at + 1 < leaders.scores.shape[1] and leaders.scores[tag, at + 1] < score:
        leaders.nodes[tag, at], leaders.scores[tag, at] = (
            leaders.nodes[tag, at + 1],
            leaders.scores[tag, at + 1],
        )
        at += 1
    leaders.nodes[tag, at], leaders.scores[tag, at] = node, score


@inline
def _offer(ground: Ground, node: int, old: Array, leaders: Leaders) -> float:
    """Enter a node under each tag where it leads. Returns the most that it now takes to lead under one."""
    table, score, bar = ground.table, 0.0, 0.0
    for pair in range(table.offsets[node], table.offsets[node + 1]):
        tag = np.uint32(table.tags[pair])
        score += table.probs[pair] * old[np.uint32(table.ends[pair])]
        if pair + 1 == table.offsets[node + 1] or table.tags[pair + 1] != tag:
            if score > leaders.scores[tag, 0] and ground.roles[tag] != BARRED:
                _enter(leaders, tag, node, score)
                bar = max(bar, leaders.scores[tag, 0])
            score = 0.0
    return bar


@kernel
def _pass(
    ground: Ground,
    allowed: Array,
    span: tuple[int, int],
    falling: bool,
    old: Array,
    new: _New,
    leaders: Leaders,
) -> None:
    """The potentials of a range of nodes, from those of their heads. `old` is updated along the way."""
    table, zero, bar = ground.table, np.float32(0), 0.0
    pruning = not len(ground.missed)  # a search of dense cascades has leaders whose scores mean little
    for turn in range(span[1] - span[0]):
        node = np.uint64(span[1] - 1 - turn if falling else span[0] + turn)
        score, best, chosen, total, previous = zero, zero, zero, zero, np.uint32(0)
        for pair in range(np.uint64(table.offsets[node]), np.uint64(table.offsets[node + np.uint64(1)])):
            tag = np.uint32(table.tags[pair])
            gain = table.probs[pair] * old[np.uint32(table.ends[pair])]
            chosen += gain * new.factors[tag, 1]
            gain *= new.factors[tag, 0]
            score = score * new.carried[np.uint8(tag == previous)] + gain
            best = score if score > best else best
            total, previous = total + gain, tag
        if _FAR_BEHIND * (best + chosen) > bar and allowed[node]:
            bar = max(bar, _offer(ground, signed(node), old, leaders) * pruning)
        missed = ground.missed[node] if len(ground.missed) else np.float32(1)
        chosen += ground.worth[node]
        old[node] = new.potentials[node] = min(missed * (chosen + best), _VAST)
        new.sums[node] = min(chosen + total, _VAST)
