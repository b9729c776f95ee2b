"""Running one request: validate it, solve it, and assemble the answer."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pyarrow as pa

from reachdb._answer import Answer, Origin
from reachdb.base.errors import InputError
from reachdb.query.declaration import Query
from reachdb.query.engine.job import Job
from reachdb.query.engine.request import ID_TABLES, RUNNING
from reachdb.query.engine.result import Result, wider_than_asked
from reachdb.query.followups.added import add_followups, check_followups
from reachdb.store.directory import Store
from reachdb.store.inventory import enforce_cap
from reachdb.store.partitions import Planned
from reachdb.store.where.steadiness import unsteady


def run_query(store: Store, query: Query, options: Mapping[str, Any]) -> Answer:
    started = time.perf_counter()
    given = query.validate(options)
    job = Job(store, query.request(given))
    jobs = [job]
    try:
        check_followups(job)
        result = query.code().solve(job)
        add_followups(job, query, result)
        if "epsilon" in query.options:
            result.notes[:0] = wider_than_asked(result, job.request)
        result.notes += unsteady(job.request.where)
        if job.request.compare:
            _compare(query, jobs, result)
    except Planned as plan:
        table = pa.Table.from_pylist(plan.partitions)
        return Answer({"query": query.name, "request": _echo(job, given), "plan": plan.partitions}, table)
    finally:
        built = set().union(*(each.partitions.built for each in jobs))
        mended = set().union(*(each.partitions.mended for each in jobs))
        if built or mended:
            enforce_cap(job.network.snapshot, built | mended)
    opened = set().union(*(each.partitions.opened for each in jobs))
    fields = {
        "query": query.name,
        "request": _echo(job, given),
        **result.fields,
        **{name: float(value) for name, value in result.estimate._asdict().items()},
        "ratio": None if result.ratio is None else float(result.ratio),
        "audience": float(job.roots.total),
        "samples": int(result.samples),
        "notes": result.notes,
        "seconds": time.perf_counter() - started,
        "io": {
            "partitions_read": len(opened),
            "partitions_built": len(built),
            "partitions_mended": len(mended),
            "bytes_read": job.network.meter.bytes_read,
        },
    }
    return Answer(fields, result.table, Origin(store, job.network.snapshot.manifest, given))


def _compare(query: Query, jobs: list[Job], result: Result) -> None:
    """Add the other methods' values to the result of the one job in `jobs`, and their jobs to `jobs`."""
    job = jobs[0]
    rows = result.fields["comparison"] = [{"method": job.request.method, **result.estimate._asdict()}]
    for method in ("default", *query.baselines):
        if method != job.request.method:
            jobs.append(Job(job.store, replace(job.request, method=method), job.network))
            try:
                rows.append({"method": method, **query.code().solve(jobs[-1]).estimate._asdict()})
            except InputError as refusal:
                result.notes.append(f"The comparison leaves out {method}. {refusal}")


def _echo(job: Job, given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that shaped the result, with ids typed as the database has them."""
    echo = {name: value for name, value in given.items() if name not in (*RUNNING, "matroid")}
    for name in echo.keys() & ID_TABLES.keys():
        typed = getattr(job.network, ID_TABLES[name]).typed
        echo[name] = typed([echo[name]])[0] if isinstance(echo[name], str) else typed(echo[name])
    if "answer" in echo:
        echo["answer"] = {
            name: value for name, value in echo["answer"].items() if name not in ("seconds", "io")
        }
    return echo
