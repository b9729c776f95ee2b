"""Items for every user, on many copies of one tiny network, so that the truth is known exactly."""

import itertools
import random
from collections import Counter, defaultdict
from functools import cache

import pytest
from exact import Exact, edge_rows, random_arcs

from reachdb.query.problems.revenue import solve

NODES, COPIES = range(5), 1500


def copied(make, arcs, items, **columns):
    edges = {(5 * copy + u, 5 * copy + v): p for (u, v), p in arcs.items() for copy in range(COPIES)}
    nodes = {"node": list(range(5 * COPIES))} | {name: values * COPIES for name, values in columns.items()}
    return make(edges=edge_rows(edges), nodes=nodes, prob="column", items=items)


@pytest.mark.parametrize("seed", range(4))
def test_items_that_spread_alike_are_near_the_optimum_with_true_bounds(make, monkeypatch, seed):
    monkeypatch.delattr(solve, "certify")  # the search over pairs
    rng = random.Random(seed)
    arcs, prices = random_arcs(rng, 5, 7), {item: rng.choice([1, 1, 1.5, 4]) for item in "xyz"}
    attention, worth = rng.sample([0, 1, 1, 2, rng.choice([1, 5])], 5), rng.sample([0, 1, 1, 2, 5], 5)
    items = {"item": list(prices), "cpe": list(prices.values())}
    answer = copied(make, arcs, items, attention=attention, worth=worth).revenue(weight="worth")
    exact = Exact(arcs, NODES)
    spread = cache(lambda seeds: exact.spread(seeds, dict(enumerate(worth))))

    def revenue(held):
        return sum(
            price * spread(tuple(node for node in NODES if item in held[node]))
            for item, price in prices.items()
        )

    choices = (itertools.combinations(prices, min(room, 3)) for room in attention)
    best, held = COPIES * max(map(revenue, itertools.product(*choices))), defaultdict(list)
    for row in answer.assignments:
        held[row["node"]].append(row["item"])
    assert all(len(set(own)) == len(own) <= attention[node % 5] for node, own in held.items())
    truth = sum(revenue([held[5 * copy + node] for node in NODES]) for copy in range(COPIES))
    assert answer.low <= truth <= answer.high
    assert 0.7 < answer.ratio <= truth / best and truth > 0.96 * best
    assert sum(answer.to_arrow()["gain"].to_pylist()) == pytest.approx(answer.value)


@pytest.mark.parametrize(("method", "count"), [("default", 5), ("default", 20), ("local-greedy", 5)])
def test_items_that_tie_on_the_samples_are_spread_evenly(make, method, count):
    ring = {(node, (node + 1) % 5): 1.0 for node in NODES}
    database = copied(make, ring, {"item": list(range(count))})
    answer = database.revenue(method=method, samples=300)
    shares = Counter(row["item"] for row in answer.assignments)
    assert len(shares) == count and max(shares.values()) < 1.4 * min(shares.values())
    truth = 5 * len({(row["node"] // 5, row["item"]) for row in answer.assignments})
    assert answer.low <= truth <= answer.high and truth > 0.65 * 25 * COPIES
