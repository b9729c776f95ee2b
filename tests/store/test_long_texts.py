"""Columns of text past 2 GiB need other offsets. With that limit at 0, every column takes that way."""

import pyarrow as pa
import pytest

from reachdb import InputError
from reachdb.store import arrayfile

REQUESTS = [
    {"query": "seeds", "k": 2, "where": "team = 'red' AND node <> 'b'", "show": ["team"], "why": True},
    {"query": "seeds", "k": 2, "quota": {"team": 1}, "by": "team", "exclude": ["a"]},
    {"query": "spread", "seeds": ["a", "e"], "where": "node LIKE '%f%' OR team = 'blue'"},
    {"query": "campaign", "k": 1, "r": 1, "targets": ["c", "d"]},
    {"query": "block", "sources": ["a"], "max_nodes": 1, "max_edges": 1},
]


def answers(make):
    arcs = ["ab", "bc", "cd", "ef", "fd", *(f"z{chr(0x100 + at)}" for at in range(200))]
    database = make(
        edges=[{"source": source, "target": target, "tag": "jazz", "prob": 0.5} for source, target in arcs],
        nodes=[{"node": node, "team": "red" if node < "e" else "blue"} for node in sorted({*"".join(arcs)})],
    )
    found = [database.run(request).to_arrow() for request in REQUESTS]
    more = pa.table({"source": ["new"], "target": ["a"], "tag": ["jazz"], "prob": [1.0]})
    database.ingest(edges=more, append=True)
    with pytest.raises(InputError, match="Did you mean 'new'"):
        database.spread(seeds=["neww"])
    assert database.spread(seeds=["new"], targets=["a"]).value == 1
    return found + [database.run(request).to_arrow() for request in REQUESTS]


def test_answers_do_not_depend_on_the_offsets(make, monkeypatch):
    usual = answers(make)
    monkeypatch.setattr(arrayfile, "_MOST_TEXT", 0)
    assert [table.to_pylist() for table in answers(make)] == [table.to_pylist() for table in usual]
