"""Samples for rounds, which use each RR set several times.

A sample is one root with a set for each round. All rounds spread alike, so the same sets with their rounds
shifted by one are another sample. With every shift, each round sees every set, and a name is worth as much
to the choice as that many names would be. The estimate still needs independent samples.
"""

from collections.abc import Sequence

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import kernel
from reachdb.index.rr.identity import CHOOSE
from reachdb.index.rr.lists import Gathered, Lists
from reachdb.query.engine.job import Job
from reachdb.query.engine.samples import Layer, Samples

_MOST_SHIFTS = 8  # with more rounds, too few roots would be left
_HALTED_EFFORT = 1 / 4  # where sets halt, the saving goes more to time than to further samples


class Rotations(Samples):
    def __init__(self, job: Job, layer: Layer, rounds: int) -> None:
        super().__init__(job, [layer._replace(lane=str(lane)) for lane in range(rounds)], effort=rounds**0.5)
        if layer.index.stops:
            self.effort *= max(
                _HALTED_EFFORT, job.shape(layer.index).work / job.shape(layer.index.unhalted).work
            )
        if rounds <= _MOST_SHIFTS and not job.request.samples:
            self.reuse, self.sharing = rounds, {self.layers[0].stream: list(range(rounds))}

    def gather(self, role: str, wanted: Sequence[tuple[Layer, Array]]) -> Gathered:
        found, shifts = super().gather(role, wanted), self.reuse
        if role != CHOOSE or shifts == 1:
            return found
        lists, roots, weights, owned = found
        self.job.check_memory(shifts * (lists.samples.nbytes + 32 * len(roots)), "the candidates' samples")
        shifted = Lists(np.zeros_like(lists.offsets), np.empty(shifts * len(lists.samples), np.uint32))
        _shift(lists, shifts, shifted)
        return Gathered(shifted, roots.repeat(shifts), weights.repeat(shifts), owned * shifts)


@kernel
def _shift(lists: Lists, shifts: int, out: Lists) -> None:
    """Every round has the same nodes. Under shift j, round r takes the sets of round r + j."""
    rows, at = len(lists.offsets) - 1, 0
    for row in range(rows):
        for shift in range(shifts):
            taken = (row + shift * (rows // shifts)) % rows
            for sample in lists.samples[lists.offsets[taken] : lists.offsets[taken + 1]]:
                out.samples[np.uint64(at)] = sample * shifts + shift
                at += 1
        out.offsets[row + 1] = at
