"""Ids are found at their positions, however they are stored and however they are given."""

import numpy as np
import pyarrow as pa
import pytest

from reachdb.base.options import NAMES
from reachdb.store.names import Names

RNG = np.random.default_rng(0)
STORED = {
    "dense integers": pa.array(RNG.permutation(3000)[:2000] - 100),
    "sparse integers": pa.array([-(2**63), 2**63 - 1, *(RNG.permutation(2000) * 10**9).tolist()]),
    "the greatest integers": pa.array([2**63 - 1, 2**63 - 3]),
    "few texts": pa.array(["7", "007", "é", "a b"]),
    "many texts": pa.array(["7", "007", "é", *(f"user{each}" for each in RNG.permutation(60_000))]),
    "large texts": pa.array([f"user{each}" for each in range(60_000)], pa.large_string())[5:],
}
NUMBERS = [*range(-150, 3050), 10**9, 2**63 - 1, 2**63 - 2, -(2**63)]
GIVEN = {
    "integers": NUMBERS,
    "an array": np.array(NUMBERS),
    "integers as text": list(map(str, NUMBERS)),
    "too large": [7, 2**63, 7],
    "nearly integers": ["7", "007", "+7", " 7", "7_0", "-0", "٧"],  # noqa: RUF001 (an Arabic digit)
    "texts": [7, 8.0, "", "é", "e", "\ud800", "user", *(f"user{each}" for each in range(0, 70_000, 7))],
}


@pytest.mark.parametrize("given", GIVEN)
@pytest.mark.parametrize("stored", STORED)
def test_ids_are_found_as_in_a_dict(stored, given):
    ids, texts = STORED[stored].to_pylist(), NAMES.convert(GIVEN[given])
    assert texts == list(dict.fromkeys(str(each).removesuffix(".0") for each in GIVEN[given]))
    positions = {str(each): position for position, each in enumerate(ids)}
    names = Names("node", STORED[stored])
    assert names.find(texts).tolist() == [positions.get(text, -1) for text in texts]
    typed = zip(texts, names.typed(texts), strict=True)
    assert all(each == ids[positions[text]] for text, each in typed if text in positions)
