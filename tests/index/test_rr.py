"""One RR index serves audiences that nobody has asked for, from the partitions near them."""

import numpy as np
import pyarrow as pa
import pytest
from command_line import steady

import reachdb
from reachdb.index.rr import cells, plan
from reachdb.query.engine.job import Job

TOWNS, SIZE = 16, 512
ROUGH = {"epsilon": 0.06}
REQUESTS = {
    "everyone": {"query": "seeds", "k": 5},
    "a town": {"query": "seeds", "k": 5, "where": "town = 3"},
    "scattered": {"query": "seeds", "k": 5, "where": "age < 30"},
    "a handful": {"query": "seeds", "k": 2, "targets": [5, 900, 7000]},
    "weighted": {"query": "seeds", "k": 5, "where": "age > 30", "weight": "spend"},
    "a budget": {"query": "seeds", "budget": 20, "where": "town < 4"},
    "an ad": {"query": "seeds", "k": 5, "item": "ad", "where": "town > 9", "weight": "spend"},
    "spread": {"query": "spread", "seeds": [0, 512, 513], "where": "age < 50", "weight": "spend"},
    "everyone's ad": {"query": "revenue", "items": ["ad"], "where": "town = 1"},
}


@pytest.fixture(scope="module")
def towns(tmp_path_factory):
    """A synthetic network of towns, with cells so small that there are many blocks."""
    rng, count = np.random.default_rng(0), TOWNS * SIZE
    target = np.arange(count).repeat(6)
    town = np.where(rng.random(len(target)) < 0.97, target // SIZE, rng.integers(0, TOWNS, len(target)))
    source = town * SIZE + (SIZE * rng.random(len(target)) ** 3).astype(int)
    source, target = np.divmod(np.unique((source * count + target)[source != target]), count)
    rare = rng.random(len(source)) < 0.15
    edges = {"source": source, "target": target, "tag": np.where(rare, "rare", "usual")}
    nodes = {"node": np.arange(count), "town": np.arange(count) // SIZE, "age": rng.integers(18, 70, count)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cells, "_CELL_LOAD", 1 << 16)
        patch.setattr(cells, "_FIRST_LOAD", 1 << 15)
        db = reachdb.connect(tmp_path_factory.mktemp("towns") / "db")
        db.ingest(
            edges=pa.table(edges | {"prob": rng.uniform(0.1, 0.3, len(source))}),
            nodes=pa.table(nodes | {"spend": rng.lognormal(0, 2, count), "cost": rng.uniform(1, 4, count)}),
            items=pa.table({"item": ["ad"]}),
            item_tags=pa.table({"item": ["ad"], "tag": ["rare"], "weight": [1.0]}),
            prob="column",
        )
        db.index(**ROUGH)
        db.index(items="all", **ROUGH)
        yield db


@pytest.mark.parametrize("name", REQUESTS)
def test_reading_and_drawing_give_the_same_true_answer(towns, name):
    request = REQUESTS[name] | ROUGH
    read, again, drawn = (towns.run(request | way) for way in ({}, {"threads": 1}, {"no_index": True}))
    assert steady(read.to_dict()) == steady(again.to_dict()) == steady(drawn.to_dict())
    assert read.io["partitions_read"] > drawn.io["partitions_read"] == again.io["partitions_built"] == 0
    played = towns.evaluate(answer=read, runs=4000)
    assert read.low - 3 * played.standard_error <= played.value <= read.high + 3 * played.standard_error


def test_what_a_connection_keeps_of_everyone_changes_no_answer(towns):
    best = towns.seeds(k=12, **ROUGH).seeds
    requests = [
        *({"query": "seeds", "k": 12, "exclude": [seed]} for seed in best[:4]),
        *({"query": "seeds", "k": k} for k in (2, 13, 30)),
        *({"query": "spread", "seeds": best[first : first + 8]} for first in range(3)),
        *({"query": "seeds", "k": k, "item": "ad"} for k in (5, 6)),
    ]
    kept = [towns.run(request | ROUGH) for request in requests]
    for request, answer in zip(requests, kept, strict=True):
        drawn = towns.run(request | ROUGH | {"no_index": True})
        assert steady(answer.to_dict()) == steady(drawn.to_dict())
    fresh = reachdb.connect(towns.path).run(requests[3] | ROUGH)
    assert towns.run(requests[3] | ROUGH).io["bytes_read"] < fresh.io["bytes_read"] / 2


def test_lists_need_the_same_memory_whether_or_not_they_were_kept(make, monkeypatch):
    db, sizes = make(edges=[{"source": at, "target": at + 1} for at in range(99)], prob="const:0.9"), []
    monkeypatch.setattr(Job, "check_memory", lambda _, size, purpose: sizes[-1].append((purpose, size)))
    for _ in range(2):
        sizes.append([])
        db.spread(seeds=[1, 2, 3], samples=20_000)
    cold, warm = (max(size for purpose, size in own if "candidates" in purpose) for own in sizes)
    assert cold == warm > 0


def test_an_index_that_was_removed_is_stored_again(make):
    db = make(edges=[{"source": at, "target": at + 1} for at in range(99)], prob="const:0.5")
    built = db.seeds(k=3).io["partitions_built"]
    db.vacuum(cap=0)
    db.vacuum(cap="1GB")
    assert db.seeds(k=3).io["partitions_built"] == built > 1


def test_a_root_can_have_more_samples_than_sixteen_bits_count(make):
    db = make(edges=[{"source": 1, "target": 2, "prob": 0.5}, {"source": 2, "target": 3, "prob": 0.4}])
    request = {"query": "spread", "seeds": [1], "targets": [2, 3], "samples": 600_000}
    built, read, drawn = (db.run(request | way) for way in ({}, {}, {"no_index": True}))
    assert built.io["partitions_built"] > 0
    assert read.value == built.value == drawn.value == pytest.approx(0.7, abs=0.005)


def test_requests_leave_no_index_of_their_own(towns):
    before = len(towns.info()["indexes"])
    for turn in range(3):
        towns.seeds(k=3, where=f"age > {30 + turn}", weight="spend", **ROUGH)
        towns.seeds(k=3, where=f"town = {turn}", tags=["rare"], **ROUGH)
        towns.spread(seeds=[turn], where=f"age < {30 + turn}", **ROUGH)
    assert len(towns.info()["indexes"]) == before


def test_a_small_audience_builds_no_cell_that_hardly_any_other_could_use(towns, monkeypatch):
    def blocks_of_the_levels_to_build():
        parts = towns.seeds(k=5, where="town = 5", samples=10**6, explain=True).plan
        spans = [part["partition"].split("-")[-2:] for part in parts if part["action"] == "build"]
        return {TOWNS * SIZE // (int(stop) - int(start)) for start, stop in spans}

    assert max(blocks_of_the_levels_to_build(), default=0) <= 64
    monkeypatch.setattr(plan, "_PRIVATE", 128)
    assert max(blocks_of_the_levels_to_build()) == 128


def test_a_town_reads_its_own_partitions(towns):
    def deepest(town):
        towns.seeds(k=5, where=f"town = {town}", **ROUGH)
        plan = towns.seeds(k=5, where=f"town = {town}", explain=True, **ROUGH).plan
        assert {part["action"] for part in plan} == {"read"}
        spans = {
            tuple(map(int, part["partition"].split("-")[-2:]))
            for part in plan
            if "roots" in part["partition"]
        }
        narrowest = min(stop - first for first, stop in spans)
        assert narrowest <= SIZE
        return {span for span in spans if span[1] - span[0] == narrowest}

    first, second = deepest(2), deepest(11)
    assert not first & second
    assert sum(stop - start for start, stop in first) <= 4 * SIZE


@pytest.mark.parametrize("name", ["everyone", "a town", "spread", "everyone's ad"])
def test_samples_fixes_the_count(towns, name):
    few, many = (towns.run(REQUESTS[name] | {"samples": count}) for count in (2000, 32_000))
    assert (few.samples, many.samples) == (2000, 32_000)
    assert many.high - many.low < (few.high - few.low) / 2
    assert few.notes == []


def test_an_interval_far_wider_than_asked_gets_a_note(make):
    """Fans and foes cancel, so no number of samples gives the net opinion within a few per cent."""
    edges = [{"source": 0, "target": node, "prob": 0.5} for node in range(1, 2002)]
    opinions = [{"node": node, "item": "x", "opinion": 1 if node <= 1010 else -1} for node in range(1, 2002)]
    answer = make(edges=edges, opinions=opinions).opinion(item="x", k=1)
    assert answer.high - answer.low > 0.12 * answer.value
    assert any("--epsilon asks for ±3%" in note for note in answer.notes)


def test_rare_clicks_get_the_interval_that_was_asked(make):
    edges = [{"source": fan // 100 * 100, "target": fan, "prob": 0.5} for fan in range(3000) if fan % 100]
    clicks = [{"node": hub, "item": "a", "prob": 0.001} for hub in range(0, 3000, 100)]
    answer = make(edges=edges, items=[{"item": "a"}], clicks=clicks).revenue(k=5)
    assert answer.low <= 5 * 0.001 * (1 + 99 * 0.5) <= answer.high < 1.07 * answer.low
    assert 0.6 < answer.ratio <= 1


def test_low_is_at_least_what_the_seeds_are_worth_themselves(make):
    edges = [{"source": node, "target": (node * 7 + 1) % 5000, "prob": 0.001} for node in range(5000)]
    database = make(edges=[edge for edge in edges if edge["source"] != edge["target"]])
    assert database.spread(seeds=list(range(20)), samples=1000).low >= 20 - 1e-9
    assert database.seeds(k=20).low >= 20 - 1e-9
