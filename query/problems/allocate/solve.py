"""`allocate`: give each ad the users that spend its budget, no more and no less (Aslay and others, 2015)."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from reachdb.base.arrays import Array
from reachdb.index.rr.identity import CALIBRATE, ESTIMATE
from reachdb.index.sampling.cascades import Cascades
from reachdb.query.engine.job import Job
from reachdb.query.engine.push import reach_bounds
from reachdb.query.engine.replay import Replay, Tally
from reachdb.query.engine.result import Estimate, Result
from reachdb.query.problems.allocate.ads import SEARCH, Ads, budgeted_items, goals_of
from reachdb.query.problems.allocate.irie import greedy_irie
from reachdb.query.problems.allocate.ledger import ledgers
from reachdb.query.problems.allocate.plan import Allocation, plan
from reachdb.query.problems.allocate.published import myopic, myopic_plus, tirm
from reachdb.query.problems.allocate.rehearsal import is_finer, played
from reachdb.query.solver.attention import item_waves
from reachdb.query.solver.choices import assignments_table, item_ids
from reachdb.store.arrayfile import arrow_view
from reachdb.store.items import Item

_VAGUE = 6  # times epsilon: the width of an interval past which certain bounds may do better
_PUBLISHED = {"tirm": tirm, "greedy-irie": greedy_irie, "myopic": myopic, "myopic+": myopic_plus}


def solve(job: Job) -> Result:
    published = _PUBLISHED.get(job.request.method)
    ads = Ads(job, (ESTIMATE,) if published else (SEARCH, CALIBRATE, ESTIMATE))
    chosen = (published or plan)(ads)
    revenues, gains = _measure(ads, chosen)
    result = _regret(job, ads.items, revenues, np.bincount(chosen.ads, minlength=len(ads.items)).tolist())
    owners = item_ids(job, ads.items).take(arrow_view(chosen.ads))
    result.table = assignments_table(job, chosen.nodes, "item", owners, gains)
    result.fields = {"assignments": result.table.select(["node", "item"]), **result.fields}
    result.samples = max(stream.count(ESTIMATE) for stream in ads.streams)
    result.scale = sum(each.value for each in revenues)
    result.notes += _notes(ads, chosen, revenues)
    return result


def replay(job: Job, answer: Mapping[str, Any]) -> Replay:
    items = budgeted_items(job)
    waves = item_waves(job, answer, items)

    def score(cascades: list[Cascades]) -> list[Array]:
        return [item.cpe * wave.totals(job.roots) for item, wave in zip(items, cascades, strict=True)]

    def summarize(tallies: list[Tally]) -> Result:
        result = _regret(job, items, [each.estimate for each in tallies], [len(wave.seeds) for wave in waves])
        result.fields["standard_error"] = math.hypot(*(each.standard_error for each in tallies))
        return result

    most = [
        item.cpe * float(job.worth.sum()) * bool(len(w.seeds)) for item, w in zip(items, waves, strict=True)
    ]
    return Replay(waves, score, [(0, each) for each in most], summarize)


def _measure(ads: Ads, chosen: Allocation) -> tuple[list[Estimate], Array]:
    """Each ad's revenue and each seed's part in it, on samples that took no part in the choice."""
    places = [np.flatnonzero(chosen.ads == ad) for ad in range(len(ads.items))]
    revenues, gains = {}, np.empty(len(chosen.nodes))
    for ledger in ledgers(ads, ESTIMATE, [chosen.nodes[own] for own in places]):
        seeds = chosen.nodes[places[ledger.ad]]
        offer = ledger.offer(seeds)
        ledger.take(offer, np.arange(len(offer.rows)))
        revenue = ledger.revenue(offer, ads.job.request.delta / len(places))
        revenue = revenues[ledger.ad] = _sharpened(ads, ledger.ad, seeds, revenue)
        shares = np.maximum(offer.gains, 0)
        gains[places[ledger.ad]] = shares * revenue.value / max(shares.sum(), 1e-300)
    return [revenues[ad] for ad in range(len(places))], gains


def _sharpened(ads: Ads, ad: int, seeds: Array, revenue: Estimate) -> Estimate:
    """Where few samples meet the seeds, certain bounds may be narrower, and playing gives a better value."""
    layer, vague = ads.layers[ad], _VAGUE * ads.job.request.epsilon
    if not len(seeds) or ads.job.request.samples or revenue.high - revenue.low <= vague * revenue.value:
        return revenue
    bounds = reach_bounds(ads.job, layer.index.influence, seeds, layer.accept)
    value, low, high = revenue.within(layer.price * bounds.low, layer.price * bounds.high)
    if is_finer(ads, ad):
        value = min(max(played(ads, ad, seeds, ESTIMATE)[0], low), high)
    return Estimate(value, low, high)


def _regret(job: Job, items: list[Item], revenues: Sequence[Estimate], seeds: Sequence[int]) -> Result:
    """The least and the most regret that the revenues' intervals allow hold the true one if they all do."""
    rows, regrets = [], []
    for item, goal, (value, low, high), count in zip(
        items, goals_of(job, items), revenues, seeds, strict=True
    ):
        misses = abs(goal - value), max(low - goal, goal - high, 0), max(goal - low, high - goal)
        regrets.append([float(miss + job.request.penalty * count) for miss in misses])
        revenue = {"revenue": float(value), "low": float(low), "high": float(high)}
        rows.append(
            {"item": item.id, "budget": item.budget, **revenue, "regret": regrets[-1][0], "seeds": count}
        )
    return Result(Estimate(*map(sum, zip(*regrets, strict=True))), 0, fields={"ads": rows})


def _notes(ads: Ads, chosen: Allocation, revenues: list[Estimate]) -> Iterator[str]:
    if chosen.exhausted is None or chosen.smallest is None:
        return
    worthwhile = "more than the penalty" if ads.job.request.penalty else "anything"
    for ad, (item, goal) in enumerate(zip(ads.items, ads.goals, strict=True)):
        if 0 < goal < chosen.smallest[ad] and not revenues[ad].low <= goal <= revenues[ad].high:
            yield (
                f"Even one seed overshoots the budget of ad {item.id!r}: "
                f"the smallest earns about {chosen.smallest[ad]:.3g}."
            )
        elif chosen.exhausted[ad] and revenues[ad].high < goal:
            yield (
                f"The budget of ad {item.id!r} cannot be reached: "
                f"no user with attention left was seen to add {worthwhile} to its revenue."
            )
