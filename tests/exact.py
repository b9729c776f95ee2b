"""Truth for tiny networks, by listing every possible world. It shares no code with the product."""

import itertools
import math
from collections import defaultdict


def random_arcs(rng, nodes=6, arcs=9, lt=False):
    """{(source, target): probability} over nodes 0..nodes-1. With `lt`, weights into a node sum to <= 1."""
    pairs = rng.sample(list(itertools.permutations(range(nodes), 2)), arcs)
    probs = {
        pair: rng.choice([1.0, round(rng.uniform(0.05, 0.95), 3), round(rng.uniform(0.05, 0.6), 3)])
        for pair in pairs
    }
    if lt:
        sums = defaultdict(float)
        for (_, target), prob in probs.items():
            sums[target] += prob
        probs = {pair: prob / max(1, sums[pair[1]]) for pair, prob in probs.items()}
    return probs


def edge_rows(arcs):
    return [{"source": source, "target": target, "prob": prob} for (source, target), prob in arcs.items()]


def worlds(arcs, model="ic"):
    """Each world's probability and live arcs."""
    if model == "ic":
        choices = [[(prob, [pair]), (1 - prob, [])] for pair, prob in arcs.items()]
    else:
        into = defaultdict(list)
        for pair, prob in arcs.items():
            into[pair[1]].append((prob, [pair]))
        choices = [[*options, (1 - sum(prob for prob, _ in options), [])] for options in into.values()]
    for world in itertools.product(*([each for each in options if each[0] > 1e-12] for options in choices)):
        yield math.prod(prob for prob, _ in world), [pair for _, live in world for pair in live]


def reached(live, seeds, steps=math.inf):
    seen, grew = set(seeds), True
    while grew and steps > 0:
        steps -= 1
        fresh = {target for source, target in live if source in seen} - seen
        seen |= fresh
        grew = bool(fresh)
    return seen


class Exact:
    """For each node, the distribution of the set of nodes that reach it."""

    def __init__(self, arcs, nodes, model="ic", steps=math.inf):
        self.nodes = list(nodes)
        self.sources = {node: defaultdict(float) for node in self.nodes}
        for prob, live in worlds(arcs, model):
            backward = [(target, source) for source, target in live]
            for node in self.nodes:
                self.sources[node][frozenset(reached(backward, [node], steps))] += prob

    def chance(self, node, seeds, accept=None):
        """That `node` is reached. `accept` gives each seed's chance of taking part."""
        accept = accept or defaultdict(lambda: 1.0)
        return sum(
            prob * (1 - math.prod(1 - accept[seed] for seed in set(seeds) & sources))
            for sources, prob in self.sources[node].items()
        )

    def spread(self, seeds, weights=None, accept=None):
        """`weights` maps the targets to their weights; by default everyone counts 1."""
        weights = weights or dict.fromkeys(self.nodes, 1)
        return sum(weight * self.chance(node, seeds, accept) for node, weight in weights.items())


def subsets(things, most):
    things = list(things)
    return (chosen for size in range(most + 1) for chosen in itertools.combinations(things, size))
