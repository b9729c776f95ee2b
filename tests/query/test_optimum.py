"""On random tiny networks, each query against the exact optimum."""

import itertools
import math
import random
from collections import Counter

import pytest
from exact import Exact, edge_rows, random_arcs, subsets

NODES = range(6)
TRIALS = 12


def network(make, rng, arcs, **tables):
    nodes = [
        {
            "node": node,
            "city": node // 2,
            "state": node // 4,
            "cost": rng.randint(1, 5),
            "worth": rng.randint(1, 4),
        }
        for node in NODES
    ]
    return make(**{"edges": edge_rows(arcs), "nodes": nodes, "prob": "column", **tables}), nodes


def seeds_case(make, rng):
    model = rng.choice(["ic", "lt"])
    arcs = random_arcs(rng, lt=model == "lt")
    (database, nodes), exact = network(make, rng, arcs), Exact(arcs, NODES, model)
    targets, excluded, k = rng.sample(NODES, 4), rng.choice(NODES), rng.randint(1, 3)
    weights = {node: nodes[node]["worth"] for node in targets}
    answer = database.seeds(k=k, model=model, targets=targets, weight="worth", exclude=[excluded])
    return (
        answer,
        answer.seeds,
        subsets(set(NODES) - {excluded}, k),
        lambda seeds: exact.spread(seeds, weights),
    )


def quota_case(make, rng):
    arcs = random_arcs(rng, arcs=7)
    answer = network(make, rng, arcs)[0].seeds(k=3, quota={"state": 2, "city": 1})
    allowed = [
        seeds
        for seeds in subsets(NODES, 3)
        if len({seed // 2 for seed in seeds}) == len(seeds) and sum(seed < 4 for seed in seeds) <= 2
    ]
    return answer, answer.seeds, allowed, Exact(arcs, NODES).spread


def budget_case(make, rng):
    arcs, budget = random_arcs(rng, arcs=7), rng.randint(3, 8)
    database, nodes = network(make, rng, arcs)
    answer = database.seeds(budget=budget)
    allowed = [seeds for seeds in subsets(NODES, 6) if sum(nodes[seed]["cost"] for seed in seeds) <= budget]
    return answer, answer.seeds, allowed, Exact(arcs, NODES).spread


def matroid_case(make, rng):
    class NoTwoOfAParity:
        def independent(self, chosen):
            return len({node % 2 for node in chosen}) == len(chosen)

    arcs, matroid = random_arcs(rng, arcs=7), NoTwoOfAParity()
    answer = network(make, rng, arcs)[0].seeds(matroid=matroid)
    return answer, answer.seeds, filter(matroid.independent, subsets(NODES, 2)), Exact(arcs, NODES).spread


def revenue_case(make, rng):
    arcs, prices = {item: random_arcs(rng, arcs=6) for item in "xy"}, {"x": 1.0, "y": rng.uniform(0.5, 2)}
    clicks = {item: {node: rng.choice([1.0, 0.7, 0.2]) for node in NODES} for item in "xy"}
    database, _ = network(
        make,
        rng,
        {},
        edges=[{**row, "tag": item} for item in "xy" for row in edge_rows(arcs[item])],
        items=[{"item": item, "cpe": price} for item, price in prices.items()],
        item_tags=[{"item": item, "tag": item, "weight": 1} for item in "xy"],
        clicks=[{"node": node, "item": item, "prob": clicks[item][node]} for item in "xy" for node in NODES],
    )
    exact, k, quota = (
        {item: Exact(arcs[item], NODES) for item in "xy"},
        *rng.choice([(None, 6), (3, 6), (4, 1)]),
    )
    answer = database.revenue(k=k, quota={"city": quota} if quota < 6 else None)
    options = itertools.product(*([[], [(node, "x")], [(node, "y")]] for node in NODES))
    allowed = [
        pairs
        for pairs in ([*itertools.chain(*option)] for option in options)
        if len(pairs) <= (k or 6)
        and max(Counter(node // 2 for node, _ in pairs).values(), default=0) <= quota
    ]

    def value(pairs):
        seeds = {item: [node for node, own in pairs if own == item] for item in "xy"}
        return sum(prices[item] * exact[item].spread(seeds[item], accept=clicks[item]) for item in "xy")

    return answer, [(row["node"], row["item"]) for row in answer.assignments], allowed, value


def rounds_case(make, rng):
    arcs, (k, rounds) = random_arcs(rng, arcs=7), rng.choice([(1, 3), (2, 2)])
    answer, exact = network(make, rng, arcs)[0].rounds(k=k, rounds=rounds), Exact(arcs, NODES)
    plans = itertools.product(itertools.combinations(NODES, k), repeat=rounds)
    allowed = [[(node, turn + 1) for turn, seeds in enumerate(plan) for node in seeds] for plan in plans]

    def value(pairs):
        plan = [[node for node, own in pairs if own == turn + 1] for turn in range(rounds)]
        return sum(1 - math.prod(1 - exact.chance(node, seeds) for seeds in plan) for node in NODES)

    return answer, [(row["node"], row["round"]) for row in answer.assignments], allowed, value


def block_case(make, rng):
    arcs = random_arcs(rng, arcs=11, lt=True)
    source, most_edges = Counter(source for source, _ in arcs).most_common(1)[0][0], rng.randint(0, 2)
    answer = network(make, rng, arcs)[0].block(sources=[source], max_nodes=1, max_edges=most_edges)
    allowed = [
        [*nodes, *edges] for nodes in subsets(set(NODES) - {source}, 1) for edges in subsets(arcs, most_edges)
    ]

    def reach(node, cut, path=()):  # under LT, the sum over simple paths of their weights' product
        onward = [(pair[1], prob) for pair, prob in arcs.items() if pair[0] == node and pair not in cut]
        return 1 + sum(
            prob * reach(end, cut, (*path, node)) for end, prob in onward if end not in (*path, *cut)
        )

    chosen = [*answer.blocked_nodes, *map(tuple, answer.blocked_edges)]
    return answer, chosen, allowed, lambda cut: reach(source, ()) - reach(source, cut)


@pytest.mark.parametrize(
    "draw", [seeds_case, quota_case, budget_case, matroid_case, revenue_case, rounds_case, block_case]
)
def test_answers_are_feasible_nearly_optimal_and_honest(make, draw):
    shares, made = [], []

    def remember(**tables):
        made.append(make(**tables))
        return made[-1]

    for seed in range(TRIALS):
        answer, chosen, allowed, value = draw(remember, random.Random(seed))
        allowed = list(allowed)
        assert len(set(chosen)) == len(chosen)
        assert set(chosen) in map(set, allowed)
        truth, optimum = value(chosen), max(map(value, allowed))
        shares.append(truth / optimum)
        assert answer.low - 1e-6 <= truth <= answer.high + 1e-6
        assert 0.35 < answer.ratio <= shares[-1] + 1e-9
        assert sum(answer.to_arrow()["gain"].to_pylist()) == pytest.approx(answer.value, rel=1e-4)
        simulated = made[-1].evaluate(answer=answer.to_dict(), runs=5000)
        assert abs(simulated.value - truth) <= 5 * simulated.standard_error + 2e-3
    assert min(shares) >= 0.95
    assert sum(shares) / TRIALS >= 0.99


def test_intervals_and_ratios_hold_as_often_as_they_claim(make):
    """With few samples and a large delta, so that they have the chance to fail."""
    delta, failures, values = 0.2, Counter(), set()
    for graph in range(4):
        rng = random.Random(graph)
        arcs = random_arcs(rng, arcs=8)
        database, exact = network(make, rng, arcs)[0], Exact(arcs, NODES)
        optimum = max(map(exact.spread, subsets(NODES, 2)))
        for seed in range(50):
            loose = {"delta": delta, "random_seed": 50 * graph + seed}
            chosen = database.seeds(k=2, epsilon=0.4, no_index=True, **loose)
            spread = database.spread(seeds=[0], epsilon=0.4, no_index=True, **loose)
            simulated = database.evaluate(answer=spread, runs=100, **loose)
            truth, single = exact.spread(chosen.seeds), exact.spread([0])
            failures["seeds"] += (
                not chosen.low <= truth <= chosen.high + 1e-9 or chosen.ratio > truth / optimum
            )
            failures["spread"] += not spread.low <= single <= spread.high + 1e-9
            failures["evaluate"] += not simulated.low <= single <= simulated.high + 1e-9
            values.add(chosen.value)
    assert len(values) > 40
    assert max(failures.values()) <= delta * 200
