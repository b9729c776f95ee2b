"""Every option of every query, declared once. Each query's `declaration.py` says which it takes."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

from reachdb.base.answers import ids_in
from reachdb.base.options import (
    FLAG,
    NAME,
    NAMES,
    SIZE,
    Kind,
    choice,
    integer,
    number,
    option,
    pairs,
    text,
)


@runtime_checkable
class Matroid(Protocol):
    """A constraint of your own, for the `matroid=` argument of `seeds`.

    The allowed sets must form a matroid: a subset of an allowed set is allowed, and a smaller allowed
    set can always take some member of a larger one.
    """

    def independent(self, chosen: list[Any]) -> bool:
        """Whether the nodes with these ids may be chosen together."""


def _answer(value: Any) -> dict[str, Any]:
    value = value.to_dict() if hasattr(value, "to_dict") else value
    if not isinstance(value, Mapping) or not isinstance(value.get("query"), str):
        raise ValueError('an answer: an object with a "query" and its choices')
    return dict(value)


def _ids(kind: str) -> Kind:
    """A list of ids, or an earlier answer that names some."""
    return Kind("LIST", lambda value: NAMES.convert(ids_in(value, kind)), "list")


def _goal(value: Any) -> float | str:
    """A number of targets, or a percentage as its text."""
    with suppress(ValueError):
        if not (isinstance(value, str) and value.strip().endswith("%")):
            return number(0, strict=True).convert(value)
        if (share := number(0, strict=True).convert(value.strip()[:-1])) <= 100:
            return f"{share:.15g}%"
    raise ValueError("a number above 0, or a percentage of at most 100%")


def _matroid(value: Any) -> Matroid:
    if not isinstance(value, Matroid):
        raise ValueError("an object with an independent(chosen) method")
    return value


def _client(value: Any) -> Any:
    if not hasattr(value, "submit"):
        raise ValueError("a dask.distributed Client")
    return value


_NODES, _TAGS, _ITEMS = map(_ids, ("node", "tag", "item"))
_COLUMNS = Kind("COLUMNS", NAMES.convert, "list")
_AMOUNT = number(0)
_SHARE = number(0, 1, strict=True)
# Any smaller epsilon is refused for its size just as this one is, but its square could round to 0.
_EPSILON = Kind(_SHARE.metavar, lambda value: max(_SHARE.convert(value), 1e-30))


@dataclass(frozen=True)
class Request:
    """A validated request. Ids are held as text."""

    query: str
    given: frozenset[str] = frozenset()  # the options that the user named, if only to give their defaults

    k: int | None = option(integer(1), "How many to choose.")
    r: int | None = option(integer(1), "How many tags to choose.")
    seeds: list[str] | None = option(_NODES, "The nodes that start the cascade.")
    tags: list[str] | None = option(_TAGS, "The tags that the message carries. Default: all.")
    item: str | None = option(NAME, "The item that spreads.")
    items: list[str] | None = option(_ITEMS, "The items to use. Default: all.")
    budget: float | None = option(number(0, strict=True), "The most that the seeds' `cost` may add up to.")
    reach: float | str | None = option(
        Kind("N|N%", _goal), "In place of -k: the fewest seeds that surely reach N targets, or N% of them."
    )
    cheapest: bool = option(FLAG, "With --reach: the seeds of least `cost`, not the fewest.", False)
    fair: str | None = option(text("COLUMN"), "Raise the least share reached among this column's groups.")
    why: bool = option(FLAG, "Also give what each seed adds, and who could take its place.", False)
    include: list[str] | None = option(_NODES, "Seeds that are already signed. They count toward the limits.")
    quota: dict[str, int] | None = option(
        pairs("COLUMN=N", integer(0)), "At most N choices for each value of a node column. Repeatable."
    )
    matroid: Matroid | None = option(Kind("", _matroid, "python"), "Your own test of what may be chosen.")
    attention: int = option(integer(0), "Items for each user, unless the node has its own `attention`.", 1)
    penalty: float = option(_AMOUNT, "Regret added for each seed.", 0.0)
    boost: float = option(_AMOUNT, "Aim at (1 + boost) times each budget.", 0.0)
    budgets: dict[str, float] | None = option(pairs("ITEM=X", _AMOUNT), "An item's budget. Repeatable.")
    prices: dict[str, float] | None = option(pairs("ITEM=X", _AMOUNT), "An item's cpe. Repeatable.")
    fading: str = option(
        choice("exponential", "linear"),
        "How a story's chance of crossing an edge falls with its distance from the users' leanings.",
        "exponential",
    )
    rounds: int | None = option(integer(1), "How many independent rounds.")
    sources: list[str] | None = option(_NODES, "The nodes that the harm spreads from.")
    max_nodes: int = option(integer(0), "The most nodes to block.", 0)
    max_edges: int = option(integer(0), "The most edges to block.", 0)
    neutral: float | None = option(number(), "The rating that means indifference. Default: the mean.")
    tau: float = option(_AMOUNT, "A rating closer than this to neutral is no opinion.", 0.5)
    require_tags: list[str] | None = option(_TAGS, "Tags that must be chosen.")
    forbid_tags: list[str] | None = option(_TAGS, "Tags that must not be chosen.")
    hops: int = option(integer(0), "Store worlds only within this many hops of the targets.", 3)
    sampling: str = option(
        choice("trs", "i-trs", "l-trs", "ll-trs"),
        "Which worlds to store: none, every tag's, a tag's on first use, or that and only within --hops.",
        "ll-trs",
    )
    prune: float | None = option(
        number(0, 1), "Skip tags whose total probability is under this share of the r-th strongest tag's."
    )
    paths: int = option(integer(1, 1000), "For the paper's methods: paths from each seed to each target.", 10)
    start: str | None = option(
        choice("rs+rt", "ims+rt", "rs+ft", "ims+ft"),
        "The start of alternate: random or influential seeds, random or frequent tags. Default: rs+ft.",
    )
    answer: dict[str, Any] | None = option(Kind("FILE", _answer, "json"), "An answer, as `--json` gave it.")
    runs: int | None = option(integer(2), "Cascades to simulate. Default: by the network's size.")
    per_node: bool = option(FLAG, "Also give each node's chance of being reached.", False)
    scheduler: str | None = option(text("ADDRESS"), "Build on the Dask scheduler at this address.")
    client: Any = option(Kind("", _client, "python"), "Build on this Dask client's cluster.")

    targets: list[str] | None = option(_NODES, "The audience. Default: everyone.")
    where: str | None = option(text("SQL"), "The audience, as a condition on the nodes' columns.")
    weight: str | None = option(text("COLUMN"), "Count each target by this node column.")
    exclude: list[str] | None = option(_NODES, "Nodes that are never chosen.")
    candidates: list[str] | None = option(_NODES, "The only nodes that may be chosen.")
    candidates_where: str | None = option(text("SQL"), "The same, as a condition on the nodes' columns.")
    steps: int | None = option(integer(0), "Count only those reached within N steps. Seeds are step 0.")
    scale: float = option(_AMOUNT, "Multiply each edge's probability by X, up to 1.", 1.0)
    by: str | None = option(text("COLUMN"), "Also give the reach for each value of this node column.")
    show: list[str] | None = option(_COLUMNS, "Node columns to put beside each node.")
    model: str = option(choice("ic", "lt"), "Independent cascade or linear threshold.", "ic")
    method: str = option(text("NAME"), "How to choose.", "default")
    epsilon: float = option(
        _EPSILON, "The relative error to aim at. Half of it takes 4 times the samples.", 0.03
    )
    samples: int | None = option(integer(1), "Use this many samples. Default: as many as --epsilon needs.")
    delta: float = option(_SHARE, "The chance that the interval or the ratio is wrong.", 0.01)
    random_seed: int = option(integer(0), "Selects the random samples.", 0)

    threads: int | None = option(integer(1, 1024), "Threads to use. Default: one for each core.")
    memory: int | None = option(SIZE, "Stay under this much memory, such as 4GB.")
    no_index: bool = option(FLAG, "Sample in memory; read and store no index.", False)
    explain: bool = option(FLAG, "List the partitions that this would read or build, and stop.", False)
    compare: bool = option(FLAG, "Also run the query's baseline methods.", False)


# These change how a request runs but never its result, so an answer's `request` leaves them out.
RUNNING = ("threads", "memory", "no_index", "explain", "scheduler", "client")

# What the ids in each option name.
ID_TABLES = {
    **dict.fromkeys(("seeds", "sources", "targets", "exclude", "include", "candidates"), "nodes"),
    **dict.fromkeys(("tags", "require_tags", "forbid_tags"), "tags"),
    **dict.fromkeys(("item", "items"), "items"),
}
