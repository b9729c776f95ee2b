"""What blocking each node or arc would save in some outbreaks, kept up to date as things are blocked.

In one outbreak, blocking a node saves exactly the nodes that it dominates (Xie, Zhang, Wang, Lin and Zhang,
2023). Dominators come from the iterative algorithm on a breadth-first tree (Georgiadis, Tarjan and Werneck,
2006). Under a limit on steps, blocking also saves those whose other paths are too long, which they miss.

Where paths overlap, nothing saves much alone. *Flow* sees that: each node's worth is passed back to the
sources along its shortest paths, in equal parts.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import inline, kernel, signed
from reachdb.base.workers import checkpoint, run_tasks
from reachdb.query.engine.job import Job
from reachdb.query.problems.block.outbreaks import Outbreaks
from reachdb.store.network import Arcs

NOTHING, SAVINGS, FLOW = 0, 1, 2  # what is credited to each element
_THREADED_SIZE = 1 << 17


class _Books(NamedTuple):
    """Elements below the node count are nodes; the others are arcs, by their place in the in-arcs."""

    outbreaks: Outbreaks
    sources: int
    steps: int
    worth: Array  # for each entry
    arcs: Array  # the element of each arc; empty if none may be blocked
    blocked: Array  # for each element
    reach: Array  # for each outbreak
    credits: Array  # for each entry, then each arc
    posted: Array  # the same, as `totals` has them
    totals: Array  # for each element


class _Tree(NamedTuple):
    """Scratch space for one outbreak. A node's *turn* is its place in a search that avoids the blocked."""

    turns: Array  # for each place, or -1
    places: Array  # for each turn. Turn 0 is a root above the sources
    depths: Array
    parents: Array
    ways: Array  # for each turn: its arcs that count
    below: Array  # for each turn: the worth that depends on it
    tails: Array  # of the arcs that the search met, as turns
    heads: Array
    numbers: Array  # of those arcs, among all

    @classmethod
    def for_(cls, nodes: int, arcs: int) -> "_Tree":
        turns, depths = np.empty((2, nodes + 1), np.int32)
        places, parents, ways = np.empty((3, nodes + 1), np.uint32)
        (tails, heads), numbers = np.empty((2, arcs), np.uint32), np.empty(arcs, np.int64)
        return cls(turns, places, depths, parents, ways, np.empty(nodes + 1), tails, heads, numbers)


class Ledger:
    """`arcs` are the message's in-arcs, if those may be blocked. `work` counts nodes and arcs visited."""

    def __init__(self, job: Job, found: Outbreaks, sources: int, steps: int, arcs: Arcs | None) -> None:
        self._job, self._arcs, self._mode, self.work = job, arcs, NOTHING, 0
        self._kinds, self.counts = found.distinct()
        elements = np.full(0 if arcs is None else len(found.heads), found.nodes[0], np.int64)
        if arcs is not None:
            _name_arcs(found, self._kinds, arcs, elements)
        count = job.network.node_count + (0 if arcs is None else len(arcs.ends))
        worth, reach = job.worth[found.nodes].astype(np.float32), np.zeros(len(found.prints))
        credits, posted = np.zeros((2, len(found.nodes) + len(elements)), np.float32)
        self._books = _Books(
            found,
            sources,
            steps,
            worth,
            elements,
            np.zeros(count, np.bool_),
            reach,
            credits,
            posted,
            np.zeros(count),
        )
        nodes, links = np.diff(found.offsets)[self._kinds], np.diff(found.links[found.offsets])[self._kinds]
        self._sizes, self._widest = nodes + links, (int(nodes.max()), int(links.max()))
        self._chosen = set[int]()  # all that may be blocked now
        self._trees, self._holding = list[_Tree](), dict[int, Array]()
        self.size, self.totals, self.blocked = int(self._sizes.sum()), self._books.totals, self._books.blocked

    @property
    def reaches(self) -> Array:
        """Of each distinct outbreak, without the sources' own worth. It came about `counts` times."""
        return self._books.reach[self._kinds]

    @property
    def reach(self) -> float:
        """Summed over all outbreaks, as `totals` are."""
        return float((self.reaches * self.counts).sum())

    def elements(self) -> Array:
        """Those that some outbreak holds, but for the sources."""
        found, met = self._books.outbreaks, np.zeros(len(self.blocked), np.bool_)
        met[found.nodes] = met[self._books.arcs] = True
        met[found.nodes[: self._books.sources]] = False
        return np.flatnonzero(met)

    def start(self, blocked: list[int], mode: int) -> None:
        """Block just these, and credit the elements in this way from now on."""
        self.blocked[list(self._chosen)] = False
        self.blocked[blocked], self._mode, self._chosen = True, mode, set(blocked)
        self._update(np.arange(len(self._kinds)))

    def turn(self, element: int, *, blocked: bool) -> None:
        self.blocked[element] = blocked
        self._chosen.add(element)
        self._update(self._holders(element))

    def _holders(self, element: int) -> Array:
        """The distinct outbreaks that hold an element."""
        if element not in self._holding:
            holds = np.empty(len(self._kinds), np.bool_)
            _find(self._books, self._kinds, element, element < self._job.network.node_count, holds)
            self._holding[element] = np.flatnonzero(holds)
        return self._holding[element]

    def _update(self, places: Array) -> None:
        def assess(kinds: Array) -> None:
            try:
                tree = self._trees.pop()
            except IndexError:
                tree = _Tree.for_(*self._widest)
            _assess(self._books, kinds, self._mode, tree)
            self._trees.append(tree)

        checkpoint()
        kinds, size = self._kinds[places], int(self._sizes[places].sum())
        if size < _THREADED_SIZE or self._job.threads == 1:
            assess(kinds)
        else:
            run_tasks(assess, np.array_split(kinds, 2 * self._job.threads), self._job.threads)
        if self._mode != NOTHING:
            _post(self._books, kinds, self.counts[places])
        self.work += size


@kernel
def _name_arcs(found: Outbreaks, kinds: Array, arcs: Arcs, elements: Array) -> None:
    for kind in kinds:
        base = found.offsets[kind]
        for entry in range(base, found.offsets[kind + 1]):
            for arc in range(found.links[entry], found.links[entry + 1]):
                target = found.nodes[base + found.heads[arc]]
                place, size = arcs.offsets[target], arcs.offsets[target + 1] - arcs.offsets[target]
                while size > 1:
                    place += (size >> 1) * (arcs.ends[place + (size >> 1)] <= found.nodes[entry])
                    size -= size >> 1
                elements[arc] = len(arcs.offsets) - 1 + place


@kernel
def _find(books: _Books, kinds: Array, element: int, is_node: bool, holds: Array) -> None:
    found = books.outbreaks
    for at in range(len(kinds)):
        first, stop, held = found.offsets[kinds[at]], found.offsets[kinds[at] + 1], False
        if is_node:
            for entry in range(np.uint64(first), np.uint64(stop)):  # vectorised
                held |= found.nodes[entry] == element
        else:
            for arc in range(np.uint64(found.links[first]), np.uint64(found.links[stop])):
                held |= books.arcs[arc] == element
        holds[at] = held


@kernel
def _post(books: _Books, kinds: Array, counts: Array) -> None:
    """Bring the totals up to date. One thread does it, so that the sums are always the same."""
    found, credits, posted = books.outbreaks, books.credits, books.posted
    for at in range(len(kinds)):
        first, stop = found.offsets[kinds[at]], found.offsets[kinds[at] + 1]
        for entry in range(np.uint64(first), np.uint64(stop)):
            if credits[entry] != posted[entry]:
                books.totals[found.nodes[entry]] += counts[at] * (np.float64(credits[entry]) - posted[entry])
                posted[entry] = credits[entry]
        for arc in range(found.links[first], found.links[stop] if len(books.arcs) else 0):
            own = len(found.nodes) + arc
            books.totals[books.arcs[arc]] += counts[at] * (np.float64(credits[own]) - posted[own])
            posted[own] = credits[own]


@kernel
def _assess(books: _Books, kinds: Array, mode: int, tree: _Tree) -> None:
    found, credits = books.outbreaks, books.credits
    for kind in kinds:
        base, stop = found.offsets[kind], found.offsets[kind + 1]
        turns, arcs, books.reach[kind] = _search(books, base, stop - base, tree)
        if mode == NOTHING:
            continue
        for entry in range(np.uint64(base), np.uint64(stop)):
            credits[entry] = 0
        arc_credits = credits[len(found.nodes) :]
        for arc in range(found.links[base], found.links[stop] if len(arc_credits) else 0):
            arc_credits[arc] = 0
        if mode == FLOW:
            _flow(tree, arcs, arc_credits)
        else:
            _dominate(tree, turns, arcs, arcs > turns - 1 - books.sources, arc_credits)
        for turn in range(books.sources + 1, turns):
            credits[base + tree.places[turn]] = tree.below[turn]


@inline
def _search(books: _Books, base: int, size: int, tree: _Tree) -> tuple[int, int, float]:
    """Breadth first, past nothing that is blocked. Returns the numbers of turns and arcs, and the reach."""
    found, turn, turns, arcs, reach = books.outbreaks, 1, books.sources + 1, 0, 0.0
    for place in range(size):
        tree.turns[place] = -1
    for source in range(1, turns):
        tree.places[source], tree.depths[source], tree.parents[source], tree.below[source] = (
            source - 1,
            0,
            0,
            0.0,
        )
    while turn < turns and tree.depths[turn] != books.steps:
        entry = np.uint64(base + tree.places[turn])
        for arc in range(np.uint64(found.links[entry]), np.uint64(found.links[entry + np.uint64(1)])):
            place = found.heads[arc]
            if books.blocked[np.uint32(found.nodes[base + place])] or (
                len(books.arcs) and books.blocked[books.arcs[arc]]
            ):
                continue
            if tree.turns[place] < 0:
                tree.turns[place], tree.places[turns], tree.parents[turns] = turns, place, turn
                tree.depths[turns], tree.ways[turns], tree.below[turns] = (
                    tree.depths[turn] + 1,
                    0,
                    books.worth[base + place],
                )
                reach += tree.below[turns]
                turns += 1
            tree.tails[arcs], tree.heads[arcs], tree.numbers[arcs] = turn, tree.turns[place], arc
            arcs += 1
        turn += 1
    return turns, arcs, reach


@inline
def _dominate(tree: _Tree, turns: int, arcs: int, changed: bool, arc_credits: Array) -> None:
    """A parent's turn is always the earlier, so two nodes' ancestors meet by lifting the later one."""
    parents = tree.parents
    while changed:
        changed = False
        for arc in range(arcs):
            head, one = tree.heads[arc], signed(tree.tails[arc])
            other = before = signed(parents[head])
            while one != other and other:
                one, other = signed(parents[np.uint64(max(one, other))]), min(one, other)
            parents[head] = other
            changed |= other != before
    for turn in range(turns - 1, 0, -1):
        tree.below[parents[turn]] += tree.below[turn]
    for arc in range(arcs if len(arc_credits) else 0):  # an arc saves its head if no other way leads in
        above, head = tree.tails[arc], tree.heads[arc]
        while above > head:
            above = parents[above]
        tree.ways[head] += above != head
    for arc in range(arcs if len(arc_credits) else 0):
        if tree.ways[tree.heads[arc]] == 1 and parents[tree.heads[arc]] == tree.tails[arc]:
            arc_credits[tree.numbers[arc]] = tree.below[tree.heads[arc]]


@inline
def _flow(tree: _Tree, arcs: int, arc_credits: Array) -> None:
    for arc in range(arcs):
        tree.ways[tree.heads[arc]] += tree.depths[tree.heads[arc]] > tree.depths[tree.tails[arc]]
    for arc in range(arcs - 1, -1, -1):
        tail, head = tree.tails[arc], tree.heads[arc]
        if tree.depths[head] > tree.depths[tail]:
            part = tree.below[head] / tree.ways[head]
            tree.below[tail] += part
            if len(arc_credits):
                arc_credits[tree.numbers[arc]] = part
