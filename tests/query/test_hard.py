"""Networks that are built to mislead a search, a sampler or a bound."""

import hard
import pyarrow as pa
import pytest

_SEEDS = (1, 2)
CASES = {f"{case.name}-{seed}": case for seed in _SEEDS for case in hard.cases(seed)}


@pytest.mark.parametrize("name", CASES)
def test_the_answer_is_right(name):
    assert hard.faults(CASES[name], memory="600MB") == []


@pytest.mark.parametrize("name", ["whale-1", "quiet-source-1", "few-fans-1"])
def test_a_tiny_share_of_the_audience_gets_the_interval_that_was_asked(make, name):
    case = CASES[name]
    tables = {role: pa.table(columns) for role, columns in case.tables.items()}
    answer = make(edges=pa.concat_tables(case.edges), prob="column", **tables).run(case.request)
    assert answer.low <= case.worth(answer.to_dict()) <= answer.high
    assert answer.high - answer.low <= 2 * 0.033 * answer.value
    assert answer.notes == []
