"""Synthetic social networks, and plain forward simulation on them."""

import random
from collections import defaultdict

TOWN = 512


def followers(nodes=3000, arcs=15_000, seed=0):
    """A synthetic graph with a few hubs."""
    rng = random.Random(seed)
    pairs = {(int(nodes * rng.random() ** 2), rng.randrange(nodes)) for _ in range(arcs)}
    return [{"source": source, "target": target} for source, target in sorted(pairs) if source != target]


def towns(count=32, seed=0):
    """Synthetic. At a probability of 0.18, most RR sets stay in their town, and a few cross the network."""
    rng, arcs = random.Random(seed), set()
    for target in range(count * TOWN):
        for _ in range(6):
            home = target // TOWN if rng.random() < 0.75 else int(count * rng.random() ** 2)
            arcs.add((home * TOWN + int(TOWN * rng.random() ** 3), target))
    return [{"source": source, "target": target} for source, target in sorted(arcs) if source != target]


def simulate(edges, prob, seeds, runs, targets=None):
    """Plain independent cascades."""
    rng, onward, total = random.Random(0), defaultdict(list), 0
    for edge in edges:
        onward[edge["source"]].append(edge["target"])
    for _ in range(runs):
        active, frontier = set(seeds), list(seeds)
        while frontier:
            fresh = [end for end in onward[frontier.pop()] if end not in active and rng.random() < prob]
            active.update(fresh)
            frontier += fresh
        total += len(active.intersection(targets or active))
    return total / runs
