"""Turning sets round: for each of some nodes, the list of samples that it is in.

Only the samples that these nodes *touch* are numbered, so what follows costs what the nodes reach. Before
those comes one *own* sample for each node that is a root. It stands for all of the root's samples that are
not touched, and weighs what they are expected to. Choosing a root thus gains exactly its own worth.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, among, distinct, snug
from reachdb.base.cache import Cache
from reachdb.base.kernels import kernel, prefetch, prefetch_far, signed
from reachdb.index.rr.patched import NO_NAMES, NO_SETS, merged
from reachdb.index.rr.stream import Stream
from reachdb.index.sampling.marks import Marks, has, rank
from reachdb.index.sampling.random import GOLDEN
from reachdb.index.sampling.reverse import Sets, next_node, run_end
from reachdb.index.sampling.roots import Roots, weight_of

_BYTES_AN_ENTRY, _BYTES_A_SAMPLE = 10, 96  # on the way to a list, and with an objective over it
_IN_CACHE = 1 << 18  # entries of lists
_MOST_KEPT, _SPARE = 1024, 4  # nodes; and how many times more than are wanted


class Lists(NamedTuple):
    """Row i is `samples[offsets[i]:offsets[i + 1]]`."""

    offsets: Array  # int64
    samples: Array  # uint32


class Gathered(NamedTuple):
    lists: Lists  # a row for each node, stream after stream
    roots: Array  # of each sample
    weights: Array  # of each sample. An own sample's is negative if more were touched than expected
    owned: int  # the number of own samples


class _Touched(NamedTuple):
    names: Array
    stops: Array  # where each sample's ranks end
    ranks: Array  # of the nodes that it holds

    def holding(self, ranks: Array) -> Array:
        """The names of the samples that hold any of these sorted ranks, once for each."""
        return self.names[self.stops.searchsorted(np.flatnonzero(among(self.ranks, ranks)), "right")]


class _Kept(NamedTuple):
    """A stream's sets, cut down to some nodes."""

    nodes: Array  # in order
    sets: Sets


_NOTHING = _Kept(np.empty(0, np.int32), NO_SETS)


def gather(
    sources: Sequence[tuple[Stream, Array]],
    elements: int,
    check_size: Callable[[int], None],
    recent: Cache | None = None,
) -> Gathered:
    """The lists of each stream's distinct nodes. The streams are of one role and depth, and share names.

    `recent` keeps what was read, for other requests with the same roots and much the same nodes. With it,
    the samples of a few nodes are numbered in order of name.
    """
    size, covered = 0, NO_NAMES

    def touch(marks: Marks, sets: Sets) -> _Touched:
        nonlocal size
        names, stops = (np.empty(len(sets.names) + 1, np.int64) for _ in range(2))
        out = _Touched(names, stops, np.empty(sets.entries + 1, np.uint32))
        count, entries = _touch(sets, marks, np.empty(sets.entries, np.uint32), out)
        size += _BYTES_AN_ENTRY * entries + _BYTES_A_SAMPLE * count
        check_size(size)
        return _Touched(snug(out.names[:count]), snug(out.stops[:count]), snug(out.ranks[:entries]))

    def read(own: Stream, nodes: Array, marks: Marks) -> list[_Touched]:
        return own.each(partial(touch, marks), nodes=nodes.astype(np.int32), needless=covered)

    def recall(own: Stream, nodes: Array, marks: Marks) -> list[_Touched]:
        nonlocal size
        if not recent or not 0 < len(nodes) <= _MOST_KEPT:
            return read(own, nodes, marks)
        kept: _Kept = recent.peek(own.identity) or _NOTHING
        new, before = distinct(nodes[~among(nodes, kept.nodes)]), size
        if len(kept.nodes) + len(new) > _SPARE * len(nodes):
            kept, new = _NOTHING, distinct(nodes)
        if len(new):
            sets = merged(kept.sets, _by_name(new, read(own, new, Marks.of(new, elements))))
            kept = recent.put(own.identity, _Kept(np.sort(np.concatenate([kept.nodes, new])), sets))
        size = before  # they count once, whether or not they were kept
        return [touch(marks, kept.sets)]

    marks = [Marks.of(nodes, elements) for _, nodes in sources]
    touched: list[list[_Touched]] = []
    for (own, nodes), own_marks in zip(sources, marks, strict=True):
        touched.append(recall(own, nodes, own_marks))
        if len(own.stops) and len(touched) < len(sources):
            stops = np.sort(own_marks.ranks(own.stops))
            covered = distinct(np.concatenate([covered, *(piece.holding(stops) for piece in touched[-1])]))
    return _turned(sources[0][0], [nodes for _, nodes in sources], marks, touched)


def _turned(
    stream: Stream, nodes: list[Array], marks: list[Marks], touched: list[list[_Touched]]
) -> Gathered:
    """Each argument but the first has an item for each stream."""
    names = np.concatenate([np.empty(0, np.int64), *(piece.names for pieces in touched for piece in pieces)])
    numbers, names = _numbered(names) if len(nodes) > 1 else (np.arange(len(names), dtype=np.uint32), names)
    rooting = stream.roots.marks.words if stream.index.holds_roots else np.uint64(0)
    owners = Marks.of_words(reduce(np.bitwise_or, (each.words for each in marks)) & rooting)
    owned, firsts = int(owners.before[-1]), [0, *accumulate(map(len, nodes))]
    rooted = Lists(np.zeros(owned + 2, np.int64), np.empty(owned + len(names), np.uint32))
    roots, weights = np.empty(owned + len(names), np.int32), np.ones(owned + len(names))
    offsets, rows = np.zeros(firsts[-1] + 1, np.int64), list[tuple[Array, Array]]()
    _list_rooted(owners, names, roots[owned:], rooted)
    roots[:owned] = owners.members()
    _weigh_own(stream.roots, stream.depth, rooted, roots, weights)
    for first, own, own_marks, pieces in zip(firsts, nodes, marks, touched, strict=False):
        by_rank, lengths = np.empty(len(own), np.int64), np.empty(len(own), np.uint32)
        by_rank[own_marks.ranks(own)] = np.arange(first, first + len(own))
        _count_rooted(rooted, owning := owners.ranks(own_marks.members()), lengths)
        for piece in pieces:
            _count_ranks(piece.ranks, lengths)
        offsets[1:][by_rank] = lengths
        rows.append((by_rank, owning))
    lists, done = Lists(offsets, np.empty(offsets.cumsum(out=offsets)[-1], np.uint32)), 0
    numbers += np.uint32(owned)
    for (by_rank, owning), pieces in zip(rows, touched, strict=True):
        cursors = offsets.take(by_rank).astype(np.uint32 if offsets[-1] < 1 << 32 else np.int64)
        _copy_rooted(rooted, owning, cursors, lists.samples)
        for piece in pieces:
            _scatter(piece, numbers[done:], cursors, lists.samples)
            done += len(piece.names)
    return Gathered(lists, roots, weights, owned)


def _by_name(nodes: Array, pieces: list[_Touched]) -> Sets:
    """All that these sorted nodes touched, in order of name."""
    if not pieces:
        return NO_SETS
    names, stops, ranks = map(np.concatenate, zip(*pieces, strict=True))
    starts = np.cumsum([0, *(len(piece.ranks) for piece in pieces[:-1])])
    stops += starts.repeat([len(piece.names) for piece in pieces])
    sets = Sets.of(names, np.append(0, stops).astype(np.uint32), nodes.astype(np.int32)[ranks])
    return sets.at(names.argsort(kind="stable"))


def _numbered(names: Array) -> tuple[Array, Array]:
    """Each name's number, in order of first appearance, and the distinct names."""
    bits = max(4, (2 * len(names)).bit_length())
    numbers = np.empty(len(names), np.uint32)
    return numbers, names[: _number(names, np.full(1 << bits, -1, np.int32), 64 - bits, numbers)]


@kernel
def _touch(sets: Sets, marks: Marks, so_far: Array, out: _Touched) -> tuple[int, int]:
    """`so_far` is scratch space: for each entry of a run of sets, the marked entries up to it."""
    count = found = at = 0
    while at < len(sets.names):
        first, before, start = at, found, signed(sets.starts[at])
        at = run_end(sets, at)
        for entry in range(signed(sets.stops[at - 1]) - start):
            node = next_node(sets, start + entry)
            out.ranks[np.uint64(found)] = node
            found += has(marks, node)
            so_far[np.uint64(entry)] = found
        for own in range(np.uint64(first), np.uint64(at)):
            stop = signed(so_far[np.uint64(sets.stops[own] - start - 1)])
            out.names[np.uint64(count)], out.stops[np.uint64(count)] = sets.names[own], stop
            count, before = count + (stop > before), stop
    for at in range(found):
        out.ranks[at] = rank(marks, signed(out.ranks[at]))
    return count, found


@kernel
def _number(names: Array, table: Array, shift: int, numbers: Array) -> int:
    """Leaves the distinct names at the front of `names`, and returns how many there are."""
    count = 0
    for at in range(len(names)):
        prefetch(table, np.uint64(names[min(at + 16, len(names) - 1)]) * GOLDEN >> np.uint64(shift))
        name = names[at]
        slot = np.uint64(name) * GOLDEN >> np.uint64(shift)
        while table[slot] >= 0 and names[table[slot]] != name:
            slot = slot + np.uint64(1) & np.uint64(len(table) - 1)
        if table[slot] < 0:
            table[slot], names[count] = count, name
            count += 1
        numbers[at] = table[slot]
    return count


@kernel
def _list_rooted(owners: Marks, names: Array, roots: Array, rooted: Lists) -> None:
    """For each owner: its own sample, then the touched samples that it is the root of. It fills `roots`."""
    owned, cursors = len(rooted.offsets) - 2, rooted.offsets[1:]
    for at in range(len(names)):
        roots[at] = root = names[at] >> 32
        if has(owners, root):
            cursors[rank(owners, root) + 1] += 1
    for owner in range(owned):
        cursors[owner + 1] += cursors[owner] + 1
    for owner in range(owned):
        rooted.samples[cursors[owner]] = owner
        cursors[owner] += 1
    for at in range(len(roots)):
        if has(owners, roots[at]):
            owner = rank(owners, roots[at])
            rooted.samples[cursors[owner]] = owned + at
            cursors[owner] += 1


@kernel
def _weigh_own(audience: Roots, depth: float, rooted: Lists, roots: Array, weights: Array) -> None:
    for owner in range(len(rooted.offsets) - 2):
        touched = rooted.offsets[owner + 1] - rooted.offsets[owner] - 1
        weights[owner] = depth * weight_of(audience, roots[owner]) - touched


@kernel
def _count_rooted(rooted: Lists, owners: Array, lengths: Array) -> None:
    for at in range(len(owners)):
        lengths[at] = rooted.offsets[owners[at] + 1] - rooted.offsets[owners[at]] if owners[at] >= 0 else 0


@kernel
def _count_ranks(ranks: Array, counts: Array) -> None:
    for each in ranks:
        counts[each] += 1


@kernel
def _copy_rooted(rooted: Lists, owners: Array, cursors: Array, samples: Array) -> None:
    for at in range(len(owners)):
        prefetch_far(samples, cursors[min(at + 32, len(owners) - 1)])
        if owners[at] >= 0:
            for sample in rooted.samples[rooted.offsets[owners[at]] : rooted.offsets[owners[at] + 1]]:
                samples[cursors[at]] = sample
                cursors[at] += 1


@kernel
def _scatter(touched: _Touched, numbers: Array, cursors: Array, samples: Array) -> None:
    at, last = np.uint64(0), len(touched.ranks) - 1
    for entry in range(len(touched.ranks)):  # every touched sample has an entry, so no inner loop is needed
        at += np.uint64(entry == touched.stops[at])
        own = touched.ranks[entry]
        if len(samples) > _IN_CACHE:
            prefetch_far(cursors, touched.ranks[np.uint64(min(entry + 96, last))])
            prefetch_far(samples, cursors[touched.ranks[np.uint64(min(entry + 48, last))]])
        samples[np.uint64(cursors[own])] = numbers[at]
        cursors[own] += 1
