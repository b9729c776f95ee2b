"""`connect` and `Database`. Heavy libraries are imported by the first call that needs them."""

import inspect
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from reachdb._answer import Answer
from reachdb.base.errors import InputError, ReachError
from reachdb.base.interrupts import heeding_interrupts
from reachdb.base.options import options_of
from reachdb.query import catalog
from reachdb.query.engine.request import Request

if TYPE_CHECKING:
    import pyarrow as pa

    from reachdb.store.directory import Store


def connect(path: str | os.PathLike[str]) -> "Database":
    """Open the database in the directory `path`. The first `ingest` creates it."""
    return Database(path)


def _document(method: Callable[..., Any], summary: str, declaration: type, names: Iterable[str]) -> None:
    """Give a `**options` method the signature and help that its options declare."""
    options = [options_of(declaration)[name] for name in names]
    keywords = [
        inspect.Parameter(each.name, inspect.Parameter.KEYWORD_ONLY, default=None) for each in options
    ]
    receiver = inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY)
    method.__signature__ = inspect.Signature([receiver, *keywords])  # type: ignore[attr-defined]
    method.__doc__ = "\n".join([summary, "", *(f"{each.name}: {each.help}" for each in options)])


def _query_method(name: str) -> Callable[..., Answer]:
    def method(self: "Database", /, **options: Any) -> Answer:
        return self._ask(query, options)

    query = catalog.QUERIES[name]
    method.__name__, method.__qualname__ = name, f"Database.{name}"
    _document(method, query.summary, Request, query.options)
    return method


class Database:
    """One network and its indexes. Threads may share it; each call sees the latest commit."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
            raise InputError(f"A database is named by the path of its directory, not {path!r}.")
        self.path = Path(path).expanduser().absolute()
        self._store: Store | None = None
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Database {self.path}>"

    def close(self) -> None:
        """Release the files that are mapped."""
        self._store, self._closed = None, True

    spread = _query_method("spread")
    seeds = _query_method("seeds")
    tags = _query_method("tags")
    campaign = _query_method("campaign")
    diversify = _query_method("diversify")
    allocate = _query_method("allocate")
    revenue = _query_method("revenue")
    rounds = _query_method("rounds")
    block = _query_method("block")
    opinion = _query_method("opinion")
    evaluate = _query_method("evaluate")

    def run(self, request: Mapping[str, Any]) -> Answer:
        """Answer a request given as a dict: `{"query": "seeds", "k": 10}`."""
        if not isinstance(request, Mapping) or "query" not in request:
            raise InputError('A request is an object with a "query", such as {"query": "seeds", "k": 10}.')
        options = {name: value for name, value in request.items() if name != "query"}
        return self._ask(catalog.find(request["query"]), options)

    def ingest(self, /, **options: Any) -> dict[str, Any]:
        """Store tables from files or frames, and return a report of what was read."""
        with self._using() as store:
            from reachdb.ingest.run import ingest

            return ingest(store, options)

    def learn(self, /, **options: Any) -> dict[str, Any]:
        """Learn user and item vectors from the ratings and the graph, and return the held-out error."""
        with self._using() as store:
            from reachdb.learn.recommender.run import learn

            return learn(store, options)

    def index(self, /, **options: Any) -> dict[str, Any]:
        with self._using() as store:
            from reachdb.query.prebuild import prebuild

            return prebuild(store, catalog.INDEX.request(catalog.INDEX.validate(options)))

    _document(index, catalog.INDEX.summary, Request, catalog.INDEX.options)

    def sql(self, statement: str) -> "pa.Table":
        """Run one read-only SQL statement over the stored tables."""
        with self._using() as store:
            from reachdb.store.sandbox import run_sql

            return run_sql(store.snapshot(), statement)

    def info(self) -> dict[str, Any]:
        """What is stored: counts, tables, and each index with its purpose, size and last use."""
        with self._using() as store:
            from reachdb.store.upkeep import info

            return info(store)

    def verify(self) -> dict[str, Any]:
        """Check every byte. A damaged table is an error; damaged partitions are listed."""
        with self._using() as store:
            from reachdb.store.upkeep import verify

            return verify(store)

    def vacuum(self, *, cap: int | str | None = None) -> dict[str, Any]:
        """Remove stale, damaged and orphaned files. `cap` sets the limit on lazily built partitions."""
        with self._using() as store:
            from reachdb.store.upkeep import vacuum

            return vacuum(store, cap)

    def _ask(self, query: catalog.Query, options: Mapping[str, Any]) -> Answer:
        with self._using() as store:
            from reachdb._run import run_query

            return run_query(store, query, options)

    @contextmanager
    def _using(self) -> Iterator["Store"]:
        if self._closed:
            raise ReachError("This connection is closed.")
        try:
            with heeding_interrupts():
                if self._store is None:
                    from reachdb.store.directory import Store

                    self._store = Store(self.path)
                yield self._store
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else str(error)
            raise ReachError(f"{error.filename or self.path}: {cause}.") from error
        except MemoryError as error:
            raise ReachError("The machine ran out of memory. Set --memory, or raise --epsilon.") from error
