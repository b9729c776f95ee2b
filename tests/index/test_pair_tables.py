"""`tags` and `campaign` on a network that is too large to search whole, and the tables that they read."""

import mmap
import shutil

import numpy as np
import pyarrow as pa
import pytest
from tagged import stable, table_of

import reachdb
from reachdb.store.arrayfile import ArrayFile

TOWNS, SIZE = 30, 5000
NICHE, GATE = 7 * SIZE + 4000, 20 * SIZE + 4000  # quiet people


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Synthetic towns in a ring, with a rare tag's influencer in one and a weak gate in another."""
    rng, count = np.random.default_rng(0), 3 * TOWNS * SIZE
    target = rng.integers(TOWNS * SIZE, size=count)
    town = (target // SIZE + (rng.random(count) < 0.01)) % TOWNS
    source = town * SIZE + (SIZE * rng.random(count) ** 2).astype(int)
    edges = table_of(
        (NICHE, NICHE + 1, "niche", 1),
        (NICHE + 1, NICHE + 2 + np.arange(300), "niche", 0.9),
        (GATE, GATE + 1, "gate", 0.01),
        (GATE + 1, 21 * SIZE + np.arange(4000), "crowd", 0.9),
        (source, target, rng.choice([f"t{at}" for at in range(12)], count), 0.2 * rng.random(count)),
    )
    nodes = np.arange(TOWNS * SIZE)
    path = tmp_path_factory.mktemp("towns") / "db"
    with reachdb.connect(path) as database:
        database.ingest(edges=edges, nodes=pa.table({"node": nodes, "town": nodes // SIZE}))
    return path


@pytest.fixture
def towns(original, tmp_path):
    with reachdb.connect(shutil.copytree(original, tmp_path / "db")) as database:
        yield database


def stored(database):
    return sorted(database.path.glob("index/*/*-part.arrow"))


def test_a_towns_campaign_stores_and_reads_only_partitions_near_it(towns):
    cold = towns.campaign(k=5, r=2, where="town = 3")
    near = len(stored(towns))
    assert towns.campaign(k=6, r=3, where="town = 3").io["partitions_built"] == 0
    everywhere = towns.campaign(k=5, r=2, where="town = 3", sampling="i-trs")
    assert 0 < 4 * near <= len(stored(towns))
    assert towns.campaign(k=5, r=2, where="town = 3").io["partitions_read"] == near
    assert stable(everywhere) == stable(cold)


@pytest.mark.skipif(not hasattr(mmap, "MADV_DONTNEED"), reason="the system takes no advice")
def test_a_scattered_audiences_partitions_are_checked_once(towns, monkeypatch):
    request = {"k": 5, "r": 2, "where": "node % 100 = 0"}
    towns.index(tags="all")
    first = towns.campaign(**request)
    assert first.io["partitions_read"] > 10
    monkeypatch.setattr(ArrayFile, "check", lambda *each: pytest.fail("checked again"))
    assert stable(towns.campaign(**request)) == stable(first)


@pytest.mark.parametrize(
    "request_",
    [
        {"query": "tags", "r": 2, "seeds": [0, 1, 5 * SIZE]},
        {"query": "campaign", "k": 4, "r": 2, "where": "town < 2"},
        {"query": "campaign", "k": 4, "r": 2},
    ],
)
def test_the_answer_is_the_same_whatever_is_stored_and_whatever_the_threads(towns, request_):
    changes = [{"no_index": True}, {"sampling": "trs"}, {"hops": 0}]
    answers = [towns.run(request_ | change) for change in changes]
    assert not stored(towns)
    answers.append(towns.run(request_ | {"threads": 1}))
    towns.index(tags="all")
    answers.append(warm := towns.run(request_ | {"threads": 3}))
    assert warm.io["partitions_built"] == 0 < warm.io["partitions_read"]
    assert all(stable(answer) == stable(warm) for answer in answers)
    assert warm.high - warm.low <= 0.07 * warm.value


@pytest.mark.parametrize("where", [None, "town = 7"])
def test_a_rare_tags_influencer_is_found_through_a_relay(towns, where):
    answer = towns.campaign(k=1, r=1, where=where, forbid_tags=["crowd"])
    assert (answer.seeds, answer.tags) == ([NICHE], ["niche"])
    assert answer.low <= 2 + 0.9 * 300 <= answer.high


def test_a_crowd_behind_a_weak_gate_is_found(towns):
    answer = towns.tags(seeds=[GATE], r=2)
    assert sorted(answer.tags) == ["crowd", "gate"]
    assert answer.low <= 1 + 0.01 * (1 + 0.9 * 4000) <= answer.high <= 1.06 * answer.low


def test_a_slight_reach_in_a_large_network_gets_the_interval_that_was_asked(towns):
    """The seeds' faint chances spread over more arcs than a push can follow one by one."""
    seeds = [town * SIZE + at for town in range(TOWNS) for at in range(2)]
    answer = towns.tags(seeds=seeds, r=9)
    assert answer.high - answer.low <= 0.06 * answer.value
    simulated = towns.evaluate(answer=answer, runs=20_000)
    margin = 4 * simulated.standard_error
    assert answer.low - margin <= simulated.value <= answer.high + margin
