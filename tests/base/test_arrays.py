"""Which arrays are copied before they are kept."""

import numpy as np

from reachdb.base.arrays import snug


def test_a_small_view_lets_go_of_its_whole():
    whole = np.arange(100)
    kept = snug(whole[10:20])
    assert kept.tolist() == list(range(10, 20))
    assert not np.shares_memory(kept, whole)


def test_a_large_view_and_a_view_of_a_mapped_file_are_not_copied(tmp_path):
    whole, mapped = np.arange(100), np.memmap(tmp_path / "file", np.uint8, "w+", shape=100)
    for array in whole, whole[:50], mapped[:10]:
        assert snug(array) is array
