"""Updates, queries, `index`, `vacuum` and reopening in any order, against a plain model of the tables."""

import math
from collections import Counter, defaultdict
from itertools import cycle, islice
from random import Random

import pyarrow as pa
import pytest
from exact import Exact, edge_rows, random_arcs
from storing import answers

import reachdb
from reachdb.index.rr import mend
from reachdb.index.worlds.table import table_parts
from reachdb.ingest.updates import log
from reachdb.store import directory
from reachdb.store.changes import fold
from reachdb.store.network import Network
from reachdb.store.partitions import Partitions

pytest_plugins = ["store_fixtures"]

ROUGH = {"epsilon": 0.25, "threads": 1}
TAGS = ["folk", "jazz", "rock"]


class Model:
    """The tables as dicts, and a database that is given the same changes."""

    def __init__(self, path, rule, tagged, name, nodes=200):
        self.random, self.rule, self.tagged, self.name = Random(rule), rule, tagged, name
        self.db, self.fresh = reachdb.connect(path), nodes
        self.nodes = {name(v): self.person() for v in range(nodes)}
        self.edges = self.draw(5 * nodes, list(self.nodes))
        items = {"items": table(item=["lp", "gig"], leaning=[None, 0.3])}
        if tagged:
            items["item_tags"] = table(item=["lp", "lp"], tag=TAGS[:2], weight=[1, 2])
        self.db.ingest(
            edges=self.edge_table(self.edges), nodes=self.node_table(self.nodes), prob=rule, **items
        )

    def person(self):
        return {"age": self.random.randint(18, 60), "leaning": self.random.uniform(-1, 1)}

    def number(self):
        return self.random.uniform(0.02, 0.33) if self.rule == "column" else self.random.randint(1, 9)

    def draw(self, count, ids, tags=TAGS):
        tags = tags if self.tagged else [None]
        return {(*self.random.sample(ids, 2), self.random.choice(tags)): self.number() for _ in range(count)}

    def edge_table(self, edges, tagged=True):
        columns = dict(
            zip(
                ("source", "target", "tag")[: 2 + (tagged and self.tagged)],
                zip(*edges, strict=True),
                strict=False,
            )
        )
        return table(**columns, **{"prob" if self.rule == "column" else "count": edges.values()})

    def node_table(self, nodes):
        return pa.Table.from_pylist([{"node": node, **cells} for node, cells in nodes.items()])

    def some(self, rows):
        return self.random.sample(list(rows), self.random.randint(1, 3))

    def put(self, edges, nodes=None):
        self.edges |= edges
        self.nodes |= nodes or {}
        self.db.ingest(edges=self.edge_table(edges), nodes=nodes and self.node_table(nodes), append=True)

    def add_edges(self):
        self.put(self.draw(self.random.randint(1, 4), list(self.nodes)))

    def add_a_rare_tag(self):
        self.put(self.draw(1, list(self.nodes), ["blues", "7"]))

    def reweight(self):
        self.put({key: self.number() for key in self.some(self.edges)})

    def add_nodes(self):
        new = {self.name(self.fresh + at): self.person() for at in range(self.random.choice([1, 2, 30]))}
        self.fresh += len(new)
        self.put(self.draw(3, [*list(new)[:2], *self.some(self.nodes)]), new)

    def remove_edges(self):
        rare = [key for key in self.edges if key[2] not in (None, *TAGS)]
        gone, by_tag = dict.fromkeys(self.some(self.edges) + rare[:1], 1), self.random.random() < 0.5
        self.db.ingest(edges=self.edge_table(gone, by_tag), remove=True)
        size = 2 + by_tag
        self.edges = {
            key: n for key, n in self.edges.items() if key[:size] not in {each[:size] for each in gone}
        }

    def remove_nodes(self):
        gone = {*self.some(self.nodes), *list(self.nodes)[-self.random.choice([1, 1, 12]) :]}
        self.db.ingest(nodes=table(node=gone), remove=True)
        self.nodes = {node: cells for node, cells in self.nodes.items() if node not in gone}
        self.edges = {key: number for key, number in self.edges.items() if gone.isdisjoint(key[:2])}

    def change_a_column(self):
        column = self.random.choice(["age", "leaning"])
        cells = {node: {column: self.person()[column]} for node in self.some(self.nodes)}
        self.db.ingest(nodes=self.node_table(cells), append=True)
        self.nodes |= {node: self.nodes[node] | new for node, new in cells.items()}

    def replace_the_nodes(self):
        self.nodes[self.some(self.nodes)[0]] = self.person()
        self.db.ingest(nodes=self.node_table(self.nodes))

    def index(self):
        self.db.index(
            **self.random.choice([{}, {"items": "all"}, {"tags": "all"}][: 2 + self.tagged]), **ROUGH
        )

    def vacuum(self):
        self.db.vacuum()
        assert not self.db.info()["pending"]

    def reopen(self):
        self.db.close()
        self.db = reachdb.connect(self.db.path)

    def probabilities(self):
        name, _, parameter = self.rule.partition(":")
        degrees, totals = Counter(target for _, target in {key[:2] for key in self.edges}), defaultdict(float)
        for (_, target, _), number in self.edges.items():
            totals[target] += number
        rules = {
            "column": lambda target, number: number,
            "const": lambda target, number: float(parameter),
            "counts": lambda target, number: 1 - math.exp(-number / float(parameter)),
            "wc": lambda target, number: 1 / degrees[target],
            "share": lambda target, number: number / totals[target],
        }
        return {key: rules[name](key[1], number) for key, number in self.edges.items()}

    def check_tables(self):
        rows = self.db.sql("FROM edges").to_pylist()
        found = {(row["source"], row["target"], row.get("tag")): row["prob"] for row in rows}
        assert len(rows) == len(self.edges)
        assert found == pytest.approx(self.probabilities(), rel=1e-12)
        people = self.db.sql("FROM nodes").to_pylist()
        assert len(people) == len(self.nodes)
        assert {row.pop("node"): row for row in people} == self.nodes
        info = self.db.info()
        assert (info["nodes"], info["edges"]) == (len(self.nodes), len({key[:2] for key in self.edges}))
        assert info["tags"] == len({key[2] for key in self.edges} - {None})
        assert self.db.verify()["ok"]

    def check_answers(self):
        """Returns the partitions that were mended."""
        seeds, requests = list(self.nodes)[-3:], [{"query": "seeds", "k": 3}]
        others = [
            {"query": "seeds", "k": 2, "item": "gig"},
            {"query": "seeds", "k": 2, "item": "lp", "where": "age < 40"},
            {"query": "seeds", "k": 2, "weight": "age", "model": "lt" if self.rule == "share" else "ic"},
            {"query": "spread", "seeds": seeds + list(self.nodes)[:20]},
            {"query": "tags", "r": 2, "seeds": seeds},
        ]
        requests = [each | ROUGH for each in requests + self.random.sample(others[: 4 + self.tagged], 2)]
        mended = sum(self.db.run(request).io["partitions_mended"] for request in requests)
        unindexed = [request | {"no_index": True} for request in requests]
        assert answers(self.db, requests) == answers(reachdb.connect(self.db.path), unindexed)
        return mended


def table(**columns):
    return pa.table({name: list(column) for name, column in columns.items()})


@pytest.mark.parametrize(
    ("rule", "tagged", "name"),
    [
        ("column", True, int),
        ("counts:25", True, "n{}".format),
        ("wc", False, int),
        ("share", True, int),
        ("const:0.15", False, int),
    ],
)
@pytest.mark.filterwarnings("error::reachdb.ReachWarning")
def test_any_order_of_changes_and_requests(tmp_path, monkeypatch, request, rule, tagged, name, steps=24):
    if rule in ("column", "wc"):
        request.getfixturevalue("windows")
    monkeypatch.setattr(directory, "_SMALL_LAYER", 4)
    monkeypatch.setattr(fold, "_FEWEST_ROWS", 200)
    monkeypatch.setattr(log, "_FEW_LATE", 12)
    monkeypatch.setattr(mend, "_BRANCHING", 0 if tagged else mend._BRANCHING)
    model, mended = Model(tmp_path / "db", rule, tagged, name), 0
    kinds = [model.add_edges] * 3 + [
        model.add_a_rare_tag,
        model.reweight,
        model.add_nodes,
        model.remove_edges,
    ]
    kinds += [model.remove_nodes, model.change_a_column, model.replace_the_nodes, model.index, model.reopen]
    moves = [*islice(cycle(kinds), steps), model.vacuum]
    model.random.shuffle(moves)
    model.check_answers()
    for at, move in enumerate(moves):
        move()
        if model.random.random() < 0.6:
            mended += model.check_answers()
        if at % 8 == 0:
            model.check_tables()
    assert mended > steps


@pytest.mark.parametrize("seed", range(3))
def test_late_arcs_are_live_as_often_as_any(make, seed):
    """`--no-index` gives them the same coins, so only exact truth can check those."""
    arcs = random_arcs(Random(seed), nodes=5, arcs=11)
    rows = edge_rows(arcs)
    db = make(edges=rows[:5], nodes=[{"node": node} for node in range(5)], prob="column")
    for some in (rows[5:6], rows[6:9], rows[9:]):
        db.ingest(edges=pa.Table.from_pylist(some), append=True)
    truth = Exact(arcs, range(5))
    for node in range(5):
        answer = db.seeds(k=1, candidates=[node], epsilon=0.01, delta=1e-6)
        assert answer.low - 1e-6 <= truth.spread([node]) <= answer.high + 1e-6
        assert answer.high - answer.low < 0.1


@pytest.mark.parametrize("prob", [0.15, 0.18])
def test_large_sets_gain_just_their_new_branches(make, monkeypatch, prob):
    """Branches meet each other, the old set and its root here, and later ones grow from earlier ones."""
    rng, grown, grow = Random(prob), [], mend._grown
    monkeypatch.setattr(mend, "_grown", lambda *given: grown.append(grow(*given)) or grown[-1])
    monkeypatch.setattr(mend, "_LARGEST_PATCH", 9)
    monkeypatch.setattr(mend, "_BRANCHING", 0)

    def rows(count, scale=1):
        arcs = {tuple(rng.sample(range(1500), 2)) for _ in range(count)}
        return pa.Table.from_pylist(edge_rows({arc: scale * prob * rng.uniform(0.5, 1.5) for arc in arcs}))

    db = make(edges=(first := rows(7500)), prob="column")
    requests = [{"k": 40, "epsilon": 0.1}, {"k": 5, "targets": range(0, 1500, 2), "epsilon": 0.1}]
    db.seeds(**requests[0])
    for turn in range(4):
        db.ingest(edges=rows(25, 3), append=True)
        if turn == 2:
            db.ingest(edges=first[:1], remove=True)
        for request in requests:
            mended, drawn = (db.seeds(**request, no_index=own) for own in (False, True))
            assert mended.to_arrow() == drawn.to_arrow()
            assert (mended.low, mended.ratio) == (drawn.low, drawn.ratio)
    assert sum(each.entries for each in grown) > 10_000


def test_pair_tables_that_lack_a_new_tag_are_stale(make):
    """Or those that `index` kept would stay, and wait, for ever."""
    db = make(edges=[{"source": 1, "target": 2, "tag": "jazz", "prob": 0.5}])
    partitions = Partitions(store := directory.Store(db.path), Network(store.snapshot()), 1, 10**9)
    partitions.require(table_parts(partitions.network, backwards=True), on_disk=True)
    db.ingest(edges=table(source=[2], target=[1], tag=["blues"], prob=[0.1]), append=True)
    assert [index["stale"] for index in db.info()["indexes"]] == [True]
    db.vacuum()
    assert not db.info()["indexes"]
