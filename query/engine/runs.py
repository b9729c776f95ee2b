"""The reach of given seeds from their own cascades, with an interval that holds however many are added.

A run may reach the whole audience, however rarely. Ruling that out takes runs in proportion to the audience
over the reach, so this pays for a small audience, or for seeds that reach little outside it.
"""

from functools import cached_property

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.workers import run_tasks
from reachdb.index.sampling.cascades import Simulator, Wave
from reachdb.index.sampling.random import stream_key
from reachdb.query.engine.betting import anytime_estimate, values_needed
from reachdb.query.engine.job import Job
from reachdb.query.engine.result import Estimate

_FIRST_RUNS, _MOST_RUNS = 64, 1 << 18
_GROWTH = 16  # the most that one step multiplies the runs by, since few runs say little of their variance
_TASK_WORK = 1 << 21


class Runs:
    """Work is counted in nodes visited."""

    def __init__(self, job: Job, wave: Wave, delta: float) -> None:
        self._job, self._wave, self._delta = job, wave, delta
        own = job.worth_of(wave.seeds)
        self._least = float(own.sum() if wave.accept is None else own[wave.accept[wave.seeds] >= 1].sum())
        self._most, self._totals, self._work = max(job.roots.total, self._least), np.empty(0), 0

    @property
    def count(self) -> int:  # of runs so far
        return len(self._totals)

    @property
    def estimate(self) -> Estimate:
        return anytime_estimate(self._totals, self._least, self._most, self._delta)

    def narrow(self, value: float, error: float, work: float) -> bool:
        """Add runs until a reach of about `value` is known within `error`. False if it takes more `work`."""
        while True:
            goal = values_needed(self._totals, value, self._least, self._most, error * value, self._delta)
            if goal > _MOST_RUNS or (goal - self.count) * self._size(value) > work:
                return False
            before = self._work
            self.grow(int(min(max(goal, 1.1 * self.count), max(_GROWTH * self.count, _FIRST_RUNS))) + 1)
            work -= self._work - before
            value, low, high = self.estimate
            if high - low <= 2 * error * value:
                return True

    def grow(self, count: int) -> None:
        if not self.count and count > _FIRST_RUNS + 1:  # to learn their size
            self.grow(_FIRST_RUNS)
        step = max(1, int(_TASK_WORK / self._size(0)))
        spans = [range(first, min(first + step, count)) for first in range(self.count, count, step)]
        played = run_tasks(self._play, spans, self._job.threads, "Simulating" * (len(spans) > 8))
        self._totals = np.concatenate([self._totals, *(totals for totals, _ in played)])
        self._work += sum(work for _, work in played)

    def _size(self, value: float) -> float:
        """The work of a run."""
        roots = self._job.roots
        known = self._work / self.count if self.count else value * roots.size / roots.total
        return max(known, len(self._wave.seeds), 1)

    def _play(self, runs: range) -> tuple[Array, int]:
        cascades = self._simulator.run(runs.start, runs.stop)
        return cascades.totals(self._job.roots), len(cascades.nodes)

    @cached_property
    def _simulator(self) -> Simulator:
        key = stream_key("reach", self._job.request.random_seed)
        return Simulator(self._job.network, self._wave, key)
