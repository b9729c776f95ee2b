"""`seeds` and its kin on networks too large to enumerate."""

from collections import Counter

import pytest
from social import followers, simulate

import reachdb
from reachdb.query.engine import samples


def stable(answer):
    return {name: value for name, value in answer.to_dict().items() if name not in ("seconds", "io")}


@pytest.fixture
def database(make):
    nodes = [{"node": node, "city": node % 7, "age": node % 60, "cost": 1 + node % 3} for node in range(3000)]
    return make(edges=followers(), nodes=nodes, items=[{"item": "a", "cpe": 1.0}, {"item": "b", "cpe": 2.0}])


@pytest.mark.parametrize(
    "request_",
    [
        {"query": "spread", "seeds": [0, 1, 5]},
        {"query": "spread", "seeds": [0, 1, 5], "where": "city = 3", "weight": "cost", "samples": 70_000},
        {"query": "seeds", "k": 8},
        {"query": "seeds", "k": 8, "where": "age < 9"},
        {"query": "seeds", "k": 2, "model": "lt", "where": "age < 30", "weight": "cost"},
        {"query": "seeds", "budget": 9, "quota": {"city": 1}},
        {"query": "revenue", "k": 12},
        {"query": "revenue", "epsilon": 0.1},
        {"query": "rounds", "k": 3, "rounds": 3},
        {"query": "block", "sources": [0, 1], "max_nodes": 3, "max_edges": 4, "epsilon": 0.1},
    ],
    ids=str,
)
def test_the_answer_is_the_same_however_it_is_run(database, request_):
    unstored = database.run({**request_, "no_index": True, "threads": 1})
    assert database.info()["index_bytes"] == 0
    cold = database.run({**request_, "threads": 2})
    warm = database.run({**request_, "threads": 1})
    assert (cold.io["partitions_built"] > 0, warm.io["partitions_built"]) == (request_["query"] != "block", 0)
    database.index()
    database.seeds(k=3, epsilon=0.2)
    assert stable(unstored) == stable(cold) == stable(warm) == stable(database.run(request_))
    assert database.run({**request_, "random_seed": 1}).value != cold.value
    checks = [database.evaluate(answer=cold, runs=2000, threads=threads) for threads in (1, 2)]
    assert stable(checks[0]) == stable(checks[1])
    assert (
        cold.low - 4 * checks[0].standard_error <= checks[0].value <= cold.high + 4 * checks[0].standard_error
    )


def test_after_index_a_query_builds_nothing_and_reads_little(database):
    assert database.index()["partitions_built"] > 0
    for k in (1, 5, 20):
        answer = database.seeds(k=k)
        assert answer.io["partitions_built"] == 0
        assert answer.io["bytes_read"] > 0
    assert answer.io["bytes_read"] < database.info()["index_bytes"] / 4
    assert database.index()["partitions_built"] == 0


def test_reading_only_the_longest_lists_finds_what_reading_all_would(make):
    """Hundreds of hubs reach the same crowd; the best further seeds have far shorter lists."""
    edges = [(hub, 5000, 1.0) for hub in range(700)] + [(5000, 5001 + fan, 1.0) for fan in range(200)]
    edges += [(1000 + star, 10_000 + 30 * star + fan, 1.0) for star in range(3) for fan in range(30)]
    edges += [(20_000 + 2 * pair, 20_001 + 2 * pair, 0.5) for pair in range(2500)]
    rows = [{"source": source, "target": target, "prob": prob} for source, target, prob in edges]
    answer = make(edges=rows).seeds(k=4)
    assert answer.seeds[0] < 700
    assert sorted(answer.seeds[1:]) == [1000, 1001, 1002]


def test_dense_cascades_stay_small_and_right(make):
    edges = followers()
    database = make(edges=edges, prob="const:0.5")
    answer = database.seeds(k=5, exclude=[0])
    assert 0 not in answer.seeds
    assert answer.ratio > 0.9
    assert answer.value == pytest.approx(simulate(edges, 0.5, answer.seeds, 60), rel=0.01)
    assert database.info()["index_bytes"] < 5 * 10**6  # whole sets would take about a gigabyte
    assert database.spread(seeds=answer.seeds).value == pytest.approx(answer.value, rel=0.02)


def test_a_new_audience_in_a_dense_network_reads_the_index_of_everyone(make):
    edges = followers()
    database = make(edges=edges, prob="const:0.5")
    database.index()
    for first in range(2):
        answer = database.seeds(k=3, targets=(targets := range(first, 3000, 7)))
        assert (answer.io["partitions_built"], answer.io["partitions_read"] > 2) == (0, True)
        assert answer.ratio > 0.9
        assert answer.value == pytest.approx(simulate(edges, 0.5, answer.seeds, 30, targets), rel=0.02)


def test_dear_sets_are_spared_and_the_interval_still_keeps_to_epsilon(make, monkeypatch):
    edges = followers()
    database = make(edges=edges, prob="const:0.5")
    usual = database.seeds(k=3, method="greedy", no_index=True)
    monkeypatch.setattr(samples, "_DEAR_WORK", 0)
    answer = database.seeds(k=3, method="greedy")
    assert (answer.seeds, 3 * answer.samples < usual.samples) == (usual.seeds, True)
    assert answer.low <= simulate(edges, 0.5, answer.seeds, 60) <= answer.high
    assert answer.high - answer.low <= 0.03 * answer.value
    assert answer.io["partitions_built"] <= answer.io["partitions_read"]


def test_quotas_and_attention_are_kept(database):
    assert max(Counter(seed % 7 for seed in database.seeds(quota={"city": 2}).seeds).values()) == 2
    pairs = database.revenue(k=30, attention=2, quota={"city": 5}).assignments
    assert len(pairs) == 30
    assert max(Counter(pair["node"] % 7 for pair in pairs).values()) == 5
    assert max(Counter(pair["node"] for pair in pairs).values()) == 2


def test_a_k_above_the_candidates_returns_them_all_and_says_so(case):
    database = case("two-parents")
    answer = database.seeds(k=10, exclude=["a"])
    assert sorted(answer.seeds) == ["b", "c"]
    assert "Only 2 nodes" in answer.notes[0]
    assert database.seeds(k=1, exclude=["a", "b", "c"]).seeds == []
    assert "Only 3 nodes" in database.rounds(k=5, rounds=2).notes[0]


def test_blocking_what_reaches_no_target_prevents_nothing(case):
    answer = case("one-source").block(sources=["d"], max_nodes=1, max_edges=1)
    assert (answer.value, answer.blocked_nodes, answer.blocked_edges) == (0, [], [])


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"query": "seed", "k": 1}, "Did you mean 'seeds'"),
        ({"query": "seeds"}, "needs -k or --budget"),
        ({"query": "seeds", "k": 0}, "-k must be a whole number of at least 1"),
        ({"query": "seeds", "k": 1.5}, "whole number"),
        ({"query": "seeds", "k": True}, "whole number"),
        ({"query": "seeds", "k": 1, "exclud": [1]}, "Did you mean 'exclude'"),
        ({"query": "seeds", "k": 1, "rounds": 2}, "does not take --rounds"),
        ({"query": "seeds", "k": 1, "epsilon": float("nan")}, "--epsilon must be"),
        ({"query": "seeds", "k": 1, "method": "gredy"}, "Did you mean 'greedy'"),
        ({"query": "seeds", "k": 1, "targets": []}, "audience is empty"),
        ({"query": "seeds", "k": 1, "where": "age > 99"}, "audience is empty"),
        ({"query": "seeds", "k": 1, "targets": [1], "where": "age > 9"}, "not both"),
        ({"query": "seeds", "k": 1, "weight": "cots"}, "Did you mean 'cost'"),
        ({"query": "seeds", "k": 1, "tags": ["rock"]}, "no tags"),
        ({"query": "seeds", "k": 1, "item": "c"}, "Unknown item 'c'"),
        ({"query": "seeds", "quota": {"city": 1, "age": 1}}, "cross"),
        ({"query": "seeds", "budget": 3, "method": "amp"}, "cannot keep to a --budget"),
        ({"query": "spread", "seeds": [29990]}, "Unknown node '29990'. Did you mean"),
        ({"query": "spread", "seeds": []}, "--seeds is empty"),
        ({"query": "revenue", "k": 2, "method": "local-greedy"}, "needs separate groups"),
        ({"query": "block", "sources": [0]}, "--max-nodes or --max-edges"),
        ({"query": "evaluate", "answer": {"query": "seeds"}}, 'no "seeds"'),
        ({"query": "evaluate", "answer": {"query": "revenue", "assignments": [3]}}, "must be a list of"),
    ],
    ids=str,
)
def test_a_bad_request_gets_its_cause(shared_database, request_, message):
    with pytest.raises(reachdb.InputError, match=message):
        shared_database.run(request_)


@pytest.fixture(scope="module")
def shared_database(tmp_path_factory):
    import pyarrow as pa

    nodes = [{"node": node, "city": node % 7, "age": node % 60, "cost": 1 + node % 3} for node in range(3000)]
    database = reachdb.connect(tmp_path_factory.mktemp("seeds") / "db")
    database.ingest(
        edges=pa.Table.from_pylist(followers()),
        nodes=pa.Table.from_pylist(nodes),
        items=pa.table({"item": ["a"]}),
    )
    return database


def test_lt_weights_past_one_name_the_node(make):
    database = make(
        edges=[{"source": "a", "target": "c", "prob": 0.7}, {"source": "b", "target": "c", "prob": 0.6}]
    )
    with pytest.raises(reachdb.InputError, match=r"into node 'c' sum to 1\.3"):
        database.seeds(k=1, model="lt")


def test_a_query_on_a_missing_database_creates_nothing(tmp_path):
    with pytest.raises(reachdb.InputError, match="no database"):
        reachdb.connect(tmp_path / "absent").seeds(k=1)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("file", "best"), [("snap/soc-Epinions1.txt.gz", 12_084), ("twitter/edges.parquet", 13_413)]
)
def test_default_seeds_reach_the_best_known(make, data, file, best):
    database = make(edges=data / file, prob="wc")
    answer = database.seeds(k=50)
    simulated = database.evaluate(answer=answer, runs=2000).value
    assert simulated >= 0.99 * best
    assert answer.value == pytest.approx(simulated, rel=0.02)


def test_revenue_on_facebook_beats_the_authors_figure(make, data):
    items = [{"item": item} for item in range(10)]
    database = make(edges=data / "snap/facebook_combined.txt.gz", undirected=True, items=items)
    answer = database.revenue()
    assert answer.ratio >= 0.53
    assert database.evaluate(answer=answer, runs=2000).value >= 15_201
