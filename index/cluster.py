"""Building partitions on a Dask cluster that shares the database's directory.

A task is a partition's recipe, a few hundred bytes. Each worker maps the graph itself and writes the
partition where a local build would, with the same bytes. So a task can run twice, and Dask may simply
run the tasks of a lost worker again.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

from reachdb.base.errors import InputError, ReachError
from reachdb.base.progress import progress
from reachdb.store.directory import Store
from reachdb.store.network import Network
from reachdb.store.partitions import Part, Partitions, write_part

_CONNECT_SECONDS = 10


def build_on_cluster(partitions: Partitions, parts: Sequence[Part], cluster: Any) -> None:
    """`cluster` is a Dask client, or a scheduler's address."""
    missing, snapshot = partitions.missing(parts), partitions.network.snapshot
    partitions.check_disk(sum(part.size for part in missing))
    with _connected(cluster) as client, progress("Indexing", len(missing)) as advance:
        from distributed import KilledWorker, as_completed

        task = (snapshot.folder, snapshot.manifest.files)
        futures = [client.submit(_Task(*task, part), pure=False) for part in missing]
        try:
            for future in as_completed(futures):
                partitions.built.add(future.result())
                advance(1)
        except KilledWorker as error:
            raise ReachError(f"A partition killed every worker that tried to build it: {error}") from error
        finally:
            client.cancel(futures)
    if partitions.missing(missing):
        raise ReachError(
            f"The workers' partitions are not in {snapshot.folder}: they must share that directory."
        )


@contextmanager
def _connected(cluster: Any) -> Iterator[Any]:
    if not isinstance(cluster, str):
        yield cluster
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'reachdb[dask]'") from None
    try:
        client = Client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ReachError(f"Cannot reach a Dask scheduler at {cluster}: {error}") from error
    with client:
        yield client


class _Task:
    """An object, because Dask would take a tuple of arguments apart."""

    def __init__(self, folder: Path, files: dict[str, str], part: Part) -> None:
        self.folder, self.files, self.part = folder, files, part

    def __call__(self) -> str:
        snapshot = _store(self.folder).snapshot()
        if snapshot.manifest.files != self.files:
            raise ReachError("The database changed during the build. Run `index` again to finish it.")
        write_part(self.folder, self.part, self.part.build(Network(snapshot)))
        return self.part.identity


@lru_cache(maxsize=2)
def _store(folder: Path) -> Store:
    """Tasks on one worker share the mapped graph and the tables derived from it."""
    return Store(folder)
