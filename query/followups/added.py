"""The follow-ups that a request asks for: checked before the search, and added after it."""

from reachdb.query.declaration import Query
from reachdb.query.engine.job import Job
from reachdb.query.engine.replay import Replay
from reachdb.query.engine.result import Result
from reachdb.query.followups.groups import Groups
from reachdb.query.followups.show import columns_to_show, show


def check_followups(job: Job) -> None:
    """Refuse a wrong column before any work is done."""
    if job.request.by is not None:
        Groups.of(job, "by")
    columns_to_show(job)


def add_followups(job: Job, query: Query, result: Result) -> None:
    request = job.request
    if request.by is not None and "reach_by" not in result.fields:
        from reachdb.query.followups.by import reach_by

        total = result.estimate.value if query.measures.startswith("targets reached") else None
        replay = _replay(job, query, result)
        result.fields["reach_by"] = reach_by(job, Groups.of(job, "by"), replay, result.samples, total)
    if request.why:
        from reachdb.query.followups.why import why

        (wave,) = _replay(job, query, result).waves
        result.fields["why"] = (
            why(job, wave, result.samples, result.estimate.value) if len(wave.seeds) else []
        )
    if request.show:
        show(job, result)


def _replay(job: Job, query: Query, result: Result) -> Replay:
    """It says what spreads from whom, whatever the query."""
    fields = result.fields.items()
    choices = {name: value.to_pylist() if hasattr(value, "to_pylist") else value for name, value in fields}
    return query.code().replay(job, choices)
