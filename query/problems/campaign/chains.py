"""The sets of tags on the likeliest paths from some nodes to the audience.

Where only a few targets are reached, one path can be worth more than all the rest. Each of its arcs may need
another tag, and none of those gains anything alone, so no search that adds or swaps tags would find it.

A node's *hope* is the chance of its likeliest path to a target, times that target's worth, for each number of
tags that the path may still add. A depth-first search follows the paths whose hope is over a bar, which is
lowered for as long as the work allows.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import kernel, prefetch
from reachdb.base.workers import checkpoint
from reachdb.index.sampling.influence import Influence
from reachdb.index.sampling.random import stream_key
from reachdb.index.worlds.table import Table, pair_count
from reachdb.query.engine.job import Job
from reachdb.query.engine.reach import estimate_reach
from reachdb.query.problems.campaign.outline import Outline
from reachdb.query.problems.campaign.problem import BARRED, CHOSEN, OPEN, Course, Problem, largest
from reachdb.query.problems.campaign.terms import Terms, holds
from reachdb.query.problems.campaign.trials import floor_of
from reachdb.query.worlds.cascade import Plan
from reachdb.store.network import Arcs

_WIDEST, _LONGEST = 7, 16  # a path's open tags, and its arcs
_ROUNDS, _BEAM = 10, 1 << 14  # of raising hopes; the nodes that pass theirs on in each
_WORK, _MOST_PATHS = 1 << 21, 1 << 14  # pairs looked at, and paths found, under one bar
_LOWERING, _SLIGHT, _LEAST = 3, 0.02, 1e-12  # the bar stops at a slight share of the best value
_REPEATS = 0.05, 0.9  # the least and the most chance that a path has a tag already
_RIVALS = 4  # nodes for each seed that is to be chosen
_NEARLY_ALL, _CLEARLY = 0.95, 1.1
_ROUGH = 0.1  # the least epsilon of a run-off
_BYTES_A_PAIR, _BYTES_A_NODE = 24, 80


class _Field(NamedTuple):
    table: Table
    worth: Array
    roles: Array
    hopes: Array  # float32 [node, tags that may still be added]


class _Path(NamedTuple):
    """For each depth: the node, the next of its pairs, how many of `tags` lead to it, and their chance."""

    nodes: Array
    pairs: Array
    widths: Array
    chances: Array
    tags: Array


class _Found(NamedTuple):
    terms: Terms  # each is one path, under its origin's place
    targets: Array


class Chains:
    """The paths that matter beside a course's. They count as if they never met."""

    def __init__(self, problem: Problem, course: Course) -> None:
        field, width, given = _field(problem), min(problem.r, _WIDEST), problem.fixed.seeds
        hopeful = largest(field.hopes[:, width], problem.nodes, _RIVALS * problem.k)
        self._problem, self._rivals = problem, tuple(dict.fromkeys(course.plan.seeds + hopeful))
        found = _search(field, np.array(given + self._rivals, np.int32), width, course.history[-1])
        labels = np.maximum(found.terms.origins - len(given) + 1, 0)  # the given seeds share the first
        self._terms = _likeliest_of_each(found.terms._replace(origins=labels), found.targets)
        worth = np.append(0, field.worth[list(self._rivals)])
        self._outline = Outline(self._terms, worth, problem.k + bool(given), problem.r)

    @classmethod
    def beside(cls, problem: Problem, course: Course, targets: float) -> "Chains | None":
        """None if the course reaches so many targets or nearly all, or if the search would not fit."""
        job = problem.job
        few = course.history[-1] < min(targets * job.worth.max(), _NEARLY_ALL * job.roots.total)
        fits = _BYTES_A_PAIR * pair_count(job.network) + _BYTES_A_NODE * job.network.node_count <= job.memory
        is_open = problem.k or 0 < problem.r < problem.tags.sum()
        return cls(problem, course) if few and fits and is_open else None

    def plans(self, count: int) -> list[Plan]:
        """Up to `count`, the best first, and last those of single paths. They may be short of r tags."""
        alone = [tuple(sorted(tags[tags >= 0].tolist())) for tags in self._terms.tags[: count // 4]]
        sets = (
            dict.fromkeys([*self._outline.best(count - len(alone)), *alone]) if len(self._terms.tags) else {}
        )
        return [Plan(self._seeds(tags), tags) for tags in sets]

    def likelier(self, course: Course) -> Course:
        """The better of the course and the best plan here, for values that worlds are too few to see."""
        problem, plan = self._problem, next(iter(self.plans(1)), course.plan)
        plan = plan.plus(Plan((), course.plan.minus(plan).tags[: problem.r - len(plan.tags)]))
        if (value := self._value(plan)) <= _CLEARLY * self._value(course.plan):
            return course
        if _is_outdone(problem, plan, course.plan):
            return course
        if course.losses is None:
            return Course(plan, [value])
        whole = problem.fixed.plus(plan)
        rests = (whole.minus(tag) for tag in [Plan(), *Plan((), whole.tags).singles()])
        floor, *floors = (floor_of(problem, problem.whole, rest) for rest in rests)
        return Course(plan, [value], [floor - each for each in floors])

    def _value(self, plan: Plan) -> float:
        values = self._outline.origin_values(plan.tags)
        return float(values[0] + values[1:][np.isin(self._rivals, plan.seeds)].sum())

    def _seeds(self, tags: tuple[int, ...]) -> tuple[int, ...]:
        order = np.argsort(-self._outline.origin_values(tags)[1:], kind="stable")
        return tuple(self._rivals[at] for at in order[: self._problem.k])


def _is_outdone(problem: Problem, plan: Plan, rival: Plan) -> bool:
    """Whether the rival clearly reaches more, as it may by a crowd of paths too weak or too long to list.

    The samples that tell are not those that will estimate the answer's value.
    """
    request, network = problem.job.request, problem.job.network
    seed, epsilon = int(stream_key("run-off", request.random_seed)) >> 1, max(request.epsilon, _ROUGH)
    request = replace(request, random_seed=seed, epsilon=epsilon, no_index=True, explain=False)
    job = Job(problem.job.store, request, network)

    def reach(whole: Plan) -> float:
        influence = Influence.of_tags(network, "ic", list(whole.tags))
        return estimate_reach(job, influence, np.array(whole.seeds), request.delta).estimate.value

    own, other = problem.fixed.plus(plan), problem.fixed.plus(rival)
    bar = max(reach(other), floor_of(problem, problem.whole, other)) / _CLEARLY
    return floor_of(problem, problem.whole, own) < bar and reach(own) < bar


def _search(field: _Field, origins: Array, width: int, value: float) -> _Found:
    """The paths over the last two bars, since the work may not have allowed all of those over the last."""
    nodes, pairs, widths = np.zeros((3, _LONGEST), np.int64)
    path = _Path(nodes, pairs, widths, np.ones(_LONGEST), np.zeros(width + 1, np.int32))
    places = np.empty(2 * _MOST_PATHS, np.int32)
    terms = Terms(places, np.empty((len(places), width), np.int32), np.empty(len(places)))
    found, hopes = _Found(terms, np.empty_like(places)), field.hopes[origins, width]
    bar, order = float(hopes.max()), np.argsort(-hopes, kind="stable")
    first, earlier, latest, is_whole = 0, np.arange(0), np.arange(0), True
    while is_whole and bar > max(_SLIGHT * value, _LEAST):
        bar, first = bar / _LOWERING, _MOST_PATHS - first
        stop, is_whole = _follow(field, origins, order, bar, path, found, first)
        earlier, latest = latest, np.arange(first, stop)
        value = max(value, terms.values[latest].max(initial=0))
    kept = np.append(earlier, latest)
    return _Found(terms.take(kept), found.targets[kept])


def _field(problem: Problem) -> _Field:
    """Hopes spread back from the audience, along arcs with all their tags, from the most hopeful nodes."""
    network, whole, roles = problem.job.network, problem.whole, problem.roles(problem.fixed.tags)
    shares = np.diff(network.snapshot.arrays("tag_graph").arrays["offsets"]) / max(pair_count(network), 1)
    repeat = shares[roles == CHOSEN].sum() + problem.r * (shares[roles == OPEN] ** 2).sum()
    hopes, raised = np.zeros((network.node_count, _WIDEST + 1), np.float32), whole.worth > 0
    hopes[raised] = whole.worth[raised, None]
    for _ in range(_ROUNDS):
        checkpoint()
        nodes = np.flatnonzero(raised)
        if len(nodes) > _BEAM:
            nodes = np.sort(nodes[np.argsort(-hopes[nodes, min(problem.r, _WIDEST)], kind="stable")[:_BEAM]])
        raised[nodes] = False
        _raise_hopes(network.incoming(), nodes, np.float32(np.clip(repeat, *_REPEATS)), hopes, raised)
    return _Field(whole.table, whole.worth, roles, hopes)


def _likeliest_of_each(paths: Terms, targets: Array) -> Terms:
    """One path for each origin, target and set of tags, the likeliest first."""
    order = np.argsort(-paths.values, kind="stable")
    keys = np.column_stack([paths.origins, targets, np.sort(paths.tags, axis=1)])[order]
    return paths.take(order[np.sort(np.unique(keys, axis=0, return_index=True)[1])])


@kernel
def _raise_hopes(arcs: Arcs, nodes: Array, repeat: np.float32, hopes: Array, raised: Array) -> None:
    """An arc takes one more tag, or with the chance `repeat`, one that the path has."""
    for node in nodes:
        for arc in range(arcs.offsets[node], arcs.offsets[node + 1]):
            prefetch(hopes, np.int64(arcs.ends[min(arc + 8, len(arcs.ends) - 1)]) * (_WIDEST + 1))
            source, fewer = np.uint32(arcs.ends[arc]), np.float32(0)
            for spare in range(_WIDEST + 1):
                hope, fewer = arcs.probs[arc] * max(fewer, repeat * hopes[node, spare]), hopes[node, spare]
                raised[source] |= hope > hopes[source, spare]
                hopes[source, spare] = max(hope, hopes[source, spare])


@kernel
def _follow(
    field: _Field, origins: Array, order: Array, bar: float, path: _Path, found: _Found, first: int
) -> tuple[int, bool]:
    """List the paths over the bar from the place `first` on. Returns their end, and whether those are all."""
    table, terms, widest, at, work = field.table, found.terms, len(path.tags) - 1, first, 0
    for origin in order:
        depth, path.nodes[0], path.pairs[0] = 0, origins[origin], table.offsets[origins[origin]]
        while depth >= 0:
            pair, width = path.pairs[depth], path.widths[depth]
            if pair == table.offsets[path.nodes[depth] + 1]:
                depth -= 1
                continue
            path.pairs[depth], work = pair + 1, work + 1
            if work > _WORK or at == first + _MOST_PATHS:
                return at, False
            head, tag, chance = table.ends[pair], table.tags[pair], path.chances[depth] * table.probs[pair]
            if field.roles[tag] == BARRED or chance * field.hopes[head, widest - width] < bar:
                continue
            path.tags[width] = tag
            width += field.roles[tag] == OPEN and not holds(path.tags, width, tag)
            if width > widest or chance * field.hopes[head, widest - width] < bar:
                continue
            if holds(path.nodes, depth + 1, head):
                continue
            if chance * field.worth[head] >= bar:
                terms.origins[at], terms.values[at], found.targets[at] = (
                    origin,
                    chance * field.worth[head],
                    head,
                )
                for place in range(widest):
                    terms.tags[at, place] = path.tags[place] if place < width else -1
                at += 1
            if depth + 1 < _LONGEST:
                depth += 1
                path.nodes[depth], path.pairs[depth] = head, table.offsets[head]
                path.widths[depth], path.chances[depth] = width, chance
    return at, True
