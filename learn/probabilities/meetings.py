"""The topics that both ends of a link adopted, and which end was first.

A link costs about as much as the shorter of its two logs, however long the other is. Nodes that merely share
a popular item are never paired. Chances that came to nothing are never listed either: they are the source's
other entries, which can be counted.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel, prefetch
from reachdb.learn.probabilities.data import Links, Log, first_at_least, in_blocks

_LOPSIDED = 16  # a source's log that is this many times the target's is searched, not walked
_AHEAD = 4  # links, for prefetching


class Meetings(NamedTuple):
    """One thread's scratch: what `meet` found on the link in hand, in the order of the topics."""

    entries: Array  # int32: the target's entry
    followed: Array  # bool; if not, the target was no later than the source, so the link had no chance
    places: Array  # int32, by topic: 1 + the entry of the last target to have adopted it


def scratch_for(log: Log) -> Callable[[], Meetings]:
    longest = int(np.diff(log.starts).max())
    return lambda: Meetings(
        np.empty(longest, np.int32), np.empty(longest, np.bool_), np.zeros(log.topic_count, np.int32)
    )


def count_parents(links: Links, log: Log, threads: int) -> Array:
    """For each entry, the links that it follows."""
    parents, scratch = np.zeros(len(log.topics), np.int32), scratch_for(log)
    in_blocks(lambda *block: _count_parents(links, log, scratch(), parents, *block), links.starts, threads)
    return parents


@kernel
def _count_parents(links: Links, log: Log, met: Meetings, parents: Array, start: int, stop: int) -> None:
    for target in range(start, stop):
        note_topics(log, met.places, target)
        for link in range(links.starts[target], links.starts[target + 1]):
            for at in range(meet(links, log, met, link, target)):
                parents[met.entries[at]] += met.followed[at]


@inline
def note_topics(log: Log, places: Array, target: int) -> None:
    for entry in range(log.starts[target], log.starts[target + 1]):
        places[log.topics[entry]] = entry + 1


@inline
def entry_of(log: Log, places: Array, target: int, topic: int) -> int:
    """The entry for a topic of the target whose topics were noted last, or -1."""
    entry = places[topic] - 1
    return entry if log.starts[target] <= entry < log.starts[target + 1] else -1


@kernel
def meet(links: Links, log: Log, met: Meetings, link: int, target: int) -> int:
    """List and count a link's meetings, once the target's topics are noted. Late adoptions are left out."""
    last = len(links.sources) - 1
    prefetch(log.starts, links.sources[min(link + 2 * _AHEAD, last)])
    prefetch(log.topics, log.starts[links.sources[min(link + _AHEAD, last)]])
    source, found = links.sources[link], 0
    start, stop = log.starts[source], log.starts[source + 1]
    if stop - start <= _LOPSIDED * (log.starts[target + 1] - log.starts[target]):
        for cause in range(start, stop):
            entry = entry_of(log, met.places, target, log.topics[cause])
            if entry >= 0:
                found = _record(log, met, found, cause, entry)
    else:
        for entry in range(log.starts[target], log.starts[target + 1]):
            start = first_at_least(log.topics, start, stop, log.topics[entry])
            if start < stop and log.topics[start] == log.topics[entry]:
                found = _record(log, met, found, start, entry)
    return found


@inline
def _record(log: Log, met: Meetings, found: int, cause: int, entry: int) -> int:
    delay = log.times[entry] - log.times[cause]
    if delay > log.window:
        return found
    met.entries[found], met.followed[found] = entry, delay > 0
    return found + 1
