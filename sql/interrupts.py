"""Letting Ctrl-C stop DuckDB, which on the calling thread can go many seconds without looking for it."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

import duckdb

T = TypeVar("T")


def interruptible(
    con: duckdb.DuckDBPyConnection, call: Callable[[], T], check: Callable[[], None] = lambda: None
) -> T:
    """The result of `call`, which uses `con` on another thread. This one waits, unless `check` raises."""
    with ThreadPoolExecutor(1) as thread:
        future = thread.submit(call)
        try:
            while not wait([future], 0.05).done:
                check()
            return future.result()
        finally:
            while not future.done():  # again and again, since an interrupt between two statements is lost
                con.interrupt()
                wait([future], 0.02)


def fetch(con: duckdb.DuckDBPyConnection, statements: str) -> list[Any]:
    """The rows of the last statement."""
    return interruptible(con, lambda: con.execute(statements).fetchall())
