"""Options, declared once as the fields of a dataclass.

A field's `Option` validates the value, whether it came from Python, JSON or the command line, and holds
what the command line and the docs need to present it. Nothing heavy is imported here.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from numbers import Integral, Real
from typing import Any, Literal, TypeVar

from reachdb.base.errors import InputError, unknown
from reachdb.base.sizes import parse_size

T = TypeVar("T")

# How the command line spells a value: as it is; by its presence; as `a,b,c` or `@FILE`; by repeating the
# option; as the path of a JSON file; or not at all.
Form = Literal["value", "flag", "list", "repeated", "json", "python"]


@dataclass(frozen=True)
class Kind:
    """A type of value. `convert` returns its normal form, or raises ValueError with what was expected."""

    metavar: str
    convert: Callable[[Any], Any]
    form: Form = "value"
    choices: tuple[str, ...] = ()
    limits: tuple[float, float] = (-math.inf, math.inf)  # of a number, for forms and schemas


@dataclass(frozen=True)
class Option:
    name: str
    kind: Kind
    help: str
    default: Any

    @property
    def flag(self) -> str:
        return flag_of(self.name)

    def convert(self, value: Any) -> Any:
        try:
            return self.kind.convert(value)
        except (ValueError, OverflowError) as expected:
            shown = repr(value)
            shown = shown if len(shown) <= 60 else shown[:57] + "..."
            raise InputError(f"{self.flag} must be {expected}, not {shown}.") from None


def flag_of(name: str) -> str:
    return f"-{name}" if len(name) == 1 else "--" + name.replace("_", "-")


def option(kind: Kind, help: str, default: Any = None) -> Any:
    """Declare a dataclass field as an option."""
    return dataclasses.field(default=default, metadata={"kind": kind, "help": help})


@cache
def options_of(declaration: Any) -> dict[str, Option]:
    return {
        field.name: Option(field.name, field.metadata["kind"], field.metadata["help"], field.default)
        for field in dataclasses.fields(declaration)
        if field.metadata
    }


def validated(
    declaration: type, command: str, given: Mapping[str, Any], accepted: Iterable[str] | None = None
) -> dict[str, Any]:
    """The options in `given` that have a value, converted. Any that `command` does not take is refused."""
    declared = options_of(declaration)
    names = list(declared if accepted is None else accepted)
    values = {}
    for name, value in given.items():
        if name not in declared:
            raise unknown(f"{command} option", name, names)
        if value is None or (value is False and declared[name].kind.form == "flag"):
            continue
        if name not in names:
            raise InputError(f"{command} does not take {flag_of(name)}.")
        values[name] = declared[name].convert(value)
    return {name: values[name] for name in names if name in values}


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real | str):
        return math.nan
    try:
        return float(value)
    except ValueError:
        return math.nan
    except OverflowError:
        return -math.inf if str(value).startswith("-") else math.inf


def integer(least: int, most: int = 2**63 - 1) -> Kind:
    def convert(value: Any) -> int:
        if _number(value) == math.inf:
            raise ValueError(f"at most {most:,}")
        if not _number(value).is_integer() or _number(value) < least:
            raise ValueError(f"a whole number of at least {least}")
        whole = int(value) if str(value).isdigit() else int(_number(value))
        if whole > most:
            raise ValueError(f"at most {most:,}")
        return whole

    return Kind("N", convert, limits=(least, most))


def number(least: float = -math.inf, most: float = math.inf, *, strict: bool = False) -> Kind:
    """A finite number in a range; `strict` leaves out the ends."""
    words = ("above", "below") if strict else ("of at least", "at most")
    limits = [f"{word} {end:g}" for word, end in zip(words, (least, most), strict=True) if math.isfinite(end)]

    def convert(value: Any) -> float:
        found = _number(value)
        if not (math.isfinite(found) and (least < found < most if strict else least <= found <= most)):
            raise ValueError(f"a number {' and '.join(limits)}".strip())
        return found

    return Kind("X", convert, limits=(least, most))


def choice(*choices: str) -> Kind:
    def convert(value: Any) -> str:
        if not isinstance(value, str) or value.lower() not in choices:
            raise ValueError("one of " + ", ".join(choices))
        return value.lower()

    return Kind("|".join(choices), convert, choices=choices)


def text(metavar: str) -> Kind:
    def convert(value: Any) -> str:
        if not isinstance(value, str) or not value.strip():
            raise ValueError("text")
        return value

    return Kind(metavar, convert)


def pairs(metavar: str, values: Kind) -> Kind:
    """Names with a value each: a dict, or `name=value` texts."""

    def convert(value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            entries = [value] if isinstance(value, str) else value
            if not isinstance(entries, list | tuple) or not all("=" in str(entry) for entry in entries):
                raise ValueError(metavar)
            entries = [pair for entry in entries for pair in _each_pair(str(entry))]
            value = dict(entry.rsplit("=", 1) for entry in entries)
            if len(value) < len(entries):
                raise ValueError("given once for each name")
        converted = {}
        for name, entry in value.items():
            try:
                converted[_name(name)] = values.convert(entry)
            except ValueError as expected:
                raise ValueError(f"{expected} for {str(name)!r}") from None
        return converted

    return Kind(metavar, convert, "repeated")


def _each_pair(entry: str) -> list[str]:
    """`a=1,b=2` is two pairs, but a name may hold a comma."""
    pieces = entry.split(",")
    return [piece.lstrip() for piece in pieces] if all("=" in piece for piece in pieces) else [entry]


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("true or false")
    return value


def _size(value: Any) -> int:
    size = None if isinstance(value, bool) else parse_size(str(value))
    if size is None:
        raise ValueError("a size such as 500MB or 4GB")
    return size


def _name(value: Any) -> str:
    """An id as its text, which is how ids are matched."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Integral) and not isinstance(value, bool):
        return str(int(value))
    if isinstance(value, float) and math.isfinite(value):
        return str(int(value)) if value.is_integer() else str(value)
    raise ValueError("made of ids (text or whole numbers)")


class IntegerIds(list[str]):
    """Ids that were all given as integers. They keep those too, so that nobody has to parse the texts."""

    def __init__(self, integers: Iterable[int]) -> None:
        self.integers = list(dict.fromkeys(integers))
        super().__init__(map(repr, self.integers))


def _names(value: Any) -> list[str]:
    if hasattr(value, "to_pylist"):
        value = value.to_pylist()
    elif getattr(getattr(value, "dtype", None), "kind", "") in ("i", "u"):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        types = set(map(type, value))
        if types == {int}:
            return IntegerIds(value)
        if types == {str}:
            return list(dict.fromkeys(map(str, value)))
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        return [_name(value)]
    names = list(dict.fromkeys(map(_name, value)))
    return sorted(names) if isinstance(value, set | frozenset) else names


FLAG = Kind("", _flag, "flag")
SIZE = Kind("SIZE", _size)
NAME = Kind("ID", _name)
NAMES = Kind("LIST", _names, "list")
