"""What `evaluate` takes, and what its answer shows."""

from collections.abc import Mapping
from typing import Any

from reachdb.query.declaration import AUDIENCE, RUN, Query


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
    options=("answer", "runs", "by", "per_node", *AUDIENCE, "model", *RUN),
    required=("answer",),
    defaults={"model": None},
    helps={"model": "Simulate under this model. Default: the answer's."},
    measures="the answer's value",
)
