"""The types of the keywords that `Database`'s methods take, for editors and type checkers.

A method spells out its own keywords, and takes those that it shares with others as `**shared`, typed by one
of the groups here. At run time `**shared` also catches a misspelt keyword, which the declarations then refuse
with the nearest name. `tests/api/test_signatures.py` keeps all this in step with the declarations.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict, TypeVar, get_args

from reachdb.base.options import Option

Method = TypeVar("Method", bound=Callable[..., Any])
T = TypeVar("T")

Id = int | str
Ids = Id | Iterable[Id]
Size = int | str  # bytes, or text such as "4GB"
Table = Any  # a path, a list of paths, a pandas, Polars or Arrow table, or a graph
Pairs = Mapping[Any, T] | str | Sequence[str]  # a dict, or "name=value" texts


class Seeded(TypedDict, total=False):
    random_seed: int | None
    threads: int | None


class Sampled(Seeded, total=False):
    targets: Ids | None
    where: str | None
    model: Literal["ic", "lt"] | None
    memory: Size | None


class Valued(Sampled, total=False):
    weight: str | None
    steps: int | None
    scale: float | None
    by: str | None
    show: str | Iterable[str] | None
    delta: float | None


class Estimate(Valued, total=False):
    epsilon: float | None
    no_index: bool | None
    explain: bool | None


class Choose(Estimate, total=False):
    method: str | None
    compare: bool | None


class ChooseNodes(Choose, total=False):
    exclude: Ids | None
    candidates: Ids | None
    candidates_where: str | None


class ChooseTags(Choose, total=False):
    require_tags: Ids | None
    forbid_tags: Ids | None
    prune: float | None
    samples: int | None
    paths: int | None
    sampling: Literal["trs", "i-trs", "l-trs", "ll-trs"] | None
    hops: int | None


class Reading(TypedDict, total=False):
    """Apart from `column` and `shape`, each is one value for every table, or a value by table."""

    column: Pairs[Id] | None
    format: Pairs[str] | None
    shape: Literal["edges", "matrix", "adjacency", "columns"] | None
    delimiter: Pairs[str] | None
    encoding: Pairs[str] | None
    header: bool | Pairs[bool | str] | None
    skip: int | Pairs[int] | None
    comment: bool | Pairs[bool | str] | None
    decimal: Pairs[str] | None
    date_order: Pairs[str] | None
    sheet: Id | Pairs[Id] | None


def keywords(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that a method was called with, from its `locals()` on entry."""
    own = {name: value for name, value in arguments.items() if name not in ("self", "shared")}
    return {name: value for name, value in own.items() if value is not None} | arguments["shared"]


def documented(options: Iterable[Option]) -> Callable[[Method], Method]:
    """Make `help` and a notebook list the shared keywords by name too, and give each option's help."""

    def decorate(method: Method) -> Method:
        signature = inspect.signature(method)
        *own, shared = signature.parameters.values()
        (group,) = get_args(shared.annotation)
        spelt_out = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            for name, annotation in group.__annotations__.items()
        ]
        method.__signature__ = signature.replace(parameters=[*own, *spelt_out])  # type: ignore[attr-defined]
        method.__doc__ = "\n".join(
            [method.__doc__ or "", "", *(f"{each.name}: {each.help}" for each in options)]
        )
        return method

    return decorate
