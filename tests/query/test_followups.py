"""`--reach`, `--fair`, `--why`, `--show` and the what-ifs, against every possible world of tiny networks.

`test_proofs.py` checks the intervals and ratios of every query under the other follow-up options.
"""

import math
import random
from collections import Counter
from itertools import combinations

import pyarrow as pa
import pytest
from exact import Exact, edge_rows, random_arcs, subsets

import reachdb
from reachdb.query.problems.seeds import fair
from reachdb.query.solver import faint

NODES, TAGS = range(7), "abcd"


class Town:
    """A random tagged network, with a random request's audience, weights, message and limits.

    An `updated` one was indexed with other data, and its corrections are still pending. In a `faint` one
    cascades die out so soon that walks are summed. With `clicks` a seed may decline, and `lt` is that model.
    """

    def __init__(self, seed, folder, kind="plain"):
        self.rng = rng = random.Random(seed)
        self.kind, strength = kind, {"faint": 0.06, "lt": 0.2}.get(kind, 1)
        self.arcs = {
            pair: {TAGS[at % 4]: strength * prob, rng.choice(TAGS): strength * prob / 2}
            for at, (pair, prob) in enumerate(random_arcs(rng, 7, 8).items())
        }
        self.people = [
            {
                "node": node,
                "side": node % 2,
                "street": node // 3,
                "cost": rng.randint(1, 4),
                "worth": rng.choice([1.0, 2.5]),
            }
            for node in NODES
        ]
        rows = [
            {"source": s, "target": t, "tag": tag, "prob": p}
            for (s, t), probs in self.arcs.items()
            for tag, p in probs.items()
        ]
        self.db = reachdb.connect(folder)
        self.accept = {node: (0.9, 0.3, 1.0)[node % 3] for node in NODES} if kind == "clicks" else None
        self._ingest(rows)
        extras = {
            "where": "node <> 3",
            "weight": "worth",
            "tags": ["a", "b", "c"],
            "steps": 1,
            "scale": rng.choice([0.5, 1.5]),
            "quota": {"street": 1},
            "budget": 7,
            "include": [rng.choice(NODES)],
            "candidates": rng.sample(NODES, 6),
        }
        self.options = {name: value for name, value in extras.items() if seed and rng.random() < 0.4}
        if kind == "faint":
            self.options["tags"] = extras["tags"]
        for name in () if kind == "plain" else ("steps", "scale"):  # these use neither an index nor walks
            self.options.pop(name, None)
        if kind in ("updated", "clicks"):
            self.options.pop("tags", None)
        self.options |= {"clicks": {"item": "ad"}, "lt": {"model": "lt"}}.get(kind, {})
        self.weights = {
            node: self.people[node]["worth"] if "weight" in self.options else 1
            for node in NODES
            if node != 3 or "where" not in self.options
        }
        self.exact = self.under(
            self.options.get("tags", TAGS), self.options.get("steps", math.inf), self.options.get("scale", 1)
        )

    def _ingest(self, rows):
        tables = {"edges": pa.Table.from_pylist(rows), "nodes": pa.Table.from_pylist(self.people)}
        if self.accept:
            clicks = {"node": [*self.accept], "item": ["ad"] * len(NODES), "prob": [*self.accept.values()]}
            tables |= {"items": pa.table({"item": ["ad"]}), "clicks": pa.table(clicks)}
        if self.kind != "updated":
            self.db.ingest(**tables, prob="column")
            return
        edges = [row | {"prob": 0.5} for row in rows[1:] if 6 not in (row["source"], row["target"])]
        people = [person | {"side": 0, "cost": 9} for person in self.people[:6]]
        self.db.ingest(edges=pa.Table.from_pylist(edges), nodes=pa.Table.from_pylist(people), prob="column")
        self.db.seeds(k=2, why=True, by="side")
        self.db.ingest(**tables, append=True)
        assert self.db.info()["pending"]

    def seeds(self, **request):
        with pytest.MonkeyPatch.context() as patch:
            if self.kind == "faint":
                patch.setattr(faint, "_FEWEST_PAIRS", 0)
                patch.setattr(faint, "_SMALL_AUDIENCE", 1)
            answer = self.db.seeds(**request, **self.options, no_index=self.kind != "updated")
        assert "fair" in request or self.kind != "faint" or answer.samples == 0
        return answer

    def under(self, tags, steps, scale):
        arcs = {
            pair: min(1, scale * (1 - math.prod(1 - probs.get(tag, 0) for tag in tags)))
            for pair, probs in self.arcs.items()
        }
        return Exact(arcs, NODES, self.options.get("model", "ic"), steps)

    def reach(self, seeds):
        return self.exact.spread(seeds, self.weights, self.accept)

    def cost(self, seeds):
        return sum(self.people[node]["cost"] for node in seeds)

    def fits(self, seeds, given=()):
        streets = Counter(node // 3 for node in seeds)
        return (
            {*seeds} <= {*self.options.get("candidates", NODES), *given}
            and self.cost(seeds) <= self.options.get("budget", math.inf)
            and ("quota" not in self.options or max(streets.values(), default=0) <= 1)
        )

    def choices(self, most=7):
        signed = self.options.get("include", [])
        return [seeds for seeds in subsets(NODES, most) if {*signed} <= {*seeds} and self.fits(seeds, signed)]

    def least_share(self, seeds):
        sides = [
            {node: weight for node, weight in self.weights.items() if node % 2 == side} for side in (0, 1)
        ]
        return min(self.exact.spread(seeds, side, self.accept) / sum(side.values()) for side in sides)


@pytest.fixture(scope="module")
def towns(tmp_path_factory):
    kinds = ["plain"] * 6 + ["updated"] * 2 + ["faint"] * 3 + ["clicks", "clicks", "lt"]
    return [Town(seed, tmp_path_factory.mktemp("town") / "db", kind) for seed, kind in enumerate(kinds)]


@pytest.mark.parametrize("cheapest", [False, True])
def test_a_goal_is_met_by_the_fewest_or_the_cheapest(towns, cheapest):
    for town in towns:
        price, choices = town.cost if cheapest else len, town.choices()
        goal = 0.77 * max(map(town.reach, choices))
        answer = town.seeds(reach=goal, cheapest=cheapest)
        assert tuple(sorted(answer.seeds)) in choices
        assert goal <= answer.low <= town.reach(answer.seeds) + 1e-5 <= answer.high + 2e-5
        least, with_margin = (
            min(price(seeds) for seeds in choices if town.reach(seeds) >= goal * margin)
            for margin in (1, 1.02)
        )
        assert (answer.least_cost if cheapest else answer.fewest_possible) <= least + 1e-9
        assert price(answer.seeds) <= with_margin


def test_a_goal_that_is_met_exactly_needs_no_margin(make):
    db = make(edges=edge_rows({(0, 1): 1.0, (1, 2): 1.0, (3, 4): 0.5}), prob="column")
    assert db.seeds(reach=3).seeds == [0]
    everyone = db.seeds(reach="100%")
    assert (sorted(everyone.seeds), everyone.low) == ([0, 3, 4], 5)


def test_a_goal_out_of_reach_names_the_most(make):
    db = make(edges=edge_rows({(0, 1): 1.0, (1, 2): 1.0, (3, 4): 0.5}), prob="column")
    with pytest.raises(reachdb.InputError, match=r"cannot be met.* is 3\.00 \(60%"):
        db.seeds(reach=4, candidates=[0, 1])
    with pytest.raises(reachdb.InputError, match="whole audience is 5"):
        db.seeds(reach=6)


@pytest.mark.parametrize("width", [1024, 4])
def test_the_least_share_is_the_best_possible(towns, width, monkeypatch):
    """In the narrow pool, the bound rests on the nodes that are left out."""
    monkeypatch.setattr(fair, "_NARROWEST", width)
    monkeypatch.setattr(fair, "_WIDTH_PER_SEED", 1)
    for town in towns if width > 4 else towns[::2]:
        answer = town.seeds(k=3, fair="side")
        choices, truth = town.choices(3), town.least_share(answer.seeds)
        best = max(map(town.least_share, choices))
        assert tuple(sorted(answer.seeds)) in choices
        assert truth >= max(0.97 * (width > 4), answer.worst_share_ratio - 1e-6) * best
        assert answer.worst_share_low - 1e-6 <= truth <= answer.worst_share_high + 1e-6
        assert answer.worst_share == min(row["share"] for row in answer.reach_by)
        assert answer.low - 1e-5 <= town.reach(answer.seeds) <= answer.high + 1e-5
        most = max(map(town.reach, choices))
        assert answer.reach_given_up == pytest.approx(most - town.reach(answer.seeds), abs=0.03 * most)


def test_fairness_costs_nothing_where_groups_are_alike(make):
    """Any star reaches both sides equally, so nothing but noise favours a smaller one."""
    arcs = {(hub, 100 * hub + at): 0.5 for hub in range(1, 31) for at in range(60 if hub > 3 else 64)}
    people = [{"node": node, "side": node % 2} for node in {node for pair in arcs for node in pair}]
    db = make(edges=edge_rows(arcs), nodes=people, prob="column")
    for seed in range(3):
        answer = db.seeds(k=3, fair="side", where="node >= 100", random_seed=seed, no_index=True)
        assert (sorted(answer.seeds), answer.reach_given_up) == ([1, 2, 3], 0)


def test_each_group_is_within_its_interval(towns):
    for town in towns:
        answer = town.seeds(k=2, by="street")
        assert sum(row["reached"] for row in answer.reach_by) == pytest.approx(answer.value, rel=0.005)
        for row in answer.reach_by:
            street = {node: weight for node, weight in town.weights.items() if node // 3 == row["group"]}
            truth = town.exact.spread(answer.seeds, street, town.accept)
            assert row["low"] - 1e-5 <= truth <= row["high"] + 1e-5
            assert row["reached"] == pytest.approx(truth, abs=0.02 * answer.value)


def test_why_gives_each_seeds_part_and_its_best_substitute(towns):
    for town in towns:
        answer = town.seeds(k=2, why=True)
        assert [row["node"] for row in answer.why] == answer.seeds
        for row in answer.why:
            rest = [seed for seed in answer.seeds if seed != row["node"]]
            rivals = [node for node in NODES if node not in answer.seeds and town.fits([*rest, node], rest)]
            gains = {node: town.reach([*rest, node]) - town.reach(rest) for node in rivals} or {None: 0}
            near = {"abs": 0.02 * answer.value}
            assert row["alone"] == pytest.approx(town.reach([row["node"]]), **near)
            assert row["loss_low"] <= town.reach(answer.seeds) - town.reach(rest) <= row["loss_high"] + 1e-5
            assert row["substitute_gain"] == pytest.approx(gains[row["substitute"]], **near)
            assert gains[row["substitute"]] == pytest.approx(max(gains.values()), **near)


@pytest.mark.parametrize(("steps", "scale"), [(1, 1), (None, 0.4), (2, 1.8)])
def test_the_best_tags_are_found_under_steps_and_scale(towns, steps, scale):
    for town in towns[:2]:
        worlds = {tags: town.under(tags, steps or math.inf, scale) for tags in combinations(TAGS, 2)}
        answer = town.db.campaign(k=1, r=2, steps=steps, scale=scale, epsilon=0.05)
        best = max(exact.spread([seed]) for exact in worlds.values() for seed in NODES)
        assert worlds[tuple(sorted(answer.tags))].spread(answer.seeds) >= 0.97 * best


def test_a_limit_on_steps_changes_which_of_many_tags_is_best(make):
    """A long chain of one tag wins without a limit, and a small star of another within two steps."""
    arcs = [(at, at + 1, "chain") for at in range(20)] + [(0, 30 + at, "star") for at in range(5)]
    arcs += [(0, 100 + at, f"other {at}") for at in range(70)]
    db = make(
        edges=[{"source": s, "target": t, "tag": tag, "prob": 1.0} for s, t, tag in arcs], prob="column"
    )
    assert db.tags(r=1, seeds=[0]).tags == ["chain"]
    for answer in (db.tags(r=1, seeds=[0], steps=2), db.campaign(k=1, r=1, steps=2)):
        assert (answer.tags, answer.value) == (["star"], pytest.approx(6, rel=0.02))


def test_what_ifs_store_no_index(towns):
    db = towns[0].db
    db.seeds(k=2)
    before = db.info()["index_bytes"]
    assert db.seeds(k=2, steps=1).value != db.seeds(k=2, scale=0.5).value
    assert db.info()["index_bytes"] == before
    assert db.seeds(k=2, scale=1).io["partitions_built"] == 0


def test_shown_columns_stand_beside_each_node(make):
    people = [{"node": name, "gain": at, "city": None if at else "York"} for at, name in enumerate("abc")]
    db = make(edges=edge_rows({("a", "b"): 1.0, ("b", "c"): 0.5}), nodes=people, prob="column")
    answer = db.seeds(k=1, show=["gain", "city"], why=True)
    assert answer.seeds == ["a"] and answer.nodes == [people[0]]
    assert answer.to_arrow().column_names == ["node", "node_gain", "city", "gain"]
    assert (answer.why[0]["substitute"], answer.why[0]["substitute_gain"]) == (
        "b",
        pytest.approx(1.5, abs=0.05),
    )
    assert db.rounds(k=1, rounds=1, show="city").assignments == [{"node": "a", "city": "York", "round": 1}]
    (cut,) = db.block(sources=["a"], max_edges=1, show="city").to_arrow().to_pylist()
    assert (cut["source_city"], cut["target_city"]) == ("York", None)


@pytest.mark.parametrize(
    ("request_", "named"),
    [
        ({"k": 2, "reach": 3}, "-k or --reach"),
        ({"reach": 3, "fair": "side"}, "--reach or --fair"),
        ({"reach": 3, "method": "default"}, "--reach or --method"),
        ({"k": 2, "fair": "side", "compare": True}, "--fair or --compare"),
        ({"k": 2, "cheapest": True}, "--cheapest needs --reach"),
        ({"reach": "120%"}, "--reach must be"),
        ({"k": 1, "include": [1, 2]}, "--include names 2"),
        ({"k": 2, "include": [1], "exclude": [1]}, "--include and --exclude"),
        ({"k": 3, "include": [0, 1], "quota": {"street": 1}}, "--quota allows 1"),
        ({"budget": 0.5, "include": [0]}, "over --budget"),
        ({"k": 2, "candidates": []}, "--candidates is empty"),
        ({"k": 2, "candidates_where": "cost"}, "--candidates-where must be"),
        ({"k": 2, "candidates": [1], "candidates_where": "cost > 1"}, "--candidates or --candidates-where"),
        ({"k": 2, "model": "lt", "scale": 50}, "Lower --scale"),
        ({"k": 2, "show": ["cots"]}, "Did you mean 'cost'"),
        ({"query": "campaign", "k": 1, "r": 1, "steps": 1, "method": "greedy"}, "--method greedy"),
        ({"query": "tags", "seeds": [1], "r": 1, "paths": 10}, "--paths is for"),
        ({"query": "tags", "seeds": [1], "r": 1, "hops": 3, "sampling": "trs"}, "--hops is for"),
        ({"query": "block", "sources": [1], "max_nodes": 1, "model": "ic", "method": "amp"}, "--method amp"),
    ],
    ids=str,
)
def test_what_cannot_be_combined_is_refused_by_name(towns, request_, named):
    with pytest.raises(reachdb.InputError, match=named):
        towns[0].db.run({"query": "seeds", **request_})


def prevented(arcs, sources, cut, steps=math.inf, weights=None):
    nodes = {node for pair in arcs for node in pair}
    kept = {pair: prob for pair, prob in arcs.items() if not {pair, pair[1]} & set(cut)}
    before, after = (Exact(each, nodes, steps=steps).spread(sources, weights) for each in (arcs, kept))
    return before - after


@pytest.mark.parametrize("seed", range(8))
def test_blocking_under_independent_cascade_is_optimal(seed, make):
    rng = random.Random(seed)
    arcs = {pair: prob if at < 5 else 1.0 for at, (pair, prob) in enumerate(random_arcs(rng, 7, 15).items())}
    source = Counter(source for source, _ in arcs).most_common(1)[0][0]
    nodes, edges = [(2, 0), (1, 1), (0, 2), (2, 0)][seed % 4]
    weights, steps = {node: rng.choice([1.0, 4.0]) for node in NODES}, 2 if seed > 4 else None
    db = make(
        edges=edge_rows(arcs),
        nodes=[{"node": node, "worth": worth} for node, worth in weights.items()],
        prob="column",
    )
    answer = db.block(
        sources=[source],
        max_nodes=nodes,
        max_edges=edges,
        model="ic",
        weight="worth",
        steps=steps,
        epsilon=0.06,
    )

    def value(cut):
        return prevented(arcs, [source], cut, steps or math.inf, weights)

    truth = value([*answer.blocked_nodes, *map(tuple, answer.blocked_edges)])
    cuts = [
        first + second
        for first in combinations({*NODES} - {source}, nodes)
        for second in combinations(arcs, edges)
    ]
    assert truth >= 0.99 * max(map(value, cuts)) and answer.ratio is None
    for each in (answer, db.evaluate(answer=answer, runs=2000)):
        assert each.low - 1e-6 <= truth <= each.high + 1e-6


def test_two_gates_that_save_a_crowd_only_together_are_both_blocked(make):
    """Each of forty decoys saves more alone than a gate does, and there are too many to try in pairs."""
    arcs = {(0, 1 + at): 1.0 for at in range(3)} | {(1 + at, gate): 1.0 for at in range(3) for gate in (4, 5)}
    arcs |= {(gate, 1000 + at): 1.0 for gate in (4, 5) for at in range(100)}
    arcs |= {(0, 10 + at): 1.0 for at in range(40)} | {(10 + at, 100 + at): 1.0 for at in range(40)}
    db = make(edges=edge_rows(arcs), prob="column")
    request = {"sources": [0], "max_nodes": 2, "model": "ic", "epsilon": 0.1}
    answer = db.block(**request)
    assert sorted(answer.blocked_nodes) == [4, 5] and answer.value == 102
    assert db.block(**request, method="greedy").value == 4
    assert db.block(**request, candidates=[10, 11, 4]).value == 4
