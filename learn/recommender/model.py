"""A graph recommender: vectors propagated over the ratings and the social graph together.

A user's vector is their own embedding, plus embeddings of the items that they rated and of the users who
influence them. An item's is its own, plus embeddings of its raters. Each group is summed and divided by
the root of its size. This is one linear layer of graph convolution, as in LightGCN (He and others, 2020),
with a separate embedding for each role, as in TrustSVD (Guo, Zhang and Yorke-Smith, 2015). Biases are
propagated in the same way. So `vectors = mix @ weights` for one sparse matrix `mix`, whose columns are:

    each user, then each item       its own embedding
    each user, then each item       what it lends to the other side of its ratings
    each user                       what they lend to those whom they influence

An epoch is one step of Adam on the squared error of all ratings. The penalty on the factors starts so high
that only the biases count, and relaxes with every epoch: stopping early also chooses the penalty.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.workers import run_tasks
from reachdb.learn.recommender.ratings import Ratings
from reachdb.learn.recommender.sparse import MEMORY, MOMENTUM, Adam, Sparse, compare, descend, multiply
from reachdb.store.network import Arcs

# These hold for ratings scaled to unit variance.
_TO_USERS, _TO_ITEMS = 1 / 3, 1 / 2  # the weight of what is lent, against one's own embedding
_OWN_PACE, _LENT_PACE = 0.08, 0.006
_BIAS_PENALTY = 4.0
_FIRST_PENALTY, _RELAXATION = 50.0, 0.98
_START = 0.03  # the spread of the first factors
_SMOOTHING = np.float32(0.25)  # the newest epoch's part in the running average of the vectors


class Model:
    def __init__(
        self, arcs: Arcs, size: int, ratings: Ratings, dimensions: int, random_seed: int, threads: int
    ) -> None:
        """Get ready to learn vectors for `size` users and items."""
        self.epoch, self._threads, self._users = 0, threads, len(arcs.offsets) - 1
        self._mean, self._spread = ratings.values.mean(), ratings.values.std() or 1.0
        self._ratings = self._matrix(size, ratings)
        rows, columns, values = _mix(arcs, size, ratings)
        height = 2 * size + self._users
        self._mix = Sparse.of(size, rows, columns, values)
        self._unmix = Sparse.of(height, columns, rows, values)
        weights = np.random.default_rng(random_seed).standard_normal((height, dimensions + 1), np.float32)
        weights *= _START
        weights[:, -1] = weights[size:] = 0
        weights[np.flatnonzero(np.diff(self._ratings.offsets) == 0)] = 0
        paces = np.where(np.arange(height) < size, _OWN_PACE, _LENT_PACE).astype(np.float32)
        self._adam = Adam(weights, np.zeros_like(weights), np.zeros_like(weights), paces)
        self._slopes = np.empty_like(weights)
        self._current, self._gradients = weights[:size].copy(), np.empty_like(weights[:size])
        self._vectors = np.zeros_like(self._current)

    def step(self) -> None:
        """Train for one more epoch."""
        penalties = np.full(self._current.shape[1], _FIRST_PENALTY * _RELAXATION**self.epoch, np.float32)
        penalties[-1] = _BIAS_PENALTY
        self.epoch += 1
        scale = np.float32(np.sqrt(1 - MEMORY**self.epoch) / (1 - MOMENTUM**self.epoch))

        def update(unmix: Sparse, start: int, stop: int) -> None:
            multiply(unmix, self._gradients, self._slopes, start, stop)
            descend(self._adam, self._slopes, penalties, scale, start, stop)

        self._by_rows(compare, self._ratings, self._current, self._gradients)
        self._by_rows(update, self._unmix)
        self._by_rows(multiply, self._mix, self._adam.weights, self._current)
        self._vectors += _SMOOTHING * (self._current - self._vectors)

    def scorer(self, ratings: Ratings) -> Callable[[], float]:
        """A function that gives the root mean squared error on `ratings`, as training goes on."""
        matrix = self._matrix(len(self._vectors), ratings)

        def error() -> float:
            total = sum(self._by_rows(compare, matrix, self._vectors, self._gradients))
            return float(self._spread * np.sqrt(total / len(matrix.values)))

        return error

    def vectors(self) -> tuple[Array, Array]:
        """Factors and biases on the ratings' own scale. The items' biases include the mean rating."""
        biases = self._vectors[:, -1].astype(np.float64) * self._spread
        biases[self._users :] += self._mean
        return self._vectors[:, :-1] * np.float32(np.sqrt(self._spread)), biases

    def _matrix(self, size: int, ratings: Ratings) -> Sparse:
        """Each rating, scaled, in its user's row and in its item's."""
        values = np.tile((ratings.values - self._mean) / self._spread, 2)
        return Sparse.of(size, *_both_ways(ratings), values)

    def _by_rows(self, work: Callable[..., Any], matrix: Sparse, *arrays: Array) -> list[Any]:
        return run_tasks(lambda rows: work(matrix, *arrays, *rows), matrix.tasks(), self._threads)


def _both_ways(ratings: Ratings) -> tuple[Array, Array]:
    return np.concatenate([ratings.users, ratings.items]), np.concatenate([ratings.items, ratings.users])


def _mix(arcs: Arcs, size: int, ratings: Ratings) -> tuple[Array, Array, Array]:
    """The rows, columns and values of the matrix that turns embeddings into vectors."""
    users = len(arcs.offsets) - 1
    own = np.arange(size, dtype=np.int32)
    rated, partners = _both_ways(ratings)
    influenced = np.repeat(own[:users], np.diff(arcs.offsets))
    values = [
        np.ones(size),
        np.where(rated < users, _TO_USERS, _TO_ITEMS) / np.sqrt(np.bincount(rated)[rated]),
        _TO_USERS / np.sqrt(np.diff(arcs.offsets)[influenced]),
    ]
    return (
        np.concatenate([own, rated, influenced]),
        np.concatenate([own, size + partners, 2 * size + arcs.ends]),
        np.concatenate(values, dtype=np.float32),
    )
