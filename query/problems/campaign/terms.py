"""What some nodes reach under any set of tags, as a sum of terms, if paths never met.

A *term* is the worth that one origin reaches by the paths that need exactly one set of open tags. A set's
value is the sum of the terms within it, so tags that need each other are seen together.

The paths are found depth first and never return to a node. One whose promise (its chance times its last
node's potential) is under a threshold goes on only with a chance in proportion, and then counts for as much
more (Russian roulette). So the sums are unbiased, the work is bounded, and a crowd behind a weak arc is not
missed.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, frozen
from reachdb.base.kernels import inline, kernel
from reachdb.base.workers import run_tasks
from reachdb.index.sampling.random import draw, uniform
from reachdb.query.problems.campaign.problem import BARRED, OPEN
from reachdb.query.problems.campaign.scores import Ground

SHALLOW = 3  # arcs in a path, where paths do not die out
_WIDEST = 6  # open tags in a term
_TASKS = 4
_OWN, _ONWARD = 0, 1  # a node's stakes
_USUAL_DEGREE = 32
_LEAST_ODDS = 0.1  # of a path: a rarer sample would count for so much that it passed for a great term
_ROOM = 16  # times the samples: the steps after which paths are taken not to die out


class Terms(NamedTuple):
    origins: Array  # int32: a place among the origins
    tags: Array  # int32 [term, place], filled up with -1
    values: Array  # float64

    def take(self, chosen: Array) -> "Terms":
        return Terms(*(column[chosen] for column in self))


class Origins(NamedTuple):
    nodes: Array  # int32
    chances: Array  # float64: that each is reached
    labels: Array  # int32: what its terms are filed under
    promises: Array  # float32: roughly what each would win


class Guide(NamedTuple):
    """Where to spend the samples."""

    potentials: Array  # float32
    odds: Array  # float32, for each tag: a guess at its chance of being chosen
    barred: Array  # bool: the nodes that no path enters
    samples: int
    deepest: int = 64  # arcs in a path
    ends_there: bool = False  # nothing is guessed to lie beyond those


class _Path(NamedTuple):
    """For each depth: the node, the path up to it, and the next of its pairs to follow."""

    nodes: Array
    pairs: Array
    widths: Array  # how many of `tags` the path needs
    codes: Array  # uint64: the sum of those tags' hashes
    weights: Array
    odds: Array
    tags: Array
    closed: Array  # bool, for each node of the network: whether it is barred or on the path
    ends_at_depth: bool


class _Filed(NamedTuple):
    """Terms in a hash table, whose size is a power of two."""

    codes: Array  # uint64; 0 for a free slot
    places: Array  # int32: the slot's term
    terms: Terms
    count: Array  # type: ignore[assignment]  # int64 [1]


def sample_terms(
    ground: Ground, guide: Guide, origins: Origins, width: int, key: np.uint64, threads: int
) -> tuple[Terms, bool]:
    """The terms of up to `width` tags, and whether they are complete: if not, cascades are dense."""
    nodes, offsets, width = origins.nodes, ground.table.offsets, max(1, min(width, _WIDEST))
    roots = np.sqrt(origins.chances * origins.promises)
    thresholds = np.maximum(roots * roots.sum() / guide.samples, 1e-300)
    stakes, odds = np.empty((len(ground.worth), 2), np.float32), frozen(guide.odds)
    _weigh(ground, frozen(guide.potentials), stakes)

    def walk(turn: int) -> tuple[Terms, bool]:
        share = slice(turn, None, _TASKS)
        own = Origins(*(np.ascontiguousarray(column[share]) for column in origins))
        steps = int(_ROOM * guide.samples * roots[share].sum() / max(roots.sum(), 1e-300)) + 4096
        room = steps + int(np.minimum(offsets[own.nodes + 1] - offsets[own.nodes], len(ground.roles)).sum())
        terms = Terms(np.empty(room, np.int32), np.empty((room, width), np.int32), np.empty(room))
        slots = 1 << (room // 2).bit_length()
        filed = _Filed(np.zeros(slots, np.uint64), np.empty(slots, np.int32), terms, np.zeros(1, np.int64))
        kinds = np.int64, np.int64, np.int64, np.uint64, np.float64, np.float64, np.int32
        path = _Path._make(
            [*(np.zeros(guide.deepest, kind) for kind in kinds), guide.barred.copy(), guide.ends_there]
        )
        whole = _walk(ground, stakes, odds, own, thresholds[share].copy(), key, steps, path, filed)
        return terms.take(np.arange(filed.count[0])), whole

    found = run_tasks(walk, range(min(_TASKS, len(nodes))), threads)
    columns = zip(*(terms for terms, _ in found), strict=True)
    return Terms(*map(np.concatenate, columns)), all(whole for _, whole in found)


@kernel
def _weigh(ground: Ground, potentials: Array, stakes: Array) -> None:
    """What reaching each node wins, and what going on from it promises for the work that it takes."""
    for node in range(len(stakes)):
        own = ground.worth[node] * (ground.missed[node] if len(ground.missed) else np.float32(1))
        degree = np.float32(ground.table.offsets[node + 1] - ground.table.offsets[node])
        stakes[node, _OWN] = own
        stakes[node, _ONWARD] = max(0, potentials[node] - own) / np.sqrt(
            np.maximum(1, degree / _USUAL_DEGREE)
        )


@inline
def _file(filed: _Filed, label: int, path: _Path, width: int, code: np.uint64, value: float) -> None:
    """Add to the term of the path's first `width` tags."""
    code, mask = draw(code, label + 1) | np.uint64(1), np.uint64(len(filed.codes) - 1)
    slot = (code >> np.uint64(1)) & mask
    while filed.codes[slot] and filed.codes[slot] != code:
        slot = (slot + np.uint64(1)) & mask
    if filed.codes[slot]:
        filed.terms.values[filed.places[slot]] += value
    elif 8 * filed.count[0] < 7 * len(filed.codes):
        term = filed.count[0]
        filed.count[0] += 1
        filed.codes[slot], filed.places[slot] = code, term
        filed.terms.origins[term], filed.terms.values[term] = label, value
        for at in range(filed.terms.tags.shape[1]):
            filed.terms.tags[term, at] = path.tags[at] if at < width else -1


@inline
def holds(values: Array, count: int, value: int) -> bool:
    for at in range(count):  # noqa: SIM110
        if values[at] == value:
            return True
    return False


@kernel
def _walk(
    ground: Ground,
    stakes: Array,
    tag_odds: Array,
    origins: Origins,
    thresholds: Array,
    key: np.uint64,
    steps: int,
    path: _Path,
    filed: _Filed,
) -> bool:
    """File the terms of each origin. Returns False if a path was too long, or all took more than `steps`."""
    table, widest, complete = ground.table, filed.terms.tags.shape[1], True
    for place in range(len(origins.nodes)):
        origin, threshold, depth = origins.nodes[place], thresholds[place], 0
        path.nodes[0], path.pairs[0], path.weights[0], path.odds[0] = (
            origin,
            table.offsets[origin],
            origins.chances[place],
            1,
        )
        barred, path.closed[origin] = path.closed[origin], True
        # Each roulette adds up its chances, and is won whenever the sum passes 1.
        going, filing = uniform(draw(key, 2 * origin)), uniform(draw(key, 2 * origin + 1))
        while depth >= 0:
            pair, last = path.pairs[depth], table.offsets[path.nodes[depth] + 1]
            if pair == last:
                path.closed[path.nodes[depth]] = barred and not depth
                depth -= 1
                continue
            tag, width, code, odds = table.tags[pair], path.widths[depth], path.codes[depth], path.odds[depth]
            new = ground.roles[tag] == OPEN and not holds(path.tags, width, tag)
            if ground.roles[tag] == BARRED or (new and width == widest):
                path.pairs[depth] += 1
                continue
            if new:
                path.tags[width] = tag
                width, code, odds = (
                    width + 1,
                    code + draw(key, -1 - tag),
                    max(odds * tag_odds[tag], _LEAST_ODDS),
                )
            weight, value, onward, head = path.weights[depth], 0.0, 0.0, np.uint32(0)
            scale = weight * odds / threshold
            while pair < last and table.tags[np.uint64(pair)] == tag:
                head, prob = np.uint32(table.ends[np.uint64(pair)]), table.probs[np.uint64(pair)]
                pair += 1
                if path.closed[head]:
                    continue
                value += prob * stakes[head, _OWN]
                chance = scale * prob * stakes[head, _ONWARD]
                chance = chance if chance < 1 else 1.0
                going += chance
                if going >= 1:
                    missed = ground.missed[head] if len(ground.missed) else 1.0
                    going, onward = going - 1, weight * prob * missed / chance
                    break
            path.pairs[depth], value = pair, weight * value
            chance = min(1.0, value * odds / threshold) if depth else 1.0 * (value > 0)
            filing += chance
            if filing >= 1:
                filing -= 1
                _file(filed, origins.labels[place], path, width, code, value / chance)
            if onward and depth + 1 < len(path.nodes):
                depth, path.closed[head] = depth + 1, True
                path.nodes[depth], path.pairs[depth], path.weights[depth] = head, table.offsets[head], onward
                path.widths[depth], path.codes[depth], path.odds[depth] = width, code, odds
                steps -= 1 + ((table.offsets[head + 1] - table.offsets[head]) // _USUAL_DEGREE)
                if steps < 0:
                    return False
            elif onward and not path.ends_at_depth:  # what lies beyond is guessed
                _file(filed, origins.labels[place], path, width, code, onward * stakes[head, _ONWARD])
                complete = False
    return complete
