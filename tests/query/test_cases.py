"""The tiny networks under cases/, whose exact answers come from listing every possible world."""

import json

import pytest
from conftest import ROOT

CHECKS = [
    pytest.param(path.parent.name, check, id=f"{path.parent.name}-{at}")
    for path in sorted((ROOT / "tests" / "cases").glob("*/expected.json"))
    for at, check in enumerate(json.loads(path.read_text())["checks"])
]


@pytest.mark.parametrize(("name", "check"), CHECKS)
def test_case(case, name, check):
    database = case(name)
    answer = database.run(check["request"])
    for field, expected in check["expect"].items():
        found = getattr(answer, field)
        if isinstance(expected, list):
            assert sorted(found, key=str) == sorted(expected, key=str)
        else:
            assert found == pytest.approx(expected, rel=0.02)
    exact = check["expect"]["value"]
    assert answer.low - 1e-5 <= exact <= answer.high + 1e-5
    if answer.query != "evaluate":
        assert database.evaluate(answer=answer.to_dict()).value == pytest.approx(exact, rel=0.02)
