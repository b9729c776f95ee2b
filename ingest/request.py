"""The options of `ingest`. Nothing heavy is imported here."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from numbers import Number
from os import PathLike
from typing import Any, NamedTuple

from reachdb.base.errors import InputError
from reachdb.base.options import FLAG, SIZE, Kind, choice, flag_of, integer, number, option, validated
from reachdb.ingest.actions.window import Window, parse_window
from reachdb.ingest.readers.options import ReadOptions
from reachdb.ingest.readers.specs import SPECS

DIRECTIONS = ("undirected", "reverse", "forward")  # of the rows of edges; each is a flag
_RULES = (
    "column, learned, counts:A (A above 0), wc, share, const:P (P in [0, 1]), trivalency, cosine or "
    "cosine:SCALE"
)
_PARAMETERS = {"counts": number(0, strict=True), "const": number(0, 1), "cosine": number(0, 1)}
_DEFAULTS = {"counts": "5", "cosine": "1"}


class Rule(NamedTuple):
    """How edges get their probabilities."""

    name: str
    parameter: float = math.nan

    def __str__(self) -> str:
        if self.name not in _PARAMETERS or self == ("cosine", 1):
            return self.name
        return f"{self.name}:{repr(self.parameter).removesuffix('.0')}"

    @property
    def adds_repeats(self) -> bool:
        return self.name in ("counts", "share")


LEARNED = Rule("learned")


def parse_rule(value: Any) -> Rule:
    name, colon, parameter = str(value).strip().lower().partition(":")
    if name in ("column", "learned", "wc", "share", "trivalency") and not colon:
        return Rule(name)
    try:
        return Rule(name, _PARAMETERS[name].convert(parameter if colon else _DEFAULTS[name]))
    except (KeyError, ValueError):
        raise ValueError(_RULES) from None


def _source(value: Any) -> Any:
    """A path, frame or graph as it is, and a list of one as that one."""
    if isinstance(value, list | tuple) and len(value) == 1:
        value = value[0]
    if isinstance(value, Number | bytes) or (isinstance(value, str | list | tuple) and not value):
        raise ValueError("a path, a list of paths or a table")
    return value


def _path(value: Any) -> Any:
    if not isinstance(value, str | PathLike) or not value:
        raise ValueError("the path of a file")
    return value


TABLE = Kind("FILE", _source, "repeated")


@dataclass(frozen=True)
class IngestRequest(ReadOptions):
    edges: Any = option(TABLE, "source, target, [tag], [prob or count]: source can influence target.")
    nodes: Any = option(TABLE, "node, [leaning], [attention], [cost], and any other columns.")
    items: Any = option(TABLE, "item, [cpe], [budget], [leaning], [gamma]: ads, products or stories.")
    item_tags: Any = option(TABLE, "item, tag, weight: each item's topic mix.")
    clicks: Any = option(TABLE, "node, item or tag, prob: the chance that the node accepts being a seed.")
    actions: Any = option(TABLE, "node, item, [tag], time: a log, from which edges get their probabilities.")
    ratings: Any = option(TABLE, "node, item, rating: what `learn` learns from.")
    opinions: Any = option(TABLE, "node, item, opinion: -1, 0 or 1.")
    embeddings: Any = option(TABLE, "node or item, vector: your own recommender's vectors.")
    prob: Rule | None = option(
        Kind("RULE", parse_rule),
        "How edges get probabilities: column, learned (from --actions), counts:A, wc, share, const:P, "
        "trivalency or cosine[:SCALE]. Alone, it applies to the stored network.",
    )
    window: Window | None = option(
        Kind("TIME", parse_window), "An action follows another only within this long, such as 12h or 7d."
    )
    plot: Any = option(
        Kind("FILE", _path), "Draw the back-test of --prob learned, in a .png, .svg or .pdf file."
    )
    undirected: bool = option(FLAG, "Each edge goes both ways.", False)
    reverse: bool = option(FLAG, 'Turn each edge round: the file says "follows" or "trusts".', False)
    forward: bool = option(
        FLAG, "Take the edges as they are written, though the stored ones were reversed or undirected.", False
    )
    drop_negative: bool = option(
        FLAG, "Leave out edges of negative weight, such as those of distrust.", False
    )
    jaccard: float | None = option(
        number(0, 1), "Make the edges: link users whose sets of rated items have a similarity above this."
    )
    append: bool = option(FLAG, "Add the rows to the stored tables, changing those already there.", False)
    remove: bool = option(FLAG, "Delete the rows from the stored tables.", False)
    merge: str | None = option(
        choice("first", "last", "min", "max", "mean"), "What to keep of repeated rows whose values differ."
    )
    dry_run: bool = option(FLAG, "Report what would be stored, and store nothing.", False)
    memory: int | None = option(SIZE, "The most memory to use, such as 4GB.")
    threads: int | None = option(integer(1, 1024), "The number of threads (default: every core).")

    @property
    def tables(self) -> list[str]:
        """The names of the tables that are given."""
        return [name for name in SPECS if getattr(self, name) is not None]

    @property
    def updates(self) -> bool:
        return self.append or self.remove


_EXCLUSIVE = (
    ("append", "remove"),
    *combinations(DIRECTIONS, 2),
    ("remove", "merge"),
    ("remove", "drop_negative"),
    ("jaccard", "edges"),
    ("jaccard", "append"),
    ("jaccard", "remove"),
)


def parse_request(options: Mapping[str, Any]) -> IngestRequest:
    given = validated(IngestRequest, "ingest", options)
    request = IngestRequest(**given)
    for one, other in _EXCLUSIVE:
        if one in given and other in given:
            raise InputError(f"{flag_of(one)} and {flag_of(other)} cannot be used together.")
    for name in (*DIRECTIONS, "shape", "drop_negative"):
        if name in given and "edges" not in given:
            raise InputError(f"{flag_of(name)} needs --edges.")
    if not request.tables:
        if not given.keys() & {"prob", "window", "jaccard"}:
            raise InputError("Nothing to ingest: give --edges or another table, or --prob.")
        for name in sorted(
            given.keys() - {"prob", "window", "plot", "jaccard", "dry_run", "memory", "threads"}
        ):
            raise InputError(f"{flag_of(name)} needs a table, such as --edges.")
    return request
