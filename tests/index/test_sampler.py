"""The reverse and forward samplers against exact chances."""

import math
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from exact import Exact, edge_rows, random_arcs

from reachdb.index.sampling.adjacency import Adjacency
from reachdb.index.sampling.draws import _poisson
from reachdb.index.sampling.random import draw
from reachdb.index.sampling.reverse import Halting, sample_sets
from reachdb.index.sampling.roots import Band, Keys, Roots
from reachdb.index.sampling.shortcut import nearness_to
from reachdb.index.sampling.tables import Tables
from reachdb.store.network import Arcs

KEY = np.uint64(7)
KEYS = Keys(np.uint64(3), KEY)


def tables_of(arcs, nodes, model="ic"):
    pairs = sorted(arcs, key=lambda pair: pair[::-1])
    offsets = np.searchsorted([target for _, target in pairs], np.arange(nodes + 1))
    arrays = (
        offsets,
        np.array([source for source, _ in pairs], "i4"),
        np.array([arcs[p] for p in pairs], "f4"),
    )
    for array in arrays:
        array.flags.writeable = False
    return Tables.of(Adjacency.plain(Arcs(*arrays)), nodes, single=model == "lt")


def entries_of(tables, names, mean_size=3, halting=None, lively=False):
    """`(name, node)` for each entry of the named sets."""
    sets, _ = sample_sets(tables, KEY, names, halting or Halting(), mean_size, lively=lively)
    return sets.names.repeat(sets.stops - sets.starts), sets.nodes


def names_of(roots, tables, low, high):
    return roots.names(tables, KEYS, Band(float(low), float(high)), range(len(roots.marks.words)), 0)


def rooted_at(tables, root, depth):
    """The entries of one root's first samples, of which a quiet root skips most."""
    roots = Roots.of(len(tables.nodes), np.array([root]))
    return entries_of(tables, names_of(roots, tables, 0, depth), lively=True)


def assert_binomial(counts, trials, chances):
    chances = np.clip(chances, 0, 1)
    assert (np.abs(counts - trials * chances) <= 5 * np.sqrt(trials * chances * (1 - chances)) + 0.1).all()


@pytest.mark.parametrize("model", ["ic", "lt"])
@pytest.mark.parametrize("seed", range(8))
def test_reverse_sets_match_enumeration(model, seed):
    arcs = random_arcs(random.Random(seed), arcs=10, lt=model == "lt")
    if seed % 4 == 0:  # equal probabilities take another path through the sampler
        arcs = {pair: 1 / sum(other[1] == pair[1] for other in arcs) for pair in arcs}
    if seed % 2 == 1 or seed == 4:  # and so do quiet roots
        arcs = {pair: prob / 7 for pair, prob in arcs.items()}
    exact, trials = Exact(arcs, range(6), model), 40_000
    for root in range(6):
        names, nodes = rooted_at(tables_of(arcs, 6, model), root, trials)
        assert len(set(zip(names.tolist(), nodes.tolist(), strict=True))) == len(nodes)
        chances = [exact.chance(root, [node]) * (node != root) for node in range(6)]
        assert_binomial(np.bincount(nodes, minlength=6), trials, np.array(chances))


@pytest.mark.parametrize(
    "probs",
    [
        [0.0009] * 300,
        [0.003] * 300,
        [0.02] * 300,
        [0.4] * 300,
        [1.0] * 40,
        [0.8] * 40,
        [1.0, 0.9, 0.51, 0.5, 0.0, *np.geomspace(0.0005, 0.3, 200)],
        [0.45, *[0.001] * 250],
    ],
)
def test_a_hubs_arcs_are_live_independently(probs):
    arcs, trials, probs = {(at + 1, 0): prob for at, prob in enumerate(probs)}, 60_000, np.array(probs)
    names, nodes = rooted_at(tables_of(arcs, len(probs) + 1), 0, trials)
    assert_binomial(np.bincount(nodes, minlength=len(probs) + 1)[1:], trials, probs)
    sizes = np.bincount(names, minlength=trials)
    assert sizes.var() == pytest.approx((probs * (1 - probs)).sum(), rel=0.04)


@pytest.mark.parametrize("heavy", [0, 3, 66_000])
def test_a_hub_with_more_arcs_than_its_row_can_count(heavy):
    probs, trials = np.append(np.full(heavy, 0.9), np.full(70_000, 0.001)), 100
    arcs = {(at + 1, 0): prob for at, prob in enumerate(probs.tolist())}
    _, nodes = rooted_at(tables_of(arcs, len(probs) + 1), 0, trials)
    counts = np.bincount(nodes, minlength=len(probs) + 1)[1:]
    assert_binomial(counts[:heavy].sum(), heavy * trials, np.array(0.9))
    assert_binomial(counts[heavy:].reshape(70, 1000).sum(axis=1), 1000 * trials, np.array(0.001))


@pytest.mark.parametrize("rate", [0.3, 9.5, 10.0, 37.0, 2500.0])
def test_poisson_counts(rate):
    import numba

    counts = numba.njit(lambda: [_poisson(rate, draw(KEY, at)) for at in range(200_000)])()
    values = np.arange(max(0, int(rate - 3 * rate**0.5)), int(rate + 3 * rate**0.5) + 1)
    chances = np.exp([value * math.log(rate) - rate - math.lgamma(value + 1) for value in values])
    assert_binomial(np.bincount(counts, minlength=values[-1] + 1)[values], len(counts), chances)


def test_a_sample_does_not_depend_on_batches_or_partitions():
    rng = random.Random(1)
    arcs = {(rng.randrange(3000), rng.randrange(3000)): rng.choice([0.1, 0.3, 0.9]) for _ in range(12_000)}
    tables = tables_of({pair: prob for pair, prob in arcs.items() if pair[0] != pair[1]}, 3000)
    names = Roots.of(3000, np.arange(3000)).random(KEY, 600)
    whole = np.stack(entries_of(tables, names, 1))  # it must outgrow its buffers
    halves = entries_of(tables, names[:250], 900), entries_of(tables, names[250:], 40)
    assert whole.shape[1] > 200_000
    assert np.array_equal(whole, np.concatenate(halves, axis=1))

    stops = np.arange(3000) == np.bincount(whole[1]).argmax()
    met = np.isin(whole[0], [*whole[0, stops[whole[1]]], *names[stops[names >> 32]]])
    assert np.array_equal(entries_of(tables, names, 1, Halting(stops)), whole[:, ~met | stops[whole[1]]])


@pytest.mark.parametrize("lively", [False, True])
@pytest.mark.parametrize("stop_count", [1, 5])
def test_shortcuts_halt_the_same_sets_for_less_work(stop_count, lively):
    rng = random.Random(3)
    arcs = {(rng.randrange(3000), rng.randrange(3000)): rng.choice([0.1, 0.3, 0.9]) for _ in range(18_000)}
    tables = tables_of({pair: prob for pair, prob in arcs.items() if pair[0] != pair[1]}, 3000)
    roots = Roots.of(3000, np.arange(0, 3000, 5))
    names = names_of(roots, tables, 0, 1) if lively else roots.random(KEY, 600)
    whole = np.stack(entries_of(tables, names, 1000, lively=lively))
    stops = np.isin(np.arange(3000), 5 * np.argsort(-np.bincount(whole[1])[::5])[:stop_count])
    quick = Halting(stops, nearness=nearness_to(stops, tables))
    found = np.stack(entries_of(tables, names, 50, quick, lively))
    met = [*whole[0, stops[whole[1]]], *names[stops[names >> 32]]]
    cut = np.isin(found[0], met)
    assert np.array_equal(found[:, ~cut], whole[:, ~np.isin(whole[0], met)])
    assert sorted(found[0, cut]) == sorted({name for name in met if not stops[name >> 32]})
    held = {*map(tuple, whole[:, stops[whole[1]]].T.tolist())}
    assert {*map(tuple, found[:, cut].T.tolist())} <= held
    halves = (entries_of(tables, some, 1, quick, lively) for some in np.split(names, [100]))
    assert np.array_equal(found, np.concatenate([*halves], axis=1))
    plain, guided = (
        sample_sets(tables, KEY, names, each, 50, lively=lively)[1] for each in (Halting(stops), quick)
    )
    assert guided < plain / 2


def test_threads_that_meet_the_same_nodes_fill_each_once_and_draw_the_same():
    rng = random.Random(2)
    arcs = {(rng.randrange(9000), rng.randrange(9000)): rng.choice([0.05, 0.1, 0.6]) for _ in range(36_000)}
    names = Roots.of(9000, np.arange(9000)).random(KEY, 20_000)
    alone = tables_of(arcs, 9000)
    expected = np.stack(entries_of(alone, names[::-1]))
    for _ in range(5):
        shared = Tables.of(alone.adjacency, 9000, single=False)
        with ThreadPoolExecutor(4) as threads:
            drawn = list(threads.map(entries_of, [shared] * 4, [names[::-1]] * 4))
        assert all(np.array_equal(np.stack(each), expected) for each in drawn)
        assert shared.used[0] == alone.used[0] < len(arcs)


@pytest.mark.parametrize("prob", [0.1, 1.0])
def test_audiences_weights_and_depths_share_their_samples(prob):
    tables = tables_of({(node + 1, node): prob for node in range(999)}, 1000)
    everyone = Roots.of(1000, np.arange(1000))
    whole = names_of(everyone, tables, 0, 12)
    steps = [names_of(everyone, tables, low, high) for low, high in [(0, 0.3), (0.3, 2.5), (2.5, 12)]]
    assert np.array_equal(np.sort(np.concatenate(steps)), whole)
    odd = Roots.of(1000, np.arange(1, 1000, 2))
    assert np.array_equal(names_of(odd, tables, 0, 12), whole[(whole >> 32) % 2 == 1])
    weighted = Roots.of(1000, np.arange(1000), np.arange(1000) % 3 * 1.0)
    assert np.isin(names_of(weighted, tables, 0, 8), whole).all()


@pytest.mark.parametrize("depth", [0.2, 1, 3.7])
def test_roots_are_sampled_by_their_weight(depth):
    size, worth = 40_000, np.array([0, 0.1, 1, 2.9])
    tables = tables_of({((node + 1) % size, node): 1.0 for node in range(size)}, size)
    roots = Roots.of(size, np.arange(size), worth[np.arange(size) % 4])
    names, wanted = names_of(roots, tables, 0, depth), 0.75 * depth * worth
    assert len(names) == roots.used(KEYS.priorities, float(depth))
    counts = np.bincount((names >> 32) % 4, minlength=4)
    assert_binomial(counts - size // 4 * np.floor(wanted), size // 4, wanted % 1)


@pytest.mark.parametrize("model", ["ic", "lt"])
@pytest.mark.parametrize("seed", range(4))
def test_items_spread_by_mix_leaning_and_clicks(make, model, seed):
    rng = random.Random(seed)
    pairs = list(random_arcs(rng, lt=True).items())
    tagged = {tag: {pair: prob * rng.random() for pair, prob in rng.sample(pairs, 7)} for tag in "xy"}
    leanings, clicks = [rng.uniform(-1, 1) for _ in range(6)], {0: 0.5, 1: 0.9}
    database = make(
        edges=[{**row, "tag": tag} for tag, arcs in tagged.items() for row in edge_rows(arcs)],
        nodes=[{"node": node, "leaning": leaning} for node, leaning in enumerate(leanings)],
        items=[{"item": "story", "leaning": 0.3, "gamma": 1.0}],
        item_tags=[{"item": "story", "tag": "x", "weight": 3}, {"item": "story", "tag": "y", "weight": 1}],
        clicks=[{"node": node, "item": "story", "prob": prob} for node, prob in clicks.items()],
    )
    arcs = {
        pair: (0.75 * tagged["x"].get(pair, 0) + 0.25 * tagged["y"].get(pair, 0))
        * math.exp(-max(abs(leanings[end] - 0.3) for end in pair) / 2)
        for pair, _ in pairs
    }
    exact, accept = Exact(arcs, range(6), model), {**clicks, 2: 0}
    answer = database.spread(seeds=[0, 1, 2], item="story", model=model)
    assert answer.low <= exact.spread([0, 1, 2], accept=accept) <= answer.high
    assert answer.high - answer.low < 0.06 * answer.value
    simulated = database.evaluate(answer=answer, runs=50_000, per_node=True)
    chances = {row["node"]: row["chance"] for row in simulated.reach_per_node}
    truth = np.array([exact.chance(node, [0, 1, 2], accept) for node in range(6)])
    assert_binomial(50_000 * np.array([chances[node] for node in range(6)]), 50_000, truth)
