"""How well a table of probabilities predicts the adoptions of held-out topics.

A *case* is a node and a topic that one of the node's influences adopted first. Its prediction is 1 - the
product of (1 - p) over the influences who did. Unlike the fit, this lists the chances that came to nothing,
so where they are very many it takes a random sample of the nodes.
"""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import kernel
from reachdb.learn.probabilities.data import Links, Log, Table, in_blocks, probability, starts_from
from reachdb.learn.probabilities.meetings import entry_of, note_topics

MOST_CHANCES = 6_000_000
_BINS, _LEAST_PREDICTION = 10, 1e-7


class Cases(NamedTuple):
    predictions: Array  # float32
    adopted: Array  # bool

    def auc(self) -> float | None:
        """The chance that an adoption was predicted higher than a refusal, with ties counting half."""
        adoptions, refusals = (
            np.sort(self.predictions[self.adopted]),
            np.sort(self.predictions[~self.adopted]),
        )
        if not len(adoptions) or not len(refusals):
            return None
        below = refusals.searchsorted(adoptions, "left") + refusals.searchsorted(adoptions, "right")
        return float(below.mean() / 2 / len(refusals))

    def summary(self) -> dict[str, float | None]:
        predicted, actual = float(self.predictions.sum(dtype=np.float64)), int(self.adopted.sum())
        return {"auc": self.auc(), "predicted": predicted, "actual": actual}

    def log_likelihood(self, background: float) -> float:
        bounded = np.minimum(self.predictions, np.float32(1 - _LEAST_PREDICTION))
        adoptions = np.log(bounded[self.adopted] + np.float32(background + _LEAST_PREDICTION))
        return float(
            adoptions.sum(dtype=np.float64) + np.log1p(-bounded[~self.adopted]).sum(dtype=np.float64)
        )

    def calibration(self) -> list[dict[str, float]]:
        """The cases in order of prediction, in bins that expect about as many adoptions each."""
        values, sizes = np.unique(self.predictions, return_counts=True)
        expected = values.astype(np.float64) * sizes
        bins = (_BINS * (expected.cumsum() - expected / 2) / (expected.sum() or 1)).astype(np.int64)
        cases, predicted = np.bincount(bins, sizes), np.bincount(bins, expected)
        actual = np.bincount(bins[values.searchsorted(self.predictions[self.adopted])], minlength=len(cases))
        return [
            {"cases": int(cases[at]), "predicted": float(predicted[at]), "actual": int(actual[at])}
            for at in np.flatnonzero(cases)
        ]


class Scratch(NamedTuple):
    places: Array  # int32, by topic, for `note_topics`
    cases: Array  # int32, by topic: 1 + its latest case


class Exam:
    """The cases of one log, to put to any table. `sampled` says whether some nodes were left out."""

    def __init__(self, links: Links, log: Log, parents: Array, threads: int) -> None:
        self.links, self.log, self.parents, self.threads = links, log, parents, threads
        chances = np.diff(starts_from(np.diff(log.starts)[links.sources])[links.starts])
        order = np.random.default_rng(0).permutation(np.flatnonzero(chances))
        self._targets = np.sort(order[starts_from(chances[order])[:-1] < MOST_CHANCES])
        self._work = starts_from(chances[self._targets])
        self.sampled = len(self._targets) < len(order)

    def cases(self, table: Table) -> Cases:
        def block(start: int, stop: int) -> Cases:
            room = self._work[stop] - self._work[start]
            cases = Cases(np.zeros(room, np.float32), np.empty(room, np.bool_))
            scratch = Scratch(*np.zeros((2, self.log.topic_count), np.int32))
            count = _predict(
                self.links, self.log, self.parents, table, self._targets[start:stop], scratch, cases
            )
            return Cases(cases.predictions[:count], cases.adopted[:count])

        parts = in_blocks(block, self._work, self.threads) or [block(0, 0)]
        return Cases(*map(np.concatenate, zip(*parts, strict=True)))


@kernel
def _predict(
    links: Links, log: Log, parents: Array, table: Table, targets: Array, scratch: Scratch, cases: Cases
) -> int:
    """List the targets' cases, and count them."""
    count = 0
    for target in targets:
        note_topics(log, scratch.places, target)
        first_case = count
        for link in range(links.starts[target], links.starts[target + 1]):
            source = links.sources[link]
            for cause in range(log.starts[source], log.starts[source + 1]):
                topic = log.topics[cause]
                entry = entry_of(log, scratch.places, target, topic)
                if entry >= 0 and log.times[entry] <= log.times[cause]:
                    continue
                if scratch.cases[topic] <= first_case:
                    cases.adopted[count] = entry >= 0 and parents[entry] > 0
                    count += 1
                    scratch.cases[topic] = count
                case = scratch.cases[topic] - 1
                cases.predictions[case] += (1 - cases.predictions[case]) * probability(
                    table, link, log.tags[cause]
                )
    return count
