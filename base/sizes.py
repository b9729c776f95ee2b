"""Byte counts as people write them, and the machine's memory."""

import os
import re
from contextlib import suppress
from functools import cache

from reachdb.base.container import memory_limit

_UNITS = ("B", "KB", "MB", "GB", "TB", "PB", "EB")
# What the interpreter and the libraries take before any data is read.
_OVERHEAD = 200 * 10**6
_TIGHT = 2 * 10**9
_SIZE = re.compile(r"\s*(\d+(?:\.\d*)?)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE)


def parse_size(text: str) -> int | None:
    """The bytes in `500MB`, `4G` or `1.5GiB`, or None if the text is no size."""
    match = _SIZE.fullmatch(text)
    if not match:
        return None
    number, prefix, binary = match.groups()
    power = "kmgt".index(prefix.lower()) + 1 if prefix else 0
    return int(float(number) * (1024 if binary else 1000) ** power)


def format_size(count: float) -> str:
    for unit in _UNITS[:-1]:
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} {_UNITS[-1]}"


@cache
def default_memory() -> int:
    """Three quarters of what the machine, or the container, has."""
    total = 16 * 10**9
    with suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return int(min(total, memory_limit())) * 3 // 4


def working_memory(limit: int | None) -> int:
    """The bytes that `--memory` leaves for data."""
    limit = limit or default_memory()
    return max(limit - _OVERHEAD, limit // 4)


def is_tight(memory: int) -> bool:
    return memory <= _TIGHT


def keeping_memory(memory: int) -> int:
    """The part of the working memory that each cache may hold. Where that is tight, the work comes first."""
    return memory // (16 if is_tight(memory) else 4)
