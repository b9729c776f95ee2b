"""The tags under which each node's links get a probability, whether or not anyone followed.

A row for every link and tag is affordable only where one of the two is few. Otherwise each node has a *menu*:
the tags that it used most, filled up with those that everyone used most. Those are the likeliest tags of
whatever it adopts next.
"""

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel
from reachdb.learn.probabilities.data import Log, in_blocks

_SPARE_ROWS, _LEAST_TAGS, _MOST_TAGS = 4_000_000, 2, 100


def menu_size(links: int, tags: int) -> int:
    return min(tags, _LEAST_TAGS + _SPARE_ROWS // max(links, 1), _MOST_TAGS)


def choose_menus(log: Log, size: int, threads: int) -> Array:
    """For each node, `size` tags in ascending order."""
    uses = np.bincount(log.tags, minlength=log.tag_count)
    common = np.argsort(-uses, kind="stable")[:size].astype(np.int32)
    menus, shares = np.tile(common, (len(log.starts) - 1, 1)), uses / (uses.sum() + 1)
    if 0 < size < log.tag_count:
        in_blocks(
            lambda *block: _personalise(log, shares, menus, np.empty(size), *block), log.starts, threads
        )
    menus.sort()
    return menus


@kernel
def _personalise(log: Log, shares: Array, menus: Array, scores: Array, start: int, stop: int) -> None:
    """A tag's score is the node's uses of it. Its share of all uses, which is under 1, breaks ties."""
    for node in range(start, stop):
        menu, uses = menus[node], 0
        for place in range(len(menu)):
            scores[place] = shares[menu[place]]
        for entry in range(log.starts[node], log.starts[node + 1]):
            tag = log.tags[entry]
            uses += 1
            if entry + 1 == log.starts[node + 1] or log.tags[entry + 1] != tag:
                _offer(menu, scores, tag, uses + shares[tag])
                uses = 0


@inline
def _offer(menu: Array, scores: Array, tag: int, score: float) -> None:
    """Raise the tag's score if it is on the menu, or else let it displace a worse one."""
    worst = 0
    for place in range(len(menu)):
        if menu[place] == tag:
            scores[place] = score
            return
        if scores[place] < scores[worst]:
            worst = place
    if score > scores[worst]:
        menu[worst], scores[worst] = tag, score
