"""Choosing the shrinkage, testing the fit, and fitting the whole log.

The items are dealt into five folds. The shrinkage is what best predicts fold 1 from folds 2 to 4. The
back-test fits folds 1 to 4 and predicts fold 0, which has had no say in anything. The result fits all five.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import sqrt
from typing import Any

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.progress import Advance, progress
from reachdb.learn.probabilities.cascades import cascade_sizes
from reachdb.learn.probabilities.cases import MOST_CHANCES, Exam
from reachdb.learn.probabilities.data import Links, Log, Table, for_every_tag
from reachdb.learn.probabilities.evidence import Evidence, gather
from reachdb.learn.probabilities.meetings import count_parents
from reachdb.learn.probabilities.menus import menu_size
from reachdb.learn.probabilities.model import Model, Variances, constant_rate

FOLDS, _TEST, _VALIDATION = 5, 0, 1
_ROUNDS = 10  # of the two steps, in one fit
_STEP, _MOST_STEPS = 2.5, 4  # by which a variance is multiplied or divided, in the search
_CLEARLY_BETTER = 0.2  # in log-likelihood, times the root of the adoptions, by which its noise grows
_LEAST_SIGMAS, _LEAST_EXCESS = 3, 0.05  # by which real follows must outnumber those of a shuffled log
_BYTES_A_LINK, _BYTES_AN_ENTRY, _BYTES_A_ROW, _BYTES_A_FOLLOW, _BYTES_A_CASE = 48, 52, 26, 12, 24


@dataclass
class Learner:
    links: Links
    log: Log
    folds: Array  # by topic
    threads: int
    reserve: Callable[[int], None]  # is told the bytes that the arrays are about to take

    @cached_property
    def following(self) -> Array:
        """Whether each entry follows a link."""
        return count_parents(self.links, self.log, self.threads) > 0

    def learn(self) -> tuple[Table, Array, dict[str, Any]]:
        """The probabilities, the follows on each of their rows, and the back-test."""
        with progress("Learning probabilities", 4 * _ROUNDS + len(Variances._fields)) as advance:
            variances = self._choose_variances(advance)
            backtest = self._backtest(variances, advance)
            model = self._fit(self.log, variances, advance)
        return model.table(), model.evidence.follows_by_row(), backtest

    def backtest_counts(self, scale: float) -> dict[str, Any]:
        """The back-test of the rule 1 - exp(-follows / scale)."""
        evidence = self._gather(self.log.part(self.folds != _TEST), size=0)
        table = Table(evidence.rows.starts, evidence.rows.tags, -np.expm1(-evidence.follows_by_row() / scale))
        if not len(table.probs):
            table = for_every_tag(np.zeros(len(self.links.sources)))
        return self._exam(self.log, _TEST).cases(table).summary()

    def _gather(self, log: Log, size: int) -> Evidence:
        def reserve(rows: int, follows: int) -> None:
            self.reserve(
                least_bytes(links, len(self.log.topics)) + _BYTES_A_ROW * rows + _BYTES_A_FOLLOW * follows
            )

        links = len(self.links.sources)
        reserve(size * links, 0)
        return gather(self.links, log, size, self.threads, reserve)

    def _fit(self, log: Log, variances: Variances, advance: Advance) -> Model:
        evidence = self._gather(log, menu_size(len(self.links.sources), log.tag_count))
        model = Model(self.links, log, evidence, self.threads)
        for _ in range(_ROUNDS):
            model.credit_parents()
            model.update_rates(variances)
            advance(1)
        return model

    def _exam(self, log: Log, fold: int) -> Exam:
        held = log.part(self.folds == fold)
        return Exam(self.links, held, count_parents(self.links, held, self.threads), self.threads)

    def _choose_variances(self, advance: Advance) -> Variances:
        """Move each variance in turn, for as long as that clearly helps. The credits stay as they are."""
        best = (
            Variances() if self.log.tag_count > 1 else Variances(source_tag=0.0, target_tag=0.0, link_tag=0.0)
        )
        model = self._fit(self.log.part(self.folds > _VALIDATION), best, advance)
        exam = self._exam(self.log, _VALIDATION)

        def score(variances: Variances) -> float:
            model.update_rates(variances)
            return exam.cases(model.table()).log_likelihood(model.background)

        most, margin = score(best), 1 + _CLEARLY_BETTER * sqrt(np.count_nonzero(exam.parents))
        for name in reversed(Variances._fields):
            start = best
            for step in (_STEP, 1 / _STEP):
                for _ in range(_MOST_STEPS if best == start and getattr(best, name) else 0):
                    candidate = best._replace(**{name: getattr(best, name) * step})
                    if (value := score(candidate)) < most + margin:
                        break
                    best, most = candidate, value
            advance(1)
        return best

    def _backtest(self, variances: Variances, advance: Advance) -> dict[str, Any]:
        tables = self._tables(self.log, variances, advance)
        exam = self._exam(self.log, _TEST)
        cases = exam.cases(tables["learned"])
        report: dict[str, Any] = {
            **cases.summary(),
            "cases": len(cases.adopted),
            "sampled": exam.sampled,
            "calibration": cases.calibration(),
            "baselines": {name: exam.cases(tables[name]).summary() for name in ("wc", "constant")},
            "constant": float(tables["constant"].probs.max(initial=0)),
            "cascades": None,
            "variances": variances._asdict(),
        }
        if len(exam.parents):
            report["cascades"] = cascade_sizes(self.links, exam.log, exam.parents, tables, self.threads)
        del tables, exam, cases
        shuffled = self.log.shuffled(np.random.default_rng(0))
        table = self._tables(shuffled, variances, advance)["learned"]
        report["shuffled"] = self._exam(shuffled, _TEST).cases(table).summary()
        return report | self._compare_follows(shuffled)

    def _tables(self, log: Log, variances: Variances, advance: Advance) -> dict[str, Table]:
        model, degrees = (
            self._fit(log.part(self.folds != _TEST), variances, advance),
            np.diff(self.links.starts),
        )
        constant = -np.expm1(-constant_rate(model.evidence))
        return {
            "learned": model.table(),
            "wc": for_every_tag(np.repeat(1 / np.maximum(degrees, 1), degrees)),
            "constant": for_every_tag(np.full(len(self.links.sources), constant)),
        }

    def _compare_follows(self, shuffled: Log) -> dict[str, Any]:
        """The shuffle test, with McNemar's standard error.

        Friends with the same taste adopt the same things in any order. Only influence puts them in the
        order of the links.
        """
        real, chance = self.following, count_parents(self.links, shuffled, self.threads) > 0
        follows, by_chance, entries = int(real.sum()), int(chance.sum()), max(len(real), 1)
        needed = max(_LEAST_SIGMAS * sqrt(np.count_nonzero(real != chance)), _LEAST_EXCESS * follows)
        return {
            "follow_share": follows / entries,
            "shuffled_follow_share": by_chance / entries,
            "shows_influence": follows - by_chance > needed,
        }


def least_bytes(links: int, entries: int) -> int:
    """The memory that a fit takes beside its rows and follows."""
    return (
        _BYTES_A_LINK * links + _BYTES_AN_ENTRY * entries + _BYTES_A_CASE * min(MOST_CHANCES, links * entries)
    )
