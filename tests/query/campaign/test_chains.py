"""`tags` and `campaign` for single targets, beside the likeliest path that r tags allow."""

import heapq
from collections import defaultdict

import numpy as np
import pytest
from tagged import stable, table_of

import reachdb

R, SEEDS = 4, range(100, 130)
# Nodes, pairs and the mean probability. The last network is too large to search whole.
SHAPES = {"dense": (5000, 60_000, 0.2), "light": (5000, 60_000, 0.03), "large": (60_000, 700_000, 0.05)}


def likeliest(into, target, forbidden=()):
    """Dijkstra's search over (node, tags), back from the target to any seed."""
    heap, settled = [(-1.0, target, ())], set()
    while heap:
        chance, node, tags = heapq.heappop(heap)
        if node in SEEDS:
            return -chance
        if (node, tags) not in settled:
            settled.add((node, tags))
            for source, tag, prob in into[node]:
                if len(more := {*tags, tag}) <= R and tag not in forbidden:
                    heapq.heappush(heap, (chance * prob, source, tuple(sorted(more))))
    return 0.0


@pytest.fixture(scope="module", params=SHAPES)
def network(request, tmp_path_factory):
    """A synthetic one, with its in-arcs."""
    (nodes, pairs, mean), rng = SHAPES[request.param], np.random.default_rng(0)
    tags = np.array([f"t{at}" for at in range(80)])[(80 * rng.random(pairs) ** 2).astype(int)]
    sources = (nodes * rng.random(pairs) ** 1.5).astype(int)
    edges = table_of(
        (sources, rng.integers(nodes, size=pairs), tags, rng.exponential(mean, pairs).clip(0, 1))
    )
    into = defaultdict(list)
    for source, target, tag, prob in zip(*edges.to_pydict().values(), strict=True):
        into[target].append((source, tag, prob))
    with reachdb.connect(tmp_path_factory.mktemp("chains") / "db") as database:
        database.ingest(edges=edges)
        yield database, into


@pytest.mark.parametrize(
    "asked",
    [
        {"query": "tags", "seeds": SEEDS},
        {"query": "tags", "seeds": SEEDS, "forbid_tags": ["t0", "t1"]},
        {"query": "campaign", "k": 2, "candidates": SEEDS},
    ],
)
def test_a_far_target_gets_at_least_its_likeliest_path(network, asked):
    database, into = network
    for target in range(4000, 4005):
        answer = database.run(asked | {"r": R, "targets": [target]})
        assert len(set(answer.tags)) == R
        assert answer.value >= 0.85 * likeliest(into, target, asked.get("forbid_tags", ()))


def test_a_required_tag_stays_and_the_answer_repeats(network):
    database, _ = network
    asked = {"query": "tags", "seeds": SEEDS, "r": R + 1, "require_tags": ["t70"], "targets": [4000, 4001]}
    answer = database.run(asked)
    assert "t70" in answer.tags
    assert stable(answer) == stable(database.run(asked | {"threads": 1, "no_index": True}))


DECOY = [(0, 11, "c", 0.04), (11, 5, "d", 0.04)]
CROWDS = {
    "weak paths": ([(0, np.arange(100, 350), "a", 0.01), (np.arange(100, 350), 5, "b", 0.01)], 0.0247),
    "a long path": ([([0, *range(20, 36)], [*range(20, 36), 5], "a", 0.8)], 0.8**17),
}


@pytest.mark.parametrize("crowd", CROWDS)
@pytest.mark.parametrize("asked", [{"query": "tags", "seeds": [0]}, {"query": "campaign", "k": 1}])
def test_one_likely_path_does_not_displace_a_better_plan(make, crowd, asked):
    groups, best = CROWDS[crowd]
    database = make(edges=table_of(*groups, *DECOY), prob="column")
    limit = {"candidates": [0]} if "k" in asked else {}
    assert database.run(asked | limit | {"r": 2, "targets": [5]}).value == pytest.approx(best, rel=0.05)


def test_a_heavy_target_out_of_reach_does_not_hide_the_others(make):
    groups = (0, np.arange(100, 600), "a", 0.05), (0, 11, "c", 0.9), (11, 5, "d", 0.9), (20, 21, "e", 0.5)
    nodes = [
        {"node": node, "worth": 1000 if node == 20 else 1} for node in [0, 5, 11, 20, 21, *range(100, 600)]
    ]
    answer = make(edges=table_of(*groups), nodes=nodes, prob="column").tags(r=2, seeds=[0], weight="worth")
    assert answer.value == pytest.approx(1 + 500 * 0.05 + 0.9, rel=0.03)


def test_a_path_of_required_tags_counts(make):
    groups = (0, 5, "a", 0.025), (10, 11, "b", 0.05), (11, 5, "c", 0.05), (20, 21, "d", 0.5)
    database = make(edges=table_of(*groups), prob="column")
    assert database.campaign(k=1, r=3, targets=[5], candidates=[0, 10], require_tags=["a"]).seeds == [0]


@pytest.mark.parametrize("asked", [{"r": 1, "require_tags": ["a"]}, {"r": 1}, {"r": 2}])
def test_the_better_of_two_faint_seeds_is_chosen_where_the_tags_are_no_choice(make, asked):
    groups = ([0, 10], 20, "a", [0.05, 0.1]), (range(20, 24), [21, 22, 23, 5], "a", 0.1), (50, 51, "b", 0.5)
    database = make(edges=table_of(*groups), prob="column")
    for seed in range(4):
        assert database.campaign(k=1, targets=[5], candidates=[0, 10], random_seed=seed, **asked).seeds == [
            10
        ]


def test_a_rare_success_gets_a_lower_end(make):
    database = make(edges=table_of(([1, 2], [2, 5], "a", 0.02), (0, [5, 6], "b", [1e-5, 0.5])), prob="column")
    answer = database.tags(r=2, seeds=[0, 1], targets=[5])
    assert 3e-4 < answer.low <= 1 - (1 - 0.02**2) * (1 - 1e-5) <= answer.high


@pytest.mark.parametrize("asked", [{"query": "tags", "seeds": [0]}, {"query": "campaign", "k": 1}])
def test_a_giant_cascade_beside_the_target_does_not_widen_its_interval(make, asked):
    giant = (*np.random.default_rng(0).integers(10, 20_000, size=(2, 120_000)), "a", 0.4)
    edges = table_of(giant, (0, range(10, 20), "a", 1), ([0, 30], 5, "b", [0.03, 1e-4]), (1, 2, "c", 0.5))
    asked = asked | {"r": 2, "require_tags": ["a", "b"], "targets": [5]}
    answer = make(edges=edges, prob="column").run(asked | ({"candidates": [0, 1]} if "k" in asked else {}))
    assert 0.96 * 0.03 < answer.low <= 0.0301 and 0.03 <= answer.high < 1.04 * 0.03
