"""Paths as DuckDB and Arrow need them."""

import os
from pathlib import Path


def is_utf8(path: Path) -> bool:
    """Whether the system's name for the file is the UTF-8 of this text, which is all that they can open."""
    try:
        return os.fsencode(path) == str(path).encode()
    except UnicodeError:
        return False
