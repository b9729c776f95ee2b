"""Finding the stored partitions that small updates have left behind, whoever built them."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import product

import numpy as np

from reachdb.base.errors import InputError
from reachdb.index.rr.cells import Grid
from reachdb.index.rr.identity import RRIndex
from reachdb.index.rr.reached import plane_parts
from reachdb.index.sampling.influence import Influence
from reachdb.store.items import stored_items
from reachdb.store.network import Network
from reachdb.store.partitions import Part, Partitions


def mend_stored(partitions: Partitions, seed: int) -> None:
    """Mend every partition of this random seed. None is built, and none becomes kept."""
    network = partitions.network
    if not network.history.change:
        return
    for influence in dict.fromkeys(_influences(network)):
        with suppress(InputError):  # it was stored under LT, and the weights no longer suit that
            _mend_rr(partitions, RRIndex(influence, seed))
    if len(network.tags):
        partitions.mend(list(_tag_parts(partitions, seed)))


def _influences(network: Network) -> Iterator[Influence]:
    for model in ("ic", "lt"):
        yield Influence.of_tags(network, model)
        for item, linear in product(stored_items(network), (False, True)):
            with suppress(InputError):  # a new node has no leaning yet
                yield Influence.of_item(network, model, item, linear=linear)


def _mend_rr(partitions: Partitions, index: RRIndex) -> None:
    network = partitions.network
    if not (names := partitions.stored(index.family_in(network))):
        return
    shape = index.shape(partitions)
    cells = {name: Grid.cell_named(name, index, shape, network) for name in names if name != "pilot"}
    cells |= {part.name: part for part in (plane_parts(network, index) if index.stops else ())}
    partitions.mend([part for part in cells.values() if part])
    partitions.remove(index.family_in(network), [name for name, part in cells.items() if not part])
    if len(shape.leaders):
        _mend_rr(partitions, index.halting_at(shape.leaders[:1]))


def _tag_parts(partitions: Partitions, seed: int) -> Iterator[Part]:
    from reachdb.index.worlds.lanes import LANES
    from reachdb.index.worlds.layout import Layout, world_family
    from reachdb.index.worlds.table import table_parts

    network = partitions.network
    yield from table_parts(network, backwards=False) + table_parts(network, backwards=True)
    for tag in range(len(network.tags)):
        if names := partitions.stored(world_family(network, tag, seed)):
            slabs = max(int(name.rpartition("-")[2]) for name in names) // LANES
            yield from (part for _, _, part in Layout(network, np.array([tag]), seed, slabs).parts(tag, None))
