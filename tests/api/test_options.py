"""No option is ignored: each one that a query takes has an effect, and each other one is refused.

The cases come from the catalog, so a new option fails here until it is given a value below.
"""

import shutil
import threading

import pytest
from command_line import steady

import reachdb
from reachdb.base.options import flag_of, options_of
from reachdb.index.rr import plan, stream
from reachdb.query.catalog import INDEX, QUERIES
from reachdb.query.engine.request import Request

pytest_plugins = ["demo_fixtures"]


class OnlyOne:
    def independent(self, chosen):
        return len(chosen) <= 1


SEEDS = {"query": "seeds", "request": {"k": 2}, "seeds": [1, 2]}
BASES = {
    "spread": {"seeds": [1, 2]},
    "seeds": {"k": 3},
    "tags": {"r": 2, "seeds": [1, 2]},
    "campaign": {"k": 3, "r": 2},
    "diversify": {"k": 8},
    "allocate": {"items": ["vinyl", "festival"]},
    "revenue": {"k": 8},
    "rounds": {"k": 2, "rounds": 2},
    "block": {"sources": [1, 2], "max_nodes": 2, "max_edges": 2},
    "opinion": {"k": 3, "item": "vinyl"},
    "evaluate": {"answer": SEEDS},
}
for _name, _base in BASES.items():  # few samples, to be quick
    _base |= {"runs": 5000} if _name == "evaluate" else {"epsilon": 0.2}
# Good methods agree on easy requests. Each must part from the default on one of these.
HARD = {
    "seeds": [{"k": 40}, {"k": 40, "quota": {"city": 7}}],
    "tags": [{"seeds": list(range(first, 600, 20))} for first in range(10)],
    "revenue": [{"k": None, "items": ["vinyl", "radio"]}],
    "rounds": [{"k": k, "rounds": 3} for k in (20, 25, 30)],
    "block": [
        {"sources": list(range(first, 600, 40)), "max_nodes": 15, "max_edges": 15} for first in range(8)
    ],
    "opinion": [
        {"k": k, "item": item, "tau": 0.1} for k in (150, 40) for item in ("radio", "headphones", "festival")
    ],
}
CHANGES = {
    "k": 1,
    "r": 1,
    "seeds": [3],
    "tags": ["folk"],
    "item": "festival",
    "items": ["vinyl", "radio"],
    "budget": 4,
    "quota": {"region": 0},
    "matroid": OnlyOne(),
    "attention": 0,
    "penalty": 2,
    "boost": 0.5,
    "budgets": {"vinyl": 5},
    "prices": {"vinyl": 9},
    "fading": "linear",
    "rounds": 3,
    "sources": [3],
    "max_nodes": 1,
    "max_edges": 1,
    "neutral": 1.5,
    "tau": 1.5,
    "require_tags": ["soul", "blues"],
    "forbid_tags": ["jazz", "rock", "folk"],
    "prune": 1,
    "paths": 1,
    "start": "ims+rt",
    "answer": {**SEEDS, "seeds": [3]},
    "runs": 50,
    "by": "city",
    "per_node": True,
    "targets": list(range(50, 150)),
    "where": "age < 30",
    "weight": "age",
    "exclude": [node for node in range(3, 600) if node % 7],
    "candidates": list(range(100, 140)),
    "candidates_where": "age > 55",
    "include": [599],
    "reach": "20%",
    "cheapest": True,
    "fair": "city",
    "why": True,
    "steps": 1,
    "scale": 0.5,
    "show": ["city"],
    "epsilon": 0.03,
    "samples": 777,
    "delta": 0.3,
    "random_seed": 1,
    "compare": True,
}
# Where an option matters only beside others.
SETTINGS = {
    ("seeds", "cheapest"): {"k": None, "reach": 100},
    ("campaign", "start"): {"method": "alternate"},
    ("campaign", "paths"): {"method": "alternate", "k": 2, "r": 3, "start": "rs+rt"},
    ("tags", "paths"): {"method": "batch-paths", "r": 3, "seeds": [300, 400]},
}
# Where the change is one that the query cannot honour.
REFUSED = {("tags", "model"), ("campaign", "model"), ("evaluate", "show")}
# These leave the result alone, and each has a test of its own effect.
SILENT = {"threads", "memory", "no_index", "explain", "hops", "sampling"}
ON_A_CLUSTER = {"scheduler", "client"}  # see test_cluster.py


def taking(option):
    return [name for name, query in QUERIES.items() if option in query.options]


def changes(query):
    for name in query.options:
        if name == "model":
            yield "model", "ic" if query.defaults.get("model") == "lt" else "lt"
        elif name not in SILENT and name != "method":
            yield name, CHANGES[name]


def result(answer):
    return {
        name: value for name, value in steady(answer.to_dict()).items() if name not in ("request", "notes")
    }


@pytest.fixture(scope="module")
def plain(demo_db):
    """The result of each query's base request."""
    return {name: result(demo_db.run({"query": name, **base})) for name, base in BASES.items()}


@pytest.fixture
def started(monkeypatch):
    """The threads that have been started."""
    threads, start = [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda self: (threads.append(self), start(self))[1])
    return threads


@pytest.fixture
def bare(demo):
    """The demo's database, with no index."""
    shutil.rmtree(demo / "demo.reachdb" / "index")
    with reachdb.connect("demo.reachdb") as db:
        yield db


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        pytest.param(name, option, value, id=f"{name}-{option}")
        for name, query in QUERIES.items()
        for option, value in changes(query)
    ],
)
def test_an_option_changes_the_result(name, option, value, demo_db, plain):
    request, before = {"query": name, **BASES[name]}, plain[name]
    if setting := SETTINGS.get((name, option)):
        request |= setting
        before = result(demo_db.run(request))
    if name == "seeds" and option in ("budget", "reach"):
        del request["k"]
    if (name, option) in REFUSED:
        with pytest.raises(reachdb.InputError, match=flag_of(option)):
            demo_db.run({**request, option: value})
    else:
        assert result(demo_db.run({**request, option: value})) != before


@pytest.mark.parametrize(
    ("name", "method"), [(name, method) for name, query in QUERIES.items() for method in query.methods]
)
def test_a_method_changes_the_result_or_is_refused(name, method, demo_db):
    for number, hard in enumerate(HARD.get(name, [{}])):
        request = {"query": name, **BASES[name], **hard}
        try:
            found = result(demo_db.run({**request, "method": method}))
        except reachdb.InputError as refusal:
            assert number > 0 and method in str(refusal)  # every method answers the first request
            return
        if found != result(demo_db.run(request)):
            return
    pytest.fail(f"--method {method} gave the default's answer every time")


@pytest.mark.parametrize("name", [*QUERIES, "index"])
def test_every_other_option_is_refused(name, demo_db):
    for option in options_of(Request).keys() - QUERIES.get(name, INDEX).options:
        with pytest.raises(reachdb.InputError, match=f"{name} does not take {flag_of(option)}"):
            getattr(demo_db, name)(**{option: 1})


@pytest.mark.parametrize("name", taking("no_index"))
def test_no_index_stores_nothing(name, bare, plain):
    answer = bare.run({"query": name, **BASES[name], "no_index": True})
    assert result(answer) == plain[name]
    assert bare.info()["index_bytes"] == 0
    bare.run({"query": name, **BASES[name]})
    assert (bare.info()["index_bytes"] > 0) == (name != "block")  # its walks belong to its sources


@pytest.mark.parametrize("name", taking("explain"))
def test_explain_only_plans(name, bare):
    answer = bare.run({"query": name, **BASES[name], "explain": True})
    assert bool(answer.plan) == (name != "block") and not hasattr(answer, "value")
    assert bare.info()["index_bytes"] == 0


@pytest.mark.parametrize("name", taking("memory"))
def test_too_little_memory_is_refused(name, bare):
    with pytest.raises(reachdb.LimitError, match="memory"):
        bare.run({"query": name, **BASES[name], "memory": "1KB"})


@pytest.mark.parametrize("name", taking("threads"))
def test_threads_start_workers(name, bare, plain, started, monkeypatch):
    monkeypatch.setattr(stream, "_THREADED_LOAD", 0)  # so little work is otherwise done on one thread
    monkeypatch.setattr(stream, "MOST_LOAD", 64)
    monkeypatch.setattr(plan, "_BUILD_SHARE", 2)
    for threads in (1, 2):
        shutil.rmtree(bare.path / "index", ignore_errors=True)
        with reachdb.connect(bare.path) as db:
            assert result(db.run({"query": name, **BASES[name], "threads": threads})) == plain[name]
        assert bool(started) == (threads > 1)


@pytest.mark.parametrize("name", taking("hops"))
@pytest.mark.parametrize("change", [{"hops": 0}, {"sampling": "trs"}], ids=str)
def test_storing_fewer_worlds_keeps_the_answer(name, change, bare):
    request = {"query": name, **BASES[name], "where": "city = 'Leeds'"}
    lean = result(bare.run({**request, **change}))
    size = bare.info()["index_bytes"]
    shutil.rmtree(bare.path / "index", ignore_errors=True)
    with reachdb.connect(bare.path) as db:
        assert result(db.run(request)) == lean
        assert db.info()["index_bytes"] > size


@pytest.mark.parametrize("option", sorted({*INDEX.options} - {"threads", "memory", "explain", *ON_A_CLUSTER}))
def test_an_index_option_changes_what_is_built(option, bare):
    base = {"tags": ["jazz"], "targets": [5], "hops": 0} if option == "hops" else {}
    bare.index(**base)
    assert bare.index(**base)["partitions_built"] == 0
    value = {**CHANGES, "hops": 2, "model": "lt", "epsilon": 0.01}[option]
    assert bare.index(**{**base, option: value})["partitions_built"] > 0


def test_the_options_of_index_that_leave_its_result_alone(bare, started):
    assert bare.index(explain=True)["plan"] and bare.info()["index_bytes"] == 0
    with pytest.raises(reachdb.LimitError, match="memory"):
        bare.index(memory="1KB", threads=1)
    bare.index(threads=1)
    assert not started
    bare.index(threads=2, random_seed=1)
    assert started
