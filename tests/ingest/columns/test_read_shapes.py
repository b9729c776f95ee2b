"""Inputs in other shapes than one plain row for each fact: read right, or refused, or read with a warning."""

import uuid
from datetime import datetime

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from reading import read, refusal
from scipy import sparse

from reachdb.ingest.readers.lists import read_list

PAIRS = [(1, 2), (2, 3)]
WEIGHTED = [(1, 2, 0.5), (2, 3, 0.25)]


@pytest.mark.parametrize(
    "source",
    [
        "target_account,source_account\n2,1\n3,2\n",
        "id,toScreenName,fromScreenName\n7,2,1\n8,3,2\n",
        "1::2\n2::3\n",
        '{"source": [1, 2], "target": [2, 3]}\n',
        '{"source": {"0": 1, "1": 2}, "target": {"1": 3, "0": 2}}\n',
        '{"columns": ["target", "source"], "index": [0, 1], "data": [[2, 1], [3, 2]]}\n',
        '{"nodes": [{"id":1}, {"id":2}, {"id":3}], "edges": [{"from": 1, "to": 2}, {"from": 2, "to": 3}]}\n',
        '[["target", "source"], [2, 1], [3, 2]]\n',
        '{"total": 2, "data": [{"source": 1, "target": 2}, {"source": 2, "target": 3}]}\n',
        np.array(PAIRS).view(np.matrix),
        np.array([(2, 1), (3, 2)], dtype=[("target", "i4"), ("source", "i4")]),
        [("target", "source"), (2, 1), (3, 2)],
        nx.DiGraph(PAIRS).edges,
        pl.DataFrame({"source": pl.Series([1, 2], dtype=pl.Int128), "target": [2, 3]}),
        pa.table({"source": pa.array([1, 2], pa.decimal256(40, 0)), "target": [2, 3]}),
    ],
)
def test_the_ends_are_found(source):
    assert read(source).rows == PAIRS


@pytest.mark.parametrize(
    "source",
    [
        "source,target,prob (%)\n1,2,50\n2,3,25%\n",
        "source,target,probability_pct\n1,2,50\n2,3,25\n",
        '{"nodes": [{"key": 1}, {"key": 2}, {"key": 3}], "edges": ['
        '{"source": 1, "target": 2, "attributes": {"weight": 0.5}},'
        '{"data": {"source": 2, "target": 3, "weight": 0.25}}]}\n',
        "1 2 {'x': {'weight': 9}, 'weight': 0.5}\n2 3 {'weight': 0.25}\n",
        [(1, 2, {"weight": 0.5}), (2, 3, {"weight": 0.25})],
    ],
)
def test_the_amounts_are_found(source):
    assert read(source).rows == WEIGHTED


def test_links_may_give_the_positions_of_nodes_that_have_ids():
    text = '{"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": 1, "target": 0}]}\n'
    assert read(text).rows == [("b", "a")]


@pytest.mark.parametrize(
    "text",
    [
        "a -- b\nb -- c\n",
        "source,link,target\na,--,b\nb,--,c\n",
        "# Undirected\na b\nb c\n",
        '{"options": {"type": "undirected"}, "nodes": [{"key": "a"}, {"key": "b"}, {"key": "c"}],'
        ' "edges": [{"source": "a", "target": "b"}, {"source": "b", "target": "c"}]}\n',
    ],
)
def test_a_declared_direction(text):
    found = read(text)
    assert (found.rows, found.undirected) == ([("a", "b"), ("b", "c")], True)


@pytest.mark.parametrize(
    ("table", "source", "cause"),
    [
        ("edges", "1: 2 3\n2: 3 1\n", "ids such as '1:'"),
        ("edges", "(1, 2)\n(2, 3)\n", "ids such as '(1'"),
        ("edges", "p sp 3 2\na 1 2 5\na 2 3 7\n", "DIMACS"),
        ("edges", "ann knows bo\nbo knows cy\n", "--column source=1 --column target=3"),
        ("edges", '{"source": 1, "target": [2, 3]}\n{"source": 2, "target": [3]}\n', "'[2,3]' is not an id"),
        ("edges", '{"1": [2, 3], "2": [3, 1]}\n', "neighbours"),
        ("edges", {"a": ["b"], "b": ["c"]}, "neighbours"),
        ("edges", np.array([[5, 1, 2, 3, 4], [1, 2, 3, 4, 0]]), "array.T"),
        ("edges", "*Vertices 2\n*Matrix\n0 1\n", "2 entries for 2 vertices"),
        ("edges", "*Vertices 2\n1 Ann Lee\n2 Bo Ray\n*Arcs\n1 2\n", "line 2: 'Lee' follows the label"),
        ("edges", "%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 1.0D-01\n", "'1.0D-01' is not"),
        ("edges", "source,target,count\n1,2,1.234\n2,3,12.500\n", "--decimal"),
        ("item_tags", "item,rock,jazz\na,0.5,0.5\nb,0.2,0.8\n", "no tag column"),
        ("embeddings", "0.1 0.2 0.3\n0.4 0.2 0.4\n", "no node column"),
        ("ratings", np.ones((2, 6)), "like a matrix"),
        ("actions", "node,item,tag,date,time\n1,a,r,2024-01-31,25:30\n", "'2024-01-31 25:30' is not a"),
    ],
)
def test_other_shapes_are_refused(table, source, cause):
    assert cause in refusal(source, table)


@pytest.mark.parametrize(
    ("table", "text", "doubt"),
    [
        ("edges", "source,target\nann,NULL\nbo,ann\n", "'NULL' was taken for a name"),
        ("edges", "source,target,tags\n1,2,rock|jazz\n2,3,rock\n", "'rock|jazz' was taken for one name"),
        ("edges", "source,target,tags\n1,2,\"['rock', 'jazz']\"\n", "was taken for one name"),
        ("edges", "1 2 {'tag': ['a', 'b']}\n", "was taken for one name"),
        ("edges", "source,target\na,b\nTarget,Source\nc,d\n", "second header"),
        ("edges", "source,target,directed\n1,2,false\n", "--undirected"),
        ("edges", '{"nodes": [{"id": 1}], "links": [{"source": 0, "target": 1}]}\n', "does not list"),
        ("edges", "graph [ node [ id 1 ] edge [ source 1 target 1 tag 5 tag 6 ] ]\n", "several values"),
        ("nodes", "node,age\n1,31\n2,?\n3,40\n4,22\n", "'age' was kept as text"),
        ("ratings", "user,Alien,Up\n1,3,4\n2,5,1\n", "'Alien' was taken for it"),
        ("ratings", "0,7,31,4\n1,7,32,5\n2,9,31,3\n", "'column 1' was taken for it"),
        ("actions", "1700000000 7 31\n1700000060 9 31\n", "'column 1' was taken for it"),
        ("nodes", "age,customer\n31,ann\n40,bo\n", "'age' was taken for it"),
        ("actions", "node,item,tag,time\n1,a,r,1700000000\n2,a,r,1700000000001\n", "a smaller unit"),
        ("actions", "node,item,tag,time\n1,a,r,31012024\n2,a,r,01022024\n", "read as numbers"),
        ("actions", "node,item,tag,date,time\n1,a,r,2024-01-31,1830\n", "--column time=4"),
    ],
)
def test_doubtful_readings_are_pointed_out(table, text, doubt):
    assert doubt in read(text, table).warnings


@pytest.mark.parametrize("time", ["2004", "20240131", "1700000000000000"])
def test_times_are_not_weights(time):
    found = read(f"5 2 {time}\n2 3 {time}\n3 5 {time}\n")
    assert found.roles == ["source", "target"]
    assert "looks like times" in found.warnings


def test_times_are_not_ratings():
    assert read("1,10,978300760,4\n2,10,978300761,3\n", "ratings").rows == [(1, 10, 4), (2, 10, 3)]


def test_a_date_and_a_time_of_day_in_two_columns():
    rows = read("node,item,tag,date,time\n1,a,r,31/01/2024,6:30 PM\n", "actions").rows
    assert rows == [(1, "a", "r", datetime(2024, 1, 31, 18, 30))]


def test_movielens_ratings():
    assert read("1::10::4.5::978300760\n2::10::3::978300761\n", "ratings").rows == [(1, 10, 4.5), (2, 10, 3)]


@pytest.mark.parametrize(
    "source",
    [
        "node,age,d1,d0\n7,31,0.25,0.5\n9,40,2,1.5\n",
        "node,X,X.1\n7,0.5,0.25\n9,1.5,2\n",
        {7: [0.5, 0.25], 9: np.array([1.5, 2])},
        pd.DataFrame([[0.5, 0.25], [1.5, 2]], index=[7, 9]),
    ],
)
def test_vectors(source):
    assert read(source, "embeddings").rows == [(7, [0.5, 0.25]), (9, [1.5, 2])]


def test_an_id_is_spelt_alike_whatever_its_type():
    assert read(pd.DataFrame({"source": [1.0, 2.0], "target": ["2", "x"]})).rows == [("1", "2"), ("2", "x")]
    assert read(pd.DataFrame({"source": ["a", 2.0], "target": [2, "a"]})).rows == [("a", "2"), ("2", "a")]
    key = uuid.UUID(int=1)
    objects = pl.DataFrame({"source": pl.Series([key], dtype=pl.Object), "target": ["b"]})
    assert read(objects).rows == [(str(key), "b")]
    assert read('{"source": "[deleted]", "target": "b"}\n').rows == [("[deleted]", "b")]


def test_periods_and_intervals_are_text():
    frame = pd.DataFrame({"node": [1], "month": [pd.Period("2024-01")], "band": pd.cut([1], [0, 2])})
    assert read(frame, "nodes").rows == [(1, "2024-01", "(0, 2]")]


def test_repeated_small_integers_in_a_matrix_do_not_overflow():
    matrix = sparse.coo_array((np.array([200, 100], np.uint8), ([0, 0], [1, 1])), shape=(2, 2))
    assert read(matrix).rows == [(0, 1, 300)]


def test_a_list_copied_with_its_code_fence(tmp_path):
    (tmp_path / "list").write_text("```csv\nnode\n1\n2\n```\n")
    assert read_list(tmp_path / "list") == ["1", "2"]
