"""A cell as whole sets, for large ones: a request reads its own roots' sets, and skips the others.

groups   for each 64 roots, and then for the end: the first of their sets. Last, a label's bits of turn
labels   of the sets, in order
starts   for each set, and then for the end: its first entry
packed   the entries, each in as few bytes as the number of nodes needs
"""

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import kernel, signed
from reachdb.index.rr.labels import Demand, keep_in_band, labels_of, may_want, name_of
from reachdb.index.rr.packing import packed, width_for
from reachdb.index.sampling.reverse import Sets
from reachdb.store.arrayfile import Reader


def filed_as_sets(sets: Sets, words: range, first_name: int, node_count: int) -> dict[str, Array]:
    labels, turn_bits = labels_of(sets.names, first_name)
    groups = np.searchsorted(labels, 64 * np.arange(len(words) + 1) << turn_bits)
    return {
        "groups": np.append(groups, turn_bits).astype(np.uint32),
        "labels": labels.astype(np.uint32),
        "starts": np.append(sets.starts, np.uint32(sets.entries)),
        "packed": packed(sets.nodes, width_for(64 * -(-node_count // 64))),
    }


def read_sets(reader: Reader, demand: Demand) -> Sets:
    groups = reader.slice("groups")
    firsts, lasts = np.empty((2, len(groups)), np.uint32)
    runs, most = _find_runs(demand, groups[:-1], firsts, lasts)
    firsts, lasts, turn_bits = firsts[:runs], lasts[:runs], int(groups[-1])
    labels, starts = (reader.ranges(name, firsts, lasts, spare=1) for name in ("labels", "starts"))
    names, (own_starts, own_stops) = np.empty(most + 1, np.int64), np.empty((2, most + 1), np.uint32)
    count, entries = _select(demand, turn_bits, firsts, lasts, labels, starts, names, own_starts, own_stops)
    width = width_for(64 * len(demand.roots.marks.words))
    raw = reader.ranges("packed", own_starts[:count], own_stops[:count], scale=width)
    return Sets(names[:count], own_starts[:count], own_stops[:count], raw, width, entries)


@kernel
def _find_runs(demand: Demand, groups: Array, firsts: Array, lasts: Array) -> tuple[int, int]:
    """The runs of sets whose groups have a wanted root. Returns the numbers of runs and of sets."""
    words, runs, total, inside = demand.roots.marks.words[demand.first_name >> 38 :], 0, 0, False
    for group in range(len(groups)):
        if inside != (group < len(groups) - 1 and words[group] != 0):
            inside = not inside
            if inside:
                firsts[runs] = groups[group]
            else:
                lasts[runs] = groups[group]
                total += signed(lasts[runs] - firsts[runs])
                runs += 1
    return runs, total


@kernel
def _select(
    demand: Demand,
    turn_bits: int,
    firsts: Array,
    lasts: Array,
    labels: Array,
    starts: Array,
    names: Array,
    own_starts: Array,
    own_stops: Array,
) -> tuple[int, int]:
    """Returns the numbers of sets and of entries that are wanted."""
    count = entries = 0
    for run in range(len(firsts)):
        for at in range(signed(firsts[run]), signed(lasts[run])):
            label = signed(labels[np.uint64(at)])
            names[np.uint64(count)] = label << 32 | at
            count += may_want(demand, turn_bits, label)
    count = keep_in_band(demand, turn_bits, names[:count])
    for at in range(count):
        stored = np.uint64(names[at] & 0xFFFFFFFF)
        start, stop = starts[stored], starts[stored + np.uint64(1)]
        names[at], own_starts[at], own_stops[at] = name_of(demand, turn_bits, names[at] >> 32), start, stop
        entries += signed(stop - start)
    return count, entries
