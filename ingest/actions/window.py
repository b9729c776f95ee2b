"""`--window`: how long after another an action still counts as a follow. Nothing heavy is imported here."""

import math
import re
from datetime import timedelta
from typing import Any, NamedTuple

_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400, "week": 604800}
_SECONDS |= {"month": 31 * 86400, "year": 366 * 86400}  # the longest, so that any one fits
_SHORT = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "hr": "hour", "d": "day"}
_SHORT |= {"w": "week", "wk": "week", "mo": "month", "y": "year", "yr": "year"}
_EXPECTED = "a length of time above 0, such as 90min, 12h, 7d or 2w; a number in the log's own unit; or none"


class Window(NamedTuple):
    length: float = math.inf
    unit: str = ""  # none for the unit of the log's own numbers

    def __str__(self) -> str:
        if self.length == math.inf:
            return "none"
        unit = self.unit and f" {self.unit}{'s' * (self.length != 1)}"
        return repr(self.length).removesuffix(".0") + unit

    @property
    def seconds(self) -> float:
        return self.length * _SECONDS[self.unit]


def parse_window(value: Any) -> Window:
    text = f"{value.total_seconds()}s" if isinstance(value, timedelta) else str(value).strip().lower()
    if text == "none":
        return Window()
    match = re.fullmatch(r"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?) *([a-z]*)", text)
    if not match or not 0 < float(match[1]) < math.inf:
        raise ValueError(_EXPECTED)
    name = match[2].removesuffix("s") or match[2]
    unit = _SHORT.get(name, name)
    if unit and unit not in _SECONDS:
        raise ValueError(_EXPECTED)
    return Window(float(match[1]), unit)
