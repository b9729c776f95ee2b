"""Small tagged networks, and the truth about them by enumeration."""

import itertools
import math
from functools import cache

from exact import Exact


def random_pairs(rng, nodes=7, arcs=10, tags=5):
    """Rows of edges over nodes 0..nodes-1. Each arc has one or two tags."""
    return [
        {"source": source, "target": target, "tag": f"t{tag}", "prob": round(rng.uniform(0.1, 0.95), 2)}
        for source, target in rng.sample(list(itertools.permutations(range(nodes), 2)), arcs)
        for tag in rng.sample(range(tags), rng.choice([1, 1, 2]))
    ]


def rows_of(*edges):
    return [dict(zip(("source", "target", "tag", "prob"), edge, strict=True)) for edge in edges]


class Truth:
    def __init__(self, rows, weights=None):
        self.rows, self.weights = rows, weights
        self.nodes = sorted({row[end] for row in rows for end in ("source", "target")})
        self.tags = sorted({row["tag"] for row in rows})
        self._exact = cache(self._enumerate)

    def _enumerate(self, tags):
        misses = {}
        for row in self.rows:
            if row["tag"] in tags:
                misses.setdefault((row["source"], row["target"]), []).append(1 - row["prob"])
        return Exact({arc: 1 - math.prod(each) for arc, each in misses.items()}, self.nodes)

    def value(self, seeds, tags):
        return self._exact(frozenset(tags)).spread(seeds, self.weights)

    def best(self, seed_sets, r):
        seed_sets = list(seed_sets)
        return max(
            self.value(seeds, tags)
            for tags in itertools.combinations(self.tags, min(r, len(self.tags)))
            for seeds in seed_sets
        )


def stable(answer):
    """What must not depend on how the request ran."""
    return {
        name: value for name, value in answer.to_dict().items() if name not in ("seconds", "io", "request")
    }
