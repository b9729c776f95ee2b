"""What `evaluate` takes, and what its answer shows."""

from collections.abc import Mapping
from typing import Any

from reachdb.query.declaration import AUDIENCE, DETAIL, RUN, WHAT_IF, Query


class _Evaluation(Query):
    def valued(self, request: Mapping[str, Any]) -> tuple[str, Mapping[str, Any]]:
        """Those of the answer that was checked, with this request's options over its own."""
        checked = request["answer"]
        return checked["query"], {**(checked.get("request") or {}), **request}


EVALUATE = _Evaluation(
    name="evaluate",
    questions=("What is this answer worth, by forward simulation?",),
    summary="Check an answer by forward simulation.",
    example="--answer answer.json --by city",
    options=("answer", "runs", "per_node", *AUDIENCE, *WHAT_IF, *DETAIL, *RUN),
    required=("answer",),
    defaults={"model": None, "scale": None},
    helps={
        "model": "Simulate under this model. Default: the answer's.",
        "steps": "Count only those reached within N steps. Default: as the answer did.",
        "scale": "Multiply each edge's probability by X, up to 1. Default: as the answer did.",
    },
    measures="the answer's value",
)
