"""The list of queries. The command line, `batch`, the demo and `Database.run` are all made from it."""

from collections.abc import Mapping
from typing import Any

from reachdb.base.errors import unknown
from reachdb.present.summary import Wording
from reachdb.query.declaration import Query
from reachdb.query.engine.request import Request
from reachdb.query.problems.allocate.declaration import ALLOCATE
from reachdb.query.problems.block.declaration import BLOCK
from reachdb.query.problems.campaign.declaration import CAMPAIGN
from reachdb.query.problems.diversify.declaration import DIVERSIFY
from reachdb.query.problems.evaluate.declaration import EVALUATE
from reachdb.query.problems.opinion.declaration import OPINION
from reachdb.query.problems.revenue.declaration import REVENUE
from reachdb.query.problems.rounds.declaration import ROUNDS
from reachdb.query.problems.seeds.declaration import SEEDS
from reachdb.query.problems.spread.declaration import SPREAD
from reachdb.query.problems.tags.declaration import TAGS

_LISTED = (SPREAD, SEEDS, TAGS, CAMPAIGN, DIVERSIFY, ALLOCATE, REVENUE, ROUNDS, BLOCK, OPINION, EVALUATE)
QUERIES = {query.name: query for query in _LISTED}

# No query, but it takes their options. `prebuild.py` runs it.
INDEX = Query(
    "index",
    "Build indexes ahead of time. With neither tags nor items, the one that plain `seeds` uses.",
    "--tags all",
    (
        *("tags", "items", "targets", "where", "hops", "model", "epsilon", "random_seed"),
        *("threads", "memory", "explain", "scheduler", "client"),
    ),
    helps={
        "tags": "Build the world index for these tags, or `all`.",
        "items": "Build these items' RR sets, or `all`.",
    },
)


def find(name: object) -> Query:
    if not isinstance(name, str) or name not in QUERIES:
        raise unknown("query", name, QUERIES, f"There are: {', '.join(QUERIES)}.")
    return QUERIES[name]


def wording(name: str, request: Mapping[str, Any]) -> Wording:
    """How to read the answer to a request."""
    query = QUERIES[name]
    valued, options = query.valued(request)
    rival = query.rival + (", given those included" if request.get("include") else "")
    return Wording(
        measure=QUERIES[valued].measures + (", weighted" if options.get("weight") else ""),
        delta=request.get("delta", Request.delta),
        rival=rival if "method" in query.options and not request.keys() & {"reach", "fair"} else None,
        unlisted=query.unlisted,
        shown=tuple(request.get("show", ())),
    )
