"""The items in a snapshot: their prices, topic mixes and click probabilities."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, fingerprint, frozen
from reachdb.store.arrayfile import numpy_view
from reachdb.store.network import Network

_GAMMA = 2.0


class Item(NamedTuple):
    id: int | str
    cpe: float = 1.0
    budget: float | None = None
    leaning: float | None = None
    gamma: float = _GAMMA
    mix: tuple[tuple[str, float], ...] = ()  # tags, with weights that sum to 1

    @property
    def signature(self) -> str:
        """Names what decides how the item spreads."""
        return fingerprint(self.mix, self.leaning, self.gamma)


def stored_items(network: Network) -> list[Item]:
    """Every item, by number."""

    def read() -> list[Item]:
        mixes = _mixes(network)
        columns = [network.column("items", name).to_pylist() for name in ("item", *Item._fields[1:5])]
        return [
            Item(
                name,
                1.0 if cpe is None else cpe,
                budget,
                leaning,
                _GAMMA if gamma is None else gamma,
                mixes.get(str(name), ()),
            )
            for name, cpe, budget, leaning, gamma in zip(*columns, strict=True)
        ]

    return network.derived("items", read) if network.snapshot.has("items") else []


def acceptance(network: Network, item: Item) -> Array | None:
    """Each node's chance of accepting to be the item's seed; None if every node always does."""
    if not network.snapshot.has("clicks"):
        return None

    def read() -> Array:
        by_tag = "tag" in network.snapshot.schema("clicks").names
        nodes, probs = (numpy_view(network.column("clicks", name)) for name in ("node", "prob"))
        codes, code_of = network.derived("click codes", lambda: _codes(network, "tag" if by_tag else "item"))
        shares = item.mix if by_tag else ((str(item.id), 1.0),)
        if by_tag and not shares:  # an item without a mix is about every topic alike
            shares = tuple((tag, 1 / len(code_of)) for tag in code_of)
        chances = np.zeros(network.node_count)
        for name, share in shares:
            rows = np.flatnonzero(codes == code_of.get(name, -1))
            chances[nodes[rows]] += share * probs[rows]
        return frozen(np.minimum(chances, 1).astype(np.float32))

    return network.derived(("acceptance", item.id, item.mix), read)


def leanings_fingerprint(network: Network) -> str | None:
    """Names the nodes' leanings as the history began, or is None if they have none now."""

    def compute() -> str | None:
        leanings = network.numeric("leaning")
        return None if np.isnan(leanings).all() else network.history.leanings or fingerprint(leanings)

    return network.derived("leanings", compute) if "leaning" in network.attributes else None


def _codes(network: Network, column: str) -> tuple[Array, dict[str, int]]:
    encoded = network.column("clicks", column).dictionary_encode()
    return numpy_view(encoded.indices), {name: at for at, name in enumerate(encoded.dictionary.to_pylist())}


def _mixes(network: Network) -> dict[str, tuple[tuple[str, float], ...]]:
    if not network.snapshot.has("item_tags"):
        return {}
    weights: dict[str, dict[str, float]] = defaultdict(dict)
    columns = [network.column("item_tags", name).to_pylist() for name in ("item", "tag", "weight")]
    for item, tag, weight in sorted(zip(*columns, strict=True)):
        if weight:
            weights[item][tag] = weight
    return {
        item: tuple((tag, weight / sum(mix.values())) for tag, weight in mix.items())
        for item, mix in weights.items()
    }
