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
