"""A small synthetic database for the tests of the store, and ways to compare databases."""

import shutil
import warnings
from contextlib import contextmanager
from functools import cache
from random import Random

import pyarrow as pa
from command_line import steady

import reachdb

NODES = 300
TAGS = ("folk", "jazz", "rock")
ROUGH = {"epsilon": 0.2, "threads": 1}
SEEDS = {"query": "seeds", "k": 3, **ROUGH}
TAGGED = {"query": "tags", "r": 2, "seeds": [1, 2, 3], "method": "greedy", **ROUGH}


@cache
def edges(version=0):
    """Each version has other arcs. The weights into a node suit both models."""
    random = Random(version)
    rows = [
        {"source": source, "target": target, "tag": tag, "prob": random.uniform(0.02, 0.16)}
        for target in range(NODES)
        for tag in TAGS
        for source in {int(NODES * random.random() ** 2) for _ in range(2)} - {target}
    ]
    return pa.Table.from_pylist(rows)


def tables():
    random, items = Random(0), ("lp", "gig")
    rows = {
        "nodes": [{"node": v, "age": 18 + v % 50, "leaning": random.uniform(-1, 1)} for v in range(NODES)],
        "items": [{"item": item, "budget": 9, "leaning": at - 0.5} for at, item in enumerate(items)],
        "item_tags": [
            {"item": item, "tag": tag, "weight": 1} for item, tag in zip(items, TAGS, strict=False)
        ],
        "ratings": [
            {"node": v, "item": item, "rating": random.randint(1, 5)} for v in range(NODES) for item in items
        ],
    }
    return {"edges": edges(), **{name: pa.Table.from_pylist(each) for name, each in rows.items()}}


def copy(source, target):
    """A connection to a new copy, which is missing if `source` is."""
    shutil.rmtree(target, ignore_errors=True)
    if source.exists():
        shutil.copytree(source, target)
    return reachdb.connect(target)


def answers(db, requests=(SEEDS, TAGGED)):
    return [steady(db.run(request).to_dict()) for request in requests]


def contents(folder):
    """Every file's bytes, by its path within `folder`."""
    files = filter(lambda path: path.is_file(), folder.rglob("*"))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def partitions(db):
    return sorted(db.path.glob("index/*/*-part.arrow"))


@contextmanager
def noting_warnings():
    with warnings.catch_warnings(record=True) as noted:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", reachdb.ReachWarning)
        yield noted
