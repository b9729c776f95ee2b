"""`opinion`, against exact enumeration and forward simulation."""

import random

import numpy as np
import pyarrow as pa
import pytest
from exact import Exact, edge_rows, random_arcs, subsets

import reachdb
from reachdb.index.rr.lists import Lists
from reachdb.query.problems.opinion import solve as opinion
from reachdb.query.problems.opinion.objective import EMPTY, Signed
from reachdb.query.problems.opinion.sandwich import sandwich

METHODS = ("sandwich", "degree-discount", "blind", "random")


def table(names, rows):
    return pa.Table.from_pylist([dict(zip(names.split(), row, strict=True)) for row in rows])


def database(path, arcs, views, **tables):
    db = reachdb.connect(path)
    tables.setdefault("nodes", pa.table({"node": list(views)}))
    opinions = table("node item opinion", [(node, "x", view) for node, view in views.items()])
    db.ingest(edges=pa.Table.from_pylist(edge_rows(arcs)), opinions=opinions, prob="column", **tables)
    return db


def tiny(seed, model="ic"):
    rng = random.Random(seed)
    arcs = random_arcs(rng, 7, 10, lt=model == "lt")
    views = {node: rng.choice([1, 1, 0, -1, -1]) for node in range(7)} | {rng.randrange(7): 1}
    return rng, arcs, views, Exact(arcs, range(7), model)


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """A synthetic network of 1,500 nodes, with three items that divide it."""
    rng, size = np.random.default_rng(0), 1500
    edges = pa.table({"source": (size * rng.random(9000) ** 3).astype(int), "target": np.arange(9000) % size})
    rows = [(node, item, int(rng.integers(-1, 2))) for item in "abc" for node in range(size)]
    db = reachdb.connect(tmp_path_factory.mktemp("town") / "db")
    db.ingest(edges=edges, opinions=table("node item opinion", rows))
    return db


def test_the_default_is_near_the_exact_optimum(tmp_path):
    shares = []
    for seed in range(18):
        model, k = ("ic", "lt")[seed % 2], 1 + seed % 3
        _, arcs, views, exact = tiny(seed, model)
        answer = database(tmp_path / str(seed), arcs, views).opinion(item="x", k=k, model=model)
        best = max(exact.spread(seeds, views) for seeds in subsets(views, k))
        truth = exact.spread(answer.seeds, views)
        assert answer.low - 1e-9 <= truth <= answer.high + 1e-9
        for name, camp in (("positive", 1), ("neutral", 0), ("negative", -1)):
            reached = exact.spread(answer.seeds, {node: view == camp for node, view in views.items()})
            assert getattr(answer, name) == pytest.approx(reached, abs=0.06)
        shares.append(truth / best if best > 1e-9 else 1.0)
        assert (answer.ratio or 0) <= shares[-1] + 1e-9
    assert min(shares) >= 0.95
    assert np.mean(shares) >= 0.99


@pytest.mark.parametrize("seed", range(5))
def test_clicks_weights_targets_and_exclusions_are_honoured(tmp_path, seed):
    rng, arcs, views, exact = tiny(100 + seed)
    accept = {node: rng.choice([0.0, 0.3, 0.7, 1.0]) for node in views}
    sizes = {node: rng.choice([0.5, 2.0, 30.0]) for node in views}
    clicks = table("node item prob", [(node, "x", prob) for node, prob in accept.items()])
    db = database(tmp_path / "db", arcs, views, clicks=clicks, nodes=table("node size", sizes.items()))
    answer = db.opinion(item="x", k=3, weight="size", targets=[0, 1, 2, 3, 4], exclude=[4])
    worth = {node: views[node] * sizes[node] for node in range(5)}
    truth = exact.spread(answer.seeds, worth, accept)
    assert 4 not in answer.seeds
    assert truth >= 0.97 * max(exact.spread(seeds, worth, accept) for seeds in subsets(set(views) - {4}, 3))
    for each in (answer, db.evaluate(answer=answer, runs=20_000)):
        assert each.low - 1e-9 <= truth <= each.high + 1e-9
        assert each.value == pytest.approx(each.positive - each.negative, abs=1e-4)
    assert sum(answer.to_arrow()["gain"].to_pylist()) == pytest.approx(answer.value, abs=1e-4)


def test_seeds_that_gain_only_together_are_found(tmp_path):
    views = dict.fromkeys("abcdef", 1) | dict.fromkeys("wxyz", -1)
    arcs = {(fan, foe): 1.0 for fans, foes in (("abc", "wx"), ("def", "yz")) for fan in fans for foe in foes}
    db = database(tmp_path / "db", arcs, views)
    assert sorted(db.opinion(item="x", k=7).seeds) == list("abcdef")
    alone = db.opinion(item="x", k=1)
    assert (alone.seeds, alone.value) == ([], 0)
    assert "No seed was found" in alone.notes[0]


@pytest.mark.parametrize("seed", range(20))
def test_greedy_and_the_bounds_agree_with_plain_sums(seed):
    rng = np.random.default_rng(seed)
    inside, weights = rng.random((9, 40)) < 0.3, rng.uniform(-1, 1, 40) * (rng.random(40) < 0.8)
    accept = rng.choice([0.25, 1.0], 9)

    def cover():
        lists = Lists(np.append(0, inside.sum(axis=1).cumsum()), inside.nonzero()[1].astype(np.uint32))
        return Signed.over(lists, accept.astype(np.float32), weights.astype(np.float32))

    def value(chosen):
        return weights @ (1 - (1 - inside * accept[:, None])[list(chosen)].prod(axis=0))

    expected, places = [], np.full(4, EMPTY)
    for _ in range(4):
        options = [[*expected, each] for each in range(9) if each not in expected]
        expected = max([expected, *options], key=value)
    cover().refill(places)
    assert places[places != EMPTY].tolist() == expected
    found = sandwich(cover(), 4, 0.0, polish=False, restart=False)
    assert value(expected) - 1e-5 <= value(found.elements)
    assert max(map(value, subsets(range(9), 4))) <= found.bound + 1e-5


def test_the_default_beats_the_baselines_in_simulation(town):
    answer = town.opinion(item="a", k=10)
    played = town.evaluate(answer=answer, runs=20_000)
    assert answer.low <= played.value <= answer.high
    assert answer.neutral == pytest.approx(played.neutral, rel=0.1)
    for method in METHODS:
        other = town.opinion(item="a", k=10, method=method, exclude=[1499])
        value = town.evaluate(answer=other, runs=20_000).value
        assert len(set(other.seeds)) == 10
        assert other.low <= value <= other.high
        assert value < played.value * (1.03 if method == "sandwich" else 0.95)
        assert (other.ratio is None) == (method != "sandwich")


def test_leaving_out_weak_candidates_loses_nothing(town, monkeypatch):
    values = []
    monkeypatch.setattr(opinion, "_WIDTH_PER_SEED", 1)
    for width in (8, 100, 5000):
        monkeypatch.setattr(opinion, "_NARROWEST", width)
        values.append(town.opinion(item="b", k=8, method="sandwich").value)
    assert values == pytest.approx([values[0]] * 3, rel=0.01)


def test_items_share_the_plain_index_and_the_answer_ignores_it(town):
    town.index(random_seed=5)
    for item, k in (("a", 1), ("b", 10), ("c", 200)):
        warm = town.opinion(item=item, k=k, random_seed=5)
        cold = town.opinion(item=item, k=k, random_seed=5, no_index=True, threads=1)
        assert warm.io["partitions_built"] == 0 < warm.io["partitions_read"]
        assert (warm.seeds, warm.value, warm.ratio) == (cold.seeds, cold.value, cold.ratio)
    assert town.opinion(item="a", k=3, random_seed=6, explain=True).plan


def test_degree_discount_counts_friends_less_foes(tmp_path):
    views = {"star": 0, "p1": 1, "p2": 1, "p3": 1, "n1": -1, "n2": -1, "quiet": 0, "echo": 0, "lone": 0}
    follows = {"star": "p1 p2 p3 n1 n2", "quiet": "p1 p2 p3 echo", "echo": "p1 p2"}
    arcs = {(source, target): 0.9 for source, targets in follows.items() for target in targets.split()}
    answer = database(tmp_path / "db", arcs, views).opinion(item="x", k=2, method="degree-discount")
    assert answer.seeds == ["quiet", "star"]


def test_opinions_follow_predictions_the_band_and_real_ratings(tmp_path):
    db = reachdb.connect(tmp_path / "db")
    edges = table("source target prob", [("hub", node, 1.0) for node in "abcd"])
    users = table("node vector", [("a", [1.0, 2.0]), ("b", [1.5, 0.5]), ("c", [1.0, 1.0]), ("d", [0.0, 1.0])])
    db.ingest(edges=edges, embeddings=users, prob="column")
    db.ingest(embeddings=table("item vector", [("x", [2.0, 1.0])]))  # predicts 4, 3.5, 3 and 1

    def camps(**options):
        played = db.evaluate(answer={"query": "opinion", "request": {"item": "x", **options}, "seeds": "hub"})
        return played.positive, played.neutral, played.negative

    assert camps(neutral=3) == (2, 2, 1)
    assert camps(neutral=3, tau=1) == (1, 3, 1)
    assert camps(neutral=3, tau=0) == (2, 2, 1)
    assert camps(tau=0.1) == (3, 1, 1)  # the mean prediction is 2.875
    db.ingest(ratings=table("node item rating", [("d", "x", 5), ("a", "y", 2), ("b", "y", 5)]))
    assert camps() == (1, 2, 2)  # the mean rating is 4
    assert db.opinion(item="x", k=3).seeds == ["d"]
    nobody = db.opinion(item="x", k=3, neutral=9)
    assert (nobody.seeds, nobody.value, len(nobody.to_arrow())) == ([], 0, 0)
    assert "Nobody in the audience likes 'x'" in nobody.notes[0]
    assert db.evaluate(answer=nobody).value == 0


def test_an_items_topic_mix_sets_the_probabilities(tmp_path):
    db = reachdb.connect(tmp_path / "db")
    db.ingest(
        edges=table("source target tag prob", [("a", "b", "jazz", 0.2), ("a", "b", "rock", 0.8)]),
        item_tags=table("item tag weight", [("x", "jazz", 3), ("x", "rock", 1)]),
        opinions=table("node item opinion", [(node, item, 1) for node in "ab" for item in "xy"]),
    )
    assert [db.opinion(item=item, k=1).value for item in "xy"] == pytest.approx([1.35, 1.84], abs=0.02)


def test_what_is_missing_is_named(tmp_path):
    db = reachdb.connect(tmp_path / "db")

    def refused(match, **options):
        with pytest.raises(reachdb.ReachError, match=match):
            db.opinion(k=1, **options)

    db.ingest(edges=table("source target", [(node, node + 1) for node in range(12)]))
    refused("no opinions, ratings or vectors.*reachdb learn", item="vinyl")
    db.ingest(ratings=table("node item rating", [(node, "vinyl", 1 + node % 5) for node in range(12)]))
    refused("Run `reachdb learn`", item="vinyl")
    db.learn(epochs=5)
    assert db.opinion(item="vinyl", k=1, neutral=0).value == pytest.approx(13)
    refused("Did you mean 'vinyl'", item="vinil")
    db.ingest(opinions=table("node item opinion", [(1, "vinyl", 1)]))
    refused("--tau do not apply", item="vinyl", tau=1)
    with pytest.raises(reachdb.ReachError, match="names no item"):
        db.evaluate(answer={"query": "opinion", "seeds": [1]})
