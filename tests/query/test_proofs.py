"""Every query's and method's interval and ratio, against exact values and optima on random networks.

A network is six *towns* joined by a few uncertain arcs, so all of its worlds can be listed. In a dense one,
some towns are crowds of hundreds, who all reach one another for certain. A crowd acts as its first member,
with the weight of them all. The others share that member's cost, group, leaning and opinion, and have no
attention and no clicks, so the best choice among the towns is the best of all.
"""

import copy
import itertools
import math
import operator
import random
from collections import Counter, defaultdict
from functools import cache

import pyarrow as pa
import pytest
from exact import Exact, subsets

import reachdb
from reachdb.query.catalog import QUERIES

TOWNS, TAGS, ADS, STORIES = range(6), "abc", ("x", "y"), ("left", "right")
NETWORKS = 9
LOOSE = {"epsilon": 0.1, "delta": 1e-4, "threads": 1}


class Network:
    """In turn: dense, sparse under IC, and sparse under LT."""

    def __init__(self, seed, folder):
        rng = random.Random(seed)
        self.is_dense, self.model = seed % 3 == 0, "lt" if seed % 3 == 2 else "ic"
        sizes = dict.fromkeys(TOWNS, 1)
        if self.is_dense:
            sizes |= zip(rng.sample(TOWNS, 2), (rng.randint(900, 1200), rng.randint(20, 500)), strict=True)
        self.town_of = [*TOWNS, *(town for town in TOWNS for _ in range(sizes[town] - 1))]
        self.towns = [
            {
                "town": town,
                "district": town // 2,
                "cost": rng.randint(1, 5),
                "worth": rng.choice([0.001, 0.05] if sizes[town] > 1 else [0.5, 1.0, 3.0, 200.0]),
                "leaning": round(rng.uniform(-1, 1), 2),
            }
            for town in TOWNS
        ]
        self.sizes, self.arcs = sizes, self._random_arcs(rng)
        self.opinions = {town: rng.choice([1, 1, 0, -1]) for town in TOWNS} | {rng.choice(TOWNS): 1}
        self.mixes = {ad: dict(zip(rng.sample(TAGS, 2), (0.25, 0.75), strict=True)) for ad in ADS}
        self.items = {ad: {"cpe": rng.choice([0.5, 1.0, 2.0]), "leaning": None, "gamma": None} for ad in ADS}
        for story, sign in zip(STORIES, (-1, 1), strict=True):  # fading would make a crowd's arcs uncertain
            self.items[story] = {
                "leaning": sign * rng.uniform(0, 0.9),
                "gamma": 0.0 if self.is_dense else 2.0,
            }
        self.clicks = None
        if rng.random() < 0.5:
            self.clicks = {item: [rng.choice([1.0, 0.6, 0.1, 0.0]) for _ in TOWNS] for item in self.items}
        self.exact, self.steps, self.scale = cache(self._exact), math.inf, 1
        self.db = reachdb.connect(folder)
        self.db.ingest(prob="column", **{name: pa.Table.from_pylist(rows) for name, rows in self._tables()})

    def _random_arcs(self, rng):
        """{(source, target): {tag: probability}}. Every tag is on some arc."""
        pairs = rng.sample(list(itertools.permutations(TOWNS, 2)), rng.randint(4, 8))
        arcs = {
            pair: {tag: rng.choice([0.02, 0.3, 0.6, 1.0]) for tag in (TAGS[at % 3], rng.choice(TAGS))}
            for at, pair in enumerate(pairs)
        }
        into = Counter()
        for (_, target), probs in arcs.items():
            into[target] += sum(probs.values()) * (self.model == "lt")
        return {
            pair: {tag: prob / max(1, into[pair[1]]) for tag, prob in probs.items()}
            for pair, probs in arcs.items()
        }

    def _tables(self):
        arcs = dict(self.arcs)
        for town in TOWNS:
            crowd = self.members([town])
            for at, stride in itertools.product(range(len(crowd) if crowd[1:] else 0), (1, 7, 19)):
                arcs[crowd[at], crowd[(at + stride) % len(crowd)]] = dict.fromkeys(TAGS, 1.0)
        yield (
            "edges",
            [
                {"source": source, "target": target, "tag": tag, "prob": prob}
                for (source, target), probs in arcs.items()
                for tag, prob in probs.items()
            ],
        )
        people = list(enumerate(self.town_of))
        yield (
            "nodes",
            [{"node": node, "attention": int(node in TOWNS), **self.towns[town]} for node, town in people],
        )
        yield (
            "opinions",
            [{"node": node, "item": "x", "opinion": self.opinions[town]} for node, town in people],
        )
        yield "items", [{"item": item, **columns} for item, columns in self.items.items()]
        yield (
            "item_tags",
            [
                {"item": ad, "tag": tag, "weight": share}
                for ad in ADS
                for tag, share in self.mixes[ad].items()
            ],
        )
        if self.clicks:
            yield (
                "clicks",
                [
                    {"node": town, "item": item, "prob": self.clicks[item][town]}
                    for item in self.items
                    for town in TOWNS
                ],
            )

    def under(self, steps=math.inf, scale=1):
        other = copy.copy(self)
        other.exact, other.steps, other.scale = cache(other._exact), steps, scale
        return other

    def members(self, towns):
        return [node for node, town in enumerate(self.town_of) if town in towns]

    def _exact(self, tags, item, cut=()):
        """The worlds of a message, without the nodes and arcs in `cut`."""
        arcs = {}
        for pair, probs in self.arcs.items():
            if item in ADS:
                arcs[pair] = sum(share * probs.get(tag, 0) for tag, share in self.mixes[item].items())
            else:
                arcs[pair] = 1 - math.prod(1 - probs.get(tag, 0) for tag in tags)
            if item in STORIES:
                distance = max(abs(self.towns[end]["leaning"] - self.items[item]["leaning"]) for end in pair)
                arcs[pair] *= math.exp(-self.items[item]["gamma"] * distance / 2)
        kept = {
            pair: min(1, self.scale * prob) for pair, prob in arcs.items() if not {pair, *pair} & set(cut)
        }
        return Exact(kept, TOWNS, self.model, self.steps)

    def chances(self, seeds, tags=TAGS, item=None):
        """Each town's chance of being reached."""
        accept = self.clicks[item] if self.clicks and item else None
        towns = {self.town_of[seed] for seed in seeds if seed in TOWNS or not accept}
        exact = self.exact(frozenset(tags), item)
        return [exact.chance(town, towns, accept) for town in TOWNS]


class Trial:
    """Random options for one request. Each query's method returns its own options, a function from an answer
    to its choice, the true value of a choice, and all choices that the ratio is about."""

    def __init__(self, network, rng):
        self.network, self.rng = network, rng
        self.options = {
            "model": network.model,
            "no_index": rng.random() < 0.3,
            "random_seed": rng.randrange(99),
        }
        self.weights, self.allowed = [network.sizes[town] for town in TOWNS], list(TOWNS)
        if rng.random() < 0.6:
            self.options["weight"] = "worth"
            self.weights = [self.weights[town] * network.towns[town]["worth"] for town in TOWNS]
        if rng.random() < 0.4:
            out = rng.choice(TOWNS)
            self.options |= rng.choice(
                [{"where": f"town <> {out}"}, {"targets": network.members({*TOWNS} - {out})}]
            )
            self.weights[out] = 0
        self.included, self.worth = (), self.weights

    def including(self, **limits):
        """The choices of seeds."""
        free = [town for town in self.allowed if town not in self.included]
        choices = ((*self.included, *towns) for towns in subsets(free, 6))
        return [towns for towns in choices if self.within(towns, **limits)]

    def total(self, chances):
        return sum(weight * chance for weight, chance in zip(self.weights, chances, strict=True))

    def excluding(self):
        if self.rng.random() < 0.4:
            self.options["exclude"] = self.network.members([self.allowed.pop(self.rng.choice(TOWNS))])

    def message(self):
        return self.rng.choice([{}, {}, {"tags": self.rng.sample(TAGS, 2)}, {"item": self.rng.choice(ADS)}])

    def within(self, towns, k=6, budget=math.inf, quota=None):
        groups = Counter(self.network.towns[town]["district"] for town in towns)
        cost = sum(self.network.towns[town]["cost"] for town in towns)
        return len(towns) <= k and cost <= budget and not (quota and max(groups.values(), default=0) > 1)

    def assignments(self, items, **limits):
        """Every way to give some users one item each."""
        return [
            list(zip(towns, given, strict=True))
            for towns in subsets(self.allowed, 6)
            if self.within(towns, **limits)
            for given in itertools.product(items, repeat=len(towns))
        ]

    def revenues(self, pairs):
        network = self.network
        return [network.items[ad]["cpe"] * self.total(network.chances(_of(pairs, ad), item=ad)) for ad in ADS]

    def spread(self):
        message, seeds = self.message(), self.rng.sample(TOWNS, 2)
        return {"seeds": seeds, **message}, lambda _: seeds, self.reach(message), None

    def reach(self, message):
        return lambda seeds: self.total(self.network.chances(seeds, **message))

    def seeds(self):
        self.excluding()
        k, budget, message = {"k": self.rng.randint(1, 3)}, {"budget": self.rng.randint(3, 8)}, self.message()
        limits = self.rng.choice(
            [k, k, k, budget, k | budget, {"quota": {"district": 1}}, k | {"quota": {"district": 1}}]
        )
        choices = self.including(**limits)
        return limits | message, lambda answer: answer.seeds, self.reach(message), lambda _: choices

    def tags(self):
        seeds = self.rng.sample(TOWNS, 2)
        return (
            {"r": 2, "seeds": seeds},
            lambda answer: answer.tags,
            lambda tags: self.reach({"tags": tags})(seeds),
            (lambda _: subsets(TAGS, 2)),
        )

    def campaign(self):
        self.excluding()
        k = self.rng.randint(1, 2)
        choices = self.including(k=k)
        return (
            {"k": k, "r": self.rng.randint(1, 2)},
            lambda answer: (answer.seeds, answer.tags),
            lambda choice: self.reach({"tags": choice[1]})(choice[0]),
            lambda answer: [(towns, answer.tags) for towns in choices],
        )

    def rounds(self):
        self.excluding()
        (k, rounds), message = self.rng.choice([(1, 3), (2, 2)]), self.message()

        def value(plan):
            chances = zip(*(self.network.chances(seeds, **message) for seeds in plan), strict=True)
            return self.total([1 - math.prod(1 - chance for chance in own) for own in chances])

        return (
            {"k": k, "rounds": rounds, **message},
            lambda answer: [_of(_pairs(answer, "round"), turn + 1) for turn in range(rounds)],
            value,
            lambda _: itertools.combinations_with_replacement(
                itertools.combinations(self.allowed, k), rounds
            ),
        )

    def revenue(self):
        self.excluding()
        limits = self.rng.choice([{}, {"k": 2}, {"k": 2, "quota": {"district": 1}}])
        choices = self.assignments(ADS, **limits)
        return (
            {"items": list(ADS), **limits},
            _pairs,
            lambda pairs: sum(self.revenues(pairs)),
            lambda _: choices,
        )

    def allocate(self):
        self.excluding()
        budgets = {ad: self.rng.uniform(0.1, 0.6) * sum(self.weights) for ad in ADS}
        penalty = self.rng.choice([0, 0.1])

        def regret(pairs):
            gaps = (abs(budgets[ad] - revenue) for ad, revenue in zip(ADS, self.revenues(pairs), strict=True))
            return sum(gaps) + penalty * len(pairs)

        return {"items": list(ADS), "budgets": budgets, "penalty": penalty}, _pairs, regret, None

    def diversify(self):
        self.excluding()
        network, k = self.network, self.rng.randint(1, 3)

        def gain(pairs):
            chances = {story: network.chances(_of(pairs, story), item=story) for story in STORIES}
            gains = defaultdict(float)
            for town, seen in itertools.product(TOWNS, subsets(STORIES, 2)):
                own = [network.towns[town]["leaning"]]
                chance = math.prod(abs((story not in seen) - chances[story][town]) for story in STORIES)
                gains[town] += chance * (
                    _gaps(own) - _gaps(own + [network.items[each]["leaning"] for each in seen])
                )
            return self.total(gains.values()) / 4

        return {"k": k, "items": list(STORIES)}, _pairs, gain, lambda _: self.assignments(STORIES, k=k)

    def opinion(self):
        self.excluding()
        k = self.rng.randint(1, 3)
        self.weights = [self.weights[town] * self.network.opinions[town] for town in TOWNS]
        value, choices = self.reach({"item": "x"}), self.including(k=k)
        return {"k": k, "item": "x"}, lambda answer: answer.seeds, value, lambda _: choices

    def block(self):
        self.excluding()
        network, message, edges = self.network, self.message(), self.rng.randint(0, 1)
        source = Counter(source for source, _ in network.arcs).most_common(1)[0][0]

        def reach(cut):
            exact = network.exact(frozenset(message.get("tags", TAGS)), message.get("item"), cut)
            return self.total([exact.chance(town, [source]) for town in TOWNS])

        nodes = list(subsets({*self.allowed} - {source}, 1))
        return (
            {"sources": [source], "max_nodes": 1, "max_edges": edges, **message},
            lambda answer: (*answer.blocked_nodes, *map(tuple, answer.blocked_edges)),
            lambda cut: reach(()) - reach(cut),
            lambda _: [first + second for first in nodes for second in subsets(network.arcs, edges)],
        )


class FollowUp(Trial):
    """With the options that an analyst adds next. A crowd acts as one only without steps and scale."""

    def __init__(self, network, rng):
        what_if = {"steps": rng.randint(0, 2) or rng.randint(0, 2)} if rng.random() < 0.6 else {}
        if rng.random() < 0.6:
            what_if["scale"] = rng.choice([0.5, 0.8 if network.model == "lt" else 1.7])
        what_if = {} if network.is_dense else what_if
        super().__init__(network.under(**what_if), rng)
        self.options |= what_if | {"by": "district", "show": ["cost"]}

    def excluding(self):
        super().excluding()
        out = self.allowed.pop(self.rng.randrange(len(self.allowed)))
        listed = {"candidates": self.network.members({*TOWNS} - {out})}
        self.options |= self.rng.choice([{"candidates_where": f"town <> {out}"}, listed])

    def including(self, **limits):
        """A signed node need not be a candidate."""
        fitting = [town for town in TOWNS if self.within([town], **limits)]
        if fitting := [town for town in fitting if town not in self.options.get("exclude", ())]:
            self.included = self.options["include"] = (self.rng.choice(fitting),)
        return super().including(**limits)


def _pairs(answer, label="item"):
    return [(pair["node"], pair[label]) for pair in answer.assignments]


def _of(pairs, label):
    return [node for node, own in pairs if own == label]


def _gaps(leanings):
    return sum((high - low) ** 2 for low, high in itertools.pairwise(sorted([-1, 1, *leanings])))


@pytest.fixture(scope="module")
def networks(tmp_path_factory):
    return [Network(seed, tmp_path_factory.mktemp("proofs") / "db") for seed in range(NETWORKS)]


def faults(trial, query, answered, share=slice(None)):
    """What is false in the answers to a random request: the default's, its `evaluate`, and some methods'."""
    options, choice_of, value, rivals = getattr(trial, query)()
    request, db = {"query": query, **trial.options, **options, **LOOSE}, trial.network.db
    rounding = 1e-6 * sum(map(abs, trial.weights))  # probabilities are stored in 32 bits
    for method in (None, *[*QUERIES[query].methods][share]):
        try:
            answer = db.run({**request, "method": method})
        except reachdb.InputError as refusal:
            if method is None or method not in str(refusal):  # a method may refuse limits that it cannot keep
                raise
            continue
        answered.add(method)
        truth = value(choice_of(answer))
        for each in [answer] if method else [answer, db.evaluate(answer=answer, runs=300, delta=1e-4)]:
            if not each.low - rounding <= truth <= each.high + rounding:
                yield f"{each.query} {method or ''}: {truth:.6g} is outside [{each.low:.6g}, {each.high:.6g}]"
        if tuple(getattr(answer, "seeds", ())[: len(trial.included)]) != trial.included:
            yield f"{query} {method or ''}: {answer.seeds} does not start with {trial.included}"
        if "by" in request and not method:
            yield from group_faults(trial, answer, request)
        if rivals is None:
            assert answer.ratio is None
            continue
        optimum = max(map(value, rivals(answer)))
        if answer.ratio and answer.ratio * optimum > truth + rounding:
            yield f"{query} {method or ''}: claims a ratio of {answer.ratio:.3f}, has {truth / optimum:.3f}"
        if truth > optimum + rounding:
            yield f"{query} {method or ''}: {truth:.6g} beats the best allowed, {optimum:.6g}"


def group_faults(trial, answer, request):
    network, fields = trial.network, answer.to_dict()
    message = {name: given[name] for given in (request, fields) for name in ("tags", "item") if name in given}
    if answer.query == "block":
        cut = (*answer.blocked_nodes, *map(tuple, answer.blocked_edges))
        exact = network.exact(frozenset(message.get("tags", TAGS)), message.get("item"), cut)
        waves = [[exact.chance(town, request["sources"]) for town in TOWNS]]
    elif answer.query == "rounds":
        waves = [network.chances(_of(_pairs(answer, "round"), turn), **message) for turn in (1, 2, 3)]
    elif "items" in request:
        waves = [network.chances(_of(_pairs(answer), item), item=item) for item in request["items"]]
    else:
        waves = [network.chances(answer.seeds, **message)]
    assert [row["group"] for row in answer.reach_by] == [0, 1, 2]
    for row in answer.reach_by:
        towns = 2 * row["group"], 2 * row["group"] + 1
        truth = sum(trial.worth[town] * (1 - math.prod(1 - own[town] for own in waves)) for town in towns)
        assert row["targets"] == pytest.approx(sum(trial.worth[town] for town in towns))
        assert row["share"] == pytest.approx(row["reached"] / row["targets"])
        assert row["low"] <= row["reached"] <= row["high"]
        if not row["low"] - 1e-6 * row["targets"] <= truth <= row["high"] + 1e-6 * row["targets"]:
            yield f"{answer.query}: {truth:.6g} is outside {row}"


@pytest.mark.parametrize("kind", [Trial, FollowUp])
@pytest.mark.parametrize("query", [name for name in QUERIES if name != "evaluate"])
def test_intervals_and_ratios_are_true(networks, query, kind):
    model = {"block": "lt", "tags": "ic", "campaign": "ic"}.get(query)
    if kind is FollowUp:  # crowds are slow, and matter only where sets halt at the included
        networks = networks[:1] * (query == "seeds") + networks[1::3] + networks[2::6]
    found, answered, turns = [], set(), 4 // (1 + (kind is FollowUp)) if query in ("seeds", "block") else 1
    for at, network in enumerate(networks):
        for turn in range(turns) if model in (None, network.model) else ():
            trial = kind(network, random.Random(f"{query} {at} {turn}"))
            share = slice(None)
            if network.is_dense:  # that is slow, so its turns, or the three of them, divide the methods
                share = slice(turn, None, turns) if turns > 1 else slice(at // 3, None, 3)
            found += [
                f"network {at}, turn {turn}, {fault}" for fault in faults(trial, query, answered, share)
            ]
    assert not found, "\n".join(found)
    assert answered == {None, *QUERIES[query].methods} or (kind is FollowUp and None in answered)


def test_the_ratio_of_one_seed_is_true_where_crowds_count_for_little(networks):
    """Nothing makes up for a poor first pick here, and random options seldom come to this."""
    for network in networks:
        weights = [network.sizes[town] * network.towns[town]["worth"] for town in TOWNS]
        values = [sum(map(operator.mul, weights, network.chances([town]))) for town in TOWNS]
        answer = network.db.seeds(k=1, weight="worth", model=network.model, **LOOSE)
        assert answer.ratio * max(values) <= values[network.town_of[answer.seeds[0]]] * (1 + 1e-6)
