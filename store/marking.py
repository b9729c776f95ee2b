"""The one kernel of `arrayfile`. It stands apart so that an ingest need not import Numba, which is slow."""

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import kernel, signed


@kernel
def mark_blocks(
    starts: Array, stops: Array, scale: int, spare: int, shift: int, used: Array, unchecked: Array
) -> bool:
    """Returns whether any block that is used has yet to be checked."""
    for at in range(len(starts)):
        if stops[at] > starts[at]:
            first = signed(starts[at]) * scale >> shift
            last = min(signed(stops[at]) * scale + spare - 1 >> shift, len(used) - 1)
            used[np.uint64(first)] = used[np.uint64(last)] = True
            for block in range(first + 1, last):
                used[block] = True
    pending = False
    for block in range(len(used)):
        pending |= used[block] & unchecked[block]
    return pending
