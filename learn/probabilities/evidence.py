"""What a log says about each link: its rows, their chances and their follows.

A link has a row for each tag on its source's menu, and for each other tag under which it was followed. One
pass over the meetings sizes the arrays, and a second fills them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel
from reachdb.learn.probabilities.data import Links, Log, entries_under, first_at_least, in_blocks, starts_from
from reachdb.learn.probabilities.meetings import Meetings, meet, note_topics, scratch_for
from reachdb.learn.probabilities.menus import choose_menus

_TAG_STRENGTH = 2  # follows: a tag with fewer is taken to be much like the others


class Rows(NamedTuple):
    starts: Array  # int64: where each link's rows begin
    tags: Array  # int32
    chances: Array  # float32


class Follows(NamedTuple):
    starts: Array  # int64: where each target's follows begin
    rows: Array  # int64
    entries: Array  # int32: the target's adoption


class Evidence(NamedTuple):
    rows: Rows
    follows: Follows
    parents: Array  # int32, by entry
    tag_factors: Array  # float64: how much more often than the average a tag's chances are taken
    exposures: Array  # float64, by link: its chances under every tag, each weighted by that factor

    def follows_by_row(self) -> Array:
        counts = np.zeros(len(self.rows.tags), np.float32)
        np.add.at(counts, self.follows.rows, np.float32(1))
        return counts


def gather(links: Links, log: Log, size: int, threads: int, reserve: Callable[[int, int], None]) -> Evidence:
    """`size` is that of the menus. `reserve` is told the rows and the follows before they take memory."""
    menus, meetings = choose_menus(log, size, threads), scratch_for(log)

    def sweep(step: Callable[..., None], *arrays: object) -> None:
        def block(start: int, stop: int) -> None:
            step(links, log, menus, meetings(), np.empty(log.tag_count, np.int32), *arrays, start, stop)

        in_blocks(block, links.starts, threads)

    parents, widths = np.zeros(len(log.topics), np.int32), np.empty(len(links.sources), np.int32)
    sweep(_measure, parents, widths)
    row_starts, follow_starts = starts_from(widths), starts_from(parents)[log.starts]
    reserve(int(row_starts[-1]), int(follow_starts[-1]))
    rows = Rows(row_starts, np.empty(row_starts[-1], np.int32), np.empty(row_starts[-1], np.float32))
    follows = Follows(follow_starts, *(np.empty(follow_starts[-1], type) for type in (np.int64, np.int32)))
    owners = log.owners()
    factors = _tag_factors(log, parents, np.bincount(links.sources, minlength=links.nodes)[owners])
    exposures = np.bincount(owners, factors[log.tags], links.nodes).astype(np.float64)[links.sources]
    evidence = Evidence(rows, follows, parents, factors, exposures)
    sweep(_fill, evidence)
    return evidence


def _tag_factors(log: Log, parents: Array, audiences: Array) -> Array:
    """`audiences` holds, for each entry, the links that leave its node."""
    followers = np.bincount(log.tags[parents > 0], minlength=log.tag_count)
    shown = np.bincount(log.tags, audiences, log.tag_count)
    return (_TAG_STRENGTH + followers) / (_TAG_STRENGTH + shown * followers.sum() / max(shown.sum(), 1))


@kernel
def _measure(
    links: Links,
    log: Log,
    menus: Array,
    met: Meetings,
    tags: Array,
    parents: Array,
    widths: Array,
    start: int,
    stop: int,
) -> None:
    """Count each entry's parents, and each link's rows."""
    for target in range(start, stop):
        note_topics(log, met.places, target)
        for link in range(links.starts[target], links.starts[target + 1]):
            found = meet(links, log, met, link, target)
            widths[link] = _list_tags(log, menus[links.sources[link]], met, found, tags)
            for at in range(found):
                parents[met.entries[at]] += met.followed[at]


@kernel
def _fill(
    links: Links,
    log: Log,
    menus: Array,
    met: Meetings,
    tags: Array,
    evidence: Evidence,
    start: int,
    stop: int,
) -> None:
    """Each exposure starts as the source's whole log, and loses the topics on which the target came first."""
    rows, follows = evidence.rows, evidence.follows
    for target in range(start, stop):
        note_topics(log, met.places, target)
        follow = follows.starts[target]
        for link in range(links.starts[target], links.starts[target + 1]):
            source, found = links.sources[link], meet(links, log, met, link, target)
            row, end = rows.starts[link], rows.starts[link + 1]
            for at in range(_list_tags(log, menus[source], met, found, tags)):
                first, last = entries_under(log, source, tags[at])
                rows.tags[row + at], rows.chances[row + at] = tags[at], last - first
            for at in range(found):
                tag = log.tags[met.entries[at]]
                row = first_at_least(rows.tags, row, end, tag)
                if met.followed[at]:
                    follows.rows[follow], follows.entries[follow] = row, met.entries[at]
                    follow += 1
                else:
                    evidence.exposures[link] = max(0, evidence.exposures[link] - evidence.tag_factors[tag])
                    if row < end and rows.tags[row] == tag:
                        rows.chances[row] -= 1


@inline
def _list_tags(log: Log, menu: Array, met: Meetings, found: int, tags: Array) -> int:
    """Merge the menu with the tags of the follows, into `tags`, and count them."""
    count = place = 0
    for at in range(found):
        if met.followed[at]:
            tag = log.tags[met.entries[at]]
            while place < len(menu) and menu[place] <= tag:
                tags[count] = menu[place]
                count, place = count + 1, place + 1
            if count == 0 or tags[count - 1] != tag:
                tags[count] = tag
                count += 1
    for rest in range(place, len(menu)):
        tags[count] = menu[rest]
        count += 1
    return count
