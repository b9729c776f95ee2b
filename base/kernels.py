"""How hot loops are compiled.

A kernel is a free function over plain arrays, or named tuples of them. It releases the GIL and never
allocates: its caller passes the buffers. That spares Numba's reference counts at run time, and most of
its work at compile time. Machine code is cached on disk, under a key that also covers the files that
the kernel calls into and whether bounds are checked, both of which Numba's own key misses.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xxhash
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils, config
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys
from numba.extending import intrinsic, overload_method

from reachdb.base.progress import progress

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

# A kernel's cast to a 64-bit integer, which type checkers take for a plain `int`.
signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]


def kernel(function: F) -> F:
    """Compile `function`, on first use, for calls from Python or from other kernels."""
    compiled = njit(nogil=True, **_OPTIONS)(function)
    if isinstance(compiled, Dispatcher):  # NUMBA_DISABLE_JIT leaves a plain function
        with suppress(RuntimeError):  # nowhere to write: compile in every process
            compiled._cache = _Cache(function)
        compiled._compiler.compile = _announced(compiled._compiler.compile)
    return compiled


def inline(function: F) -> F:
    """Compile a small `function` that only kernels call, into its callers."""
    return njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def kernel_methods(*methods: Callable[..., Any]) -> None:
    """Let kernels call methods of these names and signatures on any named tuple that defines them.

    A kernel written against such methods compiles once for each class that it is given.
    """

    def register(method: Callable[..., Any]) -> None:
        def choose(self: Any, *arguments: Any) -> Any:
            return getattr(self.instance_class, method.__name__, None)

        choose.__wrapped__ = method  # type: ignore[attr-defined]
        options = {"forceinline": True, **_OPTIONS}
        overload_method(types.BaseNamedTuple, method.__name__, jit_options=options)(choose)

    for method in methods:
        register(method)


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """`prefetch(array, index)`: start loading a row into the cache. A row out of bounds is harmless."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        row = context.cast(builder, arguments[1], index, types.int64)
        address = builder.bitcast(builder.gep(data, [row]), cgutils.voidptr_t)
        word = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        call = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(call, [address, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.none(array, index), emit


@intrinsic
def popcount(typing: Any, word: Any) -> Any:
    """`popcount(word)`: the set bits of a 64-bit word."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), emit


@intrinsic
def lowest_bit(typing: Any, word: Any) -> Any:
    """`lowest_bit(word)`: the place of a 64-bit word's lowest set bit, or 64."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.int64(types.uint64), emit


@intrinsic
def word_at(typing: Any, raw: Any, index: Any, kind: Any) -> Any:
    """`word_at(raw, index, np.uint32)`: the word of this type that starts at a byte, aligned or not."""
    word = ir.IntType(kind.instance_type.bitwidth)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(raw)(context, builder, arguments[0])
        place = context.cast(builder, arguments[1], index, types.int64)
        if config.BOUNDSCHECK:
            last = builder.add(place, place.type(word.width // 8 - 1))
            cgutils.do_boundscheck(context, builder, last, array.nitems)
        address = builder.bitcast(builder.gep(array.data, [place]), word.as_pointer())
        return builder.zext(builder.load(address, align=1), ir.IntType(64))

    return types.int64(raw, index, kind), emit


@intrinsic
def fence(typing: Any) -> Any:
    """`fence()`: keep memory accesses on their side of this point, so that a flag can publish data."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.fence("acq_rel")
        return context.get_dummy_value()

    return types.none(), emit


def _announced(compile_: Callable[..., Any]) -> Callable[..., Any]:
    def run(*arguments: Any) -> Any:
        with progress("Compiling kernels (once for each installation)"):
            return compile_(*arguments)

    return run


class _Cache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first import all that it can compile, which takes longer than most queries."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        homes = {__name__, self._py_func.__module__, *_tuple_modules(signature)}
        sources = sorted(set().union(*map(_kernel_modules, homes)))
        digests = tuple(map(_source_digest, sources))
        return (*super()._index_key(signature, codegen), digests, bool(config.BOUNDSCHECK))


def _tuple_modules(argument_types: Any) -> Iterator[str]:
    for argument in argument_types:
        if isinstance(argument, types.BaseNamedTuple):
            yield argument.instance_class.__module__
            yield from _tuple_modules(argument)


@cache
def _kernel_modules(name: str) -> frozenset[str]:
    """This module and those whose compiled functions it imports."""
    values = vars(sys.modules[name]).values()
    imported = {value.py_func.__module__ for value in values if isinstance(value, Dispatcher)} - {name}
    return frozenset({name}.union(*map(_kernel_modules, imported)))


@cache
def _source_digest(name: str) -> int:
    return xxhash.xxh3_64_intdigest(Path(str(sys.modules[name].__file__)).read_bytes())
