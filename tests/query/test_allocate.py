"""`allocate`, against exact enumeration on tiny networks and plain simulation on larger ones."""

import itertools
import random

import numpy as np
import pyarrow as pa
import pytest
from exact import Exact, edge_rows, random_arcs, subsets

from reachdb import ReachError

METHODS = ["default", "tirm", "greedy-irie", "myopic", "myopic+"]


def seeds_of(answer, item):
    return [pair["node"] for pair in answer.assignments if pair["item"] == item]


def star(leaves, centre=0):
    return [{"source": centre, "target": centre + leaf, "prob": 1.0} for leaf in range(1, leaves + 1)]


class Tiny:
    """A random instance with every option in play, and its exact answers."""

    def __init__(self, seed, nodes=6):
        rng = random.Random(seed)
        self.nodes, model = range(nodes), rng.choice(["ic", "ic", "lt"])
        self.tagged = {tag: random_arcs(rng, nodes, 5, lt=True) for tag in "xy"}
        self.items = [
            {"item": name, "cpe": rng.choice([0.5, 1.0, 2.0]), "budget": round(rng.uniform(0.5, 4), 2)}
            for name in "abc"
        ]
        self.mixes = {name: rng.choice([0.0, 0.3, 1.0]) for name in "abc"}
        clicks = rng.choice([[1.0], [0.0, 0.2, 0.5, 0.9, 1.0], [0.3, 0.4, 0.6, 0.7]])
        self.clicks = {name: {node: rng.choice(clicks) for node in self.nodes} for name in "abc"}
        self.attention = {node: rng.choice([1, 1, 1, 2]) for node in self.nodes}
        self.weights = {node: rng.choice([0.5, 1.0, 2.0]) for node in self.nodes}
        self.request = {"model": model, "penalty": rng.choice([0, 0, 0.1]), "boost": rng.choice([0, 0, 0.25])}
        worth = dict.fromkeys(self.nodes, 1)
        if seed % 3 == 1:
            worth, self.request["weight"] = self.weights, "worth"
        if seed % 4 == 2:
            self.request |= {"targets": [0, 2, 3, 5], "exclude": [3]}
            worth = {node: worth[node] for node in self.request["targets"]}
        self.room = {n: 0 if n in self.request.get("exclude", []) else self.attention[n] for n in self.nodes}
        self.revenues = {item["item"]: self._revenues(item, model, worth) for item in self.items}

    def _revenues(self, item, model, worth):
        (x, y), share = self.tagged.values(), self.mixes[item["item"]]
        arcs = {arc: share * x.get(arc, 0) + (1 - share) * y.get(arc, 0) for arc in {*x, *y}}
        exact, clicks = Exact(arcs, self.nodes, model), self.clicks[item["item"]]
        return {s: item["cpe"] * exact.spread(s, worth, clicks) for s in subsets(self.nodes, len(self.nodes))}

    def tables(self):
        return {
            "edges": [{**row, "tag": tag} for tag, arcs in self.tagged.items() for row in edge_rows(arcs)],
            "nodes": [
                {"node": n, "attention": self.attention[n], "worth": self.weights[n]} for n in self.nodes
            ],
            "items": self.items,
            "item_tags": [
                {"item": name, "tag": tag, "weight": weight}
                for name, share in self.mixes.items()
                for tag, weight in (("x", share), ("y", 1 - share))
            ],
            "clicks": [
                {"node": node, "item": name, "prob": prob}
                for name, clicks in self.clicks.items()
                for node, prob in clicks.items()
            ],
            "prob": "column",
        }

    def regret(self, item, seeds):
        goal = item["budget"] * (1 + self.request["boost"])
        return abs(goal - self.revenues[item["item"]][tuple(sorted(seeds))]) + self.request["penalty"] * len(
            seeds
        )

    def optimum(self):
        least = {tuple(self.room.values()): 0.0}
        for item in self.items:
            before, least = least, {}
            for (room, regret), seeds in itertools.product(before.items(), self.revenues[item["item"]]):
                left = tuple(each - (node in seeds) for node, each in enumerate(room))
                if min(left) >= 0:
                    least[left] = min(least.get(left, np.inf), regret + self.regret(item, seeds))
        return min(least.values())

    def check(self, answer):
        """The answer's true regret, once it is found valid and honest."""
        pairs = [(pair["node"], pair["item"]) for pair in answer.assignments]
        assert len(set(pairs)) == len(pairs)
        assert all(sum(node == user for node, _ in pairs) <= room for user, room in self.room.items())
        for ad in answer.ads:
            seeds = tuple(sorted(seeds_of(answer, ad["item"])))
            assert ad["seeds"] == len(seeds)
            assert ad["low"] - 1e-5 <= self.revenues[ad["item"]][seeds] <= ad["high"] + 1e-5
        regret = sum(self.regret(item, seeds_of(answer, item["item"])) for item in self.items)
        assert answer.low - 1e-5 <= regret <= answer.high + 1e-5
        assert answer.value == pytest.approx(sum(ad["regret"] for ad in answer.ads))
        return regret


@pytest.mark.parametrize("seed", range(12))
def test_regret_is_near_the_optimum(make, seed):
    tiny = Tiny(seed)
    answer = make(**tiny.tables()).allocate(**tiny.request, epsilon=0.06)
    assert tiny.check(answer) <= tiny.optimum() + 0.02 * sum(item["budget"] for item in tiny.items)
    assert answer.ratio is None


@pytest.mark.parametrize("method", METHODS)
def test_every_method_is_valid_and_evaluate_agrees(make, method):
    tiny = Tiny(10)
    database = make(**tiny.tables())
    answer = database.allocate(**tiny.request, method=method)
    regret, replayed = tiny.check(answer), database.evaluate(answer=answer.to_dict())
    assert replayed.low <= regret <= replayed.high
    assert replayed.value == pytest.approx(regret, abs=0.05)
    assert [ad.keys() for ad in replayed.ads] == [ad.keys() for ad in answer.ads]
    assert sum(answer.to_arrow()["gain"].to_pylist()) == pytest.approx(
        sum(ad["revenue"] for ad in answer.ads)
    )


def test_myopic_methods_follow_the_paper(case):
    database = case("four-ads")
    assert {pair["item"] for pair in database.allocate(method="myopic").assignments} == {"a"}
    assert database.allocate(method="myopic").value == pytest.approx(6.54407, rel=0.01)
    turns = database.allocate(method="myopic+").assignments
    assert [pair["item"] for pair in turns] == list("abcdab")


def test_tirm_overshoots_where_seeds_seldom_click(make):
    """Twenty users all reach one crowd. TIRM credits the crowd to the first of them alone."""
    edges = [{"source": user, "target": 100, "prob": 1.0} for user in range(20)] + star(49, centre=100)
    clicks = [{"node": user, "item": "a", "prob": 0.1} for user in range(20)]
    database = make(edges=edges, prob="column", clicks=clicks, items=[{"item": "a", "budget": 13.85}])
    exact = database.allocate()
    assert exact.ads[0]["seeds"] == 3
    assert exact.ads[0]["revenue"] == pytest.approx(50 * (1 - 0.9**3) + 0.3, rel=0.01)
    everyone = [{**row, "node": node} for node in [*range(20), *range(100, 150)] for row in clicks[:1]]
    database = make(edges=edges, prob="column", clicks=everyone, items=[{"item": "a", "budget": 6.0}])
    assert database.allocate(method="tirm").ads[0]["revenue"] > 20
    assert database.allocate().value < 0.1


def test_a_far_target_at_a_high_price_is_paid_for(make):
    edges = [{"source": 0, "target": 1, "prob": 0.01}, {"source": 1, "target": 2, "prob": 0.01}]
    database = make(edges=edges, prob="column", items=[{"item": "a", "budget": 1.0, "cpe": 10_000.0}])
    for seed in range(4):
        answer = database.allocate(targets=[2], candidates=[0], random_seed=seed)
        assert (seeds_of(answer, "a"), answer.notes) == ([0], [])
        assert answer.value < 0.01


def test_notes_explain_budgets_that_are_missed(make):
    budgets = {"vast": 100.0, "tiny": 0.2, "none": 0.0, "fair": 4.0}
    items = [{"item": name, "budget": budget} for name, budget in budgets.items()]
    answer = make(edges=star(3), prob="column", items=items).allocate(attention=4)
    assert {ad["item"]: ad["revenue"] for ad in answer.ads} == {"vast": 4, "tiny": 0, "none": 0, "fair": 4}
    assert len(answer.notes) == 2
    assert any("'vast' cannot be reached" in note for note in answer.notes)
    assert any("one seed overshoots the budget of ad 'tiny'" in note for note in answer.notes)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("options", [{"attention": 0}, {"prices": {"a": 0}}, {"exclude": [0, 1, 2, 3]}])
def test_nothing_to_choose(make, method, options):
    database = make(edges=star(3), prob="column", items=[{"item": "a", "budget": 2.0}])
    answer = database.allocate(method=method, epsilon=0.3, **options)
    assert (answer.assignments, answer.value, answer.ads[0]["seeds"]) == ([], 2, 0)
    assert database.evaluate(answer=answer.to_dict(), runs=10).high == 2


def test_bad_ads_are_named(make):
    database = make(edges=star(3), items=[{"item": "paid", "budget": 2.0}, {"item": "free", "budget": None}])
    with pytest.raises(ReachError, match="'free' has no budget"):
        database.allocate()
    for option in ("budgets", "prices"):
        with pytest.raises(ReachError, match="paid"):
            database.allocate(items=["paid"], **{option: {"paid": -1}})
    assert database.allocate(items=["paid"]).value == 0
    assert database.allocate(budgets={"free": 1}).value == 0


@pytest.fixture
def crowd(make):
    """A synthetic network with more users than the first pool of candidates holds."""
    rng, users = np.random.default_rng(0), 5000
    pairs = {(int(users * s**2), int(users * t)) for s, t in rng.random((15000, 2))}
    edges = [{"source": s, "target": t, "tag": "xy"[(s + t) % 2], "prob": 0.25} for s, t in pairs if s != t]
    return make(
        edges=edges,
        nodes=[{"node": node} for node in range(users)],
        prob="column",
        items=[{"item": name, "budget": budget, "cpe": 2.0} for name, budget in (("a", 300.0), ("b", 150.0))],
        item_tags=[{"item": name, "tag": tag, "weight": 1.0} for name, tag in ("ax", "bx", "by")],
        clicks=[{"node": n, "tag": t, "prob": rng.uniform(0.1, 0.3)} for n in range(users) for t in "xy"],
    )


def test_the_choice_is_not_optimistic(crowd):
    answer = crowd.allocate()
    assert crowd.evaluate(answer=answer.to_dict(), runs=100_000).value < 0.005 * 450


def test_the_pool_widens_for_large_budgets(crowd):
    answer = crowd.allocate(items=["a"], budgets={"a": 2000})
    assert answer.ads[0]["seeds"] > 1100
    assert answer.value < 0.005 * 2000
    assert len(crowd.allocate(items=["a"], budgets={"a": 10**6}).assignments) == 5000


def test_a_penalty_saves_seeds(crowd):
    free, penalised = crowd.allocate(), crowd.allocate(penalty=2)
    assert len(penalised.assignments) < len(free.assignments)
    assert penalised.value < free.value + 2 * len(free.assignments)


def test_new_budgets_prices_and_ads_build_nothing(crowd):
    alone = crowd.allocate(no_index=True, threads=1)
    crowd.index(items="all")
    changes = [{}, {"budgets": {"a": 3, "b": 900}}, {"prices": {"b": 0.5}}, {"items": ["b"]}, {"boost": 1}]
    answers = [crowd.allocate(**change) for change in changes]
    assert [answer.io["partitions_built"] for answer in answers] == [0] * len(changes)
    assert (answers[0].assignments, answers[0].ads) == (alone.assignments, alone.ads)
    assert {part["action"] for part in crowd.allocate(explain=True).plan} == {"read"}


def test_a_budget_is_met_beside_a_giant_component(make):
    rng, giant, size = np.random.default_rng(1), 3000, 30_000
    sources, targets = (
        np.r_[rng.integers(0, giant, 5 * giant), rng.integers(giant, size, 2 * (size - giant))] for _ in "st"
    )
    sources, targets = np.divmod(np.unique((sources * size + targets)[sources != targets]), size)
    edges = pa.table({"source": sources, "target": targets, "prob": np.where(sources < giant, 0.5, 0.3)})
    database = make(edges=edges, prob="column", items=[{"item": "a", "budget": 100.0}])
    answer = database.allocate(epsilon=0.06)
    (ad,), (played,) = answer.ads, database.evaluate(answer=answer, runs=5000).ads
    assert played["revenue"] == pytest.approx(100, rel=0.02)
    assert ad["revenue"] == pytest.approx(played["revenue"], rel=0.02)
    assert ad["low"] <= played["revenue"] <= ad["high"]


def test_greedy_irie_trusts_its_damped_ranks(make):
    """It takes a star of 11 for 9, and a budget of 20 for two stars and two more users."""
    edges = [*star(10), *star(10, 100), {"source": 200, "target": 201, "prob": 1e-9}]
    answer = make(edges=edges, items=[{"item": "a", "budget": 20.0}]).allocate(method="greedy-irie")
    assert seeds_of(answer, "a") == [0, 100, 200, 201]
    assert answer.ads[0]["revenue"] == pytest.approx(24, rel=0.01)


def test_flixster(make, data):
    files = {"edges": "edges.txt", "items": "items.csv", "clicks": "clicks.csv.gz"}
    answer = make(**{name: data / "flixster" / file for name, file in files.items()}, prob="wc").allocate()
    assert answer.value <= 0.005 * sum(ad["budget"] for ad in answer.ads)
