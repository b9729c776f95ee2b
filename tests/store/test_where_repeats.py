"""A condition gives the same audience on every machine, or the answer says that it may not."""

import json
import os
import subprocess
import sys
from datetime import UTC, datetime

import pytest

from reachdb.store.where.steadiness import unsteady

ELSEWHERE = """
import json, sys, reachdb
db = reachdb.connect(sys.argv[1])
values = [db.spread(seeds=[0], where=where, epsilon=0.5).value for where in sys.argv[2:]]
print(json.dumps([values, db.sql("SELECT min(joined)::VARCHAR AS first FROM nodes").to_pylist()]))
"""


@pytest.fixture
def star(make):
    """Node 0 reaches the 24 others for certain. They joined at each hour of one day, in UTC."""
    return make(
        edges=[{"source": 0, "target": hour + 1, "prob": 1.0} for hour in range(24)],
        nodes=[{"node": hour + 1, "joined": datetime(2024, 3, 1, hour, tzinfo=UTC)} for hour in range(24)],
        prob="column",
    )


def test_the_machine_s_zone_and_calendar_change_nothing(star):
    conditions = ["joined < '2024-03-01 06:00'", "joined::DATE = '2024-03-01'", "year(joined) = 2024"]
    abroad = os.environ | {"TZ": "America/New_York", "LC_ALL": "th_TH.UTF-8"}
    out = subprocess.check_output([sys.executable, "-c", ELSEWHERE, star.path, *conditions], env=abroad)
    assert json.loads(out) == [pytest.approx([6, 24, 24]), [{"first": "2024-03-01 00:00:00+00"}]]


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ("random() < 0.5", "chance (random)"),
        ('"RANDOM" () < 0.5', "chance (RANDOM)"),
        ("node IN (SELECT node FROM nodes USING\nSAMPLE 5)", "chance (USING SAMPLE)"),
        ("joined > now /* at last */ () - INTERVAL 30 DAY", "the clock (now)"),
        ("joined::DATE < current_date", "the clock (current_date)"),
        ("age(coalesce(born, joined)) > INTERVAL 18 YEAR", "the clock (age)"),
        ("note = 'it''s' OR joined > ago(INTERVAL 1 DAY)", "the clock (ago)"),
        ("age(joined, born) > INTERVAL 18 YEAR AND age > 3", None),
        ("note = 'now()' OR note = $$random()$$ -- today()", None),
        ('"current_date" > today AND snow(random) AND current_dates', None),
        ("hash(node) % 10 = 0", None),
    ],
)
def test_what_does_not_repeat_is_named(where, cause):
    assert [note.partition(", so")[0] for note in unsteady(where)] == [f"--where depends on {cause}"] * bool(
        cause
    )


def test_such_a_condition_is_noted_and_asked_afresh_but_once_a_request(star):
    where = "node = 1 OR random() < 0.5"
    answers = [star.seeds(k=1, where=where, compare=True, epsilon=0.3) for _ in range(12)]
    assert all(any("chance" in note for note in answer.notes) for answer in answers)
    assert len({round(answer.value) for answer in answers}) > 1
    for answer in answers:
        values = {row["method"]: row["value"] for row in answer.comparison}
        assert values["degree"] == pytest.approx(values["default"])  # both take the hub
    assert not any("--where" in note for note in star.seeds(k=1, where="hash(node) % 2 = 0").notes)
