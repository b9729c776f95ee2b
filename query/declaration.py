"""What a query declares about itself, and the groups of options that queries share.

Declarations are imported to print `--help`, so neither they nor this module import anything heavy.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol, cast

from reachdb.base.errors import InputError, unknown
from reachdb.base.options import Option, flag_of, options_of, validated
from reachdb.present.charts import Chart, Subject, group_shares
from reachdb.query.engine.request import Request

if TYPE_CHECKING:
    from reachdb.query.engine.job import Job
    from reachdb.query.engine.replay import Replay
    from reachdb.query.engine.result import Result

AUDIENCE = ("targets", "where", "weight")
RUN = ("delta", "random_seed", "threads", "memory")
WHAT_IF = ("model", "steps", "scale")
DETAIL = ("by", "show")
CANDIDATES = ("exclude", "candidates", "candidates_where")
ESTIMATE = (*AUDIENCE, *WHAT_IF, *DETAIL, "epsilon", *RUN, "no_index", "explain")
CHOOSE = ("method", *ESTIMATE, "compare")
CHOOSE_NODES = (*CANDIDATES, *CHOOSE)

# The shared solver's methods.
GREEDY_METHODS = ("greedy", "local-greedy", "threshold-greedy")
MATROID_METHODS = ("amp", *GREEDY_METHODS)

# Options that cannot be given together.
EITHER = (
    ("targets", "where"),
    ("candidates", "candidates_where"),
    ("tags", "item"),
    ("scheduler", "client"),
    ("explain", "compare"),
    ("k", "reach"),
    *((aim, other) for aim in ("reach", "fair") for other in ("method", "compare")),
    ("reach", "fair"),
    ("cheapest", "matroid"),
)


class Code(Protocol):
    """What a query's `solve.py` holds."""

    def solve(self, job: "Job") -> "Result":
        """Answer the job's request."""

    def replay(self, job: "Job", answer: Mapping[str, Any]) -> "Replay":
        """How `evaluate` simulates and scores one of this query's answers."""


@dataclass(frozen=True)
class Query:
    name: str  # also that of its package in `problems/`
    summary: str
    example: str  # the arguments after the database, valid on the demo's

    options: tuple[str, ...]  # fields of `Request`
    required: tuple[str, ...] = ()
    methods: tuple[str, ...] = ()  # besides "default"
    baselines: tuple[str, ...] = ()  # the methods that `--compare` runs
    defaults: Mapping[str, Any] = field(default_factory=dict)
    method_defaults: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # by method
    helps: Mapping[str, str] = field(default_factory=dict)  # where an option's own help is too general

    measures: str = ""  # what `value` counts
    rival: str = "possible choice"  # `ratio` is a share of "the best ..."
    unlisted: tuple[str, ...] = ()  # fields that a summary leaves out: mostly, the table of choices has them
    picture: Callable[[Subject], Sequence[Chart]] | None = None

    # A report's title: the first of these whose options were all given. `{k:tag/tags}` counts a noun.
    questions: tuple[str, ...] = ()
    meaning: str = ""  # what `value` is, for a report's reader, where `measures` is not plain enough
    # A quick method that a report sets the answer against, and what it does in plain words.
    yardstick: tuple[str, str] | None = None

    def code(self) -> Code:
        """The query's `solve.py`, which is heavy, and so is imported on first use."""
        return cast(Code, import_module(f"reachdb.query.problems.{self.name}.solve"))

    def charts(self, subject: Subject) -> list[Chart]:
        """The query's own picture, and that of the groups if the answer has some."""
        if "plan" in subject.fields:
            return []
        own = self.picture(subject) if self.picture else ()
        return [*own, *([group_shares(subject)] if "reach_by" in subject.fields else [])]

    def offered(self) -> list[Option]:
        """The query's options, with its own help and defaults."""
        return [self._specialised(options_of(Request)[name]) for name in self.options]

    def validate(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """The options that were given, in normal form."""
        given = validated(Request, self.name, options, self.options)
        for name in self.required:
            if name not in given:
                raise InputError(f"{self.name} needs {flag_of(name)}.")
        for first, second in EITHER:
            if first in given and second in given:
                raise InputError(f"Give {flag_of(first)} or {flag_of(second)}, not both.")
        if given.get("method", "default") not in ("default", *self.methods):
            known = ("default", *self.methods)
            raise unknown(f"{self.name} method", given["method"], known, f"There are: {', '.join(known)}.")
        return given

    def request(self, given: Mapping[str, Any]) -> Request:
        """The options that were given, over the defaults."""
        of_method = self.method_defaults.get(given.get("method", "default"), {})
        return Request(self.name, frozenset(given), **{**self.defaults, **of_method, **given})

    def valued(self, request: Mapping[str, Any]) -> tuple[str, Mapping[str, Any]]:
        """The query and request whose objective an answer's `value` is."""
        return self.name, request

    def _specialised(self, option: Option) -> Option:
        help, kind = self.helps.get(option.name, option.help), option.kind
        if option.name == "method":
            kind = replace(kind, choices=("default", *self.methods))
            help += f" One of: {', '.join(kind.choices)}."
        if option.name in self.required:
            help += " Required."
        return replace(option, kind=kind, help=help, default=self.defaults.get(option.name, option.default))
