"""Which probability each arc has, for a set of tags or for an item."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from reachdb.base.arrays import Array, fingerprint, frozen
from reachdb.base.errors import InputError
from reachdb.store.items import Item, leanings_fingerprint, stored_items
from reachdb.store.network import Arcs, Network

_ROUNDING = 1e-5
_LARGEST_SCALE = 1e38  # that a float32 holds


@dataclass(frozen=True)
class Influence:
    """A diffusion model with its probabilities. It holds no arrays, so it is cheap to hash and send."""

    model: str
    depends: tuple[str, ...]  # fingerprints of the data behind the probabilities
    tags: tuple[int, ...] | None = field(default=None, compare=False)  # None: every tag of each arc
    mix: tuple[float, ...] | None = None  # the tags' weights; None: each tag is a separate chance
    leaning: float | None = None  # an item's; its probabilities fade with the distance from it
    gamma: float = 2.0
    linear: bool = False  # fade in a straight line instead of exponentially
    scale: float = 1.0  # multiplies each probability, after all of the above, up to 1
    steps: int | None = None  # the most arcs that a cascade travels
    label: str = field(default="all edges", compare=False)
    origin: tuple[str, ...] = field(default=(), compare=False)  # the signature of a stored item

    @classmethod
    def of_tags(cls, network: Network, model: str, tags: Array | list[int] | None = None) -> "Influence":
        if tags is None or len(tags) == len(network.tags):
            return cls(model, (network.fingerprint,))
        numbers = tuple(sorted(map(int, tags), key=lambda tag: (network.tag_fingerprints[tag], tag)))
        label = "tags " + ", ".join(str(network.tags[tag]) for tag in sorted(numbers))
        return cls(model, tuple(network.tag_fingerprints[tag] for tag in numbers), numbers, label=label)

    @classmethod
    def of_item(cls, network: Network, model: str, item: Item, *, linear: bool = False) -> "Influence":
        influence = plain = cls.of_tags(network, model)
        if item.mix and len(network.tags):
            numbers = network.tags.find([tag for tag, _ in item.mix]).tolist()
            if min(numbers) < 0:
                tag = item.mix[numbers.index(-1)][0]
                raise InputError(
                    f"Item {item.id!r} has the tag {tag!r} in its mix, and no edge has that tag."
                )
            prints = [network.tag_fingerprints[tag] for tag in numbers]
            depends, mix, tags = zip(
                *sorted(zip(prints, dict(item.mix).values(), numbers, strict=True)), strict=True
            )
            influence = cls(model, depends, tags, mix)
        if item.leaning is not None and item.gamma and (leanings := leanings_fingerprint(network)):
            if len(missing := network.missing("leaning")):
                node = network.nodes[int(missing[0])]
                raise InputError(f"Node {node!r} has no leaning, and item {item.id!r} spreads by leanings.")
            depends = (*influence.depends, leanings)
            influence = replace(
                influence, depends=depends, leaning=item.leaning, gamma=item.gamma, linear=linear
            )
        if influence == plain:
            return plain
        stored = any(item.id == other.id for other in stored_items(network))
        origin = (item.signature,) if stored else ()
        return replace(influence, label=f"item {item.id}", origin=origin)

    @cached_property
    def key(self) -> str:
        usual = self.model, self.depends, self.mix, self.leaning, self.gamma, self.linear
        return fingerprint(*usual, self.scale, self.steps) if self.is_what_if else fingerprint(*usual)

    @property
    def is_what_if(self) -> bool:
        return self.scale != 1 or self.steps is not None

    @property
    def is_rescaled(self) -> bool:
        """Whether `arcs` has the scale, and with it the fading. Otherwise `fade` has both, at no cost."""
        return self.scale > 1 or (self.scale < 1 and self.model == "lt")

    @property
    def unfaded(self) -> tuple[object, ...]:
        """Names what `arcs` returns."""
        if self.is_rescaled:
            return self.depends, self.mix, self.leaning, self.gamma, self.linear, self.scale
        return self.depends[: len(self.depends) - (self.leaning is not None)], self.mix

    def arcs(self, network: Network) -> Arcs:
        """Each node's in-arcs with their probabilities, before any fading."""
        arcs = network.incoming() if self.tags is None else self._tagged(network, self.tags)
        if self.is_rescaled:
            probs = np.multiply(arcs.probs, min(self.scale, _LARGEST_SCALE), dtype=np.float32)
            if len(fade := self._by_leaning(network)):
                probs *= np.minimum(fade[arcs.ends], fade.repeat(np.diff(arcs.offsets)))
            arcs = arcs._replace(probs=frozen(np.minimum(probs, 1, out=probs)))
        if self.model == "lt":
            network.derived(("lt", self.unfaded), lambda: _check_weights(network, arcs, self.scale))
        return arcs

    def strengths(self, network: Network) -> Array:
        """Each node's expected number of live out-arcs, before any fading."""

        def add_up() -> Array:
            arcs = self.arcs(network)
            return np.bincount(arcs.ends, arcs.probs, network.node_count)

        return network.derived(("out-strengths", self.unfaded), add_up)

    def check(self, network: Network) -> None:
        """Refuse weights that LT cannot take. Some tags weigh no more than all, which need one check only."""

        def all_fit() -> bool:
            return _in_weights(network.incoming())[1].max() <= 1 + _ROUNDING

        if self.model == "lt" and not network.derived("lt weights fit", all_fit):
            self.arcs(network)

    def fade(self, network: Network) -> Array:
        """Each node's factor, or an empty array for none. An arc takes the smaller of its ends' factors."""
        if self.is_rescaled:
            return frozen(np.empty(0, np.float32))
        fade = self._by_leaning(network)
        if self.scale == 1:
            return fade
        return frozen(
            fade * np.float32(self.scale)
            if len(fade)
            else np.full(network.node_count, self.scale, np.float32)
        )

    def _by_leaning(self, network: Network) -> Array:
        if self.leaning is None:
            return frozen(np.empty(0, np.float32))

        def compute() -> Array:
            half = np.abs(network.numeric("leaning") - self.leaning).astype(np.float32) / 2
            return frozen(np.maximum(1 - half, 0) if self.linear else np.exp(np.float32(-self.gamma) * half))

        return network.derived(("fade", self.leaning, self.gamma, self.linear), compute)

    def _tagged(self, network: Network, tags: tuple[int, ...]) -> Arcs:
        graph = network.incoming()
        probs = np.zeros(network.arc_count, np.float32)
        for at, tag in enumerate(tags):
            pairs = network.tag_arcs(tag)
            before = probs[pairs.arcs]
            share = 1 - before if self.mix is None else np.float32(self.mix[at])
            probs[pairs.arcs] = np.minimum(before + share * pairs.probs, 1)
        live = np.flatnonzero(probs)
        if len(live) == len(probs):
            return Arcs(graph.offsets, graph.ends, frozen(probs))
        return Arcs(*map(frozen, (np.searchsorted(live, graph.offsets), graph.ends[live], probs[live])))


def _in_weights(arcs: Arcs) -> tuple[Array, Array]:
    """The nodes that have in-arcs, and the sum of each one's weights."""
    heads = np.flatnonzero(np.diff(arcs.offsets))
    sums = np.add.reduceat(arcs.probs, arcs.offsets[heads], dtype=np.float64) if len(heads) else np.zeros(1)
    return heads, sums


def _check_weights(network: Network, arcs: Arcs, scale: float) -> None:
    heads, sums = _in_weights(arcs)
    if sums.max() > 1 + _ROUNDING:
        remedy = "Ingest with --prob share, or with --prob wc if edges have no tags."
        raise InputError(
            f"The weights into node {network.nodes[heads[sums.argmax()]]!r} sum to {sums.max():.6g}, and the "
            f"LT model needs at most 1. {remedy if scale == 1 else 'Lower --scale.'}"
        )
