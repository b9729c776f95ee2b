"""What a report is made from: an answer, what its query declares, and what the database can add."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import pyarrow as pa

from reachdb.present.charts import Chart
from reachdb.present.summary import Wording

# One who starts the spread; one who is chosen but does not, and so is blocked; a target; anybody else.
Role = Literal["start", "chosen", "target", "other"]


class Person(NamedTuple):
    id: int | str
    role: Role
    parent: int  # the place of the person who most likely reaches this one, or -1


class Link(NamedTuple):
    source: int  # a place among the people
    target: int
    prob: float
    chosen: bool


class Neighbourhood(NamedTuple):
    """A small part of the network. A parent comes before its children."""

    people: Sequence[Person]
    links: Sequence[Link]
    starts: int  # how many start the spread, shown or not


class Scenario(NamedTuple):
    """The answer's value if every probability is multiplied by `factor`."""

    factor: float
    value: float
    standard_error: float
    runs: int


@dataclass
class Background:
    """Each part is left empty where it does not apply, or was not asked for."""

    audience: int | None = None
    attributes: pa.Table | None = None  # of the node in each row of the choices
    given: pa.Table | None = None  # those who start the spread and were not chosen here, with their columns
    neighbourhood: Neighbourhood | None = None
    groups: tuple[str, pa.Table] | None = None  # a node column, and the reach by its values
    baseline: Mapping[str, Any] | None = None  # the yardstick's `method`, `value`, `low` and `high`
    scenarios: list[Scenario] = field(default_factory=list)
    omissions: list[str] = field(default_factory=list)  # which parts could not be made, and why
    unavailable: str = ""  # why the database could add nothing at all


class Brief(NamedTuple):
    fields: Mapping[str, Any]  # the answer's; long lists may be in Arrow
    choices: pa.Table | None
    wording: Wording
    questions: Sequence[str]
    meaning: str
    yardstick: tuple[str, str] | None
    charts: Sequence[Chart]
    model: str
    database: str  # its name: a path would mean nothing to the reader
    facts: Mapping[str, Any]  # of the database when it answered; empty if unknown
    is_repeatable: bool
    background: Background
