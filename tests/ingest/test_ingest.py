"""Ingest against a plain Python reading of the rules in docs/input-tables.md."""

import json
import math
import random
from collections import Counter, defaultdict

import numpy as np
import pytest
from ingesting import Db

import reachdb
from reachdb.base.errors import InputError, LimitError
from reachdb.ingest import stream, workspace


@pytest.fixture
def db(tmp_path):
    return Db(tmp_path)


def expected(rows, rule):
    """Probabilities by (source, target, tag), from rows of (source, target, tag, count)."""
    counts = Counter()
    for source, target, tag, count in rows:
        if source != target:
            counts[source, target, tag] += count
    parents, totals = defaultdict(set), Counter()
    for (source, target, _), count in counts.items():
        parents[target].add(source)
        totals[target] += count
    formula = {
        "wc": lambda target, count: 1 / len(parents[target]),
        "share": lambda target, count: count / totals[target],
        "counts:3": lambda target, count: 1 - math.exp(-count / 3),
        "const:0.25": lambda target, count: 0.25,
    }[rule]
    return {key: formula(key[1], count) for key, count in counts.items()}


def random_rows(rng, ids, tags, counts):
    return [
        (rng.choice(ids), rng.choice(ids), rng.choice(tags), rng.choice(counts)) for _ in range(4 * len(ids))
    ]


@pytest.mark.parametrize("tags", [[None], ["x", "y", "10"]])
@pytest.mark.parametrize("counts", [[1], [1, 2, 7]])
def test_rules_match_their_formulas_across_chunks(db, monkeypatch, tags, counts):
    for module in (stream, workspace):
        monkeypatch.setattr(module, "BATCH_ROWS", 7)
    monkeypatch.setattr(stream, "_MOST_COMPARED", 16)
    rng = random.Random(len(tags) + len(counts))
    ids = [*range(-3, 9), *([2**63 - 1, -(2**63)] if len(counts) > 1 else [])]
    rows = random_rows(rng, ids, tags, counts)
    columns = dict(zip(("source", "target", "tag", "count"), zip(*rows, strict=True), strict=True))
    frame = {name: cells for name, cells in columns.items() if set(cells) not in ({None}, {1})}
    report = db.ingest(edges=frame, prob="wc")
    loops = sum(row[0] == row[1] for row in rows)
    repeats = len(rows) - loops - len(expected(rows, "wc"))
    assert report["tables"][0]["dropped"] == {"loops": loops, "repeats": repeats}
    assert report["nodes"] == len({id for row in rows for id in row[:2]})
    for rule in ("share", "counts:3", "const:0.25", "wc"):
        assert db.ingest(prob=rule)["prob"] == rule
        assert db.probs() == pytest.approx(expected(rows, rule))
    db.check_arrays()


@pytest.mark.parametrize(
    ("columns", "rule"),
    [
        ({}, "wc"),
        ({"prob": [1.0, 1.0]}, "column"),
        ({"weight": [0.5, 1.0]}, "column"),
        ({"weight": [1, 1]}, "wc"),
        ({"weight": [0.5, 3.0]}, "share"),
        ({"count": [0, 1]}, "share"),
        ({"tag": ["x", "y"]}, "counts:5"),
        ({"tag": ["x", "y"], "count": [4, 2]}, "counts:5"),
        ({"tag": ["x", "y"], "weight": [0.1, 0.2]}, "column"),
    ],
)
def test_default_rule(db, columns, rule):
    assert db.ingest(edges={"source": ["a", "b"], "target": ["c", "c"], **columns})["prob"] == rule


def test_direction(db):
    db.ingest(edges="source,target,prob\na,b,0.5\n", reverse=True)
    assert db.probs() == {("b", "a", None): 0.5}
    db.ingest(edges="source,target,prob\na,b,0.5\nb,a,0.5\n", undirected=True)
    assert db.probs() == {("b", "a", None): 0.5, ("a", "b", None): 0.5}


def test_conflicting_edges(db):
    edges = "source,target,prob\na,b,0.5\nb,c,0.1\na,b,0.9\na,b,0.1\na,b,0.3\n"
    with pytest.raises(InputError, match=r"'a' -> 'b'.*0\.1 and 0\.3.*--merge"):
        db.ingest(edges=edges)
    assert not db.store.folder.exists()
    for merge, value in {"first": 0.5, "last": 0.3, "min": 0.1, "max": 0.9, "mean": 0.45}.items():
        db.ingest(edges=edges, merge=merge)
        assert db.probs() == pytest.approx({("a", "b", None): value, ("b", "c", None): 0.1})
    db.ingest(edges=edges, prob="wc")
    with pytest.raises(InputError, match=r"'a' -> 'b'.*--merge"):
        db.ingest(prob="column")


def test_given_probabilities_survive_another_rule(db):
    db.ingest(edges="source,target,prob\na,b,0.3\n", prob="const:0.1")
    db.ingest(prob="wc")
    db.ingest(prob="column")
    assert db.probs() == {("a", "b", None): 0.3}


def test_trivalency_is_even_and_depends_only_on_the_ids(db):
    db.ingest(edges={"source": range(3000), "target": range(1, 3001)}, prob="trivalency")
    whole = db.probs()
    shares = Counter(whole.values())
    assert shares.keys() == {0.1, 0.01, 0.001}
    assert all(900 < count < 1100 for count in shares.values())
    db.ingest(edges={"source": range(500, 600), "target": range(501, 601)}, prob="trivalency")
    assert db.probs().items() <= whole.items()


def test_cosine(db):
    edges = {"source": ["a", "a", "a"], "target": ["b", "c", "d"]}
    with pytest.raises(InputError, match="learn"):
        db.ingest(edges=edges, prob="cosine")
    vectors = {"node": ["a", "b", "c"], "vector": [[2.0, 0.0], [3.0, 4.0], [-1.0, 1.0]]}
    report = db.ingest(edges=edges, embeddings=vectors, prob="cosine:0.5")
    assert db.probs() == pytest.approx({("a", "b", None): 0.3, ("a", "c", None): 0, ("a", "d", None): 0})
    assert "1 node" in report["warnings"][0]
    db.ingest(embeddings={"node": ["d"], "vector": [[5.0, 0.0]]}, append=True)
    assert db.probs()["a", "d", None] == pytest.approx(0.5)
    db.ingest(embeddings={"item": ["x"], "vector": [[1.0, 2.0]]})
    assert db.rows("FROM item_vectors") == [("x", [1.0, 2.0], None)]
    assert len(db.rows("FROM node_vectors")) == 4
    with pytest.raises(InputError, match="2 and 3"):
        db.ingest(embeddings={"item": ["y"], "vector": [[1.0, 2.0, 3.0]]}, append=True)


def test_actions_count_items_followed_in_time(db):
    rng = random.Random(1)
    arcs = {(rng.randrange(12), rng.randrange(12)) for _ in range(60)}
    log = [
        (int(12 * rng.random() ** 2), rng.randrange(9), rng.choice("xy"), rng.randrange(6))
        for _ in range(200)
    ]

    def followed(arcs, log):
        first = {}
        for *key, time in sorted(log, key=lambda row: -row[3]):
            first[tuple(key)] = time
        return Counter(
            (source, target, tag)
            for source, target in arcs
            for (node, item, tag), time in first.items()
            if node == source and first.get((target, item, tag), -1) > time
        )

    def stored():
        return {row[:3]: row[3] for row in db.rows("SELECT source, target, tag, count FROM edges")}

    names = ("node", "item", "tag", "time")
    assert db.ingest(edges=(("source", "target"), arcs), actions=(names, log[:50]))["prob"] == "counts:5"
    assert stored() == followed(arcs, log[:50])
    db.ingest(prob="counts:2")
    assert db.ingest(actions=(names, log[50:]), append=True)["prob"] == "counts:2"
    assert stored() == followed(arcs, log)
    db.ingest(edges=(("source", "target"), [(0, 1), (1, 0)]), append=True)
    assert stored() == followed(arcs | {(0, 1), (1, 0)}, log)
    db.check_arrays()


def test_a_prolific_user_and_a_popular_item_do_not_blow_the_join_up(db):
    size = 60_000  # either pairing would have 3.6 billion rows
    others = list(range(1, size))
    log = {"node": [0] * size + others, "item": [*range(size)] + [0] * len(others)}
    log |= {"tag": ["x"] * len(log["node"]), "time": [0] * size + [1] * len(others)}
    report = db.ingest(edges={"source": [0] * len(others), "target": others}, actions=log, memory="600MB")
    assert report["edges"] == len(others)


def test_jaccard_links_similar_histories(db):
    rng = random.Random(2)
    histories = {f"u{user}": set(rng.sample(range(20), rng.randint(1, 8))) for user in range(40)}
    ratings = [(user, item, 3) for user, items in histories.items() for item in items]
    for threshold, given in ((0.25, {"ratings": (("node", "item", "rating"), ratings)}), (0.5, {})):
        report = db.ingest(jaccard=threshold, **given)
        similar = {
            (one, other, None)
            for one, a in histories.items()
            for other, b in histories.items()
            if one != other and len(a & b) / len(a | b) > threshold
        }
        assert db.probs().keys() == similar
        assert (report["nodes"], report["prob"]) == (40, "wc")
    assert len(db.rows("FROM ratings")) == len(ratings)


def test_numbers_follow_the_content_not_its_order_or_type(tmp_path):
    rows = random_rows(random.Random(3), list(range(5, 40)), ["x", "y"], [0.1, 2.3, 4.7])
    names = ("source", "target", "tag", "count")
    one, other, third = (Db(tmp_path / name) for name in "abc")
    one.ingest(edges=(names, rows))
    other.ingest(edges=(names, [(str(s), str(t), *rest) for s, t, *rest in reversed(rows)]), threads=1)
    assert one.store.snapshot().manifest == other.store.snapshot().manifest
    third.ingest(edges=(names, rows), nodes={"node": ["z", "1", "7"]})
    assert third.ids() == [*map(str, one.ids()), "1", "z"]


@pytest.mark.parametrize("most_pairs", [10**6, 30_000])
def test_neighbours_in_a_tagged_network_get_close_numbers(tmp_path, monkeypatch, most_pairs):
    monkeypatch.setattr("reachdb.ingest.locality._MOST_PAIRS", most_pairs)
    rng = np.random.default_rng(4)
    ids, sources = rng.permutation(6000), rng.integers(6000, size=50_000)
    targets = np.where(rng.random(50_000) < 0.1, rng.permutation(sources), sources) // 300 * 300
    targets += rng.integers(300, size=50_000)
    one, other = Db(tmp_path / "a"), Db(tmp_path / "b")
    for db, step in ((one, 1), (other, -1)):
        edges = {"source": ids[sources][::step], "target": ids[targets][::step], "tag": ["x"] * 50_000}
        db.ingest(edges=edges, nodes={"node": [-1]})
    assert one.ids() == other.ids()
    assert one.ids()[-1] == -1
    numbers = np.argsort(one.ids()[:-1])[ids].reshape(20, 300)
    low, high = np.percentile(numbers, [1, 99], axis=1)
    assert (high - low).max() < 600
    one.check_arrays()


def test_ids_match_across_types_and_unknown_nodes_are_counted(db):
    report = db.ingest(
        edges={"source": [1, 2], "target": [2, 3]},
        nodes={"node": [2.0, 4.0], "city": ["Leeds", "York"], "attention": [2, None]},
        ratings={"node": ["1", "bob", "01", "4", "4"], "item": [7, 7, 7, 8, 8], "rating": [1, 2, 3, 4, 5]},
    )
    assert db.rows("SELECT node, city, attention FROM nodes WHERE city > ''") == [
        (2, "Leeds", 2),
        (4, "York", None),
    ]
    assert db.rows("FROM ratings") == [(1, 7, 1.0), (4, 8, 5.0)]
    assert report["tables"][2]["dropped"] == {"differing repeats (kept the last)": 1, "unknown nodes": 2}
    assert (report["nodes"], report["items"]) == (4, 0)
    assert json.loads(json.dumps(report)) == report


def test_a_nodes_table_that_matches_nothing_earns_a_warning(db):
    report = db.ingest(edges="source,target\n007,008\n", nodes={"node": [7, 8], "age": [30, 40]})
    assert "'007'" in report["warnings"][0]


def test_items_come_from_their_table_mixes_and_clicks(db):
    db.ingest(
        edges="source,target,tag\na,b,rock\n",
        items="item,cpe\n10,2\n",
        item_tags="item,tag,weight\n9,rock,3\n",
        clicks="node,item,prob\na,11,0.5\n",
    )
    assert db.rows("SELECT item, cpe FROM items") == [(9, None), (10, 2.0), (11, None)]
    db.ingest(clicks="node,tag,prob\na,rock,0.5\n")
    assert db.rows("SELECT item, cpe FROM items") == [(9, None), (10, 2.0)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nodes": "node,leaning\na,0\nb,1.5\n"}, r"node 'b'"),
        ({"nodes": "node,cost\na,-1\n"}, r"node 'a'"),
        ({"nodes": "node,attention\na,-1\n"}, r"node 'a'"),
        ({"items": "item,budget\nad,-1\n"}, r"item 'ad'"),
        ({"nodes": "node,city\na,York\na,Leeds\n"}, r"node 'a'.*city.*'Leeds' and 'York'.*--merge"),
        ({"nodes": {"node": ["a"], "_number": [1]}}, "reserved"),
        ({"item_tags": "item,tag,weight\nad,rok,1\n"}, r"item 'ad'.*'rok'.*'rock'"),
        ({"item_tags": "item,tag,weight\nad,rock,0\n"}, r"item 'ad' are all 0"),
        ({"opinions": "node,item,opinion\na,x,1\na,x,-1\n", "merge": "mean"}, r"first\|last\|min\|max\."),
        ({"ratings": "node,item,rating\nq,x,1\n"}, "none of its 1 row"),
        ({"edges": "source,target\na,b\n", "append": True}, "no tag column"),
        ({"edges": "source,target,weight\na,b,2\n", "prob": "column"}, "2"),
        ({"edges": "source,target,count\na,b,2\n", "merge": "max"}, "add up"),
        ({"actions": "node,item,tag,time\na,x,y,2\nb,x,y,1\n"}, "--reverse"),
        ({"prob": "column"}, "--column prob=NAME"),
        ({"prob": "counts:0"}, "--prob must be"),
        ({"prob": "const"}, "--prob must be"),
        ({"prob": "wc", "undirected": True}, "needs --edges"),
        ({"prob": "wc", "append": True}, "needs a table"),
        ({"jaccard": 0.2}, "needs --ratings"),
        ({"edge": "x"}, "Did you mean 'edges'"),
        ({}, "Nothing to ingest"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(db, options, message):
    db.ingest(edges="source,target,tag\na,b,rock\n")
    before = db.files()
    with pytest.raises(InputError, match=message):
        db.ingest(**options)
    assert db.files() == before


def test_dry_run_reports_the_same_and_stores_nothing(db):
    edges = {"source": [1, 2, 2], "target": [2, 3, 2]}
    dry = db.ingest(edges=edges, dry_run=True)
    assert not db.store.folder.exists()
    assert dry["lines"][:-1] == db.ingest(edges=edges)["lines"][:-1]
    before = db.files()
    assert db.ingest(edges={"source": [1], "target": [9]}, append=True, dry_run=True)["edges"] == 3
    assert db.files() == before


def test_too_little_memory_is_refused_with_the_size_needed(db):
    pairs = np.arange(4_000_000)
    with pytest.raises(LimitError, match=r"need about \d+ MB, and --memory is 400 MB"):
        db.ingest(edges={"source": pairs % 2000, "target": pairs // 2000, "tag": pairs % 2}, memory="400MB")


def test_the_database_path_is_no_pattern(tmp_path):
    db = Db(tmp_path / "it's [a]=b*")
    db.ingest(edges={"source": [1], "target": [2]})
    assert db.ingest(edges={"source": [2], "target": [3]}, append=True)["edges"] == 2


def test_lastfm_actions(db, data):
    report = db.ingest(edges=data / "lastfm/user_friends.dat", actions=data / "lastfm/actions.csv.gz")
    assert (report["nodes"], report["prob"]) == (1892, "counts:5")
    db.check_arrays()


@pytest.mark.parametrize("reverse", [False, True])
def test_the_report_doubts_influence_that_runs_from_a_follower(tmp_path, reverse):
    edges, nodes = {"follower": [1], "followed": [2]}, {"node": [1, 2], "city": ["Bath", "York"]}
    report = reachdb.connect(tmp_path / "db").ingest(edges=edges, nodes=nodes, reverse=reverse)
    assert any("add --reverse" in warning for warning in report["warnings"]) != reverse
    assert "  other columns, kept: city" in report["lines"]
