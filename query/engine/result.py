"""What a query's module hands back."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa

from reachdb.query.engine.request import Request

_FAR = 2  # times epsilon


class Estimate(NamedTuple):
    """A value, and an interval that holds the truth with the probability that was asked for."""

    value: float
    low: float
    high: float

    def within(self, low: float, high: float) -> "Estimate":
        """Narrowed by other bounds. If the two do not even meet, the others are trusted."""
        if self.low <= high and low <= self.high:
            low, high = max(low, self.low), min(high, self.high)
        return Estimate(min(max(self.value, low), high), low, high)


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


def wider_than_asked(result: Result, request: Request) -> list[str]:
    """A note if the interval is far wider than `--epsilon` asks, unless the samples were given."""
    value, low, high = result.estimate
    error, scale = (high - low) / 2, abs(value) if result.scale is None else result.scale
    is_empty = result.table is not None and not len(result.table)
    if request.samples or is_empty or error <= _FAR * request.epsilon * scale:
        return []
    width = f"about ±{100 * error / scale:.0f}%" if error < scale else "wider than the value itself"
    return [
        f"The interval is {width}, where --epsilon asks for ±{100 * request.epsilon:g}%: "
        "more samples would cost too much. A lower --epsilon, or more --memory, allows more of them."
    ]
