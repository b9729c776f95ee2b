"""A cell that is filed by root, to choose on: a request reads its own roots' sets, and no others.

    groups   for each 64 roots, and then for the end: the first of their sets
    labels   for each set: its root's place in the group (6 bits), and its turn less the level's first
    starts   for each set, and then for the end: its first entry
    packed   the entries, each in as few bytes as the number of nodes needs

Sets lie in order of root, then turn.
"""

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import kernel, signed
from reachdb.index.rr.packing import packed, width_for
from reachdb.index.sampling.marks import rank
from reachdb.index.sampling.reverse import Sets
from reachdb.index.sampling.roots import Band, Roots, limits, priority, reaches
from reachdb.store.arrayfile import Reader

_TURN_BITS = 26


def filed_by_root(sets: Sets, words: range, first_turn: int, node_count: int) -> dict[str, Array]:
    roots, turns = sets.names >> 32, sets.names & 0xFFFFFFFF
    return {
        "groups": np.searchsorted(roots, 64 * np.arange(words.start, words.stop + 1)).astype(np.uint32),
        "labels": ((roots & 63) << _TURN_BITS | turns - first_turn).astype(np.uint32),
        "starts": np.append(sets.starts, np.uint32(sets.entries)),
        "packed": packed(sets.nodes, width_for(64 * -(-node_count // 64))),
    }


def read_by_root(reader: Reader, roots: Roots, key: np.uint64, band: Band, first_word: int) -> Sets:
    """The sets of a cell that these roots use in the band, which ends where the cell's level does."""
    groups = reader.slice("groups")
    firsts, lasts = np.empty((2, len(groups)), np.uint32)
    most = _wanted_groups(roots, band, first_word, groups, firsts, lasts)
    labels, starts = (reader.ranges(name, firsts[:-1], lasts[:-1], spare=1) for name in ("labels", "starts"))
    names, (own_starts, own_stops) = np.empty(most + 1, np.int64), np.empty((2, most + 1), np.uint32)
    width = width_for(64 * len(roots.marks.words))
    chosen = Sets(names, own_starts, own_stops, labels.view(np.uint8), width, 0)
    count, entries = _select(roots, key, band, first_word, firsts[:-1], lasts[:-1], labels, starts, chosen)
    raw = reader.ranges("packed", own_starts[:count], own_stops[:count], scale=width)
    return Sets(names[:count], own_starts[:count], own_stops[:count], raw, width, entries)


@kernel
def _wanted_groups(
    roots: Roots, band: Band, first_word: int, groups: Array, firsts: Array, lasts: Array
) -> int:
    """The range of sets to look at for each group. Returns how many sets that is."""
    total = 0
    for group in range(len(groups) - 1):
        firsts[group] = groups[group]
        lasts[group] = groups[group + reaches(roots, band, first_word + group)]
        total += signed(lasts[group] - firsts[group])
    return total


@kernel
def _select(
    roots: Roots,
    key: np.uint64,
    band: Band,
    first_word: int,
    firsts: Array,
    lasts: Array,
    labels: Array,
    starts: Array,
    chosen: Sets,
) -> tuple[int, int]:
    """Returns the numbers of sets and of entries that it left in `chosen`."""
    count, first_turn = 0, signed(band.floor)
    for group in range(len(firsts)):
        members, first_root = roots.marks.words[first_word + group], 64 * (first_word + group)
        for at in range(firsts[group], lasts[group]):
            place, turn = signed(labels[at]) >> _TURN_BITS, signed(labels[at]) & (1 << _TURN_BITS) - 1
            chosen.names[np.uint64(count)] = first_root + place << 32 | first_turn + turn
            chosen.starts[np.uint64(count)] = at
            count += signed(members >> np.uint64(place)) & 1
    whole = not len(roots.weights) and band.low <= band.floor and band.high >= band.ceiling
    kept = count if whole else 0
    for at in range(kept, count):
        name = chosen.names[at]
        low, high = limits(band, roots.weights[rank(roots.marks, name >> 32)] if len(roots.weights) else 1.0)
        chosen.names[np.uint64(kept)], chosen.starts[np.uint64(kept)] = name, chosen.starts[at]
        own = priority(key, name)
        kept += (low <= own) & (own < high)
    entries = 0
    for at in range(kept):
        stored = chosen.starts[at]
        chosen.starts[at], chosen.stops[at] = starts[stored], starts[np.uint64(stored + 1)]
        entries += signed(chosen.stops[at] - chosen.starts[at])
    return kept, entries
