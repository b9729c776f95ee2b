"""No default loses to one of its own methods, by forward simulation on synthetic networks of varied shapes.

`test_campaign_shapes.py` does the same for `tags` and `campaign`.
"""

import math

import numpy as np
import pyarrow as pa
import pytest

import reachdb
from reachdb.query.catalog import QUERIES

SIZE = 400
EPSILON = 0.05
BUDGETS = [25, 40, 8]


def hubs(rng):
    return (
        (SIZE * rng.random(1600) ** 3).astype(int),
        rng.integers(SIZE, size=1600),
        rng.uniform(0, 0.25, 1600),
    )


def stars(rng):
    return (20 * rng.random(SIZE) ** 2).astype(int), np.arange(SIZE), rng.choice([0.1, 0.5, 0.9], SIZE)


def trees(rng):
    children = np.arange(SIZE)
    return np.maximum(children - rng.geometric(0.3, SIZE), children // 50 * 50), children, np.full(SIZE, 0.8)


def core_and_rim(rng):
    sources, targets = (np.r_[rng.integers(60, size=400), rng.integers(60, SIZE, 500)] for _ in "st")
    return sources, targets, np.where(sources < 60, 0.5, 0.3)


@pytest.fixture(scope="module", params=[hubs, stars, trees, core_and_rim])
def network(request, tmp_path_factory):
    """A database for each model. Under LT, the weights into a node are scaled to fit."""
    rng = np.random.default_rng(len(request.param.__name__))
    sources, targets, probs = request.param(rng)
    kept = np.unique(sources * SIZE + targets, return_index=True)[1]
    kept = kept[sources[kept] != targets[kept]]
    sources, targets, probs = sources[kept], targets[kept], probs[kept]
    everyone, items = np.arange(SIZE), ["left", "middle", "right"]
    tables = {
        "nodes": {
            "node": everyone,
            "town": everyone % 4,
            "cost": rng.uniform(1, 6, SIZE),
            "leaning": rng.uniform(-1, 1, SIZE),
        },
        "items": {"item": items, "leaning": [-0.5, 0, 0.6], "cpe": [1, 2, 0.5], "budget": BUDGETS},
        "opinions": {"node": everyone, "item": ["x"] * SIZE, "opinion": rng.choice([1, 1, 0, -1], SIZE)},
    }
    databases = {}
    for model, own in (("ic", probs), ("lt", probs / np.maximum(np.bincount(targets, probs)[targets], 1.01))):
        databases[model] = reachdb.connect(tmp_path_factory.mktemp("shapes") / model)
        edges = pa.table({"source": sources, "target": targets, "prob": own})
        databases[model].ingest(edges=edges, prob="column", **{n: pa.table(t) for n, t in tables.items()})
    return databases, np.argsort(-np.bincount(sources))[:2].tolist()


REQUESTS = [
    {"query": "seeds", "k": 6, "where": "town < 3"},
    {"query": "seeds", "k": 6, "quota": {"town": 2}},
    {"query": "seeds", "budget": 14},
    {"query": "rounds", "k": 2, "rounds": 3},
    {"query": "revenue", "k": 8},
    {"query": "block", "max_nodes": 3, "max_edges": 3},
    {"query": "diversify", "k": 8},
    {"query": "opinion", "k": 5, "item": "x"},
    {"query": "allocate"},
]


@pytest.mark.parametrize(
    "asked", REQUESTS, ids=lambda asked: "-".join(map(str, [asked["query"], *asked][:4]))
)
def test_the_default_is_as_good_as_each_method(network, asked):
    (databases, sources), name = network, asked["query"]
    db = databases["lt" if name == "block" else "ic"]
    asked = asked | {"epsilon": EPSILON, "threads": 1} | ({"sources": sources} if name == "block" else {})
    played = {}
    for method in (None, *QUERIES[name].methods):
        own = {"epsilon": None} if method == "tdem" else {}  # its rule draws more samples than ours even so
        try:
            answer = db.run(asked | {"method": method} | own)
            played[method] = db.evaluate(answer=answer, runs=4000, threads=1)
        except reachdb.InputError as refusal:
            assert method and method in str(refusal)
    default = played.pop(None)
    assert played
    # Choices are made on samples too, which may cost either side a part of epsilon.
    sign, scale = (-1, sum(BUDGETS)) if name == "allocate" else (1, default.value)
    for method, rival in played.items():
        error = 4 * math.hypot(default.standard_error, rival.standard_error) + EPSILON / 5 * scale
        assert sign * (rival.value - default.value) <= error, method
