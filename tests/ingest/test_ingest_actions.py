"""`--actions`: the default rules, the window, updates, bad logs and the picture."""

from datetime import timedelta

import pandas as pd
import pytest
from command_line import run
from ingesting import Db
from logs import held_out_cases, links_of, scores, synthetic_log, true_probabilities

import reachdb
from reachdb import InputError

FRIENDS = "source,target\nann,bob\nann,cy\n"
LOG = "node,item,time\nann,lp,{}\nbob,lp,{}\ncy,lp,{}\n"
DATES = LOG.format("2024-03-01", "2024-03-03", "2024-03-20")


@pytest.fixture
def db(tmp_path):
    return Db(tmp_path)


@pytest.fixture(scope="module")
def links():
    return links_of(true_probabilities(80, seed=1))


@pytest.fixture(scope="module")
def log():
    return synthetic_log(true_probabilities(80, seed=1), 600, seed=2)


def followers(db):
    return [target for (target,) in db.rows("SELECT target FROM edges WHERE count > 0")]


def test_a_log_without_tags_is_learned_from(db, links, log):
    report = db.ingest(edges=links, actions=log.drop(columns="tag"))
    assert (report["prob"], report["edges"], report["tags"]) == ("learned", len(links), 0)
    assert any(f"{report['backtest']['auc']:.3f}" in line for line in report["lines"])
    db.check_arrays()
    assert reachdb.connect(db.store.folder).verify()["ok"]


def test_a_tagged_log_is_counted_with_a_warning_that_measures_the_excess(db, links, log):
    report = db.ingest(edges=links, actions=log)
    (warning,) = report["warnings"]
    assert (report["prob"], report["backtest"]) == ("counts:5", None)
    assert "--prob learned" in warning
    assert not db.ingest(edges=links, actions=log[log.item % 5 > 0], prob="counts:5")["warnings"]
    edges = reachdb.connect(db.store.folder).sql("FROM edges").to_pandas()
    _, predicted, actual = scores(held_out_cases(edges, links, log[log.item % 5 == 0]))
    assert float(warning.split(" predicts ")[1].split()[0]) == pytest.approx(predicted / actual, rel=0.2)


def test_learned_tags_serve_tags_campaign_and_mixes(db, links, log):
    db.ingest(edges=links, actions=log, prob="learned", item_tags="item,tag,weight\nad,jazz,1\n")
    db.check_arrays()
    database = reachdb.connect(db.store.folder)
    campaign = database.campaign(k=3, r=1)
    reach = {tag: database.spread(seeds=campaign.seeds, tags=[tag]).value for tag in ("folk", "jazz", "rock")}
    assert reach[campaign.tags[0]] > 0.9 * max(reach.values())
    assert database.spread(seeds=campaign.seeds, item="ad").value == pytest.approx(reach["jazz"], rel=0.1)


@pytest.mark.parametrize("tagged", [False, True])
def test_updates_give_exactly_what_one_load_gives(tmp_path, links, log, tagged):
    log = (log if tagged else log.drop(columns="tag")).sample(frac=1, random_state=0)
    options, late = {"prob": "learned", "window": 3}, links.source < 30
    whole, pieces = Db(tmp_path / "whole"), Db(tmp_path / "pieces")
    expected = whole.ingest(edges=links, actions=log, threads=1, **options)["backtest"]
    pieces.ingest(edges=links[~late & (links.target >= 30)], **options | {"actions": log[:2000]})
    pieces.ingest(edges=links, append=True)
    pieces.ingest(actions=pd.concat([log, log[:9].assign(item=-1)]), append=True)
    report = pieces.ingest(actions=log[:9].assign(item=-1), remove=True)
    assert pieces.ids() != whole.ids()
    assert (report["prob"], report["backtest"]) == ("learned", expected)
    assert pieces.probs() == whole.probs()
    pieces.check_arrays()


@pytest.mark.parametrize("rule", ["learned", "counts:5"])
@pytest.mark.parametrize(
    ("log", "window", "expected"),
    [
        (DATES, None, ["bob", "cy"]),
        (DATES, "2d", ["bob"]),
        (DATES, "3 Weeks", ["bob", "cy"]),
        (DATES, timedelta(hours=49), ["bob"]),
        (LOG.format(1, 1, 2), None, ["cy"]),
        (LOG.format(10, 12, 13), 2, ["bob"]),
        (LOG.format(1700000000, 1700003600, 1700003601), "1h", ["bob"]),
        (LOG.format(1700000000000, 1700000060000, 1700000060001), "1min", ["bob"]),
        ("user,item,day,month,year\nann,lp,28,2,2024\nbob,lp,1,3,2024\ncy,lp,2,3,2024\n", "2d", ["bob"]),
    ],
)
def test_a_follow_is_later_and_within_the_window(db, rule, log, window, expected):
    db.ingest(edges=FRIENDS, actions=log, window=window, prob=rule)
    assert followers(db) == expected


def test_the_window_lasts_until_it_is_changed_or_the_log_is_replaced(db):
    db.ingest(edges=FRIENDS, actions=DATES, window="2d")
    db.ingest(actions="node,item,time\nann,cd,2024-04-01\ncy,cd,2024-05-01\n", append=True)
    db.ingest(prob="counts:2")
    assert followers(db) == ["bob"]
    assert "with a window of 2 days." in run(["info", db.store.folder]).out
    assert db.ingest(window="none")["prob"] == "counts:2"
    assert followers(db) == ["bob", "cy"]
    db.ingest(window="2d")
    assert db.ingest(actions=DATES)["prob"] == "learned"
    assert followers(db) == ["bob", "cy"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"actions": "node,item,time\n"}, "no rows"),
        ({"actions": "node,item,time\n", "append": True}, "no rows"),
        ({"actions": ""}, "no rows"),
        ({"actions": "node,item,time\n7,lp,2024-01-01\n", "append": True}, "names a node"),
        ({"actions": LOG.format(3, 2, 1)}, "On no edge .*--reverse"),
        ({"actions": LOG.format(1, 1, 1)}, "do the times differ"),
        ({"actions": "node,item,time\n7,lp,1\n8,lp,2\n"}, "none of its 2 rows names a node"),
        ({"actions": "node,item,tag,time\nann,lp,jazz,2024-01-01\n", "append": True}, "has a tag column"),
        ({"actions": LOG.format(1, 2, 3), "window": "2d"}, "plain numbers, such as 2,"),
        ({"window": "1h"}, "within 1 hour"),
        ({"window": 7}, "needs a unit, such as 7d"),
        ({"window": "5m"}, "--window must be a length of time"),
        ({"window": 0}, "--window must be a length of time above 0"),
        ({"edges": "source,target,tag\nann,bob,jazz\n", "prob": "learned"}, "give --actions"),
        ({"edges": "source,target,tag\nann,bob,jazz\n", "window": "2d"}, "give --actions"),
        ({"prob": "wc", "plot": "fit.png"}, "needs --prob learned"),
        ({"prob": "learned", "plot": "fit.doc"}, "must end in"),
        ({"prob": "learned", "plot": "db/fit.png"}, "inside the database"),
    ],
)
def test_a_bad_log_or_option_is_refused_and_nothing_is_lost(db, options, message, monkeypatch):
    monkeypatch.chdir(db.folder)
    db.ingest(edges=FRIENDS, actions=DATES)
    before = db.files()
    with pytest.raises(InputError, match=message):
        db.ingest(**options)
    assert db.files() == before


def test_removals_may_leave_no_follows_or_no_links(db):
    db.ingest(edges=FRIENDS + "dee,eve\n", actions=DATES)
    assert db.ingest(nodes="node\nann\n", remove=True)["edges"] == 1
    assert 0 < db.probs()["dee", "eve", None] < 1
    assert db.ingest(edges="source,target\ndee,eve\n", remove=True)["edges"] == 0


def test_a_tiny_log_is_fitted_with_a_warning(db):
    report = db.ingest(edges=FRIENDS, actions=DATES)
    assert any("too small to test" in warning for warning in report["warnings"])


def test_a_tireless_user_and_a_viral_item_fit_in_little_memory(db):
    size = 60_000  # pairing either with the links would make 3.6 billion rows
    others = list(range(1, size))
    log = {"node": [0] * size + others, "item": [*range(size)] + [0] * len(others)}
    log["time"] = [0] * size + [1] * len(others)
    report = db.ingest(
        edges={"source": [0] * len(others), "target": others}, actions=log, undirected=True, memory="600MB"
    )
    assert report["edges"] == 2 * len(others)
    assert db.probs()[0, 1, None] == pytest.approx(1 / size, rel=0.1)


def test_the_command_line_draws_the_calibration(tmp_path, links, log):
    links.to_csv(tmp_path / "links.csv", index=False)
    log.to_csv(tmp_path / "log.csv", index=False)
    tables = ["--edges", tmp_path / "links.csv", "--actions", tmp_path / "log.csv"]
    outcome = run(["ingest", tmp_path / "db", *tables, "--prob", "learned", "--plot", tmp_path / "fit.svg"])
    assert outcome.status == 0
    assert "predicted / actual" in outcome.out
    assert "share who adopted" in (tmp_path / "fit.svg").read_text()
