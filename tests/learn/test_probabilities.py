"""Learned probabilities, against known ones and against held-out items."""

import hashlib
import random
from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from logs import (
    TAGS,
    five_folds,
    held_out_cases,
    links_of,
    real_log,
    scores,
    synthetic_log,
    true_probabilities,
)

from reachdb.learn.probabilities import cases, menus


def edges_of(db):
    return db.sql("FROM edges").to_pandas()


def learned(db):
    return {(row.source, row.target, row.tag): row.prob for row in edges_of(db).itertuples()}


def reach(truth, seeds, tag, nodes, runs=3000):
    """The mean cascade under the true probabilities, on the same worlds for any seeds."""
    sources, targets, probs = map(
        np.array, zip(*((u, v, p) for (u, v, t), p in truth.items() if t == tag), strict=True)
    )
    live = np.random.default_rng(0).random((len(probs), runs)) < probs[:, None]
    reached, before = np.zeros((nodes, runs), bool), -1
    reached[seeds] = True
    while before < (before := reached.sum()):
        np.logical_or.at(reached, targets, live & reached[sources])
    return reached.sum() / runs


@pytest.fixture(scope="module")
def truth():
    return true_probabilities(150, seed=1)


@pytest.fixture(scope="module")
def log(truth):
    return synthetic_log(truth, 16_000, seed=2)


def test_the_error_falls_as_the_log_grows_and_an_ample_log_finds_the_best_seeds(make, truth, log):
    errors = []
    for items in (250, 1000, 4000, 16_000):
        db = make(edges=links_of(truth), actions=log[log.item < items], prob="learned")
        fit = learned(db)
        assert fit.keys() == truth.keys()
        errors.append(np.mean([abs(fit[key] - prob) for key, prob in truth.items()]))
    assert all(later < 0.85 * earlier for earlier, later in pairwise(errors))
    assert errors[-1] < 0.025
    assert sum(fit.values()) == pytest.approx(sum(truth.values()), rel=0.05)
    rows = [{"source": u, "target": v, "tag": tag, "prob": prob} for (u, v, tag), prob in truth.items()]
    known = make(edges=rows)
    for tag in TAGS:
        ours, best = (reach(truth, each.seeds(k=5, tags=[tag]).seeds, tag, 150) for each in (db, known))
        assert ours >= 0.95 * best


def test_people_who_adopt_unprompted_are_not_put_down_to_influence(make, truth):
    nothing = dict.fromkeys(truth, 0.0)
    log = synthetic_log(nothing, 3000, seed=3, spontaneous=0.05).drop(columns="tag")
    by_chance = held_out_cases(links_of(truth).assign(prob=0), links_of(truth), log).adopted.mean()
    assert edges_of(make(edges=links_of(truth), actions=log)).prob.mean() < by_chance / 3


def test_a_link_without_evidence_keeps_its_prior(make, truth, log):
    links = pd.concat([links_of(truth), pd.DataFrame({"source": [900], "target": [901]})])
    fit = learned(make(edges=links, actions=log[log.item < 2000], prob="learned"))
    for tag in TAGS:
        assert fit[900, 901, tag] == pytest.approx(np.mean(list(truth.values())), rel=0.4)


def test_evidence_under_one_tag_informs_the_others(make):
    """Odd targets follow most of what their source does. Nobody has adopted any folk but node 99."""
    rng, rows = random.Random(4), [(99, -1, "folk", 0)]
    for item in range(200):
        rows += [(0, item, "jazz", 0)]
        rows += [
            (node, item, "jazz", 1) for node in range(1, 21) if rng.random() < (0.6 if node % 2 else 0.03)
        ]
    links = pd.DataFrame({"source": [0] * 20 + [99], "target": [*range(1, 21), 98]})
    log = pd.DataFrame(rows, columns=["node", "item", "tag", "time"])
    fit = learned(make(edges=links, actions=log, prob="learned"))
    assert min(fit[0, node, "folk"] for node in range(1, 21, 2)) > 0.3
    assert max(fit[0, node, "folk"] for node in range(2, 21, 2)) < 0.1


def test_a_tag_that_a_source_hardly_uses_does_not_inherit_its_sway(make, truth):
    """Each source passes on one tag only, and rarely adopts any other."""
    own = {(u, v, tag): 2 * prob * (tag == TAGS[u % 3]) for (u, v, tag), prob in truth.items() if prob < 0.5}
    log = synthetic_log(own, 1500, seed=6, spontaneous=0.03)
    log = log[(log.tag == np.take(TAGS, log.node % 3)) | (log.item % 25 == 0)]
    fit = edges_of(make(edges=links_of(own), actions=log, prob="learned"))
    used = fit.tag == np.take(TAGS, fit.source % 3)
    assert fit.prob[~used].mean() < 0.25 * fit.prob[used].mean()


def test_among_many_tags_a_link_gets_its_source_s_commonest_and_those_it_was_followed_on(make, monkeypatch):
    monkeypatch.setattr(menus, "_MOST_TAGS", 2)
    uses = {"a": "xxxyyz", "b": "z", "c": "ww", "d": "pppppppp", "e": "qqqqqqq"}
    rows = [
        {"node": node, "item": f"{tag}{at}", "tag": tag, "time": ord(node)}
        for node, tags in uses.items()
        for at, tag in enumerate(reversed(tags))
    ]
    links = [{"source": u, "target": v} for u, v in ("ab", "ac", "cd", "fe")]
    found = {"".join(key) for key in learned(make(edges=links, actions=rows, prob="learned"))}
    assert found == {"abx", "aby", "abz", "acx", "acy", "cdw", "cdp", "fep", "feq"}


@pytest.mark.parametrize("seed", range(6))
def test_follows_and_the_back_test_s_baselines_are_those_of_the_raw_rows(make, seed):
    """Random logs with ties, repeats and a user who does everything; with or without tags and a window."""
    rng, window, tagged = np.random.default_rng(seed), [np.inf, 2, 1][seed % 3], seed % 2
    links = pd.DataFrame(rng.integers(25, size=(150, 2)), columns=["source", "target"])
    links = links[links.source != links.target].drop_duplicates()
    log = pd.DataFrame(
        {"node": (25 * rng.random(1500) ** 6).astype(int), "item": rng.integers(120, size=1500)}
    )
    log = log.assign(tag=rng.integers(3, size=1500) if tagged else 0, time=rng.integers(6, size=1500))
    db = make(nodes=[{"node": 0}])
    report = db.ingest(
        edges=links,
        actions=log if tagged else log.drop(columns="tag"),
        prob="learned",
        window=window if window < 9 else None,
    )
    log = log.groupby(["node", "item", "tag"], as_index=False).time.min()
    pairs = links.merge(log.rename(columns={"node": "source"}))
    pairs = pairs.merge(log.rename(columns={"node": "target", "time": "later"}))
    pairs = pairs[(pairs.later > pairs.time) & (pairs.later - pairs.time <= window)]
    follows = Counter(zip(pairs.source, pairs.target, pairs.tag, strict=True))

    def counts():
        rows = db.sql("FROM edges WHERE count > 0").to_pylist()
        return {(row["source"], row["target"], row.get("tag", 0)): row["count"] for row in rows}

    assert counts() == follows
    backtest = report["backtest"]
    assert backtest["follow_share"] == pytest.approx(len(pairs.groupby(["target", "item", "tag"])) / len(log))
    weighted = links.assign(prob=1 / links.groupby("target").source.transform("size"))
    held = held_out_cases(
        weighted.merge(pd.DataFrame({"tag": range(3)}), how="cross"), links, held_out(log), window
    )
    auc, predicted, actual = scores(held)
    assert backtest["cases"] == len(held)
    assert backtest["baselines"]["wc"] == pytest.approx(
        {"auc": auc, "predicted": predicted, "actual": actual}, rel=0.01
    )
    db.ingest(prob="counts:5")
    assert counts() == follows


def held_out(log):
    """The items of the back-test: every fifth, in the order of the last half of their MD5."""

    def rank(item):
        return int.from_bytes(hashlib.md5(str(item).encode()).digest()[8:], "little")

    return log[log.item.isin(sorted(set(log.item), key=rank)[::5])]


def test_the_back_test_predicts_adoptions_and_cascades(make, truth, log):
    report = make(nodes=[{"node": 0}]).ingest(
        edges=links_of(truth), actions=log[log.item < 5000], prob="learned"
    )
    backtest, sizes = report["backtest"], report["backtest"]["cascades"]
    held = held_out(log[log.item < 5000])
    known = pd.DataFrame(
        [(*key, prob) for key, prob in truth.items()], columns=["source", "target", "tag", "prob"]
    )
    best_auc, _, actual = scores(held_out_cases(known, links_of(truth), held))
    assert backtest["actual"] == actual == sum(row["actual"] for row in backtest["calibration"])
    assert best_auc - 0.03 < backtest["auc"] < best_auc
    assert backtest["auc"] > 0.1 + max(each["auc"] for each in backtest["baselines"].values())
    assert backtest["predicted"] == pytest.approx(actual, rel=0.07)
    for row in backtest["calibration"]:  # one person in a hundred adopts unprompted, which no link predicts
        assert 0.85 * row["predicted"] < row["actual"] < 1.15 * row["predicted"] + 0.01 * row["cases"]
    assert sizes["actual"] == pytest.approx(len(held) / held.item.nunique())
    assert sizes["learned"] == pytest.approx(sizes["actual"], rel=0.1)
    assert backtest["shows_influence"] and not report["warnings"]


def test_the_back_test_s_items_have_no_say_in_its_predictions(make, truth, log):
    """Everyone adopts the held-out items in turn, which a fit that had seen them would come to expect."""
    log = log[log.item < 500].drop(columns="tag")
    items = set(held_out(log).item)
    rush = pd.DataFrame([(node, item, node) for item in items for node in range(150)], columns=log.columns)
    log = pd.concat([log[~log.item.isin(items)], rush])
    db = make(nodes=[{"node": 0}])
    backtest = db.ingest(edges=links_of(truth), actions=log)["backtest"]
    having_seen_them = held_out_cases(edges_of(db), links_of(truth), rush).prediction.sum()
    assert backtest["predicted"] < 0.6 * having_seen_them


def test_a_sample_of_the_nodes_gives_much_the_same_back_test(make, truth, log, monkeypatch):
    def backtest():
        return make(nodes=[{"node": 0}]).ingest(edges=links_of(truth), actions=log.drop(columns="tag"))[
            "backtest"
        ]

    whole = backtest()
    monkeypatch.setattr(cases, "MOST_CHANCES", whole["cases"] // 2)
    part = backtest()
    assert (whole["sampled"], part["sampled"]) == (False, True)
    assert part["cases"] < 0.6 * whole["cases"]
    assert part["auc"] == pytest.approx(whole["auc"], abs=0.02)


def test_shared_taste_is_not_taken_for_influence(make, truth, log):
    """The same friends adopt the same items, but at times that owe nothing to one another."""
    log = log[log.item < 2000]
    log = log.assign(time=np.random.default_rng(5).random(len(log)))
    report = make(nodes=[{"node": 0}]).ingest(edges=links_of(truth), actions=log, prob="learned")
    assert not report["backtest"]["shows_influence"]
    assert any("cannot tell influence from shared taste" in warning for warning in report["warnings"])


@pytest.mark.parametrize(
    ("name", "folds", "least_auc", "influence"), [("christianity", 5, 0.80, True), ("ciao", 1, 0.84, False)]
)
def test_folds_of_a_real_log(make, data, name, folds, least_auc, influence):
    links, log = real_log(data / name, tagged=False)

    def fit(part):
        db = make(edges=links)
        assert db.ingest(actions=part)["backtest"]["shows_influence"] == influence
        return edges_of(db)

    auc, predicted, actual = five_folds(fit, links, log, range(folds))
    assert auc >= least_auc
    assert 0.85 <= predicted / actual <= 1.2
