"""The default method: the light search, and where that is not enough, local search on the worlds.

The local search has several starts. Each is climbed on one half of the worlds, and the results are compared
on all. Effort is counted in arcs, not seconds, so answers repeat: a small network gets many starts, and of a
large one's few, only those that contend are climbed.
"""

from itertools import compress
from math import comb

import numpy as np

from reachdb.base.workers import run_tasks
from reachdb.index.worlds.table import pair_count
from reachdb.query.problems.campaign.chains import Chains
from reachdb.query.problems.campaign.climb import HASTY, Climb
from reachdb.query.problems.campaign.light import search_light
from reachdb.query.problems.campaign.moves import STEP_WORK, Moves
from reachdb.query.problems.campaign.paper.methods import greedy
from reachdb.query.problems.campaign.problem import Course, Problem
from reachdb.query.worlds.cascade import Cascade, Plan, joined
from reachdb.query.worlds.tables import is_small

_TINY = 20_000  # pairs: so few that both searches always run
_BREADTHS = ((2_000, 16), (50_000, 8), (2**63, 4))  # for networks of up to so many pairs
_START_WORK = 12_000_000  # arcs, for all climbs together
_CLIMB_COST = 8  # what climbing two starts costs, in starts
_MOST_STARTS = 24
_CONTENDING = 0.95  # of the best start's value, where not all are climbed
_FEW = 64  # tags and seeds, up to which the paper's greedy campaign is a start too
_MOST_RUN_OFFS, _RUN_OFF_WORK = 16, 600_000  # rounds of as many worlds as are stored, and their arcs
_RUN_OFF_SLAB = 1 << 30  # far beyond the worlds that estimate the value
_CLOSE = 0.1
_FEW_TARGETS, _UNSEEN = 16, 1 / 32  # reached: under these, single paths matter, and then worlds see too few
_MOST_CARRIERS, _MOST_GATES = 3, 3  # tags that a giant cascade, and a route to it, are taken to need


def search(problem: Problem) -> Course:
    if problem.job.request.sampling == "i-trs" and is_small(problem.job.network):
        problem.worlds.prepare(())
    if (problem.k and problem.fixed.seeds) or (light := search_light(problem)) is None:
        return _search_worlds(problem, [])
    plan = light.plan.minus(problem.fixed)
    if not light.trusted or pair_count(problem.job.network) <= _TINY:
        course = _search_worlds(problem, [plan])
        if not light.trusted or not light.beats(problem.fixed.plus(course.plan)):
            return course
    course = Course(plan, light.history, light.trials.losses(light.plan))
    chains = Chains.beside(problem, course, _UNSEEN)
    return chains.likelier(course) if chains else course


def _search_worlds(problem: Problem, offered: list[Plan]) -> Course:
    breadth = next(breadth for most, breadth in _BREADTHS if len(problem.worlds.pairs.probs) <= most)
    breadth = max(breadth, min(16, 2 * problem.worlds.slabs))
    problem.worlds.prepare(problem.fixed.tags + problem.frequent(problem.r + 3 * breadth))
    course = _climb_starts(problem, breadth, offered)
    if not problem.k and (climb := _through_gates(problem, breadth, course)):
        course = _best(problem, [course, climb.run()])
    return _along_chains(problem, breadth, course)


def _climb_starts(problem: Problem, breadth: int, offered: list[Plan]) -> Course:
    climbs = [_start(problem, breadth, 1)]
    shared = set(climbs[0].plan.tags).intersection(problem.frequent(problem.r))
    if breadth > HASTY or 2 * len(shared) <= problem.r:
        climbs.insert(0, _start(problem, breadth, 0))
    if breadth > HASTY and max(len(problem.tags), problem.k) <= _FEW:
        offered = [*offered, greedy(problem).plan]
    given = []
    for plan in offered:
        moves = Moves(problem, problem.halves[0], breadth)
        climbs.append(Climb(moves, plan, value := moves.cascade.value + moves.cascade.gain(plan)))
        given.append(Course(plan, [value]))
    if breadth <= HASTY:
        least = _CONTENDING * max(climb.value for climb in climbs)
        climbs = [climb for climb in climbs if climb.value >= least]
    if len(climbs) == 1 or _CLIMB_COST * max(climb.moves.work for climb in climbs) > _START_WORK:
        return max(climbs, key=lambda climb: climb.value).run()
    courses = run_tasks(Climb.run, climbs, problem.threads)
    if breadth <= HASTY and len({frozenset(course.plan.singles()) for course in courses}) == 1:
        return courses[0]
    affordable = _START_WORK // max(climb.moves.work for climb in climbs)
    useful = 4 * comb(int(problem.tags.sum()), problem.r)
    turns = range(2, min(_MOST_STARTS, affordable, useful))
    courses += run_tasks(lambda turn: _start(problem, breadth, turn).run(), turns, problem.threads)
    return _best(problem, courses + given)


def _start(problem: Problem, breadth: int, turn: int) -> Climb:
    """Turn 0 takes the frequent tags, 1 greedy tags for one good seed, and the others random tags."""
    moves = Moves(problem, problem.halves[turn % len(problem.halves)], breadth)
    cascade, frequent = moves.cascade, Plan((), problem.frequent(problem.r))
    with cascade.trial():
        if turn < 2:
            with cascade.trial(frequent):
                first = joined(moves.likely_seeds(1) if problem.k else [])
            cascade.add(first if turn else first.plus(frequent))
            moves.add_tags(problem.r * turn)
        else:
            drawn = problem.random(turn)
            cascade.add(Plan(drawn.seeds[: turn // 2 % 2], drawn.tags))
        moves.add_seeds(problem.k - len(cascade.plan.minus(problem.fixed).seeds))
        return Climb(moves, cascade.plan.minus(problem.fixed), cascade.value)


def _through_gates(problem: Problem, breadth: int, course: Course) -> Climb | None:
    """A start to rival `course`: a few frequent tags that carry a giant, and the best route to it.

    Gates that are only good together are never reached by swaps, nor by adding one tag at a time.
    """
    if not 1 < problem.r < problem.tags.sum():
        return None
    moves, plan = Moves(problem, problem.halves[0], breadth), course.plan
    cascade, own = moves.cascade, sorted(plan.tags, key=lambda tag: -problem.frequency[tag])
    sizes = range(0 if problem.fixed.tags else 1, min(problem.r - 2, _MOST_CARRIERS) + 1)
    cores = (Plan((), tuple(tags[:size])) for size in sizes for tags in (own, problem.frequent(size)))
    for core in dict.fromkeys(cores):
        room = problem.r - len(core.tags)
        with cascade.trial(core):
            if not (routes := moves.routes(min(room, _MOST_GATES), course.history[-1])):
                continue
            cascade.add(route := moves.best(routes[:breadth])[0])
            moves.add_tags(room - len(route.tags))
            climb = Climb(moves, cascade.plan.minus(problem.fixed), cascade.value)
        least = _CONTENDING * (cascade.value + cascade.gain(plan))
        return climb if climb.value >= least and set(climb.plan.tags) != set(own) else None
    return None


def _along_chains(problem: Problem, breadth: int, course: Course) -> Course:
    """The best of `course` and of the tags on single paths, where it reaches so few that those matter."""
    chains = Chains.beside(problem, course, _FEW_TARGETS)
    if not chains or not (plans := chains.plans(4 * breadth)):
        return course
    moves = Moves(problem, problem.halves[-1], breadth)
    cascade = moves.cascade
    plan, gain = max(((plan, cascade.gain(plan)) for plan in plans), key=lambda entry: entry[1])
    if max(course.history[-1], cascade.value + gain) < _UNSEEN * problem.job.worth.max():
        return chains.likelier(course)
    with cascade.trial(plan):
        moves.add_tags(problem.r - len(plan.tags))
        climb = Climb(moves, cascade.plan.minus(problem.fixed), cascade.value)
    return _best(problem, [course, climb.run()])


def _best(problem: Problem, courses: list[Course]) -> Course:
    """The one that does best on all the worlds. Where more are cheap, they decide among the closest."""
    distinct = list({frozenset(course.plan.singles()): course for course in reversed(courses)}.values())
    totals, spent = np.zeros(len(distinct)), 0

    def play(slabs: range) -> tuple[list[float], int]:
        cascade = Cascade(problem.worlds, slabs)
        gains = [cascade.gain(problem.fixed.plus(course.plan)) for course in distinct]
        return gains, cascade.work + STEP_WORK * cascade.steps

    stored = problem.worlds.slabs
    for turn in range(_MOST_RUN_OFFS):
        if len(distinct) == 1 or spent > _RUN_OFF_WORK:
            break
        first = _RUN_OFF_SLAB + turn * stored
        shares = [range(first, first + stored)] if turn else problem.halves
        for gains, work in run_tasks(play, shares, problem.threads):
            totals, spent = totals + gains, spent + work
        close = totals >= (1 - _CLOSE / (turn + 1) ** 0.5) * totals.max()
        distinct, totals = list(compress(distinct, close)), totals[close]
    return distinct[totals.argmax()]
