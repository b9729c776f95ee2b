"""One request gives one answer from the command line, from `batch` and from Python."""

import json
from pathlib import Path

import pytest
from command_line import run, steady

import reachdb
from reachdb.query.catalog import QUERIES

pytest_plugins = ["demo_fixtures"]

# Each query's example, written out again by hand as a dict.
REQUESTS = {
    "spread": {"seeds": [1, 2, 3], "tags": ["jazz", "folk"]},
    "seeds": {"k": 5, "where": "age < 30"},
    "tags": {"r": 2, "seeds": [1, 2, 3]},
    "campaign": {"k": 5, "r": 2, "where": "city = 'Leeds'"},
    "diversify": {"k": 10, "attention": 2},
    "allocate": {"attention": 1, "budgets": {"vinyl": 40}},
    "revenue": {"k": 10, "quota": {"city": 4}},
    "rounds": {"k": 3, "rounds": 4},
    "block": {"sources": [1, 2], "max_nodes": 3, "max_edges": 5, "tags": ["jazz"]},
    "opinion": {"k": 5, "item": "vinyl"},
    "evaluate": {"by": "city"},
}


@pytest.mark.parametrize("name", QUERIES)
def test_three_spellings(name, demo):
    options = dict(REQUESTS[name])
    if name == "evaluate":
        options["answer"] = json.loads(Path("answer.json").read_text())
    typed = run(f"{name} demo.reachdb {QUERIES[name].example} --json").json()
    batched = run("batch demo.reachdb", json.dumps({"query": name, **options})).json()
    with reachdb.connect("demo.reachdb") as db:
        called = getattr(db, name)(**options).to_dict()
    assert steady(typed) == steady(batched) == steady(called)
    assert typed["low"] <= typed["value"] <= typed["high"] and typed["high"] > 0
