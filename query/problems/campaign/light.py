"""The search for light cascades, whose paths seldom meet. Its work follows them, not the network.

1. Score every (node, tag) pair of the focus, and take the best nodes overall and under each good tag.
2. Find those nodes' terms, and search them for the best sets of tags.
3. Unroll worlds for what is left, choose seeds greedily for each of those sets, and keep the best.

Terms count a node once for each path to it, so no plan is worth more than they say. If the worlds come close
to the most that they promise, the plan is therefore close to the best, and is *trusted*. If they fall short,
usually one seed reaches another, and steps 2 and 3 are repeated with no path through the seeds just chosen.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, distinct, frozen
from reachdb.base.workers import run_tasks
from reachdb.index.sampling.random import stream_key
from reachdb.query.engine.request import Request
from reachdb.query.problems.campaign.outline import Outline
from reachdb.query.problems.campaign.problem import Problem, largest, without
from reachdb.query.problems.campaign.scores import Ground, Scores, score_pairs
from reachdb.query.problems.campaign.terms import SHALLOW, Guide, Origins, Terms, sample_terms
from reachdb.query.problems.campaign.trials import Trials
from reachdb.query.worlds.cascade import Plan
from reachdb.query.worlds.focus import Focus, focus_on
from reachdb.query.worlds.tables import is_small

_SAMPLES, _MOST_SAMPLES = 30_000, 1_000_000  # paths; the first at the default epsilon
_MOST_STEPS = 16
_MOST_LEADERS = 32  # nodes for each tag
_GOOD_TAGS = 24  # besides twice r
_LEAST_ODDS, _EVEN_ODDS = 0.15, 0.4
_FEWEST_SETS, _MOST_SETS = 6, 32
_FINALISTS, _AMPLE_WORLDS = 4, 256  # sets that get more worlds after a second attempt, if it had fewer
_SPARE_TAGS = 6
_TRIAL_CELLS = 2_000_000  # for all sets together
_UNSEEN = 0.8  # below this share of the promise, the worlds may have missed a rare event
_FAITHFUL = 0.9  # the value in the worlds, over the promise, below which the seeds overlap much
_TRUSTED = (0.5, 2)  # the same share
_TRUSTED_IF_SMALL = (0.9, 1.3)  # where searching the stored worlds as well costs little


class Light(NamedTuple):
    plan: Plan  # whole
    history: list[float]
    trusted: bool
    trials: Trials

    def beats(self, other: Plan) -> bool:
        """Whether the plan does as well as another, on worlds that are unrolled for the two."""
        trials = self.trials.anew([self.plan, other])
        if trials is None:
            return False
        own, rival = (max(trials.value(plan), trials.floor(plan)) for plan in (self.plan, other))
        return own >= rival


def search_light(problem: Problem) -> Light | None:
    """None if cascades are so dense that it has nothing to offer."""
    job, fixed = problem.job, problem.fixed
    focus = focus_on(job, fixed.seeds, problem.usable, problem.r + len(fixed.tags))
    ground = Ground(focus.table, focus.worth, frozen(np.empty(0, np.float32)), problem.roles(fixed.tags))
    allowed = problem.nodes if len(focus.nodes) == len(problem.nodes) else problem.nodes[focus.nodes]
    scores = score_pairs(ground, allowed, min(max(problem.k, 1), _MOST_LEADERS), job.threads)
    if scores.diverged or allowed.sum() < problem.k:
        return None
    nodes, odds = _candidates(problem, scores, allowed) if problem.k else _given(problem, focus)
    useful = scores.potentials > 0 if scores.settled else np.ones(len(focus.nodes), np.bool_)
    found, kept = None, list[Plan]()
    for _ in range(2 if problem.k > 1 and not is_small(job.network) else 1):
        seeds = focus.places(kept[0].seeds if kept else fixed.seeds)
        outline, complete = _outline(problem, ground, scores, nodes, odds, seeds)
        plans = _shortlist(problem, outline, focus.nodes[nodes])
        if (trials := Trials.of(problem, focus, useful, kept + plans)) is None:
            break
        found = _decide(problem, trials, plans, kept, outline.promise)
        if not complete:
            return found._replace(trusted=False)
        if found.history[-1] >= _FAITHFUL * outline.promise:
            break
        kept = [found.plan]
    return found


def promising_tags(problem: Problem) -> tuple[list[tuple[int, ...]], bool]:
    """Steps 1 and 2 under the request's steps and scale: sets of open tags, and whether paths died out."""
    job, fixed, request = problem.job, problem.fixed, problem.job.request
    focus = focus_on(job, () if problem.k else fixed.seeds, problem.usable, problem.r + len(fixed.tags))
    table = focus.table
    if request.scale != 1:
        table = table._replace(probs=frozen(np.minimum(table.probs * min(request.scale, 1e38), 1)))
    ground = Ground(table, focus.worth, frozen(np.empty(0, np.float32)), problem.roles(fixed.tags))
    allowed, passes = (
        problem.nodes[focus.nodes],
        _MOST_STEPS if request.steps is None else max(request.steps, 1),
    )
    scores = score_pairs(
        ground, allowed, min(max(problem.k, 1), _MOST_LEADERS), job.threads, min(passes, _MOST_STEPS)
    )
    seeds = focus.places(np.intersect1d(fixed.seeds, focus.nodes))
    nodes, odds = _candidates(problem, scores, allowed) if problem.k else _given(problem, focus)
    if problem.k:
        nodes = np.union1d(nodes, seeds).astype(np.int32)
    if not len(nodes):
        return [problem.frequent(problem.r)], True
    outline, complete = _outline(problem, ground, scores, nodes, odds, seeds, request.steps)
    plans = _shortlist(problem, outline, focus.nodes[nodes])
    return [plan.minus(fixed).tags for plan in plans], complete


def _decide(problem: Problem, trials: Trials, plans: list[Plan], kept: list[Plan], promise: float) -> Light:
    """Try the plans' sets of tags, as many as are affordable, and those `kept` from an earlier attempt."""
    plans = plans[: max(_FEWEST_SETS, _TRIAL_CELLS // trials.cells)] + kept
    tried = run_tasks(trials.best_with, [plan.tags for plan in plans], problem.job.threads)
    if unseen := tried[0][1] < _UNSEEN * promise and (floor := trials.floor(tried[0][0])) > tried[0][1]:
        tried[0] = tried[0][0], floor
    plan, value = max(tried, key=lambda entry: entry[1])
    if kept and not unseen and trials.worlds < _AMPLE_WORLDS:
        best = sorted(range(len(plans)), key=lambda at: -tried[at][1])[:_FINALISTS]
        if finer := trials.anew([*(plans[at] for at in best), *(tried[at][0] for at in best)]):
            finals = run_tasks(finer.best_with, [plans[at].tags for at in best], problem.job.threads)
            trials, (plan, value) = finer, max(finals, key=lambda entry: entry[1])
    least, most = _TRUSTED_IF_SMALL if is_small(problem.job.network) else _TRUSTED
    return Light(plan, [min(tried[0][1], value), value], least * promise <= value <= most * promise, trials)


def _given(problem: Problem, focus: Focus) -> tuple[Array, Array]:
    odds = max(_EVEN_ODDS, problem.r / max(1, problem.tags.sum()))
    return focus.places(problem.fixed.seeds), np.full(len(problem.tags), odds, np.float32)


def _candidates(problem: Problem, scores: Scores, allowed: Array) -> tuple[Array, Array]:
    """The nodes worth a closer look, and a guess at each tag's chance of being chosen."""
    leaders, k = scores.leaders, problem.k
    strengths = leaders.scores.sum(axis=1, dtype=np.float64)
    good = list(largest(strengths, problem.usable, 2 * problem.r + _GOOD_TAGS))
    stars = list(largest(leaders.scores[:, -1], problem.usable, 2 * problem.r + _GOOD_TAGS))
    nodes = [
        leaders.nodes[good][leaders.scores[good] > 0],
        leaders.nodes[stars, -1][leaders.scores[stars, -1] > 0],
    ]
    nodes += [np.array(largest(each, allowed, 3 * k + 16)) for each in (scores.potentials, scores.sums)]
    bar = max(strengths[good[: max(1, problem.r)][-1]], 1e-300)
    odds = np.clip(np.minimum(strengths, bar) / bar, _LEAST_ODDS**0.5, 1) ** 2
    return distinct(np.concatenate(nodes)).astype(np.int32), odds.astype(np.float32)


def _outline(
    problem: Problem,
    ground: Ground,
    scores: Scores,
    nodes: Array,
    odds: Array,
    seeds: Array,
    steps: int | None = None,
) -> tuple[Outline, bool]:
    """No path enters one of the `seeds`. Given seeds share one label.

    Also returns whether the paths died out. If not, the outline has only their first few arcs.
    """
    request, barred = problem.job.request, np.zeros(len(ground.worth), np.bool_)
    barred[seeds] = True
    origins = Origins(
        nodes,
        np.ones(len(nodes)),
        np.arange(len(nodes), dtype=np.int32) * bool(problem.k),
        scores.potentials[nodes],
    )
    samples = min(_MOST_SAMPLES, int(_SAMPLES * (Request.epsilon / request.epsilon) ** 2) + 16 * len(nodes))
    guide, key = (
        Guide(scores.potentials, odds, barred, samples),
        stream_key("terms", request.random_seed),
    )
    if steps is not None and steps < guide.deepest:
        guide = guide._replace(deepest=max(steps, 1), ends_there=True)
    terms, complete = sample_terms(ground, guide, origins, problem.r, key, problem.job.threads)
    if not complete:
        terms, _ = sample_terms(
            ground,
            guide._replace(deepest=min(SHALLOW, guide.deepest)),
            origins,
            problem.r,
            key,
            problem.job.threads,
        )
    if not problem.k:
        return Outline(terms, ground.worth[nodes].sum(keepdims=True), 1, problem.r), complete
    worth, signed = (
        ground.worth[nodes],
        np.isin(nodes, seeds) if problem.fixed.seeds else np.zeros(len(nodes), np.bool_),
    )
    if signed.any():  # so much that they are among the best under any tags
        worth = worth + signed * (worth.max() + np.bincount(terms.origins, terms.values, 1).max())
    return Outline(_of_good_tags(problem, terms), worth, problem.k + int(signed.sum()), problem.r), complete


def _of_good_tags(problem: Problem, terms: Terms) -> Terms:
    """The terms whose tags are all among those with the largest total, or with the largest term."""
    tags, count = terms.tags.reshape(-1), 2 * problem.r + _GOOD_TAGS
    values, peaks = np.repeat(terms.values, terms.tags.shape[1]), np.zeros(len(problem.tags) + 1)
    np.maximum.at(peaks, tags, values)
    totals = np.bincount(tags + 1, values, len(peaks))[1:]
    good = problem.mask([*largest(totals, problem.tags, count), *largest(peaks, problem.tags, count)])
    return terms.take(np.flatnonzero(np.append(good, True)[terms.tags].all(axis=1)))


def _shortlist(problem: Problem, outline: Outline, nodes: Array) -> list[Plan]:
    """The best sets of tags, each with more seeds than it needs. Together they have few more than r tags."""
    plans, seen, everyone = list[Plan](), set[int](), np.ones(len(nodes), np.bool_)
    for tags in outline.best(_MOST_SETS):
        if len(plans) < _FEWEST_SETS or len(seen.union(tags)) <= problem.r + _SPARE_TAGS:
            seen.update(tags)
            count = problem.k + problem.k // 2 + 4
            seeds = nodes[list(largest(outline.origin_values(tags), everyone, count))] if problem.k else nodes
            tags += tuple(np.flatnonzero(without(problem.tags, tags))[: problem.r - len(tags)].tolist())
            plans.append(Plan(tuple(seeds.tolist()), problem.fixed.tags + tags))
    return plans
