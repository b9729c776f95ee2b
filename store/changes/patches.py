"""How far a stored partition has followed the network's history.

A partition made after small commits has a *stamp*, which names the state that it is current to. It is
mended by being written again, or by a *patch*: a second file, with a later stamp, that is read with it.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.store.arrayfile import ArrayFile, Reader
from reachdb.store.changes.history import History, Stamp

PATCH = "-patch"  # ends the name of a partition's patch
_STAMP = "_stamp"


class Patch(dict[str, Array]):
    """Arrays that replace a partition's patch. With none, the partition is right as it is."""


class Stored(NamedTuple):
    """A partition, as one query reads it."""

    base: Reader
    patch: Reader | None = None
    stamp: Stamp = Stamp(0, 0, 0)  # of the two together
    base_nodes: int = 0  # the number of nodes when the base was written
    seal: str = ""  # of the base


def stamped(arrays: Mapping[str, Array], stamp: Stamp, seal: str = "0") -> Mapping[str, Array]:
    """A patch is also given the `seal` of the file that it is for."""
    return {**arrays, _STAMP: np.array([*stamp, int(seal[:16], 16)], np.uint64)} if stamp.change else arrays


def stamp_of(file: ArrayFile, history: History) -> Stamp:
    if _STAMP not in file.arrays:
        return history.first
    if file.unchecked[block := file.first_block[_STAMP]]:
        file.check(_STAMP, np.array([block]))
    return Stamp(*file.arrays[_STAMP][:3].tolist())


def applies(patch: ArrayFile, base: ArrayFile, history: History) -> bool:
    stamp = stamp_of(patch, history)
    is_its_own = stamp.change and int(patch.arrays[_STAMP][3]) == int(base.seal[:16], 16)
    return bool(is_its_own) and history.can_mend(stamp)


def is_empty(patch: ArrayFile) -> bool:
    return patch.arrays.keys() == {_STAMP}
