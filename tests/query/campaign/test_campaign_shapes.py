"""`tags` and `campaign` on networks of many shapes, judged by a plain simulation or by construction."""

import hard
import numpy as np
import pyarrow as pa
import pytest
from tagged import Simulation, table_of

METHODS = {
    "tags": ("batch-paths", "individual-paths", "greedy", "frequency"),
    "campaign": ("alternate", "greedy", "frequency"),
}
SHAPES = ("even", "hubs", "towns", "tree", "grid", "layers")


def shaped(shape, rng, nodes):
    """Synthetic. Cascades range from a few nodes to most of the network."""
    count, names = nodes * int(rng.integers(2, 7)), np.array([f"t{at}" for at in range(rng.integers(6, 30))])
    target, uniform = rng.integers(nodes, size=count), rng.random(count)
    source = {
        "even": nodes * uniform,
        "hubs": nodes * uniform**4,
        "towns": np.where(rng.random(count) < 0.95, target // 40 * 40 + 40 * uniform**2, nodes * uniform),
        "tree": target * (0.2 + 0.01 * uniform),
        "grid": (target + rng.choice([-20, -1, 1, 20], count)) % nodes,
        "layers": np.maximum(target // 50 - 1, 0) * 50 + 50 * uniform,
    }[shape].astype(int)
    popular = (len(names) * rng.random(count) ** rng.uniform(1, 3)).astype(int)
    tag = np.where(
        rng.random(count) < rng.random(), rng.integers(len(names), size=nodes + 50)[source], popular
    )
    prob = np.minimum(rng.exponential(rng.choice([0.1, 0.3, 0.8]), count), 0.95)
    return table_of((source, target, names[tag], prob))


def shares_of_the_methods(make, shape, seed, nodes):
    """For each query, the default's value over that of its best method."""
    rng = np.random.default_rng([seed, SHAPES.index(shape)])
    edges = shaped(shape, rng, nodes)
    sources, heads = (np.unique(edges[end].to_numpy()) for end in ("source", "target"))
    targets = heads[: len(heads) // 2].tolist() if seed % 2 else None
    database, simulation = make(edges=edges, prob="column"), Simulation(edges, targets)
    own = {
        "tags": {"seeds": rng.choice(sources, 4, False).tolist()},
        "campaign": {"k": int(rng.integers(1, 7))},
    }
    for query, methods in METHODS.items():
        request = {"query": query, "r": int(rng.integers(1, 5)), "targets": targets, **own[query]}
        answers = [database.run({**request, "method": method}) for method in ("default", *methods)]
        default, *others = (simulation.value(answer.seeds, answer.tags) for answer in answers)
        yield (default + 0.01) / (max(others) + 0.01)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("shape", SHAPES)
def test_the_default_does_not_lose_to_its_own_methods(make, shape, seed):
    assert min(shares_of_the_methods(make, shape, seed, 200 + 400 * seed)) >= 0.98


@pytest.mark.parametrize("seed", range(3, 5))
@pytest.mark.parametrize("build", [hard.niche_tag, hard.weak_gate])
def test_a_niche_and_a_gate_are_found_at_other_sizes(make, build, seed):
    case = build(np.random.default_rng(seed))
    answer = make(edges=pa.concat_tables(case.edges), prob="column").run(case.request)
    assert case.worth(answer.to_dict()) == case.best
    assert answer.high - answer.low <= 0.06 * answer.value


def crowd(kind, root, first, size, tag):
    """`size` nodes that `root` reaches for certain."""
    at = np.arange(size)
    inner = {
        "star": [(first, first + at, tag, 1)],
        "tree": [(first + (at[1:] - 1) // 2, first + at[1:], tag, 1)],
        "chain": [(first + at[:-1], first + at[1:], tag, 1)],
        "core": [(first + at, first + (at + stride) % size, tag, 1) for stride in (1, 7, 31)],
    }
    return [(root, first, tag, 1), *inner[kind]]


@pytest.mark.parametrize("kind", ["star", "tree", "chain", "core"])
def test_a_crowd_of_any_shape_is_found_behind_two_gates(make, kind):
    decoys = [(0, 5000 + 200 * at + np.arange(200), f"d{at}", 0.05) for at in range(40)]
    edges = table_of((0, 1, "outer", 0.1), (1, 2, "inner", 1), *crowd(kind, 2, 10, 2000, "crowd"), *decoys)
    answer = make(edges=edges, prob="column").tags(seeds=[0], r=3, epsilon=0.1)
    assert sorted(answer.tags) == ["crowd", "inner", "outer"]
    assert answer.low <= 1 + 0.1 * 2002 <= answer.high


@pytest.mark.parametrize("kind", ["star", "tree", "chain", "core"])
def test_a_rare_tags_influencer_is_found_through_relays_of_another_tag(make, kind):
    at, rng = np.arange(300), np.random.default_rng(0)
    niche = [group for relay in range(5) for group in crowd(kind, 2 + relay, 10 + 80 * relay, 80, "niche")]
    scattered = [
        (1000 + rng.permutation(9000)[at], 10000 + rng.permutation(9000)[at], f"d{n}", 0.9) for n in range(70)
    ]
    hubs = [(20000 + 21 * n, 20001 + 21 * n + np.arange(20), f"d{n}", 0.9) for n in range(70)]
    clique = (30000 + np.arange(40)[:, None], 30000 + np.arange(40), "d0", 0.5)
    for extra in ([], [clique]):
        edges = table_of((1, 2 + np.arange(5), "relay", 1), *niche, *scattered, *hubs, *extra)
        answer = make(edges=edges, prob="column").campaign(k=1, r=2)
        assert (answer.seeds, sorted(answer.tags)) == ([1], ["niche", "relay"])


@pytest.mark.parametrize(("seed", "strength"), [(0, 0.05), (1, 0.35), (2, 0.35), (3, 0.6)])
def test_a_campaigns_seeds_are_in_greedy_order(make, seed, strength):
    rng = np.random.default_rng(seed)
    source, target = (900 * rng.random(6000) ** 3).astype(int), rng.integers(900, size=6000)
    edges = table_of((source, target, rng.choice(list("abcdef"), 6000), strength * rng.random(6000)))
    answer, simulation = make(edges=edges, prob="column").campaign(k=6, r=3), Simulation(edges)
    gains, before = answer.to_arrow()["gain"].to_pylist(), 0
    for at in range(len(answer.seeds)):
        values = [simulation.value([*answer.seeds[:at], later], answer.tags) for later in answer.seeds[at:]]
        assert values[0] >= 0.98 * max(values)
        assert gains[at] == pytest.approx(values[0] - before, abs=0.04 * answer.value)
        before = values[0]


@pytest.mark.parametrize("chance", [0.02, 0.5])
def test_a_slight_campaign_in_a_large_audience_gets_a_true_interval(make, chance):
    """RR sets seldom meet the seed, so certain bounds narrow the interval. Two paths lead to each leaf."""
    leaves = 3 + np.arange(20)
    edges = table_of((0, [1, 2], "a", 1), (1, leaves, "a", 0.5), (2, leaves, "a", chance))
    database = make(edges=edges, nodes=pa.table({"node": np.arange(100_000)}), prob="column")
    answer, truth = database.campaign(k=1, r=1), 3 + 20 * (1 - 0.5 * (1 - chance))
    assert answer.low <= truth <= answer.high
    assert answer.high - answer.low <= 20 * chance + 1e-3
    assert answer.to_arrow()["gain"][0].as_py() == pytest.approx(answer.value)
