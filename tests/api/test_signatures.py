"""Editors and type checkers see the very keywords that the declarations accept."""

import inspect
import shutil
import subprocess
import sys
from typing import Literal, get_args, get_origin

import pytest
from conftest import ROOT

import reachdb
from reachdb.base.options import options_of
from reachdb.ingest.request import IngestRequest
from reachdb.learn.recommender.request import LearnRequest
from reachdb.query.catalog import INDEX, QUERIES
from reachdb.query.engine.request import Request

pytest_plugins = ["demo_fixtures"]

ASKING = {**QUERIES, "index": INDEX}
DECLARED = {
    **{name: {each: options_of(Request)[each] for each in query.options} for name, query in ASKING.items()},
    "ingest": options_of(IngestRequest),
    "learn": options_of(LearnRequest),
}
PLAIN_TYPES = {"N": int, "X": float, "SQL": str, "COLUMN": str}

RIGHT = """
import reachdb

db = reachdb.connect("db")
db.ingest(edges="edges.csv", header=True, skip={"edges": 2}, column={"source": 1}, memory="1GB")
db.learn(dimensions=8, threads=1)
db.index(tags="all", where="age < 30")
answer = db.seeds(k=3, quota={"city": 1}, exclude=range(5), model="lt", no_index=True)
width: float = answer.high - db.evaluate(answer=answer, by="city").low
built: int = answer.io["partitions_built"] + answer.samples
db.spread(seeds=answer.seeds, tags=["jazz"])
"""
WRONG = [
    *(f"db.{name}(kk=3)" for name in DECLARED),
    "db.seeds(rounds=3)",
    "db.seeds(k=[3])",
    "db.seeds(k=3, model='sir')",
    "db.seeds(3)",
    "answer.value.upper()",
    "answer.ratio + 1",
    "answer.io['bytes']",
]


@pytest.mark.parametrize("name", DECLARED)
def test_a_signature_has_the_declared_options(name):
    method = getattr(reachdb.Database, name)
    _, *keywords = inspect.signature(method).parameters.values()
    assert sorted(each.name for each in keywords) == sorted(DECLARED[name])
    for keyword in keywords:
        assert (keyword.kind, keyword.default) == (keyword.KEYWORD_ONLY, None)
        assert f"\n{keyword.name}: " in method.__doc__
        kind, types = DECLARED[name][keyword.name].kind, get_args(keyword.annotation)
        if kind.choices:
            assert [get_args(each) for each in types if get_origin(each) is Literal] == [kind.choices]
        elif plain := bool if kind.form == "flag" else PLAIN_TYPES.get(kind.metavar):
            assert plain in types, keyword
    assert name not in ASKING or method.__doc__.startswith(ASKING[name].summary)


@pytest.mark.parametrize("name", DECLARED)
def test_every_keyword_reaches_its_declaration(name, demo_db):
    for option in DECLARED[name].values():
        with pytest.raises(reachdb.InputError, match=f"^{option.flag} must be"):
            getattr(demo_db, name)(**{option.name: b""})


@pytest.mark.parametrize("name", DECLARED)
@pytest.mark.parametrize(
    ("keyword", "hint"), [("thread", " Did you mean 'threads'"), ("self", ""), ("shared", "")]
)
def test_an_unknown_keyword_is_an_input_error(name, keyword, hint, demo_db):
    with pytest.raises(reachdb.InputError, match=f"Unknown {name} option '{keyword}'.{hint}"):
        getattr(demo_db, name)(**{keyword: 1})


def test_an_answer_has_the_fields_that_its_class_declares(demo_db):
    requests = [
        {"query": "campaign", "k": 1, "r": 1},
        {"query": "rounds", "k": 1, "rounds": 2},
        {"query": "block", "sources": [1], "max_nodes": 1},
    ]
    fields = [demo_db.run({**request, "epsilon": 0.2}).to_dict().keys() for request in requests]
    declared = reachdb.Answer.__annotations__.keys()
    assert fields[0] & fields[1] & fields[2] <= declared <= fields[0] | fields[1] | fields[2]


def test_mypy_catches_wrong_calls(tmp_path):
    pytest.importorskip("mypy")
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "api", tmp_path / "reachdb", ignore=skipped)  # mypy cannot see an editable install
    for folder in ("base", "query"):
        shutil.copytree(ROOT / folder, tmp_path / "reachdb" / folder, ignore=skipped)
    (tmp_path / "user.py").write_text(RIGHT + "\n".join(WRONG))
    flags = ["--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent", "--config-file="]
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *flags, "user.py"], cwd=tmp_path, capture_output=True, text=True
    )
    lines = (tmp_path / "user.py").read_text().split("\n")
    faulty = {lines[int(line.split(":")[1]) - 1] for line in done.stdout.splitlines() if ": error:" in line}
    assert faulty == set(WRONG), done.stdout + done.stderr
