"""Turning certified choices into results."""

import pyarrow as pa

from reachdb.base.arrays import Array
from reachdb.query.engine.job import Job
from reachdb.query.engine.result import Result
from reachdb.query.solver.certify import Certified
from reachdb.store.arrayfile import arrow_view
from reachdb.store.items import Item


def seeds_result(job: Job, found: Certified) -> Result:
    measured, table = found.measured, seeds_table(job, found.nodes, found.measured.gains)
    return Result(
        measured.estimate, measured.count, found.ratio, {"seeds": table["node"]}, table, found.notes
    )


def seeds_table(job: Job, seeds: Array, gains: Array) -> pa.Table:
    return pa.Table.from_arrays([job.network.nodes.take(seeds), arrow_view(gains)], ["node", "gain"])


def assignments_result(job: Job, found: Certified, label: str, values: pa.Array) -> Result:
    """`values` has the item or round of each layer."""
    table = assignments_table(
        job, found.nodes, label, values.take(arrow_view(found.layers)), found.measured.gains
    )
    fields = {"assignments": table.select(["node", label])}
    return Result(found.measured.estimate, found.measured.count, found.ratio, fields, table, found.notes)


def assignments_table(job: Job, nodes: Array, label: str, values: pa.Array, gains: Array) -> pa.Table:
    return pa.Table.from_arrays(
        [job.network.nodes.take(nodes), values, arrow_view(gains)], ["node", label, "gain"]
    )


def item_ids(job: Job, items: list[Item]) -> pa.Array:
    known = job.network.items
    return known.take(known.numbers([str(item.id) for item in items]))


def fewer_than_asked(chosen: int, asked: int | None, things: str) -> list[str]:
    if asked is None or chosen >= asked:
        return []
    return [f"Only {chosen} {things} can be chosen, fewer than the {asked} asked for: these are all of them."]
