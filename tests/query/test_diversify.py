"""`diversify`, against the score's definition summed over every possible world."""

import itertools
import math
import random
import statistics
from collections import Counter

import pyarrow as pa
import pytest
from exact import Exact, edge_rows, random_arcs, subsets

import reachdb

BASELINES = ("myopic", "max-var", "min-var")


def score(leanings):
    points = sorted({-1, 1, *leanings})
    return 1 - sum((high - low) ** 2 for low, high in itertools.pairwise(points)) / 4


class Tiny:
    """A random network with leanings. Some leanings are equal, and some are at the ends."""

    def __init__(self, seed, model="ic", nodes=5, arcs=7, stories=3):
        rng = self.rng = random.Random(seed)

        def leaning():
            return rng.choice([-1.0, 0.0, 0.5, 1.0]) if rng.random() < 0.3 else round(rng.uniform(-1, 1), 2)

        self.arcs, self.model = random_arcs(rng, nodes, arcs, model == "lt"), model
        self.users = {node: leaning() for node in range(nodes)}
        self.stories = {f"s{at}": leaning() for at in range(stories)}
        self.weights, self.accept = dict.fromkeys(self.users, 1), None
        self.truths = {name: self.truth(leaning) for name, leaning in self.stories.items()}

    def truth(self, story):
        faded = {
            pair: prob * math.exp(-max(abs(self.users[end] - story) for end in pair))
            for pair, prob in self.arcs.items()
        }
        return Exact(faded, self.users, self.model)

    def tables(self, **columns):
        return {
            "edges": edge_rows(self.arcs),
            "prob": "column",
            "items": [{"item": name, "leaning": leaning} for name, leaning in self.stories.items()],
            "nodes": [
                {"node": node, "leaning": own, **{name: values.get(node) for name, values in columns.items()}}
                for node, own in self.users.items()
            ],
        }

    def chance(self, node, name, pairs):
        seeds = [seed for seed, story in pairs if story == name]
        return self.truths[name].chance(node, seeds, self.accept and self.accept[name])

    def gain(self, pairs):
        names, total = {story for _, story in pairs}, 0
        for node, weight in self.weights.items():
            chances = {name: self.chance(node, name, pairs) for name in names}
            for seen in subsets(names, len(names)):
                prob = math.prod(chance if name in seen else 1 - chance for name, chance in chances.items())
                own = self.users[node]
                total += weight * prob * (score([own, *map(self.stories.get, seen)]) - score([own]))
        return total

    def optimum(self, k, attention):
        return max(
            self.gain(pairs)
            for pairs in subsets(itertools.product(self.users, self.stories), k)
            if fits(pairs, attention)
        )


def fits(pairs, attention):
    return all(count <= attention[node] for node, count in Counter(node for node, _ in pairs).items())


def pairs_of(answer):
    return [(each["node"], each["item"]) for each in answer.assignments]


def check(db, tiny, answer):
    """Every figure of the answer is the truth about its assignments. Returns the true gain."""
    pairs, users = pairs_of(answer), sum(tiny.weights.values())
    gain = tiny.gain(pairs)
    baseline = sum(weight * score([tiny.users[node]]) for node, weight in tiny.weights.items())
    assert len(set(pairs)) == len(pairs)
    assert answer.low - 1e-6 <= gain <= answer.high + 1e-6
    assert answer.value == pytest.approx(gain, rel=0.03, abs=1e-6)
    assert sum(answer.to_arrow()["gain"].to_pylist()) == pytest.approx(answer.value, rel=1e-4, abs=1e-6)
    assert (answer.baseline, answer.before) == pytest.approx((baseline, baseline / users))
    assert answer.after == pytest.approx((baseline + answer.value) / users)
    for story in answer.stories:
        name = story["item"]
        reach = sum(weight * tiny.chance(node, name, pairs) for node, weight in tiny.weights.items())
        assert story["leaning"] == tiny.stories[name]
        assert story["seeds"] == sum(item == name for _, item in pairs)
        assert story["reach"] == pytest.approx(reach, abs=0.015 * users)
    replayed = db.evaluate(answer=answer, runs=20_000)
    assert replayed.value == pytest.approx(gain, abs=5 * replayed.standard_error + 1e-6)
    return gain


def test_near_the_optimum_on_tiny_networks(make):
    shares = []
    for seed in range(16):
        tiny, k, attention = Tiny(seed, "lt" if seed % 4 == 3 else "ic"), 2 + seed % 2, 1 + seed % 3 // 2
        db, limits = make(**tiny.tables()), dict.fromkeys(tiny.users, attention)
        answer = db.diversify(k=k, attention=attention, model=tiny.model, delta=1e-4)
        assert len(answer.assignments) <= k and fits(pairs_of(answer), limits)
        shares.append(check(db, tiny, answer) / tiny.optimum(k, limits))
        assert 1 - 1 / math.e - 0.03 <= answer.ratio <= shares[-1] + 1e-6
    assert statistics.mean(shares) >= 0.99 and min(shares) >= 0.95


@pytest.mark.parametrize("seed", range(6))
def test_audience_weights_attention_exclusion_and_clicks(make, seed):
    tiny = Tiny(100 + seed)
    rng, targets = tiny.rng, [0, 1, 3, 4]
    weights = {node: rng.choice([0.5, 1.0, 3.0]) for node in tiny.users}
    tiny.weights = {node: weights[node] for node in targets}
    tiny.accept = {name: {node: rng.choice([0, 0.3, 0.8, 1]) for node in tiny.users} for name in tiny.stories}
    clicks = [
        {"node": node, "item": name, "prob": float(prob)}
        for name, chances in tiny.accept.items()
        for node, prob in chances.items()
    ]
    db = make(**tiny.tables(size=weights, attention={0: 3, 1: 0}), clicks=clicks)
    db.diversify(k=3)  # what this keeps in memory must not serve the next request
    audience = {"targets": targets} if seed % 2 else {"where": "node <> 2"}
    answer = db.diversify(k=3, weight="size", exclude=[4], delta=1e-4, **audience)
    limits = {0: 3, 1: 0, 2: 1, 3: 1, 4: 0}
    assert fits(pairs_of(answer), limits)
    share = check(db, tiny, answer) / tiny.optimum(3, limits)
    assert share >= max(0.97, answer.ratio)


@pytest.mark.parametrize("method", ["tdem", *BASELINES])
def test_other_methods_are_measured_and_certified(make, method):
    for seed in range(3):
        tiny = Tiny(200 + seed)
        db = make(**tiny.tables())
        answer = db.diversify(k=3, attention=2, method=method, epsilon=0.03, delta=1e-4)
        share = check(db, tiny, answer) / tiny.optimum(3, dict.fromkeys(tiny.users, 2))
        assert answer.ratio <= share + 1e-6
        assert method != "tdem" or share >= 0.5


@pytest.mark.parametrize(
    ("method", "expected"),
    [("myopic", [0.0, -0.5, 0.0]), ("max-var", [-1.0, 1.0, 1.0]), ("min-var", [0.5, 1.0, -0.5])],
)
def test_baselines_fill_the_best_connected_users(make, method, expected):
    db = make(
        edges=edge_rows({(1, 0): 0.5, (1, 2): 0.5, (1, 3): 0.5, (3, 0): 0.5, (3, 2): 0.5, (2, 0): 0.5}),
        nodes=[{"node": node, "leaning": own} for node, own in enumerate([0.0, 0.7, 0.0, -0.6])],
    )
    answer = db.diversify(k=3, attention=2, items=5, method=method)
    leanings = {story["item"]: story["leaning"] for story in answer.stories}
    assert list(leanings.values()) == [-1, -0.5, 0, 0.5, 1]
    assert [(node, leanings[item]) for node, item in pairs_of(answer)] == [
        *zip([1, 1, 3], expected, strict=True)
    ]


def test_tdem_draws_the_samples_that_its_rule_asks_for(case):
    db = case("three-stories")
    for epsilon, answer in (
        (0.2, db.diversify(k=2, attention=2, method="tdem")),
        (0.05, db.diversify(k=2, attention=2, method="tdem", epsilon=0.05)),
    ):
        rule = 2 * 5 * (epsilon + 6) * math.log(math.comb(15, 2) / 0.01 * 2) / (3 * epsilon**2) / 1.12242
        assert rule <= answer.samples <= 2.2 * (1 + epsilon) * rule


def test_amp_escapes_the_trap_that_halves_greedy(make):
    """Both hubs reach everyone. Greedy gives hub 0 the left story, which is all that hub 1 would accept."""
    crowd = range(2, 202)
    db = make(
        edges=edge_rows({(0, 202): 1.0, **{(hub, node): 1.0 for hub in (0, 1) for node in crowd}}),
        prob="column",
        nodes=[{"node": node, "leaning": 0.5 if node == 202 else 0.0} for node in range(203)],
        items=[
            {"item": "left", "leaning": -0.5, "gamma": 0.0},
            {"item": "right", "leaning": 0.5, "gamma": 0.0},
        ],
        clicks=[
            {"node": node, "item": item, "prob": float((node, item) != (1, "right"))}
            for node in range(203)
            for item in ("left", "right")
        ],
    )
    answer = db.diversify(k=2)
    assert sorted(pairs_of(answer)) == [(0, "right"), (1, "left")]
    assert answer.value == pytest.approx(2 * 201 / 8, rel=0.01) and answer.ratio >= 0.6
    assert db.diversify(k=2, method="tdem").value < 0.52 * answer.value


def star(make, leaning, **tables):
    """Node 0 and four followers who lean alike."""
    nodes = [{"node": node, "leaning": leaning} for node in range(5)]
    return make(edges=edge_rows({(0, node): 0.5 for node in range(1, 5)}), nodes=nodes, **tables)


def test_stories_of_equal_leaning_spread_independently(make):
    db = star(make, 1.0, items=[{"item": name, "leaning": 0.0, "gamma": 0.0} for name in "ab"])
    answer = db.diversify(k=2, attention=2, exclude=[1, 2, 3, 4])
    assert sorted(pairs_of(answer)) == [(0, "a"), (0, "b")]
    assert answer.value == pytest.approx((1 + 4 * 0.75) / 2, rel=0.01)
    assert db.evaluate(answer=answer, runs=20_000).value == pytest.approx(2, rel=0.01)


def test_linear_fading(make):
    tiny = Tiny(3)
    tiny.truths = {
        name: Exact(
            {
                pair: prob * (1 - max(abs(tiny.users[end] - story) for end in pair) / 2)
                for pair, prob in tiny.arcs.items()
            },
            tiny.users,
        )
        for name, story in tiny.stories.items()
    }
    db = make(**tiny.tables())
    answer = db.diversify(k=3, fading="linear")
    assert check(db, tiny, answer) >= 0.97 * tiny.optimum(3, dict.fromkeys(tiny.users, 1))
    assert db.diversify(k=3).high < answer.low


def test_more_than_64_stories(make):
    db = star(make, -1.0)
    answer = db.diversify(k=100, attention=100, items=71, targets=[0], epsilon=0.2)
    assert len(answer.stories) == 71
    assert sorted(pairs_of(answer)) == [(0, item) for item in range(1, 70)]  # the ends add nothing
    assert answer.after == pytest.approx(1 - 1 / 70, rel=1e-5)
    assert db.evaluate(answer=answer, runs=10).value == pytest.approx(1 - 1 / 70)
    assert "69 of the 100" in answer.notes[-1]


@pytest.mark.parametrize("method", ["default", "tdem", "myopic"])
@pytest.mark.parametrize("request_", [{"items": 2}, {"items": 1}, {"items": 5, "attention": 0}])
def test_nothing_to_gain(make, request_, method):
    db = star(make, 0.0)
    answer = db.diversify(k=2, method=method, **request_)
    assert answer.value == 0 and answer.after == answer.before == 0.5
    assert method == "myopic" or answer.assignments == []
    assert db.evaluate(answer=answer, runs=10).value == 0


def test_a_narrow_pool_finds_users_who_reach_only_themselves(make):
    """Hubs have the longest lists, but lean as the story does. The gain is in a few loners."""
    count, loners = 6000, range(5990, 6000)
    edges = [{"source": hub, "target": hub + 2500, "prob": 0.9} for hub in range(2500)]
    nodes = [{"node": node, "leaning": 1.0 if node in loners else 0.02} for node in range(count)]
    answer = make(edges=edges, nodes=nodes).diversify(k=10, items=1)
    assert sorted(node for node, _ in pairs_of(answer)) == list(loners)
    assert answer.value == pytest.approx(5, rel=0.01) and answer.ratio >= 0.6


def test_each_story_has_its_own_partitions(make):
    tiny = Tiny(7, stories=4)
    tables = tiny.tables()
    db = make(**{**tables, "items": tables["items"][:3]})
    built = db.index(items="all", epsilon=0.2)["partitions_built"]
    for request in ({"k": 1}, {"k": 4, "attention": 2}, {"k": 1, "items": ["s1"]}):
        assert db.diversify(epsilon=0.2, **request).io["partitions_built"] == 0
    plan = db.diversify(k=2, items=["s0", "s2"], epsilon=0.2, explain=True).plan
    assert {part["index"].split("item ")[1][:2] for part in plan} == {"s0", "s2"}
    db.ingest(items=pa.Table.from_pylist(tables["items"]))
    plan = db.diversify(k=2, epsilon=0.2, explain=True).plan
    assert all((part["action"] == "build") == ("item s3" in part["index"]) for part in plan)
    assert 0 < db.index(items="all", epsilon=0.2)["partitions_built"] < built / 2


def test_evenly_spaced_stories_can_be_indexed(make):
    db = star(make, 0.3)
    db.index(items=4, epsilon=0.2)
    assert db.diversify(k=2, items=4, epsilon=0.2).io["partitions_built"] == 0


def test_the_answer_does_not_depend_on_threads_or_history(make):
    tables = Tiny(3, nodes=8, arcs=10).tables()
    fresh, used = make(**tables), make(**tables)
    used.diversify(k=5, attention=3)
    answers = [fresh.diversify(k=3, threads=1, no_index=True), used.diversify(k=3, threads=2)]
    first, second = ({**answer.to_dict(), "seconds": 0, "io": 0} for answer in answers)
    assert first == second


@pytest.mark.parametrize(
    ("tables", "items", "message"),
    [
        ({"nodes": None}, 5, "Node 'a' has no leaning"),
        ({"nodes": [{"node": "a", "leaning": 0.1}]}, 5, "Node 'b' has no leaning"),
        ({"nodes": [{"node": "a", "leaning": 0.1}, {"node": "b", "leaning": 1.5}]}, 5, "'b'"),
        ({"items": [{"item": "x", "leaning": 0.1}, {"item": "y", "leaning": None}]}, None, "Item 'y' has no"),
        ({"items": [{"item": "x", "leaning": -2.0}]}, None, "'x'"),
        ({"items": [{"item": "x", "leaning": 0.1}]}, 25, "Unknown item '25'"),
        *(({}, items, "count of evenly spaced") for items in (None, 0, "left", [3, 4], 10**9)),
    ],
)
def test_bad_input_is_named(make, tables, items, message):
    nodes = [{"node": "a", "leaning": 0.1}, {"node": "b", "leaning": 0.2}]
    with pytest.raises(reachdb.ReachError, match=message):
        make(**{"edges": edge_rows({("a", "b"): 0.5}), "nodes": nodes, **tables}).diversify(k=1, items=items)


def test_dblp_reaches_the_best_known(make, data):
    tables = {name: data / "dblp-bsch" / f"{name}.csv" for name in ("edges", "nodes", "items")}
    db = make(**tables, prob="const:0.25")
    answer = db.diversify(k=5, compare=True)
    assert db.evaluate(answer=answer).value >= 0.99 * 10.75
    assert [each["method"] for each in answer.comparison] == ["default", *BASELINES]
    assert all(each["value"] < answer.value for each in answer.comparison[1:])
