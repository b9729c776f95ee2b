"""`learn`: train the recommender, measure it on ratings that it never saw, and store its vectors."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array
from reachdb.base.errors import InputError, LimitError
from reachdb.base.options import validated
from reachdb.base.progress import progress
from reachdb.base.sizes import default_memory, format_size
from reachdb.base.workers import default_threads
from reachdb.learn.recommender.model import Model
from reachdb.learn.recommender.ratings import Ratings, baseline_error, read_ratings, split
from reachdb.learn.recommender.request import LearnRequest
from reachdb.store.arrayfile import arrow_view
from reachdb.store.directory import Commit, Store
from reachdb.store.network import Network

_HELD_OUT = 0.2
_VALIDATION = 0.125  # of the rest
_FEWEST_RATINGS = 10
_PATIENCE, _WORSE = 20, 1.01  # stop this many epochs after the best one, once the error has clearly risen


def learn(store: Store, options: Mapping[str, Any]) -> dict[str, Any]:
    started = time.perf_counter()
    request = LearnRequest(**validated(LearnRequest, "learn", options))
    # Training holds the writers' lock, so no ingest can renumber the nodes before the vectors are stored.
    with store.commit() as change:
        report = _learn(change, request)
    return {**report, "seconds": time.perf_counter() - started, "lines": _lines(report, change)}


def _learn(change: Commit, request: LearnRequest) -> dict[str, Any]:
    network = Network(change.base)
    ratings, ids = _usable_ratings(network)
    users, size = network.node_count, network.node_count + len(ids)
    _check_memory(network, size, ratings, request.dimensions)
    random = np.random.default_rng(request.random_seed)
    known, held = map(ratings.take, split(len(ratings.values), _HELD_OUT, random))
    fitted, checked = map(known.take, split(len(known.values), _VALIDATION, random))

    def model(part: Ratings) -> Model:
        threads = request.threads or default_threads()
        return Model(network.incoming(), size, part, request.dimensions, request.random_seed, threads)

    epochs = _best_epoch(model(fitted), checked, request.epochs)
    with progress("Learning", 2 * epochs) as advance:
        rmse = _trained(model(known), epochs, advance).scorer(held)()
        factors, biases = _trained(model(ratings), epochs, advance).vectors()
    nodes = arrow_view(np.arange(users, dtype=np.int32))
    change.put_table("node_vectors", _table("node", nodes, factors[:users], biases[:users]))
    change.put_table("item_vectors", _table("item", ids, factors[users:], biases[users:]))
    return {
        "rmse": rmse,
        "baseline_rmse": baseline_error(size, fitted, checked, known, held),
        "ratings": len(ratings.values),
        "held_out": len(held.values),
        "nodes": users,
        "items": len(ids),
        "dimensions": request.dimensions,
        "epochs": epochs,
    }


def _usable_ratings(network: Network) -> tuple[Ratings, pa.Array]:
    if not network.snapshot.has("ratings"):
        raise InputError("There are no ratings to learn from. `reachdb ingest --ratings FILE` stores them.")
    ratings, ids = read_ratings(network)
    if len(ratings.values) < _FEWEST_RATINGS:
        raise InputError(
            f"learn needs at least {_FEWEST_RATINGS} ratings, and there are {len(ratings.values)}. "
            "`reachdb ingest --opinions FILE` stores opinions directly."
        )
    if (largest := np.abs(ratings.values).max()) > 1e30:
        raise InputError(f"A rating of size {largest:g} is too large to learn from. Rescale the ratings.")
    return ratings, ids


def _check_memory(network: Network, size: int, ratings: Ratings, dimensions: int) -> None:
    rows, entries = 12 * size + 4 * network.node_count, network.arc_count + 4 * len(ratings.values)
    needed = 4 * (dimensions + 1) * rows + 60 * entries
    if needed > default_memory():
        raise LimitError(
            f"learn needs about {format_size(needed)} of memory, and {format_size(default_memory())} can be "
            "used. Lower --dimensions."
        )


def _best_epoch(model: Model, checked: Ratings, most: int) -> int:
    """Train until the error on `checked` has turned upwards, and return where it was least.

    The first epochs fit only the biases. The error may rise then, and still fall far once the factors count.
    """
    error, errors = model.scorer(checked), list[float]()
    with progress("Finding when to stop", most) as advance:
        while model.epoch < most:
            model.step()
            advance(1)
            errors.append(error())
            earlier = errors[_PATIENCE:-_PATIENCE]
            if earlier and min(earlier) <= min(min(errors[-_PATIENCE:]), errors[-1] / _WORSE):
                break
    return int(np.argmin(errors)) + 1


def _trained(model: Model, epochs: int, advance: Callable[[float], None]) -> Model:
    for _ in range(epochs):
        model.step()
        advance(1)
    return model


def _table(kind: str, ids: pa.Array, factors: Array, biases: Array) -> pa.Table:
    offsets = arrow_view(np.arange(0, factors.size + 1, factors.shape[1], dtype=np.int32))
    vectors = pa.ListArray.from_arrays(offsets, arrow_view(factors.ravel()))
    return pa.Table.from_arrays([ids, vectors, arrow_view(biases)], [kind, "vector", "bias"])


def _lines(report: Mapping[str, Any], change: Commit) -> list[str]:
    lines = [
        "Learnt {dimensions}-number vectors for {nodes:,} nodes and {items:,} items from {ratings:,} "
        "ratings, in {epochs} epochs.".format_map(report),
        "Error (RMSE) on {held_out:,} held-out ratings: {rmse:.4g}; with biases alone: "
        "{baseline_rmse:.4g}.".format_map(report),
    ]
    if str(change.facts.get("prob")).startswith("cosine"):
        lines.append("The edges keep their probabilities until the next `reachdb ingest --prob cosine`.")
    return lines
