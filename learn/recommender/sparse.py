"""Sparse matrices by rows, and the three passes over them that make an epoch of training.

A vector is a row of float32: its factors, then its bias. Each kernel fills a range of output rows, and sums
each row in a fixed order, so the result does not depend on how rows are shared among threads.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array
from reachdb.base.kernels import kernel, prefetch

_TASK = 1 << 17  # rows plus entries in one task
_AHEAD = 8

# Adam's decay rates (Kingma and Ba, 2015), short because every step sees all of the ratings.
MOMENTUM = np.float32(0.8)
MEMORY = np.float32(0.99)


class Sparse(NamedTuple):
    offsets: Array  # int64: row r is offsets[r]:offsets[r + 1]
    columns: Array  # int32
    values: Array  # float32

    @classmethod
    def of(cls, height: int, rows: Array, columns: Array, values: Array) -> "Sparse":
        offsets = np.concatenate([[0], np.bincount(rows, minlength=height).cumsum()])
        keys = rows.astype(np.int64) << 32 | np.arange(len(rows))
        keys.sort()
        order = keys & 0xFFFFFFFF
        return cls(offsets, columns[order].astype(np.int32), values[order].astype(np.float32))

    def tasks(self) -> list[tuple[int, int]]:
        """Ranges of rows with about equal work."""
        work = self.offsets + np.arange(len(self.offsets))
        starts = np.searchsorted(work, np.arange(0, work[-1], _TASK))
        return list(pairwise([*starts.tolist(), len(work) - 1]))


class Adam(NamedTuple):
    weights: Array
    means: Array  # of each weight's recent gradients
    squares: Array  # and of their squares
    paces: Array  # each row's learning rate


@kernel
def multiply(matrix: Sparse, dense: Array, product: Array, start: int, stop: int) -> None:
    last = len(matrix.columns) - 1
    for row in range(start, stop):
        for at in range(dense.shape[1]):
            product[row, at] = 0
        for entry in range(matrix.offsets[row], matrix.offsets[row + 1]):
            prefetch(dense, matrix.columns[min(entry + _AHEAD, last)] * dense.shape[1])
            column, value = np.uint32(matrix.columns[entry]), matrix.values[entry]
            for at in range(dense.shape[1]):
                product[row, at] += value * dense[column, at]


@kernel
def compare(ratings: Sparse, vectors: Array, gradients: Array, start: int, stop: int) -> float:
    """The squared error of these rows' ratings. Also writes its gradient for each row's vector."""
    bias, total = vectors.shape[1] - 1, 0.0
    for row in range(start, stop):
        for at in range(bias + 1):
            gradients[row, at] = 0
        for entry in range(ratings.offsets[row], ratings.offsets[row + 1]):
            other = np.uint32(ratings.columns[entry])
            error = vectors[row, bias] + vectors[other, bias] - ratings.values[entry]
            for at in range(bias):
                error += vectors[row, at] * vectors[other, at]
            for at in range(bias):
                gradients[row, at] += error * vectors[other, at]
            gradients[row, bias] += error
            total += error * error
    return total


@kernel
def descend(adam: Adam, gradients: Array, penalties: Array, scale: np.float32, start: int, stop: int) -> None:
    """One step of Adam, with each column's weights pulled towards 0 by its penalty."""
    for row in range(start, stop):
        pace = scale * adam.paces[row]
        for at in range(len(penalties)):
            gradient = gradients[row, at] + penalties[at] * adam.weights[row, at]
            mean = gradient + MOMENTUM * (adam.means[row, at] - gradient)
            square = gradient * gradient + MEMORY * (adam.squares[row, at] - gradient * gradient)
            adam.means[row, at], adam.squares[row, at] = mean, square
            adam.weights[row, at] -= pace * mean / (np.sqrt(square) + np.float32(1e-6))
