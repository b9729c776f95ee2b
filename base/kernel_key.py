"""Everything that a kernel's machine code depends on, as a fingerprint.

Numba freezes into a kernel the functions that it calls and the constants that it reads, from whatever
module. So the fingerprint follows each global name that the code uses, and each method that it may call on
a named tuple. It reads the code in memory, since a file may have been upgraded after it was imported.
"""

import sys
from collections.abc import Iterator
from enum import Enum
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import llvmlite
import numba
import numpy as np
from numba.extending import is_jitted

from reachdb.base.arrays import fingerprint

_LIBRARIES = {"numba", "llvmlite", "numpy", *sys.stdlib_module_names}  # their versions stand for their code
_CONSTANTS = (int, float, complex, str, bytes, slice, Enum, np.generic, np.dtype, numba.types.Type)
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "OPT", "USING_SVML")


class Key(NamedTuple):
    name: str
    variant: str  # of the argument types, the processor, the libraries and the settings
    code: str


def kernel_key(kernel: Any, argument_types: tuple[Any, ...], processor: object) -> Key:
    walk = _Walk()
    arguments = [walk.argument(kind) for kind in argument_types]
    versions = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)
    settings = [int(getattr(numba.config, name, 0) or 0) for name in _SETTINGS]
    variant = fingerprint(walk.value(kernel), arguments, processor, versions, settings)
    return Key(kernel.__name__, variant, fingerprint(sorted(walk.finish())))


class _Walk:
    """Each method describes one thing in words, and notes the facts about all that it leads to."""

    def __init__(self) -> None:
        self._facts: set[str] = set()
        self._names: set[str] = set()  # every global and attribute that the code names
        self._seen: set[FunctionType] = set()
        self._owners: set[type | ModuleType] = set()  # whose attributes may be among them

    def finish(self) -> set[str]:
        done: set[tuple[Any, str]] = set()
        while used := {(each, name) for each in self._owners for name in self._names & {*dir(each)}} - done:
            done |= used
            for owner, name in used:
                if name not in getattr(owner, "_fields", ()) and not name.startswith("__"):
                    self._facts.add(f"{self.value(owner)}.{name} = {self.value(getattr(owner, name))}")
        return self._facts

    def argument(self, kind: Any) -> str:
        if isinstance(kind, numba.types.BaseTuple):
            return f"{self.value(getattr(kind, 'instance_class', None))}{[*map(self.argument, kind)]}"
        if isinstance(kind, numba.types.Dispatcher):
            return self.value(kind.dispatcher)
        return str(kind)

    def value(self, value: Any) -> str:
        if isinstance(value, np.ndarray):
            return fingerprint(value.shape, value.dtype.descr, value)
        if isinstance(value, tuple):
            return f"{self.value(type(value))}{[*map(self.value, value)]}"
        if isinstance(value, ModuleType):
            if _is_ours(value.__name__):
                self._owners.add(value)
            return value.__name__
        if is_jitted(value):
            return f"{self.value(value.py_func)} {sorted(value.targetoptions.items())}"
        if isinstance(value, _CONSTANTS):
            return repr(value)
        if not callable(value) or not hasattr(value, "__qualname__"):
            return type(value).__name__  # nothing that a kernel can read: an attribute has the same name
        module = getattr(value, "__module__", None) or "builtins"
        name = f"{module}.{value.__qualname__}"
        if not _is_ours(module):
            return name
        if isinstance(value, type):
            self._owners.add(value)
            return f"{name}{getattr(value, '_fields', '')}"
        if isinstance(value, FunctionType):
            return self._function(name, value)
        # An intrinsic. Its module may also teach Numba types and operators, which no name leads to.
        self._facts.add(f"{module}: {_source(module)}")
        return self.value(getattr(value, "__wrapped__", None))

    def _function(self, name: str, function: FunctionType) -> str:
        text, names = _code(function.__code__)
        bound = (*(function.__defaults__ or ()), *(cell.cell_contents for cell in function.__closure__ or ()))
        if function not in self._seen:
            self._seen.add(function)
            self._names |= names
            read = [
                (each, self.value(function.__globals__[each]))
                for each in sorted(names & function.__globals__.keys())
            ]
            self._facts.add(f"{name}: {text} {read}")
        return f"{name}{self.value(bound)}"


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] not in _LIBRARIES


@cache
def _code(code: CodeType) -> tuple[str, frozenset[str]]:
    """A fingerprint that leaves out where the code stands, and the names in it."""
    parts = list(_nested(code))
    texts = [
        (part.co_code, part.co_argcount, part.co_names, part.co_varnames, [*map(_constant, part.co_consts)])
        for part in parts
    ]
    return fingerprint(texts), frozenset(name for part in parts for name in part.co_names)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _constant(value: object) -> object:
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    return value.co_name if isinstance(value, CodeType) else value


@cache
def _source(module: str) -> str:
    return fingerprint(Path(str(sys.modules[module].__file__)).read_bytes())
