"""`spread` for seeds that few RR sets meet."""

import random
from itertools import pairwise

import pytest
from exact import Exact, edge_rows, random_arcs
from social import TOWN, followers, simulate, towns
from test_seeds import stable

from reachdb.index.rr import identity
from reachdb.query.engine import first_step, nearby, reach, samples


def test_a_small_spread_in_a_large_network_is_estimated_closely(make):
    chain = [{"source": 2 * pair, "target": 2 * pair + 1, "prob": 0.5} for pair in range(100_000)]
    answer = make(edges=chain).spread(seeds=[0], epsilon=0.05)
    assert answer.value == pytest.approx(1.5, rel=0.01)
    assert answer.low <= 1.5 <= answer.high


def few_ways(make, flood):
    """Every RR set holds a long chain. The seed has two ways to five targets, and a rare one to all."""
    arcs = [(node, node + 1, 1.0) for node in range(1000, 1200)] + [(500, 501, 0.6), (500, 502, 0.6)]
    arcs += [(source, target, 1.0) for source in (1200, 503) for target in range(400)] + [(500, 503, flood)]
    arcs += [(source, target, 0.5) for source in (501, 502) for target in range(5)]
    return make(
        edges=[{"source": source, "target": target, "prob": prob} for source, target, prob in arcs],
        nodes=[{"node": node, "spend": 1 + node % 3} for node in range(1201)],
    )


@pytest.mark.parametrize("weight", [None, "spend"])
@pytest.mark.parametrize("flood", [1e-3, 1e-5])
def test_seeds_that_reach_few_of_a_small_audience_are_simulated(make, weight, flood):
    database = few_ways(make, flood)
    worth = [1 + node % 3 if weight else 1 for node in range(400)]
    truth = sum(worth) - (1 - flood) * (sum(worth) - (1 - 0.7**2) * sum(worth[:5]))
    for random_seed in range(3):
        request = {"seeds": [500], "targets": range(400), "weight": weight, "random_seed": random_seed}
        answer = database.spread(**request, epsilon=0.1, threads=1)
        assert answer.low <= truth <= answer.high <= answer.low + 0.2 * answer.value
        assert answer.samples < 100_000  # fewer than RR sets would take
        assert stable(answer) == stable(database.spread(**request, epsilon=0.1, threads=2, no_index=True))


def test_an_interval_wider_than_was_asked_gets_less_work(make, monkeypatch):
    monkeypatch.setattr(samples, "_AMPLE_WORK", 1 << 18)
    database, truth, widths = few_ways(make, 1e-2), 400 - 0.99 * (400 - (1 - 0.7**2) * 5), []
    for work in (1 << 25, 1 << 10):
        monkeypatch.setattr(reach, "_SOME_WORK", work)
        answer = database.spread(seeds=[500], targets=range(400))
        assert answer.low <= truth <= answer.high
        widths.append((answer.high - answer.low) / 2 / answer.value)
    assert 0.03 < widths[0] <= 0.06 < widths[1] / 2


def test_walks_that_multiply_without_end_prove_no_upper_bound(make):
    """The ring is outside the audience, and two weak paths lead from it to the one target."""
    arcs = [(node, (node + stride) % 2000, 1.0) for node in range(2000) for stride in (1, 2, 3)]
    arcs += [(3000, 0, 1.0), (1500, 4000, 0.5), (1600, 4000, 0.5)]
    database = make(
        edges=[{"source": source, "target": target, "prob": prob} for source, target, prob in arcs]
    )
    answer = database.spread(seeds=[3000], targets=[4000])
    assert answer.low <= 0.75 <= answer.high


@pytest.fixture
def stepping(monkeypatch):
    """Leaves the first step as the only way on, and lists the intervals that it gives."""
    estimates, measure = [], first_step.FirstStep.measure

    def listed(*arguments):
        estimates.append((measured := measure(*arguments)).estimate)
        return measured

    monkeypatch.setattr(first_step.FirstStep, "measure", listed)
    monkeypatch.setattr(reach, "_certain", lambda *_: None)
    monkeypatch.setattr(reach.Runs, "narrow", lambda *_: False)
    return estimates


@pytest.mark.parametrize("seed", range(12))
def test_the_first_step_gives_the_exact_reach_where_followers_lie_behind_seeds(
    make, stepping, monkeypatch, seed
):
    """With arcs this likely, a set that passed through a seed would count for far too much."""
    rng = random.Random(seed)
    arcs, seeds = random_arcs(rng, 6, 12), rng.sample(range(6), rng.randint(1, 3))
    scale, weights = rng.choice([1, 1, 0.7]), {node: rng.choice([1, 5]) for node in range(6)}
    weighted, targets = seed % 2, rng.sample(range(6), 4)
    database = make(edges=edge_rows(arcs), nodes=[{"node": node, "w": w} for node, w in weights.items()])
    exact = Exact({arc: prob * scale for arc, prob in arcs.items()}, range(6))
    worth = {node: weights[node] if weighted else 1 for node in targets}
    truths = [exact.spread(seeds[:count], worth) for count in range(len(seeds) + 1)]
    monkeypatch.setattr(reach, "_shortfall", lambda *_: 1e9)
    request = {"seeds": seeds, "targets": targets, "weight": "w" if weighted else None, "scale": scale}
    answer = database.spread(**request, epsilon=0.1)
    assert stepping
    assert all(low - 1e-9 <= truths[-1] <= high + 1e-9 for _, low, high in stepping)
    assert answer.high - answer.low <= 0.02 * sum(worth.values())
    gains = [after - before for before, after in pairwise(truths)]
    assert answer.to_arrow()["gain"].to_pylist() == pytest.approx(gains, abs=0.01 * sum(worth.values()))


@pytest.mark.parametrize("where", [None, "node % 8 = 0"])
def test_ordinary_seeds_need_far_fewer_samples_for_the_same_answer_on_any_path(
    make, stepping, monkeypatch, where
):
    edges, seeds = followers(8000, 60_000), range(4000, 8000, 200)
    database = make(edges=edges, nodes=[{"node": node} for node in range(8000)], prob="const:0.1")
    request = {"seeds": seeds, "where": where, "epsilon": 0.05}
    drawn = database.spread(**request, no_index=True, threads=1)
    database.index()
    answer = database.spread(**request, threads=2)
    assert stepping
    assert answer.io["partitions_read"] > 1
    assert (stable(answer), answer.to_arrow()) == (stable(drawn), drawn.to_arrow())
    truth = simulate(edges, 0.1, seeds, 20_000, set(range(0, 8000, 8)) if where else None)
    assert answer.low <= truth <= answer.high <= answer.low + 0.1 * answer.value
    monkeypatch.setattr(first_step, "_MOST_ARCS", 0)
    plain = database.spread(**request)
    assert (
        3 * answer.samples * (answer.high - answer.low) ** 2 < plain.samples * (plain.high - plain.low) ** 2
    )


@pytest.mark.parametrize("seed", range(12))
def test_confined_sets_give_the_exact_reach_however_much_comes_from_outside(
    make, stepping, monkeypatch, seed
):
    """Only the targets, the seed and its followers are near, so many paths leave them and come back."""
    rng = random.Random(seed)
    arcs, targets, scale = random_arcs(rng, 7, 13), rng.sample(range(1, 7), 2), rng.choice([1, 0.7])
    arcs.setdefault((0, 1), 0.5)
    database = make(edges=edge_rows(arcs), nodes=[{"node": node} for node in range(7)])
    exact = Exact({arc: prob * scale for arc, prob in arcs.items()}, range(7))
    truth = exact.spread([0], dict.fromkeys(targets, 1))
    for name, value in {"_NEIGHBOURS": 1, "LARGE": 0, "_SMALLER": 0}.items():
        monkeypatch.setattr(nearby, name, value)
    monkeypatch.setattr(reach, "_shortfall", lambda *_: 1e9)
    answer = database.spread(seeds=[0], targets=targets, scale=scale, epsilon=0.1)
    assert answer.samples % 3 == 0  # a power of two, and twice as many confined ones
    assert all(low - 1e-9 <= truth <= high + 1e-9 for _, low, high in stepping)
    assert answer.high - answer.low <= 0.03


def test_a_town_needs_less_work_for_the_same_true_answer_on_any_path(make, monkeypatch):
    edges, town = towns(), range(3 * TOWN, 4 * TOWN)
    database, visits, sample = make(edges=edges, prob="const:0.18"), [], identity.sample_sets

    def counted(*arguments, **options):
        visits.append((drawn := sample(*arguments, **options))[1])
        return drawn

    monkeypatch.setattr(identity, "sample_sets", counted)
    monkeypatch.setattr(reach.Runs, "narrow", lambda *_: False)
    request = {"seeds": town[101::100], "targets": town[::2], "epsilon": 0.04}
    drawn, work = database.spread(**request, no_index=True, threads=1), sum(visits)
    assert drawn.low <= simulate(edges, 0.18, request["seeds"], 40_000, set(town[::2])) <= drawn.high
    assert drawn.high - drawn.low <= 0.08 * drawn.value
    database.index()
    answer = database.spread(**request, threads=2)
    assert (stable(answer), answer.to_arrow()) == (stable(drawn), drawn.to_arrow())
    monkeypatch.setattr(nearby, "_SMALLER", 1e9)
    visits.clear()
    database.spread(**request, no_index=True)
    assert sum(visits) > work


def test_the_first_step_keeps_narrowing_for_a_small_epsilon(make, stepping):
    arcs = {(0, 1): 0.5, (0, 2): 0.5, (1, 3): 0.9, (2, 3): 0.9} | {(3, leaf): 0.2 for leaf in range(4, 204)}
    answer = make(edges=edge_rows(arcs)).spread(seeds=[0], epsilon=0.004, no_index=True)
    assert stepping
    assert answer.low <= 2 + (1 - 0.55**2) * 41 <= answer.high <= answer.low + 0.008 * answer.value


def test_a_tiny_chance_beside_sure_ones_is_not_rounded_away(make, stepping):
    arcs = {(0, follower): 1.0 for follower in range(3, 1000)} | {(0, 1): 1e-12, (1, 2): 1.0}
    answer = make(edges=edge_rows(arcs)).spread(seeds=[0], targets=[1, 2], epsilon=0.1)
    assert stepping
    assert answer.low <= 2e-12 <= answer.high
    assert answer.value == pytest.approx(2e-12, rel=1e-3, abs=0)


def test_no_step_is_counted_under_a_limit_of_none(make, stepping):
    answer = make(edges=edge_rows({(0, 1): 0.5})).spread(seeds=[0], targets=[1], steps=0, epsilon=0.1)
    assert (answer.value, answer.low, stepping) == (0, 0, [])
