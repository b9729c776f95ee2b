"""What the page asks as the user works: an audience's size, and an answer as the report shows it."""

import time
from typing import Any

from reachdb import Answer, Database
from reachdb._answer import reports
from reachdb.base.errors import InputError
from reachdb.base.options import validated
from reachdb.base.workers import checkpoint
from reachdb.present.report import html
from reachdb.present.text import figure
from reachdb.query.engine.job import Job
from reachdb.query.engine.request import Request
from reachdb.serve.exchange import Publish
from reachdb.serve.openapi import LARGEST_EXACT

_PAUSE_SECONDS = 0.25  # before the further questions, which a slider that is still moving would cancel
_MOST_CHOICES = 1000
_CHOICES = ("seeds", "tags", "assignments", "blocked_nodes", "blocked_edges")


def audience(db: Database, request: Any) -> dict[str, int]:
    if not isinstance(request, dict):
        raise InputError('Give an object, such as {"where": "age < 30"}.')
    given = validated(Request, "audience", request, ("where", "threads", "memory"))
    with db._using() as store:
        job = Job(store, Request("audience", **given))
        return {"size": job.audience.size, "of": job.network.node_count}


def view(db: Database, request: Any, publish: Publish) -> None:
    """First the answer with a quick report, and then the whole report."""
    answer = db.run(request)
    quick = next(stages := reports(answer))
    found: dict[str, Any] = {"html": html.article(quick), "question": quick.question}
    if (verdict := quick.verdict) and answer._origin:
        figures = {name: getattr(verdict, name) for name in ("value", "low", "high")}
        found |= {
            **figures,
            "figures": {name: figure(value) for name, value in figures.items()},
            "measure": verdict.measure,
            "nodes": _column(answer, "node"),
            "tags": _column(answer, "tag"),
            "answer": _exact(
                {
                    name: getattr(answer, name)
                    for name in ("query", "request", *_CHOICES)
                    if hasattr(answer, name)
                }
            ),
            "commit": answer._origin.manifest.commit,
        }
    publish(found)
    time.sleep(_PAUSE_SECONDS)
    checkpoint()
    for whole in stages:
        publish({"html": html.article(whole)})


def _column(answer: Answer, name: str) -> list[str]:
    choices = answer.to_arrow()
    ids = choices[name].drop_null()[:_MOST_CHOICES].to_pylist() if name in choices.column_names else []
    return list(dict.fromkeys(map(str, ids)))


def _exact(value: Any) -> Any:
    """With ids that a browser would round as text, which names them just as well."""
    if isinstance(value, dict):
        return {name: _exact(entry) for name, entry in value.items()}
    if isinstance(value, list):
        return list(map(_exact, value))
    return str(value) if isinstance(value, int) and abs(value) > LARGEST_EXACT else value
