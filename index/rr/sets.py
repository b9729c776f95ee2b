"""A cell as whole sets, for large ones: a request reads its own roots' sets, and skips the others.

groups   for each 64 roots, and then for the end: the first of their sets. Last, a label's bits of turn
labels   of the sets, in order
starts   for each set, and then for the end: its first entry
packed   the entries, each in as few bytes as the number of nodes needs
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import frozen_at, inline, kernel, lowest_bit, popcount, signed
from reachdb.index.rr.found import (
    CELLS,
    DONE,
    ENTRIES,
    SETS,
    UNCHECKED,
    Cells,
    Collector,
    Found,
    copy_sets,
    lacking,
)
from reachdb.index.rr.labels import Demand, demand_at, keep_in_band, labels_of, may_want, name_of
from reachdb.index.rr.packing import packed, width_for
from reachdb.index.sampling.reverse import Sets
from reachdb.store.arrayfile import Reader
from reachdb.store.marking import admit, admit_whole, span_of, with_sector_sums

_SEARCHED = 32  # sets of a group for each wanted root: past this, a root's own are looked up
_ARRAYS = "groups", "labels", "starts", "packed"
_GROUPS, _LABELS, _STARTS, _PACKED = map(signed, range(4))


class _Cell(NamedTuple):
    groups: Array
    labels: Array
    starts: Array
    packed: Array


def filed_as_sets(sets: Sets, words: range, first_name: int, node_count: int) -> dict[str, Array]:
    labels, turn_bits = labels_of(sets.names, first_name)
    groups = np.searchsorted(labels, 64 * np.arange(len(words) + 1) << turn_bits)
    arrays = {
        "groups": np.append(groups, turn_bits).astype(np.uint32),
        "labels": labels.astype(np.uint32),
        "starts": np.append(sets.starts, np.uint32(sets.entries)),
        "packed": packed(sets.nodes, width_for(64 * -(-node_count // 64))),
    }
    return with_sector_sums(arrays)


def read_sets(reader: Reader, demand: Demand) -> Sets:
    """Their entries stay where they are."""
    collector = Collector(reader.length("labels") + 1)
    collect_sets(collector, Cells([reader], [demand.first_name]), demand, copies=False)
    (count, entries, _), (names, starts, stops, *_) = collector.found.totals.tolist(), collector.found
    return Sets(
        names[:count], starts[:count], stops[:count], reader.unchecked("packed"), _width(demand), entries
    )


def collect_sets(collector: Collector, cells: Cells, demand: Demand, *, copies: bool = True) -> None:
    most = max(each.length("groups") + each.length("labels") // _SEARCHED for each in cells.readers)
    collector.read(_read, cells, _ARRAYS, demand, _width(demand), copies, np.empty((2, most), np.uint32))


def _width(demand: Demand) -> int:
    return width_for(64 * len(demand.roots.marks.words))


@kernel
def _read(
    files: Array, first_names: Array, level: Demand, width: int, copies: bool, runs: Array, found: Found
) -> int:
    """`runs` is scratch space."""
    firsts, lasts = runs[0], runs[1]
    for at in range(found.totals[CELLS], len(files)):
        found.totals[CELLS], file, demand = at, files[at], demand_at(level, first_names[at])
        cell = _cell_of(file)
        if not admit_whole(file, _GROUPS):
            return UNCHECKED
        count = _find_runs(cell, demand, False, firsts, lasts)[0]
        if not admit(file, _LABELS, firsts[:count], lasts[:count], signed(1), signed(0)):
            return UNCHECKED
        count, most = _find_runs(cell, demand, True, firsts, lasts)
        if lacking(found, most):
            return lacking(found, most)
        if not admit(file, _STARTS, firsts[:count], lasts[:count], signed(1), signed(1)):
            return UNCHECKED
        sets = _select(cell, width, demand, firsts[:count], lasts[:count], found)
        if copies and lacking(found, sets.entries):
            return lacking(found, sets.entries)
        if not admit(file, _PACKED, sets.starts, sets.stops, width, signed(0)):
            return UNCHECKED
        if copies:
            copy_sets(sets, found)
        else:
            found.totals[SETS], found.totals[ENTRIES] = len(sets.names), sets.entries
    return DONE


@inline
def _cell_of(file: Array) -> _Cell:
    groups, labels = (
        frozen_at(span_of(file, _GROUPS), np.uint32),
        frozen_at(span_of(file, _LABELS), np.uint32),
    )
    return _Cell(
        groups,
        labels,
        frozen_at(span_of(file, _STARTS), np.uint32),
        frozen_at(span_of(file, _PACKED), np.uint8),
    )


@kernel
def _find_runs(cell: _Cell, demand: Demand, searches: bool, firsts: Array, lasts: Array) -> tuple[int, int]:
    """The runs of sets whose groups have a wanted root, or less if it `searches` their labels.

    Returns the numbers of runs and of sets.
    """
    groups, words, runs, total = cell.groups, demand.roots.marks.words[demand.first_name >> 38 :], 0, 0
    for group in range(len(groups) - 2):
        bits = words[group]
        while bits:
            first, last = signed(groups[group]), signed(groups[group + 1])
            if searches and last - first > _SEARCHED * popcount(words[group]):
                root, bits = 64 * group + lowest_bit(bits), bits & bits - np.uint64(1)
                first, last = _first_of(cell, group, root), _first_of(cell, group, root + 1)
            else:
                bits = np.uint64(0)
            if not runs or lasts[runs - 1] != first:
                firsts[runs], runs = first, runs + 1
            lasts[runs - 1], total = last, total + last - first
    return runs, total


@inline
def _first_of(cell: _Cell, group: int, root: int) -> int:
    """The first set of this root or of a later one. The search has no branch to mispredict."""
    groups, labels = cell.groups, cell.labels
    at, label = signed(groups[group]), root << signed(groups[-1])
    left = groups[group + 1] - at
    while left > 1:
        at += (left >> 1) * (labels[np.uint64(at + (left >> 1) - 1)] < label)
        left -= left >> 1
    return at + (labels[np.uint64(at)] < label)


@inline
def _select(cell: _Cell, width: int, demand: Demand, firsts: Array, lasts: Array, found: Found) -> Sets:
    """The wanted sets of these runs, in the free part of `found`."""
    labels, offsets, turn_bits = cell.labels, cell.starts, signed(cell.groups[-1])
    free, count, entries = found.totals[SETS], 0, 0
    names, starts, stops = found.names[free:], found.starts[free:], found.stops[free:]
    for run in range(len(firsts)):
        for at in range(signed(firsts[run]), signed(lasts[run])):
            label = signed(labels[np.uint64(at)])
            names[np.uint64(count)] = label << 32 | at
            count += may_want(demand, turn_bits, label)
    count = keep_in_band(demand, turn_bits, names[:count])
    for at in range(count):
        stored = np.uint64(names[at] & 0xFFFFFFFF)
        start, stop = offsets[stored], offsets[stored + np.uint64(1)]
        names[at], starts[at], stops[at] = name_of(demand, turn_bits, names[at] >> 32), start, stop
        entries += signed(stop - start)
    return Sets(names[:count], starts[:count], stops[:count], cell.packed, width, entries)
