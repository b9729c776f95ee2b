"""What is derived from a network is made once, however large it is beside the cache."""

import numpy as np
import pytest

from reachdb.index.sampling.tables import Tables
from reachdb.store import snapshot

NODES = 2000


@pytest.fixture
def made(monkeypatch):
    """The bytes of each set of sampling tables that is made."""
    sizes, make = [], Tables.of

    def counting(*arguments, **options):
        sizes.append((tables := make(*arguments, **options)).nodes.nbytes)
        return tables

    monkeypatch.setattr(Tables, "of", counting)
    monkeypatch.setattr(snapshot, "_CACHE_BYTES_AN_EDGE", 0)
    return sizes


def network(make):
    source, target = np.random.default_rng(0).integers(NODES, size=(2, 100 * NODES))
    return make(edges={"source": source, "target": target}, prob="const:0.005")


def test_a_request_keeps_what_the_cache_cannot(make, made, monkeypatch):
    monkeypatch.setattr(snapshot, "_CACHE_BYTES", 1)
    assert network(make).index()["partitions_built"] > 2
    assert len(made) == 1


def test_the_mapped_graph_does_not_crowd_the_tables_out(make, made, monkeypatch):
    monkeypatch.setattr(snapshot, "_CACHE_BYTES", 200 * NODES)  # a quarter of the graph's size
    database = network(make)
    for random_seed in range(3):
        database.seeds(k=2, random_seed=random_seed, no_index=True)
    assert made == [16 * NODES]
