"""Replaying an answer by forward simulation, which shares no samples with the indexes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from reachdb.base.arrays import Array, distinct
from reachdb.base.errors import InputError
from reachdb.base.options import NAME, NAMES, Kind
from reachdb.base.progress import progress
from reachdb.base.workers import run_tasks
from reachdb.index.sampling.cascades import Cascades, Simulator, Wave, union
from reachdb.index.sampling.random import stream_key
from reachdb.query.engine.bounds import estimate_mean
from reachdb.query.engine.job import Job
from reachdb.query.engine.message import message_of
from reachdb.query.engine.result import Estimate, Result

_PILOT_RUNS = 16
_WORK = 1 << 27  # nodes reached in all, by default
_FEWEST_RUNS, _MOST_RUNS = 256, 1 << 18
_TASK_WORK = 1 << 21


class Tally(NamedTuple):
    """What the runs gave for one of a replay's parts."""

    estimate: Estimate
    standard_error: float


def _first_part(tallies: list[Tally]) -> Result:
    return Result(tallies[0].estimate, 0, fields={"standard_error": tallies[0].standard_error})


@dataclass
class Replay:
    """A run is one cascade of each wave. `score` turns a range of runs into one array for each part."""

    waves: Sequence[Wave]
    score: Callable[[list[Cascades]], Sequence[Array]]
    ranges: Sequence[tuple[float, float]]  # the least and the most of each part
    summarize: Callable[[list[Tally]], Result] = _first_part
    coupled: bool = False  # the waves share their random draws, and only the last counts as reaching


class Simulated(NamedTuple):
    result: Result
    chances: Array | None  # each node's chance of being reached by some wave


def simulate(
    job: Job, replay: Replay, runs: int | None, *, chances: bool = False, most_runs: int = _MOST_RUNS
) -> Simulated:
    network, seed = job.network, job.request.random_seed
    simulators = [
        Simulator(network, wave, stream_key("forward", seed, 0 if replay.coupled else at))
        for at, wave in enumerate(replay.waves)
    ]
    size = 1 + sum(len(each.run(0, _PILOT_RUNS).nodes) / _PILOT_RUNS for each in simulators)
    size += sum(len(wave.seeds) for wave in replay.waves) / 4
    runs = runs or int(np.clip(_WORK / size, _FEWEST_RUNS, most_runs))
    job.check_memory(24 * runs * len(replay.ranges) if runs < 2**30 else 1000 * runs, "the runs")
    step = max(1, min(int(_TASK_WORK / size), -(-runs // 8)))
    reached = np.zeros(network.node_count)

    def play(first: int) -> tuple[Sequence[Array], Array | None]:
        cascades = [
            each.run(_PILOT_RUNS + first, _PILOT_RUNS + min(runs, first + step)) for each in simulators
        ]
        counted = (
            union(cascades[-1:] if replay.coupled else cascades, network.node_count) if chances else None
        )
        advance(min(step, runs - first))
        return replay.score(cascades), counted and counted.nodes

    scores, firsts = [], range(0, runs, step)
    with progress("Simulating", runs) as advance:
        for at in range(0, len(firsts), 8 * job.threads):
            for score, nodes in run_tasks(play, firsts[at : at + 8 * job.threads], job.threads):
                scores.append(score)
                if nodes is not None:
                    np.add.at(reached, nodes, 1.0)
    delta, tallies = job.request.delta / len(replay.ranges), []
    for parts, (least, most) in zip(zip(*scores, strict=True), replay.ranges, strict=True):
        values = np.concatenate(parts)
        error = float(values.std(ddof=1) / np.sqrt(runs))
        tallies.append(Tally(estimate_mean(values, runs, most, delta, least), error))
    return Simulated(replace(replay.summarize(tallies), samples=runs), reached / runs if chances else None)


def reach_replay(job: Job, waves: Sequence[Wave]) -> Replay:
    """The targets that at least one of the waves reaches."""

    def score(cascades: list[Cascades]) -> list[Array]:
        return [union(cascades, job.network.node_count).totals(job.roots)]

    return Replay(waves, score, [(0, job.roots.total)])


def replay_reach(job: Job, answer: Mapping[str, Any]) -> Replay:
    """An answer that has, or was given, seeds and perhaps tags."""
    seeds = job.request.seeds if "seeds" not in answer else field_of(answer, "seeds", NAMES)
    if seeds is None:
        raise InputError('The answer has no "seeds" to simulate.')
    message = message_of(job, field_of(answer, "tags", NAMES) if "tags" in answer else None)
    return reach_replay(job, [Wave(message.influence, job.network.nodes.numbers(seeds), message.accept)])


def field_of(answer: Mapping[str, Any], name: str, kind: Kind) -> Any:
    try:
        return kind.convert(answer[name])
    except KeyError:
        raise InputError(f'The answer has no "{name}" to simulate.') from None
    except ValueError as expected:
        raise InputError(f'The answer\'s "{name}" must be {expected}.') from None


def assigned(job: Job, answer: Mapping[str, Any], label: str) -> dict[str, Array]:
    """The answer's assignments: the distinct nodes of each item or round."""

    def convert(entries: Any) -> dict[str, list[str]]:
        groups: dict[str, list[str]] = {}
        try:
            for entry in entries:
                groups.setdefault(NAME.convert(entry[label]), []).append(NAME.convert(entry["node"]))
        except (LookupError, TypeError):
            raise ValueError(f'a list of {{"node": ..., "{label}": ...}}') from None
        return groups

    groups = field_of(answer, "assignments", Kind("", convert))
    return {name: distinct(job.network.nodes.numbers(nodes)) for name, nodes in groups.items()}
