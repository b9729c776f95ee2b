"""Co-exposure samples: one name's RR set of every story. They share a root, and nothing else."""

from functools import partial

import numpy as np

from reachdb.base.arrays import Array, frozen
from reachdb.query.engine.job import Job
from reachdb.query.engine.message import item_layer
from reachdb.query.engine.pool import Pool
from reachdb.query.engine.samples import Samples
from reachdb.query.problems.diversify.objective import Cells, Diversity, Spectrum, most_gained
from reachdb.query.solver.candidates import Appeal
from reachdb.store.items import Item

_EFFORT = 0.25


class Exposures(Samples):
    """`items` are in order of leaning, as `spectrum.stories` has them."""

    def __init__(self, job: Job, items: list[Item], spectrum: Spectrum) -> None:
        super().__init__(job, [item_layer(job, item) for item in items])
        works, entries = zip(*(self.shapes[layer.index.family.key][:2] for layer in self.layers), strict=True)
        # Visits are limited for each story, and entries in all.
        self.effort = sum(works) / max(max(works) / _EFFORT, sum(entries))
        self._spectrum = spectrum

    def objective(self, samples: Samples, pool: Pool) -> Diversity:
        check_size = partial(self.job.check_memory, purpose="the candidates' samples")
        most = most_gained(self._spectrum.stories.tolist(), self._spectrum.ends)
        if samples.are_common:  # other requests share the lists
            pool = pool._replace(lists=pool.lists._replace(samples=pool.lists.samples.copy()))
        return Diversity.over(Cells.of(pool, self._spectrum, check_size), pool, most)

    def appeals(self) -> list[Appeal]:
        """Stories differ widely in what they can gain. Where arcs are weak, a seed gains most itself."""
        users, ends = self._spectrum.users, self._spectrum.ends

        def alone(story: float) -> Array:
            return frozen(
                (np.maximum((story - users) * (1 - story), (users - story) * (1 + story)) / 2).astype(
                    np.float32
                )
            )

        return [
            Appeal(
                most_gained([story], ends),
                self.job.network.derived(("gain alone", story), partial(alone, story)),
            )
            for story in self._spectrum.stories.tolist()
        ]
