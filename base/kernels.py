"""How hot loops are compiled.

A kernel is a free function over plain arrays, or named tuples of them. It releases the GIL and never
allocates: its caller passes the buffers. That spares Numba's reference counts at run time, and most of
its work at compile time. Machine code is kept on disk by `kernel_cache.py`.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import config, njit, types
from numba.core import cgutils
from numba.extending import intrinsic, is_jitted, overload_method, register_jitable

from reachdb.base.kernel_cache import keep_on_disk, known_options

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", **known_options(_nrt=False, no_cfunc_wrapper=True)}
_INLINED = {**_OPTIONS, **known_options(forceinline=True)}

# A kernel's cast to a 64-bit integer, which type checkers take for a plain `int`.
signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]


def kernel(function: F) -> F:
    """Compile `function`, on first use, for calls from Python or from other kernels."""
    compiled = njit(nogil=True, **_OPTIONS)(function)
    if is_jitted(compiled):  # NUMBA_DISABLE_JIT leaves a plain function
        keep_on_disk(compiled)
    return compiled


def inline(function: F) -> F:
    """Compile a small `function` that only kernels call, into its callers."""
    return njit(**_INLINED, **known_options(no_cpython_wrapper=True))(function)


def inline_or_plain(function: F) -> F:
    """Like `inline`, for a `function` that Python also calls, uncompiled."""
    return register_jitable(**_INLINED)(function)


def kernel_methods(*methods: Callable[..., Any]) -> None:
    """Let kernels call methods of these names and signatures on any named tuple that defines them.

    A kernel written against such methods compiles once for each class that it is given.
    """

    def register(method: Callable[..., Any]) -> None:
        def choose(self: Any, *arguments: Any) -> Any:
            return getattr(self.instance_class, method.__name__, None)

        choose.__wrapped__ = method  # type: ignore[attr-defined]
        overload_method(types.BaseNamedTuple, method.__name__, jit_options=dict(_INLINED))(choose)

    for method in methods:
        register(method)


def _prefetcher(locality: int) -> Any:
    @intrinsic
    def load(typing: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            data = context.make_array(array)(context, builder, arguments[0]).data
            row = context.cast(builder, arguments[1], index, types.int64)
            address = builder.bitcast(builder.gep(data, [row]), cgutils.voidptr_t)
            word = ir.IntType(32)
            shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
            call = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
            builder.call(call, [address, word(0), word(locality), word(1)])
            return context.get_dummy_value()

        return types.none(array, index), emit

    return load


# `prefetch(array, index)`: start loading a row into the nearest cache. A row out of bounds is harmless.
prefetch = _prefetcher(3)
# The same, into the second cache, which can wait for several times as many rows at once.
prefetch_far = _prefetcher(2)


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
def choose(typing: Any, condition: Any, one: Any, other: Any) -> Any:
    """`choose(condition, one, other)`: one of two integers, with no branch for a coin toss to mispredict."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return types.int64(types.boolean, types.int64, types.int64), emit


@intrinsic
def high_product(typing: Any, left: Any, right: Any) -> Any:
    """`high_product(left, right)`: the high half of the 128-bit product of two unsigned words."""
    wide = ir.IntType(128)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.mul(*(builder.zext(each, wide) for each in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), emit


def _word_address(context: Any, builder: Any, signature: Any, arguments: Any, word: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    place = context.cast(builder, arguments[1], signature.args[1], types.int64)
    if config.BOUNDSCHECK:
        last = builder.add(place, place.type(word.width // 8 - 1))
        cgutils.do_boundscheck(context, builder, last, array.nitems)
    return builder.bitcast(builder.gep(array.data, [place]), word.as_pointer())


@intrinsic
def word_at(typing: Any, raw: Any, index: Any, kind: Any) -> Any:
    """`word_at(raw, index, np.uint32)`: the word of this type that starts at a byte, aligned or not."""
    word = ir.IntType(kind.instance_type.bitwidth)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _word_address(context, builder, signature, arguments, word)
        return builder.zext(builder.load(address, align=1), ir.IntType(64))

    return types.int64(raw, index, kind), emit


@intrinsic
def put_word(typing: Any, raw: Any, index: Any, word: Any) -> Any:
    """`put_word(raw, index, word)`: store an integer, in as many bytes as its type has, from a byte on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _word_address(context, builder, signature, arguments, arguments[2].type)
        builder.store(arguments[2], address, align=1)
        return context.get_dummy_value()

    return types.none(raw, index, word), emit


def _viewer(readonly: bool) -> Any:
    @intrinsic
    def view(typing: Any, span: Any, kind: Any) -> Any:
        result = types.Array(kind.instance_type, 1, "C", readonly=readonly)

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            array, item = context.make_array(result)(context, builder), context.get_data_type(result.dtype)
            size = context.get_constant(types.intp, context.get_abi_sizeof(item))
            address, length = cgutils.unpack_tuple(builder, arguments[0], 2)
            data = builder.inttoptr(address, item.as_pointer())
            context.populate_array(
                array, data=data, shape=[length], strides=[size], itemsize=size, meminfo=None
            )
            return array._getvalue()

        return result(types.UniTuple(types.int64, 2), kind), emit

    return view


# `array_at((address, length), np.uint32)`: a view of memory that the kernel's caller keeps alive.
array_at, frozen_at = _viewer(readonly=False), _viewer(readonly=True)


@intrinsic
def fence(typing: Any) -> Any:
    """`fence()`: keep memory accesses on their side of this point, so that a flag can publish data."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.fence("acq_rel")
        return context.get_dummy_value()

    return types.none(), emit


@intrinsic
def add_at_once(typing: Any, counter: Any, amount: Any) -> Any:
    """`add_at_once(counter, amount)`: atomically add to `counter[0]`, an int64. Returns what it was."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = context.make_array(counter)(context, builder, arguments[0]).data
        added = context.cast(builder, arguments[1], amount, types.int64)
        return builder.atomic_rmw("add", address, added, "monotonic")

    return types.int64(counter, amount), emit


@intrinsic(prefer_literal=True)
def swap_if_zero(typing: Any, record: Any, field: Any, bits: Any) -> Any:
    """`swap_if_zero(record, "name", bits)`: atomically set a 32-bit field, if no bit of it is set."""
    word, offset = ir.IntType(32), record.offset(field.literal_value)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = cgutils.get_record_member(builder, arguments[0], offset, word)
        outcome = builder.cmpxchg(address, word(0), builder.trunc(arguments[2], word), "acquire", "acquire")
        return builder.extract_value(outcome, 1)

    return types.boolean(record, field, types.int64), emit
