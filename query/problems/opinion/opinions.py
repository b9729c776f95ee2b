"""Who likes an item and who does not: as stored, or from real and predicted ratings."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array, frozen
from reachdb.base.errors import InputError, unknown
from reachdb.query.engine.request import Request
from reachdb.store.arrayfile import numpy_view
from reachdb.store.network import Network, floats

_ROUNDING = 1e-6  # a rating on the edge of the band is an opinion, whichever way its float was rounded
_SOURCES = ("opinions", "item_vectors", "ratings")


class _ByItem(NamedTuple):
    """A table's rows, grouped by item."""

    numbers: dict[str, int]
    offsets: Array
    order: Array

    def rows(self, item: str) -> Array:
        number = self.numbers.get(item)
        return self.order[:0] if number is None else self.order[slice(*self.offsets[number : number + 2])]


class _Vectors(NamedTuple):
    factors: Array  # float32, a row for each row of the table
    biases: Array


def opinions_of(network: Network, request: Request) -> Array:
    """Each node's opinion of the request's item: -1, 0 or 1."""
    item = str(request.item)
    if len(rows := _by_item(network, "opinions").rows(item)):
        if request.given & {"neutral", "tau"}:
            raise InputError(f"Opinions of {item!r} were ingested, so --neutral and --tau do not apply.")
        opinions = np.zeros(network.node_count, np.int8)
        opinions[_column(network, "opinions", "node")[rows]] = _column(network, "opinions", "opinion")[rows]
        return opinions
    ratings = _ratings(network, item)
    neutral = request.neutral
    if neutral is None:
        neutral = network.derived("mean rating", lambda: _mean_rating(network))
    band = request.tau * (1 - _ROUNDING)
    return (ratings >= neutral + band).astype(np.int8) - (ratings <= neutral - band)


def _ratings(network: Network, item: str) -> Array:
    """The rating that each node gave, or else is predicted to give; NaN if neither is known."""
    found = _by_item(network, "item_vectors").rows(item)
    if not len(found) or not network.snapshot.has("node_vectors"):
        raise _no_opinions(network, item)
    users, items = _vectors(network, "node_vectors"), _vectors(network, "item_vectors")
    if users.factors.shape[1] != items.factors.shape[1]:
        raise InputError(
            f"The nodes' vectors have {users.factors.shape[1]} numbers and the items' have "
            f"{items.factors.shape[1]}. Ingest --embeddings of one length, or run `reachdb learn`."
        )
    ratings = np.full(network.node_count, np.nan)
    products = np.einsum("ij,j->i", users.factors, items.factors[found[0]])
    ratings[_column(network, "node_vectors", "node")] = products + users.biases + items.biases[found[0]]
    if len(rows := _by_item(network, "ratings").rows(item)):
        ratings[_column(network, "ratings", "node")[rows]] = _column(network, "ratings", "rating")[rows]
    return ratings


def _mean_rating(network: Network) -> float:
    """The mean of the real ratings or, with none, of all predictions."""
    if _by_item(network, "ratings").numbers:
        return float(_column(network, "ratings", "rating").mean())
    both = _vectors(network, "node_vectors"), _vectors(network, "item_vectors")
    users, items = (side.factors.mean(axis=0, dtype=np.float64) for side in both)
    return float(users @ items + sum(side.biases.mean() for side in both))


def _no_opinions(network: Network, item: str) -> InputError:
    has = network.snapshot.has
    stored = "`reachdb ingest --opinions FILE` or `--embeddings FILE`"
    if item in _by_item(network, "ratings").numbers:
        return InputError(f"Item {item!r} has ratings but no predictions yet. Run `reachdb learn`.")
    if item in _by_item(network, "item_vectors").numbers:
        return InputError("The nodes have no vectors. Run `reachdb learn`, or ingest their --embeddings.")
    advice = f"Run `reachdb ingest --ratings FILE` and `reachdb learn`, or {stored}."
    if not any(map(has, _SOURCES)):
        return InputError(f"There are no opinions, ratings or vectors yet. {advice}")
    if network.items.find([item])[0] >= 0:
        return InputError(f"Nothing says who likes {item!r}. {advice}")
    known = {name for table in _SOURCES for name in _by_item(network, table).numbers}
    alike = sorted(name for name in known if len(known) < 20_000 or name[:2] == item[:2])
    return unknown("item", item, alike, f"To add it: {advice[0].lower()}{advice[1:]}")


def _column(network: Network, table: str, name: str) -> Array:
    return network.derived(("values", table, name), lambda: numpy_view(network.column(table, name)))


def _by_item(network: Network, table: str) -> _ByItem:
    def group() -> _ByItem:
        if not network.snapshot.has(table):
            return _ByItem({}, np.zeros(1, np.int64), np.empty(0, np.int64))
        coded = network.column(table, "item").dictionary_encode()
        codes = numpy_view(coded.indices)
        numbers = {name: number for number, name in enumerate(coded.dictionary.to_pylist())}
        offsets = np.concatenate([[0], np.bincount(codes).cumsum()])
        return _ByItem(numbers, offsets, np.argsort(codes, kind="stable"))

    return network.derived(("by item", table), group)


def _vectors(network: Network, table: str) -> _Vectors:
    def read() -> _Vectors:
        lists = network.column(table, "vector")
        factors = numpy_view(lists.flatten().cast(pa.float32())).reshape(len(lists), -1)
        biases = np.zeros(len(lists))
        if "bias" in network.snapshot.schema(table).names:
            biases = np.nan_to_num(floats(network.column(table, "bias")))
        return _Vectors(factors, frozen(biases))

    return network.derived(("vectors", table), read)
