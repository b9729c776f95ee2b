"""What spreads: the request's tags or items, as probabilities and layers of samples."""

from dataclasses import replace
from typing import NamedTuple

from reachdb.base.arrays import Array, fingerprint
from reachdb.base.errors import InputError
from reachdb.index.sampling.influence import Influence
from reachdb.query.engine.job import Job
from reachdb.query.engine.samples import Layer
from reachdb.store.items import Item, acceptance, stored_items
from reachdb.store.names import Names

LARGEST_AMOUNT = 1e100  # of money, so that sums of squares stay finite


class Message(NamedTuple):
    influence: Influence
    accept: Array | None = None  # each node's chance of accepting to be a seed


def message_of(job: Job, tags: list[str] | None = None) -> Message:
    """The message of `--item`, or of `tags`, or of `--tags`, or with every tag."""
    request, network = job.request, job.network
    if request.item is not None:
        return item_message(job, items_of(job, [request.item])[0])
    if tags is None and request.tags == []:
        raise InputError("--tags is empty.")
    tags = request.tags if tags is None else tags
    everything = tags is None or means_all(tags, network.tags)
    return Message(influence_of(job, None if everything else network.tags.numbers(tags or [])))


def influence_of(job: Job, tags: Array | list[int] | None) -> Influence:
    """That of the tags with these numbers, or of all."""
    return _as_asked(job, Influence.of_tags(job.network, job.request.model, tags))


def _as_asked(job: Job, influence: Influence) -> Influence:
    steps = job.request.steps
    is_limit = steps is not None and steps < job.network.node_count - 1
    return replace(influence, scale=job.request.scale, steps=steps if is_limit else None)


def item_message(job: Job, item: Item) -> Message:
    influence = Influence.of_item(job.network, job.request.model, item, linear=job.request.fading == "linear")
    return Message(_as_asked(job, influence), acceptance(job.network, item))


def means_all(names: list[str], known: Names) -> bool:
    """Whether a list is just the word `all`, and that is not itself a name."""
    return names == ["all"] and known.find(names)[0] < 0


def items_of(job: Job, names: list[str] | None) -> list[Item]:
    """The named items, or all, with the request's own prices and budgets."""
    items, known = list(stored_items(job.network)), job.network.items
    if not items:
        raise InputError("The database has no items. Add them with `reachdb ingest --items FILE`.")
    if names == []:
        raise InputError("--items is empty.")
    everything = names is None or means_all(names, known)
    numbers = list(range(len(items))) if everything else sorted(known.numbers(names or []).tolist())
    for option, field in (("prices", "cpe"), ("budgets", "budget")):
        given = getattr(job.request, option) or {}
        for number, value in zip(known.numbers(list(given)).tolist(), given.values(), strict=True):
            if number not in numbers:
                raise InputError(f"--{option} names item {items[number].id!r}, which --items leaves out.")
            items[number] = items[number]._replace(**{field: value})
    if dear := [items[number] for number in numbers if items[number].cpe > LARGEST_AMOUNT]:
        raise InputError(f"The price of item {dear[0].id!r} is too large to compute with.")
    return [items[number] for number in numbers]


def message_layer(job: Job) -> Layer:
    """The samples of the request's message. An item's are those that `index --items` builds."""
    if job.request.item is None:
        return Layer.of(job, *message_of(job))
    return item_layer(job, items_of(job, [job.request.item])[0])._replace(price=1.0)


def item_layer(job: Job, item: Item) -> Layer:
    """Items with equal probabilities share a stream, unless they have leanings.

    Stories are seen together, so each needs a stream of its own.
    """
    layer = Layer.of(job, *item_message(job, item))._replace(price=item.cpe)
    return layer if item.leaning is None else layer._replace(lane=fingerprint(str(item.id))[:12])
