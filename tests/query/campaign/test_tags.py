"""`tags`: the default search and the paper's two methods."""

import random

import numpy as np
import pytest
from tagged import Truth, random_pairs, rows_of, table_of

import reachdb
from reachdb.query.engine.job import Job
from reachdb.query.engine.request import Request
from reachdb.query.problems.campaign.paper.paths import PathFinder
from reachdb.query.worlds.stored import Worlds
from reachdb.store.directory import Store

NEED = {"seeds": ["s"], "targets": ["t1", "t2", "t3"]}


def test_the_default_is_near_the_exact_optimum(make):
    shares = []
    for seed in range(12):
        rng = random.Random(seed)
        rows = random_pairs(rng, tags=6)
        truth, seeds, r = Truth(rows), [rows[0]["source"]], rng.randint(1, 3)
        answer = make(edges=rows).tags(seeds=seeds, r=r)
        assert answer.low <= truth.value(seeds, answer.tags) <= answer.high
        shares.append(truth.value(seeds, answer.tags) / truth.best([seeds], r))
    assert min(shares) >= 0.95
    assert np.mean(shares) >= 0.99


def test_a_tags_contribution_is_what_is_lost_without_it(case):
    answer = case("tags-need-each-other").tags(r=3, **NEED)
    gains = {each["tag"]: each["gain"] for each in answer.contributions}
    whole = 0.6 + 0.4 * 0.81 + 0.2 + 0.8 * 0.81 + 0.81
    assert gains == pytest.approx({"red": whole - 0.8, "blue": whole - 0.8, "green": whole - 2.43}, abs=0.04)
    assert answer.to_arrow().to_pydict() == {
        "node": [None] * 3,
        "tag": answer.tags,
        "gain": list(gains.values()),
    }


def test_tags_that_need_each_other_are_found_among_many_frequent_ones(make):
    chain = [("s", "m1", "x", 1.0), ("m1", "m2", "y", 1.0), *(("m2", f"t{at}", "z", 1.0) for at in range(40))]
    decoys = [("s", f"t{at % 40}", f"d{at}", 0.9) for at in range(200)]
    noise = [(f"far{at}", f"t{at % 40}", f"d{at % 200}", 0.5) for at in range(3000)]
    answer = make(edges=rows_of(*chain, *decoys, *noise)).tags(seeds=["s"], r=3)
    assert (sorted(answer.tags), answer.value) == (["x", "y", "z"], 43)


@pytest.mark.parametrize("gates", [["a", "b"], ["a", "b", "c"]])
def test_gates_that_only_together_lead_to_a_giant_beat_many_that_do_so_alone(make, gates):
    """The giant is reached whole or not at all, so values are exact. The clubs' many paths mislead."""
    rng, size, giant = np.random.default_rng(0), 1000, np.arange(1000)
    clubs, names = 2 * size + np.arange(300).reshape(20, 15), np.array([f"club{at}" for at in range(20)])
    way = np.append(size + np.arange(3 * len(gates) + 1), 0)
    steps = [("wide", 1), *(step for gate in gates for step in (("wide", 1), ("wide", 1), (gate, 0.7)))]
    edges = table_of(
        (giant, np.roll(giant, 1), "wide", 1),
        (giant, rng.integers(size, size=(6, size)), "wide", 1),
        (way[:-1], way[1:], *zip(*steps, strict=True)),
        (size, giant[:60], [f"decoy{at}" for at in range(60)], 0.05),
        (size, clubs[:, 0], names, 1),
        (clubs[:, :, None], clubs[:, None, :], names[:, None, None], 1),
    )
    answer = make(edges=edges).tags(seeds=[size], r=len(gates) + 1)
    assert sorted(answer.tags) == [*gates, "wide"]
    exact = 4 + sum(3 * 0.7**passed for passed in range(1, len(gates))) + size * 0.7 ** len(gates)
    assert answer.low <= exact <= answer.high


def test_batches_see_paths_that_share_tags_and_single_paths_do_not(make):
    shared = [("s", f"t{at}", "wide", 0.6) for at in range(1, 4)]
    database = make(edges=rows_of(("s", "t0", "narrow", 0.9), *shared))
    assert database.tags(seeds=["s"], r=1, method="individual-paths").tags == ["narrow"]
    assert database.tags(seeds=["s"], r=1, method="batch-paths").tags == ["wide"]


def test_a_batch_counts_the_batches_below_it(make):
    """{a, b} alone gains 1 for two tags; with {a} and {b} it gains 1.2 a tag, which beats {c}."""
    edges = [("s", "m", "a", 1.0), ("m", "t1", "b", 1.0), ("s", "t2", "a", 0.7), ("s", "t3", "b", 0.7)]
    database = make(edges=rows_of(*edges, ("s", "t4", "c", 0.9)))
    answer = database.tags(seeds=["s"], r=2, targets=["t1", "t2", "t3", "t4"], method="batch-paths")
    assert sorted(answer.tags) == ["a", "b"]


def test_the_most_probable_paths_are_those_of_an_exhaustive_search(make):
    rng = random.Random(4)
    rows = [row for row in random_pairs(rng, nodes=9, arcs=60, tags=3) if row["source"] < row["target"]]
    job = Job(Store(make(edges=rows).path), Request("tags"))
    chances = {0: [1.0]}
    for node in range(1, 9):
        into = [row for row in rows if row["target"] == node]
        chances[node] = [row["prob"] * chance for row in into for chance in chances[row["source"]]]
    finder = PathFinder(Worlds(job, np.arange(3)), np.ones(3, bool), 10, 1000)
    paths = finder.find(job.network.nodes.numbers(["0"]), np.ones(1))
    assert len(chances[8]) > 10
    for node in range(1, 9):
        found = paths.chances[paths.ends == job.network.nodes.numbers([str(node)])[0]]
        assert found.tolist() == pytest.approx(sorted(chances[node], reverse=True)[:10], rel=1e-5)


@pytest.mark.parametrize("method", ["default", "batch-paths", "individual-paths", "greedy", "frequency"])
def test_required_and_forbidden_tags(case, method):
    database = case("tags-need-each-other")
    assert sorted(database.tags(r=2, forbid_tags=["blue", "red"], method=method, **NEED).tags) == [
        "green",
        "grey",
    ]
    assert sorted(database.tags(r=2, require_tags=["red"], method=method, **NEED).tags) == ["blue", "red"]
    assert database.tags(r=1, require_tags=["grey"], method=method, **NEED).tags == ["grey"]


def test_pruning_leaves_out_weak_tags(make):
    database = make(edges=rows_of(("s", "t", "rare", 0.9), *((at, "u", "common", 0.9) for at in "abcde")))
    assert database.tags(seeds=["s"], r=1).tags == ["rare"]
    assert database.tags(seeds=["s"], r=1, prune=0.5).tags == ["common"]


def test_more_tags_than_there_are_gives_all_and_says_so(case):
    answer = case("tags-need-each-other").tags(r=9, **NEED)
    assert len(answer.tags) == 4
    assert "only 4 tags" in answer.notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"require_tags": ["red"], "forbid_tags": ["red"]}, "both required and forbidden"),
        ({"require_tags": ["red", "blue", "grey"]}, "more than -r 2"),
        ({"forbid_tags": ["red", "blue", "grey", "green"]}, "no tag to choose"),
        ({"forbid_tags": ["bleu"]}, "Did you mean 'blue'"),
        ({"model": "lt"}, "--model ic only"),
        ({"sampling": "trs", "hops": 1}, "--hops is for"),
        ({"epsilon": 1e-6}, "--epsilon"),
    ],
)
def test_refusals(case, options, message):
    with pytest.raises(reachdb.ReachError, match=message):
        case("tags-need-each-other").tags(r=2, **NEED, **options)


def test_a_network_without_tags_says_how_to_add_them(make):
    with pytest.raises(reachdb.ReachError, match="`tag` column"):
        make(edges=[{"source": 1, "target": 2}]).tags(seeds=[1], r=1)
