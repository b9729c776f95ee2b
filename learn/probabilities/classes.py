"""What can be said of a link or a row before any follow: the classes that it is shrunk towards.

How much a class matters is learned from the log, so one that says nothing does no harm.
"""

from math import log2
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel
from reachdb.learn.probabilities.data import Links, Log, entries_under, in_blocks, starts_from
from reachdb.learn.probabilities.evidence import Evidence, Rows

_ERAS, _OVERLAPS = 256, 12
_CLASSES_A_DOUBLING, _FINEST_SHARE = 1.5, 1 / 30


class Kinds(NamedTuple):
    """By row. A *taste* is the class of the tag's share of a node's adoptions."""

    source_tastes: Array  # uint8
    target_tastes: Array  # uint8: of what it initiated, since its follows are what is to be explained
    source_tags: Array  # int32: the same for the same source and tag; 0 if the source never used the tag


def overlaps(links: Links, log: Log) -> Array:
    """How much later than its source each link's target was active, in halves of a standard deviation."""
    sample = np.sort(log.times[:: 1 + len(log.times) // (64 * _ERAS)])
    marks = sample[:: 1 + len(sample) // _ERAS]
    eras, owners = marks.searchsorted(log.times) / (len(marks) + 1), log.owners()
    sizes = np.diff(log.starts) + 0.5  # half an entry, spread over all of time, stands in for an empty log
    means = (np.bincount(owners, eras, links.nodes) + 0.5 / 2) / sizes
    variances = (np.bincount(owners, eras**2, links.nodes) + 0.5 / 3) / sizes - means**2
    degrees = np.diff(links.starts)
    gaps = np.repeat(means, degrees) - means[links.sources]
    gaps /= np.sqrt(np.repeat(variances, degrees) + variances[links.sources])
    return np.clip(2 * gaps + _OVERLAPS / 2, 0, _OVERLAPS - 1).astype(np.uint8)


def appetites(links: Links, log: Log, parents: Array) -> Array:
    """How many topics each link's target initiated, in classes that grow by about a half."""
    initiated = np.diff(starts_from(parents == 0)[log.starts])
    return np.repeat((_CLASSES_A_DOUBLING * np.log2(1 + initiated)).astype(np.uint8), np.diff(links.starts))


def kinds_of_rows(links: Links, log: Log, evidence: Evidence, threads: int) -> Kinds:
    kinds = Kinds(*(np.empty(len(evidence.rows.tags), type) for type in (np.uint8, np.uint8, np.int32)))
    initiated = starts_from(evidence.parents == 0)
    opens = np.ones(len(log.tags), np.bool_)  # whether an entry is its node's first under its tag
    opens[1:] = log.tags[1:] != log.tags[:-1]
    opens[log.starts[log.starts < len(opens)]] = True
    groups = opens.cumsum(dtype=np.int32)
    arrays = links, log, evidence.rows, initiated, groups, kinds
    in_blocks(lambda *block: _classify(*arrays, *block), links.starts, threads)
    return kinds


@kernel
def _classify(
    links: Links, log: Log, rows: Rows, initiated: Array, groups: Array, kinds: Kinds, start: int, stop: int
) -> None:
    """`initiated` counts the initiators before each entry.

    The adoption that gave a chance is left out of its source's taste, as it will be for an item yet to come.
    """
    for target in range(start, stop):
        appetite = initiated[log.starts[target + 1]] - initiated[log.starts[target]]
        for link in range(links.starts[target], links.starts[target + 1]):
            source = links.sources[link]
            adoptions = log.starts[source + 1] - log.starts[source]
            for row in range(rows.starts[link], rows.starts[link + 1]):
                first, end = entries_under(log, source, rows.tags[row])
                kinds.source_tastes[row] = _taste(max(end - first - 1, 0), adoptions)
                kinds.source_tags[row] = groups[first] if first < end else 0
                first, end = entries_under(log, target, rows.tags[row])
                kinds.target_tastes[row] = _taste(initiated[end] - initiated[first], appetite)


@inline
def _taste(part: int, whole: int) -> int:
    return int(_CLASSES_A_DOUBLING * log2(1 + part / (whole + 1) / _FINEST_SHARE))
