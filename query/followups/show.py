"""`--show`: node columns beside each node of an answer."""

from typing import Any

import numpy as np
import pyarrow as pa

from reachdb.base.errors import InputError
from reachdb.query.engine.job import Job
from reachdb.query.engine.result import Result
from reachdb.query.followups.groups import plain
from reachdb.store.arrayfile import arrow_view

_NODE_COLUMNS = ("node", "source", "target", "substitute")
_NODE_LISTS = ("seeds", "blocked_nodes")


def columns_to_show(job: Job) -> dict[str, pa.Array]:
    names = job.request.show
    if names == []:
        raise InputError("--show is empty.")
    return {name: job.network.attribute(name) for name in names or () if name.casefold() != "node"}


def show(job: Job, result: Result) -> None:
    """Widen every table that names nodes. Plain lists of ids stay plain, and `nodes` describes them all."""
    columns, named = columns_to_show(job), list[Any]()
    for name in result.fields.keys() & _NODE_LISTS:
        ids = result.fields[name]
        named += ids if isinstance(ids, list) else ids.to_pylist()
    if (table := result.table) is not None and "gain" in table.column_names:
        named += [
            node for name in _NODE_COLUMNS if name in table.column_names for node in table[name].to_pylist()
        ]
    if table is not None:
        result.table = _widened(job, table, columns)
    for name, value in result.fields.items():
        if isinstance(value, pa.Table):
            result.fields[name] = result.table if value is table else _widened(job, value, columns)
    if named := [node for node in dict.fromkeys(named) if node is not None]:
        ids = pa.array(named, job.network.nodes.ids.type)
        result.fields["nodes"] = _widened(job, pa.Table.from_arrays([ids], ["node"]), columns)


def _widened(job: Job, table: pa.Table, columns: dict[str, pa.Array]) -> pa.Table:
    """Beside `node` a column keeps its name, if that is free. Elsewhere it is like `source_city`."""
    for key in (name for name in _NODE_COLUMNS if name in table.column_names):
        ids = table[key].to_pylist()
        missing, numbers = np.array([node is None for node in ids], np.bool_), np.zeros(len(ids), np.int32)
        numbers[~missing] = job.network.nodes.numbers([str(node) for node in ids if node is not None])
        for at, (name, values) in enumerate(columns.items(), table.column_names.index(key) + 1):
            heading = name if key == "node" and name not in _NODE_COLUMNS else f"{key}_{name}"
            while heading in table.column_names:
                heading = f"node_{heading}"
            table = table.add_column(at, heading, plain(values.take(arrow_view(numbers, missing))))
    return table
