"""Gathering the background of an answer, from the snapshot that gave it."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from reachdb.base.errors import InputError
from reachdb.present.report.brief import Background
from reachdb.query.background.columns import plain_columns, profile
from reachdb.query.background.neighbours import MOST_MARKED, neighbourhood
from reachdb.query.background.scenarios import FACTORS, scenario
from reachdb.query.catalog import QUERIES
from reachdb.query.engine.job import Job
from reachdb.query.followups.by import reach_by
from reachdb.query.followups.groups import Groups, plain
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
        self._is_own = (
            self._query.valued(answer["request"])[0] == self._query.name
        )  # and not a check of another

    def glance(self, choices: pa.Table | None) -> None:
        job, found = self._job, self.background
        found.audience = self._audience()
        if not self._is_own or choices is None:
            return
        if "node" in choices.column_names and not job.request.show:
            found.attributes = _attributes(job.network, choices["node"].to_pylist())
        nodes, sources, targets = (self._first(choices, name) for name in ("node", "source", "target"))
        with self._optional("the picture of the network"):
            waves = self._query.code().replay(job, self._answer).waves
            found.neighbourhood = neighbourhood(job, waves, nodes, list(zip(sources, targets, strict=True)))

    def study(self, *, with_baseline: bool) -> None:
        if not self._is_own:
            return
        try:
            if "reach_by" not in self._answer:
                self._groups()
            if with_baseline and "comparison" not in self._answer:
                self._baseline()
            self._scenarios()
        finally:
            if built := set().union(*(each.partitions.built | each.partitions.mended for each in self._jobs)):
                enforce_cap(self._job.network.snapshot, built)

    def _audience(self) -> int:
        job, options = self._job, self._query.valued(self._answer["request"])[1]
        if self._is_own or job.request.targets is not None or job.request.where is not None:
            return job.audience.size
        targets = options.get("targets")
        return self._with(
            targets=targets and list(map(str, targets)), where=options.get("where")
        ).audience.size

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
        if self._query.yardstick and (method := self._query.yardstick[0]) != self._job.request.method:
            with self._optional("the baseline"):
                estimate = self._query.code().solve(self._with(method=method)).estimate
                self.background.baseline = {"method": method, **estimate._asdict()}

    def _scenarios(self) -> None:
        with self._optional("higher probabilities"):  # which the linear threshold model may refuse
            for factor in FACTORS:
                job = self._with(scale=self._job.request.scale * factor)
                replay = self._query.code().replay(job, self._answer)
                self.background.scenarios.append(scenario(job, replay, factor))

    def _with(self, **changes: Any) -> Job:
        self._jobs.append(Job(self._job.store, replace(self._job.request, **changes), self._job.network))
        return self._jobs[-1]

    def _first(self, choices: pa.Table, name: str) -> list[int]:
        ids = choices[name].drop_null()[:MOST_MARKED].to_pylist() if name in choices.column_names else []
        return self._job.network.nodes.numbers(list(map(str, ids))).tolist()

    @contextmanager
    def _optional(self, part: str) -> Iterator[None]:
        try:
            yield
        except InputError as refusal:
            cause = re.split(r"(?<=\.) (?=[A-Z])", str(refusal))[0]  # the rest is advice on the request
            self.background.omissions.append(f"This report leaves out {part}. {cause}")


def _attributes(network: Network, ids: list[Any]) -> pa.Table | None:
    names, missing = plain_columns(network)[:_MOST_ATTRIBUTES], np.array([id is None for id in ids], np.bool_)
    numbers = np.zeros(len(ids), np.int32)
    numbers[~missing] = network.nodes.numbers([str(id) for id in ids if id is not None])
    columns = {name: plain(network.attribute(name).take(arrow_view(numbers, missing))) for name in names}
    text_first = sorted(columns.items(), key=lambda named: not pa.types.is_string(named[1].type))
    return pa.table(dict(text_first)) if columns else None
