"""Seeds beside a giant cascade, on synthetic networks whose best seeds are known."""

import random
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest
from test_proofs import FollowUp, Network, Trial, faults

import reachdb
from reachdb.index.rr import stream
from reachdb.query.solver import certify, giant

GIANT, STARS, FANS = 1500, 60, 12


def star(number):
    return GIANT + (FANS + 1) * number


def worth(number):
    """Of a star's centre, which the giant reaches in half of the worlds. Its fans hear of nobody else."""
    return (1 + FANS * (0.1 + number / 100)) / 2


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    """A ring with chords, which any of its nodes takes whole, and stars that add one to five people each."""
    arcs = [(node, (node + stride) % GIANT, 1.0) for node in range(GIANT) for stride in (1, 37)]
    arcs += [(number, star(number), 0.5) for number in range(STARS)]
    arcs += [(star(at), star(at) + fan + 1, 0.1 + at / 100) for at in range(STARS) for fan in range(FANS)]
    nodes = pa.table(
        {"node": range(star(STARS)), "spend": [1.0] * star(10) + [0.5] * (star(STARS) - star(10))}
    )
    with reachdb.connect(tmp_path_factory.mktemp("giant") / "db") as db:
        db.ingest(
            edges=pa.table(dict(zip(("source", "target", "prob"), zip(*arcs, strict=True), strict=True)))
        )
        db.ingest(nodes=nodes)
        yield db


def added(seeds, weigh=lambda number: 1):
    centres = {star(number): number for number in range(STARS)}
    return sum(worth(centres[seed]) * weigh(centres[seed]) for seed in seeds if seed in centres)


def test_later_seeds_are_chosen_by_what_they_add(database):
    """Neighbouring stars differ by less than the worlds can tell, so one answer gets 96.5 to 100%."""
    answers = [database.seeds(k=11, random_seed=random_seed) for random_seed in range(6)]
    best, always = sum(map(worth, range(STARS - 10, STARS))), GIANT + sum(map(worth, range(STARS)))
    assert np.mean([added(answer.seeds) for answer in answers]) >= 0.98 * best
    for answer in answers:
        assert answer.seeds[0] < GIANT
        assert answer.low <= always + added(answer.seeds) <= answer.high <= 1.07 * answer.low
        assert 0.9 < answer.ratio <= (always + added(answer.seeds)) / (always + best)
        assert sum(answer.to_arrow()["gain"].to_pylist()[1:]) == pytest.approx(added(answer.seeds), rel=0.15)


def test_weights_candidates_and_signed_seeds_count(database):
    def weigh(number):
        return 1 if number < 10 else 0.5

    allowed, signed = [0, *map(star, range(20))], star(30)
    answer = database.seeds(k=6, weight="spend", candidates=allowed, include=[signed])
    assert answer.seeds[:2] == [signed, 0]
    assert set(answer.seeds[2:]) <= set(allowed)
    assert added(answer.seeds[2:], weigh) >= 0.95 * sum(map(worth, range(6, 10)))


def test_the_answer_is_the_same_however_it_is_run(database):
    request = {"k": 8, "targets": range(0, star(STARS), 2), "random_seed": 5}
    answers = [database.seeds(**request, no_index=True, threads=1), database.seeds(**request, threads=2)]
    database.index(random_seed=5)
    answers.append(database.seeds(**request))
    assert answers[-1].io["partitions_built"] == 0
    assert len({(*answer.seeds, answer.value, answer.low, answer.ratio) for answer in answers}) == 1


def reached_in(rounds):
    """The expected number of nodes that some round reaches, if one of them seeds the ring."""
    total = GIANT
    for at in range(STARS):
        centre = np.array([1 if star(at) in seeds else 0.5 * (min(seeds) < GIANT) for seeds in rounds])
        seeded_fans = len({seed for seeds in rounds for seed in seeds if star(at) < seed <= star(at) + FANS})
        fan = 1 - np.prod(1 - centre * (0.1 + at / 100))
        total += 1 - np.prod(1 - centre) + seeded_fans + (FANS - seeded_fans) * fan
    return total


def rounds_of(answer):
    turns = sorted({each["round"] for each in answer.assignments})
    return [[each["node"] for each in answer.assignments if each["round"] == turn] for turn in turns]


@pytest.mark.parametrize("method", ["default", "greedy"])
def test_rounds_halt_at_a_sentinel_that_every_round_takes(database, method):
    answer = database.rounds(k=3, rounds=3, method=method, no_index=method == "greedy")
    rounds = rounds_of(answer)
    good = reached_in([[0, star(STARS - 1 - turn), star(STARS - 4 - turn)] for turn in range(3)])
    assert [len(set(seeds)) for seeds in rounds] == [3] * 3
    assert [sum(seed < GIANT for seed in seeds) for seeds in rounds] == [1] * 3
    assert answer.low <= reached_in(rounds) <= answer.high
    assert 0.9 < answer.ratio <= reached_in(rounds) / good
    assert reached_in(rounds) >= 0.998 * good
    assert answer.io["bytes_read"] < answer.samples * GIANT / 10


def test_later_rounds_leave_a_giant_that_the_first_takes_whole(make):
    ring, fans = np.arange(GIANT), np.arange(5 * 40)
    edges = {"source": [*ring, *2000 + fans // 40], "target": [*(ring + 1) % GIANT, *3000 + fans]}
    answer = make(edges=pa.table(edges), prob="const:1").rounds(k=2, rounds=3)
    assert sorted(each["node"] for each in answer.assignments)[1:] == [*range(2000, 2005)]
    assert answer.low <= GIANT + 5 * 41 <= answer.high


def test_later_rounds_do_not_draw_the_samples_that_an_earlier_one_covers(make, monkeypatch):
    """Each round reaches each of 2,000 fans of the giant with a chance of 0.6."""
    ring, fans, drawn, sample = np.arange(GIANT), np.arange(2000), Counter(), stream.sample_sets
    edges = {"source": [*ring, *fans % GIANT], "target": [*(ring + 1) % GIANT, *GIANT + fans]}
    database = make(edges=pa.table(edges | {"prob": [1.0] * GIANT + [0.6] * len(fans)}))
    request = {"k": 1, "rounds": 3, "targets": GIANT + fans, "epsilon": 0.02}

    def counted(tables, key, names, *arguments, **options):
        drawn[key] += len(names)
        return sample(tables, key, names, *arguments, **options)

    monkeypatch.setattr(stream, "sample_sets", counted)
    answer = database.rounds(**request, no_index=True)
    assert [count / answer.samples for count in drawn.values()] == pytest.approx([1, 0.4, 0.4**2], rel=0.1)
    assert answer.low <= 2000 * (1 - 0.4**3) <= answer.high
    assert answer.to_arrow()["gain"].to_pylist() == pytest.approx([1200, 480, 192], rel=0.1)
    assert database.rounds(**request).to_arrow() == answer.to_arrow()
    monkeypatch.setattr(certify, "_WELL_KNOWN", np.inf)
    whole = database.rounds(**request, no_index=True)
    assert (whole.value, whole.low, whole.high) == (answer.value, answer.low, answer.high)


def test_an_update_reaches_the_stored_worlds(make):
    ring = np.arange(GIANT)
    database = make(
        edges=pa.table(
            {"source": [*ring, 2000, 2000, 3000], "target": [*(ring + 1) % GIANT, 2001, 2002, 3001]}
        ),
        prob="const:1",
    )
    assert database.seeds(k=2).seeds[1] == 2000
    database.ingest(edges=pa.table({"source": [7], "target": [2000]}), append=True)
    assert database.seeds(k=2).seeds[1] == 3000


def test_bounds_and_ratios_are_true(tmp_path, monkeypatch):
    raced, optimum, found = [], giant._optimum, []
    monkeypatch.setattr(giant, "_LARGE_SETS", 0)
    monkeypatch.setattr(giant, "_LARGE_SHARE", 0)
    monkeypatch.setattr(giant, "_optimum", lambda *given: raced.append(1) or optimum(*given))
    for seed in (1, 2, 4):
        network = Network(seed, tmp_path / str(seed))
        for turn in range(10):
            trial = (Trial if turn % 2 else FollowUp)(network, random.Random(f"giant {seed} {turn}"))
            found += [f"network {seed}, turn {turn}, {fault}" for fault in faults(trial, "seeds", set())]
    assert not found, "\n".join(found)
    assert len(raced) >= 5


def test_a_small_set_in_the_pilot_does_not_decide_the_sentinel(make, data):
    """The pilot has some four giant sets here. With a poor sentinel, the later seeds add half as much."""
    db = make(edges=data / "snap" / "soc-Epinions1.txt.gz", prob="const:0.1")
    for random_seed in range(4):
        answer = db.seeds(k=50, random_seed=random_seed, no_index=True)
        first, whole = (
            db.evaluate(answer={"query": "seeds", "seeds": seeds}, runs=200).value
            for seeds in ([645], answer.seeds)
        )
        assert whole - first > 160
