"""Gathering the background of an answer, from the snapshot that gave it."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array
from reachdb.base.errors import InputError
from reachdb.base.options import NAME
from reachdb.present.report.brief import Background
from reachdb.query.background.columns import plain_columns, profile
from reachdb.query.background.neighbours import MOST_MARKED, neighbourhood
from reachdb.query.background.scenarios import FACTORS, scenario
from reachdb.query.catalog import QUERIES
from reachdb.query.engine.job import Job
from reachdb.query.followups.by import reach_by
from reachdb.query.followups.groups import Groups, plain
from reachdb.query.problems.evaluate.solve import evaluated
from reachdb.store.arrayfile import arrow_view
from reachdb.store.directory import Store
from reachdb.store.inventory import enforce_cap
from reachdb.store.network import Network

_MOST_ATTRIBUTES, _MOST_GROUPS, _LEAST_MEAN_SIZE = 12, 12, 3


class Gatherer:
    """`glance` costs little beside the answer itself. `study` asks further questions, and adds to it."""

    def __init__(
        self, store: Store, network: Network, answer: Mapping[str, Any], running: Mapping[str, Any]
    ) -> None:
        self.background, self._answer, self._query = Background(), answer, QUERIES[answer["query"]]
        request = self._query.request(self._query.validate({**answer["request"], **running}))
        self._job = Job(store, request, network)
        self._jobs: list[Job] = []
        self._is_own, self._chosen = request.answer is None, request.answer or answer
        if not self._is_own:  # it is a check of another answer, which the background is then about
            self._query, self._job = evaluated(self._job)
        self._names_columns = bool(request.show or self._job.request.show)

    def glance(self, choices: pa.Table | None) -> None:
        job, found = self._job, self.background
        found.audience = job.audience.size
        if "plan" in self._answer:
            return
        has_people = self._is_own and choices is not None and "node" in choices.column_names
        people = choices["node"].to_pylist() if choices is not None and has_people else []
        if people and not self._names_columns:
            found.attributes = _attributes(job.network, people)
        nodes = self._numbers(people or self._chosen.get("blocked_nodes") or [])
        links = list(map(self._numbers, (self._chosen.get("blocked_edges") or [])[:MOST_MARKED]))
        with self._optional("the picture of the network"):
            waves = self._query.code().replay(job, self._chosen).waves
            found.neighbourhood = neighbourhood(job, waves, nodes[:MOST_MARKED], [(a, b) for a, b in links])
            starts = np.concatenate([np.empty(0, int), *(wave.seeds for wave in waves)])
            if len(given := np.setdiff1d(starts, nodes)) and not self._names_columns:
                found.given = _described(job.network, given)

    def study(self, *, with_baseline: bool) -> None:
        if "plan" in self._answer:
            return
        try:
            if self._is_own and "reach_by" not in self._answer:
                self._groups()
            if self._is_own and with_baseline and "comparison" not in self._answer:
                self._baseline()
            self._scenarios()
        finally:
            if built := set().union(*(each.partitions.built | each.partitions.mended for each in self._jobs)):
                enforce_cap(self._job.network.snapshot, built)

    def _groups(self) -> None:
        """By the first column that divides the audience into a few groups, text before numbers."""
        network = self._job.network
        profiles = (profile(network, name) for name in plain_columns(network)[:_MOST_ATTRIBUTES])
        for column in sorted((each for each in profiles if each.values), key=lambda each: each.is_numeric):
            job = self._with(by=column.name)
            most = min(_MOST_GROUPS, self._job.audience.size // _LEAST_MEAN_SIZE)
            if 2 <= np.count_nonzero((groups := Groups.of(job, "by")).targets) <= most:
                with self._optional("the reach by group"):
                    total = (
                        self._answer["value"] if self._query.measures.startswith("targets reached") else None
                    )
                    replay = self._query.code().replay(job, self._answer)
                    table = reach_by(job, groups, replay, self._answer["samples"], total)
                    self.background.groups = column.name, table
                return

    def _baseline(self) -> None:
        """None for `fair`, which does not seek the most, and gives its own."""
        request, answer = self._job.request, self._answer
        if not self._query.yardstick or request.fair or self._query.yardstick[0] == request.method:
            return
        changes: dict[str, Any] = {"method": self._query.yardstick[0]}
        if request.reach is not None:  # the yardstick may spend what meeting the goal took
            changes |= {"budget": answer["cost"]} if request.cheapest else {"k": len(answer["seeds"])}
            changes |= {"reach": None, "cheapest": False}
        with self._optional("the baseline"):
            estimate = self._query.code().solve(self._with(**changes)).estimate
            self.background.baseline = {"method": changes["method"], **estimate._asdict()}

    def _scenarios(self) -> None:
        with self._optional("higher probabilities"):  # which the linear threshold model may refuse
            for factor in FACTORS:
                job = self._with(scale=self._job.request.scale * factor)
                replay = self._query.code().replay(job, self._chosen)
                self.background.scenarios.append(scenario(job, replay, factor))

    def _with(self, **changes: Any) -> Job:
        self._jobs.append(Job(self._job.store, replace(self._job.request, **changes), self._job.network))
        return self._jobs[-1]

    def _numbers(self, ids: Iterable[Any]) -> list[int]:
        return self._job.network.nodes.numbers([NAME.convert(id) for id in ids if id is not None]).tolist()

    @contextmanager
    def _optional(self, part: str) -> Iterator[None]:
        try:
            yield
        except InputError as refusal:
            cause = re.split(r"(?<=\.) (?=[A-Z])", str(refusal))[0]  # the rest is advice on the request
            self.background.omissions.append(f"This report leaves out {part}. {cause}")


def _described(network: Network, nodes: Array) -> pa.Table:
    ids = network.nodes.take(nodes)
    columns = _attributes(network, ids.to_pylist())
    return pa.table({"node": ids}) if columns is None else columns.add_column(0, "node", ids)


def _attributes(network: Network, ids: list[Any]) -> pa.Table | None:
    names, missing = plain_columns(network)[:_MOST_ATTRIBUTES], np.array([id is None for id in ids], np.bool_)
    numbers = np.zeros(len(ids), np.int32)
    numbers[~missing] = network.nodes.numbers([str(id) for id in ids if id is not None])
    columns = {name: plain(network.attribute(name).take(arrow_view(numbers, missing))) for name in names}
    text_first = sorted(columns.items(), key=lambda named: not pa.types.is_string(named[1].type))
    return pa.table(dict(text_first)) if columns else None
