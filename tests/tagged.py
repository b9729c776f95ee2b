"""Small tagged networks, and the truth about them by enumeration."""

import itertools
import math
from collections import defaultdict
from functools import cache

import numpy as np
import pyarrow as pa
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


def table_of(*groups):
    """Edges from groups of (sources, targets, tags, probs), which are broadcast. Repeats are dropped."""
    columns = [np.concatenate(each) for each in zip(*map(_flat, groups), strict=True)]
    source, target, tag, _ = columns
    keys = np.stack([source, target, np.unique(tag, return_inverse=True)[1]])
    kept = np.unique(np.ravel_multi_index(keys, keys.max(axis=1) + 1), return_index=True)[1]
    kept = kept[source[kept] != target[kept]]
    return pa.table([column[kept] for column in columns], ["source", "target", "tag", "prob"])


def _flat(group):
    source, target, tag, prob = (np.ravel(each) for each in np.broadcast_arrays(*group))
    return source, target, tag, prob.astype(float)


class Simulation:
    """Plain worlds of a table of edges. A number holds one bit for each world, and all plans share them."""

    def __init__(self, edges, targets=None, runs=8192):
        self.runs, self.targets, self.out = runs, targets and set(targets), defaultdict(list)
        rng = np.random.default_rng(0)
        for row in edges.to_pylist():
            live = int.from_bytes(np.packbits(rng.random(runs, np.float32) < row["prob"]).tobytes(), "little")
            self.out[row["source"]].append((row["target"], row["tag"], live))

    def value(self, seeds, tags):
        reached, waiting = dict.fromkeys(seeds, (1 << self.runs) - 1), dict.fromkeys(seeds)
        while waiting:
            del waiting[node := next(iter(waiting))]
            for target, tag, live in self.out[node]:
                if tag in tags and (fresh := reached[node] & live & ~reached.get(target, 0)):
                    reached[target], waiting[target] = reached.get(target, 0) | fresh, None
        counted = [worlds for node, worlds in reached.items() if not self.targets or node in self.targets]
        return sum(worlds.bit_count() for worlds in counted) / self.runs
