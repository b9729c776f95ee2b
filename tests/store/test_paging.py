"""What the system is told to fetch of a mapped file."""

import mmap
import re
from pathlib import Path

import numpy as np
import pytest

from reachdb.store import paging
from reachdb.store.arrayfile import BLOCK, ArrayFile, Meter, write_arrays
from reachdb.store.files import map_file

pytestmark = pytest.mark.skipif(not hasattr(mmap, "MADV_WILLNEED"), reason="the system takes no advice")

A_BLOCK = BLOCK // 8  # numbers
SMAPS = Path("/proc/self/smaps")


@pytest.fixture
def advice(monkeypatch):
    given = []
    monkeypatch.setattr(paging, "_advise", lambda *each: given.append(each))
    return given


def opened(folder):
    write_arrays(folder / "a", {"numbers": np.arange(500 * A_BLOCK)}, "a")
    return ArrayFile(map_file(folder / "a"), folder / "a", "a")


def test_just_the_missing_blocks_that_are_read_are_asked_for_once(tmp_path, monkeypatch, advice):
    file, wanted = opened(tmp_path), [3, 5, 90, *range(200, 260), 499]
    assert [kind for *_, kind in advice] == [mmap.MADV_RANDOM, mmap.MADV_NORMAL]
    advice.clear()
    monkeypatch.setattr(paging, "_is_in_memory", lambda address: False)
    for _ in range(2):
        places = np.array(wanted) * A_BLOCK
        assert Meter().reader(file).take("numbers", places).tolist() == places.tolist()
    base = file.arrays["numbers"].ctypes.data
    asked = [(at - base) // BLOCK for start, size, _ in advice for at in range(start, start + size, BLOCK)]
    assert asked == sorted([*wanted, 4])
    assert max(size for _, size, _ in advice) < 200_000


def test_blocks_in_memory_are_not_asked_for(tmp_path, advice):
    file = opened(tmp_path)
    assert file.arrays["numbers"].min() == 0
    advice.clear()
    Meter().reader(file).slice("numbers", 0, 9 * A_BLOCK)
    assert not advice


@pytest.mark.skipif(not SMAPS.exists(), reason="the system does not list a process's pages")
def test_pages_that_are_let_go_leave_the_process_and_come_back(tmp_path):
    def resident():
        return int(re.search(rf"^0*{file.address:x}-.*?^Rss: +(\d+)", SMAPS.read_text(), re.M | re.S)[1])

    file = opened(tmp_path)
    assert file.arrays["numbers"].min() == 0
    assert resident() >= 500 * BLOCK // 1024
    assert paging.let_go(file.address, file.nbytes)
    assert resident() == 0
    assert np.array_equal(file.arrays["numbers"], np.arange(500 * A_BLOCK))
