"""AMP's search and rounding on random coverage problems, against brute force."""

import itertools
import math
import random
from types import SimpleNamespace

import numpy as np
import pytest
from exact import subsets

from reachdb import InputError
from reachdb.index.rr.lists import Lists
from reachdb.query.engine.betting import anytime_total
from reachdb.query.engine.bounds import interval, upper_bound
from reachdb.query.engine.pool import Pool
from reachdb.query.solver.limits import Limits, OwnLimits
from reachdb.query.solver.objective import Coverage
from reachdb.query.solver.search import Search

SIZE, SAMPLES = 9, 14


class Instance:
    def __init__(self, seed):
        rng = random.Random(seed)
        self.sets = [rng.sample(range(SAMPLES), rng.randint(0, 6)) for _ in range(SIZE)]
        self.accept = np.array([rng.choice([1, 1, 1, 0.5, 0.25]) for _ in range(SIZE)], "f4")
        city, state = np.array([rng.randrange(4) for _ in range(SIZE)]), np.array([0, 0, 1, 1])
        rooms, kind = np.array([rng.randint(1, 2) for _ in range(4)]), seed % 5
        levels = [(city, rooms), (state, np.array([2, 2])), (np.zeros(2, int), np.array([3]))]
        if kind == 4:  # a graphic matroid, which is not laminar: elements are edges, and must form a forest
            ends = [rng.sample(range(5), 2) for _ in range(SIZE)]
            self.allows = lambda chosen: is_forest([ends[at] for at in chosen])
            self.limits = OwnLimits(Limits.uniform(SIZE, SIZE), self.allows)
            return
        self.limits = Limits.uniform(SIZE, 3) if kind == 0 else Limits.nested(levels[:kind])
        self.allows = lambda chosen: (
            (kind not in (0, 3) or len(chosen) <= 3)
            and (kind < 1 or (np.bincount(city[list(chosen)], minlength=4) <= rooms).all())
            and (kind < 2 or (np.bincount(state[city[list(chosen)]], minlength=2) <= 2).all())
        )

    def value(self, shares):
        return sum(
            1
            - math.prod(
                1 - shares[at] * float(self.accept[at]) for at in range(SIZE) if sample in self.sets[at]
            )
            for sample in range(SAMPLES)
        )

    def worth(self, chosen):
        return self.value([at in chosen for at in range(SIZE)])

    def optimum(self):
        return max(self.worth(chosen) for chosen in subsets(range(SIZE), 8) if self.allows(chosen))

    def search(self):
        lists = Lists(np.cumsum([0, *map(len, self.sets)]), np.array([*itertools.chain(*self.sets)], "u4"))
        elements = np.arange(SIZE, dtype="i4")
        pool = Pool(
            elements, 0 * elements, elements, self.accept, lists, np.ones((1, SAMPLES), "f4"), None, 0
        )
        job = SimpleNamespace(check_memory=lambda *_: None)
        objective = Coverage.over(SimpleNamespace(job=job, layers=[SimpleNamespace(price=1.0)]), pool)
        rank = max(len(chosen) for chosen in subsets(range(SIZE), 8) if self.allows(chosen))
        return Search(objective, self.limits, rank, 0.0, np.empty(0))


def is_forest(edges):
    tree = list(range(5))
    for first, second in edges:
        if tree[first] == tree[second]:
            return False
        tree = [tree[first] if label == tree[second] else label for label in tree]
    return True


def test_rounding_never_lowers_the_fractional_value_and_amp_meets_its_theorem():
    whole = split = 0
    for seed in range(150):
        instance, steps = Instance(seed), 1 + seed // 5 % 6
        search = instance.search()
        bases = search.climb(steps)
        shares = search.objective.share.copy()
        assert shares == pytest.approx(np.bincount(np.concatenate(bases), minlength=SIZE) / steps)
        assert search.objective.outcomes().sum() == pytest.approx(instance.value(shares), abs=1e-4)
        whole, split = whole + (steps > 1 and (shares == 1).any()), split + (shares % 1 > 0).any()

        chosen = search.round(bases).tolist()
        assert instance.allows(chosen)
        assert len(set(chosen)) == search.rank
        assert instance.worth(chosen) >= instance.value(shares) - 1e-5
        optimum = instance.optimum()
        assert instance.value(shares) >= (1 - (1 + 1 / steps) ** -steps) * optimum - 1e-5
        assert search.upper >= optimum - 1e-4
    assert min(whole, split) > 30


def test_limits_that_are_no_matroid_are_refused():
    instance = Instance(0)
    instance.allows = lambda chosen: set(chosen) <= {0} or set(chosen) <= {1, 2}
    instance.limits = OwnLimits(Limits.uniform(SIZE, SIZE), instance.allows)
    search = instance.search()
    with pytest.raises(InputError, match="do not form a matroid"):
        search.round([np.array([0], "i4"), np.array([1, 2], "i4")])


@pytest.mark.parametrize("method", ["greedy", "threshold_greedy"])
def test_each_method_meets_the_guarantee_that_it_reports(method):
    for seed in range(60):
        instance = Instance(seed)
        search, optimum = instance.search(), instance.optimum()
        getattr(search, method)()
        chosen = search.picks.elements.tolist()
        assert instance.allows(chosen)
        assert search.value == pytest.approx(instance.worth(chosen), abs=1e-4)
        assert search.value >= search.guarantee * optimum
        assert search.bound >= optimum - 1e-4

        before = search.value
        search.polish(10**6)
        assert instance.allows(search.picks.elements.tolist())
        assert instance.worth(search.picks.elements.tolist()) >= before - 1e-4


@pytest.mark.parametrize(("chance", "count"), [(0.002, 500), (0.05, 60), (0.5, 200), (0.99, 300)])
def test_bounds_fail_no_more_often_than_they_claim(chance, count):
    delta, misses, overs = 0.1, 0.0, 0.0
    for hits in range(count + 1):
        prob = math.comb(count, hits) * chance**hits * (1 - chance) ** (count - hits)
        low, high = interval(hits, hits, count, delta)
        misses += prob * (not low <= chance <= high)
        overs += prob * (upper_bound(hits, delta) < count * chance)
    assert misses <= delta
    assert overs <= delta


@pytest.mark.parametrize(("chance", "size"), [(0.002, 1.0), (0.05, 0.2), (0.6, 0.9)])
def test_a_total_is_held_at_every_count_as_often_as_is_claimed(chance, size):
    rng, misses = np.random.default_rng(0), 0
    for _ in range(200):
        values = size * (rng.random((8, 500)) < np.tile([0.5 * chance, 1.5 * chance], 250))
        totals = [anytime_total(values[:turns][values[:turns] > 0], 0.03, 0.1) for turns in range(1, 9)]
        truth = 500 * size * chance
        misses += any(not low <= turns * truth <= high for turns, (_, low, high) in enumerate(totals, 1))
    assert misses <= 20
    assert totals[-1].high - totals[-1].low < 10 * (8 * truth * size) ** 0.5 + 10


def test_an_interval_narrows_when_values_vary_little():
    values = np.random.default_rng(0).uniform(0.29, 0.31, 20_000)
    low, high = interval(values.sum(), (values**2).sum(), len(values), 0.01)
    assert 0.298 < low < 0.3 < high < 0.302
