"""What a query's module hands back."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa


class Estimate(NamedTuple):
    """A value, and an interval that holds the truth with the probability that was asked for."""

    value: float
    low: float
    high: float


@dataclass
class Result:
    estimate: Estimate
    samples: int
    ratio: float | None = None
    # The query's own answer fields: plain JSON values, or Arrow arrays and tables, which become lists.
    fields: dict[str, Any] = field(default_factory=dict)
    # One row for each choice, in the order chosen, ending in its marginal "gain".
    table: pa.Table | None = None
    notes: list[str] = field(default_factory=list)
    scale: float | None = None  # what the interval's width is judged against, if not the value
