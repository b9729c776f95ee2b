"""The world index: its bits, its partitions, and the search over them."""

import pickle
import random

import numpy as np
import pyarrow as pa
import pytest
from tagged import Truth, random_pairs, rows_of, stable

import reachdb
from reachdb.index.sampling.audience import Audience
from reachdb.index.worlds.coins import fill_slab
from reachdb.index.worlds.layout import world_parts
from reachdb.query.engine.betting import anytime_estimate
from reachdb.query.engine.job import Job
from reachdb.query.engine.request import Request
from reachdb.query.worlds.cascade import Cascade, Plan
from reachdb.query.worlds.stored import Worlds
from reachdb.store.directory import Store


def bits_of(words):
    return np.unpackbits(np.ascontiguousarray(words).view(np.uint8), bitorder="little").astype(bool)


def partitions(database):
    return sorted(database.path.glob("index/*/*-part.arrow"))


def ring(nodes):
    """Synthetic: each node points to the next three, under two tags."""
    source = np.tile(np.repeat(np.arange(nodes), 3), 2)
    target = (source + np.tile([1, 2, 3], 2 * nodes)) % nodes
    tag = np.repeat(["a", "b"], 3 * nodes)
    return pa.table({"source": source, "target": target, "tag": tag, "prob": np.full(len(tag), 0.3)})


@pytest.mark.parametrize("prob", [0, 1e-4, 0.26, 0.5, 0.999, 1])
def test_bits_are_set_with_their_probability_and_independently(prob):
    ends = np.arange(4000, dtype=np.int32)
    slabs = np.empty((2, len(ends), 8), np.uint64)
    for slab in range(2):
        fill_slab(np.uint64(5), ends, ends + 1, np.full(len(ends), prob, np.float32), slab, slabs[slab])
    first, second = (bits_of(rows) for rows in slabs)
    neighbours = [second, np.roll(first, 1), np.roll(first, 64), np.roll(first, 512)]
    for bits, chance in [(first, prob), *((first & other, prob**2) for other in neighbours)]:
        assert abs(bits.mean() - chance) <= 6 * np.sqrt(chance * (1 - chance) / len(bits))


def test_the_search_agrees_with_a_plain_one_in_every_world(make):
    database = make(edges=random_pairs(random.Random(1), nodes=30, arcs=90, tags=3))
    job = Job(Store(database.path), Request("spread"))
    network, arcs = job.network, []
    for tag in (0, 2):
        (part,) = world_parts(network, np.array([tag]), Audience.of(network.node_count), 3, 0.03, 0)
        pairs = network.tag_arcs(tag)
        bits = bits_of(pickle.loads(pickle.dumps(part.build))(network)["bits"])
        arcs += zip(pairs.sources, pairs.targets, bits.reshape(-1, len(pairs.probs), 512)[1], strict=True)
    reached = np.zeros((network.node_count, 512), bool)
    reached[[3, 4]] = True
    for _ in range(network.node_count):
        for source, target, live in arcs:
            reached[target] |= reached[source] & live

    cascade = Cascade(Worlds(job, np.arange(3)), [1])
    with cascade.trial(Plan((3,), (2,))):
        assert cascade.gain(Plan((9,), (1,))) > 0  # and is taken back
        cascade.add(Plan((4,), (0,)))
        assert np.array_equal(cascade.totals(), reached.sum(axis=0))
        assert cascade.value == reached.sum() / 512


@pytest.mark.parametrize("seed", range(8))
def test_spread_matches_enumeration(make, seed):
    rng = random.Random(seed)
    rows = random_pairs(rng, tags=3)
    truth = Truth(rows)
    weights = {node: rng.randint(1, 9) for node in truth.nodes}
    database = make(edges=rows, nodes=[{"node": node, "w": w} for node, w in weights.items()])
    seeds, tags, targets = [rows[0]["source"]], truth.tags[:2], truth.nodes[1:]
    truth.weights = {node: weights[node] for node in targets}
    answer = database.spread(seeds=seeds, tags=tags, targets=targets, weight="w")
    assert answer.low - 1e-9 <= truth.value(seeds, tags) <= answer.high + 1e-9
    assert answer.value == pytest.approx(truth.value(seeds, tags), rel=0.02)


@pytest.mark.parametrize("chance", [0.002, 0.3, 0.99])
def test_the_interval_holds_at_every_size_at_once(chance):
    rng, misses = np.random.default_rng(0), 0
    for _ in range(300):
        values = 2 + 50.0 * (rng.random(2048) < chance)
        found = [anytime_estimate(values[: 2**power], 2, 52, 0.1) for power in range(4, 12)]
        misses += any(not low <= 2 + 50 * chance <= high for _, low, high in found)
    assert misses <= 30
    assert found[-1].high - found[-1].low < 5


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("chance", [0.0005, 0.003])
def test_the_interval_allows_for_a_huge_value_that_was_not_seen(chance, sign):
    rng, misses = np.random.default_rng(0), 0
    for _ in range(400):
        values = sign * np.where(rng.random(4096) < chance, 1000.0, rng.uniform(0, 2, 4096))
        found = [
            anytime_estimate(values[: 2**power], *sorted((0, sign * 1000)), 0.2) for power in range(6, 13)
        ]
        misses += any(not low <= sign * (1 + 999 * chance) <= high for _, low, high in found)
    assert misses <= 80


def test_tags_with_the_same_edges_are_separate_chances(make):
    database = make(edges=rows_of((0, 1, "a", 0.5), (0, 1, "b", 0.5), (1, 2, "c", 0.5)))
    assert database.spread(seeds=[0], tags=["a", "b"]).value == pytest.approx(1.75, abs=0.01)


def test_a_query_opens_only_the_tags_that_it_tries_and_builds_them_once(make):
    database = make(edges=random_pairs(random.Random(2), nodes=20, arcs=60))
    request = {"seeds": [1, 2], "r": 2, "method": "frequency"}
    cold = database.tags(**request)
    assert cold.io["partitions_built"] == len(partitions(database)) == 2
    assert database.index(tags="all")["partitions_built"] == 3
    warm = database.tags(**request)
    assert (warm.io["partitions_read"], warm.io["partitions_built"]) == (2, 0)
    assert stable(warm) == stable(cold) == stable(database.tags(**request, no_index=True))


def test_changing_one_tag_leaves_the_others_partitions_valid(make):
    rows = random_pairs(random.Random(3), nodes=20, arcs=60)
    database = make(edges=rows)
    database.index(tags="all")
    database.ingest(
        edges=pa.Table.from_pylist([{**row, "prob": 0.5} if row["tag"] == "t2" else row for row in rows])
    )
    assert database.index(tags="all")["partitions_built"] == 1


def test_an_index_grows_without_being_rebuilt(make):
    database = make(edges=ring(300))
    database.index(tags="all")
    before = {path: path.stat().st_mtime_ns for path in partitions(database)}
    assert database.index(tags="all", epsilon=0.015)["partitions_built"] == 4  # two doublings of two tags
    assert {path: path.stat().st_mtime_ns for path in before} == before


def test_only_blocks_near_the_targets_are_stored_and_the_answer_is_the_same(make):
    database = make(edges=ring(30_000))
    request = {"seeds": [100, 29_990], "r": 1, "targets": list(range(100, 140))}
    local = database.tags(**request)
    stored = len(partitions(database))
    everywhere = database.tags(**request, sampling="i-trs")
    assert 0 < 5 * stored <= len(partitions(database))
    assert stable(local) == stable(everywhere) == stable(database.tags(**request, hops=0))


def test_a_damaged_partition_is_rebuilt(make):
    database = make(edges=ring(300))
    request = {"seeds": [0], "r": 1, "method": "frequency"}
    whole = database.tags(**request)
    (path,) = partitions(database)
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    with pytest.warns(reachdb.ReachWarning, match="Rebuilding"):
        assert stable(reachdb.connect(database.path).tags(**request)) == stable(whole)


def test_a_smaller_epsilon_narrows_the_interval_or_is_refused_for_memory(make):
    database = make(edges=ring(3000))
    request = {"seeds": [0], "r": 1, "method": "frequency"}
    answer = database.tags(**request, epsilon=0.01)
    assert answer.high - answer.low <= 0.02 * answer.value
    with pytest.raises(reachdb.ReachError, match="memory for the worlds"):
        database.tags(**request, epsilon=0.001, memory="1GB")


def test_an_absurd_epsilon_is_refused(make):
    database = make(edges=ring(300))
    with pytest.raises(reachdb.ReachError, match="--epsilon"):
        database.tags(seeds=[0], r=1, epsilon=1e-7)
    assert not partitions(database)
