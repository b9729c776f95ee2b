"""Ratings as arrays: reading them, splitting them, and the biases-only baseline."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute

from reachdb.base.arrays import Array
from reachdb.store.arrayfile import numpy_view
from reachdb.store.network import Network

_BIAS_PENALTIES = (1.0, 2.0, 4.0, 8.0, 16.0)
_SWEEPS = 20


class Ratings(NamedTuple):
    """Users and items are numbered together: the nodes first, then the items."""

    users: Array
    items: Array
    values: Array

    def take(self, rows: Array) -> "Ratings":
        return Ratings(*(column[rows] for column in self))


def read_ratings(network: Network) -> tuple[Ratings, pa.Array]:
    """The stored ratings by user and item, and the items' ids in the order of their numbers."""
    table = network.snapshot.table("ratings")
    users, items, values = (table[name].combine_chunks() for name in ("node", "item", "rating"))
    ids = items.unique().sort()
    numbers = numpy_view(compute.index_in(items, value_set=ids)) + network.node_count
    ratings = Ratings(numpy_view(users), numbers, numpy_view(values))
    return ratings.take(np.lexsort(ratings[::-1])), ids


def split(count: int, share: float, random: np.random.Generator) -> tuple[Array, Array]:
    """The rows that are kept, and a random `share` that is set aside."""
    aside = random.permutation(count) < round(count * share)
    return np.flatnonzero(~aside), np.flatnonzero(aside)


def baseline_error(size: int, fitted: Ratings, checked: Ratings, known: Ratings, held: Ratings) -> float:
    """The error on `held` of biases learnt from `known`, with the penalty that does best on `checked`."""
    penalty = min(_BIAS_PENALTIES, key=lambda each: _bias_error(size, each, fitted, checked))
    return _bias_error(size, penalty, known, held)


def _bias_error(size: int, penalty: float, known: Ratings, held: Ratings) -> float:
    mean = known.values.mean()
    shrunk = np.bincount(known.users, minlength=size) + np.bincount(known.items, minlength=size) + penalty
    of_users = np.zeros(size)
    for _ in range(_SWEEPS):
        of_items = np.bincount(known.items, known.values - mean - of_users[known.users], size) / shrunk
        of_users = np.bincount(known.users, known.values - mean - of_items[known.items], size) / shrunk
    errors = mean + of_users[held.users] + of_items[held.items] - held.values
    return float(np.sqrt(np.mean(errors**2)))
