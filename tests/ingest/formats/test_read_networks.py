"""One weighted network in each shape and format that is not a row for each edge."""

import io
import json
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from reading import read, refusal
from scipy import sparse
from scipy.io import savemat

MATRIX = np.array([[0, 2, 0, 0], [0, 0, 3, 1], [0, 0, 0, 0], [4, 0, 0, 0]])
ARCS = [(0, 1, 2), (1, 2, 3), (1, 3, 1), (3, 0, 4)]
FRAME = pd.DataFrame(MATRIX, index=list("abcd"), columns=list("abcd"))
BARE = "".join(" ".join(map(str, row)) + "\n" for row in MATRIX)


def matlab(**variables):
    savemat(content := io.BytesIO(), variables)
    return content.getvalue()


@pytest.mark.parametrize(
    ("source", "ids"),
    [
        (BARE, range(4)),
        (MATRIX, range(4)),
        (pd.DataFrame(MATRIX * 1.0).to_csv(header=False, index=False, float_format="%.18e"), range(4)),
        (FRAME.to_csv(lineterminator=",\n"), "abcd"),
        (FRAME, "abcd"),
        (FRAME.to_csv(), "abcd"),
        (FRAME.to_csv(index=False), "abcd"),
        (FRAME.to_csv(header=False), "abcd"),
        (FRAME.to_csv(index_label="name", sep=";").replace("0", ""), "abcd"),
        (FRAME.to_csv(index_label=False, sep=" "), "abcd"),
        (pd.DataFrame(MATRIX, index=[7, 8, 9, 5], columns=[7, 8, 9, 5]).to_csv(), [7, 8, 9, 5]),
        (pd.DataFrame(MATRIX, index=[7, 8, 9, 5], columns=[7, 8, 9, 5]), [7, 8, 9, 5]),
        ("DL n=4\ndata:\n" + BARE, range(1, 5)),
        ("dl N = 4, format = fullmatrix\nlabels:\na,b\nc,d\ndata:\n" + BARE, "abcd"),
        ("dl n=4\nlabels embedded\ndata:\n" + FRAME.to_csv(sep=" "), "abcd"),
        ("dl n=4\nformat=edgelist1\nlabels embedded:\ndata:\na b 2\nb c 3\nb d 1\nd a 4\n", "abcd"),
        ("1 a\n2 b\n3 c\n4 d\n#\n1 2 2\n2 3 3\n2 4 1\n4 1 4\n", "abcd"),
        (
            "nodedef>name VARCHAR,label VARCHAR\na,'A, Jr'\nb,B\nc,C\nd,D\n"
            "edgedef>node1 VARCHAR,node2 VARCHAR,directed BOOLEAN,weight DOUBLE\n"
            "a,b,true,2\nb,c,true,3\nb,d,true,1\nd,a,true,4\n",
            "abcd",
        ),
        (
            "nodedef>name\na\nb\nc\nd\n"
            "edgedef>node1,node2,weight INT default 1,directed BOOLEAN default true\n"
            "a,b,2\nb,c,3\nb,d\nd,a,4\n",
            "abcd",
        ),
        ('dl n=4\nlabels:\n"a, A" "b"\nc,"d"\ndata:\n' + BARE, ["a, A", "b", "c", "d"]),
        ("dl n=4\nlabels:\nAnn Lee,b\nc\nDi Ray\ndata:\n" + BARE, ["Ann Lee", "b", "c", "Di Ray"]),
        (matlab(A=sparse.csc_array(MATRIX), info=np.ones((4, 2))), range(1, 5)),
        (matlab(Problem={"A": MATRIX, "name": "four"}), range(1, 5)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_weighted(source, ids):
    found = read(source)
    assert found.rows == [(ids[u], ids[v], weight) for u, v, weight in ARCS]
    assert ([row[0] for row in found.nodes.rows], found.undirected) == (list(ids), False)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("a b\nb c d\nc\nd a\n", {"shape": "adjacency"}),
        ("# targets\na: b\nb: c d\nd: a\n", {"shape": "adjacency"}),
        ("a,b,\nb,c,d\nd,a,\n", {"shape": "adjacency"}),
        ("pupil,friend1,friend2\na,b,\nb,c,d\nd,a,\n", {"shape": "adjacency"}),
        ('"a",b\nb,"c",d\nd,a\n', {"shape": "adjacency"}),
        ("a b b d\nb c d a\n", {"shape": "columns"}),
        ("target,b,c,d,a\nsource,a,b,b,d\n", {"shape": "columns", "header": False}),
        ("a pp b\nb pd c d\nc\nd pp a\n", {"format": "sif"}),
        ("dl n=4 format=nodelist1\nlabels:\na b c d\ndata:\n1 2\n2 3 4\n4 1\n", {}),
        (
            '{"elements": [{"data": {"id": "a"}}, {"data": {"id": "b"}}, {"data": {"id": "c"}}, '
            '{"data": {"id": "d"}}, '
            + ", ".join(
                f'{{"data": {{"source": "{u}", "target": "{v}"}}}}' for u, v in ("ab", "bc", "bd", "da")
            )
            + "]}\n",
            {},
        ),
    ],
)
def test_unweighted(text, options):
    assert read(text, **options).rows == [tuple(arc) for arc in ("ab", "bc", "bd", "da")]


def test_each_line_of_gdf_has_its_own_quotes_and_direction():
    found = read(
        "nodedef>name,label\n'O''Neil' , 'a, b'\n# none\nbo,\"it's, \"\"c\"\"\"\ncy,5''\n"
        "edgedef>node1,node2,Directed BOOLEAN\nO'Neil,bo,TRUE\nbo,cy\n"
    )
    assert found.nodes.rows == [("O'Neil", "a, b"), ("bo", 'it\'s, "c"'), ("cy", "5''")]
    assert found.rows == [("O'Neil", "bo", False), ("bo", "cy", True)]


def test_a_file_of_many_blocks_keeps_its_rows_and_its_line_numbers():
    text = "".join(f"protein{n}\tpp\tprotein{n + 1}\n\n" for n in range(12_000))
    assert read(text, format="sif").rows == [(f"protein{n}", f"protein{n + 1}") for n in range(12_000)]
    assert "line 24001: 'a\\tb' has no interaction" in refusal(text + "a\tb\n", format="sif")


def test_a_symmetric_matrix_s_first_row_is_no_header():
    rows = read("1 2 3 4\n2 1 5 6\n3 5 1 2\n4 6 2 1\n").rows
    assert (len(rows), rows[1]) == (16, (0, 1, 2))


def test_cytoscape_s_own_numbers_are_neither_names_nor_weights():
    nodes = [{"data": {"id": id, "name": name}} for id, name in (("72", "a"), ("73", "b"))]
    edges = [{"data": {"source": "72", "target": "73", "SUID": 74}}]
    text = json.dumps({"format_version": "1.0", "elements": {"nodes": nodes, "edges": edges}}, indent=2)
    assert read(text).rows == [("a", "b")]


def test_a_matrix_may_be_longer_than_what_is_looked_at():
    matrix = np.eye(250, k=1, dtype=int)
    assert read(pd.DataFrame(matrix).to_csv(index=False)).rows == [(n, n + 1, 1) for n in range(249)]


def test_a_pajek_project_s_partition_is_a_column():
    text = '*Network n\n*Vertices 2\n1 "a"\n2 "b"\n*Arcs\n1 2\n*Partition team\n*Vertices 2\n5\n7\n'
    nodes = read(text).nodes
    assert [row[:2] for row in nodes.rows] == [("a", 5), ("b", 7)] and nodes.others[0] == "team"


def test_a_pajek_matrix_of_two_modes():
    found = read("*Vertices 3 1\n*Matrix\n0 2\n")
    assert (found.rows, found.undirected) == ([(1, 3, 2)], True)


def test_gml_may_start_with_a_comment():
    text = 'comment "by me"\ngraph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 ] ]\n'
    assert read(text).rows == [(1, 2)]


@pytest.mark.parametrize(
    ("encoding", "name"), [("Shift_JIS", "山田"), ("GB2312", "王"), ("windows-1251", "Юля")]
)
def test_xml_is_in_the_encoding_that_it_declares(encoding, name):
    text = f'<?xml version="1.0" encoding="{encoding}"?><graphml><graph><edge source="{name}" target="b"/>'
    assert read(f"{text}</graph></graphml>".encode(encoding)).rows == [(name, "b")]


def test_a_frame_may_hold_adjacency_lists():
    frame = pd.DataFrame([["a", "b", None], ["b", "c", "d"]])
    assert read(frame, shape="adjacency").rows == [("a", "b"), ("b", "c"), ("b", "d")]


def test_nodes_that_differ_only_as_text_stay_apart():
    assert read(nx.DiGraph([("1", "1.0")])).rows == [("1", "1.0")]


def test_movielens_users_and_movies():
    assert read("1::F::25::48067\n2::M::56::70072\n", "nodes").rows == [
        (1, "F", 25, 48067),
        (2, "M", 56, 70072),
    ]
    assert read("1::Toy Story (1995)::Comedy|Family\n2::Net, The (1995)::Drama\n", "items").rows == [
        (1,),
        (2,),
    ]


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("0 1 1\n1 0 1\n1 1 0\n", "--shape matrix"),
        ("1 2 3\n2 3 4\n3 4 5\n4 5 1\n5 1 2\n", "--shape adjacency"),
        (FRAME.set_axis(list("wxyz")).to_csv(), "different labels"),
        (FRAME.assign(total=FRAME.sum(axis=1)).to_csv(index_label="name"), "to spare"),
        (",x,y,z\na,0,1,1\nb,1,0,0\nc,0,1,0\nd,1,1,0\n", "not square"),
        ("source,1,2,3,4\ntarget,2,3,4,1\n", "--shape columns"),
        ("dl nr=2 nc=2\ndata:\n0 1\n1 0\n", "one mode"),
        ("pupil,pick1,pick2\n1,3,4\n2,1,5\n3,5,2\n4,2,1\n5,4,3\n", "--shape adjacency"),
        ("0 2\n1 {}\n2 {}\n1 0\n2 0\n", "multiline adjacency list"),
        ("dl n=2\nlabels:\nAnn Lee Bo\ndata:\n0 1\n0 0\n", "more labels"),
        ("dl n=2\ndata:\n0 1\n", "2 entries"),
        ("dl n=2 format=edgelist1\ndata:\n1 3\n", "'3', which is not one of its 2 nodes"),
        ("nodedef>name\na\nedgedef>node1,node2\na\n", "line 4"),
        ("nodedef>name\n'a\n", "line 2"),
        ("1 a\n2 b\n#\n1 2\n2 3\n", "'3', which it does not declare"),
        (matlab(A=MATRIX, B=MATRIX), "--sheet"),
        (matlab(A=MATRIX)[:150], "as a MATLAB file"),
        ("digraph G {\n a -> b;\n}\n", "Graphviz DOT"),
        ("*node data\nID\na\n*tie data\nfrom to\na b\n", "VNA"),
        (pickle.dumps([1, 2]), "pickle"),
        (b"\x93NUMPY\x01\x00", "NumPy"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_refusals_name_the_cause(source, cause):
    assert cause in refusal(source)


def test_lgl_is_no_edge_list_with_comments(tmp_path):
    (tmp_path / "net.lgl").write_text("# a\nb 1\nc 2\n# b\nc 1\n")
    assert "an LGL file" in refusal(tmp_path / "net.lgl")


def test_a_narrow_dense_array_is_no_list_of_ratings():
    assert "like a matrix" in refusal(np.array([[5, 3, 0, 1], [4, 0, 0, 1], [1, 1, 0, 5]]), "ratings")
