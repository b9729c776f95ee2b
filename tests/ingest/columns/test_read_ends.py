"""Which columns hold the ids, where no name says so: read right or refused, and never misread."""

import random

import pandas as pd
import pytest
from command_line import run
from ingesting import Db
from reading import read, refusal

import reachdb
from reachdb import InputError

EXTRAS = {
    "index": lambda rng, row: row,
    "stamp": lambda rng, row: 1_600_000_000 + rng.randrange(10**7),
    "elapsed": lambda rng, row: 5000 + 20 * (row // 2),
    "year": lambda rng, row: rng.randint(1995, 2024),
    "day": lambda rng, row: f"2024-{rng.randint(1, 12):02}-{rng.randint(1, 28):02}",
    "moment": lambda rng, row: f"2024-03-{rng.randint(1, 28):02}T08:{rng.randrange(60):02}:00Z",
    "share": lambda rng, row: rng.randint(1, 99) / 100,
    "calls": lambda rng, row: rng.randint(1, 4),
    "kind": lambda rng, row: rng.choice(["work", "home"]),
}


def random_table(rng):
    """A file's text, its arcs, and its columns of weights. The source comes before the target."""
    spelt = rng.choice([lambda n: n, lambda n: n + 1, lambda n: 400 + 7 * n, lambda n: f"u{n}"])
    nodes = rng.randint(12, 30)
    arcs = list({tuple(map(spelt, rng.sample(range(nodes), 2))): 0 for _ in range(3 * nodes)})
    arcs = sorted(arcs) if rng.random() < 0.5 else arcs
    names = rng.sample(list(EXTRAS), rng.randint(1, 3))
    first, second = sorted(rng.sample(range(len(names) + 2), 2))
    names.insert(first, "caller")
    names.insert(second, "callee")
    rows = [
        [EXTRAS[name](rng, row) if name in EXTRAS else arc[name == "callee"] for name in names]
        for row, arc in enumerate(arcs)
    ]
    amounts = [[row[at] for row in rows] for at, name in enumerate(names) if name in ("share", "calls")]
    header, mark = rng.choice([[], [names], [[f"V{at}" for at in range(len(names))]]]), rng.choice(",\t ")
    return "".join(mark.join(map(str, row)) + "\n" for row in header + rows), arcs, amounts


def test_a_network_among_other_columns_is_read_right_or_refused():
    right = 0
    for seed in range(120):
        text, arcs, amounts = random_table(random.Random(seed))
        try:
            found = read(text)
        except InputError as error:
            assert "--column" in str(error), text
        else:
            assert [row[:2] for row in found.rows] == arcs, text
            assert "weight" not in found.roles or [row[-1] for row in found.rows] in amounts, text
            right += 1
    assert right > 70


def test_a_list_of_contacts_starts_with_a_time_and_ends_with_two_classes():
    rng = random.Random(0)
    pairs = [tuple(rng.sample(range(1400, 1440), 2)) for _ in range(300)]
    found = read(
        "".join(f"{31220 + 20 * (t // 3)} {i} {j} {i % 4}A {j % 4}A\n" for t, (i, j) in enumerate(pairs))
    )
    assert found.rows == pairs


@pytest.mark.parametrize(
    "text",
    [
        "creationDate|deleted|Person1Id|Person2Id\n1268465841718|false|7|8\n1284975763187|true|7|9\n",
        "t,i,j\n20,7,8\n40,7,9\n",
        "day,caller,callee\n1,7,8\n2,7,9\n",
        "0.5 7 8\n0.25 7 9\n",
    ],
)
def test_a_few_rows_are_enough_where_names_or_cells_tell(text):
    assert read(text).rows == [(7, 8), (7, 9)]


@pytest.mark.parametrize(
    "source",
    [
        "20 71 85\n20 12 93\n40 71 12\n60 85 93\n",
        "0,5,7\n1,7,9\n2,9,5\n3,5,9\n",
        "2010-03-13,1\n2010-03-14,2\n",
        pd.DataFrame([[1, 2], [2, 3]], index=["e1", "e2"]),
    ],
)
def test_a_few_rows_are_enough_to_doubt(source):
    assert "--column source=" in refusal(source)


def test_row_numbers_that_may_be_ids_are_pointed_out():
    assert "may only number the rows" in read("0,1,2\n1,2,3\n2,3,1\n3,1,3\n").warnings


def test_a_few_shared_ids_elsewhere_are_pointed_out():
    found = read("calls,a,b\n3,12,11\n1250,13,12\n2,11,13\n7,14,11\n")
    assert "--column source=2 --column target=3" in found.warnings


def test_a_doubt_names_both_readings():
    message = refusal("".join(f"{n % 3 + 1} {100 + n} {100 + (n + 1) % 9}\n" for n in range(9)))
    assert "--column source=1 --column target=2" in message
    assert "--column source=2 --column target=3" in message


def test_a_doubt_names_the_pair_that_shares_most():
    text = "".join(f"{n % 2} {1214447512 + n} {300 + n} {300 + (n + 1) % 9}\n" for n in range(9))
    assert "--column source=3 --column target=4" in refusal(text)


def test_a_sentiment_is_no_time():
    assert "--drop-negative" in refusal("source,target,link_sentiment\na,b,1\nb,c,-1\n")


@pytest.mark.parametrize("weights", [20, 60])
def test_the_start_of_a_sorted_file_does_not_decide(weights):
    """In the first rows the sources and the weights are both small numbers, and the targets are not."""
    rows = [(n // 100, 50 + n * 7 % 150, n % weights) for n in range(20_000)]
    assert read("".join("{} {} {}\n".format(*row) for row in rows)).rows == rows


@pytest.mark.parametrize(
    "nodes",
    [
        "loan,hh,rooms\n0,11,2\n1,12,2\n0,13,3\n",
        "Vertex,ID,rooms\n11,3,2\n12,4,2\n13,5,3\n",
        pd.DataFrame([[0, 2], [1, 2], [0, 3]], index=[11, 13, 12]),
    ],
)
@pytest.mark.parametrize("together", [True, False])
def test_a_node_s_id_is_the_column_that_matches_the_edges(tmp_path, nodes, together):
    db, edges = Db(tmp_path), {"edges": "source,target\n11,12\n12,13\n"}
    if not together:
        db.ingest(**edges)
    db.ingest(nodes=nodes, **edges if together else {})
    assert sorted(db.ids()) == [11, 12, 13]


def test_new_nodes_are_not_taken_for_known_ones(tmp_path):
    db = Db(tmp_path)
    db.ingest(edges="source,target\n11,12\n")
    db.ingest(nodes="id,age\n70,11\n71,12\n", append=True)
    assert sorted(db.ids()) == [11, 12, 70, 71]


@pytest.mark.parametrize("gap", ["unknown", "Unknown", "n/a"])
def test_a_gap_leaves_a_column_of_numbers(gap):
    assert read(f"node,age\n1,31\n2,{gap}\n3,40\n", "nodes").rows == [(1, 31), (2, None), (3, 40)]


def test_a_stray_word_among_numbers_is_pointed_out():
    assert "'age' was kept as text" in read("node,age\n1,31\n2,old\n3,40\n4,22\n", "nodes").warnings


def test_distrust_can_be_dropped(tmp_path):
    db, signed = Db(tmp_path), "source,target,sign\n1,2,1\n2,3,-1\n3,2,1\n"
    with pytest.raises(InputError, match="--drop-negative"):
        db.ingest(edges=signed)
    report = db.ingest(edges=signed, drop_negative=True)
    assert report["tables"][0]["dropped"] == {"negative weights": 1}
    assert db.probs() == {(1, 2, None): 0.5, (3, 2, None): 0.5}
    assert reachdb.connect(db.store.folder).verify()["ok"]


def test_a_type_that_is_not_understood_is_a_warning_on_standard_error(tmp_path):
    (tmp_path / "edges.csv").write_text("Source,Target,Type\na,b,Suuntaamaton\n")
    status, out, err = run(["ingest", tmp_path / "db", "--edges", tmp_path / "edges.csv"])
    assert (status, "warning" in out) == (0, False)
    assert err.startswith("warning: ") and "--undirected" in err
