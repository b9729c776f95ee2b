"""The reverse and forward samplers against exact chances."""

import math
import random

import numpy as np
import pytest
from exact import Exact, edge_rows, random_arcs

from reachdb.index.rr.lists import invert
from reachdb.index.sampling.audience import Audience
from reachdb.index.sampling.draws import _poisson, prepare_draws
from reachdb.index.sampling.random import draw
from reachdb.index.sampling.reverse import Halting, sample_sets
from reachdb.store.network import Arcs

KEY = np.uint64(7)
NO_STOPS = Halting(np.zeros(0, bool), False)


def draws_of(arcs, nodes, model="ic"):
    pairs = sorted(arcs, key=lambda pair: pair[::-1])
    offsets = np.searchsorted([target for _, target in pairs], np.arange(nodes + 1))
    arrays = (
        offsets,
        np.array([source for source, _ in pairs], "i4"),
        np.array([arcs[p] for p in pairs], "f4"),
    )
    for array in arrays:
        array.flags.writeable = False
    return prepare_draws(Arcs(*arrays), single=model == "lt")


def assert_binomial(counts, trials, chances):
    chances = np.clip(chances, 0, 1)
    assert (np.abs(counts - trials * chances) <= 5 * np.sqrt(trials * chances * (1 - chances)) + 0.1).all()


@pytest.mark.parametrize("model", ["ic", "lt"])
@pytest.mark.parametrize("seed", range(8))
def test_reverse_sets_match_enumeration(model, seed):
    arcs = random_arcs(random.Random(seed), arcs=10, lt=model == "lt")
    if seed % 4 == 0:  # equal probabilities take another path through the sampler
        arcs = {pair: 1 / sum(other[1] == pair[1] for other in arcs) for pair in arcs}
    exact, trials = Exact(arcs, range(6), model), 40_000
    for root in range(6):
        roots = np.full(trials, root, np.int32)
        entries = sample_sets(draws_of(arcs, 6, model), KEY, 0, roots, NO_STOPS, 3).entries
        assert len(set(entries.tolist())) == len(entries)
        chances = [exact.chance(root, [node]) * (node != root) for node in range(6)]
        assert_binomial(np.bincount(entries & 0xFFFFFFFF, minlength=6), trials, np.array(chances))


@pytest.mark.parametrize(
    "probs",
    [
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
    draws = draws_of(arcs, len(probs) + 1)
    entries = sample_sets(draws, KEY, 0, np.zeros(trials, np.int32), NO_STOPS, 2).entries
    assert_binomial(np.bincount(entries & 0xFFFFFFFF, minlength=len(probs) + 1)[1:], trials, probs)
    sizes = np.bincount(entries >> 32, minlength=trials)
    assert sizes.var() == pytest.approx((probs * (1 - probs)).sum(), rel=0.04)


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
    draws = draws_of({pair: prob for pair, prob in arcs.items() if pair[0] != pair[1]}, 3000)
    roots = Audience.of(3000).roots(KEY, 0, 600)
    whole = np.sort(sample_sets(draws, KEY, 0, roots, NO_STOPS, 1).entries)  # it must outgrow its buffers
    first = sample_sets(draws, KEY, 0, roots[:250], NO_STOPS, 900).entries
    second = sample_sets(draws, KEY, 250, roots[250:], NO_STOPS, 40).entries + (250 << 32)
    assert len(whole) > 200_000
    assert np.array_equal(whole, np.sort(np.concatenate([first, second])))

    stops = np.arange(3000) == np.bincount(whole & 0xFFFFFFFF).argmax()
    halted = np.sort(sample_sets(draws, KEY, 0, roots, Halting(stops, False), 1).entries)
    met = np.isin(whole >> 32, [*(whole >> 32)[stops[whole & 0xFFFFFFFF]], *np.flatnonzero(stops[roots])])
    assert np.array_equal(halted, whole[~met | stops[whole & 0xFFFFFFFF]])


def test_inverted_lists_hold_every_entry_longest_first():
    rng = np.random.default_rng(0)
    entries = np.unique(rng.integers(0, 500, 4000) << 32 | rng.geometric(0.02, 4000) % 200)
    arrays = invert(entries, 200)
    lengths = np.diff(arrays["offsets"])
    assert (np.diff(lengths) <= 0).all()
    assert np.array_equal(
        np.sort(arrays["samples"].astype(int) << 32 | arrays["nodes"].repeat(lengths)), entries
    )


@pytest.mark.parametrize("size", [1, 2, 3, 17, 64, 1000, 4099])
def test_roots_cycle_through_the_audience(size):
    members = np.arange(size) * 2
    audience = Audience.of(2 * size + 1, members)
    roots = audience.roots(KEY, 0, 2 * size + 1)
    assert sorted(roots[:size]) == list(members)
    assert np.array_equal(roots[size:], audience.roots(KEY, size, 2 * size + 1))
    assert np.array_equal(roots[audience.first_samples(KEY, members.astype("i4"))], members)
    assert (audience.first_samples(KEY, members.astype("i4") + 1) == -1).all()


def test_every_member_is_equally_likely_to_come_early():
    audience, trials = Audience.of(1000), 4000
    early = np.concatenate([audience.roots(np.uint64(key * 7919), 0, 100) for key in range(trials)])
    assert_binomial(np.bincount(early, minlength=1000), trials, np.full(1000, 0.1))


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
