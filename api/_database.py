"""`connect` and `Database`. Heavy libraries are imported by the first call that needs them."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, Unpack

from reachdb._answer import Answer
from reachdb._keywords import (
    ChooseNodes,
    ChooseTags,
    Estimate,
    Id,
    Ids,
    Pairs,
    Reading,
    Sampled,
    Seeded,
    Size,
    Table,
    Valued,
    documented,
    keywords,
)
from reachdb.base.errors import InputError, ReachError
from reachdb.base.interrupts import heeding_interrupts
from reachdb.base.options import options_of, validated
from reachdb.base.paths import is_utf8
from reachdb.base.sizes import working_memory
from reachdb.ingest.request import IngestRequest
from reachdb.learn.recommender.request import LearnRequest
from reachdb.query.catalog import INDEX, QUERIES, find
from reachdb.query.declaration import Query
from reachdb.query.engine.request import Matroid, Request

if TYPE_CHECKING:
    import pyarrow as pa

    from reachdb.store.directory import Store


def connect(path: str | os.PathLike[str]) -> "Database":
    """Open the database in the directory `path`. The first `ingest` creates it."""
    return Database(path)


class Database:
    """One network and its indexes. Threads may share it; each call sees the latest commit."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
            raise InputError(f"A database is named by the path of its directory, not {path!r}.")
        self.path = Path(path).expanduser().absolute()
        if not is_utf8(self.path):
            raise InputError(
                f"The path of a database must be UTF-8, and {str(self.path)!a} is not. Rename it."
            )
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

    @documented(QUERIES["spread"].offered())
    def spread(
        self,
        /,
        *,
        seeds: Ids | None = None,
        tags: Ids | None = None,
        item: Id | None = None,
        samples: int | None = None,
        **shared: Unpack[Estimate],
    ) -> Answer:
        """Estimate how many targets the given seeds reach."""
        return self._ask(QUERIES["spread"], keywords(locals()))

    @documented(QUERIES["seeds"].offered())
    def seeds(
        self,
        /,
        *,
        k: int | None = None,
        budget: float | None = None,
        reach: float | str | None = None,
        cheapest: bool | None = None,
        fair: str | None = None,
        why: bool | None = None,
        include: Ids | None = None,
        tags: Ids | None = None,
        item: Id | None = None,
        quota: Pairs[int] | None = None,
        matroid: Matroid | None = None,
        samples: int | None = None,
        **shared: Unpack[ChooseNodes],
    ) -> Answer:
        """Choose the users who reach the most targets."""
        return self._ask(QUERIES["seeds"], keywords(locals()))

    @documented(QUERIES["tags"].offered())
    def tags(
        self, /, *, r: int | None = None, seeds: Ids | None = None, **shared: Unpack[ChooseTags]
    ) -> Answer:
        """Choose the tags with which the given seeds reach the most targets."""
        return self._ask(QUERIES["tags"], keywords(locals()))

    @documented(QUERIES["campaign"].offered())
    def campaign(
        self,
        /,
        *,
        k: int | None = None,
        r: int | None = None,
        why: bool | None = None,
        start: Literal["rs+rt", "ims+rt", "rs+ft", "ims+ft"] | None = None,
        include: Ids | None = None,
        exclude: Ids | None = None,
        candidates: Ids | None = None,
        candidates_where: str | None = None,
        **shared: Unpack[ChooseTags],
    ) -> Answer:
        """Choose seeds and tags together, to reach the most targets."""
        return self._ask(QUERIES["campaign"], keywords(locals()))

    @documented(QUERIES["diversify"].offered())
    def diversify(
        self,
        /,
        *,
        k: int | None = None,
        attention: int | None = None,
        items: Ids | None = None,
        fading: Literal["exponential", "linear"] | None = None,
        samples: int | None = None,
        **shared: Unpack[ChooseNodes],
    ) -> Answer:
        """Choose which stories to show to whom, so that people see the widest range of views."""
        return self._ask(QUERIES["diversify"], keywords(locals()))

    @documented(QUERIES["allocate"].offered())
    def allocate(
        self,
        /,
        *,
        attention: int | None = None,
        penalty: float | None = None,
        boost: float | None = None,
        items: Ids | None = None,
        budgets: Pairs[float] | None = None,
        prices: Pairs[float] | None = None,
        samples: int | None = None,
        **shared: Unpack[ChooseNodes],
    ) -> Answer:
        """Give each ad the users that spend its budget, no more and no less."""
        return self._ask(QUERIES["allocate"], keywords(locals()))

    @documented(QUERIES["revenue"].offered())
    def revenue(
        self,
        /,
        *,
        k: int | None = None,
        attention: int | None = None,
        items: Ids | None = None,
        prices: Pairs[float] | None = None,
        quota: Pairs[int] | None = None,
        samples: int | None = None,
        **shared: Unpack[ChooseNodes],
    ) -> Answer:
        """Choose which users get which item, for the most revenue."""
        return self._ask(QUERIES["revenue"], keywords(locals()))

    @documented(QUERIES["rounds"].offered())
    def rounds(
        self,
        /,
        *,
        k: int | None = None,
        rounds: int | None = None,
        tags: Ids | None = None,
        item: Id | None = None,
        samples: int | None = None,
        **shared: Unpack[ChooseNodes],
    ) -> Answer:
        """Choose seeds for several rounds, to reach the most targets at least once."""
        return self._ask(QUERIES["rounds"], keywords(locals()))

    @documented(QUERIES["block"].offered())
    def block(
        self,
        /,
        *,
        sources: Ids | None = None,
        max_nodes: int | None = None,
        max_edges: int | None = None,
        tags: Ids | None = None,
        item: Id | None = None,
        samples: int | None = None,
        **shared: Unpack[ChooseNodes],
    ) -> Answer:
        """Choose the nodes and edges whose removal prevents the most reach from given sources."""
        return self._ask(QUERIES["block"], keywords(locals()))

    @documented(QUERIES["opinion"].offered())
    def opinion(
        self,
        /,
        *,
        k: int | None = None,
        item: Id | None = None,
        include: Ids | None = None,
        neutral: float | None = None,
        tau: float | None = None,
        samples: int | None = None,
        **shared: Unpack[ChooseNodes],
    ) -> Answer:
        """Choose seeds that reach the people who will like an item, and spare those who won't."""
        return self._ask(QUERIES["opinion"], keywords(locals()))

    @documented(QUERIES["evaluate"].offered())
    def evaluate(
        self,
        /,
        *,
        answer: Answer | Mapping[str, Any] | None = None,
        runs: int | None = None,
        per_node: bool | None = None,
        **shared: Unpack[Valued],
    ) -> Answer:
        """Check an answer by forward simulation."""
        return self._ask(QUERIES["evaluate"], keywords(locals()))

    def run(self, request: Mapping[str, Any]) -> Answer:
        """Answer a request given as a dict: `{"query": "seeds", "k": 10}`."""
        if not isinstance(request, Mapping) or "query" not in request:
            raise InputError('A request is an object with a "query", such as {"query": "seeds", "k": 10}.')
        options = {name: value for name, value in request.items() if name != "query"}
        return self._ask(find(request["query"]), options)

    @documented(options_of(IngestRequest).values())
    def ingest(
        self,
        /,
        *,
        edges: Table = None,
        nodes: Table = None,
        items: Table = None,
        item_tags: Table = None,
        clicks: Table = None,
        actions: Table = None,
        ratings: Table = None,
        opinions: Table = None,
        embeddings: Table = None,
        prob: str | None = None,
        window: str | float | timedelta | None = None,
        plot: str | os.PathLike[str] | None = None,
        undirected: bool | None = None,
        reverse: bool | None = None,
        forward: bool | None = None,
        drop_negative: bool | None = None,
        jaccard: float | None = None,
        append: bool | None = None,
        remove: bool | None = None,
        merge: Literal["first", "last", "min", "max", "mean"] | None = None,
        dry_run: bool | None = None,
        memory: Size | None = None,
        threads: int | None = None,
        **shared: Unpack[Reading],
    ) -> dict[str, Any]:
        """Store tables from files or frames, and return a report of what was read."""
        options = keywords(locals())
        with self._using() as store:
            from reachdb.ingest.run import ingest

            return ingest(store, options)

    @documented(options_of(LearnRequest).values())
    def learn(
        self, /, *, dimensions: int | None = None, epochs: int | None = None, **shared: Unpack[Seeded]
    ) -> dict[str, Any]:
        """Learn user and item vectors from the ratings and the graph, and return the held-out error."""
        options = keywords(locals())
        with self._using() as store:
            from reachdb.learn.recommender.run import learn

            return learn(store, options)

    @documented(INDEX.offered())
    def index(
        self,
        /,
        *,
        tags: Ids | None = None,
        items: Ids | None = None,
        hops: int | None = None,
        epsilon: float | None = None,
        explain: bool | None = None,
        scheduler: str | None = None,
        client: Any = None,
        **shared: Unpack[Sampled],
    ) -> dict[str, Any]:
        """Build indexes ahead of time. With neither tags nor items, the one that plain `seeds` uses."""
        options = keywords(locals())
        with self._using() as store:
            from reachdb.query.prebuild import prebuild

            return prebuild(store, INDEX.request(INDEX.validate(options)))

    def sql(self, statement: str, *, memory: Size | None = None, threads: int | None = None) -> "pa.Table":
        """Run one read-only SQL statement over the stored tables, within the given memory and threads."""
        given = validated(Request, "sql", {"memory": memory, "threads": threads})
        with self._using() as store:
            from reachdb.base.workers import default_threads
            from reachdb.store.sandbox import run_sql

            limits = working_memory(given.get("memory")), given.get("threads") or default_threads()
            return run_sql(store.snapshot(), statement, *limits)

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

    def vacuum(self, *, cap: Size | None = None) -> dict[str, Any]:
        """Remove stale, damaged and orphaned files. `cap` sets the limit on lazily built partitions."""
        with self._using() as store:
            from reachdb.store.upkeep import vacuum

            return vacuum(store, cap)

    def _ask(self, query: Query, options: Mapping[str, Any]) -> Answer:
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
            from reachdb.store.files import failure

            raise ReachError(f"{error.filename or self.path}: {failure(error)}.") from error
        except MemoryError as error:
            raise ReachError("The machine ran out of memory. Set --memory, or raise --epsilon.") from error
