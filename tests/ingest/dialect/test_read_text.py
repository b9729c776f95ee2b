"""Text tables: dialects, encodings, headers, numbers, dates and lists."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys
from datetime import datetime

import pyarrow as pa
import pytest
from reading import read, refusal

from reachdb.base.errors import InputError
from reachdb.ingest.readers.lists import read_list

PLAIN = [("ann", "bo"), ("bo", "cy")]
WEIGHTED = [(1, 2, 0.5), (2, 30, 0.25)]
CHAIN = "".join(f"{i} {i + 1}\n" for i in range(1, 40_001))  # longer than a sample, and than a block


@pytest.mark.parametrize(
    "text",
    [
        "ann,bo\nbo,cy",
        "ann;bo\r\nbo;cy\r",
        "ann | bo\nbo | cy\n",
        "from | to\n-----+---\nann | bo\nbo | cy\n",
        "  ann \t bo  \n\n bo   cy\n",
        "TO,From\nbo,ann\ncy,bo\n",
        "friend\tuser\nbo\tann\ncy\tbo\n",
        "from,to,source\nann,bo,web\nbo,cy,mail\n",
        ",src,dst\n0,ann,bo\n1,bo,cy\n",
        ",0,1\n0,ann,bo\n1,bo,cy\n",
        "0,1\nann,bo\nbo,cy\n",
        '"from" "to"\n"1" "ann" "bo"\n"2" "bo" "cy"\n',
        "'from','to'\n'ann','bo'\n'bo','cy'\n",
        'from,  to\n"ann",  "bo"\nbo,  "cy"\n',
        "sep=;\nann;bo\nbo;cy\n",
        "Export, May\n,\nsource,target\nann,bo\n,\nbo,cy\n",
        "My friends\nann,bo\nbo,cy\n",
        ",,\n,source,target\n,ann,bo\n,bo,cy\n",
        '# it\'s "odd\nsource,target\nann,bo\n# a remark, "too\n"bo",cy\n% end\n',
        "# target source\nbo ann\ncy bo\n",
        "source,target\nann,bo\n\ufeffsource,target\nbo,cy\n\x1a",
        "source,target,note\nann,bo\nbo,cy,x,\n",
        "id,follower,followee,year\n7,ann,bo,2020\n9,bo,cy,2021\n",
        "ann,bo,2020-01-01\nbo,cy,2020-01-02\n",
        "ann bo {}\nbo cy {}\n",
        "ann -> bo\nbo -> cy\n",
    ],
)
def test_dialects_give_the_same_edges(text):
    assert read(text).rows == PLAIN


@pytest.mark.parametrize(
    "text",
    [
        "1 2 0,5\n2 30 0,25\n",
        "1;2;0,5\n2;30;0,25\n",
        '1,2,"0,5"\n2,30,"0,25"\n',
        "1 2\t.5\n2 30\t2.5E-1\n",
        "1\t2\t50 %\n2\t30\t25,0%\n",
        "1.0,2.0,0.5\n2.0,3e+01,0.25\n",
        "a,b,score\n1,2,0.5\n2,30,0.25\n",
        "P,Target ID,source_id\n0.5,2,1\n0.25,30,2\n",
        "3 2\n1 2 0.5\n2 30 0.25\n",
        "1 2 0.5 1247658439\n2 30 0.25 1247658440\n",
        "1 2 {'weight': 0.5, 'kind': 'a, b'}\n2 30 {'weight': np.float64(0.25)}\n",
        '{"from": 1, "to": 2, "p": 0.5}\n\n{"p": 0.25, "from": "2", "to": 30}\n',
        '[\n{"from": 1, "to": 2, "p": 0.5},\n{"from": 2, "to": 30, "p": 0.25}]',
        '1 2 {"weight": 0.5}\n2 30 {"weight": 0.25}\n',
        "[1, 2, 0.5]\n[2, 30, 0.25]\n",
    ],
)
def test_spellings_give_the_same_numbers(text):
    assert read(text).rows == WEIGHTED


@pytest.mark.parametrize(
    ("text", "words", "option", "rows"),
    [
        ("a|b,c|d\ne|f,g|h\n", "--delimiter", {"delimiter": "comma"}, [("a|b", "c|d"), ("e|f", "g|h")]),
        ("from;to;count\na;b;1.234\n", "--decimal", {"decimal": "comma"}, [("a", "b", 1234)]),
        ('from,to,count\na,b,"1,234"\n', "--decimal", {"decimal": "comma"}, [("a", "b", 1.234)]),
        ("#a,b\nb,c\n", "--comment", {"comment": "no"}, [("#a", "b"), ("b", "c")]),
        ("from,to,x,y\na,b,1,2\n", "--column weight", {"column": "weight=y"}, [("a", "b", 2)]),
        ("a b -1\nb c 1\n", "--column weight=none", {"column": "weight=none"}, [("a", "b"), ("b", "c")]),
        ("from,to,to\na,b,c\n", "--column target=2", {"column": "target=3"}, [("a", "c")]),
        (
            "0,ann,bo\n1,bo,cy\n",
            "--column source=2 --column target=3",
            {"column": ["source=2", "target=3"]},
            PLAIN,
        ),
        ("% bip unweighted\n1 1\n", "bipartite", {"skip": 1}, [(1, 1)]),
        ("Иван,Олег\n".encode("cp1251"), "--encoding", {"encoding": "cp1251"}, [("Иван", "Олег")]),
        ("Zoë,José\n".encode("mac-roman"), "--encoding", {"encoding": "mac-roman"}, [("Zoë", "José")]),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(text, words, option, rows):
    assert words in refusal(text)
    assert read(text, **option).rows == rows


@pytest.mark.parametrize(
    ("text", "words", "first"),
    [
        ("Boss,Worker\nann,bo\n", "--header yes", ("Boss", "Worker")),
        ("from,to\n#a,b\nb,c\n", "--comment yes", ("#a", "b")),
        ("5,2,0,5\n2,3,0,25\n", "if 0,5 is one number", (5, 2, 0)),
        ("#1,2\n5,6\n", "--comment no", (5, 6)),
        ("1 2 1247658439\n", "looks like times", (1, 2)),
        ("a,b,rock\nb,c,jazz\n", "--column tag=none", ("a", "b", "rock")),
        ('from,to\n"a,b\nb",c\n', "spans lines", ("a,b\nb", "c")),
        ("from,to\n1,2\n2,3\n#N/A,4\n", "'#N/A' is no plain integer", ("1", "2")),
        ("from,to\nZoë,bo\n".encode("cp1252"), "Windows-1252", ("Zoë", "bo")),
    ],
)
def test_a_guess_comes_with_a_warning(text, words, first):
    table = read(text)
    assert words in table.warnings
    assert table.rows[0] == first


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("from,to,prob\n\n# x\na,b,NaN\n", "line 4, column 'prob' (source 'a', target 'b'): 'NaN'"),
        ('from,to,prob\n"a\nb",c,0.5\nc,d,2\n', "line 4, column 'prob'"),
        ("from,to\na,b\nc,\n", "line 3, column 'to' (source 'c'): the cell is empty"),
        ("from,to,prob\na,b,0,5\n", "line 2: 'a,b,0,5' has 4 cells"),
        ('from,to\na,b\n"c,d\n', "line 3: a quote is not closed"),
        ("from;to;prob\na;b;0,5\nb;c;0.5\n", "like others in its column"),
        ("from,to\n1.23457E+17,5\n", "rounded as a float"),
        ("from,prob\na,0.5\n", "needs a target column"),
        ("0,1,1\n1,0,0\n0,1,0\n", "adjacency matrix"),
        ("# nothing\n\n", "has no rows"),
        ("New York San Jose\nSan Jose Los Angeles\n", "Quote any id that holds a blank"),
        ("ann bo jazz old\nbo cy rock new\n", "several columns of words"),
        ("1 9\n2 3 0.5\n3 4 0.5\n", "too short for a row"),
        ("from,to,weight\na,b,high\n", "'high' is not a number"),
        ("from,to,w\n" + "1,2,\n" * 3000 + "1,2,0.5\n", "line 2, column 'w'"),
        ("a,b\n" + "x" * 1_100_000 + ",y\n", "line 2: a row may hold at most 1,000,000 bytes"),
        ("1," * 10_001 + "1\n", "at most 10,000"),
        (CHAIN + "1 2 3\n", "line 40001: '1 2 3' has 3 cells"),
        ("from to p\n" + CHAIN.replace("\n", " 0.5\n") + "1 2 1.5\n", "line 40002, column 'p'"),
        (gzip.compress(CHAIN.encode())[:-100], "cut short"),
        ("Zoë,bo\n".encode() + "José,bo\n".encode("cp1252"), "--encoding"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_bad_input_is_refused_with_its_place(text, words):
    assert words in refusal(text)


@pytest.mark.parametrize(
    ("late", "last"),
    [
        ("007 7", ("007", "7")),
        ("7 00", ("7", "00")),
        ("1.0 2", (1, 2)),
        ("1.5 2", ("1.5", "2")),
        ("1e3 0x10", ("1e3", "0x10")),
        ("1_0 +2", ("1_0", "+2")),
        ("-3 9223372036854775807", (-3, 2**63 - 1)),
        ("3 9223372036854775808", ("3", str(2**63))),
        ("# done\n5\t 6 \r", (5, 6)),
        ('"a b" c', ("a b", "c")),
    ],
)
def test_a_late_surprise_is_read_right(late, last):
    rows = read(CHAIN + late + "\n").rows
    assert (len(rows), rows[-1]) == (40_001, last)
    assert rows[0] == tuple(map(type(last[0]), (1, 2)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_hold_past_the_first_block(encoding):
    assert read((CHAIN + "Zoë Åsa\n").replace("\n", "\r\n").encode(encoding)).rows[-2:] == [
        ("40000", "40001"),
        ("Zoë", "Åsa"),
    ]


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, pa.Codec("zstd").compress])
def test_compression_is_told_by_content_even_on_standard_input(pack, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(bytes(pack(b"ann,bo\nbo,cy\n")))))
    assert read("-").rows == PLAIN


def test_several_files_make_one_table(tmp_path):
    (tmp_path / "a.csv").write_text("to,from,prob\n2,1,0.5\n")
    (tmp_path / "b.csv").write_text("x;2;0,25\n")
    (tmp_path / "c.txt").write_text("1 2\n")
    assert read(str(tmp_path / "*.csv")).rows == [("1", "2", 0.5), ("2", "x", 0.25)]
    assert "need the same columns" in refusal([tmp_path / "a.csv", tmp_path / "c.txt"])
    assert "Did you mean" in refusal(tmp_path / "a.cvs")


def test_the_first_line_may_count_nodes_and_edges():
    ring = "".join(f"{i} {(i + 1) % 20}\n" for i in range(20))
    exact, near, edge = (read(f"{first}\n{ring}") for first in ("20 20", "20 21", "20 7"))
    assert (len(exact.rows), exact.warnings) == (20, "")
    assert len(near.rows) == 20
    assert "found 20 and 20" in near.warnings
    assert (edge.rows[0], edge.warnings) == ((20, 7), "")
    assert read(f"20 20\n{ring}", header=False).rows[0] == (20, 20)
    assert read("5 2\n0 1\n1 4\n").nodes.rows == [(i,) for i in range(5)]


def test_direction_is_declared_by_comments_or_by_a_type_column():
    assert read("% sym unweighted\n1 2\n").undirected
    assert read("# Undirected graph: x.txt\n1\t2\n").undirected
    assert not read("% asym unweighted\n1 2\n").undirected
    mixed = read("Source,Target,Type,Id\na,b,Directed,0\nb,c,Undirected,1\n")
    assert (mixed.rows, mixed.undirected) == ([("a", "b", False), ("b", "c", True)], False)


@pytest.mark.parametrize(
    "time",
    [
        "2024-01-31T18:30:00Z",
        "2024-01-31 20:30:00.000+02:00",
        "31/01/2024 18:30",
        "1/31/2024 6:30:00 PM",
        "31.01.2024, 18:30",
        "2024/1/31 18:30",
        "31-Jan-24 18:30",
        "January 31st, 2024 at 6:30pm",
        "Wed, 31 Jan 2024 18:30:00 GMT",
        "Wed Jan 31 13:30:00 -0500 2024",
    ],
)
def test_dates(time):
    assert read(f"user\titem\ttag\tdate\n1\t2\tx\t{time}\n", "actions").rows[0][3] == datetime(
        2024, 1, 31, 18, 30
    )


def test_the_order_of_day_and_month_needs_proof_or_the_option():
    log = "node,item,tag,time\n1,a,x,01/02/2024\n"
    assert "line 2" in refusal(log, "actions")
    assert "--date-order dmy or --date-order mdy" in refusal(log, "actions")
    assert read(log, "actions", date_order="mdy").rows[0][3] == datetime(2024, 1, 2)
    late = log + "1,a,x,01/02/2024\n" * 3000 + "1,a,x,13/02/2024\n"
    assert read(late, "actions").rows[0][3] == datetime(2024, 2, 1)
    sorted_log = "node,item,tag,time\n" + "1,a,x,01/01/2024\n" * 3000 + "1,a,x,01/02/2024\n"
    assert "line 3002" in refusal(sorted_log, "actions")
    assert "line 3" in refusal("node,item,tag,time\n1,a,x,2024-01-02\n1,a,x,soon\n", "actions")
    assert read("1 a x 1700000000\n", "actions").rows[0][3] == 1.7e9


def test_a_node_keeps_its_own_columns_with_their_types():
    nodes = read(
        'ID;Cost;zip;age;score;vip;since;AGE;a"b\n'
        "7;1.250,5 €;01234;31;0,5;TRUE;31.01.2024;x;\n8;;99;NA;2;false;;y;\n",
        "nodes",
    )
    assert nodes.others == ["zip", "age", "score", "vip", "since", "AGE_2", 'a"b']
    assert nodes.rows == [
        (7, 1250.5, "01234", 31, 0.5, True, datetime(2024, 1, 31), "x", None),
        (8, None, "99", None, 2.0, False, None, "y", None),
    ]
    assert read(",node,index,%\n0,a,5,1\n1,b,9,2\n", "nodes").others == ["index", "%"]
    assert read("New York\nSan Jose\n", "nodes").rows == [("New York",), ("San Jose",)]
    assert "(node 'a'): '2' is not a number between -1 and 1" in refusal("node,leaning\na,2\n", "nodes")
    assert "--column budget=2" in read("item,budjet\na,2\n", "items").warnings
    assert "--column budget=2" in refusal("a,2,3\nb,4,5\n", "items")


@pytest.mark.parametrize(
    "text",
    [
        'node,vector\na,"[0.5, -1]"\nb,"[2, 0.25]"\n',
        "node;vector\na;0,5 -1\nb;2 0,25\n",
        "d1,d0,node\n-1,0.5,a\n0.25,2,b\n",
        "node,0,1\na,0.5,-1\nb,2,0.25\n",
        "2 2\na 0.5 -1\nb 2 0.25\n",
        '{"id": "a", "embedding": [0.5, -1]}\n{"id": "b", "embedding": [2, 0.25]}\n',
    ],
)
def test_vectors(text):
    assert read(text, "embeddings").rows == [("a", [0.5, -1]), ("b", [2, 0.25])]


def test_vectors_are_finite_and_of_one_length():
    assert "column 'y' (item 'b'): '?'" in refusal("item,x,y\na,1,2\nb,1,?\n", "embeddings")
    for last in ("1 2 3", "1 nan"):
        assert "line 4" in refusal(f"item,vector\na,1 2\nb,3 4\nc,{last}\n", "embeddings")


def test_an_option_that_cannot_apply_is_refused():
    assert "--sheet does not apply" in refusal("a,b\n", sheet="x")
    assert "--header does not apply to the nodes input" in refusal("a,b\n", header="nodes=no")
    assert "Did you mean 'userID'" in refusal("userID,friendID\n1,2\n", column="source=usrID")
    assert "Did you mean 'source'" in refusal("a,b\n", column="sorce=1")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_lists(encoding, tmp_path):
    (tmp_path / "list").write_bytes('# seeds\r\nZoë \r\n\r#rock\n"a, ""b"""\n007'.encode(encoding))
    assert read_list(tmp_path / "list") == ["Zoë", "#rock", 'a, "b"', "007"]


def test_a_list_may_have_a_header_above_numbers_and_imports_nothing_heavy(tmp_path):
    (tmp_path / "list").write_text("node\n1\n2\n")
    code = (
        "import sys; from reachdb.ingest.readers.lists import read_list;"
        "print(read_list(sys.argv[1]), {'numpy', 'duckdb', 'pyarrow'} & sys.modules.keys())"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", code, tmp_path / "list"], text=True)
        == "['1', '2'] set()\n"
    )
    with pytest.raises(InputError, match="no file"):
        read_list(tmp_path / "absent")


def test_text_is_ingested_without_pandas_or_numba(tmp_path):
    """Importing either takes longer than a small ingest."""
    (tmp_path / "edges").write_text("1 2\n2 3\n")
    script = "import sys, reachdb; reachdb.connect('db').ingest(edges='edges'); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True)
    assert {b"duckdb", b"pandas", b"numba"} & {*done.stdout.split()} == {b"duckdb"}
