"""The queries: what each is called, what it takes, and how a request for it is validated.

The command line, `batch` and the Python API are all made from this list. The query `name` lives in the
module of that name, which has `solve(job) -> Result` and, for `evaluate`, `replay(job, answer) -> Replay`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from reachdb.base.errors import InputError, unknown
from reachdb.base.options import flag_of, validated
from reachdb.query.engine.request import Request


@dataclass(frozen=True)
class Query:
    name: str
    summary: str
    example: str  # the arguments after the database, valid on the demo's
    measures: str  # what `value` is
    options: tuple[str, ...]
    required: tuple[str, ...] = ()
    methods: tuple[str, ...] = ()  # besides "default"
    baselines: tuple[str, ...] = ()  # the methods that `--compare` runs
    defaults: Mapping[str, Any] = field(default_factory=dict)
    helps: Mapping[str, str] = field(default_factory=dict)  # where an option's own help is too general

    def validate(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """The options that were given, in normal form."""
        given = validated(Request, self.name, options, self.options)
        for name in self.required:
            if name not in given:
                raise InputError(f"{self.name} needs {flag_of(name)}.")
        for first, second in _EITHER:
            if first in given and second in given:
                raise InputError(f"Give {flag_of(first)} or {flag_of(second)}, not both.")
        if given.get("method", "default") not in ("default", *self.methods):
            known = ("default", *self.methods)
            raise unknown(f"{self.name} method", given["method"], known, f"There are: {', '.join(known)}.")
        return given

    def request(self, given: Mapping[str, Any]) -> Request:
        return Request(self.name, **{**self.defaults, **given})


class _Diversify(Query):
    def request(self, given: Mapping[str, Any]) -> Request:
        """TDEM's sample-size rule is practical only near its paper's epsilon."""
        return super().request({"epsilon": 0.2, **given} if given.get("method") == "tdem" else given)


_EITHER = (("targets", "where"), ("tags", "item"), ("scheduler", "client"), ("explain", "compare"))
_AUDIENCE = ("targets", "where", "weight")
_RUN = ("delta", "random_seed", "threads", "memory")
_ESTIMATE = (*_AUDIENCE, "model", "epsilon", *_RUN, "no_index", "explain")
_CHOOSE = ("method", *_ESTIMATE, "compare")
_CHOOSE_NODES = ("exclude", *_CHOOSE)
_TAG_CHOICE = ("require_tags", "forbid_tags", "prune", "sampling", "hops")
_GREEDY = ("greedy", "local-greedy", "threshold-greedy")
_MATROID = ("amp", *_GREEDY)

_QUERIES = (
    Query(
        "spread",
        "Estimate how many targets the given seeds reach.",
        "--seeds 1,2,3 --tags jazz,folk",
        "targets reached",
        ("seeds", "tags", "item", *_ESTIMATE),
        required=("seeds",),
    ),
    Query(
        "seeds",
        "Choose the users who reach the most targets.",
        '-k 5 --where "age < 30"',
        "targets reached",
        ("k", "budget", "tags", "item", "quota", "matroid", *_CHOOSE_NODES),
        methods=(*_MATROID, "degree"),
        baselines=("greedy", "degree"),
        helps={"k": "How many seeds to choose."},
    ),
    Query(
        "tags",
        "Choose the tags with which the given seeds reach the most targets.",
        "-r 2 --seeds 1,2,3",
        "targets reached",
        ("r", "seeds", *_TAG_CHOICE, *_CHOOSE),
        required=("r", "seeds"),
        methods=("batch-paths", "individual-paths", "frequency"),
        baselines=("batch-paths", "individual-paths", "frequency"),
    ),
    Query(
        "campaign",
        "Choose seeds and tags together, to reach the most targets.",
        "-k 5 -r 2 --where \"city = 'Leeds'\"",
        "targets reached",
        ("k", "r", *_TAG_CHOICE, "start", *_CHOOSE_NODES),
        required=("k", "r"),
        methods=("alternate", "greedy", "frequency"),
        baselines=("alternate", "greedy", "frequency"),
        helps={"k": "How many seeds to choose."},
    ),
    _Diversify(
        "diversify",
        "Choose which stories to show to whom, so that people see the widest range of views.",
        "-k 10 --attention 2",
        "diversity gained",
        ("k", "attention", "items", *_CHOOSE_NODES),
        required=("k",),
        methods=("tdem", "myopic", "max-var", "min-var"),
        baselines=("myopic", "max-var", "min-var"),
        helps={
            "k": "How many (user, story) pairs to choose.",
            "items": "The stories. Default: all. With none stored, a count of evenly spaced leanings.",
            "epsilon": "The relative error to aim at. With --method tdem, 0.2 unless given.",
        },
    ),
    Query(
        "allocate",
        "Give each ad the users that spend its budget, no more and no less.",
        "--attention 1 --budgets vinyl=40",
        "total regret",
        ("attention", "penalty", "boost", "items", "budgets", "prices", *_CHOOSE_NODES),
        methods=("tirm", "myopic", "myopic+"),
        baselines=("tirm", "myopic", "myopic+"),
    ),
    Query(
        "revenue",
        "Choose which users get which item, for the most revenue.",
        "-k 10 --quota city=4",
        "revenue",
        ("k", "attention", "items", "prices", "quota", *_CHOOSE_NODES),
        methods=_MATROID,
        baselines=_GREEDY,
        helps={"k": "The most (user, item) pairs to choose. Default: no limit."},
    ),
    Query(
        "rounds",
        "Choose seeds for several rounds, to reach the most targets at least once.",
        "-k 3 --rounds 4",
        "targets reached at least once",
        ("k", "rounds", "tags", "item", *_CHOOSE_NODES),
        required=("k", "rounds"),
        methods=_MATROID,
        baselines=_GREEDY,
        helps={"k": "How many seeds in each round."},
    ),
    Query(
        "block",
        "Choose the nodes and edges whose removal prevents the most reach from given sources.",
        "--sources 1,2 --max-nodes 3 --max-edges 5 --tags jazz",
        "reach prevented",
        ("sources", "max_nodes", "max_edges", "tags", "item", *_CHOOSE_NODES),
        required=("sources",),
        methods=_MATROID,
        baselines=_GREEDY,
        defaults={"model": "lt"},
    ),
    Query(
        "opinion",
        "Choose seeds that reach the people who will like an item, and spare those who won't.",
        "-k 5 --item vinyl",
        "positive minus negative reached",
        ("k", "item", "neutral", "tau", *_CHOOSE_NODES),
        required=("k", "item"),
        methods=("sandwich", "degree-discount", "blind", "random"),
        baselines=("sandwich", "degree-discount", "blind", "random"),
        helps={"k": "The most seeds to choose.", "item": "The item that people have opinions of."},
    ),
    Query(
        "evaluate",
        "Check an answer by forward simulation.",
        "--answer answer.json --by city",
        "the answer's value",
        ("answer", "runs", "by", "per_node", *_AUDIENCE, "model", *_RUN),
        required=("answer",),
        defaults={"model": None},
        helps={"model": "Simulate under this model. Default: the answer's."},
    ),
)
QUERIES = {query.name: query for query in _QUERIES}

INDEX = Query(
    "index",
    "Build indexes ahead of time. With neither tags nor items, the one that plain `seeds` uses.",
    "--tags all",
    "",
    (
        *("tags", "items", "targets", "where", "hops", "model", "epsilon", "random_seed"),
        *("threads", "memory", "explain", "scheduler", "client"),
    ),
    helps={"tags": "Build these tags' worlds, or `all`.", "items": "Build these items' RR sets, or `all`."},
)


def find(name: object) -> Query:
    if not isinstance(name, str) or name not in QUERIES:
        raise unknown("query", name, QUERIES, f"There are: {', '.join(QUERIES)}.")
    return QUERIES[name]
