"""Building partitions on a Dask cluster that shares the database's directory.

A task is a partition's recipe, without the graph. Each worker maps that itself and writes the
partition where a local build would, with the same bytes. So a task can run twice, and Dask may simply
run the tasks of a lost worker again.
"""

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

from reachdb.base.errors import InputError, ReachError
from reachdb.base.progress import progress
from reachdb.store.changes.patches import stamped
from reachdb.store.directory import Store
from reachdb.store.network import Network
from reachdb.store.partitions import Part, Partitions, write_part

_CONNECT_SECONDS = 10


def build_on_cluster(partitions: Partitions, parts: Sequence[Part], cluster: Any) -> None:
    """`cluster` is a Dask client, or a scheduler's address."""
    missing, snapshot = partitions.claim(parts), partitions.network.snapshot
    tasks = [_Task(snapshot.folder, snapshot.manifest.files, part) for part in missing]
    with _connected(cluster) as client, progress("Indexing", len(tasks)) as advance:
        for identity in _results(client, tasks):
            partitions.built.add(identity)
            advance(1)
    if partitions.missing(missing):
        raise _not_shared(snapshot.folder)


def _results(client: Any, tasks: list["_Task"]) -> Iterator[str]:
    from distributed import KilledWorker, as_completed

    if client.status != "running":
        raise ReachError(f"The Dask client is {client.status}.")
    futures = client.map(_Task.run, tasks, key="partition", pure=False)
    try:
        for future in as_completed(futures, loop=client.loop):
            identity = future.result()
            future.release()  # or Dask would run it again if its worker were lost
            yield identity
    except KilledWorker as error:
        raise ReachError(f"A partition killed every worker that tried to build it: {error}") from error
    except CancelledError as error:
        raise ReachError("The cluster dropped the build. Run `index` again to finish it.") from error
    finally:
        for future in futures:
            future.release()


def _not_shared(folder: Path) -> ReachError:
    return ReachError(f"The workers do not share {folder}. Each must see the database at that very path.")


@contextmanager
def _connected(cluster: Any) -> Iterator[Any]:
    if not isinstance(cluster, str):
        yield cluster
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'dask[distributed]'") from None
    try:
        client = Client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ReachError(f"Cannot reach a Dask scheduler at {cluster}: {error}") from error
    with _unlogged(), client:
        yield client


@contextmanager
def _unlogged() -> Iterator[None]:
    """A client that loses its scheduler logs a traceback, of which our own error says all that matters."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    logger = logging.getLogger("distributed.client")
    logger.addFilter(drop)
    try:
        yield
    finally:
        logger.removeFilter(drop)


class _Task:
    """An object, because Dask would take a tuple of arguments apart."""

    def __init__(self, folder: Path, files: dict[str, str], part: Part) -> None:
        self.folder, self.files, self.part = folder, files, part

    def run(self) -> str:
        try:
            snapshot = _store(self.folder).snapshot()
        except InputError:
            raise _not_shared(self.folder) from None
        if snapshot.manifest.files != self.files:
            raise ReachError("The database changed during the build. Run `index` again to finish it.")
        network = Network(snapshot)
        arrays = stamped(self.part.build(network), network.history.stamp(self.part.family.depends))
        write_part(self.folder, self.part, arrays, kept=True)
        return self.part.identity


@lru_cache(maxsize=2)
def _store(folder: Path) -> Store:
    """Tasks on one worker share the mapped graph and the tables derived from it."""
    return Store(folder)
