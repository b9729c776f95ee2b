"""What an answer is worth if the probabilities are lower or higher, by a modest forward simulation."""

from collections.abc import Sequence
from dataclasses import replace

from reachdb.base.arrays import Array
from reachdb.index.sampling.cascades import Cascades
from reachdb.present.report.brief import Scenario
from reachdb.query.engine.job import Job
from reachdb.query.engine.replay import Replay, simulate

FACTORS = (0.5, 0.75, 1.25, 1.5)

_FEWEST_RUNS, _USUAL_RUNS, _MOST_RUNS = 16, 1 << 10, 1 << 14
_WORK = 1 << 22  # nodes reached in all
_ERROR = 0.005  # the standard error that is enough, as a share of the value


def scenario(job: Job, replay: Replay, factor: float) -> Scenario:
    """`job` and `replay` have the factor in their scale already."""
    sizes = []

    def score(cascades: list[Cascades]) -> Sequence[Array]:
        sizes.append(sum(len(each.nodes) for each in cascades))
        return replay.score(cascades)

    result = simulate(job, replace(replay, score=score), _FEWEST_RUNS).result
    value, error = result.estimate.value, result.fields["standard_error"]
    # Runs that all agree may just have missed something rare.
    wanted = _FEWEST_RUNS * (error / (_ERROR * value)) ** 2 if error and value else _MOST_RUNS
    affordable = _FEWEST_RUNS * _WORK / (sum(sizes) + 1)
    runs = int(min(max(wanted, _USUAL_RUNS), affordable, _MOST_RUNS))
    if runs > 2 * _FEWEST_RUNS:
        result = simulate(job, replay, runs).result
    return Scenario(
        factor, float(result.estimate.value), float(result.fields["standard_error"]), result.samples
    )
