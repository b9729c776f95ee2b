"""Graph formats, binary tables and objects in memory, each written by its own library."""

import json
import sys

import duckdb
import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from reading import read, refusal
from scipy import io, sparse

EDGES = [("Zoë", "a & b", 0.5), ("a & b", "007", 0.25)]
NAMES = ["source", "target", "weight"]
WRITERS = {
    "graphml": nx.write_graphml,
    "gexf": nx.write_gexf,
    "gml": nx.write_gml,
    "pajek": nx.write_pajek,
    "node-link": lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph))),
    "igraph graphml": lambda graph, path: as_igraph(graph).write_graphml(str(path)),
    "networkx": lambda graph, path: graph,
    "igraph": lambda graph, path: as_igraph(graph),
}


def as_igraph(graph):
    return igraph.Graph.from_networkx(graph, vertex_attr_hashable="name")


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.Graph])
@pytest.mark.parametrize("writer", WRITERS)
def test_a_graph_keeps_its_nodes_attributes_and_direction(writer, kind, tmp_path):
    graph = kind()
    graph.add_weighted_edges_from(EDGES)
    graph.add_node("alone")
    nx.set_node_attributes(graph, "New York", "city")
    nx.set_node_attributes(graph, "2.5", "cost")
    made = WRITERS[writer](graph, tmp_path / "graph")
    table = read(tmp_path / "graph" if (tmp_path / "graph").exists() else made)
    assert (table.rows, table.undirected) == (EDGES, kind is nx.Graph)
    nodes = [dict(zip(table.nodes.roles + table.nodes.others, row, strict=True)) for row in table.nodes.rows]
    assert [(n["node"], n["city"], n["cost"]) for n in nodes] == [(name, "New York", 2.5) for name in graph]


def test_mixed_directions_defaults_and_the_choice_of_names():
    graphml = """<graphml><key id="w" for="edge" attr.name="prob"><default>0.5</default></key>
        <graph edgedefault="directed"><edge source="a" target="b"/>
        <edge source="b" target="c" directed="false"><data key="w">0.1</data></edge></graph></graphml>"""
    assert read(graphml).rows == [("a", "b", 0.5, False), ("b", "c", 0.1, True)]
    pajek = '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n*Arcslist\n1 2 3\n*Edges\n2 3\n'
    assert read(pajek).rows == [("a", "b", False), ("a", "c", False), ("b", "c", True)]
    assert read(pajek, column="node=id").rows[0] == (1, 2, False)
    assert read("*Vertices 2\n*Matrix\n0 3\n0 0\n").rows == [(1, 2, 3)]
    assert read(nx.DiGraph([((0, 0), (0, 1))])).rows == [("(0, 0)", "(0, 1)")]
    assert read(nx.DiGraph({"1.0": ["2.0"], "x": []})).rows == [("1.0", "2.0")]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('<!DOCTYPE g [<!ENTITY a "b">]>\n<graphml><graph><node id="&a;"/></graph></graphml>', "entities"),
        ('<!DOCTYPE g [<!ENTITY a SYSTEM "absent.txt">]>\n<graphml>&a;</graphml>', "entities"),
        ("<graphml>\n<graph>", "not well-formed"),
        ("<graphml>\n" + "<a>" * 200, "nest at most"),
        ("graph [\n node [ id 1 ] edge [ source 1 target 2 ] ]", "does not declare"),
        ("graph [\n node [ id 1 ] node [ id 1 ] ]", "twice"),
        ("graph [\n node [ id 1 ]", "cut short"),
        ("*Vertices 2\n*Arcs\n1 3\n", "line 3: '3' is not one of the 2 vertices"),
        ("*Vertices 2000000000\n*Arcs\n1 2\n", "declares 2,000,000,000 nodes"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 2\n1 2\n", "declares 2 entries but holds 1"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 3 1\n1 2\n", "square"),
        ('{"from": 1, "to": 2}\n\n{"from": 1}\n', "line 3, column 'to'"),
        ('{"from": 1, "to": 2}\n{"from": 1,\n', "line 2"),
        ("1 2 {'weight': 1}\n1 2 3 {}\n", "line 2"),
        (b"PAR1\x15 and no more", "Cannot read"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_files_are_refused(text, words):
    assert words in refusal(text)


def test_matrices_keep_their_unlinked_nodes(tmp_path):
    matrix = sparse.csr_array(([0.5, 0.0, 0.25], ([0, 1, 2], [1, 2, 0])), shape=(4, 4))
    table = read(matrix)
    assert (table.rows, len(table.nodes.rows)) == ([(0, 1, 0.5), (2, 0, 0.25)], 4)
    matrix.eliminate_zeros()
    io.mmwrite(tmp_path / "m.mtx", matrix)
    table = read(tmp_path / "m.mtx")
    assert (table.rows, len(table.nodes.rows)) == ([(1, 2, 0.5), (3, 1, 0.25)], 4)


def test_frames():
    frame = pd.DataFrame(EDGES, columns=NAMES)
    for source in (
        frame,
        frame.set_index(["source", "target"]),
        frame.astype({"source": "category", "weight": "float32"}).set_axis([7, 3]),
        pd.DataFrame([*EDGES, (None, None, None)]),
        pl.from_pandas(frame).lazy(),
        pl.DataFrame(EDGES, orient="row"),
        pa.Table.from_pandas(frame),
        frame.to_dict("list"),
        frame.to_dict("records"),
        EDGES,
    ):
        assert read(source).rows == EDGES
    assert "not this set" in refusal({1, 2})


def test_typed_ids_become_integers_or_text():
    assert read(np.array([[1.0, 2.0], [2.0, 5.0]])).rows == [(1, 2), (2, 5)]
    assert read(pd.DataFrame({"from": [1, "a"], "to": [2, 3]})).rows == [("1", "2"), ("a", "3")]
    assert read({"from": pa.array([2**64 - 1], pa.uint64()), "to": [1]}).rows == [(str(2**64 - 1), "1")]
    assert read('{"from": 123456789012345678901, "to": 1}\n').rows == [("123456789012345678901", "1")]
    assert "rounded" in refusal({"from": [2.0**53], "to": [1]})
    assert "row 2, column 'to'" in refusal(pd.DataFrame({"from": [1, 2], "to": [2, None]}))
    assert read(pd.DataFrame({"age": [30]}, index=["ann"]), "nodes").rows == [("ann", 30)]
    assert read(pd.DataFrame({"age": [30, 40]}, index=[5, 9]), "nodes").rows == [(5, 30), (9, 40)]


def test_binary_files_are_told_by_content(tmp_path):
    frame = pd.DataFrame(EDGES, columns=NAMES, index=[4, 9])
    folder = tmp_path / "weight=1 [it's]"
    folder.mkdir()
    frame.to_parquet(folder / "a")
    frame.to_feather(folder / "b")
    assert read(folder / "a").rows == read(folder / "b").rows == EDGES


def test_a_workbook_or_database_offers_its_tables(tmp_path):
    frame = pd.DataFrame(EDGES, columns=NAMES)
    with pd.ExcelWriter(tmp_path / "x.xlsx") as book:
        pd.DataFrame({"Our network": []}).to_excel(book, sheet_name="Edges", index=False)
        frame.to_excel(book, sheet_name="Edges", startrow=2, startcol=1, index=False)
        pd.DataFrame({"who": [1, 2], "cost": [1.5, 2]}).to_excel(book, sheet_name="people", index=False)
    with duckdb.connect(tmp_path / "x.db") as con:
        con.execute("CREATE TABLE edges AS FROM frame; CREATE VIEW nodes AS SELECT 1 AS id")
        con.execute("CREATE TABLE people AS FROM (VALUES (1, 1.5), (2, 2)) AS t(id, cost)")
    for path in (tmp_path / "x.xlsx", tmp_path / "x.db"):
        assert read(path).rows == EDGES
        assert "--sheet" in refusal(path, "nodes")
        assert read(path, "nodes", sheet="nodes=people").rows == [(1, 1.5), (2, 2)]


def test_the_one_sheet_whose_header_fits_is_read(tmp_path):
    with pd.ExcelWriter(tmp_path / "x.xlsx") as book:
        pd.DataFrame({"About": ["Exported in May"]}).to_excel(book, sheet_name="Read me", index=False)
        pd.DataFrame(EDGES, columns=NAMES).to_excel(book, sheet_name="Sheet2")
    assert read(tmp_path / "x.xlsx").rows == EDGES


def test_a_workbook_names_the_extra_that_it_needs(tmp_path, monkeypatch):
    pd.DataFrame(EDGES).to_excel(tmp_path / "x.xlsx")
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    assert "pip install python-calamine" in refusal(tmp_path / "x.xlsx")
