"""`diversify`: which stories to show to whom, so that people see the widest range of views.

The problem is from Matakos, Aslay, Galbrun and Gionis, "Maximizing the Diversity of Exposure in a Social
Network". Its objective is a coverage function, so AMP reaches 1 - 1/e where their greedy reaches 1/2.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array
from reachdb.index.sampling.cascades import Cascades
from reachdb.query.engine.job import Job
from reachdb.query.engine.replay import Replay
from reachdb.query.engine.result import Result
from reachdb.query.problems.diversify.exposures import Exposures
from reachdb.query.problems.diversify.objective import Diversity, most_gained
from reachdb.query.problems.diversify.published import by_degree, tdem
from reachdb.query.problems.diversify.stories import Stories, gained
from reachdb.query.solver.attention import attention_problem, item_waves
from reachdb.query.solver.certify import Certified, certify
from reachdb.query.solver.choices import assignments_result
from reachdb.store.arrayfile import arrow_view


def solve(job: Job) -> Result:
    stories, method = Stories.of(job), job.request.method
    samples = Exposures(job, stories.items, stories.spectrum)
    problem = replace(
        attention_problem(samples),
        objective=samples.objective,
        joint=True,
        appeals=samples.appeals(),
        passes=1,
    )
    if method in ("default", "tdem"):
        found = tdem(problem) if method == "tdem" else certify(problem)
    else:
        found = certify(replace(problem, method="default", given=by_degree(job, stories.spectrum)))
    return _result(job, stories, found)


def replay(job: Job, answer: Mapping[str, Any]) -> Replay:
    stories = Stories.of(job)
    leanings, users, ends = stories.spectrum
    waves = item_waves(job, answer, stories.items)
    seeded = [at for at, wave in enumerate(waves) if len(wave.seeds)] or [0]

    def score(cascades: list[Cascades]) -> list[Array]:
        return [gained(cascades, leanings[seeded], users, job.worth)]

    most = float(job.worth.sum()) * most_gained(leanings[seeded].tolist(), ends)
    return Replay([waves[at] for at in seeded], score, [(0, most)])


def _result(job: Job, stories: Stories, found: Certified) -> Result:
    result = assignments_result(job, found, "item", stories.ids)
    baseline, users = stories.baseline(job), job.roots.total
    seeds = np.bincount(found.layers, minlength=len(stories.items))
    reach = cast(Diversity, found.measured.objective).reach() * job.roots.total / found.measured.count
    columns = [stories.ids, *map(arrow_view, (stories.spectrum.stories, seeds, reach))]
    result.fields |= {
        "baseline": baseline,
        "before": baseline / users,
        "after": (baseline + result.estimate.value) / users,
        "stories": pa.Table.from_arrays(columns, ["item", "leaning", "seeds", "reach"]),
    }
    if len(found.nodes) < (job.request.k or 0):
        result.notes.append(
            f"{len(found.nodes)} of the {job.request.k} pairs asked for were chosen: "
            "no other both fits its user's attention and was seen to add diversity."
        )
    return result
