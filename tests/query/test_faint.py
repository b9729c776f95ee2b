"""Answers from sums of walks, which take no samples: their bounds hold for certain."""

import random

import numpy as np
import pyarrow as pa
import pytest
from test_proofs import LOOSE, FollowUp, Network, Trial, faults

import reachdb
from reachdb.query.engine import pull
from reachdb.query.solver import faint

PEOPLE, ARCS = 20_000, 60_000


@pytest.fixture(scope="module")
def towns(tmp_path_factory):
    return [Network(seed, tmp_path_factory.mktemp("faint") / "db") for seed in (1, 2, 4, 5, 7, 8)]


@pytest.mark.parametrize("query", ["spread", "seeds", "revenue"])
def test_bounds_and_ratios_are_true_even_where_paths_meet(towns, query, monkeypatch):
    for module, name, value in (
        (faint, "_FEWEST_PAIRS", 0),
        (faint, "_SMALL_AUDIENCE", 1),
        (pull, "_FAINT", 9),
    ):
        monkeypatch.setattr(module, name, value)
    found, proven = [], 0
    for at, network in enumerate(towns):
        for turn in range(12):
            kind = FollowUp if turn % 3 == 0 else Trial
            trial, twin = (kind(network, random.Random(f"{query} {at} {turn}")) for _ in range(2))
            request = {"query": query, **getattr(twin, query)()[0], **twin.options, **LOOSE}
            if request.keys() & {"tags", "item", "items"} and not network.db.run(request).samples:
                proven += 1
                found += [f"network {at}, turn {turn}, {fault}" for fault in faults(trial, query, set())]
    assert not found, "\n".join(found)
    assert proven >= 10


@pytest.fixture(scope="module")
def crowd(tmp_path_factory):
    """A few people have many followers. Tag `weak` seldom spreads, and `strong` often does."""
    rng = np.random.default_rng(0)
    arcs = np.unique([(PEOPLE * rng.random(ARCS) ** 3).astype(int), rng.integers(PEOPLE, size=ARCS)], axis=1)
    arcs = arcs[:, arcs[0] != arcs[1]]
    weak = rng.random(arcs.shape[1]) < 0.5
    probs = np.where(weak, rng.exponential(0.04, len(weak)).clip(1e-3, 1), 0.6)
    edges = {"source": arcs[0], "target": arcs[1], "tag": np.where(weak, "weak", "strong"), "prob": probs}
    with reachdb.connect(tmp_path_factory.mktemp("faint") / "db") as db:
        db.ingest(edges=pa.table(edges), nodes=pa.table({"node": np.arange(PEOPLE)}))
        yield db, *arcs[:, weak], probs[weak]


def simulated(sources, targets, probs, seeds, runs=400):
    rng, total = np.random.default_rng(1), 0
    for _ in range(runs):
        live, active, count = rng.random(len(probs)) < probs, np.isin(np.arange(PEOPLE), seeds), 0
        tails, heads = sources[live], targets[live]
        while active.sum() > count:
            count = active.sum()
            active[heads[active[tails]]] = True
        total += count
    return total / runs


def test_faint_cascades_need_no_samples_and_do_as_well_as_many(crowd):
    db, *arcs = crowd
    answer, sampled = (db.seeds(k=20, tags=["weak"], samples=count) for count in (None, 1 << 21))
    reach = simulated(*arcs, answer.seeds)
    assert answer.samples == 0
    assert answer.ratio > 0.95
    assert answer.value == pytest.approx(reach, rel=0.015)
    assert reach >= 0.995 * simulated(*arcs, sampled.seeds)
    assert sum(answer.to_arrow()["gain"].to_pylist()) == pytest.approx(answer.value)
    assert db.seeds(k=20, tags=["weak"], explain=True).plan == []


def test_cascades_that_go_on_are_sampled(crowd):
    assert crowd[0].seeds(k=3, tags=["strong"], epsilon=0.1).samples > 0


def test_a_small_audience_leaves_nothing_behind_for_the_next(crowd):
    database, rng = crowd[0], random.Random(0)
    for turn in range(6):
        targets = rng.sample(range(PEOPLE), 30)
        request = {"query": "seeds", "k": 5} if turn % 2 else {"query": "spread", "seeds": [0, *targets[:5]]}
        with reachdb.connect(database.path) as fresh:
            answers = [
                each.run(request | {"tags": ["weak"], "targets": targets}) for each in (database, fresh)
            ]
        assert answers[0].samples == 0
        assert len({(each.value, each.low, each.high, *each.seeds) for each in answers}) == 1
