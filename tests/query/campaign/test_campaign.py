"""`campaign`: quality, the certificate, the paper's methods, and the ways to get samples."""

import itertools
import random

import numpy as np
import pytest
from tagged import Truth, random_pairs, rows_of, stable

import reachdb

PAPER = [
    {"method": "greedy"},
    {"method": "frequency"},
    {"method": "alternate", "sampling": "trs"},
    *({"method": "alternate", "start": start} for start in ("rs+rt", "ims+rt", "rs+ft", "ims+ft")),
]


@pytest.fixture
def medium(make):
    return make(edges=random_pairs(random.Random(0), nodes=400, arcs=1800, tags=12))


def test_the_default_is_near_the_exact_optimum_and_its_claims_hold(make):
    shares = []
    for seed in range(12):
        rng = random.Random(seed)
        truth = Truth(rows := random_pairs(rng, nodes=8, arcs=12))
        k, r, targets = rng.randint(1, 3), rng.randint(1, 3), rng.sample(truth.nodes, 5)
        truth.weights = dict.fromkeys(targets, 1)
        answer = make(edges=rows).campaign(k=k, r=r, targets=targets)
        value, rivals = truth.value(answer.seeds, answer.tags), list(itertools.combinations(truth.nodes, k))
        assert answer.low - 1e-6 <= value <= answer.high + 1e-6
        assert value >= answer.ratio * max(truth.value(seeds, answer.tags) for seeds in rivals) - 1e-6
        shares.append(value / truth.best(rivals, r))
    assert min(shares) >= 0.95
    assert np.mean(shares) >= 0.99


@pytest.mark.parametrize("options", [{}, *PAPER], ids=str)
def test_every_method_keeps_the_limits_and_its_value_never_falls(medium, options):
    limits = {"exclude": list(range(200)), "require_tags": ["t3"], "forbid_tags": ["t0", "t1"]}
    answer = medium.campaign(k=4, r=3, **limits, **options)
    assert len(set(answer.seeds)) == 4
    assert min(answer.seeds) >= 200
    assert len(set(answer.tags) - {"t0", "t1"}) == 3
    assert "t3" in answer.tags
    assert answer.history == sorted(answer.history)
    assert answer.history[-1] == pytest.approx(answer.value, rel=0.1)
    assert medium.evaluate(answer=answer, runs=5000).value == pytest.approx(answer.value, rel=0.04)
    assert "given these tags" in answer.notes[-1]


def test_the_default_does_not_trail_its_baselines(medium):
    default, *others = medium.campaign(k=4, r=3, compare=True).comparison
    assert [each["method"] for each in others] == ["alternate", "greedy", "frequency"]
    assert all(default["high"] >= each["value"] for each in others)


def test_a_tag_and_a_seed_change_together(make):
    """Alternation is stuck in the small star: its tag is the most frequent, and its seed knows no other."""
    small = [("a", f"x{at}", "common", 1.0) for at in range(3)]
    strays = [(f"p{at}", f"q{at}", "common", 1.0) for at in range(9)]
    database = make(edges=rows_of(*small, *strays, *(("b", f"y{at}", "rare", 1.0) for at in range(6))))
    assert database.campaign(k=1, r=1, method="alternate").seeds == ["a"]
    answer = database.campaign(k=1, r=1)
    assert (answer.seeds, answer.tags) == (["b"], ["rare"])


def test_weights_steer_the_choice(make):
    edges = rows_of(("a", "x1", "one", 1.0), ("a", "x2", "one", 1.0), ("b", "y", "two", 1.0))
    nodes = [{"node": node, "w": 9 if node == "y" else 1} for node in ("a", "b", "x1", "x2", "y")]
    database = make(edges=edges, nodes=nodes)
    assert database.campaign(k=1, r=1).tags == ["one"]
    table = database.campaign(k=1, r=1, weight="w").to_arrow().to_pydict()
    assert table == {"node": ["b", None], "tag": [None, "two"], "gain": pytest.approx([10, 9], rel=0.01)}


def test_the_answer_is_the_same_however_the_worlds_are_got(medium):
    request = {"k": 3, "r": 2, "targets": list(range(60))}
    nothing = medium.campaign(**request, sampling="trs")
    assert nothing.io["partitions_read"] == 0
    cold = medium.campaign(**request, threads=1)
    assert cold.io["partitions_built"] > 0
    for options in ({}, {"threads": 2}, {"no_index": True}, {"hops": 0}):
        again = medium.campaign(**request, **options)
        assert stable(again) == stable(cold) == stable(nothing)
        assert again.io["partitions_built"] == 0


def test_l_trs_builds_the_tags_in_use_and_i_trs_all(medium):
    request = {"k": 2, "r": 2, "method": "frequency"}
    assert [each["action"] for each in medium.campaign(**request, explain=True).plan] == ["build"] * 2
    assert medium.campaign(**request, sampling="l-trs").io["partitions_built"] == 2
    assert medium.campaign(**request, sampling="i-trs").io["partitions_built"] == 10


def test_after_index_a_campaign_builds_nothing(medium):
    medium.index(tags="all")
    assert medium.campaign(k=3, r=3).io["partitions_built"] == 0


def test_a_dense_cascade_is_certified_from_its_core(make):
    """A ring of 200 that is sure to fire, and stars that lead into it half the time."""
    ring = [(f"c{at}", f"c{(at + step) % 200}", "go", 1.0) for at in range(200) for step in (1, 7)]
    stars = [(f"s{size}", f"l{size}-{at}", "go", 1.0) for size in (10, 20, 30) for at in range(size)]
    database = make(edges=rows_of(*ring, *stars, ("s20", "c0", "go", 1.0), ("s30", "c0", "go", 0.5)))
    answer = database.campaign(k=2, r=1)
    assert (sorted(answer.seeds), answer.value) == (["s20", "s30"], 252)
    assert 0.9 < answer.ratio <= 252 / 263  # the bound allows for the third star


def test_more_seeds_than_there_are_gives_all_and_says_so(case):
    answer = case("tags-need-each-other").campaign(k=9, r=1)
    assert len(answer.seeds) == 5
    assert "only 5 nodes" in answer.notes[0]


def test_a_start_is_refused_where_it_means_nothing(case):
    with pytest.raises(reachdb.ReachError, match="--method alternate"):
        case("tags-need-each-other").campaign(k=1, r=1, start="rs+rt")


def test_lastfm_reaches_the_best_known(make, data):
    database = make(edges=data / "lastfm" / "edge_tags.csv.gz", prob="counts:3000")
    for k, r, best in ((5, 3, 1095), (10, 10, 1343)):
        assert database.evaluate(answer=database.campaign(k=k, r=r), runs=2000).value >= 0.995 * best


@pytest.mark.parametrize("request_", [{"query": "campaign", "k": 3}, {"query": "tags", "seeds": [1, 2, 3]}])
def test_samples_fixes_the_count_of_rr_sets(medium, request_):
    few, many = (medium.run({**request_, "r": 3, "samples": count}) for count in (2000, 50_000))
    assert (few.samples, many.samples) == (2000, 50_000)
    assert few.high - few.low > 3 * (many.high - many.low)


def test_paths_are_refused_where_none_are_listed(case):
    with pytest.raises(reachdb.ReachError, match="--paths is for --method alternate"):
        case("tags-need-each-other").campaign(k=1, r=1, paths=3)
