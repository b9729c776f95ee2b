"""`learn`, on synthetic ratings with known tastes and on real ones."""

import numpy as np
import pyarrow as pa
import pytest

import reachdb
from reachdb._synthetic import synthetic_files
from reachdb.learn.recommender import sparse

USERS, ITEMS, NOISE = 300, 60, 0.3


def planted(scale=1.0):
    """Two camps with opposite tastes, whose members follow each other. The first 20 users rate nothing."""
    random = np.random.default_rng(1)
    camp = np.where(np.arange(USERS) % 2, 1.0, -1.0)
    truth = 3 + np.outer(camp, random.normal(size=ITEMS)) + random.normal(0, 0.4, ITEMS)
    users, items = np.nonzero((random.random(truth.shape) < 0.3) & (np.arange(USERS) >= 20)[:, None])
    given = scale * (truth[users, items] + random.normal(0, NOISE, len(users)))
    targets = np.repeat(np.arange(USERS), 6)
    sources = (targets + 2 * random.integers(1, USERS // 2, len(targets))) % USERS
    ratings = pa.table({"node": users, "item": [f"i{item}" for item in items], "rating": given})
    return pa.table({"source": sources, "target": targets}), ratings, scale * truth


def database(folder, scale=1.0):
    edges, ratings, truth = planted(scale)
    db = reachdb.connect(folder / "db")
    db.ingest(edges=edges, ratings=ratings)
    return db, truth


def stored(db, table):
    from pyarrow import parquet

    (path,) = (db.path / "data").glob(f"{table}-*.parquet")
    return parquet.read_table(path).to_pydict()


def predictions(db):
    """Users by items, from the stored files alone."""
    ids, users, items = stored(db, "nodes")["node"], stored(db, "node_vectors"), stored(db, "item_vectors")
    products = np.array(users["vector"]) @ np.array(items["vector"]).T
    found = np.full((USERS, ITEMS), np.nan)
    places = np.ix_([ids[node] for node in users["node"]], [int(item[1:]) for item in items["item"]])
    found[places] = products + np.add.outer(users["bias"], items["bias"])
    return found


@pytest.mark.parametrize("scale", [1.0, 1000.0])
def test_stored_vectors_recover_planted_tastes(tmp_path, scale):
    db, truth = database(tmp_path, scale)
    report = db.learn()
    assert 0.9 * NOISE < report["rmse"] / scale < 1.3 * NOISE
    assert report["baseline_rmse"] > 2 * report["rmse"]
    assert np.sqrt(np.mean((predictions(db) - truth)[20:] ** 2)) < 0.7 * NOISE * scale


def test_users_without_ratings_take_after_their_neighbours(tmp_path):
    db, truth = database(tmp_path)
    db.learn()
    found, truth = (each[:20] - each[:20].mean(axis=0) for each in (predictions(db), truth))
    assert np.corrcoef(found.ravel(), truth.ravel())[0, 1] > 0.8


def test_noise_cannot_be_predicted_and_stops_training_early(tmp_path):
    edges, ratings, _ = planted()
    noise = pa.array(np.random.default_rng(2).normal(size=len(ratings)))
    with reachdb.connect(tmp_path / "db") as db:
        db.ingest(edges=edges, ratings=ratings.set_column(2, "rating", noise))
        report = db.learn()
    assert 0.95 < report["rmse"] < 1.07
    assert report["epochs"] < 100


def test_the_seed_alone_decides_the_vectors(tmp_path, monkeypatch):
    monkeypatch.setattr(sparse, "_TASK", 2000)
    db, _ = database(tmp_path)
    found = []
    for options in ({"threads": 1}, {"threads": 3}, {"random_seed": 1}):
        found.append((db.learn(epochs=30, **options)["rmse"], predictions(db).tolist()))
    assert found[0] == found[1] != found[2]


def test_equal_ratings_are_predicted_as_they_are(tmp_path):
    edges, ratings, _ = planted()
    with reachdb.connect(tmp_path / "db") as db:
        db.ingest(edges=edges, ratings=ratings.set_column(2, "rating", pa.array([4.0] * len(ratings))))
        db.learn(epochs=40)
        assert predictions(db) == pytest.approx(4, abs=0.02)


def test_refusals_name_the_cause(tmp_path):
    edges, ratings, _ = planted()
    db = reachdb.connect(tmp_path / "db")
    with pytest.raises(reachdb.ReachError, match="no database"):
        db.learn()
    db.ingest(edges=edges)
    with pytest.raises(reachdb.ReachError, match="ingest --ratings"):
        db.learn()
    db.ingest(ratings=ratings.slice(0, 9))
    with pytest.raises(reachdb.ReachError, match="at least 10 ratings"):
        db.learn()
    with pytest.raises(reachdb.ReachError, match="Did you mean 'epochs'"):
        db.learn(epoch=3)
    db.ingest(ratings=ratings.slice(0, 10))
    assert db.learn()["held_out"] == 2


def test_filmtrust_beats_biases_alone(tmp_path, data):
    files = {"edges": data / "filmtrust/trust.txt", "ratings": data / "filmtrust/ratings.txt"}
    with reachdb.connect(tmp_path / "db") as db:
        db.ingest(**files, reverse=True, nodes=pa.table({"node": range(1, 1643)}))  # many raters trust nobody
        report = db.learn()
    assert report["ratings"] > 35_000
    assert report["rmse"] < min(report["baseline_rmse"] - 0.01, 0.805)


def test_training_outlasts_an_early_rise_in_error(tmp_path):
    """With few items the biases alone overfit at first, long before the factors find people's tastes."""
    for name in ("edges.csv", "ratings.csv"):
        (tmp_path / name).write_bytes(synthetic_files()[name])
    db = reachdb.connect(tmp_path / "db")
    db.ingest(edges=tmp_path / "edges.csv", ratings=tmp_path / "ratings.csv")
    report = db.learn()
    assert report["rmse"] < 0.8 * report["baseline_rmse"]
